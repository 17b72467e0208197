"""Every flag of the command line acts, or says that it does not."""

import inspect
import shutil
from pathlib import Path
from unittest import mock

import pytest
import typer
from stocks import command

import scal
from scal.cli.idle_flags import over_plan
from scal.cli.main import app
from scal.cli.options import settings


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return shutil.copytree(
        Path(__file__).parents[1] / "runs/format-1/fit", tmp_path_factory.mktemp("flags") / "run"
    )


@pytest.fixture
def calls(monkeypatch):
    """The arguments that commands pass on, in place of their work."""
    passed = {}

    def stop(*_, **options):
        passed.update(options)
        raise typer.Exit(0)

    for verb in ("sample", "bootstrap", "diagnose", "run_study", "tasks.deciding.decide"):
        monkeypatch.setattr(f"scal.{verb}", stop)
    monkeypatch.setattr(scal, "open_run", lambda _: None)
    return passed


@pytest.mark.parametrize("name", ["sample", "bootstrap", "diagnose"])
def test_every_flag_reaches_the_argument_of_its_name(name, run, request):
    arguments = inspect.signature(getattr(scal, name)).parameters
    calls = request.getfixturevalue("calls")
    options = {option.name: option for option in typer.main.get_command(app).commands[name].params}
    for key in options.keys() - {"run", "no_report"}:
        value = [] if options[key].is_flag else ["a=7"] if options[key].multiple else ["7"]
        calls.clear()
        assert command(name, run, options[key].opts[0], *value).status == 0
        assert key in arguments
        assert calls[key] in (7, "7", [7], {"a": [7]}, True), key


def test_an_idle_scheduler_gets_a_note(run, calls):
    assert "no effect" in command("diagnose", run, "--only", "residuals", "--scheduler", "serial").err
    assert not command("diagnose", run, "--only", "residuals,jitter", "--scheduler", "serial").err


def test_the_warning_of_an_idle_argument_is_printed_as_a_note(run, monkeypatch):
    monkeypatch.setattr("scal.tasks.diagnosing.Base", mock.Mock(side_effect=typer.Exit))
    done = command("diagnose", run, "--only", "residuals", "--jitters", 3)
    assert done.err == "Note: jitters has no effect without the check 'jitter'.\n"


def test_a_repeated_flag_is_refused_or_gets_a_note(run, calls):
    for flags in (["--only", "jitter", "--only", "profile"], ["--vary", "a=1,2", "--vary", "a=3"]):
        done = command("diagnose", run, *flags)
        assert (done.status, "more than once" in done.err) == (2, True)
    assert "only the last is used" in command("sample", run, "--seed", 1, "--seed", 2).err
    assert calls["seed"] == 2


def test_the_last_of_repeated_settings_is_made_last(capsys):
    assert list(settings(["a.b=1", "a.*=2", "a.b=3"]).items()) == [("a.*", 2), ("a.b", 3)]
    assert "--set a.b is given more than once" in capsys.readouterr().err


def test_flags_overrule_a_plan_with_a_note(capsys):
    plan = {"years": 5, "seed": 1, "settings": {"projection.x": 1, "projection.y": 1}}
    joined = over_plan({"years": 2, "seed": 1, "settings": {"projection.x": 2}}, plan)
    assert joined == {"years": 2, "seed": 1, "settings": {"projection.x": 2, "projection.y": 1}}
    assert [line.split()[1] for line in capsys.readouterr().err.splitlines()] == ["--years", "--set"]


def test_decide_passes_deterministic_only_when_given(run, calls, tmp_path):
    assert not command("decide", run, "--out", tmp_path).err
    assert "deterministic" not in calls
    notes = command("decide", run, "--out", tmp_path, "--deterministic", "--seed", 1, "--weights", 2).err
    assert calls["deterministic"] is True
    assert notes.count("no effect") == 2


def test_check_counts_warnings(model, monkeypatch):
    warned = model._with_note("Warning: one.")._with_note("Warning: two.")
    monkeypatch.setattr(scal, "load", lambda *_, **__: warned)
    done, count = command("check", "model"), sum(note.startswith("Warning:") for note in warned.notes)
    assert (done.status, done.out.splitlines()[-1]) == (0, f"No errors, but {count} warnings above.")
