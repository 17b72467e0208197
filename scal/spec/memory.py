"""How much memory there is, so that work which cannot fit is refused before it starts."""

from __future__ import annotations

import os
import sys

from scal.spec.problems import InputError, Problem

_IF_UNKNOWN = 64 * 10**9


def memory_bytes() -> int:
    """The machine's, or the limit of this process if that is less."""
    if sys.platform == "win32":
        return _IF_UNKNOWN
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return physical if limit == resource.RLIM_INFINITY else min(physical, limit)


def require_memory_for_draws(count: int, values: int, where: str) -> None:
    """Draws of so many values are held at least three times over while they are joined and summarised."""
    require_memory(3 * 8 * count * values, where, f"{count:,} draws of this model", "Take fewer.")


def require_memory(needed: int, where: str, what: str, remedy: str) -> None:
    """`what` needs this many bytes."""
    if needed > (there := memory_bytes()):
        sizes = f"{needed / 1e9:,.1f} GB, and there are {there / 1e9:,.1f}"
        raise InputError(Problem(where, f"{what} would not fit in memory ({sizes})", remedy))
