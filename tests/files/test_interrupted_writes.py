"""Run folders under kills and second processes."""

import subprocess
import sys

import pytest
import stocks

import scal
from scal.files import folders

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
