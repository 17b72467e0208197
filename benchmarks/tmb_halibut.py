"""The model atlantic-halibut beside its twin in TMB (Debian's r-cran-tmb), in turns on one core."""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np
import tmb_peer
from timing import fit_process, halibut_arguments, options, seconds, use_cores

import scal

ROUNDS = 5
RANDOM = {
    "recruitment.deviations.random": True,
    "recruitment.initial_deviations.random": True,
    "recruitment.sd.estimate": True,
}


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
            return steps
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


def laplace(folder, model, steps, patience):
    """With random recruitment. TMB is stopped after `patience` times as long as scal took."""
    model = model.with_settings(RANDOM)
    fit = scal.fit(model)
    ours = seconds(lambda: scal.fit(model))
    print(f"Laplace fit, compiled: scal {ours:.0f} s, TMB", end=" ", flush=True)
    if not steps:
        return print("not measured.")
    tmb_peer.write_input(folder, model, fit.parameters["start"], fit.parameters["estimate"], steps)
    try:
        theirs = tmb_peer.run(folder, "laplace", patience * ours)
        print(f"{theirs['seconds'][0]:.0f} s, a ratio of {theirs['seconds'][0] / ours:.1f}.")
    except subprocess.TimeoutExpired:
        print(f"unfinished after {patience * ours:.0f} s.")
        theirs = tmb_peer.run(folder, "marginal")
    print(f"The objectives differ by {(gap := abs(theirs['objective'][0] - fit.objective)):.0e}.")
    if not (fit.converged and gap < 1e-3):
        sys.exit("scal and TMB disagree.")


def main(given, folder):
    use_cores(1)
    arguments = halibut_arguments(given)
    cold, warm = fit_process(arguments, folder), fit_process(arguments, folder)
    os.environ["SCAL_CACHE_DIR"] = f"{folder}/cache"
    from scal.engine.compiled import Compiled

    model = scal.load("atlantic-halibut", data=given.halibut)
    fit, compiled = scal.fit(model), Compiled(model)
    # Beside the optimum, where a wrong gradient cannot hide at zero.
    x = compiled.free.working(fit.parameters["estimate"][list(compiled.free.labels)].to_numpy()) + 1e-4

    has_peer, steps = tmb_peer.is_installed(), None
    if has_peer:
        build = tmb_peer.run(folder, "build")["seconds"][0]
        steps = agreeing_peer(folder, fit, compiled, x)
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
    laplace(folder, model, steps, given.patience)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(options(), scratch)
