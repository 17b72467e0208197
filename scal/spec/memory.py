"""How much memory there is, so that work which cannot fit is refused before it starts."""

from __future__ import annotations

import os
import sys

from scal.spec.problems import InputError, Problem

_ASSUMED_BYTES = 64 * 10**9


def memory_bytes() -> int:
    """The machine's physical memory, or the limit of this process if that is less."""
    if sys.platform == "win32":
        return _ASSUMED_BYTES
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return physical if limit == resource.RLIM_INFINITY else min(physical, limit)


def require_memory_for_draws(count: int, values: int, where: str) -> None:
    """At least three copies of the draws are in memory while they are joined and summarised."""
    require_memory(3 * 8 * count * values, where, f"{count:,} draws of this model", "Take fewer.")


def require_memory(needed: int, where: str, what: str, remedy: str) -> None:
    """Raise an InputError if `what`, which takes `needed` bytes, would not fit."""
    if needed > (available := memory_bytes()):
        sizes = f"{needed / 1e9:,.1f} GB, and there are {available / 1e9:,.1f}"
        raise InputError(Problem(where, f"{what} would not fit in memory ({sizes})", remedy))
