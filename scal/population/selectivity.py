"""One selectivity curve of one fleet, in each of its periods."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, static
from scal.population.part_trials import require_valid_heights
from scal.population.sizes import AgeLengthFactor, Sizes
from scal.population.variation import Varying
from scal.spec.bins import bin_edges
from scal.spec.dates import Afterwards
from scal.spec.entries import declared
from scal.spec.model import Spec
from scal.spec.parameter import Parameter
from scal.spec.points import Points
from scal.spec.section import Section, dotted
from scal.spec.selectivity import Axis, Curve, Equation, Mirror, UsersCurve
from scal.values import Values


def mirrored(spec: Spec, fleet: str, key: str) -> list[tuple[str, Curve]]:
    """A fleet's curve and then each that it mirrors, with their keys. The last has the parameters."""
    curve = getattr(spec.settings.fleets[fleet], key)
    chain = [(f"fleets.{fleet}.{key}", curve)]
    return chain + mirrored(spec, curve.fleet, key) if isinstance(curve, Mirror) else chain


def parameter_keys(section: Section | None) -> list[str]:
    """Those of the section itself, without the ones that say how they vary."""
    paths = [path for path, item in declared(section) if isinstance(item, Parameter)]
    return [dotted(path) for path in paths if not any(path[:n] in paths for n in range(len(path)))]


def points_of(curve: Points | None) -> dict[str, Array]:
    return {"at": np.array(curve.at), "values": np.array(curve.values)} if curve else {}


def by_curve(parameters: Mapping[str, Varying], values: Values) -> dict[str, Array]:
    """Each by [curve or 1, 1, 1]."""
    return {key: jnp.reshape(parameter.at(values), (-1, 1, 1)) for key, parameter in parameters.items()}


@pytree
class Selectivity:
    parameters: dict[str, Varying]
    constants: dict[str, Array]
    window: Array | None  # [2], the least and greatest x that is selected at all
    offset_sex: Array  # [sex, 1], 1 for the sex with offsets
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
        least = max(-np.inf if link.minimum is None else link.minimum for link in links)
        greatest = min(np.inf if link.maximum is None else link.maximum for link in links)
        window = None if np.isinf([least, greatest]).all() else np.array([least, greatest])
        selects_all = curve.is_uniform and window is None
        if isinstance(curve, UsersCurve) and curve.by != "mean_length":
            x = _axis(spec, curve.by).points
            require_valid_heights(spec, name, curve, x, used=(x >= least) & (x <= greatest))
        return cls(
            parameters={
                key: Varying.of(spec, f"{name}.{key}", years, afterwards) for key in parameter_keys(curve)
            },
            constants={} if curve.is_uniform else curve.constants(_axis(spec, curve.by)),
            window=window,
            offset_sex=np.array([[1.0 if getattr(curve, sex, None) else 0.0] for sex in spec.settings.sexes]),
            equation=None if selects_all else curve.equation,
            by=curve.by,
            normalise=any(link.normalise == "ages" for link in links),
        )

    def schedule(self, values: Values, sizes: Sizes) -> AgeLengthFactor:
        equation = self.equation
        if equation is None:
            return AgeLengthFactor()
        parameters = self._with_offsets(by_curve(self.parameters, values))

        def curve(x: Array) -> Array:
            x = x if x.ndim == 3 else x[None]
            heights = equation.heights(x, **self.constants, **parameters)
            if self.window is None:
                return heights
            return jnp.where((x >= self.window[0]) & (x <= self.window[1]), heights, 0.0)

        selectivity = sizes.schedule(self.by, curve)
        if not self.normalise:
            return selectivity
        greatest = jnp.max(sizes.at_age(selectivity), axis=-1, keepdims=True)
        return selectivity * AgeLengthFactor(age=1 / jnp.maximum(greatest, 1e-100))

    def _with_offsets(self, stated: dict[str, Array]) -> dict[str, Array]:
        """The parameters by [curve, sex, 1], with one sex's offsets added."""
        parameters = {key: value for key, value in stated.items() if not key.startswith(("female.", "male."))}
        for key in sorted(stated.keys() - parameters.keys()):
            name = key.partition(".")[2]
            if name == "height":
                parameters["sex_height"] = 1 + self.offset_sex * (stated[key] - 1)
            else:
                parameters[name] = parameters[name] + self.offset_sex * stated[key]
        return parameters


def _axis(spec: Spec, by: str) -> Axis:
    if by == "age":
        ages = np.array(spec.ages, dtype=float)
        return Axis(ages, ages, 1.0)
    edges = bin_edges(spec.settings.stock.length_bins)
    return Axis(edges[:-1], (edges[1:] + edges[:-1]) / 2, np.diff(edges)[(len(edges) - 1) // 2 - 1])
