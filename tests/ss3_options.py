"""Random combinations of SS3's options on the invented stock of ss3_files.py. Its data are simulated.

`combination(seed)` gives the changes to `ss3_files.BASE`, and the names of the options that it drew.
"""

import dataclasses
import random

from ss3_files import BASE, WEIGHT, P, logistic


def lines(*values):
    return [P(value, min(-20, value - 5), max(100, value + 5)) for value in values]


def varied(rng, line, names, size=0.05):
    """The line with one kind of change in time, whose effect is about `size` times its value."""
    step = size * abs(line.value) or size
    inner = dataclasses.replace(line, lower=line.value - 8 * step, upper=line.value + 9 * step)
    kind = rng.choice(["block", "trend", "environment", "deviations"])
    if kind == "block":
        method = rng.randrange(4)
        values = [(size, -size), (step, -step), (line.value + step, line.value - step), (step, step)][method]
        changes = {"block": (1, method), "further": lines(*values)}
        names.append(f"block {method}")
    elif kind == "trend":
        code = rng.choice([-1, -2, -3])
        values = {-1: (0.1, -0.2), -2: (line.value + step, 2006.5), -3: (0.55, 0.4)}[code]
        changes = {"block": (code, 0), "further": lines(*values, 2.5)}
        names.append(f"trend {code}")
    elif kind == "environment":
        link = rng.randrange(1, 5)
        values = {1: [size / 2], 2: [step / 2], 3: [0.15], 4: [0.5, size]}[link]
        changes = {"env": 100 * link + rng.choice([1, 2]), "further": lines(*values)}
        names.append(f"environment {link}")
    else:
        link = rng.choice([1, 2, 3, 4, 5, 6, 11, 12, 14, 21, 23, 24])
        sd = {1: size, 5: 0.3}.get(link % 10, step)
        changes = {
            "dev": (link, rng.choice([2001, 2004]), rng.choice([2009, 2012]), 4),
            "further": [P(sd, 1e-9, 99), P(0.4, -0.99, 0.99)],
        }
        names.append(f"deviation link {link}")
    return dataclasses.replace(inner, **changes)


def maybe_varied(rng, curve, names, positions, chance=0.25):
    if positions and rng.random() < chance:
        position = rng.choice(positions)
        curve[position] = varied(rng, curve[position], names)
    return curve


def length_pattern(rng):
    """Its code, special value, lines, and the positions of the lines that may vary."""
    start = rng.choice([-3, -999, -1004])
    end = rng.choice([0.4, -999, -1016])
    spline = [
        rng.choice([0, 10]),
        rng.choice([0.2, 1e30]),
        rng.choice([-0.01, 1e30]),
        21,
        33,
        45,
        61,
        -3,
        -1,
        0.2,
        -0.3,
    ]
    return rng.choice(
        [
            (1, 0, logistic(35, 10), [0, 1]),
            *((code, 0, lines(40, -2, 4.5, 5.5, start, end), [0, 2]) for code in (2, 23, 24)),
            (6, 4, lines(22, 58, -3, -1, 0.3, -0.2), [3]),
            (8, 0, lines(42, 0.01, 0.5, -1.5, -0.5, 0.2, -1.8, 6), [0, 7]),
            (9, 0, lines(33, 0.3, 25, 0.15, rng.choice([1, 4]), 1), [0, 1]),
            (11, 0, lines(5, 16), []),
            (21, 3, lines(24, 42, 62, 0.2, 1, 0.6), [3]),
            (22, 0, lines(40, -1.5, 4.5, 5), [0]),
            (25, 0, lines(0.3, 0.5, 0.2), [1]),
            (27, 4, lines(*spline), [8]),
            (42, 4, lines(8, 12, *spline), [10]),
            (43, 4, lines(8, 12, 22, 58, -3, -1, 0.3, -0.2), [5]),
        ]
    )


def age_pattern(rng, sexes):
    first = rng.choice([0, 0, 100])
    walk = [rng.choice([0, -1000]), 1.2, 0.7, -999, -0.2, -0.1, 0.1]
    spline = [rng.choice([0, 10]), 0.8, rng.choice([-0.1, 1e30]), 1, 3, 6.5, -2, 0, -0.4]
    males = [-0.1] if sexes == 2 else []
    return rng.choice(
        [
            (10, 0, [], []),
            (11, 0, lines(1, 7), []),
            (12 + first, 0, lines(2.5, 1.5), [0]),
            *((code + first, 0, lines(3.4, 0.01, 0.3, 1.2, -0.5, 0.2, 0.9, 1.3), [3]) for code in (13, 18)),
            (14 + first, 0, lines(-9, -3, 0.5, 2, -999, 1.5, 1, -999, -6), [2]),
            (16 + first, 0, lines(0.1, 1.2), [1]),
            (17, rng.choice([6, -6]), lines(*walk), [1]),
            (19, 0, lines(2, 1.5, 4, 0.7, rng.choice([0, 1]), 1), [0]),
            (20 + first, 0, lines(3, -1.5, 0.8, 1.5, rng.choice([-3, -999]), rng.choice([0.3, -999])), [0]),
            (26 + first, 0, lines(1.3, 0.5, 0.2), [1]),
            (27 + first, 3, lines(*spline), [6]),
            (41, 6, lines(3, 5, *walk), [3]),
            (42 + first, 3, lines(3, 5, *spline), [8]),
            (
                44,
                4,
                lines(1, 3, 5, *males, 1.1, 0.6, -999, -0.3, *[0.9, -1000, 0.2, -999][: 4 * len(males)]),
                [4],
            ),
            (45, 4, lines(1, 3, 4, *males, -9, -7, 0.5, -999, *[-8, -1000, 0.2, 0.6][: 4 * len(males)]), [5]),
        ]
    )


def selectivity(rng, axis, sexes, names):
    code, special, curve, positions = length_pattern(rng) if axis == "length" else age_pattern(rng, sexes)
    names.append(f"{axis} pattern {code % 100}")
    curve = maybe_varied(rng, curve, names, positions)
    male = 0
    offsets = []
    if sexes == 2 and code not in (44, 45) and rng.random() < 0.35:
        male = rng.choice([1, 2, 3, 4] if code in (1, 2, 20, 24) else [1, 2])
        names.append(f"male option {male}")
        offsets = lines(38 if axis == "length" else 3, 0.1, -0.3, 0.2)
        if male > 2:
            offsets = lines(2, 1, 0.9) if code == 1 else lines(0.4, 0.1, -0.1, 0.1, 0.9)
    return code, male, special, curve, offsets


def retention(rng, axis, option, names):
    midpoint, spread = (30, 3) if axis == "length" else (1.5, 0.6)
    kept = maybe_varied(rng, lines(midpoint, spread, 2, spread / 2), names, [0])
    dome = lines(2 * midpoint, spread, -1) if option == 4 else []
    survival = [*lines(midpoint / 2, spread), P(0.4, 0, 1), P(0)] if option in (2, 4) else []
    return kept + dome + survival


def gear(rng, o, names):
    by_length = list(BASE["by_length"])
    by_age = list(BASE["by_age"])
    discard = rng.choice([0, 0, 1, 2, 4, "age"])
    for fleet in range(3):
        axis = (
            "age"
            if (fleet, discard) == (0, "age") or (rng.random() < 0.45 and not (fleet == 0 and discard))
            else "length"
        )
        code, male, special, curve, offsets = selectivity(rng, axis, o["sexes"], names)
        option = 0
        if fleet == 0 and discard:
            option = rng.choice([1, 2]) if discard == "age" else discard
            names.append(f"discard option {option} by {axis}")
            curve = curve + retention(rng, axis, option, names)
            error = rng.choice([-3, -2, -1, 0, 30])
            o["discards"] = {1: (2 if error == -3 else rng.choice([1, 2, 3]), error)}
            names.append(f"discard error {error}")
        elif fleet == 1 and o.get("bycatch"):
            option = 3
            o["discards"] = o.get("discards", {}) | {2: (3, -2)}
        elif fleet == 1 and axis == "length" and discard in (1, 2, 4) and rng.random() < 0.4:
            option = -1
            names.append("mirrored retention")
        by_length[fleet] = ("0 0 0 0", [])
        (by_length if axis == "length" else by_age)[fleet] = (
            f"{code} {option} {male} {special}",
            curve + offsets,
        )
        if not o.get("two_dimensional") and rng.random() < 0.07:
            low, high = (7, 10) if axis == "length" else (2, 4)
            sd_count = rng.choice([1, 2])
            correlations = rng.choice([[], [P(0.3, -1, 1), P(0.5, -1, 1)]])
            settings = (
                fleet + 1,
                2004,
                2009,
                low,
                high,
                low + sd_count - 1,
                len(correlations) // 2,
                1 + (axis == "age"),
                4,
            )
            own = [P(0.7 + 0.2 * n, 0.01, 4) for n in range(sd_count)] + correlations
            o["two_dimensional"] = [((*settings, rng.choice([0, 1, 3]), rng.choice([0, 1, 3])), own)]
            names.append("two-dimensional deviations")
    o["releases"] = bool(discard)
    if o.get("predation"):
        by_length[3] = ("0 3 0 0", [])
        by_age[3] = ("12 0 0 0", lines(2.5, -1.5))
        o["discards"] = o.get("discards", {}) | {4: (rng.choice([1, 3]), -2)}
    return o | {"by_length": by_length, "by_age": by_age}


def biology(rng, o, names):
    model = rng.choice([1, 1, 2, 3, 4, 5, 8])
    mortality = rng.choice([0, 0, 1, 2, 3, 4, 5, 6] if model != 8 else [0, 1, 3, 4, 5])
    spread = rng.choice([0, 0, 1, 2, 3, 4])
    names += [f"growth model {model}", f"M option {mortality}", f"spread pattern {spread}"]
    ages = "0 999" if model == 8 else rng.choice(["1 8", "1.5 999", "0 7", "0.4 999"])
    if mortality == 6:  # it needs large young fish
        ages = "0 999"
    rate_ages = {3: " 2 2 4", 4: " 2 4 2", 5: " 2 3 1"}.get(model, "")
    table = "\n".join(
        " ".join(f"{0.2 + 0.4 / (1 + age + sex):.3f}" for age in range(9)) for sex in range(abs(o["sexes"]))
    )
    o |= {
        "growth_model": model,
        "growth": f"{ages} {rng.choice([-999, -998, 0.3])}{rate_ages}",
        "spread": f"0 {spread}",
        "mortality": {
            0: "0",
            1: "1 2 1 4",
            2: "2 4",
            3: f"3\n{table}",
            4: f"4\n{table}",
            5: "5 1",
            6: "6 3 6",
        }[mortality],
    }

    def of_sex(scale):
        m = {1: [0.4, 0.25], 3: [], 4: [], 5: [0.4, -1, 40, 0.22]}.get(mortality, [0.25])
        extra = {2: [0.7], 8: [0.9]}.get(model, [0.8, 1.2] if rate_ages else [])
        spreads = {2: (2.5, 5), 3: (2.5, 5)}.get(spread, (0.15, 0.08))
        young = 24 if mortality == 6 else 20
        return lines(*(value / scale for value in m)), lines(
            young * scale, 62 * scale, 11 if model == 8 else 0.3, *extra, *spreads
        )

    m, growth = of_sex(1)
    female = [*m, *growth, *WEIGHT, P(42), P(-0.25), P(1), P(0)]
    first_weight = len(m) + len(growth)
    choices = [*range(min(len(m), 1)), *range(len(m), first_weight - 2), first_weight, first_weight + 2]
    if rng.random() < 0.4:
        position = rng.choice(choices)
        names.append(
            "varying "
            + ("M" if position < len(m) else "growth" if position < first_weight else "weight or maturity")
        )
        female[position] = varied(rng, female[position], names)
    if rng.random() < 0.06:
        names.append("cohort growth")
        o["cohort_growth"] = P(1, 0.1, 10, dev=(1, 2002, 2009, 4), further=[P(0.2), P(0)])
    m, growth = of_sex(0.92)
    o |= {"female": female, "male": [*m, *growth, *WEIGHT]}
    if rng.random() < 0.2:
        names.append("platoons")
        o["platoons"] = rng.choice(["3 0.7 -1 0 0", "5 1 -1 0 0 0 0", "3 -1 0.2 0.5 0.3"])
        o["platoon_ratio"] = [P(0.6, 0.1, 2, 4)] if o["platoons"].startswith("3 -") else []
    if o["sexes"] == 2 and rng.random() < 0.15:
        names.append("fraction female")
        o["female_fraction"] = maybe_varied(rng, [P(0.45, 0.01, 0.99, 4)], names, [0], 0.5)[0]
    return o


def recruitment(rng, o, names):
    curve = rng.choice([3, 3, 2, 4, 5, 6, 7, 8, 9])
    option = rng.choice([1, 2] if curve == 7 else [1, 2, 3, 4])
    shape = {2: [1.1], 5: [0.6, 0.1], 7: [0.5, 1.4], 8: [0.6, 1.3], 9: [0.8, 0.9]}.get(curve, [0.7])
    correlation = rng.choice([0, 0, 0.4])
    names += [
        f"stock-recruit function {curve}",
        f"deviation option {option}",
        *["autocorrelation"] * bool(correlation),
    ]
    own = [
        P(7.6, 5, 12, 1),
        *(P(value, 0.2 * value, 1.5 * value) for value in shape),
        P(0.5),
        P(0),
        P(correlation, -0.9, 0.9),
    ]
    if rng.random() < 0.15:
        position = rng.choice([0, 1] if curve == 7 else [0, 1, len(own) - 2])
        names.append("varying recruitment")
        own[position] = dataclasses.replace(own[position], block=(1, 1), further=lines(0.1, -0.1))
    o |= {
        "curve": curve,
        "recruitment": own,
        "deviations": (option, 2001, 2010, 2),
        "on_curve": rng.choice([0, 1]),
    }
    if curve == 7:  # the young must outnumber the recruits
        o["female"][-2] = P(40)
    o["spawning_month"] = rng.choice([1, 1, 4])
    months = [1, 3] if o["spawning_month"] > 1 else [1, 3, 7, 10.5]
    if rng.random() < 0.4:
        o["settlements"] = list(
            dict.fromkeys(
                (rng.choice(months), rng.choice([0, 0, 1, 2])) for _ in range(rng.choice([1, 1, 2, 3]))
            )
        )
        o["distribution"] = rng.choice([2, 3])
        o["shares"] = maybe_varied(
            rng, lines(*(0.3 * n + 0.1 for n in range(len(o["settlements"])))), names, [0], 0.2
        )
        names += ["several settlements"] * (len(o["settlements"]) > 1)
        names += [f"settlement at age {age}" for _, age in o["settlements"]]
    return o


def fishing(rng, o, names):
    method = rng.choice(
        [
            "1 0.9",
            "3 3 4",
            "3 3 3",
            "2 3 0.1 1 0",
            "2 3 0.1 2 2\n1 2004 1 0.2 0.3 -1\n2 -2010 1 0.1 -999 99",
            "4 3\n1 0.1 2\n-9999 0 0\n4",
            "4 3\n1 0.1 99\n2 0.1 1\n-9999 0 0\n3",
        ]
    )
    names.append(f"F method {method[0]}")
    o |= {
        "fishing": method,
        "initial_catch": rng.choice([(0, 0), (150, 0), (150, 40)]),
        "catch_units": (1, rng.choice([1, 2])),
    }
    kinds = [1, 1, 3, 3]
    if (method.startswith("2 3 0.1 1") or "2 0.1 1" in method) and rng.random() < 0.5:
        kinds[1] = 2
        o["bycatch"] = f"2 {rng.choice([1, 2])} {rng.choice(['1 0 0', '2 0.03 0', '3 2008 2011'])} 0"
        names.append("bycatch fleet")
    if method[0] != "1" and rng.random() < 0.12:
        kinds[3] = 4
        o["predation"] = maybe_varied(rng, [P(0.1, 0, 1, 4)], names, [0], 0.5)
        names.append("predator fleet")
    if rng.random() < 0.2:
        o["multipliers"] = {1: maybe_varied(rng, [P(0.8, 0.1, 2, rng.choice([-1, 4]))], names, [0], 0.5)[0]}
        names.append("catch multiplier")
    if rng.random() < 0.2:
        o |= {
            "ballpark": "0.3 2008",
            "lambdas": ["17 1 1 2 1"],
            "f_report": rng.choice(["1", "4\n2 5", "5\n2 5"]),
        }
        names.append("ballpark F")
    return o | {"fleet_types": kinds}


def observations(rng, o, names):
    releases = o.pop("releases")
    unit = rng.choice([0, 1, 1, 30, 31, 32, 33, 36])
    error = -1 if unit == 36 else rng.choice([0, 0, -1, 1, 5])
    link = rng.choice([1, 5] if unit == 36 else [1, 1, 3, 5, 6])
    floats = int(error != -1 and rng.random() < 0.3)
    further = lines(*{3: [0.2], 5: [0.5], 6: [0.5, 0.2]}.get(link, []))
    level = maybe_varied(rng, [P(0.6 if error == -1 else -0.4, -9, 9, 1)], names, [] if floats else [0])
    fleet = 3 if unit < 30 else 4 if not o.get("predation") else 3
    if unit >= 30 and fleet == 3:
        unit = 1
    o |= {"index_units": {fleet: unit}, "index_errors": {fleet: error}}
    o["adjustments"] = [f"1 {fleet} 400"] if error == -1 and unit in (0, 1, 30, 32, 33) else []
    o["catchability"] = {
        fleet: (f"{link} 0 1 {rng.choice([0, 1])} {floats}", [*level, *further, P(0.05, 0, 1, 4)])
    }
    names += [f"index units {unit}", f"index error {error}", f"catchability link {link}"]
    if fleet == 3 and error != -1 and not floats and not level[0].further and rng.random() < 0.4:
        link = rng.choice([2, 4])
        o["index_units"][4] = 2 if o.get("predation") else 0
        o["catchability"][4] = (f"{link} 3 0 0 0", lines(0, 0.3)[: link // 2])
        names.append(f"catchability link {link}")
    o["thetas"] = []
    if rng.random() < 0.15:
        errors = [rng.choice([0, 1, 2]) for _ in range(2)]
        numbers = [sum(map(bool, errors[: n + 1])) * bool(error) for n, error in enumerate(errors)]
        o["length_partitions"] = [
            f"-1 0 -1 0.001 0 0 {errors[0]} {numbers[0]} 1",
            f"1 1 0.01 0.002 0 2 {errors[1]} {numbers[1]} 1",
        ]
        o["thetas"] += lines(0.5, 1.5)[: max(numbers)]
        names += ["likelihoods by partition", *(f"composition error {error}" for error in errors)]
    if rng.random() < 0.25:
        methods = [
            (2, 3, range(22, 66, 6)),
            (2, 4, (-9, 12, 15, 18, 21)),
            (2, 1, (0.2, 0.5, 0.9, 1.4, 2.0)),
            (1, 1, (-0.3, 0.6, 1.0, 1.5, 2.1)),
            (1, 2, (0.5, 1.2, 2, 3, 4.5)),
        ]
        o["size_methods"] = []
        for units, scale, bins in rng.sample(methods, rng.choice([1, 2])):
            error = rng.choice([0, 0, 1, 2])
            o["thetas"] += lines(1.0)[: bool(error)]
            o["size_methods"].append(
                (units, scale, 0.002, error, len(o["thetas"]) * bool(error), bins, rng.choice([[2], [2, 3]]))
            )
            names.append(f"size frequencies of units {units} and scale {scale}")
    if rng.random() < 0.2:
        curvature = rng.choice([0, 0.2])
        o["ageing"] = lines(1, 0.1, -0.4, curvature, 0.3, 1.1, curvature)
        if rng.random() < 0.5:  # SS3 takes only blocks
            o["ageing"][1] = P(0.1, block=(1, 2), further=lines(0.3, -0.1))
        names.append("ageing error from parameters")
    if rng.random() < 0.15:
        o["population_bins"] = "3\n15\n6 12 17 21 25 30 33 37 42 46 51 57 62 68 75"
        o["length_range"] = (1, 6, 8)
        names.append("uneven length bins")
    for key, chance in (("super_periods", 0.2), ("mean_sizes", 0.2), ("sizes_at_age", 0.2)):
        o[key] = rng.random() < chance
        o[key] &= key != "mean_sizes" or releases
        names += [key.replace("_", " ")] * o[key]
    if rng.random() < 0.1:
        o["implementation_sd"] = 0.2
        names.append("implementation error")
    return o


def combination(seed):
    rng = random.Random(seed)
    names = []
    o = {"sexes": rng.choice([2, 2, 1, -1]), "steps": rng.choice([2, 2, 4])}
    for part in (biology, recruitment, fishing, gear, observations):
        o = part(rng, o, names)
    return o, sorted(set(names))
