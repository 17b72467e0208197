"""Changes to settings by dotted key, as `--set` gives them."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from scal.spec.entries import Entry
from scal.spec.parameter import Parameter
from scal.spec.problems import InputError, Problem, suggest
from scal.spec.section import KeyPath, dotted, value_at

_VARIATION = ("blocks", "covariate", "deviations")


@dataclass(frozen=True)
class Change:
    """One place at which a key changes the settings. A key with a `*` may have several."""

    key: str
    path: KeyPath
    value: Any
    before: Any

    @property
    def wildcards(self) -> int:
        return self.key.split(".").count("*")

    def holds(self, path: KeyPath) -> bool:
        """Whether `path` is at or below this change."""
        return path[: len(self.path)] == self.path

    def states(self, path: KeyPath) -> bool:
        """Whether its value says what is at `path`. A bare number or list stands for a `value`."""
        if not self.holds(path):
            return False
        node = self.value
        for part in path[len(self.path) :]:
            if isinstance(node, Mapping):
                if part not in node:
                    return False
            elif not (isinstance(node, list) and isinstance(part, int) and part < len(node)):
                return node is not None and part == "value"
            node = node[part]
        return True

    def is_more_specific_than(self, other: Change) -> bool:
        if self.path == other.path:
            return self.wildcards < other.wildcards
        return other.holds(self.path) and other.value is not None and self.wildcards <= other.wildcards


@dataclass(frozen=True)
class Overrides:
    settings: dict[str, Any]
    changes: tuple[Change, ...]
    notes: tuple[str, ...]
    """Of keys that conflict, or that do more or less than they say."""

    @classmethod
    def of(cls, raw: Mapping[str, Any], values: Mapping[str, Any]) -> Overrides:
        """A copy of `raw` with each change made. None removes a key.

        A `*` stands for every key at its level under which the rest of the path, but for its end, exists.
        Of two keys that change one setting the more specific wins, and otherwise the later.
        """
        settings = plain(raw)  # unlike a deep copy, it separates tables that are one object
        made: list[Change] = []
        notes: list[str] = []
        for key, value in values.items():
            changes = _assign(settings, (), key.split("."), plain(value), key, create=True)
            if not changes:
                raise InputError(
                    Problem(f"setting {key}", "nothing in the model matches", "Check its spelling.")
                )
            for change in changes:
                notes += _side_effects(settings, change)
                for earlier in made:
                    notes += _resolve(settings, earlier, change)
            made += changes
        if not any(change.states(("projection", "autocorrelation")) for change in made):
            notes += _carry_autocorrelation(raw, settings)
        return cls(settings, tuple(made), tuple(dict.fromkeys(notes)))

    def stated_labels(self, entries: Iterable[Entry]) -> set[str]:
        """The parameters whose values the changes give. `entries` are those of the changed model."""
        labels = set()
        for entry in entries:
            value = (*self._source_of(entry.path), "value")
            for position, label in enumerate(entry.labels):
                elements = [(*entry.path, position), (*value, position)]
                paths = [value]
                if entry.is_state:
                    year = entry.coordinates[position]
                    paths = [(*entry.path, year), (*entry.path, str(year))]
                if entry.is_fishing_mortality and isinstance(
                    value_at(self.settings, entry.path).get("value"), Mapping
                ):
                    year = entry.coordinates[position]
                    paths = [(*value, year), (*value, str(year)), (*value, f"{year}-{entry.season + 1}")]
                if any(any(map(change.states, paths)) or change.path in elements for change in self.changes):
                    labels.add(label)
        return labels

    def _source_of(self, path: KeyPath) -> KeyPath:
        """A block that replaces a parameter, and has no value, takes the parameter's."""
        if not isinstance(path[-1], int) or "value" in value_at(self.settings, path):
            return path
        effect = value_at(self.settings, path[:-2]).get("block_effect", "replace")
        return path[:-2] if effect == "replace" else path


def overridden(raw: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    return Overrides.of(raw, changes).settings


def plain(value: Any) -> Any:
    """`value` in the types that a TOML file gives: NumPy's numbers and tuples are not among them."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def _resolve(settings: dict[str, Any], earlier: Change, later: Change) -> list[str]:
    """Make the earlier change again if it is the more specific. Returns a note if the two conflict."""
    if earlier.key == later.key or (earlier.path, earlier.value) == (later.path, later.value):
        return []
    if earlier.is_more_specific_than(later):
        parts = [str(part) for part in earlier.path]
        _assign(settings, (), parts, earlier.value, earlier.key, create=earlier.value is not None)
        return [f"The setting {earlier.key} overrides {later.key} where both apply."]
    if later.holds(earlier.path) or earlier.states(later.path):
        return [f"The setting {later.key} overrides {earlier.key} where both apply."]
    return []


def _carry_autocorrelation(before: Mapping[str, Any], settings: dict[str, Any]) -> list[str]:
    """A model's settings spell out their defaults, and this one depends on another key."""

    def is_fitted(raw: Mapping[str, Any]) -> bool:
        recruitment = raw.get("recruitment")
        return isinstance(recruitment, Mapping) and recruitment.get("autocorrelation") is not None

    old, new = ("fitted" if is_fitted(raw) else 0 for raw in (before, settings))
    projection = settings.get("projection")
    if old == new or not isinstance(projection, dict) or projection.get("autocorrelation") != old:
        return []
    projection["autocorrelation"] = new
    return [f"projection.autocorrelation is now {new}, to go with recruitment.autocorrelation."]


def _side_effects(settings: Mapping[str, Any], change: Change) -> list[str]:
    if isinstance(change.before, Mapping) and isinstance(change.value, int | float):
        lost = " and ".join(key for key in _VARIATION if _varying_part(change.before).get(key))
        if lost:
            name = dotted(change.path)
            key = "log.value" if change.before.get("log") else "value"
            remedy = f"To change its value alone, set {name}.{key}."
            return [f"{name} is set to a bare number, which removes its {lost}. {remedy}"]
    if change.path[-1] in ("estimate", "phase") and change.value is not None:
        source = value_at(settings, change.path[:-1]).get("same_as")
        if source:
            return [f"The setting {dotted(change.path)} has no effect: that parameter follows {source}."]
    return []


def _varying_part(parameter: Mapping[str, Any]) -> Mapping[str, Any]:
    log = parameter.get("log")
    return log if isinstance(log, Mapping) else parameter


def _assign(node: Any, path: KeyPath, parts: list[str], value: Any, key: str, create: bool) -> list[Change]:
    """Change `node`, which is at `path`, in place."""
    keys: dict[str, Any] = {str(k): k for k in (node if isinstance(node, dict) else range(len(node)))}
    if parts[0] == "*":
        return [
            change
            for name in keys
            for change in _assign(node, path, [name, *parts[1:]], value, key, create=False)
        ]
    if parts in (["estimate"], ["phase"]) and "log" in keys and value is not None:
        return _assign(node, path, ["log", *parts], value, key, create=True)
    # A fleet's name may hold dots, so take the longest key that exists.
    taken = next((n for n in range(len(parts), 0, -1) if ".".join(parts[:n]) in keys), 1)
    name = ".".join(parts[:taken])
    rest = parts[taken:]
    if name not in keys:
        if isinstance(node, list) or (value is None and create):
            raise InputError(Problem(f"setting {key}", f"there is no '{name}'", suggest(name, keys)))
        if value is None or (rest and not create):
            return []
        node[name] = {}
    at = keys.get(name, name)
    child = node[at]
    if not rest:
        if value is None:
            del node[at]
        else:
            node[at] = copy.deepcopy(value)
        return [Change(key, (*path, at), value, child)]
    if not isinstance(child, dict) and not (
        isinstance(child, list) and (rest[0] == "*" or rest[0].isdigit())
    ):
        node[at] = _long_form(child, rest[0], key)
    return _assign(node[at], (*path, at), rest, value, key, create)


def _long_form(short: Any, wanted: str, key: str) -> dict[str, Any]:
    """The table that a bare value stands for, judged by the key that is wanted from it."""
    if wanted in ("female", "male", "combined"):
        return dict.fromkeys(("female", "male", "combined"), short)
    if wanted in Parameter.model_fields:
        return {"value": short, "estimate": False}
    raise InputError(Problem(f"setting {key}", f"there is no key '{wanted}' here", "Check its spelling."))
