"""Dynamic B0 and the other yearly measures of status, against mathematics and Stock Synthesis."""

import gzip

import numpy as np
import pandas as pd
import pytest
import schaefer_stock
import stocks
from numpy.testing import assert_allclose

import scal
from scal.advice.words import in_words


def by_year(run, quantity, **options):
    return scal.reference_points(run, deterministic=True, **options).draws[quantity][0].to_series()


def test_dynamic_b0_is_the_history_without_any_fishing(one_sex):
    catch = one_sex.model.data["catch"].assign(catch=1e-9)
    unfished = one_sex.model.with_data({"catch": catch}).with_values({"fleets.pots.initial_f": 1e-12})
    expected = stocks.series(scal.evaluate(unfished), "spawning_biomass")
    assert (expected > 1.1 * stocks.series(one_sex, "spawning_biomass")).all()
    assert_allclose(by_year(one_sex, "dynamic_b0"), expected, rtol=1e-8)


def test_ratios_are_over_the_reference_points(one_sex):
    draws = scal.reference_points(one_sex, spr=[0.3], deterministic=True).draws.isel(draw=0)
    points = one_sex.quantities["estimate"]
    for quantity, name in (("reference_f", "f"), ("spawning_biomass", "spawning_biomass")):
        expected = stocks.series(one_sex, quantity) / points[f"{name}_msy"]
        assert_allclose(draws[f"{name}_over_msy"], expected, rtol=1e-6)
    assert_allclose(draws["spr_ratio"], (1 - stocks.series(one_sex, "spr")) / 0.7)


def test_ratios_have_intervals_and_none_is_over_a_meaningless_msy(fit):
    series = scal.reference_points(fit, draws=200).series.set_index("quantity")
    assert not series.index.str.endswith("over_msy").any()
    for name in ("dynamic_b0", "spawning_biomass_over_dynamic_b0", "spr_ratio", "f_over_spr_40"):
        rows = series.loc[name]
        assert list(rows["year"]) == list(stocks.YEARS)
        assert ((rows["lower"] < rows["estimate"]) & (rows["estimate"] < rows["upper"])).all()
    assert (series.loc["spawning_biomass_over_dynamic_b0", "upper"] < 1).all()


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("spr_spr_40", "SPR at SPR 40%"),
        ("f_over_depletion_37.5", "F over F at 37.5% of unfished"),
        ("yield_0.1", "yield at F0.1"),
        ("spawning_biomass_msy.2", "Bmsy (2)"),
        ("catch.long_line", "catch (long_line)"),
    ],
)
def test_names_have_words(name, words):
    assert in_words(name) == words


@pytest.mark.slow
def test_a_production_models_dynamic_b0_has_its_process_errors():
    deviates = np.random.default_rng(1).standard_normal(len(schaefer_stock.YEARS))
    production = {
        "rate": 0.4,
        "capacity": {"value": 1200},
        "time": "discrete",
        "deviations": {"sd": 0.1, "value": list(deviates)},
    }
    run = scal.evaluate(schaefer_stock.model({"survey": {}}, production=production))
    biomass = [1200.0]
    for deviate in deviates[:-1]:
        biomass.append((biomass[-1] + 0.4 * biomass[-1] * (1 - biomass[-1] / 1200)) * np.exp(0.1 * deviate))
    assert_allclose(by_year(run, "dynamic_b0"), biomass, rtol=1e-9)


@pytest.mark.slow
def test_a_state_space_models_dynamic_b0_has_its_process_errors(state_space_fit):
    """Each year's survivors keep their ratio to those expected, and recruits theirs to the curve."""
    arrays = state_space_fit.arrays.isel(sex=0)
    numbers, z, output = (arrays[name].to_numpy() for name in ("numbers", "total_mortality", "fecundity"))
    unfished_biomass = state_space_fit.quantities["estimate"]["unfished_spawning_biomass"]

    def following(start, z, output):
        left = start * np.exp(-z)
        depletion = start @ output / unfished_biomass
        return np.r_[depletion / (0.25 + 2.75 * depletion), left[:4], left[4:].sum()]  # steepness 0.75

    unfished = [numbers[0]]
    for year in range(len(numbers) - 1):
        errors = numbers[year + 1] / following(numbers[year], z[year], output[year])
        unfished.append(errors * following(unfished[-1], 0.25, output[year]))
    expected = (np.array(unfished) * output[: len(numbers)]).sum(axis=1)
    assert_allclose(by_year(state_space_fit, "dynamic_b0"), expected, rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "models/Halibut_2015_CWshort",
        "options/Sardine_Iberia",
        "structure/Anchovy_Cadiz",
    ],
)
def test_dynamic_b0_is_stock_synthesiss(ss3_models, name):
    folder = ss3_models.parent / name
    report = gzip.decompress((folder / "Report.sso.gz").read_bytes()).decode(errors="replace")
    section = report.split("Spawning_Biomass_Report_1 No_fishery")[1].split("\n\n")[0]
    rows = (line.split() for line in section.splitlines())
    expected = pd.Series({int(row[0]): sum(map(float, row[2:])) for row in rows if row[1:2] == ["TIME"]})
    run = scal.evaluate(scal.load(folder, par=folder / "ss3.par"))
    assert_allclose(by_year(run, "dynamic_b0"), expected, rtol=1e-6)
