"""The results of `scal.reference_points` and `scal.project`."""

from __future__ import annotations

import functools
import html
import numbers
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from scal.advice.controls import Scheduled, as_rule, is_by_fleet
from scal.advice.mixture import summarised
from scal.advice.notes import CATCH_WORDS, in_order, printed
from scal.advice.status_series import status_notes, status_series
from scal.advice.words import as_heading
from scal.results.formatting import rounded
from scal.spec.notes import as_warning
from scal.spec.problems import InputError, Problem, listing, whole_number_problems

if TYPE_CHECKING:
    from scal.advice.ensemble_draws import EnsembleDraws
    from scal.advice.trajectory import Trajectory

STOCK = (
    "spawning_biomass",
    "relative_spawning_biomass",
    "exploitable_biomass",
    "summary_biomass",
    "total_biomass",
)
_MAX_CELLS = 20_000_000


class _Advice:
    """Tables have the weighted median as `estimate`, with `sd`, and 95% limits `lower` and `upper`."""

    def __init__(self, ensemble_draws: EnsembleDraws, draws: xr.Dataset, notes: Iterable[str]) -> None:
        self._ensemble_draws = ensemble_draws
        self.ensemble = ensemble_draws.ensemble
        self.draws = draws
        self.notes = in_order(notes)

    def _summarised(self, values: np.ndarray) -> pd.DataFrame:
        """A deterministic result has no SD or limits."""
        table = summarised(values, self._ensemble_draws.weights)
        return (
            table.assign(sd=np.nan, lower=np.nan, upper=np.nan)
            if self._ensemble_draws.deterministic
            else table
        )

    @functools.cached_property
    def series(self) -> pd.DataFrame:
        tables = {}
        for name, variable in self.draws.data_vars.items():
            if "year" in variable.dims:
                cells = variable.stack(cell=[axis for axis in variable.dims if axis != "draw"])
                tables[name] = self._summarised(cells.to_numpy()).set_axis(cells.indexes["cell"])
        return pd.concat(tables, names=["quantity"]).dropna(subset="estimate").reset_index()

    def _overview(self) -> tuple[str, pd.DataFrame]:
        raise NotImplementedError

    def __repr__(self) -> str:
        title, table = self._overview()
        return "\n".join([title, table.to_string(), *printed(self.notes)])

    def _repr_html_(self) -> str:
        title, table = self._overview()
        notes = "".join(f"<p><small>{html.escape(note)}</small></p>" for note in self.notes)
        return f"<p>{html.escape(title)}</p>{table.to_html()}{notes}"


class ReferencePoints(_Advice):
    """From `scal.reference_points`.

    `draws` has each point by draw, and the stock's history by draw and year.
    """

    def __init__(
        self, ensemble_draws: EnsembleDraws, spr: Iterable[float], depletion: Iterable[float]
    ) -> None:
        from scal.advice.points import names_at  # JAX is slow to import

        names = [
            name
            for name in ensemble_draws.points[0].names()
            if all(name in points.names() for points in ensemble_draws.points)
        ]
        notes = [*ensemble_draws.notes(projected=False), *ensemble_draws.msy_notes()]
        spr = list(spr) if isinstance(spr, Iterable) else [spr]
        for kind, shares in (("spr", spr), ("depletion", depletion)):
            if kind == "spr" and "spr" not in ensemble_draws.past_series:
                notes.append("A production model has no SPR, so there are no points at one.")
                continue
            for share in shares if isinstance(shares, Iterable) else [shares]:
                if not (isinstance(share, numbers.Real) and 0 < float(share) < 1):
                    raise InputError(
                        Problem(kind, f"{share!r} is not allowed", "Give shares between 0 and 1.")
                    )
                names += names_at(f"{kind}_{100 * float(share):g}")
        variables: dict[str, Any] = {
            name: ("draw", ensemble_draws.by_draw([points[name] for points in ensemble_draws.points]))
            for name in names
        }
        for quantity in (*ensemble_draws.past_series, "relative_spawning_biomass"):
            past = ensemble_draws.past(quantity)
            variables[quantity] = (("draw", "year"), past)
        for quantity, ratios in status_series(ensemble_draws, names, spr).items():
            variables[quantity] = (("draw", "year"), ratios)
        draws = ensemble_draws.labelled(variables, year=list(past.columns))
        point_notes = [note for points in ensemble_draws.points for note in points.notes()]
        super().__init__(ensemble_draws, draws, [*notes, *point_notes, *status_notes(ensemble_draws, spr)])

    @functools.cached_property
    def quantities(self) -> pd.DataFrame:
        """By name.

        `defined` is the share of draws in which a point exists; it has a summary only if that is 1.
        """
        names = [str(name) for name, variable in self.draws.data_vars.items() if variable.dims == ("draw",)]
        values = np.column_stack([self.draws[name] for name in names])
        weights = self._ensemble_draws.weights
        table = self._summarised(values).assign(defined=np.round(weights @ ~np.isnan(values), 12))
        return table.set_axis(pd.Index(names, name="name"))

    def _in_words(self) -> pd.DataFrame:
        """`quantities` for a reader."""
        return self.quantities.rename(lambda name: self.ensemble._with_biomass_name(as_heading(name)))

    def _overview(self) -> tuple[str, pd.DataFrame]:
        return f"Reference points (biomass in {self.ensemble._unit_of('biomass')})", self.quantities.map(
            rounded
        )


class Projection(_Advice):
    """From `scal.project`. `draws` is by alternative, draw and year, with each draw's `member` and `weight`.

    The stock is given for one year more than the fishing.
    """

    def __init__(self, ensemble_draws: EnsembleDraws, alternatives: Mapping[str, object], years: int) -> None:
        require_horizon(years)
        rules = {name: as_rule(name, alternative, years) for name, alternative in alternatives.items()}
        if len(rules) * len(ensemble_draws.weights) * (years + 1) > _MAX_CELLS:
            fault = (
                f"{len(rules)} alternatives, "
                f"{len(ensemble_draws.weights):,} draws and {years} years would not fit in memory"
            )
            raise InputError(Problem("projection", fault, f"Keep their product under {_MAX_CELLS:,}."))
        self._catch_words = CATCH_WORDS[ensemble_draws.catch_of]
        self.first_year = ensemble_draws.first_year
        shown = range(ensemble_draws.last_year + 1, self.first_year + years + 1)
        for points in ensemble_draws.points:
            points.requested.clear()
        by_alternative = [
            _last_years(ensemble_draws, ensemble_draws.trajectories(name, rule, years + 1), len(shown))
            for name, rule in rules.items()
        ]
        quantities = list(by_alternative[-1])
        variables = {
            name: (
                ("alternative", "draw", "year"),
                np.array([paths[name] for paths in by_alternative], float),
            )
            for name in quantities
        }
        draws = ensemble_draws.labelled(variables, alternative=list(rules), year=list(shown))
        for key in quantities:
            if key.partition(".")[0] == "spawning_biomass":  # the total, or an area's
                draws[f"relative_{key}"] = draws[key] / self._by_draw(ensemble_draws, f"reference_{key}")
            elif key not in (*STOCK, "recruits", "fixed_catch"):
                draws[key].values[:, :, -1] = np.nan
        uses_msy = ensemble_draws.uses_msy
        notes = ensemble_draws.notes(projected=True)
        if uses_msy:
            notes += ensemble_draws.msy_notes()
        notes += _unmet_control_notes(draws, ensemble_draws.deterministic)
        self._by_fleet = {name: rule for name, rule in rules.items() if is_by_fleet(rule)}
        given = {name: cast(Scheduled, rule).control.value for name, rule in self._by_fleet.items()}
        for owner, is_area in (("fishery", False), ("area", True)):
            if names := [
                name for name in given if given[name].keys().isdisjoint(ensemble_draws.areas) != is_area
            ]:
                notes.append(f"{listing(names)}: each {owner} takes the catch that is given for it.")
        if not ensemble_draws.areas and any(
            getattr(member.spec.settings, "areas", None) for member in ensemble_draws.members
        ):
            notes.append("The members do not all have the same areas, so there are no results by area.")
        super().__init__(ensemble_draws, draws.drop_vars("is_over"), notes)

    @staticmethod
    def _by_draw(ensemble_draws: EnsembleDraws, name: str) -> xr.DataArray:
        return xr.DataArray(ensemble_draws.point(name), dims="draw")

    def point(self, name: str) -> xr.DataArray:
        """A reference point, for the same draws."""
        return self._by_draw(self._ensemble_draws, name)

    def _catch_heading(self, words: str | None = None) -> str:
        """For the quantity "catch", which is what is set, and under a shortfall more than is taken."""
        heading = words or self._catch_words.capitalize()
        return f"{heading} set" if (self.draws["shortfall"] > 0).any() else heading

    def _medians(self, quantity: str) -> pd.DataFrame:
        """By alternative and year."""
        variable = self.draws[quantity].transpose("draw", "alternative", "year")
        medians = summarised(variable.to_numpy().reshape(len(variable), -1), self._ensemble_draws.weights)[
            "estimate"
        ]
        return pd.DataFrame(
            medians.to_numpy().reshape(variable.shape[1:]),
            *(variable.indexes[axis] for axis in variable.dims[1:]),
        )

    def _overview(self) -> tuple[str, pd.DataFrame]:
        medians = self._medians("spawning_biomass")
        shown = medians.iloc[:, np.unique(np.linspace(0, medians.shape[1] - 1, 11).round().astype(int))]
        title = f"Median spawning biomass ({self.ensemble._unit_of('spawning_biomass')})"
        return self.ensemble._with_biomass_name(title), shown.map(rounded)


def _last_years(
    ensemble_draws: EnsembleDraws, trajectories: list[Trajectory], years: int
) -> dict[str, np.ndarray]:
    """Each quantity that all the members' trajectories have, by [draw, year]."""
    records = [trajectory.record[-years:] for trajectory in trajectories]
    return {
        name: ensemble_draws.by_draw([np.column_stack([year[name] for year in record]) for record in records])
        for name in records[0][0]
        if all(name in record[0] for record in records)
    }


def require_horizon(years: int) -> None:
    if problems := whole_number_problems(years=(years, 1, 1000)):
        raise InputError(problems)


def _unmet_control_notes(draws: xr.Dataset, deterministic: bool) -> Iterator[str]:
    """Notes on the alternatives whose fishing is less, or more, than they set."""
    texts = {
        "is_short": "SHORTFALL: {}the stock cannot supply the fishing of {}. It gives what it can.",
        "is_over": as_warning("{}the fixed fisheries alone fish harder than {} sets. The others then close."),
    }
    for flag, text in texts.items():
        shares = (draws[flag] > 0).any("year").dot(draws["weight"]).to_series()
        rows = [
            name if deterministic else f"{name} ({share:.2%})" for name, share in shares[shares > 0].items()
        ]
        if rows:
            yield text.format("" if deterministic else "in some draws ", ", ".join(rows))
