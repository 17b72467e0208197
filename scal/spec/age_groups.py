"""Groups of ages that share a parameter or a state, named as in "1", "2-6", "1,4-5" or "all"."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, TypeVar

from pydantic import BeforeValidator

from scal.spec.problems import listing
from scal.spec.section import Invalid

ALL = "all"
_GROUP = re.compile(r"all|\d{1,3}(-\d{1,3})?(,\d{1,3}(-\d{1,3})?)*")
T = TypeVar("T")


def require_groups(keys: Iterable[object]) -> None:
    for key in map(str, keys):
        if not _GROUP.fullmatch(key) or (key != ALL and not all(_spans(key))):
            raise Invalid(f"'{key}' is not a group of ages", 'Write, say, "1", "2-6", "1,4-5" or "all".')


def _by_group(value: object) -> object:
    """One parameter by itself stands for all ages."""
    if not (isinstance(value, Mapping) and any(_GROUP.match(str(key)) for key in value)):
        return {ALL: value}
    require_groups(value)
    return {str(key): item for key, item in value.items()}


ByAges = Annotated[dict[str, T], BeforeValidator(_by_group)]


def _spans(group: str) -> list[range]:
    ends = (part.split("-") for part in group.split(","))
    return [range(int(pair[0]), int(pair[-1]) + 1) for pair in ends]


def ages_in(group: str, ages: Iterable[int]) -> list[int]:
    """`ages` are those that "all" stands for."""
    return list(ages) if group == ALL else [age for span in _spans(group) for age in span]


def group_by_age(groups: Iterable[str], ages: Iterable[int]) -> dict[int, str]:
    """The group of each age that has one."""
    ages = list(ages)
    return {age: group for group in groups for age in ages_in(group, ages)}


def group_name(ages: Iterable[int]) -> str:
    """The shortest name of a group of these ages."""
    spans: list[list[int]] = []
    for age in sorted(ages):
        if spans and spans[-1][-1] == age - 1:
            spans[-1][1:] = [age]
        else:
            spans.append([age])
    return ",".join("-".join(map(str, span)) for span in spans)


def group_faults(
    groups: Iterable[str], allowed: Iterable[int], needed: Iterable[int] = ()
) -> Iterator[tuple[str, str]]:
    """Each age must be `allowed` and in one group alone, and each that is `needed` must be in one."""
    allowed = list(allowed)
    named = [age for group in groups for age in ages_in(group, allowed)]
    if strays := sorted(set(named) - set(allowed)):
        remedy = f"Use ages {group_name(allowed)}." if allowed else "Remove this key."
        yield f"this cannot apply to age {listing(strays)}", remedy
    if repeated := sorted({age for age in named if named.count(age) > 1}):
        yield f"age {listing(repeated)} is in more than one group", "Name each age once."
    if absent := sorted(set(needed) - set(named)):
        yield f"no group has age {listing(absent)}", f'Add a group, as in "{group_name(absent)}".'
