"""The biological groups (each sex, platoon and settlement), and how recruits are shared among them."""

from __future__ import annotations

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, static
from scal.population.cells import Cells
from scal.population.yearly_parameters import YearlyParameters
from scal.spec.model import Spec
from scal.spec.parameter import Parameter
from scal.spec.recruitment import Settlement
from scal.spec.settings import Settings
from scal.values import Values


@dataclasses.dataclass(frozen=True)
class Groups:
    """Its arrays are by group. Without platoons or several settlements, the groups are the sexes."""

    cells: Cells
    timings: tuple[float, ...]  # by settlement, fractions of the year
    delays: tuple[int, ...]  # by settlement, its age less the model's first age

    @classmethod
    def of(cls, settings: Settings) -> Groups:
        settlements = list((settings.recruitment.settlements or {"": Settlement()}).values())
        platoons = settings.size.platoons
        first_age = settings.stock.first_age
        return cls(
            Cells(
                sex=len(settings.sexes),
                platoon=len(platoons.shares) if platoons else 1,
                settlement=len(settlements),
            ),
            tuple(settlement.timing for settlement in settlements),
            tuple((settlement.age or first_age) - first_age for settlement in settlements),
        )

    @property
    def count(self) -> int:
        return self.cells.count

    @property
    def sex(self) -> np.ndarray:
        return self.cells.along("sex")

    @property
    def platoon(self) -> np.ndarray:
        """0 for the middle one, and negative for the smaller fish."""
        return self.cells.along("platoon") - self.cells.platoon // 2

    @property
    def timing(self) -> np.ndarray:
        return np.array(self.timings)[self.cells.along("settlement")]

    @property
    def delay(self) -> np.ndarray:
        return np.array(self.delays)[self.cells.along("settlement")]

    @property
    def settles_late(self) -> bool:
        return any(self.timings) or any(self.delays)

    def from_sexes(self, by_sex: Array, axis: int = -2) -> Array:
        """With the axis of the sexes repeated for their groups."""
        if self.count == self.cells.sex or by_sex.shape[axis] == 1:
            return by_sex
        return by_sex.repeat(self.count // self.cells.sex, axis=axis)

    def is_present(self, time: float, age_count: int) -> np.ndarray:
        """By [group, age]: whether the fish have settled at this fraction of the year."""
        return np.arange(age_count) + time >= (self.delay + self.timing)[:, None]


@pytree
class RecruitShares:
    female_fraction: YearlyParameters | Array
    by_platoon: Array  # [group]
    log_shares: YearlyParameters | None  # of the settlements that have one
    has_log_share: tuple[bool, ...] = static()  # by settlement
    groups: Groups = static()

    @classmethod
    def of(cls, spec: Spec, years: range) -> RecruitShares:
        settings = spec.settings
        groups = Groups.of(settings)
        fraction = settings.stock.female_fraction
        platoons = np.array(settings.size.platoons.shares if settings.size.platoons else [1.0])
        settlements = settings.recruitment.settlements or {"": Settlement()}
        names = [f"recruitment.settlements.{name}.log_share" for name in settlements]
        given = [name for name in names if name in spec.parameters]
        return cls(
            female_fraction=YearlyParameters.of(spec, ["stock.female_fraction"], years)
            if isinstance(fraction, Parameter)
            else np.array([fraction]),
            by_platoon=(platoons / platoons.sum())[groups.cells.along("platoon")],
            log_shares=YearlyParameters.of(spec, given, years) if given else None,
            has_log_share=tuple(name in given for name in names),
            groups=groups,
        )

    def _females(self, values: Values) -> Array:
        """By [year or 1, 1]."""
        fraction = self.female_fraction
        return jnp.atleast_2d(fraction.at(values) if isinstance(fraction, YearlyParameters) else fraction)

    def spawning_share(self, values: Values) -> Array:
        """By [year or 1, group, 1]: the share of the fish that are female."""
        if self.groups.cells.sex == 2:
            return 1.0 * (self.groups.sex == 0)[None, :, None]
        return self._females(values)[..., None]

    def at(self, values: Values, natural_mortality: Array) -> Array:
        """By [year or 1, group]: `Dynamics.recruit_share`.

        Fish that settle after the first day are counted back to it under M, as if they had been there.
        """
        groups = self.groups
        share = self.by_platoon[None]
        if groups.cells.sex == 2:
            females = self._females(values)
            share = share * jnp.where(groups.sex == 0, females, 1 - females)
        if groups.cells.settlement > 1:
            logs: Array = jnp.zeros((1, groups.cells.settlement))
            if self.log_shares is not None:
                logs = (
                    jnp.atleast_2d(self.log_shares.at(values))
                    @ np.eye(logs.shape[1])[list(self.has_log_share)]
                )
            share = share * jax.nn.softmax(logs, axis=-1)[:, groups.cells.along("settlement")]
        if any(groups.timings):
            share = share * jnp.exp(
                groups.timing * natural_mortality[:, np.arange(groups.count), groups.delay]
            )
        return share
