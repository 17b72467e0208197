"""The objective and its gradient beside SS3's, in turns on one core."""

import contextlib
import sys
import tempfile

import numpy as np
import ss3_peer
from timing import geometric_mean, options, seconds, use_cores

import scal

ROUNDS = 9


def compared(model, executable):
    from scal.engine.compiled import Compiled

    compiled = Compiled(scal.load(model, par=model / "ss3.par"))
    x = compiled.start()
    scal_seconds = []
    ss3_seconds = []
    value = compiled.objective(x)[0]
    with tempfile.TemporaryDirectory() as folder:
        peer = ss3_peer.gradients(executable, model, folder) if executable else None
        with peer or contextlib.nullcontext((value, lambda _: np.nan)) as (objective, timed):
            if abs(objective - value) > 1e-5 * abs(value):  # SS3 prints six digits
                sys.exit(f"{model.name}: scal's objective is {value}, and SS3's is {objective}.")
            for _ in range(ROUNDS):
                ss3_seconds.append(timed(8))
                scal_seconds.append(seconds(lambda: [compiled.objective(x) for _ in range(150)]) / 150)
    ratio = np.median(np.divide(ss3_seconds, scal_seconds))
    peer = f"{1000 * np.median(ss3_seconds):10.1f}{ratio:8.1f}" if executable else "   not measured"
    print(f"{model.name:30}{1000 * np.median(scal_seconds):8.2f}{peer}", flush=True)
    return ratio


if __name__ == "__main__":
    given = options()
    if given.models:
        use_cores(1)
        print(f"{'Medians of ' + str(ROUNDS) + ' rounds, ms':30}{'scal':>8}{'SS3':>10}{'ratio':>8}")
        ratios = [compared(par.parent, given.ss3) for par in sorted(given.models.glob("*/ss3.par"))]
        if given.ss3:
            print(f"Geometric mean {geometric_mean(ratios):.1f}; least {min(ratios):.1f}.")
    else:
        print("Not measured: give --models.")
