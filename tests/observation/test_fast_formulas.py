"""Faster formulas give the answers of the plain ones."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from scal.observation.ageing import Ageing
from scal.spec.likelihoods.compositions import log_rising

RANDOM = np.random.default_rng(0)


def test_the_rising_factorial_is_scipys():
    x, n = (own.ravel() for own in np.meshgrid([1e-150, 1e-9, 0.3, 1, 7.5, 900], [0, 1e-4, 0.6, 3, 5000]))
    assert_allclose(log_rising(x, n), special.gammaln(x + n) - special.gammaln(x), rtol=1e-12, atol=2e-12)
    slope = jax.grad(lambda at: log_rising(at, n).sum())(x)
    assert_allclose(slope, special.digamma(x + n) - special.digamma(x), rtol=1e-8, atol=1e-11)
    assert log_rising(1e14, 3.0) == pytest.approx(np.log(1e14 + np.arange(3)).sum(), rel=1e-14)


@pytest.mark.parametrize("readers", [3, 20])
def test_few_and_many_age_readers(readers):
    chances, at_age = RANDOM.random((6, readers, 4)), RANDOM.random((30, 6))
    reader = RANDOM.integers(readers, size=30)
    expected = [own @ chances[:, number] for own, number in zip(at_age, reader, strict=True)]
    ageing = Ageing(chances, from_parameters=(), edges=np.arange(1.0, 4), definition=reader, cdf="exact")
    assert_allclose(ageing.read(at_age, stock=None), expected)
