"""The filter against dense Gaussian formulas. Nothing here is compiled."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from scal.diagnostics.state_filter import innovations, yearly_slopes
from scal.inference.parameters import Free
from scal.spec.entries import Entry


@pytest.mark.parametrize("step_sd", [0.3, 1e-4])
def test_a_random_walk_has_the_innovations_of_its_differences(step_sd):
    """Under a flat prior, the data say nothing but their differences, whose covariance is tridiagonal."""
    count = 12
    error_sd = 0.5
    random = np.random.default_rng(1)
    observed = random.normal(size=count)
    about = random.normal(size=count)  # a linear model may be expanded about any point
    difference = np.diff(np.eye(count), axis=0)
    slopes = np.vstack([difference / step_sd, -np.eye(count) / error_sd])
    residuals = slopes @ about + np.append(np.zeros(count - 1), observed / error_sd)
    year = np.append(np.arange(1, count), np.arange(count))

    found = innovations(residuals, sparse.csr_array(slopes), year, np.arange(len(year)) >= count - 1)

    covariance = step_sd**2 * np.eye(count - 1) + error_sd**2 * difference @ difference.T
    assert np.isnan(found[0])
    assert_allclose(found[1:], np.linalg.solve(np.linalg.cholesky(covariance), np.diff(observed)), atol=1e-6)


def test_states_with_a_memory_of_two_years_have_the_innovations_of_the_joint_normal():
    random = np.random.default_rng(2)
    of_state = np.repeat(np.arange(8), 2)
    of_observation = np.repeat([-1, 0, 1, 2, 5, 6, 7], 3)  # the first year's see no state

    def recent(year):
        lag = np.subtract.outer(year, of_state)
        return 0.5 * random.normal(size=lag.shape) * ((lag >= 0) & (lag <= 2))

    process = np.tril(recent(of_state), -1) + np.eye(len(of_state))
    observing = recent(of_observation)
    errors = random.normal(size=len(of_state))
    residuals = random.normal(size=len(of_observation))
    year = np.append(of_state, of_observation)

    found = innovations(
        np.append(errors, residuals),
        sparse.csr_array(np.vstack([process, observing])),
        year,
        np.arange(len(year)) >= len(of_state),
    )

    gain = observing @ np.linalg.inv(process)
    factor = np.linalg.cholesky(np.eye(len(residuals)) + gain @ gain.T)
    assert_allclose(found, np.linalg.solve(factor, residuals - gain @ errors), atol=1e-6)


def slopes_and_calls(years, memory):
    """Of a linear function of one fixed effect and two kinds of state, with the true slopes."""
    states = [
        Entry(name, (0.0,) * years, True, random=True, axis="year", coordinates=tuple(range(years)))
        for name in "ab"
    ]
    free = Free.of([Entry("fixed", (0.0,), True), *states])
    year = np.repeat(np.arange(years), 3)
    lag = np.subtract.outer(year, free.year)
    true = np.random.default_rng(3).normal(size=lag.shape) * ((lag >= 0) & (lag <= memory))
    calls = []

    def residuals(x):
        calls.append(x)
        return true @ x + x[0]

    return yearly_slopes(residuals, year, free, np.ones(len(free.labels))).toarray(), true, len(calls)


@pytest.mark.parametrize("memory", [1, 3, 20])
def test_slopes_are_found_whatever_the_memory(memory):
    found, true, _ = slopes_and_calls(25, memory)
    assert_allclose(found, true, atol=1e-8)


def test_ten_times_the_years_take_no_more_evaluations():
    assert slopes_and_calls(200, 3)[2] == slopes_and_calls(20, 3)[2]
