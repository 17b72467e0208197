"""No cache or checkpoint gives the results of other code than that which is in memory."""

import functools
import os
import subprocess
import sys
import types
from pathlib import Path
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import scal
from scal import programs
from scal.engine.compiled import Compiled
from scal.inference import checkpoints, nuts, objective
from scal.inference.batches import Batch
from scal.population import baranov, curves
from scal.population.stock_recruit import StockRecruit
from scal.spec.code import Code, classes_in


def python(script, cache, **options):
    environment = os.environ | {"SCAL_CACHE_DIR": str(cache)}
    return subprocess.check_output(
        [sys.executable, "-B", "-c", script], env=environment, text=True, **options
    )


def ricker(self, spawners):
    depletion = spawners / self.unfished_spawning_biomass
    return self.unfished_recruits * depletion * (5 * self.parameters["steepness"]) ** (1.25 * (1 - depletion))


def final_biomass_by_hand(recruits_at):
    """Of the simulated stock below, with recruitment as a function of depletion."""
    ages, weight = np.arange(1, 7), np.array([0.3, 0.8, 1.4, 2, 2.5, 3]) / 1000
    ogive = 1 / (1 + 19.0 ** (3 - ages))
    numbers = 1e6 * np.exp(-0.3 * (ages - 1)) / np.where(ages == 6, 1 - np.exp(-0.3), 1)
    unfished = numbers @ (ogive * weight)
    for _ in range(19):

        def excess(f, numbers=numbers):
            return numbers * f * ogive / (0.3 + f * ogive) * -np.expm1(-0.3 - f * ogive) @ weight - 330

        left = numbers * np.exp(-0.3 - optimize.brentq(excess, 0, 5) * ogive)
        recruits = 1e6 * recruits_at(numbers @ (ogive * weight) / unfished)
        numbers = np.r_[recruits, left[:4], left[4:].sum()]
    return numbers @ (ogive * weight) / 2


@pytest.mark.slow
def test_a_patched_curve_is_used_and_leaves_no_trace(tmp_path, monkeypatch):
    monkeypatch.setenv("SCAL_CACHE_DIR", str(tmp_path))
    ogive = {"by": "age", "midpoint": 3, "width": 1}
    recruitment = {"unfished": 1e6, "steepness": 0.6, "sd": 0.4, "deviations": 0, "initial_deviations": 0}
    weights = {"series": "stock", "year": 2001, "sex": "combined", "weight": [0.3, 0.8, 1.4, 2, 2.5, 3]}
    model = scal.load(
        {
            "units": {"biomass": "t", "body_weight": "kg"},
            "stock": {"plus_age": 6},
            "biology": {"combined": {"natural_mortality": 0.3}},
            "maturity": ogive,
            "recruitment": {"form": "beverton_holt", **recruitment},
            "fleets": {"boats": {"kind": "fishery", "selectivity": {"form": "logistic", **ogive}}},
        },
        data={
            "catch": pd.DataFrame({"year": range(2001, 2021), "fleet": "boats", "catch": 330.0}),
            "weight_at_age": pd.DataFrame({"age": range(1, 7), **weights}),
        },
    )

    def biomass():
        return scal.evaluate(model).quantities["estimate"]["final_spawning_biomass"]

    with mock.patch.object(StockRecruit, "recruits", ricker):
        assert biomass() == pytest.approx(final_biomass_by_hand(lambda d: d * 3 ** (1.25 * (1 - d))))
    assert biomass() == pytest.approx(final_biomass_by_hand(lambda d: 2.4 * d / (0.4 + 2 * d)))


def test_the_engines_digest_follows_every_kind_of_patch(model):
    density = Compiled(model).objective
    roots = [objective._value_and_gradient, *programs._nodes(density._structure)]
    assert Code([nuts._segment, *classes_in(density)]).is_scals
    plain = Code(roots)
    assert plain.is_scals
    assert plain.now() is plain
    disguised = functools.wraps(StockRecruit.recruits)(lambda *_: 1.0)
    for owner, name, value, is_scals in [
        (StockRecruit, "recruits", ricker, False),
        (StockRecruit, "recruits", disguised, False),
        (StockRecruit, "recruits", mock.Mock(return_value=1.0), False),
        (StockRecruit.recruits, "__code__", ricker.__code__, True),
        (baranov, "_MAX_ITERATIONS", 2, True),
        (StockRecruit, "recruits", curves.logistic, True),
        (jnp, "exp", jnp.tanh, True),
    ]:
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(owner, name, value)
            patched = plain.now()
            assert (patched.digest != plain.digest, patched.is_scals) == (True, is_scals), name
        assert patched.now().digest == plain.digest


SCALES = {"outer": 2.0}
OPTIONS = types.SimpleNamespace(offsets=np.zeros(2))


@jax.jit
def inner(x):
    return SCALES["outer"] * x + OPTIONS.offsets.sum()


def outer(x):
    return inner(x)


def test_the_memory_follows_changes_inside_inner_functions(tmp_path, monkeypatch):
    monkeypatch.setenv("SCAL_CACHE_DIR", str(tmp_path))
    assert programs.call(outer, 5.0) == 10
    monkeypatch.setitem(SCALES, "outer", 3.0)
    assert programs.call(outer, 5.0) == 15
    monkeypatch.setattr(OPTIONS, "offsets", np.zeros(2))
    assert programs.call(outer, 5.0) == 15
    OPTIONS.offsets[0] = 1
    assert programs.call(outer, 5.0) == 16
    assert not list(tmp_path.iterdir())


CHOLESKY = """
import pathlib, numpy as np, scal
from scal import programs
scal.__path__.append(".")
from scal import part
pathlib.Path("part.py").write_text(pathlib.Path("part.py").read_text().replace("1 *", "10 *"))
print(programs.call(part.root, np.diag([4.0, 9.0])))
"""


def test_files_edited_after_import_and_lapack_do_not_harm_later_processes(tmp_path):
    """The third process loads the second's program."""
    part = "import jax.numpy as jnp\ndef root(x): return 1 * jnp.linalg.cholesky(x).sum()"
    (tmp_path / "part.py").write_text(part)
    assert [float(python(CHOLESKY, tmp_path / "cache", cwd=tmp_path)) for _ in range(3)] == [5, 50, 50]
    assert len(list(Path(tmp_path, "cache").glob("*.program"))) == 2


class Scaling:
    def _identity(self):
        return ()

    def of(self, item):
        return 2 * item


def scaled(shared, item):
    return {"value": shared.of(item)}


def test_a_checkpoint_is_not_resumed_by_patched_code_or_other_libraries(tmp_path, monkeypatch):
    def value():
        return Batch(checkpoint=tmp_path).job(scaled, Scaling())(5)["value"]

    assert [value(), value(), len(list(tmp_path.iterdir()))] == [10, 10, 1]
    monkeypatch.setattr(Scaling, "of", lambda _, item: 3 * item)
    assert value() == 15
    monkeypatch.setattr(checkpoints, "library_versions", lambda: ["newer"])
    assert [value(), len(list(tmp_path.iterdir()))] == [15, 3]


class OneWorker:
    """A Dask client in this process. Its worker has the method that `Scaling` had at first."""

    def __init__(self):
        self.method = Scaling.of

    def submit(self, function, *arguments, pure):
        with mock.patch.object(Scaling, "of", self.method):
            result = function(*arguments)
        return result if function is bytes else types.SimpleNamespace(result=lambda: result)


def test_a_worker_refuses_the_tasks_of_a_patched_client(monkeypatch):
    batch = Batch(OneWorker())
    assert batch.run("Scaling", scaled, Scaling(), {"a": 5})["a"]["value"] == 10
    monkeypatch.setattr(Scaling, "of", lambda _, item: 3 * item)
    with pytest.raises(scal.InputError, match="a worker has other code"):
        batch.run("Scaling", scaled, Scaling(), {"a": 5})


def test_a_full_disk_is_not_taken_for_a_failed_task(tmp_path, monkeypatch):
    monkeypatch.setattr(Path, "write_bytes", mock.Mock(side_effect=OSError(28, "No space left on device")))
    with pytest.raises(OSError, match="No space"):
        Batch(checkpoint=tmp_path).run("Scaling", scaled, Scaling(), {"a": 5})
