import base64
import dataclasses
import io
import re

import numpy as np
import pandas as pd
import pytest
import stocks
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import scal
from scal.diagnostics import posterior_shape
from scal.report.page import report_html
from scal.results.diagnostics import CHECKS


@pytest.fixture(scope="module")
def every_kind(ss3_case):
    """A model with every kind of data by age and size."""
    fit = ss3_case("lengths")
    labelled = fit.model.with_data({"catch": fit.model.data["catch"].assign(simulated=True)})
    return dataclasses.replace(fit, model=labelled)


def test_report_covers_ages_discards_and_mean_sizes(every_kind, undrawn):
    titles = re.findall("<h2>(.*)</h2>", report_html(every_kind))
    assert {"Discards", "Lengths", "Ages", "Age at length", "Mean sizes"} <= set(titles)


@pytest.mark.slow
@pytest.mark.parametrize("stock", ["every_kind", "by_sex", "sized", "diagnosed", "spatial_fit"])
def test_every_picture_of_a_report_can_be_drawn(request, stock):
    pictures = re.findall("png;base64,(.{5})", report_html(request.getfixturevalue(stock)))
    assert set(pictures) == {"iVBOR"}  # a PNG's signature


def test_report_is_self_contained_and_starts_with_the_summary(posterior):
    page = report_html(posterior)
    assert re.findall("<h2>(.*)</h2>", page)[:3] == ["Summary", "Verdict", "Main results"]
    assert page.index("SIMULATED") < page.index("<h2>")
    assert all(source == "data:" for source in re.findall('src="(.{5})', page))
    assert not re.search("<script|<link|https?://", page)
    assert "Plain &lt;b&gt;stock" in page
    targets = re.findall('href="#(.*?)"', page)
    assert len(targets) > 15
    assert set(targets) <= set(re.findall(' id="(.*?)"', page))
    files = re.findall('href="data:text/csv;base64,(.*?)"', page)
    assert len(files) > page.count("<figure")
    assert all(
        set(pd.read_csv(io.BytesIO(base64.b64decode(own)))["warning"]) == {"SIMULATED DATA"} for own in files
    )


@pytest.mark.parametrize("stock", ["one_sex", "by_sex"])
def test_report_of_an_evaluation_covers_its_data(request, stock, undrawn):
    page = report_html(request.getfixturevalue(stock))
    assert "not fitted" in page
    assert ("<h2>Proportion female" in page) == (stock == "by_sex")


def test_a_fit_whose_results_are_not_numbers_still_has_its_report(fit, undrawn):
    lost = dataclasses.replace(
        fit,
        series=fit.series.assign(estimate=np.nan, sd=np.nan, lower=np.nan, upper=np.nan),
        quantities=fit.quantities[:0],
        arrays=fit.arrays.assign(
            {name: fit.arrays[name] * np.nan for name in ("numbers", "total_mortality", "catch_taken")}
        ),
    )
    assert "Spawning biomass in 2020 was - t." in report_html(lost)


@pytest.fixture(scope="module")
def sized():
    return scal.evaluate(stocks.with_sizes())


def home(plot):
    return getattr(scal.plots, plot).__module__.rpartition(".")[2].removesuffix("_plots")


@pytest.fixture(scope="module")
def diagnosed(posterior, tmp_path_factory):
    """A saved run with every plotted diagnostic. A prior is added after sampling, to save a compilation."""
    options = {"peels": 2, "jitters": 2, "replicates": 2, "vary": {"recruitment.sd": [0.3]}}
    only = [name for name in CHECKS if name not in ("weighting", "prior")]
    checks = scal.diagnose(posterior, only, progress=False, **options)._checks
    prior = {"fleets.line.initial_f.prior": {"distribution": "normal", "mean": 0.1, "sd": 0.05}}
    with_prior = dataclasses.replace(posterior, model=posterior.model.with_settings(prior))
    run = dataclasses.replace(posterior, _checks={**checks, "prior": posterior_shape.prior(with_prior)})
    scal.save(run, folder := tmp_path_factory.mktemp("run"), report=False)
    return scal.open_run(folder)


# test_spatial_plots.py has the plots of areas, tags and growth patterns. Those of the states' residuals
# are with the diagnostics.
@pytest.mark.parametrize(
    "name",
    [
        name
        for name in scal.plots.__all__
        if home(name) not in ("loop", "method", "area", "tag", "compare")
        and name not in ("patterns", "one_step_by_age", "process_residuals")
    ],
)
def test_each_plot_is_a_figure_labelled_as_simulated(name, posterior, request):
    stock = {"proportion_female": "by_sex"}.get(name, "diagnosed")
    if name.startswith("age") or name in ("discards", "mean_sizes", "size_at_age"):
        stock = "every_kind"
    if name in ("sizes", "sizes_by_year", "size_residuals"):
        stock = "sized"
    if name == "stock_status":
        stock = "spatial_fit"
    if home(name) == "at_age":
        stock = "state_space_fit"
    result = request.getfixturevalue(stock)
    if name in ("fan", "densities"):
        result = scal.Ensemble([posterior])
    elif home(name) == "advice":
        result = (
            scal.reference_points(posterior)
            if name in ("phase", "status_series")
            else scal.decision_table(posterior)
        )
    if name == "catches":
        result = scal.evaluate(posterior.model.with_settings({"fleets.line.f": {}}))
    fleet = {"lengths_by_year": ["line"], "ages_by_year": ["Line"], "sizes_by_year": ["net"]}.get(name, [])
    figure = getattr(scal.plots, name)(result, *fleet)
    assert isinstance(figure, Figure)
    assert "SIMULATED" in figure.get_supxlabel()
    assert set(figure.data["warning"]) == {"SIMULATED DATA"}
    assert all(panel.has_data() for panel in figure.axes if panel.axison and panel.get_visible())


def test_plots_show_the_results_numbers(fit):
    assert_allclose(
        scal.plots.biomass(fit).axes[0].lines[0].get_ydata(), stocks.series(fit, "spawning_biomass")
    )
    observed, expected = (line.get_ydata() for line in scal.plots.indices(fit).axes[0].lines)
    assert_allclose(observed, fit.model.data["indices"]["value"])
    assert_allclose(expected, fit.observations["indices"]["expected"])
    with pytest.raises(scal.InputError, match="Did you mean 'recruits'"):
        scal.plots.series(fit, "recruit")
