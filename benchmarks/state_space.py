"""State-space fits beside SAM's, and how their cost grows with the years, in processor time."""

import multiprocessing
import os
import resource
import shutil
import subprocess
import sys
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from timing import geometric_mean, options, use_cores

import scal

YEARS = 40


def processor_seconds(work):
    began = time.process_time()
    work()
    return time.process_time() - began


def in_scal(folder):
    model = scal.load(folder)
    cold = processor_seconds(lambda: scal.fit(model))
    fit = scal.fit(model)

    def peels():
        scal.diagnose(fit, "retrospective", peels=5, progress=False)

    compiled = processor_seconds(lambda: scal.fit(model))
    peels()
    return fit.objective, cold, compiled, processor_seconds(peels)


def in_sam(folder):
    script = Path(__file__).with_name("sam_peer.R")
    done = subprocess.run(["Rscript", script, folder], capture_output=True, text=True, check=True)
    return map(float, done.stdout.split()[-3:])


def beside_sam(folders, processes):
    rows = {}
    for folder in folders:
        objective, cold, compiled, peels = processes.submit(in_scal, folder).result()
        sams_objective, sams_fit, sams_peels = in_sam(folder)
        if not abs(objective - sams_objective) < 1e-3:
            sys.exit(f"{folder.name}: scal's objective is {objective}, and SAM's is {sams_objective}.")
        rows[folder.name] = {
            "cold": cold,
            "fit": compiled,
            "SAM fit": sams_fit,
            "peels": peels,
            "SAM peels": sams_peels,
        }
        print(
            folder.name, {name: round(seconds, 2) for name, seconds in rows[folder.name].items()}, flush=True
        )
    table = pd.DataFrame(rows).T
    for ours, sams in (("cold", "SAM fit"), ("fit", "SAM fit"), ("peels", "SAM peels")):
        done = table.dropna(subset=[sams])
        ratios = done[sams] / done[ours]
        print(
            f"SAM over scal, {ours}, {len(done)} stocks: {ratios.min():.2f} to {ratios.max():.2f}, "
            f"geometric mean {geometric_mean(ratios):.2f}, totals {done[sams].sum() / done[ours].sum():.2f}."
        )


def simulated_stock(year_count):
    """The bundled template over so many years. Its F changes slowly, so that a long history is plausible."""
    path = Path(__file__).parents[1] / "data" / "simulated-catch-at-age" / "simulate.py"
    script = {"__name__": path.stem}
    exec(path.read_text(), script)
    script.update(YEARS=np.arange(2026 - year_count, 2026), F_SD=0.05)
    tables = {name: table.assign(simulated=True) for name, table in script["tables"](seed=1).items()}
    del tables["population"]
    known = {"fleets.fishery.f.random_walk.correlation": script["F_CORRELATION"]}
    return scal.load("simulated-catch-at-age", data=tables, settings=known)


def cost_of(year_count):
    model = simulated_stock(year_count)
    fit = scal.fit(model)
    if not fit.converged:
        raise RuntimeError(str(fit.verdict))
    seconds = np.median([processor_seconds(lambda: scal.fit(model)) for _ in range(3)])
    tracemalloc.start()
    scal.fit(model)
    return {
        "fit, s": seconds,
        "arrays of a fit, MB": tracemalloc.get_traced_memory()[1] / 1e6,
        "process, MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    }


if __name__ == "__main__":
    stocks = options().sam
    use_cores(1)
    os.environ["SCAL_CACHE_DIR"] = ""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as processes:
        if stocks and shutil.which("Rscript"):
            beside_sam(sorted(path for path in stocks.iterdir() if path.is_dir()), processes)
        else:
            print("Not measured beside SAM: give --sam, and install R's package stockassessment.")
        costs = pd.DataFrame(
            {years: processes.submit(cost_of, years).result() for years in (YEARS, 10 * YEARS)}
        )
    print("A SIMULATED stock, by its years:")
    print(costs.assign(ratio=costs[10 * YEARS] / costs[YEARS]).round(2))
