"""The model's own forecast rule for each of a member's draws."""

from __future__ import annotations

import weakref
from collections.abc import Iterator

from scal.advice.forecast import capped_target_warnings, require_target
from scal.advice.forecast_words import rule_warnings, rule_words
from scal.advice.member import Member
from scal.advice.status import Status
from scal.engine.draw import Draw
from scal.engine.forecast_plan import ForecastPlan, Policy
from scal.engine.references import References
from scal.spec.forecast_checks import forecast_of, rule_problems
from scal.spec.notes import as_warning
from scal.spec.problems import InputError, Problem

_POLICIES: weakref.WeakKeyDictionary[Member, Policy] = weakref.WeakKeyDictionary()


def _policy(shared: tuple[ForecastPlan, References], draw: Draw) -> Policy:
    plan, references = shared
    return plan.policy(references, draw)


def policies(where: str, member: Member, status: Status) -> Policy:
    """With a leading [draw]."""
    if member in _POLICIES:
        return _POLICIES[member]
    if problems := list(rule_problems(member.spec)):
        raise InputError(Problem(f"{where}, {each.where}", each.what, each.remedy) for each in problems)
    section = member.spec.settings.forecast
    assert section is not None
    if section.uses_msy:
        status.point("f_msy")  # so that the notes warn if MSY has no meaning
    shared = (ForecastPlan.of(member.spec, section), member.references)
    policy: Policy = member.over_parameters(_policy, shared, member.chunks)
    require_target(f"{where}, {member.name}", section, policy.sums_of_rates, policy.reference_biomass)
    return _POLICIES.setdefault(member, policy)


def policy_notes(member: Member) -> Iterator[str]:
    """There are none unless the member has been projected under its rule."""
    section = forecast_of(member.spec)
    if section is None or member not in _POLICIES:
        return
    yield f"{member.name}, its forecast rule: {rule_words(member.spec, section)}"
    warnings = [
        *rule_warnings(member.spec, section),
        *capped_target_warnings(_POLICIES[member].sums_of_rates),
    ]
    yield from (as_warning(f"{member.name}: {text}") for text in warnings)
