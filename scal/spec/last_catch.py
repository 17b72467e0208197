"""Whether the catch of the model's last year is known."""

from __future__ import annotations

from scal.spec.layouts import NUMBERS_AT_AGE
from scal.spec.model import Spec
from scal.spec.state_entries import f_walks


def _closed(spec: Spec) -> set[str]:
    return set(spec.tables["catch"].frame.query(f"year == {spec.years[-1]} and catch == 0")["fleet"])


def unknown_last_catches(spec: Spec) -> list[str]:
    """The fisheries whose F in the last year comes from its random walk alone."""
    if not (walks := f_walks(spec.settings)):
        return []
    last = spec.years[-1]
    catches = (
        series for series in spec.series if series.table in ("catch", NUMBERS_AT_AGE) and series.weight
    )
    known = {series.fleet for series in catches if (series.rows["year"][series.rows["used"]] == last).any()}
    return [name for name in walks if name not in known | _closed(spec)]


def is_last_year_open(spec: Spec) -> bool:
    """Whether no fishery that fished in the last year has catch data of it."""
    unknown = unknown_last_catches(spec)
    return bool(unknown) and {*unknown, *_closed(spec)} >= spec.settings.fisheries.keys()


def intermediate_year(spec: Spec) -> int:
    """The first year without catch data."""
    return spec.years.stop - is_last_year_open(spec)


def status_quo_years(spec: Spec) -> range:
    """Those whose mean F is the status quo: by default, the last year with catch data."""
    if period := spec.settings.reference_points.status_quo:
        return period.years(spec.years[0], spec.years[-1])
    return range(intermediate_year(spec) - 1, intermediate_year(spec))
