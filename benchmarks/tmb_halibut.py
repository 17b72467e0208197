"""The model atlantic-halibut against the same model in TMB (Debian's r-cran-tmb), in turns on one core."""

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
        tmb_result = tmb_peer.run(folder, "gradient")
        value_gap = abs(tmb_result["objective"][0] - value)
        gradient_gap = np.abs(
            tmb_result["gradient"] - gradient[[compiled.free.labels.index(n) for n in names]]
        ).max()
        if value_gap < 1e-6 and gradient_gap < 1e-4:
            print(
                f"Objective {value:.8f}. With {steps} Newton steps TMB's differs by {value_gap:.0e},", end=" "
            )
            print(f"and its gradient by {gradient_gap:.0e} of {np.abs(gradient).max():.0f}.")
            return steps
    sys.exit("scal and TMB disagree, so their times cannot be compared.")


def show(work, scal_times, tmb_times, unit="s"):
    """The fastest round of each, which other work on the machine disturbed least, and each round's ratio."""
    line = f"{work:34}{min(scal_times):8.2f} {unit:3}"
    if not tmb_times:
        print(f"{line} not measured")
        return
    ratios = np.array(tmb_times) / np.array(scal_times)
    rounds = ""
    if len(ratios) > 1:
        rounds = f"   {np.median(ratios):.1f} ({ratios.min():.1f} to {ratios.max():.1f})"
    print(f"{line}{min(tmb_times):8.2f} {unit:3}{min(tmb_times) / min(scal_times):6.1f}{rounds}")


def laplace(folder, model, steps, patience):
    """With random recruitment. TMB is stopped after `patience` times as long as scal took."""
    model = model.with_settings(RANDOM)
    fit = scal.fit(model)
    scal_seconds = seconds(lambda: scal.fit(model))
    print(f"Laplace fit, compiled: scal {scal_seconds:.0f} s, TMB", end=" ", flush=True)
    if not steps:
        return print("not measured.")
    tmb_peer.write_input(folder, model, fit.parameters["start"], fit.parameters["estimate"], steps)
    try:
        tmb_result = tmb_peer.run(folder, "laplace", patience * scal_seconds)
        print(f"{tmb_result['seconds'][0]:.0f} s, a ratio of {tmb_result['seconds'][0] / scal_seconds:.1f}.")
    except subprocess.TimeoutExpired:
        print(f"unfinished after {patience * scal_seconds:.0f} s.")
        tmb_result = tmb_peer.run(folder, "marginal")
    print(f"The objectives differ by {(gap := abs(tmb_result['objective'][0] - fit.objective)):.0e}.")
    if not (fit.converged and gap < 1e-3):
        sys.exit("scal and TMB disagree.")


def main(given, folder):
    use_cores(1)
    arguments = halibut_arguments(given)
    cold = fit_process(arguments, folder)
    warm = fit_process(arguments, folder)
    os.environ["SCAL_CACHE_DIR"] = f"{folder}/cache"
    from scal.engine.compiled import Compiled

    model = scal.load("atlantic-halibut", data=given.halibut)
    fit = scal.fit(model)
    compiled = Compiled(model)
    # Slightly off the optimum, where the gradient is not zero and so tests more.
    x = compiled.free.working(fit.parameters["estimate"][list(compiled.free.labels)].to_numpy()) + 1e-4

    has_peer = tmb_peer.is_installed()
    steps = None
    if has_peer:
        build = tmb_peer.run(folder, "build")["seconds"][0]
        steps = agreeing_peer(folder, fit, compiled, x)
    scal_times = {"gradient": [], "fit": []}
    tmb_times = {"gradient": [], "fit": [], "process": []}
    for _ in range(ROUNDS):
        # Batches of 20 calls, for about as long in all as TMB's take.
        batches = [seconds(lambda: [compiled.objective(x) for _ in range(20)]) / 20 for _ in range(100)]
        scal_times["gradient"].append(1000 * min(batches))
        if has_peer:
            tmb_times["gradient"].append(1000 * tmb_peer.run(folder, "gradient")["seconds"].min())
        scal_times["fit"].append(seconds(lambda: scal.fit(model)))
        if has_peer:
            began = time.perf_counter()
            result = tmb_peer.run(folder, "fit")
            tmb_times["process"].append(time.perf_counter() - began)
            tmb_times["fit"].append(result["seconds"][0])

    process = [min(tmb_times["process"])] if has_peer else []
    print(f"\n{'':34}{'scal':>8}{'TMB':>12}{'ratio':>10}   by round")
    show("Objective and gradient", scal_times["gradient"], tmb_times["gradient"], "ms")
    show("Fit with SDs, compiled", scal_times["fit"], tmb_times["fit"])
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
