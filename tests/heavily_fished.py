"""Cod-like stocks, simulated in NumPy without scal, and models of them with exact catches."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import scal

AGES = np.arange(1, 7)
WEIGHT = np.array([0.3, 0.9, 2.2, 4.0, 6.0, 8.5])
MATURITY = np.array([0, 0.2, 0.6, 0.9, 1, 1])
RECRUITS = 400_000.0
RECRUITMENT_SD = 0.6
STEEPNESS = 0.95
SURVEY_SD = 0.2
SAMPLE_SIZE = 100
FIRST_YEAR = 1971
MIDPOINTS = {"trawl": 2.0, "net": 3.0, "survey": 1.8}


@dataclass(frozen=True)
class Simulated:
    model: scal.Model
    spawning_biomass: np.ndarray  # [year]
    f: dict[str, np.ndarray]  # by fishery, each [year]


def logistic(midpoint):
    """95% are selected one year above the midpoint."""
    return 1 / (1 + 19.0 ** (midpoint - AGES))


def per_recruit(z):
    """By [sex, age]."""
    alive = np.exp(z - np.cumsum(z, axis=1)) / len(z)
    alive[:, -1] /= 1 - np.exp(-z[:, -1])
    return alive


def simulated(f, years, seed, shares=None, beverton_holt=False, two_sexes=False):
    """F varies by 10% a year about `f`, which the fisheries divide by their `shares`."""
    random = np.random.default_rng(seed)
    shares = shares or {"trawl": 1.0}
    mortality = {"female": 0.2, "male": 0.25} if two_sexes else {"combined": 0.2}
    m = np.array(list(mortality.values()))[:, None] * np.ones(len(AGES))
    selectivity = {fleet: logistic(MIDPOINTS[fleet]) for fleet in (*shares, "survey")}
    by_year = {fleet: f * share * random.lognormal(0, 0.1, years) for fleet, share in shares.items()}

    def spawners(numbers):
        return numbers[0] @ (WEIGHT * MATURITY)

    alive = per_recruit(m + sum(f * share * selectivity[fleet] for fleet, share in shares.items()))
    alpha = 4 * STEEPNESS / (1 - STEEPNESS) / spawners(per_recruit(m))
    beta = (5 * STEEPNESS - 1) / (1 - STEEPNESS) / (RECRUITS * spawners(per_recruit(m)))
    level = (alpha * spawners(alive) - 1) / (beta * spawners(alive)) if beverton_holt else RECRUITS
    numbers = level * alive * random.lognormal(0, RECRUITMENT_SD, len(AGES))
    biomass, catch, index, ages = [], [], [], []
    for number, year in enumerate(range(FIRST_YEAR, FIRST_YEAR + years)):
        biomass.append(spawners(numbers))
        z = m + sum(by_year[fleet][number] * selectivity[fleet] for fleet in shares)
        seen = {
            fleet: by_year[fleet][number] * selectivity[fleet] * numbers * (1 - np.exp(-z)) / z
            for fleet in shares
        }
        catch += [(year, fleet, np.sum(caught * WEIGHT)) for fleet, caught in seen.items()]
        seen["survey"] = selectivity["survey"] * numbers * np.exp(-z / 2)
        index.append((year, "survey", 0.005 * seen["survey"].sum() * random.lognormal(0, SURVEY_SD)))
        for fleet, fish in seen.items():
            counts = random.multinomial(SAMPLE_SIZE, fish.sum(axis=0) / fish.sum())
            ages += [(year, fleet, age, count / SAMPLE_SIZE) for age, count in zip(AGES, counts, strict=True)]
        survivors = numbers * np.exp(-z)
        numbers = np.roll(survivors, 1, axis=1)
        numbers[:, -1] += survivors[:, -1]
        expected = alpha * biomass[-1] / (1 + beta * biomass[-1]) if beverton_holt else RECRUITS
        numbers[:, 0] = expected * random.lognormal(0, RECRUITMENT_SD) / len(m)

    weights = [(sex, age, weight) for sex in mortality for age, weight in zip(AGES, WEIGHT, strict=True)]
    data = {
        "catch": pd.DataFrame(catch, columns=["year", "fleet", "catch"]),
        "indices": pd.DataFrame(index, columns=["year", "fleet", "value"]).assign(log_sd=SURVEY_SD),
        "age_compositions": pd.DataFrame(ages, columns=["year", "fleet", "age", "proportion"]).assign(
            sex="combined", sample_size=SAMPLE_SIZE
        ),
    }
    data = {name: table.assign(simulated=True) for name, table in data.items()}
    data["weight_at_age"] = pd.DataFrame(weights, columns=["sex", "age", "weight"]).assign(
        series="stock", year=FIRST_YEAR
    )
    model = scal.load(settings(mortality, shares, beverton_holt), data=data)
    return Simulated(model, np.array(biomass), by_year)


def settings(mortality, fisheries, beverton_holt):
    """The starting values are the same whatever the stock's F."""
    curve = {"form": "logistic", "midpoint": {"value": 2.5}, "width": {"value": 1.5}}
    fleets = {
        name: {"kind": "fishery", "age_selectivity": curve, "ages": {}, "initial_f": 0.0}
        for name in fisheries
    }
    fleets["trawl"]["initial_f"] = {"value": 0.5}
    fleets["survey"] = {
        "kind": "survey",
        "timing": 0.5,
        "age_selectivity": curve,
        "index": {"measures": "numbers"},
        "ages": {},
    }
    recruitment = {"form": "beverton_holt", "steepness": STEEPNESS} if beverton_holt else {"form": "mean"}
    return {
        "name": "Simulated cod",
        "units": {"biomass": "t", "body_weight": "kg", "numbers": "thousands"},
        "stock": {"plus_age": int(AGES[-1]), "female_fraction": 1 / len(mortality)},
        "biology": {sex: {"natural_mortality": m} for sex, m in mortality.items()},
        "maturity": {"by": "age", "values": MATURITY.tolist()},
        "recruitment": recruitment | {"sd": RECRUITMENT_SD},
        "fleets": fleets,
    }
