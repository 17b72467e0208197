"""Natural mortality by year, group and age."""

from __future__ import annotations

import jax.numpy as jnp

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
    """From each sex's form, or from the table."""

    parameters: tuple[YearlyParameters, ...]  # by sex
    constants: tuple[Array, ...]  # by sex
    table: Array | None  # [year or 1, sex, age]
    growth: Growth | None
    """Where M depends on length."""
    forms: tuple[type[MortalityForm], ...] = static()
    groups: Groups = static()

    @classmethod
    def of(cls, spec: Spec, years: range) -> NaturalMortality:
        settings = spec.settings
        forms = {sex: form for sex in settings.sexes if (form := mortality_form(settings.biology[sex]))}
        groups = Groups.of(settings)
        return cls(
            growth=Growth.of(spec, spec.years) if any(form.needs_growth for form in forms.values()) else None,
            groups=groups,
            parameters=tuple(
                YearlyParameters.of(spec, (f"biology.{sex}.{key}" for key in form.parameter_keys), years)
                for sex, form in forms.items()
            ),
            constants=tuple(
                form.constants(spec.ages, groups.timing[groups.sex == 0]) for form in forms.values()
            ),
            table=age_tables.schedule(spec.tables, age_tables.MORTALITY, years),
            forms=tuple(type(form) for form in forms.values()),
        )

    def at(self, values: Values) -> Array:
        """By [year or 1, group, age]."""
        count = self.groups.count // self.groups.cells.sex  # of each sex's groups
        if self.table is not None:
            return self.table.repeat(count, axis=1)
        growth = None if self.growth is None else self.growth.for_mortality(values)
        by_sex = []
        for sex, (form, parameters) in enumerate(zip(self.forms, self.parameters, strict=True)):
            of_sex = None if growth is None else growth.of_groups(self.groups.sex == sex)
            m = form.at_age(jnp.atleast_2d(parameters.at(values)), self.constants[sex], of_sex)
            by_sex.append(jnp.broadcast_to(m, (len(m), count, m.shape[-1])))
        return jnp.concatenate(jnp.broadcast_arrays(*by_sex), axis=1)
