"""The one way in: a text file, workbook, Parquet file or DataFrame becomes a `Table`.

Rows are streamed, so a sheet with one stray cell in its far corner is never laid out in memory.
"""

import gzip
import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import chain
from pathlib import Path
from typing import IO, Any

import pandas as pd

from coarse_defaults.base import InputError

from .columns import ReadOptions, Row, listing, quoted
from .paths import as_path
from .table import Score, Table, check_limit, head_of, text_table

MAX_FILE_BYTES = 50_000_000
MAX_UNPACKED_BYTES = 100_000_000
MAX_ROWS = 1_048_576  # as in Excel, where formatting alone can reach the last row
MAX_CELLS = 20_000_000

GZIP = b"\x1f\x8b"
PARQUET = b"PAR1"
_WORKBOOK = b"PK\x03\x04"
_STRADDLING = re.compile(r"period\[(Y-(?!DEC)|Q-(?!MAR|JUN|SEP|DEC))\w+\]")
_FOREIGN = {
    b"BZh9": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"%PDF": "a PDF",
    b"<stata_dta>": "a Stata data set",
}


def first_bytes(source: str | Path, count: int = 16) -> bytes:
    """What a file starts with. Its kind is told from that, since extensions mislead."""
    try:
        with as_path(source).open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise InputError(f"{source} cannot be read: {error.strerror}.") from None


@contextmanager
def open_table(
    source: str | Path | pd.DataFrame, options: ReadOptions, score: Score, any_size: bool = False
) -> Iterator[Table]:
    """The table in `source`. With `any_size`, text is read from the disk as it is needed.

    Only a covariate's `options` have `parts`, from FILE#NAME. Its notes offer no option.
    """
    if isinstance(source, pd.DataFrame):
        yield _frame(source, "The DataFrame")
        return
    path = as_path(source)
    name = path.name
    content = first_bytes(source, MAX_FILE_BYTES + 1)
    compressed = content.startswith(GZIP)
    try:
        if compressed:
            with gzip.open(path) as file:
                content = file.read(MAX_FILE_BYTES + 1)
        streamed = any_size and len(content) > MAX_FILE_BYTES and not content.startswith((_WORKBOOK, PARQUET))
        if not streamed:
            check_limit(name, len(content), MAX_FILE_BYTES, "bytes unpacked" if compressed else "bytes")
        for mark, kind in _FOREIGN.items():
            if content.startswith(mark):
                raise InputError(f"{name} is {kind}.\nSave it as CSV, xlsx or Parquet.")
        if content.startswith(_WORKBOOK):
            with _damage(name, "an xlsx workbook"), warnings.catch_warnings():
                warnings.filterwarnings("ignore", module="openpyxl")  # about styles and other things not read
                yield _workbook(io.BytesIO(content), name, options, score)
            return
        if "sheet" in options:
            raise InputError(f"{name} is not an xlsx workbook, so it has no sheets. Leave out --sheet.")
        if content.startswith(PARQUET):
            with _damage(name, "a Parquet file"):
                table = _parquet(content, name)
        elif streamed:
            del content
            opener: Any = gzip.open if compressed else open
            table = text_table(partial(opener, path, "rb"), name, options, score)
        else:
            if not any_size:
                check_limit(name, max(content.count(b"\n"), content.count(b"\r")), MAX_ROWS, "rows")
            table = text_table(partial(io.BytesIO, content), name, options, score)
        yield table
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{name} is compressed, but damaged or cut short.\nCopy it again.") from None


@contextmanager
def _damage(name: str, kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # the zip, XML and Arrow layers share no narrower base class
        raise InputError(
            f"{name} cannot be read as {kind} ({error}).\nSave it again as CSV or xlsx."
        ) from error


def _frame(frame: pd.DataFrame, name: str) -> Table:
    check_limit(name, len(frame), MAX_ROWS, "rows")
    levels = map(frame.index.get_level_values, range(frame.index.nlevels))
    columns = [level for level in levels if level.name is None or level.name not in frame]
    columns += [column for _, column in frame.items()]
    header = [column.name for column in columns]
    table = Table(name, chain([(0, header)], enumerate(zip(*columns, strict=True), start=1)))
    if any(_STRADDLING.fullmatch(str(each.dtype)) for each in [*columns, frame.columns]):
        table.notes.append("Each fiscal period was taken as the calendar period that holds its middle.")
    return table


def _parquet(content: bytes, name: str) -> Table:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
    about = file.metadata
    groups = list(map(about.row_group, range(about.num_row_groups)))
    check_limit(name, about.num_rows, MAX_ROWS, "rows")
    check_limit(name, about.num_rows * about.num_columns, MAX_CELLS, "cells")
    check_limit(name, sum(group.total_byte_size for group in groups), MAX_UNPACKED_BYTES, "bytes unpacked")
    # A list or a record is never a count, and one cell of it can hold any number of values.
    flat = [column.name for column in file.schema_arrow if not pyarrow.types.is_nested(column.type)]
    # As categories, a long text that every row repeats is held once. Arrow cannot do that to delta encodings.
    chunks = [group.column(i) for group in groups for i in range(about.num_columns)]
    delta = {chunk.path_in_schema for chunk in chunks if "DELTA" in "".join(chunk.encodings)}
    categories = [column for column in flat if column not in delta]
    return _frame(pd.read_parquet(io.BytesIO(content), columns=flat, read_dictionary=categories), name)


def _workbook(file: IO[bytes], name: str, options: ReadOptions, score: Score) -> Table:
    import openpyxl

    archive = zipfile.ZipFile(file)
    check_limit(
        name, sum(part.file_size for part in archive.infolist()), MAX_UNPACKED_BYTES, "bytes unpacked"
    )
    # Programs that write formulas but cannot calculate leave no result, or a 0 and this flag.
    stale = "xl/workbook.xml" in archive.namelist() and b'fullCalcOnLoad="1"' in archive.read(
        "xl/workbook.xml"
    )
    no_result = (None, 0) if stale else (None,)
    load = partial(openpyxl.load_workbook, file, read_only=True)
    book = load()

    def cells(sheet: Any) -> Iterator[Row]:
        sheet.reset_dimensions()  # some programs state too small an extent, which would cut rows off
        return enumerate(sheet.iter_rows(), start=1)

    def rows(title: str, notes: list[str]) -> Iterator[Row]:
        computed = None
        saved = {}  # each formula's result, by row and column
        for number, row in cells(book[title]):
            values = [cell.value for cell in row]
            if formulas := [i for i, cell in enumerate(row) if cell.data_type == "f"]:
                computed = computed or cells(load(data_only=True)[title])
                results = next(found for at, found in computed if at == number)
                for i in formulas:
                    if results[i].value not in no_result or results[i].data_type != "n":
                        values[i] = results[i].value
                    saved[number, i] = values[i]
            yield number, values
        if set(saved.values()) == {0}:
            notes.append(
                f"Every formula, from row {min(saved)[0]} on, has a saved result of 0, as if never "
                "calculated. Open the workbook in a spreadsheet, recalculate it and save it."
            )

    titles = [sheet.title for sheet in book.worksheets]
    # A covariate's FILE#NAME may name a sheet, or a block inside one.
    parts = options.get("parts", "").lower().split("#")
    wanted = options.get("sheet") or next((title for title in titles if title.strip().lower() in parts), None)
    if wanted:
        chosen = [wanted] if wanted in titles else [t for t in titles if t.strip().lower() == wanted.lower()]
        if not chosen:
            raise InputError(f'{name} has no sheet "{wanted}". Give --sheet one of {listing(titles)}.')
    else:
        visible = [title for title in titles if book[title].sheet_state == "visible"] or titles
        scores = {title: score(head_of(rows(title, []))) for title in visible}
        chosen = [title for title in visible if scores[title] == 1] or [max(scores, key=scores.__getitem__)]
    if len(chosen) > 1:
        how = "as in " + quoted(f"{name}#{chosen[0]}") if "parts" in options else "with --sheet"
        raise InputError(f"{name}: the sheets {listing(chosen)} each hold a table.\nChoose one {how}.")
    (title,) = chosen
    notes = []
    if len(titles) > 1 and not wanted:
        offer = "" if "parts" in options else " --sheet picks another."
        notes.append(f'Of {len(titles)} sheets, "{title}" was read.{offer}')
    name += f', sheet "{title}"'
    return Table(
        name, rows(title, notes), notes=notes, sheet=title, numbered_from_1904=book.epoch.year == 1904
    )
