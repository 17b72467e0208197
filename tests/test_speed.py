"""The shortcuts give the answers of the plain ways, and the benchmark's parts run. Nothing here is timed."""

import os
import subprocess
import sys
import threading
from pathlib import Path

import jax
import numpy as np
import pytest
import stocks
from numpy.testing import assert_allclose
from scipy import special

from scal.arrays import elementwise
from scal.inference import threads
from scal.inference.curvature import Box, along
from scal.observation.ageing import Ageing
from scal.observation.compositions import _log_rising
from scal.population.schedule import Schedule, Sizes

RANDOM = np.random.default_rng(0)


def test_the_rising_factorial_is_scipys():
    x, n = (own.ravel() for own in np.meshgrid([1e-150, 1e-9, 0.3, 1, 7.5, 900], [0, 1e-4, 0.6, 3, 5000]))
    assert_allclose(_log_rising(x, n), special.gammaln(x + n) - special.gammaln(x), rtol=1e-12, atol=2e-12)
    slope = jax.grad(lambda at: _log_rising(at, n).sum())(x)
    assert_allclose(slope, special.digamma(x + n) - special.digamma(x), rtol=1e-8, atol=1e-11)
    assert _log_rising(1e14, 3.0) == pytest.approx(np.log(1e14 + np.arange(3)).sum(), rel=1e-14)


def test_elementwise_slopes_hold_to_the_third_order():
    def third(f):
        return jax.jit(jax.grad(jax.grad(jax.grad(lambda t: f(t * np.arange(1.0, 4), t**2).sum()))))(0.7)

    # The sum of k t / (1 + t^2) over k is 6 t / (1 + t^2).
    exact = -36 * (0.7**4 - 6 * 0.7**2 + 1) / (1 + 0.7**2) ** 4
    assert third(elementwise(lambda x, y: x / (1 + y))) == pytest.approx(exact, rel=1e-12)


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


@pytest.mark.parametrize("readers", [3, 20])
def test_few_and_many_age_readers(readers):
    chances, at_age = RANDOM.random((6, readers, 4)), RANDOM.random((30, 6))
    reader = RANDOM.integers(readers, size=30)
    expected = [own @ chances[:, number] for own, number in zip(at_age, reader, strict=True)]
    assert_allclose(Ageing(chances, reader).read(at_age), expected)


@pytest.mark.parametrize("sexes", [1, 2])
def test_each_sex_meets_its_own_key(sexes):
    key, curves = RANDOM.random((2, 5, 7)), RANDOM.random((3, sexes, 7))
    sizes = Sizes(np.arange(5), np.arange(7), np.ones((2, 5)), key)
    assert_allclose(sizes.at_age(Schedule(length=curves)), (curves[:, :, None] * key).sum(axis=-1))


def test_shared_calls_keep_their_order_and_stay_home_when_told(monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 3)
    monkeypatch.setattr(threads, "_SECONDS_WORTH_SHARING", 0)

    def calls():
        return zip(*threads.shared(lambda n: (n, threading.get_ident()), range(40)), strict=True)

    order, where = calls()
    assert (order, len(set(where)) > 1) == (tuple(range(40)), True)
    with threads.unshared():
        assert set(list(calls())[1]) == {threading.get_ident()}


def test_another_process_finds_the_same_program(tmp_path):
    """Python orders a set differently in each process, so none may be part of a model's structure."""
    script = (
        "import stocks\nfrom scal.engine.compiled import Compiled\n"
        "model = stocks.plain().with_settings({'biology.male.growth.rate.estimate': True})\n"
        "print(Compiled(model).objective._structure)"
    )
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", script],
            cwd=Path(stocks.__file__).parent,
            env=os.environ | {"PYTHONHASHSEED": seed, "SCAL_CACHE_DIR": str(tmp_path)},
        )
        for seed in "12"
    )
    assert first == second
    assert len(list(tmp_path.glob("*.program"))) == 1


@pytest.mark.skipif(sys.platform != "linux", reason="the benchmark needs Linux")
def test_the_benchmark_says_what_it_could_not_measure():
    script = Path(__file__).parents[1] / "benchmarks" / "run.py"
    told = subprocess.check_output(
        [sys.executable, script, "--only", "gradients", "fits", "batches"], text=True
    )
    assert told.startswith("Cores: ")
    assert told.count("Not measured") == 3
