"""The block tridiagonal algebra, against NumPy's dense one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from scal.inference.band import Band, Factor


@pytest.fixture(params=[1, 2, 7])
def case(request):
    """Random effects in no order, with years of unequal counts, an empty year, and fixed effects between."""
    random = np.random.default_rng(request.param)
    year = random.choice([1990, 1991, 1992, 1994, 1995, 1996.0], 40)
    is_random = random.random(40) < 0.8
    band = Band.of(is_random, year, request.param)
    block = (year - 1990) // request.param
    hessian = random.normal(size=(40, 40)) * (np.abs(np.subtract.outer(block, block)) <= 1)
    hessian = (hessian + hessian.T + 20 * np.eye(40)) * np.outer(is_random, is_random)
    inverse = np.linalg.pinv(hessian)
    return band, hessian, inverse, Factor.of(band, band.hessian(band.probes @ hessian))


def test_two_sets_of_probes_give_the_hessian(case):
    band, hessian, _, _ = case
    blocks = band.hessian(band.probes @ hessian)
    assert_allclose(band.scattered(blocks.times(band.gathered(np.eye(40)))), hessian, atol=1e-12)


def test_the_factor_gives_the_determinant_and_the_inverse(case):
    _, hessian, inverse, factor = case
    eigenvalues = np.linalg.eigvalsh(hessian)
    assert factor.half_log_determinant == pytest.approx(np.log(eigenvalues[eigenvalues > 1e-6]).sum() / 2)
    assert_allclose(factor.solve(np.eye(40)), inverse, atol=1e-12)
    assert_allclose(factor.variances(), np.diag(inverse), atol=1e-12)
    root = factor.root_times(np.eye(40))
    assert_allclose(root.T @ root, inverse, atol=1e-12)


def test_the_weights_give_the_trace_with_any_matrix_of_the_band(case):
    band, hessian, inverse, factor = case
    other = np.sin(hessian)
    assert np.vdot(band.weights(factor.inverse), band.probes @ other) == pytest.approx(
        np.vdot(inverse, other)
    )


def test_a_hessian_that_is_not_positive_definite_has_no_factor_until_it_is_damped(case):
    band, hessian, _, _ = case
    blocks = band.hessian(band.probes @ -hessian)
    assert Factor.of(band, blocks) is None
    assert Factor.of(band, blocks, damping=50.0) is not None
