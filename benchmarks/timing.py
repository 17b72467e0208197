"""What the benchmarks share."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

CORES = sorted(os.sched_getaffinity(0))[:2]
IPHC = "Halibut_2015_CWshort"
HAKE = "Hake_2018"


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def options(description=None, parts=()):
    def path(text):
        if not Path(text).exists():
            raise argparse.ArgumentTypeError(f"{text} does not exist")
        return Path(text).resolve()

    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--ss3", type=path, help="the SS3 3.30.25 executable, in its optimised build")
    parser.add_argument("--models", type=path, help="a folder of SS3 models, each a folder with its ss3.par")
    parser.add_argument("--sam", type=path, help="a folder of SAM stocks, each a folder of Lowestoft files")
    parser.add_argument("--halibut", type=path, help="the real Atlantic halibut tables; else simulated ones")
    parser.add_argument(
        "--patience", type=float, default=2, help="TMB's Laplace fit gets this times scal's time"
    )
    parser.add_argument("--only", nargs="+", choices=parts or None, default=parts)
    return parser.parse_args()


def model_folder(given, name):
    """The folder of a model. If it is missing, this part of the benchmark exits."""
    if not (given.models and (given.models / name).is_dir()):
        print(f"Not measured: --models has no {name}.")
        sys.exit()
    return given.models / name


def use_cores(count):
    """This must come before JAX starts its threads. Child processes inherit it."""
    os.sched_setaffinity(0, CORES[:count])


def seconds(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))


def whole_process(command, **popen_options):
    with tempfile.TemporaryFile() as log:
        began = time.perf_counter()
        _, status, usage = os.wait4(subprocess.Popen(command, stdout=log, stderr=log, **popen_options).pid, 0)
        cost = Cost(time.perf_counter() - began, usage.ru_maxrss / 1024)
        if status:
            log.seek(0)
            sys.exit(f"{' '.join(map(str, command))} failed:\n{log.read().decode()[-2000:]}")
    return cost


def command(folder, *arguments):
    """The cost of a command of scal, with its cache of programs in `folder`."""
    environment = os.environ | {"SCAL_CACHE_DIR": f"{folder}/cache"}
    return whole_process([sys.executable, "-m", "scal", *map(str, arguments), "--no-report"], env=environment)


def fit_process(arguments, folder):
    return command(folder, "fit", *arguments, "--out", f"{folder}/run")


def programs_in(folder):
    return {path.name for path in Path(folder, "cache").glob("*.program")}


def halibut_arguments(given):
    print(f"Atlantic halibut's length data: {'real' if given.halibut else 'SIMULATED'}.")
    return ["atlantic-halibut", *(["--data", given.halibut] if given.halibut else [])]
