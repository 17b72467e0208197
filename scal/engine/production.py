"""The surplus production model as a pure function of named parameters (Prager 1994)."""

from __future__ import annotations

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, Scalar, pytree, static
from scal.engine.catchability import catchability_terms, with_catchability_priors
from scal.engine.deviations import DeviationPrior, variation_priors, variation_terms
from scal.engine.draw import DeltaTrajectory
from scal.engine.outputs import Outputs, nuisance_estimates
from scal.observation.biomass_indices import BiomassIndices
from scal.observation.group import MIN_SD, Comparison
from scal.observation.groups import grouped_series
from scal.population.surplus import BiomassHistory, BiomassYear, Surplus
from scal.spec.model import Spec
from scal.values import Values

_FOX = 1e-7  # Fox's model is the limit at a power of 0, which this approximates
_SOFT_CATCH_SD = 0.3
MIN_DEPLETION = 1e-30  # the biomass stays above 0, so that it has a log


@pytree
class Production:
    """A `StockModel` whose history is one biomass a year."""

    catch: Array  # [year, fishery]
    max_f: Scalar
    shortfall_sd: Scalar
    initial_penalty: Scalar
    groups: tuple[BiomassIndices, ...]
    variation_priors: dict[str, DeviationPrior]
    fitted: tuple[bool, ...] = static()  # by group
    first_deviation: int = static()  # the position of its year
    form: str = static()
    is_discrete: bool = static()
    loss: str = static()
    constants: str = static()

    @classmethod
    def of(cls, spec: Spec, for_sampling: bool = False) -> Production:
        """The model is the same for sampling as for fitting."""
        settings = spec.production
        section = settings.production
        groups = grouped_series(spec)
        catch = spec.tables["catch"].frame.pivot(index="year", columns="fleet", values="catch")
        fitted = tuple(group[0].weight > 0 for group in groups)
        years = section.deviations.years(spec.years[0], spec.years[-1]) if section.deviations else spec.years
        return cls(
            catch=catch[list(settings.fisheries)].to_numpy(),
            max_f=np.float64(settings.fishing.max_f),
            shortfall_sd=np.float64(settings.fishing.shortfall_sd),
            initial_penalty=np.float64(section.initial_penalty),
            groups=tuple(
                with_catchability_priors(BiomassIndices.of(spec, group), group, spec) for group in groups
            ),
            variation_priors=variation_priors(spec),
            fitted=fitted,
            first_deviation=years[0] - spec.years[0],
            form=section.form,
            is_discrete=section.time == "discrete",
            loss=section.loss if any(fitted) else "lognormal",
            constants=settings.objective.constants,
        )

    def given(self, fixed: Values) -> Production:
        return self

    def log_abundance(self, values: Values) -> dict[str, Array]:
        """None of its deviations are of numbers of fish."""
        return {}

    def softened(self) -> Production:
        return dataclasses.replace(self, shortfall_sd=jnp.maximum(self.shortfall_sd, _SOFT_CATCH_SD))

    def surplus(self, values: Values) -> Surplus:
        power = values.get("production.shape", 2.0 if self.form == "logistic" else 1.0) - jnp.ones(())
        power += _FOX * (jnp.abs(power) < _FOX / 2)
        peak = jnp.exp(-jnp.log1p(power) / power) / (1 + power)  # MSY over rate and capacity
        # The model has two of MSY, the rate and the capacity.
        if "production.rate" in values:
            rate = values["production.rate"]
        else:
            rate = values["production.msy"] / (peak * values["production.capacity"])
        if "production.capacity" in values:
            capacity = values["production.capacity"]
        else:
            capacity = values["production.msy"] / (peak * rate)
        return Surplus(rate, capacity, power, self.max_f, self.is_discrete)

    def process_errors(self, values: Values) -> Array:
        """By year, in multiples of their SD."""
        deviates = values.get("production.deviations", jnp.zeros(0))
        years_after = len(self.catch) - self.first_deviation - len(deviates)
        return jnp.pad(deviates, (self.first_deviation, years_after))

    def history(self, values: Values) -> BiomassHistory:
        surplus = self.surplus(values)
        factors = jnp.exp(values.get("production.deviations.sd", 0.0) * self.process_errors(values))

        def step(biomass: Array, forcing: tuple[Array, Array]) -> tuple[Array, BiomassYear]:
            catch, process_factor = forcing
            year = surplus.step_at_catch(biomass, catch)
            return jnp.maximum(year.end * process_factor, MIN_DEPLETION * surplus.capacity), year

        start = values["production.initial_depletion"] * surplus.capacity
        end, years = jax.lax.scan(step, start, (self.catch.sum(axis=1), factors))
        return BiomassHistory(surplus, years, jnp.append(years.biomass, end))

    def comparisons(self, values: Values, history: BiomassHistory) -> list[Comparison]:
        return [group.compare(values, history) for group in self.groups]

    def delta_trajectory(self, history: BiomassHistory) -> DeltaTrajectory:
        return DeltaTrajectory(history.years.f[:, None], history.years.biomass, history.biomass[-1])

    def _losses(self, values: Values, comparisons: list[Comparison]) -> dict[str, Array]:
        """Each fitted index's weighted loss or negative log-likelihood, and the penalty on B1 > K."""
        losses: dict[str, Array] = {}
        for group, is_fitted, comparison in zip(self.groups, self.fitted, comparisons, strict=True):
            if is_fitted:
                weighted = group.series.weight * comparison.negative_log_likelihood
                losses.update(zip(group.series.names, weighted, strict=True))
        excess = jnp.maximum(jnp.log(values["production.initial_depletion"]), 0.0)
        penalty = excess if self.loss == "least_absolute" else excess**2
        return losses | {"initial_penalty": self.initial_penalty * penalty}

    def _exponent(self) -> Array:
        """With its error scale integrated out, the likelihood is the total loss to minus this power."""
        degrees_of_freedom = self.groups[self.fitted.index(True)].degrees_of_freedom
        return degrees_of_freedom / (2 if self.loss == "least_squares" else 1)

    def terms(self, values: Values, history: BiomassHistory | None = None) -> dict[str, Array]:
        history = history or self.history(values)
        comparisons = self.comparisons(values, history)
        terms = self._losses(values, comparisons)
        if self.loss != "lognormal":
            terms = {"loss": self._exponent() * jnp.log(sum(terms.values()) + MIN_SD**2)}
        terms |= catchability_terms(comparisons)
        terms |= variation_terms(self.variation_priors, values, self.constants)
        return terms | {"catch_shortfall": jnp.sum((history.years.shortfall / self.shortfall_sd) ** 2) / 2}

    def outputs(self, values: Values, history: BiomassHistory | None = None) -> Outputs:
        history = history or self.history(values)
        comparisons = self.comparisons(values, history)
        surplus = history.surplus
        years = history.years
        at_msy = surplus.at(surplus.f_msy)
        at_f_0_1 = surplus.at(surplus.f_0_1())
        series = {
            "biomass": years.biomass,
            "mean_biomass": years.mean,
            "depletion": years.biomass / surplus.capacity,
            "biomass_over_msy": years.biomass / at_msy["biomass"],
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
            "msy": at_msy["yield"],
            "f_msy": surplus.f_msy,
            "biomass_msy": at_msy["biomass"],
            "f_0.1": at_f_0_1["f"],
            "yield_0.1": at_f_0_1["yield"],
        }
        curve = jax.vmap(surplus.at)(jnp.linspace(0, 3, 61) * surplus.f_msy)
        arrays = {
            "catch": self.catch,
            "catch_taken": self.catch * jnp.exp(-years.shortfall)[:, None],
            "shortfall": (self.catch > 0) * years.shortfall[:, None],
            **{f"equilibrium_{name}": curve[name] for name in ("f", "yield", "biomass")},
        }
        outputs = Outputs(
            series, quantities | nuisance_estimates(self.groups, comparisons), arrays, comparisons
        )
        if self.loss == "lognormal":
            return outputs
        losses = self._losses(values, comparisons)
        return dataclasses.replace(outputs, losses=losses, per_loss=self._exponent() / sum(losses.values()))
