"""The data file's generalised size frequencies."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scal.files.ss3.data_compositions import Composition, Thetas
from scal.files.ss3.stream import Rows, Stream
from scal.spec.settings import MAX_BINS

_TO_KG_OR_CM = {1: 1.0, 2: 0.4536, 3: 1.0, 4: 2.54}


@dataclass(frozen=True)
class SizeMethod:
    number: int
    bins: np.ndarray
    """In kg or cm."""
    by_weight: bool
    counts_biomass: bool
    pools_smaller: bool
    settings: Composition
    samples: Rows
    """With the columns of a length composition."""


def read_size_methods(file: Stream, sex_count: int, thetas: Thetas) -> list[SizeMethod]:
    code = file.integer("the number of size frequency methods", maximum=100)
    count = code if code >= 0 else file.count("the number of size frequency methods", 100)
    if not count:
        return []
    bin_counts = [file.integer("a size frequency method's number of bins", 2, MAX_BINS) for _ in range(count)]
    units = [file.integer("a size frequency method's units", 1, 2) for _ in range(count)]
    scales = [file.integer("a size frequency method's scale", 1, 4) for _ in range(count)]
    if any(unit == 1 and scale > 2 for unit, scale in zip(units, scales, strict=True)):
        file.fail("size frequencies of biomass have bins of length", "Give units 2, or a scale of 1 or 2.")
    constants = file.numbers("the constants of size frequencies", count)
    sample_counts = [file.count("a size frequency method's number of samples", 10**6) for _ in range(count)]
    errors, numbers = (
        [file.count(f"a size frequency method's {name}", 1000) if code == -1 else 0 for _ in range(count)]
        for name in ("error", "Dirichlet parameter")
    )
    settings = [
        Composition(-1.0, constant, 0, 0, error, theta, 0.0, file.where)
        for constant, error, theta in zip(constants.tolist(), errors, numbers, strict=True)
    ]
    for composition in settings:
        composition.declare_theta("Sz", thetas)
        composition.check_error(file.findings)
    edges = []
    for bin_count in bin_counts:
        edges.append(file.numbers("the bins of size frequencies", bin_count))
        if np.any(np.diff([abs(edges[-1][0]), *edges[-1][1:]]) <= 0):
            file.fail(f"the {bin_count} bins of size frequencies do not rise")
    methods = []
    for number in range(count):
        width = 7 + sex_count * bin_counts[number]
        rows = file.rows("a size frequency", width, sample_counts[number], truncated=(0, 1, 3, 4, 5))
        rows.require(rows.values[:, 0] == number + 1, f"this is among the samples of method {number + 1}")
        methods.append(
            SizeMethod(
                number=number + 1,
                bins=np.round(np.abs(edges[number]) * _TO_KG_OR_CM[scales[number]], 10),
                by_weight=scales[number] <= 2,
                counts_biomass=units[number] == 1,
                pools_smaller=bool(edges[number][0] < 0),
                settings=settings[number],
                samples=Rows(rows.values[:, 1:], rows.lines, rows.source),
            )
        )
    return methods
