"""State-space diagnostics against SAM's, over many simulated stocks, and in models of other parts."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import stocks
from conftest import reference_folder
from numpy.testing import assert_allclose

import scal
from scal.diagnostics.process_residuals import error_labels, standardised_errors
from scal.engine import simulation
from scal.engine.compiled import Compiled

pytestmark = pytest.mark.slow

PROCESS_SDS = {
    "recruitment.sd": "RECRUIT_SD",
    "process_error.sd.all": "SURVIVAL_SD",
    "fleets.fishery.f.random_walk.sd.all": "F_SD",
}
# From residuals(fit) of SAM 0.12.0, for CCGOMyt in 2016: the catch and the first survey, ages 1 to 6.
SAM_RESIDUALS = [-0.645, -0.996, -0.708, -1.642, -0.488, -0.146, 0.852, 1.050, -0.001, -0.134, 0.202, 0.489]


@pytest.mark.parametrize("stock", ["CCGOMyt", "GBhaddock", "GOMcod", "ICEherring", "Plaice", "SNEMAYT"])
def test_mohns_rho_is_that_of_the_stocks_authors(stock):
    folder = reference_folder(f"reference/sam/{stock}")
    rho = scal.diagnose(scal.fit(scal.load(folder)), "retrospective", peels=7).summary["mohns_rho"]
    published = np.array((folder / "Mohn.txt").read_text().splitlines()[1].split(), float)
    assert_allclose([rho["recruits"], rho["spawning_biomass"], rho["reference_f"]], published, atol=0.01)


def test_one_step_residuals_are_sams_but_for_the_point_of_linearisation():
    fit = scal.fit(scal.load(reference_folder("reference/sam/CCGOMyt")))
    table = scal.diagnose(fit, "residuals").tables["one_step_residuals"]
    assert_allclose(table.query("year == 2016")["residual"][:12], SAM_RESIDUALS, atol=0.1)


def test_process_sds_and_final_biomass_are_recovered_from_100_stocks_simulated_without_scal():
    script = runpy.run_path(str(Path(__file__).parents[2] / "data/simulated-catch-at-age/simulate.py"))
    model = scal.load("simulated-catch-at-age")
    errors = []
    covered = []
    for seed in range(1, 101):
        tables = script["tables"](seed)
        fit = scal.fit(model.with_data({"numbers_at_age": tables["numbers_at_age"].assign(simulated=True)}))
        assert fit.converged
        errors.append(
            {name: fit.parameters["estimate"][name] / script[key] - 1 for name, key in PROCESS_SDS.items()}
        )
        final = fit.quantities.loc["final_spawning_biomass"]
        covered.append(final["lower"] <= tables["population"]["spawning_biomass"].iloc[-1] <= final["upper"])
    bias = pd.DataFrame(errors).median()
    print(bias, np.mean(covered))
    assert (bias.abs() < 0.1).all()
    assert np.mean(covered) >= 0.89  # of 100 intervals of 95%, fewer hold the truth once in 200 trials


def test_the_self_test_recovers_the_process_sds_of_100_new_histories(state_space_fit):
    diagnostics = scal.diagnose(state_space_fit, "self_test", replicates=100, new_recruitment=True)
    summary = diagnostics.summary["self_test"]
    print(summary)
    assert summary["replicates"] == 100
    assert summary["process_sds"].keys() == PROCESS_SDS.keys()
    assert_allclose(list(summary["process_sds"].values()), 0, atol=0.1)
    assert summary["coverage"] >= 0.89


def test_a_bootstrap_has_the_spread_of_the_normal_approximation(state_space_fit):
    bootstrap = scal.bootstrap(state_space_fit, 100)
    ratio = bootstrap.parameters["sd"] / state_space_fit.parameters["sd"]
    shift = (
        bootstrap.parameters["estimate"] - state_space_fit.parameters["estimate"]
    ) / bootstrap.parameters["sd"]
    print(ratio.describe(), shift.describe(), shift[:14], bootstrap, state_space_fit)
    assert ratio.median() == pytest.approx(1, abs=0.1)
    assert ratio.between(0.7, 1.4).all()
    assert abs(shift.median()) < 0.3


def at_length():
    """Two sexes, exact catches, an equilibrium before the first year, and correlated errors."""
    changes = {
        "stock.plus_age": 5,
        "maturity.midpoint": 3,
        "recruitment.deviations": None,
        "recruitment.bias_correction": {},
        "fleets.survey.index.sd": 0.15,
        "fleets.line.lengths": {"likelihood": "multinomial", "sample_size": 100, "partition": "whole"},
        "fleets.survey.lengths": {"likelihood": "multinomial", "sample_size": 100},
        "process_error": {
            "sd": {"value": 0.15},
            "age_correlation": 0.4,
            "year_correlation": 0.5,
            "bias_correction": True,
        },
    }
    return stocks.plain().with_settings(changes)


def with_walk_alone():
    """No band holds it, as each year's numbers depend on all earlier Fs. It has catches in weight too."""
    model = scal.load("simulated-catch-at-age")
    catch = stocks.table(year=range(1991, 2026), fleet="fishery", catch=50_000.0, log_sd=0.1)
    changes = {
        "process_error": None,
        "recruitment.unfished.value": 50_000,
        "recruitment.sd": 0.5,
        "recruitment.deviations": {"random": True},
        "fleets.fishery.f.random_walk.ages": ["1", "2-6"],
        "fleets.fishery.f.random_walk.sd.all.value": 0.15,
    }
    return model.with_settings(changes).with_data({"catch": catch})


def with_recruit_walk():
    changes = {
        "recruitment": {"form": "random_walk", "sd": {"value": 0.2}},
        "process_error.sd.all.value": 0.15,
        "projection.recruitment": "recruits",
        "process_error.first_year": "parameters",
        "fleets.fishery.f.random_walk.sd.all.value": 0.15,
        "fleets.fishery.f.random_walk.correlation_form": "common",
    }
    return scal.load("simulated-catch-at-age").with_settings(changes)


@pytest.mark.parametrize("stock", [at_length, with_walk_alone, with_recruit_walk])
def test_simulated_states_are_standard_normal_to_the_density(stock):
    compiled = Compiled(stock())
    x = compiled.start()
    present = compiled.at(x)[1]
    random = np.random.default_rng(0)

    def drawn():
        states, catch = simulation.new_history(compiled, x, present, random)
        return standardised_errors(Compiled(compiled.model.with_data({"catch": catch})), states)

    errors = np.array([drawn() for _ in range(200)])
    assert errors.shape[1] == len(error_labels(compiled.spec))
    assert np.abs(errors.mean(axis=0)).max() < 4.5 / np.sqrt(200)
    assert np.abs(np.cov(errors.T) - np.eye(errors.shape[1])).max() < 6 / np.sqrt(200)


@pytest.mark.parametrize("stock", [at_length, with_walk_alone, with_recruit_walk])
def test_other_parts_can_be_diagnosed_and_reported(stock, tmp_path):
    fit = scal.fit(scal.simulate(stock(), seed=1, new_recruitment=True))
    diagnostics = scal.diagnose(
        fit, ["residuals", "retrospective", "self_test", "weighting"], peels=1, replicates=2
    )
    print(fit, diagnostics, diagnostics.tables["residual_tests"])
    assert not [finding for finding in diagnostics.verdict.findings if finding.check.endswith(" runs")]
    for name in ("one_step_residuals", "process_residuals"):
        residuals = diagnostics.tables[name]["residual"]
        assert residuals.std() == pytest.approx(1, abs=3 / np.sqrt(2 * len(residuals)))
    scal.save(diagnostics, tmp_path / "run")
    assert "in one draw of the states" in (tmp_path / "run" / "report.html").read_text()
