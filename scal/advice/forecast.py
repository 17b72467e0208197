"""A model's own forecast, with its uncertainty."""

from __future__ import annotations

import html
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import jax
import numpy as np
import pandas as pd

from scal import programs
from scal.advice.draws import Draws, covariance_root
from scal.advice.ending_effects import ending_effects
from scal.advice.forecast_words import assumption_words, rule_warnings, rule_words
from scal.advice.notes import in_order, printed
from scal.arrays import Array
from scal.engine.compiled import Compiled
from scal.engine.forecast import ForecastSettings, deviation_years, forecast_series, forecast_start
from scal.inference import threads
from scal.inference.curvature import along
from scal.results.formatting import rounded
from scal.results.result import Fit, Posterior, fit_of, spawning_unit
from scal.spec import forecast as specified
from scal.spec.forecast_checks import forecast_problems, forecast_years
from scal.spec.last_catch import unknown_last_catches
from scal.spec.model import Model, Spec
from scal.spec.notes import as_warning, is_warning
from scal.spec.periods import Years
from scal.spec.problems import InputError, Problem, listing

_MAIN = ("spawning_biomass", "ofl", "catch")
_OTHERS = (
    "landings",
    "relative_spawning_biomass",
    "summary_biomass",
    "recruits",
    "reference_f",
    "rule_share",
)
_CAPPED = 1e-3  # the share by which a limit must change the target F to be reported
Results = Mapping[str, np.ndarray]


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """A model's own forecast, from `scal.forecast`."""

    table: pd.DataFrame
    """A row for each `year`. Each quantity has its SD, as in `catch_sd` and `catch_sd.FLEET`."""
    notes: tuple[str, ...]
    converged: bool
    """Whether its run passed its verdict. An evaluation has not converged."""
    model: Model

    def _shown(self) -> pd.DataFrame:
        table = self.table.set_index("year")
        columns = [f"{name}{suffix}" for name in _MAIN for suffix in ("", "_sd")]
        return table[[*columns, "relative_spawning_biomass"]].dropna(axis=1, how="all").map(rounded)

    def _lines(self) -> list[str]:
        unit: str = self.model._spec.settings.units.biomass
        if spawning_unit(self.model) != unit:
            unit += f"; spawning biomass in {spawning_unit(self.model)}"
        return [f"Forecast of {self.model.name} (dead catch in {unit})", *printed(self.notes)]

    def __repr__(self) -> str:
        title, *notes = self._lines()
        return "\n".join([title, self._shown().reset_index().to_string(index=False), *notes])

    def _repr_html_(self) -> str:
        text = html.escape("\n".join(self._lines()))
        return f'<pre style="white-space: pre-wrap">{text}</pre>{self._shown().to_html()}'


class Forecaster:
    """The forecast as a function of the parameters on their working scales."""

    def __init__(self, model: Model, for_sampling: bool = False) -> None:
        if problems := list(forecast_problems(model._spec)):
            raise InputError(problems)
        assert model._spec.settings.forecast is not None
        self.section = model._spec.settings.forecast
        projection = model._spec.settings.projection
        keys = [key for key in ("biology", "selectivity", "regime") if getattr(projection, key) is None]
        if self.section.follows_dates and keys:
            model = model.with_settings({f"projection.{key}": "forecast" for key in keys})
        self.compiled = Compiled(model, for_sampling)
        self.spec = self.compiled.spec
        self._settings = ForecastSettings.of(self.spec, self.section)

    def __call__(self, x: np.ndarray) -> Results:
        start = self.compiled.objective.run(forecast_start, self._settings, x)
        checked = {"sums_of_rates": start.policy.sums_of_rates, "biomass": start.policy.reference_biomass}
        return jax.device_get(programs.call(forecast_series, start) | checked)

    def columns(self, results: Results) -> dict[str, np.ndarray]:
        """Each by [..., year]."""
        settings = self.spec.settings
        idle = {"landings": not settings.has_discards, "rule_share": self.section.rule is None}
        columns = {name: results[name] for name in (*_MAIN, *_OTHERS) if not idle.get(name)}
        for name in ("ofl", "catch", "landings"):
            for number, fleet in enumerate(() if idle.get(name) else settings.fisheries):
                columns[f"{name}.{fleet}"] = results[f"fleet_{name}"][..., number]
        for number, area in enumerate(settings.areas or ()):
            columns[f"spawning_biomass.{area}"] = results["area_spawning_biomass"][..., number]
        return columns


def forecast_of_run(name: str, run: Fit | Posterior, model: Model, notes: list[str]) -> Forecast:
    """`model` is the run's, with any changes to its settings for advice."""
    forecaster = Forecaster(model, for_sampling=type(run) is Posterior)
    spec = forecaster.spec
    if isinstance(run, Posterior):
        draws = Draws.of_chains(forecaster.compiled, run, None)
        results = jax.tree.map(lambda *by_draw: np.stack(by_draw), *threads.shared(forecaster, list(draws.x)))
        _require_usable(name, forecaster, results)
        columns = forecaster.columns(results)
        estimates = {key: np.median(values, axis=0) for key, values in columns.items()}
        sds = {key: values.std(axis=0, ddof=1) for key, values in columns.items()}
        method = (
            f"Values are the medians of {draws.description}, each forecast under its own reference points."
        )
    else:
        x = forecaster.compiled.point_of(run)
        at_estimate = forecaster(x)
        results = {key: values[None] for key, values in at_estimate.items()}
        _require_usable(name, forecaster, results)
        estimates = forecaster.columns(at_estimate)
        sds, method = _delta_method(name, run, forecaster, x, estimates)
    has_sds = not np.isnan(sds["catch"]).all()
    warnings = [
        *rule_warnings(spec, forecaster.section),
        *capped_target_warnings(results["sums_of_rates"]),
        *ending_effects(spec),
        *_unknown_catches(spec),
        *_run_warnings(run, forecaster.section),
    ]
    warnings += _omitted_variation(spec, forecaster.section) if has_sds else ()
    notes = [*notes, rule_words(spec, forecaster.section), assumption_words(spec), method]
    notes += _outside_totals(spec)
    notes += [as_warning(text) for text in warnings] + [note for note in model.notes if is_warning(note)]
    return Forecast(
        _table(spec, estimates, sds), in_order([*_shortfall(spec, results), *notes]), run.converged, model
    )


def _delta_method(
    name: str, fit: Fit, forecaster: Forecaster, x: np.ndarray, estimates: Results
) -> tuple[dict[str, np.ndarray], str]:
    at_x = np.stack(list(estimates.values()))
    if not fit.optimised or fit.covariance.isna().any(axis=None):
        why = "its Hessian is not positive definite" if fit.optimised else "it was evaluated and not fitted"
        return dict(zip(estimates, np.nan * at_x, strict=True)), f"There are no SDs, as {why}."

    def flat(at: np.ndarray) -> np.ndarray:
        return np.concatenate(list(forecaster.columns(forecaster(at)).values()))

    slopes = along(flat, x, forecaster.compiled.box, covariance_root(name, fit), at_x.ravel())
    sds = np.linalg.norm(slopes, axis=1).reshape(at_x.shape)
    sds[sds < 1e-5 * np.abs(at_x)] = 0.0  # the rounding error of a fixed catch
    return dict(
        zip(estimates, sds, strict=True)
    ), "SDs are by the delta method, with the reference points' too."


def _table(spec: Spec, estimates: Results, sds: Results) -> pd.DataFrame:
    def with_sds(names: list[str]) -> dict[str, np.ndarray]:
        parts = (name.partition(".") for name in names)
        return {name: estimates[name] for name in names} | {
            f"{quantity}_sd{dot}{owner}": sds[quantity + dot + owner] for quantity, dot, owner in parts
        }

    others = [name for name in estimates if name not in _MAIN]
    return pd.DataFrame({"year": forecast_years(spec)} | with_sds(list(_MAIN)) | with_sds(others))


def _years_with(spec: Spec, flags: np.ndarray) -> str:
    """From flags by [draw, year]. It is empty if there are none."""
    years = listing(np.array(forecast_years(spec))[flags.any(axis=0)].tolist())
    return (
        f"{years}, in {flags.any(axis=1).sum()} of {len(flags)} draws" if years and len(flags) > 1 else years
    )


def require_target(name: str, section: specified.Forecast, sums_of_rates: Array, biomass: Array) -> None:
    """The target F and the rule's biomass exist, in each draw."""
    stated, target, _ = sums_of_rates.T

    def in_draws(is_bad: Array) -> str:
        return f" in {is_bad.sum()} of {len(is_bad)} draws" if len(is_bad) > 1 else ""

    if (is_bad := ~np.isfinite(target)).any():
        what = f"the forecast's F, that of '{section.f}', does not exist{in_draws(is_bad)}"
        raise InputError(Problem(name, what, "Set forecast.f to another point, or to years."))
    if (is_bad := ~(biomass > 0)).any():
        what = f"the spawning biomass of the forecast's control rule does not exist{in_draws(is_bad)}"
        raise InputError(Problem(name, what, "Set forecast.rule.of to another."))
    if np.any(stated == 0) and np.any(target > 0) and not isinstance(section.f, Years):
        what = "there is no F in the years that give the forecast's relative F"
        raise InputError(Problem(name, what, "Set projection.allocation or projection.relative_f."))


def _require_usable(name: str, forecaster: Forecaster, results: Results) -> None:
    spec = forecaster.spec
    require_target(name, forecaster.section, results["sums_of_rates"], results["biomass"])
    if years := _years_with(spec, results["has_empty_group"]):
        what = f"an allocation group has a share, but no catch to scale to it, in {years}"
        raise InputError(Problem(name, what, "Give its fisheries a relative F, or the group no share."))
    for quantity, values in forecaster.columns(results).items():
        if years := _years_with(spec, ~np.isfinite(values)):
            what = f"the forecast's {quantity} is not finite in {years}"
            raise InputError(Problem(name, what, "Lower its F or its fixed catches."))


def _shortfall(spec: Spec, results: Results) -> Iterator[str]:
    if years := _years_with(spec, results["is_short"]):
        yield f"SHORTFALL: the stock cannot supply the catch set in {years}. The table has what is taken."


def capped_target_warnings(sums_of_rates: Array) -> Iterator[str]:
    _, target, used = sums_of_rates.T
    if (is_capped := np.abs(used - target) > _CAPPED * target).any():
        yield (
            f"the target's rates of fishing sum to {np.median(target[is_capped]):.3g}, which "
            f"forecast.max_sum_of_rates makes {np.median(used[is_capped]):.3g}"
            + (f" in {is_capped.sum()} of {len(target)} draws" if len(target) > 1 else "")
            + ". The OFL is then not that of the target."
        )


def _run_warnings(run: Fit | Posterior, section: specified.Forecast) -> Iterator[str]:
    skipped = ["settings"] if section.uses_msy else ["settings", "msy"]
    for result in dict.fromkeys([fit_of(run), run]):
        for finding in result.verdict.findings:
            if finding.status != "pass" and finding.check not in skipped:
                yield f"{finding.message} {finding.remedy}".strip()


def _omitted_variation(spec: Spec, section: specified.Forecast) -> Iterator[str]:
    series = spec.settings.recruitment.forecast_deviations
    varies = series and series.estimate and section.recruitment_deviations != "none"
    if years := [year for year in forecast_years(spec) if not (varies and year in deviation_years(spec))]:
        what = "recruitment and survival" if spec.settings.process_error else "recruitment"
        yield (
            f"the SDs leave out the variation of {what} from {years[0]}, which has no estimated deviations. "
            "For risks, give rules.ForecastRule() to decision_table."
        )


def _unknown_catches(spec: Spec) -> Iterator[str]:
    if unknown := unknown_last_catches(spec):
        last = spec.years[-1]
        yield (
            f"the catch of {listing(unknown)} in {last} is unknown, so F there follows its random walk, and "
            f"the forecast starts in {last + 1}. To set that year's fishing, use decision_table."
        )


def _outside_totals(spec: Spec) -> list[str]:
    fisheries = spec.settings.fisheries.items()
    names = [name for name, fishery in fisheries if fishery.bycatch and not fishery.bycatch.in_yield]
    return [f"The totals of OFL and catch leave out the bycatch of {listing(names)}."] if names else []
