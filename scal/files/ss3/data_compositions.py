"""The data file's settings of compositions, and the Dirichlet parameters that they declare."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field

import numpy as np

from scal.files.ss3.findings import Findings
from scal.files.ss3.stream import END, Stream
from scal.spec.problems import InputError, Problem

MIN_SAMPLE_SIZE = 0.001
Thetas = list[tuple[str, int]]
"""The label of each Dirichlet parameter, and how many lines it has."""


@dataclass(frozen=True)
class Composition:
    """How one fleet's lengths or ages are treated."""

    min_tail: float
    added_constant: float
    combined_bins: int
    compressed_bins: int
    error: int
    theta: int
    min_sample_size: float
    where: str = field(compare=False)
    constant_error: int | None = None
    """For lengths: the whole catch's error, which sets the constant and whether a minimum size applies."""

    def declare_theta(self, axis: str, thetas: Thetas) -> None:
        """Add its Dirichlet parameter to `thetas`, unless an earlier row has declared it."""
        if self.theta > len(thetas) + 1:
            what = f"the Dirichlet parameter {self.theta} is not the next or an earlier one"
            raise InputError(Problem(self.where, what, "Number them from 1."))
        if self.theta > len(thetas):
            thetas.append((f"ln(DM_theta)_{axis}_P{self.theta}", 2 if self.error == 3 else 1))

    def check_error(self, findings: Findings) -> None:
        if self.error == 3:
            findings.refuse(
                self.where,
                "the multivariate Tweedie likelihood (composition error 3)",
                "SS3 3.30.25 does not compute it either.",
            )
        elif self.error not in (0, 1, 2) or (self.error and not self.theta):
            what = f"there is no composition error {self.error} with parameter {self.theta}"
            remedy = "Give error 0, or error 1 or 2 and the number of a Dirichlet parameter."
            raise InputError(Problem(self.where, what, remedy))


def read_by_fleet(file: Stream, fleet_count: int, axis: str, thetas: Thetas) -> list[Composition]:
    width = 6 if file.has_older_width(6) else 7
    by_fleet = []
    for _ in range(fleet_count):
        row = file.row("a fleet's composition settings", width, integers=range(2, 6))
        by_fleet.append(_composition(file, row))
        by_fleet[-1].declare_theta(axis, thetas)
    return by_fleet


def read_by_partition(file: Stream, fleet_count: int, thetas: Thetas) -> dict[tuple[int, int], Composition]:
    """A negative fleet stands for every partition of it and of all later fleets."""
    by_partition: dict[tuple[int, int], Composition] = {}
    while (row := file.row("composition settings", 9, truncated=(0, 1, 4, 5, 6, 7)))[0] != END:
        fleet = int(row[0])
        if not 1 <= abs(fleet) <= fleet_count:
            file.note_unusual("composition settings of no fleet are not used")
            continue
        keys = (
            itertools.product(range(-fleet - 1, fleet_count), range(3))
            if fleet < 0
            else [(fleet - 1, int(row[1]))]
        )
        by_partition |= dict.fromkeys(keys, _composition(file, row[2:]))
    for key in sorted(by_partition):
        by_partition[key].declare_theta("Len", thetas)
    return by_partition


def _composition(file: Stream, row: np.ndarray) -> Composition:
    combined, compressed, error, theta = map(int, row[2:6])
    return Composition(
        min_tail=row[0],
        added_constant=row[1],
        combined_bins=file.read_as("the bins that combine the sexes", combined, max(combined, 0)),
        compressed_bins=file.read_as("the bins to compress", compressed, max(compressed, 0)),
        error=error,
        theta=file.read_as("the Dirichlet parameter", theta, max(theta, 0)),
        min_sample_size=max(row[6], MIN_SAMPLE_SIZE) if len(row) > 6 else 1.0,
        where=file.where,
    )
