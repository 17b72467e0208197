"""A model with other data in the same shapes, so that it shares the original's compiled programs."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pandas as pd

from scal.observation.groups import grouped_series
from scal.spec.model import Spec
from scal.spec.next_year import last_year_in_peel
from scal.spec.series import Series


def series_rows(spec: Spec) -> Iterator[tuple[Series, int, slice]]:
    """Each series, with the number of its group and its rows in that group."""
    for number, group in enumerate(grouped_series(spec)):
        ends = np.cumsum([len(series.rows) for series in group])
        for series, end in zip(group, ends, strict=True):
            yield series, number, slice(end - len(series.rows), end)


def withholding(spec: Spec, rows_of: Callable[[Series], np.ndarray | bool]) -> Spec:
    """With the rows that `rows_of` marks in each series predicted, but not fitted."""
    return dataclasses.replace(
        spec, series=tuple(series.withholding(rows_of(series)) for series in spec.series)
    )


def observing(spec: Spec, by_group: Sequence[np.ndarray]) -> Spec:
    """With other observed values, by group and row."""
    by_name = {
        series.name: series.observing(by_group[group][rows]) for series, group, rows in series_rows(spec)
    }
    return dataclasses.replace(spec, series=tuple(by_name[series.name] for series in spec.series))


def catching(spec: Spec, catch: pd.DataFrame) -> Spec:
    """With other values in the rows of the catch table."""
    table = dataclasses.replace(spec.tables["catch"], frame=catch)
    return dataclasses.replace(spec, tables={**spec.tables, "catch": table})


def observed_until(spec: Spec, year: int) -> Spec:
    """The later catches stay, so that the later observations are predicted.

    A survey that runs a year beyond the model's last catch also runs a year beyond this one. With states, a
    series that ends early does so here too.
    """
    return withholding(spec, lambda series: series.known_from > last_year_in_peel(spec, series, year))
