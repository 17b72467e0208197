"""The recaptures of tags as the likelihood sees them: by group, period at liberty and fishery."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from scal.spec.layouts import LABELS
from scal.spec.series import Series
from scal.spec.settings import Settings
from scal.spec.table import Table
from scal.spec.tags import RECAPTURES, RELEASES, Recaptures


def periods(frame: pd.DataFrame, settings: Settings, years: range) -> np.ndarray:
    """By row: the number of seasons since the model's first."""
    season = frame["season"].fillna(1).to_numpy(int) - 1 if "season" in frame else 0
    return (frame["year"].to_numpy() - years[0]) * settings.calendar.count + season


def periods_at_liberty(settings: Settings, releases: pd.DataFrame, years: range) -> np.ndarray:
    """By release: the number of periods, with that of the release, in which it can be recaptured."""
    assert settings.tags
    last_year = min(years[-1], years[-1] if settings.tags.last_year is None else settings.tags.last_year)
    return (last_year + 1 - years[0]) * settings.calendar.count - periods(releases, settings, years)


def tag_series(settings: Settings, tables: Mapping[str, Table], years: range) -> Iterator[Series]:
    """One series, with a row for every group, period and fishery. A sample is a group's period."""
    if RELEASES not in tables:
        return
    section = settings.tags
    assert section
    releases = tables[RELEASES].frame
    seasons = settings.calendar.count
    released = pd.Series(periods(releases, settings, years), releases["group"])
    at_liberty = periods_at_liberty(settings, releases, years)
    last_period = at_liberty.max() if section.last_period is None else section.last_period
    samples = [
        (group, period)
        for group, count in zip(releases["group"], at_liberty, strict=True)
        for period in range(min(count, last_period + 1))
    ]
    rows = pd.DataFrame(samples, columns=["group", "period"]).assign(sample_number=np.arange(len(samples)))
    rows = rows.merge(pd.DataFrame({"fleet": list(settings.fisheries)}), how="cross")

    given = tables[RECAPTURES].frame
    period = periods(given, settings, years) - released[given["group"]].to_numpy()
    counts = given.assign(period=np.minimum(period, last_period)).groupby(["group", "period", "fleet"])
    cells = pd.MultiIndex.from_frame(rows[["group", "period", "fleet"]])
    year, season = np.divmod(released[rows["group"]].to_numpy() + rows["period"].to_numpy(), seasons)
    last_year = years[0] + (at_liberty[0] + released.iloc[0] - 1) // seasons
    is_mixed = rows["period"] >= section.mixing_periods
    rows = rows.assign(
        **{label: column.blank for label, column in LABELS.items()}
        | {"season": season + 1, "fitted": is_mixed},
        year=years[0] + year,
        last_year=np.where(rows["period"] == last_period, last_year, years[0] + year),
        observed=counts["recaptured"].sum().reindex(cells, fill_value=0.0).to_numpy(),
        used=is_mixed,
        simulated=bool(given.get("simulated", pd.Series()).any()),
    )
    yield Series(RECAPTURES, "", None, Recaptures(), 1.0, section, rows)


def recapture_table(settings: Settings, series: Series, counts: np.ndarray) -> pd.DataFrame:
    """With these counts in the series' rows. Those of a pooled period are dated at its start."""
    columns = ["group", "year", *(["season"] if settings.calendar.count > 1 else []), "fleet"]
    return series.rows[columns].assign(recaptured=counts)[counts > 0]
