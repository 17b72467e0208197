"""Simulation and diagnostics of the state-space template, whose data were made without scal."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import scal
from scal.diagnostics.refits import Base
from scal.engine import simulation, variants
from scal.engine.compiled import Compiled
from scal.engine.prior_centres import with_drawn_centres

SURVIVAL_SD = "process_error.sd.all"
WALK = "fleets.fishery.f.random_walk"


@pytest.fixture(scope="module")
def diagnosed(state_space_fit):
    return scal.diagnose(state_space_fit, ["residuals", "retrospective"], peels=2, progress=False)


def states(compiled, x, prefix):
    """By [year, state]."""
    is_chosen = np.char.startswith(compiled.free.labels, prefix)
    return x[is_chosen].reshape(-1, len(compiled.spec.years)).T


def test_new_states_have_the_errors_that_the_model_states(state_space_fit):
    compiled = Compiled(state_space_fit.model)
    x = compiled.point_of(state_space_fit)
    present = compiled.at(x)[1]
    random = np.random.default_rng(0)
    steps, survival, recruits = [], [], []
    spawners_per_recruit = np.exp(-0.25 * np.arange(6)) / np.append(np.ones(5), 1 - np.exp(-0.25))
    fecundity = state_space_fit.arrays["fecundity"].values[0, 0]
    true = state_space_fit.parameters["estimate"]
    for _ in range(60):
        new = simulation.new_history(compiled, x, present, random)[0]
        log_f = states(compiled, new, f"{WALK}.log_f")
        numbers = np.exp(states(compiled, new, "process_error.log_numbers"))
        alive = (numbers * np.exp(-0.25 - np.exp(log_f[:, [0, 1, 2, 3, 3, 3]])))[:-1]
        steps.append(np.diff(log_f, axis=0))
        survival.append(np.log(numbers[1:, 1:] / np.column_stack([alive[:, :4], alive[:, 4:].sum(axis=1)])))
        depletion = (
            numbers[:-1] @ fecundity / (true["recruitment.unfished"] * spawners_per_recruit @ fecundity)
        )
        curve = true["recruitment.unfished"] * 3 * depletion / (0.25 + 2.75 * depletion)
        recruits.append(np.log(numbers[1:, 0] / curve))
    for errors, name in ((steps, f"{WALK}.sd.all"), (survival, SURVIVAL_SD), (recruits, "recruitment.sd")):
        assert np.std(errors) == pytest.approx(true[name], rel=0.05)
        assert abs(np.mean(errors)) < 0.07 * true[name]
    lags = np.abs(np.subtract.outer(range(4), range(4)))
    assert_allclose(np.corrcoef(np.concatenate(steps).T), true[f"{WALK}.correlation"] ** lags, atol=0.05)


def test_simulated_numbers_are_labelled_and_a_zero_stays_no_observation(state_space_fit):
    table = state_space_fit.model.data["numbers_at_age"].assign(simulated=False)
    table.loc[7, "value"] = 0
    model = state_space_fit.model.with_data({"numbers_at_age": table})
    simulated = scal.simulate(model, seed=1, values=state_space_fit.parameters["estimate"])
    new = simulated.data["numbers_at_age"]
    assert new["simulated"].all()
    assert list(new.index[new["value"] == table["value"]]) == [7]


def test_simulating_says_when_it_takes_starting_values_as_the_states(state_space_fit):
    assert any("starting values" in note for note in scal.simulate(state_space_fit.model, seed=1).notes)
    assert not any("starting values" in note for note in scal.simulate(state_space_fit, seed=1).notes)


def test_a_bootstrap_centres_the_errors_one_sd_from_the_fitted_ones(state_space_fit):
    """Each error is then standard normal at the fit, so its term averages a half above that at its mean."""
    compiled = Compiled(state_space_fit.model)
    x = compiled.point_of(state_space_fit)
    values = simulation.values_at(compiled, x)
    outputs = compiled.at(x)[1]
    random = np.random.default_rng(0)
    terms = pd.DataFrame(
        with_drawn_centres(compiled.spec, values, outputs, random).at(x)[0] for _ in range(20)
    )
    true = state_space_fit.parameters["estimate"]
    for term, shape, sd, of_correlation in (
        ("process_error.recruits", 1, true["recruitment.sd"], 0),
        ("process_error.survival", 5, true[SURVIVAL_SD], 0),
        (
            "f_random_walk.fishery",
            4,
            true[f"{WALK}.sd.all"],
            1.5 * np.log(1 - true[f"{WALK}.correlation"] ** 2),
        ),
    ):
        count = 34 * shape
        expected = count * (0.5 + np.log(sd * np.sqrt(2 * np.pi))) + 34 * of_correlation
        assert terms[term].mean() == pytest.approx(expected, abs=3 * np.sqrt(count / 2 / 20))


def test_one_step_residuals_of_the_true_model_are_independent_and_standard_normal(diagnosed):
    table = diagnosed.tables["one_step_residuals"]
    assert len(table) == 560 - 10  # the first year's 6 numbers and 4 Fs have flat priors
    assert_allclose(table.groupby("series")["residual"].std(), 1, atol=0.12)
    assert table["pearson"].std() < 0.88
    spring = table[table["series"] == "numbers_at_age.spring"].pivot(index="year", columns="bin").dropna()
    residual, pearson = (
        np.corrcoef(by_age[:, 1:].ravel(), by_age[:, :-1].ravel())[0, 1]
        for by_age in (spring["residual"].to_numpy(), spring["pearson"].to_numpy())
    )
    assert abs(residual) < 0.15 < pearson


def test_process_residuals_have_the_spread_that_the_fitted_errors_lack(diagnosed):
    survival = diagnosed.tables["process_residuals"].query("series == 'process_error.survival'")
    assert survival["residual"].std() == pytest.approx(1, abs=0.12)
    assert survival["at_mode"].std() < 0.85
    fit = diagnosed.run
    errors = fit.arrays["process_error"].to_series()[
        pd.MultiIndex.from_frame(survival[["year", "sex", "age"]])
    ]
    assert_allclose(survival["at_mode"], errors / fit.parameters["estimate"][SURVIVAL_SD])


def test_a_change_of_catchability_fails_the_residuals(state_space_fit):
    table = state_space_fit.model.data["numbers_at_age"]
    table.loc[(table["fleet"] == "autumn") & (table["year"] > 2008), "value"] *= 3
    model = state_space_fit.model.with_values(state_space_fit.parameters["estimate"])
    finding = scal.diagnose(scal.fit(model.with_data({"numbers_at_age": table})), "residuals").verdict[
        "runs test"
    ]
    assert finding.status == "fail"
    assert "numbers_at_age.autumn" in finding.message


@pytest.mark.slow
def test_a_peel_is_the_fit_to_the_earlier_data(state_space_fit, diagnosed):
    table = state_space_fit.model.data["numbers_at_age"]
    earlier = table.assign(fitted=table["year"] <= 2023)
    fit = scal.fit(state_space_fit.model.with_data({"numbers_at_age": earlier}))
    peel = diagnosed.tables["retrospective"].query("peel == 2").merge(fit.series, on=["quantity", "year"])
    assert "reference_f" in set(peel["quantity"]) & diagnosed.summary["mohns_rho"].keys()
    assert_allclose(peel["estimate_x"], peel["estimate_y"], rtol=1e-4)

    keys = ["series", "year", "age"]
    predicted = diagnosed.tables["hindcast"].query("peel == 2").set_index(keys)
    forecast = fit.observations["numbers_at_age"].set_index(keys)
    assert len(predicted) == 10  # the surveys' ages
    assert_allclose(predicted["expected"], np.log(forecast["expected"][predicted.index]), atol=1e-4)
    year_before = [(series, year - 1, age) for series, year, age in predicted.index]
    assert_allclose(predicted["naive"], np.log(forecast["observed"][year_before]))


def test_each_series_keeps_its_lag_in_a_peel():
    model = scal.load("simulated-catch-at-age")
    table = model.data["numbers_at_age"]
    table = table[table["year"] <= table["fleet"].map({"fishery": 2024, "spring": 2025, "autumn": 2015})]
    peel = variants.observed_until(model.with_data({"numbers_at_age": table})._spec, 2022)
    last_years = {series.fleet: series.rows.query("used")["year"].max() for series in peel.series}
    assert last_years == {"fishery": 2021, "spring": 2022, "autumn": 2012}


def test_a_refit_leaves_an_sd_that_starts_on_its_bound(state_space_fit):
    base = Base(state_space_fit)
    start = np.where(np.array(base.compiled.free.labels) == SURVIVAL_SD, base.compiled.free.lower, base.x)
    assert base.refit(base.compiled, start)["objective"] == pytest.approx(state_space_fit.objective, abs=1e-4)


def test_a_refit_has_the_sds_of_the_fit(state_space_fit):
    base = Base(state_space_fit)
    names = base.compiled.derived_names(base.compiled.at(base.x)[1])
    sd = base.refit(base.compiled, with_sd=True)["sd"][names.index("final_spawning_biomass")]
    assert sd == pytest.approx(state_space_fit.quantities["sd"]["final_spawning_biomass"], rel=1e-3)


def test_a_profile_rises_by_a_half_at_one_sd(state_space_fit):
    name = "fleets.autumn.numbers_at_age.catchability.all"
    estimate, sd = state_space_fit.parameters.loc[name, ["estimate", "sd"]]
    values = estimate * np.exp(np.array([-sd, sd]) / estimate)
    table = scal.diagnose(state_space_fit, "profile", profile={name: values}, progress=False).tables[
        "profile"
    ]
    assert_allclose(table.query("component == 'total'")["change"], [0.5, 0, 0.5], atol=0.03)


def test_jitters_return_and_the_catch_is_never_left_out(state_space_fit):
    diagnostics = scal.diagnose(state_space_fit, ["jitter", "leave_out"], jitters=1, progress=False)
    assert diagnostics.summary["jitter"]["at_optimum"] == 1
    assert set(diagnostics.summary["leave_out"]) == {"numbers_at_age.spring", "numbers_at_age.autumn"}


def test_what_cannot_serve_states_is_refused_by_name(state_space_fit):
    with pytest.raises(scal.InputError, match="'francis' cannot tune a model with states"):
        scal.reweight(state_space_fit, "francis")
    with pytest.raises(scal.InputError, match="this is a state"):
        scal.diagnose(state_space_fit, "profile", profile=["process_error.log_numbers.1[2000]"])


def test_the_report_has_the_plots_by_age_and_lists_no_state(diagnosed, undrawn, tmp_path):
    scal.save(diagnosed, tmp_path / "run")
    page = (tmp_path / "run" / "report.html").read_text()
    for words in ("<h2>Process errors", "<h2>Numbers at age", "F at age", "in one draw of the states."):
        assert words in page
    assert SURVIVAL_SD in page
    assert "log_numbers" not in page
    assert "<h2>Catches" not in page


def test_plots_by_age_show_the_estimates(state_space_fit):
    estimates = state_space_fit.parameters["estimate"]
    lines = {
        line.get_label(): line.get_ydata() for line in scal.plots.f_at_age(state_space_fit).axes[0].lines
    }
    assert list(lines) == ["1", "2", "3", "4-6"]
    assert_allclose(lines["4-6"], np.exp(estimates.filter(like="log_f.4-6")))
    spring = scal.plots.catchability(state_space_fit).axes[0].lines[0].get_ydata()
    assert_allclose(
        spring, estimates.filter(like="spring.numbers_at_age.catchability").iloc[[0, 1, 2, 2, 2, 2]]
    )
    titles = [panel.get_title("left") for panel in scal.plots.selectivity(state_space_fit).axes]
    assert titles == ["fishery, by age"]
