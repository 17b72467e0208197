"""The normal approximation at an optimum: its flat directions, and the SDs that follow from it."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np
import pandas as pd

from scal.diagnostics.flat_directions import Flatness, flatness
from scal.engine.compiled import Compiled
from scal.engine.fixed_effects import FixedEffects
from scal.engine.least_absolute import curvature_for_covariance
from scal.engine.state_uncertainty import conditional_variances
from scal.inference.curvature import Curvature, along
from scal.inference.optimise import Point
from scal.inference.state_space import StateCurvature


@dataclass(frozen=True)
class Uncertainty:
    """NaN where there is none."""

    covariance: pd.DataFrame
    """Of the parameters on their working scales. With states, it is of the fixed effects alone."""
    sd: np.ndarray  # [parameter]
    derived_sd: np.ndarray  # as `Compiled.derived`

    @classmethod
    def unknown(cls, compiled: Compiled, x: np.ndarray) -> Uncertainty:
        free = compiled.free
        labels = list(free.only(~free.is_random).labels if free.is_state.any() else free.labels)
        covariance = pd.DataFrame(np.nan, labels, labels)
        return cls(covariance, np.full(len(x), np.nan), np.full(len(compiled.derived(x)), np.nan))


@dataclass(frozen=True)
class NormalApproximation:
    """With states, `compiled`, `point` and `curvature` are of the fixed effects alone."""

    compiled: Compiled
    point: Point
    curvature: Curvature
    flat: Flatness

    @classmethod
    def at(
        cls, compiled: Compiled, point: Point, curvature: Curvature | StateCurvature
    ) -> NormalApproximation:
        if isinstance(curvature, StateCurvature):
            compiled = FixedEffects(compiled, curvature)
            point = compiled.optimum
            curvature = curvature.fixed
        else:
            curvature = curvature_for_covariance(compiled, point.x, curvature)
        return cls(compiled, point, curvature, flatness(compiled, point, curvature))

    def uncertainty(self) -> Uncertainty:
        compiled = self.compiled
        flat = self.flat
        x = self.point.x
        if not flat.curvature.is_positive_definite:
            if isinstance(compiled, FixedEffects):
                return Uncertainty.unknown(compiled.whole, compiled.with_mode(x))
            return Uncertainty.unknown(compiled, x)
        root = flat.curvature.root()
        derived_sd = np.linalg.norm(
            along(compiled.derived, x, compiled.box, root, compiled.derived(x)), axis=1
        )
        root = compiled.free.centre(root.T).T
        sd = np.linalg.norm(root, axis=1)
        if flat.is_harmless:  # their SDs with the flat directions held would be far too small
            sd[flat.flat] = np.nan
            derived_sd[flat.moved] = np.nan
        labels = list(compiled.free.labels)
        uncertainty = Uncertainty(pd.DataFrame(root @ root.T, labels, labels), sd, derived_sd)
        return (
            _with_states(compiled, root, uncertainty) if isinstance(compiled, FixedEffects) else uncertainty
        )


def _with_states(model: FixedEffects, root: np.ndarray, of_fixed: Uncertainty) -> Uncertainty:
    """The variance given the fixed effects adds to that which comes from them (Kass and Steffey 1989)."""
    mode = model.curvature.mode
    sd = np.sqrt(np.sum((root.T @ model.curvature.sensitivity) ** 2, axis=0) + mode.factor.variances())
    sd[model.is_fixed] = of_fixed.sd
    given_fixed = conditional_variances(model.whole, mode.joint.x, mode.factor)
    return dataclasses.replace(of_fixed, sd=sd, derived_sd=np.sqrt(of_fixed.derived_sd**2 + given_fixed))
