"""Fits and posteriors, as users hold them."""

from __future__ import annotations

import dataclasses
import html
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import pandas as pd
import xarray as xr

from scal.results import arviz_bridge
from scal.results.bootstrap_limits import bias_corrected
from scal.results.diagnostics import Check, Diagnostics
from scal.results.formatting import rounded, without_nan
from scal.results.verdict import Verdict
from scal.spec.model import Model
from scal.spec.parts import without_code
from scal.spec.problems import InputError, Problem

INTERVAL = 0.95
HEADLINE = (
    "final_spawning_biomass",
    "final_biomass",
    "next_biomass",
    "final_depletion",
    "unfished_spawning_biomass",
    "capacity",
    "rate",
    "msy",
    "f_msy",
    "spawning_biomass_msy",
    "biomass_msy",
)
_AT_TARGET = ("f", "spawning_biomass", "yield")


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What fits and posteriors share. Tables have `estimate`, `sd`, and 95% limits `lower` and `upper`."""

    model: Model
    verdict: Verdict
    parameters: pd.DataFrame
    """By name."""
    series: pd.DataFrame
    """A row for each `quantity` and `year`."""
    quantities: pd.DataFrame
    """By name."""
    _checks: Mapping[str, Check] = dataclasses.field(default_factory=dict, kw_only=True)

    @property
    def converged(self) -> bool:
        return self.verdict.passed

    @property
    def diagnostics(self) -> Diagnostics | None:
        """Those that were saved with the run."""
        return Diagnostics(self, self._checks) if self._checks else None  # type: ignore[arg-type]

    def _with_model(self, model: Model) -> Self:
        return dataclasses.replace(self, model=model)

    def _headline(self) -> pd.DataFrame:
        at_targets = [f"{quantity}_{target}" for target in targets_of(self.model) for quantity in _AT_TARGET]
        users = self.model._spec.settings.quantities or ()
        shown = [name for name in (*HEADLINE, *at_targets, *users) if name in self.quantities.index]
        return self.quantities.loc[shown, ["estimate", "sd", "lower", "upper"]].map(rounded).rename_axis(None)

    def _lines(self) -> list[str]:
        unit: str = self.model._spec.settings.units.biomass
        if spawning_unit(self.model) != unit:
            unit += f"; spawning biomass in {spawning_unit(self.model)}"
        notes = [f"Note: {note}" for note in self.verdict._other_notes(self.model.notes)]
        return [
            f"{self.model.name} (biomass in {unit})",
            *notes,
            repr(self.verdict),
            *definitions(self.model),
        ]

    def __repr__(self) -> str:
        return "\n".join([*self._lines(), self._headline().to_string()])

    def _repr_html_(self) -> str:
        text = html.escape("\n".join(self._lines()))
        return f'<pre style="white-space: pre-wrap">{text}</pre>{self._headline().to_html()}'

    def _summary(self) -> dict[str, Any]:
        return {
            "converged": self.converged,
            "verdict": self.verdict.as_dict(),
            "quantities": self.quantities[["estimate", "sd"]].to_dict("index"),
        }


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """A model at its optimum, from `scal.fit`, or at given values, from `scal.evaluate`."""

    optimised: bool
    objective: float
    components: Mapping[str, float]
    """The terms that add up to the objective."""
    max_gradient: float
    covariance: pd.DataFrame
    """Of the estimated parameters on their working scales; NaN if the verdict's "hessian" fails.

    It is 0 for those taken as known: on a bound, or held in a flat direction that moves no result.
    """
    observations: Mapping[str, pd.DataFrame]
    """By table: each observation beside its `expected` value and standardised `residual`."""
    arrays: xr.Dataset
    """Numbers at age, growth, selectivity, catches and the yield curve."""
    versions: Mapping[str, str]

    @property
    def converged(self) -> bool:
        return self.optimised and self.verdict.passed

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        parts = without_code(self.model._spec.parts)
        return without_nan(
            {
                "name": self.model.name,
                "simulated_data": list(self.model.simulated),
                "notes": list(self.model.notes),
                "biomass_unit": self.model.settings["units"]["biomass"],
                "spawning_unit": spawning_unit(self.model),
                "optimised": self.optimised,
                "objective": self.objective,
                "components": dict(self.components),
                "max_gradient": self.max_gradient,
                "parameters_estimated": int(self.parameters["estimated"].sum()),
            }
            | ({"parts": parts} if parts else {})
            | self._summary()
            | ({"diagnostics": self.diagnostics.summary} if self.diagnostics else {})
        )


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Result):
    """Draws from `scal.sample`. An `estimate` is the posterior median, and intervals have equal tails."""

    _kind: ClassVar[str] = "MCMC"
    _noun: ClassVar[str] = "Posterior"

    fit: Fit
    draws: xr.Dataset
    """Parameters, series and quantities by chain and draw."""
    sample_stats: xr.Dataset
    sampler: Mapping[str, Any]
    """Its settings, seed, cost and diagnostics."""

    def _lines(self) -> list[str]:
        """The fit's warnings on MSY and on moving in F also apply to the draws, so they are repeated."""
        caveats = [
            finding.message
            for finding in self.fit.verdict.findings
            if finding.check in ("msy", "conditioning")
        ]
        return [*super()._lines(), *caveats]

    def to_arviz(self) -> Any:
        """The container that the installed arviz works on: an InferenceData, or from arviz 1.0 a DataTree."""
        return arviz_bridge.container(posterior=self.draws, sample_stats=self.sample_stats)

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json: the fit's, with `mcmc` or `bootstrap` added."""
        fit = dataclasses.replace(self.fit, _checks=self._checks)
        return fit.summary | {self._kind.lower(): without_nan({**self.sampler, **self._summary()})}


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Posterior):
    """From `scal.bootstrap`: refits to simulated data, as one chain of draws.

    Advice uses them like a posterior's draws. The verdict names quantities whose spread is too small.
    """

    _kind = "bootstrap"
    _noun = "Bootstrap"

    def limits(self, level: float = 0.8) -> pd.DataFrame:
        """Bias-corrected percentile limits, as ASPIC's, of each quantity and each year of each series."""
        if not 0 < level < 1:
            raise InputError(Problem("level", f"{level!r} is not allowed", "It lies between 0 and 1."))
        rows = {}
        for name, estimate in self.fit.quantities["estimate"].items():
            draws = self.draws.get(variable_name(name))
            if draws is not None:
                rows[name] = (estimate, *bias_corrected(draws.to_numpy().ravel(), estimate, level))
        for (name, year), estimate in self.fit.series.set_index(["quantity", "year"])["estimate"].items():
            draws = self.draws.get(variable_name(name))
            if draws is not None and year in draws["year"]:
                limits = bias_corrected(draws.sel(year=year).to_numpy().ravel(), estimate, level)
                rows[f"{name}[{year}]"] = (estimate, *limits)
        return pd.DataFrame(rows, ["estimate", "lower", "upper"]).T.rename_axis("name")


def fit_of(result: Fit | Posterior) -> Fit:
    if not isinstance(result, Fit | Posterior):
        if isinstance(model := getattr(result, "model", None), Model):
            what = f"the method '{model._spec.method}' has no model of a stock"
            raise InputError(Problem(model.name, what, "Only fit, report and check apply to it."))
        raise TypeError(
            f"Expected the result of scal.fit, evaluate or sample, not a {type(result).__name__}."
        )
    return result.fit if isinstance(result, Posterior) else result


def biomass_name(model: Model) -> str:
    """The series by which the stock is judged."""
    return model._spec.settings.biomass_name


def spawning_unit(model: Model) -> str:
    return model._spec.settings.spawning_unit


def targets_of(model: Model) -> dict[str, float]:
    """The targets that the model asks for, by their keys in `reference_points`."""
    points = model._spec.settings.reference_points
    return {name: share for name in ("spr_target", "biomass_target") if (share := getattr(points, name))}


def definitions(model: Model) -> list[str]:
    """Sentences that say what the main results are, where the model's settings decide that."""
    biomass = model._spec.settings.biomass_definition
    sentences = [biomass] if biomass else []
    labels = {
        "spr_target": "The SPR target is {:g}%.",
        "biomass_target": "The biomass target is {:g}% of unfished.",
    }
    return sentences + [labels[name].format(100 * share) for name, share in targets_of(model).items()]


def variable_name(name: str) -> str:
    """A name in `Posterior.draws`. A slash would be read as a group of the netCDF file."""
    return name.replace("/", "\N{DIVISION SLASH}")
