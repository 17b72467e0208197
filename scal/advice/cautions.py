"""Warnings on one member's advice: of its run, of its draws, and those of its method."""

from __future__ import annotations

import weakref
from collections.abc import Iterator

from scal.advice.draws import covariance_root
from scal.advice.member import Member
from scal.advice.method_notes import METHOD_NOTES
from scal.diagnostics.bootstrap_spread import frozen_parameters
from scal.diagnostics.skewness import Departure, departure
from scal.results.result import Bootstrap, Fit, Posterior, fit_of
from scal.spec.allocation import allocation_notes
from scal.spec.notes import as_warning, is_warning, warning_in
from scal.spec.problems import listing

_POOR_APPROXIMATION = 0.5  # in SDs: an error that turns a risk of 50 in 100 into 31 or 69
_FEW_DRAWS = 100
_DEPARTURES: weakref.WeakKeyDictionary[Fit, Departure | None] = weakref.WeakKeyDictionary()


def warnings(member: Member, is_projected: bool) -> list[str]:
    of_method = METHOD_NOTES[member.spec.method].cautions(member, is_projected)
    texts = [*_of_run(member), *_of_draws(member), *of_method]
    return [as_warning(f"{member.name}: {text}") for text in dict.fromkeys(texts)]


def _of_run(member: Member) -> Iterator[str]:
    """The warnings of `check`, `fit` and `sample`. MSY and the allocation are checked again elsewhere."""
    run = member.run
    spec = run.model._spec
    of_allocation = list(allocation_notes(spec.settings, spec.tables["catch"], spec.years))
    for note in run.model.notes:
        if is_warning(note) and note not in of_allocation:
            yield warning_in(note)
    results = [fit_of(run), run] if isinstance(run, Posterior) else [run]
    for finding in (finding for result in results for finding in result.verdict.findings):
        if finding.status != "pass" and finding.check not in ("msy", "settings"):
            yield f"{finding.message} {finding.remedy}".strip()
    is_unchecked = all(finding.check != "spread" for finding in run.verdict.findings)
    if isinstance(run, Bootstrap) and is_unchecked and (frozen := frozen_parameters(run)):
        yield f"its refits have far less than the fit's SD for {listing(frozen, 20)}. Bootstrap it again."


def _of_draws(member: Member) -> Iterator[str]:
    size = member.draws.effective_size
    if size < _FEW_DRAWS:
        yield f"its draws are worth about {size:.0f} independent ones: too few for small risks. Take more."
    if member.draws.trajectories is None or not isinstance(fit := member.run, Fit):
        return
    if fit not in _DEPARTURES:
        _DEPARTURES[fit] = departure(fit, covariance_root(member.name, fit))
    remedy = "Sample the run, and base advice on its posterior."
    if (gap := _DEPARTURES[fit]) is None:
        yield f"its normal approximation could not be checked. {remedy}"
    elif gap.largest_error > _POOR_APPROXIMATION:
        yield (
            "its normal approximation is a poor guide. The curvature about the optimum puts the posterior's "
            f"quantiles of the latest biomass up to {gap.largest_error:.1f} SD from these draws'. {remedy}"
        )
