"""Arguments that several commands share, and how their text is read."""

from __future__ import annotations

import contextlib
import re
import sys
import tomllib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from scal.spec.problems import InputError, Problem

ModelSource = Annotated[
    str,
    typer.Argument(
        metavar="MODEL", help="A bundled model's name, a model file, a run, or another program's files."
    ),
]
Run = Annotated[Path, typer.Argument(metavar="RUN", help="A folder written by fit.")]
Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write.")]
DataFolder = Annotated[
    Path | None,
    typer.Option("--data", metavar="DIR", help="Use this folder's tables in place of the model's."),
]
Changes = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a setting, as in 'fleets.*.index.weight=1'."),
]
Par = Annotated[
    Path | None,
    typer.Option("--par", metavar="FILE", help="Parameter values, as in parameters.csv or ss3.par."),
]
Seed = Annotated[int | None, typer.Option(help="The same seed gives the same draws; 0 unless given.")]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="A Dask scheduler, or 'serial'; unless given, the local cores."),
]
NoReport = Annotated[bool, typer.Option("--no-report", help="Do not write the report's plots.")]
# A user who repeats one of these may expect the values to be combined, so repeating them is an error.
_ONCE_ONLY = ("--catch", "--data", "--only", "--par", "--plan", "--weights")


class Command(TyperCommand):
    """A command that refuses a repeated flag, or notes that only its last value is used."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        parsed = self.make_parser(ctx).parse_args(args=list(args))[2]
        for option in dict.fromkeys(parsed):
            flag = option.opts[0]
            if parsed.count(option) > 1 and not (option.multiple or getattr(option, "is_flag", False)):
                if flag in _ONCE_ONLY:
                    remedy = "Give it once. The values of a list go between commas."
                    raise InputError(Problem(flag, "it is given more than once", remedy))
                note(f"{flag} is given more than once, and only the last is used.")
        return super().parse_args(ctx, args)


def note(text: str) -> None:
    print(f"Note: {text}", file=sys.stderr)


@contextlib.contextmanager
def warnings_as_notes() -> Iterator[None]:
    """Print the warnings on arguments that have no effect as notes, without a line of scal's source."""
    show = warnings.showwarning

    def show_as_note(message: Warning | str, category: type[Warning], *details: Any, **more: Any) -> None:
        if category is UserWarning:
            note(str(message))
        else:
            show(message, category, *details, **more)

    warnings.showwarning = show_as_note
    try:
        yield
    finally:
        warnings.showwarning = show


def given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def items(text: str | None) -> list[Any] | None:
    """The numbers and words between commas. "2,500" is refused, as it may be one number or two."""
    if text is None:
        return None
    if re.search(r"(^|,)\s*[1-9]\d{0,2},0\d\d(,|$)|^[1-9],\d{3}(,[1-9],\d{3})*$", text):
        remedy = "Write numbers without them, as in 2000,2500. For 2 and 500, write 2.0,500."
        raise InputError(Problem(text, "these commas may mark thousands", remedy))
    return [_value(item.strip()) for item in text.split(",")]


def _value(text: str) -> Any:
    """TOML, or else a number, or else plain text. None if it is empty."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return float(text) if re.fullmatch(r"-?(\.\d+|\d+\.)", text) else text or None


def _pairs(flag: str, texts: list[str] | None, needs_value: bool) -> Iterator[tuple[str, str | None]]:
    for text in texts or []:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not key or (needs_value and not equals):
            remedy = f"Write, say, {flag} recruitment.sd=0.4."
            raise InputError(Problem(f"{flag} {text}", "this is not KEY=VALUE", remedy))
        yield key, value if equals else None


def lists(flag: str, texts: list[str] | None, needs_value: bool = True) -> dict[str, list[Any] | None] | None:
    """The values of each KEY=1,2, by key. None if the flag is not given."""
    by_key: dict[str, list[Any] | None] = {}
    for key, value in _pairs(flag, texts, needs_value):
        if by_key.setdefault(key, items(value)) != items(value):
            remedy = f"Give all its values at once, as in {flag} {key}=1,2."
            raise InputError(Problem(f"{flag} {key}", "it is given more than once", remedy))
    return by_key or None


def settings(changes: list[str] | None) -> dict[str, Any]:
    """The changes of --set, in the order in which they apply. An empty value removes the key."""
    by_key: dict[str, Any] = {}
    for key, text in _pairs("--set", changes, needs_value=True):
        value = _value(str(text))
        if by_key.pop(key, value) != value:
            note(f"--set {key} is given more than once, and only the last is used.")
        by_key[key] = value
    return by_key
