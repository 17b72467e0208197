"""Random forecast files for the invented SS3 stock of ss3_files.py."""

import random

import ss3_files
import ss3_options
import ss3_structures
from ss3_files import row

YEARS = range(2013, 2016)


def some(rng, items, chance):
    return [item for item in items if rng.random() < chance]


def averages(rng, names):
    if rng.random() < 0.5:
        return ["-3 0 -2 0 2002 2008", rng.choice([0, 1])]
    names.append("listed averages")
    rows = some(rng, ["1 1 2003 2010", "4 1 -5 0", "10 1 -4 0"], 0.6)
    return [-12345, *rows, "11 1 -2 0", "12 1 2002 2008", "-9999 0 0 0"]


def control_rule(rng, names):
    rule = rng.choice([0, 1, 2, 3, 3, 4])
    upper, lower = rng.choice([(0.4, 0.1), (0.9, 0.2), (0.95, 0.7), (-1, 0.2)])
    names += [f"rule {rule}", *["inflection at MSY"] * (upper < 0)]
    if rule and rng.random() < 0.25:
        names.append("protection level")
        lower = row(-lower, 0.45)
    if rng.random() < 0.5:
        return [rule, upper, lower, 0.85]
    names.append("buffers by year")
    return [rule, upper, lower, -1, "2013 1", "2014 0.9", "2015 0.8", "-9999 0"]


def limits(rng, o, names):
    fleets = [row(number, 60) for number in some(rng, (1, 2), 0.25) if o["fleet_types"][number - 1] <= 2]
    areas = [row(area, 110) for area in some(rng, range(1, o["areas"] + 1), 0.3)]
    has_groups = o["fleet_types"][:2] == (1, 1) and rng.random() < 0.35
    names += ["fleet caps"] * bool(fleets) + ["area caps"] * bool(areas) + ["allocation"] * has_groups
    groups = ["1 1", "2 2", "-9999 0", "2013 0.3 0.7", "2015 2 1", "-9999 0 0"] if has_groups else ["-9999 0"]
    return [*fleets, "-9999 0", *areas, "-9999 0", *groups]


def input_catches(rng, o, names):
    rows = []
    seasons = range(1, len(o["months"]) + 1)
    for year, fleet in some(rng, [(year, fleet) for year in YEARS[:2] for fleet in (1, 2)], 0.4):
        basis = rng.choice([2, 3, 99]) if o["fleet_types"][fleet - 1] == 1 else 99
        amount = rng.choice([0, 0.07, 0.12] if basis == 99 else [0, 20, 35])
        rows += [row(year, season, fleet, amount, basis) for season in some(rng, seasons, 0.8)]
        names.append(f"input catches of basis {basis}")
    return [-1, *rows, "-9999 0 0 0 0"]


def forecast_lines(rng, o, names):
    """From the line of the forecast option on."""
    option = rng.choice([1, 1, 2, 3, 5] if o["relative_f"] else [1, 1, 2, 3, 4, 5])
    loops = rng.choice([(3, 3)] * 5 + [(3, 1), (2, 1), (2, 3), (1, 1)])
    anchor = rng.choice([0, 1, 2, 3])
    basis = rng.choice([2, 2, 3, 5, 6])
    names += [f"option {option}", "loops {} {}".format(*loops), f"anchor {anchor}", f"quota basis {basis}"]
    shares = [
        row(season, number, share * season)
        for number, share in enumerate(o["relative_f"] or (), 1)
        for season in range(1, len(o["months"]) + 1)
    ]
    return [
        *(option, len(YEARS), 0.2, *averages(rng, names), *control_rule(rng, names)),
        *(*loops, o["late_recruitment"], anchor, rng.choice(YEARS), o["implementation_sd"], 0, 1999, 2002),
        *(2 if shares else 1, basis, *shares, *["-9999 0 0"] * bool(shares)),
        *limits(rng, o, names),
        *input_catches(rng, o, names),
        999,
    ]


def write(folder, kind, seed):
    """`kind` is "plain", or "options" or "structure" for a random model. Returns the forecast's options."""
    draw = {"options": ss3_options.combination, "structure": ss3_structures.structure}.get(kind)
    changes = draw(seed)[0] if draw else {}
    ss3_files.write(folder, **changes)
    o = ss3_files.BASE | changes
    names = []
    if o["forecast"] > 0:
        path = folder / "forecast.ss"
        lines = path.read_text().splitlines()[:7] + forecast_lines(random.Random(f"{kind} {seed}"), o, names)
        path.write_text("\n".join(map(str, lines)) + "\n")
    return sorted(set(names))
