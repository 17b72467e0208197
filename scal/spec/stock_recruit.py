"""Stock-recruit curves, each with its keys and its equation.

To add a curve, subclass `StockRecruitForm` and list it in `Recruitment`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias, cast

import numpy as np
from pydantic import NonNegativeFloat

from scal.spec.forms import UsersForm, one_of
from scal.spec.lazy_jax import Array, jax, jnp
from scal.spec.parameter import Parameter, Steepness, StockScale, UsuallyPositive, fixed
from scal.spec.parts import Part
from scal.spec.recruitment import RecruitmentSection

_FLAT_STEEPNESS = 0.999


class Equation(Protocol):
    """What the engine keeps of a form, as a static field. A built-in's class is one.

    It may also have `equilibrium_recruits`, like `BevertonHolt`. Otherwise those are found by a root search.
    It may have `limited`, like `Survival`.
    """

    def recruits(self, *inputs: Any, **parameters: Any) -> Array:
        """Of the spawning biomass, unfished recruits and unfished spawning biomass, and then the parameters.

        At the unfished spawning biomass it gives the unfished recruits.
        """


class RecruitmentForm(RecruitmentSection):
    """A form declares its parameters as fields, and its equation as the static method `recruits`."""

    if TYPE_CHECKING:
        form: str | Part

    @property
    def equation(self) -> Equation:
        return cast(Equation, type(self))

    @property
    def title(self) -> str:
        """Its name in a sentence."""
        return str(self.form).replace("_", " ").capitalize()

    @property
    def curve_parameters(self) -> dict[str, Parameter]:
        """Those that shape the curve, by key."""
        others = ("sd", "regime", "autocorrelation", self.level.removeprefix("recruitment."))
        return {key: item for key, item in self if isinstance(item, Parameter) and key not in others}

    def is_flat(self, parameters: Mapping[str, float]) -> bool:
        """Whether, at these values of its parameters, recruitment hardly depends on the spawners."""
        if not parameters.keys() >= self.curve_parameters.keys():
            return False
        values = {key: parameters[key] for key in self.curve_parameters}
        relative = self.equation.recruits(np.array([0.01, 0.2, 0.5]), np.ones(()), np.ones(()), **values)
        return bool(np.allclose(relative, 1, rtol=0, atol=0.025))

    def steepness_fault(self, steepness: float) -> tuple[str, str] | None:
        """Why `projection.steepness` cannot take the place of the model's, and the remedy."""
        if "steepness" not in self.curve_parameters:
            return f"the curve '{self.form}' has no parameter named steepness", "Remove this key."
        return _outside(type(self.curve_parameters["steepness"]), steepness)


def _outside(kind: type[Parameter], steepness: float) -> tuple[str, str] | None:
    upper = kind.domain[1]
    return (
        (f"{steepness!r} is not allowed", f"It should be at most {upper:g}.") if steepness > upper else None
    )


class MeanRecruitment(RecruitmentForm):
    """Recruits vary about one level, whatever the spawners."""

    level = "recruitment.mean"

    form: Literal["mean"]
    mean: StockScale = StockScale()

    @staticmethod
    def recruits(
        spawning_biomass: Array, unfished_recruits: Array, unfished_spawning_biomass: Array
    ) -> Array:
        return unfished_recruits

    @staticmethod
    def equilibrium_recruits(spawning_potential: Array, unfished_recruits: Array) -> Array:
        return unfished_recruits

    def is_flat(self, parameters: Mapping[str, float]) -> bool:
        return parameters.get("steepness", 1.0) >= _FLAT_STEEPNESS

    def steepness_fault(self, steepness: float) -> tuple[str, str] | None:
        """With a steepness, projections follow a Beverton-Holt curve through the mean recruits."""
        return _outside(Steepness, steepness)


class RandomWalkRecruitment(RecruitmentForm):
    """Log recruits take a step of SD `sd` each year. Equilibria have the mean of the recent recruits."""

    level = MeanRecruitment.level

    form: Literal["random_walk"]

    @property
    def equation(self) -> Equation:
        return MeanRecruitment

    def is_flat(self, parameters: Mapping[str, float]) -> bool:
        return True


class PastRecruitment(RecruitmentForm):
    """For a VPA, whose recruits follow from the catches. Equilibria have their mean."""

    level = MeanRecruitment.level

    form: Literal["past"]
    sd: None = None  # type: ignore[assignment]

    @property
    def equation(self) -> Equation:
        return MeanRecruitment

    def eras(self, years: range, forecast_years: int) -> dict[str, range]:
        """Every year's recruits may be resampled."""
        return {"deviations": years}


class StockRecruitForm(RecruitmentForm):
    """Recruits depend on the spawners."""

    level = "recruitment.unfished"

    unfished: StockScale = StockScale()
    initial_recruits: Literal["equilibrium", "unfished"] = "equilibrium"
    added_spawners: NonNegativeFloat = 0.0


class BevertonHolt(StockRecruitForm):
    """Steepness is the share of unfished recruits that a fifth of the unfished spawning biomass gives."""

    form: Literal["beverton_holt"]
    steepness: Steepness

    @staticmethod
    def recruits(
        spawning_biomass: Array, unfished_recruits: Array, unfished_spawning_biomass: Array, steepness: Array
    ) -> Array:
        h = steepness
        depletion = spawning_biomass / unfished_spawning_biomass
        return unfished_recruits * 4 * h * depletion / (1 - h + (5 * h - 1) * depletion)

    @staticmethod
    def equilibrium_recruits(spawning_potential: Array, unfished_recruits: Array, steepness: Array) -> Array:
        """SL.6. Negative where the stock cannot replace itself."""
        h = steepness
        return unfished_recruits * (4 * h - (1 - h) / spawning_potential) / (5 * h - 1 + 1e-300)

    def is_flat(self, parameters: Mapping[str, float]) -> bool:
        return parameters.get("steepness", 0.0) >= _FLAT_STEEPNESS


class RickerSteepness(Parameter):
    domain = (0.2, np.inf)


class Ricker(StockRecruitForm):
    """R = a S exp(-b S), stated by its steepness. That may exceed 1, as the curve is domed."""

    form: Literal["ricker"]
    steepness: RickerSteepness

    @staticmethod
    def recruits(
        spawning_biomass: Array, unfished_recruits: Array, unfished_spawning_biomass: Array, steepness: Array
    ) -> Array:
        depletion = spawning_biomass / unfished_spawning_biomass
        return unfished_recruits * depletion * jnp.exp(1.25 * jnp.log(5 * steepness) * (1 - depletion))


class RickerByCompensation(StockRecruitForm):
    """Ricker's curve. `log_compensation` is the log of recruits per spawner at the origin over unfished."""

    form: Literal["ricker_compensation"]
    log_compensation: Parameter

    @staticmethod
    def recruits(
        spawning_biomass: Array,
        unfished_recruits: Array,
        unfished_spawning_biomass: Array,
        log_compensation: Array,
    ) -> Array:
        depletion = spawning_biomass / unfished_spawning_biomass
        return unfished_recruits * depletion * jnp.exp(log_compensation * (1 - depletion))

    @staticmethod
    def equilibrium_recruits(
        spawning_potential: Array, unfished_recruits: Array, log_compensation: Array
    ) -> Array:
        return unfished_recruits * (1 + jnp.log(spawning_potential) / log_compensation) / spawning_potential


def _kept_above(x: Array, floor: float) -> Array:
    """`x` down to `floor`, and then falling smoothly towards 0."""
    return jnp.where(x >= floor, x, floor / (2 - jnp.minimum(x / floor, 1.0)))


class RickerPower(StockRecruitForm):
    """Punt and Cope (2019). Above the unfished spawning biomass it gives the unfished recruits."""

    form: Literal["ricker_power"]
    steepness: RickerSteepness
    power: UsuallyPositive

    @staticmethod
    def recruits(
        spawning_biomass: Array,
        unfished_recruits: Array,
        unfished_spawning_biomass: Array,
        steepness: Array,
        power: Array,
    ) -> Array:
        decline = _kept_above(1 - spawning_biomass / unfished_spawning_biomass, 1e-7)
        return unfished_recruits * (1 - decline) * jnp.exp(jnp.log(5 * steepness) * (decline / 0.8) ** power)

    @staticmethod
    def equilibrium_recruits(
        spawning_potential: Array, unfished_recruits: Array, steepness: Array, power: Array
    ) -> Array:
        raised = _kept_above(-(0.8**power) * jnp.log(spawning_potential) / jnp.log(5 * steepness), 1e-6)
        return unfished_recruits * (1 - raised ** (1 / power)) / spawning_potential


class FlatTop(StockRecruitForm):
    """Beverton and Holt's curve up to the unfished spawning biomass, and level above it."""

    form: Literal["flat_top"]
    steepness: Steepness

    @staticmethod
    def recruits(
        spawning_biomass: Array, unfished_recruits: Array, unfished_spawning_biomass: Array, steepness: Array
    ) -> Array:
        capped = jnp.minimum(spawning_biomass, unfished_spawning_biomass)
        return BevertonHolt.recruits(capped, unfished_recruits, unfished_spawning_biomass, steepness)

    @staticmethod
    def equilibrium_recruits(spawning_potential: Array, unfished_recruits: Array, steepness: Array) -> Array:
        capped = jnp.minimum(spawning_potential, 1.0)
        return BevertonHolt.equilibrium_recruits(capped, unfished_recruits, steepness)


class Shepherd(StockRecruitForm):
    """Shepherd (1982). `relative_steepness` runs from 0.2 to 1 over the steepness that `shape` allows."""

    form: Literal["shepherd"]
    relative_steepness: Steepness
    shape: UsuallyPositive

    @staticmethod
    def _coefficients(relative_steepness: Array, shape: Array) -> tuple[Array, Array]:
        """a and b of R / R0 = D / (a + b D**shape), where D is depletion."""
        fifth = 0.2**shape
        five_h = 1 + (relative_steepness - 0.2) / 0.8 * (1 / fifth - 1)
        b = (five_h - 1) / (five_h * (1 - fifth))
        return 1 - b, b

    @staticmethod
    def recruits(
        spawning_biomass: Array,
        unfished_recruits: Array,
        unfished_spawning_biomass: Array,
        relative_steepness: Array,
        shape: Array,
    ) -> Array:
        a, b = Shepherd._coefficients(relative_steepness, shape)
        depletion = spawning_biomass / unfished_spawning_biomass
        return unfished_recruits * depletion / (a + b * depletion**shape)

    @staticmethod
    def equilibrium_recruits(
        spawning_potential: Array, unfished_recruits: Array, relative_steepness: Array, shape: Array
    ) -> Array:
        a, b = Shepherd._coefficients(relative_steepness, shape)
        raised = (spawning_potential - a) / b
        return unfished_recruits * jnp.sign(raised) * jnp.abs(raised) ** (1 / shape) / spawning_potential


class Share(Parameter):
    domain = (0.0, 1.0)


class HockeyStick(StockRecruitForm):
    """A line from `minimum` of the unfished recruits to all of them, at the depletion `breakpoint`."""

    form: Literal["hockey_stick"]
    breakpoint: Share
    minimum: Share = fixed(0.0)

    @staticmethod
    def recruits(
        spawning_biomass: Array,
        unfished_recruits: Array,
        unfished_spawning_biomass: Array,
        breakpoint: Array,
        minimum: Array,
    ) -> Array:
        depletion = spawning_biomass / unfished_spawning_biomass
        line = minimum + (1 - minimum) * depletion / breakpoint
        # The corner is rounded, so that the objective has a gradient everywhere.
        return unfished_recruits * (1 + (line - 1) * jax.nn.sigmoid(1000 * (breakpoint - depletion)))


class Survival(StockRecruitForm):
    """For low fecundity (Taylor and others 2013). Spawning output is a number of young, in recruits' units.

    As the stock falls to nothing, their mortality before recruitment falls by `fraction`.
    """

    form: Literal["survival"]
    fraction: Share
    exponent: UsuallyPositive

    @staticmethod
    def recruits(
        spawning_biomass: Array,
        unfished_recruits: Array,
        unfished_spawning_biomass: Array,
        fraction: Array,
        exponent: Array,
    ) -> Array:
        unfished_mortality = jnp.log(unfished_spawning_biomass / unfished_recruits)
        relief = fraction * (1 - (spawning_biomass / unfished_spawning_biomass) ** exponent)
        return spawning_biomass * jnp.exp(-unfished_mortality * (1 - relief))

    @staticmethod
    def limited(recruits: Array, spawning_biomass: Array) -> Array:
        """No deviation lets more recruit than were born."""
        survival = recruits / spawning_biomass
        return spawning_biomass * (1 + (survival - 1) * jax.nn.sigmoid(100 * (1 - survival)))


class UsersStockRecruit(UsersForm, StockRecruitForm, extra="allow"):
    """`form(spawning_biomass, unfished_recruits, unfished_spawning_biomass, ...)`, each one number."""

    input_count = 3

    @property
    def equation(self) -> Equation:
        return _UsersEquation(self.form)

    @property
    def title(self) -> str:
        return f"the user's curve '{self.form.name}'"


@dataclass(frozen=True)
class _UsersEquation:
    part: Part

    def recruits(self, /, *inputs: Array, **parameters: Array) -> Array:
        def from_numbers(*numbers: Array) -> Array:
            named = dict(zip(parameters, numbers[len(inputs) :], strict=True))
            return self.part.array((), *numbers[: len(inputs)], **named)

        return jnp.vectorize(from_numbers)(*inputs, *parameters.values())


if TYPE_CHECKING:
    Recruitment: TypeAlias = RecruitmentForm
else:
    Recruitment = one_of(
        MeanRecruitment,
        RandomWalkRecruitment,
        PastRecruitment,
        BevertonHolt,
        FlatTop,
        Ricker,
        RickerByCompensation,
        RickerPower,
        Shepherd,
        HockeyStick,
        Survival,
        users=UsersStockRecruit,
    )
