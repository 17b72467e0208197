"""The process of the `scal` command, set up to start and end quickly."""

import atexit
import gc
import io
import sys


def run() -> None:
    gc.set_threshold(1_000_000)  # importing JAX makes many objects and no garbage
    atexit.register(gc.freeze)  # nor need they be searched for any at the end
    if isinstance(sys.stdout, io.TextIOWrapper):  # a fleet's name may be beyond the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    from scal.cli.main import main

    main()


if __name__ == "__main__":
    run()
