"""Whole fits with SDs beside SS3's with its Hessian. Both get the same two cores, of which SS3 uses one."""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import ss3_peer
from timing import fit_process, geometric_mean, options, programs_in, use_cores

import scal

FROM_PAR = {"Petrale_2023"}  # SS3's published fit of it also starts from there


def changes(model, folder):
    """Arguments that change every catch, and the starting value of the stock's size."""
    tables = Path(folder, "changed")
    catch = model.data["catch"]
    tables.mkdir()
    catch.assign(catch=1.001 * catch["catch"]).to_csv(tables / "catch.csv", index=False)
    name = f"{model._spec.settings.level}.log"
    return ["--data", tables, "--set", f"{name}.value={model.parameters['value'][name] + 0.001}"]


def compared(model, executable, folder):
    par = model / "ss3.par" if model.name in FROM_PAR else None
    arguments = [model, *(["--par", par] if par else [])]
    cold = fit_process(arguments, folder)
    programs = programs_in(folder)
    warm = fit_process(arguments, folder)
    scal_objective = json.loads(Path(folder, "run", "summary.json").read_text())["objective"]
    peer, ss3_objective = (
        ss3_peer.fit(executable, model, folder, bool(par)) if executable else (None, scal_objective)
    )
    changed = fit_process([*arguments, *changes(scal.load(model, par=par), folder)], folder)
    if programs_in(folder) != programs:
        sys.exit(f"{model.name}: a warm fit compiled something.")
    if scal_objective > ss3_objective + 0.01:
        sys.exit(f"{model.name}: scal ends at {scal_objective}, above SS3's {ss3_objective}.")
    times = np.array([cold.seconds, warm.seconds, changed.seconds])
    line = f"{model.name:28}{_row(times)}{cold.megabytes:7.0f}"
    if not peer:
        return print(f"{line}   not measured", flush=True)
    lower = ""
    if scal_objective < ss3_objective - 0.01:
        lower = f"  scal's optimum is lower by {ss3_objective - scal_objective:.2f}"
    print(f"{line}{peer.seconds:8.1f}{peer.megabytes:7.0f}{_row(peer.seconds / times)}{lower}", flush=True)
    return peer.seconds / times


def _row(values):
    return "".join(f"{value:8.1f}" for value in values)


if __name__ == "__main__":
    given = options()
    ratios = []
    if given.models:
        use_cores(2)
        kinds = "    cold    warm changed"
        print(f"{'':28}{'scal, s':^31}{'SS3':^15}{'ratio':^24}\n{'':28}{kinds}     MB       s     MB{kinds}")
        for par_file in sorted(given.models.glob("*/ss3.par")):
            with tempfile.TemporaryDirectory() as scratch:
                ratios.append(compared(par_file.parent, given.ss3, scratch))
        if given.ss3:
            print(f"{'Geometric mean':74}{_row(map(geometric_mean, np.transpose(ratios)))}")
            print(f"{'Least':74}{_row(np.min(ratios, axis=0))}")
    else:
        print("Not measured: give --models.")
