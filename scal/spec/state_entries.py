"""The states as parameters, and the catch table of a model whose Fs are states."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Mapping

import pandas as pd

from scal.spec.entries import Entry, Link
from scal.spec.layouts import NUMBERS_AT_AGE
from scal.spec.section import KeyPath, dotted
from scal.spec.settings import Settings
from scal.spec.states import FRandomWalk
from scal.spec.stock_recruit import RandomWalkRecruitment
from scal.spec.table import Table

_RECENT_YEARS = 10


def f_walks(settings: object) -> dict[str, FRandomWalk]:
    """By fishery."""
    fisheries = settings.fisheries.items() if isinstance(settings, Settings) else ()
    return {name: fishery.f.random_walk for name, fishery in fisheries if fishery.f and fishery.f.random_walk}


def has_process_error(settings: object) -> bool:
    return isinstance(settings, Settings) and settings.process_error is not None


def has_states(settings: object) -> bool:
    return has_process_error(settings) or bool(f_walks(settings))


def number_keys(settings: Settings) -> list[str]:
    """Those of `log_numbers`: the recruits of both sexes, and then each sex's older ages."""
    stock = settings.stock
    prefixes = [""] if len(settings.sexes) == 1 else [f"{sex}_" for sex in settings.sexes]
    older = range(stock.first_age + 1, stock.plus_age + 1)
    return [str(stock.first_age), *(f"{prefix}{age}" for prefix in prefixes for age in older)]


def number_names(settings: Settings) -> tuple[str, ...]:
    return tuple(f"process_error.log_numbers.{key}" for key in number_keys(settings))


def f_names(fishery: str, walk: FRandomWalk) -> tuple[str, ...]:
    return tuple(f"fleets.{fishery}.f.random_walk.log_f.{group}" for group in walk.ages)


def state_entries(settings: Settings, years: range) -> Iterator[Entry]:
    def entry(path: KeyPath, given: Mapping[str, Mapping[str, float]] | None, *spread: str) -> Entry:
        by_year = (given or {}).get(str(path[-1]), {})
        return Entry(
            dotted(path),
            tuple(by_year.get(str(year), math.nan) for year in years),
            estimate=True,
            is_log=True,
            is_state=True,
            random=True,
            spread=spread,
            axis="year",
            coordinates=tuple(years),
            path=path,
        )

    if has_process_error(settings) and (section := settings.process_error):
        spread = [f"process_error.{key}" for key in ("sd", "age_correlation", "year_correlation")]
        spread += ["recruitment.sd", "recruitment.autocorrelation"]
        for key in number_keys(settings):
            numbers = entry(("process_error", "log_numbers", key), section.log_numbers, *spread)
            yield dataclasses.replace(numbers, first_random=int(section.first_year == "parameters"))
    for name, walk in f_walks(settings).items():
        path = ("fleets", name, "f", "random_walk")
        for group in walk.ages:
            yield entry(
                (*path, "log_f", group), walk.log_f, f"{dotted(path)}.sd", f"{dotted(path)}.correlation"
            )


def recruits_walk(settings: object) -> bool:
    return isinstance(settings, Settings) and isinstance(settings.recruitment, RandomWalkRecruitment)


def recent_years(settings: Settings, years: range) -> range:
    """Those whose recruits stand for the future ones, where recruitment is a random walk."""
    period = settings.projection.recruitment_years
    return period.years(years[0], years[-1]) if period else years[-_RECENT_YEARS:]


def state_links(settings: Settings, years: range) -> dict[str, Link]:
    """A random walk has no level of its own. The mean of the recent recruits takes its place."""
    if not recruits_walk(settings):
        return {}
    recent = recent_years(settings, years)
    span = (recent.start - years.start, recent.stop - years.start)
    return {settings.level: Link(number_names(settings)[0], exponential=True, mean_of=span)}


def with_unknown_catches(settings: Settings, tables: Mapping[str, Table]) -> Table | None:
    """The catch table, with a blank for each year in which a fishery whose F is a random walk has no row.

    Such a fishery needs no catch, so the years of the numbers at age count among the model's.
    """
    walks = list(f_walks(settings))
    if not walks or not tables.keys() & {"catch", NUMBERS_AT_AGE}:
        return tables.get("catch")
    empty = pd.DataFrame({"year": [0], "fleet": [""], "catch": [0.0]}).iloc[:0]
    table = tables.get("catch") or Table(empty, tables[NUMBERS_AT_AGE].source, is_tidy=True)
    given = table.frame[~(table.frame["fleet"].isin(walks) & table.frame["catch"].isna())]
    years = [*given["year"], *(tables[NUMBERS_AT_AGE].frame["year"] if NUMBERS_AT_AGE in tables else ())]
    if not years:
        return table
    span = settings.stock.years(min(years), max(years))
    present = set(zip(given["year"], given["fleet"], strict=True))
    absent = [(year, name) for year in span for name in walks if (year, name) not in present]
    first_row = int(table.frame.index.max()) + 1 if len(table.frame) else 0
    blanks = pd.DataFrame(absent, range(first_row, first_row + len(absent)), ["year", "fleet"])
    blanks = blanks.astype(given.dtypes[["year", "fleet"]]).assign(
        **{column: False for column in given if column == "simulated"}
    )
    frame = pd.concat([given, blanks]).astype({"catch": float}).sort_values(["year", "fleet"])
    lines = None if table.lines is None else table.lines.reindex(frame.index, fill_value=1)
    return dataclasses.replace(table, frame=frame, lines=lines)
