"""The intermediate year: the first without catch data, whose fishing is assumed for all alternatives.

It follows the model's last year, or is that year if only a survey has seen it.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from scal.advice.controls import Catch, F
from scal.advice.member import Member
from scal.advice.notes import CATCH_WORDS
from scal.engine.projected_year import TAKEN_IN_FULL
from scal.results.formatting import rounded
from scal.spec.last_catch import intermediate_year, is_last_year_open, status_quo_years
from scal.spec.notes import as_warning
from scal.spec.periods import span_text
from scal.spec.problems import InputError, Problem

_KEY = "projection.intermediate_year"


def later_control(members: Sequence[Member]) -> Catch | F | None:
    """For the year after the members' last. None without an intermediate year, or if that is their last."""
    sections = [member.spec.settings.projection.intermediate_year for member in members]
    if any(section != sections[0] for section in sections):
        raise InputError(Problem(_KEY, "the members' differ", "Set one for all of them."))
    if (section := sections[0]) is None:
        return None
    if any(is_last_year_open(member.spec) for member in members):
        if len({(intermediate_year(member.spec), member.spec.years[-1]) for member in members}) > 1:
            fault = "a member's last year has no catch data, and the others do not all end in the same way"
            raise InputError(Problem(_KEY, fault, "Give all the members the same years of data."))
        return None
    if section.catch is not None:
        return Catch(section.catch)
    return F("f_status_quo" if section.f == "status_quo" else section.f)


def basis_words(member: Member) -> str:
    """What sets the fishing of the member's intermediate year."""
    section = member.spec.settings.projection.intermediate_year
    assert section is not None
    if section.catch is not None:
        words = CATCH_WORDS[member.catch_of] if member.spec.settings.has_discards else "a catch"
        return f"{words} of {rounded(section.catch)}"
    if section.f == "status_quo":
        return f"status quo F, that of {span_text(status_quo_years(member.spec))}"
    return f"an F of {section.f:g}"


def later_notes(member: Member, results: Mapping[str, np.ndarray], year: int) -> Iterator[str]:
    yield f"{member.name}: the intermediate year, {year}, has {basis_words(member)}."
    if results["is_over"].any():
        yield as_warning(f"{member.name}: in {year} the fixed fisheries alone fish harder than that F.")


def last_year_notes(member: Member) -> Iterator[str]:
    """Where the intermediate year is the model's last."""
    section = member.spec.settings.projection.intermediate_year
    if section is None or not is_last_year_open(member.spec):
        return
    year = member.spec.years[-1]
    yield (
        f"{member.name}: the intermediate year is the model's last, {year}, which has no catch data. It has "
        f"{basis_words(member)}, with the model's own selectivity, relative F and weights of that year."
    )
    quantity, wanted = ("reference_f", section.f) if section.catch is None else ("catch", section.catch)
    if isinstance(wanted, float) and (
        share := np.mean(member.series[quantity][:, -1] < (1 - TAKEN_IN_FULL) * wanted)
    ):
        extent = "" if member.is_deterministic else f" in {share:.1%} of its draws"
        yield f"SHORTFALL: {member.name} cannot supply the fishing of {year}{extent}."
