"""A yearly transition matrix, as rating agencies print it, becomes one period's moves."""

import re
from collections.abc import Iterable, Sequence
from typing import Any, TypeGuard

import numpy as np
import pandas as pd

from coarse_defaults.base import Floats, InputError
from coarse_defaults.blocks import period_months

from .columns import SAYS_TOTAL, Row, is_missing, listing, text
from .data import Source
from .files import open_table
from .numbers import parse_number
from .panel import Panel
from .published import file_and_parts
from .table import Table

_DEFAULT = re.compile(r"s?d|def(ault(s|ed)?)?\.?", re.IGNORECASE)
_WITHDRAWN = re.compile(r"n\.?r\.?|w[rd]|withdraw.*|not rated|unrated", re.IGNORECASE)
_ROUNDING = 0.005  # how far a row may be from adding up
_ROOT_ERROR = 0.02  # and the periods' matrices from compounding to the year's


def _label(cell: Any, names: Sequence[str]) -> str:
    """A heading, as the segment is spelt if it is one. The book's own table has `to_NAME`."""
    written = text(cell)
    bare = re.sub(r"^to[_ ]|\s*\(?%\)?$", "", written, flags=re.IGNORECASE)
    alike = [name for name in names if name.casefold() == bare.casefold()]
    return written if written in names else alike[0] if len(alike) == 1 else bare


def _share(cell: Any, place: str) -> float:
    """No cell reaches a thousand, so a comma marks decimals."""
    written = text(cell).removesuffix("%").replace(",", ".")
    value = 0.0 if is_missing(written) or written in "\u2013\u2014" else parse_number(written, ",")
    if not value >= 0:
        raise InputError(f'{place} has "{text(cell)}", which is no share or percentage.')
    return value


def _shares(table: Table, names: Sequence[str]) -> pd.DataFrame:
    """The segments' rows under the headings that the file has, each adding up to 1."""
    rows = list(table.rows)
    start = max(range(len(rows)), key=lambda i: _named(rows[i], names), default=0)
    if not rows or not _named(rows[start], names):
        raise InputError(
            f"{table.name} has no heading that names a segment.\n"
            f"Give it a row and a column for each of {listing(names)}."
        )
    header = [_label(cell, names) for cell in rows[start][1]]
    below = {number: [*cells, *[""] * len(header)] for number, cells in rows[start + 1 :]}
    # The rows' names are in the column that has most of them.
    side = max(
        range(len(header)), key=lambda i: sum(_label(row[i], names) in names for row in below.values())
    )
    columns = {}
    for i, heading in enumerate(header):
        is_used = heading in names or not (
            SAYS_TOTAL.search(heading) or _is_note(row[i] for row in below.values())
        )
        if heading and i != side and is_used:
            columns[i] = heading
    found = {}
    for number, cells in below.items():
        name = _label(cells[side], names)
        values = [cells[i] for i in columns]
        if name not in names and (not name or _is_note(values) or _is_end(name) or SAYS_TOTAL.search(name)):
            continue
        place = f'{table.name}, row {number}: "{name}"'
        if name in found:
            raise InputError(f"{place} has a row already.\nKeep only the one-year matrix.")
        found[name] = [_share(value, place) for value in values]
    shares = pd.DataFrame.from_dict(found, "index", columns=list(columns.values()))
    _check_names(shares, names, table.name)
    sums = shares.sum(axis=1)
    whole = 100 if sums.median() > 10 else 1
    for name, total in sums[abs(sums / whole - 1) > _ROUNDING].items():
        raise InputError(
            f'{table.name}: the row "{name}" adds up to {total:g}, not {whole}.\nA row says where that '
            "grade's obligors are a year later, with a column for default and one for withdrawn ratings."
        )
    return shares.div(sums, axis=0)


def _named(row: Row, names: Sequence[str]) -> int:
    return len({_label(cell, names) for cell in row[1]} & set(names))


def _is_note(cells: Iterable[Any]) -> bool:
    return not any(re.match(r"[\d.]", text(cell)) for cell in cells)


def _is_end(label: str) -> bool:
    return bool(_DEFAULT.fullmatch(label) or _WITHDRAWN.fullmatch(label))


def _check_names(shares: pd.DataFrame, names: Sequence[str], file: str) -> None:
    labels = dict.fromkeys([*shares.index, *shares.columns])
    if unknown := [label for label in labels if label not in names and not _is_end(label)]:
        raise InputError(
            f"{file} has {listing(unknown)}, which no segment is called.\nThe segments are {listing(names)}. "
            "Rename it, or add its column to the nearest grade's and drop its row."
        )
    for kind, present in {"row": list(shares.index), "column": list(shares.columns)}.items():
        if wrong := [name for name in names if present.count(name) != 1]:
            raise InputError(f"{file} needs one {kind} for each segment, and so for {listing(wrong)}.")


def is_matrix(source: Source | None) -> TypeGuard[Source]:
    """Whether --migration gives one."""
    return source is not None and not (isinstance(source, str) and source.lower() == "none")


def read_matrix(source: Source | None, panel: Panel) -> Floats | None:
    """(from, to): where the survivors of one of the panel's periods are in the next.

    Withdrawn ratings are spread over the rest. The defaults serve only to take the year's root.
    """
    from scipy.linalg import fractional_matrix_power  # slow to import

    if not is_matrix(source):
        return None
    names = list(panel.obligors)
    step = period_months(panel.obligors)
    sheet = {}
    if not isinstance(source, pd.DataFrame):
        source, parts = file_and_parts(source)
        sheet = {"parts": "#".join(parts)}

    def score(head: list[Row]) -> float:
        return max((_named(row, names) for row in head), default=0) / len(names)

    with open_table(source, sheet, score) as table:
        shares = _shares(table, names).loc[names]
    defaults = [label not in names and bool(_DEFAULT.fullmatch(label)) for label in shares]
    year = np.eye(len(names) + 1)
    year[:-1] = np.column_stack([shares[names], shares.loc[:, defaults].sum(axis=1)])
    for name in shares.index[~year[:-1, :-1].any(axis=1)]:
        raise InputError(f'{table.name}: nobody in the row "{name}" has a grade a year later.')
    year /= year.sum(axis=1, keepdims=True)
    # A printed matrix seldom has an exact root, whose few negative chances are tiny.
    root = fractional_matrix_power(year, step / 12).real.clip(0)
    root /= root.sum(axis=1, keepdims=True)
    errors = np.abs(np.linalg.matrix_power(root, 12 // step) - year).max(axis=1)
    if not errors.max() < _ROOT_ERROR:
        raise InputError(
            f'{table.name}: no moves by the period add up to the year of "{names[errors[:-1].argmax()]}".\n'
            "Is it a one-year matrix, with a row for the grade at the start? If so, merge its thin grades."
        )
    return root[:-1, :-1] / root[:-1, :-1].sum(axis=1, keepdims=True)
