"""When biology, gear and recruitment change in the years after the model's last.

Arrays by [later year] end where their values stop changing. Their last row holds from then on.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from scal.arrays import Array
from scal.population.gear import gear_states
from scal.population.growth import size_parameters
from scal.population.recruitment import (
    varying_names,
)
from scal.population.variation import states
from scal.spec import age_tables
from scal.spec.dates import afterwards_of, biology_afterwards, later_years
from scal.spec.model import Spec
from scal.spec.periods import Years

T = TypeVar("T")


def changing_years(spec: Spec) -> range:
    """The later years up to the last in which the biology or any fleet's gear changes."""
    setting = spec.settings.projection.selectivity
    changes = changed_biology(spec)
    if not isinstance(setting, Years):
        changes += [years[-1] for years in changed_gears(spec, setting).values()]
    return range(spec.years.stop, max(changes, default=spec.years.stop) + 1)


def changed_biology(spec: Spec) -> list[int]:
    """The later years whose M, sizes, weights or spawning output differ from the year before."""
    years = range(spec.years[-1], later_years(spec).stop)
    afterwards = biology_afterwards(spec)
    changes = {
        year for table in age_tables.schedules(spec.tables, years) for year in years_of_change(years, table)
    }
    for name in biological_parameters(spec):
        changes.update(years_of_change(years, states(spec, name, years, afterwards)))
    # After a change in growth, sizes go on changing until the cohorts of that time are in the plus group.
    all_years = range(spec.years[0], years.stop)
    for name in size_parameters(spec):
        if growth_changes := years_of_change(all_years, states(spec, name, all_years, afterwards)):
            changes.update(range(spec.years.stop, growth_changes[-1] + len(spec.ages)))
    return sorted(changes)


def biological_parameters(spec: Spec) -> list[str]:
    sections: tuple[str, ...] = (
        "stock.",
        "size.",
        "biology.",
        "maturity.",
        "spawning.",
        "recruitment.settlements.",
        "areas.",
        "movement.",
        "growth_patterns.",
    )
    sections += tuple(f"fleets.{name}." for name in spec.settings.predators)
    return [name for name in spec.parameters if name.startswith(sections)]


def changed_gears(spec: Spec, setting: object) -> dict[str, list[int]]:
    """By fleet: the later years in which its gear differs from the year before, under this setting."""
    years = [spec.years[-1], *later_years(spec)]
    changes = {
        name: years_of_change(years, gear_states(spec, name, years, afterwards_of(setting)))
        for name in spec.settings.fleets
    }
    return {name: when for name, when in changes.items() if when}


def changed_recruitment(spec: Spec, setting: object) -> list[int]:
    """The later years in which a parameter of recruitment differs from the year before."""
    years = [spec.years[-1], *later_years(spec)]
    tables = [states(spec, name, years, afterwards_of(setting)) for name in varying_names(spec).values()]
    return years_of_change(years, np.hstack(tables))


def years_of_change(years: Sequence[int], table: Array) -> list[int]:
    """The years whose row differs from the one before."""
    by_year = np.reshape(table, (len(years), -1))
    return np.array(years)[1:][np.any(by_year[1:] != by_year[:-1], axis=1)].tolist()


def fixed_deviations(spec: Spec) -> dict[int, float]:
    """By forecast year: the recruitment deviations that the model fixes at a value other than 0."""
    return {
        year: value
        for entry in spec.entries
        if entry.multiplies and entry.axis == "year" and not entry.estimate
        for year, value in zip(entry.coordinates, entry.values, strict=True)
        if year > spec.years[-1] and value
    }
