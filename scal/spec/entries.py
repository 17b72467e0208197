"""The flat list of a model's parameters, each named by its key in the model file."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from scal.spec.parameter import Deviations, Parameter, Prior
from scal.spec.problems import Problem, suggest
from scal.spec.section import KeyPath, Locator, Section, dotted
from scal.spec.settings import Settings


@dataclass(frozen=True)
class Entry:
    """One parameter, or one series of them along `axis`."""

    name: str
    values: tuple[float, ...]
    """NaN where scal is to find the start."""
    estimate: bool
    bounds: tuple[float, float] = (-math.inf, math.inf)
    phase: int = 1
    on_log_scale: bool = False
    prior: Prior | None = None
    beta_range: tuple[float, float] = (0.0, 1.0)
    multiplies: str | None = None
    """For log deviations of numbers of fish, the parameter that sets their level."""
    axis: str | None = None
    coordinates: tuple[int, ...] = ()
    path: KeyPath = ()
    """The table of the model file that holds its `value`."""

    @property
    def labels(self) -> list[str]:
        return [f"{self.name}[{at}]" for at in self.coordinates] if self.axis else [self.name]


def declared(section: Any, path: KeyPath = ()) -> Iterator[tuple[KeyPath, Parameter | Deviations]]:
    """Every parameter in or below `section`, with its key."""
    if isinstance(section, Parameter | Deviations):
        yield path, section
    elif isinstance(section, Section | Mapping):
        for key, item in dict(section).items():
            yield from declared(item, (*path, key))


def entry_names(name: str, parameter: Parameter) -> list[str]:
    """The names of a parameter's base value and of its blocks."""
    return [name, *(f"{name}[{block.first_year}]" for block in parameter.blocks)]


def list_entries(
    settings: Settings, years: Sequence[int], ages: Sequence[int], locate: Locator, problems: list[Problem]
) -> tuple[Entry, ...]:
    axes = {"deviations": ("year", years[1:]), "initial_deviations": ("age", ages)}
    single = {dotted(path): item for path, item in declared(settings) if isinstance(item, Parameter)}
    entries: list[Entry] = []
    for path, item in declared(settings):
        if isinstance(item, Deviations):
            entry = _series(path, item, *axes[str(path[-1])], settings.recruitment.level)
            faults = _series_faults(entry)
            entries.append(entry)
        else:
            source = single.get(item.same_as or dotted(path))
            faults = _sharing_faults(item, source, single) or _block_faults(path, source or item, years)
            entries += [] if item.same_as else _single(path, item)
        problems += [Problem(locate(path), *fault) for fault in faults]
    return tuple(entries)


def _single(path: KeyPath, parameter: Parameter) -> list[Entry]:
    start = math.nan if parameter.value is None else parameter.value
    variants = [(path, start, parameter.estimate)] + [
        (
            (*path, "blocks", number),
            start if block.value is None else block.value,
            parameter.estimate if block.estimate is None else block.estimate,
        )
        for number, block in enumerate(parameter.blocks)
    ]
    return [
        Entry(
            name,
            (value,),
            estimate,
            bounds=parameter.bounds,
            phase=parameter.phase,
            on_log_scale=parameter.on_log_scale,
            prior=parameter.prior,
            beta_range=parameter.beta_range,
            path=where,
        )
        for name, (where, value, estimate) in zip(entry_names(dotted(path), parameter), variants, strict=True)
    ]


def _series(path: KeyPath, series: Deviations, axis: str, coordinates: Sequence[int], level: str) -> Entry:
    return Entry(
        dotted(path),
        tuple(series.value) if isinstance(series.value, list) else (series.value,) * len(coordinates),
        series.estimate,
        bounds=(
            -math.inf if series.lower is None else series.lower,
            math.inf if series.upper is None else series.upper,
        ),
        phase=series.phase,
        multiplies=level,
        axis=axis,
        coordinates=tuple(int(at) for at in coordinates),
        path=path,
    )


def _series_faults(entry: Entry) -> list[tuple[str, str]]:
    if len(entry.values) != len(entry.coordinates):
        span = f"{entry.coordinates[0]} to {entry.coordinates[-1]}"
        return [
            (
                f"there are {len(entry.values)} values for {len(entry.coordinates)} {entry.axis}s",
                f"Give one for each {entry.axis} from {span}, or a single number for all.",
            )
        ]
    if not all(entry.bounds[0] <= value <= entry.bounds[1] for value in entry.values):
        return [("a value is outside the bounds", "Change the values or the bounds.")]
    return []


def _sharing_faults(
    parameter: Parameter, source: Parameter | None, single: Mapping[str, Parameter]
) -> list[tuple[str, str]]:
    if parameter.same_as is None:
        return []
    if source is None:
        return [(f"there is no parameter '{parameter.same_as}'", suggest(parameter.same_as, single))]
    if source.same_as is not None:
        return [(f"'{parameter.same_as}' is itself a copy", "Name the parameter that has the value.")]
    if source.bounds[0] < parameter.domain[0] or source.bounds[1] > parameter.domain[1]:
        return [(f"'{parameter.same_as}' can take values that this one cannot", "Give it narrower bounds.")]
    return []


def _block_faults(path: KeyPath, parameter: Parameter, years: Sequence[int]) -> list[tuple[str, str]]:
    if parameter.blocks and not (path[0] == "fleets" and path[2] in ("selectivity", "retention")):
        return [("only selectivity and retention can change in time blocks", "Remove the blocks.")]
    return [
        (
            f"the block from {block.first_year} lies outside the model's years, {years[0]} to {years[-1]}",
            "Correct its years, or remove it.",
        )
        for block in parameter.blocks
        if block.span[0] > years[-1] or block.span[1] < years[0]
    ]
