"""Maturity, and the spawning output of a female."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, Scalar, pytree, static
from scal.population.groups import Groups
from scal.population.sizes import AgeLengthFactor, Sizes
from scal.population.yearly_parameters import YearlyParameters
from scal.spec import age_tables
from scal.spec.biology import FECUNDITY, Fecundity, FecundityAtAge, Maturity
from scal.spec.model import Spec
from scal.values import Values


def spawning_parameters(spec: Spec, section: str) -> dict[str, str]:
    """By key, the names of those of "maturity" or of "spawning.fecundity"."""
    paths = (name.rpartition(".") for name in spec.parameters)
    return {key: f"{parent}.{key}" for parent, _, key in paths if parent == section}


def _by_key(spec: Spec, section: str, years: range) -> dict[str, YearlyParameters]:
    return {
        key: YearlyParameters.of(spec, [name], years)
        for key, name in spawning_parameters(spec, section).items()
    }


def _at(parameters: dict[str, YearlyParameters], values: Values) -> dict[str, Array]:
    """Each by [1, 1], or if it varies by [year, 1, 1]."""
    return {key: parameter.at(values)[..., None] for key, parameter in parameters.items()}


@pytree
class Spawning:
    maturity_parameters: dict[str, YearlyParameters]
    given_maturity: Array | None  # [..., 1, age or bin], from a list or a table
    fecundity_parameters: dict[str, YearlyParameters]
    given_output: Array | None  # [year or 1, 1, age], of any female, mature or not
    may_spawn: Array  # [age]
    maturity_by: str | None = static()
    fecundity_form: tuple[str, str] | None = static()
    """With what it is a function of."""

    @classmethod
    def of(cls, spec: Spec, years: range) -> Spawning:
        maturity = spec.settings.maturity
        fecundity = spec.settings.spawning.fecundity
        table = age_tables.schedule(spec.tables, age_tables.MATURITY, years)
        given_output: Array | None = None
        if isinstance(fecundity, FecundityAtAge):
            given_output = np.array(fecundity.values)[None, None]
        if "spawning" in age_tables.weight_series(spec.tables):
            given_output = Groups.of(spec.settings).from_sexes(
                age_tables.weights(spec.tables, "spawning", years)
            )
        return cls(
            maturity_parameters=_by_key(spec, "maturity", years),
            given_maturity=np.array([maturity.values]) if maturity and maturity.values else table,
            fecundity_parameters=_by_key(spec, "spawning.fecundity", years),
            given_output=given_output,
            may_spawn=1.0 * (np.array(spec.ages) >= (maturity.first_age if maturity else 0)),
            maturity_by=maturity.by if maturity else None if table is None else "age",
            fecundity_form=(fecundity.form, fecundity.by) if isinstance(fecundity, Fecundity) else None,
        )

    def maturity(self, values: Values, sizes: Sizes) -> AgeLengthFactor:
        """NaN where the model has only its product with fecundity."""
        if self.maturity_by is None:
            return AgeLengthFactor(age=jnp.array(jnp.nan))
        if (given := self.given_maturity) is not None:
            return sizes.schedule(self.maturity_by, lambda _: given)
        parameters = _at(self.maturity_parameters, values)
        return sizes.schedule(self.maturity_by, lambda x: Maturity.share(x, **parameters))

    def output(self, values: Values, sizes: Sizes, table_weight: Array | None, to_biomass: Scalar) -> Array:
        """Of any female by [..., group, age], in units of body weight unless a fecundity has its own."""
        if self.given_output is not None:
            return self.given_output
        mature = self.maturity(values, sizes)
        if self.fecundity_form:
            return sizes.at_age(mature * self._fecundity(*self.fecundity_form, values, sizes, to_biomass))
        if table_weight is not None:
            return sizes.at_age(mature) * table_weight
        return sizes.at_age(mature * sizes.weight) / to_biomass  # SL.19

    def _fecundity(
        self, form: str, by: str, values: Values, sizes: Sizes, to_biomass: Scalar
    ) -> AgeLengthFactor:
        parameters = _at(self.fecundity_parameters, values)
        weight = jax.tree.map(lambda biomass: biomass / to_biomass, sizes.weight)
        size = weight if by == "weight" else AgeLengthFactor(length=sizes.midpoints[None, :])
        fecundity = jax.tree.map(lambda x: FECUNDITY[form](x, parameters["a"], parameters["b"]), size)
        return weight * fecundity if form == "per_weight" else fecundity
