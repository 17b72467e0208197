"""What a release must keep: the public interface, and the runs that users have saved."""

import dataclasses
import inspect
import json
from pathlib import Path

import pytest
import typer
from numpy.testing import assert_allclose

import scal
from scal.cli.main import app

HERE = Path(__file__).parents[1]


def interface():
    """A line for each public name, member, argument with its place and default, and flag."""

    def arguments(name, function):
        for place, own in enumerate(inspect.signature(function).parameters.values()):
            default = "" if own.default is own.empty else f" = {own.default!r}"
            if own.name != "self" and not own.name.startswith("_"):
                yield f"{name}({own.name}{default})" + f" at {place}" * (
                    own.kind is own.POSITIONAL_OR_KEYWORD
                )

    made_by_users = {"Ensemble", "Estimates", "LifeHistory", "OperatingModel", "Risk", "Statistic"}
    for module in (scal, scal.methods, scal.plots, scal.rules):
        for name in module.__all__:
            item, label = getattr(module, name), f"{module.__name__}.{name}"
            yield label
            if (
                inspect.isfunction(item)
                or name in made_by_users
                or (module is scal.rules and name != "Status")
            ):
                yield from arguments(label, item)
            if inspect.isclass(item):
                own = [kind for kind in item.__mro__ if kind.__module__.startswith("scal")]
                members = {key for kind in own for key in vars(kind)} - {"of"}
                members |= (
                    {field.name for field in dataclasses.fields(item)}
                    if dataclasses.is_dataclass(item)
                    else set()
                )
                yield from (f"{label}.{key}" for key in sorted(members) if not key.startswith("_"))
    for name, command in typer.main.get_command(app).commands.items():
        yield f"scal {name}"
        yield from (
            f"scal {name} {flag}" for own in command.params for flag in own.opts if flag.startswith("--")
        )


def test_the_public_interface_is_the_listed_one():
    """A line may be added to the list. None may be changed or removed."""
    assert set(interface()) == set((HERE / "interface.txt").read_text().splitlines())


@pytest.mark.parametrize(
    "folder", sorted((HERE / "runs").glob("*/*/")), ids=lambda own: f"{own.parent.name}/{own.name}"
)
def test_runs_of_every_format_open_whole_and_plot(folder, tmp_path):
    """These folders are never rewritten. A new format adds its own."""
    run, saved = scal.open_run(folder), json.loads((folder / "summary.json").read_text())
    scal.save(run, tmp_path)
    again = json.loads((tmp_path / "summary.json").read_text())
    assert {key: again[key] for key in saved} == saved
    for path in folder.glob("*.csv"):
        assert (tmp_path / path.name).read_text().splitlines() == path.read_text().splitlines()
    assert "data:image/png" in (tmp_path / "report.html").read_text()
    if isinstance(run, scal.Bootstrap):
        assert_allclose(scal.fit(run.model).objective, saved["objective"], rtol=1e-8)
