"""Selectivity curves, each with its keys and its equation.

To add a curve, subclass `Curve` and list it in `Selectivity`. The rarer formulas are in `curve_formulas`,
and the curves with a parameter for each age or knot in `curve_knots`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, Literal, Self, TypeAlias, TypeVar

import numpy as np
from pydantic import PositiveFloat, model_validator

from scal.spec.curve import Axis, Curve, Equation, Faults
from scal.spec.curve_formulas import (
    DoubleLogistic,
    ExponentialLogistic,
    HalfNormals,
    PlateauLogistic,
    RisingNormal,
)
from scal.spec.curve_knots import LogitAtAge, RandomWalk, Segments, Spline
from scal.spec.forms import UsersForm, WithNamedParameters, one_of
from scal.spec.lazy_jax import Array, Scalar, jax, jnp
from scal.spec.parameter import Logit, LogSquare, NonNegative, Parameter, Positive, UsuallyPositive, fixed
from scal.spec.parts import Part
from scal.spec.points import Points
from scal.spec.problems import suggest
from scal.spec.section import Invalid, Section

T = TypeVar("T")

MIN_HEIGHT = -1e-12
"""Of a user's curve. It allows for rounding about 0."""
_LOG_19 = math.log(19)
_NEGLIGIBLE = 1e-6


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
    end_is: Literal["logit", "absolute_logit", "height"] = "logit"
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
            constants["end_is_relative"] = np.array(self.by == "length" and self.end_is == "logit")
        if self.end_is == "height":
            constants["end_is_height"] = np.array(True)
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
        end_is_height: Array | None = None,
    ) -> Array:
        first, last, least_plateau = span
        second_peak = peak + least_plateau + (0.99 * last - peak - least_plateau) * jax.nn.sigmoid(top)
        start_height = None if start is None else jax.nn.sigmoid(start)
        end_height = end if end is None or end_is_height is not None else jax.nn.sigmoid(end)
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

    def faults(self, ages: range) -> Faults:
        if self.by == "mean_length":
            yield (), "a double normal cannot be taken at mean length", 'Set by to "length" or "age".'

    @model_validator(mode="after")
    def _end_is_there_to_offset(self) -> Self:
        if self.end is None and (offsets := self.male or self.female) and offsets.end:
            raise Invalid(
                "the curve has no 'end' for this offset to change", "Give one, or remove the offset."
            )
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

    @model_validator(mode="after")
    def _has_no_parameters(self) -> Self:
        if self.sex_ratio or self.log_multipliers:
            raise Invalid(
                "a mirror has no parameters of its own", "Give this fleet its own curve, with same_as."
            )
        return self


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
        Logistic,
        Dome,
        DoubleNormal,
        HalfNormals,
        RisingNormal,
        DoubleLogistic,
        PlateauLogistic,
        ExponentialLogistic,
        RandomWalk,
        LogitAtAge,
        Spline,
        Segments,
        PointsCurve,
        Flat,
        Mirror,
        users=UsersCurve,
    )
