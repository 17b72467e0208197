"""The command line and the run folder."""

import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from stocks import command

import scal
from scal.files.model_writer import write_model
from scal.files.run_folder import write_report


@pytest.fixture
def source(model, tmp_path):
    write_model(model, tmp_path / "model")
    return tmp_path / "model"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_fit_sample_evaluate_and_report(source, fit, tmp_path):
    run = tmp_path / "run"
    assert command("fit", source / "model.toml", "--out", run, "--no-report").status == 0
    summary = json.loads((run / "summary.json").read_text())
    assert summary["converged"] is True
    assert summary["objective"] == pytest.approx(fit.objective)
    assert summary["parameters_estimated"] == 19 + 10 + 5
    assert summary["max_gradient"] < 1e-4
    assert set(summary["quantities"]["msy"]) == {"estimate", "sd"}
    series = pd.read_csv(run / "series.csv")
    assert list(series) == ["quantity", "year", "estimate", "sd", "lower", "upper"]
    assert {"spawning_biomass", "recruits"} <= set(series["quantity"])

    again = tmp_path / "again"
    assert (
        command("evaluate", source, "--par", run / "parameters.csv", "--out", again, "--no-report").status
        == 0
    )
    assert scal.open_run(again).objective == pytest.approx(fit.objective, abs=1e-8)
    assert not scal.open_run(again).converged

    # Too few draws: the verdict fails, and the results are written all the same.
    assert command("sample", run, "--chains", 2, "--draws", 20, "--warmup", 100, "--no-report").status == 1
    mcmc = json.loads((run / "summary.json").read_text())["mcmc"]
    assert mcmc["draws"] == 40
    assert {"max_rhat", "min_ess_bulk", "divergences", "gradient_evaluations", "seconds"} <= set(mcmc)
    assert command("report", run).status == 0
    assert "Posterior diagnostics" in (run / "report.html").read_text(encoding="utf-8")


def test_a_failed_fit_has_status_1_and_is_written(source, tmp_path):
    changes = ["--set", "recruitment.mean.upper=5e4", "--set", "recruitment.sd=0.01"]
    done = command("fit", source, *changes, "--out", tmp_path / "run", "--no-report")
    assert done.status == 1
    assert "cannot supply" in done.out
    assert json.loads((tmp_path / "run" / "summary.json").read_text())["converged"] is False


def test_a_run_opens_whole(posterior, tmp_path):
    scal.save(posterior, tmp_path, report=False)
    opened = scal.open_run(tmp_path)
    for ours, theirs in ((opened, posterior), (opened.fit, posterior.fit)):
        assert ours.summary == theirs.summary
        assert ours.verdict == theirs.verdict
        for table in ("parameters", "series", "quantities"):
            pd.testing.assert_frame_equal(getattr(ours, table), getattr(theirs, table))
    xr.testing.assert_equal(opened.draws, posterior.draws)
    xr.testing.assert_equal(opened.sample_stats, posterior.sample_stats)
    xr.testing.assert_equal(opened.fit.arrays, posterior.fit.arrays)
    pd.testing.assert_frame_equal(opened.fit.covariance, posterior.fit.covariance)
    assert opened.model.settings == posterior.model.settings
    for name, frame in posterior.model.data.items():
        pd.testing.assert_frame_equal(opened.model.data[name], frame)
    for name, frame in posterior.fit.observations.items():
        pd.testing.assert_frame_equal(opened.fit.observations[name], frame)


def test_a_new_run_replaces_all_of_the_old_and_nothing_else(posterior, truth, tmp_path):
    scal.save(posterior, tmp_path, report=False)
    write_report(tmp_path, "of the old run")
    (tmp_path / "notes.txt").write_text("mine")
    scal.save(truth, tmp_path, report=False)
    assert set(contents(tmp_path)) == {
        "result.nc",
        "summary.json",
        "series.csv",
        "parameters.csv",
        "notes.txt",
    }


def test_a_full_disk_leaves_the_old_run_whole(fit, truth, tmp_path, monkeypatch):
    scal.save(fit, tmp_path, report=False)
    before, write = contents(tmp_path), Path.write_bytes

    def fill_up(path, content):
        if path.name == "series.csv":
            raise OSError(28, "No space left on device")
        return write(path, content)

    monkeypatch.setattr(Path, "write_bytes", fill_up)
    with pytest.raises(OSError, match="No space"):
        scal.save(truth, tmp_path, report=False)
    assert contents(tmp_path) == before


def test_bad_input_has_status_2_and_touches_nothing(source, fit, tmp_path):
    run, mine, broken = tmp_path / "run", tmp_path / "mine", tmp_path / "broken"
    scal.save(fit, run, report=False)
    for folder, name in ((mine, "parameters.csv"), (broken, "result.nc")):
        folder.mkdir()
        (folder / name).write_text("name,estimate\nrecruitment.maen,1\n")
    before = [contents(folder) for folder in (run, mine, broken)]
    for arguments, expected in [
        (["fit", source, "--set", "recruitment.sd=-1", "--out", run], "setting recruitment.sd: the value -1"),
        (["fit", source, "--set", "recruitment.sd", "--out", run], "not KEY=VALUE"),
        (["fit", "atlantic-halibat", "--out", run], "Did you mean 'atlantic-halibut'?"),
        (["fit", source, "--out", mine], "would overwrite parameters.csv"),
        (["fit", source, "--out", broken], "scal did not write it"),
        (["fit", source, "--out", mine / "parameters.csv"], "cannot be written"),
        (
            ["evaluate", source, "--par", mine / "parameters.csv", "--out", run],
            "Did you mean 'recruitment.mean'?",
        ),
        (["sample", mine], "not a run"),
        (["sample", run, "--chains", 0], "chains: 0 is not allowed"),
        (["report", broken], "damaged"),
        (["new", "cod", mine], "no such bundled model"),
        (["new", "atlantic-halibut", source], "would overwrite"),
    ]:
        done = command(*arguments)
        assert done.status == 2
        assert expected in done.err
    assert [contents(folder) for folder in (run, mine, broken)] == before


def test_a_newer_format_is_refused(fit, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("scal.files.run_folder.FORMAT", 2)
        scal.save(fit, tmp_path, report=False)
    with pytest.raises(scal.InputError, match="Upgrade scal"):
        scal.open_run(tmp_path)


@pytest.mark.parametrize("name", ["atlantic-halibut", "atlantic-halibut-2014"])
def test_new_copies_a_bundled_model_with_its_comments(name, tmp_path):
    assert f"{name} " in command("examples").out
    assert command("new", name, tmp_path).status == 0
    assert (
        "# The bundled length compositions and proportions female are SIMULATED"
        in (tmp_path / "model.toml").read_text()
    )
    assert scal.load(tmp_path).settings == scal.load(name).settings
    assert "SIMULATED" in command("check", tmp_path).out


@pytest.mark.parametrize("arguments", [["--help"], ["check", "atlantic-halibut"]])
def test_help_and_check_do_not_import_jax(arguments):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "scal", *arguments], capture_output=True, text=True
    )
    assert done.returncode == 0
    assert " typer\n" in done.stderr
    assert " jax\n" not in done.stderr
