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
    """Each by growth pattern."""
    key = section.rpartition(".")[2]
    patterns = spec.settings.patterns.items()
    owners = [
        f"growth_patterns.{name}.{key}" if getattr(pattern, key) else section for name, pattern in patterns
    ]
    return {
        key: YearlyParameters.of(spec, [f"{owner}.{key}" for owner in owners], years)
        for key in spawning_parameters(spec, section)
    }


@pytree
class Spawning:
    maturity_parameters: dict[str, YearlyParameters]
    given_maturity: Array | None  # [..., group or 1, age or bin], from a list or a table
    fecundity_parameters: dict[str, YearlyParameters]
    given_output: Array | None  # [year or 1, group or 1, age], of any female, mature or not
    may_spawn: Array  # [group or 1, age]
    pattern: Array | None  # [group], where there are several
    maturity_by: str | None = static()
    fecundity_form: tuple[str, str] | None = static()
    """With what it is a function of."""

    @classmethod
    def of(cls, spec: Spec, years: range) -> Spawning:
        settings = spec.settings
        groups = Groups.of(settings)
        pattern = groups.along("growth_pattern") if settings.growth_patterns else None
        maturity = settings.maturity
        fecundity = settings.spawning.fecundity

        def by_group(section: str, usual: object, key: str) -> np.ndarray:
            sections = (getattr(own, section) or usual for own in settings.patterns.values())
            by_pattern = np.array([np.atleast_1d(getattr(own, key, 0)) for own in sections])
            return by_pattern if pattern is None else by_pattern[pattern]

        table = age_tables.schedule(spec.tables, age_tables.MATURITY, years)
        given_maturity = None if table is None else table[:, 0]
        if maturity and maturity.values:
            given_maturity = by_group("maturity", maturity, "values")
        given_output: Array | None = None
        if isinstance(fecundity, FecundityAtAge):
            given_output = by_group("fecundity", fecundity, "values")[None]
        if "spawning" in age_tables.weight_series(spec.tables):
            given_output = age_tables.weights(spec.tables, "spawning", years)[:, 0]
        return cls(
            maturity_parameters=_by_key(spec, "maturity", years),
            given_maturity=given_maturity,
            fecundity_parameters=_by_key(spec, "spawning.fecundity", years),
            given_output=given_output,
            may_spawn=1.0 * (np.array(spec.ages) >= by_group("maturity", maturity, "first_age")),
            pattern=pattern,
            maturity_by=maturity.by if maturity else None if table is None else "age",
            fecundity_form=(fecundity.form, fecundity.by) if isinstance(fecundity, Fecundity) else None,
        )

    def _at(self, parameters: dict[str, YearlyParameters], values: Values) -> dict[str, Array]:
        """Each by [group or 1, 1], or if it varies by [year, group or 1, 1]."""
        by_pattern = {key: parameter.at(values) for key, parameter in parameters.items()}
        return {
            key: (value if self.pattern is None else value[..., self.pattern])[..., None]
            for key, value in by_pattern.items()
        }

    def maturity(self, values: Values, sizes: Sizes) -> AgeLengthFactor:
        """NaN where the model has only its product with fecundity."""
        if self.maturity_by is None:
            return AgeLengthFactor(age=jnp.array(jnp.nan))
        if (given := self.given_maturity) is not None:
            return sizes.schedule(self.maturity_by, lambda _: given)
        parameters = self._at(self.maturity_parameters, values)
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
        parameters = self._at(self.fecundity_parameters, values)
        weight = jax.tree.map(lambda biomass: biomass / to_biomass, sizes.weight)
        size = weight if by == "weight" else AgeLengthFactor(length=sizes.midpoints[None, :])
        fecundity = jax.tree.map(lambda x: FECUNDITY[form](x, parameters["a"], parameters["b"]), size)
        return weight * fecundity if form == "per_weight" else fecundity
