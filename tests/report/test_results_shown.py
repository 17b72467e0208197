"""What the report works out for itself, against the equations, on SIMULATED stocks."""

import dataclasses
import html
import re

import numpy as np
import pandas as pd
import pytest
import stocks
from numpy.testing import assert_allclose

import scal
from scal.report import status, summary
from scal.report.page import report_html
from scal.report.stock_at_age import mortality_at_age
from scal.report.yearly_tables import main_series
from scal.results.verdict import Finding, Verdict


def lines_of(panel):
    return {line.get_label(): line for line in panel.lines}


@pytest.fixture(scope="module")
def with_targets(ss3_case):
    """It has a stock-recruit curve, both targets and a bias ramp."""
    fit = ss3_case("lengths")
    target = fit.model.settings["reference_points"]["biomass_target"]
    return dataclasses.replace(
        fit, model=fit.model.with_settings({"reference_points.biomass_limit": target / 2})
    )


def test_recruits_are_the_curve_times_the_deviation_less_its_correction(with_targets):
    curve = lines_of(scal.plots.recruitment(with_targets).axes[1])[
        "Fitted curve, without the regime"
    ].get_xydata()
    rows = scal.plots.recruitment_deviations(with_targets).data.set_index("year")
    recruits = stocks.series(with_targets, "recruits")
    rows = rows.loc[rows.index.intersection(recruits.index)]
    assert rows["bias_correction"].nunique() > 1
    expected = np.interp(stocks.series(with_targets, "spawning_biomass")[rows.index], *curve.T)
    factor = np.exp(rows["estimate"] - rows["bias_correction"] * rows["recruitment_sd"] ** 2 / 2)
    regime = np.exp(with_targets.parameters["estimate"]["recruitment.regime"])
    assert_allclose(recruits[rows.index], regime * expected * factor, rtol=1e-3)


def test_the_first_years_older_fish_are_drawn_in_the_year_of_their_recruitment(one_sex):
    rows = scal.plots.recruitment_deviations(one_sex).data.query("era == 'initial_deviations'")
    assert list(rows["year"]) == list(range(1991, 2002))  # ages 12 to 2 in 2001
    assert_allclose(rows["estimate"], np.linspace(-0.2, 0.2, 11), atol=1e-12)


def test_targets_and_limits_are_drawn_where_they_are_stated(with_targets):
    target = with_targets.model.settings["reference_points"]["biomass_target"]
    unfished = with_targets.quantities["estimate"]["reference_unfished_spawning_biomass"]
    lines = lines_of(scal.plots.biomass(with_targets).axes[0])
    assert_allclose(lines["At the biomass target"].get_ydata(), target * unfished, rtol=1e-6)
    assert_allclose(lines["Biomass limit"].get_ydata(), target / 2 * unfished, rtol=1e-6)
    final = with_targets.quantities["estimate"]["final_spawning_biomass"]
    ratios = status.final_status(with_targets)["estimate"]
    assert_allclose(ratios["Spawning biomass over its limit"], final / (target / 2 * unfished), rtol=1e-6)
    x, y = scal.plots.stock_status(with_targets).axes[0].collections[0].get_offsets()[-1]
    assert_allclose(x, final / (target * unfished), rtol=1e-6)
    spr = stocks.series(with_targets, "spr").iloc[-1]
    assert (y < 1) == (spr > with_targets.model.settings["reference_points"]["spr_target"])


def test_a_limit_needs_a_target_above_it(fit):
    with pytest.raises(scal.InputError, match="no biomass_target above it"):
        fit.model.with_settings({"reference_points.biomass_limit": 0.2})


def test_there_is_no_status_against_an_msy_without_meaning(fit):
    assert "msy" in fit.quantities.index  # the peak of yield per recruit
    assert status.final_status(fit).empty
    assert "At MSY" not in lines_of(scal.plots.biomass(fit).axes[0])
    with pytest.raises(scal.InputError, match="there is no"):
        scal.plots.stock_status(fit)


def test_a_posteriors_status_is_from_the_ratio_in_each_draw(posterior):
    level = status.Level("msy", "spawning_biomass_msy", "Bmsy", factor=2.0)
    ratios = posterior.draws["final_spawning_biomass"] / (2 * posterior.draws["spawning_biomass_msy"])
    last = status.ratio(posterior, "spawning_biomass", level).loc[2020]
    assert_allclose(last[["lower", "estimate", "upper"]], np.percentile(ratios, [2.5, 50, 97.5]))
    assert last["below"] == (ratios < 1).mean()


def test_the_summary_gives_the_last_year_and_warns_before_any_number(fit, undrawn):
    failed = dataclasses.replace(fit, verdict=Verdict("No.", (Finding("gradient", "fail", "It is large."),)))
    page = html.unescape(report_html(failed))
    first_page = page[: page.index("<h2>Verdict")]
    assert first_page.index("NOT CONVERGED: the fit fails its checks of gradient") < first_page.index(
        "in 2020"
    )
    shown = re.search(r"Spawning biomass in 2020 was ([\d,.]+) t", first_page)[1].replace(",", "")
    assert_allclose(float(shown), stocks.series(fit, "spawning_biomass")[2020], rtol=5e-3)
    assert summary.warnings(fit) == []
    assert summary.warnings(dataclasses.replace(fit, optimised=False))[0].startswith("NOT FITTED")


def test_f_at_age_and_m_take_each_cohort_to_its_next_numbers(fit):
    rows = scal.plots.stock_at_age(fit).data.query("sex == 'male'")
    numbers, f = (
        rows.pivot(index="year", columns="age", values=name).to_numpy() for name in ("numbers", "f")
    )
    assert_allclose(numbers[1:, 1:-1], (numbers * np.exp(-f - 0.25))[:-1, :-2])


def test_z_is_shown_where_fish_of_one_age_differ_in_m(fit):
    settlements = {"recruitment.settlements": {"early": {}, "late": {"timing": 0.5, "log_share": 0.0}}}
    assert mortality_at_age(dataclasses.replace(fit, model=fit.model.with_settings(settlements)))[0] == "Z"


def test_coverage_has_every_year_with_data_and_no_other(fit):
    years = scal.plots.data_coverage(fit).data.groupby(["kind", "fleet"])["year"].apply(set)
    assert years.pop(("Catch (t)", "net")) == set(stocks.YEARS) - {2003}
    lengths = [("Length compositions", fleet) for fleet in ("line", "survey")]
    assert list(years.index) == [("Catch (t)", "line"), ("Indices", "survey"), *lengths]
    assert all(own == set(stocks.YEARS) for own in years)


def test_catches_in_numbers_and_in_biomass_are_not_added(one_sex, fit):
    assert [panel.get_ylabel() for panel in scal.plots.catch_by_fleet(one_sex).axes] == [
        "Catch (fish)",
        "Catch (kg)",
    ]
    top = scal.plots.catch_by_fleet(fit).axes[0].patches[-1].get_data().values
    assert_allclose(top, fit.model.data["catch"].groupby("year")["catch"].sum(), rtol=1e-6)


def test_a_samples_mean_has_the_standard_error_of_a_multinomial(fit):
    sample = stocks.table(
        year=[2005], fleet="line", sex="combined", length=[10.0, 20.0], series="lengths.line"
    )
    sample = sample.assign(observed=[0.4, 0.6], expected=0.5, effective_size=100.0, weight=1.0, used=True)
    figure = scal.plots.composition_means(
        dataclasses.replace(fit, observations={"length_compositions": sample})
    )
    assert_allclose(figure.data[["observed", "expected", "standard_error"]], [[16, 15, 5 / np.sqrt(100)]])


def test_numbers_that_fall_by_one_rate_follow_their_cohorts_exactly(state_space_fit):
    rows = state_space_fit.observations["numbers_at_age"]
    by_cohort = np.exp(np.sin(rows["year"] - rows["age"]) - 0.4 * rows["age"])
    exact = dataclasses.replace(
        state_space_fit, observations={"numbers_at_age": rows.assign(observed=by_cohort)}
    )
    table = scal.plots.cohort_consistency(exact).data
    assert_allclose(table["correlation"], 1)
    assert list(table.query("fleet == 'fishery'")["age"]) == [1, 2, 3, 4]  # 6 is the plus group


def test_a_table_by_year_has_the_series(fit):
    shown = main_series(fit)[0]["Depletion"]
    assert_allclose(pd.to_numeric(shown[shown != "-"]), stocks.series(fit, "depletion"), atol=6e-4)
