"""Length and age compositions beside what the model expects of them, at the optimum."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from scal.report.bubbles import LONG_SERIES, bubbles
from scal.report.canvas import (
    BLUE,
    GREY,
    INK,
    age_label,
    calendar_of,
    colours,
    panels,
    record,
    require,
    shared_legend,
    units,
    year_axis,
)
from scal.report.observed import by_panel, is_at_length, label_edges, observations, sample_keys, side_by_side
from scal.results.result import Fit, Posterior

_YEARS_IN_PANEL = 50  # of samples, in a long series


def _marginal(result: Fit | Posterior, axis: str, fleet: str | None) -> pd.DataFrame:
    rows = observations(result, f"{axis}_compositions", fleet)
    rows = rows[~is_at_length(rows)]
    require("plot of", f"{axis}s", [f"{axis}s"] if len(rows) else [])
    return rows


def _size_name(result: Fit | Posterior, rows: pd.DataFrame) -> str:
    """What the bins of one fleet's size compositions measure, with its unit."""
    by = result.model.settings["fleets"][rows["fleet"].iloc[0]]["sizes"]["by"]
    return f"{by.capitalize()} ({units(result)['length' if by == 'length' else 'body_weight']})"


def _bin_label(result: Fit | Posterior, axis: str) -> str:
    if axis == "age":
        return age_label(result, "Age bin")
    return f"Length bin, lower edge ({units(result)['length']})"


def _columns(result: Fit | Posterior, count: int) -> int:
    """A fleet's seasons share a row where they can."""
    seasons = calendar_of(result).count
    return seasons if seasons in (2, 4) and count % seasons == 0 else 3


def _labels(title: str, rows: pd.DataFrame) -> dict[str, str]:
    return {"fleet": rows["fleet"].iloc[0], "panel": title}


def _averaged(result: Fit | Posterior, axis: str) -> Figure:
    series = by_panel(_marginal(result, axis, None))
    columns = _columns(result, len(series))
    with panels(result, len(series), columns, height=2.0) as (figure, axes):
        for panel, (title, rows) in zip(axes, series, strict=True):
            sample_count = len(rows[sample_keys(rows)].drop_duplicates())
            mean = rows.groupby(axis)[["observed", "expected"]].sum() / sample_count
            record(panel, mean.reset_index().assign(**_labels(title, rows)))
            panel.fill_between(mean.index, mean["observed"], step="mid", color=GREY, label="Observed")
            panel.plot(mean.index, mean["expected"], color=BLUE, label="Expected")
            panel.set(title=title, ylim=(0, None))
            panel.locator_params("x", integer=axis != "size")
        label_edges(axes, _bin_label(result, axis), "Proportion", columns)
        for panel, (_, rows) in zip(axes, series, strict=True) if axis == "size" else ():
            panel.set_xlabel(f"{_size_name(result, rows)}, lower edge")
        shared_legend(figure, axes)
    return figure


def _by_year(result: Fit | Posterior, axis: str, fleet: str) -> Figure:
    table = _marginal(result, axis, fleet)
    first = table["year"].min()
    span = table["year"].max() + 1 - first
    if span > LONG_SERIES:
        span = -(-span // -(-span // _YEARS_IN_PANEL))
    parts = [
        (title, first + part * span, rows)
        for title, of_panel in by_panel(table)
        for part, rows in of_panel.groupby((of_panel["year"] - first) // span)
    ]
    columns = 4 if len(parts) % 4 == 0 else 3
    with panels(result, len(parts), columns, height=1.5 + min(0.2 * span, 14)) as (figure, axes):
        for panel, (title, start, rows) in zip(axes, parts, strict=True):
            record(panel, rows)
            outlines = []
            lines = []
            for baseline, sample in rows.groupby(side_by_side(rows)):
                x = sample[axis].to_numpy()
                observed, expected = (baseline + 5 * sample[name] for name in ("observed", "expected"))
                steps = np.repeat(np.r_[x[0], (x[1:] + x[:-1]) / 2, x[-1]], 2)
                outlines.append(np.c_[steps, np.r_[baseline, np.repeat(observed, 2), baseline]])
                lines.append(np.c_[x, expected])
            panel.add_collection(PolyCollection(outlines, color=GREY, linewidths=0, label="Observed"))
            panel.add_collection(LineCollection(lines, color=BLUE, linewidths=0.9, label="Expected"))
            panel.autoscale_view()
            label = f"{_size_name(result, rows)}, lower edge" if axis == "size" else _bin_label(result, axis)
            panel.set(title=title, xlabel=label, ylim=(start - 0.5, start + span + 1))
            year_axis(panel.yaxis)
        shared_legend(figure, axes)
    return figure


def _residuals(result: Fit | Posterior, axis: str, fleet: str | None) -> Figure:
    series = by_panel(_marginal(result, axis, fleet))
    label: str | list[str] = age_label(result)
    if axis == "length":
        label = f"Length ({units(result)['length']})"
    elif axis == "size":
        label = [_size_name(result, rows) for _, rows in series]
    return bubbles(result, series, axis, label, _columns(result, len(series)))


def lengths(result: Fit | Posterior) -> Figure:
    """Length compositions averaged over samples. The bumps at their ends are pooled tails."""
    return _averaged(result, "length")


def ages(result: Fit | Posterior) -> Figure:
    """Age compositions averaged over samples, by the age that is read. Bumps at the ends are pooled tails."""
    return _averaged(result, "age")


def lengths_by_year(result: Fit | Posterior, fleet: str) -> Figure:
    """Every length sample of one fleet. A proportion of 0.2 reaches the next year's baseline."""
    return _by_year(result, "length", fleet)


def ages_by_year(result: Fit | Posterior, fleet: str) -> Figure:
    """Every age sample of one fleet. A proportion of 0.2 reaches the next year's baseline."""
    return _by_year(result, "age", fleet)


def length_residuals(result: Fit | Posterior, fleet: str | None = None) -> Figure:
    """Standardised residuals by year and length, for one fleet or all. Area shows size, up to 5 SDs."""
    return _residuals(result, "length", fleet)


def age_residuals(result: Fit | Posterior, fleet: str | None = None) -> Figure:
    """Standardised residuals by year and age, for one fleet or all. Area shows size, up to 5 SDs."""
    return _residuals(result, "age", fleet)


def sizes(result: Fit | Posterior) -> Figure:
    """Size compositions averaged over samples, each in its own bins of length or weight."""
    return _averaged(result, "size")


def sizes_by_year(result: Fit | Posterior, fleet: str) -> Figure:
    """Every size sample of one fleet. A proportion of 0.2 reaches the next year's baseline."""
    return _by_year(result, "size", fleet)


def size_residuals(result: Fit | Posterior, fleet: str | None = None) -> Figure:
    """Standardised residuals by year and size, for one fleet or all. Area shows size, up to 5 SDs."""
    return _residuals(result, "size", fleet)


def _sample_means(rows: pd.DataFrame, axis: str) -> pd.DataFrame:
    """By sample, over the bins that are fitted: the mean bin, and any standard error."""
    rows = rows[rows["used"]] if rows["used"].any() else rows
    moments = {
        f"{name}_{n}": rows[name] * rows[axis] ** n for name in ("observed", "expected") for n in range(3)
    }
    keys = [rows[name] for name in ("date", *sample_keys(rows))]
    sums = pd.DataFrame(moments).groupby(keys, dropna=False).sum()
    means = pd.DataFrame({name: sums[f"{name}_1"] / sums[f"{name}_0"] for name in ("observed", "expected")})
    variance = (sums["expected_2"] / sums["expected_0"] - means["expected"] ** 2).clip(lower=0)
    fish = rows["effective_size"].groupby(keys, dropna=False).mean() * sums["expected_0"]
    return means.assign(standard_error=np.sqrt(variance / fish)).reset_index()


def composition_means(result: Fit | Posterior, of: str = "length") -> Figure:
    """Each sample's mean bin, observed and expected, with 95% limits from any effective sample size."""
    require("composition of", of, ["length", "age", "size"])
    series = by_panel(_marginal(result, of, None), by_season=False)
    with panels(result, len(series), columns=3, height=2.0) as (figure, axes):
        for panel, (title, rows) in zip(axes, series, strict=True):
            means = _sample_means(rows, of)
            record(panel, means.assign(**_labels(title, rows)))
            panel.plot(means["date"], means["observed"], "o", color=INK, ms=2.5, label="Observed")
            panel.plot(means["date"], means["expected"], ".-", color=BLUE, ms=2, lw=1.1, label="Expected")
            low, high = panel.get_ylim()
            ends = (means["observed"] + sign * 1.96 * means["standard_error"] for sign in (-1, 1))
            panel.vlines(means["date"], *ends, color=GREY, lw=1, zorder=0)
            widest = (2 * low - high, 2 * high - low)  # so that one small sample does not set the scale
            panel.set(title=title, ylim=np.clip(panel.get_ylim(), *widest))
            panel.set_xlim(means["date"].min() - 1.5, means["date"].max() + 1.5)
            panel.locator_params("y", nbins=4)
            year_axis(panel.xaxis, most=4)
        label_edges(axes, "", f"Mean {of} bin")
        shared_legend(figure, axes)
    return figure


def patterns(result: Fit | Posterior) -> Figure:
    """Each growth pattern's share of the samples, observed (points) and expected (lines), and residuals."""
    series = by_panel(observations(result, "pattern_compositions"))
    names = list(result.model.settings["growth_patterns"])
    with panels(result, 2 * len(series), columns=2, height=2.2) as (figure, axes):
        for (title, rows), shares, residuals in zip(series, axes[::2], axes[1::2], strict=True):
            rows = rows.assign(date=side_by_side(rows))
            record(shares, rows)
            for number, (name, colour) in enumerate(zip(names, colours(len(names)), strict=True), 1):
                own = rows[rows["pattern"] == number].sort_values("date")
                shares.plot(own["date"], own["observed"], "o", color=colour, ms=3.5, label=f"Pattern {name}")
                shares.plot(own["date"], own["expected"], "_-", color=colour, lw=1)
                residuals.plot(own["date"], own["residual"], "o", color=colour, ms=3.5)
            residuals.axhline(0, color=GREY, zorder=0)
            shares.set(title=title, ylabel="Proportion", ylim=(-0.03, 1.03))
            residuals.set(title=f"{title}, residuals", ylabel="SDs above expected")
            for panel in (shares, residuals):
                panel.set_xlim(rows["year"].min() - 1.5, rows["year"].max() + 1.5)
                year_axis(panel.xaxis)
        shared_legend(figure, axes)
    return figure


def age_at_length(result: Fit | Posterior) -> Figure:
    """Mean age in each range of lengths: every sample, and the means over years weighted by sample size."""
    table = observations(result, "age_compositions")
    table = table[is_at_length(table)]
    require("plot of", "age at length", ["age at length"] if len(table) else [])
    series = by_panel(table.assign(length=table.filter(["min_length", "max_length"]).mean(axis=1)))
    with panels(result, len(series), columns=3, height=2.4) as (figure, axes):
        for panel, (title, rows) in zip(axes, series, strict=True):
            shares = rows[["observed", "expected"]]
            size = rows["effective_size"].fillna(1.0).to_numpy()[:, None]
            age_times_share = shares.mul(rows["age"], axis=0)
            samples = [rows[name] for name in ("length", *sample_keys(rows)) if not name.endswith("_length")]
            by_sample = (age_times_share.groupby(samples).sum() / shares.groupby(samples).sum())["observed"]
            mean = (age_times_share * size).groupby(rows["length"]).sum() / (shares * size).groupby(
                rows["length"]
            ).sum()
            samples_shown = by_sample.rename("observed").reset_index()
            record(panel, samples_shown.assign(**_labels(title, rows), mean_age_of="a sample"))
            record(panel, mean.reset_index().assign(**_labels(title, rows), mean_age_of="all samples"))
            panel.plot(
                by_sample.index.get_level_values("length"),
                by_sample,
                ".",
                color=GREY,
                markersize=3,
                label="Sample",
            )
            panel.plot(mean["observed"], "o", color=INK, markersize=3, label="Observed")
            panel.plot(mean["expected"], "-", color=BLUE, label="Expected")
            panel.set(title=title, ylim=(0, None))
        label_edges(axes, _bin_label(result, "length"), age_label(result, "Mean age"))
        shared_legend(figure, axes)
    return figure


def proportion_female(result: Fit | Posterior) -> Figure:
    """The proportion female at length: every observation, and the model's mean over years."""
    series = by_panel(observations(result, "proportion_female"))
    with panels(result, len(series), columns=3, height=2.2) as (figure, axes):
        for panel, (title, rows) in zip(axes, series, strict=True):
            record(panel, rows)
            panel.plot(rows["length"], rows["observed"], ".", color=GREY, markersize=4, label="Observed")
            panel.plot(rows[rows["used"]].groupby("length")["expected"].mean(), color=BLUE, label="Expected")
            panel.set(title=title, ylim=(-0.03, 1.03))
        label_edges(axes, _bin_label(result, "length"), "Proportion female")
        shared_legend(figure, axes)
    return figure
