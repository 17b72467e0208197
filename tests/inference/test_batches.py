"""The same answers serially, in threads and on a real Dask cluster on loopback, whatever interrupts them."""

import os
import threading
import time

import distributed
import numpy as np
import pytest
import stocks
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

import scal
from scal.diagnostics import surface
from scal.inference import nuts
from scal.inference.batches import Batch

CHECKS = {"only": ["retrospective", "jitter"], "peels": 2, "jitters": 8, "progress": False}


@pytest.fixture(scope="module")
def client(fit):
    """It comes after `fit`, so that the workers find its programs in the disk cache."""
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False},
    )
    with cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture(scope="module")
def serial(fit):
    return scal.diagnose(fit, scheduler="serial", **CHECKS)


def assert_same(found, expected):
    assert found.verdict == expected.verdict
    for name, table in expected.tables.items():
        assert_frame_equal(found.tables[name], table, check_exact=True)


def test_threads_give_the_serial_results(fit, serial):
    assert_same(scal.diagnose(fit, **CHECKS), serial)


def test_dask_gives_the_serial_results_though_a_worker_is_killed(fit, serial, client):
    pids, killed = client.run(os.getpid), []

    def kill_a_busy_worker():
        while not (busy := [w for w, keys in client.processing().items() if "_on_worker" in str(keys)]):
            time.sleep(0.02)
        os.kill(pids[busy[0]], 9)
        killed.append(pids[busy[0]])

    threading.Thread(target=kill_a_busy_worker, daemon=True).start()
    assert_same(scal.diagnose(fit, scheduler=client.scheduler.address, **CHECKS), serial)
    assert killed
    assert killed[0] not in client.run(os.getpid).values()


def test_ensemble_members_are_fitted_on_dask(fit, client):
    fits = scal.fit_all({"base": fit.model}, scheduler=client, progress=False)
    assert_frame_equal(fits["base"].series, fit.series, check_exact=True)


def test_chains_run_on_dask(fit, posterior, client):
    assert scal.sample(fit, scheduler=client, **stocks.QUICK_SAMPLE).draws.equals(posterior.draws)


def interrupting(monkeypatch, module, name, after):
    """Counts the calls of a task. One of them is interrupted, as by the user."""
    calls, task = [], getattr(module, name)

    def counted(*arguments):
        calls.append(None)
        if len(calls) == after + 1:
            raise KeyboardInterrupt
        return task(*arguments)

    monkeypatch.setattr(module, name, counted)
    return calls


def test_an_interrupted_batch_resumes(fit, serial, tmp_path, monkeypatch):
    calls = interrupting(monkeypatch, surface, "_jittered", after=5)
    with pytest.raises(KeyboardInterrupt):
        scal.diagnose(fit, checkpoint=tmp_path, scheduler="serial", **CHECKS)
    assert len(list(tmp_path.glob("*.npz"))) >= 3 + 5
    assert_same(scal.diagnose(fit, checkpoint=tmp_path, **CHECKS), serial)
    assert len(calls) == 8 + 1

    for path in tmp_path.glob("*.npz"):  # what is damaged is done again
        path.write_bytes(path.read_bytes()[:-40])
    assert_same(scal.diagnose(fit, checkpoint=tmp_path, **CHECKS), serial)
    other = scal.fit(fit.model.with_values({"recruitment.sd": 0.5}))
    assert_same(scal.diagnose(other, checkpoint=tmp_path, **CHECKS), scal.diagnose(other, **CHECKS))


def test_interrupted_chains_resume(fit, posterior, tmp_path, monkeypatch):
    calls = interrupting(monkeypatch, nuts, "_segment", after=9)
    with pytest.raises(KeyboardInterrupt):
        scal.sample(fit, checkpoint=tmp_path, **stocks.QUICK_SAMPLE)
    assert scal.sample(fit, checkpoint=tmp_path, **stocks.QUICK_SAMPLE).draws.equals(posterior.draws)
    assert len(calls) == len(list(tmp_path.glob("*.npz"))) + 1


def _reciprocal(_, item):
    return {"value": 1 / item}


def test_a_failed_task_is_reported_and_the_rest_go_on():
    results = Batch().run("Reciprocals", _reciprocal, None, {"a": 2, "b": 0, "c": 4})
    assert_array_equal([own["value"] for own in results.values()], np.array([0.5, 0.25]))
    assert results.failed == {"b": "ZeroDivisionError: division by zero"}
