"""Time scal beside TMB on the model atlantic-halibut: python benchmarks/halibut.py [--data DIR]

Both run on the same one core, in turns, and only after they agree on the objective and its gradient.
TMB is Debian's r-cran-tmb. Without it, scal is timed alone. This needs Linux.
"""

import argparse
import os
import sys
import tempfile
import time

import numpy as np
import tmb_peer
from timing import fit_process, processor, seconds

ROUNDS = 5


def agreeing_peer(folder, fit, compiled, x):
    """Give TMB the fewest Newton steps with which it solves the catch equation as well as scal does."""
    values = fit.parameters["estimate"].copy()
    values[list(compiled.free.labels)] = compiled.free.natural(x)
    value, gradient = compiled.objective(x)
    for steps in range(1, 10):
        names = tmb_peer.write_input(folder, fit.model, fit.parameters["start"], values, steps)
        theirs = tmb_peer.run(folder, "gradient")
        value_gap = abs(theirs["objective"][0] - value)
        gradient_gap = np.abs(
            theirs["gradient"] - gradient[[compiled.free.labels.index(n) for n in names]]
        ).max()
        if value_gap < 1e-6 and gradient_gap < 1e-4:
            print(
                f"Objective {value:.8f}. With {steps} Newton steps TMB's differs by {value_gap:.0e},", end=" "
            )
            print(f"and its gradient by {gradient_gap:.0e} of {np.abs(gradient).max():.0f}.")
            return
    sys.exit("scal and TMB disagree, so their times cannot be compared.")


def show(work, ours, theirs, unit="s"):
    """The fastest round of each, which other work on the machine disturbed least, and each round's ratio."""
    line = f"{work:34}{min(ours):8.2f} {unit:3}"
    if not theirs:
        print(f"{line} not measured")
        return
    ratios = np.array(theirs) / np.array(ours)
    rounds = f"   {np.median(ratios):.1f} ({ratios.min():.1f} to {ratios.max():.1f})" * (len(ratios) > 1)
    print(f"{line}{min(theirs):8.2f} {unit:3}{min(theirs) / min(ours):6.1f}{rounds}")


def main(data, folder):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # before JAX starts its threads
    arguments = ["atlantic-halibut", *(["--data", data] if data else [])]
    cold, warm = fit_process(arguments, folder), fit_process(arguments, folder)
    os.environ["SCAL_CACHE_DIR"] = f"{folder}/cache"
    import scal
    from scal.engine.compiled import Compiled

    model = scal.load("atlantic-halibut", data=data)
    fit, compiled = scal.fit(model), Compiled(model)
    print(processor())
    print(f"Length data: {'SIMULATED' if model.simulated else 'real'}.")
    # Beside the optimum, where a wrong gradient cannot hide at zero.
    x = compiled.free.working(fit.parameters["estimate"][list(compiled.free.labels)].to_numpy()) + 1e-4

    has_peer = tmb_peer.is_installed()
    if has_peer:
        build = tmb_peer.run(folder, "build")["seconds"][0]
        agreeing_peer(folder, fit, compiled, x)
    ours, theirs = {"gradient": [], "fit": []}, {"gradient": [], "fit": [], "process": []}
    for _ in range(ROUNDS):
        # Batches of 20 calls, for about as long in all as TMB's take.
        batches = [seconds(lambda: [compiled.objective(x) for _ in range(20)]) / 20 for _ in range(100)]
        ours["gradient"].append(1000 * min(batches))
        if has_peer:
            theirs["gradient"].append(1000 * tmb_peer.run(folder, "gradient")["seconds"].min())
        ours["fit"].append(seconds(lambda: scal.fit(model)))
        if has_peer:
            began, result = time.perf_counter(), tmb_peer.run(folder, "fit")
            theirs["process"].append(time.perf_counter() - began)
            theirs["fit"].append(result["seconds"][0])

    process = [min(theirs["process"])] if has_peer else []
    print(f"\n{'':34}{'scal':>8}{'TMB':>12}{'ratio':>10}   by round")
    show("Objective and gradient", ours["gradient"], theirs["gradient"], "ms")
    show("Fit with SDs, compiled", ours["fit"], theirs["fit"])
    show("Whole process, compiled before", [warm[0]], process)
    show("Whole process, with compiling", [cold[0]], [total + build for total in process])
    print(f"\nPeak memory of scal fit: {cold[1]:.0f} MB with compiling, {warm[1]:.0f} MB without.")
    estimate, sd = fit.quantities.loc["final_spawning_biomass", ["estimate", "sd"]]
    print(f"Final spawning biomass: scal {estimate:.1f} (SD {sd:.1f})", end="")
    print(f", TMB {result['spawning_biomass'][0]:.1f} (SD {result['sd'][0]:.1f})." if has_peer else ".")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="a folder of tables, such as the real ones")
    with tempfile.TemporaryDirectory() as scratch:
        main(parser.parse_args().data, scratch)
