"""Index-based advice, gear selection and catch rates, against papers, other programs and known truths."""

import runpy
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import stocks
from conftest import reference_folder
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import scal
from scal import methods
from scal.methods import tweedie
from scal.methods.envelope import smoothed

DATA = Path(__file__).parents[2] / "data"


@pytest.fixture(scope="module")
def halibut():
    return scal.fit(scal.load("us-halibut"))


def test_rcrit_and_its_test_are_tables_8_to_10(halibut, papers):
    assert_allclose(halibut.quantities["estimate"].filter(like="rcrit"), [3.231, 2.202, 2.893], rtol=0.002)
    both = papers("rago", "published_rcrit_us").merge(
        halibut.tables["rcrit"], on=["first_year", "last_year", "indices"]
    )
    assert len(both) == 189
    assert (both["rcrit_y"] / both["rcrit_x"] - 1).abs().max() < 0.02
    assert (both["p_value_y"] - both["p_value_x"]).abs().max() < 0.01


def test_dcac_is_table_13(halibut, papers):
    catch = halibut.model.data["catch"].set_index("year")["catch"]
    for row in papers("rago", "published_dcac").itertuples():
        ours = methods.dcac(catch.loc[row.first_year : row.last_year], row.rcrit, row.fraction_rebuilt, 0.15)
        assert not (np.abs(ours[1:] - [row.sustainable_catch_t, row.current_catch_t]) > 0.15).any(), row
    assert_allclose(halibut.tables["dcac"].iloc[1, -2:], [188.1, 82.4], atol=0.15)


def test_the_envelope_and_the_dead_catch(halibut, papers):
    ours = [[methods.biomass_from_catch(catch, f, 0.15) for f in (0.02, 0.4)] for catch in (4908, 944, 514)]
    assert_allclose(ours[:2], [[266850, 15952], [51326, 3068]], atol=1)
    assert ours[2][1] == pytest.approx(1671, abs=1)
    last = halibut.tables["envelope"].iloc[-1]
    assert last["upper"] == pytest.approx(266850 * 115.59 / 4908, rel=1e-4)
    assert last["lower"] == pytest.approx(8860 * last["index"])
    assert_allclose(
        halibut.tables["dead_catch"]["dead_catch"].dropna(),
        papers("rago", "us_catch")["catch_adjusted_t"],
        atol=0.11,
    )


def test_the_smoother_is_kalmans():
    random = np.random.default_rng(3)
    logs, variance = random.normal(0, 0.3, 30).cumsum() + random.normal(0, 0.2, 30), np.full(30, 0.04)
    logs[[4, 17]] = np.nan

    def kalman(sd):
        means, spreads, score = [logs[0]], [variance[0]], 0.0
        for seen in logs[1:]:
            prior = spreads[-1] + sd**2
            gain = 0 if np.isnan(seen) else prior / (prior + 0.04)
            score += np.nan_to_num(stats.norm.logpdf(seen, means[-1], np.sqrt(prior + 0.04)))
            means.append(means[-1] + gain * np.nan_to_num(seen - means[-1]))
            spreads.append(prior * (1 - gain))
        for year in range(28, -1, -1):
            means[year] += spreads[year] / (spreads[year] + sd**2) * (means[year + 1] - means[year])
        return means, score

    mean, _, sd = smoothed(logs, variance)
    assert_allclose(mean, kalman(sd)[0])
    assert kalman(sd)[1] > max(kalman(0.99 * sd)[1], kalman(1.01 * sd)[1])


def test_the_fsd_rule_its_grid_and_its_bootstrap(halibut, papers):
    assert halibut.quantities["estimate"]["fsd_catch_2018"] == pytest.approx(122.67, abs=0.05)
    both = papers("rago", "published_fsd_grid").merge(halibut.tables["fsd_grid"])
    assert len(both) == 153
    assert_allclose(both["catch"], both["catch_2018_t"], atol=0.1)
    draws = halibut.tables["draws"]["fsd_catch_2018"]
    print(draws.mean(), draws.std() / draws.mean())
    assert draws.mean() == pytest.approx(123.1, abs=0.7)
    assert draws.std() / draws.mean() == pytest.approx(0.095, abs=0.005)
    assert_allclose(draws.quantile([0.1, 0.9]), [109, 138], atol=1.5)


def test_zeros_and_gaps_are_handled_and_named(halibut):
    rows = halibut.model.data["indices"]
    cell = (rows["fleet"] == "dk_trawl") & (rows["year"] == 2014)
    quick = halibut.model.with_settings({"rcrit.shuffles": 100})
    zero, gap = (
        scal.fit(quick.with_data({"indices": rows.assign(value=rows["value"].mask(cell, own))}))
        for own in (0, None)
    )
    assert "dk_trawl 2014" in zero.verdict["fsd gaps"].message
    assert "dk_trawl 2014" in gap.verdict["rcrit 2002-2016 gaps"].message
    zero, gap = zero.quantities["estimate"], gap.quantities["estimate"]
    assert zero["fsd_catch_2018"] == gap["fsd_catch_2018"]
    assert zero["rcrit_2002_2016"] < gap["rcrit_2002_2016"]


def test_the_power_of_rcrit(papers):
    for row in papers("rago", "published_rcrit_simulation").query("n_indices >= 3")[::9].itertuples():
        ours = methods.rcrit_power(row.growth_rate, row.cv, row.n_indices)
        assert ours["true_rcrit"] == pytest.approx(row.rcrit_true, abs=0.001)
        assert_allclose(ours[-2:], [row.power_at_0_05, row.power_at_0_10], atol=0.06)
        assert ours["mean_p_value"] == pytest.approx(row.mean_p_value, abs=0.02)


def test_two_grids_combine_as_published():
    assert_allclose(methods.double_grid(38.56, 17.40, 0.113, 1.0), [39.45, 17.35, 1], atol=0.01)
    assert np.isnan(methods.double_grid(38.56, 17.40, 0.1, 0.2)["l50_combined"])


def gear(counts, **settings):
    return scal.fit(
        scal.load({"method": "gear_selection", "replicates": 0, **settings}, data={"counts": counts})
    )


def test_published_fits_of_gear():
    folder = reference_folder("reference/gear_selectivity")
    haddock = gear(
        folder / "haddock_alternate_hauls.csv", design="paired_gear", curves=["logistic"]
    ).quantities
    assert_allclose(haddock["estimate"], [30.17542, 2.39754, 1 / (1 + np.exp(-0.29346))], atol=0.01)
    assert_allclose(haddock["sd"][:2], [0.3557, 0.5156], atol=0.01)
    for curve, expected in (("logistic", [16.052, 4.747]), ("richards", [16.170, 5.170])):
        prawn = gear(
            folder / "school_prawn_covered_codend.csv",
            design="covered_codend",
            curves=[curve],
            units={"length": "mm"},
        )
        print(haddock["estimate"].to_numpy(), prawn.quantities["estimate"].to_numpy())
        assert_allclose(prawn.quantities["estimate"][:2], expected, atol=0.01)


@pytest.mark.slow
def test_a_double_grid_is_recovered_and_serves_as_a_fleets_curve(one_sex, tmp_path):
    simulation = runpy.run_path(DATA / "greenland-halibut-grid" / "simulate.py")
    found, truth = (
        gear(simulation["hauls"](1, scale=100), design="double_grid", replicates=40),
        simulation["TRUTH"],
    )
    assert found.converged
    assert found.tables["models"].query("parameters == 4")["delta_aic"].item() < 4
    for name, estimate in found.tables["parameters"].set_index("name")["estimate"].items():
        assert estimate == pytest.approx(truth.get(name) or truth[name[:-2]], rel=0.15)
    combined = found.quantities.loc["l50_combined"]
    assert combined["lower"] < 39.45 < combined["upper"] < 40
    scal.save(found, tmp_path)
    assert_frame_equal(scal.open_run(tmp_path).tables["curve"], found.tables["curve"])

    curve = found.as_selectivity()
    changes = {"fleets.trawl.selectivity": curve, "fleets.trawl.index.partition": "whole"}
    changes["fleets.trawl.retention"] = {"points": curve, "discard_mortality": 0.5}
    arrays = scal.evaluate(one_sex.model.with_settings(changes)).arrays.sel(
        fleet="trawl", year=2020, sex="combined"
    )
    passing = 1 / (1 + 9 ** ((np.array([10, 25, 32.5, 37.5, 45, 55, 70, 90]) - 38.56) / 17.4))
    for name in ("selectivity_at_length", "retention_at_length"):
        assert_allclose(arrays[name], (1 - 0.113 * passing) * (1 - passing), atol=0.02)


def test_the_double_bootstrap_sees_differences_between_hauls():
    lengths, parts = np.arange(20, 61), []
    for haul, l50 in enumerate([34, 37, 40, 43, 46] * 2):
        kept = np.round(200 * 0.9 / (1 + 9 ** ((lengths - l50) / 6)))
        parts.append(pd.DataFrame({"haul": haul, "length": lengths, "cover": kept, "codend": 200 - kept}))
    found = gear(
        pd.concat(parts), design="covered_codend", curves=["logistic", "contact_logistic"], replicates=60
    )
    assert found.quantities["estimate"]["contact"] == pytest.approx(0.9, abs=0.02)
    assert found.quantities["sd"]["l50"] == pytest.approx(np.std([34, 37, 40, 43, 46]) / 10**0.5, rel=0.35)


@pytest.mark.parametrize(("dispersion", "power"), [(1.5, 1.3), (0.02, 1.05), (12.0, 1.6)])
def test_the_tweedie_density_is_a_poisson_sum_of_gammas(dispersion, power):
    y, mean, clumps = 7.0, 6.0, np.arange(1, 2000)
    rate, scale = (
        mean ** (2 - power) / (dispersion * (2 - power)),
        dispersion * (power - 1) * mean ** (power - 1),
    )
    exact = stats.poisson.pmf(clumps, rate) @ stats.gamma.pdf(
        y, clumps * (2 - power) / (power - 1), scale=scale
    )
    ours = (
        -tweedie._negative_log_normaliser(np.array([np.log(dispersion), power]), np.array([y]))[0]
        - rate
        - y / scale
    )
    assert ours == pytest.approx(np.log(exact), abs=1e-7)


@pytest.mark.parametrize("is_whole", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_seasonal_hotspot_and_the_power_are_recovered(is_whole, tmp_path):
    truth = runpy.run_path(DATA / "flatfish-bycatch" / "simulate.py")
    quick = {"candidates": [["month_x_space", "year"], ["space", "year"]], "folds": 3, "space_basis": 15}
    found = scal.fit(scal.load("flatfish-bycatch", settings={} if is_whole else quick))
    models, index = found.tables["models"], found.tables["index"]
    assert found.converged
    assert len(models) == (9 if is_whole else 2)
    assert (
        models["model"][0]
        == models["model"][models["mean_absolute_error"].idxmin()]
        == "month_x_space + year"
    )
    assert found.quantities["estimate"]["power"] == pytest.approx(truth["POWER"], abs=0.03)
    for month, cells in found.tables["map"].groupby("month"):
        peak = cells.loc[cells["expected"].idxmax(), ["x", "y"]]
        assert np.linalg.norm(peak - np.array(truth["hotspot"](month))) < 9
    logs, true = np.log(index["value"]), np.array(list(truth["YEAR_EFFECTS"].values()))
    assert np.all(np.abs(logs - logs.mean() - true + true.mean()) < 2.5 * index["log_sd"])

    catch = pd.DataFrame({"year": index["year"], "fleet": "cpue", "catch": 1.0})
    fleets = {"cpue": {"kind": "fishery", "index": {}}}
    model = scal.load(
        {"method": "production", "units": {"biomass": "t"}, "fleets": fleets},
        data={"catch": catch, "indices": index},
    )
    assert model.simulated == ("indices",)
    scal.save(found, tmp_path)
    assert (tmp_path / "report.html").read_text().count("data:image/png") == 2


@pytest.mark.slow
def test_pacific_cod_beside_mgcv(tmp_path):
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    folder = reference_folder("reference/pacific_cod_tows")
    script = f"""library(mgcv)
        tows <- read.csv("{folder}/tows.csv"); grid <- transform(read.csv("{folder}/grid.csv"), year = 2017)
        fit <- gam(density ~ factor(year) + s(X, Y, k = 60) + s(depth), tw(), tows, method = "REML")
        cat(fit$family$getTheta(TRUE), predict(fit), predict(fit, grid))"""
    power, *logs = map(
        float, subprocess.run(["Rscript", "-e", script], capture_output=True, check=True).stdout.split()
    )
    settings = {
        "method": "catch_rates",
        "response": "density",
        "position": ["X", "Y"],
        "year": "year",
        "folds": 0,
    }
    settings |= {"smooths": ["depth"], "space_basis": 60, "candidates": [["space", "year", "depth"]]}
    found = scal.fit(scal.load(settings, data={name: folder / f"{name}.csv" for name in ("tows", "grid")}))
    ours = [np.log(found.tables[name]["expected"]) for name in ("fitted", "map")]
    correlations = [
        np.corrcoef(a, b)[0, 1] for a, b in zip(ours, np.split(np.array(logs), [2143]), strict=True)
    ]
    print(found.quantities["estimate"]["power"], power, correlations)
    assert found.converged
    assert found.quantities["estimate"]["power"] == pytest.approx(power, abs=0.03)
    assert min(correlations) > 0.98


@pytest.mark.parametrize(
    ("name", "changes", "words"),
    [
        ("us-halibut", {"fsd.indices": ["dk_trawll"]}, "Did you mean 'dk_trawl'"),
        ("us-halibut", {"rcrit.windows": [[1990, 2000]]}, "no value in the first or in the last"),
        ("us-halibut", {"discard_mortality.trawl": None}, "the gear 'trawl'"),
        ("greenland-halibut-grid", {"design": "paired_gear"}, "there is no column 'test'"),
        ("flatfish-bycatch", {"random": ["boat"]}, "there is no column 'boat'"),
        ("flatfish-bycatch", {"candidates": [["spase"]]}, "Did you mean 'space'"),
    ],
)
def test_faulty_model_files_are_refused(name, changes, words):
    with pytest.raises(scal.InputError, match=words):
        scal.fit(scal.load(name, settings=changes))


def test_commands_that_need_a_stock_say_so(halibut, tmp_path):
    scal.save(halibut, tmp_path, report=False)
    for arguments in (
        ["sample"],
        ["diagnose"],
        ["bootstrap"],
        ["decide", "--out", "x"],
        ["evaluate", "--out", tmp_path / "y"],
    ):
        done = stocks.command(*arguments, tmp_path)
        assert (done.status, "has no model of a stock" in done.err) == (2, True)
    assert stocks.command("report", tmp_path).status == 0
