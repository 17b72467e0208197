"""Alternatives for projections and decision tables: catches, Fs, SPRs and harvest rules.

A harvest rule is any function or object that takes a `Status` and returns a `Catch`, an `F` or an `SPR`.
"""

from scal.advice.controls import SPR, Catch, F
from scal.advice.forecast_rule import ForecastRule
from scal.advice.refit import Refit
from scal.advice.rules import FSD, ICES, Buffer, Precautionary, SurveyRule, ThirtyTwenty, Tier3
from scal.advice.status import Status

__all__ = [
    "FSD",
    "ICES",
    "SPR",
    "Buffer",
    "Catch",
    "F",
    "ForecastRule",
    "Precautionary",
    "Refit",
    "Status",
    "SurveyRule",
    "ThirtyTwenty",
    "Tier3",
]
