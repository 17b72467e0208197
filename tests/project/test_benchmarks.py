"""The benchmark's parts run. Nothing here is timed."""

import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.skipif(sys.platform != "linux", reason="the benchmark needs Linux")
def test_the_benchmark_says_what_it_could_not_measure():
    script = Path(__file__).parents[2] / "benchmarks" / "run.py"
    told = subprocess.check_output(
        [sys.executable, script, "--only", "gradients", "fits", "batches"], text=True
    )
    assert told.startswith("Cores: ")
    assert told.count("Not measured") == 3
