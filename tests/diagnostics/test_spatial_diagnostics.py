"""Diagnostics of a SIMULATED stock with two areas, two seasons and tags, against their formulas."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
import spatial_stock
import stocks
from numpy.testing import assert_allclose
from scipy import stats

import scal
from scal.diagnostics.catch_checks import catch_finding
from scal.diagnostics.plausibility import tag_findings
from scal.diagnostics.predictive import log_likelihoods
from scal.diagnostics.weighting import suggestions
from scal.engine.compiled import Compiled
from scal.engine.peels import peeled
from scal.report.page import report_html

OVERDISPERSION = spatial_stock.SETTINGS["tags"]["overdispersion"]
SAMPLE_SIZE = 100
VARIATION = {"form": "independent", "sd": 0.3}


def diagnosed(run, only, **options):
    return scal.diagnose(run, only, progress=False, **options)


def changed(fit, settings=(), **tables):
    """At the fit's estimates, with other data in the same shapes."""
    model = fit.model.with_values(fit.parameters.query("estimated")["estimate"])
    model = model.with_data(tables).with_settings(dict(settings))
    return dataclasses.replace(scal.evaluate(model), optimised=True)


def mean_ages(fit, fleet):
    """By year and season: the observed mean age, and the error of that mean in multinomial SDs."""

    def of_sample(rows):
        observed, expected = rows["observed"] @ rows["age"], rows["expected"] @ rows["age"]
        variance = rows["expected"] @ (rows["age"] - expected) ** 2 / SAMPLE_SIZE
        return pd.Series({"observed": observed, "residual": (observed - expected) / np.sqrt(variance)})

    rows = fit.observations["age_compositions"]
    return rows[rows["fleet"] == fleet].groupby(["year", "season"]).apply(of_sample)


def tag_totals(fit):
    rows = fit.observations["tag_recaptures"].query("used")
    return rows.groupby(["group", "period", "year", "season"], sort=False)[["observed", "expected"]].sum()


@pytest.fixture(scope="module")
def residuals(spatial_fit):
    return diagnosed(spatial_fit, "residuals")


def test_each_area_and_season_has_its_own_residual_in_the_order_of_time(spatial_fit, residuals):
    by_series = dict(list(residuals.tables["yearly_residuals"].groupby("series")))
    for area, rows in spatial_fit.observations["indices"].groupby("area"):
        expected = np.log(rows["observed"] / rows["expected"]) / 0.2
        assert_allclose(by_series[f"index.survey.{area}"]["residual"], expected, atol=1e-8)
    ages = by_series["ages.trawl.combined"]
    assert_allclose(ages["residual"], mean_ages(spatial_fit, "trawl")["residual"], atol=0.01)
    assert list(ages["season"]) == [1, 2] * 10
    by_date = tag_totals(spatial_fit).groupby(["year", "season"]).sum()
    expected = (by_date["observed"] - by_date["expected"]) / np.sqrt(OVERDISPERSION * by_date["expected"])
    assert_allclose(by_series["tag_recaptures"]["residual"], expected, atol=1e-8)
    assert residuals.verdict.passed


def test_opposite_trends_in_two_areas_do_not_cancel(spatial_fit):
    table = spatial_fit.model.data["indices"]
    trend = 0.15 * (table["year"] - 2010.5) * np.where(table["area"] == "north", 1, -1)
    drifting = changed(spatial_fit, indices=table.assign(value=table["value"] * np.exp(trend)))
    finding = diagnosed(drifting, "residuals").verdict["runs test"]
    assert finding.status == "fail"
    assert "index.survey.north" in finding.message
    assert "index.survey.south" in finding.message


def test_one_step_residuals_of_tags_lie_within_the_step_of_their_distribution(spatial_fit, residuals):
    table = residuals.tables["one_step_residuals"]
    totals = tag_totals(spatial_fit)
    trawl = spatial_fit.observations["tag_recaptures"].query("used and fleet == 'trawl'")
    share = trawl["expected"].to_numpy() / totals["expected"].to_numpy()
    for term, counts, distribution in (
        ("totals", totals["observed"], stats.nbinom(totals["expected"] / 0.5, 1 / OVERDISPERSION)),
        ("fleets", trawl["observed"], stats.binom(totals["observed"].astype(int), share)),
    ):
        chance = stats.norm.cdf(table.loc[table["series"] == f"tag_recaptures.{term}", "residual"])
        assert len(chance) == 8 * 8  # groups, and periods after mixing
        assert np.all(chance >= distribution.cdf(counts - 1) - 1e-9)
        assert np.all(chance <= distribution.cdf(counts) + 1e-9)


def test_one_step_residuals_of_ages_are_binomial_given_the_younger_ones(spatial_fit, residuals):
    rows = spatial_fit.observations["age_compositions"].query("fleet == 'trawl'")
    counts = np.round(SAMPLE_SIZE * rows["observed"].to_numpy()).reshape(20, 8)
    expected = rows["expected"].to_numpy().reshape(20, 8)
    fish_left, share_left = (np.cumsum(by_age[:, ::-1], axis=1)[:, ::-1] for by_age in (counts, expected))
    distribution = stats.binom(fish_left.astype(int), expected / share_left)
    table = residuals.tables["one_step_residuals"].query("series == 'ages.trawl.combined'")
    chance = stats.norm.cdf(table["residual"]).reshape(20, 7)  # the last age is then known
    assert np.all(chance >= distribution.cdf(counts - 1)[:, :-1] - 0.005)  # the added constant moves it
    assert np.all(chance <= distribution.cdf(counts)[:, :-1] + 0.005)


def test_tags_without_weight_are_not_tested(spatial_fit):
    without = changed(spatial_fit, {"tags.fleet_weight": 0, "tags.groups.north_2005.total_weight": 0})
    counts = diagnosed(without, "residuals").tables["one_step_residuals"]["series"].value_counts()
    assert counts["tag_recaptures.totals"] == 7 * 8
    assert "tag_recaptures.fleets" not in counts


def test_tags_that_vary_more_than_their_weight_assumes_are_named(spatial_fit):
    def findings(fit):
        compiled = Compiled(fit.model)
        return tag_findings(compiled.spec, compiled.at(compiled.point_of(fit))[1])

    totals = tag_totals(spatial_fit)
    ratio = ((totals["observed"] - totals["expected"]) ** 2).sum() / (
        OVERDISPERSION * totals["expected"].sum()
    )
    assert findings(spatial_fit) == []
    (finding,) = findings(changed(spatial_fit, {"tags.total_weight": 30}))
    assert f"are {30 * ratio:.1f} times" in finding.message


def test_weights_count_each_seasons_sample(spatial_fit):
    key = "fleets.trawl.ages.sample_size_factor"
    francis = 1 / mean_ages(spatial_fit, "trawl")["residual"].var()
    assert suggestions(spatial_fit, "francis")["factor"][key] == pytest.approx(francis, rel=0.01)
    rows = spatial_fit.observations["age_compositions"].query("fleet == 'trawl'")
    terms = pd.DataFrame(
        {
            "spread": rows["expected"] * (1 - rows["expected"]),
            "error": (rows["observed"] - rows["expected"]) ** 2,
        }
    )
    sums = terms.groupby([rows["year"], rows["season"]]).sum()
    harmonic = stats.hmean(sums["spread"] / sums["error"])
    assert suggestions(spatial_fit, "harmonic_mean")["statistic"][key] == pytest.approx(harmonic, rel=0.01)


def test_a_peel_sees_the_recaptures_until_its_last_year_and_no_later_ones(spatial_fit):
    table = spatial_fit.model.data["tag_recaptures"]

    def peel(extra):
        compiled = Compiled(spatial_fit.model.with_data({"tag_recaptures": extra}))
        x = compiled.point_of(spatial_fit)
        return peeled(compiled, 2015, x).objective(x)[0]

    def more_in(rows):
        assert rows.any()
        return table.assign(recaptured=table["recaptured"] + 20 * rows)

    # The releases of 2005 are pooled from 2009 to 2020, so a peel cuts their last period.
    is_pooled = (table["group"] == "north_2005") & (table["year"] == 2009)
    late = pd.concat([table, table[is_pooled].assign(year=2018)])
    assert peel(more_in(table["year"] > 2015)) == peel(late) == peel(table)
    assert abs(peel(more_in(is_pooled)) - peel(table)) > 0.1


def test_rho_and_hindcasts_are_by_area_and_the_naive_forecast_is_of_the_same_season(spatial_fit):
    found = diagnosed(spatial_fit, "retrospective", peels=2)
    table = found.tables["retrospective"].query("quantity == 'spawning_biomass.south'")
    wide = table.pivot(index="year", columns="peel", values="estimate")
    assert_allclose(wide[0], stocks.series(spatial_fit, "spawning_biomass.south"), rtol=1e-5)
    rho = np.mean([wide[n][2020 - n] / wide[0][2020 - n] - 1 for n in (1, 2)])
    assert f"{rho:+.3f} in south" in found.verdict["retrospective by area"].message

    hindcast = found.tables["hindcast"]
    ages = hindcast.query("series == 'ages.trawl.combined'")
    assert list(ages["year"]) == [2019, 2019]
    assert_allclose(ages["naive"], mean_ages(spatial_fit, "trawl")["observed"][2017])
    north = spatial_fit.observations["indices"].query("area == 'north'").set_index("year")["observed"]
    assert_allclose(hindcast.query("series == 'index.survey.north'")["naive"], np.log(north[[2019, 2018]]))
    assert "Recaptures are not predicted" in found.verdict["hindcast"].message


@pytest.mark.parametrize("settings", [{}, {"fleets.trawl.f": {}}], ids=["exact", "observed"])
def test_errors_in_two_seasons_catches_do_not_cancel(spatial_fit, settings):
    arrays = spatial_fit.arrays.copy(deep=True)
    taken = arrays["catch_taken_by_season"]
    taken.loc[2010, :, "trawl"] += 0.5 * taken.loc[2010, 1, "trawl"].item() * np.array([-1, 1])
    spec = spatial_fit.model.with_settings(settings)._spec
    assert catch_finding(spec, spatial_fit.arrays).status == "pass"
    finding = catch_finding(spec, arrays)
    assert finding.status != "pass"
    assert "trawl 2010 season 1 (50.00%)" in finding.message


def test_catches_of_weight_0_need_not_be_taken(spatial_fit):
    arrays = spatial_fit.arrays.copy(deep=True)
    arrays["catch_taken_by_season"].loc[:, :, "trawl"] *= 1e-3
    model = spatial_fit.model.with_settings({"fleets.trawl.f": {}})
    assert catch_finding(model._spec, arrays).status == "warn"
    finding = catch_finding(model.with_settings({"fleets.trawl.catch_weight": 0})._spec, arrays)
    assert finding.status == "pass"
    assert "trawl have weight 0" in finding.message


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"fleets.trawl.f": {}}], ids=["exact catches", "F as parameters"])
def test_a_peel_with_tags_and_a_varying_distribution_is_a_separate_fit(spatial_fit, settings):
    model = spatial_fit.model.with_settings(settings | {"areas.south.log_share.deviations": VARIATION})
    data = {name: rows[rows["year"] <= 2016] if "year" in rows else rows for name, rows in model.data.items()}
    cut = spatial_stock.model(settings | {"areas.south.log_share.deviations": VARIATION}, **data)
    separate = scal.fit(cut)
    assert separate.converged
    table = diagnosed(scal.fit(model), "retrospective", peels=4).tables["retrospective"]
    for quantity, own in table.query("peel == 4").groupby("quantity"):
        assert_allclose(own["estimate"], stocks.series(separate, quantity)[own["year"]], rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("random", [False, True])
def test_one_step_residuals_of_simulated_tags_are_standard_normal(spatial_fit, random):
    model = spatial_fit.model.with_settings({"recruitment.deviations.random": random})

    def of_seed(seed):
        fit = scal.fit(scal.simulate(model, seed=seed, new_recruitment=True))
        return diagnosed(fit, "residuals", seed=seed).tables["one_step_residuals"]

    table = pd.concat(map(of_seed, range(6)))
    for term in ("totals", "fleets"):
        z = table.loc[table["series"] == f"tag_recaptures.{term}", "residual"]
        assert stats.kstest(z, "norm").pvalue > 0.01
        assert z.std() == pytest.approx(1, abs=3 / np.sqrt(2 * len(z)))


@pytest.mark.slow
def test_every_check_of_a_posterior_covers_areas_and_tags(spatial_fit):
    posterior = scal.sample(spatial_fit, chains=2, draws=60, warmup=60, progress=False)
    found = diagnosed(posterior, None, peels=1, jitters=1, replicates=3)
    assert {"self-test by area", "weighting of tags"} <= {finding.check for finding in found.verdict.findings}
    assert set(found.summary["self_test"]["areas"]) == set(spatial_stock.AREAS)
    assert "tag_recaptures" in found.summary["leave_out"]
    profile = found.tables["profile"].pivot(index="value", columns="component", values="change")
    assert_allclose(profile.drop(columns="total").sum(axis=1), profile["total"], atol=1e-8)
    predicted = found.tables["predictive"].query("series == 'tag_recaptures'")
    by_date = tag_totals(spatial_fit).groupby(["year", "season"]).sum()
    assert_allclose(predicted["observed"], by_date["observed"])
    assert_allclose(predicted["median"], by_date["expected"], rtol=0.15, atol=2)

    samples, values = log_likelihoods(posterior, seed=0)
    compiled = Compiled(posterior.model.with_settings({"objective.constants": "all"}))
    terms = compiled.at(compiled.draws_of(posterior)[0, 0])[0]
    ours = values[0, 0, samples["series"].str.startswith("tag_recaptures")].sum()
    assert -ours == pytest.approx(terms["tag_recaptures.totals"] + terms["tag_recaptures.fleets"])
    assert "self-test by area" in report_html(dataclasses.replace(posterior, _checks=found._checks))
