"""Writes the simulated tables of the catch-at-age template. It uses NumPy alone, and none of scal."""

from pathlib import Path

import numpy as np
import pandas as pd

YEARS = np.arange(1991, 2026)
AGES = np.arange(1, 7)
WEIGHT = np.array([0.3, 0.9, 1.9, 3.2, 4.6, 6.5])  # kg
MATURITY = np.array([0.0, 0.2, 0.6, 0.9, 1.0, 1.0])
M = 0.25
UNFISHED_RECRUITS = 50_000  # thousands
STEEPNESS = 0.75
RECRUIT_SD = 0.5
SURVIVAL_SD = 0.15
FIRST_F = np.array([0.05, 0.2, 0.35, 0.4])  # ages 1, 2, 3 and 4-6
F_SD = 0.2
F_CORRELATION = 0.8
CATCH_SD = np.array([0.35, 0.15, 0.15, 0.15, 0.15, 0.15])
# By survey: its timing, its catchability at each age that it samples, its SD, and the correlation of ages.
SURVEYS = {
    "spring": (0.2, np.array([0.002, 0.004, 0.005, 0.005, 0.005, 0.005]), 0.25, 0.5),
    "autumn": (0.8, np.array([0.003, 0.003, 0.003, 0.003]), 0.3, 0.0),
}


def autoregressive(random, correlation, count):
    """By [year, age], with an SD of 1."""
    lags = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    return random.normal(size=(len(YEARS), count)) @ np.linalg.cholesky(correlation**lags).T


def per_recruit(z):
    alive = np.exp(-np.append(0, np.cumsum(z[:-1])))
    return np.append(alive[:-1], alive[-1] / (1 - np.exp(-z[-1])))


def population(random):
    """Numbers and F by [year, age]."""
    steps = F_SD * autoregressive(random, F_CORRELATION, len(FIRST_F))
    f = (FIRST_F * np.exp(np.cumsum(steps, axis=0) - steps[0]))[:, np.minimum(AGES, len(FIRST_F)) - 1]
    unfished = UNFISHED_RECRUITS * per_recruit(np.full(len(AGES), M)) @ (WEIGHT * MATURITY)
    numbers = [0.8 * UNFISHED_RECRUITS * per_recruit(M + f[0]) * random.lognormal(0, RECRUIT_SD, len(AGES))]
    for last_f in f[:-1]:
        depletion = numbers[-1] @ (WEIGHT * MATURITY) / unfished
        share = 4 * STEEPNESS * depletion / (1 - STEEPNESS + (5 * STEEPNESS - 1) * depletion)
        survivors = numbers[-1] * np.exp(-M - last_f)
        expected = np.r_[share * UNFISHED_RECRUITS, survivors[:-2], survivors[-2:].sum()]
        numbers.append(expected * random.lognormal(0, np.where(AGES == 1, RECRUIT_SD, SURVIVAL_SD)))
    return np.array(numbers), f


def tables(seed=3):
    random = np.random.default_rng(seed)
    numbers, f = population(random)
    z = M + f
    observed = {"fishery": numbers * f / z * (1 - np.exp(-z)) * random.lognormal(0, CATCH_SD, f.shape)}
    for name, (timing, catchability, sd, correlation) in SURVEYS.items():
        present = (numbers * np.exp(-timing * z))[:, : len(catchability)]
        errors = sd * autoregressive(random, correlation, len(catchability))
        observed[name] = catchability * present * np.exp(errors)
    rows = [
        (year, fleet, age, float(f"{value:.5g}"))
        for fleet, by_year in observed.items()
        for year, by_age in zip(YEARS, by_year, strict=True)
        for age, value in zip(AGES, by_age, strict=False)
    ]
    by_age = pd.DataFrame({"year": YEARS[0], "age": AGES})
    truth = {
        "year": YEARS,
        "spawning_biomass": (numbers @ (WEIGHT * MATURITY)).round(),
        "recruits": numbers[:, 0].round(),
        "reference_f": f[:, 1:4].mean(axis=1).round(4),
    }
    return {
        "numbers_at_age": pd.DataFrame(rows, columns=["year", "fleet", "age", "value"]),
        "weight_at_age": by_age.assign(series="stock", sex="combined", weight=WEIGHT),
        "maturity_at_age": by_age.assign(maturity=MATURITY),
        "population": pd.DataFrame(truth),
    }


if __name__ == "__main__":
    for name, table in tables().items():
        table.assign(simulated=True).to_csv(Path(__file__).with_name(f"{name}.csv"), index=False)
