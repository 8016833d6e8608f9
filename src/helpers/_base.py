"""What every room shares: the refusal, names for arrays, plurals, and two tools for doors and caches."""

import hashlib
from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


class InputError(ValueError):
    """A file or a setting was refused. The message names the cause and the place."""


def plural(count: float, noun: str) -> str:
    """1 month, or 12 months."""
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def on_first_use(room: str, modules: Mapping[str, list[str]]) -> Callable[[str], Any]:
    """A room's `__getattr__`, for the names of modules that are slow to import."""

    def find(name: str) -> Any:
        for module, names in modules.items():
            if name in names:
                found = import_module(f"{room}.{module}")
                return found if name == module else getattr(found, name)
        raise AttributeError(f"module {room!r} has no attribute {name!r}")

    return find


def fingerprint(*rooms: str) -> str:
    """A hash of the code in these folders of the package."""
    files = sorted(file for room in rooms for file in (Path(__file__).parent / room).rglob("*.py"))
    return hashlib.sha256("".join(file.read_text("utf-8") for file in files).encode()).hexdigest()
