"""Growth, weight, maturity and natural mortality."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc

from scal.arrays import Array, Values, pytree, static
from scal.population.curves import logistic
from scal.population.schedule import Schedule, Sizes
from scal.spec.model import Spec
from scal.spec.series import bin_edges
from scal.spec.settings import KILOGRAMS

# Before t0 the growth curve is negative. Such fish are given this share of the asymptotic length.
_LEAST_LENGTH = 1e-3


@pytree
class Life:
    """A stock's biology at given parameter values. Weights are in the model's unit of biomass."""

    sizes: Sizes
    weight: Schedule
    maturity: Schedule
    natural_mortality: Array  # [sex, age]
    fecundity: Array  # [sex, age], spawning biomass per fish
    recruit_share: Array  # [sex]


@pytree
class Biology:
    ages: Array  # [age]
    edges: Array  # [bin + 1]
    to_biomass_unit: Array
    recruit_share: Array  # [sex]
    female_share: Array  # [sex, age]; 0 at age 0, whose fish come from this year's spawning
    sexes: tuple[str, ...] = static()
    key: str = static()
    weight_by: str = static()
    maturity_by: str = static()
    parameter_names: frozenset[str] = static()

    @classmethod
    def of(cls, spec: Spec) -> Biology:
        settings = spec.settings
        ages, fraction = np.array(spec.ages, dtype=float), settings.stock.female_fraction
        two_sexes = len(settings.sexes) == 2
        return cls(
            ages=ages,
            edges=bin_edges(settings),
            to_biomass_unit=np.float64(
                KILOGRAMS[settings.units.body_weight] / KILOGRAMS[settings.units.biomass]
            ),
            recruit_share=np.array([fraction, 1 - fraction] if two_sexes else [1.0]),
            female_share=np.outer([1.0, 0.0] if two_sexes else [fraction], ages > 0),
            sexes=settings.sexes,
            key=settings.size.key,
            weight_by=settings.size.weight_by,
            maturity_by=settings.maturity.by,
            parameter_names=frozenset(n for n in spec.parameters if n.startswith(("biology.", "maturity."))),
        )

    def life(self, values: Values) -> Life:
        def by_sex(name: str) -> Array:
            return jnp.stack([values[f"biology.{sex}.{name}"] for sex in self.sexes])[:, None]

        grown = -jnp.expm1(-by_sex("growth.rate") * (self.ages - by_sex("growth.t0")))
        mean = by_sex("growth.asymptotic_length") * jnp.maximum(grown, _LEAST_LENGTH)  # SL.10, with t0
        key = age_length_key(mean, by_sex("growth.cv") * mean, self.edges, self.key)
        sizes = Sizes(self.ages, (self.edges[1:] + self.edges[:-1]) / 2, mean, key)
        coefficient = by_sex("weight.coefficient") * self.to_biomass_unit
        weight = sizes.schedule(
            self.weight_by, lambda x: coefficient * x ** by_sex("weight.exponent")
        )  # SL.11
        maturity = sizes.schedule(
            self.maturity_by, lambda x: logistic(x, values["maturity.midpoint"], values["maturity.width"])
        )
        return Life(
            sizes=sizes,
            weight=weight,
            maturity=maturity,
            natural_mortality=jnp.broadcast_to(by_sex("natural_mortality"), mean.shape),
            fecundity=self.female_share * sizes.at_age(weight * maturity),  # SL.19
            recruit_share=self.recruit_share,
        )


def age_length_key(mean: Array, sd: Array, edges: Array, method: str) -> Array:
    """The share of each age in each bin, [sex, age, bin]. The end bins hold all lengths beyond them."""
    z = (edges - mean[..., None]) / sd[..., None]
    if method == "density":
        return jax.nn.softmax(-0.5 * z[..., :-1] ** 2, axis=-1)
    # Work with the nearer tail's area. Differences of the distribution function lose the upper tail,
    # whose log the composition likelihood takes.
    inner, pad = z[..., 1:-1], ((0, 0), (0, 0), (1, 1))
    sign = jnp.where(inner > 0, 1.0, -1.0)
    signed_tail = jnp.pad(0.5 * sign * erfc(sign * inner / np.sqrt(2)), pad)
    above_mean = jnp.pad(1.0 * (inner > 0), pad, constant_values=((0, 0), (0, 0), (0, 1)))
    return jnp.diff(above_mean) - jnp.diff(signed_tail)
