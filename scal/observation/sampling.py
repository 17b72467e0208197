"""Which fish an observation sees: those of its year, timing, fleet and partition."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, rows, static
from scal.population.biology import Life
from scal.population.fishing import mean_survival
from scal.population.gear import Curves
from scal.population.schedule import Schedule, joined
from scal.spec.model import Spec
from scal.spec.series import Series

CurveNumbers = Mapping[str, np.ndarray]
"""For each fleet, the number of its curve in each year."""


@pytree
class Stock:
    """All that observations can see."""

    life: Life
    curves: Curves
    numbers: Array  # [year, sex, age] at the start of the year
    z: Array  # [year, sex, age]


@pytree
class Sampling:
    """Samples from several series, stacked so that one array operation serves them all."""

    moment: Array  # [sample], into [timing * year]
    curve: Array  # [sample], into [partition * curve]
    sex: Array  # [sample]; one past the last sex stands for all of them
    timings: tuple[float | None, ...] = static()
    partitions: tuple[str, ...] = static()

    @classmethod
    def of(cls, spec: Spec, curves: CurveNumbers, samples: Sequence[tuple[Series, int]]) -> Sampling:
        """From each sample's series and year."""
        timings = tuple(dict.fromkeys(series.timing for series, _ in samples))
        partitions = tuple(dict.fromkeys(series.partition for series, _ in samples))
        curve_count = 1 + max(numbers.max() for numbers in curves.values())
        sexes = spec.settings.sexes
        moment, curve, sex = [], [], []
        for series, year in samples:
            position = spec.years.index(year)
            moment.append(timings.index(series.timing) * len(spec.years) + position)
            curve.append(partitions.index(series.partition) * curve_count + curves[series.fleet][position])
            sex.append(sexes.index(series.sex) if series.sex in sexes else len(sexes))
        numbers = np.array([moment, curve, sex], dtype=np.int32)
        return cls(numbers[0], numbers[1], numbers[2], timings, partitions)

    def totals(self, stock: Stock, in_biomass: Array) -> Array:
        """The biomass or the number of the fish of both sexes that each sample sees."""
        seen, at_age = self._seen(stock), stock.life.sizes.at_age
        numbers, biomass = at_age(seen), at_age(seen * stock.life.weight)
        per_fish = rows(jnp.concatenate([numbers, biomass]), self.curve + in_biomass * len(numbers))
        return jnp.einsum("rsa,rsa->r", rows(self._alive(stock), self.moment), per_fish)

    def at_length(self, stock: Stock, sex: Array) -> Array:
        """Numbers seen of each sample's `sex`, by [sample, bin]."""
        seen, sizes, alive, moment = self._seen(stock), stock.life.sizes, self._alive(stock), self.moment
        # Where gear acts by length alone, all samples of one moment share their numbers at length.
        if seen.age is not None:
            alive, moment = rows(alive, moment) * rows(seen.age, self.curve), jnp.arange(len(moment))
        by_sex = sizes.at_length(alive)
        choices = jnp.concatenate([by_sex, by_sex.sum(axis=1, keepdims=True)], axis=1)
        numbers = rows(choices.reshape(-1, choices.shape[2]), moment * choices.shape[1] + sex)
        return numbers if seen.length is None else numbers * rows(seen.length.squeeze(1), self.curve)

    def _alive(self, stock: Stock) -> Array:
        """Numbers by [timing * year, sex, age]."""
        survival = [mean_survival(stock.z) if at is None else jnp.exp(-at * stock.z) for at in self.timings]
        return jnp.concatenate([stock.numbers * share for share in survival])

    def _seen(self, stock: Stock) -> Schedule:
        """By [partition * curve, sex, ...]."""
        counts = [len(stock.curves.discard_mortality)] * len(self.partitions)
        return joined([stock.curves.sampled(partition) for partition in self.partitions], counts)
