"""What every module shares: refusals, notices, names for arrays, and hashes of the code."""

import hashlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
RELAYED = "COARSE_DEFAULTS_RELAYED"  # set for a kernel whose standard error a build passes on


class InputError(ValueError):
    """A file or a setting was refused. The message names the cause and the place."""


@contextmanager
def writing_to(folder: Path | str) -> Iterator[None]:
    """A full disk or a read-only folder is then refused in a sentence."""
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror or error}.") from None


def announce(text: str) -> None:
    """Say that a wait begins. Not among a notebook's outputs, where nbval would take it for a result."""
    if RELAYED in os.environ or not type(sys.stderr).__module__.startswith("ipykernel"):
        print(f"{text}\n", end="", file=sys.stderr)


def fingerprint(*patterns: str) -> str:
    """A hash of the code in these files of the package."""
    files = sorted(file for pattern in patterns for file in Path(__file__).parent.glob(pattern))
    return hashlib.sha256("".join(file.read_text("utf-8") for file in files).encode()).hexdigest()
