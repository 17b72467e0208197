"""Length and weight at age, at each step of the year."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, static
from scal.population.curves import normal_shares
from scal.population.sizes import Sizes
from scal.population.variation import varies
from scal.spec.bins import bin_edges
from scal.spec.biology import GrowthBetweenAges, Size
from scal.spec.model import Spec
from scal.values import Values

# Before t0 the growth curve is negative. Such fish are given this share of the asymptotic length.
_LEAST_SHARE = 1e-3
_LEAST_LENGTH = 1e-3


@pytree
class Growth:
    ages: Array  # [age]
    edges: Array  # [bin + 1]
    to_biomass: Array
    young_age: Array | None  # [sex, 1]; None for growth from t0
    old_age: Array  # [sex, 1]; infinite where the old length is the asymptote
    size: Size = static()
    cdf: str = static()
    sexes: tuple[str, ...] = static()
    parameter_names: tuple[str, ...] = static()

    @classmethod
    def of(cls, spec: Spec) -> Growth:
        settings = spec.settings
        curves = [settings.biology[sex].growth for sex in settings.sexes]
        between = [curve for curve in curves if isinstance(curve, GrowthBetweenAges)]
        names = (name for name in spec.parameters if name.startswith("biology.") and settings.has_lengths)
        return cls(
            ages=np.array(spec.ages, dtype=float),
            edges=bin_edges(settings.stock.length_bins if settings.has_lengths else None),
            to_biomass=np.float64(settings.units.to_biomass),
            young_age=np.array([[curve.young_age] for curve in between], dtype=float) if between else None,
            old_age=np.array([[curve.old_age or np.inf] for curve in between]),
            size=settings.size,
            cdf=settings.objective.normal_cdf,
            sexes=settings.sexes,
            parameter_names=tuple(name for name in names if name.split(".")[2] in ("growth", "weight")),
        )

    def sizes(self, values: Values) -> tuple[Sizes, ...]:
        """By step of the year. Compiling drops the steps that nothing uses."""

        def by_sex(name: str) -> Array:
            return values.stack([f"biology.{sex}.{name}" for sex in self.sexes])[:, None]

        midpoints, found = (self.edges[1:] + self.edges[:-1]) / 2, []
        if not len(midpoints):
            unknown = jnp.full((len(self.sexes), len(self.ages)), jnp.nan)
            return (
                Sizes(self.ages, midpoints, unknown, jnp.zeros((*unknown.shape, 0))),
            ) * self.size.steps_per_year
        for step in range(self.size.steps_per_year):
            mean, sd = self._lengths(lambda key: by_sex(f"growth.{key}"), step / self.size.steps_per_year)
            sizes = Sizes(self.ages, midpoints, mean, self._key(mean, sd + self.size.added_sd))
            if f"biology.{self.sexes[0]}.weight.exponent" in self.parameter_names:
                weight = sizes.schedule(  # SL.11
                    self.size.weight_by,
                    lambda x: self.to_biomass * by_sex("weight.coefficient") * x ** by_sex("weight.exponent"),
                )
                sizes = dataclasses.replace(sizes, weight=weight)
            found.append(sizes)
        return tuple(found)

    def _lengths(self, get: Callable[[str], Array], time: float) -> tuple[Array, Array]:
        """The mean and the SD by [sex, age], when `time` of the year has gone."""
        age, rate = self.ages + time, get("rate")
        if self.young_age is None:
            asymptote = get("asymptotic_length")
            gap = jnp.minimum(jnp.exp(-rate * (age - get("t0"))), 1 - _LEAST_SHARE)  # SL.10, with t0
            mean = asymptote * (1 - gap * self._plus_group_gap(rate))
            return mean, get("cv") * mean
        young, old, is_asymptote = get("young_length"), get("old_length"), jnp.isinf(self.old_age)
        years = jnp.where(is_asymptote, 1.0, self.old_age - self.young_age)
        asymptote = jnp.where(is_asymptote, old, young - (old - young) / jnp.expm1(-rate * years))
        gap = (asymptote - young) * jnp.exp(-rate * (age - self.young_age)) * self._plus_group_gap(rate)
        newborn, is_young = jnp.maximum(self.edges[0], _LEAST_LENGTH), age < self.young_age
        line = newborn + (young - newborn) * age / jnp.where(is_young, self.young_age, 1.0)
        mean = jnp.where(is_young, line, asymptote - gap)

        old_age = jnp.minimum(self.old_age, self.ages[-1])
        if self.size.spread_by == "length":
            between = (mean - young) / (old - young)
        else:
            between = (age - self.young_age) / (old_age - self.young_age)
        between = jnp.where(is_young, 0.0, jnp.where(age >= old_age, 1.0, between))
        spread = get("young_spread") + between * (get("old_spread") - get("young_spread"))
        return mean, spread * mean if self.size.spread == "cv" else spread

    def _plus_group_gap(self, rate: Array) -> Array:
        """By [sex, age]: the older fish of the plus group leave this share of its gap to the asymptote."""
        if self.size.plus_group == "at_plus_age":
            return 1.0
        span = len(self.ages) - 1
        older = np.arange(1 + span * (2 if self.size.plus_group == "curve" else 1))
        left = jnp.exp(-rate * older) if self.size.plus_group == "curve" else 1 - older[None, :] / span
        abundance = np.exp(-self.size.plus_group_decay * older)
        return jnp.where(np.arange(span + 1) == span, (left @ abundance)[:, None] / abundance.sum(), 1.0)

    def _key(self, mean: Array, sd: Array) -> Array:
        """The share of each age in each bin, [sex, age, bin]. The end bins hold all lengths beyond them."""
        z = (self.edges - mean[..., None]) / sd[..., None]
        if self.size.key == "density":
            return jax.nn.softmax(-0.5 * z[..., :-1] ** 2, axis=-1)
        return normal_shares(z[..., 1:-1], self.cdf)


def size_parameters(spec: Spec) -> tuple[str, ...]:
    """The names of those of growth and of weight at length."""
    if not spec.settings.has_lengths:
        return ()
    paths = (name.split(".") for name in spec.parameters if name.startswith("biology."))
    return tuple(".".join(path) for path in paths if len(path) == 4 and path[2] in ("growth", "weight"))


def growth_varies(spec: Spec) -> bool:
    return any(varies(spec, name) for name in size_parameters(spec))
