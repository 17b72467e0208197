import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
import stocks
from numpy.testing import assert_allclose

import scal
from scal import rules

PLAN = """
catch = [100, "status_quo"]
years = 2
draws = 100
projection.fixed = ["net"]

[alternatives]
"=1+1" = { f = "f_spr_40", multiplier = 0.5 }
steps = { catch = [300, 200] }
canada = { rule = "precautionary", f = 0.2, biomass = 1500 }

[risks]
under_limit = { below = 1, of = "empirical_limit" }
"""


@pytest.fixture(scope="module")
def run(fit, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    scal.save(fit, folder, report=False)
    return folder


def test_risk_never_falls_as_catch_rises(fit, posterior):
    table = scal.decision_table(scal.Ensemble([fit, posterior]), catch=[*range(0, 1500, 100), 1e4], draws=500)
    risks = table.filter(regex="^p_")
    assert (risks.diff().dropna() >= 0).all(axis=None)
    assert_allclose(risks[["p_decline_2024", "p_shortfall"]].iloc[[0, -1]], [[0, 0], [1, 1]])
    assert list(table.times_out_of_100()["Catch"].iloc[[0, -1], 0]) == ["<1", ">99"]


def test_an_ensembles_risk_is_its_members_weighted(fit, posterior):
    is_sampled = lambda p: p.draws["catch"].isel(year=0, drop=True).notnull() & (p.draws["member"] == "b")  # noqa: E731
    ensemble = scal.Ensemble({"a": fit, "b": posterior}, weights=[3, 1])
    assert scal.decision_table(ensemble, catch=0, risks={"b": is_sampled})["p_b"].item() == pytest.approx(
        0.25
    )


def test_the_iphc_layout_solves_its_special_rows(fit):
    policy = rules.ThirtyTwenty(rates=0.2, wastage=0.05, last_fishery_cey=200)
    settings = {"projection.fixed": {"net": 80}}
    table = scal.decision_table(fit, catch=[600], layout="iphc", policy=policy, settings=settings, draws=1000)
    assert len(table.filter(regex="^p_").columns) == 13
    assert table["catch"].is_monotonic_increasing
    rows = ["No removals", "No directed fishery", "Status quo"]
    assert_allclose(table.loc[rows, ["catch", "fishery_cey"]], [[0, 0], [80, 0], [290, 200]], rtol=1e-5)
    exploitable = float(table.projection.draws["exploitable_biomass"].sel(year=2021)[0].median())
    assert table.loc["Blue Line", "catch"] == pytest.approx(0.2 * exploitable, 1e-3)
    assert table.loc["Blue Line", "p_rate_above_target_2021"] == pytest.approx(0.5, abs=0.01)
    assert table.loc["Same SPR", "spr"] == pytest.approx(stocks.series(fit, "spr")[2020], 0.01)


def test_states_of_nature_take_the_base_states_catches(fit):
    table = scal.decision_table(fit, alternatives=[rules.F(0.2)], layout="states", draws=400)
    spawners = table.filter(regex="^spawning_biomass").to_numpy()
    assert (np.diff(spawners, axis=1) > 0).all()
    assert np.ptp(table.projection.draws["landings"].sel(year=2022).to_numpy()) < 1e-3


def test_the_kobe_matrix_needs_a_meaningful_msy(fit):
    with pytest.raises(scal.InputError, match="MSY has no meaning"):
        scal.decision_table(fit, layout="kobe", draws=50)
    settings = {"reference_points.spr_target": 0.4, "reference_points.msy_proxy": "spr_target"}
    alternatives = [rules.F("f_msy", 0.99), rules.F("f_msy", 1.01)]
    table = scal.decision_table(fit, alternatives=alternatives, layout="kobe", settings=settings, draws=50)
    assert list(table["p_f_within_msy_2022"]) == [1, 0]
    assert list(table["p_green_2022"]) == [table["p_above_msy_2022"].iloc[0], 0]


def test_decide_writes_the_table_that_python_gives(fit, run, tmp_path):
    done = stocks.command(
        "decide", run, run, "--weights", "1,3", "--catch", "0,400", "--draws", 200, "--out", tmp_path
    )
    assert done.status == 0, done.err
    written = pd.read_csv(tmp_path / "decision.csv")
    table = scal.decision_table(scal.Ensemble([fit, fit], [1, 3]), catch=[0, 400], draws=200)
    assert_allclose(written[table.columns], table)
    assert set(written["warning"]) == {"SIMULATED DATA"}
    assert list(json.loads((tmp_path / "decision.json").read_text())["weights"].values()) == [0.25, 0.75]
    page = (tmp_path / "decision.html").read_text()
    assert page.count("data:image/png") == 6
    assert "no kobe.csv" in page
    assert "<b>stock" not in page


def test_a_plan_sets_the_rest(run, tmp_path):
    (tmp_path / "plan.toml").write_text(PLAN)
    done = stocks.command("decide", run, "--plan", tmp_path / "plan.toml", "--out", tmp_path, "--no-report")
    assert done.status == 0, done.err
    written = pd.read_csv(tmp_path / "decision.csv")
    assert list(written.filter(regex="^p_")) == ["p_under_limit", "p_shortfall"]
    assert len(written) == 5
    cells = {cell.value: cell for cell in openpyxl.load_workbook(tmp_path / "decision.xlsx")["Numbers"]["A"]}
    assert cells["=1+1"].data_type == "s"


@pytest.mark.parametrize(
    ("plan", "options", "words"),
    [
        ("", ["--catch", "2,000"], "may mark thousands"),
        ("", ["--catch", "1,lots"], "'lots' is not a number"),
        ("", ["--weights", "1,2"], "2 for 1 members"),
        ("yaers = 3", [], "line 1, yaers: unknown key"),
        ('[alternatives.a]\nrule = "survey"\nf = 0.1', [], "the key 'survey' is required"),
        ("[risks.a]\nbelow = 1\nabove = 2", [], "line 1, risks.a"),
        ('layout = "iphc"', [], "policy"),
    ],
)
def test_decide_refuses_bad_input(run, tmp_path, plan, options, words):
    (tmp_path / "plan.toml").write_text(plan)
    done = stocks.command(
        "decide", run, "--plan", tmp_path / "plan.toml", "--out", tmp_path / "out", *options
    )
    assert (done.status, words in done.err) == (2, True), done.err
    assert not (tmp_path / "out").exists()


def test_decide_leaves_a_users_own_table_alone(run, tmp_path):
    (tmp_path / "decision.csv").write_text("mine")
    assert stocks.command("decide", run, "--out", tmp_path).status == 2
    assert (tmp_path / "decision.csv").read_text() == "mine"


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "coastwide-short",
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ("areas-short", "coastwide-long", "areas-long")
        ),
    ],
)
def test_the_bundled_iphc_models_converge_near_their_population(name):
    fit = scal.fit(scal.load(f"pacific-halibut-{name}"))
    assert fit.converged
    assert set(fit.model.simulated) == {"age_compositions", "weight_at_age"}
    assert stocks.series(fit, "spawning_biomass")[2014] == pytest.approx(201.5, rel=0.3)
