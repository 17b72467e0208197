"""What the benchmarks share."""

import os
import platform
import subprocess
import sys
import time
from importlib import metadata
from pathlib import Path


def seconds(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def fit_process(arguments, folder):
    """Seconds and peak megabytes of `scal fit`, with its run and its cache of programs in `folder`."""
    command = [sys.executable, "-m", "scal", "fit", *arguments, "--out", f"{folder}/run", "--no-report"]
    environment, began = os.environ | {"SCAL_CACHE_DIR": f"{folder}/cache"}, time.perf_counter()
    process = subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("scal fit failed.")
    return time.perf_counter() - began, usage.ru_maxrss / 1024


def processor():
    name = next(line for line in Path("/proc/cpuinfo").read_text().splitlines() if "model name" in line)
    versions = f"Python {platform.python_version()}, JAX {metadata.version('jax')}"
    return f"Cores: {len(os.sched_getaffinity(0))} of{name.partition(':')[2]}; {versions}."
