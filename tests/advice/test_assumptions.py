"""Advice runs under the assumptions that it states, and states them all. The stocks are simulated."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import stocks
from numpy.testing import assert_allclose

import scal
from scal import rules

LEVEL = 1e6  # the plain stock's mean recruits


def path(run, quantity, alternative=100, years=5, **projection):
    result = scal.project(
        run, [alternative], years=years, settings={"projection": projection}, deterministic=True
    )
    return result.draws[quantity][0, 0].dropna("year").to_numpy()


def closed(run, fleets, first_year):
    catch = run.model.data["catch"]
    catch.loc[catch["fleet"].isin(fleets) & (catch["year"] >= first_year), "catch"] = 0.0
    return scal.evaluate(run.model.with_data({"catch": catch}))


def test_the_only_free_fishery_takes_the_catch_though_it_was_closed(truth):
    run = closed(truth, ["line"], 2018)
    assumptions = {"fixed": {"net": 80}, "allocation": [2018, 2020]}
    assert_allclose(path(run, "catch.line", 400, **assumptions), 320, rtol=1e-6)
    assert_allclose(path(run, "catch.net", 400, **assumptions), 80, rtol=1e-6)
    assert_allclose(path(run, "reference_f", rules.F(0.3), **assumptions), 0.3, rtol=1e-6)


@pytest.mark.slow
def test_a_catch_after_a_closure_has_its_risk():
    """An independent NumPy projection at the optimum leaves 555 t."""
    fit = scal.fit(scal.load(Path(__file__).parents[1] / "cases" / "closed-fishery"))
    table = scal.decision_table(fit, catch=[800], deterministic=True)
    assert table["spawning_biomass_2024"].item() == pytest.approx(555, rel=0.01)
    assert scal.decision_table(fit, catch=[800])["p_decline_2024"].item() > 0.95


@pytest.mark.parametrize("alternative", [400, rules.F(0.2), rules.SPR(0.4), lambda status: rules.Catch(1)])
def test_a_split_by_years_without_catch_is_refused(truth, alternative):
    run = closed(truth, ["line", "net"], 2018)
    with pytest.raises(scal.InputError, match="line, net caught nothing in 2018-2020"):
        path(run, "catch", alternative, allocation=[2018, 2020])


def test_what_needs_no_split_goes_on_without_one(truth):
    run = closed(truth, ["line", "net"], 2018)
    assert_allclose(path(run, "landings", {"line": 30, "net": 20}, allocation=2019), 50, rtol=1e-6)
    changes = {"reference_points.allocation": 2019}
    told = "nothing was caught in 2019, so the reference points give every fishery the same F"
    assert told in " ".join(run.model.with_settings(changes).notes)
    assert told in " ".join(scal.reference_points(run, settings=changes, deterministic=True).notes)


def test_after_a_closure_the_usual_rows_are_multiples_of_the_last_catch_taken(truth):
    table = scal.decision_table(closed(truth, ["line", "net"], 2018), deterministic=True)
    last = truth.model.data["catch"].query("year == 2017")["catch"].sum()
    assert_allclose(table["catch"], last * np.array([0, 0.5, 0.75, 1, 1.25, 1.5, 2]), rtol=5e-3)


def test_a_users_function_that_sets_f_is_split_like_the_catches_beside_it(truth):
    total = path(truth, "catch", rules.F(0.3), years=1).item()
    result = scal.project(truth, {"mine": lambda _: rules.F(0.3), "same": total}, years=1, deterministic=True)
    assert_allclose(*result.draws["catch.line"].sel(year=2021), rtol=1e-6)
    assert "split among fleets by the relative F of 2020" in " ".join(result.notes)


def test_fixed_fisheries_that_pass_the_f_are_reported(truth):
    result = scal.project(truth, [rules.F(0.001)], settings={"projection.fixed": ["net"]}, deterministic=True)
    assert "the fixed fisheries alone fish harder than F 0.001 sets" in " ".join(result.notes)


def test_dead_catch_is_landings_and_dead_discards(truth):
    assumptions = {"catch_of": "dead_catch", "fixed": ["line"]}
    assert_allclose(path(truth, "dead_catch", 900, **assumptions), 900, rtol=1e-6)
    last = truth.model.data["catch"].query("year == 2020 and fleet == 'line'")["catch"].item()
    dead = last + stocks.series(truth, "dead_discards")[2020]
    assert_allclose(path(truth, "catch.line", 900, **assumptions), dead, rtol=1e-6)


DOUBLED = {"first_year": 2015, "value": 2 * LEVEL}
COVARIATE = {"name": "warmth", "coefficient": 1.0}


@pytest.mark.parametrize(
    ("changes", "warmth", "multiples"),
    [
        ({"mean.blocks": [DOUBLED | {"last_year": 2020}]}, None, [2, 2, 2, 2, 2, 2]),
        ({"mean.blocks": [DOUBLED | {"last_year": 2022}]}, None, [2, 2, 1, 1, 1, 1]),
        ({"mean.blocks": [DOUBLED | {"first_year": 2023}]}, None, [1, 1, 2, 2, 2, 2]),
        pytest.param(
            {"regime": {"value": 0, "covariate": COVARIATE}},
            {2020: 3, 2021: 2, 2023: 4},
            [2, 1, 4, 1, 1, 1],
            marks=pytest.mark.slow,
        ),
        pytest.param(
            {"regime": {"value": 0, "covariate": COVARIATE}}, {2020: 3}, [3] * 6, marks=pytest.mark.slow
        ),
        pytest.param(
            {"late_expectation": {"first_year": 2023, "multiplier": 0.5}},
            None,
            [1, 1, 0.5, 0.5, 0.5, 0.5],
            marks=pytest.mark.slow,
        ),
        pytest.param(
            {"forecast_deviations": {"estimate": False, "value": [0, np.log(3), 0, 0]}},
            None,
            [1, 3, 1, 1, 1, 1],
            marks=pytest.mark.slow,
        ),
    ],
)
def test_recruitment_keeps_the_last_years_level_unless_a_change_is_dated_later(
    truth, changes, warmth, multiples
):
    data = truth.model.data
    if warmth:
        rows = {"name": "warmth", "year": list(warmth), "value": np.log(list(warmth.values()))}
        data["covariates"] = pd.DataFrame(rows)
    changes = {f"recruitment.{key}": value for key, value in changes.items()} | {"stock.forecast_years": 4}
    run = scal.evaluate(scal.load(truth.model.settings, data=data, settings=changes))
    assert_allclose(path(run, "recruits"), LEVEL * np.array(multiples))
    if len(set(multiples)) == 1:
        assert_allclose(path(run, "recruits", regime=2020), LEVEL * np.array(multiples))


def test_a_size_limit_acts_from_the_year_of_its_date(truth):
    limits = [{"first_year": 2010, "minimum": 50}, {"first_year": 2023, "minimum": 0}]
    run = scal.evaluate(truth.model.with_settings({"fleets.line.retention.size_limits": limits}))
    discarded = path(run, "dead_catch") - path(run, "landings")
    assert_allclose(discarded[:2], (path(truth, "dead_catch") - path(truth, "landings"))[:2])
    assert discarded[:2].min() > 0.1
    assert_allclose(discarded[2:], 0, atol=1e-9)
    result = scal.project(run, [100], settings={"projection.selectivity": 2020}, deterministic=True)
    assert "projection.selectivity takes the place of the changes" in " ".join(result.notes)


@pytest.mark.slow
def test_a_block_of_the_halibuts_recruitment_to_its_last_year_is_projected():
    block = {"recruitment.mean.blocks": [{"first_year": 2005, "last_year": 2013}]}
    fit = scal.fit(scal.load("atlantic-halibut", settings=block))
    risks = {"decline": scal.Risk(below=1, of=2014, year=2024)}
    table = scal.decision_table(fit, catch=[5000], years=10, draws=500, risks=risks)
    level = fit.parameters["estimate"]["recruitment.mean[2005]"]
    assert float(table.projection.draws["recruits"].median()) == pytest.approx(level, rel=0.03)
    assert table["p_decline"].item() < 0.005


def test_every_file_of_decide_states_the_assumptions(fit, tmp_path):
    scal.save(fit, tmp_path / "run", report=False)
    changes = ["recruitment_sd=0.55", "autocorrelation=0.3", "bias_correction=true", "interim_catch=[321]"]
    changes += ["shares={line=3,net=1}", "selectivity=[2015,2019]"]
    flags = [part for change in changes for part in ("--set", f"projection.{change}")]
    done = stocks.command(
        "decide", tmp_path / "run", "--out", tmp_path, "--draws", 250, "--no-report", *flags
    )
    assert done.status == 0, done.err
    (stated,) = json.loads((tmp_path / "decision.json").read_text())["assumptions"].values()
    recruitment = stated["recruitment"]
    assert [recruitment[key] for key in ("sd", "autocorrelation", "bias_correction")] == [0.55, 0.3, True]
    assert recruitment["level"]["2021"] == pytest.approx(fit.parameters["estimate"]["recruitment.mean"], 0.02)
    assert stated["split"]["shares"] == pytest.approx({"line": 0.75, "net": 0.25})
    assert [stated[key] for key in ("biology", "selectivity", "catch_of", "interim_catch")] == [
        "2020",
        "2015-2019",
        "landings",
        [321],
    ]
    phrases = [
        "future recruitment: a level of",
        "SD 0.55, autocorrelation 0.3, with bias correction",
        "the biology of 2020 and the selectivity of 2015-2019",
        "catch is landings, and dead discards come on top",
        "given shares of the catch (line 75%, net 25%)",
        "interim catches: 321 in 2021",
    ]
    texts = {
        name: (tmp_path / name).read_text()
        for name in ("decision.html", "decision.csv", "states.csv", "projection.csv")
    }
    texts["decision.xlsx"] = " ".join(pd.read_excel(tmp_path / "decision.xlsx").iloc[:, 0].dropna())
    for name, text in (texts | {"printed": done.out}).items():
        assert [phrase for phrase in phrases if phrase not in text] == [], name
    assert "Landings in 2022" in texts["decision.html"]
    assert "Dead catch in 2022" in texts["decision.html"]


def test_recruits_that_deviate_from_a_mean_of_past_years_keep_that_mean(truth):
    late = {"first_year": 2021, "basis": "mean", "mean_of": {"first_year": 2005, "last_year": 2010}}
    run = scal.evaluate(truth.model.with_settings({"recruitment.late_expectation": late}))
    assert_allclose(path(run, "recruits"), stocks.series(truth, "recruits").loc[2005:2010].mean())
