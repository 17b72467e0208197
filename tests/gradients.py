"""A model's gradient against finite differences."""

import numpy as np
from numpy.testing import assert_allclose

from scal.engine.compiled import Compiled


def assert_gradient_matches_differences(model, tolerance=2e-6):
    compiled = Compiled(model)
    x = compiled.start()
    _, gradient = compiled.objective(x)

    def difference(step):
        return np.array(
            [compiled.objective(x + h)[0] - compiled.objective(x - h)[0] for h in step * np.eye(len(x))]
        ) / (2 * step)

    assert np.abs(gradient).max() > 1
    # Richardson's extrapolation removes the error of second order.
    assert_allclose(gradient, (4 * difference(1e-4) - difference(2e-4)) / 3, rtol=tolerance, atol=1e-4)
