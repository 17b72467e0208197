"""SAM's integer keys as parameters by groups of ages. Whatever has one key has one parameter."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from scal.files.lowestoft.defaults import NONE
from scal.spec.age_groups import group_name

Settings = dict[str, Any]


def ages_by_key(keys: Mapping[int, int]) -> dict[int, list[int]]:
    """From the key of each age. Ages without a key are left out."""
    groups: dict[int, list[int]] = {}
    for age, key in keys.items():
        if key != NONE:
            groups.setdefault(key, []).append(age)
    return groups


class SharedKeys:
    """The parameters of one of SAM's vectors. The first use of a key holds it, and later ones name that."""

    def __init__(self, held: Iterable[int] = ()) -> None:
        self._held = set(held)
        self._names: dict[int, str] = {}

    def parameter(self, key: int, name: str, start: Settings) -> Settings:
        if self._names.setdefault(key, name) != name:
            return {"same_as": self._names[key]}
        return {"value": start.get("value", 1.0), "estimate": False} if key in self._held else dict(start)

    def by_ages(self, keys: Mapping[int, int], name: str, start: Settings) -> Settings:
        groups = {key: group_name(ages) for key, ages in ages_by_key(keys).items()}
        return {group: self.parameter(key, f"{name}.{group}", start) for key, group in groups.items()}
