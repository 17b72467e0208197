"""Reference points and projections, as users hold them."""

from __future__ import annotations

import functools
import html
import numbers
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from scal.advice.controls import as_rule, is_by_fleet, label
from scal.advice.mixture import summarised
from scal.advice.notes import CATCH_WORDS, in_order, printed
from scal.results.result import rounded
from scal.spec.problems import InputError, Problem, listing, whole_number_problems

if TYPE_CHECKING:
    from scal.advice.basis import Basis

STOCK = (
    "spawning_biomass",
    "relative_spawning_biomass",
    "exploitable_biomass",
    "summary_biomass",
    "total_biomass",
)
_MOST_CELLS = 20_000_000


class _Advice:
    """Tables have the weighted median as `estimate`, with `sd`, and 95% limits `lower` and `upper`."""

    def __init__(self, basis: Basis, draws: xr.Dataset, notes: Iterable[str]) -> None:
        self._basis, self.ensemble, self.draws, self.notes = basis, basis.ensemble, draws, in_order(notes)

    def _summarised(self, values: np.ndarray) -> pd.DataFrame:
        """One trajectory has no SD or limits."""
        table = summarised(values, self._basis.weights)
        return table.assign(sd=np.nan, lower=np.nan, upper=np.nan) if self._basis.deterministic else table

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

    def __init__(self, basis: Basis, spr: Iterable[float], depletion: Iterable[float]) -> None:
        from scal.advice.points import names_at  # JAX is slow to import

        names = [name for name in basis.points[0].names() if all(name in own.names() for own in basis.points)]
        notes = [*basis.notes(projected=False), *basis.msy_notes()]
        for kind, shares in (("spr", spr), ("depletion", depletion)):
            if kind == "spr" and "spr" not in basis.recorded:
                notes.append("A production model has no SPR, so there are no points at one.")
                continue
            for share in shares if isinstance(shares, Iterable) else [shares]:
                if not (isinstance(share, numbers.Real) and 0 < float(share) < 1):
                    raise InputError(
                        Problem(kind, f"{share!r} is not allowed", "Give shares between 0 and 1.")
                    )
                names += names_at(f"{kind}_{100 * float(share):g}")
        variables: dict[str, Any] = {
            name: ("draw", basis.by_draw([own[name] for own in basis.points])) for name in names
        }
        for quantity in (*basis.recorded, "relative_spawning_biomass"):
            variables[quantity] = (("draw", "year"), past := basis.past(quantity))
        draws = basis.labelled(variables, year=list(past.columns))
        super().__init__(basis, draws, notes)

    @functools.cached_property
    def quantities(self) -> pd.DataFrame:
        """By name.

        `defined` is the share of draws in which a point exists; without all, it has no summary.
        """
        names = [str(name) for name, variable in self.draws.data_vars.items() if variable.dims == ("draw",)]
        values, weights = np.column_stack([self.draws[name] for name in names]), self._basis.weights
        table = self._summarised(values).assign(defined=np.round(weights @ ~np.isnan(values), 12))
        return table.set_axis(pd.Index(names, name="name"))

    def _overview(self) -> tuple[str, pd.DataFrame]:
        return f"Reference points (biomass in {self.ensemble._unit_of('biomass')})", self.quantities.map(
            rounded
        )


class Projection(_Advice):
    """From `scal.project`. `draws` is by alternative, draw and year, with each draw's `member` and `weight`.

    The stock is given for one year more than the fishing.
    """

    def __init__(self, basis: Basis, alternatives: Mapping[str, Any], years: int) -> None:
        require_horizon(years)
        rules = {name: as_rule(name, alternative, years) for name, alternative in alternatives.items()}
        if len(rules) * len(basis.weights) * (years + 1) > _MOST_CELLS:
            what = (
                f"{len(rules)} alternatives, "
                f"{len(basis.weights):,} draws and {years} years would not fit in memory"
            )
            raise InputError(Problem("projection", what, f"Keep their product under {_MOST_CELLS:,}."))
        self._catch_words = CATCH_WORDS[basis.catch_of]
        self.first_year = basis.first_year
        shown, found = range(basis.last_year + 1, self.first_year + years + 1), []
        for points in basis.points:
            points.asked.clear()
        for name, rule in rules.items():
            records = [
                trajectory.record[-len(shown) :] for trajectory in basis.courses(name, rule, years + 1)
            ]
            common = [key for key in records[0][0] if all(key in record[0] for record in records)]
            found.append(
                {
                    key: basis.by_draw([np.column_stack([y[key] for y in own]) for own in records])
                    for key in common
                }
            )
        variables = {
            key: (("alternative", "draw", "year"), np.array([own[key] for own in found], float))
            for key in common
        }
        draws = basis.labelled(variables, alternative=list(rules), year=list(shown))
        draws["relative_spawning_biomass"] = draws["spawning_biomass"] / self._by_draw(
            basis, "reference_spawning_biomass"
        )
        for key in set(common) - {*STOCK, "recruits", "fixed_catch"}:
            draws[key].values[:, :, -1] = np.nan
        uses_msy = any(name.endswith("msy") for points in basis.points for name in points.asked)
        notes = [
            *basis.notes(projected=True),
            *(basis.msy_notes() if uses_msy else ()),
            *_missed_orders(draws, basis.deterministic),
        ]
        self._by_fleet = {name: rule for name, rule in rules.items() if is_by_fleet(rule)}
        if self._by_fleet:
            notes.append(
                f"{listing(list(self._by_fleet))}: each fishery takes the catch that is given for it."
            )
        super().__init__(basis, draws.drop_vars("is_over"), notes)

    @staticmethod
    def _by_draw(basis: Basis, name: str) -> xr.DataArray:
        return xr.DataArray(basis.point(name), dims="draw")

    def point(self, name: str) -> xr.DataArray:
        """A reference point, for the same draws."""
        return self._by_draw(self._basis, name)

    def _medians(self, quantity: str) -> pd.DataFrame:
        """By alternative and year."""
        variable = self.draws[quantity].transpose("draw", "alternative", "year")
        medians = summarised(variable.to_numpy().reshape(len(variable), -1), self._basis.weights)["estimate"]
        return pd.DataFrame(
            medians.to_numpy().reshape(variable.shape[1:]), *(variable.indexes[a] for a in variable.dims[1:])
        )

    def _overview(self) -> tuple[str, pd.DataFrame]:
        medians = self._medians("spawning_biomass")
        shown = medians.iloc[:, np.unique(np.linspace(0, medians.shape[1] - 1, 11).round().astype(int))]
        title = f"Median spawning biomass ({self.ensemble._unit_of('spawning_biomass')})"
        return self.ensemble._words(title), shown.map(rounded)


def require_horizon(years: int) -> None:
    if problems := whole_number_problems(years=(years, 1, 1000)):
        raise InputError(problems)


def named(alternatives: Any) -> dict[str, Any]:
    """From a dictionary by name, a list, or one alternative."""
    if isinstance(alternatives, Mapping):
        pairs = [(str(name), own) for name, own in alternatives.items()]
    else:
        is_many = isinstance(alternatives, Iterable) and not isinstance(alternatives, str)
        pairs = [(label(own), own) for own in (alternatives if is_many else [alternatives])]
    names = [name for name, _ in pairs]
    return {f"{name} ({n})" if names.count(name) > 1 else name: own for n, (name, own) in enumerate(pairs, 1)}


def _missed_orders(draws: xr.Dataset, deterministic: bool) -> Iterator[str]:
    texts = {
        "is_short": "SHORTFALL: {}the stock cannot supply the fishing of {}. It gives what it can.",
        "is_over": "Warning: {}the fixed fisheries alone fish harder than {} sets. The others then close.",
    }
    for flag, text in texts.items():
        shares = (draws[flag] > 0).any("year").dot(draws["weight"]).to_series()
        rows = [
            name if deterministic else f"{name} ({share:.2%})" for name, share in shares[shares > 0].items()
        ]
        if rows:
            yield text.format("" if deterministic else "in some draws ", ", ".join(rows))
