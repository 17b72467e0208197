"""A fitted model with states as a function of its fixed effects alone."""

from __future__ import annotations

from typing import cast

import numpy as np

from scal.engine.compiled import Compiled
from scal.engine.outputs import Outputs
from scal.inference.curvature import Box
from scal.inference.objective import Objective
from scal.inference.optimise import Point
from scal.inference.state_space import StateCurvature

_LINEAR = 1e-4  # a change of the fixed effects within which the mode follows them in a line


class FixedEffects(Compiled):
    """Its objective is the marginal, and its outputs have the random effects at their mode.

    It serves the checks that take a model without random effects, such as that of flat directions.
    """

    def __init__(self, whole: Compiled, curvature: StateCurvature) -> None:
        self.whole = whole
        self.curvature = curvature
        self.model = whole.model
        self.spec = whole.spec
        self.is_fixed = curvature.marginal.is_fixed
        self.objective = cast(Objective, curvature.marginal)
        self.free = whole.free.only(self.is_fixed)
        self.box = Box(self.free.lower, self.free.upper)
        mode = curvature.mode
        self.optimum = Point(mode.joint.x[self.is_fixed], mode.value, mode.gradient)

    def with_mode(self, x: np.ndarray) -> np.ndarray:
        """All the parameters."""
        change = x - self.optimum.x
        curvature = self.curvature
        if np.abs(change).max(initial=0.0) > _LINEAR and (
            mode := curvature.marginal.mode_from(curvature.mode, x)
        ):
            return mode.joint.x
        return curvature.mode.joint.x + change @ curvature.sensitivity

    def at(self, x: np.ndarray) -> tuple[dict[str, float], Outputs]:
        return self.whole.at(self.with_mode(x))

    def derived(self, x: np.ndarray) -> np.ndarray:
        return self.whole.derived(self.with_mode(x))
