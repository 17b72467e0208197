"""Running the user's SS3 executable on a copy of a model."""

import contextlib
import itertools
import re
import shutil
import signal
import subprocess
import time
from pathlib import Path

from timing import whole_process


def _copied(model, folder, from_par, is_verbose):
    """The starter's third and fourth values say where to start, and whether to print each evaluation."""
    work = Path(shutil.copytree(model, Path(folder, "ss3"), copy_function=shutil.copyfile))
    work.chmod(0o755)
    lines = (work / "starter.ss").read_text("latin-1").splitlines()
    values = [number for number, line in enumerate(lines) if line.partition("#")[0].strip()]
    lines[values[2]] = str(int(from_par))
    lines[values[3]] = str(int(is_verbose))
    (work / "starter.ss").write_text("\n".join(lines) + "\n", "latin-1")
    return work


def fit(executable, model, folder, from_par):
    """The cost of a fit with its Hessian, and its objective."""
    work = _copied(model, folder, from_par, is_verbose=False)
    flags = ["-phase", "99"] if from_par else []
    cost = whole_process([executable, *flags], cwd=work)
    if not (work / "ss3.std").is_file():
        raise SystemExit(f"SS3 gave no SDs for {model.name}.")
    return cost, float(re.search(r"function value = (\S+)", (work / "ss3.par").read_text())[1])


@contextlib.contextmanager
def gradients(executable, model, folder):
    """The objective at ss3.par, and a function that gives the seconds for one of `count` gradients.

    They are those that SS3 takes for its Hessian. Between calls it is paused, so that scal can take its turn.
    """
    work = _copied(model, folder, from_par=True, is_verbose=True)
    command = [executable, "-phase", "99", "-maxfn", "0"]
    with subprocess.Popen(command, cwd=work, stdout=subprocess.PIPE, text=True, errors="replace") as process:
        matches = (re.search(r"-log\(L\): (\S+)", line) for line in process.stdout)
        values = (float(match[1]) for match in matches if match)

        def timed(count):
            process.send_signal(signal.SIGCONT)
            moments = [time.perf_counter() for _ in itertools.islice(values, count + 2)]
            process.send_signal(signal.SIGSTOP)
            return (moments[count + 1] - moments[1]) / count

        try:
            objective = next(values)
            timed(4)
            yield objective, timed
        finally:
            process.kill()
