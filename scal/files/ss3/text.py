"""Finding an SS3 file in its folder, decoding it, and parsing its numbers."""

from __future__ import annotations

import codecs
import math
import re
from pathlib import Path

from scal.spec.problems import InputError, Problem, listing

_NUMBER = re.compile(r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)(?:[,;]|_.*)?")


def file_named(folder: Path, *names: str) -> Path | None:
    """The first of `names` in the folder, in that letter case or else in any other."""
    for name in names:
        path = folder / name.replace("\\", "/")
        if path.is_file():
            return path
        others = sorted(
            other for other in path.parent.glob("*") if other.name.casefold() == path.name.casefold()
        )
        if len(others) > 1:
            what = f"{listing([other.name for other in others])} could each be '{name}'"
            raise InputError(Problem(str(folder), what, "Remove or rename all but one."))
        if others:
            return others[0]
    return None


def text_lines(path: Path) -> list[str]:
    """Only comments and names can hold other than ASCII, so any encoding that is not UTF-8 is Latin-1."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(
            Problem(str(path), f"it cannot be read ({error.strerror})", "Check the path.")
        ) from None
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError:
        text = content.removeprefix(codecs.BOM_UTF8).decode("latin-1")
    return re.split(r"\r*\n|\r", text.rstrip("\x1a"))


def as_number(token: str) -> float | None:
    match = _NUMBER.fullmatch(token)
    return float(match[1]) if match and math.isfinite(float(match[1])) else None
