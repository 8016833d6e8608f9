"""Names of files, and text on its way into a spreadsheet."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from coarse_defaults.base import InputError


def as_path(name: object) -> Path:
    """An empty name is usually an unset shell variable, and must stand for nothing."""
    if not str(name).strip():
        raise InputError("The name of a file or folder is empty.")
    path = Path(str(name))
    return path.expanduser() if path.parts[:1] == ("~",) else path


def as_csv(frame: pd.DataFrame) -> bytes:
    """Full precision, with an apostrophe before any text that a spreadsheet would run as a formula."""

    def inert(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value) else value

    safe = frame.copy()
    for key in frame.select_dtypes(exclude=["number", "bool"]):
        safe[key] = frame[key].astype(object).map(inert)
    return safe.rename(columns=inert).to_csv(index=False, lineterminator="\n").encode()
