"""Growth that varies, as seasonal increments that are never negative (Methot and Wetzel 2013)."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, rows
from scal.population.groups import Groups
from scal.population.variation import states
from scal.population.yearly_parameters import YearlyParameters
from scal.spec.dates import biology_afterwards
from scal.spec.growth import GrowthBetweenAges, GrowthInputs, without_shrinking
from scal.spec.model import Spec
from scal.values import Values

COHORT_GROWTH = "size.cohort_growth"


def in_year(inputs: GrowthInputs, position: Array | int) -> GrowthInputs:
    """From inputs whose parameters are by [year, group, 1]."""
    parameters = {
        key: value[position] if value.ndim == 3 else value for key, value in inputs.parameters.items()
    }
    return dataclasses.replace(inputs, parameters=parameters)


def _grow_by_increments(form: type[GrowthBetweenAges], inputs: GrowthInputs) -> list[Array]:
    """By season: true for the fish that had passed the young age at the last step of an earlier one."""
    calendar = inputs.calendar
    last_steps = calendar.step_times[calendar.steps - 1 : -1 : calendar.steps]
    later = (inputs.age(time) > inputs.parameters["young_age"] for time in last_steps)
    return [form.grows_by_increments(inputs), *later]


@pytree
class Increments:
    """Until growth first changes, fish have the first year's sizes. Each age keeps that year's spread.

    Settlements then all have the spread of the last one.
    """

    has_changed: Array  # [year]
    is_guarded: Array  # [year], whether increments within the year are kept from being negative
    birth_year: Array  # [year, age], or 0 for the cohorts that were born before growth first changed
    has_factor: Array  # [year, age], whether the cohort has a `cohort_growth`
    spread_group: Array  # [group], whose first year's spread it takes once growth has changed
    middle_platoon: Array  # [group], the group whose numbers weight the plus group's length
    cohort_growth: YearlyParameters | None

    @classmethod
    def of(cls, spec: Spec, names: Sequence[str], years: range) -> Increments:
        from_year_before = range(years[0] - 1, years.stop)
        table = np.hstack([states(spec, name, from_year_before, biology_afterwards(spec)) for name in names])
        changes = np.any(table[1:] != table[:-1], axis=1)
        has_changed = np.logical_or.accumulate(np.append(False, changes[1:]))
        born = np.arange(len(years))[:, None] - np.arange(len(spec.ages))
        is_affected = has_changed[np.maximum(born, 0)]
        cells = dataclasses.replace(Groups.of(spec.settings).cells, area=1)
        return cls(
            spread_group=np.arange(cells.count) - cells.along("settlement") + cells.settlement - 1,
            middle_platoon=np.flatnonzero(cells.along("platoon") == cells.platoon // 2)[
                Groups.of(spec.settings).biology * cells.settlement + cells.along("settlement")
            ],
            has_changed=has_changed,
            is_guarded=has_changed | changes[0],
            birth_year=np.where(is_affected, born, 0).astype(np.int32),
            has_factor=is_affected | (born == 0),
            cohort_growth=YearlyParameters.of(spec, [COHORT_GROWTH], years)
            if COHORT_GROWTH in names
            else None,
        )

    def lengths(
        self, form: type[GrowthBetweenAges], inputs: GrowthInputs, values: Values, older_share: Array | None
    ) -> Callable[[float], tuple[Array, Array]]:
        """The mean and SD by [year, group, age], as a function of the time of year."""
        count = len(self.has_changed)
        first = in_year(inputs, 0)
        young_age = inputs.parameters["young_age"]
        young = jnp.moveaxis(rows(inputs.parameters["young_length"][..., 0], self.birth_year), 2, 1)
        factor: Array = jnp.ones((count, 1, len(inputs.ages)))
        if self.cohort_growth is not None:
            by_year = jnp.broadcast_to(self.cohort_growth.at(values)[..., 0], count)
            factor = jnp.where(self.has_factor, rows(by_year, self.birth_year), 1.0)[:, None]
        calendar = inputs.calendar
        is_older = _grow_by_increments(form, inputs)
        leaving = young if form.young_length_is_by_cohort else inputs.parameters["young_length"]

        def early(age: Array, multiplier: Array | float) -> Array:
            curve = form.from_young_age(jnp.maximum(age, young_age), leaving, inputs)
            curve = jnp.where(age == young_age, young, leaving + multiplier * (curve - leaving))
            return jnp.where(age < young_age, form.line(age, young, inputs), curve)

        ages_at_end = [*map(inputs.age, calendar.starts[1:]), jnp.roll(inputs.age(0), -1, axis=-1)]
        early_ends = [early(age, factor) for age in ages_at_end]
        starts = self._first_days(form, inputs, young, factor, early_ends, older_share)

        def lengths(time: float) -> tuple[Array, Array]:
            age = inputs.age(time)
            season = calendar.season_of(time)
            start = starts[season]
            increment = form.grown(start, time - calendar.starts[season], inputs) - start
            increment = jnp.where(
                self.is_guarded[:, None, None], without_shrinking(factor * increment), increment
            )
            mean = jnp.where(
                is_older[season],
                start + increment,
                early(age, factor if form.young_length_is_by_cohort else 1.0),
            )
            mean = jnp.where(self.has_changed[:, None, None], mean, mean[0])
            is_cv = inputs.size.spread == "cv"
            spread = form.length_sd(age, mean[0], first) / (mean[0] if is_cv else 1.0)
            spread = jnp.broadcast_to(spread, mean.shape[1:])
            spread = jnp.where(self.has_changed[:, None, None], rows(spread, self.spread_group), spread)
            return mean, spread * mean if is_cv else spread

        return lengths

    def _first_days(
        self,
        form: type[GrowthBetweenAges],
        inputs: GrowthInputs,
        young: Array,
        factor: Array,
        early_ends: list[Array],
        older_share: Array | None,
    ) -> list[Array]:
        """By season, the lengths at its start. They need only be right for ages that grow by increments.

        `early_ends` has those of the other ages at each season's end.
        """
        initial = form.mean_length(0.0, in_year(inputs, 0))
        is_older = _grow_by_increments(form, inputs)
        is_newborn = (inputs.ages == 0) | (inputs.age(0) <= 0)
        if older_share is None:
            older_share = jnp.full((1, 1), math.exp(-inputs.size.plus_group_decay))
        else:
            older_share = older_share[:, self.middle_platoon]

        def next_year(length: Array, year: Array) -> tuple[Array, list[Array]]:
            length = jnp.where(self.has_changed[year] & is_newborn, young[year], length)
            # A first increment that starts at settlement is added to the first year's young length.
            end: Array = jnp.where(is_newborn, initial, length)
            starts: list[Array] = []
            for season, share in enumerate(inputs.calendar.shares):
                length = end if season else length
                starts.append(length)
                end = form.after_increment(end, factor[year], share, in_year(inputs, year))
                end = jnp.where(is_older[season], end, early_ends[season][year])
            plus_group: Array = length[:, -1]
            if inputs.size.plus_group != "at_plus_age":
                entering = form.entering_plus_group(end[:, -2], plus_group, factor[year, :, -1])
                lead = end[:, -1] - length[:, -2]  # the plus group stays as it is if this is negative
                staying = plus_group + (end[:, -1] - plus_group) * jax.nn.sigmoid(
                    200 * lead / (1 + jnp.abs(lead))
                )
                plus_group = entering + older_share[jnp.minimum(year, len(older_share) - 1)] * (
                    staying - entering
                )
            aged = jnp.concatenate([starts[0][:, :1], end[:, :-2], plus_group[:, None]], axis=1)
            return jnp.where(self.has_changed[year], aged, initial), starts

        return jax.lax.scan(next_year, initial, jnp.arange(len(self.has_changed)))[1]
