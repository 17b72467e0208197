"""Changes to ss3_files.BASE that between them use every option that scal reads.

ss3_results.json holds what SS3 3.30.25 gives for each, run with `-phase 99 -maxfn 0 -nohess` at given.par.
"""

from ss3_files import WEIGHT, P, growth, logistic

NONE = ("0 0 0 0", [])
SPREAD = (P(0.1, 0.01, 2), P(0))
MATURITY = [P(42), P(-0.25)]
STEEPNESS, SD = P(0.7, 0.2, 1), P(0.5)


def change(value, phase=3, prior=(0, 1, 0)):
    return P(value, -5, 60, phase, prior)


def double_normal(peak, width, start, end, **more):
    ends = [P(value, -9, 9, 3) if value > -999 else P(value) for value in (start, end)]
    return [P(peak, 1, 70, 2, **more), P(-1, -6, 4, 3), P(width, -2, 9, 3), P(width + 0.5, -2, 9, 3), *ends]


def offsets(peak):
    return [P(peak, -9, 9, 4), P(0.3, -3, 3, 4), P(-0.2), P(0.5, -3, 3, 4), P(0.8, 0.1, 1.5, 4)]


def retention(asymptote=None, **more):
    return [P(36, 10, 60, 3, **more), P(3, 0.1, 10, 3), asymptote or P(2.5, -10, 10, 3), P(2)]


DEATHS = [P(25), P(6), P(0.4, 0, 1), P(-3)]

CASES = {
    "plain": {},
    # Everything by length: retention, every kind of data, and blocks of each kind.
    "lengths": {
        "all_priors": 1,
        "steps": 4,
        "f_report": "4 2 5",
        "benchmark_years": "0 0 2003 2010 -4 0 -999 0 -999 0",
        "catch_units": (1, 2),
        "initial_catch": (150, 30),
        "on_curve": 1,
        "index_units": {1: 1, 3: 0, 4: 33},
        "discards": {1: (2, 30), 2: (1, -2)},
        "mean_sizes": True,
        "sizes_at_age": True,
        "length_settings": "0.01 0.001 3 0 0 0 1",
        "age_settings": "0 0.0001 2 2 1 1 1",
        "thetas": [P(0.5, -5, 10, 4, (0, 1.8, 6))],
        "growth": "1.5 999 0.25",
        "spread": "0.1 1",
        "fecundity": 2,
        "first_mature_age": 0,
        "female": [
            P(0.25, 0.05, 0.6, 4, (-1.5, 0.3, 3)),
            *growth(20, 66, 0.3),
            *WEIGHT,
            P(42, 30, 50, -1, (40, 5, 6)),
            P(-0.25, -1, 0, 4),
            P(2e-6),
            P(3.3),
        ],
        "male": [P(0), P(0), P(58, 40, 90, 3, (55, 8, 5)), P(0), P(0.12), P(0), *WEIGHT],
        "recruitment": [
            P(7.8, 5, 12, 1, (8, 0.5, 1)),
            P(0.7, 0.2, 1, 4, (0.75, 0.1, 2)),
            P(0.5, 0.1, 1.5, 5, (-0.6, 0.3, 4)),
            P(0.1),
            P(0),
        ],
        "catchability": {
            1: (
                "1 0 1 0 0",
                [P(-0.5, -5, 5, 1, block=(1, 1), further=(change(0.2), change(-0.1, -1))), P(0.05, 0, 1, 3)],
            ),
            3: ("1 0 1 1 1", [P(0, -5, 5, -1, (-1, 0.5, 6)), P(0.1, 0, 1, 3)]),
            4: ("1 0 0 0 0", [P(-0.7, -5, 5, 1, env=202, further=(change(0.1),))]),
        },
        "by_length": [
            (
                "24 2 3 0",
                [
                    *double_normal(42, 5, -3, 1, block=(1, 0), further=(change(0.1), change(-0.1))),
                    *retention(block=(3, 2), further=(change(39, prior=(38, 2, 6)), change(33))),
                    *DEATHS,
                    *offsets(-3),
                ],
            ),
            (
                "1 1 4 0",
                [
                    *logistic(45, 12, block=(1, 3), further=(change(2), change(-4))),
                    *retention(P(999, -10, 1000)),
                    P(2),
                    P(-1),
                    P(0.9),
                ],
            ),
            ("24 0 4 0", [*double_normal(30, 4, -1003, -1015), *offsets(2)]),
            NONE,
        ],
        "by_age": [("10 0 0 0", []), NONE, ("11 0 0 0", [P(1), P(7)]), ("12 0 0 0", logistic(2, 1.5))],
        "adjustments": ("1 3 0.05", "2 1 0.01", "3 1 0.1", "4 1 0.02", "4 2 0.5", "5 1 0.7", "6 3 2"),
        "lambdas": (
            "1 1 1 0.5 1",
            "4 2 1 3 1",
            "4 2 3 0.25 1",
            "5 4 1 0 1",
            "9 2 1 2 1",
            "10 1 1 0.9 1",
            "11 1 2 1.5 1",
            "8 1 1 2 1",
        ),
    },
    # Empirical weights, Pope's approximation at its cap, and deviations of each kind.
    "ages": {
        "weights": True,
        "maturity": "5",
        "fishing": "1 0.45",
        "catch": (620, 150),
        "initial_catch": (200, 100),
        "f_report": "5 3 6",
        "relative_f": (3, 1),
        "benchmark_years": "2003 2009 2005 2011 0 0 -999 0 -999 0",
        "late_recruitment": "4 0.8",
        "index_units": {2: 2, 3: 1, 4: 30},
        "mortality": "1 3 1 2.5 6",
        "offsets": 3,
        "female": [
            P(0.35, 0.05, 0.6, 4),
            P(-0.3, -2, 2, 4),
            P(-0.1),
            *growth(20, 62, 0.3, (0.15, -0.5)),
            *WEIGHT,
            *MATURITY,
            P(1),
            P(0),
        ],
        "male": [P(0.1, -1, 1, 4), P(-0.2), P(0.1), P(0), P(-0.1), P(0.1), P(0.2), P(-0.3), *WEIGHT],
        "recruitment": [
            P(7.6, 5, 12, 1, block=(1, 1), further=(change(0.2), change(-0.2))),
            STEEPNESS,
            SD,
            P(0, env=201, block=(2, 2), further=(change(-0.3), change(0.1))),
            P(0),
        ],
        "deviations": (2, 1999, 2009, 2),
        "advanced": "1993 3 4 0.5 1993 2000 2008 2013 -1",
        "catchability": {
            2: ("1 0 0 0 0", [P(0.2, -5, 5, 1)]),
            3: ("1 0 0 0 0", [P(-0.4, -5, 5, 1, dev=(23, 2003, 2009, 4), further=SPREAD)]),
            4: ("1 0 0 0 1", [P(0)]),
        },
        "by_length": [("1 0 0 0", logistic(30, 10)), NONE, ("5 0 0 1", [P(3), P(15)]), NONE],
        "by_age": [
            (
                "20 0 3 0",
                [*double_normal(4, 1, -2, 0, dev=(3, 2002, 2010, 4), further=SPREAD), *offsets(0.5)],
            ),
            (
                "17 0 0 -6",
                [
                    P(-1000),
                    P(-1000),
                    P(1, -5, 5, 2, dev=(2, 1990, 2020, 4), further=SPREAD),
                    P(-999),
                    P(0.3, -5, 5, 2),
                    P(-0.2, -5, 5, 3),
                    P(0),
                ],
            ),
            (
                "20 0 4 0",
                [
                    *double_normal(
                        3,
                        0.5,
                        -1001,
                        -1006,
                        env=101,
                        dev=(21, 2004, 2007, 4),
                        further=(change(0.05), *SPREAD),
                    ),
                    *offsets(-0.4),
                ],
            ),
            ("15 0 0 1", []),
        ],
        "lambdas": ("12 1 1 0.7 1", "13 1 1 2 1", "18 1 1 0.5 1"),
    },
    "one sex, late spawning": {
        "sexes": -1,
        "female_fraction": 0.4,
        "spawning_month": 8,
        "initial_catch": (100, 0),
        "distribution": 2,
        "mortality": "3\n0.5 0.4 0.3 0.25 0.25 0.25 0.2 0.2 0.2",
        "growth": "0 8 -998",
        "spread": "0 2",
        "maturity": "2",
        "first_mature_age": 2,
        "fecundity": 4,
        "female": [*growth(8, 62, 0.3, (2, 5)), *WEIGHT, P(3), P(-1.5), P(-1), P(0.05)],
        "late_recruitment": "2 1.2",
        "index_units": {3: 1, 4: 34},
        "catchability": {3: ("1 0 0 0 1", [P(0)]), 4: ("1 0 0 0 0", [P(0, -5, 5, 2)])},
        "fishing": "4 3\n1 0.1 99\n2 0.1 99\n-9999 1 1\n3",
        "f_report": "2",
        "msy": 1,
        "by_length": [("24 0 0 0", double_normal(42, 5, -999, -999)), ("15 0 0 1", []), NONE, NONE],
        "by_age": [
            NONE,
            ("17 0 0 0", [P(0), P(1), P(0.5), P(-999), *[P(-0.1)] * 5]),
            ("12 0 0 0", [P(5), P(-3)]),
            NONE,
        ],
    },
    "no log SDs, hybrid at its cap": {
        "sd_offset": 0,
        "sexes": 1,
        "fishing": "3 0.7 3",
        "catch": (520, 150),
        "forecast": 0,
        "advanced": None,
        "distribution": 3,
        "spread": "0.5 3",
        "maturity": "3\n0 0.1 0.3 0.6 0.9 1 1 1 1",
        "first_mature_age": 2,
        "fecundity": 5,
        "female": [P(0.25), P(20), P(62, 40, 90, 2), P(0.3), P(2), P(5), *WEIGHT, *MATURITY, P(-0.2), P(1.1)],
        "population_bins": "3\n12\n0 10 18 22 26 30 38 42 50 58 66 72",
        "length_bins": (18, 26, 38, 46, 58),
        "length_range": (1, 5, 7),
        "discards": {1: (3, 0), 2: (2, -1)},
        "sizes_at_age": True,
        "by_length": [
            ("24 1 0 0", [*double_normal(42, 5, -2, -999), *retention(P(0.9, 0, 1, 3))]),
            ("1 2 0 0", [*logistic(40, 10), *retention(), *DEATHS]),
            ("1 1 0 0", [*logistic(25, 8), *retention()]),
            NONE,
        ],
        "generate": "0 0 0 0 0",
        "catchability": {
            3: ("1 0 0 0 0", [P(0.3, 0.1, 5, 1, env=101, dev=(1, 2003, 2008, 3), block=(1, 0))])
        },
        "recruitment": [P(7.6, 5, 12, 1), P(0.7, 0.2, 1, block=(1, 2)), SD, P(0, -2, 2, block=(2, 1)), P(0)],
    },
    "log offsets, fixed eras, a retrospective year": {
        "offsets": 2,
        "retrospective": -2,
        "last_phase": 3,
        "female_fraction": 0.45,
        "population_bins": "1",
        "length_bins": range(10, 74, 4),
        "length_range": (2, 6, 8),
        "length_settings": "0.02 0.0001 0 3 1 1 1",
        "thetas": [P(12, -5, 20, 2)],
        "mortality": "1 2 4 4",
        "maturity": "6\n0 0 0 0 0 0.1 0.2 0.4 0.6 0.8 0.9 1 1 1 1 1",
        "fecundity": 3,
        "female": [P(0.3), P(0.2), *growth(20, 62, 0.3), *WEIGHT, *MATURITY, P(0.5), P(1.2)],
        "male": [P(0.1), P(0.2, -1, 1, 2), P(0), P(-0.1, -1, 1, 3), P(0.1), P(0.2), P(0), *WEIGHT],
        "deviations": (1, 2001, 2012, 2),
        "advanced": "1996 -3 -1 1 1993.5 2000 2008 2012.5 0.9",
        "input_deviations": {1998: 0.3, 2004: -0.2},
        "late_recruitment": "1 0.7",
        "msy": 3,
        "f_report": "3",
    },
    "weights by year, varying steepness": {
        "weights": True,
        "starter_end": ("0", "0", "-1", "1"),
        "benchmark_years": "2008 2012 0 0 0 0 -999 0 -999 0",
        "on_curve": 1,
        "initial_catch": (100, 50),
        "mean_sizes": True,
        "recruitment": [P(7.6, 5, 12, 1), P(0.7, 0.2, 1, env=202, further=(change(0.05),)), SD, P(0), P(0)],
        "advanced": "0 3 0 1 1993 2000 2008 2013 -2",
        "by_length": [("1 1 0 0", [*logistic(35, 10), *retention()]), NONE, NONE, NONE],
        "by_age": [("12 0 0 0", logistic(3, 1.5)), ("20 0 0 0", double_normal(5, 1, -999, -999)), NONE, NONE],
    },
    "weights by year, a curve of the first year": {
        "weights": True,
        "starter_end": ("0", "0", "-1", "1"),
        "benchmark_years": "2008 2012 0 0 0 0 -999 0 -999 0",
        "forecast": -1,
        "by_length": [NONE] * 4,
        "by_age": [("12 0 0 0", logistic(3, 1.5)), ("11 0 0 0", [P(3), P(20)]), NONE, NONE],
    },
    "fecundity at age, no deviations": {
        "maturity": "4\n0 0 0.1 0.5 1 1.5 2 2.4 2.7",
        "deviations": (0, 2001, 2010, 2),
        "advanced": None,
        "soft_bounds": 0,
        "index_units": {3: 1, 4: 34},
        "catchability": {3: ("1 0 0 0 1", [P(0)]), 4: ("1 1 0 0 0", [P(0)])},
    },
    "eggs by weight, an old starter": {
        "female": [P(0.25), *growth(20, 62, 0.3), *WEIGHT, *MATURITY, P(0.8), P(0.3)],
        "recruitment": [
            P(7.6, 5, 12, 1, dev=(2, 2003, 2007, 3), further=SPREAD),
            P(1, 0.2, 1),
            SD,
            P(0),
            P(0),
        ],
        "advanced": "1995 3 0 1 1993 2000 2008 2013 -3",
        "starter_end": ("0", "0", "-1"),
    },
}
