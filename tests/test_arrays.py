"""The derivatives of `elementwise` against JAX's own."""

import jax
import numpy as np
import pytest

from scal.arrays import elementwise


def test_elementwise_slopes_hold_to_the_third_order():
    def third(f):
        return jax.jit(jax.grad(jax.grad(jax.grad(lambda t: f(t * np.arange(1.0, 4), t**2).sum()))))(0.7)

    # The sum of k t / (1 + t^2) over k is 6 t / (1 + t^2).
    exact = -36 * (0.7**4 - 6 * 0.7**2 + 1) / (1 + 0.7**2) ** 4
    assert third(elementwise(lambda x, y: x / (1 + y))) == pytest.approx(exact, rel=1e-12)
