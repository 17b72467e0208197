"""F as parameters, with catch as an observation. All data are simulated, in NumPy."""

import jax.numpy as jnp
import numpy as np
import pytest
from heavily_fished import simulated
from numpy.testing import assert_allclose
from scipy import stats

import scal
from scal.engine.compiled import Compiled
from scal.engine.estimated_f import MissingCatchPrior
from scal.engine.peels import carried_on, peeled
from scal.population.approximations import Pope
from scal.population.fishing import FisherySelectivity

YEARS = np.arange(1971, 1983)
CLOSED = 1974
MISSING = [1971, 1976, 1977, 1982]
OBSERVED = [year for year in YEARS if year not in (CLOSED, *MISSING)]
F = "fleets.trawl.f"


@pytest.fixture(scope="module")
def exact():
    return simulated(f=0.4, years=len(YEARS), seed=1, shares={"trawl": 0.6, "net": 0.4}).model


def with_gaps(exact):
    """The trawl has F as parameters, blank catches, a year without a row and a closure. The net is exact."""
    catch = exact.data["catch"].set_index(["fleet", "year"])
    catch.loc[("trawl", MISSING), "catch"] = np.nan
    catch.loc[("trawl", CLOSED), "catch"] = 0.0
    catch.loc[("trawl", 1980), "log_sd"] = 0.3
    catch = catch.drop(("trawl", 1977)).reset_index()
    return exact.with_settings({F: {"catch_sd": 0.1}}).with_data({"catch": catch})


@pytest.fixture(scope="module")
def model(exact):
    return with_gaps(exact)


@pytest.fixture(scope="module")
def mixed(model):
    return scal.fit(model)


def test_each_year_with_a_catch_or_a_gap_has_a_parameter(model):
    names = [name for name in model.parameters.index if name.startswith(F + "[")]
    assert names == [f"{F}[{year}]" for year in YEARS if year != CLOSED]
    assert any("missing in 1971, 1976, 1977, 1982" in note for note in model.notes)


def test_starting_fs_take_the_catches_and_bridge_the_gaps(model):
    start = scal.evaluate(model)
    is_given = start.arrays["catch"].notnull()
    assert_allclose(start.arrays["catch_taken"].where(is_given), start.arrays["catch"], rtol=1e-9)
    f = start.series.query("quantity == 'fishing_mortality.trawl'").set_index("year")["estimate"]
    assert f[1976] == pytest.approx(f[1975] ** (2 / 3) * f[1978] ** (1 / 3), rel=0.01)
    assert f[1982] == pytest.approx(f[1981], rel=0.01)


def test_the_fit_has_sds_and_takes_the_exact_fisherys_catches(mixed):
    assert mixed.converged
    assert (mixed.parameters.filter(like=F + "[", axis=0)["sd"] > 0).all()
    taken = mixed.arrays["catch_taken"]
    assert_allclose(taken.sel(fishery="net"), mixed.arrays["catch"].sel(fishery="net"), rtol=1e-9)
    assert taken.sel(fishery="trawl", year=CLOSED) == 0
    assert (taken.sel(fishery="trawl", year=MISSING) > 0).all()


def test_the_catch_is_lognormal_about_the_baranov_catch(mixed):
    arrays = mixed.arrays.sel(year=OBSERVED, fleet="trawl")
    f = mixed.parameters.loc[[f"{F}[{year}]" for year in OBSERVED], "estimate"].to_numpy()
    z = arrays["total_mortality"]
    per_f = arrays["selectivity_at_age"] * arrays["numbers"] * arrays["weight"] * (1 - np.exp(-z)) / z
    expected = f * per_f.sum(["sex", "age"]).to_numpy()
    rows = mixed.observations["catch"]
    sd = np.where(rows["year"] == 1980, 0.3, 0.1)
    assert_allclose(rows["expected"], expected)
    assert_allclose(rows["residual"], np.log(rows["observed"] / expected) / sd)
    density = stats.lognorm(sd, scale=expected).logpdf(rows["observed"]).sum()
    assert mixed.components["catch.trawl"] == pytest.approx(-density)


def test_missing_catches_have_the_density_of_a_random_walk_given_the_other_years(model):
    years = YEARS[YEARS != CLOSED]
    log_f = np.random.default_rng(0).normal(size=len(years))

    def random_walk(kept):
        return stats.norm.logpdf(np.diff(log_f[kept]), scale=0.5 * np.sqrt(np.diff(years[kept]))).sum()

    conditional = random_walk(years > 0) - random_walk(np.isin(years, OBSERVED))
    prior = MissingCatchPrior.of(model._spec)
    assert float(prior.negative_log_density(np.exp(log_f))) == pytest.approx(-conditional)


def test_simulated_catches_have_their_sd_and_keep_the_gaps(mixed):
    draws = [scal.simulate(mixed, seed=seed).data["catch"].set_index(["fleet", "year"]) for seed in range(8)]
    rows = mixed.observations["catch"]
    errors = [
        np.log(draw.loc["trawl"].loc[OBSERVED, "catch"].to_numpy() / rows["expected"]) for draw in draws
    ]
    assert stats.kstest(np.concatenate([error / rows["sd"] for error in errors]), "norm").pvalue > 0.01
    given = mixed.model.data["catch"].set_index(["fleet", "year"])["catch"]
    unchanged = given.drop([("trawl", year) for year in OBSERVED])
    assert_allclose(draws[0].loc[unchanged.index, "catch"], unchanged)


def test_a_peel_does_not_see_later_catches_but_its_forecast_does(mixed):
    catch = mixed.model.data["catch"]
    doubled = mixed.model.with_data(
        {"catch": catch.assign(catch=catch["catch"] * (1 + (catch["year"] > 1977)))}
    )
    full_model, other = (Compiled(model) for model in (mixed.model, doubled))
    x = full_model.point_of(mixed)
    assert peeled(other, 1977, x).objective(x)[0] == pytest.approx(
        peeled(full_model, 1977, x).objective(x)[0]
    )
    arrays = full_model.at(carried_on(full_model, 1977, x))[1].arrays
    assert_allclose(arrays["catch_taken"][7:11], arrays["catch"][7:11], rtol=1e-9)


def test_the_plot_has_the_models_catch_in_every_year(mixed):
    observed, expected = scal.plots.catches(mixed).axes[0].lines
    assert list(observed.get_xdata()) == OBSERVED
    assert_allclose(expected.get_ydata(), mixed.arrays["catch_taken"].sel(fishery="trawl"))


def test_under_popes_approximation_a_given_rate_adds_to_the_solved_one():
    ones = jnp.ones((2, 1, 3))
    arguments = jnp.full((1, 3), 100.0), jnp.full((1, 3), 0.2), FisherySelectivity(ones, ones, ones)
    catch = jnp.array([0.5 * 300 * np.exp(-0.1), 0.0])
    rate, shortfall = Pope(0.9).fishing_mortality(*arguments, catch, jnp.array([0.0, 0.6]))
    assert_allclose(rate, [0.5, 0.6], rtol=1e-5)
    assert float(shortfall.crash_penalty) == pytest.approx(0.01 * 3 * 0.2**2, rel=1e-3)


def blanked(catch, fleet):
    return catch.assign(catch=catch["catch"].mask(catch["fleet"] == fleet))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda catch: blanked(catch, "net"), "'catch' is missing"),
        (lambda catch: blanked(catch, "trawl"), "nothing sets the level of its F"),
        (lambda catch: catch.query("fleet == 'net' or year > 1972"), "'trawl' has no row for 1971, 1972"),
        (lambda catch: catch.query("fleet == 'trawl' or year != 1975"), "'net' has no row for 1975"),
    ],
)
def test_a_catch_that_cannot_be_missing_is_refused(model, change, message):
    with pytest.raises(scal.InputError, match=message):
        model.with_data({"catch": change(model.data["catch"])})


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"value": 7}, "above fishing.max_f"),
        ({"value": {"first": 0.2}}, "'first' is not a year"),
        ({"value": {1971: 0.2}, "estimate": False}, "F is fixed, but has no value in 1972"),
        ({"exact_catch": True, "catch_sd": 0.2}, "'catch_sd' has no meaning"),
    ],
)
def test_a_faulty_section_is_refused(model, section, message):
    with pytest.raises(scal.InputError, match=message):
        model.with_settings({F: section})


def test_a_production_model_refuses_f_as_parameters():
    model = scal.load("yellowtail-flounder")
    with pytest.raises(scal.InputError, match="a production model cannot have F as parameters"):
        model.with_settings({"fleets.*.f": {}})


@pytest.mark.slow
def test_advice_takes_the_models_catch_where_the_last_is_missing(mixed):
    last = mixed.arrays["catch_taken"].sel(year=YEARS[-1])
    total = 1.1 * float(last.sum())
    projection = scal.project(
        mixed, {"more": total}, years=1, deterministic=True, settings={"projection.fixed": ["trawl"]}
    )
    year = projection.draws.sel(year=YEARS[-1] + 1)
    assert year["catch.trawl"].item() == pytest.approx(float(last.sel(fishery="trawl")))
    assert year["catch"].item() == pytest.approx(total)


@pytest.mark.slow
def test_a_bootstrap_spreads_the_f_of_a_missing_catch(mixed):
    draws = scal.bootstrap(mixed, 60, progress=False)
    name = f"{F}[1982]"
    assert 0.6 < draws.parameters.loc[name, "sd"] / mixed.parameters.loc[name, "sd"] < 1.8


@pytest.mark.slow
def test_a_closed_loop_refits_to_catches_with_error(mixed):
    operating_model = scal.OperatingModel(mixed, parameters="optimum")
    procedure = scal.rules.Refit(scal.rules.F(0.3), 2)
    loop = scal.mse(operating_model, [procedure], replicates=2, years=4, progress=False)
    assert loop.refits["converged"].all()
    assert_allclose(loop.refits["estimated_biomass"], loop.refits["true_biomass"], rtol=0.5)
