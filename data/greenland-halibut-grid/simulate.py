"""Writes counts.csv: SIMULATED hauls through the double grid of Larsen and others 2017."""

from pathlib import Path

import numpy as np
import pandas as pd

TRUTH = {"l50": 38.56, "sr": 17.40, "contact_1": 0.113, "contact_2": 1.0}
CAUGHT, CODEND_FRACTIONS = (20, 108, 1403, 697, 112, 108), (1, 1, 0.36, 1, 1, 1)


def hauls(seed, scale=1, truth=TRUTH):
    random, lengths, parts = np.random.default_rng(seed), np.arange(20, 91), []
    passing = 1 / (1 + 9 ** ((lengths - truth["l50"]) / truth["sr"]))
    first = truth["contact_1"] * passing
    second = truth["contact_2"] * passing * (1 - first)
    entering = np.exp(-(((lengths - 56) / 11) ** 2) / 2)
    for haul, (caught, fraction) in enumerate(zip(CAUGHT, CODEND_FRACTIONS, strict=True), start=1):
        fish = random.multinomial(scale * caught, entering / entering.sum())
        counts = random.multinomial(fish, np.column_stack([first, second, 1 - first - second]))
        counts[:, 2] = random.binomial(counts[:, 2], fraction)
        table = pd.DataFrame({"haul": haul, "length": lengths})
        table[["cover_1", "cover_2", "codend"]] = counts
        parts.append(table[counts.any(axis=1)].assign(codend_fraction=fraction, simulated=True))
    return pd.concat(parts, ignore_index=True)


if __name__ == "__main__":
    hauls(seed=2017).to_csv(Path(__file__).with_name("counts.csv"), index=False)
