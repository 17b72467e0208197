"""The delta method's differences, and the threads that share them."""

import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose

from scal.inference import threads
from scal.inference.curvature import Box, along


@pytest.mark.parametrize("upper", [np.inf, 2.0])
def test_the_delta_method_holds_on_a_thin_ridge_and_beside_a_bound(upper):
    def function(x):
        assert x[2] <= upper
        return np.array([np.exp(300 * (x[0] - x[1])), x.prod()])

    x, root = np.array([1.0, 1.0, 2.0]), np.array([[0.3, 1e-5, 0], [0.3, -1e-5, 0], [0.1, 0, 0]])
    slopes = along(
        function, x, Box(np.full(3, -np.inf), np.array([np.inf, np.inf, upper])), root, function(x)
    )
    assert_allclose(slopes, np.array([[300, -300, 0], [2, 2, 1]]) @ root, atol=1e-5)


def test_shared_calls_keep_their_order_and_stay_home_when_told(monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 3)
    monkeypatch.setattr(threads, "_SECONDS_WORTH_SHARING", 0)

    def calls():
        return zip(*threads.shared(lambda n: (n, threading.get_ident()), range(40)), strict=True)

    order, where = calls()
    assert (order, len(set(where)) > 1) == (tuple(range(40)), True)
    with threads.unshared():
        assert set(list(calls())[1]) == {threading.get_ident()}


def test_a_few_long_calls_are_shared_and_a_few_short_ones_are_not(monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 3)
    here = threading.get_ident()

    def stays_here(_):
        return threading.get_ident() == here

    assert threads.shared(stays_here, range(3)) == [True, True, True]
    assert threads.shared(stays_here, range(3), are_long=True) == [True, False, False]
