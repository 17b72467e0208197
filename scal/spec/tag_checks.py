"""Checks of the tag releases and recaptures against each other and against the settings."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import pandas as pd

from scal.spec.entries import declared
from scal.spec.parameter import Parameter
from scal.spec.problems import Problem, listing, suggest
from scal.spec.section import KeyPath, Locator
from scal.spec.settings import Settings
from scal.spec.table import Table
from scal.spec.tag_series import periods, periods_at_liberty
from scal.spec.tags import RECAPTURES, RELEASES

_RANGES = {"initial_loss": (0, 1), "chronic_loss": (0, float("inf")), "rate": (0, 1)}


def tag_problems(
    settings: Settings, tables: Mapping[str, Table], years: range, locate: Locator
) -> Iterator[Problem]:
    parts = {
        "[tags]": settings.tags is not None,
        f"the table {RELEASES}": RELEASES in tables,
        f"the table {RECAPTURES}": RECAPTURES in tables,
    }
    reporting = [name for name, fishery in settings.fisheries.items() if fishery.tag_reporting]
    if not all(parts.values()):
        if any(parts.values()) or reporting:
            absent = " and ".join(name for name, is_present in parts.items() if not is_present)
            yield Problem(locate(("tags",)), f"tagging needs {absent}", "Add what is missing.")
        return
    yield from (Problem(locate(path), what, remedy) for path, what, remedy in _range_faults(settings))
    problems = list(_release_problems(settings, tables[RELEASES], years, locate))
    yield from problems or _recapture_problems(settings, tables, years, locate)


def _range_faults(settings: Settings) -> Iterator[tuple[KeyPath, str, str]]:
    assert settings.tags
    ranges = {"overdispersion": (1, float("inf"))} | (_RANGES if settings.tags.scale == "value" else {})
    for path, parameter in declared(settings):
        is_of_tags = path[0] == "tags" or path[2:3] == ("tag_reporting",)
        if not (is_of_tags and path[-1] in ranges and isinstance(parameter, Parameter)) or parameter.same_as:
            continue
        least, greatest = ranges[str(path[-1])]
        lower, upper = parameter.bounds if parameter.estimate else (parameter.value, parameter.value)
        if parameter.log or lower is None or upper is None or lower < least or upper > greatest:
            span = f"{least} or more" if greatest > 1 else f"from {least} to {greatest}"
            yield path, f"this must be {span}", "Give such a value, and bounds if it is estimated."


def _release_problems(settings: Settings, table: Table, years: range, locate: Locator) -> Iterator[Problem]:
    assert settings.tags
    frame = table.frame
    if frame.empty:
        yield Problem(table.source, "there are no releases", "Add them, or remove the tagging.")
        return
    stock = settings.stock
    areas = frame.get("area", pd.Series("", frame.index))
    faults = [
        (frame["group"].duplicated(keep=False), "a group has more than one row", "Give each its own name."),
        (
            ~frame["year"].isin(years) | (periods_at_liberty(settings, frame, years) < 1),
            "the year is not one in which the model has recaptures",
            "Correct or remove the row.",
        ),
        (
            ~frame["age"].isin(range(stock.first_age, stock.plus_age + 1)),
            "the age is not the model's",
            f"Use whole ages from {stock.first_age} to {stock.plus_age}.",
        ),
        (
            ~frame["sex"].isin([*settings.sexes, "combined"]),
            "a model of one sex cannot use data by sex",
            "Combine the sexes.",
        ),
        ((areas == "") & bool(settings.areas), "the release has no area", "Give it in a column 'area'."),
    ]
    for faulty, what, remedy in faults:
        if faulty.any():
            yield Problem(table.at(frame.index[faulty]), what, remedy)
    for name in sorted(set(settings.tags.groups or ()) - set(frame["group"])):
        what = f"the table {RELEASES} has no group '{name}'"
        yield Problem(locate(("tags", "groups", name)), what, suggest(name, list(frame["group"])))


def _recapture_problems(
    settings: Settings, tables: Mapping[str, Table], years: range, locate: Locator
) -> Iterator[Problem]:
    releases = tables[RELEASES].frame.set_index("group")
    table = tables[RECAPTURES]
    for name, rows in table.frame[~table.frame["group"].isin(releases.index)].groupby("group"):
        what = f"the table {RELEASES} has no group '{name}'"
        yield Problem(table.at(rows.index), what, suggest(name, list(releases.index)))
    frame = table.frame[table.frame["group"].isin(releases.index)]
    own = releases.loc[frame["group"]]
    period = periods(frame, settings, years) - periods(own, settings, years)
    if (is_early := period < 0).any():
        yield Problem(table.at(frame.index[is_early]), "this is before its release", "Correct the date.")
    if (is_late := (period >= periods_at_liberty(settings, own, years)) & frame["year"].isin(years)).any():
        yield Problem(table.at(frame.index[is_late]), "this is after tags.last_year", "Change one of them.")
    fisheries = settings.fisheries
    recapturing = frame.loc[frame["recaptured"] > 0, "fleet"].unique()
    if silent := [name for name in recapturing if name in fisheries and not fisheries[name].tag_reporting]:
        what = f"{listing(silent)} returned tags, but has no reporting rate"
        remedy = "Give each, say, tag_reporting = { rate = 0.8 }. A fishery without one reports none."
        yield Problem(locate(("fleets", silent[0])), what, remedy)
