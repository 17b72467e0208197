"""A table claims no more certainty than its evidence gives. Stocks are simulated, unless SS3's."""

import dataclasses
import html
import re

import numpy as np
import pytest
import stocks
from scipy import integrate, optimize

import scal
from scal.advice.draws import covariance_root
from scal.diagnostics.skewness import departure
from scal.results.diagnostics import Check
from scal.results.verdict import Finding


def warnings(run, **options):
    table = scal.decision_table(run, catch=[100], **options)
    return " ".join(note for note in table.notes if note.startswith("Warning:"))


def with_deviations(fit, values):
    """The fit, as if it had found these recruitment deviations."""
    parameters = fit.parameters.copy()
    parameters.loc[parameters.index.str.startswith("recruitment.deviations["), "estimate"] = values
    return dataclasses.replace(fit, parameters=parameters)


def test_a_fit_that_meets_its_assumptions_has_no_warning_of_them(fit):
    text = warnings(fit, draws=250)
    assert "recruit" not in text
    assert "normal approximation" not in text


def test_poor_recent_recruitment_is_a_warning_whose_remedy_takes_it_away(fit):
    run = with_deviations(fit, [0.0] * 14 + [np.log(0.2)] * 5)
    assert "the recruits of 2016-2020 were 0.2 times what the projection expects" in warnings(
        run, deterministic=True
    )
    remedy = {"projection.recruitment": "recruits", "projection.recruitment_years": [2016, 2020]}
    assert "2016-2020 were" not in warnings(run, deterministic=True, settings=remedy)


def test_wider_or_autocorrelated_deviations_are_a_warning(fit):
    cycle = 0.9 * np.sin(np.arange(19) * 2 * np.pi / 19)  # its SD is 0.9 over the root of 2
    text = warnings(with_deviations(fit, cycle), draws=250)
    assert "have SD 0.64 and autocorrelation 0.9" in text
    assert "the projected ones 0.4 and 0," in text
    matched = {"projection.recruitment_sd": 0.64, "projection.autocorrelation": 0.9}
    assert "fitted recruitment deviations" not in warnings(
        with_deviations(fit, cycle), draws=250, settings=matched
    )


@pytest.mark.slow
def test_the_halibuts_table_says_that_its_recruits_vary_more_than_is_projected():
    fit = scal.fit(scal.load("atlantic-halibut"))
    deviations = fit.parameters["estimate"].filter(like="recruitment.deviations[")
    told = f"SD {deviations.std(ddof=0):.2f} and autocorrelation {deviations.autocorr():.2f}"
    assert f"{told}, but the projected ones 0.25 and 0," in warnings(fit, draws=250)


def test_failed_diagnostics_and_the_verdicts_warnings_are_repeated(fit, tmp_path):
    verdict = dataclasses.replace(fit.verdict, findings=(Finding("bounds", "warn", "M is on a bound."),))
    checks = {"retrospective": Check([Finding("retrospective", "fail", "Mohn's rho is 0.6.")])}
    table = scal.decision_table(
        dataclasses.replace(fit, verdict=verdict, _checks=checks), catch=[100], draws=250
    )
    table.save(tmp_path / "table.csv")
    text = (tmp_path / "table.csv").read_text()
    assert "SIMULATED DATA; FAILED DIAGNOSTICS" in text
    assert "fails retrospective" in text
    assert "M is on a bound." in text


def test_few_draws_are_a_warning(fit):
    assert "about 20 independent ones" in warnings(fit, draws=20)


def test_one_trajectory_prints_no_chances(fit, tmp_path):
    table = scal.decision_table(fit, catch=[0, 1e5], deterministic=True)
    assert list(table.times_out_of_100()["Catch"].iloc[:, 0]) == ["no", "yes"]
    scal.save(fit, tmp_path / "run", report=False)
    done = stocks.command(
        "decide", tmp_path / "run", "--catch", "0,100000", "--deterministic", "--out", tmp_path
    )
    assert done.status == 0, done.err
    pages = [table._repr_html_(), (tmp_path / "decision.html").read_text()]
    for text in (repr(table), done.out, *(html.unescape(re.sub("<[^>]*>", " ", page)) for page in pages)):
        assert not re.search("<1|>99|out of 100|of its draws", text)
    assert table.projection.series[["sd", "lower", "upper"]].isna().all(axis=None)


def test_the_expansion_of_a_posterior_agrees_with_quadrature():
    """A production model whose one parameter is its capacity."""
    years = range(2001, 2011)
    data = {
        "catch": stocks.table(year=years, fleet="trawl", catch=60.0),
        "indices": stocks.table(year=years, fleet="trawl", value=lambda rows: 0.95 ** (rows["year"] - 2001)),
    }
    settings = {
        "units": {"biomass": "t"},
        "production": {"rate": 0.2, "capacity": {"value": 1000}, "time": "discrete"},
        "fleets": {"trawl": {"kind": "fishery", "index": {"sd": 0.05, "timing": 0}}},
    }
    fit = scal.fit(scal.load(settings, data=data))
    found = departure(fit, covariance_root("fit", fit))

    grid = np.log(fit.quantities["estimate"]["capacity"]) + np.linspace(-0.5, 1.5, 20001)
    biomass = [np.exp(grid)]
    for _ in years:
        biomass.append(biomass[-1] * (1.2 - 0.2 * biomass[-1] / biomass[0]) - 60)
    errors = np.log(0.95) * np.arange(10)[:, None] - np.log(biomass[:-1])
    squares = np.sum((errors - errors.mean(axis=0)) ** 2, axis=0) / 0.05**2
    below = integrate.cumulative_trapezoid(np.exp((squares.min() - squares) / 2), initial=0)
    median = optimize.brentq(lambda x: np.interp(x, np.log(biomass[-1]), below) - below[-1] / 2, 0, 20)
    shift = (median - np.log(biomass[-1][squares.argmin()])) / found.sd
    assert shift > 0.1
    assert found.shift == pytest.approx(shift, rel=0.1)


@pytest.mark.slow
def test_the_hakes_normal_approximation_is_called_a_poor_guide(ss3_models):
    """Its posterior median in 2018 is 2.84 Mt by a separate HMC, which is one SD above the optimum."""
    folder = ss3_models / "Hake_2018"
    fit = scal.fit(scal.load(folder, par=folder / "ss3.par"))
    assert "normal approximation is a poor guide" in warnings(fit, draws=250)
    found = departure(fit, covariance_root("hake", fit))
    assert found.shift == pytest.approx(np.log(2.84 / 1.9725) / found.sd, abs=0.3)
