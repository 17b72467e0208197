"""The part of the stock that a fleet selects in a projection: exploitable biomass, and future indices."""

from __future__ import annotations

from collections.abc import Iterator
from typing import cast

import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, Scalar, pytree, static
from scal.engine.assessment import Assessment, History
from scal.engine.later_gear import LaterGear, averaged
from scal.engine.projection import Survey
from scal.observation.groups import grouped_series
from scal.observation.indices import Indices, Response
from scal.population.biology import BiologyAtAge
from scal.population.gear import Curves
from scal.population.groups import Groups
from scal.population.sizes import AgeLengthFactor
from scal.population.variation import Varying, states
from scal.spec.dates import later_years
from scal.spec.model import Spec
from scal.spec.next_year import lead
from scal.spec.series import Series
from scal.values import Values


@pytree
class FleetView:
    areas: Array | None  # [area], 1 or 0
    fleet: int = static()
    partition: str = static()
    step: int = static()
    in_biomass: bool = static()
    by_length: bool = static()

    def per_fish(self, curves: Curves, curve: Array, weights: Array, biology: BiologyAtAge) -> Array:
        """By [year, cell, age], with the curves [year, fleet] under the `weights` of `averaged`."""
        sizes = biology.sizes[self.step]
        selected = (
            curves.sampled(self.partition) if self.by_length else AgeLengthFactor(age=curves.selectivity.age)
        )
        selected = averaged(selected, curve[:, self.fleet], weights)
        if self.in_biomass and biology.fleet_weight is not None:
            season = self.step // biology.groups.calendar.steps
            at_age = sizes.at_age(selected) * biology.fleet_weight[:, season, self.fleet]
        else:
            at_age = sizes.at_age(selected * sizes.weight if self.in_biomass else selected)
        return biology.groups.cells.in_areas(at_age, self.areas) * jnp.ones_like(biology.stock_weight)


@pytree
class LaterIndex:
    """An index that continues as in its last observation, unless the model dates a later catchability."""

    view: FleetView
    timing: Scalar  # within its season
    is_settled: Array | None  # [cell, age], where some fish settle within a season
    scale: Scalar
    """Of the fish that it sees."""
    catchability: Varying | None  # by later year
    season: int = static()
    group: int = static()
    row: int = static()
    """Its last in that group."""
    leads: bool = static()

    @classmethod
    def of(cls, spec: Spec, series: Series, group: int, row: int) -> LaterIndex:
        last = series.rows.iloc[-1]
        fleet = list(spec.settings.fleets).index(series.fleet)
        calendar = spec.settings.calendar
        season = int(last["season"]) - 1
        is_dated = not np.isnan(last["timing"])
        step = calendar.sampled_step(last["timing"], season)
        areas = 1.0 * (np.array(spec.settings.area_names) == last["area"]) if last["area"] else None
        is_total = not is_dated and spec.settings.seasons and spec.settings.seasons.samples == "total"
        view = FleetView(areas, fleet, last["partition"], step, series.options.measures == "biomass", True)
        name = f"fleets.{series.fleet}.index.catchability"
        years = later_years(spec)
        catchability = None
        if name in spec.parameters:
            yearly = states(spec, name, [spec.years[-1], *years], "continued")
            catchability = Varying.of(spec, name, years, "continued") if np.any(yearly != yearly[0]) else None
        groups = Groups.of(spec.settings)
        is_settled = None
        if groups.settles_within_season:
            is_settled = np.tile(
                1.0 * groups.is_present(calendar.step_times[step], len(spec.ages)), (groups.cells.area, 1)
            )
        return cls(
            view=view,
            timing=np.float64(calendar.gone(last["timing"]) if is_dated else np.nan),
            is_settled=is_settled,
            scale=np.float64(calendar.durations[season] if is_total else 1.0),
            catchability=catchability,
            season=season,
            group=group,
            row=row,
            leads=bool(lead(spec, series)),
        )

    def survey(
        self,
        model: Assessment,
        values: Values,
        history: History,
        gear: LaterGear,
        biology: BiologyAtAge,
        is_stochastic: Scalar,
    ) -> Survey:
        """`is_stochastic` multiplies its SD."""
        group = cast(Indices, model.groups[self.group])
        row = self.row
        comparison = group.compare(values, history.observed)
        catchability = comparison.expected[row] / group.available(values, history.observed)[row]
        curves = gear.curves(values, gear.sizes(history.stock.biology, biology))
        selected = self.scale * self.view.per_fish(curves, gear.curve, gear.weights, biology)
        yearly = catchability[None] if self.catchability is None else self.catchability.at(values)
        years = np.arange(max(len(yearly), len(selected)))
        selected = selected[np.minimum(years, len(selected) - 1)]
        yearly = yearly[np.minimum(years, len(yearly) - 1)]
        if self.is_settled is not None:
            selected = selected * self.is_settled
        response = group.response(values)
        series = np.searchsorted(np.cumsum(group.counts), row, side="right")
        return Survey(
            per_fish=selected if response else selected * yearly[:, None, None],
            response=(Response(response.offset[series], response.extra_power[series]), yearly)
            if response
            else None,
            timing=self.timing,
            catchability=catchability,
            sd=is_stochastic * comparison.sd[row],
            user_errors=group.later_errors(values, comparison, row),
            leads=self.leads,
            season=self.season,
        )


def exploiting_fleet(spec: Spec) -> str | None:
    """The one that defines exploitable biomass: unless it is given, the one with most catch in five years."""
    if given := spec.settings.reference_points.exploitable:
        return given.fleet
    catch = spec.tables["catch"].frame.query(f"year > {spec.years[-1] - 5}").groupby("fleet")["catch"].sum()
    fisheries = spec.settings.fisheries
    fixed = spec.settings.projection.fixed
    return max(
        fisheries,
        key=lambda name: (
            not fisheries[name].bycatch,
            name not in fixed,
            fisheries[name].catch_in == "biomass",
            catch[name],
        ),
    )


def exploitable_of(spec: Spec) -> FleetView | Array:
    settings = spec.settings
    given = settings.reference_points.exploitable
    if name := exploiting_fleet(spec):
        by_length = settings.fishing.by_length or name not in settings.fisheries
        step = settings.calendar.step_of(0.5)
        return FleetView(None, list(settings.fleets).index(name), "retained", step, True, by_length)
    assert given
    return np.array([given.at_age, given.male_at_age or given.at_age], float)[
        Groups.of(settings).cells.along("sex")
    ]


def index_rows(spec: Spec) -> Iterator[tuple[Series, int, int]]:
    """Each index of biomass or numbers, with its group and its last row there."""
    for number, group in enumerate(grouped_series(spec)):
        for series, end in zip(group, np.cumsum([len(series.rows) for series in group]), strict=True):
            if series.table == "indices" and series.options.samples_fish:
                yield series, number, int(end) - 1
