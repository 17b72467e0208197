"""Recaptures of tags beside what the model expects of them, at the optimum."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from scal.report.canvas import BLUE, GREY, INK, ORANGE, panels, record, shared_legend, step_name, year_axis
from scal.report.observed import observations
from scal.results.result import Fit, Posterior
from scal.spec.tags import RECAPTURES, RELEASES

_COUNTS = ["observed", "expected"]
_MOST_LABELS = 24  # along an axis of names


def _period_label(result: Fit | Posterior) -> str:
    has_seasons = result.model._spec.settings.calendar.count > 1
    return f"{'Season' if has_seasons else step_name(result).capitalize()}s at liberty"


def _draw_counts(panel: Axes, counts: pd.DataFrame, width: float = 0.8, joined: bool = True) -> None:
    x = counts.index
    panel.bar(x, counts["observed"], width, color=GREY, label="Observed")
    panel.plot(x, counts["expected"], ".-" if joined else "o", color=BLUE, ms=4, lw=1, label="Expected")


def _draw_periods(panel: Axes, rows: pd.DataFrame, pooled: int | None) -> None:
    """The mixing periods can hold most recaptures, so the fitted ones set the scale."""
    counts = rows.groupby("period")[_COUNTS].sum()
    _draw_counts(panel, counts)
    is_fitted = rows.groupby("period")["used"].any()
    if len(mixing := counts[~is_fitted]):
        label = "Mixing: not fitted"
        panel.axvspan(-0.5, mixing.index.max() + 0.5, color=ORANGE, alpha=0.2, lw=0, zorder=0, label=label)
    if pooled is not None and pooled in counts.index:
        panel.axvline(pooled - 0.5, color=INK, linestyle=":", lw=0.8, label="Then pooled")
    highest = max(counts.max(axis=None), 1.0)
    top = 1.08 * (
        min(highest, 2 * max(counts[is_fitted].max(axis=None), 1.0)) if is_fitted.any() else highest
    )
    if len(cut := mixing["observed"][mixing["observed"] > top]):
        panel.plot(cut.index, np.full(len(cut), 0.95 * top), "^", color=INK, ms=3, label="Above the scale")
    panel.set_ylim(0, top)
    panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))


def _draw_named(panel: Axes, rows: pd.DataFrame, key: str, names: list[str]) -> None:
    counts = rows.groupby(key)[_COUNTS].sum().reindex(names, fill_value=0.0)
    _draw_counts(panel, counts.reset_index(drop=True), joined=False)
    every = -(-len(names) // _MOST_LABELS)
    is_crowded = sum(len(name) + 2 for name in names[::every]) > 60
    panel.set_xticks(range(0, len(names), every), names[::every], fontsize=8, rotation=90 * is_crowded)


def _draw_residuals(panel: Axes, rows: pd.DataFrame, groups: list[str]) -> None:
    """Of each sample's total. A fishery with the share s of its mean m has the variance s m + (s m)^2 c."""
    sums = (
        rows.assign(variance=rows["sd"] ** 2, squares=rows["expected"] ** 2)
        .groupby(["group", "period"])[[*_COUNTS, "variance", "squares"]]
        .sum()
        .query("squares > 0")
    )
    extra = ((sums["variance"] - sums["expected"]) / sums["squares"]).clip(lower=0)
    residual = (sums["observed"] - sums["expected"]) / np.sqrt(
        sums["expected"] + extra * sums["expected"] ** 2
    )
    panel.scatter(
        pd.Index(groups).get_indexer(sums.index.get_level_values("group")),
        sums.index.get_level_values("period"),
        s=min(22, 1500 / len(groups)) * residual.abs().clip(upper=5),
        c=np.where(residual > 0, BLUE, ORANGE),
        alpha=0.65,
        linewidths=0,
    )
    every = -(-len(groups) // (2 * _MOST_LABELS))
    is_crowded = sum(len(name) + 2 for name in groups[::every]) > 130
    panel.set_xticks(range(0, len(groups), every), groups[::every], fontsize=8, rotation=90 * is_crowded)
    panel.yaxis.set_major_locator(MaxNLocator(5, integer=True))


def _releases(result: Fit | Posterior) -> pd.DataFrame:
    """In the order of time, and then of age."""
    frame = result.model._spec.tables[RELEASES].frame
    return frame.sort_values(list(frame.filter(["year", "season", "age"])), kind="stable")


def _pooled_period(result: Fit | Posterior) -> int | None:
    return result.model.settings["tags"].get("last_period")


def tags(result: Fit | Posterior) -> Figure:
    """Recaptures. Only the first panel includes the mixing periods. A pooled period counts at its start."""
    rows = observations(result, RECAPTURES)
    fitted = rows[rows["used"]]
    groups = list(_releases(result)["group"])
    calendar = result.model._spec.settings.calendar
    with panels(result, 6, columns=2, height=2.8) as (figure, (periods, dates, by_group, fleets, *spare)):
        record(figure, rows)
        _draw_periods(periods, rows, _pooled_period(result))
        periods.set(title="By time at liberty", xlabel=_period_label(result))
        _draw_counts(dates, fitted.groupby("date")[_COUNTS].sum(), 0.8 * min(calendar.shares))
        dates.set_title("By date of recapture")
        year_axis(dates.xaxis)
        _draw_named(by_group, fitted, "group", groups)
        by_group.set_title("By release group, in the order of release")
        _draw_named(fleets, fitted, "fleet", list(rows["fleet"].unique()))
        fleets.set_title("By fishery")
        for panel in (periods, dates, by_group, fleets):
            panel.set_ylabel("Recaptures")
        grid = periods.get_gridspec()
        assert grid
        spare[1].remove()
        residuals = spare[0]
        residuals.set_subplotspec(grid[2, :])
        _draw_residuals(residuals, fitted, groups)
        title = "Residuals by release group: blue above expected, orange below. Area shows size, up to 5 SDs"
        residuals.set(title=title, ylabel=_period_label(result))
        shared_legend(figure, [periods])
    return figure


def tags_by_group(result: Fit | Posterior) -> Figure:
    """Each release group's recaptures in all fisheries, by time at liberty."""
    rows = observations(result, RECAPTURES)
    releases = _releases(result)
    section = result.model._spec.settings.tags
    assert section
    columns = 4 if len(releases) <= 16 else 6
    with panels(result, len(releases), columns, height=1.9 if columns == 4 else 1.35) as (figure, axes):
        for panel, release in zip(axes, releases.to_dict("records"), strict=True):
            of_group = rows[rows["group"] == release["group"]]
            record(panel, of_group.groupby(["group", "period"], as_index=False)[_COUNTS].sum())
            _draw_periods(panel, of_group, _pooled_period(result))
            season = f" s{release['season']:.0f}" if release.get("season", 0) > 0 else ""
            place = f", {release['area']}" if release.get("area") else ""
            title = f"{release['group']}: {release['released']:,.0f} tags"
            if not any(section.weight_of(release["group"], key) for key in ("total_weight", "fleet_weight")):
                title = f"{release['group']}: not fitted"
            panel.set_title(f"{title}\n{release['year']}{season}{place}, age {release['age']:g}", fontsize=8)
            panel.set_xlim(-0.7, rows["period"].max() + 0.7)
            panel.tick_params(labelsize=8)
            panel.yaxis.set_major_locator(MaxNLocator(3, integer=True))
        for panel in axes[-columns:]:
            panel.set_xlabel(_period_label(result), fontsize=8)
        for panel in axes[::columns]:
            panel.set_ylabel("Recaptures", fontsize=8)
        shared_legend(figure, axes)
    return figure
