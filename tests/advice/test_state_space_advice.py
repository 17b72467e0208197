"""Projections, decision tables and closed loops of a model with process error."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import scal
from scal import rules

M = 0.25
OUTPUT = np.array([0.3, 0.9, 1.9, 3.2, 4.6, 6.5]) * [0.0, 0.2, 0.6, 0.9, 1.0, 1.0]


def survivors(fit):
    """By age, on the first day of the year after the last."""
    last = (fit.arrays["numbers"] * np.exp(-fit.arrays["total_mortality"])).to_numpy()[-1, 0]
    return np.r_[0, last[:4], last[4:].sum()]


def test_a_projection_carries_the_process_error(state_space_fit):
    """Next year's spawning biomass is a sum of independent lognormals, as the recruits do not spawn."""
    operating = scal.OperatingModel(state_space_fit, parameters="optimum")
    paths = scal.mse(operating, [0], years=2, replicates=4000, progress=False).paths[0]
    biomass = paths["spawning_biomass"].to_numpy()[:, 0]
    by_age = survivors(state_space_fit) * OUTPUT
    variance = state_space_fit.parameters["estimate"]["process_error.sd.all"] ** 2
    assert biomass.mean() == pytest.approx(by_age.sum() * np.exp(variance / 2), rel=0.005)
    assert biomass.var() == pytest.approx(by_age @ by_age * np.exp(variance) * np.expm1(variance), rel=0.08)


@pytest.mark.slow
def test_without_errors_a_long_projection_reaches_the_equilibrium(state_space_fit):
    points = state_space_fit.quantities["estimate"]
    draws = scal.project(state_space_fit, [rules.F(points["f_msy"])], years=150, deterministic=True).draws
    biomass = draws["spawning_biomass"].to_numpy().ravel()
    assert_allclose(biomass[-1], points["spawning_biomass_msy"], rtol=1e-6)


@pytest.mark.slow
def test_a_decision_table_states_the_process_error(state_space_fit):
    table = scal.decision_table(state_space_fit, catch=[0, 30_000, 60_000])
    print(table)
    assert "process errors on survival, with SD 0.17" in repr(table)


@pytest.mark.slow
def test_refits_in_a_closed_loop_follow_the_stock(state_space_fit):
    operating = scal.OperatingModel(state_space_fit, parameters="optimum")
    procedures = {"known": rules.F(0.2), "refit": rules.Refit(rules.F(0.2), every=3)}
    outcome = scal.mse(operating, procedures, years=7, replicates=4, progress=False)
    print(outcome, outcome.refits)
    assert outcome.refits["converged"].all()
