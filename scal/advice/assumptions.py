"""The assumptions of one member's advice, as values for decision.json and in words for the notes.

Numbers are read back from the draws that are projected, so that they always agree with the results.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from scal.advice.forecast_policies import policy_notes
from scal.advice.member import Member
from scal.advice.method_notes import METHOD_NOTES
from scal.advice.structure_notes import structure_words
from scal.results.formatting import rounded
from scal.spec.periods import span_text


def projected(member: Member, first_year: int) -> dict[str, Any]:
    """The assumptions of a projection whose alternatives begin in `first_year`."""
    settings = member.spec.settings
    section = settings.projection
    fixed = np.median(member.join([chunk.projection.fixed for chunk in member.chunks]), axis=0)
    return {
        "draws": member.draws.description,
        "first_year": first_year,
        **METHOD_NOTES[settings.method].assumptions(member),
        "catch_of": section.catch_of or "landings",
        "split": _split(member),
        "fixed": {
            name: float(catch)
            for name, catch in zip(settings.fisheries, fixed, strict=True)
            if name in section.fixed
        },
        "interim_catch": list(section.interim_catch),
        "intermediate_year": section.intermediate_year
        and section.intermediate_year.model_dump(exclude_none=True),
    }


def _split(member: Member) -> dict[str, Any] | None:
    """None where the fisheries have no shares, so that every alternative gives catches by fishery."""
    allocation = member.allocation
    if allocation.problem:
        return None
    by_f = member.splits_by_f or (member.has_two_splits and "f" in member.controls_split)
    given = allocation.relative_f if by_f else allocation.shares
    by_draw = member.join(
        [chunk.projection.pattern if by_f else chunk.projection.shares for chunk in member.chunks]
    )
    shares = dict(zip(member.spec.settings.fisheries, by_draw.mean(axis=0).tolist(), strict=True))
    return {
        "by": "f" if by_f else "catch",
        "years": span_text(given) if isinstance(given, range) else None,
        "shares": {name: shares[name] for name in allocation.free},
    }


def notes(member: Member, weight: float, first_year: int | None) -> list[str]:
    """Without a `first_year` of the alternatives, only the assumptions of the reference points."""
    method = METHOD_NOTES[member.spec.method]
    title = member.name if weight == 1 else f"{member.name}, weight {weight:.3g}"
    lines = [f"{title}: {member.draws.description}. {method.reference_words(member)}"]
    if first_year is not None:
        stated = projected(member, first_year)
        lines.append(f"{member.name}, {method.productivity_words(member, stated)}")
        lines.append(f"{member.name}, {_fishing_words(member, stated)}")
        lines += policy_notes(member)
    return lines


def _fishing_words(member: Member, stated: Mapping[str, Any]) -> str:
    parts = METHOD_NOTES[member.spec.method].selectivity_words(member, stated)
    parts += structure_words(member)
    if not member.spec.settings.has_discards:
        parts.append("catch is landings, which is also the dead catch, as no fish are discarded")
    elif stated["catch_of"] == "landings":
        parts.append("catch is landings, and dead discards come on top of it")
    else:
        parts.append("catch is dead catch: landings and dead discards")
    parts.append(_split_words(stated["split"], "the rest" if stated["fixed"] else "the fishing"))
    if stated["fixed"]:
        catches = ", ".join(f"{name} {rounded(catch)}" for name, catch in stated["fixed"].items())
        parts.insert(-1, f"fixed catches, scaled down under a smaller total: {catches}")
    interim = enumerate(stated["interim_catch"], stated["first_year"] - len(stated["interim_catch"]))
    catches = ", ".join(f"{rounded(catch)} in {year}" for year, catch in interim)
    if not stated["intermediate_year"]:  # which has a note of its own
        parts.append(f"interim catches: {catches}" if catches else "no interim catches")
    return f"future fishing: {'; '.join(parts)}."


def _split_words(split: Mapping[str, Any] | None, fault: str) -> str:
    if split is None:
        return "each fishery's catch is given"
    if len(split["shares"]) == 1:
        return f"{fault} is all by {next(iter(split['shares']))}"
    way = "relative F" if split["by"] == "f" else "shares of the catch"
    source = f"the {way} of {split['years']}" if split["years"] else f"the given {way}"
    shares = ", ".join(f"{name} {100 * share:.3g}%" for name, share in split["shares"].items())
    return f"{fault} is split among fleets by {source} ({shares})"
