"""Tag recaptures and samples by area, against hand calculation and SciPy. All is simulated."""

import numpy as np
import pytest
import spatial_stock
from numpy.testing import assert_allclose
from scipy import stats
from spatial_stock import AGES, AREAS, LOG_ODDS, YEARS

import scal


@pytest.fixture(scope="module")
def recaptures(spatial_fit):
    return spatial_fit.observations["tag_recaptures"]


def test_recaptures_follow_the_tagged_fish(spatial_fit, recaptures):
    estimate = spatial_fit.parameters["estimate"]
    f = spatial_fit.arrays["f_by_season"].to_numpy()
    midpoints = estimate[[f"fleets.{name}.selectivity.midpoint" for name in ("trawl", "longline")]].to_numpy()
    odds = np.exp(estimate[[f"movement.routes.{name}.log_odds" for name in LOG_ODDS]].to_numpy())
    alive = np.array([0.0, 2000.0])
    expected = np.zeros((9, 2))
    for period in range(2 * (YEARS[-1] - 2004)):
        year, season = divmod(period, 2)
        duration = (4, 8)[season] / 12
        fishing = f[4 + year, season] / (1 + 19.0 ** ((midpoints - min(3 + year, AGES[-1])) / 1.5))
        z = fishing + (0.3 + 0.05) * duration
        expected[min(period, 8)] += 0.8 * alive * fishing / z * (1 - np.exp(-z))
        alive = alive * np.exp(-z)
        leaving = alive * odds * duration / (1 + odds * duration)
        alive += leaving[::-1] - leaving
    assert_allclose(recaptures.query("group == 'south_2005'")["expected"], expected.ravel(), rtol=1e-9)


def test_their_density_is_a_negative_binomial_and_a_multinomial(spatial_fit, recaptures):
    assert (recaptures["used"] == (recaptures["period"] >= 1)).all()
    observed, expected = (
        recaptures.query("used")[key].to_numpy().reshape(-1, 2) for key in ("observed", "expected")
    )
    count, mean = observed.sum(axis=1), expected.sum(axis=1)
    terms = spatial_fit.components
    assert terms["tag_recaptures.totals"] == pytest.approx(
        -stats.nbinom.logpmf(count, mean / 0.5, 1 / 1.5).sum()
    )
    fleets = -stats.binom.logpmf(observed[:, 0], count, expected[:, 0] / mean).sum()
    assert terms["tag_recaptures.fleets"] == pytest.approx(fleets)


def test_simulated_totals_have_the_overdispersion(spatial_fit):
    samples = recaptures = spatial_fit.observations["tag_recaptures"]
    mean = samples.groupby(["group", "year", "season"])["expected"].sum()
    errors = []
    for seed in range(8):
        drawn = scal.simulate(spatial_fit, seed=seed).data["tag_recaptures"]
        totals = (
            drawn.groupby(["group", "year", "season"])["recaptured"].sum().reindex(mean.index, fill_value=0)
        )
        errors += list((totals - mean) / np.sqrt(1.5 * mean))
    assert len(errors) == 4 * len(recaptures)
    assert abs(np.mean(errors)) < 3 / np.sqrt(len(errors))
    assert np.var(errors) == pytest.approx(1, abs=0.2)  # Poisson counts would give 0.67


def test_a_survey_sees_the_area_of_its_row_at_its_date(spatial_fit):
    """Its date is a quarter of the way through the second season, and it sees that step's sizes."""
    numbers = spatial_stock.history(spatial_fit.model.with_values(spatial_fit.parameters["estimate"]))[
        0
    ].seasons
    alive = numbers.numbers[:, 1] * np.exp(-numbers.z[:, 1] / 4)  # [year, area, age]
    ages = np.array(AGES)
    length = 70 * (1 - np.exp(-0.3 * (ages + 1 / 3)))
    shares = np.diff(
        stats.norm.cdf([-np.inf, *range(20, 90, 10), np.inf], length[:, None], 0.1 * length[:, None])
    )
    weight = shares @ (1e-5 * np.arange(15, 95, 10) ** 3)
    biomass = alive @ (weight / (1 + 19.0 ** ((2 - ages) / 1.5)))
    indices = spatial_fit.observations["indices"]
    assert list(indices["area"][:2]) == list(AREAS) and set(indices["season"]) == {2}
    catchability = spatial_fit.quantities.loc["index.survey.catchability", "estimate"]
    assert_allclose(indices["expected"], catchability * biomass.ravel(), rtol=1e-9)
