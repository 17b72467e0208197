"""What a release must keep of its results: their names and axes, and the runs that users have saved."""

import functools
import json
import re
from pathlib import Path

import pandas as pd
import pytest
import ss3_files
import xarray as xr
from numpy.testing import assert_allclose
from ss3_cases import CASES

import scal

TESTS = Path(__file__).parents[1]
RELEASED = TESTS / "released"
RUNS = sorted(f"{folder.parent.name}/{folder.name}" for folder in (TESTS / "runs").glob("*/*/"))
STOCK_RUNS = [name for name in RUNS if not name.endswith("analysis")]
BUNDLED = (
    "atlantic-halibut",
    "atlantic-halibut-2014",
    "pacific-halibut-areas-long",
    "pacific-halibut-coastwide-short",
    "yellowtail-flounder",
)


def released_lines(name):
    lines = set((RELEASED / name).read_text(encoding="utf-8").splitlines())
    assert lines
    return lines


@functools.cache
def opened(name):
    return scal.open_run(TESTS / "runs" / name)


def saved_fit(name):
    run = opened(name)
    return run.fit if isinstance(run, scal.Posterior) else run


@functools.cache
def recomputed(name):
    fit = saved_fit(name)
    return scal.evaluate(fit.model.with_values(fit.parameters.query("estimated")["estimate"]))


@pytest.mark.parametrize("name", RUNS)
def test_runs_of_every_format_open_whole_and_plot(name, tmp_path):
    """These folders are never rewritten. A new format adds its own."""
    folder = TESTS / "runs" / name
    saved = json.loads((folder / "summary.json").read_text())
    scal.save(opened(name), tmp_path)
    again = json.loads((tmp_path / "summary.json").read_text())
    assert {key: again[key] for key in saved} == saved
    for path in folder.glob("*.csv"):
        assert (tmp_path / path.name).read_text().splitlines() == path.read_text().splitlines()
    assert "data:image/png" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("name", STOCK_RUNS)
def test_a_saved_run_is_recomputed_to_its_own_numbers(name):
    saved = saved_fit(name)
    again = recomputed(name)
    assert_allclose(again.objective, saved.objective, rtol=1e-10)
    assert again.components == pytest.approx(saved.components, rel=1e-9, abs=1e-12)
    assert list(again.parameters.index) == list(saved.parameters.index)
    assert_allclose(
        again.quantities["estimate"][saved.quantities.index], saved.quantities["estimate"], rtol=1e-9
    )
    series = saved.series.merge(again.series, "left", on=["quantity", "year"], suffixes=("", "_again"))
    assert_allclose(series["estimate_again"], series["estimate"], rtol=1e-9, atol=1e-12)
    for key, array in saved.arrays.items():
        xr.testing.assert_allclose(again.arrays[key], array, rtol=1e-9, atol=1e-10)
    for table, rows in saved.observations.items():
        pd.testing.assert_frame_equal(
            again.observations[table][rows.columns], rows, check_dtype=False, rtol=1e-9
        )


@pytest.mark.parametrize("name", [name for name in RUNS if name.endswith("bootstrap")])
def test_a_saved_model_is_fitted_to_the_same_optimum(name):
    assert_allclose(scal.fit(opened(name).model).objective, saved_fit(name).objective, rtol=1e-8)


@pytest.mark.parametrize("name", sorted(set(RUNS) - set(STOCK_RUNS)))
def test_a_saved_analysis_is_fitted_to_the_same_objectives(name):
    saved = opened(name)
    again = scal.fit(saved.model.with_settings({"replicates": 0}))
    aic = saved.tables["models"].set_index("model")["aic"]
    assert_allclose(again.tables["models"].set_index("model")["aic"][aic.index], aic, rtol=1e-9)
    assert_allclose(again.quantities["estimate"], saved.quantities["estimate"], rtol=1e-5)


@pytest.mark.parametrize("name", STOCK_RUNS)
def test_a_saved_run_gives_the_released_advice(name):
    """The tables are those of scal 0.1.0, with which 0.2.0 agrees in every digit."""
    run = opened(name)
    if isinstance(run, scal.Posterior):
        table = scal.decision_table(run, seed=3)
    elif run.optimised:
        table = scal.decision_table(run, draws=200, seed=3)
    else:
        table = scal.decision_table(run, deterministic=True)
    released = pd.read_csv(RELEASED / "decisions" / f"{name}.csv", index_col=0)
    assert list(table.index) == list(released.index)
    assert_allclose(table[list(released.columns)], released, rtol=1e-8, atol=1e-12)


def result_statements(fit):
    """A line for each array with its axes, each series and quantity, and each column of the tables."""
    method = fit.model.settings["method"]
    for name, array in fit.arrays.variables.items():
        yield f"{method} arrays.{name}({', '.join(array.dims)})"
    for name in fit.series["quantity"].unique():
        yield f"{method} series {name}"
    for name in fit.quantities.index:
        yield f"{method} quantities {name}"
    for name in fit.components:
        yield f"{method} components {name}"
    for table in ("parameters", "series", "quantities"):
        yield from (f"{method} {table}.{column}" for column in getattr(fit, table))
    for table, rows in fit.observations.items():
        yield from (f"{method} observations.{table}.{column}" for column in rows)


def draw_statements(posterior):
    for group in ("draws", "sample_stats"):
        for name, array in getattr(posterior, group).variables.items():
            yield f"posterior {group}.{name}({', '.join(array.dims)})"


def test_results_keep_their_names_and_axes(one_sex, by_sex, posterior):
    fits = [one_sex, by_sex, *map(recomputed, STOCK_RUNS)]
    current = {line for fit in fits for line in result_statements(fit)} | set(draw_statements(posterior))
    assert released_lines("results.txt") - current == set()


def label_statements(folder):
    """A line for each parameter of each model. A series is one line, with its indices in order."""
    models = {name: scal.load(name) for name in BUNDLED}
    for name, options in CASES.items():
        (folder / name).mkdir()
        models[f"ss3 {name}"] = scal.load(ss3_files.write(folder / name, **options))
    for name, model in models.items():
        indices = {}
        for label in model.parameters.index:
            stem, index = re.fullmatch(r"(.*?)(?:\[(-?\d+)\])?", label).groups()
            if index is None:
                yield f"{name}: {label}"
            else:
                indices.setdefault(stem, []).append(int(index))
        for stem, numbers in indices.items():
            if len(numbers) > 2 and numbers == list(range(numbers[0], numbers[-1] + 1)):
                yield f"{name}: {stem}[{numbers[0]} to {numbers[-1]}]"
            else:
                yield f"{name}: {stem}{numbers}"


def test_parameters_keep_their_labels(tmp_path):
    assert released_lines("labels.txt") - set(label_statements(tmp_path)) == set()
