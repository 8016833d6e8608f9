"""Phrases and table look-ups that the findings share."""

import numpy as np
import pandas as pd

NAMES = {"binomial": "binomial", "vasicek": "Vasicek", "davis-lo": "Davis-Lo"}
TOO_SHORT = (
    "The history is too short for this test. It needs five years with defaults to learn from, "
    "and then three blocks of a usable scale to predict."
)


def listed(items: object) -> str:
    """1, 2 and 3."""
    *most, last = [str(item) for item in np.atleast_1d(np.asarray(items))]
    return f"{', '.join(most)} and {last}" if most else last


def some(holds: pd.Series, things: str) -> str:
    """All 6 scales, none of the 6 scales, or 4 of the 6 scales."""
    count, total = int(holds.sum()), len(holds)
    if total == 2 and count != 1:
        return f"both {things}" if count else f"neither of the two {things}"
    return f"all {total} {things}" if count == total else f"{count or 'none'} of the {total} {things}"


def ends(table: pd.DataFrame, **chosen: str) -> tuple[pd.Series, pd.Series]:
    """The rows at the shortest and the longest scale, among those with the chosen values."""
    for column, value in chosen.items():
        table = table[table[column] == value]
    table = table.sort_values("scale")
    return table.iloc[0], table.iloc[-1]


def moves(before: float, after: float, spec: str) -> str:
    """Rises from a to b, falls from a to b, or stays at a."""
    if format(before, spec) == format(after, spec):
        return f"stays at {before:{spec}}"
    return f"{'rises' if after > before else 'falls'} from {before:{spec}} to {after:{spec}}"


def inside(table: pd.DataFrame, column: str) -> pd.Series:
    """Whether each row's value lies in its band."""
    return table[column].between(table["lower"], table["upper"])


def odds(log_factor: float) -> str:
    """To two digits, as 35 to 1 or 1 to 4."""
    ratio = (
        "more than a million"
        if abs(log_factor) > np.log(1e6)
        else f"{float(f'{np.exp(abs(log_factor)):.2g}'):,.6g}"
    )
    return f"{ratio} to 1" if log_factor >= 0 else f"1 to {ratio}"
