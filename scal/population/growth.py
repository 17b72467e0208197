"""Length and weight at age, at each step of the year."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, Scalar, pytree, static
from scal.population.curves import normal_shares
from scal.population.groups import Groups
from scal.population.increments import COHORT_GROWTH, Increments, in_year
from scal.population.sizes import Sizes
from scal.population.variation import varies
from scal.population.yearly_parameters import YearlyParameters
from scal.spec.bins import bin_edges
from scal.spec.biology import Size, Weight
from scal.spec.entries import parameter_keys
from scal.spec.growth import GrowthBetweenAges, GrowthForm, GrowthInputs
from scal.spec.model import Spec
from scal.spec.mortality import GrowthForMortality
from scal.values import Values

_SD_RATIO = "size.platoons.sd_ratio"


def size_parameters(spec: Spec) -> list[str]:
    """The names of those of growth and of weight at length."""
    if not spec.settings.has_lengths:
        return []
    names = [
        f"{prefix}.{section}.{key}"
        for prefix, biology in spec.settings.biologies
        for section in ("growth", "weight")
        for key in parameter_keys(getattr(biology, section))
    ]
    return [*names, COHORT_GROWTH] if COHORT_GROWTH in spec.parameters else names


def growth_varies(spec: Spec) -> bool:
    return any(varies(spec, name) for name in size_parameters(spec))


@pytree
class Growth:
    ages: Array  # [age]
    edges: Array  # [bin + 1]
    to_biomass: Scalar
    curve: dict[str, YearlyParameters]  # by key, and each by `Settings.biologies`
    constants: dict[str, Array]  # each [group, 1 or age]
    weight: dict[str, YearlyParameters]
    increments: Increments | None
    form: type[GrowthForm] | None = static()
    """None in a model without lengths."""
    size: Size = static()
    """Without its parameters."""
    seasonal_weight: tuple[tuple[str, int, int, str], ...] = static()
    """Each log multiplier's key, season, position in `Settings.biologies`, and name."""
    cdf: str = static()
    groups: Groups = static()
    years: range | None = static()
    """Where growth varies: the years to give sizes for, counted from the model's first."""

    @classmethod
    def of(cls, spec: Spec, years: range) -> Growth:
        settings = spec.settings
        first_year = spec.years[0]
        every_year = range(first_year, years.stop)  # every cohort's past counts
        groups = Groups.of(settings)

        def by_key(section: str) -> dict[str, YearlyParameters]:
            first = getattr(settings.biology[settings.sexes[0]], section) if settings.has_lengths else None
            return {
                key: YearlyParameters.of(
                    spec, (f"{prefix}.{section}.{key}" for prefix, _ in settings.biologies), every_year
                )
                for key in parameter_keys(first)
                if "_by_season" not in key
            }

        forms = [biology.growth for _, biology in settings.biologies] if settings.has_lengths else []
        constants = [form.constants(spec.ages) for form in forms if form]
        names = [name for name in size_parameters(spec) if ".weight." not in name]
        by_increments = settings.size.varying_growth == "increments" and any(
            varies(spec, name) for name in names
        )
        return cls(
            ages=np.array(spec.ages, dtype=float),
            edges=bin_edges(settings.stock.length_bins if settings.has_lengths else None),
            to_biomass=np.float64(settings.units.to_biomass),
            curve=by_key("growth"),
            constants={
                key: groups.from_sexes(np.array([np.atleast_1d(own[key]) for own in constants], float))
                for key in (constants[0] if constants else ())
            },
            weight=by_key("weight"),
            seasonal_weight=tuple(
                (key, season, number, name)
                for key in ("coefficient", "exponent")
                for season in range(groups.calendar.count)
                for number, (prefix, _) in enumerate(settings.biologies)
                if (name := f"{prefix}.weight.{key}_by_season.{season + 1}") in spec.parameters
            ),
            increments=Increments.of(spec, names, every_year) if by_increments else None,
            form=type(forms[0]) if forms and forms[0] else None,
            size=settings.size.model_copy(update={"platoons": None, "cohort_growth": None}),
            cdf=settings.objective.normal_cdf,
            groups=groups,
            years=range(years.start - first_year, years.stop - first_year) if growth_varies(spec) else None,
        )

    @property
    def parameter_names(self) -> set[str]:
        tables = (self.curve, self.weight)
        names = {name for table in tables for by_sex in table.values() for name in by_sex.parameter_names}
        names |= {name for *_, name in self.seasonal_weight}
        return names | {_SD_RATIO} if self.groups.cells.platoon > 1 else names

    @property
    def follows_numbers(self) -> bool:
        """Whether the plus group's length depends on the numbers of fish that join it."""
        return self.increments is not None and self.size.plus_group != "at_plus_age"

    def sizes(self, values: Values, older_share: Array | None = None) -> tuple[Sizes, ...]:
        """By step of the year. Compiling drops the steps that nothing uses.

        `older_share` is by [year, group]: the plus group's share of the two oldest ages.
        """
        midpoints = (self.edges[1:] + self.edges[:-1]) / 2
        calendar = self.groups.calendar
        if self.form is None:
            unknown = jnp.full((self.groups.count, len(self.ages)), jnp.nan)
            return (Sizes(self.ages, midpoints, unknown, jnp.zeros((*unknown.shape, 0))),) * len(
                calendar.step_times
            )
        form = self.form
        inputs = self._inputs(values)
        weight = self._by_group(self.weight, values)
        lengths = self._lengths(form, inputs, values, older_share)

        def at(time: float) -> Sizes:
            mean, sd = lengths(time)
            sd += self.size.added_sd
            if self.groups.cells.platoon > 1:
                between = sd / jnp.sqrt(1 + values[_SD_RATIO] ** 2)
                mean += self.groups.platoon[:, None] * between
                sd = values[_SD_RATIO] * between
            sizes = Sizes(self.ages, midpoints, mean, self._key(mean, sd))
            if weight:
                own = dict(weight)
                for key, season, number, name in self.seasonal_weight:
                    if season == calendar.season_of(time):
                        own[key] = own[key] * jnp.exp((self.groups.biology == number)[:, None] * values[name])
                coefficient = self.to_biomass * own["coefficient"]
                biomass = sizes.schedule(
                    self.size.weight_by,
                    lambda length: Weight.at_length(length, coefficient, own["exponent"]),
                )
                sizes = dataclasses.replace(sizes, weight=biomass)
            return sizes.map_years(lambda by_year: by_year[self.years.start if self.years else 0 :])

        return tuple(map(at, calendar.step_times))

    def for_mortality(self, values: Values) -> list[GrowthForMortality]:
        """By season, under the first year's growth, and for the middle platoon."""
        assert self.form is not None
        inputs = self._inputs(values)
        inputs = inputs if self.years is None else in_year(inputs, 0)
        calendar = self.groups.calendar
        times = calendar.step_times[calendar.steps // 2 :: calendar.steps]
        lengths = [self.form.mean_length(time, inputs) for time in times]
        limits = self.form.asymptote(inputs), self.form.rate_at_age(inputs)[..., -1:]
        return [GrowthForMortality(length, lengths[0], *limits) for length in lengths]

    def _inputs(self, values: Values) -> GrowthInputs:
        groups = self.groups
        parameters = self._by_group(self.curve, values) | self.constants
        if groups.calendar.year_length != 1:
            parameters["rate"] = parameters["rate"] * groups.calendar.year_length
        settled_at = (groups.delay + groups.timing)[:, None]
        return GrowthInputs(
            parameters,
            self.ages,
            self.edges[0],
            self.size,
            groups.calendar,
            settled_at if groups.settles_late else None,
        )

    def _by_group(self, parameters: dict[str, YearlyParameters], values: Values) -> dict[str, Array]:
        """Each by [group, 1], or where growth varies by [year, group, 1]."""
        count = self.groups.cells.sex * self.groups.cells.growth_pattern
        shape = (count,) if self.years is None else (self.years.stop, count)
        return {
            key: jnp.broadcast_to(yearly.at(values), shape).repeat(self.groups.count // count, axis=-1)[
                ..., None
            ]
            for key, yearly in parameters.items()
        }

    def _lengths(
        self, form: type[GrowthForm], inputs: GrowthInputs, values: Values, older_share: Array | None
    ) -> Callable[[float], tuple[Array, Array]]:
        """The mean and SD of length, as a function of the time of year."""
        if self.increments is not None:
            assert issubclass(form, GrowthBetweenAges)
            return self.increments.lengths(form, inputs, values, older_share)
        curve_varies = any(parameter.varying for parameter in self.curve.values())
        departure = self._departure(form, inputs) if curve_varies else None

        def lengths(time: float) -> tuple[Array, Array]:
            mean = form.mean_length(time, inputs)
            if departure is not None:
                mean += _departure_after(form, departure, time, inputs)
            return mean, form.length_sd(inputs.age(time), mean, inputs)

        return lengths

    def _departure(self, form: type[GrowthForm], inputs: GrowthInputs) -> Array:
        """By [year, group, age]: a cohort's length on the first day, less that of the year's own curve.

        A cohort starts each year at the length that it has reached, and grows under that year's parameters.
        Those of the first year have always grown under its parameters.
        """
        curve = form.mean_length(0.0, inputs)
        decay = math.inf if self.size.plus_group == "at_plus_age" else self.size.plus_group_decay
        older_share = math.exp(-decay)  # of the plus group: those that were in it the year before

        def next_year(departure: Array, year: tuple[Array, Array]) -> tuple[Array, Array]:
            position, change_of_curve = year
            at_end = _departure_after(form, departure, 1.0, in_year(inputs, position))
            plus_group = (1 - older_share) * at_end[:, -2:-1] + older_share * at_end[:, -1:]
            older = jnp.concatenate([at_end[:, :-2], plus_group], axis=1) - change_of_curve[:, 1:]
            return jnp.pad(older, ((0, 0), (1, 0))), departure

        change = jnp.diff(curve, axis=0, append=curve[-1:])
        start: Array = jnp.zeros(curve.shape[1:])
        years: tuple[Array, Array] = (jnp.arange(len(curve)), change)
        return jax.lax.scan(next_year, start, years)[1]

    def _key(self, mean: Array, sd: Array) -> Array:
        """The share of each age in each bin, [..., group, age, bin]. The end bins are open."""
        if self.size.key == "lognormal":
            z = (jnp.log(self.edges[1:-1] / mean[..., None]) + sd[..., None] ** 2 / 2) / sd[..., None]
            return normal_shares(z, self.cdf)
        z = (self.edges - mean[..., None]) / sd[..., None]
        if self.size.key == "density":
            return jax.nn.softmax(-0.5 * z[..., :-1] ** 2, axis=-1)
        return normal_shares(z[..., 1:-1], self.cdf)


def _departure_after(form: type[GrowthForm], departure: Array, time: float, inputs: GrowthInputs) -> Array:
    """What is left at `time` of a departure from the curve on the first day."""
    curve = form.mean_length(0.0, inputs)
    departure = form.has_history(inputs) * departure
    return form.grown(curve + departure, time, inputs) - form.grown(curve, time, inputs)
