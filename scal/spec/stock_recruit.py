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
from scal.spec.lazy_jax import Array, jnp
from scal.spec.parameter import Parameter, Steepness, StockScale
from scal.spec.parts import Part
from scal.spec.recruitment import RecruitmentSection

_FLAT_STEEPNESS = 0.999


class Equation(Protocol):
    """What the engine keeps of a form, as a static field. A built-in's class is one.

    It may also have `equilibrium_recruits`, like `BevertonHolt`. Otherwise those are found by a root search.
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
        others = ("sd", "regime", self.level.removeprefix("recruitment."))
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
    Recruitment = one_of(MeanRecruitment, BevertonHolt, Ricker, users=UsersStockRecruit)
