"""The plots of a SIMULATED stock with areas, seasons and tags show the right numbers in the right places."""

import dataclasses
import re

import numpy as np
import pandas as pd
import pytest
import spatial_stock
import stocks
from numpy.testing import assert_allclose

import scal
from scal.report.page import report_html


def by_title(figure):
    assert "SIMULATED" in figure.get_supxlabel()
    assert set(figure.data["warning"]) == {"SIMULATED DATA"}
    return {" ".join(panel.get_title("left").split()): panel for panel in figure.axes}


def heights(panel):
    return [bar.get_height() for bar in panel.containers[0]]


def test_the_report_has_areas_seasons_and_tags(spatial_fit, undrawn):
    page = report_html(spatial_fit)
    assert {"Areas", "Tags"} <= set(re.findall("<h2>(.*)</h2>", page))
    assert "stacked by season" in page
    assert "of which in south" in page
    assert re.search(r"<td>tag_recaptures.totals</td><td>1</td>", page)


def test_areas_add_up_to_the_stock_and_have_their_intervals(spatial_fit):
    panels = by_title(scal.plots.areas(spatial_fit))
    north, south = (panels[f"Spawning biomass, {area}"] for area in spatial_stock.AREAS)
    total = north.lines[0].get_ydata() + south.lines[0].get_ydata()
    assert_allclose(total, stocks.series(spatial_fit, "spawning_biomass"))
    band = south.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == stocks.series(spatial_fit, "spawning_biomass.south", "upper").max()
    assert north.get_ylim() == south.get_ylim()


def test_movement_is_each_seasons_share_of_the_yearly_odds(spatial_fit):
    panels = by_title(scal.plots.movement(spatial_fit))
    odds = np.exp(spatial_fit.parameters["estimate"]["movement.routes.north_to_south.log_odds"])
    for season, length in ((1, 1 / 3), (2, 2 / 3)):
        (line,) = panels[f"From north, season {season}"].lines
        assert line.get_label() == "To south"
        assert_allclose(line.get_ydata(), [0] + 7 * [length * odds / (1 + length * odds)])


def test_catches_are_stacked_by_season(spatial_fit):
    first, second = by_title(scal.plots.seasonal_catch(spatial_fit))["trawl"].patches
    catch = spatial_fit.model.data["catch"].query("fleet == 'trawl'")
    assert_allclose(first.get_data().values, catch.query("season == 1")["catch"], rtol=1e-6)
    assert_allclose(second.get_data().values, catch.groupby("year")["catch"].sum(), rtol=1e-6)


def test_an_index_is_drawn_by_area_at_its_date(spatial_fit):
    observed, _ = by_title(scal.plots.indices(spatial_fit))["survey, south (simulated)"].lines
    rows = spatial_fit.model.data["indices"].query("area == 'south'")
    assert_allclose(observed.get_xdata(), rows["year"] + 0.5)  # its season's middle is 2/3
    assert_allclose(observed.get_ydata(), rows["value"])


def test_compositions_have_a_panel_for_each_season(spatial_fit):
    title = "trawl combined, north, season 2 (simulated)"
    rows = spatial_fit.observations["age_compositions"].query("fleet == 'trawl' and season == 2")
    mean = by_title(scal.plots.ages(spatial_fit))[title].lines[0].get_ydata()
    assert_allclose(mean, rows.groupby("age")["expected"].mean())
    bubbles = by_title(scal.plots.age_residuals(spatial_fit))[title].collections[0]
    assert_allclose(bubbles.get_offsets(), rows[["year", "age"]])
    assert (
        len(by_title(scal.plots.ages_by_year(spatial_fit, "trawl"))[title].collections[1].get_paths()) == 10
    )


def test_samples_of_one_year_and_season_are_side_by_side(fit):
    rows = fit.observations["length_compositions"].query("fleet == 'survey'")
    twice = pd.concat([rows.assign(timing=0.2), rows.assign(timing=0.7)], ignore_index=True)
    doubled = dataclasses.replace(fit, observations={"length_compositions": twice})
    dates = scal.plots.length_residuals(doubled).axes[0].collections[0].get_offsets()[:, 0]
    assert_allclose(dates, np.r_[rows["year"] - 0.25, rows["year"] + 0.25])
    mean = scal.plots.lengths(doubled).axes[0].lines[0].get_ydata()
    assert_allclose(mean, rows.groupby("length")["expected"].mean())


def test_tags_are_summed_without_the_mixing_period_which_is_marked(spatial_fit):
    panels = by_title(scal.plots.tags(spatial_fit))
    table = spatial_fit.model.data["tag_recaptures"]
    period = 2 * (table["year"] - table["group"].str[-4:].astype(int)) + table["season"] - 1
    at_liberty = panels["By time at liberty"]
    assert_allclose(heights(at_liberty), table.groupby(period)["recaptured"].sum())
    (mixing,) = (patch for patch in at_liberty.patches if patch.get_label().startswith("Mixing"))
    assert (mixing.get_x(), mixing.get_width()) == (-0.5, 1)
    by_fishery = table[period > 0].groupby("fleet")["recaptured"].sum()
    assert_allclose(heights(panels["By fishery"]), by_fishery[["trawl", "longline"]])

    totals = spatial_fit.observations["tag_recaptures"].query("used").groupby(["group", "period"])
    observed, expected = totals["observed"].sum(), totals["expected"].sum()
    sizes = next(panel for title, panel in panels.items() if "Residuals" in title).collections[0].get_sizes()
    assert_allclose(sizes, 22 * np.abs(observed - expected) / np.sqrt(1.5 * expected), rtol=1e-6)

    group = by_title(scal.plots.tags_by_group(spatial_fit))["south_2008: 2,000 tags 2008 s1, south, age 3"]
    own = table["group"] == "south_2008"
    assert_allclose(heights(group), table[own].groupby(period)["recaptured"].sum())


def test_a_time_step_of_a_season_is_not_called_a_year(fit, undrawn):
    quarterly = dataclasses.replace(fit, model=fit.model.with_settings({"seasons.months": [3]}))
    panel = scal.plots.fishing(quarterly).axes[0]
    assert (panel.get_xlabel(), panel.get_ylabel()) == ("Time step (3 months)", "F (per time step)")
    assert scal.plots.fishing(fit).axes[0].get_xlabel() == ""
    page = report_html(quarterly)
    assert "Spawning biomass in time step 2020" in page
    assert not re.search("<figcaption>.*year|per year", page)


def test_growth_patterns_are_drawn_by_name(spatial_fit):
    """Only the table is read, so one is put in place of a second compilation."""
    design = stocks.table(year=[2005, 2010], fleet="trawl", season=2, sex="combined", pattern=[1, 2])
    design = design.assign(proportion=[0.3, 0.7, 0.4, 0.6], sample_size=50)
    settings = {"growth_patterns": {"slow": {}, "fast": {"log_share": 0.5}}, "fleets.trawl.patterns": {}}
    rows = design.assign(observed=design["proportion"], expected=0.5, residual=1.0, weight=1.0, area="north")
    result = dataclasses.replace(
        spatial_fit,
        model=spatial_stock.model(settings, pattern_compositions=design),
        observations={"pattern_compositions": rows.assign(series="patterns.trawl.combined")},
    )
    panel = scal.plots.patterns(result).axes[0]
    lines = {line.get_label(): line for line in panel.lines}
    assert_allclose(lines["Pattern fast"].get_xydata(), [[2005, 0.7], [2010, 0.6]])


@pytest.mark.parametrize("name", ["areas", "movement", "seasonal_catch", "patterns", "tags", "tags_by_group"])
def test_a_model_without_the_subject_says_so(fit, name):
    with pytest.raises(scal.InputError, match="there is no"):
        getattr(scal.plots, name)(fit)
