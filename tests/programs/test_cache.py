"""The cache of compiled programs, between processes and over many fits."""

import gc
import os
import subprocess
import sys
import tracemalloc
from pathlib import Path

import jax
import numpy as np
import pytest
import stocks

import scal
from scal import programs
from scal.methods.gear_curves import combined


def test_another_process_finds_the_same_program(tmp_path):
    """Python orders a set differently in each process, so none may be part of a model's structure."""
    script = (
        "import stocks\nfrom scal.engine.compiled import Compiled\n"
        "model = stocks.plain().with_settings({'biology.male.growth.rate.estimate': True})\n"
        "print(Compiled(model).objective._structure)"
    )
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", script],
            cwd=Path(stocks.__file__).parent,
            env=os.environ | {"PYTHONHASHSEED": seed, "SCAL_CACHE_DIR": str(tmp_path)},
        )
        for seed in "12"
    )
    assert first == second
    assert len(list(tmp_path.glob("*.program"))) == 1


def test_another_process_runs_a_cached_spatial_program(tmp_path):
    """An equilibrium with movement solves a linear system. Through LAPACK, that would crash this."""
    script = (
        "import spatial_stock, sys\nfrom scal import programs\nfrom scal.engine.compiled import Compiled\n"
        "if sys.argv[1] == 'again':\n    programs._compiled = None\n"
        "compiled = Compiled(spatial_stock.model())\n"
        "print(compiled.objective(compiled.start()))"
    )
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", script, turn],
            cwd=Path(stocks.__file__).parent,
            env=os.environ | {"SCAL_CACHE_DIR": str(tmp_path)},
        )
        for turn in ("first", "again")
    )
    assert first == second and b"nan" not in first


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
    monkeypatch.setattr(programs, "_MAX_BYTES", 1.7 * len(content))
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
