"""From the fish that a sample sees to the rows of a table of compositions."""

from __future__ import annotations

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
import pandas as pd

from scal.arrays import Array, pytree, rows, static, sums
from scal.observation.ageing import Ageing
from scal.observation.group import TINY, column, option, sample_of_row
from scal.observation.sampling import CurveNumbers, Population, Sampling, rebinned, sample_length_bins
from scal.observation.size_bins import SizeBins
from scal.observation.super_periods import SuperPeriods
from scal.spec.bins import data_bins
from scal.spec.layouts import COMPOSITIONS
from scal.spec.model import Spec
from scal.spec.series import Series

# A sample of ages may come from lengths that hold next to no fish.
_MIN_AGED = 1e-15


def _common_bins(spec: Spec, group: Sequence[Series], axis: str) -> list[float]:
    """The lower edges of bins so fine that each bin and age range of every series is a run of them."""
    if axis == "size":  # each series keeps its own, so these only count them
        return [float(number) for number in range(max(len(series.options.bins) for series in group))]
    if axis == "pattern":
        return data_bins(spec.settings, group[0].table, group[0].fleet, axis)
    edges = set(spec.settings.stock.sample_bins(axis))
    for series in group:
        edges.update(series.options.bins or ())
        if axis == "age" and series.options.min_age:
            edges.update([0.0, float(series.options.min_age)])
        if axis == "age" and series.options.max_age is not None:
            edges.add(series.options.max_age + 1.0)
    return sorted(edges)


def _in_common_bins(spec: Spec, series: Series, bins: list[float]) -> pd.DataFrame:
    """The series' rows, with `from_bin` and `to_bin` counted in `bins`."""
    if series.table == "size_compositions":
        return series.rows
    edges = data_bins(spec.settings, series.table, series.fleet, COMPOSITIONS[series.table])
    starts = np.array([0, *np.searchsorted(bins, edges[1:]), len(bins)])
    return series.rows.assign(
        from_bin=starts[series.rows["from_bin"]], to_bin=starts[series.rows["to_bin"] + 1] - 1
    )


def _counted_ages(group: Sequence[Series], bins: list[float]) -> np.ndarray:
    """By [row, bin]: whether the row's series counts fish of that age."""
    youngest = option(group, lambda series: series.options.age_range[0])
    oldest = option(group, lambda series: series.options.age_range[1])
    return (np.array(bins) >= youngest[:, None]) & (np.array(bins) < oldest[:, None] + 1)


@pytree
class Pooling:
    """Predicts by sample and sex. The end rows of each sex stand for all bins beyond them that it counts."""

    sampling: Sampling  # by member of a sample-by-sex
    periods: SuperPeriods
    size_bins: SizeBins | None
    whole_member: Array | None
    """Where members count by their proportions, and not their numbers: the sexes of each have one number."""
    ageing: Ageing | None
    in_biomass: Array | None  # [member, 1], where some samples of ages count biomass
    rebinning: Array | None
    counted: (
        Array | None
    )  # [sample-by-sex, bin], 1 or 0, where a series leaves out the youngest or oldest fish
    row: Array  # [sample-by-sex, bin]; one past the last row for a bin that no row stands for
    sample_of_sex: Array  # [sample-by-sex]
    sample: Array  # [row]
    position: Array  # [row], in its sample
    used: Array  # [row]
    added_constant: Array  # [row]
    sample_count: int = static()
    most_rows: int = static()
    axis: str = static()

    @classmethod
    def of(cls, spec: Spec, curves: CurveNumbers, group: Sequence[Series]) -> Pooling:
        axis = COMPOSITIONS[group[0].table]
        sample = sample_of_row(group)
        bins = _common_bins(spec, group, axis)
        cells = pd.concat([_in_common_bins(spec, series, bins) for series in group])
        cells = cells.assign(sample_number=sample)
        is_first = ~cells.duplicated(["sample_number", "sex"]).to_numpy()
        samples_by_sex = cells[is_first]
        row = np.full((len(samples_by_sex), len(bins)), len(cells), dtype=np.int32)
        spans = zip(np.cumsum(is_first) - 1, cells["from_bin"], cells["to_bin"], strict=True)
        for number, (sample_by_sex, low, high) in enumerate(spans):
            row[sample_by_sex, low : high + 1] = number
        # Males below the first bin that is sexed count with the females of their sample.
        for sample_by_sex, first_sexed in enumerate(samples_by_sex["from_bin"]):
            row[sample_by_sex, :first_sexed] = row[sample_by_sex - 1, :first_sexed]
        position = cells.groupby("sample_number").cumcount().to_numpy()
        counted = _counted_ages(group, bins)[is_first] if axis == "age" else np.array(True)
        periods, members = SuperPeriods.of(spec, samples_by_sex)
        whole_member = None
        if axis == "size" and periods.sample is not None:
            whole_member = members.groupby(["sample_number", "member"]).ngroup().to_numpy(np.int32)
        weighed = [series.fleet for series in group if axis == "age" and series.options.counts == "biomass"]
        return cls(
            in_biomass=members["fleet"].isin(weighed).to_numpy()[:, None] if weighed else None,
            sampling=Sampling.of(spec, curves, members),
            periods=periods,
            size_bins=SizeBins.of(spec, group, members) if axis == "size" else None,
            whole_member=whole_member,
            ageing=Ageing.of(spec, members, bins) if axis == "age" else None,
            rebinning=sample_length_bins(spec, bins) if axis == "length" else None,
            counted=None if counted.all() else 1.0 * counted,
            row=row,
            sample_of_sex=sample[is_first],
            sample=sample,
            position=position,
            used=column(group, "used"),
            added_constant=option(group, lambda series: series.options.added_constant[series.sex]),
            sample_count=int(sample[-1]) + 1,
            most_rows=int(position.max()) + 1,
            axis=axis,
        )

    def predicted(self, stock: Population) -> tuple[Array, Array]:
        """By row: the numbers that it stands for, and those of its whole sample."""
        if self.ageing:
            at_age = self.sampling.at_age(stock)
            if self.in_biomass is not None:
                at_age = jnp.where(self.in_biomass, self.sampling.biomass_at_age(stock), at_age)
            numbers = self.ageing.read(at_age, stock)
        elif self.axis == "pattern":
            numbers = self.sampling.by_pattern(stock)
        elif self.size_bins:
            numbers = self.size_bins.predicted(self.sampling, stock)
        else:
            numbers = rebinned(self.sampling.at_length(stock, self.sampling.sex), self.rebinning)
        if self.whole_member is not None:
            totals = sums(numbers.sum(axis=1), self.whole_member, len(numbers))
            numbers = numbers / (rows(totals, self.whole_member)[:, None] + TINY)
        numbers = self.periods.mean(numbers)
        if self.counted is not None:
            numbers = numbers * self.counted
        pooled = sums(numbers.ravel(), self.row.ravel(), len(self.sample) + 1)[:-1]
        total = sums(numbers @ jnp.ones(numbers.shape[1]), self.sample_of_sex, self.sample_count)
        return pooled + TINY, rows(total, self.sample) + (_MIN_AGED if self.ageing else TINY)

    def by_sample(self, by_row: Array) -> Array:
        return sums(by_row, self.sample, self.sample_count)

    def per_row(self, by_sample: Array) -> Array:
        return rows(by_sample, self.sample)

    def shares(self, by_row: Array) -> Array:
        """Scaled to sum to 1 over the rows of each sample that are used."""
        return self.used * by_row / (self.per_row(self.by_sample(self.used * by_row)) + TINY)
