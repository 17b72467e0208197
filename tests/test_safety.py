"""Kills, second processes, damaged caches, hostile text and absurd sizes."""

import gc
import os
import subprocess
import sys
import tracemalloc

import jax
import numpy as np
import openpyxl
import pytest
import stocks

import scal
from scal import programs
from scal.files import folders
from scal.methods.gear_curves import combined

KILLED = """
import os, pathlib, sys
from scal.files import folders
calls = []
def deadly(real):
    def call(*arguments):
        calls.append(None)
        if len(calls) == int(sys.argv[2]):
            os._exit(9)
        return real(*arguments)
    return call
for name in ("write_bytes", "rename", "replace", "rmdir"):
    setattr(pathlib.Path, name, deadly(getattr(pathlib.Path, name)))
folders.write_files(pathlib.Path(sys.argv[1]), {"a": "new", "b": "new"}, remove=["c"])
"""


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if not path.name.startswith(".")}


def test_a_kill_at_any_step_leaves_the_old_files_or_the_new(tmp_path):
    old, outcomes = dict.fromkeys("abc", "old"), []
    for step in range(1, 8):
        folders.write_files(tmp_path, old)
        assert subprocess.run([sys.executable, "-c", KILLED, tmp_path, str(step)]).returncode == 9
        folders.settle(tmp_path)
        outcomes.append(contents(tmp_path))
    assert outcomes == [old] * 4 + [dict.fromkeys("ab", "new")] * 3


def test_a_second_process_is_kept_out(truth, tmp_path, monkeypatch):
    monkeypatch.setattr(folders, "_PATIENCE", 0.1)
    hold = (
        "import pathlib, sys; from scal.files.folders import held\nwith held(pathlib.Path(sys.argv[1])): "
        "print(flush=True); input()"
    )
    with subprocess.Popen(
        [sys.executable, "-c", hold, tmp_path], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as other:
        other.stdout.readline()
        with pytest.raises(scal.InputError, match="another scal is at work"):
            scal.save(truth, tmp_path, report=False)
        other.kill()
    scal.save(truth, tmp_path, report=False)
    assert scal.open_run(tmp_path).objective == truth.objective


def test_a_users_file_is_safe_though_it_has_a_name_of_scals(truth, tmp_path):
    scal.save(truth, tmp_path, report=False)
    (tmp_path / "posterior_series.csv").write_text("mine")
    with pytest.raises(scal.InputError, match="would overwrite posterior_series"):
        scal.save(truth, tmp_path, report=False)
    assert stocks.command("mse", "precautionary-rule", "--out", tmp_path).status == 2
    assert (tmp_path / "posterior_series.csv").read_text() == "mine"


def test_the_cache_is_used_checked_and_bounded(tmp_path, monkeypatch):
    monkeypatch.setenv("SCAL_CACHE_DIR", str(tmp_path))
    compilations, compile_ = [], programs._compiled
    monkeypatch.setattr(programs, "_compiled", lambda *own: compilations.append(None) or compile_(*own))

    def l50(value, **more):
        monkeypatch.setattr(programs, "_slot", programs._Slot)  # as in a new process
        return float(
            programs.call(combined.__wrapped__, {"l50": np.float64(value), "sr": np.float64(5), **more})[
                "l50_combined"
            ]
        )

    assert [l50(30), l50(40), len(compilations)] == pytest.approx([30, 40, 1])
    (path,) = tmp_path.glob("*.program")
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    assert [l50(50), l50(60), len(compilations)] == pytest.approx([50, 60, 2])
    monkeypatch.setattr(programs, "_MOST_BYTES", 1.7 * len(content))
    assert l50(30, contact=np.float64(0.8)) < 29
    assert [own != path for own in tmp_path.glob("*.program")] == [True]


def test_no_writable_home_and_no_main_guard_are_needed(fit, tmp_path):
    scal.save(fit, tmp_path, report=False)
    script = (
        f"import scal\nrun = scal.open_run({str(tmp_path)!r})\nprint(scal.sample(run, chains=2, draws=20, "
        "warmup=20).draws.sizes['chain'])"
    )
    (tmp_path / "script.py").write_text(script)
    homeless = {name: own for name, own in os.environ.items() if not name.startswith("XDG")} | {
        "HOME": str(tmp_path / "script.py")
    }
    done = subprocess.run(
        [sys.executable, tmp_path / "script.py"], env=homeless, capture_output=True, text=True
    )
    assert done.stdout.strip() == "2", done.stderr


def test_memory_is_flat_over_refits(fit):
    def held_after(count):
        scal.bootstrap(fit, count, progress=False)
        gc.collect()
        return tracemalloc.get_traced_memory()[0], len(jax.live_arrays())

    tracemalloc.start()
    (before, arrays), (after, later) = held_after(2), held_after(12)
    tracemalloc.stop()
    assert after - before < 1e6
    assert later - arrays < 10


def test_a_users_text_stays_text(fit, tmp_path):
    names = ["=1+1", "<b>$\\x{$"]
    table = scal.decision_table(fit, alternatives=dict(zip(names, [100, 200], strict=True)), draws=50)
    for suffix in ("csv", "xlsx", "html"):
        table.save(tmp_path / f"t.{suffix}")
    assert "\n'=1+1," in (tmp_path / "t.csv").read_text()
    assert "<b>" not in (tmp_path / "t.html").read_text()
    cells = [cell for sheet in openpyxl.load_workbook(tmp_path / "t.xlsx") for row in sheet for cell in row]
    assert {cell.data_type for cell in cells if cell.value == "=1+1"} == {"s"}
    figure = scal.plots.projections(table)
    assert figure._repr_png_()
    assert [panel.get_title("left") for panel in figure.axes] == names


def test_absurd_sizes_are_refused_before_any_work(fit):
    with pytest.raises(scal.InputError, match="to 1,000,000"):
        scal.sample(fit, draws=10**9)
    with pytest.raises(scal.InputError, match="would not fit in memory"):
        scal.sample(fit, draws=10**6, chains=1000)
    with pytest.raises(scal.InputError, match="multiply to"):
        stock = {"plus_age": 300, "first_year": 1100, "length_bins": {"first": 1, "last": 999}}
        fit.model.with_settings({"stock": stock})
