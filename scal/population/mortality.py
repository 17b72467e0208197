"""Natural mortality by year, group and age."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, static
from scal.population.groups import Groups
from scal.population.growth import Growth
from scal.population.yearly_parameters import YearlyParameters
from scal.spec import age_tables
from scal.spec.model import Spec
from scal.spec.mortality import MortalityForm, mortality_form
from scal.values import Values


@pytree
class NaturalMortality:
    """From the form of each of `Settings.biologies`, or from the table."""

    parameters: tuple[YearlyParameters, ...]  # by biology
    constants: tuple[Array, ...]  # by biology, each [season, ...]
    table: Array | None  # [year or 1, season or 1, sex, age]
    growth: Growth | None
    """Where M depends on length."""
    forms: tuple[type[MortalityForm], ...] = static()
    groups: Groups = static()

    @classmethod
    def of(cls, spec: Spec, years: range) -> NaturalMortality:
        settings = spec.settings
        forms = [(key, form) for key, biology in settings.biologies if (form := mortality_form(biology))]
        groups = Groups.of(settings)
        timing = groups.timing[groups.biology == 0]
        settles_in = groups.season[groups.biology == 0]
        seasons = list(enumerate(groups.calendar.starts))
        return cls(
            growth=Growth.of(spec, spec.years) if any(form.needs_growth for _, form in forms) else None,
            groups=groups,
            parameters=tuple(
                YearlyParameters.of(spec, (f"{prefix}.{key}" for key in form.parameter_keys), years)
                for prefix, form in forms
            ),
            constants=tuple(
                np.array([form.constants(spec.ages, start - timing, settles_in <= n) for n, start in seasons])
                for _, form in forms
            ),
            table=age_tables.schedule(spec.tables, age_tables.MORTALITY, years),
            forms=tuple(type(form) for _, form in forms),
        )

    def at(self, values: Values) -> Array:
        """The yearly rates, by [year or 1, season, group, age]."""
        seasons = self.groups.calendar.count
        if self.table is not None:
            by_group = self.table.repeat(self.groups.count // self.groups.cells.sex, axis=2)
            return jnp.broadcast_to(by_group, (len(by_group), seasons, *by_group.shape[2:]))
        growth = None if self.growth is None else self.growth.for_mortality(values)
        count = self.groups.count // len(self.forms)  # of each biology's groups
        by_biology = []
        for number, (form, parameters) in enumerate(zip(self.forms, self.parameters, strict=True)):
            stated = jnp.atleast_2d(parameters.at(values))
            is_own = self.groups.biology == number
            by_season = [
                form.at_age(
                    stated,
                    self.constants[number][season],
                    growth[season].of_groups(is_own) if growth else None,
                )
                for season in range(seasons)
            ]
            m = jnp.stack(by_season, axis=1)
            by_biology.append(jnp.broadcast_to(m, (len(m), seasons, count, m.shape[-1])))
        return jnp.concatenate(jnp.broadcast_arrays(*by_biology), axis=2)


@pytree
class MeanMortality:
    """In place of `NaturalMortality`: one year that is the weighted mean of its years."""

    yearly: NaturalMortality
    weights: Array  # [year]

    def at(self, values: Values) -> Array:
        rates = self.yearly.at(values)
        return rates if len(rates) == 1 else jnp.tensordot(self.weights, rates, axes=1)[None]
