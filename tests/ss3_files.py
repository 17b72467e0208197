"""Small Stock Synthesis models of an invented stock. Their data are simulated: plain formulas, and no fit.

`write` makes the files from `BASE` with some options changed. ss3_cases.py has the cases.
"""

import math
from dataclasses import dataclass
from types import SimpleNamespace

YEARS, TOP_AGE = range(2001, 2013), 8
AGES, AGE_BINS = range(TOP_AGE + 1), range(1, 8)
NAMES = ("Trawl", "Line", "Survey", "Other")


@dataclass
class P:
    """A parameter line. `prior` is (mean, sd, type), and `further` are the lines of its time variation."""

    value: float
    lower: float = -20
    upper: float = 100
    phase: int = -1
    prior: tuple = (0, 1, 0)
    env: int = 0
    dev: tuple = (0, 0, 0, 0)
    block: tuple = (0, 0)
    further: tuple = ()

    def short(self):
        return row(self.lower, self.upper, self.value, *self.prior, self.phase)

    def long(self):
        return row(self.short(), self.env, *self.dev, *self.block)


def row(*values):
    return " ".join(f"{value:.6g}" if isinstance(value, float) else str(value) for value in values)


def wave(*keys):
    """Stands in for noise, from -1 to 1."""
    return math.sin(sum((3.7 + 1.3 * number) * key for number, key in enumerate(keys)))


def growth(young, old, rate, spreads=(0.15, 0.08)):
    return [
        P(young, 1, 40, 3),
        P(old, 40, 90, 3),
        P(rate, 0.05, 0.8, 3),
        P(spreads[0], 0.01, 9, 4),
        P(spreads[1]),
    ]


def logistic(midpoint, width, **more):
    return [P(midpoint, 0, 70, 2, **more), P(width, 0.1, 40, 3)]


WEIGHT = [P(1e-5), P(3.0)]
BASE = {
    # starter.ss
    "all_priors": 0,
    "soft_bounds": 1,
    "last_phase": 10,
    "retrospective": 0,
    "f_report": "1",
    "starter_end": ("0", "0", "-1", "0"),
    # forecast.ss
    "msy": 2,
    "benchmark_years": "0 0 0 0 0 0 -999 0 -999 0",
    "forecast": 1,
    "late_recruitment": "0 1",
    "relative_f": None,
    # the data file
    "months": (12,),
    "areas": 1,
    "fleet_areas": (1, 1, 1, 1),
    "catch_seasons": ((1,), (1,)),
    "initial_seasons": ((1,), (1,)),
    "index_months": (4, 9),
    "tags": (),
    "morphs": (),
    "sexes": 2,
    "steps": 2,
    "spawning_month": 1,
    "catch": (300, 80),
    "catch_units": (1, 1),
    "initial_catch": (0, 0),
    "index_units": {3: 1},
    "discards": {},
    "mean_sizes": False,
    "population_bins": "2\n4 6 78",
    "length_bins": range(18, 70, 4),
    "length_settings": "-1 0.001 0 0 0 0 1",
    "age_settings": "-1 0.001 0 0 0 0 1",
    "length_range": (3, 30, 38),
    "sizes_at_age": False,
    "fleet_types": (1, 1, 3, 3),
    "bycatch": "",
    "multipliers": {},
    "index_errors": {},
    "super_periods": False,
    "length_partitions": (),
    "size_methods": (),
    "ageing": (),
    "implementation_sd": 0,
    # the control file
    "weights": False,
    "distribution": 4,
    "settlements": ((1, 0),),
    "destinations": None,
    "shares": None,
    "further_patterns": (),
    "first_moving_age": 0,
    "moves": (),
    "sex_change": ("0", ()),
    "seasonal": {},
    "tag_lines": (),
    "platoons": "1",
    "platoon_ratio": (),
    "cohort_growth": P(1, 0.1, 10),
    "predation": (),
    "growth_model": 1,
    "curve": 3,
    "ballpark": "0.2 -2001",
    "two_dimensional": (),
    "generate": "1 1 1 1 1",
    "mortality": "0",
    "growth": "1 8 -999",
    "spread": "0 0",
    "maturity": "1",
    "first_mature_age": 1,
    "fecundity": 1,
    "offsets": 1,
    "female": [P(0.25, 0.05, 0.6, 4), *growth(20, 62, 0.3), *WEIGHT, P(42), P(-0.25), P(1), P(0)],
    "male": [P(0.3), *growth(19, 55, 0.35), *WEIGHT],
    "female_fraction": 0.5,
    "on_curve": 0,
    "recruitment": [P(7.6, 5, 12, 1), P(0.7, 0.2, 1), P(0.5), P(0), P(0)],
    "deviations": (1, 2001, 2010, 2),
    "advanced": "1995 3 0 1 1993 2000 2008 2013 0.8",
    "input_deviations": {},
    "fishing": "3 3 4",
    "catchability": {3: ("1 0 0 0 1", [P(0)])},
    "by_length": [
        ("1 0 0 0", logistic(35, 10)),
        ("1 0 0 0", logistic(45, 12)),
        ("1 0 0 0", logistic(25, 8)),
        ("0 0 0 0", []),
    ],
    "by_age": [("0 0 0 0", [])] * 4,
    "thetas": [],
    "adjustments": (),
    "sd_offset": 1,
    "lambdas": (),
}
DESIGNS = "3\n2 1 2\n2004 2006 2009 2012\n2000 2000\n2008 2015 2003 2009"


def write(folder, **changes):
    assert changes.keys() <= BASE.keys()
    o = SimpleNamespace(**BASE | changes)
    folder.mkdir(parents=True, exist_ok=True)
    files = {
        "starter.ss": starter(o),
        "forecast.ss": forecast(o),
        "data.ss": data(o),
        "control.ss": control(o),
    }
    files |= {"wtatage.ss": weights(o)} if o.weights else {}
    files |= {"given.par": par(o)} if o.generate == BASE["generate"] else {}
    for name, lines in files.items():
        heading = [] if name == "given.par" else ["# Simulated, for testing"]
        (folder / name).write_text("\n".join(map(str, [*heading, *lines])) + "\n", encoding="utf-8")
    return folder


def is_same(one, other):
    return one.settings | {"name": ""} == other.settings | {"name": ""} and all(
        frame.equals(other.data[name]) for name, frame in one.data.items()
    )


def starter(o):
    switches = [0, 0, 1, 0, 0, 0, o.all_priors, o.soft_bounds, 0, o.last_phase, 0, 1, 0, -1, -1, 0, 0.0001]
    return [
        "data.ss",
        "control.ss",
        *switches,
        o.retrospective,
        2,
        1,
        1,
        1,
        o.f_report,
        0,
        *o.starter_end,
        "3.30",
    ]


def forecast(o):
    lines = [1, o.msy, 0.45, 0.35, o.benchmark_years, 2 if o.relative_f else 1, o.forecast]
    if o.forecast <= 0:
        return lines
    shares = (
        [*(row(s, n, share * s) for n, share in enumerate(o.relative_f, 1) for s in seasons(o)), "-9999 0 0"]
        if o.relative_f
        else []
    )
    lines += [
        3,
        1,
        "0 0 -2 0 2002 2008",
        0,
        1,
        0.4,
        0.1,
        1,
        3,
        3,
        o.late_recruitment,
        2,
        2030,
        o.implementation_sd,
        0,
        1999,
        2002,
    ]
    return [*lines, 2 if shares else 1, 2, *shares, *["-9999 -1"] * 3, 2, "-9999 1 1 0", 999]


def seasons(o):
    return range(1, len(o.months) + 1)


def catches(o):
    """Each row's year, season, fleet and catch. The season 0 stands for all."""
    return [
        (year, season, n, catch * (1 + 0.5 * wave(year, n, season - 1)) / len(own))
        for year in YEARS
        for n, (catch, own) in enumerate(zip(o.catch, o.catch_seasons, strict=True), 1)
        for season in own
        if (year, n) not in ((2002, 2), (2005, 1), (2005, 2))
    ]


def composition(bins, centre, spread, year, sexes):
    bell = [100 * math.exp(-(((x - centre) / spread) ** 2) / 2) for x in bins]
    return [
        round(height * (1 + 0.4 * wave(year, n, sex)))
        for sex in range(abs(sexes))
        for n, height in enumerate(bell)
    ]


def closed(rows):
    return [*rows, row(-9999, *[0] * (len(rows[0].split()) - 1))]


def as_super_period(o, rows, fleet, years, weight, first_column=0):
    """With the fleet's rows of these years made one super-period, whose second row has the data."""
    if not o.super_periods:
        return rows
    cells = [text.split() for text in rows]
    members = [c for c in cells if abs(int(c[first_column + 2])) == fleet and int(c[first_column]) in years]
    for number, member in enumerate(members):
        if number in (0, len(members) - 1):
            member[first_column + 1] = f"-{member[first_column + 1]}"
        if number != 1:
            member[first_column + 2] = str(-fleet)
            member[weight] = str(0.5 + number)
        if weight > 4:  # the members of a composition sample the same fish
            member[first_column + 3 : weight] = members[1][first_column + 3 : weight]
    return [" ".join(c) for c in cells]


def size_frequencies(o):
    """Each method is its units, scale, constant, error, Dirichlet parameter, bins and fleets."""
    if not o.size_methods:
        return [0]
    samples = [
        as_super_period(
            o,
            [
                row(
                    number,
                    year,
                    7,
                    n,
                    (year + n) % 4 if o.sexes == 2 else 0,
                    0,
                    20 + year % 5,
                    *[1 + count for count in composition(range(len(bins)), len(bins) / 2, 2, year, o.sexes)],
                )
                for n in fleets
                for year in YEARS[3::2]
            ],
            fleets[0],
            range(2006, 2011),
            weight=6,
            first_column=1,
        )
        for number, (*_, bins, fleets) in enumerate(o.size_methods, 1)
    ]
    units, scales, constants, errors, thetas, bins, _ = zip(*o.size_methods, strict=True)
    header = [map(len, bins), units, scales, constants, map(len, samples), errors, thetas]
    return [
        -1,
        len(samples),
        *(row(*values) for values in (*header, *bins)),
        *(text for rows in samples for text in rows),
    ]


def data(o):
    code = (lambda year: year % 4) if o.sexes == 2 else (lambda year: 0)
    parts = (0, 1, 2) if {o.by_length[0][0].split()[1], o.by_age[0][0].split()[1]} != {"0"} else (0, 0, 2)
    units = (*o.catch_units, 1, 1)
    fleets = [
        row(kind, 1 if kind == 3 else -1, o.fleet_areas[n - 1], units[n - 1], int(n in o.multipliers))
        for n, kind in enumerate(o.fleet_types, 1)
    ]
    lines = [YEARS[0], YEARS[-1], len(o.months), row(*o.months), o.steps, o.spawning_month]
    lines += [o.sexes, TOP_AGE, o.areas, 4]
    lines += [row(fleet, name) for fleet, name in zip(fleets, NAMES, strict=True)]
    lines += [o.bycatch] if o.bycatch else []
    lines += closed(
        [
            row(-999, season, n, catch / len(own), 0.1)
            for n, (catch, own) in enumerate(zip(o.initial_catch, o.initial_seasons, strict=True), 1)
            for season in own
        ]
        + [row(*values, 0.02) for values in catches(o)]
    )
    lines += [row(n, o.index_units.get(n, 1), o.index_errors.get(n, 0), 0) for n in range(1, 5)]
    levels = {2: 0.2, 31: 1, 34: 0.6, 35: 1, 36: 1}
    indices = [
        row(
            year,
            o.index_months[year % 2],
            n * (-1) ** (year == 2007),
            levels.get(unit, 900) * (1 + 0.3 * wave(year)),
            0.2,
        )
        for n, unit in o.index_units.items()
        for year in (1999, *YEARS)
        if year not in (2002, 2005)
    ]
    lines += closed(as_super_period(o, indices, 3, range(2008, 2011), weight=4))
    lines += [len(o.discards), *(row(n, *setup) for n, setup in o.discards.items())]
    if o.discards:
        size = {n: 0.2 if unit == 2 else 40 for n, (unit, _) in o.discards.items()}
        discards = [row(y, 7, n, size[n] * (1 + wave(y) / 3), 0.3) for n in size for y in (2003, 2008, 2011)]
        lines += closed(as_super_period(o, discards, 1, YEARS, weight=4))
    lines += [int(o.mean_sizes)]
    if o.mean_sizes:
        means = [
            "2003 7 1 0 2 1.0 0.2",
            "2004 7 1 1 2 0.5 0.3",
            "2008 1003 1 2 1 48 0.1",
            "2009 3 3 0 1 35 0.1",
        ]
        lines += [20, *closed(means)]

    settings = [2, *closed(o.length_partitions)] if o.length_partitions else [1, *[o.length_settings] * 4]
    lines += [o.population_bins, *settings, len(o.length_bins), row(*o.length_bins)]
    lengths = [
        row(
            year,
            month,
            n,
            code(year + n),
            part,
            30 + year % 7,
            *composition(o.length_bins, centre, 7, year, o.sexes),
        )
        for year in YEARS[2:]
        for n, month, part, centre in (
            (1, 7, parts[year % 3], 42),
            (2, 1002, 0, 50),
            (3 * (-1) ** (year == 2006), 10, 0, 34),
        )
    ]
    lines += closed(as_super_period(o, lengths, 2, range(2007, 2010), weight=5))
    lines += [len(AGE_BINS), row(*AGE_BINS), 2, row(*[-1] * len(AGES)), row(*[0.001] * len(AGES))]
    lines += [
        row(*(0.4 + 0.95 * age for age in AGES)),
        row(*(-1 if o.ageing else 0.3 + 0.1 * age for age in AGES)),
    ]
    lines += [*[o.age_settings] * 4, o.length_range[0]]
    ages = [
        row(
            year,
            7,
            n,
            code(year + n),
            part,
            2 if o.ageing else 1 + year % 2,
            *span,
            size,
            *composition(AGE_BINS, centre, 1.1, year, o.sexes),
        )
        for year in YEARS[1::2][1:]
        for n, part, span, size, centre in (
            (1, parts[year % 3], (-1, -1), 25, 4),
            (2, 0, (-1, -1), 20, 5),
            (3, 0, o.length_range[1:], 0.5, 2.5),
            (4, 0, (-1, -1), 15, 3),
        )
    ]
    lines += closed(as_super_period(o, ages, 4, range(2006, 2011), weight=8))
    lines += [int(o.sizes_at_age)]
    if o.sizes_at_age:
        lengths = [20 + 6.0 * age + wave(age, sex) for sex in range(abs(o.sexes)) for age in AGE_BINS]
        sizes = [number % 5 for number in range(len(lengths))]
        masses = [1e-5 * length**3 for length in lengths]
        lines += closed(
            [row(2004, 7, 1, 0, 2, 2, 1, *lengths, *sizes), row(2010, 10, 3, 3, 0, -1, 1, *masses, *sizes)]
        )
    covariates = [row(year, n, wave(year, n) + n) for n in (1, 2) for year in range(2003 - 3 * (n - 1), 2011)]
    return [
        *lines,
        2,
        *closed(["-1 2 0", *covariates]),
        *size_frequencies(o),
        *(o.tags or [0]),
        *(o.morphs or [0]),
        0,
        999,
    ]


def families(o):
    """The lines of each section, under their names in the parameter file."""
    shares = o.shares or [P(0)] * len(o.settlements)
    fraction = o.female_fraction if isinstance(o.female_fraction, P) else P(o.female_fraction, 0.01, 0.99)
    shared = [
        *o.sex_change[1],
        *{2: [P(0), P(0)] * (not o.destinations) + shares, 3: shares, 4: []}[o.distribution],
        o.cohort_growth,
        *(line for _, *lines in o.moves for line in lines),
        *o.platoon_ratio,
    ]
    shared += [*o.ageing, *o.multipliers.values(), fraction]
    shared += [*(own for *_, own in o.further_patterns), *o.predation]
    by_sex = zip((o.female, o.male), *(lines for *lines, _ in o.further_patterns), strict=True)
    initial = [
        n for s in seasons(o) for n in (1, 2) if o.initial_catch[n - 1] and s in o.initial_seasons[n - 1]
    ]
    return {
        "MGparm": [line for own in [*by_sex][: abs(o.sexes)] for lines in own for line in lines] + shared,
        "SRparm": o.recruitment,
        "init_F": [P(0.08 * n, 0, 1, 1) for n in initial],
        "Q_parm": [line for _, lines in o.catchability.values() for line in lines],
        "selparm": [line for _, lines in (*o.by_length, *o.by_age) for line in lines] + o.thetas,
    }


def growth_settings(o):
    """The ages and the plus group, a placeholder, and then any ages of K."""
    values = o.growth.split()
    return [row(*values[:3]), 0, *values[3:]]


def control(o):
    def section(name):
        own = families(o)[name]
        return [line.long() for line in own] + [further.short() for line in own for further in line.further]

    lines = [
        int(o.weights),
        1 + len(o.further_patterns),
        o.platoons,
        o.distribution,
        1,
        len(o.settlements),
        0,
    ]
    destinations = o.destinations or [(1, 1)] * len(o.settlements)
    for (month, age), (pattern, area) in zip(o.settlements, destinations, strict=True):
        lines.append(row(pattern, month, area, age))
    lines += [len(o.moves)] if o.areas > 1 else []
    lines += [o.first_moving_age, *(row(*route) for route, *_ in o.moves)] if o.moves else []
    lines += [DESIGNS, 1, o.generate, o.mortality]
    lines += [
        o.growth_model,
        *growth_settings(o),
        o.spread,
        o.maturity,
        o.first_mature_age,
        o.fecundity,
        o.sex_change[0],
        o.offsets,
        *section("MGparm"),
    ]
    lines += [
        row(*(int(position in o.seasonal) for position in range(10))),
        *(line.short() for lines in o.seasonal.values() for line in lines),
        o.curve,
        o.on_curve,
        0,
        *section("SRparm"),
        *o.deviations,
        int(bool(o.advanced)),
    ]
    if o.advanced:
        lines += [
            o.advanced,
            0,
            -5,
            5,
            len(o.input_deviations),
            *(row(*pair) for pair in o.input_deviations.items()),
        ]
    lines += [o.ballpark, o.fishing, *(line.short() for line in families(o)["init_F"])]
    lines += [*closed([row(n, setup) for n, (setup, _) in o.catchability.items()]), *section("Q_parm")]
    lines += [*(codes for codes, _ in (*o.by_length, *o.by_age)), *section("selparm")]
    lines += [int(bool(o.two_dimensional))]
    for settings, own in o.two_dimensional:
        lines += [row(*settings), *(line.short() for line in own)]
    lines += [row(-9999, *[0] * 10)] if o.two_dimensional else []
    lines += [int(bool(o.tag_lines)), *(line.long() for line in o.tag_lines)]
    return [*lines, *o.adjustments, "-9999 0 0", 5, o.sd_offset, *o.lambdas, "-9999 0 0 0 0", 0, 999]


def weights(o):
    def curve(year, season, sex, series):
        mass = [0.02 + 0.3 * age * (1 + 0.1 * wave(year, series) - 0.1 * sex) for age in range(TOP_AGE)]
        mass = [w + 0.05 * (season - 1) for w in mass]
        return (
            [w * (sex == 1) / (1 + math.exp(3 - age)) * (age > 0) for age, w in enumerate(mass)]
            if series == -2
            else mass
        )

    years = {-2: (1998, *YEARS[1:6], -2007), 0: YEARS, 2: (-2001,)}
    rows = [
        row(year, season, sex, 1, 1, series, *curve(year, season, sex, series))
        for series in range(-2, 5)
        for year in years.get(series, (-2001, -2006))
        for season in seasons(o)
        for sex in range(1, abs(o.sexes) + 1)
    ]
    return [TOP_AGE - 1, *closed(rows)]


def par(o):
    """The control file's values, with every deviation away from 0."""
    own, blocks = families(o), [("dummy_parm", [1])]

    def add(name):
        lines = [*own[name], *(further for line in own[name] for further in line.further)]
        lines += [line for _, more in o.two_dimensional for line in more if name == "selparm"]
        lines += [line for more in o.seasonal.values() for line in more if name == "MGparm"]
        blocks.extend((f"{name}[{n}]", [line.value]) for n, line in enumerate(lines, 1))

    def series(name, first, last):
        blocks.append((name, [0.4 * wave(year, len(blocks)) for year in range(first, last + 1)]))

    add("MGparm")
    add("SRparm")
    kind, first, last, _ = o.deviations
    last, end = min(last, YEARS[-1] + o.retrospective), YEARS[-1] + (3 if o.forecast > 0 else o.forecast + 1)
    if early := int(o.advanced.split()[0]) if o.advanced else 0:
        series("recdev_early", early, first - 1)
    if kind:
        series(f"recdev{min(kind, 2)}", first, last)
    if kind and o.forecast >= 0:
        series("Fcast_recruitments", last + 1, end)
    elif kind:
        blocks.append(("Fcast_recruitments", [0] * (end - last)))
    if o.implementation_sd and o.forecast > 0:
        series("Fcast_impl_error", YEARS[-1] + 1, end)
    add("init_F")
    if o.fishing[0] in "24":
        count = sum(1 if season else len(o.months) for _, season, *_ in catches(o))
        blocks.extend((f"F_rate[{n}]", [0.12 + 0.05 * wave(n)]) for n in range(1, count + 1))
    add("Q_parm")
    add("selparm")
    if o.tags:
        groups, fisheries = o.tags[1], 2
        usual = [-7] * 2 * groups + [2] * groups + [7] * fisheries + [0] * fisheries
        values = [line.value for line in o.tag_lines] or usual
        blocks.extend((f"TG_parm[{n}]", [value]) for n, value in enumerate(values, 1))
    varying = [line.dev for lines in own.values() for line in lines if line.dev[0]]
    for number, (_, first, last, _) in enumerate(varying, 1):
        series(f"parm_dev[{number}]", max(first, YEARS[0]), min(last, end))
    for number, ((_, first, last, low, high, *_), _) in enumerate(o.two_dimensional, len(varying) + 1):
        series(f"parm_dev[{number}]", 1, (last - first + 1) * (high - low + 1))
    return [
        text for name, values in [*blocks, ("checksum999", [999])] for text in (f"# {name}:", row(*values))
    ]
