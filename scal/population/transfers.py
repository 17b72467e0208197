"""Movement between areas, and sex change."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, static, sums
from scal.population.curves import normal_cdf
from scal.population.groups import Groups
from scal.population.year_steps import ChangeSex, Move, Transfer
from scal.population.yearly_parameters import YearlyParameters
from scal.spec.model import Spec
from scal.spec.movement_table import MOVEMENT, movement_shares
from scal.values import Values


def transfer_steps(spec: Spec) -> tuple[Transfer, ...]:
    """Within a season, fish change sex before they move."""
    settings = spec.settings
    seasons = range(1, settings.calendar.count + 1)
    steps: list[Transfer] = []
    if change := settings.sex_change:
        steps += [
            ChangeSex(season - 1, change.after_ageing) for season in sorted({*(change.seasons or seasons)})
        ]
    routes = (settings.movement and settings.movement.routes) or {}
    moving = {season for route in routes.values() for season in route.seasons or seasons}
    if MOVEMENT in spec.tables:
        moving = set(spec.tables[MOVEMENT].frame.reindex(columns=["season"])["season"].fillna(seasons[-1]))
    after_ageing = bool(settings.movement and settings.movement.after_ageing)
    return (*steps, *(Move(int(season) - 1, after_ageing) for season in sorted(moving)))


@pytree
class Routes:
    """Movement from its log odds. A leg is one route in one season."""

    young: YearlyParameters  # by route
    old: YearlyParameters
    position: Array  # [route, age], from 0 at the young log odds to 1 at the old
    route: Array  # [leg]
    scale: Array  # [leg, group, age]: the season's share of the year, or 0 for fish that do not take it
    place: Array  # [leg], into [season * origin * destination]
    staying: Array  # [season, origin, destination, group, age], 1 where no route sets the odds of staying

    @classmethod
    def of(cls, spec: Spec, years: range) -> Routes:
        settings = spec.settings
        assert settings.movement and settings.movement.routes
        routes = settings.movement.routes
        areas = settings.area_names
        groups = Groups.of(settings)
        shares = settings.calendar.shares
        ages = np.array(spec.ages)
        shape = (len(shares), len(areas), len(areas))
        staying = np.broadcast_to(
            np.eye(len(areas))[..., None, None], (*shape, groups.count, len(ages))
        ).copy()
        legs = []
        for number, route in enumerate(routes.values()):
            takes = np.isin(np.array(settings.sexes)[groups.sex], route.sex or settings.sexes)
            patterns = np.array(list(settings.patterns))
            takes &= np.isin(patterns[groups.along("growth_pattern")], route.growth_pattern or patterns)
            fish = takes[:, None] & (ages >= route.first_age)
            for season in sorted({*(route.seasons or range(1, len(shares) + 1))}):
                place = (season - 1, areas.index(route.from_area), areas.index(route.to_area))
                staying[place] *= ~fish
                scale = fish * (1.0 if route.from_area == route.to_area else shares[season - 1])
                legs.append((number, scale, np.ravel_multi_index(place, shape)))
        route_of_leg, scales, places = map(np.array, zip(*legs, strict=True))

        def position(young: float, old: float) -> np.ndarray:
            return np.clip((ages - young) / (old - young), 0, 1) if old > young else 1.0 * (ages > young)

        young = [f"movement.routes.{name}.log_odds" for name in routes]
        old = [
            f"movement.routes.{name}.{'old_' * bool(route.ages)}log_odds" for name, route in routes.items()
        ]
        return cls(
            young=YearlyParameters.of(spec, young, years),
            old=YearlyParameters.of(spec, old, years),
            position=np.array([position(*(route.ages or (0, 0))) for route in routes.values()]),
            route=route_of_leg,
            scale=scales,
            place=places,
            staying=staying,
        )

    def at(self, values: Values) -> Array:
        young, old = (jnp.atleast_2d(part.at(values)).T[..., None] for part in (self.young, self.old))
        odds = jnp.exp(young + (old - young) * self.position[:, None])  # [route, year or 1, age]
        by_leg = odds[self.route][:, :, None] * self.scale[:, None]
        by_place = sums(by_leg, self.place, int(np.prod(self.staying.shape[:3])))
        weights = self.staying + jnp.moveaxis(by_place, 1, 0).reshape(-1, *self.staying.shape)
        return weights / weights.sum(axis=3, keepdims=True)


@pytree
class Transfers:
    movement: Routes | Array | None
    changes: Array | None  # [sex, age], 1 for the fish that may change sex
    ages: Array
    cdf: str = static()

    @classmethod
    def of(cls, spec: Spec, years: range) -> Transfers:
        settings = spec.settings
        movement: Routes | Array | None = None
        if MOVEMENT in spec.tables:
            movement = Groups.of(settings).from_sexes(movement_shares(settings, spec.tables[MOVEMENT]))[None]
        elif settings.movement:
            movement = Routes.of(spec, years)
        ages = np.array(spec.ages, float)
        changes = None
        if change := settings.sex_change:
            changes = 1.0 * np.outer(np.array(settings.sexes) == change.from_sex, ages >= change.first_age)
        return cls(movement, changes, ages, settings.objective.normal_cdf)

    def moving(self, values: Values) -> Array | None:
        """`NaturalRates.movement`, by [year or 1, ...]."""
        return self.movement.at(values) if isinstance(self.movement, Routes) else self.movement

    def changing(self, values: Values) -> Array | None:
        """`NaturalRates.sex_change`, by [1, ...]."""
        if self.changes is None:
            return None
        standardised = (jnp.append(0.0, self.ages) - values["sex_change.midpoint"]) / values["sex_change.sd"]
        share = normal_cdf(standardised, self.cdf)
        return (
            self.changes * values["sex_change.maximum"] * (share[1:] - share[0]) / (share[-1] - share[0])
        )[None]
