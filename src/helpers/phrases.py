"""Phrases and table look-ups that the chapters share."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from coarse_defaults.build.run import SOURCES
from coarse_defaults.words import listed, named
from helpers.book.page import Page

FAR_APART = 2  # the ratio of two estimates, beyond which a solution says that the prior mattered
TOO_SHORT = (
    "The history is too short for this test. It needs some years with defaults to learn from, "
    "and then three blocks of a usable scale to predict."
)


def some(holds: pd.Series, things: str) -> str:
    """All 6 scales, none of the 6 scales, or 4 of the 6 scales."""
    count = int(holds.sum())
    total = len(holds)
    if total == 1:
        return f"the one {things[:-1]}" if count else f"no {things[:-1]}"
    if total == 2 and count != 1:
        return f"both {things}" if count else f"neither of the two {things}"
    return f"all {total} {things}" if count == total else f"{count or 'none'} of the {total} {things}"


def ends(table: pd.DataFrame, **chosen: str) -> tuple[pd.Series, pd.Series]:
    """The rows with the chosen values at the shortest scale, and at the longest."""
    for column, value in chosen.items():
        table = table[table[column] == value]
    rows = table.sort_values("scale")
    return rows.iloc[0], rows.iloc[-1]


def inside(table: pd.DataFrame, column: str) -> pd.Series:
    """Whether each row's value lies in its band."""
    return table[column].between(table["lower"], table["upper"])


def by_model(rows: pd.DataFrame) -> str:
    """Vasicek at k = 1 and 2, and Davis-Lo at k = 1."""
    groups = rows.groupby("model", sort=False)["scale"]
    return ", and ".join(f"{named(model)} at k = {listed(scales)}" for model, scales in groups)


def above(lower: ArrayLike, upper: ArrayLike, bar: float = 0.0) -> str:
    """Whether some quantities all lie above `bar`, by their intervals: "holds", "fails" or "cannot tell"."""
    if np.all(np.greater(lower, bar)):
        return "holds"
    return "fails" if np.any(np.less(upper, bar)) else "cannot tell"


def warn_of_calendar(page: Page) -> None:
    """For a chapter that keeps the paper's model."""
    if page.verdict().calendar == "yes":
        page.warn(
            "This series has a calendar (seasonality), and the paper's model has none. So its fits take part "
            "of that for a jumpy path, or for dependence between obligors."
        )


def benchmark(name: str) -> pd.DataFrame:
    """What benchmarks/ has stored."""
    return pd.read_csv(SOURCES / "benchmarks" / "results" / f"{name}.csv", dtype={"version": str})
