"""The tables that are not observations: catch, ageing error, covariates, and wtatage.ss."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from scal.files.ss3.data import INITIAL, Data
from scal.files.ss3.findings import Findings, at_lines
from scal.files.ss3.stream import END, Rows, Stream
from scal.spec.problems import InputError, Problem, listing

_SEASONLESS_SD = 0.01


def catches(data: Data, is_hybrid: bool, findings: Findings) -> pd.DataFrame:
    """By fishery and year, the initial one included. Rows of one year are added, as in SS3."""
    given = pd.DataFrame(data.catch.values, columns=["year", "season", "fleet", "catch", "log_sd"])
    given = given.assign(line=data.catch.lines, log_sd=given["log_sd"].where(given["season"] > 0))
    fisheries = {number + 1: fleet.name for number, fleet in enumerate(data.fleets) if fleet.is_fishery}
    fishing = [number + 1 for number, fleet in enumerate(data.fleets) if fleet.fishes]
    years = [INITIAL, *data.years]
    has_catch, is_fishery, is_inside = (
        given["catch"] != 0,
        given["fleet"].isin(fishing),
        given["year"].isin(years),
    )
    counts = {
        "lie outside the model's years and are not taken": has_catch & ~is_inside,
        "belong to surveys and are not taken": has_catch & ~is_fishery,
        "are added to another of their year and fleet": has_catch
        & given.duplicated(["year", "fleet"])
        & is_inside,
        "have a negative SD, whose sign is passed over": has_catch & (given["log_sd"] < 0),
        "have no season, and so the SD 0.01 unless another row gives one": has_catch & (given["season"] <= 0),
    }
    findings.notes += [
        f"{rows.sum()} catches {what}, as in SS3." for what, rows in counts.items() if rows.any()
    ]
    by_year = given[is_fishery].groupby(["year", "fleet"])
    totals = by_year.agg({"catch": "sum", "log_sd": "last", "line": "last"})
    totals["log_sd"] = totals["log_sd"].abs().fillna(_SEASONLESS_SD)
    every = pd.MultiIndex.from_product([years, list(fisheries)], names=["year", "fleet"])
    frame = totals.reindex(every, fill_value=0).reset_index()
    is_negative = (frame["catch"] < 0) & (frame["year"] != INITIAL)
    # The hybrid method gives such a catch a negative F while it tunes the others of that year.
    disturbs = is_negative & is_hybrid & frame["year"].isin(frame.loc[frame["catch"] > 0, "year"])
    if disturbs.any():
        where = at_lines(data.source, frame.loc[disturbs, "line"].tolist())
        findings.refuse(where, "a negative catch beside others of its year", "Write 0 for no catch.")
    findings.slip(data.source, frame.loc[is_negative, "line"], "a negative catch is read as none")
    frame.loc[is_negative, "catch"] = 0
    return frame.assign(fleet=frame["fleet"].map(fisheries), log_sd=frame["log_sd"].where(frame["catch"] > 0))


def ageing_error(data: Data, used: Collection[str]) -> pd.DataFrame:
    """A mean of -1 or less stands for reading without bias."""
    ages, values = np.arange(data.plus_age + 1), data.ageing.values
    frames = [
        pd.DataFrame(
            {
                "line": line,
                "name": name,
                "age": ages,
                "mean": np.where(mean <= -1, ages + 0.5, mean),
                "sd": sd,
            }
        )
        for number, (line, mean, sd) in enumerate(
            zip(data.ageing.lines[::2], values[::2], values[1::2], strict=True)
        )
        if (name := f"definition {number + 1}") in used
    ]
    return pd.concat(frames, ignore_index=True)


def covariates(data: Data, last_year: int, used: Collection[int]) -> pd.DataFrame:
    """A row for the year -2 centres its variable, and one for -1 also scales it."""
    given = pd.DataFrame(data.covariates.values, columns=["year", "variable", "value"]).assign(
        line=data.covariates.lines
    )
    frames = []
    for variable in sorted(used):
        own = given[given["variable"] == variable]
        rows = own[own["year"].between(data.years[0] - 1, last_year)]
        if rows.empty:
            what = f"environmental variable {variable} has no value in the model's years"
            raise InputError(Problem(data.source, what, "Give it values, or remove its link."))
        values, mean = rows["value"], rows["value"].mean()
        if (own["year"] <= -1).any():
            values = values - mean
        if (own["year"] == -1).any() and len(rows) > 1:  # SS3's SD, which is not quite the usual one
            values = values / np.sqrt((rows["value"] ** 2).sum() / (len(rows) - 1) - mean**2)
        frames.append(
            rows.assign(name=f"variable {variable}", value=values).drop_duplicates("year", keep="last")
        )
    return pd.concat(frames, ignore_index=True)[["line", "name", "year", "value"]]


def read_weights(file: Stream) -> Rows:
    """wtatage.ss."""
    width = 7 + file.whole("the greatest age", 0, 1000)
    values, lines = [], []
    while file.peek() != END:  # the closing row is often short, as nothing follows it
        values.append(file.row("a row of weights", width, whole=range(6)))
        lines.append(file.line)
        _, season, sex, pattern, birth_season, series = values[-1][:6]
        if season == 0 or min(sex, pattern, birth_season) < 1 or series < -2:
            file.fail("this row does not start with a year, season, sex, pattern, birth season and fleet")
    if not values:
        file.fail("there are no rows of weights", "Add them.")
    file.finish(None)
    return Rows(np.array(values), np.array(lines), file.source)


def weights(
    rows: Rows,
    data: Data,
    years: range,
    wanted: Mapping[int, str],
    used_years: Mapping[int, Collection[int]],
    sexes: tuple[str, ...],
    findings: Findings,
) -> pd.DataFrame:
    """wtatage.ss for the `wanted` series, by their number there.

    A negative year fills all later years, and so does a series' last year if it has no negative one. A
    negative season fills all later fleets. Later rows overwrite earlier ones. A fleet needs weights only in
    its `used_years`.
    """
    top = rows.values.shape[1] - 7
    parts = list(zip(rows.values, rows.lines, strict=True))
    last = {row[5]: 0.0 for row, _ in parts}
    for row, _ in parts:
        last[row[5]] = np.inf if row[0] < 0 else max(last[row[5]], row[0])
    filled = np.full(
        (len(data.fleets) + 3, len(years), data.sexes, data.plus_age + 2), np.nan
    )  # with the line last
    strays = 0
    for row, line in parts:
        (year, season, sex, pattern, birth, series), start = (
            row[:6].astype(int),
            max(abs(int(row[0])), years[0]),
        )
        if (
            abs(season) != 1
            or not 1 <= sex <= data.sexes
            or pattern != 1
            or birth != 1
            or series > len(data.fleets)
        ):
            strays += 1
            continue
        stop = None if year < 0 or start == last[series] else start - years[0] + 1
        values = row[6 + np.minimum(np.arange(data.plus_age + 1), top)]
        filled[series + 2 : None if season < 0 else series + 3, start - years[0] : stop, sex - 1] = [
            *values,
            line,
        ]
    if strays:
        findings.notes.append(
            f"wtatage.ss: {strays} rows are for no sex, season or fleet of the model, as in SS3."
        )

    frames = []
    for series, name in wanted.items():
        own = filled[series + 2, :, : 1 if series == -2 else None]
        is_given = own.min(axis=(1, 2)) >= 0
        absent = [year for year in data.years if not is_given[year - years[0]]]
        if needed := [
            year for year in absent if year in used_years.get(series, absent) or not is_given.any()
        ]:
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
            own = own[given[np.maximum(np.searchsorted(given, np.arange(len(years)), side="right") - 1, 0)]]
            is_given[: len(data.years)] = True
        if series > 0 and np.array_equal(own[..., :-1], filled[2, ..., :-1], equal_nan=True):
            continue
        kept = np.flatnonzero(is_given)
        kept = kept[:1] if np.all(own[kept, :, :-1] == own[0, :, :-1]) else kept
        axes = [years[0] + kept, sexes[: own.shape[1]], range(data.plus_age + 1)]
        cells = pd.MultiIndex.from_product(axes, names=["year", "sex", "age"]).to_frame(index=False)
        lines = np.repeat(own[kept, :, -1].astype(int), data.plus_age + 1)
        frames.append(cells.assign(series=name, weight=own[kept, :, :-1].ravel(), line=lines))
    return pd.concat(frames, ignore_index=True)
