"""What advice assumes of a model's seasons and areas, in words."""

from __future__ import annotations

from collections.abc import Iterator

from scal.advice.member import Member
from scal.spec.periods import Years, span_text
from scal.spec.problems import listing


def structure_words(member: Member) -> Iterator[str]:
    spec = member.spec
    settings = spec.settings
    if not settings.has_ages:
        return
    calendar = settings.calendar
    section = settings.projection
    if calendar.year_length < 1:
        yield f"a year is one time step of {calendar.months[0]:g} months, and so is each catch and F"
    if calendar.count > 1:
        but = f", apart from the given shares of {listing(list(section.seasons))}" if section.seasons else ""
        yield f"each fishery is split among the seasons as in its years of allocation, or else its last{but}"
    if settings.areas:
        period = section.distribution or (section.biology if isinstance(section.biology, Years) else None)
        years = span_text(period.years(spec.years[0], spec.years[-1])) if period else spec.years[-1]
        years = "each forecast year" if section.biology == "forecast" and not period else years
        yield f"recruits are shared among the areas, and fish move, as in {years}, without variation"
