"""What every room shares: the refusal, names for arrays, plurals, tables' warnings, doors and caches."""

import hashlib
from collections.abc import Callable, Iterable, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


class InputError(ValueError):
    """A file or a setting was refused. The message names the cause and the place."""


def plural(count: float, noun: str) -> str:
    """1 month, or 12 months."""
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def with_warnings(table: pd.DataFrame, warnings: Iterable[str]) -> pd.DataFrame:
    """The table, carrying why it should not be fully trusted. `Page.table` shows that."""
    table.attrs["warnings"] = list(warnings)
    return table


def warnings_of(table: pd.DataFrame) -> list[str]:
    """What `with_warnings` gave it."""
    return table.attrs.get("warnings", [])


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
