"""Random effects against exact integrals, TMB and SIMULATED stocks."""

import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from numpy.testing import assert_allclose
from scipy import optimize, stats

import scal
from scal.arrays import pytree
from scal.inference.laplace import Marginal, integrated
from scal.inference.objective import Objective
from scal.spec.entries import Entry
from scal.spec.prior import ObjectiveSettings

RANDOM = {
    "recruitment.deviations.random": True,
    "recruitment.initial_deviations.random": True,
    "recruitment.sd.estimate": True,
}
STEPS = np.tri(12)


@pytree
class Walk:
    """A random walk about a mean, seen with errors of SD 0.5."""

    observed: np.ndarray

    def given(self, fixed):
        return self

    def terms(self, values):
        return {
            "data": -norm.logpdf(self.observed, values["mean"] + jnp.cumsum(values["steps"]), 0.5).sum(),
            "steps": -norm.logpdf(values["steps"], 0, values["sd"]).sum(),
        }


def test_a_linear_gaussian_model_is_integrated_exactly():
    observed = 3 + np.random.default_rng(1).standard_normal(12).cumsum()
    steps = Entry("steps", (0.0,) * 12, True, random=True, spread=("sd",), axis="year", coordinates=range(12))
    entries = [Entry("mean", (0.0,), True), Entry("sd", (2.0,), True, (0, np.inf), on_log_scale=True), steps]
    objective = Objective(Walk(observed), entries, {}, ObjectiveSettings())

    def covariance(log_sd):
        return np.exp(2 * log_sd) * STEPS @ STEPS.T + 0.25 * np.eye(12)

    def exact(x):
        return -stats.multivariate_normal(np.full(12, x[0]), covariance(x[1])).logpdf(observed)

    def walk_steps(x):
        return np.exp(2 * x[1]) * STEPS.T @ np.linalg.solve(covariance(x[1]), observed - x[0])

    def slopes(function, x):
        return np.array([(function(x + step) - function(x - step)) / 2e-4 for step in 1e-4 * np.eye(2)])

    for x in np.array([[0.0, 0.7], [2.5, -1.0]]):
        value, gradient = Marginal(objective, objective.free.start)(x)
        assert value == pytest.approx(exact(x), abs=1e-8)
        assert_allclose(gradient, slopes(exact, x), rtol=1e-6)

    point, curvature = integrated(objective, objective.free.start, objective.free.phase)
    best = optimize.minimize(exact, [0.0, 0.0], tol=1e-10)
    assert point.value == pytest.approx(best.fun, abs=1e-8)
    # The random effects' intervals take in the uncertainty of the mean and the SD.
    outer, moves = np.linalg.inv(slopes(lambda x: slopes(exact, x), best.x)), slopes(walk_steps, best.x)
    inner = np.linalg.inv(STEPS.T @ STEPS / 0.25 + np.eye(12) / np.exp(2 * best.x[1]))
    expected = np.append(np.diag(outer), np.diag(inner + moves.T @ outer @ moves)) ** 0.5
    assert_allclose(curvature.sd(), expected, rtol=1e-3)


@pytest.mark.slow
def test_the_sd_of_recruitment_is_recovered(truth):
    count = 40
    models = (scal.simulate(truth, seed=seed, new_recruitment=True) for seed in range(count))
    start = RANDOM | {"recruitment.sd.value": 0.8}
    fits = scal.fit_all({str(n): own.with_settings(start) for n, own in enumerate(models)}, progress=False)
    found = np.array([own.parameters["estimate"]["recruitment.sd"] for own in fits.values()])
    print(f"Median error {np.median(found) / 0.4 - 1:+.1%} in {count} SIMULATED stocks.")
    assert all(own.converged for own in fits.values())
    assert np.median(found) == pytest.approx(0.4, rel=0.1)


@pytest.mark.slow
def test_the_sd_of_a_walk_in_catchability_is_estimated(truth):
    key = "fleets.survey.index"
    walk = {
        "form": "random_walk",
        "effect": "multiply",
        "random": True,
        "first_year": 2002,
        "sd": {"value": 0.2},
    }
    walk["value"] = list(np.random.default_rng(2).standard_normal(19))
    model = truth.model.with_settings(
        {f"{key}.sd": 0.05, f"{key}.catchability": {"value": 1, "deviations": walk}}
    )
    fit = scal.fit(scal.simulate(model, seed=1).with_values({f"{key}.catchability.deviations.sd": 0.05}))
    found = fit.parameters.loc[f"{key}.catchability.deviations.sd"]
    assert fit.converged
    assert 0.05 < found["lower"] < 0.2 < found["upper"]
    assert scal.diagnose(fit, "residuals", progress=False).verdict["one-step residuals"].status == "pass"


@pytest.mark.slow
def test_the_halibut_marginal_is_that_of_tmb(recommended, tmp_path):
    sys.path.insert(0, str(Path(__file__).parents[2] / "benchmarks"))
    import tmb_peer

    if not tmb_peer.is_installed():
        pytest.skip("TMB is not installed")
    fit = scal.fit(recommended.model.with_settings(RANDOM))
    tmb_peer.write_input(tmp_path, fit.model, fit.parameters["start"], fit.parameters["estimate"], 6)
    tmb_peer.run(tmp_path, "build")
    theirs = tmb_peer.run(tmp_path, "marginal")
    print(fit.objective, theirs)
    assert fit.objective == pytest.approx(theirs["objective"][0], abs=1e-4)
    assert np.abs(theirs["gradient"]).max() < 1e-3
