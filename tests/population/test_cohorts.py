"""Cohort analysis against forward calculations, and against the equations that define its rules."""

import jax
import numpy as np
import pytest
import vpa_stocks
from vpa_stocks import AGES, YEARS, M

from scal.jax_settings import use_double_precision
from scal.population.cohorts import Cohorts, f_from_numbers, f_from_survivors
from scal.values import Values

use_double_precision()
NUMBERS, PARTIAL_F = vpa_stocks.population()
F = sum(PARTIAL_F.values())


@jax.jit
def _solve(cohorts, survivors):
    places = {name: (True, number, None) for number, name in enumerate(cohorts.names)}
    return cohorts.solve(Values(survivors, survivors[:0], places, {}), jax.numpy.tile(M, (len(YEARS), 1)))


def solved(changes, survivors=NUMBERS[-1, 1:6], **tables):
    return jax.device_get(_solve(Cohorts.of(vpa_stocks.tuned(changes, **tables)._spec), survivors))


def test_both_roots_of_the_catch_equation_are_exact_over_the_whole_range():
    f, m = (np.ravel(part) for part in np.meshgrid([0, 1e-9, 0.01, 0.5, 3, 9], [0.01, 0.2, 1.5, 4]))
    catch = f / (f + m) * -np.expm1(-f - m)
    assert jax.jit(f_from_survivors)(np.exp(-f - m), catch, m, False) == pytest.approx(f, rel=1e-12)
    assert jax.jit(f_from_numbers)(1.0, catch, m, False, 10.0) == pytest.approx(f, rel=1e-10)


@pytest.mark.parametrize("plus_group", ["backward", "forward"])
def test_the_true_survivors_give_back_the_population(plus_group):
    result = solved({"vpa.plus_group": plus_group})
    assert result.numbers == pytest.approx(NUMBERS[:-1], rel=1e-11)
    assert result.f == pytest.approx(F, rel=1e-11)


def test_the_oldest_age_and_the_plus_group_follow_their_rules():
    rule = {"ages": "3-5", "mean": "heinke", "multiplier": 0.8}
    numbers, f, _ = solved({"vpa.oldest_f": rule, "vpa.plus_f_ratio": 1.3})
    escaped = (numbers * np.exp(-f))[:, 2:5].sum(axis=1) / numbers[:, 2:5].sum(axis=1)
    assert f[:, 5] == pytest.approx(-0.8 * np.log(escaped), rel=1e-12)
    assert f[:, 6] == pytest.approx(1.3 * f[:, 5], rel=1e-12)
    caught = vpa_stocks.catch_at_age()
    assert numbers * f / (f + M) * -np.expm1(-f - M) == pytest.approx(caught, rel=1e-11)


def test_popes_equation_carries_a_plus_group_forward():
    numbers = solved({"vpa.method": "pope", "vpa.plus_group": "forward"}).numbers
    alive = ((numbers * np.exp(-M / 2) - vpa_stocks.catch_at_age()) * np.exp(-M / 2))[:-1]
    assert numbers[1:, 1:-1] == pytest.approx(alive[:, :-2], rel=1e-11)
    assert numbers[1:, -1] == pytest.approx(alive[:, -2:].sum(axis=1), rel=1e-11)


def test_the_last_year_takes_survivors_given_values_and_rules_in_that_order():
    last_f = {"1": {"ages": "2-3", "multiplier": 0.5}, "2": 0.123, "6": {"ages": "3"}}
    changes = {"vpa.survivors": "4-6", "vpa.last_f": last_f}
    f = solved(changes, NUMBERS[-1, 3:6]).f
    assert f[-1] == pytest.approx(
        [0.25 * (0.123 + F[-1, 2]), 0.123, *F[-1, 2:5], F[-1, 2], F[-1, 2]], rel=1e-11
    )
    assert f[:-1, 5] == pytest.approx(f[:-1, 3:5].mean(axis=1), rel=1e-12)


def test_a_catch_of_zero_within_a_cohort_is_an_f_of_zero():
    table = vpa_stocks.with_catch(0.0, year=2005, age=2)
    numbers, f, _ = solved({}, numbers_at_age=table)
    year, age = YEARS.index(2005), AGES.index(2)
    assert f[year, age] == 0
    assert numbers[year, age] == pytest.approx(NUMBERS[year + 1, age + 1] * np.exp(M[age]), rel=1e-11)
