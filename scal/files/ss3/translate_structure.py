"""The model file's seasons, areas, settlements, movement and sex change."""

from __future__ import annotations

import numpy as np

from scal.files.ss3.control import Control
from scal.files.ss3.control_biology import Assignment
from scal.files.ss3.data import Data
from scal.files.ss3.lines import ParameterLine
from scal.files.ss3.parameters import Parameters, Setting, unless, without_none
from scal.files.ss3.translate_biology import growth_varies, pattern_name
from scal.spec.section import KeyPath, dotted

_AS_FIRST_ROUTE = -9999
_AS_YOUNG = -9998


def seasons(data: Data, control: Control) -> Setting | None:
    if data.calendar.months == (12,):
        return None
    return without_none(
        months=list(data.calendar.months), samples=None if control.fishing.uses_pope else "total"
    )


def equilibrium_age(data: Data, control: Control) -> int | None:
    """None where SS3's way of ending the plus group's series is exact."""
    is_exact = data.calendar.months == (12,) and not (
        len(control.structure.moves) or control.biology.sex_change
    )
    return None if is_exact else 3 * data.plus_age


def shares(control: Control, kind: str, parameters: Parameters, names: list[str]) -> dict[str, Setting]:
    """The sections of the "areas" or the "growth_patterns", with the log shares of distribution method 2."""
    first = control.structure.patterns if kind == "areas" else 0
    lines = control.biology.shared["distribution"][first:]
    if control.structure.distribution_method != 2:
        return {name: {} for name in names}
    pairs = zip(names, lines, strict=False)
    return {
        name: {"log_share": parameters.translate(line, (kind, name, "log_share"))} for name, line in pairs
    }


def settlements(data: Data, control: Control, parameters: Parameters) -> Setting:
    """Keys of [recruitment]. Of rows that are alike, the last has the parameter, as in SS3."""
    structure = control.structure
    assignments = list(dict.fromkeys(structure.assignments))
    times = list(dict.fromkeys(structure.settlements))
    if times == [(1, 0)] and data.areas == structure.patterns == 1:
        return {}
    lines = control.biology.shared["distribution"]
    line_of: dict[Assignment, ParameterLine] = {}
    if structure.distribution_method == 3 and len(assignments) > 1:
        line_of = dict(zip(structure.assignments, lines, strict=True))
    elif structure.distribution_method == 2 and len(times) > 1:
        line_of = {row: lines[times.index((row.month, row.age)) - len(times)] for row in assignments}
    sections: Setting = {}
    paths: dict[ParameterLine, KeyPath] = {}
    for row in assignments:
        area = data.area_name(row.area) or None
        pattern = pattern_name(row.pattern - 1) if structure.patterns > 1 else None
        name = "_".join(filter(None, (pattern, area, f"age_{row.age}_month_{row.month:g}"))).replace(".", "_")
        sections[name] = without_none(
            timing=(row.month - 1) / 12, age=row.age, area=area, growth_pattern=pattern
        )
        if (line := line_of.get(row)) in paths:
            sections[name]["log_share"] = {"same_as": dotted(paths[line])}
        elif line:
            paths[line] = ("recruitment", "settlements", name, "log_share")
            sections[name]["log_share"] = parameters.translate(line, paths[line])
    is_late = any(age > 1 or (age and data.season_of(month)) for month, age in times)
    return without_none(settlements=sections, starts_with_unsettled=False if is_late else None)


def _first_moving_age(data: Data, control: Control, season: int, pattern: int) -> int:
    """SS3 takes the age in the season's last sub-season, since one of the pattern's settlements."""
    structure = control.structure
    own = {(row.month, row.age) for row in structure.assignments if row.pattern == pattern}
    times = [time for time in dict.fromkeys(structure.settlements) if time in own]
    if not times:
        return 0
    month, age = [time for time in times if data.season_of(time[0]) == data.season_of(times[0][0])][-1]
    ages = [data.ages_at_steps(own)[season * data.subseasons - 1] for own in range(data.plus_age + 1)]
    since = np.maximum(np.array(ages) - (round(month, 6) - 1) / 12 - age, 0)  # the month as it was given
    return int(np.sum(since < structure.first_moving_age))


def movement(data: Data, control: Control, parameters: Parameters) -> Setting | None:
    """Of rows for the same fish, the last holds."""
    lines = control.biology.shared["movement"]
    numbers = {tuple(map(int, row[:4])): number for number, row in enumerate(control.structure.moves.values)}
    paths: dict[ParameterLine, KeyPath] = {}
    routes = {}
    for (season, pattern, origin, destination), number in numbers.items():
        parts = [f"{data.area_name(origin)}_to_{data.area_name(destination)}"]
        parts += [f"season_{season}"] * (data.seasons > 1) + [pattern_name(pattern - 1)] * (
            control.structure.patterns > 1
        )
        name = "_".join(parts)
        young_age, old_age = np.maximum.accumulate(control.structure.moves.values[number, 4:]).tolist()
        route = without_none(
            from_area=data.area_name(origin),
            to_area=data.area_name(destination),
            ages=[young_age, old_age],
            first_age=unless(0, _first_moving_age(data, control, season, pattern)),
            seasons=[season] if data.seasons > 1 else None,
            growth_pattern=pattern_name(pattern - 1) if control.structure.patterns > 1 else None,
        )
        young, old = (
            lines[end] if line.value == _AS_FIRST_ROUTE else line
            for end, line in enumerate(lines[2 * number :][:2])
        )
        for key, line in (("log_odds", young), ("old_log_odds", young if old.value == _AS_YOUNG else old)):
            if line in paths:
                route[key] = {"same_as": dotted(paths[line])}
            else:
                paths[line] = ("movement", "routes", name, key)
                route[key] = parameters.translate(line, paths[line])
        routes[name] = route
    return {"routes": routes, "after_ageing": True} if routes else None


def sex_change(control: Control, parameters: Parameters) -> Setting | None:
    biology = control.biology
    if not biology.sex_change:
        return None
    lines = biology.shared["sex_change"]
    for line in (line for line in lines if line.varies):
        parameters.findings.refuse(line.where, "sex change that varies in time", "Hold it constant.")
    code = biology.sex_change_season  # its first decimal is the first age
    season = int(code)
    return without_none(
        from_sex="female" if biology.sex_change > 0 else "male",
        first_age=unless(0, int((code - season if code > 0 else abs(code) - 1) * 10 + 1e-6)),
        seasons=None if season == -1 else [season],
        after_ageing=True,
    ) | parameters.translate_each(("midpoint", "sd", "maximum"), lines, ("sex_change",), positive=("sd",))


def _settles_under_two_rates(data: Data, control: Control, month: float, age: int) -> bool:
    """SS3 counts recruits back to their season's start under its M in equilibria, else under spawning's."""
    season, spawning_season = data.season_of(month), data.season_of(data.spawning_month)
    option = control.biology.mortality_option
    # Until they settle, fish of age 0 have the Lorenzen M of their first season.
    is_same = option in (0, 3) or (option in (2, 6) and age == 0 and season > spawning_season)
    return data.calendar.gone((month - 1) / 12) > 1e-6 and season != spawning_season and not is_same


def _has_negative_age(data: Data, month: float, age: int) -> bool:
    """At a season's first step, SS3 has a length from the season before."""
    ages = data.ages_at_steps(age).reshape(data.seasons, -1)[:, 1:]
    timing = (round(month, 6) - 1) / 12
    return bool(np.any((ages >= timing + age) & (ages - timing - age < 0)))


def list_refusals(data: Data, control: Control, parameters: Parameters) -> None:
    """Combinations with seasons and areas that scal does not compute as SS3 does."""
    biology = control.biology
    calendar = data.calendar
    months = [month for month, _ in control.structure.settlements]
    rows = control.structure.assignments
    *_, last_time = dict.fromkeys(control.structure.settlements)
    settling_last = {row.pattern for row in rows if (row.month, row.age) == last_time}
    is_step = calendar.year_length < 1
    refused = {
        "growth cessation that varies in time in a model with seasons": data.seasons > 1
        and biology.growth_model == 8
        and growth_varies(biology),
        "growth that varies, in a pattern without the last settlement": growth_varies(biology)
        and settling_last != {row.pattern for row in rows},
        "morph compositions, where the last pattern lacks the last settlement": len(data.morphs) > 0
        and control.structure.patterns not in settling_last,
        "spawning or settlement after month 1 where a season is the time step": is_step
        and {data.spawning_month, *months} != {1},
        "growth cessation or seasonal effects where a season is the time step": is_step
        and (biology.growth_model == 8 or bool(biology.seasonal)),
        "settlement within another season than spawning's, with M that changes by season": any(
            _settles_under_two_rates(data, control, *time) for time in control.structure.settlements
        ),
        "a settlement to which rounding gives a negative age, and SS3 no length": any(
            _has_negative_age(data, *time) for time in control.structure.settlements
        ),
        "predators in a model with seasons or areas": data.seasons * data.areas > 1
        and any(fleet.is_predator for fleet in data.fleets),
        "tags on fish of one sex, which changes": data.tags is not None
        and bool(biology.sex_change)
        and (1 if biology.sex_change > 0 else 2) in data.tags.releases.values[:, 5],
        "empirical weights with several growth patterns": control.structure.reads_weights
        and control.structure.patterns > 1,
    }
    for option in (option for option, applies in refused.items() if applies):
        parameters.findings.refuse(biology.where, option)
