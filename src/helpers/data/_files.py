"""A text file, workbook, Parquet file or DataFrame becomes numbered rows of untouched cells.

Rows are streamed and no type is inferred: a segment named 001 stays text, a message can name the row,
and a sheet with one stray cell in its far corner is never laid out in memory.
"""

import codecs
import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import Any

import pandas as pd

from helpers import InputError
from helpers.data._columns import Options, Row, header_score, listing
from helpers.data._paths import as_path
from helpers.data._wide import across

MAX_FILE_BYTES = 50_000_000
MAX_UNPACKED_BYTES = 100_000_000
MAX_ROWS = 1_048_576  # as in Excel, where formatting alone can reach the last row
MAX_COLUMNS = 16_384
MAX_CELLS = 20_000_000
HEADER_ROWS = 100  # how far down a header is looked for

_MARKS = {  # UTF-32 comes first, since its mark begins with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}
FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"\x1f\x8b": "a compressed file",
    b"%PDF": "a PDF",
    b"<stata_dta>": "a Stata data set",
}


@dataclass
class Table:
    name: str  # how messages refer to it
    rows: Iterator[Row]
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)
    numbered_from_1904: bool = False  # as old Mac workbooks count their days
    # These go on to the `Reading`, which explains them.
    account: str = ""
    labelled: list[str] = field(default_factory=list)
    spare_columns: list[str] = field(default_factory=list)


@contextmanager
def open_table(source: str | Path | pd.DataFrame, options: Options) -> Iterator[Table]:
    """The table in `source`. A file's kind is told from its content, since extensions mislead."""
    if isinstance(source, pd.DataFrame):
        yield _frame(source, "The DataFrame")
        return
    path = as_path(source)
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{source} cannot be read: {error.strerror}.") from None
    check_limit(path.name, len(content), MAX_FILE_BYTES, "bytes")
    for mark, kind in FOREIGN.items():
        if content.startswith(mark):
            raise InputError(f"{path.name} is {kind}.\nSave it as CSV, xlsx or Parquet.")
    if content.startswith(b"PK\x03\x04"):
        with _damage(path.name, "an xlsx workbook"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and other things not read
            yield _workbook(content, path.name, options)
    elif "sheet" in options:
        raise InputError(f"{path.name} is not an xlsx workbook, so it has no sheets. Leave out --sheet.")
    elif content.startswith(b"PAR1"):
        with _damage(path.name, "a Parquet file"):
            table = _parquet(content, path.name)
        yield table
    else:
        yield _text(content, path.name, options)


def check_limit(name: str, size: int, limit: int, unit: str) -> None:
    if size > limit:
        raise InputError(
            f"{name} is past the limit of {limit:,} {unit}.\nKeep only the counts, or split the file."
        )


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
    levels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
    levels = [level for level in levels if level.name is None or level.name not in frame.columns]
    header = [level.name for level in levels] + list(frame.columns)
    columns = levels + [column for _, column in frame.items()]
    return Table(name, chain([(0, header)], enumerate(zip(*columns, strict=True), start=1)))


def _parquet(content: bytes, name: str) -> Table:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
    about = file.metadata
    groups = [about.row_group(i) for i in range(about.num_row_groups)]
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


def _workbook(content: bytes, name: str, options: Options) -> Table:
    import openpyxl

    archive = zipfile.ZipFile(io.BytesIO(content))
    check_limit(
        name, sum(part.file_size for part in archive.infolist()), MAX_UNPACKED_BYTES, "bytes unpacked"
    )
    # Programs that write formulas but cannot calculate leave no result, or a 0 and this flag.
    stale = "xl/workbook.xml" in archive.namelist() and b'fullCalcOnLoad="1"' in archive.read(
        "xl/workbook.xml"
    )
    no_result = (None, 0) if stale else (None,)
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True)

    def cells(sheet: Any) -> Iterator[Row]:
        sheet.reset_dimensions()  # some programs state too small an extent, which would cut rows off
        return enumerate(sheet.iter_rows(), start=1)

    notes: list[str] = []

    def rows(title: str, notes: list[str]) -> Iterator[Row]:
        computed = None
        saved = []
        for number, row in cells(book[title]):
            values = [cell.value for cell in row]
            if any(cell.data_type == "f" for cell in row):
                computed = computed or cells(
                    openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)[title]
                )
                results = next(found for at, found in computed if at == number)
                values = [
                    formula if result.value in no_result and result.data_type == "n" else result.value
                    for formula, result in zip(values, results, strict=True)
                ]
                saved += [
                    (number, value) for cell, value in zip(row, values, strict=True) if cell.data_type == "f"
                ]
            yield number, values
        if saved and all(value == 0 for _, value in saved):
            notes.append(
                f"Every formula, from row {saved[0][0]} on, has a saved result of 0, as if never calculated. "
                "Open the workbook in a spreadsheet, recalculate it and save it."
            )

    titles = [sheet.title for sheet in book.worksheets]
    if wanted := options.get("sheet"):
        chosen = [wanted] if wanted in titles else [t for t in titles if t.strip().lower() == wanted.lower()]
        if not chosen:
            raise InputError(f'{name} has no sheet "{wanted}". Give --sheet one of {listing(titles)}.')
    else:
        visible = [title for title in titles if book[title].sheet_state == "visible"] or titles
        scores = {title: _best_score(rows(title, []), options) for title in visible}
        chosen = [title for title in visible if scores[title] == 3] or [max(scores, key=scores.__getitem__)]
    if len(chosen) > 1:
        raise InputError(f"{name}: the sheets {listing(chosen)} each hold a table.\nChoose one with --sheet.")
    table = Table(f'{name}, sheet "{chosen[0]}"', rows(chosen[0], notes), notes=notes)
    table.numbered_from_1904 = book.epoch.year == 1904
    if len(titles) > 1 and not wanted:
        table.notes.append(f'Of {len(titles)} sheets, "{chosen[0]}" was read. --sheet picks another.')
    return table


def _best_score(rows: Iterator[Row], options: Options) -> int:
    head = [(number, cells[:MAX_COLUMNS]) for number, cells in islice(rows, HEADER_ROWS)]
    best = max((header_score(cells, options) for _, cells in head), default=0)
    return 3 if best < 3 and across(head, options) else best


def _as_utf8(content: bytes, name: str, encoding: str | None, notes: list[str]) -> bytes:
    encoding = next((codec for mark, codec in _MARKS.items() if content.startswith(mark)), encoding)
    if encoding is None and content[:200].count(0) > len(content[:200]) / 4:
        encoding = "utf-16-le" if content[1:200:2].count(0) > content[:200:2].count(0) else "utf-16-be"
    content = content.removeprefix(codecs.BOM_UTF8)
    try:
        return content.decode(encoding or "utf-8").encode()
    except (UnicodeError, LookupError) as error:
        if encoding:
            raise InputError(
                f"{name} cannot be read as {encoding} text ({error}).\nSee --encoding."
            ) from None
    notes.append("The text is not UTF-8, and was read as cp1252. If names look wrong, give --encoding.")
    return content.decode(errors="surrogateescape").translate(_WINDOWS).encode()


def _text(content: bytes, name: str, options: Options) -> Table:
    notes: list[str] = []
    content = _as_utf8(content, name, options.get("encoding"), notes)
    if b"\0" in content[:100].partition(b"\n")[0]:
        raise InputError(f"{name} is not a text table.\nSave it as CSV, xlsx or Parquet.")
    check_limit(name, max(content.count(b"\n"), content.count(b"\r")), MAX_ROWS, "rows")

    def lines() -> Iterator[str]:
        stream = io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="")
        while line := stream.readline(1_000_001):
            check_limit(name, len(line), 1_000_000, "characters in a row")
            yield line

    def rows(delimiter: str, strict: bool = True) -> Iterator[Row]:
        trimmed = (line.strip() if delimiter == " " else line for line in lines())
        reader = csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True)
        number = 1
        try:
            for cells in reader:
                if strict and reader.line_num > number:
                    _check_quotes(cells, delimiter, f"{name}, row {number}")
                yield number, cells
                number = reader.line_num + 1
        except csv.Error as error:
            if strict:
                raise InputError(f"{name}, row {number}: {error}. Is a quotation mark left open?") from None

    # The delimiter is the one under which a header shows. Excel's own "sep=;" line is then just a title.
    scores = {delimiter: _best_score(rows(delimiter, strict=False), options) for delimiter in ",;\t|"}
    delimiter = max(scores, key=lambda mark: (scores[mark], content[:4096].count(mark.encode())))
    if scores[delimiter] < 2:
        ruler = next(
            (line for line in islice(lines(), HEADER_ROWS) if re.fullmatch(r"(-+ +)+-+\s*", line)), ""
        )
        if ruler:  # sqlcmd, SQL*Plus and sqlite underline each column, whose cells may hold spaces
            edges = list(pairwise([*(run.start() for run in re.finditer("-+", ruler)), None]))
            return Table(name, enumerate(([line[a:b] for a, b in edges] for line in lines()), 1), " ", notes)
        if _best_score(rows(" ", strict=False), options) > 1 and content[:4096].count(b",") < 10:
            delimiter = " "  # as R's write.table leaves it
    return Table(name, rows(delimiter), delimiter, notes)


def _check_quotes(cells: list[str], delimiter: str, place: str) -> None:
    """Refuse a cell of several lines that has swallowed rows of the table."""
    for cell in cells:
        for line in cell.splitlines()[1:]:
            if sum(part.strip().isdigit() for part in line.split(delimiter)) >= 2:
                raise InputError(f"{place}: a quotation mark is left open, and hides the rows below it.")
