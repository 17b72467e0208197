"""Reference points, projections and harvest rules, against mathematics and Stock Synthesis."""

import numpy as np
import pytest
import stocks
from numpy.testing import assert_allclose
from scipy import optimize, stats

import scal
from scal import rules
from scal.advice.status import RuleReferences


def path(projection, quantity, alternative=0):
    return projection.draws[quantity].isel(alternative=alternative, draw=0).dropna("year").to_numpy()


def per_recruit(run, f):
    """Spawners and yield of the one-sex stock, by the textbook sums, at the F of its most fished age."""
    last = run.arrays.isel(year=-1, sex=0)
    m = last["natural_mortality"].to_numpy()
    fishing = last["total_mortality"].to_numpy() - m
    z = m + f * fishing / fishing.max()
    alive = np.exp(-np.append(0, np.cumsum(z[:-1])))
    alive[-1] /= 1 - np.exp(-z[-1])
    return alive @ last["fecundity"].to_numpy(), (alive * (z - m) / z * (1 - np.exp(-z))) @ last[
        "weight"
    ].to_numpy()


@pytest.fixture(scope="module")
def by_age(one_sex):
    """Only the trawl fishes in the last year. It selects by age, so its fish have the stock's weights."""
    catch = one_sex.model.data["catch"]
    catch.loc[(catch["fleet"] == "pots") & (catch["year"] == 2020), "catch"] = 0.0
    return scal.evaluate(one_sex.model.with_data({"catch": catch}))


def test_reference_points_meet_their_definitions(by_age):
    points = scal.reference_points(by_age, spr=[0.3], depletion=[0.25], deterministic=True).quantities[
        "estimate"
    ]
    unfished = per_recruit(by_age, 0)[0]
    assert per_recruit(by_age, points["f_spr_30"])[0] / unfished == pytest.approx(0.3, 1e-6)
    slope = lambda f: (per_recruit(by_age, f + 1e-7)[1] - per_recruit(by_age, f)[1]) / 1e-7  # noqa: E731
    assert slope(points["f_0.1"]) == pytest.approx(slope(0) / 10, 1e-4)

    def spawners_and_yield(f, h=0.7):
        spawners, landed = per_recruit(by_age, f)
        recruits = 2e5 * (4 * h * spawners - (1 - h) * unfished) / ((5 * h - 1) * spawners)
        return recruits * spawners, recruits * landed

    best = optimize.minimize_scalar(
        lambda f: -spawners_and_yield(f)[1], bounds=(0, 2), options={"xatol": 1e-9}
    )
    assert_allclose(points[["f_msy", "msy"]], [best.x, -best.fun], rtol=1e-5)
    assert spawners_and_yield(points["f_depletion_25"])[0] == pytest.approx(0.25 * 2e5 * unfished, 1e-6)


def test_empirical_points_follow_cox(truth):
    points = scal.reference_points(truth, deterministic=True)
    spawners, recruits = stocks.series(truth, "spawning_biomass"), stocks.series(truth, "recruits").shift(-1)
    expected = [spawners[recruits >= recruits.max() / 2].min(), spawners.max()]
    assert_allclose(points.quantities["estimate"][["empirical_limit", "empirical_upper"]], expected)
    assert any("MSY has no meaning" in note for note in points.notes)


def test_a_long_projection_at_fmsy_settles_at_bmsy_and_msy(one_sex):
    projection = scal.project(one_sex, [rules.F("f_msy"), rules.F(0), 0], years=150, deterministic=True)
    known = one_sex.quantities["estimate"]
    assert path(projection, "spawning_biomass")[-1] == pytest.approx(known["spawning_biomass_msy"], 1e-5)
    assert path(projection, "catch")[-1] == pytest.approx(known["msy"], 1e-5)
    for closed in (1, 2):
        assert path(projection, "spawning_biomass", closed)[-1] == pytest.approx(
            known["unfished_spawning_biomass"]
        )
        assert_allclose(path(projection, "catch", closed), 0)


def test_each_control_is_met_beside_a_fixed_fleet(truth):
    alternatives = [500, [400, 300, 200], rules.F(0.3), rules.SPR(0.5), {"line": 123}]
    projection = scal.project(
        truth, alternatives, settings={"projection.fixed": {"net": 50}}, deterministic=True
    )
    for number, (quantity, wanted) in enumerate(
        [
            ("landings", 500),
            ("landings", [400, 300, 200]),
            ("reference_f", 0.3),
            ("spr", 0.5),
            ("catch.line", 123),
        ]
    ):
        assert_allclose(path(projection, quantity, number), wanted, rtol=1e-6)
        assert_allclose(path(projection, "catch.net", number), 50, rtol=1e-6)


def test_shares_are_of_biomass_where_a_fleet_counts_fish(one_sex):
    settings = {"projection.shares": {"pots": 1, "trawl": 3}}
    projection = scal.project(one_sex, [2e4], settings=settings, deterministic=True)
    assert_allclose(path(projection, "landings"), 2e4, rtol=1e-6)
    assert_allclose(path(projection, "catch.trawl"), 1.5e4, rtol=1e-6)


def test_a_catch_that_cannot_be_taken_is_a_shortfall(truth):
    projection = scal.project(truth, [1e6, 100], deterministic=True)
    assert_allclose(path(projection, "landings") + path(projection, "shortfall"), 1e6, rtol=1e-6)
    assert path(projection, "shortfall").min() > 9e5
    assert not path(projection, "shortfall", 1).any()
    assert any(note.startswith("SHORTFALL") for note in projection.notes)


def test_a_member_that_ends_earlier_goes_on_with_the_others_catches(truth):
    raw = truth.model.settings
    raw["recruitment"]["deviations"]["value"].pop()
    data = {name: table.query("year < 2020") for name, table in truth.model.data.items()}
    earlier = scal.evaluate(scal.load(raw, data=data))
    both = scal.project([earlier, truth], [100], deterministic=True)
    alone = scal.project(
        earlier, [[stocks.series(truth, "landings")[2020], 100, 100, 100]], years=4, deterministic=True
    )
    assert both.first_year == 2021
    assert_allclose(path(both, "spawning_biomass"), path(alone, "spawning_biomass")[1:])


def test_risks_have_their_known_normal_answers(fit):
    """Log recruits are the log mean plus a normal deviation, and the normal approximation's log biomass is
    normal.
    """
    level, spawners = fit.parameters.loc["recruitment.mean"], fit.quantities.loc["next_spawning_biomass"]
    limit = spawners["estimate"] * np.exp(0.5 * spawners["sd"] / spawners["estimate"])
    risks = {
        "few": scal.Risk("recruits", below=0.7 * level["estimate"], year=2022),
        "low": scal.Risk(below=limit, year=2021),
    }
    table = scal.decision_table(fit, catch=[100], risks=risks).iloc[0]
    expected = stats.norm.cdf([np.log(0.7) / np.hypot(0.4, level["sd"] / level["estimate"]), 0.5])
    assert_allclose(table[["p_few", "p_low"]].astype(float), expected, atol=3 * table["monte_carlo_error"])
    assert table["monte_carlo_error"] == pytest.approx(np.sqrt(expected[1] * (1 - expected[1]) / 4000), 0.05)


def test_recruitment_is_common_to_alternatives_and_has_its_autocorrelation(fit):
    projection = scal.project(
        fit, [0, 300], years=8, draws=2000, settings={"projection.autocorrelation": 0.6}
    )
    recruits = np.log(projection.draws["recruits"].to_numpy())
    assert_allclose(*recruits)
    change = recruits[0, :, -1] - recruits[0, :, -2]
    assert change.std() == pytest.approx(0.4 * np.sqrt(2 * (1 - 0.6)), 0.05)


def test_resampled_recruits_are_the_draws_own(posterior):
    settings = {"projection.recruitment": "recruits", "projection.recruitment_years": [2005, 2008]}
    future = scal.project(posterior, [100], settings=settings).draws["recruits"][0].to_numpy()
    past = posterior.draws["recruits"].sel(year=slice(2005, 2008)).to_numpy().reshape(-1, 4)
    is_same = np.isclose(future[:, :, None], past[:, None, :], rtol=1e-9)
    assert is_same.any(axis=2).all()
    assert_allclose(is_same.mean(axis=(0, 1)), 0.25, atol=0.04)


def status(**values):
    points = {"f_msy": 0.2, "spawning_biomass_msy": 100.0, "reference_spawning_biomass": 100.0}
    points = {name: np.full(4, value) for name, value in points.items()} | values.pop("points", {})
    defaults = dict.fromkeys(["exploitable_biomass", "summary_biomass", "total_biomass"], np.full(4, 1000.0))
    defaults |= {"spawning_biomass": np.ones(4), "fixed_catch": np.full(4, 10.0), "last_catch": np.ones(4)}
    defaults |= {"_indices": {}}
    references = RuleReferences(
        points.__getitem__, lambda name, chance: np.quantile(points[name], chance), {}
    )
    return rules.Status(2021, 2021, **defaults | values, _references=references)


def test_the_published_rules_give_their_published_shapes():
    assert_allclose(
        rules.Precautionary()(status(spawning_biomass=np.array([30, 40, 70, 90]))).value, [0, 0, 0.15, 0.2]
    )
    policy = rules.ThirtyTwenty(rates={"2A": 0.215, "4B": 0.16125}, apportionment={"2A": 3, "4B": 1})
    full = 750 * 0.215 + 250 * 0.16125
    assert_allclose(
        policy(status(spawning_biomass=np.array([10, 25, 30, 60]))).value, [10, full / 2, full, full]
    )
    assert_allclose(policy.by_area(1000, 0.25)["total_cey"], [750 * 0.215 / 2, 250 * 0.16125 / 2])

    index = np.array([[9e9, 1, 2, 3]] * 4) * [[1], [2], [3], [4]]
    rule = rules.SurveyRule("HS", f=np.log(2), catchability=0.01)
    assert_allclose(
        rule(status(_indices={"HS": index}, last_catch=np.full(4, 200))).value, [170, 200, 230, 230]
    )

    points = {"f_msy": np.linspace(0.1, 0.4, 4), "lowest_spawning_biomass": np.linspace(10, 40, 4)}
    buffered = rules.Buffer(risk=1 / 3)(status(spawning_biomass=np.array([20, 30, 65, 200]), points=points))
    assert_allclose(buffered.value, [0, 0, 0.1, 0.2], atol=1e-9)


def test_a_plain_function_is_a_rule_and_may_mix_controls(fit):
    middle = fit.quantities["estimate"]["next_spawning_biomass"]

    def mine(status):
        return rules.Catch(100) if status.spawning_biomass < middle else rules.F(0.2)

    draws = scal.project(fit, [mine], years=1, draws=60).draws.sel(alternative="mine", year=2021)
    is_low = (draws["spawning_biomass"] < middle).to_numpy()
    assert 10 < is_low.sum() < 50
    assert_allclose(draws["landings"][is_low], 100, rtol=1e-6)
    assert_allclose(draws["reference_f"][~is_low], 0.2, rtol=1e-6)


def test_the_survey_rule_reads_the_data_first(truth):
    projection = scal.project(truth, [rules.SurveyRule("survey", 0.1, max_change=None)], deterministic=True)
    recent = truth.model.data["indices"]["value"][-3:].mean()
    expected = -np.expm1(-0.1) * recent / truth.quantities["estimate"]["index.survey.catchability"]
    assert path(projection, "catch")[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("alternatives", "settings", "words"),
    [
        ([-1], None, "0 or more"),
        ([[1, 2]], None, "2 values for 3 years"),
        ([rules.SPR(1.5)], None, "at most 1"),
        ([rules.F("f_mys")], None, "Did you mean 'f_msy'"),
        ([{"line": 1}], None, "no catch for net"),
        ([{"line": 1, "net": 1, "survey": 1}], None, "is a survey"),
        ([lambda status: 5], None, "answered with a int"),
        ([1], {"recruitment.sd": 0.1}, "needs a refit"),
        ([1], {"projection.fixed": ["nett"]}, "Did you mean 'net'"),
    ],
)
def test_bad_alternatives_are_refused(truth, alternatives, settings, words):
    with pytest.raises(scal.InputError, match=words):
        scal.project(truth, alternatives, settings=settings, deterministic=True)


def test_a_run_without_uncertainty_gives_no_risks(truth):
    with pytest.raises(scal.InputError, match="no uncertainty"):
        scal.decision_table(truth)


def test_halibut_projection_is_stock_synthesis_forecast(iphc):
    catch = dict.fromkeys(iphc.arrays["fishery"].to_numpy(), 10.0)
    projection = scal.project(iphc, [catch], deterministic=True)
    assert_allclose(path(projection, "spawning_biomass"), [185494.6, 198826.3, 209925.1, 213990.5], rtol=1e-3)


@pytest.mark.slow
def test_hake_projection_is_stock_synthesis_forecast(ss3_models):
    folder = ss3_models / "Hake_2018"
    run = scal.evaluate(scal.load(folder, par=folder / "ss3.par"))
    projection = scal.project(run, [[488102.9186, 414792.4967, 389952.4281]], deterministic=True)
    assert_allclose(path(projection, "spawning_biomass")[:3], [1972503.5, 1633215.5, 1509992.2], rtol=1e-3)
