"""Process errors on survival in the years after the model's last."""

from __future__ import annotations

import jax
import jax.numpy as jnp

from scal.arrays import Array, Scalar, pytree
from scal.engine.correlated import correlated, next_error
from scal.engine.process_error import NumberStates, ProcessErrors
from scal.values import Values


@pytree
class SurvivalErrors:
    """One draw's. Its standardised errors are by [cell, age above the first]."""

    last_year: Array
    """The standardised errors of the model's last year, from which an autoregression continues."""
    sd: Array  # [age above the first]
    bias: Scalar
    age_correlation: Array | None
    year_correlation: Array | None

    @classmethod
    def of(
        cls, states: NumberStates | None, values: Values, past: ProcessErrors | None, is_stochastic: Scalar
    ) -> SurvivalErrors | None:
        if states is None or past is None:
            return None
        sd = values.stack(states.sd_names)
        return cls(
            last_year=past.survival[-1] / sd,
            sd=is_stochastic * sd,
            bias=is_stochastic * states.survival_bias(values),
            age_correlation=values.get("process_error.age_correlation"),
            year_correlation=values.get("process_error.year_correlation"),
        )

    def following(self, last: Array, shock: Array) -> Array:
        """The bits of the year's standard normal `shock` are the random key, so alternatives share errors."""
        key = jax.lax.bitcast_convert_type(shock, jnp.uint32)
        errors = correlated(jax.random.normal(key, last.shape), self.age_correlation)
        return errors if self.year_correlation is None else next_error(last, errors, self.year_correlation)

    def applied(self, numbers: Array, standardised: Array) -> Array:
        """To the survivors, by [cell, age]."""
        return numbers * jnp.exp(jnp.pad(self.sd * standardised - self.bias, [(0, 0), (1, 0)]))
