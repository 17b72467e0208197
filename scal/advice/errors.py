"""The random errors of a member's projection, which are the same for every alternative and horizon."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scal.advice.member import Member
from scal.arrays import Array
from scal.engine.management import AnnualErrors
from scal.engine.simulation import autocorrelated
from scal.spec.likelihoods.measurements import LognormalIndex
from scal.spec.problems import InputError, Problem

# The streams of random numbers.
_RECRUITMENT, _OBSERVATION, _ASSESSMENT, _IMPLEMENTATION, SAMPLING, ADVICE, RESAMPLING = range(7)


@dataclass(frozen=True)
class ErrorModel:
    """Lognormal AR(1) errors, from their stationary distributions. A plain projection has these defaults."""

    observation_sd: float | None = None
    """None for the errors of each index's likelihood."""
    observation_autocorrelation: float = 0.0
    assessment_sd: float = 0.0
    assessment_autocorrelation: float = 0.0
    implementation_sd: float = 0.0
    implementation_autocorrelation: float = 0.0
    starts_in_equilibrium: bool = False
    """Whether the first year's recruits are on the curve, and the next deviation has the stationary SD."""

    def annual_errors(self, member: Member, years: int) -> AnnualErrors:
        """By [year, draw]. Indices are unbiased in the median, as in the fit, and the rest in the mean."""

        def factors(stream: int, sd: float, autocorrelation: float) -> np.ndarray | None:
            if not sd:
                return None
            return np.exp(sd * autocorrelated(member.shocks(years, stream), autocorrelation) - sd**2 / 2)

        shocks = member.shocks(years + 1, _RECRUITMENT)
        next_shocks = shocks[1:]
        shocks = shocks[:-1]
        recruitment_varies = None
        if self.starts_in_equilibrium:
            stated = member.spec.settings.projection.autocorrelation
            shocks[0] /= np.sqrt(
                1 - (member.recruitment["autocorrelation"] if isinstance(stated, str) else stated) ** 2
            )
            recruitment_varies = np.broadcast_to(np.arange(years)[:, None] > 0, shocks.shape)
        deviates = autocorrelated(
            member.shocks(years, _OBSERVATION, len(member.surveys)), self.observation_autocorrelation
        )
        observation: dict[str, Array] = {}
        observation_deviates: dict[str, Array] = {}
        for number, (fleet, survey) in enumerate(member.surveys.items()):
            if self.observation_sd is not None:
                observation[fleet] = np.exp(self.observation_sd * deviates[..., number])
            elif isinstance(survey.form, LognormalIndex):
                observation[fleet] = np.exp(survey.sd * deviates[..., number])
            elif survey.form.has_simulator and not member.is_deterministic:
                self._require_independent(fleet)
                observation_deviates[fleet] = deviates[..., number]
        return AnnualErrors(
            recruitment=shocks,
            observation=observation,
            assessment=factors(_ASSESSMENT, self.assessment_sd, self.assessment_autocorrelation),
            implementation=factors(
                _IMPLEMENTATION, self.implementation_sd, self.implementation_autocorrelation
            ),
            recruitment_varies=recruitment_varies,
            observation_deviates=observation_deviates,
            next_recruitment=next_shocks if any(survey.leads for survey in member.surveys.values()) else None,
        )

    def _require_independent(self, fleet: str) -> None:
        if self.observation_autocorrelation:
            what = f"the index of '{fleet}' is not lognormal, and is drawn one year at a time"
            remedy = "Remove it, or give observation_sd for lognormal errors."
            raise InputError(Problem("observation_autocorrelation", what, remedy))
