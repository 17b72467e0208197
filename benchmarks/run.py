"""Time scal beside its peers, after checking that their answers agree. This needs Linux, and over an hour."""

import platform
import subprocess
import sys
from importlib import metadata
from pathlib import Path

from timing import CORES, options

PARTS = (
    "gradients",
    "fits",
    "tmb_halibut",
    "sampling",
    "batches",
    "scaling",
    "state_space",
    "advice",
    "closed_loop",
)


def hardware():
    name = next(line for line in Path("/proc/cpuinfo").read_text().splitlines() if "model name" in line)
    versions = f"Python {platform.python_version()}, JAX {metadata.version('jax')}"
    return f"Cores: {len(CORES)} of{name.partition(':')[2]}; {versions}."


if __name__ == "__main__":
    given = options(__doc__, PARTS)
    failed = []
    print(hardware())
    for part in given.only:  # each in a process of its own, as JAX fixes its cores when it starts
        print(f"\n== {part}", flush=True)
        if subprocess.run([sys.executable, Path(__file__).with_name(f"{part}.py"), *sys.argv[1:]]).returncode:
            failed.append(part)
    sys.exit(f"These parts failed: {', '.join(failed)}." if failed else 0)
