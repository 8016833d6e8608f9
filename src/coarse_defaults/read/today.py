"""Today's book: the obligors after the last period, from which forecasts start."""

import numpy as np
import pandas as pd

from coarse_defaults.base import Ints

from .vintages import in_segments, is_empty, is_usable


def todays_rows(rows: pd.DataFrame, skipped: Ints) -> pd.Series:
    """Those of a segment's last date, if it has obligors and its defaults are all empty."""
    is_last = rows["month"] == in_segments(rows, rows["month"], "max")
    is_open = is_empty(rows, "defaults") & (rows["defaults cell"] != "-")  # a dash often stands for zero
    is_today = is_last & rows["inside"] & ~rows["month"].isin(skipped)
    is_today &= in_segments(rows, is_open, "all", "month")
    is_today &= in_segments(rows, rows["obligors"], "sum", "month") > 0
    return is_today & (rows["inside"] & ~is_today).any()


def rows_after_end(rows: pd.DataFrame, step: int) -> pd.Series:
    """Those of the period after --end, which serve as today's book unless they have a fault."""
    inside = rows["month"].where(rows["inside"])
    last = inside.max()
    is_running = in_segments(rows, inside, "max").fillna(last) == last
    has_own = in_segments(rows, rows["today"], "any")
    after = rows[(rows["month"] == last + step) & is_running & ~has_own]
    return (is_usable(after, step) & (after["obligors"] > 0)).reindex(rows.index, fill_value=False)


def is_whole_book(rows: pd.DataFrame, departures: list[str]) -> bool:
    """Whether today's rows cover each segment that had obligors left after the last period."""
    last = rows[rows["month"] == rows["month"][~rows["today"]].max()]
    left = last["obligors"] - last[["defaults", *departures]].sum(axis=1)
    return bool(np.isin(last["segment"][left > 0].unique(), rows["segment"][rows["today"]].unique()).all())
