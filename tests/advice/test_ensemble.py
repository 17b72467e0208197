import numpy as np
import pandas as pd
import pytest
import stocks
from numpy.testing import assert_allclose
from scipy import stats

import scal

# Stewart and Martell 2016, Table 10: spawning biomass in 2016, with its 95% limits.
PUBLISHED = {
    "coastwide long": (131.2, 182.1, 233.0),
    "coastwide short": (145.6, 185.3, 225.0),
    "areas long": (198.4, 240.8, 283.2),
    "areas short": (231.5, 278.0, 324.4),
}


def outside(mean, sd, unit="t", year=2020):
    return scal.Estimates({year: mean}, sd=sd, unit=unit)


def test_the_published_ensemble_is_the_mixture_of_its_four_models():
    members = {
        name: outside(mid, (high - low) / 3.92, "Mlb", 2016) for name, (low, mid, high) in PUBLISHED.items()
    }
    assert_allclose(scal.Ensemble(members).quantiles().loc[2016], [144.9, 217.4, 308.5], atol=0.3)


def test_quantiles_variance_and_correlation_are_those_of_a_normal_mixture():
    first = scal.Estimates({1: 10, 2: 20}, covariance=[[4, 3], [3, 9]], unit="t")
    second = scal.Estimates({1: 14, 2: 12}, covariance=[[1, 0], [0, 1]], unit="t")
    ensemble = scal.Ensemble([first, second], weights=[3, 1])
    for chance, value in ensemble.quantiles(chances=[0.1, 0.6]).loc[1].items():
        assert 0.75 * stats.norm.cdf(value, 10, 2) + 0.25 * stats.norm.cdf(value, 14, 1) == pytest.approx(
            chance, 1e-4
        )
    assert_allclose(ensemble.variance()[["within", "between"]], [[3.25, 3], [7, 12]])
    assert ensemble.correlation().loc[1, 2] == pytest.approx((2.25 - 6) / np.sqrt(6.25 * 19))


def test_nested_weights_multiply():
    inner = scal.Ensemble({"a": outside(1, 1), "b": outside(2, 1)}, weights={"b": 3, "a": 1})
    nested = scal.Ensemble({"pair": inner, "c": outside(3, 1)}, weights=[2, 3])
    assert nested.weights.to_dict() == pytest.approx({"pair: a": 0.1, "pair: b": 0.3, "c": 0.6})


def test_a_one_member_ensemble_is_that_member(fit, posterior):
    for member in (fit, posterior):
        own = member.series.set_index(["quantity", "year"]).loc[["spawning_biomass", "recruits"]]
        mixed = scal.Ensemble([member]).series.set_index(["quantity", "year"]).loc[own.index]
        assert_allclose(mixed, own, rtol=1e-6)
    tables = [scal.decision_table(one, catch=[300, 900], draws=200) for one in (fit, scal.Ensemble([fit]))]
    pd.testing.assert_frame_equal(*map(pd.DataFrame, tables))


def test_the_delta_methods_correlations_are_near_the_posteriors(fit, posterior):
    approximate, sampled = (scal.Ensemble([one]).correlation().loc[2020] for one in (fit, posterior))
    assert_allclose(approximate, sampled, atol=0.15)


def test_runs_and_outside_estimates_mix_in_their_common_years(fit, posterior):
    ensemble = scal.Ensemble([fit, posterior, outside(1e5, 1.0)], weights=[1, 1, 3])
    assert ensemble.series[["year", "estimate"]].round(-1).to_numpy().tolist() == [[2020, 1e5]]
    with pytest.raises(scal.InputError, match="no population to project"):
        scal.decision_table(ensemble)
    assert "SIMULATED" in repr(ensemble)


@pytest.mark.parametrize(
    ("members", "weights", "words"),
    [
        ([outside(1, 1), outside(1, 1, "Mlb")], None, "different units"),
        ([outside(1, 1)], [1, 2], "2 for 1 members"),
        ([outside(1, 1)], [-1], "not allowed"),
        ([], None, "no members"),
        ([stocks.YEARS], None, "cannot be a member"),
    ],
)
def test_bad_ensembles_are_refused(members, weights, words):
    with pytest.raises(scal.InputError, match=words):
        scal.Ensemble(members, weights)


def test_runs_in_different_units_are_refused(truth, one_sex):
    with pytest.raises(scal.InputError, match=r"different units: t .*kg"):
        scal.Ensemble([truth, one_sex])
