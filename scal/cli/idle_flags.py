"""Notes on flags that have no effect beside the others, or that overrule a file."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from scal.cli.options import note

_REFITTING = ("retrospective", "jitter", "profile", "leave_out", "self_test", "weighting", "sensitivity")


def note_idle_scheduler(only: Collection[str] | None, scheduler: str | None) -> None:
    if scheduler is not None and only is not None and not any(check in only for check in _REFITTING):
        note("--scheduler has no effect, as none of these checks refits the model.")


def note_idle_in_decide(options: Mapping[str, Any], run_count: int) -> None:
    if "weights" in options and run_count == 1:
        note("The weights have no effect, as there is one run.")
    if "seed" in options and options.get("deterministic"):
        note("The seed has no effect, as a deterministic result has no draws.")


def over_plan(flags: Mapping[str, Any], plan: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `decide`: those of the plan file, with the flags in place of any that they repeat."""
    planned = plan.get("settings", {})
    changes = flags["settings"]
    for name, value in flags.items():
        if name != "settings" and plan.get(name, value) != value:
            note(f"--{name} is used in place of the plan's {name}.")
    for key, value in changes.items():
        if planned.get(key, value) != value:
            note(f"--set {key} is used in place of the plan's value.")
    kept = {key: value for key, value in planned.items() if key not in changes}
    return {**plan, **flags, "settings": kept | changes}
