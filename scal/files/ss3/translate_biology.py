"""The model file's biology, size, maturity and spawning."""

from __future__ import annotations

import numpy as np

from scal.files.ss3.control_biology import Biology
from scal.files.ss3.data import Data
from scal.files.ss3.lines import ParameterLine
from scal.files.ss3.parameters import Parameters, Setting, unless, without_none
from scal.spec.section import KeyPath, dotted

_GROWTH = ("young_length", "old_length", "rate", "young_spread", "old_spread")
_FECUNDITY = (
    ("per_weight", "weight"),
    ("power", "length"),
    ("power", "weight"),
    ("linear", "length"),
    ("linear", "weight"),
)


def sex_names(data: Data) -> tuple[str, ...]:
    return ("female", "male") if data.sex_count == 2 else ("combined",)


def by_sex(
    biology: Biology, data: Data, parameters: Parameters, has_lengths: bool, has_weights: bool
) -> Setting:
    """The section of each sex, with growth if `has_lengths` and with weight at length if `has_weights`."""
    sections: Setting = {}
    for number, (sex, lines) in enumerate(zip(sex_names(data), biology.by_sex, strict=True)):
        section: Setting = {}
        sections[sex] = section
        if biology.mortality_option == 0:
            path: KeyPath = ("biology", sex, "natural_mortality")
            section["natural_mortality"] = _with_offset(
                biology, parameters, lines["mortality"][0], path, None
            )
        elif biology.mortality_option == 1:
            paths = [
                ("biology", sex, "natural_mortality_at_age", key) for key in _age_keys(biology.break_ages)
            ]
            section["natural_mortality_at_age"] = {
                path[-1]: _with_offset(biology, parameters, line, path, previous)
                for line, path, previous in zip(lines["mortality"], paths, [None, *paths], strict=False)
            }
        else:
            values = biology.mortality_at_age[number]
            differs_from_previous = np.diff(values, prepend=np.nan) != 0
            differs_from_next = np.diff(values, append=values[-1]) != 0
            is_breakpoint = differs_from_previous | differs_from_next
            section["natural_mortality_at_age"] = {
                str(age): values[age] for age in np.flatnonzero(is_breakpoint)
            }
        if has_lengths:
            path = ("biology", sex, "growth")
            section["growth"] = without_none(
                young_age=biology.young_age, old_age=unless(999, biology.old_age)
            ) | {
                key: _with_offset(
                    biology,
                    parameters,
                    line,
                    (*path, key),
                    (*path, "young_spread") if key == "old_spread" else None,
                )
                for key, line in zip(_GROWTH, lines["growth"], strict=True)
            }
        if has_weights:
            keys = ("coefficient", "exponent")
            section["weight"] = parameters.translate_each(
                keys, lines["weight"], ("biology", sex, "weight"), positive=keys
            )
    return sections


def _age_keys(ages: np.ndarray) -> list[str]:
    """The ages as keys. A repeated age is a step in M, so its earlier keys are moved slightly down."""
    later = np.array([np.sum(ages[number + 1 :] == age) for number, age in enumerate(ages)])
    return [f"{age:.12g}" for age in ages - 1e-9 * later]


def _with_offset(
    biology: Biology, parameters: Parameters, line: ParameterLine, path: KeyPath, previous: KeyPath | None
) -> Setting | float:
    """A parameter under SS3's offset approach.

    It is given directly, shared with the females, or a log ratio to the females' or to `previous`.
    """
    female_path = ("biology", "female", *path[2:]) if path[1] == "male" else None
    if biology.offset_approach == 3 and previous:
        return parameters.translate_log(line, path, previous)
    if biology.offset_approach > 1 and female_path:
        return parameters.translate_log(line, path, female_path)
    is_marked = line.value < 0 and path[-1] not in _GROWTH[:3] and parameters.is_fixed(line)
    if female_path and (line in biology.zeros or is_marked):
        return {"same_as": dotted(female_path)}
    return parameters.translate(line, path, positive=True)


def size(biology: Biology, data: Data) -> Setting:
    plus_group = "curve" if biology.plus_decay > 1e-4 else "line" if biology.plus_decay == -999 else None
    return without_none(
        steps_per_year=data.subseasons,
        spread="sd" if biology.cv_pattern >= 2 else None,
        spread_by="age" if biology.cv_pattern % 2 else None,
        added_sd=unless(0, biology.added_sd),
        plus_group=plus_group,
        plus_group_decay=biology.plus_decay if plus_group == "curve" else None,
    )


def maturity_and_fecundity(biology: Biology, parameters: Parameters) -> tuple[Setting | None, Setting]:
    """The sections maturity and spawning."""
    kind = biology.maturity_option
    lines = biology.by_sex[0]
    unit = {"unit": "spawning output"}
    if kind == 4:
        return None, {"fecundity": {"form": "at_age", "values": biology.maturity_values}} | unit
    maturity: Setting = {"by": "length" if kind in (1, 6) else "age", "first_age": biology.first_mature_age}
    if kind in (1, 2):
        maturity |= parameters.translate_each(("midpoint", "slope"), lines["maturity"], ("maturity",))
    else:
        maturity["values"] = biology.maturity_values
    as_weight = {1: [1, 0], 3: [1, 1], 5: [0, 1]}.get(biology.fecundity_option)
    if [line.value for line in lines["fecundity"]] == as_weight and all(
        map(parameters.is_fixed, lines["fecundity"])
    ):
        return maturity, {}
    form, by = _FECUNDITY[biology.fecundity_option - 1]
    fecundity = {"form": form, "by": by} | parameters.translate_each(
        "ab", lines["fecundity"], ("spawning", "fecundity")
    )
    return maturity, {"fecundity": fecundity} | unit
