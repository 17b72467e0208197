"""The random numbers of a member's future. Every alternative and horizon meets the same ones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from scal.advice.member import Member
from scal.engine.management import AnnualErrors

_RECRUITMENT, _OBSERVATION, _ASSESSMENT, _IMPLEMENTATION, SAMPLING = range(5)


@dataclass(frozen=True)
class Errors:
    """Lognormal and AR(1), from their stationary distributions. A plain projection has these defaults."""

    observation_sd: float | None = None
    """None for each index's own."""
    observation_autocorrelation: float = 0.0
    assessment_sd: float = 0.0
    assessment_autocorrelation: float = 0.0
    implementation_sd: float = 0.0
    implementation_autocorrelation: float = 0.0
    starts_in_balance: bool = False
    """Whether the first year's recruits are those of the curve, with nothing known of the next deviation."""

    def annual_errors(self, member: Member, years: int) -> AnnualErrors:
        """By [year, draw]. Indices are unbiased in the median, as in the fit, and the rest in the mean."""

        def factors(stream: int, sd: float, autocorrelation: float) -> np.ndarray | None:
            if not sd:
                return None
            return np.exp(sd * _stationary(member.shocks(years, stream), autocorrelation) - sd**2 / 2)

        shocks, varies = member.shocks(years, _RECRUITMENT), None
        if self.starts_in_balance:
            shocks[0] /= np.sqrt(1 - member.spec.settings.projection.autocorrelation**2)
            varies = np.broadcast_to(np.arange(years)[:, None] > 0, shocks.shape)
        scores = member.shocks(years, _OBSERVATION, len(member.surveys))
        scores = np.moveaxis(_stationary(scores, self.observation_autocorrelation), -1, 0)
        return AnnualErrors(
            recruitment=shocks,
            observation={
                name: np.exp((sd if self.observation_sd is None else self.observation_sd) * own)
                for (name, (_, sd)), own in zip(member.surveys.items(), scores, strict=True)
            },
            assessment=factors(_ASSESSMENT, self.assessment_sd, self.assessment_autocorrelation),
            implementation=factors(
                _IMPLEMENTATION, self.implementation_sd, self.implementation_autocorrelation
            ),
            recruitment_varies=varies,
        )


def _stationary(shocks: np.ndarray, autocorrelation: float) -> np.ndarray:
    if not (autocorrelation and shocks.size):
        return shocks
    shocks[1:] *= np.sqrt(1 - autocorrelation**2)
    return lfilter([1.0], [1.0, -autocorrelation], shocks, axis=0)
