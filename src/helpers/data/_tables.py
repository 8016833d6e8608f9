"""Large CSV and Parquet files as one DuckDB view of text, in bounded memory and with no network."""

import codecs
import csv
import glob
import os
import re
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from helpers import InputError
from helpers.data._columns import fold, listing, text
from helpers.data._files import FOREIGN, HEADER_ROWS
from helpers.data._paths import as_path

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection  # slow to import

Database: TypeAlias = "DuckDBPyConnection"
_MEMORY = "900MB"  # beyond it DuckDB works on disk, and the whole process stays under 1.5 GB


class Part(NamedTuple):
    """One file, or one DataFrame."""

    name: str
    query: str  # its columns as text, named by their roles
    first_row: int  # the number that the user knows its first row by


def _literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def _places(header: Sequence[str], columns: Mapping[str, str]) -> dict[str, list[int]]:
    """For each role, where its heading is: as written, or else in any case."""
    return {
        role: [i for i, name in enumerate(header) if name == wanted]
        or [i for i, name in enumerate(header) if fold(name) == fold(wanted)]
        for role, wanted in columns.items()
    }


def _select(name: str, header: Sequence[str], columns: Mapping[str, str], source: str) -> str:
    """`source` calls its columns c0, c1 and so on, so no heading is ever part of a query."""
    places = _places(header, columns)
    if wrong := [role for role, found in places.items() if len(found) != 1]:
        flags = " and ".join(f"--{role}-column" for role in wrong)
        raise InputError(
            f"{name} must have one column each of {listing(columns[role] for role in wrong)}. There are "
            f"{listing(header, 30)}.\nName others with {flags}. A row for each loan and month needs "
            "--id-column."
        )
    cells = ", ".join(f"coalesce(c{found[0]}::VARCHAR, '') AS \"{role}\"" for role, found in places.items())
    # Without a segment column, every row is in one segment that has no name.
    unnamed = "" if "segment" in columns else ", '' AS segment"
    return f"SELECT {cells}{unnamed} FROM {source}"


def _text_part(path: Path, head: bytes, columns: Mapping[str, str], encoding: str | None) -> Part:
    if encoding is None:
        encoding = "utf-16" if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8"
        if encoding == "utf-8" and "\ufffd" in head.decode(errors="replace")[:-1]:
            encoding = "latin-1"
    lines = head.decode(encoding, errors="replace").lstrip("\ufeff").replace("\0", "").splitlines()[
        :HEADER_ROWS
    ] or [""]
    # The header is the first line that names the most columns, under any delimiter.
    tried = [
        (skip, mark, [text(cell) for cell in next(csv.reader([line[:100_000]], delimiter=mark), [])])
        for skip, line in enumerate(lines)
        for mark in ",;\t|"
    ]
    skip, mark, header = max(
        tried,
        key=lambda each: (sum(map(bool, _places(each[2], columns).values())), len(each[2]) * (each[0] == 0)),
    )
    types = ", ".join(f"c{i}: 'VARCHAR'" for i in range(len(header)))
    source = (
        f"read_csv({_literal(glob.escape(str(path)))}, auto_detect = false, header = true, skip = {skip}, "
        f"delim = {_literal(mark)}, quote = '\"', escape = '\"', encoding = {_literal(encoding)}, "
        f"compression = 'none', hive_partitioning = false, columns = {{{types}}})"
    )
    return Part(path.name, _select(path.name, header, columns, source), skip + 2)


def _file_part(
    database: Database, file: str | Path, columns: Mapping[str, str], encoding: str | None
) -> Part:
    path = as_path(file).absolute()
    try:
        with path.open("rb") as stream:  # only a local file gets this far
            head = stream.read(200_000)
    except OSError as error:
        raise InputError(f"{file} cannot be read: {error.strerror}.") from None
    if head.startswith((b"PK\x03\x04", *FOREIGN)):
        raise InputError(f"{path.name} is not CSV or Parquet.\nSave it, or unpack it, as one of them.")
    if not head.startswith(b"PAR1"):
        return _text_part(path, head, columns, encoding)
    source = f"read_parquet({_literal(glob.escape(str(path)))}, hive_partitioning = false)"
    header = database.sql(f"FROM {source}").columns
    aliases = ", ".join(f"c{i}" for i in range(len(header)))
    return Part(path.name, _select(path.name, header, columns, f"{source} AS file({aliases})"), 1)


def _frame_part(database: Database, frame: pd.DataFrame, columns: Mapping[str, str]) -> Part:
    header = list(map(text, frame.columns))
    cells = {}
    for i, *_ in filter(None, _places(header, columns).values()):
        codes, values = pd.factorize(frame.iloc[:, i])
        cells[f"c{i}"] = np.array([*map(text, values), ""], dtype=object)[codes]  # an empty cell's code is -1
    query = _select("The loans", header, columns, "frame")
    database.register("frame", pd.DataFrame(cells, dtype=object))
    return Part("The loans", query, 1)


@contextmanager
def open_loans(
    files: Sequence[str | Path] | pd.DataFrame, columns: Mapping[str, str], encoding: str | None = None
) -> Iterator[tuple[Database, list[Part]]]:
    """A database whose view `loans` has a column of text for each role, and the parts that it joins."""
    import duckdb

    if encoding not in (None, "utf-8", "utf-16", "latin-1"):
        raise InputError("--encoding must be utf-8, utf-16 or latin-1 for a table of loans.")
    with (
        tempfile.TemporaryDirectory() as spill,
        duckdb.connect(
            config={
                "autoinstall_known_extensions": False,
                "autoload_known_extensions": False,
                "memory_limit": _MEMORY,
                "threads": min(os.cpu_count() or 1, 4),  # each needs some memory of its own
                "temp_directory": spill,  # private, and deleted afterwards
            }
        ) as database,
    ):
        try:
            database.execute("SET enable_progress_bar = false")
            # It cannot know a CSV file's size, and would hash the loans in place of the few dates.
            database.execute("SET disabled_optimizers = 'join_order,build_side_probe_side'")
            if isinstance(files, pd.DataFrame):
                parts = [_frame_part(database, files, columns)]
            else:
                parts = [_file_part(database, file, columns, encoding) for file in files]
                if len({as_path(file).resolve() for file in files}) < len(files):
                    raise InputError("A file is named twice, and its loans would be counted twice.")
            database.execute("CREATE VIEW loans AS " + " UNION ALL ".join(part.query for part in parts))
            yield database, parts
        except (
            duckdb.IOException,
            duckdb.InvalidInputException,
            duckdb.ConversionException,
            duckdb.OutOfMemoryException,
        ) as error:
            said = str(error).split("Possible")[0].strip()[:600]
            file = re.search(r"file = (.*)", str(error))
            raise InputError(
                f"{Path(file[1]).name if file else 'The loans'} cannot be read.\n{said}"
            ) from None


def first_row(database: Database, parts: Sequence[Part], cells: Mapping[str, str]) -> str:
    """Where the first row with these cells is, for a message."""
    wanted = " AND ".join(f'"{role}" = ?' for role in cells)
    for part in parts:
        numbered = f"SELECT *, row_number() OVER () AS place FROM ({part.query})"
        query = f"SELECT min(place) FROM ({numbered}) WHERE {wanted}"
        [(place,)] = database.execute(query, list(cells.values())).fetchall()
        if place is not None:
            return f"{part.name}, row {place - 1 + part.first_row}"
    return parts[0].name
