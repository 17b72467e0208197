"""The flat list of a model's parameters, each named by its key in the model file."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from scal.spec.parameter import Deviations, Parameter, Variation
from scal.spec.prior import Prior
from scal.spec.section import KeyPath, Section, dotted
from scal.spec.settings import Settings


@dataclass(frozen=True)
class Entry:
    """One parameter, or one series of them along `axis`."""

    name: str
    values: tuple[float, ...]
    """NaN where scal chooses the starting value."""
    estimate: bool
    bounds: tuple[float, float] = (-math.inf, math.inf)
    phase: int = 1
    on_log_scale: bool = False
    is_log: bool = False
    """Whether the value is itself the log of what the model uses."""
    stands_for: str = "itself"
    """A hint to the sampler: "itself", "distance" (the log of its square) or "share" (its logit)."""
    prior: Prior | None = None
    is_flat_on_value: bool = False
    soft_bounds: tuple[float, float] | None = None
    multiplies: str | None = None
    """For log deviations of numbers of fish, the entry that sets their level."""
    is_fishing_mortality: bool = False
    """Whether these are a fishery's yearly Fs. Any other series is of deviations."""
    season: int = 0
    """That of the Fs, from 0."""
    sums_to_zero: bool = False
    random: bool = False
    first_random: int = 0
    """The elements of a random series before this one are fixed effects."""
    is_state: bool = False
    """Whether these are log numbers or log Fs, each of which only its neighbouring years' terms depend on."""
    spread: tuple[str, ...] = ()
    """For deviations, the names of their SD and of any correlation."""
    relative_sd: tuple[float, ...] = ()
    """For deviations whose SDs differ: each one's over the first of `spread`."""
    axis: str | None = None
    coordinates: tuple[int, ...] = ()
    path: KeyPath = ()
    """The table of the model file that holds its `value`."""

    @property
    def labels(self) -> list[str]:
        return [f"{self.name}[{coordinate}]" for coordinate in self.coordinates] if self.axis else [self.name]


@dataclass(frozen=True)
class Link:
    """A parameter with no entry. Its value is that of `source`, or exp(source), optionally times `times`."""

    source: str
    exponential: bool = False
    times: str | None = None
    mean_of: tuple[int, int] | None = None
    """The start and stop of the elements of a series, whose mean it then is."""


def declared(node: object, path: KeyPath = ()) -> Iterator[tuple[KeyPath, Parameter | Deviations]]:
    """Every parameter in or below `node`, with its key path."""
    if isinstance(node, Parameter | Deviations):
        yield path, node
    if isinstance(node, Section | Mapping):
        for key, child in dict(node).items():
            if isinstance(child, Section | Mapping):
                yield from declared(child, (*path, key))


def parameter_keys(section: Section | None) -> list[str]:
    """Those of the section itself, without the ones that say how they vary."""
    paths = [path for path, item in declared(section) if isinstance(item, Parameter)]
    return [dotted(path) for path in paths if not any(path[:n] in paths for n in range(len(path)))]


def links(parameters: Mapping[str, Parameter]) -> dict[str, Link]:
    return {
        name: Link(parameter.same_as)
        if parameter.same_as
        else Link(f"{name}.log", True, parameter.relative_to)
        for name, parameter in parameters.items()
        if parameter.same_as or parameter.log
    }


def block_names(name: str, parameter: Parameter) -> list[str]:
    return [f"{name}[{block.first_year}]" for block in parameter.blocks]


def series_axis(settings: Settings, path: KeyPath, series: Deviations, years: range) -> tuple[str, range]:
    if isinstance(series, Variation):
        return "year", series.years(years[0], years[-1])
    if path[-1] == "initial_deviations":
        return "age", range(settings.stock.first_age, settings.stock.plus_age + 1)
    return "year", settings.recruitment.eras(years, settings.stock.forecast_years)[str(path[-1])]


def list_entries(settings: Settings, years: range) -> tuple[Entry, ...]:
    level = settings.level
    if any(dotted(path) == f"{level}.log" for path, _ in declared(settings)):
        level += ".log"
    has_no_deviations = settings.has_ages and not settings.recruits_have_deviations
    entries: list[Entry] = []
    for path, parameter in declared(settings):
        if isinstance(parameter, Deviations):
            if has_no_deviations and not isinstance(parameter, Variation):
                continue
            axis = series_axis(settings, path, parameter, years)
            entry = _series(path, parameter, *axis, None if isinstance(parameter, Variation) else level)
            entries.append(_with_relative_sd(settings, entry, years))
        elif not (parameter.same_as or parameter.log):
            entries.append(_single(dotted(path), path, parameter, is_log=path[-1] == "log"))
            entries += [
                _single(
                    name,
                    (*path, "blocks", number),
                    parameter.of_block(parameter.blocks[number]),
                    path[-1] == "log",
                )
                for number, name in enumerate(block_names(dotted(path), parameter))
            ]
    return tuple(entries)


def _with_relative_sd(settings: Settings, entry: Entry, years: range) -> Entry:
    if not (entry.multiplies and settings.has_ages and settings.recruitment.sd_multipliers):
        return entry
    cohorts = np.array(entry.coordinates)
    if entry.axis == "age":
        cohorts = years[0] + settings.stock.first_age - cohorts
    return replace(entry, relative_sd=tuple(settings.recruitment.relative_sd(cohorts).tolist()))


def _single(name: str, path: KeyPath, parameter: Parameter, is_log: bool) -> Entry:
    return Entry(
        name,
        (math.nan if parameter.value is None else parameter.value,),
        parameter.estimate,
        bounds=parameter.bounds,
        phase=parameter.phase,
        on_log_scale=parameter.on_log_scale,
        is_log=is_log,
        stands_for="itself" if parameter.on_log_scale else parameter.stands_for,
        prior=parameter.ranged_prior,
        is_flat_on_value=parameter.is_flat_on_value,
        soft_bounds=parameter.stated_bounds if parameter.soft_bounds else None,
        path=path,
    )


def _series(
    path: KeyPath, series: Deviations, axis: str, coordinates: Sequence[int], level: str | None
) -> Entry:
    values = series.value if isinstance(series.value, list) else [series.value] * len(coordinates)
    sums_to_zero = series.estimate and getattr(series, "sum_to_zero", False)
    mean = math.fsum(values) / len(values) if sums_to_zero else 0.0
    return Entry(
        dotted(path),
        tuple(value - mean for value in values),
        series.estimate,
        bounds=(-math.inf, math.inf) if series.random else series.stated_bounds,
        phase=series.phase,
        multiplies=level,
        sums_to_zero=sums_to_zero,
        random=series.random,
        spread=("recruitment.sd",) if level else (f"{dotted(path)}.sd", f"{dotted(path)}.correlation"),
        axis=axis,
        coordinates=tuple(coordinates),
        path=path,
    )
