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
from scal.advice.estimates import Estimates
from scal.advice.mixture import Marginals
from scal.results.result import Fit, Posterior, biomass_name, fit_of, rounded, spawning_unit, variable_name
from scal.results.storage import open_run
from scal.spec.problems import InputError, Problem, listing, suggest

Member: TypeAlias = Fit | Posterior | Estimates
Source: TypeAlias = "Fit | Posterior | Ensemble | str | os.PathLike[str]"
_RATIOS = (
    "depletion",
    "spr",
    "fishing_mortality",
    "reference_f",
    "exploitation_rate",
    "is_short",
    "biomass_over_msy",
    "f_over_msy",
)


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
        named = _named(members)
        self._notes: list[str] = [n for m in named.values() if isinstance(m, Ensemble) for n in m._notes]
        if isinstance(weights, str):
            from scal.diagnostics.skill import skill_weights  # JAX is slow to import

            weights, note = skill_weights(named, weights)
            self._notes.append(note)
        self.members: dict[str, Member] = {}
        shares: dict[str, float] = {}
        for (name, member), weight in zip(named.items(), _weights(weights, list(named)), strict=True):
            if isinstance(member, Ensemble):
                self.members |= {f"{name}: {own}": inner for own, inner in member.members.items()}
                shares |= {f"{name}: {own}": weight * share for own, share in member.weights.items()}
            else:
                self.members[name], shares[name] = member, weight
        self.weights: pd.Series = pd.Series(shares, name="weight").rename_axis("member")
        self._units = _common_units(self.members)

    @property
    def _weighted(self) -> dict[str, Member]:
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
            notes.append(
                f"SIMULATED DATA in {', '.join(self.simulated)}: results do not describe a real stock."
            )
        if failed := [name for name, run in self._runs.items() if not run.converged]:
            notes.append(f"NOT CONVERGED: {listing(failed)}. Do not use these results for advice.")
        for name, run in self._runs.items():
            findings = [
                f for own in (run, fit_of(run)) if own.diagnostics for f in own.diagnostics.verdict.findings
            ]
            if checks := list(
                dict.fromkeys(finding.check for finding in findings if finding.status == "fail")
            ):
                notes.append(
                    f"FAILED DIAGNOSTICS: {name} fails {', '.join(checks)}. Its risks do not allow for that."
                )
        if idle := [name for name in self.members if name not in self._weighted]:
            notes.append(f"Left out, with a weight of 0: {listing(idle)}.")
        return (*notes, *self._notes)

    @functools.cached_property
    def series(self) -> pd.DataFrame:
        """The mixture's median, SD and 95% limits, for each quantity and year that every member has."""
        tables = []
        for quantity in self._quantities():
            if self._common_years(quantity) and self._words(quantity) == quantity:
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
        within, between = (
            weights @ np.array([part.sd**2 for part in parts]),
            weights @ (means - weights @ means) ** 2,
        )
        table = pd.DataFrame({"within": within, "between": between}, parts[0].years.rename("year"))
        return table.assign(total=within + between, share_between=lambda own: own["between"] / own["total"])

    def correlation(self, quantity: str = "spawning_biomass") -> pd.DataFrame:
        """Between years, within and between the members together."""
        parts, weights = self._parts(quantity)
        years, means = parts[0].years.rename("year"), np.array([part.mean for part in parts])
        total = sum(
            weight
            * (_covariance(name, member, quantity).loc[years, years].to_numpy() + np.outer(offset, offset))
            for (name, member), weight, offset in zip(
                self._weighted.items(), weights, means - weights @ means, strict=True
            )
        )
        sd = np.sqrt(np.diag(total))
        with np.errstate(invalid="ignore"):
            return pd.DataFrame(total / np.outer(sd, sd), years, years)

    def _quantities(self) -> list[str]:
        own = [
            {m.quantity} if isinstance(m, Estimates) else {*m.series["quantity"], "spawning_biomass"}
            for m in self._weighted.values()
        ]
        measures = {run.model.settings["reference_points"]["f"] for run in self._runs.values()}
        return sorted(set.intersection(*own) - ({"reference_f"} if len(measures) > 1 else set()))

    def _common_years(self, quantity: str) -> list[int]:
        return sorted(
            set.intersection(*(set(marginals(member, quantity).years) for member in self._weighted.values()))
        )

    def _parts(self, quantity: str) -> tuple[list[Marginals], np.ndarray]:
        if quantity not in (known := self._quantities()):
            raise InputError(
                Problem("ensemble", f"not every member has '{quantity}'", suggest(quantity, known))
            )
        if not (years := self._common_years(quantity)):
            raise InputError(
                Problem("ensemble", f"its members have no year of {quantity} in common", "Check them.")
            )
        parts = [marginals(member, quantity).during(years) for member in self._weighted.values()]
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
            f"Ensemble: {self._words(quantity).replace('_', ' ')} in {parts[0].years[-1]} "
            f"({self._unit_of(quantity)})"
        )
        return [title, *(f"Note: {note}" for note in self.notes)], table.map(rounded)

    def _words(self, text: str) -> str:
        """Where all members are production models, their biomass is not called spawning biomass."""
        if not all(
            isinstance(m, Fit | Posterior) and m.model._spec.is_production for m in self._weighted.values()
        ):
            return text
        return re.sub("spawning[_ ]", "", text.replace("Spawning b", "B"))

    def _unit_of(self, quantity: str) -> str:
        return self._units.get(_kind_of_unit(quantity), "ratio")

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


def _own_name(run: Fit | Posterior, quantity: str) -> str:
    """A production model's biomass stands for spawning biomass."""
    return biomass_name(run.model) if quantity == "spawning_biomass" else quantity


def _draws(posterior: Posterior, quantity: str) -> pd.DataFrame:
    variable = posterior.draws[variable_name(quantity)]
    table = pd.DataFrame(
        variable.to_numpy().reshape(-1, variable.sizes["year"]), columns=variable["year"].to_numpy()
    )
    if (posterior.series["quantity"] == quantity).sum() > len(table.columns):
        table[table.columns[-1] + 1] = posterior.draws[f"next_{quantity}"].to_numpy().ravel()
    return table


def marginals(member: Member, quantity: str) -> Marginals:
    if isinstance(member, Estimates):
        return member._marginals()
    quantity = _own_name(member, quantity)
    if isinstance(member, Posterior):
        return Marginals.of_draws(_draws(member, quantity))
    rows = member.series[member.series["quantity"] == quantity]
    return Marginals.normal(
        pd.Index(rows["year"]), rows["estimate"].to_numpy(), rows["sd"].to_numpy(), in_logs=True
    )


def _covariance(name: str, member: Member, quantity: str) -> pd.DataFrame:
    quantity = quantity if isinstance(member, Estimates) else _own_name(member, quantity)
    if isinstance(member, Posterior):
        return _draws(member, quantity).cov()
    if isinstance(member, Fit):
        from scal.advice.draws import series_covariance  # JAX is slow to import

        return series_covariance(name, member, quantity)
    if member.covariance is None and len(member.estimate) > 1:
        raise InputError(
            Problem(name, "SDs alone do not say how years are correlated", "Give its covariance.")
        )
    return (
        member.sd.to_frame().dot(member.sd.to_frame().T) if member.covariance is None else member.covariance
    )


def _named(members: Iterable[Any] | Mapping[str, Any]) -> dict[str, Member | Ensemble]:
    if isinstance(members, str | os.PathLike) or not isinstance(members, Iterable):
        raise InputError(
            Problem("ensemble", "its members are not a list", "Write Ensemble([first, second]).")
        )
    pairs = list(members.items()) if isinstance(members, Mapping) else [("", member) for member in members]
    if not pairs:
        raise InputError(Problem("ensemble", "it has no members", "Give at least one."))
    names, found = [], []
    for name, member in pairs:
        if isinstance(member, str | os.PathLike):
            name, member = name or Path(member).resolve().name, open_run(member)
        if hasattr(member, "model"):
            fit_of(member)  # it refuses the result of a companion method
        if not isinstance(member, Fit | Posterior | Estimates | Ensemble):
            what = f"a {type(member).__name__} cannot be a member"
            raise InputError(
                Problem("ensemble", what, "Give fits, posteriors, run folders, Estimates or ensembles.")
            )
        own = member.model.name if isinstance(member, Fit | Posterior) else getattr(member, "name", "Group")
        names.append(str(name or own))
        found.append(member)
    numbered = (
        f"{name} ({number})" if names.count(name) > 1 else name for number, name in enumerate(names, 1)
    )
    return dict(zip(numbered, found, strict=True))


def _weights(weights: Iterable[float] | Mapping[str, float] | None, names: list[str]) -> np.ndarray:
    if isinstance(weights, Mapping | pd.Series):
        if set(weights.keys()) != set(names):
            what = f"they are for {listing(list(weights.keys()))}"
            raise InputError(Problem("weights", what, f"Give one for each of {listing(names, 20)}."))
        weights = [weights[name] for name in names]
    try:
        found = np.ones(len(names)) if weights is None else np.array(list(weights), dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            Problem("weights", f"{weights!r} is not a list of numbers", "Write, say, 1, 2, 1.")
        ) from None
    if found.shape != (len(names),):
        raise InputError(
            Problem("weights", f"there are {found.size} for {len(names)} members", "Give one for each.")
        )
    if not (np.isfinite(found).all() and found.min() >= 0 and found.sum() > 0):
        raise InputError(
            Problem("weights", f"{found.tolist()} are not allowed", "None is negative, and one is above 0.")
        )
    return found / found.sum()


def _kind_of_unit(quantity: str) -> str:
    if quantity.partition(".")[0] in _RATIOS or quantity.startswith("relative_"):
        return "ratios"
    return {"spawning_biomass": "spawning biomass", "recruits": "numbers"}.get(quantity, "biomass")


def _common_units(members: Mapping[str, Member]) -> dict[str, str]:
    by_kind: dict[str, dict[str, str]] = {}
    for name, member in members.items():
        if isinstance(member, Estimates):
            units = {_kind_of_unit(member.quantity): member.unit}
        else:
            own = member.model.settings["units"]
            units = {"biomass": own["biomass"], "spawning biomass": spawning_unit(member.model)}
            units |= {"numbers": own["numbers"]} if "numbers" in own else {}
        for kind, unit in units.items():
            by_kind.setdefault(kind, {}).setdefault(unit, name)
    problems = [
        Problem(
            "ensemble",
            f"its members give {kind} in different units: "
            + ", ".join(f"{unit} ({name})" for unit, name in units.items()),
            "Give them all the same units, and refit any run that changes.",
        )
        for kind, units in by_kind.items()
        if len(units) > 1
    ]
    if problems:
        raise InputError(problems)
    return {kind: next(iter(units)) for kind, units in by_kind.items()}
