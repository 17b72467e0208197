"""What every selectivity curve has: its axis, its window, a ratio of the sexes, and multipliers."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Protocol, Self, cast

import numpy as np
from pydantic import model_validator

from scal.spec.lazy_jax import Array, jnp
from scal.spec.mortality import by_age
from scal.spec.parameter import Parameter
from scal.spec.parts import Part
from scal.spec.section import Invalid, KeyPath, Section

Faults = Iterator[tuple[KeyPath, str, str]]
"""Each is a key within the section, what is wrong, and the remedy."""


class Equation(Protocol):
    """What the engine keeps of a form, as a static field. A built-in's class is one."""

    def heights(self, *inputs: Any, **parameters: Any) -> Array:
        """Selectivity by [curve, group, age or bin], at ages or lengths `x` that have those axes too.

        After `x` it takes the form's parameters, each by [curve, group, 1], and its `constants`, by name. Any
        axis may have length 1. One sex's offsets are already added, and `sex_height` is its `height`.
        """


@dataclass(frozen=True)
class Axis:
    """The ages or length bins along which a curve runs."""

    lower_edges: np.ndarray
    points: np.ndarray
    """Ages, or the midpoints of the bins."""
    step: float
    """One year, or the width of the bin in the middle."""
    is_male: np.ndarray
    """By [group, 1]."""


class SexRatio(Section):
    """One sex's selectivity over the other's. Its log runs in two lines, which meet at `knee`."""

    sex: Literal["female", "male"]
    knee: Parameter
    start: Parameter
    at_knee: Parameter
    end: Parameter

    @staticmethod
    def log_ratio(x: Array, knee: Array, start: Array, at_knee: Array, end: Array) -> Array:
        is_below = x <= knee
        below = (x - x[..., :1]) / jnp.where(is_below, knee - x[..., :1] + 1e-300, 1.0)
        above = (x - knee) / jnp.where(is_below, 1.0, x[..., -1:] - knee)
        return jnp.where(is_below, start + below * (at_knee - start), at_knee + above * (end - at_knee))


class Curve(Section):
    """A form declares its parameters as fields, and its equation as the static method `heights`."""

    is_uniform: ClassVar[bool] = False

    if TYPE_CHECKING:
        form: str | Part
    by: Literal["length", "mean_length", "age"] = "length"
    normalise: Literal["curve", "ages"] = "curve"
    minimum: float | None = None
    maximum: float | None = None
    sex_ratio: SexRatio | None = None
    log_multipliers: dict[str, Parameter] | None = None

    @property
    def equation(self) -> Equation:
        return cast(Equation, type(self))

    def constants(self, axis: Axis) -> dict[str, Array]:
        """The arguments of `heights` that are not parameters."""
        return {}

    def faults(self, ages: range) -> Faults:
        """Where it does not suit the model."""
        return iter(())

    @model_validator(mode="after")
    def _selects_something(self) -> Self:
        if self.minimum is not None and self.maximum is not None and self.minimum > self.maximum:
            raise Invalid("the maximum is below the minimum", "Swap them.")
        if self.log_multipliers is not None:
            by_age(self.log_multipliers)
        if self.by == "mean_length" and (self.sex_ratio or self.log_multipliers):
            raise Invalid("sex_ratio and log_multipliers are by age or by length", "Change 'by'.")
        return self
