"""SCAL's files as labelled blocks: a line `# name`, then numbers. Lines that start with ## are comments."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from scal.files.text import read_text
from scal.spec.problems import InputError, Problem

SUFFIXES = (".ctl", ".dat", ".pin")


@dataclass
class Block:
    where: str
    numbers: list[float] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    """The line of each number."""


class Blocks:
    """All the blocks of a folder. They are read by label, not by position, so that errors can be located."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.comments: list[str] = []
        self._blocks: dict[str, Block] = {}
        self._read: set[str] = set()
        problems: list[Problem] = []
        for path in sorted(folder.iterdir()):
            if path.suffix.casefold() in SUFFIXES:
                self._parse(path, problems)
        if problems:
            raise InputError(problems)

    def _parse(self, path: Path, problems: list[Problem]) -> None:
        name = ""
        block = None
        for number, line in enumerate(read_text(path).splitlines(), start=1):
            where = f"{path}, line {number}"
            values, _, comment = line.partition("#")
            if not values.strip():
                if label := re.match(r"\s*([\w\[\].]+)", comment):
                    name = label[1]
                    block = Block(f"{where}, {label[1]}")
                self.comments.append(comment.lstrip("#"))
                continue
            if block is None:
                problems.append(
                    Problem(where, "these values have no label", "Put a line '# name' above them.")
                )
                return
            if self._blocks.setdefault(name, block) is not block and not block.numbers:
                what = f"this label is also at {self._blocks[name].where}"
                problems.append(Problem(block.where, what, "Keep one model's files in the folder."))
            for word in values.split():
                block.numbers.append(_number(word, where, problems))
                block.lines.append(number)

    def where(self, name: str) -> str:
        return self._block(name).where

    def _block(self, name: str) -> Block:
        if name not in self._blocks:
            remedy = (
                "The folder needs SCAL's control, catch, index, length and .pin files, with their labels."
            )
            raise InputError(Problem(str(self.folder), f"no file has values under '# {name}'", remedy))
        return self._blocks[name]

    def array(self, name: str, *shape: int) -> np.ndarray:
        block = self._block(name)
        self._read.add(name)
        if len(block.numbers) != math.prod(shape):
            expected = " by ".join(map(str, shape)) or "1"
            lines, counts = np.unique(block.lines, return_counts=True)
            ragged_lines = lines[counts != shape[-1]] if len(shape) == 2 else []
            remedy = (
                f"Look at line {ragged_lines[0]}."
                if len(ragged_lines)
                else "Check them, and the sizes that the files state."
            )
            raise InputError(
                Problem(block.where, f"found {len(block.numbers)} values, not {expected}", remedy)
            )
        return np.reshape(block.numbers, shape)

    def number(self, name: str) -> float:
        return float(self.array(name))

    def integers(self, name: str, *shape: int, minimum: int = 1, maximum: int = 10_000) -> np.ndarray:
        values = self.array(name, *shape)
        if np.any((values != np.round(values)) | (values < minimum) | (values > maximum)):
            raise InputError(
                Problem(
                    self.where(name),
                    "a value is out of range",
                    f"Give whole numbers, {minimum} to {maximum}.",
                )
            )
        return values.astype(int)

    def count(self, name: str) -> int:
        return int(self.integers(name))

    def following(self, name: str, count: int) -> list[str]:
        """The labels of the `count` blocks after `name`."""
        self._block(name)
        names = list(self._blocks)
        following = names[names.index(name) + 1 :][:count]
        if len(following) < count:
            raise InputError(Problem(self.where(name), f"{count} labelled series must follow", "Add them."))
        return following

    def unread(self) -> list[str]:
        return [name for name in self._blocks if name not in self._read]


def _number(word: str, where: str, problems: list[Problem]) -> float:
    if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?", word):
        return float(word)
    problems.append(
        Problem(where, f"{word!r} is not a number", "Correct it; SCAL marks a missing value with -1.")
    )
    return math.nan
