"""Equilibrium by root search, and the Ricker curve, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import lambertw

import scal
from scal.population.stock_recruit import StockRecruit, greatest_fixed_point
from scal.spec.stock_recruit import Ricker

UNFISHED = 1000.0
PER_RECRUIT = 2.5


def ricker_equilibrium(spawning_potential, steepness):
    curve = StockRecruit(jnp.array(UNFISHED), jnp.array(PER_RECRUIT), {"steepness": steepness}, Ricker)
    return curve.equilibrium_recruits(spawning_potential * PER_RECRUIT)


def closed_form(spawning_potential, steepness):
    """R = ln(a phi) / (b phi), for R = a S exp(-b S) and S = phi R."""
    a = (5 * steepness) ** 1.25 / PER_RECRUIT
    b = 1.25 * jnp.log(5 * steepness) / (UNFISHED * PER_RECRUIT)
    phi = spawning_potential * PER_RECRUIT
    return jnp.log(a * phi) / (b * phi)


def test_ricker_has_its_steepness_at_a_fifth_of_the_unfished_biomass():
    curve = StockRecruit(jnp.array(UNFISHED), jnp.array(PER_RECRUIT), {"steepness": jnp.array(1.4)}, Ricker)
    assert_allclose(curve.recruits(np.array([0, 0.2, 1]) * UNFISHED * PER_RECRUIT), [0, 1400, 1000])


def test_rickers_equilibrium_and_its_derivatives_are_the_closed_forms():
    def with_derivatives(function):
        def at(point):
            return function(*point)

        points = np.array([[1.0, 0.7], [0.4, 0.7], [0.21, 0.7], [0.99, 0.21], [0.05, 4.0], [1.5, 1.0]])
        return jax.jit(jax.vmap(lambda point: (at(point), jax.grad(at)(point), jax.hessian(at)(point))))(
            points
        )

    for searched, exact in zip(
        with_derivatives(ricker_equilibrium), with_derivatives(closed_form), strict=True
    ):
        assert_allclose(searched, exact, rtol=1e-9, atol=1e-8)


def test_a_stock_that_cannot_replace_itself_has_no_equilibrium_and_a_gradient_back():
    recruits, slope = jax.jit(jax.value_and_grad(ricker_equilibrium))(
        0.2, 0.7
    )  # it needs 3.5 ** -1.25 = 0.209
    assert recruits < 0 < slope


def test_the_search_takes_the_stable_root_of_a_depensatory_curve():
    """a r**2 / (1 + r**2) = r at r = (a +- sqrt(a**2 - 4)) / 2, and at no r above 0 if a < 2."""
    search = jax.jit(jax.vmap(lambda a, b: greatest_fixed_point(lambda r: a * r**2 / (1 + b * r**2))))
    stable, collapsed, unbounded = search(np.array([2.5, 1.9, 2.5]), np.array([1.0, 1.0, 0.0]))
    assert stable == pytest.approx(2, rel=1e-13)
    assert collapsed < 0
    assert np.isnan(unbounded)


def test_msy_of_a_stock_that_spawns_once_is_the_closed_form():
    """Fish of 1 t are caught at age 1, and die after spawning at age 2, so that yield is R - S.

    Setting dR/dS = 1 gives b S = 1 - W(e / a), where W is Lambert's function.
    """
    steepness = 1.2
    weights = {"series": "stock", "year": 2001, "sex": "combined", "age": [1, 2], "weight": 1.0}
    model = scal.load(
        {
            "units": {"biomass": "t", "body_weight": "t"},
            "stock": {"plus_age": 2, "female_fraction": 1.0},
            "biology": {"combined": {"natural_mortality_at_age": {"1": 1e-9, "2": 30}}},
            "maturity": {"by": "age", "values": [0, 1]},
            "recruitment": {"form": "ricker", "unfished": UNFISHED, "steepness": steepness, "sd": 0.4}
            | {"deviations": 0, "initial_deviations": 0},
            "fleets": {
                "nets": {"kind": "fishery", "selectivity": {"form": "flat", "by": "age", "maximum": 1}}
            },
        },
        data={
            "catch": pd.DataFrame({"year": range(2001, 2006), "fleet": "nets", "catch": 300.0}),
            "weight_at_age": pd.DataFrame(weights),
        },
    )
    a = (5 * steepness) ** 1.25
    b = np.log(a) / UNFISHED
    spawners = (1 - lambertw(np.e / a).real) / b
    recruits = a * spawners * np.exp(-b * spawners)
    result = scal.evaluate(model)
    quantities = result.quantities["estimate"]
    assert quantities["msy"] == pytest.approx(recruits - spawners, rel=1e-7)
    assert quantities["spawning_biomass_msy"] == pytest.approx(spawners, rel=1e-7)
    assert quantities["f_msy"] == pytest.approx(np.log(recruits / spawners), rel=1e-7)
    assert not [finding for finding in result.verdict.findings if "MSY has no meaning" in finding.message]
    series = result.series.pivot(index="year", columns="quantity", values="estimate").loc[:2005]
    parents = series["spawning_biomass"].to_numpy()[:-1]
    assert_allclose(series["recruits"][1:], a * parents * np.exp(-b * parents), rtol=1e-7)
