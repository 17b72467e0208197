"""How cost grows with the years, fleets and draws of a SIMULATED stock, and the largest model's memory."""

import itertools
import multiprocessing
import os
import resource
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from timing import fit_process, seconds, use_cores

import scal

YEARS = 30
FLEETS = 3
DRAWS = 4000
LARGEST = "pacific-halibut-areas-long"


def stock(year_count, fleet_count):
    """Each fleet has its own selectivity, and a catch, an index and lengths in every year."""
    years = range(2020 - year_count, 2020)
    names = [f"fleet{number}" for number in range(fleet_count)]

    def table(axes, **columns):
        frame = pd.DataFrame(
            itertools.product(years, names, *axes.values()), columns=["year", "fleet", *axes]
        )
        return frame.assign(**columns, simulated=True)

    def fleet(midpoint):
        selectivity = {"form": "logistic", "midpoint": {"value": midpoint}, "width": {"value": 10}}
        index = {"measures": "biomass", "sd": 0.2}
        return {"kind": "fishery", "selectivity": selectivity, "index": index, "lengths": {"sd": 0.3}}

    biology = {
        "natural_mortality": 0.2,
        "growth": {"asymptotic_length": 90, "rate": 0.25, "t0": -0.5, "cv": 0.12},
        "weight": {"coefficient": 0.01, "exponent": 3.0},
    }
    settings = {
        "name": "Simulated stock",
        "units": {"biomass": "t", "body_weight": "g"},
        "stock": {"plus_age": 20, "length_bins": {"first": 10, "last": 105, "width": 5}},
        "biology": {"female": biology, "male": biology},
        "maturity": {"by": "age", "midpoint": 4, "width": 2},
        "recruitment": {"form": "mean", "mean": {"value": 1e6}, "sd": 0.4, "deviations": {"value": 0.0}},
        "fleets": dict(zip(names, map(fleet, np.linspace(35, 55, fleet_count).tolist()), strict=True)),
    }
    data = {
        "catch": table({}, catch=750 / fleet_count),
        "indices": table({}, value=1.0),
        "length_compositions": table({"length": range(30, 100, 5)}, sex="combined", proportion=1.0),
    }
    return scal.simulate(scal.load(settings, data=data), seed=1, new_recruitment=True)


def peak():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def fitting(folder):
    from scal.engine.compiled import Compiled

    model = scal.load(folder)
    compiled = Compiled(model)
    x = compiled.free.start
    compiling = seconds(lambda: compiled.objective(x))
    gradient = min(seconds(lambda: [compiled.objective(x) for _ in range(20)]) for _ in range(20)) / 20
    fit = scal.fit(model)
    if not fit.converged:
        raise RuntimeError(str(fit.verdict))
    scal.save(fit, f"{folder}/run", report=False)
    costs = {"parameters": len(x), "compiling, s": compiling, "gradient, ms": 1000 * gradient}
    return costs | {"fit, s": min(seconds(lambda: scal.fit(model)) for _ in range(2)), "peak, MB": peak()}


def deciding(folder, draws):
    def table():
        scal.decision_table(scal.open_run(f"{folder}/run"), catch=[0, 500, 1000], draws=draws)

    return {"decision table, s": min(seconds(table), seconds(table)), "peak, MB": peak()}


def show(rows):
    frame = pd.DataFrame(rows).T
    ratios = (frame[1:] / frame.iloc[0]).rename(lambda name: f"{name}: ratio")
    print(pd.concat([frame, ratios]).round(2), flush=True)


def main(folder):
    from scal.files.model_writer import write_model

    sizes = {"base": (YEARS, FLEETS), "years x10": (10 * YEARS, FLEETS), "fleets x10": (YEARS, 10 * FLEETS)}
    print(f"SIMULATED stock. The base has {YEARS} years, {FLEETS} fleets and {DRAWS} draws.")
    for name, size in sizes.items():
        write_model(stock(*size), folder / name)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as processes:
        show({name: processes.submit(fitting, folder / name).result() for name in sizes})
        counts = {"base": DRAWS, "draws x10": 10 * DRAWS}
        show({name: processes.submit(deciding, folder / "base", n).result() for name, n in counts.items()})


if __name__ == "__main__":
    use_cores(2)
    os.environ["SCAL_CACHE_DIR"] = ""
    with tempfile.TemporaryDirectory() as scratch:
        cost = fit_process([LARGEST], scratch)
        print(
            f"{LARGEST}, with SIMULATED ages, cold: {cost.seconds:.0f} s and {cost.megabytes:.0f} MB.",
            flush=True,
        )
        main(Path(scratch))
