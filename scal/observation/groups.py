"""Sorts a model's series into groups, each of one table and one likelihood."""

from __future__ import annotations

from collections.abc import Sequence

from scal.observation.compositions import CountedCompositions, LogisticCompositions
from scal.observation.group import Group
from scal.observation.indices import Indices
from scal.observation.measurements import Measurements
from scal.observation.sampling import CurveNumbers
from scal.observation.sex_ratio import ProportionsFemale
from scal.spec.layouts import COMPOSITIONS
from scal.spec.model import Spec
from scal.spec.series import Series


def grouped_series(spec: Spec) -> list[list[Series]]:
    """The series of each group. Those of weight 0 stand apart, so that the gradient does not pay for them."""
    groups: dict[tuple[str, str, bool], list[Series]] = {}
    for series in spec.series:
        groups.setdefault((series.table, series.likelihood, series.weight > 0), []).append(series)
    return list(groups.values())


def group_of(spec: Spec, curves: CurveNumbers, series: Sequence[Series]) -> Group:
    """The group of one list of `grouped_series`, in an age-structured model."""
    first = series[0]
    if first.table in COMPOSITIONS:
        if first.likelihood == "multivariate_logistic":
            return LogisticCompositions.of(spec, curves, series)
        return CountedCompositions.of(spec, curves, series)
    if first.table == "indices":
        return Indices.of(spec, curves, series)
    if first.table == "proportion_female":
        return ProportionsFemale.of(spec, curves, series)
    return Measurements.of(spec, curves, series)
