"""Natural mortality by year, sex and age."""

from __future__ import annotations

import jax.numpy as jnp

from scal.arrays import Array, pytree, static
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
    forms: tuple[type[MortalityForm], ...] = static()

    @classmethod
    def of(cls, spec: Spec, years: range) -> NaturalMortality:
        settings = spec.settings
        forms = {sex: form for sex in settings.sexes if (form := mortality_form(settings.biology[sex]))}
        return cls(
            parameters=tuple(
                YearlyParameters.of(spec, (f"biology.{sex}.{key}" for key in form.parameter_keys), years)
                for sex, form in forms.items()
            ),
            constants=tuple(form.constants(spec.ages) for form in forms.values()),
            table=age_tables.schedule(spec.tables, age_tables.MORTALITY, years),
            forms=tuple(type(form) for form in forms.values()),
        )

    def at(self, values: Values) -> Array:
        """By [year or 1, sex, age]."""
        if self.table is not None:
            return self.table
        by_sex = [
            jnp.atleast_2d(form.at_age(parameters.at(values), constants))
            for form, parameters, constants in zip(self.forms, self.parameters, self.constants, strict=True)
        ]
        return jnp.stack(jnp.broadcast_arrays(*by_sex), axis=1)
