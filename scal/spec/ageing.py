"""Ageing error from parameters: the bias and SD of the age that is read, as curves of the true age."""

from __future__ import annotations

from scal.spec.lazy_jax import Array, jnp
from scal.spec.parameter import NonNegative, Parameter, fixed
from scal.spec.section import Section


class AgeingError(Section):
    """Each curve runs from `first_age` to the plus age. Without a curvature it is a line."""

    first_age: NonNegative = fixed(1.0)
    young_bias: Parameter = fixed(0.0)
    old_bias: Parameter = fixed(0.0)
    bias_curvature: Parameter | None = None
    young_sd: NonNegative
    old_sd: NonNegative
    sd_curvature: Parameter | None = None

    @staticmethod
    def mean_and_sd(
        ages: Array,
        first_age: Array,
        young_bias: Array,
        old_bias: Array,
        young_sd: Array,
        old_sd: Array,
        bias_curvature: Array | None = None,
        sd_curvature: Array | None = None,
    ) -> tuple[Array, Array]:
        """Younger fish are read without bias, and with an SD in proportion to their age."""

        def curve(young: Array, old: Array, curvature: Array | None) -> Array:
            years = ages - first_age
            if curvature is not None:
                years = jnp.expm1(-curvature * years)
            return young + (old - young) * years / years[..., -1:]

        is_young = ages < jnp.floor(first_age)
        bias = jnp.where(is_young, 0.0, curve(young_bias, old_bias, bias_curvature))
        young = young_sd * (ages + 0.5) / (first_age + 0.5)
        return ages + 0.5 + bias, jnp.where(is_young, young, curve(young_sd, old_sd, sd_curvature))
