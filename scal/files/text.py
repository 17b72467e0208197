"""A user's file as text."""

from __future__ import annotations

import codecs
from pathlib import Path

from scal.spec.problems import InputError, Problem, suggest


def read_text(path: Path) -> str:
    """UTF-8, or UTF-16 with its byte-order mark, with any line ends."""
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        beside = [other.name for other in path.parent.glob(f"*{path.suffix}")]
        remedy = suggest(path.name, beside) if beside else "Check the path."
        raise InputError(Problem(str(path), "there is no such file", remedy)) from None
    except OSError as error:
        raise InputError(
            Problem(str(path), f"it cannot be read ({error.strerror})", "Check the path.")
        ) from None
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            Problem(f"{path}, line {line}", "this is not UTF-8 text", "Save it as UTF-8.")
        ) from None
    if "\0" in text:
        raise InputError(Problem(str(path), "this is not UTF-8 text", "Save it as UTF-8."))
    return text.replace("\r\n", "\n").replace("\r", "\n")
