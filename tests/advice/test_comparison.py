"""Runs side by side. The expected differences are those that each test makes."""

import dataclasses

import pandas as pd
import pytest
import stocks
from numpy.testing import assert_allclose

import scal
from scal.results.differences import data_differences, setting_differences

LEVEL = "recruitment.mean"


@pytest.fixture(scope="module")
def doubled(truth):
    """Twice the recruits and twice the catches give twice the biomass at the same F."""
    catch = truth.model.data["catch"]
    model = truth.model.with_data({"catch": catch.assign(catch=2 * catch["catch"])})
    return scal.evaluate(model.with_values({LEVEL: 2 * truth.parameters["estimate"][LEVEL]}))


def test_changes_are_from_the_first_run(truth, doubled):
    comparison = scal.compare({"base": truth, "doubled": doubled})
    change = comparison.series.query("run == 'doubled'").set_index("quantity")["change"]
    assert_allclose(change["spawning_biomass"], 1, rtol=1e-6)
    assert_allclose(change["depletion"], 0, atol=1e-6)
    quantities = comparison.quantities.set_index(["run", "name"])["change"]
    assert quantities["doubled", "unfished_spawning_biomass"] == pytest.approx(1)
    assert list(comparison.settings.index) == [f"{LEVEL}.value"]
    assert set(comparison.data["table"]) == {"catch"}
    assert comparison.data["changed"].sum() == (truth.model.data["catch"]["catch"] > 0).sum()
    assert_allclose(comparison.components.drop("total").sum(), [truth.objective, doubled.objective])
    assert any("a lower objective is not a better fit" in note for note in comparison.notes)


def test_rows_are_counted_as_added_removed_or_changed_in_any_order(truth):
    base = truth.model
    indices = base.data["indices"].query("fleet == 'survey'")
    first, second, *_ = indices["year"]
    edited = indices.assign(value=indices["value"].mask(indices["year"] == second, 1.5)).iloc[:0:-1]
    models = {"base": base.with_data({"indices": indices}), "edited": base.with_data({"indices": edited})}
    (row,) = data_differences(models).to_dict("records")
    place = {"run": "edited", "table": "indices", "fleet": "survey", "first_year": first, "last_year": second}
    assert row == place | {"added": 0, "removed": 1, "changed": 1}
    assert data_differences(dict(reversed(models.items())))["added"].tolist() == [1]
    assert data_differences({"base": base, "same": base.with_data(base.data)}).empty


def test_models_of_different_kinds_can_be_set_side_by_side(truth):
    at_age = scal.load("simulated-catch-at-age")
    models = {"lengths": truth.model, "ages": at_age}
    assert setting_differences(models).loc["process_error"].tolist() == ["not set", "given"]
    added = data_differences(models).groupby("table")["added"].sum()
    assert added["numbers_at_age"] == len(at_age.data["numbers_at_age"])


def test_no_change_is_given_from_one_unit_to_another(truth, doubled):
    relabelled = dataclasses.replace(doubled, model=doubled.model.with_settings({"units.biomass": "kg"}))
    comparison = scal.compare({"t": truth, "kg": relabelled})
    change = comparison.series.query("run == 'kg'").set_index("quantity")["change"]
    assert change["spawning_biomass"].isna().all()
    assert change["recruits"].notna().all()
    by_name = comparison.quantities.query("run == 'kg'").set_index("name")["change"]
    assert by_name[["final_spawning_biomass", "final_depletion"]].isna().tolist() == [True, False]
    assert any("different units (kg, t)" in note for note in comparison.notes)
    lines = scal.plots.comparison(comparison, "spawning_biomass").axes[0].lines
    assert_allclose(lines[0].get_ydata(), lines[1].get_ydata(), rtol=1e-6)


def test_the_command_writes_tables_and_a_page(fit, truth, tmp_path, undrawn):
    for name, run in (("base", fit), ("truth", truth)):
        scal.save(run, tmp_path / name, report=False)
    done = stocks.command("compare", tmp_path / "base", tmp_path / "truth", "--out", tmp_path / "out")
    assert done.status == 0
    assert "SIMULATED" in done.out
    series = pd.read_csv(tmp_path / "out" / "series.csv").query("run == 'base'")
    assert_allclose(series["upper"], fit.series["upper"])
    assert set(series["warning"]) == {"SIMULATED DATA"}
    assert "Not fitted, and so without intervals: truth" in (tmp_path / "out" / "comparison.html").read_text()
    assert (
        stocks.command("compare", tmp_path / "base", tmp_path / "truth", "--out", tmp_path / "base").status
        == 2
    )
    scal.save(scal.compare({"base": fit, "<truth>": truth}), tmp_path / "out")
    assert "<truth>" not in (tmp_path / "out" / "comparison.html").read_text()


@pytest.mark.parametrize("runs", ["runs/base", [], ["runs/base"], [1, 2]])
def test_it_needs_two_runs(runs):
    with pytest.raises(scal.InputError, match="compare"):
        scal.compare(runs)
