"""The tables that are not observations: catch, ageing error and covariates."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
import pandas as pd

from scal.files.ss3.control_fishing import Fishing
from scal.files.ss3.data import INITIAL, Data
from scal.files.ss3.findings import Findings, at_lines
from scal.spec.problems import InputError, Problem

_SEASONLESS_SD = 0.01


def catches(data: Data, control: Fishing, without_catch: Collection[str], findings: Findings) -> pd.DataFrame:
    """By fishery, year and season, the initial year included. Rows of one date are added, as in SS3."""
    is_hybrid = not control.uses_pope
    given = data.seasonal_catch()
    fisheries = {number + 1: fleet.name for number, fleet in enumerate(data.fleets) if fleet.is_fishery}
    fisheries |= {-1 - position: name for position, name in enumerate(sorted(without_catch))}
    fishing = [number + 1 for number, fleet in enumerate(data.fleets) if fleet.fishes]
    years = [INITIAL, *data.years]
    has_catch = given["catch"] != 0
    is_fishery = given["fleet"].isin(fishing)
    is_inside = given["year"].isin(years)
    counts = {
        "lie outside the model's years and are not taken": has_catch & ~is_inside,
        "belong to surveys and are not taken": has_catch & ~is_fishery,
        "are added to another of their year and fleet": has_catch
        & given.duplicated(["year", "season", "fleet"])
        & is_inside,
        "have a negative SD, whose sign is passed over": has_catch & (given["log_sd"] < 0),
        "have no season, and so the SD 0.01 unless another row gives one": has_catch & given["log_sd"].isna(),
        "have a season after the last, and are taken in that": pd.Series(
            (data.catch.values[:, 1] > data.seasons) & (data.seasons > 1)
        ),
    }
    findings.notes += [
        f"{rows.sum()} catches {what}, as in SS3." for what, rows in counts.items() if rows.any()
    ]
    by_year = given[is_fishery].groupby(["year", "season", "fleet"])
    totals = by_year.agg({"catch": "sum", "log_sd": "last", "line": "last"})
    totals["log_sd"] = totals["log_sd"].abs().fillna(_SEASONLESS_SD)
    all_rows = pd.MultiIndex.from_product(
        [years, range(1, data.seasons + 1), list(fisheries)], names=["year", "season", "fleet"]
    )
    frame = totals.reindex(all_rows, fill_value=0).reset_index()
    is_negative = (frame["catch"] < 0) & (frame["year"] != INITIAL)
    # The hybrid method gives such a catch a negative F while it tunes the others of that year.
    affects_others = (
        is_negative & is_hybrid & (frame.groupby(["year", "season"])["catch"].transform("max") > 0)
    )
    if affects_others.any():
        where = at_lines(data.source, frame.loc[affects_others, "line"].tolist())
        findings.refuse(where, "a negative catch beside others of its year", "Write 0 for no catch.")
    findings.note_unusual(data.source, frame.loc[is_negative, "line"], "a negative catch is read as none")
    frame.loc[is_negative, "catch"] = 0
    for rate in (rate for rate in control.rates if rate.log_sd is not None):
        is_meant = (frame[["year", "season", "fleet"]] == [rate.year, rate.season, rate.fleet + 1]).all(
            axis=1
        )
        frame.loc[is_meant, "log_sd"] = rate.log_sd
    return frame.assign(fleet=frame["fleet"].map(fisheries), log_sd=frame["log_sd"].where(frame["catch"] > 0))


def ageing_error(data: Data, used: Collection[str]) -> pd.DataFrame:
    """A mean of -1 or less stands for reading without bias."""
    ages = np.arange(data.plus_age + 1)
    values = data.ageing.values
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
        variable_rows = given[given["variable"] == variable]
        rows = variable_rows[variable_rows["year"].between(data.years[0] - 1, last_year)]
        if rows.empty:
            what = f"environmental variable {variable} has no value in the model's years"
            raise InputError(Problem(data.source, what, "Give it values, or remove its link."))
        values = rows["value"]
        mean = rows["value"].mean()
        if (variable_rows["year"] <= -1).any():
            values = values - mean
        if (variable_rows["year"] == -1).any() and len(
            rows
        ) > 1:  # SS3's SD, which is not quite the usual one
            values = values / np.sqrt((rows["value"] ** 2).sum() / (len(rows) - 1) - mean**2)
        frames.append(
            rows.assign(name=f"variable {variable}", value=values).drop_duplicates("year", keep="last")
        )
    return pd.concat(frames, ignore_index=True)[["line", "name", "year", "value"]]
