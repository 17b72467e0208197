"""The model file's biology, size, settlements, maturity, spawning and ageing error."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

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


def pattern_name(number: int) -> str:
    """From its position."""
    return f"pattern_{number + 1}"


@dataclass(frozen=True)
class _Fish:
    """One sex of one growth pattern, both counted from 0."""

    biology: Biology
    data: Data
    parameters: Parameters
    sex: int
    pattern: int

    @property
    def position(self) -> int:
        return self.sex * len(self.biology.by_sex) // self.data.sex_count + self.pattern

    @property
    def lines(self) -> dict[str, list[ParameterLine]]:
        return self.biology.by_sex[self.position]

    @property
    def owner(self) -> KeyPath:
        """The first pattern's sections are the model's own."""
        return ("growth_patterns", pattern_name(self.pattern)) if self.pattern else ()

    def path(self, *keys: str) -> KeyPath:
        return (*self.owner, "biology", sex_names(self.data)[self.sex], *keys)

    def with_offset(
        self, line: ParameterLine, keys: Sequence[str], previous: Sequence[str] = ()
    ) -> Setting | float:
        """Given directly, shared, or a log ratio to the first pattern's females or to the key `previous`."""
        if self.biology.offset_approach == 3 and previous:
            return self.parameters.translate_log(line, self.path(*keys), self.path(*previous))
        if self.biology.offset_approach > 1 and self.position:
            return self.parameters.translate_log(
                line, self.path(*keys), replace(self, sex=0, pattern=0).path(*keys)
            )
        return self.directly(line, keys)

    def directly(self, line: ParameterLine, keys: Sequence[str]) -> Setting | float:
        """A marked M or spread is that of the first pattern's females, and a male's 0 that of its own."""
        is_spread = keys[-1] in _GROWTH[3:]
        is_zero = line in self.biology.zeros
        is_marked = self.parameters.is_fixed(line) and line.value < 0 and (keys[0] != "growth" or is_spread)
        if self.biology.offset_approach == 1 and self.position and (is_marked or (is_zero and is_spread)):
            return {"same_as": dotted(replace(self, sex=0, pattern=0).path(*keys))}
        if self.biology.offset_approach == 1 and self.sex and is_zero:
            return {"same_as": dotted(replace(self, sex=0).path(*keys))}
        is_positive = keys[-1] not in ("exponent", "midpoint", "slope") and (
            keys[-1] != "shape" or self.biology.growth_model == 8
        )
        return self.parameters.translate(line, self.path(*keys), positive=is_positive)


def by_sex(
    biology: Biology,
    data: Data,
    pattern: int,
    parameters: Parameters,
    *,
    by_timing: bool,
    has_lengths: bool,
    has_weights: bool,
    has_maturity: bool,
) -> Setting:
    """The section of each sex of a pattern. `by_timing` says whether fish are of other than whole ages."""
    sections: Setting = {}
    for number, sex in enumerate(sex_names(data)):
        fish = _Fish(biology, data, parameters, number, pattern)
        section = _mortality(fish, has_maturity)
        sections[sex] = section
        if by_timing and biology.mortality_option in (1, 4):
            section["mortality_ages"] = "interpolated" if biology.mortality_option == 1 else "extrapolated"
        if has_lengths:
            section["growth"] = _growth(fish)
        if has_weights:
            section["weight"] = _weight(fish)
    return sections


def _weight(fish: _Fish) -> Setting:
    keys = ("coefficient", "exponent")
    section = fish.parameters.translate_each(keys, fish.lines["weight"], fish.path("weight"), positive=keys)
    for position, key in enumerate(keys, start=6 * fish.sex):
        if lines := fish.biology.seasonal.get(position):
            seasons = [str(season + 1) for season in range(len(lines))]
            path = replace(fish, pattern=0).path("weight", f"{key}_by_season")
            section[f"{key}_by_season"] = (
                {season: {"same_as": dotted((*path, season))} for season in seasons}
                if fish.pattern
                else fish.parameters.translate_each(seasons, lines, path)
            )
    return section


def patterns_weigh_alike(biology: Biology, data: Data, parameters: Parameters) -> bool:
    count = len(biology.by_sex) // data.sex_count
    return count == 1 or all(
        parameters.is_fixed(line) and line.value == first.value
        for position, lines in enumerate(biology.by_sex)
        for line, first in zip(
            lines["weight"], biology.by_sex[position - position % count]["weight"], strict=True
        )
    )


def _mortality(fish: _Fish, has_maturity: bool) -> Setting:
    biology = fish.biology
    kind = biology.mortality_option

    def chained(keys: list[tuple[str, ...]]) -> list[Setting | float]:
        triples = zip(fish.lines["mortality"], keys, [(), *keys], strict=False)
        return [fish.with_offset(line, own, previous) for line, own, previous in triples]

    if kind == 1:
        keys = _age_keys(biology.break_ages)
        by_age = chained([("natural_mortality_at_age", key) for key in keys])
        return {"natural_mortality_at_age": dict(zip(keys, by_age, strict=True))}
    if kind in (3, 4):
        values = biology.mortality_at_age[fish.position]
        is_breakpoint = (np.diff(values, prepend=np.nan) != 0) | (np.diff(values, append=values[-1]) != 0)
        return {"natural_mortality_at_age": {str(age): values[age] for age in np.flatnonzero(is_breakpoint)}}
    keys = ["exponent", "length", "mature", "midpoint", "slope"]
    level, *others = chained([("natural_mortality",), *(("mortality_by_maturity", key) for key in keys)])
    section: Setting = {"natural_mortality": level}
    ages = [int(age) for age in biology.mortality_settings]
    if kind == 2:
        section["lorenzen"] = {"age": ages[0]}
    elif kind == 6:
        section["lorenzen"] = {"mean_of_ages": ages}
        if ages[1] > fish.data.plus_age:
            fish.parameters.findings.refuse(
                biology.where, "a mean M over ages beyond the plus group", "End them there."
            )
    elif kind == 5:
        own = dict(zip(keys, others, strict=False))
        of_maturity = {} if "slope" in own else _maturity_of_mortality(fish, has_maturity)
        section["mortality_by_maturity"] = of_maturity | own | {"first_age": biology.first_mature_age}
    return section


def _maturity_of_mortality(fish: _Fish, has_maturity: bool) -> Setting:
    """The lines of maturity. If the model's maturity does not use them, they are the females' M's own."""
    keys = ("midpoint", "slope")
    path = replace(fish, sex=0).path("mortality_by_maturity")
    if has_maturity and fish.biology.maturity_option in (1, 2):
        path = (*fish.owner, "maturity")
    elif not fish.sex:
        return fish.parameters.translate_each(keys, fish.lines["maturity"], path)
    return {key: {"same_as": dotted((*path, key))} for key in keys}


def _growth(fish: _Fish) -> Setting:
    biology = fish.biology
    lines = fish.lines["growth"]
    kind = biology.growth_model
    section = without_none(
        form=_GROWTH_FORMS.get(kind), young_age=biology.young_age, old_age=unless(999, biology.old_age)
    )
    for key, line in zip(_GROWTH, [*lines[:3], *lines[-2:]], strict=True):
        previous = ("growth", "young_spread") if key == "old_spread" else ()
        section[key] = fish.with_offset(line, ("growth", key), previous)
    if kind in (2, 8):
        section["shape"] = fish.with_offset(lines[3], ("growth", "shape"))
    elif kind != 1:
        section["acting_on"] = ("older", "younger", "age")[kind - 3]
        section["multipliers"] = {
            str(age): fish.directly(line, ("growth", "multipliers", str(age)))
            for age, line in zip(biology.rate_ages, lines[3:-2], strict=True)
        }
        if fish.position and biology.offset_approach > 1 and kind > 3:
            option = f"offsets between the sexes under growth model {kind}"
            fish.parameters.findings.refuse(lines[2].where, option, "Use offset approach 1.")
    return section


def _age_keys(ages: np.ndarray) -> list[str]:
    """The ages as keys. A repeated age is a step in M, so its earlier keys are moved slightly down."""
    later = np.array([np.sum(ages[number + 1 :] == age) for number, age in enumerate(ages)])
    return [f"{age:.12g}" for age in ages - 1e-9 * later]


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
        steps_per_year=data.subseasons * data.seasons,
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


def female_fraction(biology: Biology, data: Data, pattern: int, parameters: Parameters) -> Setting | float:
    first, line = (biology.shared["female_fraction"][number] for number in (0, pattern))
    if (
        data.sex_count == 1
        and pattern
        and not (line.value == first.value and all(map(parameters.is_fixed, (first, line))))
    ):
        parameters.findings.refuse(
            line.where, "patterns of one sex whose fractions female differ", "Fix them alike."
        )
    if data.sex_code == 1:
        return 1.0
    if data.sex_code == -1 or parameters.is_fixed(line):
        return parameters.constant(line, "the fraction female in a model of one sex")
    owner = ("growth_patterns", pattern_name(pattern)) if pattern else ("stock",)
    return parameters.translate(line, (*owner, "female_fraction"))


def ageing_error(biology: Biology, name: str, parameters: Parameters) -> Setting:
    """A curvature of 0 stands for a line."""
    keys = ("first_age", "young_bias", "old_bias", "bias_curvature", "young_sd", "old_sd", "sd_curvature")
    lines = dict(zip(keys, biology.shared["ageing"], strict=True))
    parameters.constant(lines["first_age"], "the first age of ageing error")
    used = {key: line for key, line in lines.items() if line.value or "curvature" not in key}
    return parameters.translate_each(list(used), list(used.values()), ("ageing_error", name))


def maturity_and_fecundity(
    biology: Biology, pattern: int, parameters: Parameters
) -> tuple[Setting | None, Setting | None]:
    """Without a fecundity, spawning output is the weight of the mature females."""
    kind = biology.maturity_option
    lines = biology.by_sex[pattern]
    owner = ("growth_patterns", pattern_name(pattern)) if pattern else ()
    if kind == 4:
        return None, {"form": "at_age", "values": biology.maturity_values[pattern]}
    maturity: Setting = {"by": "length" if kind in (1, 6) else "age", "first_age": biology.first_mature_age}
    if kind in (1, 2):
        maturity |= parameters.translate_each(("midpoint", "slope"), lines["maturity"], (*owner, "maturity"))
    else:
        maturity["values"] = biology.maturity_values[pattern]
    as_weight = {1: [1, 0], 3: [1, 1], 5: [0, 1]}.get(biology.fecundity_option)
    by_pattern = [groups["fecundity"] for groups in biology.by_sex if "fecundity" in groups]
    if all(
        [line.value for line in own] == as_weight and all(map(parameters.is_fixed, own)) for own in by_pattern
    ):
        return maturity, None
    form, by = _FECUNDITY[biology.fecundity_option - 1]
    path = (*(owner or ("spawning",)), "fecundity")
    return maturity, {"form": form, "by": by} | parameters.translate_each("ab", lines["fecundity"], path)
