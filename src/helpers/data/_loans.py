"""A table of loans becomes monthly counts."""

import datetime
import re

import numpy as np
import pandas as pd

from helpers import Floats, InputError
from helpers.data._columns import listing, text
from helpers.data._read import read_series


def counts_from_loans(
    loans: pd.DataFrame,
    *,
    first_month: str,
    last_month: str,
    start_column: str = "start",
    end_column: str = "end",
    default_column: str = "default",
) -> pd.DataFrame:
    """The series of a table with one row a loan: when it started, ended (if so) and defaulted (if so).

    A month's obligors are the loans open on its first day, and its defaults are those of them that default
    during it. A default ends a loan, whatever its end date says. The table must be complete from
    `first_month` to `last_month`; its dates cannot show that, since maturities lie in the future.
    """
    start, end, default = (_months(loans, column) for column in (start_column, end_column, default_column))
    for wrong, cause in (
        (np.isnan(start), "has no start date"),
        (end < start, "ends before it starts"),
        (default < start, "defaults before it starts"),
    ):
        if wrong.any():
            raise InputError(f"The loans, row {wrong.argmax() + 1}: the loan {cause}.")
    bounds = [str(first_month), str(last_month)]
    if bounds != sorted(bounds) or not all(
        re.fullmatch(r"[12]\d{3}-(0[1-9]|1[0-2])", each) for each in bounds
    ):
        raise InputError("Give first_month and last_month in order, in the form 1990-01.")
    index = pd.period_range(first_month, last_month, freq="M", name="date")
    months = 12 * index.year.to_numpy() + index.month.to_numpy()

    enters = np.ceil(start)
    leaves = np.floor(np.where(np.isnan(default), np.nan_to_num(end, nan=np.inf), default))  # its last month
    counted = enters <= leaves
    entered = np.searchsorted(np.sort(enters[counted]), months, side="right")
    left = np.searchsorted(np.sort(leaves[counted]), months, side="left")
    defaults = pd.Series(np.floor(default[counted])).value_counts().reindex(months, fill_value=0)
    counts = pd.DataFrame({"obligors": entered - left, "defaults": defaults.to_numpy()}, index=index)

    in_window = np.isin(np.floor(default), months)
    counts.attrs["notes"] = [
        f"{which.sum():,} loan(s) {note}."
        for which, note in (
            (in_window & ~counted, "started and defaulted within one month, and are in neither count"),
            (in_window & (default > end), "defaulted after their end date, and count as open until then"),
        )
        if which.any()
    ]
    return read_series(counts)


def _months(loans: pd.DataFrame, column: str) -> Floats:
    """Dates in months, whole on a month's first day, and NaN where there is none."""
    if list(loans.columns).count(column) != 1:
        raise InputError(f'The loans need one column "{column}". There are {listing(loans.columns)}.')
    codes, cells = pd.factorize(loans[column])
    months = np.full(len(cells) + 1, np.nan)  # an empty cell's code, -1, picks the last
    for i, label in enumerate(map(text, cells)):
        try:
            if label:
                day = datetime.date.fromisoformat(label[:10] + "-01" * (len(label) == 7))
                months[i] = 12 * day.year + day.month + (day.day - 1) / 31
        except ValueError:
            # Loans start on any day, so the column cannot settle whether the day or the month comes first.
            raise InputError(
                f'The loans, row {(codes == i).argmax() + 1}: "{label}" is not a date such as 1990-01-31.\n'
                f'Convert "{column}" with pandas.to_datetime, giving its format.'
            ) from None
    return months[codes]
