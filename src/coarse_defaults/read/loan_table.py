"""The DuckDB table that holds the loans of all files, with a column for each role."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from coarse_defaults.base import InputError

from .columns import MISSING, PADDING, ReadOptions
from .dates import UTC_EVENING

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection  # slow to import

NAMED = ("id", "segment", "borrower")  # the roles whose cells are names, and may not be blank
_WIDE_DIGITS = "".join(map(chr, range(0xFF10, 0xFF1A)))  # as East Asian keyboards type them
# `trimmed` is `text`, and `missing` is `is_missing`. A time of day would make each date a different label.
_MACROS = rf"""
    CREATE MACRO unpadded(cell) AS coalesce(
        CASE WHEN strlen(cell) = length(cell) AND NOT contains(cell, chr(9)) THEN trim(cell)
        ELSE nfc_normalize(replace(trim(cell, '{PADDING[1:]}'), chr(160), ' ')) END, '');
    CREATE MACRO trimmed(cell) AS CASE WHEN contains(cell, chr(39))
        THEN regexp_replace(unpadded(cell), '^''([-=+@])', '\1')
        ELSE unpadded(cell) END;
    CREATE MACRO narrow(cell) AS CASE WHEN strlen(cell) = length(cell) THEN cell
        ELSE translate(cell, '{_WIDE_DIGITS}', '0123456789') END;
    CREATE MACRO missing(cell) AS
        lower(cell) IN ('{"', '".join(MISSING)}');
    CREATE MACRO plain_day(cell) AS
        CASE WHEN strlen(cell) = 10 AND instr(cell, '-') = 5 THEN try_cast(cell AS DATE) END;
    CREATE MACRO date_label(cell) AS
        CASE WHEN contains(cell, ':') AND NOT regexp_matches(cell, '{UTC_EVENING}')
        THEN regexp_replace(cell, '(T|:|,? +)\d\d?:\d\d.*', '') ELSE cell END;
    CREATE MACRO month_of(day) AS 12 * year(day) + month(day) - 1"""


def _roles(options: ReadOptions) -> tuple[dict[str, str], list[str]]:
    """The heading of each role in this kind of table, and those that hold dates. Every loan has the first."""
    by_month = "id_column" in options
    dated = ["date"] if by_month else ["start", "end"]
    if by_month and "start_column" in options:
        dated.append("start")
    roles = dated + [role for role in NAMED if f"{role}_column" in options]
    if "term_column" in options and not by_month:
        roles.append("term")
    for role in ("date", "start", "end", "term"):
        if f"{role}_column" in options and role not in roles:
            raise InputError(f"--{role}-column has no use {'with' if by_month else 'without'} --id-column.")
    headings = {role: options.get(f"{role}_column", role) for role in roles}
    default = options.get("default_column", "default")
    if by_month or "default_when" in options:
        return headings | {"status": default}, dated
    return headings | {"default": default}, [*dated, "default"]


class Part(NamedTuple):
    """One file, or one DataFrame."""

    name: str
    header: list[str]
    source: str  # SQL for the table, whose columns are c0, c1 and so on: no heading is ever part of a query
    places: dict[str, int]  # of each role's column
    number: Callable[[int], int] = lambda index: index + 1  # what the user knows a row by

    def cell(self, role: str) -> str:
        """SQL for the role's column as text."""
        return f"c{self.places[role]}::VARCHAR" if role in self.places else "NULL::VARCHAR"


class Loans:
    """The table `written` has a column for each role.

    One of dates holds those that are plain. The rest stand as text in ROLE_label, for Python to read.
    """

    def __init__(self, database: "DuckDBPyConnection", options: ReadOptions) -> None:
        self.database = database
        self.options = options
        self.roles, self.dated = _roles(options)
        self.parts: dict[int, Part] = {}  # by their first rowid
        self.notes: list[str] = []
        columns = [
            f'"{role}" DATE, {role}_label VARCHAR' if role in self.dated else f"{role} VARCHAR"
            for role in self.roles
        ]
        database.execute(f"{_MACROS}; CREATE TABLE written ({', '.join(columns)})")

    def add(self, part: Part) -> None:
        """Read a part's rows, or none if DuckDB fails."""
        columns = []
        for role in self.roles:
            cell = part.cell(role)
            if role in self.dated:
                columns.append(f"plain_day({cell}) AS {role}_day")
                columns.append(f"CASE WHEN {role}_day IS NULL THEN date_label({cell}) END")
            elif role in ("id", "borrower"):
                columns.append(f"trimmed(narrow({cell}))")
            else:  # Python trims the few statuses
                columns.append(f"coalesce({cell}, '')" if role == "status" else f"trimmed({cell})")
        [(first,)] = self.rows("SELECT count(*) FROM written")
        [(added,)] = self.rows(f"INSERT INTO written SELECT {', '.join(columns)} FROM {part.source}")
        if not added:
            self.notes.append(f"{part.name} has no loans.")
        self.parts[first] = part
        self.name = self.parts[0].name

    def rows(self, query: str, *values: object) -> list[tuple[Any, ...]]:
        return self.database.execute(query, values).fetchall()

    @property
    def part_number(self) -> str:
        """SQL for the file that a row came from, counted from 1."""
        return " + ".join(f"(rowid >= {first})::INT" for first in self.parts)

    def place(self, condition: str, *values: object, view: str = "loans") -> str | None:
        """Where the first row that meets the condition is, for a message."""
        [(row,)] = self.rows(f"SELECT min(rowid) FROM {view} WHERE {condition}", *values)
        if row is None:
            return None
        first = max(first for first in self.parts if first <= row)
        return f"{self.parts[first].name}, row {self.parts[first].number(row - first)}"
