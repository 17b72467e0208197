"""The file of empirical weights at age, wtatage.ss."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from scal.files.ss3.data import Data
from scal.files.ss3.findings import Findings
from scal.files.ss3.stream import END, Rows, Stream
from scal.spec.problems import InputError, Problem, listing


def read_weights(file: Stream) -> Rows:
    """The rows of the file."""
    width = 7 + file.integer("the greatest age", 0, 1000)
    values = []
    lines = []
    while file.peek() != END:  # the closing row is often short, as nothing follows it
        values.append(file.row("a row of weights", width, truncated=range(6)))
        lines.append(file.line)
        _, season, sex, pattern, birth_season, series = values[-1][:6]
        if season == 0 or min(sex, pattern, birth_season) < 1 or series < -2:
            file.fail("this row does not start with a year, season, sex, pattern, birth season and fleet")
    if not values:
        file.fail("there are no rows of weights", "Add them.")
    file.finish(None)
    return Rows(np.array(values), np.array(lines), file.source)


def weight_table(
    rows: Rows,
    data: Data,
    years: range,
    names: Mapping[int, str],
    used_dates: Mapping[int, Collection[tuple[int, int]]],
    sexes: tuple[str, ...],
    findings: Findings,
) -> pd.DataFrame:
    """The table weight_at_age for the series in `names`, which are keyed by their number in wtatage.ss.

    A negative year fills all later years, and so does a series' last year if it has no negative one. A
    negative season fills all later fleets. Later rows overwrite earlier ones. A fleet needs weights only in
    the years and seasons of its `used_dates`.
    """
    max_age = rows.values.shape[1] - 7
    numbered_rows = list(zip(rows.values, rows.lines, strict=True))
    last_year = {row[5]: 0.0 for row, _ in numbered_rows}
    for row, _ in numbered_rows:
        last_year[row[5]] = np.inf if row[0] < 0 else max(last_year[row[5]], row[0])
    # [series + 2, year, season, sex, age], with the row's line number after the last age
    filled = np.full(
        (len(data.fleets) + 3, len(years), data.seasons, data.sex_count, data.plus_age + 2), np.nan
    )
    unused_count = 0
    for row, line in numbered_rows:
        year, season, sex, pattern, birth, series = row[:6].astype(int)
        start = max(abs(int(row[0])), years[0])
        if (
            not 1 <= abs(season) <= data.seasons
            or not 1 <= sex <= data.sex_count
            or pattern != 1
            or birth != 1
            or series > len(data.fleets)
        ):
            unused_count += 1
            continue
        stop = None if year < 0 or start == last_year[series] else start - years[0] + 1
        values = row[6 + np.minimum(np.arange(data.plus_age + 1), max_age)]
        filled[
            series + 2 : None if season < 0 else series + 3, start - years[0] : stop, abs(season) - 1, sex - 1
        ] = [
            *values,
            line,
        ]
    if unused_count:
        findings.notes.append(
            f"wtatage.ss: {unused_count} rows are for no sex, season or fleet of the model, as in SS3."
        )

    frames = []
    for series, name in names.items():
        table = filled[series + 2]
        seasons = list(range(1, data.seasons + 1))
        if series == -2:
            seasons = [data.season_of(data.spawning_month) + 1]
            table = table[:, seasons[0] - 1, None, :1]
        in_season = table.min(axis=(2, 3)) >= 0
        is_idle = np.array(
            [[(year, n) not in used_dates.get(series, [(year, n)]) for n in seasons] for year in years]
        )
        if (is_gap := ~in_season & is_idle & in_season.any(axis=1, keepdims=True)).any():
            findings.notes.append(
                f"wtatage.ss: {name} takes the stock's weights in seasons where it has and needs none."
            )
            table = np.where(is_gap[..., None, None], filled[2], table)
        is_given = table.min(axis=(1, 2, 3)) >= 0
        absent = [year for year in data.years if not is_given[year - years[0]]]
        if needed := [year for year in absent if not is_idle[year - years[0]].all() or not is_given.any()]:
            what = f"fleet {series} ({name}) lacks a sex or a row, or has one under 0, in {listing(needed)}"
            raise InputError(
                Problem(rows.source, what, "Add the rows; a negative year fills all later ones.")
            )
        if absent:
            findings.notes.append(
                f"wtatage.ss: {name} has no weights in {listing(absent)}, where the fit needs none. "
                "It takes the latest before, or else the first."
            )
            given = np.flatnonzero(is_given)
            table = table[
                given[np.maximum(np.searchsorted(given, np.arange(len(years)), side="right") - 1, 0)]
            ]
            is_given[: len(data.years)] = True
        if series > 0 and np.array_equal(table[..., :-1], filled[2, ..., :-1], equal_nan=True):
            continue
        kept = np.flatnonzero(is_given)
        kept = kept[:1] if np.all(table[kept, ..., :-1] == table[0, ..., :-1]) else kept
        axes = [years[0] + kept, seasons, sexes[: table.shape[2]], range(data.plus_age + 1)]
        cells = pd.MultiIndex.from_product(axes, names=["year", "season", "sex", "age"]).to_frame(index=False)
        lines = np.repeat(table[kept, ..., -1].astype(int), data.plus_age + 1)
        frames.append(cells.assign(series=name, weight=table[kept, ..., :-1].ravel(), line=lines))
    return pd.concat(frames, ignore_index=True)
