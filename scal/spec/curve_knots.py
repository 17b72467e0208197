"""Selectivity curves with a parameter for each age or knot."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from scal.spec.curve import Axis, Curve, Faults
from scal.spec.lazy_jax import Array, jax, jnp
from scal.spec.mortality import by_age
from scal.spec.parameter import Parameter
from scal.spec.section import Invalid


def _combined(parameters: Mapping[str, Array], prefix: str, weights: Array) -> Array:
    """The sum of those whose keys start with `prefix`, in the keys' order, times `weights` [key, point]."""
    keys = sorted(key for key in parameters if key.startswith(prefix))
    return jnp.concatenate(jnp.broadcast_arrays(*(parameters[key] for key in keys)), axis=-1) @ weights


def _positions(table: Mapping[str, Parameter]) -> np.ndarray:
    """Its ages or lengths, in the order of their keys as text."""
    return np.array([float(key) for key in sorted(table)])


def _level(logs: Array, mean_weights: Array | None, is_counted: Array | bool = True) -> Array:
    """The greatest of the logs that are counted, or their mean under the weights."""
    if mean_weights is None:
        return jnp.max(jnp.where(is_counted, logs, -jnp.inf), axis=-1, keepdims=True)
    return (logs @ mean_weights)[..., None]


class _Knotted(Curve):
    mean_of: list[float] | None = Field(default=None, min_length=2, max_length=2)
    """The first and last ages, or lower edges of bins, whose mean sets the level in place of the greatest."""

    def _mean_weights(self, axis: Axis) -> dict[str, Array]:
        if self.mean_of is None:
            return {}
        is_inside = (axis.lower_edges >= self.mean_of[0] - 1e-9) & (
            axis.lower_edges <= self.mean_of[1] + 1e-9
        )
        return {"mean_weights": is_inside / is_inside.sum()}

    def faults(self, ages: range) -> Faults:
        if self.by == "mean_length":
            yield (), "this curve cannot be taken at mean length", 'Set by to "length" or "age".'


class _ByAge(_Knotted):
    """The males may have parameters of their own, and a height relative to the females'."""

    by: Literal["age"] = "age"
    male_log_height: Parameter | None = None

    def _by_sex(self, axis: Axis) -> dict[str, Array]:
        return {"is_male": axis.is_male} if self.has_male_parameters else {}

    @property
    def has_male_parameters(self) -> bool:
        return any(value is not None for key, value in self if key.startswith("male_"))

    @staticmethod
    def _with_males(
        key: str, weights: Array, is_male: Array | None, parameters: Mapping[str, Array]
    ) -> tuple[Array, Array | float]:
        """Each group's sum of its sex's parameters under the weights, and its height."""
        total = _combined(parameters, f"{key}.", weights)
        if is_male is None:
            return total, 1.0
        if any(name.startswith(f"male_{key}.") for name in parameters):
            total = jnp.where(is_male, _combined(parameters, f"male_{key}.", weights), total)
        return total, jnp.exp(is_male * parameters.get("male_log_height", 0.0))

    @staticmethod
    def _require_same_ages(table: Mapping[str, Parameter], males: Mapping[str, Parameter] | None) -> None:
        by_age(table)
        if males is not None and males.keys() != table.keys():
            raise Invalid("the males' parameters are for other ages", "Give both sexes the same keys.")


class RandomWalk(_ByAge):
    """Each step is the change in log selectivity from the age before. The greatest selectivity is 1."""

    form: Literal["random_walk"]
    steps: dict[str, Parameter]
    male_steps: dict[str, Parameter] | None = None

    def constants(self, axis: Axis) -> dict[str, Array]:
        has_taken = np.where(axis.points >= _positions(self.steps)[:, None], 1.0, 0.0)  # [step, age]
        return {"has_taken": has_taken} | self._mean_weights(axis) | self._by_sex(axis)

    @classmethod
    def heights(
        cls,
        _: Array,
        has_taken: Array,
        mean_weights: Array | None = None,
        is_male: Array | None = None,
        **parameters: Array,
    ) -> Array:
        logs, height = cls._with_males("steps", has_taken, is_male, parameters)
        return height * jnp.exp(logs - _level(logs, mean_weights))

    def faults(self, ages: range) -> Faults:
        if any(age not in ages[1:] for age in by_age(self.steps)):
            remedy = f"Use whole ages from {ages[1]} to {ages[-1]}."
            yield ("steps",), "a step is not to one of the model's ages", remedy

    @model_validator(mode="after")
    def _keys_are_ages(self) -> Self:
        self._require_same_ages(self.steps, self.male_steps)
        return self


class LogitAtAge(_ByAge):
    """A logit for each age, held until the next that has one. All are moved so that the greatest is `top`."""

    form: Literal["logit_at_age"]
    values: dict[str, Parameter]
    male_values: dict[str, Parameter] | None = None
    top: float = 9.0

    def constants(self, axis: Axis) -> dict[str, Array]:
        ages = _positions(self.values)
        latest = np.where(ages[:, None] <= np.maximum(axis.points, ages.min()), ages[:, None], -1).max(axis=0)
        holds = 1.0 * (ages[:, None] == latest)  # [value, age]
        return {"holds": holds, "top": np.array(self.top)} | self._mean_weights(axis) | self._by_sex(axis)

    @classmethod
    def heights(
        cls,
        _: Array,
        holds: Array,
        top: Array,
        mean_weights: Array | None = None,
        is_male: Array | None = None,
        **parameters: Array,
    ) -> Array:
        logits, height = cls._with_males("values", holds, is_male, parameters)
        return height * jax.nn.sigmoid(logits + top - _level(logits, mean_weights))

    def faults(self, ages: range) -> Faults:
        if any(age not in ages for age in by_age(self.values)):
            yield (
                ("values",),
                "a key is not one of the model's ages",
                f"Use ages from {ages[0]} to {ages[-1]}.",
            )

    @model_validator(mode="after")
    def _keys_are_ages(self) -> Self:
        self._require_same_ages(self.values, self.male_values)
        return self


class Spline(_Knotted):
    """A cubic spline through the log selectivity at each knot, and level after the first point beyond them.

    An end without a slope has no curvature. Before the first knot the first cubic continues.
    """

    form: Literal["spline"]
    values: dict[str, Parameter] = Field(min_length=2)
    start_slope: Parameter | None = None
    end_slope: Parameter | None = None
    zero_before_knots: bool = False

    def constants(self, axis: Axis) -> dict[str, Array]:
        from scipy.interpolate import CubicSpline  # slow to import

        knots = _positions(self.values)
        order = np.argsort(knots)
        # The spline is linear in its values and its two slopes: each gives one row of the basis.
        units = np.eye(len(knots) + 2)
        ends = [
            (1, units[-2]) if self.start_slope else (2, 0 * units[0]),
            (1, units[-1]) if self.end_slope else (2, 0 * units[0]),
        ]
        basis = CubicSpline(knots[order], units[order], bc_type=tuple(ends))(axis.points).T
        position = np.arange(len(axis.points))
        last = min(int(np.searchsorted(axis.points, knots.max(), side="right")), position[-1])
        first = int(np.searchsorted(axis.points, knots.min())) if self.zero_before_knots else 0
        constants: dict[str, Array] = {
            "basis": basis[:, np.minimum(position, last)],
            "is_counted": position >= first - 1,
            "is_selected": 1.0 * (position >= first),
        }
        if self.mean_of:
            constants["mean_basis"] = basis @ self._mean_weights(axis)["mean_weights"]
        return constants

    @staticmethod
    def heights(
        _: Array,
        basis: Array,
        is_counted: Array,
        is_selected: Array,
        mean_basis: Array | None = None,
        **parameters: Array,
    ) -> Array:
        def spline(weights: Array) -> Array:
            slopes = (
                parameters.get("start_slope", 0.0) * weights[-2]
                + parameters.get("end_slope", 0.0) * weights[-1]
            )
            return _combined(parameters, "values.", weights[:-2]) + slopes

        logs = spline(basis)
        level = _level(logs, None, is_counted) if mean_basis is None else spline(mean_basis[:, None])
        return is_selected * jnp.exp(jnp.where(is_selected, logs - level, 0.0))

    @model_validator(mode="after")
    def _keys_are_knots(self) -> Self:
        by_age(self.values)
        return self


class Segments(_Knotted):
    """Straight lines between knots, and level beyond them. With `in_logs`, the greatest selectivity is 1."""

    form: Literal["segments"]
    values: dict[str, Parameter] = Field(min_length=2)
    in_logs: bool = True
    at: Literal["midpoints", "lower_edges"] = "midpoints"

    def constants(self, axis: Axis) -> dict[str, Array]:
        knots = _positions(self.values)
        order = np.argsort(knots)
        points = axis.points if self.at == "midpoints" else axis.lower_edges
        basis = np.array([np.interp(points, knots[order], unit[order]) for unit in np.eye(len(knots))])
        return {"log_basis" if self.in_logs else "basis": basis} | self._mean_weights(axis)

    @staticmethod
    def heights(
        _: Array,
        basis: Array | None = None,
        log_basis: Array | None = None,
        mean_weights: Array | None = None,
        **parameters: Array,
    ) -> Array:
        if log_basis is None:
            assert basis is not None
            return _combined(parameters, "values.", basis)
        logs = _combined(parameters, "values.", log_basis)
        return jnp.exp(logs - _level(logs, mean_weights))

    @model_validator(mode="after")
    def _keys_are_knots(self) -> Self:
        by_age(self.values)
        if self.mean_of and not self.in_logs:
            raise Invalid("'mean_of' goes with in_logs = true", "Remove one of them.")
        return self
