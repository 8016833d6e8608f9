"""Cells become numbers, whichever way thousands and decimals are marked."""

import re
import unicodedata
from collections.abc import Callable

import numpy as np
import pandas as pd

from coarse_defaults.base import Floats, InputError

from .columns import is_missing, text

COUNTS = ["obligors", "defaults"]


def _pattern(thousands: str, decimal: str) -> re.Pattern[str]:
    group = f"[{thousands} '\u2019_]"
    grouped = rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:,\d\d)+{group}\d{{3}}"  # or as in India
    return re.compile(rf"([+-]?)((?!.*e)(?:{grouped})|\d*)(?:[{decimal}](\d*))?(e[+-]?\d+)?")


_NUMBER = {",": _pattern(",", "."), ".": _pattern(".", ",")}


def parse_number(cell: str | float, thousands: str) -> float:
    """A cell's value, or NaN."""
    if not isinstance(cell, str):
        return cell
    plain = unicodedata.normalize("NFKC", cell).lower().strip("=\"' ").replace("\u2212", "-")
    found = _NUMBER[thousands].fullmatch(plain)
    if not found or not (found[2] or found[3]):
        return np.nan
    sign, whole, fraction, exponent = found.groups("")
    return float(sign + re.sub(r"\D", "", whole) + f".{fraction}{exponent}")


def _parse(cells: pd.DataFrame, thousands: str) -> Floats:
    codes, unique = pd.factorize(cells.to_numpy().ravel())
    return np.array([parse_number(cell, thousands) for cell in unique])[codes].reshape(cells.shape)


def best_parses(
    cells: pd.DataFrame, thousands: str | None, faults: Callable[[Floats], float]
) -> dict[str, Floats]:
    """The cells as numbers, by their mark of thousands: two parses if the cells leave it open, else one.

    1.200 may be twelve hundred or a decimal. The mark that reads most cells with the fewest `faults` wins.
    """
    parses = {mark: _parse(cells, mark) for mark in thousands or ",."}
    scores = {mark: np.isnan(values).sum() + faults(values) for mark, values in parses.items()}
    best = min(scores, key=scores.__getitem__)
    differ = any(((values > parses[best]) | (values < parses[best])).any() for values in parses.values())
    return parses if differ and len(set(scores.values())) == 1 else {best: parses[best]}


def read_counts(cells: pd.DataFrame, thousands: str | None, delimiter: str | None, name: str) -> Floats:
    """Obligors and defaults as (row, 2) numbers. Doubt is settled by the delimiter's custom, or the user."""
    parses = best_parses(cells, thousands, lambda counts: (counts[:, 1] > counts[:, 0]).sum())
    if len(parses) == 1:
        return parses.popitem()[1]
    comma, point = parses.values()
    twofold = abs(comma - point) > 0
    usual = "." if delimiter == ";" else ","
    doubtful = [text(cell) for cell in cells.to_numpy()[twofold]]
    ungrouped = ((comma == point) & (comma >= 1000)).any()
    padded = usual == "." and all(cell.endswith("000") for cell in doubtful)  # as SQL prints a decimal
    if all(usual in cell for cell in doubtful) and not ungrouped and not padded:
        return parses[usual]
    row = cells.index[twofold.any(axis=1)][0]
    mark, other = ".," if "." in doubtful[0] else ",."
    raise InputError(
        f'{name}, row {row}: the "{mark}" in {doubtful[0]} may mark thousands or decimals.\n'
        f'Give --thousands "{mark}" for thousands, or --thousands "{other}" for decimals.'
    )


def count_fault(cell: str | float, value: float, column: str, when: str) -> str:
    """Why a cell is no count, and what to do about it."""
    shown = text(cell)[:60]
    if is_missing(shown) and shown != "-":  # a dash often stands for zero
        return (
            f"the {column} cell of {when} is empty.\n"
            f"A missing count is never taken as zero. Fill it in, or give --skip {when}"
        )
    start = f'{column} of {when} is "{shown}"'
    if shown.startswith("=") and np.isnan(value):
        return f"{start}, a formula with no saved result.\nOpen the workbook in a spreadsheet and save it."
    if value < 0:
        return f"{start}, and a count cannot be negative."
    if shown.endswith("%") or 0 < value < 1:
        return (
            f"{start}, which looks like a rate.\nCounts are needed: name their column with --{column}-column."
        )
    if np.isfinite(value):
        return (
            f"{start}, not a whole number.\nIf it is a rate or an amount, name the column of counts with "
            f"--{column}-column. If the mark separates thousands, give it to --thousands."
        )
    return f"{start}, not a number.\nWrite the count in digits, and 0 where there were none."
