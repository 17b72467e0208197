"""Checksums, which show that a file is unchanged since scal wrote it."""

from __future__ import annotations

import hashlib
import re
from pathlib import Path

# The last line is a comment to a browser. To HDF5 it lies beyond the end of the file, and is not read.
CHECKSUM_MARK = b"\n<!-- scal sha256 "
_END = b" -->\n"
_LAST_LINE = re.compile(CHECKSUM_MARK + b"([0-9a-f]{64})" + _END)
_LAST_LINE_LENGTH = len(CHECKSUM_MARK) + 64 + len(_END)


def _hex(content: bytes | memoryview, name: str) -> bytes:
    hasher = hashlib.sha256(name.encode())
    hasher.update(content)
    return hasher.hexdigest().encode()


def with_checksum(content: bytes, name: str = "") -> bytes:
    """`content`, and a last line with its checksum. With a `name`, it is valid under that name alone."""
    return content + CHECKSUM_MARK + _hex(content, name) + _END


def stated_checksum(content: bytes) -> bytes | None:
    """The checksum in the last line, not verified. None if there is no such line."""
    match = _LAST_LINE.fullmatch(content[-_LAST_LINE_LENGTH:])
    return match[1] if match else None


def stated_checksum_of(path: Path) -> bytes | None:
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - _LAST_LINE_LENGTH, 0))
        return stated_checksum(file.read(_LAST_LINE_LENGTH))


def is_intact(content: bytes, name: str = "") -> bool:
    return stated_checksum(content) == _hex(memoryview(content)[:-_LAST_LINE_LENGTH], name)


def read_intact(path: Path) -> bytes | None:
    """What was given to `with_checksum` with this file's name. None if the file is absent or damaged."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    return content[:-_LAST_LINE_LENGTH] if is_intact(content, path.name) else None


def text_checksum(content: str | bytes) -> str:
    """A checksum that ignores line endings, as version control may change them."""
    raw = content.encode() if isinstance(content, str) else content
    return hashlib.sha256(raw.replace(b"\r", b"")).hexdigest()
