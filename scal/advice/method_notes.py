"""The part of the notes under a piece of advice that depends on a member's method."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from scal.advice import age_assumptions, age_cautions
from scal.advice.member import Member


@dataclass(frozen=True)
class MethodNotes:
    assumptions: Callable[[Member], dict[str, Any]]
    """Those of the projection, as values for decision.json. They are the mapping that others take."""
    reference_words: Callable[[Member], str]
    """Sentences on how the reference points are defined."""
    productivity_words: Callable[[Member, Mapping[str, Any]], str]
    """A sentence on future recruitment, or future production."""
    selectivity_words: Callable[[Member, Mapping[str, Any]], list[str]]
    """Clauses on which fish the future fishing takes."""
    cautions: Callable[[Member, bool], Iterable[str]]
    """Reasons to doubt the reference points and, if the second argument is true, the projection."""


def _process_error(member: Member) -> dict[str, Any]:
    sd = 0.0 if member.is_deterministic else float(np.median(member.recruitment["sd"]))
    autocorrelation = member.spec.settings.projection.autocorrelation
    return {"process_error": {"sd": sd, "autocorrelation": autocorrelation, "bias_correction": False}}


def _process_error_words(member: Member, stated: Mapping[str, Any]) -> str:
    error = stated["process_error"]
    if not error["sd"]:
        return "future production: no process error."
    return (
        f"future production: lognormal process error with SD {error['sd']:.2g}, "
        f"autocorrelation {error['autocorrelation']:g} and no bias correction."
    )


METHOD_NOTES = {
    "age_structured": MethodNotes(
        assumptions=age_assumptions.assumptions,
        reference_words=age_assumptions.reference_words,
        productivity_words=age_assumptions.recruitment_words,
        selectivity_words=age_assumptions.selectivity_words,
        cautions=age_cautions.cautions,
    ),
    "production": MethodNotes(
        assumptions=_process_error,
        reference_words=lambda member: "A production model: its whole biomass stands for spawning biomass.",
        productivity_words=_process_error_words,
        selectivity_words=lambda member, stated: [],
        cautions=lambda member, is_projected: [],
    ),
}
