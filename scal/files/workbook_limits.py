"""Limits on the size of a workbook, checked while it is unpacked and before any of it is kept in memory."""

from __future__ import annotations

import copy
import re
import zipfile
from collections.abc import Iterator

from scal.spec.problems import InputError, Problem
from scal.spec.table import MAX_CELLS, too_many_cells

_CHUNK = 2**20
_MAX_BYTES = 10**9
_MAX_BYTES_AT_ONCE = 10**8  # of a part that is read whole, such as the styles or the shared text
_MAX_TAGS_AT_ONCE = 2_000_000  # of those parts, or of one row of a sheet
_SHEET = re.compile(r"xl/worksheets/[^/]+")
_NEVER_READ = re.compile(r"xl/(?:calcChain|pivotCache/|media/|externalLinks/|embeddings/|model/).*")


def require_within_limits(source: str, archive: zipfile.ZipFile) -> None:
    def refusal(what: str) -> InputError:
        return InputError(Problem(source, what, "Check that it is the right file, or save the sheet as CSV."))

    if sum(part.file_size for part in archive.infolist()) > _MAX_BYTES:
        raise refusal("it unpacks to over 1 GB")
    cells = 0
    for part in archive.infolist():
        if _NEVER_READ.fullmatch(part.filename):
            continue
        is_sheet = bool(_SHEET.fullmatch(part.filename))
        size = 0
        tags = 0
        for chunk in _unpacked(archive, part):
            if is_sheet:
                cells += sum(chunk.count(tag) for tag in (b"<c ", b"<c>", b"<c/", b":c ", b"<row/"))
                if b"<row" in chunk or b":row " in chunk:
                    size = 0
                    tags = 0
            size += len(chunk)
            tags += chunk.count(b"<") - chunk.count(b"</")
            if cells > MAX_CELLS:
                raise too_many_cells(source)
            if size > _MAX_BYTES_AT_ONCE or tags > _MAX_TAGS_AT_ONCE:
                raise refusal(f"its part {part.filename} is too large to read")
            if b"<!ENTITY" in chunk:
                raise refusal("it defines XML entities, which no spreadsheet writes")


def _unpacked(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> Iterator[bytes]:
    """The part's content in chunks. The size that an archive states may be false, so it is checked."""
    if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise zipfile.BadZipFile(part.filename)
    unlimited = copy.copy(part)
    size = 0
    unlimited.file_size += 2 * _CHUNK
    with archive.open(unlimited) as file:
        while chunk := file.read(_CHUNK):
            if (size := size + len(chunk)) > part.file_size:
                raise zipfile.BadZipFile(part.filename)
            yield chunk
