"""Series that end after the model's last catch, or before: which rows may be there, and what they assume."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from scal.spec.layouts import LAYOUTS
from scal.spec.notes import as_warning
from scal.spec.problems import Problem, listing
from scal.spec.series import Series
from scal.spec.state_entries import f_walks, has_states
from scal.spec.table import Table
from scal.spec.tags import RECAPTURES

if TYPE_CHECKING:
    from scal.spec.model import Spec
    from scal.spec.settings import Settings

_OF_OLDER_FISH = ("biomass", "spawning_biomass", "depletion")  # indices to which recruits add little


def year_problems(settings: Settings, name: str, table: Table, years: range) -> Iterator[Problem]:
    """Rows outside the model's years, other than a survey's in the next one."""
    frame = table.frame
    is_observation = LAYOUTS[name].section is not None
    is_next = (frame["year"] == years.stop) & is_observation
    is_of_fishery = frame["fleet"].isin(settings.fisheries)
    what = f"the year is outside the model's, {years[0]} to {years[-1]}"
    if (is_outside := ~frame["year"].isin(years) & ~is_next).any():
        remedy = "Correct or remove the row, or extend the model's years and its catches."
        if is_observation and (frame["year"] > years.stop).any():
            remedy += (
                f" A survey may be one year after the last catch, in {years.stop}. For a later one, add the "
                "catches that you assume until then: not 0, as advice starts from the last catch."
            )
        yield Problem(table.at(frame.index[is_outside]), what, remedy)
    if (is_next & is_of_fishery).any():
        remedy = (
            f"Only a survey may have data in {years.stop}, after the last catch. For a fishery's, add the "
            "catches of that year, or remove the row."
        )
        yield Problem(table.at(frame.index[is_next & is_of_fishery]), what, remedy)


def _rows(spec: Spec, series: Series) -> pd.DataFrame:
    return series.rows[series.rows["year"] == spec.years.stop]


def has_next_year(spec: Spec) -> bool:
    """Whether any row, fitted or not, needs the stock in that year."""
    return any(len(_rows(spec, series)) for series in spec.series)


def lead(spec: Spec, series: Series) -> int:
    """The years by which the series runs ahead of the catches: 1 or 0. A peel keeps that lead."""
    return int(series.is_fitted and _rows(spec, series)["fitted"].any())


def lag(spec: Spec, series: Series) -> int:
    """In a model with states, the years by which the series ends before the model. A peel keeps that lag.

    So each peel takes one more year from every series, as SAM's do. A catch that sets an F has no lag.
    """
    sets_f = series.table == "catch" and series.fleet not in f_walks(spec.settings)
    if not has_states(spec.settings) or sets_f or series.table == RECAPTURES:
        return 0
    fitted_years = series.known_from[series.rows["fitted"].to_numpy(bool)]
    return spec.years[-1] - int(fitted_years.max()) if len(fitted_years) else 0


def last_year_in_peel(spec: Spec, series: Series, year: int) -> int:
    """That of the series' data, in a peel that ends in `year`."""
    return year + lead(spec, series) - lag(spec, series)


def _leading(spec: Spec) -> list[Series]:
    return [series for series in spec.series if series.weight and lead(spec, series)]


def _estimated_deviation(spec: Spec, year: int) -> tuple[str, int] | None:
    """The series of estimated recruitment deviations that has this year, and the year's position in it."""
    for entry in spec.entries:
        if entry.multiplies and entry.estimate and entry.axis == "year" and year in entry.coordinates:
            return entry.name, entry.coordinates.index(year)
    return None


def surveyed_deviation(spec: Spec) -> tuple[str, int] | None:
    """That of the year after the last catch, if a fitted survey can inform it."""
    return _estimated_deviation(spec, spec.years.stop) if _leading(spec) else None


def next_year_notes(spec: Spec) -> Iterator[str]:
    last = spec.years[-1]
    year = spec.years.stop
    present = [series for series in spec.series if len(_rows(spec, series))]
    if not present:
        return
    names = listing(list(dict.fromkeys(series.source for series in present)))
    note = f"{names}: the data of {year} come after the last catch."
    if any(_depends_on_fishing(spec, series) for series in present):
        note += f" Until they are taken, fishing in {year} is assumed to be at the F of {last}."
    yield note
    if not _estimated_deviation(spec, last) or _estimated_deviation(spec, year):
        return
    if leading := _leading(spec):
        note = (
            f"The recruits of {year} have no estimated deviation, so its survey cannot change them. If it "
            "catches them, set stock.forecast_years = 1 and recruitment.forecast_deviations = {}."
        )
        is_minor = all(
            series.table == "indices" and series.options.measures in _OF_OLDER_FISH for series in leading
        )
        yield note if is_minor else as_warning(note)


def _depends_on_fishing(spec: Spec, series: Series) -> bool:
    if series.table == "indices" and not series.options.samples_fish:
        return series.options.measures != "recruits" and spec.settings.spawning.timing > 0
    return bool((_rows(spec, series)["timing"] != 0).any())
