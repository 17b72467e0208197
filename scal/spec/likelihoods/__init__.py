"""The likelihoods. Each is one class, with its keys, density, residual and simulator.

The groups in `observation` predict the data and stack the series, and the diagnostics ask the class what
they may assume. A new likelihood is a new class, listed here for the tables that it suits.
"""

from __future__ import annotations

from scal.spec.likelihoods.base import Likelihood
from scal.spec.likelihoods.compositions import DirichletMultinomial, Multinomial, MultivariateLogistic
from scal.spec.likelihoods.measurements import Lognormal, LognormalIndex, Normal, StudentT
from scal.spec.likelihoods.proportions import Binomial, LogitNormal, LognormalProportion


def _by_name(*forms: Likelihood) -> dict[str, Likelihood]:
    return {form.name: form for form in forms}


OF_INDICES = _by_name(LognormalIndex())
OF_COMPOSITIONS = _by_name(MultivariateLogistic(), Multinomial(), DirichletMultinomial())
OF_PROPORTIONS = _by_name(LogitNormal(), LognormalProportion(), Binomial())
OF_MEASUREMENTS = _by_name(Normal(), Lognormal(), StudentT())
OF_SIZES_AT_AGE = _by_name(Normal())
