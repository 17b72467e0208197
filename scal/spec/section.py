"""The base of every section of a model file, and pydantic's errors put into a user's terms."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from scal.spec.problems import InputError, Problem, nearest, suggest

KeyPath = tuple[str | int, ...]
Locator = Callable[[KeyPath], str]
"""Says where a key is to be found, as in 'model.toml, line 12, recruitment.sd'."""


def dotted(path: KeyPath) -> str:
    return ".".join(str(part) for part in path)


def value_at(settings: Any, path: KeyPath) -> Any:
    """What nested tables and lists hold at `path`."""
    for part in path:
        settings = settings[part]
    return settings


class Invalid(ValueError):
    """Raised by a section's own validators."""

    def __init__(self, what: str, remedy: str) -> None:
        super().__init__(what)
        self.what = what
        self.remedy = remedy


@dataclass(frozen=True)
class _Unknown:
    """Stands in for the value of an unknown key, so that its error knows which keys were allowed."""

    allowed: tuple[str, ...]


class Section(BaseModel):
    """Immutable, and strict: an unknown key, or text where a number belongs, is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, strict=True, defer_build=True)

    @classmethod
    def _expand(cls, value: Any) -> Any:
        """Turn a section's short form into its table."""
        return value

    @classmethod
    def _allowed_keys(cls, table: Mapping[str, Any]) -> tuple[str, ...]:
        return tuple(cls.model_fields)

    @model_validator(mode="before")
    @classmethod
    def _prepare(cls, value: Any) -> Any:
        if isinstance(value, _Unknown):  # in a section that takes any key as a parameter
            raise Invalid("unknown key", "Remove it.")
        value = cls._expand(value)
        if not isinstance(value, Mapping):
            return value
        allowed = cls._allowed_keys(value)
        return {key: item if key in allowed else _Unknown(allowed) for key, item in value.items()}


def require_one_of(section: Section, *keys: str) -> None:
    if sum(getattr(section, key) is not None for key in keys) != 1:
        raise Invalid(f"this needs exactly one of {', '.join(map(repr, keys))}", "Give one, and no other.")


S = TypeVar("S", bound=Section)


def validate(kind: type[S], raw: Mapping[str, Any], locate: Locator) -> tuple[S | None, list[Problem]]:
    """Validate `raw` and list its problems.

    Unknown keys are problems, but the rest is still validated, with each replaced by its near miss.
    The section that comes back then only serves to find further problems.
    """
    raw = copy.deepcopy(dict(raw))
    problems: list[Problem] = []
    while True:
        try:
            return kind.model_validate(raw), problems
        except ValidationError as failure:
            errors = failure.errors()
        unknown = {_path(raw, e): e["input"] for e in errors if isinstance(e["input"], _Unknown)}
        if not unknown:
            return None, problems + [Problem(locate(_path(raw, e)), *_explain(e)) for e in errors]
        for path, marker in unknown.items():
            key = str(path[-1])
            problems.append(Problem(locate(path), f"unknown key '{key}'", suggest(key, marker.allowed)))
            parent: Any = raw
            for part in path[:-1]:
                parent = parent[part]
            value = parent.pop(path[-1])
            if match := nearest(key, marker.allowed):
                parent.setdefault(match, value)


def checked(kind: type[S], arguments: Mapping[str, Any], owner: str) -> S:
    """The arguments of a public class or function, validated as a section is."""
    raw = {name: _as_in_a_file(value) for name, value in arguments.items()}
    section, problems = validate(kind, raw, lambda path: f"{owner}, {dotted(path)}".removesuffix(", "))
    if section is None or problems:
        raise InputError(problems)
    return section


def _as_in_a_file(value: Any) -> Any:
    if isinstance(value, tuple):
        return list(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _path(raw: Any, error: Mapping[str, Any]) -> KeyPath:
    """The error's location as the user wrote it, without pydantic's union tags and expanded short forms."""
    path: list[str | int] = []
    location = error["loc"]
    for position, part in enumerate(location):
        is_last = position == len(location) - 1
        if (
            isinstance(raw, Mapping)
            and part in raw
            and (is_last or part not in (raw.get("form"), raw.get("kind")))
        ) or (isinstance(raw, list) and isinstance(part, int)):
            raw = raw[part]
        elif not (is_last and error["type"] == "missing"):
            continue
        path.append(part)
    return tuple(path)


def _explain(error: Mapping[str, Any]) -> tuple[str, str]:
    context = error.get("ctx", {})
    given = error["input"]
    if isinstance(context.get("error"), Invalid):
        return context["error"].what, context["error"].remedy
    match error["type"]:
        case "missing":
            return "this key is required", "Add it; docs/model-file.md describes every key."
        case "union_tag_not_found" if isinstance(given, Mapping):
            return f"the key {context['discriminator']} is required", "Add it; see docs/model-file.md."
        case "union_tag_invalid":
            return f"'{context['tag']}' is not a known form", f"Use one of {context['expected_tags']}."
        case "model_type" | "dict_type" | "model_attributes_type" | "union_tag_not_found":
            return f"found {given!r} where a table of keys belongs", "See docs/model-file.md for its keys."
    return f"{given!r} is not allowed", error["msg"].replace("Input should", "It should") + "."
