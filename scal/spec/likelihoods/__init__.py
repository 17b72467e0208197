"""The likelihoods. Each is one class, with its keys, density, residual and simulator.

The groups in `observation` predict the data and stack the series, and the diagnostics ask the class what
they may assume. A new likelihood is a new class, listed here for the tables that it suits.
"""

from __future__ import annotations

from scal.spec.likelihoods.base import Likelihood
from scal.spec.likelihoods.compositions import (
    DirichletMultinomial,
    LogisticNormal,
    Multinomial,
    MultivariateLogistic,
    SaturatingDirichletMultinomial,
)
from scal.spec.likelihoods.measurements import (
    InsideWeightedNormal,
    Lognormal,
    LognormalAtAge,
    LognormalIndex,
    MeanLognormalIndex,
    Normal,
    NormalIndex,
    StudentT,
    StudentTIndex,
    TruncatedNormal,
)
from scal.spec.likelihoods.proportions import Binomial, LogitNormal, LognormalProportion


def _by_name(*forms: Likelihood) -> dict[str, Likelihood]:
    return {form.name: form for form in forms}


OF_INDICES = _by_name(LognormalIndex(), MeanLognormalIndex(), StudentTIndex(), NormalIndex())
OF_NUMBERS_AT_AGE = _by_name(LognormalAtAge())
OF_COMPOSITIONS = _by_name(
    MultivariateLogistic(),
    Multinomial(),
    DirichletMultinomial(),
    SaturatingDirichletMultinomial(),
    LogisticNormal(),
)
OF_PROPORTIONS = _by_name(LogitNormal(), LognormalProportion(), Binomial())
OF_MEASUREMENTS = _by_name(Normal(), Lognormal(), StudentT())
OF_DISCARDS = OF_MEASUREMENTS | _by_name(TruncatedNormal(), InsideWeightedNormal())
OF_SIZES_AT_AGE = _by_name(Normal())
