"""Predictions against NumPy, densities against SciPy, and simulated data against the densities."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from stocks import BINS, series

import scal


def seen_at_length(result, fleet, year, timing):
    arrays = result.arrays.sel(year=year, fleet=fleet)
    z = arrays["total_mortality"]
    alive = arrays["numbers"] * ((1 - np.exp(-z)) / z if timing is None else np.exp(-timing * z))
    return (alive * arrays["age_length_key"]).sum("age") * arrays["selectivity_at_length"]


def rows_of(result, table, query):
    return result.observations[table].query(query)


def test_index_is_selected_biomass_at_its_timing(truth):
    rows = truth.observations["indices"]
    biomass = [
        float((seen_at_length(truth, "survey", year, 0.4) * 1e-8 * (BINS + 2.5) ** 3).sum())
        for year in rows["year"]
    ]
    catchability = stats.gmean(rows["observed"] / biomass)
    assert_allclose(rows["expected"], catchability * np.array(biomass))
    assert_allclose(truth.quantities["estimate"]["index.survey.catchability"], catchability)
    sd = np.std(np.log(rows["observed"] / biomass), ddof=1)
    assert_allclose(truth.quantities["estimate"]["index.survey.sd"], sd, rtol=1e-6)


@pytest.mark.parametrize(("stock", "fleet", "weight"), [("truth", "survey", 1), ("one_sex", "trawl", 3)])
def test_index_density_has_log_catchability_integrated_out(request, stock, fleet, weight):
    result = request.getfixturevalue(stock)
    rows = rows_of(result, "indices", f"fleet == '{fleet}'")

    def log_density(shift):
        return stats.lognorm.logpdf(
            rows["observed"], rows["sd"], scale=rows["expected"] * np.exp(shift)
        ).sum()

    area, _ = integrate.quad(lambda shift: np.exp(log_density(shift) - log_density(0)), -1, 1, points=[0])
    assert_allclose(result.components[f"index.{fleet}"], -weight * (log_density(0) + np.log(area)), rtol=1e-8)


def test_absolute_index_of_numbers_with_an_extra_sd(one_sex):
    arrays, rows = one_sex.arrays, rows_of(one_sex, "indices", "fleet == 'pots'")
    z = arrays["total_mortality"]
    numbers = (arrays["numbers"] * (1 - np.exp(-z)) / z * arrays["selectivity_at_age"].sel(fleet="pots")).sum(
        ["sex", "age"]
    )
    sd = one_sex.model.data["indices"].query("fleet == 'pots'")["log_sd"].to_numpy() + 0.05
    assert_allclose(
        one_sex.components["index.pots"], -stats.lognorm.logpdf(rows["observed"], sd, scale=numbers).sum()
    )


def test_compositions_pool_their_tails_and_respect_the_partition(truth):
    seen = seen_at_length(truth, "line", 2015, None)
    whole, legal = seen.sum("sex").values, seen.sel(sex="female").values * (BINS >= 50)
    for sex, numbers in (("combined", whole), ("female", legal)):
        pooled = [numbers[:7].sum(), *numbers[7:14], numbers[14:].sum()]
        rows = rows_of(truth, "length_compositions", f"fleet == 'line' and year == 2015 and sex == '{sex}'")
        assert_allclose(rows["expected"], pooled / numbers.sum(), atol=1e-12)
    assert list(rows["used"]) == [False, False] + [True] * 7


def test_multivariate_logistic_is_the_logistic_normal_density(truth):
    sd, total = truth.quantities["estimate"]["lengths.line.female.sd"], 0
    for _, sample in rows_of(truth, "length_compositions", "sex == 'female' and used").groupby("year"):
        observed, expected = (
            sample[name].to_numpy() / sample[name].sum() for name in ("observed", "expected")
        )
        ratios = stats.multivariate_normal(
            np.log(expected[:-1] / expected[-1]), sd**2 * (np.eye(len(sample) - 1) + 1)
        )
        total -= ratios.logpdf(np.log(observed[:-1] / observed[-1])) - np.log(observed).sum()
    assert_allclose(truth.components["lengths.line.female"], total, rtol=1e-9)


def test_kept_zeros_are_scored_through_the_added_constant(by_sex):
    sample = rows_of(by_sex, "length_compositions", "fleet == 'line' and year == 2001 and sex == 'female'")
    log_ratio = np.log((sample["observed"] + 0.002) / (sample["expected"] + 0.002))
    assert (sample["observed"] == 0).sum() == 1
    assert_allclose(sample["residual"] * sample["sd"], log_ratio - log_ratio.mean())


def test_multinomial_with_tails_pooled_by_a_threshold(one_sex):
    total = 0
    for year, sample in one_sex.observations["length_compositions"].groupby("year"):
        numbers = seen_at_length(one_sex, "pots", year, None).values[0]
        pooled = np.array([numbers[:3].sum(), *numbers[3:5], numbers[5:].sum()])
        assert list(sample["length"]) == [30, 35, 40, 50]
        total -= stats.multinomial.logpmf([20, 10, 10, 20], 60, pooled / pooled.sum())
    assert_allclose(one_sex.components["lengths.pots.combined"], total)


def test_proportion_female_under_each_likelihood(by_sex):
    line, net, survey = (
        rows_of(by_sex, "proportion_female", f"fleet == '{f}'") for f in ("line", "net", "survey")
    )
    seen = seen_at_length(by_sex, "survey", 2007, 0.4).sel(length=BINS[6:11])
    assert_allclose(survey.query("year == 2007")["expected"], seen.sel(sex="female") / seen.sum("sex"))
    share = survey["observed"]
    error = np.log(share / (1 - share)) - np.log(survey["expected"] / (1 - survey["expected"]))
    expected = {
        "line": stats.binom.logpmf(np.round(20 * line["observed"]), 20, line["expected"]),
        "net": stats.lognorm.logpdf(net["observed"], 0.05, scale=net["expected"]),
        "survey": stats.norm.logpdf(error, 0, np.sqrt(np.mean(error**2))) - np.log(share * (1 - share)),
    }
    for fleet, log_density in expected.items():
        assert_allclose(by_sex.components[f"proportion_female.{fleet}"], -log_density.sum(), rtol=1e-7)


def test_priors_and_deviations_are_proper_densities(one_sex):
    # The beta prior's shapes are those of the note under Table 4 of Cox et al.
    mean = 1.25 * 0.75 - 0.25
    size = mean * (1 - mean) / (1.5625 * 0.1**2) - 1
    priors = (
        stats.beta.logpdf(0.7, mean * size, size * (1 - mean), loc=0.2, scale=0.8)
        + stats.norm.logpdf(0.22, 0.2, 0.05)
        + stats.gamma.logpdf(0.1, 9, scale=0.15 / 9)
        + stats.norm.logpdf(np.log(8), np.log(10), 0.3)
    )
    assert_allclose(one_sex.components["priors"], -priors)
    deviations = stats.norm.logpdf(np.linspace(-0.3, 0.3, 19), 0, 0.5).sum()
    assert_allclose(one_sex.components["recruitment.deviations"], -deviations)


@pytest.mark.parametrize("stock", ["truth", "one_sex", "by_sex"])
def test_simulated_data_scatter_as_their_densities_say(request, stock):
    source = request.getfixturevalue(stock)
    if stock == "one_sex":  # a threshold would move the tails of each new sample
        source = scal.evaluate(
            scal.simulate(source, seed=9).with_settings({"fleets.pots.lengths.pool_tails": 0.0})
        )
    errors = {}
    for seed in range(8):
        for table, rows in scal.evaluate(scal.simulate(source, seed=seed)).observations.items():
            # Standardised by the SD that they were drawn with, not by their own conditional estimate.
            for fleet, own in rows[rows["used"]].groupby("fleet"):
                keys = [key for key in ("year", "fleet", "sex", "length") if key in own]
                drawn_with = own[keys].merge(source.observations[table])["sd"].to_numpy()
                errors.setdefault((table, fleet), []).extend(
                    own["residual"] * (own["sd"] / drawn_with).fillna(1)
                )
    for name, values in errors.items():
        assert abs(np.mean(values)) < 4 / np.sqrt(len(values)), name
        assert 0.83 < np.std(values) < 1.15, name


def test_simulation_is_labelled_seeded_and_follows_the_given_values(one_sex):
    real = one_sex.model.with_data(
        {name: frame.drop(columns="simulated") for name, frame in one_sex.model.data.items()}
    )
    first, again, other = (scal.simulate(real, seed=seed) for seed in (1, 1, 2))
    assert real.simulated == ()
    assert first.simulated == ("indices", "length_compositions")
    assert "SIMULATED" in repr(first)
    assert first.data["indices"].equals(again.data["indices"])
    assert not first.data["indices"].equals(other.data["indices"])
    larger = scal.simulate(real, seed=1, values={"recruitment.unfished": 2e7})
    absolute = lambda model: model.data["indices"].query("fleet == 'pots'")["value"].iloc[0]  # noqa: E731
    assert 90 < absolute(larger) / absolute(first) < 130


def test_simulating_from_a_stock_too_small_for_its_catch_warns(truth):
    with pytest.warns(UserWarning, match="cannot supply"):
        scal.simulate(truth, seed=0, values={"recruitment.mean": 1e4})


def test_new_recruitment_keeps_f_and_catchability_and_changes_the_catch(truth):
    stocks = [scal.evaluate(scal.simulate(truth, seed=seed, new_recruitment=True)) for seed in range(6)]
    deviations = [stock.parameters["estimate"].filter(like="deviations") for stock in stocks]
    assert stats.kstest(np.ravel(deviations), stats.norm(0, 0.4).cdf).pvalue > 0.01
    for stock in stocks:
        for quantity in ("fishing_mortality.line", "fishing_mortality.net"):
            assert_allclose(series(stock, quantity), series(truth, quantity), atol=1e-9)
        assert not np.allclose(series(stock, "landings"), series(truth, "landings"), rtol=0.05)
        catchability = [one.quantities["estimate"]["index.survey.catchability"] for one in (stock, truth)]
        assert_allclose(*catchability, rtol=4 * 0.15 / np.sqrt(20))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lengths", "ages"])
def test_simulated_ages_discards_and_sizes_scatter_as_their_densities_say(ss3_case, name):
    residuals = {}
    for seed in range(12):
        simulated = scal.simulate(ss3_case(name), seed=seed)
        assert set(simulated.simulated) == set(ss3_case(name).observations)
        for table, rows in scal.evaluate(simulated).observations.items():
            is_large = ~(rows["effective_size"] * rows["expected"] < 1)  # rare bins are far from normal
            residuals.setdefault(table, []).extend(rows["residual"][rows["used"] & is_large])
    for table, values in residuals.items():
        assert abs(np.mean(values)) < 0.05 + 4 / np.sqrt(len(values)), table
        assert np.std(values) == pytest.approx(1, abs=0.1 + 3 / np.sqrt(len(values))), table
