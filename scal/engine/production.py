"""The surplus production model as a pure function of named parameters (Prager 1994)."""

from __future__ import annotations

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, static
from scal.engine.assessment import grouped_series
from scal.engine.catchability import catchability_terms, with_catchability_priors
from scal.engine.deviations import DeviationPrior, variation_priors, variation_terms
from scal.engine.outputs import Outputs, nuisance_estimates
from scal.observation.biomass_indices import BiomassIndices
from scal.observation.group import LEAST_SD, Comparison
from scal.population.surplus import BiomassYear, Surplus
from scal.spec.model import Spec
from scal.values import Values

_FOX = 1e-7  # a power that is 0 to within rounding, and needs no formulas of its own
_SOFT_CATCH_SD = 0.3


@pytree
class BiomassHistory:
    surplus: Surplus
    years: BiomassYear  # [year]
    biomass: Array  # [year], to the one after the last


@pytree
class Production:
    catch: Array  # [year, fishery]
    max_f: Array
    shortfall_sd: Array
    initial_penalty: Array
    groups: tuple[BiomassIndices, ...]
    variation_priors: dict[str, DeviationPrior]
    fitted: tuple[bool, ...] = static()
    first_deviation: int = static()
    form: str = static()
    is_discrete: bool = static()
    loss: str = static()
    constants: str = static()

    @classmethod
    def of(cls, spec: Spec) -> Production:
        settings, series = spec.production, grouped_series(spec)
        section, catch = settings.production, spec.tables["catch"].frame
        years = section.deviations.years(spec.years[0], spec.years[-1]) if section.deviations else spec.years
        return cls(
            catch=catch.pivot(index="year", columns="fleet", values="catch")[
                list(settings.fisheries)
            ].to_numpy(),
            max_f=np.float64(settings.fishing.max_f),
            shortfall_sd=np.float64(settings.fishing.shortfall_sd),
            initial_penalty=np.float64(section.initial_penalty),
            groups=tuple(
                with_catchability_priors(BiomassIndices.of(spec, {}, own), own, spec) for own in series
            ),
            variation_priors=variation_priors(spec),
            fitted=tuple(own[0].weight > 0 for own in series),
            first_deviation=years[0] - spec.years[0],
            form=section.form,
            is_discrete=section.time == "discrete",
            loss=section.loss if any(own[0].weight for own in series) else "lognormal",
            constants=settings.objective.constants,
        )

    def given(self, fixed: Values) -> Production:
        return self

    def softened(self) -> Production:
        return dataclasses.replace(self, shortfall_sd=jnp.maximum(self.shortfall_sd, _SOFT_CATCH_SD))

    def surplus(self, values: Values) -> Surplus:
        power = values.get("production.shape", 2.0 if self.form == "logistic" else 1.0) - jnp.ones(())
        power += _FOX * (jnp.abs(power) < _FOX / 2)
        peak = jnp.exp(-jnp.log1p(power) / power) / (1 + power)  # MSY over rate and capacity
        msy, capacity, rate = (values.get(f"production.{key}") for key in ("msy", "capacity", "rate"))
        rate = msy / (peak * capacity) if rate is None else rate
        capacity = msy / (peak * rate) if capacity is None else capacity
        return Surplus(rate, capacity, power, self.max_f, self.is_discrete)

    def process_errors(self, values: Values) -> Array:
        """By year, in multiples of their SD."""
        own = values.get("production.deviations", jnp.zeros(0))
        return jnp.pad(own, (self.first_deviation, len(self.catch) - self.first_deviation - len(own)))

    def history(self, values: Values) -> BiomassHistory:
        surplus = self.surplus(values)
        factors = jnp.exp(values.get("production.deviations.sd", 0.0) * self.process_errors(values))

        def step(biomass: Array, forcing: tuple[Array, Array]) -> tuple[Array, BiomassYear]:
            year = surplus.supplying(biomass, forcing[0])
            return jnp.maximum(year.end * forcing[1], 1e-30 * surplus.capacity), year

        start = values["production.initial_depletion"] * surplus.capacity
        end, years = jax.lax.scan(step, start, (self.catch.sum(axis=1), factors))
        return BiomassHistory(surplus, years, jnp.append(years.biomass, end))

    def comparisons(self, values: Values, history: BiomassHistory) -> list[Comparison]:
        return [group.compare(values, history) for group in self.groups]

    def _scores(self, values: Values, comparisons: list[Comparison]) -> dict[str, Array]:
        found: dict[str, Array] = {}
        for group, fitted, comparison in zip(self.groups, self.fitted, comparisons, strict=True):
            if fitted:
                found |= dict(
                    zip(
                        group.members.names,
                        group.members.weight * comparison.negative_log_likelihood,
                        strict=True,
                    )
                )
        excess = jnp.maximum(jnp.log(values["production.initial_depletion"]), 0.0)
        penalty = excess if self.loss == "least_absolute" else excess**2
        return found | {"initial_penalty": self.initial_penalty * penalty}

    def _exponent(self) -> Array:
        """With its error scale integrated out, the likelihood is the total loss to minus this power."""
        return self.groups[self.fitted.index(True)].freedom / (2 if self.loss == "least_squares" else 1)

    def terms(self, values: Values) -> dict[str, Array]:
        history = self.history(values)
        comparisons = self.comparisons(values, history)
        terms = self._scores(values, comparisons)
        if self.loss != "lognormal":
            terms = {"loss": self._exponent() * jnp.log(sum(terms.values()) + LEAST_SD**2)}
        terms |= catchability_terms(comparisons)
        terms |= variation_terms(self.variation_priors, values, self.constants)
        return terms | {"catch_shortfall": jnp.sum((history.years.shortfall / self.shortfall_sd) ** 2) / 2}

    def outputs(self, values: Values) -> Outputs:
        history = self.history(values)
        comparisons, surplus, years = self.comparisons(values, history), history.surplus, history.years
        best, tenth = surplus.at(surplus.f_msy), surplus.at(surplus.f_0_1())
        series = {
            "biomass": years.biomass,
            "mean_biomass": years.mean,
            "depletion": years.biomass / surplus.capacity,
            "biomass_over_msy": years.biomass / best["biomass"],
            "fishing_mortality": years.f,
            "f_over_msy": years.f / surplus.f_msy,
            "landings": years.catch,
        }
        quantities = {
            "final_biomass": years.biomass[-1],
            "final_depletion": series["depletion"][-1],
            "next_biomass": history.biomass[-1],
            "lowest_biomass": jnp.min(history.biomass),
            "initial_biomass_over_msy": series["biomass_over_msy"][0],
            "capacity": surplus.capacity,
            "rate": surplus.rate,
            "msy": best["yield"],
            "f_msy": surplus.f_msy,
            "biomass_msy": best["biomass"],
            "f_0.1": tenth["f"],
            "yield_0.1": tenth["yield"],
        }
        curve = jax.vmap(surplus.at)(jnp.linspace(0, 3, 61) * surplus.f_msy)
        arrays = {
            "catch": self.catch,
            "catch_taken": self.catch * jnp.exp(-years.shortfall)[:, None],
            "shortfall": (self.catch > 0) * years.shortfall[:, None],
            **{f"equilibrium_{name}": curve[name] for name in ("f", "yield", "biomass")},
        }
        found = Outputs(
            series, quantities | nuisance_estimates(self.groups, comparisons), arrays, comparisons
        )
        if self.loss == "lognormal":
            return found
        losses = self._scores(values, comparisons)
        return dataclasses.replace(found, losses=losses, per_loss=self._exponent() / sum(losses.values()))
