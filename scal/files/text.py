"""A user's file as text."""

from __future__ import annotations

import codecs
from pathlib import Path

from scal.spec.problems import InputError, Problem, suggest

MAX_BYTES = 200_000_000
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            size = path.stat().st_size  # 0 for a pipe
            content = b"" if size > MAX_BYTES else file.read(size or MAX_BYTES + 1)
        if max(len(content), size) > MAX_BYTES:
            raise InputError(
                Problem(str(path), f"it is over {MAX_BYTES // 10**6} MB", "Check that it is the right file.")
            )
    except FileNotFoundError:
        siblings = [other.name for other in path.parent.glob(f"*{path.suffix}")]
        remedy = suggest(path.name, siblings) if siblings else "Check the path."
        raise InputError(Problem(str(path), "there is no such file", remedy)) from None
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        what = f"it cannot be read ({getattr(error, 'strerror', error)})"
        raise InputError(Problem(str(path), what, "Check the path.")) from None
    return content


def read_text(path: Path, notes: list[str] | None = None, encoding: str | None = None) -> str:
    """UTF-8, UTF-16, or else Windows-1252 with a note. Lines may have any ends."""
    content = read_bytes(path)
    detected = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    if not detected and content[:4].count(0) == 2:
        detected = "utf-16-be" if content[0] == 0 else "utf-16-le"
    for name in [encoding or detected] if encoding or detected else ["utf-8", "cp1252"]:
        try:
            text = content.decode(str(name))
        except LookupError:
            raise InputError(
                Problem(str(path), f"there is no encoding '{name}'", 'Name one, as "cp850".')
            ) from None
        except UnicodeError:
            continue
        if "\0" not in text:
            if name == "cp1252" and not encoding and notes is not None:
                notes.append(f"{path.name} is not UTF-8, and is read as Windows-1252.")
            return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")
    raise InputError(
        Problem(str(path), "this is not text in UTF-8, UTF-16 or Windows-1252", "Save it as UTF-8.")
    )
