"""Natural mortality, maturity, fecundity and weight at age."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, Scalar, pytree, static
from scal.population.curves import logistic
from scal.population.growth import Growth
from scal.population.sizes import AgeLengthFactor, Sizes
from scal.spec import lookups
from scal.spec.biology import Fecundity, by_age
from scal.spec.model import Spec
from scal.values import Values


@pytree
class BiologyAtAge:
    """A stock's biology at given parameter values. In a fit, years run to the one after the model's last."""

    sizes: tuple[Sizes, ...]
    """At the start of each of the year's `size.steps_per_year`."""
    natural_mortality: Array  # [year or 1, group, age]
    maturity: Array  # [year or 1, group, age]; NaN where the model has only its product with fecundity
    fecundity: Array  # [year, group, age], spawning output per fish
    stock_weight: Array  # [year, group, age] on the first day
    fleet_weight: Array | None  # [year, fleet, group, age], where a table gives it
    to_biomass: Scalar

    @property
    def mid_year(self) -> Sizes:
        return self.sizes[len(self.sizes) // 2]

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of groups and ages."""
        return self.natural_mortality.shape[1:]

    def in_model_years(self) -> BiologyAtAge:
        """Without the year after the last."""
        return self._map_years(lambda by_year: by_year[:-1], lambda by_year: by_year[:-1])

    def averaged(self, weights: Array) -> BiologyAtAge:
        """One year that is the weighted mean of the first `len(weights)`."""

        def mean(by_year: Array) -> Array:
            return jnp.tensordot(weights, by_year[: len(weights)], axes=1)

        return self._map_years(lambda by_year: mean(by_year)[None], mean)

    def _map_years(
        self, of_ages: Callable[[Array], Array], of_sizes: Callable[[Array], Array]
    ) -> BiologyAtAge:
        yearly = {
            name: array if array is None or len(array) == 1 else of_ages(array)
            for name in ("natural_mortality", "maturity", "fecundity", "stock_weight", "fleet_weight")
            for array in [getattr(self, name)]
        }
        sizes = tuple(at_step.map_years(of_sizes) for at_step in self.sizes)
        return dataclasses.replace(self, sizes=sizes, **yearly)  # type: ignore[arg-type]


@pytree
class Biology:
    growth: Growth | tuple[Sizes, ...]
    mortality_shares: tuple[Array, ...]  # for each sex, [age, parameter]
    female_share: Array  # [sex, 1]
    may_spawn: Array  # [age]
    listed: Array | None  # maturity by age or length
    given_fecundity: Array | None  # [year or 1, 1, age]
    tables: tuple[Array, Array] | None  # the stock's weights and the fleets'
    to_biomass: Array
    to_output: Array
    """From fecundity in units of body weight to spawning output."""
    mortality_names: tuple[tuple[str, ...], ...] = static()
    maturity_by: str | None = static()
    fecundity_form: tuple[str, str] | None = static()
    spawning_step: int = static()
    year_count: int = static()

    @classmethod
    def of(cls, spec: Spec, years: range | None = None) -> Biology:
        settings, years = spec.settings, years or range(spec.years[0], spec.years[-1] + 2)
        maturity, fecundity, ages = settings.maturity, settings.spawning.fecundity, np.array(spec.ages)
        names, shares = zip(*(_mortality(spec, sex) for sex in settings.sexes), strict=True)
        given = np.array(fecundity.values)[None, None] if fecundity and fecundity.form == "at_age" else None
        tables, series = None, lookups.weight_series(spec.tables)
        if series:
            found = {name: lookups.weights(spec.tables["weight_at_age"], name, years) for name in series}
            by_fleet = np.stack([found.get(name, found["stock"]) for name in settings.fleets], axis=1)
            tables, given = (found["stock"], by_fleet), found.get("spawning", given)
        return cls(
            growth=Growth.of(spec),
            mortality_shares=shares,
            female_share=np.array(
                [[1.0], [0.0]] if len(settings.sexes) == 2 else [[settings.stock.female_fraction]]
            ),
            may_spawn=1.0 * (ages >= (maturity.first_age if maturity else 0)),
            listed=np.array(maturity.values) if maturity and maturity.values else None,
            given_fecundity=given,
            tables=tables,
            to_biomass=np.float64(settings.units.to_biomass),
            to_output=np.float64(1.0 if settings.spawning.unit else settings.units.to_biomass),
            mortality_names=names,
            maturity_by=maturity.by if maturity else None,
            fecundity_form=(fecundity.form, fecundity.by) if isinstance(fecundity, Fecundity) else None,
            spawning_step=settings.size.step_of(settings.spawning.timing),
            year_count=len(years),
        )

    def given(self, fixed: Values) -> Biology:
        if isinstance(self.growth, Growth) and all(name in fixed for name in self.growth.parameter_names):
            return dataclasses.replace(self, growth=self.growth.sizes(fixed))
        return self

    def after(self, past: BiologyAtAge) -> Biology:
        """For later years, with the model's own sizes if growth does not vary."""
        return self if past.mid_year.varies else dataclasses.replace(self, growth=past.sizes)

    def at(self, values: Values) -> BiologyAtAge:
        steps = self.growth.sizes(values) if isinstance(self.growth, Growth) else self.growth
        pairs = zip(self.mortality_shares, self.mortality_names, strict=True)
        mortality = jnp.stack([shares @ values.stack(names) for shares, names in pairs])
        shape, sizes = (self.year_count, *mortality.shape), steps[self.spawning_step]
        if self.tables is None:
            stock_weight, fleet_weight = steps[0].at_age(steps[0].weight), None
        else:
            stock_weight, fleet_weight = (table * self.to_biomass for table in self.tables)
        mature = self._maturity(values, sizes)
        if self.given_fecundity is not None:
            output = self.given_fecundity
        elif self.fecundity_form:
            output = sizes.at_age(mature * self._fecundity(values, sizes))
        elif self.tables:
            output = sizes.at_age(mature) * self.tables[0]
        else:
            output = sizes.at_age(mature * sizes.weight) / self.to_biomass  # SL.19
        return BiologyAtAge(
            sizes=steps,
            natural_mortality=mortality[None],
            maturity=(sizes.at_age(mature) * self.may_spawn)[None],
            fecundity=jnp.broadcast_to(self.female_share * self.may_spawn * self.to_output * output, shape),
            stock_weight=jnp.broadcast_to(stock_weight, shape),
            fleet_weight=fleet_weight,
            to_biomass=self.to_biomass,
        )

    def _maturity(self, values: Values, sizes: Sizes) -> AgeLengthFactor:
        def curve(x: Array) -> Array:
            if self.listed is not None:
                return self.listed[None, :]
            if "maturity.slope" in values:
                return jax.nn.sigmoid(values["maturity.slope"] * (values["maturity.midpoint"] - x))
            return logistic(x, values["maturity.midpoint"], values["maturity.width"])

        return sizes.schedule(self.maturity_by, curve) if self.maturity_by else AgeLengthFactor(age=jnp.nan)

    def _fecundity(self, values: Values, sizes: Sizes) -> AgeLengthFactor:
        form, by = self.fecundity_form or ("", "")
        a, b = values["spawning.fecundity.a"], values["spawning.fecundity.b"]
        weight = jax.tree.map(lambda biomass: biomass / self.to_biomass, sizes.weight)
        x = weight if by == "weight" else AgeLengthFactor(length=sizes.midpoints[None, :])
        if form == "per_weight":
            return weight * jax.tree.map(lambda x: a + b * x, x)
        return jax.tree.map(lambda x: a * x**b if form == "power" else jnp.maximum(a + b * x, 0.0), x)


def _mortality(spec: Spec, sex: str) -> tuple[tuple[str, ...], np.ndarray]:
    """The parameters, and each one's share in each age's M: linear between their ages, and flat outside."""
    table = spec.settings.biology[sex].natural_mortality_at_age  # type: ignore[index]
    keys = by_age(table) if table else {0.0: ""}
    names = (f"biology.{sex}.natural_mortality{f'_at_age.{key}' if key else ''}" for key in keys.values())
    return tuple(names), np.stack(
        [np.interp(spec.ages, list(keys), unit) for unit in np.eye(len(keys))], axis=1
    )
