"""The parameter file that SS3 writes: blocks of values, each under a comment with its name."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

from scal.files.ss3.text import as_number, text_lines
from scal.spec.problems import InputError, Problem

_HEADING = re.compile(r"\s*#\s*(\w+(?:\[\d+\])?):(?:\s.*)?")
# These do not enter the model: a dummy and a check value.
_UNUSED = re.compile(r"dummy_parm|checksum999")


@dataclass(frozen=True)
class Block:
    where: str
    values: list[float]


def is_par(path: Path) -> bool:
    return path.suffix.casefold() in (".par", ".pin") or "# dummy_parm:" in map(
        str.strip, text_lines(path)[:5]
    )


def read_par(path: Path) -> dict[str, Block]:
    blocks: dict[str, Block] = {}
    block = None
    lines = text_lines(path)
    for number, line in enumerate(lines, start=1):
        where = f"{path}, line {number}"
        if heading := _HEADING.fullmatch(line):
            name = heading[1].replace("SR_parm", "SRparm")  # its name in older releases
            if name in blocks:
                raise InputError(Problem(where, f"{name} appears twice", "Keep one."))
            block = Block(where, [])
            blocks[name] = block
        for token in line.partition("#")[0].split():
            if (value := as_number(token)) is None or block is None:
                what = f"'{token[:40]}' is not a number under a name such as '# MGparm[1]:'"
                raise InputError(Problem(where, what, "Use a parameter file as SS3 wrote it."))
            block.values.append(value)
    check = blocks.get("checksum999")
    if (check.values != [999]) if check else lines[-1].strip():
        raise InputError(
            Problem(f"{path}, line {len(lines)}", "the file is cut short", "Use the whole file.")
        )
    return {name: block for name, block in blocks.items() if not _UNUSED.fullmatch(name)}
