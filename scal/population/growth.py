"""Length and weight at age, at each step of the year."""

from __future__ import annotations

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, Scalar, pytree, static
from scal.population.curves import normal_shares
from scal.population.sizes import Sizes
from scal.population.variation import varies
from scal.population.yearly_parameters import YearlyParameters
from scal.spec.bins import bin_edges
from scal.spec.biology import Size, Weight
from scal.spec.growth import GrowthForm, GrowthInputs
from scal.spec.model import Spec
from scal.values import Values


def size_parameters(spec: Spec) -> list[str]:
    """The names of those of growth and of weight at length."""
    if not spec.settings.has_lengths:
        return []
    paths = (name.split(".") for name in spec.parameters if name.startswith("biology."))
    return [".".join(path) for path in paths if len(path) == 4 and path[2] in ("growth", "weight")]


def growth_varies(spec: Spec) -> bool:
    return any(varies(spec, name) for name in size_parameters(spec))


@pytree
class Growth:
    ages: Array  # [age]
    edges: Array  # [bin + 1]
    to_biomass: Scalar
    curve: dict[str, YearlyParameters]  # by key, and each by sex
    constants: dict[str, Array]  # each [sex, 1]
    weight: dict[str, YearlyParameters]
    form: type[GrowthForm] | None = static()
    """None in a model without lengths."""
    size: Size = static()
    cdf: str = static()
    sex_count: int = static()
    years: range | None = static()
    """Where growth varies: the years to give sizes for, counted from the model's first."""

    @classmethod
    def of(cls, spec: Spec, years: range) -> Growth:
        settings = spec.settings
        first_year = spec.years[0]
        paths = [name.split(".") for name in size_parameters(spec)]

        def by_key(section: str) -> dict[str, YearlyParameters]:
            return {
                key: YearlyParameters.of(
                    spec,
                    (f"biology.{sex}.{section}.{key}" for sex in settings.sexes),
                    range(first_year, years.stop),  # every cohort's past counts
                )
                for key in dict.fromkeys(path[3] for path in paths if path[2] == section)
            }

        forms = [settings.biology[sex].growth for sex in settings.sexes] if settings.has_lengths else []
        constants = [form.constants() for form in forms if form]
        return cls(
            ages=np.array(spec.ages, dtype=float),
            edges=bin_edges(settings.stock.length_bins if settings.has_lengths else None),
            to_biomass=np.float64(settings.units.to_biomass),
            curve=by_key("growth"),
            constants={
                key: np.array([[of_sex[key]] for of_sex in constants], dtype=float)
                for key in (constants[0] if constants else ())
            },
            weight=by_key("weight"),
            form=type(forms[0]) if forms and forms[0] else None,
            size=settings.size,
            cdf=settings.objective.normal_cdf,
            sex_count=len(settings.sexes),
            years=range(years.start - first_year, years.stop - first_year) if growth_varies(spec) else None,
        )

    @property
    def parameter_names(self) -> set[str]:
        tables = (self.curve, self.weight)
        return {name for table in tables for by_sex in table.values() for name in by_sex.parameter_names}

    def sizes(self, values: Values) -> tuple[Sizes, ...]:
        """By step of the year. Compiling drops the steps that nothing uses."""
        midpoints = (self.edges[1:] + self.edges[:-1]) / 2
        step_count = self.size.steps_per_year
        if self.form is None:
            unknown = jnp.full((self.sex_count, len(self.ages)), jnp.nan)
            return (Sizes(self.ages, midpoints, unknown, jnp.zeros((*unknown.shape, 0))),) * step_count
        form = self.form
        inputs = GrowthInputs(
            self._by_sex(self.curve, values) | self.constants, self.ages, self.edges[0], self.size
        )
        weight = self._by_sex(self.weight, values)
        departure = None if self.years is None else self._departure(form, inputs)

        def at(time: float) -> Sizes:
            age = self.ages + time
            mean = form.mean_length(age, inputs)
            if departure is not None:
                mean += departure * form.departure_kept(self.ages, time, inputs)
            sd = form.length_sd(age, mean, inputs) + self.size.added_sd
            sizes = Sizes(self.ages, midpoints, mean, self._key(mean, sd))
            if weight:
                coefficient = self.to_biomass * weight["coefficient"]
                biomass = sizes.schedule(
                    self.size.weight_by,
                    lambda length: Weight.at_length(length, coefficient, weight["exponent"]),
                )
                sizes = dataclasses.replace(sizes, weight=biomass)
            return sizes.map_years(lambda by_year: by_year[self.years.start if self.years else 0 :])

        return tuple(at(step / step_count) for step in range(step_count))

    def _by_sex(self, parameters: dict[str, YearlyParameters], values: Values) -> dict[str, Array]:
        """Each by [sex, 1], or where growth varies by [year, sex, 1]."""
        shape = (self.sex_count,) if self.years is None else (self.years.stop, self.sex_count)
        return {
            key: jnp.broadcast_to(by_sex.at(values), shape)[..., None] for key, by_sex in parameters.items()
        }

    def _departure(self, form: type[GrowthForm], inputs: GrowthInputs) -> Array:
        """By [year, sex, age]: a cohort's length on the first day, less that of the year's own curve.

        A cohort starts each year at the length that it has reached, and grows under that year's parameters.
        Those of the first year have always grown under its parameters.
        """
        curve = form.mean_length(self.ages, inputs)
        kept = jnp.broadcast_to(form.departure_kept(self.ages, 1.0, inputs), curve.shape)
        decay = math.inf if self.size.plus_group == "at_plus_age" else self.size.plus_group_decay
        older_share = math.exp(-decay)  # of the plus group: those that were in it the year before

        def next_year(departure: Array, year: tuple[Array, Array]) -> tuple[Array, Array]:
            kept_share, change_of_curve = year
            at_end = kept_share * departure
            plus_group = (1 - older_share) * at_end[:, -2:-1] + older_share * at_end[:, -1:]
            older = jnp.concatenate([at_end[:, :-2], plus_group], axis=1) - change_of_curve[:, 1:]
            return jnp.pad(older, ((0, 0), (1, 0))), departure

        change = jnp.diff(curve, axis=0, append=curve[-1:])
        return jax.lax.scan(next_year, jnp.zeros(curve.shape[1:]), (kept, change))[1]

    def _key(self, mean: Array, sd: Array) -> Array:
        """The share of each age in each bin, [..., sex, age, bin]. The end bins are open."""
        z = (self.edges - mean[..., None]) / sd[..., None]
        if self.size.key == "density":
            return jax.nn.softmax(-0.5 * z[..., :-1] ** 2, axis=-1)
        return normal_shares(z[..., 1:-1], self.cdf)
