"""The `coarse-defaults` command as a process. `python -m coarse_defaults` is the same."""

import gc
import io
import os
import signal
import sys

_STOPS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]


def _stop(*_: object) -> None:
    """As Ctrl-C does, so that everything is cleaned up. A second signal must not cut that short."""
    for number in _STOPS:
        signal.signal(number, lambda *_: None)
    raise KeyboardInterrupt


def run() -> None:
    """Set the process up for short numerical work, then run the command."""
    # Fits run side by side on small matrices, where the threads of BLAS would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects that never die. Searching them for garbage took a fifth of a `fit`.
    gc.set_threshold(100_000)
    for number in _STOPS:
        if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, _stop)
    # A pipe or a file would otherwise get Windows' code page, which lacks most names' letters.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    from coarse_defaults.cli import main

    code = main()
    gc.freeze()  # or Python searches them once more as it exits
    sys.exit(code)


if __name__ == "__main__":
    run()
