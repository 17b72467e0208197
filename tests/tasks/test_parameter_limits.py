"""The limits of parameters are those of a normal on the working scale."""

import numpy as np
import stocks
from numpy.testing import assert_allclose

from scal.engine.compiled import Compiled
from scal.inference.optimise import Point
from scal.tasks.labelling import parameter_table


def test_deviations_that_sum_to_zero_have_limits_about_their_own_estimates():
    compiled = Compiled(stocks.plain().with_settings({"recruitment.deviations.sum_to_zero": True}))
    x = compiled.free.start
    table = parameter_table(compiled, x, Point(x, 0.0, 0 * x), np.full(len(x), 0.2))
    rows = table.filter(like="recruitment.deviations[", axis=0)
    assert abs(rows["estimate"].sum()) < 1e-12
    assert_allclose(rows["upper"] - rows["estimate"], 1.959964 * 0.2, rtol=1e-6)
    assert_allclose(rows["estimate"] - rows["lower"], 1.959964 * 0.2, rtol=1e-6)
