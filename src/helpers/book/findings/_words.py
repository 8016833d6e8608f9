"""Phrases and table look-ups that the findings share."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from helpers import Floats
from helpers.book._format import named, number

TOO_SHORT = (
    "The history is too short for this test. It needs some years with defaults to learn from, "
    "and then three blocks of a usable scale to predict."
)


def listed(items: object) -> str:
    """1, 2 and 3."""
    *most, last = [str(item) for item in np.atleast_1d(np.asarray(items))]
    return f"{', '.join(most)} and {last}" if most else last


def listed_months(lengths: Sequence[int]) -> str:
    """1 month, or 1 and 12 months."""
    return f"{listed(lengths)} {'months' if max(lengths) > 1 else 'month'}"


def some(holds: pd.Series, things: str) -> str:
    """All 6 scales, none of the 6 scales, or 4 of the 6 scales."""
    count = int(holds.sum())
    total = len(holds)
    if total == 1:
        return f"the one {things[:-1]}" if count else f"no {things[:-1]}"
    if total == 2 and count != 1:
        return f"both {things}" if count else f"neither of the two {things}"
    return f"all {total} {things}" if count == total else f"{count or 'none'} of the {total} {things}"


def rows_with(table: pd.DataFrame, **chosen: str) -> pd.DataFrame:
    """The rows with the chosen values, from the shortest scale to the longest."""
    for column, value in chosen.items():
        table = table[table[column] == value]
    return table.sort_values("scale")


def ends(table: pd.DataFrame, **chosen: str) -> tuple[pd.Series, pd.Series]:
    """The first and the last of those rows."""
    rows = rows_with(table, **chosen)
    return rows.iloc[0], rows.iloc[-1]


def moves(before: float, after: float, spec: str) -> str:
    """Rises from a to b, falls from a to b, or stays at a."""
    start = number(before, spec)
    end = number(after, spec)
    if start == end:
        return f"stays at {start}"
    return f"{'rises' if after > before else 'falls'} from {start} to {end}"


def trend(table: pd.DataFrame, column: str, spec: str, **chosen: str) -> str:
    """`moves` from the shortest scale to the longest, with any dip or peak that the two ends would hide."""
    values = rows_with(table, **chosen).set_index("scale")[column].dropna()
    first = values.iloc[0]
    last = values.iloc[-1]
    margin = 0.1 * values.abs().max()  # less would be lost in the figure too
    turns = [
        f"a {turn} of {number(values[scale], spec)} at k = {scale}"
        for turn, scale, beyond in [
            ("low", values.idxmin(), min(first, last) - values.min()),
            ("peak", values.idxmax(), values.max() - max(first, last)),
        ]
        if beyond > margin and number(values[scale], spec) not in (number(first, spec), number(last, spec))
    ]
    if not turns:
        return moves(first, last, spec)
    return f"goes from {number(first, spec)} to {number(last, spec)} by way of {listed(turns)}"


def inside(table: pd.DataFrame, column: str) -> pd.Series:
    """Whether each row's value lies in its band."""
    return table[column].between(table["lower"], table["upper"])


def odds(log_factor: float) -> str:
    """To two digits, as 35 to 1 or 1 to 4."""
    if abs(log_factor) < np.log(1.15):
        return "about even"
    ratio = (
        "more than a million"
        if abs(log_factor) > np.log(1e6)
        else f"{float(f'{np.exp(abs(log_factor)):.2g}'):,.6g}"
    )
    return f"{ratio} to 1" if log_factor >= 0 else f"1 to {ratio}"


def months(half_life: float | Floats) -> str:
    """A half-life, rounded alike on every page."""
    return number(float(half_life), ",.0f" if half_life >= 10 else ".2g")


def when(period: pd.Period) -> str:
    """October 2009, since 2009-10 could be two years."""
    return period.asfreq("M", "end").strftime("%B %Y")


def by_model(rows: pd.DataFrame) -> str:
    """Vasicek at k = 1 and 2, and Davis-Lo at k = 1."""
    groups = rows.groupby("model", sort=False)["scale"]
    return ", and ".join(f"{named(model)} at k = {listed(scales)}" for model, scales in groups)


def above(lower: ArrayLike, upper: ArrayLike, bar: float = 0.0) -> str:
    """Whether some quantities all lie above `bar`, by their intervals: "holds", "fails" or "cannot tell"."""
    if np.all(np.greater(lower, bar)):
        return "holds"
    return "fails" if np.any(np.less(upper, bar)) else "cannot tell"


def false_alarm(is_demo: bool, raised: bool) -> str:
    """What to add where the demo fails a test, or shows a sign of dependence."""
    return " The demo's truth is known, and that is a false alarm." if is_demo and raised else ""
