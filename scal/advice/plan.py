"""The TOML file that `scal decide` takes: the arguments of `decision_table`, as keys."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import Field

from scal.advice.controls import SPR, Catch, F
from scal.advice.msy_options import MSYOptions
from scal.advice.risks import Risk
from scal.advice.rules import BY_NAME, ICES, ThirtyTwenty
from scal.files.model_file import read_model_file
from scal.spec.problems import InputError, Problem, listing, suggest
from scal.spec.section import Section, validate

_CONTROLS = {"catch": Catch, "f": F, "spr": SPR}
T = TypeVar("T")


class _Plan(Section):
    catch: list[Any] | None = None
    weights: list[float] | str | None = None
    years: int | None = None
    layout: Literal["risks", "iphc", "ices"] | None = None
    draws: int | None = None
    seed: int | None = None
    deterministic: bool | None = None
    projection: dict[str, Any] = Field(default_factory=dict)
    reference_points: dict[str, Any] = Field(default_factory=dict)
    policy: dict[str, Any] | None = None
    stochastic_msy: MSYOptions | None = None
    alternatives: dict[str, dict[str, Any]] | None = None
    risks: dict[str, dict[str, Any]] | None = None


def read_plan(path: Path) -> dict[str, Any]:
    """The arguments that the file gives, with `weights` for the ensemble."""
    draft = read_model_file(path)
    plan, problems = validate(_Plan, draft.settings, draft.locate)
    if plan is None or problems:
        raise InputError(problems)
    arguments = plan.model_dump(exclude_none=True)
    arguments["settings"] = {
        f"{section}.{key}": value
        for section in ("projection", "reference_points")
        for key, value in arguments.pop(section).items()
    }
    where = draft.locate(("policy",))
    if options := plan.stochastic_msy:
        arguments["stochastic_msy"] = options
    if options and plan.layout == "ices":
        arguments["policy"] = _beside_simulation(plan.policy or {}, options, where)
    elif plan.policy is not None:
        arguments["policy"] = built(ICES if plan.layout == "ices" else ThirtyTwenty, plan.policy, where)
    for name, keys in (plan.alternatives or {}).items():
        arguments["alternatives"][name] = alternative_of(keys, draft.locate(("alternatives", name)))
    for name, keys in (plan.risks or {}).items():
        arguments["risks"][name] = built(Risk, keys, draft.locate(("risks", name)))
    return arguments


def _beside_simulation(keys: dict[str, Any], options: MSYOptions, where: str) -> dict[str, Any]:
    """The keys of an ICES policy that the section stochastic_msy completes, checked before it is run."""
    if repeated := sorted(keys.keys() & {"f_msy", "f_lower", "f_upper", "f_pa", "b_lim", "b_trigger"}):
        fault = f"{listing(repeated)} would also come from stochastic_msy"
        raise InputError(Problem(where, fault, "Remove these keys, or that section."))
    built(ICES, keys | {"f_msy": 1.0, "b_lim": options.b_lim, "b_trigger": options.b_trigger}, where)
    return keys


def alternative_of(keys: Mapping[str, Any], where: str) -> object:
    """From a `rule` with its arguments, or else one of `catch`, `f` and `spr`."""
    keys = dict(keys)
    if "rule" in keys:
        if (name := str(keys.pop("rule"))) not in BY_NAME:
            raise InputError(Problem(where, f"there is no rule '{name}'", suggest(name, BY_NAME)))
        return built(BY_NAME[name], keys, where)
    if len(kinds := [kind for kind in _CONTROLS if kind in keys]) != 1:
        fault = "this needs exactly one of 'catch', 'f', 'spr' and 'rule'"
        raise InputError(Problem(where, fault, "Give one, and no other."))
    return built(_CONTROLS[kinds[0]], {"value": keys.pop(kinds[0]), **keys}, where)


def built(kind: Callable[..., T], keys: Mapping[str, Any], where: str) -> T:
    """`kind(**keys)`, with any errors located in the file."""
    known = inspect.signature(kind).parameters
    problems = [
        Problem(where, f"unknown key '{key}'", suggest(key, known)) for key in keys if key not in known
    ]
    problems += [
        Problem(where, f"the key '{key}' is required", "Add it.")
        for key, parameter in known.items()
        if parameter.default is parameter.empty and key not in keys
    ]
    if problems:
        raise InputError(problems)
    try:
        return kind(**keys)
    except InputError as error:
        raise InputError(
            Problem(f"{where}, {problem.where}", problem.what, problem.remedy) for problem in error.problems
        ) from None
