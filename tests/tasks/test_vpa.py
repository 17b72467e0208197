"""A tuned VPA: its fit, peels, bootstrap and advice."""

import numpy as np
import pandas as pd
import pytest
import vpa_stocks
from scipy.optimize import brentq, least_squares
from vpa_stocks import MATURITY, WEIGHT, YEARS, M

import scal
from scal.engine.compiled import Compiled
from scal.engine.peels import peeled

TABLES = vpa_stocks.tables(0.2)
CAUGHT = vpa_stocks.catch_at_age()


@pytest.fixture(scope="module")
def vpa():
    return scal.fit(vpa_stocks.tuned())


def series(run, quantity):
    return run.series[run.series["quantity"] == quantity]["estimate"].to_numpy()


def plain_vpa(survivors, count, multiplier=1.0):
    """Numbers and Z in the first `count` years, a cell at a time."""
    numbers, f = np.zeros((2, count, len(M)))
    for year in reversed(range(count)):
        for age, (alive, catch, m) in enumerate(zip(survivors, CAUGHT[year], M, strict=False)):
            args = (m, catch / alive)
            f[year, age] = brentq(lambda f, m, c: f / (f + m) * np.expm1(f + m) - c, 0, 30, args, xtol=1e-15)
        f[year, 5:] = multiplier * f[year, 3:5].mean()
        z = f[year] + M
        numbers[year] = CAUGHT[year] * z / f[year] / -np.expm1(-z)
        survivors = numbers[year, 1:6]
    return numbers, f + M


def plain_fit(count=15, multiplier=1.0):
    """Numbers, Z and log catchabilities, by ADAPT with each catchability in closed form."""
    at_age = TABLES["numbers_at_age"].query("fleet == 'spring'")["value"].to_numpy().reshape(-1, 5)
    observed = np.column_stack([at_age, TABLES["indices"]["value"]])[:count]

    def log_ratios(numbers, z):
        biomass = (numbers * -np.expm1(-z) / z * WEIGHT)[:, 2:].sum(axis=1)
        return np.log(observed / np.column_stack([(numbers * np.exp(-z / 4))[:, :5], biomass]))

    def residuals(x):
        ratios = log_ratios(*plain_vpa(np.exp(x), count, multiplier))
        return np.ravel((ratios - ratios.mean(axis=0)) * np.sqrt([1, 1, 1, 1, 1, 2]))

    x = least_squares(residuals, np.full(5, 5.0), xtol=1e-12, ftol=1e-12).x
    numbers, z = plain_vpa(np.exp(x), count, multiplier)
    return numbers, z, log_ratios(numbers, z).mean(axis=0)


def test_the_fit_is_weighted_least_squares_on_logs(vpa):
    numbers, z, _ = plain_fit()
    assert vpa.converged
    assert vpa.arrays["numbers"].to_numpy()[:, 0] == pytest.approx(numbers, rel=1e-5)
    assert series(vpa, "spawning_biomass") == pytest.approx(numbers @ (WEIGHT * MATURITY), rel=1e-5)
    assert vpa.quantities.loc["unfished_recruits", "estimate"] == pytest.approx(
        numbers[:, 0].mean(), rel=1e-5
    )
    shrimp = TABLES["numbers_at_age"].query("fleet == 'shrimp'")["value"].to_numpy().reshape(CAUGHT.shape)
    expected = np.max((z - M) * shrimp / CAUGHT, axis=1)
    assert series(vpa, "fishing_mortality.shrimp") == pytest.approx(expected, rel=1e-5)


def test_the_verdict_measures_what_rests_on_the_oldest_f(vpa):
    lower, fitted, higher = (
        plain_fit(multiplier=own)[0][-1] @ (WEIGHT * MATURITY) for own in (0.9, 1.0, 1.1)
    )
    message = vpa.verdict["oldest F"].message
    assert (
        f"changes by {lower / fitted - 1:+.0%}; with it higher, it changes by {higher / fitted - 1:+.0%}"
        in message
    )


@pytest.mark.slow
def test_a_peel_is_the_shorter_vpa_and_predicts_from_its_own_survivors(vpa):
    tables = scal.diagnose(vpa, "retrospective", peels=2, progress=False).tables
    numbers, z, log_q = plain_fit(len(YEARS) - 2)
    peel = tables["retrospective"].query("peel == 2 and quantity == 'spawning_biomass'")
    assert peel["estimate"].to_numpy() == pytest.approx(numbers @ (WEIGHT * MATURITY), rel=1e-4)
    alive = numbers[-1, 1] * np.exp(-z[-1, 1])  # at age 3 in 2014
    f = brentq(lambda f: alive * f / (f + M[2]) * -np.expm1(-f - M[2]) - CAUGHT[-2, 2], 0, 5)
    predicted = tables["hindcast"].query("peel == 2 and age == 3")["expected"].item()
    assert predicted == pytest.approx(log_q[2] + np.log(alive) - (f + M[2]) / 4, abs=1e-4)


def test_given_survivors_cannot_be_peeled(vpa):
    compiled = Compiled(vpa.model.with_settings({"vpa.survivors.2": 500.0}))
    with pytest.raises(scal.InputError, match="is for 2015, so it cannot be peeled"):
        peeled(compiled, 2013, np.zeros(0))


def test_a_plus_group_that_cannot_supply_its_catch_fails(vpa):
    model = vpa_stocks.tuned(
        {"vpa.plus_group": "forward"}, numbers_at_age=vpa_stocks.with_catch(900.0, 2010, 7)
    )
    finding = scal.evaluate(model.with_values(vpa.parameters.query("estimated")["estimate"])).verdict["catch"]
    assert finding.status == "fail"
    assert "trawl 2010" in finding.message


def test_simulated_data_keep_the_catch_at_age(vpa):
    new = scal.simulate(vpa, seed=1).data["numbers_at_age"].groupby("fleet")["value"].sum()
    old = TABLES["numbers_at_age"].groupby("fleet")["value"].sum()
    assert np.isclose(new, old).tolist() == [True, False, True]  # shrimp, spring and trawl


@pytest.mark.slow
def test_the_bootstrap_has_the_spread_of_new_surveys(vpa):
    """The errors of the small stock's indices are known, so fits to new ones give the true spread."""
    random = np.random.default_rng(3)
    exact = vpa_stocks.tables()
    sd = vpa.parameters.loc["vpa.sd", "estimate"] * np.sqrt(
        105 / 79
    )  # its weights, over its degrees of freedom

    def noisy(table, sd):
        return table.assign(value=table["value"] * np.exp(sd * random.standard_normal(len(table))))

    at_age = exact["numbers_at_age"]
    finals = [
        scal.fit(
            vpa.model.with_data(
                {
                    "numbers_at_age": noisy(at_age, sd * (at_age["fleet"] == "spring")),
                    "indices": noisy(exact["indices"], sd / np.sqrt(2)),
                }
            )
        ).quantities.loc["final_spawning_biomass", "estimate"]
        for _ in range(80)
    ]
    resampled = scal.bootstrap(vpa, 400, progress=False)
    assert resampled.converged
    spread = np.log(resampled.draws["final_spawning_biomass"].to_numpy()).std()
    assert spread == pytest.approx(np.log(finals).std(), rel=0.25)


@pytest.mark.slow
def test_a_projection_carries_the_survivors_on_under_the_last_f_at_age(vpa):
    numbers, z, _ = plain_fit()
    status_quo = {"same": scal.rules.F(float((z - M)[-1].max()))}
    model = vpa.model.with_values(vpa.parameters.query("estimated")["estimate"])
    projected = scal.project(scal.evaluate(model), status_quo, years=2, deterministic=True)
    alive = numbers[-1]
    expected = []
    for _ in range(3):
        alive = alive * np.exp(-z[-1])
        alive = np.r_[numbers[:, 0].mean(), alive[:-2], alive[-2:].sum()]
        expected.append(alive @ (WEIGHT * MATURITY))
    assert projected.draws["spawning_biomass"].to_numpy().ravel() == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
def test_a_given_curve_sets_the_reference_points_and_leaves_the_fit(vpa):
    curve = {"form": "beverton_holt", "steepness": 0.7, "sd": 0.5, "unfished": 1500.0}
    fit = scal.fit(vpa_stocks.tuned({"recruitment": curve}))
    assert series(fit, "spawning_biomass") == pytest.approx(series(vpa, "spawning_biomass"), rel=1e-6)
    survival = np.exp(-np.r_[0, np.cumsum(M[:-1])]) / np.r_[np.ones(6), -np.expm1(-M[-1])]
    unfished = fit.quantities.loc["unfished_spawning_biomass", "estimate"]
    assert unfished == pytest.approx(1500 * survival @ (WEIGHT * MATURITY))
    ensemble = scal.Ensemble({"past": scal.bootstrap(vpa, 50, progress=False), "curve": fit})
    table = scal.decision_table(ensemble, catch=[0, 600], draws=200)
    assert table["p_decline_2019"].tolist() == pytest.approx([0, 1], abs=0.1)


@pytest.mark.slow
def test_the_halibut_vpa_follows_the_trend_of_the_published_ensemble(papers, tmp_path):
    """Its ages are simulated from a population that was fitted to that series."""
    fit = scal.fit(scal.load("pacific-halibut-vpa"))
    assert fit.converged
    assert fit.verdict["oldest F"].status == "warn"
    published = papers("iphc2015", "published_ensemble_series").query("assessment == 2014 and year <= 2014")
    assert np.corrcoef(series(fit, "spawning_biomass"), published["spawning_biomass"])[0, 1] > 0.97
    scal.save(fit, tmp_path / "run")
    pd.testing.assert_frame_equal(
        scal.open_run(tmp_path / "run").model.data["catch"], fit.model.data["catch"]
    )


@pytest.mark.slow
def test_an_untuned_vpa_from_age_0_gives_back_the_population_and_is_projected():
    numbers = vpa_stocks.population()[0]
    caught = TABLES["numbers_at_age"].query("fleet != 'spring'")
    data = {"numbers_at_age": caught, "weight_at_age": TABLES["weight_at_age"]}
    changes = {
        "stock": {"first_age": 0, "plus_age": 6, "female_fraction": 1.0},
        "biology.combined.natural_mortality_at_age": dict(zip("0123456", M, strict=True)),
        "vpa": {"oldest_f": {"ages": "3-4"}, "survivors": dict(zip("12345", numbers[-1, 1:6], strict=True))},
        "fleets.spring": None,
        "fleets.summer": None,
    }
    data = {name: table.assign(age=table["age"] - 1) for name, table in data.items()}
    fit = scal.fit(scal.load(vpa_stocks.SETTINGS, data=data, settings=changes))
    assert fit.arrays["numbers"].to_numpy()[:, 0] == pytest.approx(numbers[:-1], rel=1e-10)
    first_year = scal.project(fit, {"some": 300.0}, years=1, draws=20).draws["spawning_biomass"][..., 0]
    assert first_year.to_numpy() == pytest.approx(numbers[-1] @ (WEIGHT * MATURITY), rel=1e-8)
