"""What all results have in common: a summary, a plot, plain values, and estimates with intervals."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from .base import Floats
from .words import plural

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Text(str):
    """Shows as its lines in Jupyter and at Python's prompt, and not as one quoted string."""

    __repr__ = str.__str__


class Result(ABC):
    """An answer that explains itself."""

    @abstractmethod
    def summary(self) -> Text:
        """What the command prints. Its warnings are in `warnings`."""

    @abstractmethod
    def plot(self) -> "Figure":
        """Its chart, in the book's style."""

    @abstractmethod
    def _brief(self) -> str:
        """One line."""

    def to_dict(self) -> dict[str, Any]:
        """What the command prints under --json. Each key is an attribute too."""
        return as_json({name: getattr(self, name) for name in self._keys()})

    def _keys(self) -> Iterable[str]:
        """By default, the fields of a dataclass that are not marked `repr=False`."""
        return [each.name for each in fields(self) if each.repr]  # type: ignore[arg-type]

    def __repr__(self) -> str:
        warnings = getattr(self, "warnings", [])
        more = f"; {plural(len(warnings), 'warning')} in .warnings" if warnings else ""
        return f"<{type(self).__name__}: {self._brief()}{more}>"


class Interval(NamedTuple):
    lower: float
    median: float
    upper: float

    def columns(self, name: str) -> dict[str, float]:
        """As a table has it: `name`, `name_lower` and `name_upper`."""
        return {f"{name}_lower": self.lower, name: self.median, f"{name}_upper": self.upper}


def with_ends(*names: str) -> list[str]:
    """The same columns' names, each estimate before its ends."""
    return [name + end for name in names for end in ("", "_lower", "_upper")]


def band(draws: Floats) -> dict[str, Floats]:
    """An interval along the first axis, as a table's columns `lower`, `median` and `upper`."""
    return dict(zip(Interval._fields, np.quantile(draws, [0.025, 0.5, 0.975], axis=0), strict=True))


def interval(draws: Floats) -> Interval:
    """That of one quantity's draws."""
    return Interval(*map(float, band(draws).values()))


def as_text(table: pd.DataFrame) -> str:
    """A table for a summary."""
    return table.to_string(float_format="{:.4g}".format, index_names=False, na_rep="")


def as_json(value: Any) -> Any:
    """Plain types that strict JSON allows: what is missing or infinite becomes null, and a date text."""
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    if pd.isna(value) or (isinstance(value, float) and math.isinf(value)):
        return None
    return value if isinstance(value, int | float) else str(value)
