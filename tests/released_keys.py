"""Tests each statement of released/keys.txt by validating a file that uses the key.

    KEY = VALUE [means TABLE]        The value is accepted. Indented lines below describe its keys.
    KEY accepts VALUE, VALUE, ...    Each value is accepted, and kept.
    KEY defaults to VALUE            What is filled in when the key is left out.
    KEY has no default               It may be left out, and nothing is filled in.
    KEY is a parameter on the log|linear scale from LOWER to UPPER

`with TABLE`, before any `means`, gives the neighbouring keys that the statement needs; null removes one.
Only the outermost class of each kind of file is named here, so the classes within may change freely.
"""

import copy
import json
import re
from dataclasses import dataclass

from scal.advice import plan
from scal.loop import study
from scal.spec.companions import COMPANIONS
from scal.spec.entries import declared
from scal.spec.parts import Part
from scal.spec.production import ProductionSettings
from scal.spec.settings import Settings
from scal.spec.table import Reading

FILES = {
    "age_structured": Settings,
    "production": ProductionSettings,
    **COMPANIONS,
    "table": Reading,
    "study": study._File,
    "plan": plan._Plan,
}
_STATEMENT = re.compile(
    r"(?P<indent> *)(?P<key>\S+) (?P<verb>=|accepts|defaults to|has no default|is a parameter)"
    r"(?: (?P<value>.*?))??(?: with (?P<neighbours>\{.*?))?(?: means (?P<meaning>.*))?"
)
_FULL_PARAMETER = {
    "value": 0.5,
    "lower": 0.3,
    "upper": 0.9,
    "phase": 3,
    "prior": {"distribution": "normal", "mean": 0.5, "sd": 0.1},
    "blocks": [{"first_year": 2000}],
}


@dataclass(frozen=True)
class Place:
    """A key within a valid file. The file is the one value of `content`, and its kind starts the `path`."""

    content: dict
    path: tuple

    def child(self, key):
        is_list = isinstance(_at(self.content, self.path), list)
        return Place(self.content, (*self.path, int(key) if is_list else key))

    def given(self, value, neighbours):
        content = copy.deepcopy(self.content)
        table = _at(content, self.path[:-1])
        for key, new in {**neighbours, self.path[-1]: value}.items():
            if new is None:
                table.pop(key, None)
            else:
                table[key] = new
        return Place(content, self.path)

    def validated(self):
        kind = self.path[0]
        return FILES[kind].model_validate(self.content[kind])

    def saved(self):
        """The key's value in the settings that a run would save."""
        return _at(self.validated().model_dump(exclude_none=True), self.path[1:])


def _at(table, path):
    for key in path:
        table = table[key] if isinstance(table, list) else table.get(key)
    return table


def _holds(saved, expected):
    """A saved table may have further keys, and a bare number stands for a fixed parameter."""
    if isinstance(saved, Part):
        return expected == {"part": saved.name}
    if isinstance(expected, dict):
        return isinstance(saved, dict) and all(_holds(saved.get(key), expected[key]) for key in expected)
    if isinstance(expected, list):
        return isinstance(saved, list) and len(saved) == len(expected) and all(map(_holds, saved, expected))
    if isinstance(saved, dict):
        return _holds(saved, {"value": expected, "estimate": False})
    return saved == expected


def _require(place, expected):
    saved = place.saved()
    assert _holds(saved, expected), f"it gives {saved!r}, not {expected!r}"


def _require_parameter(place, description, neighbours):
    _require(place.given(0.5, neighbours), {"value": 0.5, "estimate": False})
    _require(place.given(_FULL_PARAMETER, neighbours), _FULL_PARAMETER)
    estimated = place.given({"value": 0.5}, neighbours)
    _require(estimated, {"value": 0.5, "estimate": True, "phase": 1})
    parameter = dict(declared(estimated.validated()))[place.path[1:]]
    lower, upper = parameter.bounds
    actual = f"on the {'log' if parameter.on_log_scale else 'linear'} scale from {lower:g} to {upper:g}"
    assert actual == description, f"it is {actual}"


def _test(place, statement):
    neighbours = json.loads(statement["neighbours"] or "{}")
    match statement["verb"]:
        case "=":
            given = place.given(json.loads(statement["value"]), neighbours)
            _require(given, json.loads(statement["meaning"] or statement["value"]))
        case "accepts":
            for value in json.loads(f"[{statement['value']}]"):
                _require(place.given(value, neighbours), value)
        case "defaults to":
            _require(place.given(None, neighbours), json.loads(statement["value"]))
        case "has no default":
            _require(place.given(None, neighbours), None)
        case "is a parameter":
            _require_parameter(place, statement["value"], neighbours)


def statements(text):
    """Each statement, with the number of its line and the place of its key."""
    tables = [Place({}, ())]
    for number, line in enumerate(text.splitlines(), start=1):
        if line.startswith("#"):
            continue
        statement = _STATEMENT.fullmatch(line)
        assert statement, f"line {number} is not a statement: {line}"
        depth = len(statement["indent"]) // 2
        place = tables[depth].child(statement["key"])
        del tables[depth + 1 :]
        if statement["verb"] == "=":
            neighbours = json.loads(statement["neighbours"] or "{}")
            tables.append(place.given(json.loads(statement["value"]), neighbours))
        yield number, place, statement


def broken(text):
    """A message for each statement that does not hold."""
    messages = []
    for number, place, statement in statements(text):
        try:
            _test(place, statement)
        except (AssertionError, KeyError, ValueError) as error:
            path = ".".join(map(str, place.path))
            messages.append(f"line {number}, {path}: {statement[0].strip()}: {error}")
    return messages
