"""The settings that advice may change without a refit."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from scal.advice.ensemble import Ensemble
from scal.spec.problems import InputError, Problem

_SECTIONS = ("projection", "reference_points")
# Setting the first of a pair removes the model's own second.
_RIVALS = [
    *itertools.permutations(("projection.shares", "projection.allocation", "projection.relative_f"), 2),
    ("projection.shares", "projection.split"),
    ("projection.relative_f", "projection.split"),
    ("reference_points.relative_f", "reference_points.allocation"),
    ("reference_points.allocation", "reference_points.relative_f"),
    ("reference_points.msy_proxy", "reference_points.msy_limit"),
    ("reference_points.f", "reference_points.f_ages"),
]


def changes_by_member(ensemble: Ensemble, settings: Any) -> tuple[dict[str, dict[str, Any]], list[str]]:
    """The changes to each run that has weight, and any notes on them."""
    names, runs = list(ensemble.members), ensemble._runs
    each = settings if isinstance(settings, Sequence) else [settings or {}] * len(names)
    if len(each) != len(names) or not all(isinstance(own, Mapping) for own in each):
        remedy = f"Give one dictionary, or a list with one for each of the {len(names)} members."
        raise InputError(Problem("settings", "these do not match the members", remedy))
    changes = {name: _by_key(own) for name, own in zip(names, each, strict=True) if name in runs}
    models = {name: run.model.settings for name, run in runs.items()}
    measures = {
        str(
            [
                own.get(f"reference_points.{key}", models[name]["reference_points"].get(key))
                for key in ("f", "f_ages")
            ]
        )
        for name, own in changes.items()
    }
    for name, own in changes.items():
        if len(measures) > 1:
            own["reference_points.f"] = "apical"
            own.pop("reference_points.f_ages", None)
        for key, rival in _RIVALS:
            section, other = rival.split(".")
            is_set = any(
                given == key or given.startswith(f"{key}.") for given in own if own[given] is not None
            )
            is_kept = key == "reference_points.f" and str(own.get(key)).startswith("mean")
            if is_set and not is_kept and other in models[name][section]:
                own.setdefault(rival, None)
    return changes, ["The members measure F differently, so F here is that of the most fished age."] * (
        len(measures) > 1
    )


def _by_key(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A whole section changes the keys that it has, and leaves the model's others."""
    found: dict[str, Any] = {}
    for key, value in settings.items():
        if str(key).partition(".")[0] not in _SECTIONS:
            remedy = "Advice takes keys of projection and reference_points. Any other change needs a refit."
            raise InputError(Problem(f"setting {key}", "this cannot be changed here", remedy))
        is_section = key in _SECTIONS and isinstance(value, Mapping)
        found |= {f"{key}.{name}": own for name, own in value.items()} if is_section else {key: value}
    return found
