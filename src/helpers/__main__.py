"""The `coarse-defaults` command as a process. `python -m helpers` is the same."""

import gc
import os
import sys


def run() -> None:
    """Set the process up for short numerical work, then run the command."""
    # Fits run side by side on small matrices, where the threads of BLAS would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects that never die. Searching them for garbage took a fifth of a `fit`.
    gc.set_threshold(100_000)
    from helpers.cli import main

    code = main()
    gc.freeze()  # or Python searches them once more as it exits
    sys.exit(code)


if __name__ == "__main__":
    run()
