"""Atlantic halibut: the bundled models, and the real data against the published run.

Published figures are from Cox, Benson and den Heyer 2016. `pytest -m slow -s` prints what the docs quote.
"""

import json

import numpy as np
import pandas as pd
import pytest
from gradients import assert_gradient_matches_differences
from numpy.testing import assert_allclose
from stocks import command, series

import scal

TABLE_5 = {
    "male": {"LL3": 0.544, "LL4": 0.638, "RV": 0.745, "HS": 0.525},
    "female": {"LL3": 0.368, "LL4": 0.351, "RV": 0.579, "HS": 0.285},
    "combined": {"LL3": 0.336, "LL4": 0.411, "RV": 0.509, "HS": 0.331},
}


def final(result, column="estimate"):
    return result.quantities[column]["final_spawning_biomass"]


@pytest.fixture(scope="module")
def published(real_data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("published")
    assert (
        command(
            "evaluate", "atlantic-halibut-2014", "--data", real_data, "--out", folder, "--no-report"
        ).status
        == 0
    )
    return scal.open_run(folder)


def test_bundled_model_converges_and_says_that_it_is_simulated(tmp_path):
    done = command("fit", "atlantic-halibut", "--out", tmp_path, "--no-report")
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert done.status == 0
    assert summary["converged"]
    assert summary["simulated_data"] == ["length_compositions", "proportion_female"]
    assert "SIMULATED" in done.out


def test_bundled_landings_and_indices_are_the_real_ones(real_data):
    bundled, real = scal.load("atlantic-halibut"), scal.load("atlantic-halibut", data=real_data)
    assert real.simulated == ()
    assert_allclose(bundled.data["catch"]["catch"], real.data["catch"]["catch"], atol=0.6)  # the paper rounds
    assert bundled.data["indices"].equals(real.data["indices"])


def test_import_gives_the_reference_tables(real_data, reference):
    for name, ours in scal.load(real_data).data.items():
        theirs = pd.read_csv(reference / f"{name.replace('catch', 'landings')}.csv")
        theirs = theirs.rename(columns={"length_cm": "length", "landings_t": "catch"})[list(ours)]
        if name == "catch":
            theirs = theirs.query("fleet not in ['RV', 'HS']")
        theirs = theirs.sort_values(list(ours)).reset_index(drop=True)
        pd.testing.assert_frame_equal(ours, theirs, check_dtype=False, rtol=1e-7)


def test_import_gives_the_published_selectivity(real_data, reference):
    imported, bundled = (
        scal.load(source).parameters["value"] for source in (real_data, "atlantic-halibut-2014")
    )
    held = [name for name in bundled.index if "recruitment" not in name and "initial_f" not in name]
    assert_allclose(imported[held], bundled[held], rtol=1e-3, atol=1e-5)
    direct = scal.load(reference / "admb")
    assert direct.settings == scal.load(real_data).settings
    assert direct.parameters["estimated"].sum() == 52


def test_published_estimates_give_the_published_run(published, reference):
    theirs = pd.read_csv(reference / "reference" / "time_series.csv")
    ours = published.quantities["estimate"]
    print(
        "largest error of spawning biomass",
        np.abs(series(published, "spawning_biomass").values / theirs["ssb_t"] - 1).max(),
    )
    print(final(published), ours["index.RV.catchability"])
    assert_allclose(series(published, "spawning_biomass"), theirs["ssb_t"], rtol=1e-3)
    assert_allclose(series(published, "legal_biomass"), theirs["legal_biomass_t"], rtol=1e-3)
    assert_allclose(final(published), 6668, rtol=1e-3)
    assert_allclose(
        ours[["index.RV.catchability", "index.RV.sd", "index.HS.sd"]], [0.6825, 0.2618, 0.1956], rtol=1e-3
    )
    # The paper's 79,809 t counts the recruits of both sexes as female.
    assert_allclose(ours["unfished_spawning_biomass"], 79_809 / 2, rtol=1e-4)
    errors = [
        ours[f"lengths.{fleet}.{sex}.sd"] / sd - 1
        for sex, row in TABLE_5.items()
        for fleet, sd in row.items()
    ]
    print("largest error in Table 5", np.abs(errors).max())
    assert np.abs(errors).max() < 0.01
    assert "82.1% to 99.7%" in published.verdict["catch"].message


def test_published_predictions_of_length(published, reference):
    theirs = pd.read_csv(reference / "reference" / "predicted_length_compositions.csv")
    theirs = theirs.melt(["year", "fleet", "sex"]).assign(
        length=lambda frame: frame["variable"].str[1:].astype(float)
    )
    both = published.observations["length_compositions"].merge(theirs)
    by_sample = both.groupby(["year", "fleet", "sex"])["length"]
    inner = both[
        (both["length"] > by_sample.transform("min")) & (both["length"] < by_sample.transform("max"))
    ]
    assert len(inner) > 6000
    assert_allclose(inner["expected"], inner["value"], atol=1e-4)


def test_published_model_refitted_from_neutral_values(published):
    neutral = {
        "recruitment.mean.value": None,
        "recruitment.deviations.value": 0.0,
        **{f"fleets.{name}.initial_f.value": 0.1 for name in ("LL3", "LL4", "OT3", "OT4")},
    }
    refit = scal.fit(published.model.with_settings(neutral))
    print(refit)
    assert refit.converged
    assert_allclose(final(refit), 6668, rtol=0.01)


def test_recommended_model_converges_on_the_real_data(recommended):
    print(recommended)
    assert [one.check for one in recommended.verdict.findings if one.status != "pass"] == ["msy"]
    assert recommended.max_gradient < 1e-4
    assert 5500 < final(recommended) < 7500


def test_halibut_gradients_agree_with_finite_differences(recommended, published):
    assert_gradient_matches_differences(recommended.model, tolerance=1e-5)
    assert_gradient_matches_differences(
        published.model.with_values({"recruitment.mean": 8e5}), tolerance=1e-3
    )


def jittered(fit, seed):
    """Far wider than the posterior: SD 0.3 on logs and deviations, and 15% on lengths."""
    start = fit.parameters.query("estimated")["start"]
    noise = pd.Series(np.random.default_rng(seed).standard_normal(len(start)), start.index)
    values = start * np.exp(np.where(start.index.str.contains("midpoint"), 0.15, 0.3) * noise)
    return fit.model.with_values(values.mask(start.index.str.contains("deviations"), 0.3 * noise))


@pytest.mark.parametrize(("starts", "needed"), [(2, 2), pytest.param(20, 18, marks=pytest.mark.slow)])
def test_jittered_starts_reach_one_optimum(recommended, starts, needed):
    fits = [scal.fit(jittered(recommended, seed)) for seed in range(starts)]
    excess = np.array([fit.objective - recommended.objective for fit in fits])
    same = sum(fit.converged and abs(gap) < 1e-4 for fit, gap in zip(fits, excess, strict=True))
    print(f"{same} of {starts} at the optimum; objectives above it by", excess.round(4))
    assert same >= needed
    assert excess.min() > -1e-4


@pytest.mark.slow
def test_default_sampling_converges_on_the_real_data(recommended):
    posterior = scal.sample(recommended, progress=False)
    mcmc = posterior.sampler
    print(posterior, mcmc)
    assert mcmc["max_rhat"] <= 1.01
    assert mcmc["min_ess_bulk"] >= 400
    assert mcmc["divergences"] < 0.005 * mcmc["draws"]


@pytest.mark.slow
def test_the_answer_rests_on_the_index_weights(recommended):
    fits = {
        w: scal.fit(recommended.model.with_settings({"fleets.*.index.weight": w})) for w in (1, 2, 5, 10, 20)
    }
    for weight, fit in fits.items():
        print(
            weight,
            fit.quantities.loc[
                ["final_spawning_biomass", "final_depletion", "index.RV.sd", "index.HS.sd"],
                ["estimate", "sd"],
            ]
            .values.round(3)
            .tolist(),
        )
    assert all(fit.converged for fit in fits.values())
    assert final(fits[1]) < 0.5 * final(fits[10])


def simulation_study(fit, count, new_recruitment):
    """Refit with unit weights from the model file's starting values. Returns the median relative error."""
    starts = fit.model.with_settings({"fleets.*.index.weight": 1})
    rows = []
    for seed in range(count):
        simulated = scal.simulate(fit, seed=seed, new_recruitment=new_recruitment)
        refit = scal.fit(starts.with_data(simulated.data))
        estimate = refit.quantities.loc["final_spawning_biomass"]
        rows.append({**estimate, "true": final(scal.evaluate(simulated)), "converged": refit.converged})
    study = pd.DataFrame(rows)
    error = study["estimate"] / study["true"] - 1
    covered = study["true"].between(study["lower"], study["upper"])
    print(f"of {count}: converged {study['converged'].sum()}, covered {covered.sum()}", error.describe())
    assert study["converged"].all()
    return error.median()


@pytest.mark.slow
def test_simulated_stocks_give_back_their_final_spawning_biomass(recommended):
    assert abs(simulation_study(recommended, 100, new_recruitment=True)) < 0.05


@pytest.mark.slow
def test_the_fitted_run_of_strong_year_classes_is_underestimated(recommended):
    """A documented limit: recruitment.sd = 0.25 shrinks deviations that are larger and come in runs."""
    assert simulation_study(recommended, 100, new_recruitment=False) < -0.2
