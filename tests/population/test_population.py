"""The population against the equations, recomputed in plain NumPy."""

import numpy as np
import pytest
import stocks
from numpy.testing import assert_allclose
from scipy import optimize, stats
from stocks import BINS, series

import scal

AGES = np.arange(1, 11)
MIDPOINTS = BINS + 2.5
WEIGHT = 1e-8 * MIDPOINTS**3
MORTALITY = np.array([[0.2], [0.25]])


def logistic(x, midpoint, width):
    return 1 / (1 + 19.0 ** ((midpoint - x) / width))


def key_of(ages=AGES):
    mean = np.array([[90], [75]]) * (1 - np.exp(-0.25 * (ages + 0.5)))
    edges = np.concatenate([[-np.inf], BINS[1:], [np.inf]])
    return np.diff(stats.norm.cdf(edges, mean[..., None], 0.12 * mean[..., None]))


def plain_gear(year):
    """Deaths and landed weight per unit of F, by [fishery, sex, age]."""
    selected = np.array([logistic(MIDPOINTS, 50, 12), logistic(MIDPOINTS, 35, 8)])
    kept = np.array([(BINS >= 50) | (year < 2010), BINS > 0])
    by_age = lambda at_length: np.einsum("sab,gb->gsa", key_of(), at_length)  # noqa: E731
    return by_age(selected * (kept + 0.3 * ~kept)), by_age(selected * kept * WEIGHT)


def survivors(z):
    alive = np.exp(-np.cumsum(z, axis=-1) + z)
    alive[..., -1] /= 1 - np.exp(-z[..., -1])
    return alive


FECUNDITY = key_of()[0] @ WEIGHT * logistic(AGES, 4, 2)


def test_key_is_the_normal_distribution_of_length_at_age(truth):
    assert_allclose(truth.arrays["age_length_key"], key_of(), atol=1e-14)


def test_key_keeps_its_precision_far_into_the_upper_tail(truth):
    mean = 75 * (1 - np.exp(-0.25 * 1.5))
    assert_allclose(
        truth.arrays["age_length_key"][1, 0, -1], stats.norm.sf(105, mean, 0.12 * mean), rtol=1e-8
    )


def test_history_equals_an_independent_solution_of_the_catch_equation(truth):
    catch = truth.model.data["catch"].pivot(index="year", columns="fleet", values="catch")
    deviations = truth.parameters["estimate"].filter(like="recruitment.deviations").to_numpy()
    numbers = 0.5e6 * survivors(MORTALITY + 0.1 * plain_gear(2001)[0][0])
    for year, deviation in zip(stocks.YEARS, [*deviations, 0], strict=True):
        dead, landed = plain_gear(year)

        def excess(f, numbers=numbers, dead=dead, landed=landed, year=year):
            z = MORTALITY + np.tensordot(f, dead, 1)
            return (
                f * np.sum(landed * numbers * (1 - np.exp(-z)) / z, axis=(1, 2)) - catch.loc[year].to_numpy()
            )

        f = optimize.root(excess, [0.1, 0.1], tol=1e-13).x
        assert_allclose(truth.arrays["numbers"].sel(year=year), numbers, rtol=1e-8)
        assert_allclose([series(truth, f"fishing_mortality.{name}")[year] for name in catch], f, atol=1e-9)
        assert_allclose(series(truth, "spawning_biomass")[year], numbers[0] @ FECUNDITY, rtol=1e-8)
        left = numbers * np.exp(-MORTALITY - np.tensordot(f, dead, 1))
        numbers = np.column_stack([np.full(2, 0.5e6 * np.exp(deviation)), left[:, :-1]])
        numbers[:, -1] += left[:, -1]


def test_zero_catch_gives_exactly_zero_f(truth):
    assert series(truth, "fishing_mortality.net")[2003] == 0


def test_legal_biomass_and_discards_follow_the_size_limits(by_sex):
    arrays, key = by_sex.arrays, key_of(np.arange(11))
    numbers, z = arrays["numbers"].values, arrays["total_mortality"].values
    # The net has no limit, so every fish is legal for some fishery.
    assert_allclose(series(by_sex, "legal_biomass"), np.sum(numbers * (key @ WEIGHT), axis=(1, 2)))
    released = logistic(MIDPOINTS, 50, 12) * (
        1 - logistic(MIDPOINTS, 42, 6) * (1 - logistic(MIDPOINTS, 80, 6))
    )
    met = np.sum(numbers * (1 - np.exp(-z)) / z * (key @ (released * WEIGHT)), axis=(1, 2))
    discards = series(by_sex, "fishing_mortality.line") * met
    assert_allclose(series(by_sex, "discards"), discards)
    assert_allclose(series(by_sex, "dead_discards"), 0.3 * discards)


def test_msy_is_the_peak_of_an_independent_yield_curve(truth):
    dead, landed = plain_gear(2020)
    pattern = np.array([series(truth, f"fishing_mortality.{name}")[2020] for name in ("line", "net")])
    pattern /= np.tensordot(pattern, dead, 1).max()

    def equilibrium(f):
        z = MORTALITY + f * np.tensordot(pattern, dead, 1)
        alive = 0.5e6 * survivors(z)
        return np.sum(f * np.tensordot(pattern, landed, 1) * alive * (1 - np.exp(-z)) / z), alive[
            0
        ] @ FECUNDITY

    peak = optimize.minimize_scalar(lambda f: -equilibrium(f)[0], bounds=(0.01, 5), options={"xatol": 1e-9}).x
    found = truth.quantities["estimate"]
    assert_allclose(found[["f_msy", "msy", "spawning_biomass_msy"]], [peak, *equilibrium(peak)], rtol=1e-6)
    assert_allclose(found["unfished_spawning_biomass"], equilibrium(0)[1])


def test_msy_is_left_out_where_yield_has_no_peak(truth):
    # Caught only when fully grown, each fish yields most if taken at once.
    late = {"fleets.line.selectivity.midpoint.value": 89.0, "fleets.net.selectivity.midpoint": 89.0}
    short_lived = {"biology.*.natural_mortality": 1.0, "recruitment.mean.value": 1e10}
    result = scal.evaluate(truth.model.with_settings(late | short_lived))
    assert np.all(np.diff(result.arrays["equilibrium_yield"]) > 0)
    assert "msy" not in result.summary["quantities"]


def beverton_holt(spawners, quantities, steepness):
    r0, b0 = quantities["estimate"][["unfished_recruits", "unfished_spawning_biomass"]]
    return 4 * steepness * r0 * spawners / (b0 * (1 - steepness) + spawners * (5 * steepness - 1))


def test_recruits_of_age_two_come_from_the_spawners_of_two_years_before(one_sex):
    expected = beverton_holt(series(one_sex, "spawning_biomass").to_numpy()[:-2], one_sex.quantities, 0.7)
    assert_allclose(series(one_sex, "recruits")[2:], expected * np.exp(np.linspace(-0.3, 0.3, 19)[1:]))


def test_recruits_of_age_zero_come_from_the_same_year(by_sex):
    assert_allclose(
        series(by_sex, "recruits"), beverton_holt(series(by_sex, "spawning_biomass"), by_sex.quantities, 0.6)
    )
    assert_allclose(by_sex.arrays["numbers"][:, 0, 0], 0.4 * series(by_sex, "recruits"))


def test_a_stock_that_starts_in_equilibrium_stays_there(one_sex):
    still = one_sex.model.with_settings(
        {"recruitment.deviations.value": 0.0, "recruitment.initial_deviations.value": 0.0}
    )
    still = still.with_values(
        {"fleets.pots.selectivity.midpoint[2005]": 35, "fleets.pots.selectivity.midpoint[2015]": 35}
    )
    first = scal.evaluate(still).arrays.isel(year=0)
    selected = first["selectivity_at_age"].values[:, 0]
    z = 0.22 + 0.1 * selected.sum(axis=0)
    met = 0.1 * first["numbers"].values[0] * (1 - np.exp(-z)) / z
    catches = {"pots": met @ selected[0], "trawl": met @ (selected[1] * first["weight"].values[0])}
    catch = still.data["catch"].assign(catch=lambda frame: frame["fleet"].map(catches))
    result = scal.evaluate(still.with_data({"catch": catch}))
    assert_allclose(series(result, "fishing_mortality.pots"), 0.1, rtol=1e-8)
    assert_allclose(result.arrays["numbers"][-1], first["numbers"], rtol=1e-8)
    assert series(result, "depletion")[2020] < 0.8


@pytest.mark.parametrize(("year", "midpoint"), [(2004, 35), (2005, 42), (2008, 42), (2009, 35), (2020, 30)])
def test_dome_follows_its_time_blocks_and_peaks_at_one(one_sex, year, midpoint):
    def curve(x):
        return logistic(x, midpoint, 8) * (1 - logistic(x, 55, 25))

    found = one_sex.arrays["selectivity_at_length"].sel(fleet="pots", year=year, sex="combined")
    midpoints = np.array([10, 25, 32.5, 37.5, 45, 55, 70, 90])
    assert_allclose(found, curve(midpoints) / curve(np.linspace(20, 80, 600_001)).max(), rtol=1e-8)


@pytest.mark.parametrize(
    "shape", [(40, 0.1, 90, 200), (40, 200, 90, 0.1), (80, 10, 30, 10), (50, 10, 50, 10), (30, 15, 45, 180)]
)
def test_dome_finds_its_peak_for_any_shape(shape):
    from scal.spec.selectivity import Dome

    assert np.max(
        Dome.heights(np.linspace(-200, 300, 500_001), *np.array(shape, dtype=float))
    ) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("times", [10, 1e3, 1e9])
def test_a_catch_beyond_the_stock_is_reported_and_finite(truth, times):
    catch = truth.model.data["catch"]
    catch.loc[(catch["year"] == 2012) & (catch["fleet"] == "net"), "catch"] = (
        times * series(truth, "total_biomass")[2012]
    )
    result = scal.evaluate(truth.model.with_data({"catch": catch}))
    assert np.isfinite([result.objective, result.max_gradient]).all()
    assert np.isfinite(result.series["estimate"]).all()
    assert series(result, "fishing_mortality.net").max() <= 5 + 1e-9
    assert result.components["catch_shortfall"] > 0
    assert result.verdict["catch"].status == "fail"
    assert "net 2012" in result.verdict["catch"].message
    assert (result.arrays["catch_taken"] / result.arrays["catch"]).sel(year=2012, fishery="net") < 1 / times


def test_the_catch_equation_is_solved_at_every_level_of_fishing(truth):
    """From light fishing to none of the catch: F and the shortfall must always add up to the catch."""
    for recruits in np.geomspace(3e3, 3e6, 25):
        arrays = scal.evaluate(truth.model.with_values({"recruitment.mean": recruits})).arrays
        assert_allclose(arrays["catch_taken"] * np.exp(arrays["shortfall"]), arrays["catch"], rtol=1e-8)
