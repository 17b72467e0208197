"""The model file's biology, size, settlements, maturity, spawning and ageing error."""

from __future__ import annotations

import numpy as np

from scal.files.ss3.control_biology import Biology, Structure
from scal.files.ss3.data import Data
from scal.files.ss3.lines import ParameterLine
from scal.files.ss3.parameters import Parameters, Setting, unless, without_none
from scal.spec.section import KeyPath, dotted

_GROWTH = ("young_length", "old_length", "rate", "young_spread", "old_spread")
_GROWTH_FORMS = {2: "richards", **dict.fromkeys((3, 4, 5), "rate_by_age"), 8: "cessation"}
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
    biology: Biology,
    data: Data,
    settles_late: bool,
    parameters: Parameters,
    has_lengths: bool,
    has_weights: bool,
) -> Setting:
    """The section of each sex, with growth if `has_lengths` and with weight at length if `has_weights`."""
    sections: Setting = {}
    for number, (sex, lines) in enumerate(zip(sex_names(data), biology.by_sex, strict=True)):
        section = _mortality(biology, data, number, parameters)
        sections[sex] = section
        if settles_late and biology.mortality_option in (1, 4):
            section["mortality_ages"] = "interpolated" if biology.mortality_option == 1 else "extrapolated"
        if has_lengths:
            section["growth"] = _growth(biology, lines["growth"], ("biology", sex, "growth"), parameters)
        if has_weights:
            keys = ("coefficient", "exponent")
            section["weight"] = parameters.translate_each(
                keys, lines["weight"], ("biology", sex, "weight"), positive=keys
            )
    return sections


def _mortality(biology: Biology, data: Data, sex: int, parameters: Parameters) -> Setting:
    kind = biology.mortality_option
    lines = biology.by_sex[sex]["mortality"]
    root: KeyPath = ("biology", sex_names(data)[sex])

    def chained(paths: list[KeyPath]) -> list[Setting | float]:
        triples = zip(lines, paths, [None, *paths], strict=False)
        return [_with_offset(biology, parameters, line, path, previous) for line, path, previous in triples]

    if kind == 1:
        keys = _age_keys(biology.break_ages)
        by_age = chained([(*root, "natural_mortality_at_age", key) for key in keys])
        return {"natural_mortality_at_age": dict(zip(keys, by_age, strict=True))}
    if kind in (3, 4):
        values = biology.mortality_at_age[sex]
        is_breakpoint = (np.diff(values, prepend=np.nan) != 0) | (np.diff(values, append=values[-1]) != 0)
        return {"natural_mortality_at_age": {str(age): values[age] for age in np.flatnonzero(is_breakpoint)}}
    keys = ["exponent", "length", "mature", "midpoint", "slope"]
    level, *others = chained(
        [(*root, "natural_mortality"), *((*root, "mortality_by_maturity", key) for key in keys)]
    )
    section: Setting = {"natural_mortality": level}
    ages = [int(age) for age in biology.mortality_settings]
    if kind == 2:
        section["lorenzen"] = {"age": ages[0]}
    elif kind == 6:
        section["lorenzen"] = {"mean_of_ages": ages}
        if ages[1] > data.plus_age:
            parameters.findings.refuse(
                biology.where, "a mean M over ages beyond the plus group", "End them there."
            )
    elif kind == 5:
        of_maturity = {key: {"same_as": f"maturity.{key}"} for key in keys[-2:]}
        section["mortality_by_maturity"] = (
            of_maturity | dict(zip(keys, others, strict=False)) | {"first_age": biology.first_mature_age}
        )
    return section


def _growth(biology: Biology, lines: list[ParameterLine], path: KeyPath, parameters: Parameters) -> Setting:
    kind = biology.growth_model
    section = without_none(
        form=_GROWTH_FORMS.get(kind), young_age=biology.young_age, old_age=unless(999, biology.old_age)
    )
    for key, line in zip(_GROWTH, [*lines[:3], *lines[-2:]], strict=True):
        previous = (*path, "young_spread") if key == "old_spread" else None
        section[key] = _with_offset(biology, parameters, line, (*path, key), previous)
    if kind in (2, 8):
        section["shape"] = _with_offset(biology, parameters, lines[3], (*path, "shape"), None)
    elif kind != 1:
        section["acting_on"] = ("older", "younger", "age")[kind - 3]
        section["multipliers"] = {
            str(age): _directly(biology, parameters, line, (*path, "multipliers", str(age)))
            for age, line in zip(biology.rate_ages, lines[3:-2], strict=True)
        }
        if path[1] == "male" and biology.offset_approach > 1 and kind > 3:
            option = f"offsets between the sexes under growth model {kind}"
            parameters.findings.refuse(lines[2].where, option, "Use offset approach 1.")
    return section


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
    return _directly(biology, parameters, line, path)


def _directly(
    biology: Biology, parameters: Parameters, line: ParameterLine, path: KeyPath
) -> Setting | float:
    is_marked = (
        line.value < 0 and parameters.is_fixed(line) and (path[2] != "growth" or path[-1] in _GROWTH[3:])
    )
    if path[1] == "male" and biology.offset_approach == 1 and (line in biology.zeros or is_marked):
        return {"same_as": dotted(("biology", "female", *path[2:]))}
    is_positive = path[-1] not in ("exponent", "midpoint", "slope") and (
        path[-1] != "shape" or biology.growth_model == 8
    )
    return parameters.translate(line, path, positive=is_positive)


def growth_varies(biology: Biology) -> bool:
    lines = [line for groups in biology.by_sex for line in groups["growth"]] + biology.shared["cohort_growth"]
    return any(line.varies for line in lines)


def sizes_vary(biology: Biology) -> bool:
    """Whether SS3 computes weights at age again in some year."""
    keys = ("weight", "maturity", "fecundity")
    lines = [line for groups in biology.by_sex for key in keys for line in groups.get(key, ())]
    return growth_varies(biology) or any(line.varies for line in lines)


def size(biology: Biology, structure: Structure, data: Data, parameters: Parameters) -> Setting:
    plus_group = "curve" if biology.plus_decay > 1e-4 else "line" if biology.plus_decay == -999 else None
    varies = growth_varies(biology)
    if varies and plus_group is None and biology.plus_decay != -998:
        option = f"growth that varies, with the plus group's code {biology.plus_decay:g}"
        parameters.findings.refuse(biology.where, option, "Give -999, -998 or a rate above 0.")
    if sizes_vary(biology) and not varies and len(set(structure.settlements)) > 1:
        option = "weight or maturity that varies under constant growth, with settlements at several times"
        parameters.findings.refuse(
            biology.where, option, "SS3 then mixes up the settlements' spreads of length."
        )
    (cohort_growth,) = biology.shared["cohort_growth"]
    if cohort_growth.varies and (
        cohort_growth.value != 1 or parameters.phases.estimation_phase(cohort_growth)
    ):
        parameters.findings.refuse(
            cohort_growth.where, "cohort growth about another value than 1", "Fix it at 1."
        )
    platoons = None
    if structure.platoon_shares:
        ratio = [
            parameters.translate(line, ("size", "platoons", "sd_ratio"), positive=True)
            for line in biology.shared["platoons"]
        ]
        platoons = {
            "shares": structure.platoon_shares,
            "sd_ratio": ratio[0] if ratio else structure.platoon_sd_ratio,
        }
    return without_none(
        key="lognormal" if biology.cv_pattern == 4 else None,
        steps_per_year=data.subseasons,
        spread="sd" if biology.cv_pattern >= 2 else None,
        spread_by="age" if biology.cv_pattern in (1, 3, 4) else None,
        added_sd=unless(0, biology.added_sd),
        plus_group=plus_group,
        plus_group_decay=biology.plus_decay if plus_group == "curve" else None,
        platoons=platoons,
        varying_growth="increments" if varies else None,
        cohort_growth=parameters.translate(cohort_growth, ("size", "cohort_growth"), positive=True)
        if cohort_growth.varies
        else None,
    )


def settlements(biology: Biology, structure: Structure, parameters: Parameters) -> Setting:
    """Keys of [recruitment]. Of rows with one month and age, the last has the parameter, as in SS3."""
    times = list(dict.fromkeys(structure.settlements))
    if times == [(1, 0)]:
        return {}
    lines = biology.shared["distribution"]
    by_time = dict(
        zip(structure.settlements, lines, strict=False)
        if structure.distribution_method == 3
        else zip(times, lines[2:], strict=False)
    )
    sections: Setting = {}
    for month, age in times:
        name = f"age {age} month {month:g}".replace(".", "_").replace(" ", "_")
        path = ("recruitment", "settlements", name, "log_share")
        log_share = parameters.translate(by_time[month, age], path) if len(times) > 1 else None
        sections[name] = without_none(timing=(month - 1) / 12, age=age, log_share=log_share)
    return without_none(
        settlements=sections, starts_with_unsettled=False if any(age > 1 for _, age in times) else None
    )


def female_fraction(biology: Biology, data: Data, parameters: Parameters) -> Setting | float:
    line = biology.female_fraction
    if data.sex_code == 1:
        return 1.0
    if data.sex_code == -1 or parameters.is_fixed(line):
        return parameters.constant(line, "the fraction female in a model of one sex")
    return parameters.translate(line, ("stock", "female_fraction"))


def ageing_error(biology: Biology, name: str, parameters: Parameters) -> Setting:
    """A curvature of 0 stands for a line."""
    keys = ("first_age", "young_bias", "old_bias", "bias_curvature", "young_sd", "old_sd", "sd_curvature")
    lines = dict(zip(keys, biology.shared["ageing"], strict=True))
    parameters.constant(lines["first_age"], "the first age of ageing error")
    used = {key: line for key, line in lines.items() if line.value or "curvature" not in key}
    return parameters.translate_each(list(used), list(used.values()), ("ageing_error", name))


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
