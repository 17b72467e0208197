"""One selectivity curve of one fleet, in each of its periods."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, static
from scal.population.groups import Groups
from scal.population.part_trials import require_valid_heights
from scal.population.sizes import AgeLengthFactor, Sizes
from scal.population.variation import Varying
from scal.spec.bins import bin_edges
from scal.spec.curve import Axis, Curve, Equation, SexRatio
from scal.spec.dates import Afterwards
from scal.spec.entries import parameter_keys
from scal.spec.model import Spec
from scal.spec.points import Points
from scal.spec.selectivity import Mirror, UsersCurve
from scal.values import Values


def mirrored(spec: Spec, fleet: str, key: str) -> list[tuple[str, Curve]]:
    """A fleet's curve and then each that it mirrors, with their keys. The last has the parameters."""
    curve = getattr(spec.settings.fleets[fleet], key)
    chain = [(f"fleets.{fleet}.{key}", curve)]
    return chain + mirrored(spec, curve.fleet, key) if isinstance(curve, Mirror) else chain


def points_of(curve: Points | None) -> dict[str, Array]:
    return {"at": np.array(curve.at), "values": np.array(curve.values)} if curve else {}


def by_curve(parameters: Mapping[str, Varying], values: Values) -> dict[str, Array]:
    """Each by [curve or 1, 1, 1]."""
    return {key: jnp.reshape(parameter.at(values), (-1, 1, 1)) for key, parameter in parameters.items()}


def _window(curves: Sequence[Curve]) -> np.ndarray | None:
    least = max(-np.inf if curve.minimum is None else curve.minimum for curve in curves)
    greatest = min(np.inf if curve.maximum is None else curve.maximum for curve in curves)
    return None if np.isinf([least, greatest]).all() else np.array([least, greatest])


def _within(window: Array | None, x: Array, heights: Array) -> Array:
    return heights if window is None else jnp.where((x >= window[0]) & (x <= window[1]), heights, 0.0)


@pytree
class _SexRatio:
    is_scaled: Array  # [group, 1]
    window: Array | None  # the curve's own, without those of its mirrors
    knee_shift: Array
    """An age on the knee belongs to the second line."""

    def applied(self, x: Array, heights: Array, parameters: Mapping[str, Array]) -> Array:
        """Both sexes are then divided by the greatest selectivity of either."""
        log_ratio = SexRatio.log_ratio(x, **{**parameters, "knee": parameters["knee"] - self.knee_shift})
        heights = _within(self.window, x, heights) * jnp.exp(self.is_scaled * log_ratio)
        return heights / jnp.max(heights, axis=(-2, -1), keepdims=True)


@pytree
class Selectivity:
    parameters: dict[str, Varying]
    constants: dict[str, Array]
    window: Array | None  # [2], the least and greatest x that is selected at all
    offset_sex: Array  # [group, 1], 1 for the sex with offsets
    ratio: _SexRatio | None
    multiplied: Array | None  # [log multiplier, age or bin], 1 where it acts
    equation: Equation | None = static()
    """None where every fish is fully selected."""
    by: str = static()
    normalise: bool = static()

    @classmethod
    def of(
        cls, spec: Spec, fleet: str, key: str, years: Sequence[int], afterwards: Afterwards | None
    ) -> Selectivity:
        """With one curve for each of `years`."""
        chain = mirrored(spec, fleet, key)
        name, curve = chain[-1]
        links = [link for _, link in chain]
        window = _window(links)
        least, greatest = (-np.inf, np.inf) if window is None else window
        selects_all = curve.is_uniform and window is None and not (curve.sex_ratio or curve.log_multipliers)
        sexes = np.array(spec.settings.sexes)[Groups.of(spec.settings).sex]
        ratio = None
        if curve.sex_ratio:
            is_scaled = 1.0 * (sexes == curve.sex_ratio.sex)[:, None]
            ratio = _SexRatio(is_scaled, _window([curve]), np.array(1e-5 if curve.by == "age" else 0.0))
        multiplied = None
        if curve.log_multipliers:
            keys = np.array([float(key) for key in sorted(curve.log_multipliers)])
            multiplied = 1.0 * np.isclose(keys[:, None], _axis(spec, curve.by).lower_edges)
        if isinstance(curve, UsersCurve) and curve.by != "mean_length":
            x = _axis(spec, curve.by).points
            require_valid_heights(spec, name, curve, x, used=(x >= least) & (x <= greatest))
        return cls(
            parameters={
                key: Varying.of(spec, f"{name}.{key}", years, afterwards) for key in parameter_keys(curve)
            },
            constants={} if curve.is_uniform else curve.constants(_axis(spec, curve.by)),
            window=window,
            offset_sex=np.array([[1.0 if getattr(curve, sex, None) else 0.0] for sex in sexes]),
            ratio=ratio,
            multiplied=multiplied,
            equation=None if selects_all else curve.equation,
            by=curve.by,
            normalise=any(link.normalise == "ages" for link in links),
        )

    def schedule(self, values: Values, sizes: Sizes) -> AgeLengthFactor:
        equation = self.equation
        if equation is None:
            return AgeLengthFactor()
        stated = by_curve(self.parameters, values)

        def taken(prefix: str) -> dict[str, Array]:
            return {
                key.removeprefix(prefix): stated.pop(key) for key in sorted(stated) if key.startswith(prefix)
            }

        ratio = taken("sex_ratio.")
        multipliers = taken("log_multipliers.")
        parameters = self._with_offsets(stated)

        def curve(x: Array) -> Array:
            x = x if x.ndim == 3 else x[None]
            heights = equation.heights(x, **self.constants, **parameters)
            if self.ratio is not None:
                heights = self.ratio.applied(x, heights, ratio)
            if self.multiplied is not None:
                logs = jnp.concatenate(jnp.broadcast_arrays(*multipliers.values()), axis=-1)
                heights = heights * jnp.exp(logs @ self.multiplied)
            return _within(self.window, x, heights)

        selectivity = sizes.schedule(self.by, curve)
        if not self.normalise:
            return selectivity
        greatest = jnp.max(sizes.at_age(selectivity), axis=-1, keepdims=True)
        return selectivity * AgeLengthFactor(age=1 / jnp.maximum(greatest, 1e-100))

    def _with_offsets(self, stated: dict[str, Array]) -> dict[str, Array]:
        """The parameters by [curve, group, 1], with one sex's offsets added."""
        parameters = {key: value for key, value in stated.items() if not key.startswith(("female.", "male."))}
        for key in sorted(stated.keys() - parameters.keys()):
            name = key.partition(".")[2]
            if name == "height":
                parameters["sex_height"] = 1 + self.offset_sex * (stated[key] - 1)
            else:
                parameters[name] = parameters[name] + self.offset_sex * stated[key]
        return parameters


def _axis(spec: Spec, by: str) -> Axis:
    is_male = 1.0 * (Groups.of(spec.settings).sex == 1)[:, None]
    if by == "age":
        ages = np.array(spec.ages, dtype=float)
        return Axis(ages, ages, 1.0, is_male)
    edges = bin_edges(spec.settings.stock.length_bins)
    return Axis(edges[:-1], (edges[1:] + edges[:-1]) / 2, np.diff(edges)[(len(edges) - 1) // 2 - 1], is_male)
