"""Means over the age-length key against a plain sum."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from scal.population.sizes import AgeLengthFactor, Sizes

RANDOM = np.random.default_rng(0)


@pytest.mark.parametrize("sexes", [1, 2])
def test_each_sex_meets_its_own_key(sexes):
    key, curves = RANDOM.random((2, 5, 7)), RANDOM.random((3, sexes, 7))
    sizes = Sizes(np.arange(5), np.arange(7), np.ones((2, 5)), key)
    assert_allclose(sizes.at_age(AgeLengthFactor(length=curves)), (curves[:, :, None] * key).sum(axis=-1))
