"""Each diagnostic against an independent answer, and on SIMULATED faults that it should find."""

import dataclasses
import gzip
import itertools
import json

import numpy as np
import pandas as pd
import pytest
import stocks
from numpy.testing import assert_allclose
from scipy import stats

import scal
from scal.diagnostics.predictive import log_likelihoods
from scal.diagnostics.residuals import runs_chance
from scal.diagnostics.weighting import suggestions
from scal.results.diagnostics import Check


def diagnosed(run, only, **options):
    return scal.diagnose(run, only, progress=False, **options)


def cut_at(model, year, settings=()):
    """The model as its author would have written it in `year`."""
    data = {name: rows[rows["year"] <= year] if "year" in rows else rows for name, rows in model.data.items()}
    return scal.load(model.settings, data=data, settings=dict(settings))


def assert_peel_is(fit, peel, separate):
    table = diagnosed(fit, "retrospective", peels=peel).tables["retrospective"]
    assert separate.converged
    for number, expected in ((0, fit), (peel, separate)):
        for quantity, own in table.query("peel == @number").groupby("quantity"):
            assert len(own) == len(fit.arrays["year"]) - number
            assert_allclose(own["estimate"], stocks.series(expected, quantity)[own["year"]], rtol=1e-5)


def test_a_peel_is_a_separate_fit_to_the_cut_data(fit):
    assert_peel_is(fit, 3, scal.fit(cut_at(fit.model, 2017)))


@pytest.mark.slow
def test_a_peel_of_the_real_atlantic_halibut(recommended):
    assert_peel_is(recommended, 3, scal.fit(cut_at(recommended.model, 2010)))


@pytest.mark.slow
def test_a_peel_of_the_real_iphc_model(iphc):
    keys = pd.json_normalize(iphc.model.settings).columns
    ends = {key: 2012 for key in keys if key.startswith("fleets") and key.endswith("deviations.last_year")}
    ends |= {key: 0.0 for key in keys if key.endswith("deviations.value")}
    ends |= {"recruitment.late_deviations.last_year": 2012, "recruitment.forecast_deviations": None}
    ends |= {"stock.last_year": 2012, "stock.forecast_years": 0, "reference_points": None, "projection": None}
    ends.pop("recruitment.forecast_deviations.value")
    assert_peel_is(iphc, 3, scal.fit(cut_at(iphc.model, 2012, ends)))


def precise(truth, catch, seed):
    """A fit to precise data from the stock that gave `catch`, but with the usual catch table."""
    actual, tables = scal.evaluate(truth.model.with_data({"catch": catch})), {}
    assert actual.verdict["catch"].status == "pass"
    for name, column in (("indices", "value"), ("length_compositions", "proportion")):
        rows = actual.observations[name]
        noise = np.exp(0.03 * np.random.default_rng(seed).standard_normal(len(rows)))
        values = rows["used"] * rows["expected"] * noise
        tables[name] = rows.filter(["year", "fleet", "sex", "length", "simulated"]).assign(**{column: values})
    return scal.fit(truth.model.with_data(tables))


def test_an_unreported_rise_in_catch_gives_a_large_rho(truth):
    catch = truth.model.data["catch"]
    hidden = catch.assign(catch=catch["catch"] * np.where(catch["year"] > 2014, 2.5, 1.0))
    right, wrong = (diagnosed(precise(truth, own, 1), "retrospective") for own in (catch, hidden))
    rho = [own.summary["mohns_rho"]["spawning_biomass"] for own in (right, wrong)]
    print(rho)
    assert abs(rho[0]) < 0.05
    assert abs(rho[1]) > 0.3
    assert [own.verdict["retrospective"].status for own in (right, wrong)] == ["pass", "fail"]

    table = wrong.tables["retrospective"].query("quantity == 'spawning_biomass'")
    wide = table.pivot(index="year", columns="peel", values="estimate")
    assert rho[1] == pytest.approx(np.mean([wide[n][2020 - n] / wide[0][2020 - n] - 1 for n in range(1, 6)]))
    assert right.summary["mase"]["index.survey"] < 1


def test_one_step_residuals_pass_for_the_right_model_and_fail_under_a_wrong_selectivity(fit):
    right = diagnosed(fit, "residuals")
    residuals = right.tables["one_step_residuals"].query("series == 'lengths.survey.male'")
    assert right.verdict["one-step residuals"].status == "pass"
    assert stats.kstest(residuals["residual"], "norm").pvalue > 0.05
    assert len(residuals) == 20 * (11 - 1)  # each sample's bins are tied by their sum
    wrong = diagnosed(scal.fit(fit.model.with_values({"fleets.survey.selectivity.width": 3.0})), "residuals")
    assert wrong.verdict["one-step residuals"].status == "fail"
    assert "lengths.survey.male" in wrong.verdict["one-step residuals"].message


@pytest.mark.slow
def test_one_step_residuals_of_counts_are_independent_standard_normals(one_sex):
    from scal.diagnostics.one_step import one_step_residuals
    from scal.engine.compiled import Compiled

    def residuals(seed):
        compiled = Compiled(scal.simulate(one_sex, seed=seed))
        table = one_step_residuals(compiled, compiled.start(), seed).query(
            "series == 'lengths.pots.combined'"
        )
        return table.assign(seed=seed)

    table = pd.concat(map(residuals, range(5)))
    assert stats.kstest(table["residual"], "norm").pvalue > 0.01
    following = table.groupby(["seed", "year"])["residual"].shift()
    assert abs(table["residual"].corr(following)) < 3 / following.notna().sum() ** 0.5


def test_the_runs_test_counts_every_arrangement():
    signs = np.array([1, 1, 1, -1, -1, -1, -1, 1, 1, -1.0])
    runs = [
        1 + np.count_nonzero(np.diff(np.isin(range(10), own))) for own in itertools.combinations(range(10), 5)
    ]
    assert runs_chance(signs) == pytest.approx(np.mean(np.array(runs) <= 4))


def test_a_profile_is_the_fit_with_that_parameter_held(fit):
    name, values = "fleets.survey.selectivity.midpoint", [28.0, 33.0]
    table = diagnosed(fit, "profile", profile={name: values}).tables["profile"]
    wide = table.pivot(index="value", columns="component", values="change")
    assert_allclose(wide.drop(columns="total").sum(axis=1), wide["total"], atol=1e-8)
    tight = {f"{name}.value": 33.0, f"{name}.lower": 33.0, f"{name}.upper": 33.0 + 1e-7}
    held = scal.fit(fit.model.with_settings(tight))
    assert wide["total"][33.0] == pytest.approx(held.objective - fit.objective, abs=1e-4)


def test_jitter_finds_a_fit_that_is_not_the_optimum(fit):
    assert diagnosed(fit, "jitter", jitters=3).summary["jitter"] == {"starts": 3, "at_optimum": 3, "lower": 0}
    off = scal.evaluate(fit.model.with_values(fit.parameters.query("estimated")["estimate"] * 1.02))
    found = diagnosed(dataclasses.replace(off, optimised=True), "jitter", jitters=2)
    assert found.verdict["jitter"].status == "fail"
    better = found.tables["better_parameters"].set_index("name")["estimate"]
    assert_allclose(better, fit.parameters["estimate"][better.index], rtol=1e-4, atol=1e-5)


def test_leaving_out_a_series_is_a_weight_of_zero(fit):
    change = diagnosed(fit, "leave_out").summary["leave_out"]["index.survey"]
    without = scal.fit(fit.model.with_settings({"fleets.survey.index.weight": 1e-12}))
    final = [own.quantities["estimate"]["final_spawning_biomass"] for own in (without, fit)]
    assert change == pytest.approx(final[0] / final[1] - 1, abs=1e-4)


def test_the_bootstrap_of_a_right_model_agrees_with_the_delta_method_and_serves_as_draws(fit, tmp_path):
    draws = scal.bootstrap(fit, 40, progress=False)
    ours, delta = (own.quantities.loc["final_spawning_biomass"] for own in (draws, fit))
    assert draws.converged
    assert 0.6 < ours["sd"] / delta["sd"] < 1.5
    scal.save(draws, tmp_path, report=False)
    again = scal.open_run(tmp_path)
    assert isinstance(again, scal.Bootstrap)
    assert scal.Ensemble([again]).quantiles().iloc[-1, 1] == pytest.approx(ours["estimate"], rel=0.01)


@pytest.mark.slow
def test_harmonic_means_are_those_of_stock_synthesis(iphc, ss3_models):
    report = gzip.decompress((ss3_models / "Halibut_2015_CWshort" / "Report.sso.gz").read_bytes()).decode()
    rows = [
        line.split() for line in report.split("\nAge_Comp_Fit_Summary\n")[1].split("\n\n")[0].splitlines()[1:]
    ]
    ours = suggestions(iphc, "harmonic_mean")
    assert len(ours) == len(rows) == 5
    for row in rows:
        own = ours.loc[f"fleets.{row[-1]}.ages.sample_size_factor"]
        print(row[-1], own["statistic"], row[-3])
        assert own["statistic"] == pytest.approx(float(row[-3]), rel=0.01)
        assert own["value"] * own["factor"] == pytest.approx(float(row[2]), rel=0.01)


def test_francis_weights_undo_an_overstated_weight(fit):
    key = "fleets.survey.lengths.weight"
    tuned = scal.reweight(scal.fit(fit.model.with_settings({key: 8})), "francis")
    assert 0.4 < tuned.model.settings["fleets"]["survey"]["lengths"]["weight"]["male"] < 2.5
    assert "Tuned by 'francis'" in repr(tuned)


def test_tuning_finds_the_sd_of_the_true_deviations(fit, truth):
    tuned = scal.reweight(scal.fit(fit.model.with_values({"recruitment.sd": 1.0})), "deviations")
    true = truth.parameters["estimate"].filter(like="deviations[")
    found = tuned.parameters["estimate"]["recruitment.sd"]
    assert found == pytest.approx(np.sqrt(np.mean(true**2)), rel=0.25)


def test_leave_one_out_scores_change_as_the_likelihood_does(posterior):
    samples, values = log_likelihoods(posterior, seed=0)
    names, series, terms = posterior.parameters.index, "lengths.survey.male", []
    for chain in (0, 1):
        draw = np.concatenate([np.atleast_1d(own[chain, 0]) for own in posterior.draws.data_vars.values()])
        terms.append(
            scal.evaluate(posterior.model.with_values(pd.Series(draw[: len(names)], names))).components
        )
    ours = values[:, 0, samples["series"] == series].sum(axis=1)
    assert ours[0] - ours[1] == pytest.approx(terms[1][series] - terms[0][series], abs=1e-4)


@pytest.mark.slow
def test_stacking_favours_the_right_model(fit, posterior):
    wrong = scal.fit(fit.model.with_values({"fleets.survey.selectivity.width": 3.0}))
    stacked = scal.Ensemble([posterior, scal.sample(wrong, **stocks.QUICK_SAMPLE)], "stacking")
    assert stacked.weights.iloc[0] > 0.9


def test_members_that_each_predict_their_own_samples_are_stacked_by_their_number(posterior):
    def scoring(elpd):
        table = pd.DataFrame({"series": "index.survey", "year": range(4), "content": "", "pareto_k": 0.0})
        return dataclasses.replace(posterior, _checks={"loo": Check([], {"loo": table.assign(elpd=elpd)})})

    members = {"a": scoring([0, 0, 0, -50]), "b": scoring([-50, -50, -50, 0])}
    assert_allclose(scal.Ensemble(members, "stacking").weights, [0.75, 0.25])


def test_weights_from_hindcasts_are_the_inverse_of_mase(fit):
    wrong = scal.fit(fit.model.with_values({"fleets.survey.selectivity.width": 3.0}))
    mase = np.array([diagnosed(own, "retrospective").summary["mase"]["index.survey"] for own in (fit, wrong)])
    ensemble = scal.Ensemble([fit, wrong], "hindcast")
    assert_allclose(ensemble.weights, (1 / mase) / (1 / mase).sum())
    assert "MASE" in ensemble.notes[-1]
    with pytest.raises(scal.InputError, match="stacking needs a posterior"):
        scal.Ensemble([fit, wrong], "stacking")


def test_the_command_adds_checks_to_the_run(fit, tmp_path, undrawn):
    scal.save(fit, tmp_path, report=False)
    done = stocks.command("diagnose", tmp_path, "--only", "residuals,jitter", "--jitters", 2)
    assert done.status == 0, done.err
    assert json.loads((tmp_path / "summary.json").read_text())["diagnostics"]["jitter"]["starts"] == 2
    assert "one-step residuals" in (tmp_path / "report.html").read_text()
    assert not (tmp_path / ".unfinished").exists()


@pytest.mark.slow
def test_the_command_adds_every_check_to_the_run(posterior, tmp_path):
    scal.save(posterior, tmp_path, report=False)
    options = ["--peels", 2, "--jitters", 2, "--replicates", 4, "--vary", "recruitment.sd=0.3,0.5"]
    done = stocks.command("diagnose", tmp_path, *options)
    assert done.status == int(not posterior.converged), done.err
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert set(summary["diagnostics"]["mohns_rho"]) == {"spawning_biomass", "recruits", "fishing_mortality"}
    assert "mcmc" in summary
    found, page = scal.open_run(tmp_path).diagnostics, (tmp_path / "report.html").read_text()
    assert len(found.tables["sensitivity"]) == 3
    assert len(found.verdict.findings) > 14
    assert all(finding.check in page for finding in found.verdict.findings)
    assert not (tmp_path / ".unfinished").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"only": "retro"}, "retrospective"),
        ({"only": "loo"}, "Sample the run first"),
        ({"peels": 19}, "from 1 to 18"),
        ({"profile": ["recruitment.men"]}, "recruitment.mean"),
        ({"only": "jitter", "vary": {"recruitment.sd": [1]}}, "would not be used"),
        ({"vary": {"recruitment.sd": [-1]}}, "not above 0"),
        ({"scheduler": 3}, "cannot run tasks"),
    ],
)
def test_bad_requests_are_refused_before_any_refit(fit, options, message):
    with pytest.raises(scal.InputError, match=message):
        scal.diagnose(fit, **options)


@pytest.mark.slow
def test_peels_by_mcmc_lie_near_those_by_optimisation(fit):
    rho = [diagnosed(fit, "retrospective", peels=2, peel_draws=n).summary["mohns_rho"] for n in (0, 200)]
    assert rho[1]["spawning_biomass"] == pytest.approx(rho[0]["spawning_biomass"], abs=0.05)
