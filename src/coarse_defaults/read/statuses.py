"""Which statuses mean default: the usual flags, or what --default-when says."""

import re
from collections.abc import Iterable

import numpy as np

from coarse_defaults.base import InputError

from .columns import fold, is_missing, listing, text
from .loan_files import Loans
from .numbers import parse_number
from .table import check_limit

_MOST_VALUES = 100_000
_YES = ("1", "true", "t", "yes", "y")
_NO = ("0", "false", "f", "no", "n")


def offer_of_rule(cells: Iterable[str]) -> str:
    """For a refusal of the default column."""
    return (
        'If it holds a status or days past due, say what means default, as in --default-when "Charged Off" '
        f'or --default-when ">=90". Its values are {listing(cells, 20)}.'
    )


def _plain(cell: str) -> str:
    return fold(text(cell)).removesuffix(".0")


def _flags(loans: Loans, rule: str | None, cells: list[str]) -> tuple[list[bool], bool]:
    """Whether each of the different `cells` is a default, and whether any stands for a sound loan."""
    if rule is None:
        if odd := [cell for cell in cells if _plain(cell) not in _YES + _NO]:
            raise InputError(
                f'{loans.place("status = ?", odd[0])}: the default flag is "{odd[0][:60]}".\n'
                f"Write 1 or 0, true or false, or yes or no. {offer_of_rule(cells)}"
            )
        flags = [_plain(cell) in _YES for cell in cells]
    elif threshold := re.fullmatch(r"\s*(>=?)\s*(\d+\.?\d*)\s*", rule):
        numbers = np.array([parse_number(text(cell).removesuffix("+"), ",") for cell in cells])
        if np.isnan(numbers).any():
            word = cells[np.isnan(numbers).argmax()]
            raise InputError(
                f'{loans.place("status = ?", word)}: "{word[:60]}" is not a number.\nIn place of {rule}, '
                f"give --default-when all the values that mean default. They are among {listing(cells, 30)}."
            )
        passes = np.greater_equal if threshold[1] == ">=" else np.greater
        return passes(numbers, float(threshold[2])).tolist(), bool(any(numbers <= 0))
    else:
        known = set(map(_plain, cells))
        wanted = [rule] if _plain(rule) in known else rule.split(",")
        if absent := [value for value in wanted if _plain(value) not in known]:
            raise InputError(
                f"{loans.name}: the default column never holds {listing(absent)}.\n"
                f"Give --default-when some of {listing(cells, 30)}, with commas between them."
            )
        flags = [_plain(cell) in map(_plain, wanted) for cell in cells]
    return flags, not all(flags)


def read_statuses(loans: Loans, rule: str | None) -> None:
    """Make the table `flags`, of each status and whether it is a default. That is NULL if it is unknown."""
    cells = sorted(
        cell for (cell,) in loans.rows(f"SELECT DISTINCT status FROM loans LIMIT {_MOST_VALUES + 1}")
    )
    check_limit(loans.name, len(cells), _MOST_VALUES, "different values in its default column")
    empty = list(filter(is_missing, cells))
    filled = [cell for cell in cells if cell not in empty]
    if not filled:
        raise InputError(f"{loans.name}: the default column is empty.\nName another with --default-column.")
    flags, has_sound = _flags(loans, rule, filled)
    is_unknown = has_sound and "id" in loans.layout.columns
    loans.rows(
        "CREATE TABLE flags AS SELECT unnest(?::VARCHAR[]) AS status, unnest(?::BOOLEAN[]) AS flag",
        filled + empty,
        flags + [None if is_unknown else False] * len(empty),
    )
    if empty:
        meaning = "unchanged from the loan's row before" if is_unknown else "not in default"
        loans.notes.append(f"Rows with an empty default column were taken as {meaning}.")
