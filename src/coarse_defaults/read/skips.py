"""Skipped periods. A series keeps their rows, with no obligors: the path runs on, and nothing is seen."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from coarse_defaults.base import InputError, Ints
from coarse_defaults.blocks import is_observed, observed, period_months

from .checks import MAX_OBLIGORS
from .dates import parse_date
from .numbers import COUNTS


def months_of(stretch: str) -> range:
    """The months of 2020-04:2020-12 or 2015-05, counted from the year 0. Both ends count."""
    ends = [parse_date(end) for end in str(stretch).split(":")]
    first = ends[0]
    last = ends[-1]
    if len(ends) > 2 or not first or not last or first.note or last.note or first.month > last.month:
        raise InputError(
            f'--skip "{stretch}" is not a period or a stretch, such as 2015-05 or 2020-04:2020-12.'
        )
    return range(first.month, last.month + last.span)


def named_stretches(skip: Sequence[str]) -> list[str]:
    """What --skip was given, less "none"."""
    return [stretch for stretch in skip if str(stretch).strip().lower() != "none"]


def skipped_starts(stretches: Sequence[str], step: int) -> Ints:
    """The first month of each period that these stretches touch."""
    months = [month for stretch in stretches for month in months_of(stretch)]
    return np.array(months, np.int64) // step * step


def stretch_name(dates: pd.PeriodIndex) -> str:
    """As --skip takes it."""
    first = dates[0].asfreq("M", "start")
    last = dates[-1].asfreq("M", "end")
    return str(first) if first == last else f"{first}:{last}"


def joined(stretch: str, other: str | None) -> str:
    """Of two such names, the first, widened to take in the other if they overlap."""
    if not other or set(months_of(stretch)).isdisjoint(months_of(other)):
        return stretch
    ends = sorted({*stretch.split(":"), *other.split(":")})
    return f"{ends[0]}:{ends[-1]}" if ends[1:] else stretch


def _runs(series: pd.DataFrame) -> list[slice]:
    edges = np.flatnonzero(np.diff(np.pad(~is_observed(series), 1)))
    return [slice(start, stop) for start, stop in edges.reshape(-1, 2)]


def skipped_stretches(series: pd.DataFrame) -> list[str]:
    """Each run of the series' unobserved periods, by name."""
    return [stretch_name(series.index[run]) for run in _runs(series)]


def latest_obligors(series: pd.DataFrame, rows: pd.DataFrame) -> int | None:
    """The latest obligors that the file's `rows`, by date, give for the skipped periods at the series' end.

    A period counts only if it has as many usable rows as the last observed one: one for each segment.
    """
    if not is_observed(series).any():
        return None
    usable = rows["obligors"].between(0, MAX_OBLIGORS) & (rows["obligors"] % 1 == 0)
    written = rows["obligors"][usable].groupby("date").agg(["sum", "size"])
    last = observed(series).index[-1]
    later = written[(written.index > last) & (written["size"] >= written["size"][last])]
    return next((int(total) for total in later["sum"].iloc[::-1] if total), None)


def flattering(series: pd.DataFrame, rows: pd.DataFrame) -> list[str]:
    """A warning for each run whose counts, in the file's `rows`, pass those of the year on each side."""
    year = 12 // period_months(series)
    found = []
    for run in _runs(series):
        inside = rows.loc[rows.index.isin(series.index[run]), COUNTS].dropna().sum()
        beside = series.iloc[max(run.start - year, 0) : run.stop + year].sum()
        expected = inside["obligors"] * beside["defaults"] / max(beside["obligors"], 1)
        if inside["defaults"] > expected + np.sqrt(expected):
            found.append(
                f"The skipped {stretch_name(series.index[run])} had more defaults than its neighbours: "
                f"{inside['defaults']:,.0f}, where their rate would give {expected:,.0f}. Leaving out bad "
                "times flatters a forecast."
            )
    return found
