"""How recruits are shared among areas, sexes, growth patterns, platoons and settlements."""

from __future__ import annotations

import itertools

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, static
from scal.population.groups import Groups
from scal.population.yearly_parameters import YearlyParameters
from scal.spec.model import Spec
from scal.spec.parameter import Parameter
from scal.spec.recruitment import Settlement
from scal.values import Values


@pytree
class RecruitShares:
    """A destination is one settlement's fish of one area and growth pattern."""

    female_fractions: tuple[YearlyParameters | Array, ...]  # by growth pattern
    by_platoon: Array  # [cell]
    log_shares: YearlyParameters | None
    applies: Array  # [log share, destination], 1 where it adds to that destination's
    fills: Array  # [destination, cell], 1 for its cells
    groups: Groups = static()

    @classmethod
    def of(cls, spec: Spec, years: range) -> RecruitShares:
        settings = spec.settings
        groups = Groups.of(settings)
        platoons = np.array(settings.size.platoons.shares if settings.size.platoons else [1.0])
        settlements = settings.recruitment.settlements or {"": Settlement()}
        keys = []
        fills = []
        for (name, settlement), area, pattern in itertools.product(
            settlements.items(), settings.area_names, settings.patterns
        ):
            if settlement.area in (None, area) and settlement.growth_pattern in (None, pattern):
                time = settings.settlement_times.index(settlement.time(spec.ages[0]))
                owners = (f"recruitment.settlements.{name}", f"areas.{area}", f"growth_patterns.{pattern}")
                keys.append([f"{owner}.log_share" for owner in owners])
                fills.append(
                    (groups.cells.along("settlement") == time)
                    & (groups.cells.along("area") == settings.area_names.index(area))
                    & (groups.cells.along("growth_pattern") == list(settings.patterns).index(pattern))
                )
        given = [key for key in dict.fromkeys(itertools.chain(*keys)) if key in spec.parameters]

        def female_fraction(pattern: str) -> YearlyParameters | Array:
            own = settings.patterns[pattern].female_fraction
            fraction = settings.stock.female_fraction if own is None else own
            owner = "stock" if own is None else f"growth_patterns.{pattern}"
            if isinstance(fraction, Parameter):
                return YearlyParameters.of(spec, [f"{owner}.female_fraction"], years)
            return np.array([fraction])

        return cls(
            female_fractions=tuple(map(female_fraction, settings.patterns)),
            by_platoon=(platoons / platoons.sum())[groups.cells.along("platoon")],
            log_shares=YearlyParameters.of(spec, given, years) if given else None,
            applies=np.array([[key in own for own in keys] for key in given], float),
            fills=np.array(fills, float),
            groups=groups,
        )

    def _females(self, values: Values) -> Array:
        """By [year or 1, growth pattern]."""
        fractions = (
            jnp.atleast_2d(fraction.at(values) if isinstance(fraction, YearlyParameters) else fraction)
            for fraction in self.female_fractions
        )
        return jnp.concatenate(jnp.broadcast_arrays(*fractions), axis=1)

    def spawning_share(self, values: Values) -> Array:
        """By [year or 1, group or 1, 1]: the share of the fish that are female."""
        if self.groups.cells.sex == 2:
            return 1.0 * (self.groups.sex == 0)[None, :, None]
        return self._females(values)[:, :1, None]

    def by_destination(self, values: Values) -> Array:
        """By [year or 1, cell]: the share of its area, growth pattern and settlement."""
        logs: Array = jnp.zeros((1, len(self.fills)))
        if self.log_shares is not None:
            logs = jnp.atleast_2d(self.log_shares.at(values)) @ self.applies
        return jax.nn.softmax(logs, axis=-1) @ self.fills

    def by_area(self, values: Values) -> Array:
        """By [year or 1, area]."""
        cells = self.groups.cells
        return cells.by_area(self.by_destination(values)[..., None]).sum(axis=(2, 3)) / (
            cells.sex * cells.platoon
        )

    def at(self, values: Values, mortality: Array) -> Array:
        """By [year or 1, cell]: `Dynamics.recruit_share`, given `NaturalRates.mortality`.

        Fish that settle within a season are counted back to its start under M, as if they had been there.
        """
        groups = self.groups
        cells = groups.cells
        share = self.by_platoon[None]
        if cells.sex == 2:
            females = self._females(values)
            females = females if cells.growth_pattern == 1 else females[:, cells.along("growth_pattern")]
            share = share * jnp.where(cells.along("sex") == 0, females, 1 - females)
        if cells.area * cells.growth_pattern * cells.settlement > 1:
            share = share * self.by_destination(values)
        if groups.settles_within_season:
            gone, season, delay = (
                np.tile(by_group, cells.area)
                for by_group in (list(map(groups.calendar.gone, groups.timing)), groups.season, groups.delay)
            )
            share = share * jnp.exp(gone * mortality[:, season, np.arange(cells.count), delay])
        return share
