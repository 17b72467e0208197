"""Sorts a model's series into groups, each of one table and one likelihood."""

from __future__ import annotations

from collections.abc import Sequence

from scal.observation.catches import ObservedCatches
from scal.observation.compositions import (
    CountedCompositions,
    LogisticCompositions,
    LogisticNormalCompositions,
    UserCompositions,
)
from scal.observation.group import Group
from scal.observation.indices import AgeSampling, Indices
from scal.observation.measurements import Measurements, predictor_of
from scal.observation.numbers_at_age import NumbersAtAge
from scal.observation.sampling import CurveNumbers, Population
from scal.observation.sex_ratio import CountedProportions, SexRatio, TransformedProportions
from scal.observation.tags import TagRecaptures
from scal.observation.user_likelihood import UserObservations
from scal.spec.layouts import COMPOSITIONS
from scal.spec.likelihoods.base import Likelihood
from scal.spec.likelihoods.compositions import CountLikelihood, LogisticNormal, MultivariateLogistic
from scal.spec.likelihoods.measurements import Lognormal, LognormalAtAge, MeasurementLikelihood
from scal.spec.likelihoods.proportions import Binomial, TransformedNormal
from scal.spec.likelihoods.user import UserLikelihood
from scal.spec.model import Spec
from scal.spec.series import Series
from scal.spec.tags import Recaptures


def grouped_series(spec: Spec) -> list[list[Series]]:
    """The series of each group. Those of weight 0 stand apart, so that the gradient does not pay for them."""
    groups: dict[tuple[str, Likelihood, bool], list[Series]] = {}
    for series in spec.series:
        groups.setdefault((series.table, series.form, series.weight > 0), []).append(series)
    return list(groups.values())


def group_of(spec: Spec, curves: CurveNumbers, group: Sequence[Series]) -> Group[Population]:
    """The group of one list of `grouped_series`, in an age-structured model."""
    table = group[0].table
    match form := group[0].form:
        case Lognormal() if table == "catch":
            return ObservedCatches.of(spec, curves, group)
        case LognormalAtAge():
            return NumbersAtAge.of(spec, curves, group)
        case _ if table == "indices":
            return Indices.stacking(spec, group, AgeSampling.of(spec, curves, group))
        case Recaptures():
            return TagRecaptures.of(spec, group)
        case LogisticNormal():
            return LogisticNormalCompositions.of(spec, curves, group, form)
        case MultivariateLogistic():
            return LogisticCompositions.of(spec, curves, group, form)
        case CountLikelihood():
            return CountedCompositions.of(spec, curves, group, form)
        case Binomial():
            return CountedProportions.of(spec, curves, group, form)
        case TransformedNormal():
            return TransformedProportions.of(spec, curves, group, form)
        case MeasurementLikelihood():
            return Measurements.of(spec, curves, group, form)
        case UserLikelihood() if table in COMPOSITIONS:
            return UserCompositions.of(spec, curves, group)
        case UserLikelihood() if table == "proportion_female":
            return UserObservations.of(spec, group, SexRatio.of(spec, curves, group))
        case UserLikelihood():
            return UserObservations.of(spec, group, predictor_of(spec, curves, group))
    raise TypeError(f"No group compares {table} under {form!r}.")
