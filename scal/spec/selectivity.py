"""Selectivity curves, each with its keys and its equation.

To add a curve, subclass `Curve` and list it in `Selectivity`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Literal, Protocol, Self, TypeAlias, TypeVar, cast

import numpy as np
from pydantic import PositiveFloat, model_validator

from scal.spec.biology import by_age
from scal.spec.forms import UsersForm, WithNamedParameters, one_of
from scal.spec.lazy_jax import Array, Scalar, jax, jnp
from scal.spec.parameter import Logit, LogSquare, NonNegative, Parameter, Positive, UsuallyPositive, fixed
from scal.spec.parts import Part
from scal.spec.points import Points
from scal.spec.problems import suggest
from scal.spec.retention import FisheryRetention, Retention  # noqa: F401
from scal.spec.section import Invalid, KeyPath, Section

T = TypeVar("T")

MIN_HEIGHT = -1e-12
"""Of a user's curve. It allows for rounding about 0."""
_LOG_19 = math.log(19)
_NEGLIGIBLE = 1e-6


class Equation(Protocol):
    """What the engine keeps of a form, as a static field. A built-in's class is one."""

    def heights(self, *inputs: Any, **parameters: Any) -> Array:
        """Selectivity by [curve, sex, age or bin], at ages or lengths `x` that have those axes too.

        After `x` it takes the form's parameters, each by [curve, sex, 1], and its `constants`, by name. Any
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


class Curve(Section):
    """A form declares its parameters as fields, and its equation as the static method `heights`."""

    is_uniform: ClassVar[bool] = False

    if TYPE_CHECKING:
        form: str | Part
    by: Literal["length", "mean_length", "age"] = "length"
    normalise: Literal["curve", "ages"] = "curve"
    minimum: float | None = None
    maximum: float | None = None

    @property
    def equation(self) -> Equation:
        return cast(Equation, type(self))

    def constants(self, axis: Axis) -> dict[str, Array]:
        """The arguments of `heights` that are not parameters."""
        return {}

    def faults(self, ages: range) -> Iterator[tuple[KeyPath, str, str]]:
        """Where it does not suit the model: the key within the section, what is wrong, and the remedy."""
        return iter(())

    @model_validator(mode="after")
    def _selects_something(self) -> Self:
        if self.minimum is not None and self.maximum is not None and self.minimum > self.maximum:
            raise Invalid("the maximum is below the minimum", "Swap them.")
        return self


class _WithOffsets(Curve, Generic[T]):
    """One sex may have offsets, which are added to the other's parameters, and a height of its own."""

    female: T | None = None
    male: T | None = None

    @model_validator(mode="after")
    def _one_sex_is_the_reference(self) -> Self:
        if self.female and self.male:
            raise Invalid("both sexes have offsets", "Give them for one sex; the other has the curve itself.")
        return self


class LogisticOffsets(Section):
    midpoint: Parameter = fixed(0.0)
    width: Parameter = fixed(0.0)
    height: NonNegative = fixed(1.0)


class Logistic(_WithOffsets[LogisticOffsets]):
    """Half its height at `midpoint`, and 0.95 of it one `width` above (SL.12)."""

    form: Literal["logistic"]
    midpoint: Parameter
    width: UsuallyPositive

    @staticmethod
    def heights(x: Array, midpoint: Scalar, width: Scalar, sex_height: Scalar = 1.0) -> Array:
        return sex_height * jax.nn.sigmoid(_LOG_19 * (x - midpoint) / width)


class Dome(Curve):
    """A rising logistic times a falling one (SL.13), scaled to a peak of 1.

    The peak is that of the curve itself. The largest value among the bins would put a kink in the
    objective wherever two bins tie.
    """

    form: Literal["dome"]
    midpoint: Parameter
    width: Positive
    descending_midpoint: Parameter
    descending_width: Positive

    @staticmethod
    def heights(
        x: Array, midpoint: Array, width: Array, descending_midpoint: Array, descending_width: Array
    ) -> Array:
        rise = _LOG_19 / width
        fall = _LOG_19 / descending_width

        def log_height(at: Array) -> Array:
            ascending = jax.nn.log_sigmoid(rise * (at - midpoint))
            descending = jax.nn.log_sigmoid(fall * (descending_midpoint - at))
            return ascending + descending

        def newton_step(at: Array) -> Array:
            # At the peak the limbs' log slopes cancel. The log of their ratio falls at a rate that stays
            # between `rise` and `fall`, so Newton's method converges in a few steps from either midpoint.
            up = rise * (at - midpoint)
            down = fall * (descending_midpoint - at)
            log_ratio = jnp.log(rise / fall) - jax.nn.softplus(up) + jax.nn.softplus(down)
            return at + log_ratio / (rise * jax.nn.sigmoid(up) + fall * jax.nn.sigmoid(down))

        start = jnp.where(rise > fall, midpoint, descending_midpoint)
        peak = jax.lax.fori_loop(0, 10, lambda _, at: newton_step(at), start)
        # The height is stationary at the peak, so one differentiated step makes its derivatives exact.
        return jnp.exp(log_height(x) - log_height(newton_step(jax.lax.stop_gradient(peak))))


class DoubleNormalOffsets(Section):
    peak: Parameter = fixed(0.0)
    ascending: Parameter = fixed(0.0)
    descending: Parameter = fixed(0.0)
    end: Parameter | None = None
    height: NonNegative = fixed(1.0)


class DoubleNormal(_WithOffsets[DoubleNormalOffsets]):
    """Two halves of normal curves with a plateau between them (Methot and Wetzel 2013)."""

    form: Literal["double_normal"]
    peak: Parameter
    top: Logit
    ascending: LogSquare
    descending: Parameter
    start: Logit | None = None
    end: Logit | None = None
    taper_below: PositiveFloat | None = None
    negligible_below: float | None = None
    flat_above: float | None = None

    def constants(self, axis: Axis) -> dict[str, Array]:
        """The curve has its `start` at the first point of its `span`, and its `end` at the last.

        Below the span it tapers as the square of x, and above it it is flat.
        """
        edges = axis.lower_edges
        points = axis.points
        first = points[min(int(np.searchsorted(edges, self.taper_below or 0)), len(points) - 1)]
        flat_above = np.inf if self.flat_above is None else self.flat_above
        last = points[max(int(np.searchsorted(edges, flat_above, side="right")) - 1, 0)]
        is_negligible = edges < (-np.inf if self.negligible_below is None else self.negligible_below)
        taper = np.where(points < first, points / (first or 1.0), 1.0) ** 2
        constants: dict[str, Array] = {
            "x": np.clip(points, first, last),
            "span": np.array([first, last, axis.step]),
            "taper": np.where(is_negligible, 0.0, taper),
            "floor": np.where(is_negligible, _NEGLIGIBLE, 0.0),
        }
        if self.end and (self.female or self.male):
            constants["end_is_relative"] = np.array(self.by == "length")
        return constants

    @staticmethod
    def heights(
        _: Array,
        x: Array,
        span: Array,
        taper: Array,
        floor: Array,
        peak: Array,
        top: Array,
        ascending: Array,
        descending: Array,
        start: Array | None = None,
        end: Array | None = None,
        sex_height: Scalar = 1.0,
        end_is_relative: Array | None = None,
    ) -> Array:
        first, last, least_plateau = span
        second_peak = peak + least_plateau + (0.99 * last - peak - least_plateau) * jax.nn.sigmoid(top)
        start_height = None if start is None else jax.nn.sigmoid(start)
        end_height = None if end is None else jax.nn.sigmoid(end)
        if end_height is not None and end_is_relative is not None:
            end_height = end_height * jnp.where(end_is_relative, sex_height, 1.0)

        def limb(centre: Array, log_width: Array, far: Array, far_height: Array | None) -> Array:
            precision = jnp.exp(-log_width)
            if far_height is None:
                return sex_height * jnp.exp(-precision * (x - centre) ** 2)
            drop = jnp.expm1(-precision * ((x - centre) ** 2 + 1e-30))
            whole_drop = jnp.expm1(-precision * ((far - centre) ** 2 + 1e-30))
            return sex_height + (far_height - sex_height) * drop / whole_drop

        def join(centre: Array) -> Array:
            return jax.nn.sigmoid(20 * (x - centre) / (1 + jnp.abs(x - centre)))

        up = limb(peak, ascending, first, start_height)
        down = limb(second_peak, descending, last, end_height)
        joined = up + join(peak) * (sex_height + join(second_peak) * (down - sex_height) - up)
        return floor + taper * joined

    def faults(self, ages: range) -> Iterator[tuple[KeyPath, str, str]]:
        if self.by == "mean_length":
            yield (), "a double normal cannot be taken at mean length", 'Set by to "length" or "age".'

    @model_validator(mode="after")
    def _end_is_there_to_offset(self) -> Self:
        if self.end is None and (offsets := self.male or self.female) and offsets.end:
            raise Invalid(
                "the curve has no 'end' for this offset to change", "Give one, or remove the offset."
            )
        return self


class RandomWalk(Curve):
    """Each step is the change in log selectivity from the age before. The greatest selectivity is 1."""

    form: Literal["random_walk"]
    by: Literal["age"] = "age"
    steps: dict[str, Parameter]

    def constants(self, axis: Axis) -> dict[str, Array]:
        ages = np.array([float(age) for age in sorted(self.steps)])
        return {"has_taken": np.where(axis.points >= ages[:, None], 1.0, 0.0)}  # [step, age]

    @staticmethod
    def heights(_: Array, has_taken: Array, **steps: Array) -> Array:
        in_order = jnp.broadcast_arrays(*(steps[key] for key in sorted(steps)))
        logs = jnp.concatenate(in_order, axis=-1) @ has_taken
        return jnp.exp(logs - jnp.max(logs, axis=-1, keepdims=True))

    def faults(self, ages: range) -> Iterator[tuple[KeyPath, str, str]]:
        if any(age not in ages[1:] for age in by_age(self.steps)):
            remedy = f"Use whole ages from {ages[1]} to {ages[-1]}."
            yield ("steps",), "a step is not to one of the model's ages", remedy

    @model_validator(mode="after")
    def _keys_are_ages(self) -> Self:
        by_age(self.steps)
        return self


class PointsCurve(Points, Curve):
    def constants(self, axis: Axis) -> dict[str, Array]:
        return {"at": np.array(self.at), "values": np.array(self.values)}

    @staticmethod
    def heights(x: Array, at: Array, values: Array) -> Array:
        return jnp.interp(x, at, values)


class Flat(Curve):
    is_uniform = True

    form: Literal["flat"]

    @staticmethod
    def heights(x: Array) -> Array:
        return jnp.ones(x.shape)


class Mirror(Curve):
    """The curve of the same key in another fleet."""

    form: Literal["mirror"]
    fleet: str


class UsersOffsets(WithNamedParameters):
    height: NonNegative = fixed(1.0)


class UsersCurve(UsersForm, _WithOffsets[UsersOffsets], extra="allow"):
    """`form(x, ...)`, where `x` is a vector of lengths or ages and each parameter is one number."""

    input_count = 1

    @property
    def equation(self) -> Equation:
        return _UsersEquation(self.form)

    @model_validator(mode="after")
    def _offsets_have_parameters(self) -> Self:
        offsets = self.female or self.male
        for name in offsets.named_parameters if offsets else ():
            if name not in self.named_parameters:
                what = f"the curve has no '{name}' for this offset to change"
                raise Invalid(what, suggest(name, [*self.named_parameters, "height"]))
        if "sex_height" in self.named_parameters:
            raise Invalid("the function's argument 'sex_height' has a name that scal uses", "Rename it.")
        return self


@dataclass(frozen=True)
class _UsersEquation:
    part: Part

    def heights(self, x: Array, /, sex_height: Scalar = 1.0, **parameters: Array) -> Array:
        """The function sees one curve of one sex at a time, so that it may take a maximum or sum over x."""

        def one_curve(points: Array, *values: Array) -> Array:
            heights = self.part.array(points.shape, points, **dict(zip(parameters, values, strict=True)))
            return jnp.where(heights < MIN_HEIGHT, jnp.nan, heights)  # the optimiser and sampler step back

        signature = ",".join(["(n)", *("()" for _ in parameters)]) + "->(n)"
        values = [parameter[..., 0] for parameter in parameters.values()]
        return sex_height * jnp.vectorize(one_curve, signature=signature)(jnp.asarray(x, float), *values)


if TYPE_CHECKING:
    Selectivity: TypeAlias = Curve
else:
    Selectivity = one_of(
        Logistic, Dome, DoubleNormal, RandomWalk, PointsCurve, Flat, Mirror, users=UsersCurve
    )
