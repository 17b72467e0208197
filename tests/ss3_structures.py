"""Random seasons, areas, growth patterns, sex change and tags, laid over a combination of ss3_options.py.

`structure(seed)` gives the changes to `ss3_files.BASE`, and the names of the options that it drew.
The data are simulated.
"""

import itertools
import random

from ss3_files import BASE, YEARS, P, row, wave
from ss3_options import combination, lines, maybe_varied

CALENDARS = [(12,), (12,), (3,), (6,), (6, 6), (4, 8), (5, 3, 4), (2, 7, 3), (3, 3, 3, 3), (2, 4, 1, 5)]
NOT_WITH_WEIGHTS = ("platoons", "predator", "discard option", "varying growth", "cohort growth")


def season_of(o, month):
    return sum(month - 1 >= end for end in itertools.accumulate(o["months"][:-1])) + 1


def is_step(o):
    return sum(o["months"]) < 12


def some_seasons(rng, o, *needed):
    return tuple(s for s in range(1, len(o["months"]) + 1) if s in needed or rng.random() < 0.6)


def calendar(rng, o, names):
    count = len(o["months"])
    names.append("a season as the time step" if is_step(o) else f"{count} seasons")
    o["steps"] = rng.choice([2, 2, 4, 6])
    o["spawning_month"] = 1 if is_step(o) else rng.choice([1, 1, 4, 5, 7, 8.5])
    spawning_season = season_of(o, o["spawning_month"])
    names += ["spawning in a later season"] * (spawning_season > 1)
    if count > 1:
        # The discards are of month 7, and the detailed Fs of season 1.
        o["catch_seasons"] = [
            (0,) if rng.random() < 0.15 else some_seasons(rng, o, season_of(o, 7)) for _ in range(2)
        ]
        o["initial_seasons"] = [some_seasons(rng, o, rng.randint(1, count)) for _ in range(2)]
        names += ["catch without a season"] * ((0,) in o["catch_seasons"])
        names += ["initial Fs by season"] * any(o["initial_catch"])
        o["fishing"] = o["fishing"].replace("-2010 1", f"-2010 {season_of(o, 7)}")
        o["relative_f"] = rng.choice([None, None, None if o["bycatch"] else (0.7, 0.3)])
        if o.get("predation"):
            o["predation"] = [*o["predation"], *lines(*(0.5 + 0.3 * s for s in range(count)))]
        if rng.random() < 0.3:
            positions = sorted(rng.sample([0, 1, 6, 7] if o["sexes"] == 2 else [0, 1], 2))
            o["seasonal"] = {
                position: lines(*((0.01 if position % 2 else 0.1) * wave(position, s) for s in range(count)))
                for position in positions
            }
            names.append("seasonal weight at length")
        if rng.random() < 0.15:
            o["seasonal"] = o["seasonal"] | {9: lines(*(0.3 * wave(s + 1) for s in range(count)))}
            names.append("seasonal growth rate")
    if is_step(o):
        o["catch"] = (100, 30)
    fleet, unit = next(iter(o["index_units"].items()))
    if unit == 30 and rng.random() < 0.4:
        o["index_units"] = o["index_units"] | {fleet: 34}
        o["catchability"] = o["catchability"] | {fleet: ("1 2 0 0 0", lines(0.1))}
        names.append("index units 34")
    if unit in (30, 32, 33):
        o["index_months"] = (max(4, o["spawning_month"]), 11)
    return o


def scaled(rng, own, count):
    """A further pattern's lines, of which `count` are of M and growth. They do not vary."""
    factors = [rng.uniform(0.92, 1.08) for _ in range(count)] + [1] * (len(own) - count)
    return lines(*(line.value * factor for line, factor in zip(own, factors, strict=True)))


def as_offsets(rng, own, count):
    return [*lines(*(rng.uniform(-0.08, 0.08) for _ in range(count))), *own[count:]]


def patterns(rng, o, names):
    count = len(o["male"]) - 2
    female, male = list(o["female"]), list(o["male"])
    further = []
    if not o["weights"] and rng.random() < 0.4:
        names.append("two growth patterns")
        fraction = o["female_fraction"].value if isinstance(o["female_fraction"], P) else 0.5
        further = [scaled(rng, female, count), scaled(rng, male, count)]
        further.append(P(rng.choice([fraction, 0.6]) if o["sexes"] == 2 else fraction, 0.01, 0.99))
        further[0][count + 2] = P(39)
        if rng.random() < 0.3:
            further[0][count], further[1][count] = P(1.1e-5), P(0.9e-5)
            names.append("patterns of different weights")
        if o["mortality"][0] in "34":
            option, *table = o["mortality"].split("\n")
            both = [text for own in table for text in (own, row(*(1.1 * float(m) for m in own.split())))]
            o["mortality"] = "\n".join([option, *both])
        if rng.random() < 0.6:
            samples = [(2003, 7, 1, 0), (2006, 4, 3, 0), (2008, 10, -3, 0), (2010, 7, 1, 2)]
            rows = [row(*sample, 40, 5 + n, 9 - 2 * n) for n, sample in enumerate(samples)]
            o["morphs"] = [1, len(rows), 2, rng.choice([0.0001, 0.01]), *rows]
            o["lambdas"] = [*o["lambdas"], *rng.choice([[], ["14 1 1 0.7 1"]])]
            names.append("morph compositions")
    o["offsets"] = rng.choice([1, 2, 3]) if o["growth_model"] < 3 and o["mortality"][0] != "5" else 1
    names.append(f"offset approach {o['offsets']}")
    if o["offsets"] > 1:
        male = as_offsets(rng, male, count)
        further[:2] = [as_offsets(rng, own, count) for own in further[:2]]
        if o["offsets"] == 3:
            female[count - 1] = P(-0.3)
            if o["mortality"][0] == "1":
                female[1] = P(-0.4)
    elif further and rng.random() < 0.4:
        position = rng.choice([0, count - 5, count - 1])
        further[1][position] = P(0)
        further[0][count - 2] = P(rng.choice([0, -1]))
        names.append("a pattern's parameters from another's")
    return o | {"female": female, "male": male, "further_patterns": [further] if further else []}


def settlements(rng, o, names):
    spawning = o["spawning_month"]
    starts = [1 + start for start in (0, *itertools.accumulate(o["months"][:-1]))]
    months = [1] if is_step(o) else [*starts, *starts, 3, 7, 10.5]
    times = [
        (month, age)
        for month in months
        for age in (0, 0, 0, 1, 2)
        # SS3 stops on settlement in the season of a spawning that is after its start.
        if age or month < spawning or spawning in starts or season_of(o, month) != season_of(o, spawning)
    ]
    times = list(dict.fromkeys(rng.choices(times, k=1 if o["weights"] else rng.choice([1, 1, 2, 3]))))
    count = 1 + len(o["further_patterns"])
    places = list(itertools.product(range(1, count + 1), range(1, o["areas"] + 1)))
    rows = [(time, place) for time in times for place in places]
    if len(times) > 1 and len(places) > 1 and rng.random() < 0.5:
        rows.pop(rng.randrange(len(rows)))
    elif o["areas"] > 1 and o["moves"] and rng.random() < 0.3:
        rows = [(time, place) for time, place in rows if place[1] != 2]
        names.append("an area without recruits")
    rng.shuffle(rows)
    o["settlements"], o["destinations"] = zip(*rows, strict=True)
    o["distribution"] = rng.choice([2, 3])
    size = len(rows) if o["distribution"] == 3 else count + o["areas"] + len(set(o["settlements"]))
    shares = lines(*(0.1 + 0.3 * wave(n + 1) for n in range(size)))
    before = len(names)
    o["shares"] = maybe_varied(rng, shares, names, range(size), 0.4)
    names += ["varying distribution"] * (len(names) > before)
    names += [f"distribution method {o['distribution']}", *["several settlements"] * (len(times) > 1)]
    names += [f"settlement at age {age}" for _, age in times]
    names += ["settlement in a later season" for month, _ in times if season_of(o, month) > 1]
    return o


def movement(rng, o, names):
    o["areas"] = rng.choice([1, 2, 2, 3])
    names.append(f"{o['areas']} areas")
    areas = range(1, o["areas"] + 1)
    o["fleet_areas"] = [rng.choice(areas) for _ in range(4)]
    if o["areas"] == 1 or rng.random() < 0.2:
        return o
    names.append("movement")
    routes = [
        (season, pattern, *pair, *rng.choice([(1, 5), (2.5, 4), (0, 8)]))
        for season in some_seasons(rng, o, rng.randint(1, len(o["months"])))
        for pattern in range(1, 2 + len(o["further_patterns"]))
        for pair in itertools.product(areas, areas)
        if pair == (1, 2) or rng.random() < (0.15 if pair[0] == pair[1] else 0.6)
    ]
    moves = [[route, *lines(rng.uniform(-2.5, -0.5), rng.uniform(-2.5, -0.5))] for route in routes]
    before = len(names)
    moves[0] = maybe_varied(rng, moves[0], names, [1, 2], 0.4)
    names += ["varying movement"] * (len(names) > before)
    for move in moves[1:]:
        if rng.random() < 0.2:
            for end, code in rng.choice([[(1, -9999)], [(2, -9999)], [(2, -9998)], [(1, -9999), (2, -9998)]]):
                move[end] = P(code, -10000, 9)
                names.append(f"movement code {code}")
    return o | {"moves": moves, "first_moving_age": rng.choice([0, 0.6, 1, 2.2])}


def sex_change(rng, o, names):
    if o["sexes"] == 2 and rng.random() < 0.4:
        direction = rng.choice([1, -1])
        season = rng.choice([-1, rng.randint(1, len(o["months"]))])
        share = rng.choice([0, 0.4, 1])
        code = f"{direction} {season}.{rng.choice([0, 0, 2])} {share}"
        o["sex_change"] = (code, lines(4, 1.5, 0.3))
        names += [f"sex change {direction}", *["males in spawning biomass"] * bool(share)]
    return o


def tag_lines(rng, groups, names):
    kinds = [(-2, groups), (-2.5, groups), (2.5, groups), (0.8, 2), (-0.1, 2)]
    own = []
    for kind, (value, count) in enumerate(kinds):
        for number in range(count):
            # The mirror of a reporting rate counts from the first line of all.
            first = -1001 - (len(own) - number) * (kind > 2)
            phase = rng.choice([3, -3, -1000, first]) if number else rng.choice([3, -3])
            prior = rng.choice([(0, 1, 0), (value, 0.5, 6)])
            own.append(P(value * (1 + 0.1 * number), 1.01 if kind == 2 else -10, 10, phase, prior))
            names += ["mirrored tag parameters"] * (phase <= -1000)
    return own


def tags(rng, o, names):
    if rng.random() < 0.5:
        return o
    count = len(o["months"])
    releases = [
        (rng.randint(1, o["areas"]), year, rng.randint(1, count), 0, rng.randrange(abs(o["sexes"]) + 1), age)
        for year, age in ((2002, 3), (2004, 7), (2007, 4), (2011, 3))
    ]
    recaptures = [
        row(group, year + (season - 1 + period) // count, (season - 1 + period) % count + 1, fleet, found)
        for group, (_, year, season, *_) in enumerate(releases, 1)
        for period in range(min(7, (YEARS[-1] - year + 1) * count - season + 1))
        for fleet in (1, 2)
        if (found := round(rng.uniform(-2, 9) / group)) > 0
    ]
    least = rng.choice([None, None, 12])
    header = [len(releases), len(recaptures), rng.choice([0, 1, 2]), rng.choice([3, 5, 30])]
    rows = [row(group, *release, 150 + 20 * group) for group, release in enumerate(releases, 1)]
    o["tags"] = [2 if least else 1, *header, *[least] * bool(least), *rows, *recaptures]
    o["tag_lines"] = tag_lines(rng, len(releases), names) if rng.random() < 0.75 else ()
    names += ["tags", "custom tag lines" if o["tag_lines"] else "default tag lines"]
    names += ["least recaptures"] * bool(least) + ["tags under Pope"] * (o["fishing"][0] == "1")
    if rng.random() < 0.4:
        o["lambdas"] = [*o["lambdas"], "15 2 1 0.5 1", "16 3 1 1.5 1"]
        names.append("lambdas of tag groups")
    return o


def fishery_index(rng, o, names):
    if rng.random() < 0.4:
        unit = rng.choice([0, 1, 2])
        o["index_units"] = {1: unit} | o["index_units"]
        o["catchability"] = {1: ("1 0 0 0 0", lines(0.2))} | o["catchability"]
        names.append(f"a fishery's index of units {unit}")
    return o


def structure(seed):
    rng = random.Random(f"structure {seed}")
    changes, drawn = combination(rng.randrange(10**6))
    o = BASE | changes | {"months": rng.choice(CALENDARS)}
    o["weights"] = rng.random() < 0.4 and not any(name.startswith(NOT_WITH_WEIGHTS) for name in drawn)
    names = [name for name in drawn if "settlement" not in name] + ["empirical weights"] * o["weights"]
    for part in (calendar, patterns, movement, settlements, sex_change, tags, fishery_index):
        o = part(rng, o, names)
    return o, sorted(set(names))
