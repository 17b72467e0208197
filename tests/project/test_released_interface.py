"""What a release must keep of its functions, classes and commands."""

import dataclasses
import inspect
from pathlib import Path

import typer

import scal
from scal.cli.main import app

HERE = Path(__file__).parents[1]


def interface():
    """A line for each public name, member, argument with its place and default, and flag."""

    def arguments(name, function):
        for place, argument in enumerate(inspect.signature(function).parameters.values()):
            default = "" if argument.default is argument.empty else f" = {argument.default!r}"
            position = f" at {place}" if argument.kind is argument.POSITIONAL_OR_KEYWORD else ""
            if argument.name != "self" and not argument.name.startswith("_"):
                yield f"{name}({argument.name}{default}){position}"

    made_by_users = {"Ensemble", "Estimates", "LifeHistory", "OperatingModel", "Risk", "Statistic"}
    for module in (scal, scal.methods, scal.plots, scal.rules):
        for name in module.__all__:
            item = getattr(module, name)
            label = f"{module.__name__}.{name}"
            yield label
            if (
                inspect.isfunction(item)
                or name in made_by_users
                or (module is scal.rules and name != "Status")
            ):
                yield from arguments(label, item)
            if inspect.isclass(item):
                classes = [kind for kind in item.__mro__ if kind.__module__.startswith("scal")]
                members = {key for kind in classes for key in vars(kind)} - {"of"}
                members |= (
                    {field.name for field in dataclasses.fields(item)}
                    if dataclasses.is_dataclass(item)
                    else set()
                )
                yield from (f"{label}.{key}" for key in sorted(members) if not key.startswith("_"))
    for name, command in typer.main.get_command(app).commands.items():
        yield f"scal {name}"
        yield from (
            f"scal {name} {flag}"
            for option in command.params
            for flag in option.opts
            if flag.startswith("--")
        )


def test_the_public_interface_is_the_listed_one():
    """A line may be added to the list. None may be changed or removed."""
    assert set(interface()) == set((HERE / "interface.txt").read_text().splitlines())
