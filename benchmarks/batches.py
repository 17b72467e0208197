"""Refits of the IPHC model against one cold fit, and the speed-up of refits and chains on a second core."""

import multiprocessing
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from timing import IPHC, command, fit_process, model_folder, options, programs_in, seconds, use_cores

import scal

REFITS = ["--only", "retrospective,jitter,profile", "--peels", 10, "--jitters", 50]


def on_cores(count, folder):
    """Seconds for jitters and for chains, when compiled. It needs a process of its own."""
    use_cores(count)
    os.environ["SCAL_CACHE_DIR"] = f"{folder}/cache"
    fit = scal.open_run(f"{folder}/run")
    scal.diagnose(fit, "jitter", jitters=1, progress=False)
    jitters = seconds(lambda: scal.diagnose(fit, "jitter", jitters=16, progress=False))
    return jitters, scal.sample(fit, draws=100, warmup=100, progress=False).sampler["seconds"]


def main(model, folder):
    use_cores(2)
    cold = fit_process([model], folder)
    programs = programs_in(folder)
    refits = command(folder, "diagnose", f"{folder}/run", *REFITS)
    print(f"One cold fit: {cold.seconds:.1f} s.")
    print(
        f"10 peels, 50 jitters and a profile: {refits.seconds:.1f} s, or {refits.seconds / cold.seconds:.1f} "
        f"such fits, with {len(programs_in(folder) - programs)} further programs compiled."
    )
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as processes:
        _, one_core, two_cores = (
            np.array(processes.submit(on_cores, count, folder).result()) for count in (2, 1, 2)
        )
    for work, alone, both in zip(("16 jitters", "4 chains"), one_core, two_cores, strict=True):
        print(f"{work}: {alone:.1f} s on one core and {both:.1f} s on two, a ratio of {alone / both:.2f}.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(model_folder(options(), IPHC), scratch)
