"""One selectivity curve of one fleet, in each of its periods."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, static
from scal.population.curves import dome, double_normal, logistic
from scal.population.sizes import AgeLengthFactor, Sizes
from scal.population.variation import Varying
from scal.spec.bins import bin_edges
from scal.spec.dates import Afterwards
from scal.spec.entries import declared
from scal.spec.model import Spec
from scal.spec.parameter import Parameter
from scal.spec.section import dotted
from scal.spec.selectivity import DoubleNormal, Mirror, Points
from scal.values import Values

_NEGLIGIBLE = 1e-6


def mirrored(spec: Spec, fleet: str, key: str) -> list[tuple[str, Any]]:
    """A fleet's curve and then each that it mirrors, with their keys. The last has the parameters."""
    curve = getattr(spec.settings.fleets[fleet], key)
    found = [(f"fleets.{fleet}.{key}", curve)]
    return found + mirrored(spec, curve.fleet, key) if isinstance(curve, Mirror) else found


def parameter_keys(section: Any) -> list[str]:
    """Those of the section itself, without the ones that say how they vary."""
    paths = [path for path, item in declared(section) if isinstance(item, Parameter)]
    return [dotted(path) for path in paths if not any(path[:n] in paths for n in range(len(path)))]


def points_of(curve: Any) -> dict[str, Array]:
    return {"at": np.array(curve.at), "values": np.array(curve.values)} if isinstance(curve, Points) else {}


def by_curve(parameters: Mapping[str, Varying], values: Values) -> dict[str, Array]:
    """Each by [curve or 1, 1, 1]."""
    return {key: jnp.reshape(parameter.at(values), (-1, 1, 1)) for key, parameter in parameters.items()}


@pytree
class Selectivity:
    parameters: dict[str, Varying]
    window: Array | None  # [2], the least and greatest x that is selected at all
    offset_sex: Array  # [sex, 1], 1 for the sex with offsets
    frame: dict[str, Array]
    """For a double normal: its span, the x at which each point is taken, and a factor and floor for each.
    For a curve through points, those."""
    form: str = static()
    by: str = static()
    normalise: bool = static()
    first_age: int = static()

    @classmethod
    def of(
        cls, spec: Spec, fleet: str, key: str, years: Sequence[int], afterwards: Afterwards | None
    ) -> Selectivity:
        """With one curve for each of `years`."""
        chain = mirrored(spec, fleet, key)
        (name, curve), links = chain[-1], [link for _, link in chain]
        least = max(-np.inf if link.minimum is None else link.minimum for link in links)
        greatest = min(np.inf if link.maximum is None else link.maximum for link in links)
        return cls(
            parameters={
                key: Varying.of(spec, f"{name}.{key}", years, afterwards) for key in parameter_keys(curve)
            },
            window=None if np.isinf([least, greatest]).all() else np.array([least, greatest]),
            offset_sex=np.array([[1.0 * bool(getattr(curve, sex, None))] for sex in spec.settings.sexes]),
            frame=_frame(spec, curve) if isinstance(curve, DoubleNormal) else points_of(curve),
            form=curve.form,
            by=curve.by,
            normalise=any(link.normalise == "ages" for link in links),
            first_age=spec.ages[0],
        )

    def schedule(self, values: Values, sizes: Sizes) -> AgeLengthFactor:
        if self.form == "flat" and self.window is None:
            return AgeLengthFactor()
        shape = by_curve(self.parameters, values)
        for key in [key for key in shape if key.startswith(("female.", "male."))]:
            offset, own = shape.pop(key), key.partition(".")[2]
            shape[own] = (
                1 + self.offset_sex * (offset - 1)
                if own == "height"
                else shape[own] + self.offset_sex * offset
            )

        def curve(x: Array) -> Array:
            heights = self._heights(x, shape)
            return (
                heights if self.window is None else heights * ((x >= self.window[0]) & (x <= self.window[1]))
            )

        found = sizes.schedule(self.by, curve)
        if not self.normalise:
            return found
        return found * AgeLengthFactor(
            age=1 / jnp.maximum(jnp.max(sizes.at_age(found), axis=-1, keepdims=True), 1e-100)
        )

    def _heights(self, x: Array, shape: dict[str, Array]) -> Array:
        if self.form == "flat":
            return jnp.ones((1, *x.shape))
        if self.form == "points":
            return jnp.interp(x, self.frame["at"], self.frame["values"])[None]
        if self.form == "random_walk":
            positions = np.array([float(key.partition(".")[2]) for key in shape]) - self.first_age
            steps = jnp.concatenate(jnp.broadcast_arrays(*shape.values()), axis=-1)
            logs = steps @ (1.0 * (np.arange(x.shape[1]) >= positions[:, None]))
            return jnp.exp(logs - jnp.max(logs, axis=-1, keepdims=True))
        if self.form == "double_normal":
            ends = {key: jax.nn.sigmoid(shape[key]) for key in ("start", "end") if key in shape}
            if "end" in ends and self.by == "length":
                ends["end"] *= shape.get("height", 1.0)
            frame = self.frame
            return frame["floor"] + frame["factor"] * double_normal(frame["x"], frame["span"], **shape | ends)
        return logistic(x, **shape) if self.form == "logistic" else dome(x, **shape)


def _frame(spec: Spec, curve: DoubleNormal) -> dict[str, Array]:
    if curve.by == "age":
        labels = points = np.array(spec.ages, dtype=float)
        step = 1.0
    else:
        edges = bin_edges(spec.settings.stock.length_bins)
        labels, points, step = (
            edges[:-1],
            (edges[1:] + edges[:-1]) / 2,
            np.diff(edges)[(len(edges) - 1) // 2 - 1],
        )
    first = points[min(int(np.searchsorted(labels, curve.taper_below or 0)), len(points) - 1)]
    top = np.inf if curve.flat_above is None else curve.flat_above
    last = points[max(int(np.searchsorted(labels, top, side="right")) - 1, 0)]
    negligible = labels < (-np.inf if curve.negligible_below is None else curve.negligible_below)
    taper = np.where(points < first, points / (first or 1.0), 1.0) ** 2
    return {
        "x": np.clip(points, first, last),
        "span": np.array([first, last, step]),
        "factor": np.where(negligible, 0.0, taper),
        "floor": _NEGLIGIBLE * negligible,
    }
