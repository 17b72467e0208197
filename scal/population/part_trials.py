"""Trial evaluations of a user's curves, which refuse those that the engine cannot use."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np

from scal.spec.model import Spec
from scal.spec.problems import InputError, Problem
from scal.spec.selectivity import MIN_HEIGHT, UsersCurve
from scal.spec.stock_recruit import UsersStockRecruit


def require_valid_heights(spec: Spec, name: str, curve: UsersCurve, x: np.ndarray, used: np.ndarray) -> None:
    """At its parameters' values, the curve of key `name` must be 0 or more wherever it is `used`."""
    values = {key: jnp.array(_trial_value(spec, f"{name}.{key}", 0.0)) for key in curve.named_parameters}
    heights = np.asarray(curve.form.array(x.shape, jnp.asarray(x), **values))
    is_invalid = used & ~(np.isfinite(heights) & (heights >= MIN_HEIGHT))
    if is_invalid.any():
        first = np.argmax(is_invalid)
        what = f"it gives {name} a value of {heights[first]:.3g} at {curve.by} {x[first]:g}"
        remedy = "Selectivity is finite and not negative. Change the function or its parameters' values."
        raise InputError(Problem(f"part '{curve.form.name}'", what, remedy))


def require_unfished_equilibrium(spec: Spec) -> None:
    """A user's curve must give the unfished recruits at the unfished spawning biomass.

    Otherwise depletion and reference points would refer to a state that is no equilibrium. This is tried
    at the parameters' values, and on each side of those that can change.
    """
    section = spec.settings.recruitment
    if not isinstance(section, UsersStockRecruit):
        return
    unfished_recruits = np.array(1234.0)
    unfished_biomass = np.array(5678.0)
    for shift in (0.0, 0.03, -0.02):
        values = {
            key: np.array(_trial_value(spec, f"recruitment.{key}", shift * (1 + number / 7)))
            for number, key in enumerate(section.curve_parameters)
        }
        recruits = section.equation.recruits(unfished_biomass, unfished_recruits, unfished_biomass, **values)
        ratio = float(recruits / unfished_recruits)
        if abs(ratio - 1) > 1e-6 or (shift == 0 and np.isnan(ratio)):
            what = f"at the unfished spawning biomass it gives {ratio:.6g} times the unfished recruits"
            remedy = "Scale the curve to pass through that point, whatever its parameters."
            raise InputError(Problem(f"part '{section.form.name}'", what, remedy))


def _trial_value(spec: Spec, name: str, shift: float) -> float:
    """A parameter's value, moved by a share of its size if it is estimated or changes in time."""
    if link := spec.links.get(name):
        source = _trial_value(spec, link.source, shift)
        factor = _trial_value(spec, link.times, shift) if link.times else 1.0
        return float(np.exp(source)) * factor if link.exponential else source
    parameter = spec.parameters[name]
    value = 1.0 if parameter.value is None else parameter.value
    if parameter.estimate or parameter.varies:
        value += shift * (abs(value) or 1.0)
    return float(np.clip(value, *parameter.bounds))
