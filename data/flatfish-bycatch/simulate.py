"""Writes tows.csv: a SIMULATED survey of a hotspot that moves with the season."""

from pathlib import Path

import numpy as np
import pandas as pd

POWER, DISPERSION, VESSEL_SD = 1.3, 1.5, 0.2
YEAR_EFFECTS = {2011: 0.0, 2012: -0.5, 2013: 0.3}


def hotspot(month):
    return 30 + 15 * np.cos(month * np.pi / 6), 20 + 9 * np.sin(month * np.pi / 6)


def log_mean(x, y, month):
    east, north = hotspot(month)
    return -0.5 + 3 * np.exp(-((x - east) ** 2 + (y - north) ** 2) / (2 * 12**2))


def tows(seed):
    random = np.random.default_rng(seed)
    stations = pd.DataFrame([(3 + 6 * a, 4 + 8 * b) for a in range(10) for b in range(5)], columns=["x", "y"])
    trips = pd.DataFrame(
        [(year, month) for n, year in enumerate(YEAR_EFFECTS) for month in range(1, 13) if month % 4 != n],
        columns=["year", "month"],
    )
    vessels = random.permutation(len(trips)) % 9
    trips = trips.assign(
        vessel=[f"V{n + 1}" for n in vessels], effect=random.normal(0, VESSEL_SD, 9)[vessels]
    )
    table = trips.merge(stations.assign(station=stations.index + 1), how="cross")
    table[["x", "y"]] = (table[["x", "y"]] + random.uniform(-1, 1, (len(table), 2))).round(2)
    effects = table["year"].map(YEAR_EFFECTS) + table.pop("effect")
    mean = np.exp(log_mean(table["x"], table["y"], table["month"]) + effects)
    clumps = random.poisson(mean ** (2 - POWER) / (DISPERSION * (2 - POWER)))
    catch = random.gamma(clumps * (2 - POWER) / (POWER - 1), DISPERSION * (POWER - 1) * mean ** (POWER - 1))
    return table.assign(catch=catch.round(4), simulated=True)


if __name__ == "__main__":
    tows(seed=2017).to_csv(Path(__file__).with_name("tows.csv"), index=False)
