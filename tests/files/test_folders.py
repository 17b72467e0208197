"""Results are never lost or mixed: by two commands, among a user's files, or with a file open in Excel."""

import contextlib
import dataclasses
import json
import os
import shutil
import threading
from pathlib import Path

import pytest
import xarray as xr
from stocks import command

import scal
from scal.files import folders, run_folder
from scal.files.model_writer import write_model
from scal.results.diagnostics import Check
from scal.tasks.deciding import DECISION
from scal.tasks.saving import LOOP

RELEASED = Path(__file__).parents[1] / "runs" / "format-1"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def posterior():
    """Cut down, as each variable takes time to save and to open."""
    whole = scal.open_run(RELEASED / "posterior")
    fit = dataclasses.replace(whole.fit, _checks={}, arrays=xr.Dataset(), observations={})
    return dataclasses.replace(
        whole, fit=fit, _checks={}, draws=whole.draws[["msy"]], sample_stats=xr.Dataset()
    )


@pytest.fixture(scope="module")
def fit(posterior):
    return posterior.fit


@pytest.fixture(scope="module")
def refit(fit):
    series = fit.series.assign(estimate=2 * fit.series["estimate"])
    return dataclasses.replace(fit, objective=fit.objective + 1, series=series)


@pytest.fixture
def source(fit, tmp_path):
    write_model(fit.model, tmp_path / "model")
    return tmp_path / "model"


@pytest.fixture(scope="module")
def saved(fit, tmp_path_factory):
    scal.save(fit, folder := tmp_path_factory.mktemp("saved"), report=False)
    return folder


@pytest.fixture
def run(saved, tmp_path):
    return shutil.copytree(saved, tmp_path / "run")


@contextlib.contextmanager
def held_by_another(folder):
    has_it, may_end = threading.Event(), threading.Event()

    def hold():
        with folders.held(folder):
            has_it.set()
            may_end.wait()

    (thread := threading.Thread(target=hold)).start()
    has_it.wait()
    try:
        yield
    finally:
        may_end.set()
        thread.join()


def test_every_command_is_refused_while_another_works(source, run, fit, monkeypatch):
    monkeypatch.setattr(folders, "_PATIENCE", 0.01)
    for verb in ("evaluate", "fit", "fit_all", "sample", "bootstrap", "diagnose", "run_study", "Ensemble"):
        monkeypatch.setattr(scal, verb, lambda *_, **__: pytest.fail("it began its work"))
    before = contents(run)
    with held_by_another(run):
        for arguments in (
            ["evaluate", source, "--out", run],
            ["fit", source, "--out", run],
            ["fit", source, run, "--out", run.parent],
            ["sample", run],
            ["bootstrap", run],
            ["diagnose", run],
            ["report", run],
            ["decide", run, "--out", run],
            ["mse", "precautionary-rule", "--out", run],
            ["import", source, "--out", run],
            ["new", "us-halibut", run],
        ):
            done = command(*arguments)
            assert (done.status, "another scal is at work" in done.err) == (2, True), arguments
        with pytest.raises(scal.InputError, match="another scal is at work"):
            scal.save(fit, run)
        assert scal.open_run(run).objective == fit.objective
    assert contents(run) == before


def test_a_command_adds_to_the_run_as_it_is_when_the_folder_comes_free(run, posterior, monkeypatch):
    held, pending = folders.held, [posterior]

    def after_sampling_ends(folder):
        while pending:
            scal.save(pending.pop(), folder, report=False)
        return held(folder)

    monkeypatch.setattr(folders, "held", after_sampling_ends)
    monkeypatch.setattr(scal, "diagnose", lambda run, **_: scal.Diagnostics(run, {"jitter": Check([])}))
    done = command("diagnose", run, "--no-report")
    assert (done.status, "the run's own verdict" in done.err) == (1, True)  # it has too few draws
    assert not pending
    assert {"mcmc", "diagnostics"} <= set(json.loads((run / "summary.json").read_text()))
    assert scal.open_run(run).draws.equals(posterior.draws)


def test_save_does_not_undo_what_was_saved_since_the_run_was_opened(run, posterior, refit):
    opened = scal.open_run(run)
    checked = scal.Diagnostics(opened, {})
    for other in (refit, posterior):
        scal.save(other, run, report=False)
        with pytest.raises(scal.InputError, match="would be lost"):
            scal.save(checked, run, report=False)
    with pytest.raises(scal.InputError, match="would be lost"):
        scal.save(opened, run, report=False)
    assert scal.open_run(run).draws.equals(posterior.draws)
    for result in (refit, posterior, posterior.fit):  # replacing a run on purpose is allowed
        scal.save(result, run, report=False)
    assert type(scal.open_run(run)) is scal.Fit


def test_a_command_keeps_the_checkpoint_of_another(run, posterior, monkeypatch):
    monkeypatch.setattr(scal, "sample", lambda *_, **__: posterior)
    pieces = [run / ".unfinished" / name / f"{'0' * 64}.npz" for name in ("diagnose", "sample")]
    for piece in pieces:
        folders.write_file(piece, b"")
    assert command("sample", run, "--no-report").status < 2
    assert [piece.exists() for piece in pieces] == [True, False]
    assert "will replace the MCMC draws" in command("sample", run, "--no-report").err


def test_a_refused_command_leaves_no_folder(tmp_path):
    assert command("mse", "no-such-study", "--out", tmp_path / "a" / "b").status == 2
    assert command("sample", tmp_path / "c").status == 2
    assert not contents(tmp_path)


def test_results_are_saved_though_they_cannot_be_printed(source, fit, tmp_path, monkeypatch):
    def closed(_):
        raise OSError(5, "Input/output error")

    monkeypatch.setattr(scal.Fit, "__repr__", closed)
    monkeypatch.setattr(scal, "fit", lambda _: fit)
    assert command("fit", source, "--out", tmp_path / "run", "--no-report").status == 2
    assert (tmp_path / "run" / "result.nc").is_file()


@pytest.mark.parametrize("is_released", [False, True])
def test_a_users_report_is_neither_deleted_nor_overwritten(is_released, source, run, refit, tmp_path):
    run = shutil.copytree(RELEASED / "fit", tmp_path / "old") if is_released else run
    (run / "report.html").write_text("mine")
    before = contents(run)
    for arguments in (["fit", source, "--out", run], ["sample", run], ["report", run]):
        assert "would overwrite report.html" in command(*arguments).err
    with pytest.raises(scal.InputError, match=r"would overwrite report\.html"):
        scal.save(refit, run)
    assert contents(run) == before
    scal.save(refit, run, report=False)
    assert (run / "report.html").read_text() == "mine"


def test_a_report_of_the_release_goes_with_its_run(refit, tmp_path):
    run = shutil.copytree(RELEASED / "fit", tmp_path / "run")
    (run / "report.html").write_text("<style>\n.simulated { background: #fdeee3; padding: 0.6em 1em; }")
    scal.save(refit, run, report=False)
    assert "report.html" not in contents(run)


@pytest.mark.parametrize("name", ["series.csv", "report.html"])
def test_a_users_edits_are_kept_but_new_line_ends_are_no_edit(name, run, refit):
    run_folder.write_report(run, "<p>A report</p>\n")
    original = (run / name).read_bytes()
    (run / name).write_bytes(original + b"my note")
    with pytest.raises(scal.InputError, match=f"changes made to {name}"):
        scal.save(refit, run, report=False)
    assert (run / name).read_bytes().endswith(b"my note")
    (run / name).write_bytes(original.replace(b"\n", b"\r\n"))
    scal.save(refit, run, report=False)
    assert "report.html" not in contents(run)


@pytest.mark.parametrize("kind", [DECISION, LOOP], ids=lambda kind: kind.marker)
def test_decisions_and_closed_loops_keep_a_users_files_and_edits(kind, tmp_path):
    first, second = kind.others[0], kind.others[-1]
    kind.write(tmp_path, {}, {first: "old", second: "old"})
    kind.write(tmp_path, {}, {first: "new"})
    assert set(contents(tmp_path)) == {kind.marker, first}
    for name, expected in ((first, "changes made to"), (second, "would overwrite")):
        (tmp_path / name).write_text("mine")
        with pytest.raises(scal.InputError, match=f"{expected} {name}"):
            kind.write(tmp_path, {}, {})
        assert (tmp_path / name).read_text() == "mine"


def open_in_excel(monkeypatch, path):
    """As on Windows, where such a file can be neither replaced, moved nor deleted."""
    for name in ("replace", "unlink"):

        def refusing(*arguments, real=getattr(os, name), **options):  # noqa: B008
            if path in map(Path, arguments):
                raise PermissionError(13, "Access is denied", str(arguments[0]))
            return real(*arguments, **options)

        monkeypatch.setattr(os, name, refusing)


@pytest.mark.parametrize("has_links", [True, False])
@pytest.mark.parametrize("name", "abcd")
def test_any_open_file_leaves_all_as_they_were(name, has_links, tmp_path, monkeypatch):
    folders.write_files(tmp_path, dict.fromkeys("abcd", "old"))
    before = contents(tmp_path)
    open_in_excel(monkeypatch, tmp_path / name)
    if not has_links:
        monkeypatch.setattr(os, "link", lambda *_: os.stat(""))  # noqa: PTH116
    with pytest.raises(scal.InputError, match=f"{name}: it cannot be replaced.*Close it"):
        folders.write_files(tmp_path, dict.fromkeys(["a", "a2", "c"], "new"), remove="bd")
    assert contents(tmp_path) == before


def test_a_kill_while_old_files_go_back_leaves_one_whole_set(tmp_path, monkeypatch):
    folder, replace, states = tmp_path / "folder", Path.replace, []

    def copying(path, target):
        states.append(shutil.copytree(folder, tmp_path / str(len(states))))
        return replace(path, target)

    folders.write_files(folder, dict.fromkeys("abd", "old"))
    with monkeypatch.context() as patch, pytest.raises(scal.InputError):
        open_in_excel(patch, folder / "d")
        patch.setattr(Path, "replace", copying)
        folders.write_files(folder, dict.fromkeys("acd", "new"), remove="b")
    assert len(states) == 7
    for state in states:
        folders.settle(state)
        assert contents(state) == dict.fromkeys("acd", b"new")


def test_a_table_open_in_excel_leaves_the_old_run_whole(run, fit, refit, monkeypatch):
    before = contents(run)
    open_in_excel(monkeypatch, run / "series.csv")
    with pytest.raises(OSError, match="Close it") as refusal:
        scal.save(refit, run, report=False)
    assert refusal.value.filename == str(run / "series.csv")
    with pytest.raises(scal.InputError, match="Close it"):
        folders.write_file(run / "series.csv", "a decision table")
    assert contents(run) == before
    assert scal.open_run(run).objective == fit.objective


def test_a_denied_folder_is_refused_at_the_first_attempt(refit, tmp_path, monkeypatch):
    attempts = []

    def denied(path, *_, **__):
        attempts.append(path)
        raise PermissionError(13, "Access is denied")

    with monkeypatch.context() as patch, pytest.raises(scal.InputError, match="cannot be written"):
        patch.setattr(os, "open", denied)
        scal.save(refit, tmp_path / "run")
    assert len(attempts) == 1
