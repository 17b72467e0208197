"""A small ASAP file that uses most options, and ASAP's objective from its equations. The data are made up."""

import copy
import math

import numpy as np

YEARS = np.arange(2001, 2009)
AGES = np.arange(1, 6)
FLEETS = ["trawl", "line"]
INDICES = ["spring", "unused", "cpue", "young"]
FIXED = -1


def _curve(by_age=(), logistic=(), double=()):
    """Each parameter is its guess, phase, lambda and CV."""
    rows = np.zeros((len(AGES) + 6, 4))
    for start, given in ((0, by_age), (len(AGES), logistic), (len(AGES) + 2, double)):
        rows[start : start + len(given)] = np.reshape(given, (-1, 4))
    return rows


def stock(**changes):
    """The items of the file, in its order."""
    random = np.random.default_rng(3)
    shape = (len(YEARS), len(AGES))

    def about(level, *size):
        return np.round(level * np.exp(random.normal(0, 0.2, size or shape)), 4)

    def totals(level):
        return np.column_stack([about(50), about(level, len(YEARS))])

    def index(level, missing=()):
        rows = np.column_stack([YEARS, about(level, 8), about(0.3, 8), about(9), np.arange(20, 28)])
        rows[list(missing), 1] = -999
        return rows

    released = np.round(random.uniform(0.1, 0.6, shape), 3)
    released[:2] = 0
    released[:, -1] = 0
    discards = totals(20)
    discards[0] = 0
    sizes = np.full((len(YEARS), 2), 40.0)
    sizes[3] = 0
    items = {
        "year_count": len(YEARS),
        "first_year": YEARS[0],
        "age_count": len(AGES),
        "fleet_count": 2,
        "block_count": 5,
        "index_count": 4,
        "m": about(0.25),
        "fecundity_option": 0,
        "spawning_time": 0.3,
        "maturity": np.tile([0.2, 0.5, 0.9, 1, 1], (len(YEARS), 1)),
        "weight_count": 3,
        "weights": np.stack([about(level * AGES) for level in (0.3, 0.2, 0.25)]),
        "pointers": [1, 2, 3, 3, 1, 2, 3, 2],
        "blocks": np.array([[[1, 1, 2, 2, 3, 3, 2, 2]], [[4] * 8]]),
        "forms": [1, 2, 3, 2, 2],
        "curves": np.stack(
            [
                _curve(
                    [(0, FIXED, 0, 0), (0.4, 1, 2, 0.5), (0.8, 2, 0, 1), (1, FIXED, 1, 1), (0.9, 1, 0, 0)]
                ),
                _curve(logistic=[(2.5, 1, 1, 0.4), (0.7, 2, 3, 0.6)]),
                _curve(double=[(2, 1, 0, 1), (0.5, FIXED, 0, 1), (4, 1, 0, 1), (1.2, 2, 0.5, 0.3)]),
                _curve(logistic=[(3, 1, 0, 1), (1.1, 1, 1, 0.5)]),
                _curve(logistic=[(2, 1, 1, 0.3), (1, FIXED, 1, 0.3)]),
            ]
        ),
        "start_ages": [1, 2],
        "end_ages": [5, 4],
        "f_ages": [3, 4],
        "f_option": 2,
        "constants": 1,
        "release_mortality": [0.4, 0],
        "catch": np.stack([totals(300), totals(100)]),
        "discards": np.stack([discards, 0 * discards]),
        "released": np.stack([released, 0 * released]),
        "units": [2, 0, 1, 2],
        "composition_units": [1, 0, 2, 2],
        "index_pointers": [2, 1, 3, 1],
        "months": [4.5, 0, -1, 0.5],
        "links": [-1, -1, 1, -1],
        "index_forms": [2, 0, 2, 1],
        "index_start_ages": [1, 0, 2, 1],
        "index_end_ages": [3, 0, 4, 1],
        "use_proportions": [1, 0, 1, 1],
        "use_index": [1, 0, 1, 1],
        "index_curves": np.stack(
            [
                _curve(logistic=[(2, 1, 0, 1), (0.9, 2, 2, 0.4)]),
                _curve(),
                _curve(logistic=[(2, 1, 1, 0.2), (1, 1, 0, 1)]),
                _curve([(1, FIXED, 0, 1), (0.5, 1, 1, 0.7), *[(0, FIXED, 0, 0)] * 3]),
            ]
        ),
        "indices": np.stack([index(20, missing=[0, 3, 4]), index(1), index(9), index(5)]),
        "phases": np.array([[1], [2], [2], [2], [1], [3], [1], [3]]),
        "recruit_cv": [0.3, 0.3, 0.6, 0.6, 0.6, 0, 0.5, 0.5],
        "index_lambdas": [1, 1, 0.5, 2],
        "catch_lambdas": [1, 3],
        "discard_lambdas": [2, 1],
        "catch_cv": about(0.3, 8, 2),
        "discard_cv": about(0.5, 8, 2) * [1, 0],
        "catch_sizes": sizes,
        "discard_sizes": sizes * [0.5, 0],
        "first_f_lambdas": [2, 0],
        "first_f_cv": [0.5, 1],
        "f_step_lambdas": [0.5, 1],
        "f_step_cv": [0.4, 0.8],
        "numbers_lambda": 1.5,
        "numbers_cv": 0.7,
        "recruit_lambda": 0.8,
        "q_lambdas": [2, 0, 0, 1],
        "q_cv": [0.6, 1, 1, 0],
        "q_step_lambdas": [3, 0, 0, 1],
        "q_step_cv": [0.2, 1, 1, 0.1],
        "steepness_lambda": 2,
        "steepness_cv": 0.2,
        "size_lambda": 0.5,
        "size_cv": 0.9,
        "numbers_flag": 1,
        "numbers": [1000, 800, 500, 300, 400],
        "first_f": [0.3, 0.2],
        "q": [0.02, 0, 0.01, 0.005],
        "size_is_recruits": 0,
        "size": 4000,
        "steepness": 0.7,
        "max_f": 5,
        "ignore_guesses": 0,
        "project": 0,
        "directed": [1, 1],
        "final_year": YEARS[-1] + 1,
        "projection": [YEARS[-1] + 1, -1, 3, -99, 1],
        "tasks": np.zeros((9, 1)),
        "test_value": -23456,
    }
    assert changes.keys() <= items.keys()
    return copy.deepcopy(items | changes)


def text(items):
    lines = ["# ASAP VERSION 3.0", "# A made-up stock", "#"]
    for name, item in items.items():
        for table in item if np.ndim(item) == 3 else [item]:
            lines += [f"# {name}", *(" ".join(f"{x:.10g}" for x in row) for row in np.atleast_2d(table))]
    return "\n".join([*lines, *(f"#${name}" for name in FLEETS + INDICES), ""])


def write(folder, items=None):
    path = folder / "stock.dat"
    path.write_text(text(items or stock()))
    return path


def log_sd(cv):
    return np.sqrt(np.log(1 + np.where(np.asarray(cv) > 0, cv, 100) ** 2))


def _parameters(form, rows):
    return {1: rows[:-6], 2: rows[-6:-4], 3: rows[-4:]}[form]


def _heights(form, values):
    if form == 1:
        return values
    heights = 1 / (1 + np.exp((values[0] - AGES) / values[1]))
    if form == 3:
        heights = heights / (1 + np.exp((AGES - values[2]) / values[3]))
    return heights / heights.max()


def unfished_per_recruit(items):
    m, alive, total = items["m"][-1], 1.0, 0.0
    for age in range(300):
        a = min(age, len(AGES) - 1)
        total += alive * _fecundity(items)[-1, a] * math.exp(-items["spawning_time"] * m[a])
        alive *= math.exp(-m[a])
    return total


def _fecundity(items):
    return items["maturity"] * (
        1 if items["fecundity_option"] else items["weights"][items["pointers"][-2] - 1]
    )


class Objective:
    """`at` has ASAP's parameters. Those that act on nothing are at their guesses."""

    def __init__(self, items, at):
        self.items, self.at, self.value = items, at, 0.0
        self.is_active = dict(
            zip(("f", "df", "r", "n", "q", "dq", "size", "h"), items["phases"][:, 0] > 0, strict=True)
        )
        blocks = [
            self._curve(*pair) for pair in zip(items["forms"], items["curves"], at["blocks"], strict=True)
        ]
        self.selectivity = np.array(blocks)[items["blocks"][:, 0] - 1]
        f = at["f"][:, :, None] * self.selectivity
        self.landed_f = f * (1 - items["released"])
        self.discard_f = f * items["released"] * np.reshape(items["release_mortality"], (-1, 1, 1))
        self.z = items["m"] + (self.landed_f + self.discard_f).sum(axis=0)
        self._project()
        self.mean_numbers = self.numbers * (1 - np.exp(-self.z)) / self.z
        for fleet in range(len(FLEETS)):
            self._fleet(fleet)
        for index in np.flatnonzero(items["use_index"]):
            self._index(index)
        self._recruitment()

    def _constant(self, values):
        return self.items["constants"] * np.sum(math.log(2 * math.pi) / 2 + np.log(values))

    def _penalty(self, weight, cv, errors, guess=1.0):
        self.value += weight * (
            self._constant(guess) + np.log(log_sd(cv)) + np.sum(errors**2) / 2 / log_sd(cv) ** 2
        )

    def _curve(self, form, rows, values):
        for (guess, phase, weight, cv), value in zip(_parameters(form, rows), values, strict=True):
            if phase > 0:
                self._penalty(weight, cv, np.log(value / guess), guess)
        return _heights(form, np.array(values))

    def _project(self):
        items, at = self.items, self.at
        per_recruit = unfished_per_recruit(items)
        r0 = at["size"] / (1 if items["size_is_recruits"] else per_recruit)
        h = at["steepness"]
        output = _fecundity(items) * np.exp(-items["spawning_time"] * self.z)
        self.numbers = np.zeros(self.z.shape)
        self.numbers[0, 1:] = at["numbers"]
        self.expected = np.zeros(len(YEARS))
        for year in range(len(YEARS)):
            parents = self.numbers[max(year - 1, 0)] @ output[max(year - 1, 0)]
            self.expected[year] = 4 * h * r0 * parents / (r0 * per_recruit * (1 - h) + parents * (5 * h - 1))
            self.numbers[year, 0] = self.expected[year] * math.exp(at["deviations"][year])
            if year:
                survivors = self.numbers[year - 1] * np.exp(-self.z[year - 1])
                self.numbers[year, 1:] = survivors[:-1]
                self.numbers[year, -1] += survivors[-1]
        self.spawning_biomass = (self.numbers * output).sum(axis=1)

    def _multinomial(self, sizes, observed, predicted, is_compared=True):
        def shares(x):
            return x / np.maximum(x.sum(axis=1, keepdims=True), 1e-300)

        counts = sizes[:, None] * shares(observed)
        self.value -= np.sum(is_compared * counts * np.log(np.maximum(shares(predicted), 1e-15)))
        logs = sum(math.lgamma(int(n + 0.5) + 1) for n in counts.ravel())
        self.value += self.items["constants"] * (logs - sum(math.lgamma(int(n) + 1) for n in sizes))

    def _fleet(self, fleet):
        items = self.items
        ages = slice(items["start_ages"][fleet] - 1, items["end_ages"][fleet])
        for column, (table, name, f) in enumerate(
            [("catch", "catch", self.landed_f), ("discards", "discard", self.discard_f)]
        ):
            numbers = (f[fleet] * self.mean_numbers)[:, ages]
            weights = items["weights"][items["pointers"][2 * fleet + column] - 1][:, ages]
            total = items[table][fleet][:, -1]
            sd = log_sd(items[f"{name}_cv"][:, fleet])
            errors = np.log((total + 1e-5) / ((numbers * weights).sum(axis=1) + 1e-5)) / sd
            constant = self._constant(total[total > 0][-1 if column else 0 :])
            self.value += items[f"{name}_lambdas"][fleet] * (constant + np.sum(np.log(sd) + errors**2 / 2))
            observed = items[table][fleet][:, ages] * (total > 0)[:, None]
            is_compared = items["released"][fleet][:, ages] > 0 if column else True
            self._multinomial(items[f"{name}_sizes"][:, fleet], observed, numbers, is_compared)
        log_f = np.log(self.at["f"][fleet])
        guess = items["first_f"][fleet]
        if self.is_active["f"]:
            self._penalty(
                items["first_f_lambdas"][fleet], items["first_f_cv"][fleet], log_f[0] - np.log(guess), guess
            )
        if self.is_active["df"]:
            self._penalty(items["f_step_lambdas"][fleet], items["f_step_cv"][fleet], np.diff(log_f))

    def _index(self, index):
        items = self.items
        selectivity = self._curve(
            items["index_forms"][index], items["index_curves"][index], self.at["indices"][index]
        )
        if (link := items["links"][index]) > 0:
            selectivity = self.selectivity[link - 1]
        month = items["months"][index]
        seen = selectivity * (
            self.mean_numbers if month == -1 else self.numbers * np.exp((1 - month) / 12 * self.z)
        )
        is_observed = items["indices"][index][:, 1] > 0
        rows = items["indices"][index][is_observed]
        ages = slice(items["index_start_ages"][index] - 1, items["index_end_ages"][index])
        weights = items["weights"][items["index_pointers"][index] - 1]
        in_units = {1: (seen * weights)[is_observed, ages], 2: seen[is_observed, ages]}
        q = self.at["q"][index][is_observed]
        sd = log_sd(rows[:, 2])
        errors = np.log(rows[:, 1] / (q * in_units[items["units"][index]].sum(axis=1))) / sd
        self.value += items["index_lambdas"][index] * (
            self._constant(rows[:, 1]) + np.sum(np.log(sd) + errors**2 / 2)
        )
        if items["use_proportions"][index]:
            self._multinomial(
                rows[:, -1], rows[:, 3:-1][:, ages], in_units[items["composition_units"][index]]
            )
        guess = items["q"][index]
        if self.is_active["q"]:
            self._penalty(items["q_lambdas"][index], items["q_cv"][index], np.log(q[0] / guess), guess)
        if self.is_active["dq"]:
            self._penalty(items["q_step_lambdas"][index], items["q_step_cv"][index], np.diff(np.log(q)))

    def _recruitment(self):
        items, at = self.items, self.at
        if self.is_active["r"]:
            sd = log_sd(items["recruit_cv"])
            squares = np.sum(np.log(sd) + (at["deviations"] / sd) ** 2 / 2)
            self.value += items["recruit_lambda"] * (self._constant(self.expected) + squares)
        for name, phase in (("steepness", "h"), ("size", "size")):
            if self.is_active[phase]:
                errors = np.log(at[name] / items[name])
                self._penalty(items[f"{name}_lambda"], items[f"{name}_cv"], errors, items[name])
        medians = np.array(items["numbers"], float)
        if items["numbers_flag"] == 1:
            medians = self.expected[0] * np.cumprod([1, *np.exp(-self.z[0, :-1])])
            medians[-1] /= 1 - np.exp(-self.z[0, -1])
        if self.is_active["n"]:
            self._penalty(items["numbers_lambda"], items["numbers_cv"], np.log(self.numbers[0] / medians))
            self.value += items["numbers_lambda"] * items["constants"] * np.log(medians).sum()
