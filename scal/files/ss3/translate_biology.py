"""The model file's biology, size, maturity and spawning."""

from __future__ import annotations

import numpy as np

from scal.files.ss3.control_biology import Biology
from scal.files.ss3.data import Data
from scal.files.ss3.lines import Line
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
    return ("female", "male") if data.sexes == 2 else ("combined",)


def by_sex(biology: Biology, data: Data, parameters: Parameters, lengths: bool, weights: bool) -> Setting:
    """With growth if the model has `lengths`, and with weight at length if it has `weights`."""
    found: Setting = {}
    for number, (sex, lines) in enumerate(zip(sex_names(data), biology.by_sex, strict=True)):
        own = found[sex] = {}
        if biology.mortality_kind == 0:
            path: KeyPath = ("biology", sex, "natural_mortality")
            own["natural_mortality"] = _related(biology, parameters, lines["mortality"][0], path, None)
        elif biology.mortality_kind == 1:
            paths = [
                ("biology", sex, "natural_mortality_at_age", key) for key in _age_keys(biology.break_ages)
            ]
            own["natural_mortality_at_age"] = {
                path[-1]: _related(biology, parameters, line, path, before)
                for line, path, before in zip(lines["mortality"], paths, [None, *paths], strict=False)
            }
        else:
            values = biology.mortality_at_age[number]
            bends = np.diff(values, prepend=np.nan).astype(bool) | np.diff(values, append=values[-1]).astype(
                bool
            )
            own["natural_mortality_at_age"] = {str(age): values[age] for age in np.flatnonzero(bends)}
        if lengths:
            path = ("biology", sex, "growth")
            own["growth"] = without_none(
                young_age=biology.young_age, old_age=unless(999, biology.old_age)
            ) | {
                key: _related(
                    biology,
                    parameters,
                    line,
                    (*path, key),
                    (*path, "young_spread") if key == "old_spread" else None,
                )
                for key, line in zip(_GROWTH, lines["growth"], strict=True)
            }
        if weights:
            keys = ("coefficient", "exponent")
            own["weight"] = parameters.several(
                keys, lines["weight"], ("biology", sex, "weight"), positive=keys
            )
    return found


def _age_keys(ages: np.ndarray) -> list[str]:
    """Two values at one age make a step there."""
    later = np.array([np.sum(ages[number + 1 :] == age) for number, age in enumerate(ages)])
    return [f"{age:.12g}" for age in ages - 1e-9 * later]


def _related(
    biology: Biology, parameters: Parameters, line: Line, path: KeyPath, before: KeyPath | None
) -> Setting | float:
    """By the offset approach: as it is, as the females', or as a log ratio to theirs or to `before`."""
    females = ("biology", "female", *path[2:]) if path[1] == "male" else None
    if biology.offsets == 3 and before:
        return parameters.by_log(line, path, before)
    if biology.offsets > 1 and females:
        return parameters.by_log(line, path, females)
    is_marked = line.value < 0 and path[-1] not in _GROWTH[:3] and parameters.is_fixed(line)
    if females and (line in biology.zeros or is_marked):
        return {"same_as": dotted(females)}
    return parameters.of(line, path, positive=True)


def size(biology: Biology, data: Data) -> Setting:
    plus_group = "curve" if biology.plus_decay > 1e-4 else "line" if biology.plus_decay == -999 else None
    return without_none(
        steps_per_year=data.steps,
        spread="sd" if biology.spread >= 2 else None,
        spread_by="age" if biology.spread % 2 else None,
        added_sd=unless(0, biology.added_sd),
        plus_group=plus_group,
        plus_group_decay=biology.plus_decay if plus_group == "curve" else None,
    )


def maturity_and_fecundity(biology: Biology, parameters: Parameters) -> tuple[Setting | None, Setting]:
    """The sections maturity and spawning."""
    kind, lines = biology.maturity_kind, biology.by_sex[0]
    unit = {"unit": "spawning output"}
    if kind == 4:
        return None, {"fecundity": {"form": "at_age", "values": biology.maturity_values}} | unit
    maturity: Setting = {"by": "length" if kind in (1, 6) else "age", "first_age": biology.first_mature_age}
    if kind in (1, 2):
        maturity |= parameters.several(("midpoint", "slope"), lines["maturity"], ("maturity",))
    else:
        maturity["values"] = biology.maturity_values
    as_weight = {1: [1, 0], 3: [1, 1], 5: [0, 1]}.get(biology.fecundity_kind)
    if [line.value for line in lines["fecundity"]] == as_weight and all(
        map(parameters.is_fixed, lines["fecundity"])
    ):
        return maturity, {}
    form, by = _FECUNDITY[biology.fecundity_kind - 1]
    fecundity = {"form": form, "by": by} | parameters.several(
        "ab", lines["fecundity"], ("spawning", "fecundity")
    )
    return maturity, {"fecundity": fecundity} | unit
