"""Numbered rows of untouched cells, which is how the readers of counts, covariates and loans see any file.

No type is inferred: a segment named 001 stays text, and a message can name the row.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import NoReturn

from coarse_defaults.base import InputError

from .columns import Row

MAX_COLUMNS = 16_384  # as in Excel
HEADER_ROWS = 100  # how far down a header is looked for
# From 0 to 1, how much of what a reader wants is in the first rows. It picks the sheet and the separator.
Score = Callable[[list[Row]], float]


@dataclass
class Table:
    name: str  # how messages refer to it
    rows: Iterator[Row]
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)
    encoding: str | None = None  # of a text file, unless it is UTF-8 or cp1252
    sheet: str | None = None
    numbered_from_1904: bool = False  # as old Mac workbooks count their days
    # These go on to the `Counts`, which explains them.
    account: str = ""
    labelled: list[str] = field(default_factory=list)
    spare_columns: list[str] = field(default_factory=list)


def head_of(rows: Iterator[Row]) -> list[Row]:
    """Take the rows in which a header is looked for."""
    return [(number, cells[:MAX_COLUMNS]) for number, cells in islice(rows, HEADER_ROWS)]


def check_limit(name: str, size: int, limit: int, unit: str) -> None:
    if size > limit:
        raise InputError(
            f"{name} is past the limit of {limit:,} {unit}.\nKeep only the counts, or split the file."
        )


def refuse_long_row(table: Table, number: int) -> NoReturn:
    """For a row of a text file with more cells than its header."""
    raise InputError(
        f"{table.name}, row {number} has more cells than the header.\nPut quotes around any "
        f'number or name that holds a "{table.delimiter}", or give each column a heading.'
    )
