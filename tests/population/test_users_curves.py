"""A user's selectivity and stock-recruit curves, on an invented stock with simulated data."""

import json
import subprocess
import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
import stocks
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import scal
from scal.engine.compiled import Compiled

SMALL_STOCK = Path(__file__).parents[1] / "cases" / "small-stock"
TRAWL = "fleets.trawl.selectivity"
NEEDED = r"part 'my_.*parts=\[function\]"


def my_logistic(x, midpoint, width):
    return 1 / (1 + 19.0 ** ((midpoint - x) / width))


def my_beverton_holt(spawners, unfished_recruits, unfished_spawners, steepness):
    numerator = 4 * steepness * unfished_recruits * spawners
    return numerator / (unfished_spawners * (1 - steepness) + spawners * (5 * steepness - 1))


COPIES = {f"{TRAWL}.form": my_logistic, f"{TRAWL}.width.scale": "log", "recruitment.form": my_beverton_holt}


@pytest.fixture(scope="module")
def built_in_model():
    """It starts at a fished equilibrium, and the curves have a block, a prior and a shared parameter."""
    prior = {"distribution": "normal", "mean": 0.75, "sd": 0.05}
    changes = {
        "recruitment.steepness": {"value": 0.7, "lower": 0.2, "upper": 1, "phase": 2, "prior": prior},
        "fleets.trawl.initial_f": 0.05,
        f"{TRAWL}.midpoint.blocks": [{"first_year": 2012}],
        "fleets.line.selectivity.width": {"same_as": f"{TRAWL}.width"},
    }
    return scal.load(SMALL_STOCK, settings=changes)


@pytest.fixture(scope="module")
def built_in(built_in_model):
    return scal.fit(built_in_model)


@pytest.fixture(scope="module")
def copy(built_in_model):
    return scal.fit(built_in_model.with_settings(COPIES))


def test_copies_of_the_built_in_curves_give_their_fit(built_in, copy):
    assert copy.converged
    assert copy.objective == pytest.approx(built_in.objective, rel=1e-10)
    for table in ("parameters", "quantities"):
        expected = getattr(built_in, table)[["estimate", "sd"]]
        assert_allclose(getattr(copy, table).loc[expected.index, ["estimate", "sd"]], expected, 1e-4, 1e-6)
    assert copy.quantities.loc["msy", "sd"] > 0


def test_a_saved_run_holds_no_code_and_needs_its_parts_only_to_recompute(copy, tmp_path):
    scal.save(copy, tmp_path, report=False)
    parts = json.loads((tmp_path / "summary.json").read_text())["parts"]
    assert {key: part["part"] for key, part in parts.items()} == {
        "recruitment.form": "my_beverton_holt",
        f"{TRAWL}.form": "my_logistic",
    }
    assert b"numerator" not in (tmp_path / "result.nc").read_bytes()
    bare = scal.open_run(tmp_path)
    assert bare.summary == copy.summary
    for recompute in (
        lambda: scal.fit(bare.model),
        lambda: scal.fit_all({"model": bare.model}, progress=False),
        lambda: scal.evaluate(bare.model),
        lambda: scal.simulate(bare, seed=1),
        lambda: scal.sample(bare, progress=False),
        lambda: scal.bootstrap(bare, progress=False),
        lambda: scal.diagnose(bare, progress=False),
        lambda: scal.reweight(bare),
        lambda: scal.log_density(bare),
        lambda: scal.reference_points(bare),
        lambda: scal.project(bare, [100]),
        lambda: scal.decision_table(bare, catch=[100]),
        lambda: scal.mse(scal.OperatingModel(bare), {"catch": scal.rules.Catch(100)}, progress=False),
    ):
        with pytest.raises(scal.InputError, match=NEEDED):
            recompute()
    whole = scal.open_run(tmp_path, parts=[my_logistic, my_beverton_holt])
    at_estimates = whole.model.with_values(whole.parameters.query("estimated")["estimate"])
    assert scal.evaluate(at_estimates).objective == pytest.approx(copy.objective, rel=1e-12)


def test_a_curve_must_pass_through_the_unfished_stock(built_in_model):
    def proportional(spawners, unfished_recruits, unfished_spawners, steepness):
        return steepness / 0.7 * unfished_recruits * spawners / unfished_spawners

    with pytest.raises(scal.InputError, match=r"part 'proportional': at the unfished .* gives 1.03 times"):
        Compiled(built_in_model.with_settings({"recruitment.form": proportional}))


def test_a_curve_may_be_negative_only_where_it_is_not_used(built_in_model):
    model = built_in_model.with_settings({f"{TRAWL}.form": lambda x, midpoint, width: (x - midpoint) / width})
    with pytest.raises(scal.InputError, match=rf"part 'lambda': it gives {TRAWL} a value of -1.33 at age 1"):
        Compiled(model)
    fixed = {f"{TRAWL}.minimum": 3, f"{TRAWL}.midpoint": 3, f"{TRAWL}.width": 7}
    trawl = Compiled(model.with_settings(fixed)).objective.density.gears[0]
    assert_allclose(trawl.selectivity.age.ravel(), np.maximum(np.arange(1, 11) - 3, 0) / 7)


def test_a_projections_steepness_must_suit_the_curve(built_in_model):
    def power(spawners, unfished_recruits, unfished_spawners, exponent):
        return unfished_recruits * (spawners / unfished_spawners) ** exponent

    changes = {"recruitment.form": power, "recruitment.steepness": None, "recruitment.exponent": 0.2}
    with pytest.raises(scal.InputError, match="the curve 'power' has no parameter named steepness"):
        built_in_model.with_settings(changes | {"projection.steepness": 0.6})
    with pytest.raises(scal.InputError, match=r"projection.steepness: 1.2 is not allowed"):
        built_in_model.with_settings({"projection.steepness": 1.2})
    ricker = built_in_model.with_settings({"recruitment.form": "ricker", "projection.steepness": 1.2})
    assert ricker.settings["projection"]["steepness"] == 1.2


def test_a_curve_sees_one_sex_and_one_period_at_a_time():
    def peaked(x, peak):
        heights = x * jnp.exp(-x / peak)
        return heights / heights.max()

    peak = {"value": 3.0, "estimate": False, "blocks": [{"first_year": 2010, "value": 5.0}]}
    curve = {"form": peaked, "by": "age", "peak": peak, "male": {"peak": 1.0, "height": 0.5}}
    compiled = Compiled(stocks.plain().with_settings({"fleets.net.selectivity": curve}))
    ages = np.arange(1.0, 11)
    peaks = np.array([[3.0, 4.0], [5.0, 6.0]])[..., None]
    expected = np.array([[1.0], [0.5]]) * ages / peaks * np.exp(1 - ages / peaks)
    assert_allclose(compiled.objective.density.gears[1].selectivity.age, expected)


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"projection.steepness": 0.5, "reference_points.regime": {}}])
def test_copies_give_the_built_in_advice(built_in, copy, settings):
    expected, table = (
        scal.decision_table(run, catch=[0, 300], draws=100, seed=1, settings=settings)
        for run in (built_in, copy)
    )
    assert_frame_equal(table, expected, rtol=1e-3, check_frame_type=False)
    assert "my_beverton_holt" in repr(table)


@pytest.mark.slow
def test_the_commands_report_a_run_without_its_parts_and_refuse_to_recompute(copy, tmp_path):
    scal.save(copy, tmp_path, report=False)
    assert stocks.command("report", tmp_path).status == 0
    assert "data:image/png" in (tmp_path / "report.html").read_text()
    for arguments in (
        ["sample"],
        ["diagnose"],
        ["fit", "--out", tmp_path / "again"],
        ["decide", "--out", tmp_path / "advice"],
    ):
        outcome = stocks.command(arguments[0], tmp_path, *arguments[1:])
        assert outcome.status != 0
        assert "part 'my_logistic'" in outcome.err, arguments


NOTEBOOK = f"""
import distributed
import jax
import jax.numpy as jnp
import numpy as np
import scal

SLOPE = np.log(19)
sigmoid = jax.jit(lambda z: 1 / (1 + jnp.exp(-z)))

def cushing(spawners, unfished_recruits, unfished_spawners, steepness):
    return unfished_recruits * (spawners / unfished_spawners) ** (jnp.log(steepness) / np.log(0.2))

logistic = lambda x, midpoint, width: sigmoid(SLOPE * (x - midpoint) / width)
changes = {{"{TRAWL}.form": logistic, "recruitment.form": cushing}}
fit = scal.fit(scal.load({str(SMALL_STOCK)!r}, settings=changes))
cluster = distributed.LocalCluster(
    n_workers=1, host="127.0.0.1", dashboard_address=None, scheduler_kwargs={{"dashboard": False}}
)
with cluster, distributed.Client(cluster, set_as_default=False) as client:
    options = dict(chains=1, draws=30, warmup=30, seed=1, progress=False)
    there = scal.sample(fit, scheduler=client, checkpoint="saved", **options)
    assert there.draws.equals(scal.sample(fit, **options).draws)
    refit = scal.fit_all({{"same": fit.model}}, scheduler=client, progress=False)["same"]
    assert abs(refit.objective - fit.objective) < 1e-8
    assert scal.evaluate(refit.model).objective == scal.evaluate(fit.model).objective
    checks = scal.diagnose(fit, ["retrospective", "weighting"], peels=1, scheduler=client, progress=False)
    assert "failed" not in repr(checks), checks
    assert checks.tables["weighting"]["tuned"].notna().all()
"""


@pytest.mark.slow
def test_a_notebooks_curves_run_on_a_cluster(tmp_path):
    subprocess.run([sys.executable, "-c", NOTEBOOK], cwd=tmp_path, check=True)
