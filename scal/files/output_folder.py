"""Output folders other than runs, such as those of decision tables and closed loops."""

from __future__ import annotations

import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

from scal.files.checksums import text_checksum
from scal.files.folders import edited_files, held, require_replaceable, require_writable, settle, write_files


@dataclass(frozen=True)
class OutputFolder:
    """A kind of folder that scal writes. Its JSON `marker` lists the files there that scal wrote."""

    marker: str
    others: tuple[str, ...]

    def _written(self, folder: Path) -> tuple[set[str], dict[str, str]]:
        """The names of the files that scal wrote in the folder, and their checksums if recorded."""
        settle(folder)
        try:
            marker = json.loads((folder / self.marker).read_bytes())
            names = {self.marker, *set(marker["scal_files"]) & set(self.others)}
            return names, dict(marker.get("scal_checksums", {}))
        except (OSError, ValueError, KeyError, TypeError):
            return set(), {}

    def require_room(self, folder: Path, files: Collection[str] = ()) -> None:
        names, checksums = self._written(folder)
        require_writable(folder, foreign=sorted({self.marker, *self.others, *files} - names))
        require_replaceable(folder, names, edited_files(folder, checksums))

    def write(self, folder: Path, summary: Mapping[str, object], files: Mapping[str, str | bytes]) -> None:
        """Files left from an earlier result are removed, so that all files describe the same result."""
        checksums = {name: text_checksum(files[name]) for name in sorted(files)}
        marker = json.dumps({**summary, "scal_files": sorted(files), "scal_checksums": checksums}, indent=2)
        with held(folder):
            self.require_room(folder, files)
            write_files(folder, {**files, self.marker: marker + "\n"}, remove=self._written(folder)[0])
