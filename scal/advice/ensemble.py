"""Several runs as one weighted mixture."""

from __future__ import annotations

import functools
import html
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from scal.advice import mixture
from scal.advice.ensemble_units import common_units, kind_of_unit
from scal.advice.ensemble_weights import normalised_weights
from scal.advice.estimates import Estimates
from scal.advice.member_distributions import MemberResult, covariance, marginals
from scal.advice.mixture import Marginals
from scal.results.formatting import rounded
from scal.results.result import Fit, Posterior, biomass_name, fit_of
from scal.results.storage import open_run
from scal.spec.notes import simulated_note
from scal.spec.problems import InputError, Problem, listing, suggest

Source: TypeAlias = "Fit | Posterior | Ensemble | str | os.PathLike[str]"


class Ensemble:
    """A weighted mixture of fits, posteriors, run folders, `Estimates` and other ensembles.

    `members` is a list, or a dictionary by name. `weights` need not sum to 1, and are equal unless given.
    They may also be "hindcast" or "stacking", for weights from each member's predictive skill.
    A member that is itself an ensemble shares its weight among its own members.
    """

    def __init__(
        self,
        members: Iterable[Any] | Mapping[str, Any],
        weights: Iterable[float] | Mapping[str, float] | str | None = None,
    ) -> None:
        named = named_members(members)
        self._notes: list[str] = [
            note for member in named.values() if isinstance(member, Ensemble) for note in member._notes
        ]
        if isinstance(weights, str):
            from scal.diagnostics.skill import skill_weights  # JAX is slow to import

            weights, note = skill_weights(named, weights)
            self._notes.append(note)
        self.members: dict[str, MemberResult] = {}
        shares: dict[str, float] = {}
        for (name, member), weight in zip(
            named.items(), normalised_weights(weights, list(named)), strict=True
        ):
            if isinstance(member, Ensemble):
                for inner_name, inner in member.members.items():
                    self.members[f"{name}: {inner_name}"] = inner
                    shares[f"{name}: {inner_name}"] = weight * member.weights[inner_name]
            else:
                self.members[name] = member
                shares[name] = weight
        self.weights: pd.Series = pd.Series(shares, name="weight").rename_axis("member")
        self._units = common_units(self.members)

    @property
    def _weighted(self) -> dict[str, MemberResult]:
        """The members whose weight is above 0."""
        return {name: member for name, member in self.members.items() if self.weights[name] > 0}

    @property
    def _runs(self) -> dict[str, Fit | Posterior]:
        return {name: member for name, member in self._weighted.items() if not isinstance(member, Estimates)}

    @property
    def simulated(self) -> tuple[str, ...]:
        """The names of the members' tables that hold simulated data."""
        return tuple(dict.fromkeys(name for run in self._runs.values() for name in run.model.simulated))

    @property
    def converged(self) -> bool:
        return all(run.converged for run in self._runs.values())

    @property
    def notes(self) -> tuple[str, ...]:
        notes = []
        if self.simulated:
            notes.append(simulated_note(self.simulated))
        if failed := [name for name, run in self._runs.items() if not run.converged]:
            notes.append(f"NOT CONVERGED: {listing(failed)}. Do not use these results for advice.")
        for name, run in self._runs.items():
            diagnosed = (result.diagnostics for result in (run, fit_of(run)) if result.diagnostics)
            findings = [finding for diagnostics in diagnosed for finding in diagnostics.verdict.findings]
            if checks := dict.fromkeys(finding.check for finding in findings if finding.status == "fail"):
                notes.append(
                    f"FAILED DIAGNOSTICS: {name} fails {', '.join(checks)}. Its risks do not allow for that."
                )
        if unweighted := [name for name in self.members if name not in self._weighted]:
            notes.append(f"Left out, with a weight of 0: {listing(unweighted)}.")
        return (*notes, *self._notes)

    @functools.cached_property
    def series(self) -> pd.DataFrame:
        """The mixture's median, SD and 95% limits, for each quantity and year that every member has."""
        tables = []
        for quantity in self._quantities():
            if self._common_years(quantity) and self._with_biomass_name(quantity) == quantity:
                lower, estimate, upper = self.quantiles(quantity).to_numpy().T
                sd = self.variance(quantity)["total"] ** 0.5
                columns = {"quantity": quantity, "year": sd.index, "estimate": estimate, "sd": sd.to_numpy()}
                tables.append(pd.DataFrame(columns | {"lower": lower, "upper": upper}))
        if not tables:
            raise InputError(
                Problem("ensemble", "its members have no quantity and year in common", "Check them.")
            )
        return pd.concat(tables, ignore_index=True)

    def quantiles(
        self, quantity: str = "spawning_biomass", chances: Sequence[float] = mixture.LIMITS
    ) -> pd.DataFrame:
        """By year, with a column for each of `chances`. They are exact: no draws are made."""
        if not all(0 < chance < 1 for chance in chances):
            raise InputError(
                Problem("chances", f"{list(chances)} are not allowed", "Each lies between 0 and 1.")
            )
        parts, weights = self._parts(quantity)
        columns = pd.Index(np.round(chances, 12), name="chance")
        return pd.DataFrame(
            mixture.quantiles(parts, weights, chances), parts[0].years.rename("year"), columns
        )

    def variance(self, quantity: str = "spawning_biomass") -> pd.DataFrame:
        """By year: the variance `within` and `between` the members, its `total`, and the `share_between`."""
        parts, weights = self._parts(quantity)
        means = np.array([part.mean for part in parts])
        within = weights @ np.array([part.sd**2 for part in parts])
        between = weights @ (means - weights @ means) ** 2
        table = pd.DataFrame({"within": within, "between": between}, parts[0].years.rename("year"))
        table = table.assign(total=within + between)
        return table.assign(share_between=table["between"] / table["total"])

    def correlation(self, quantity: str = "spawning_biomass") -> pd.DataFrame:
        """Between years, within and between the members together."""
        parts, weights = self._parts(quantity)
        years = parts[0].years.rename("year")
        means = np.array([part.mean for part in parts])
        offsets = means - weights @ means
        total = sum(
            weight
            * (covariance(name, member, quantity).loc[years, years].to_numpy() + np.outer(offset, offset))
            for (name, member), weight, offset in zip(self._weighted.items(), weights, offsets, strict=True)
        )
        sd = np.sqrt(np.diag(total))
        with np.errstate(invalid="ignore"):
            return pd.DataFrame(total / np.outer(sd, sd), years, years)

    def _quantities(self) -> list[str]:
        """The series that every member has."""
        by_member = [
            {member.quantity}
            if isinstance(member, Estimates)
            else {*member.series["quantity"], "spawning_biomass"}
            for member in self._weighted.values()
        ]
        measures = {run.model.settings["reference_points"]["f"] for run in self._runs.values()}
        return sorted(set.intersection(*by_member) - ({"reference_f"} if len(measures) > 1 else set()))

    def _common_years(self, quantity: str) -> list[int]:
        return sorted(
            set.intersection(*(set(marginals(member, quantity).years) for member in self._weighted.values()))
        )

    def _parts(self, quantity: str) -> tuple[list[Marginals], np.ndarray]:
        """The components of the mixture in their common years, and their weights."""
        if quantity not in (known := self._quantities()):
            raise InputError(
                Problem("ensemble", f"not every member has '{quantity}'", suggest(quantity, known))
            )
        if not (years := self._common_years(quantity)):
            raise InputError(
                Problem("ensemble", f"its members have no year of {quantity} in common", "Check them.")
            )
        parts = [marginals(member, quantity).in_years(years) for member in self._weighted.values()]
        return parts, self.weights[list(self._weighted)].to_numpy()

    def _overview(self) -> tuple[list[str], pd.DataFrame]:
        known = self._quantities()
        quantity = "spawning_biomass" if "spawning_biomass" in known or not known else known[0]
        parts, _ = self._parts(quantity)
        rows = {
            name: mixture.quantiles([part], np.ones(1), mixture.LIMITS)[-1]
            for name, part in zip(self._weighted, parts, strict=True)
        }
        table = pd.DataFrame(
            rows | {"Ensemble": self.quantiles(quantity).iloc[-1].to_numpy()}, ["lower", "estimate", "upper"]
        ).T
        table = table.assign(weight=self.weights).fillna({"weight": 1.0})[
            ["weight", "estimate", "lower", "upper"]
        ]
        title = (
            f"Ensemble: {self._with_biomass_name(quantity).replace('_', ' ')} in {parts[0].years[-1]} "
            f"({self._unit_of(quantity)})"
        )
        return [title, *(f"Note: {note}" for note in self.notes)], table.map(rounded)

    def _with_biomass_name(self, text: str) -> str:
        """With "biomass" for "spawning biomass" if no member has the latter, as in production models."""
        if any(
            isinstance(member, Estimates) or biomass_name(member.model) == "spawning_biomass"
            for member in self._weighted.values()
        ):
            return text
        return re.sub("spawning[_ ]", "", text.replace("Spawning b", "B"))

    def _unit_of(self, quantity: str) -> str:
        return self._units.get(kind_of_unit(quantity), "ratio")

    def __repr__(self) -> str:
        lines, table = self._overview()
        return "\n".join([*lines, table.to_string()])

    def _repr_html_(self) -> str:
        lines, table = self._overview()
        return "".join(f"<p>{html.escape(line)}</p>" for line in lines) + table.to_html()


def as_ensemble(source: Source) -> Ensemble:
    if isinstance(source, Ensemble):
        return source
    return Ensemble(source if isinstance(source, list | tuple | Mapping) else [source])


def named_members(members: Iterable[Any] | Mapping[str, Any]) -> dict[str, MemberResult | Ensemble]:
    """With run folders opened, and a distinct name for each."""
    if isinstance(members, str | os.PathLike) or not isinstance(members, Iterable):
        raise InputError(
            Problem("ensemble", "its members are not a list", "Write Ensemble([first, second]).")
        )
    pairs = list(members.items()) if isinstance(members, Mapping) else [("", member) for member in members]
    if not pairs:
        raise InputError(Problem("ensemble", "it has no members", "Give at least one."))
    names = []
    results = []
    for name, member in pairs:
        if isinstance(member, str | os.PathLike):
            name = name or Path(member).resolve().name
            member = open_run(member)
        if hasattr(member, "model"):
            fit_of(member)  # it refuses the result of a companion method
        if not isinstance(member, Fit | Posterior | Estimates | Ensemble):
            fault = f"a {type(member).__name__} cannot be a member"
            raise InputError(
                Problem("ensemble", fault, "Give fits, posteriors, run folders, Estimates or ensembles.")
            )
        default = (
            member.model.name if isinstance(member, Fit | Posterior) else getattr(member, "name", "Group")
        )
        names.append(str(name or default))
        results.append(member)
    numbered = (
        f"{name} ({number})" if names.count(name) > 1 else name for number, name in enumerate(names, 1)
    )
    return dict(zip(numbered, results, strict=True))
