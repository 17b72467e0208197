"""The settings that advice may change without a refit."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from scal.advice.ensemble import Ensemble
from scal.spec.problems import InputError, Problem

Changes = Mapping[str, Any] | Sequence[Mapping[str, Any]] | None
"""To [projection], [reference_points] and [forecast]: for all members, or a list with those of each."""

_SECTIONS = ("projection", "reference_points", "forecast")
# Setting the first key of a pair removes the second from the model.
_CONFLICTS = [
    *itertools.permutations(("projection.shares", "projection.allocation", "projection.relative_f"), 2),
    *itertools.permutations(("projection.interim_catch", "projection.intermediate_year")),
    ("projection.shares", "projection.split"),
    ("projection.relative_f", "projection.split"),
    ("reference_points.relative_f", "reference_points.allocation"),
    ("reference_points.allocation", "reference_points.relative_f"),
    ("reference_points.msy_proxy", "reference_points.msy_limit"),
    ("reference_points.f", "reference_points.f_ages"),
    *itertools.permutations(("forecast.f", "forecast.sum_of_rates")),
    ("projection.biology", "projection.natural_mortality"),
]


def changes_by_member(ensemble: Ensemble, settings: Changes) -> tuple[dict[str, dict[str, Any]], list[str]]:
    """The changes to each run that has weight, and any notes on them."""
    names = list(ensemble.members)
    listed = settings if isinstance(settings, Sequence) else [settings or {}] * len(names)
    if len(listed) != len(names) or not all(isinstance(changes, Mapping) for changes in listed):
        remedy = f"Give one dictionary, or a list with one for each of the {len(names)} members."
        raise InputError(Problem("settings", "these do not match the members", remedy))
    models = {name: run.model.settings for name, run in ensemble._runs.items()}
    by_member = {
        name: _by_key(changes) for name, changes in zip(names, listed, strict=True) if name in models
    }
    notes = []
    if len({_f_measure(models[name], changes) for name, changes in by_member.items()}) > 1:
        notes.append("The members measure F differently, so F here is that of the most fished age.")
        for changes in by_member.values():
            changes["reference_points.f"] = "apical"
            changes.pop("reference_points.f_ages", None)
    for name, changes in by_member.items():
        _remove_conflicts(models[name], changes)
    return by_member, notes


def _f_measure(model: Mapping[str, Any], changes: Mapping[str, Any]) -> str:
    """A text that is equal for members that measure F in the same way."""
    section = model["reference_points"]
    return str([changes.get(f"reference_points.{key}", section.get(key)) for key in ("f", "f_ages")])


def _remove_conflicts(model: Mapping[str, Any], changes: dict[str, Any]) -> None:
    """Add to `changes` the removal of each of the model's keys that conflicts with them."""
    for key, conflicting in _CONFLICTS:
        section, conflicting_name = conflicting.split(".")
        is_set = any(
            given == key or given.startswith(f"{key}.")
            for given, value in changes.items()
            if value is not None
        )
        needs_ages = key == "reference_points.f" and str(changes.get(key)).startswith("mean")
        if is_set and not needs_ages and conflicting_name in model.get(section, ()):
            changes.setdefault(conflicting, None)


def _by_key(settings: Mapping[str, Any]) -> dict[str, Any]:
    """With dotted keys. A whole section changes the keys that it has, and leaves the model's others."""
    changes: dict[str, Any] = {}
    for key, value in settings.items():
        if str(key).partition(".")[0] not in _SECTIONS:
            remedy = (
                "Advice takes keys of projection, reference_points and forecast. Any other needs a refit."
            )
            raise InputError(Problem(f"setting {key}", "this cannot be changed here", remedy))
        if key in _SECTIONS and isinstance(value, Mapping):
            changes |= {f"{key}.{name}": setting for name, setting in value.items()}
        else:
            changes[key] = value
    return changes
