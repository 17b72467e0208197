"""The data file's tag releases and recaptures."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scal.files.ss3.stream import Rows, Stream


@dataclass(frozen=True)
class TagData:
    releases: Rows
    """Number, area, year, season, a placeholder, sex, age and count. SS3 numbers the groups in order."""
    recaptures: Rows
    """Group, year, season, fleet and count."""
    mixing_periods: int
    last_period: int
    min_recaptures: int


def read_tags(file: Stream, years: range, seasons: int, areas: int, fleets: int) -> TagData | None:
    code = file.count("the switch for tag data", 2**31)
    if not code:
        return None
    groups = file.integer("the number of tag groups", 1, 10**4)
    count = file.count("the number of recaptures", 10**6)
    mixing = file.count("the mixing period of tags", 10**4)
    last = file.count("the greatest period of tags", 10**4)
    least = file.integer("the least number of recaptures") if code == 2 else 0
    releases = file.rows("a tag release", 8, groups, truncated=range(7))
    releases.require_in(1, "area", range(1, areas + 1))
    releases.require_in(3, "season", range(1, seasons + 1))
    releases.require_in(5, "sex", range(3))
    releases.require(
        np.isin(releases.values[:, 2], years), "the year is not the model's", "Remove the group."
    )
    recaptures = file.rows("a tag recapture", 5, count, truncated=range(4))
    recaptures.require_in(0, "tag group", range(1, groups + 1))
    recaptures.require_in(2, "season", range(1, seasons + 1))
    recaptures.require_in(3, "fleet", range(1, fleets + 1))
    return TagData(releases, recaptures, mixing, last, least)
