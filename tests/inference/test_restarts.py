"""The path to the optimum, and the search for a lower one, on functions whose optima a grid can find."""

import numpy as np
import pytest

from scal.diagnostics.fit_checks import restart_findings
from scal.inference.curvature import Box
from scal.inference.optimise import minimise
from scal.inference.parameters import Free
from scal.inference.restarts import search
from scal.spec.entries import Entry


def searched(function, entry):
    free = Free.of([entry])
    first = minimise(function, free.start, Box(free.lower, free.upper), free.phase)
    best = search(function, free, free.start, first, deviation_sd=np.ones(len(free.start)))
    return best, restart_findings(free, best)


def two_year_classes(x):
    """Data that fix their sum at 7 and slightly favour the second, and standard normal log deviations."""
    error = (np.exp(x).sum(axis=0) - 7) / 0.1
    value = error**2 / 2 + (x**2).sum(axis=0) / 2 + 0.02 * x[0]
    return value, (error * np.exp(x) / 0.1 + x).T + np.array([0.02, 0])


def deviations(*start):
    return Entry("deviations", start, True, multiplies="level", axis="year", coordinates=(1, 2))


def test_year_classes_are_exchanged_where_that_is_better():
    grid = np.stack(np.meshgrid(*[np.linspace(0, 2, 1001)] * 2)).reshape(2, -1)
    least = two_year_classes(grid)[0].min()
    best, (finding,) = searched(two_year_classes, deviations(1.7, 0.4))
    assert best.first_value > least + 0.01
    assert best.point.value == pytest.approx(least, abs=1e-4)
    assert finding.status == "warn"
    assert f"{best.first_value - best.point.value:.3g} higher" in finding.message

    best, (finding,) = searched(two_year_classes, deviations(0.4, 1.7))
    assert best.point.value == best.first_value == pytest.approx(least, abs=1e-4)
    assert finding.status == "pass"
    assert "No lower optimum was found in 2 restarts" in finding.message


def test_a_parameter_that_an_early_phase_drove_onto_a_bound_is_tried_from_its_start():
    def function(x):
        """With y held at 0, x runs to its bound. With y at 1, that is an optimum, but not the best."""
        well = 5 * np.exp(-(x[0] ** 2))
        value = -well - x[0] * (0.2 + 50 * (1 - x[1]) ** 2) + 1000 * (x[1] - 1) ** 2
        slopes = [2 * x[0] * well - 0.2 - 50 * (1 - x[1]) ** 2, (100 * x[0] - 2000) * (1 - x[1])]
        return value, np.array(slopes)

    free = Free.of([Entry("x", (0.3,), True, (-4, 4)), Entry("y", (0.0,), True, phase=2)])
    first = minimise(function, free.start, Box(free.lower, free.upper), free.phase)
    best = search(function, free, free.start, first, np.ones(2))
    assert first[0].x == pytest.approx([4, 1])
    assert best.point.x == pytest.approx([0.2 / 10, 1], abs=1e-4)


def test_a_well_determined_optimum_costs_no_restart():
    best, findings = searched(lambda x: (x @ x, 2 * x), deviations(1.0, -1.0))
    assert (best.restarts, findings) == (0, [])


def test_an_early_phase_does_not_run_off_with_a_parameter_that_it_barely_determines():
    """With y held at 0 the best x is 100, for a gain of 5. With y free it is 0."""
    reached = []

    def function(point):
        x, y = point
        reached.append(x)
        error = x - 100 * (1 - y)
        return error**2 / 2000 + 50 * (y - 1) ** 2, np.array([error / 1000, error / 10 + 100 * (y - 1)])

    point, _ = minimise(function, np.zeros(2), Box(np.full(2, -np.inf), np.full(2, np.inf)), np.array([1, 2]))
    assert point.x == pytest.approx([0, 1], abs=1e-3)
    assert max(reached) < 5
