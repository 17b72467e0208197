"""Changes to settings by dotted key, as `--set` gives them."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

from scal.spec.parameter import Parameter
from scal.spec.problems import InputError, Problem, suggest


def overridden(raw: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `raw` with each change made. None removes a key.

    A `*` stands for every key at its level under which the rest of the path, but for its end, exists.
    """
    result = copy.deepcopy(dict(raw))
    for key, value in changes.items():
        if not _assign(result, key.split("."), plain(value), key, create=True):
            raise InputError(Problem(f"setting {key}", "nothing in the model matches", "Check its spelling."))
    return result


def plain(value: Any) -> Any:
    """`value` in the types that a TOML file gives: NumPy's numbers and tuples are not among them."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def _assign(node: Any, parts: list[str], value: Any, key: str, create: bool) -> bool:
    keys: dict[str, Any] = {str(k): k for k in (node if isinstance(node, dict) else range(len(node)))}
    if parts[0] == "*":
        return sum(_assign(node, [name, *parts[1:]], value, key, create=False) for name in keys) > 0
    # A fleet's name may hold dots, so take the longest key that exists.
    taken = next((n for n in range(len(parts), 0, -1) if ".".join(parts[:n]) in keys), 1)
    name, rest = ".".join(parts[:taken]), parts[taken:]
    if name not in keys:
        if isinstance(node, list) or (value is None and create):
            raise InputError(Problem(f"setting {key}", f"there is no '{name}'", suggest(name, keys)))
        if value is None or (rest and not create):
            return False
        node[name] = {}
    at = keys.get(name, name)
    if not rest:
        if value is None:
            del node[at]
        else:
            node[at] = copy.deepcopy(value)
        return True
    child = node[at]
    if not isinstance(child, dict) and not (
        isinstance(child, list) and (rest[0] == "*" or rest[0].isdigit())
    ):
        node[at] = _long_form(child, rest[0], key)
    return _assign(node[at], rest, value, key, create)


def _long_form(short: Any, wanted: str, key: str) -> dict[str, Any]:
    """The table that a bare value stands for, judged by the key that is wanted from it."""
    if wanted in ("female", "male", "combined"):
        return dict.fromkeys(("female", "male", "combined"), short)
    if wanted in Parameter.model_fields:
        return {"value": short, "estimate": False}
    raise InputError(Problem(f"setting {key}", f"there is no key '{wanted}' here", "Check its spelling."))
