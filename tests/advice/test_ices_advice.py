"""The intermediate year, catches of either kind, and the ICES and tier 3 rules, against mathematics."""

import json

import numpy as np
import pandas as pd
import pytest
import schaefer_stock
import stocks
from numpy.testing import assert_allclose

import scal
from scal import rules
from scal.advice.fitted_recruitment import _best_fit
from scal.advice.msy_options import CURVES

STATUS_QUO = {"projection.intermediate_year": {"f": "status_quo"}}


def one_trajectory(run, alternatives, settings=None, years=2):
    projection = scal.project(run, alternatives, years=years, settings=settings, deterministic=True)
    return projection.draws.isel(draw=0)


def options(run, *points, settings=STATUS_QUO, **keys):
    policy = rules.ICES(*points, **keys)
    return scal.decision_table(run, layout="ices", policy=policy, settings=settings, deterministic=True)


@pytest.fixture(scope="module")
def schaefer():
    """With r = 0.4, K = 1200, and no process error."""
    return scal.evaluate(schaefer_stock.model({"survey": {}}))


@pytest.mark.parametrize("settings", [{}, {"projection.fixed": {"net": 80}}])
def test_one_table_has_rows_of_landings_and_of_dead_catch(fit, settings):
    rows = [rules.Catch(catch, of="dead_catch") for catch in (0, 50, 400)] + [rules.Catch(400, of="landings")]
    draws = scal.project(fit, rows, years=2, draws=20, settings=settings).draws.sel(year=[2021, 2022])
    assert list(draws["alternative"][-2:]) == ["Dead catch 400", "Landings 400"]
    assert_allclose(draws["dead_catch"][:3].T, np.broadcast_to([0, 50, 400], (2, 20, 3)), rtol=1e-6)
    assert_allclose(draws["landings"][3], 400, rtol=1e-6)
    assert (draws["landings"][2] < 399).all()


def test_a_catch_of_the_other_kind_must_be_a_total(fit):
    with pytest.raises(scal.InputError, match="only a total"):
        one_trajectory(fit, [rules.Catch({"line": 100, "net": 100}, of="dead_catch")])
    with pytest.raises(scal.InputError, match='Use "landings" or "dead_catch"'):
        rules.Catch(100, of="dead")


def test_status_quo_f_is_the_mean_of_its_years(fit):
    settings = STATUS_QUO | {"reference_points.status_quo": [2016, 2019]}
    draws = one_trajectory(fit, [rules.F("f_status_quo", 0.5)], settings)
    mean = stocks.series(fit, "reference_f").loc[2016:2019].mean()
    assert_allclose(draws["reference_f"][0, :3], [mean, mean / 2, mean / 2], rtol=1e-6)


@pytest.mark.parametrize(("key", "control"), [("f", rules.F), ("catch", rules.Catch)])
def test_an_intermediate_year_is_a_first_year_that_all_rows_share(schaefer, key, control):
    first, later = (0.1, 0.3) if key == "f" else (60, 100)
    direct = one_trajectory(schaefer, [control([first, later, later])], years=3)
    after = one_trajectory(schaefer, [control(later)], {"projection.intermediate_year": {key: first}})
    assert_allclose(after["spawning_biomass"], direct["spawning_biomass"])


def test_tier_3_follows_the_councils_formula(fit):
    """Recruits are about a mean, so unfished biomass per recruit is the ratio of the two unfished levels."""
    points = fit.quantities["estimate"]
    per_recruit = points["reference_unfished_spawning_biomass"] / points["reference_unfished_recruits"]
    settings = {"reference_points.mean_recruits": [2005, 2015]}
    named = scal.reference_points(fit, spr=[0.35, 0.4], settings=settings, deterministic=True)
    named = named.quantities["estimate"]
    b_40 = 0.4 * per_recruit * stocks.series(fit, "recruits").loc[2005:2015].mean()
    assert named["b_40"] == pytest.approx(b_40)
    biomass = points["next_spawning_biomass"]
    rows = [rules.Tier3(), rules.Tier3("f_spr_35")]
    rows += [rules.Tier3(biomass=biomass / ratio) for ratio in (2, 0.4, 0.04)]
    rows += [rules.Tier3(biomass=biomass / 0.4, closed_below=0.5)]
    share = min((biomass / b_40 - 0.05) / 0.95, 1)
    f = named["f_spr_40"]
    expected = [share * f, share * named["f_spr_35"], f, f * 0.35 / 0.95, 0, 0]
    assert_allclose(one_trajectory(fit, rows, settings)["reference_f"][:, 0], expected, rtol=1e-6)


def test_catch_options_meet_their_targets(fit):
    unfished = one_trajectory(fit, [rules.F(0)], STATUS_QUO)["spawning_biomass"][0].to_series()
    now = unfished[2022]
    keys = {"b_lim": 0.7 * now, "b_pa": now, "f_lower": 0.1, "last_advice": 200, "last_tac": 250}
    table = options(fit, 0.2, 2 * now, **keys)
    rows = ["MSY approach", "F = Fmsy lower x SSB / MSY Btrigger", "F = Fmsy", "F = F in 2021", "F = 0"]
    last_f = stocks.series(fit, "reference_f")[2020]
    assert_allclose(table.loc[rows, "reference_f"], [0.1, 0.05, 0.2, last_f, 0], rtol=1e-5)
    rows = [f"SSB in 2023 = {name}" for name in ("Blim", "Bpa", "SSB in 2022")]
    assert_allclose(table.loc[rows, "spawning_biomass_2023"], [0.7 * now, now, now], rtol=1e-6)
    assert_allclose(table.loc[rows, "spawning_biomass_change"], [-30, 0, 0], atol=1e-3)
    assert_allclose(table.loc["Catch = TAC of 2021", ["catch", "tac_change", "advice_change"]], [250, 0, 25])
    assert_allclose(table["catch"] + table["dead_discards"], table["dead_catch"], rtol=1e-5)
    assert "no row 'SSB in 2023 = MSY Btrigger', as that is not reached even without fishing" in repr(table)
    basis = table.basis.set_index(["variable", "year"])
    assert_allclose(basis["value"][[("F", 2021), ("Spawning biomass", 2022)]], [last_f, now], rtol=1e-6)
    assert basis["basis"]["F", 2021] == "Assumed: status quo F, that of 2020"


def test_the_advice_keeps_the_stock_above_blim_or_is_zero(schaefer):
    unfished = one_trajectory(schaefer, [rules.F(0)], STATUS_QUO)["spawning_biomass"][0].to_series()[2023]
    within = options(schaefer, 0.5, unfished, b_lim=0.95 * unfished).loc["MSY approach"]
    assert within["biomass_2023"] == pytest.approx(0.95 * unfished)
    assert options(schaefer, 0.5, 2 * unfished, b_lim=1.01 * unfished).loc["MSY approach", "catch"] == 0
    above = options(schaefer, 0.05, 100, b_lim=50, settings=None)
    assert above.loc["MSY approach", "reference_f"] == pytest.approx(0.05)
    assert "there is no intermediate year, so this is advice for 2021" in repr(above)


@pytest.mark.slow
def test_without_errors_stochastic_msy_is_schaefers(schaefer):
    """Yield is K F (1 - F / r). Under the rule, the stock settles at Blim if F Blim / Btrigger holds it."""

    def points(b_lim, b_trigger):
        found = scal.stochastic_msy(
            schaefer, b_lim=b_lim, b_trigger=b_trigger, f_sd=0, parameters="optimum", draws=2
        )
        return found.quantities["estimate"]

    free = points(300, 450)
    expected = [0.2, 0.2 * (1 - 0.05**0.5), 0.2 * (1 + 0.05**0.5), 0.4 * 0.75 * 1.5, 120, 600]
    names = ["f_msy", "f_msy_lower", "f_msy_upper", "f_p05", "msy", "spawning_biomass_msy"]
    assert_allclose(free[names], expected, rtol=5e-3)
    capped = points(900, 1080)
    lower = 0.2 - np.sqrt(0.04 - 0.95 * 0.12 * 0.28)
    assert_allclose(capped[[*names[:4], "f_msy_unconstrained"]], [0.12, lower, 0.12, 0.12, 0.2], rtol=5e-3)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        pytest.param({"b_lim": 2000, "b_trigger": 3000}, "even without fishing", marks=pytest.mark.slow),
        ({"b_lim": 500}, "b_lim is above b_trigger"),
        ({"stock_recruit": "segmented"}, "no recruits to fit a curve to"),
        ({"stock_recruit": "segmentd"}, "segmented"),
        ({"recruitment_years": [2000, 2010]}, "Give stock_recruit too"),
        ({"years": 60}, "stochastic_msy, years"),
    ],
)
def test_stochastic_msy_refuses(schaefer, keys, words):
    with pytest.raises(scal.InputError, match=words):
        scal.stochastic_msy(
            schaefer, **{"b_lim": 300, "b_trigger": 450} | keys, parameters="optimum", draws=2
        )


@pytest.mark.parametrize(
    ("name", "curve"),
    [
        ("segmented", lambda biomass: 3 * np.minimum(biomass, 400)),
        ("beverton_holt", lambda biomass: 3 * biomass / (1 + biomass / 400)),
        ("ricker", lambda biomass: 3 * biomass * np.exp(-biomass / 400)),
    ],
)
def test_a_stock_recruit_curve_is_recovered(name, curve):
    biomass = np.linspace(50, 1500, 400)
    log_recruits = np.log(curve(biomass)) + 0.05 * np.resize([1, -1], 400)
    form, *parameters = _best_fit(list(CURVES), biomass, log_recruits, b_lim=200)
    assert list(CURVES)[form] == name
    assert_allclose(parameters, [3, 400, 0.05], rtol=0.03)


def test_rules_refuse_what_a_model_cannot_give(fit, schaefer):
    with pytest.raises(scal.InputError, match="do not depend on spawners"):
        scal.stochastic_msy(fit, b_lim=100, b_trigger=140, draws=2)
    with pytest.raises(scal.InputError, match="a production model has no recruits"):
        one_trajectory(schaefer, [rules.Tier3()])
    with pytest.raises(scal.InputError, match="go together"):
        scal.decision_table(schaefer, layout="ices")
    with pytest.raises(scal.InputError, match="b_lim is above b_trigger"):
        rules.ICES(0.3, 100, b_lim=200)
    with pytest.raises(scal.InputError, match="both set a year's fishing"):
        one_trajectory(schaefer, [0], STATUS_QUO | {"projection.interim_catch": [10]})


PLAN = """
layout = "ices"
projection.intermediate_year = { catch = 300 }
policy = { last_advice = 250 }
alternatives.dead = { catch = 200, of = "dead_catch" }
alternatives.tier = { rule = "tier_3" }

[stochastic_msy]
b_lim = 400
b_trigger = 560
stock_recruit = ["segmented_at_b_lim", "beverton_holt"]
draws = 100
years = 100
"""


@pytest.mark.slow
def test_decide_goes_from_simulation_to_catch_options(fit, tmp_path):
    scal.save(fit, tmp_path / "run", report=False)
    (tmp_path / "plan.toml").write_text(PLAN)
    out = tmp_path / "out"
    done = stocks.command("decide", tmp_path / "run", "--plan", tmp_path / "plan.toml", "--out", out)
    assert done.status == 0, done.err
    table = pd.read_csv(out / "decision.csv", index_col=0)
    points = pd.read_csv(out / "stochastic_msy.csv", index_col=0)["estimate"]
    assert_allclose(table.loc[["F = Fmsy", "F = Fpa"], "reference_f"], points[["f_msy", "f_p05"]], rtol=1e-5)
    assert table.loc["dead", "dead_catch"] == pytest.approx(200)
    assert pd.read_csv(out / "basis.csv").query("variable == 'Landings'")["value"].item() == pytest.approx(
        300
    )
    (assumptions,) = json.loads((out / "decision.json").read_text())["assumptions"].values()
    assert assumptions["intermediate_year"] == {"catch": 300}


@pytest.mark.slow
def test_a_closed_loop_takes_the_rules_and_either_kind_of_catch(fit):
    """Without errors of assessment, a loop's first year is a projection's."""
    biomass = fit.quantities["estimate"]["next_spawning_biomass"]
    rows = {
        "ices": rules.ICES(0.3, 2 * biomass),
        "tier": rules.Tier3(),
        "dead": rules.Catch(300, of="dead_catch"),
    }
    operating = scal.OperatingModel(fit, parameters="optimum", settings={"projection.recruitment_sd": 0.0})
    paths = scal.mse(operating, rows, years=2, replicates=4, progress=False).paths
    expected = one_trajectory(fit, rows)["landings"][:, :2]
    assert_allclose([paths[number]["landings"][0] for number in range(3)], expected, rtol=1e-6)
