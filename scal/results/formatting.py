"""Numbers as they are printed, and as they are written to JSON."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any


def rounded(value: float) -> str:
    """For reading: four significant digits, or whole units for large numbers."""
    if not math.isfinite(value):
        return "-"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"


def without_nan(item: Any) -> Any:
    """`item` with None in place of each NaN or infinity, which JSON does not have."""
    if isinstance(item, Mapping):
        return {key: without_nan(value) for key, value in item.items()}
    return None if isinstance(item, float) and not math.isfinite(item) else item
