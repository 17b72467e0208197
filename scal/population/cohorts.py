"""Cohort analysis: numbers and F at age from the catch at age, worked back from each cohort's last year.

Gulland (1965) solves the catch equation for each F. Pope (1972) takes the catch at mid-year instead.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, Scalar, pytree, rows, static
from scal.population.step import aged
from scal.spec.model import Spec
from scal.spec.vpa import FRule
from scal.spec.vpa_tables import catch_at_age
from scal.values import Values

_BACKWARD_STEPS = 10  # from Pope's F, which is within about M / 2
_FORWARD_STEPS = 30  # from 0


def caught_share(f: Array, m: Array, is_pope: Array) -> Array:
    """The catch over the numbers at the start of the year."""
    return jnp.where(is_pope, -jnp.expm1(-f) * jnp.exp(-m / 2), -jnp.expm1(-f - m) * f / (f + m))


def _root(function: Callable[[Array], Array], start: Array, steps: int) -> Array:
    """By Newton's method, element by element. Only the last step is differentiated, which is exact."""

    def step(x: Array) -> Array:
        value, slope = jax.jvp(function, (x,), (jnp.ones_like(x),))
        return x - value / slope

    constant = jax.lax.stop_gradient
    return step(jax.lax.fori_loop(0, steps, lambda _, x: constant(step(x)), constant(start)))


def f_from_survivors(survivors: Array, catch: Array, m: Array, is_pope: Array) -> Array:
    ratio = catch / survivors
    by_pope = jnp.log1p(ratio * jnp.exp(-m / 2))
    return _root(lambda f: caught_share(f, m, is_pope) * jnp.exp(f + m) - ratio, by_pope, _BACKWARD_STEPS)


def f_from_numbers(numbers: Array, catch: Array, m: Array, is_pope: Array, max_f: Scalar) -> Array:
    """`max_f` where there are too few fish for the catch."""
    share = jnp.minimum(catch / numbers, caught_share(max_f * jnp.ones_like(m), m, is_pope))
    return _root(lambda f: caught_share(f, m, is_pope) - share, jnp.zeros_like(m), _FORWARD_STEPS)


@pytree
class _FRules:
    """Each is a given F, or a multiple of a mean over the ages below the plus group."""

    given: Array  # [rule], 0 for a mean
    multiplier: Array  # [rule], 0 for a given F
    weights: Array  # [rule, age]
    is_heinke: Array  # [rule]

    @classmethod
    def of(cls, rules: Sequence[float | FRule], ages: range) -> _FRules:
        means = [rule if isinstance(rule, FRule) else None for rule in rules]
        is_source = np.array([np.isin(ages, mean.source_ages if mean else ages) for mean in means])
        return cls(
            np.array([0.0 if isinstance(rule, FRule) else rule for rule in rules]),
            np.array([mean.multiplier if mean else 0.0 for mean in means]),
            is_source / is_source.sum(axis=1, keepdims=True),
            np.array([bool(mean and mean.mean == "heinke") for mean in means]),
        )

    def f(self, numbers: Array, f: Array) -> Array:
        """Heinke's mean is the F under which the same share of all those fish would escape."""
        heinke = jnp.log((self.weights @ numbers) / (self.weights @ (numbers * jnp.exp(-f))))
        return self.given + self.multiplier * jnp.where(self.is_heinke, heinke, self.weights @ f)


class AtAge(NamedTuple):
    """Each by [year, age]."""

    numbers: Array
    f: Array
    catch: Array
    """It is less than the table's only where fish that are carried forward are too few."""


@pytree
class Cohorts:
    catch: Array  # [year, age]
    is_pope: Array  # [age]
    last: Array
    """The position of the last year. In a peel, the cohorts are carried forward from there."""
    survivor: Array  # [age below the plus group], into `names`, or one past them where a rule sets the last F
    last_f: _FRules  # by age below the plus group
    has_last_oldest_f: Array
    oldest_f: _FRules  # by year
    plus_f_ratio: Scalar
    is_forward: Array  # [year, age]
    in_mean: Array  # [year], the weights of the mean recruits
    max_f: Scalar
    names: tuple[str, ...] = static()

    @classmethod
    def of(cls, spec: Spec) -> Cohorts:
        settings = spec.settings
        section = settings.vpa
        assert section is not None
        ages = spec.ages[:-1]
        years = np.array(spec.years)
        is_later = years > spec.peeled_after
        is_plus = np.array(spec.ages) == spec.ages[-1]
        carries_plus = section.plus_group == "forward"
        tuned = section.tuned_ages
        last_f = section.last_f_by_age
        oldest = section.oldest_f
        period = settings.projection.recruitment_years
        in_mean = ~is_later & np.isin(years, period.years(years[0], years[-1]) if period else years)
        in_mean = in_mean if in_mean.any() else ~is_later
        # An F of 1 stands where another key sets it.
        return cls(
            catch=catch_at_age(settings, spec.tables, spec.years).sum(axis=1),
            # As in the Lowestoft programs, a plus group that is worked backward has the exact equation.
            is_pope=(section.method == "pope") & (~is_plus | carries_plus),
            last=np.array(np.sum(~is_later) - 1, np.int32),
            survivor=np.array([tuned.index(age) if age in tuned else len(tuned) for age in ages], np.int32),
            last_f=_FRules.of([last_f.get(age, 1.0) for age in ages], ages),
            has_last_oldest_f=np.array(ages[-1] in last_f),
            oldest_f=_FRules.of(
                [oldest.get(str(year), 1.0) if isinstance(oldest, dict) else oldest for year in years], ages
            ),
            plus_f_ratio=np.float64(section.plus_f_ratio),
            is_forward=is_later[:, None] | (carries_plus & is_plus & (years > years[0])[:, None]),
            in_mean=in_mean / in_mean.sum(),
            max_f=np.float64(settings.fishing.limit),
            names=tuple(f"vpa.survivors.{age}" for age in section.survivors),
        )

    def solve(self, values: Values, m: Array) -> AtAge:
        """From M by [year, age]."""
        numbers, f = self._backward(values, m)
        plus_f = self.plus_f_ratio * f[:, -1]
        plus_share = caught_share(plus_f, m[:, -1], self.is_pope[-1])
        numbers = jnp.column_stack([numbers, self.catch[:, -1] / plus_share])
        return self._forward(numbers, jnp.column_stack([f, plus_f]), m)

    def _backward(self, values: Values, m: Array) -> tuple[Array, Array]:
        """Numbers and F by [year, age below the plus group]. Years after a peel's last repeat that one's."""
        position = jnp.arange(len(self.catch))
        earlier = jnp.maximum(self.last - position[1:], 0)  # a peel goes through its first year several times
        by_year = (self.catch[:, :-1], m[:, :-1], self.oldest_f)
        last_year = self._last_year(values, *jax.tree.map(lambda part: part[self.last], by_year))

        def year_before(
            later: Array, inputs: tuple[Array, Array, _FRules]
        ) -> tuple[Array, tuple[Array, Array]]:
            catch, m, oldest_f = inputs
            survivors = jnp.append(later[1:], 1.0)
            f = f_from_survivors(survivors, catch, m, self.is_pope[:-1])
            numbers: Array = survivors * jnp.exp(f + m)
            numbers, f = self._with_oldest(numbers, f, oldest_f.f(numbers, f), catch, m)
            return numbers, (numbers, f)

        _, before = jax.lax.scan(year_before, last_year[0], jax.tree.map(lambda part: part[earlier], by_year))
        years_back = jnp.maximum(self.last - position, 0)
        numbers, f = (
            rows(jnp.concatenate([last[None], rest]), years_back)
            for last, rest in zip(last_year, before, strict=True)
        )
        return numbers, f

    def _last_year(self, values: Values, catch: Array, m: Array, oldest_f: _FRules) -> tuple[Array, Array]:
        """The ages with survivors or a given F come first, then those with a rule, and then the oldest."""
        is_pope = self.is_pope[:-1]
        is_tuned = self.survivor < len(self.names)
        survivors = jnp.append(values.stack(self.names) if self.names else jnp.zeros(0), 1.0)[self.survivor]
        tuned_f = f_from_survivors(survivors, catch, m, is_pope)

        def with_other_f(f: Array) -> tuple[Array, Array]:
            numbers = catch / caught_share(f, m, is_pope)
            return jnp.where(is_tuned, survivors * jnp.exp(tuned_f + m), numbers), jnp.where(
                is_tuned, tuned_f, f
            )

        given = jnp.where(self.last_f.given > 0, self.last_f.given, 1.0)
        numbers, f = with_other_f(self.last_f.f(*with_other_f(given)))
        oldest = jnp.where(self.has_last_oldest_f, f[-1], oldest_f.f(numbers, f))
        return self._with_oldest(numbers, f, oldest, catch, m)

    def _with_oldest(
        self, numbers: Array, f: Array, oldest_f: Array, catch: Array, m: Array
    ) -> tuple[Array, Array]:
        oldest = catch[-1] / caught_share(oldest_f, m[-1], self.is_pope[-2])
        return jnp.append(numbers[:-1], oldest), jnp.append(f[:-1], oldest_f)

    def _forward(self, numbers: Array, f: Array, m: Array) -> AtAge:
        """With the cells of `is_forward` filled by the survivors of the year before, and by mean recruits."""
        mean_recruits = self.in_mean @ numbers[:, 0]

        def year_after(survivors: Array, inputs: tuple[Array, ...]) -> tuple[Array, AtAge]:
            numbers, f, catch, m, is_forward = inputs
            numbers = jnp.where(is_forward, survivors, numbers)
            f = jnp.where(is_forward, f_from_numbers(numbers, catch, m, self.is_pope, self.max_f), f)
            survivors = jnp.asarray(aged(numbers * jnp.exp(-f - m))).at[0].set(mean_recruits)
            return survivors, AtAge(numbers, f, numbers * caught_share(f, m, self.is_pope))

        return jax.lax.scan(year_after, numbers[0], (numbers, f, self.catch, m, self.is_forward))[1]
