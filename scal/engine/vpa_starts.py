"""Starting values for a VPA's survivors."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from scal.spec.vpa_tables import catch_at_age

if TYPE_CHECKING:
    from scal.engine.compiled import Compiled

_PER_CATCH = 3.0  # about the survivors for each fish that is caught, at an F of 0.3
_PASSES = 3


def with_survivors(compiled: Compiled) -> np.ndarray:
    """The stated starts, with each unknown one of the survivors at the median of the past numbers at its age.

    Those depend little on the first guess, as a VPA converges backward.
    """
    spec = compiled.spec
    free = compiled.free
    unknown = [
        entry
        for entry in spec.entries
        if entry.path[:2] == ("vpa", "survivors") and entry.estimate and np.isnan(entry.values[0])
    ]
    if not unknown:
        return free.start
    positions = [free.labels.index(entry.name) for entry in unknown]
    ages = [spec.ages.index(int(entry.path[2])) for entry in unknown]

    def at(numbers: np.ndarray) -> np.ndarray:
        natural = np.ones(len(free.start))
        natural[positions] = numbers[ages]
        x = free.start.copy()
        x[positions] = compiled.box.clip(free.working(natural))[positions]
        return x

    mean_catch = catch_at_age(spec.settings, spec.tables, spec.years).sum(axis=1).mean(axis=0)
    x = at(_PER_CATCH * np.maximum.accumulate(mean_catch[::-1])[::-1])
    for _ in range(_PASSES):
        x = at(np.median(compiled.at(np.nan_to_num(x))[1].arrays["numbers"][:, 0], axis=0))
    return x
