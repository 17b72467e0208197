"""The units of an ensemble's quantities, in which all its members must agree."""

from __future__ import annotations

from collections.abc import Mapping

from scal.advice.estimates import Estimates
from scal.advice.member_distributions import MemberResult
from scal.results.result import spawning_unit
from scal.spec.problems import InputError, Problem

_RATIOS = (
    "depletion",
    "spr",
    "fishing_mortality",
    "reference_f",
    "exploitation_rate",
    "is_short",
    "biomass_over_msy",
    "f_over_msy",
)


def kind_of_unit(quantity: str) -> str:
    if quantity.partition(".")[0] in _RATIOS or quantity.startswith("relative_"):
        return "ratios"
    return {"spawning_biomass": "spawning biomass", "recruits": "numbers"}.get(
        quantity.partition(".")[0], "biomass"
    )


def common_units(members: Mapping[str, MemberResult]) -> dict[str, str]:
    """By kind of unit."""
    by_kind: dict[str, dict[str, str]] = {}
    for name, member in members.items():
        if isinstance(member, Estimates):
            units = {kind_of_unit(member.quantity): member.unit}
        else:
            declared = member.model.settings["units"]
            units = {"biomass": declared["biomass"], "spawning biomass": spawning_unit(member.model)}
            units |= {"numbers": declared["numbers"]} if "numbers" in declared else {}
        for kind, unit in units.items():
            by_kind.setdefault(kind, {}).setdefault(unit, name)
    problems = [
        Problem(
            "ensemble",
            f"its members give {kind} in different units: "
            + ", ".join(f"{unit} ({name})" for unit, name in units.items()),
            "Give them all the same units, and refit any run that changes.",
        )
        for kind, units in by_kind.items()
        if len(units) > 1
    ]
    if problems:
        raise InputError(problems)
    return {kind: next(iter(units)) for kind, units in by_kind.items()}
