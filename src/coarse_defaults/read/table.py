"""Numbered rows of untouched cells, which is how the readers of counts, covariates and loans see any file.

No type is inferred: a segment named 001 stays text, and a message can name the row. Text of any size is
streamed, whatever its encoding and separator.
"""

import codecs
import csv
import io
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import filterfalse, islice, pairwise
from typing import IO, NoReturn

from charset_normalizer import from_bytes

from coarse_defaults.base import InputError

from .columns import ReadOptions, Row, Unclear
from .dates import is_date

MAX_COLUMNS = 16_384  # as in Excel
HEADER_ROWS = 100  # how far down a header is looked for
_LONGEST_ROW = 1_000_000  # characters
_RULER = re.compile(r"(-+ +)+-+\s*")
# From 0 to 1, how much of what a reader wants is in the first rows. It picks the sheet and the separator.
Score = Callable[[list[Row]], float]


@dataclass
class Table:
    name: str  # how messages refer to it
    rows: Iterator[Row]
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)
    encoding: str = ""  # of a text file
    sheet: str = ""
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


def _encoding(open_file: Callable[[], IO[bytes]]) -> str | None:
    """That of the first megabyte that is not all ASCII, so that a file of any size can be streamed."""
    with open_file() as file:
        blocks = iter(partial(file.read, 2**20), b"")
        sample = next(filterfalse(bytes.isascii, blocks), b"") + file.readline(_LONGEST_ROW)
    if len(sample) % 2:  # in UTF-16, that byte is half a character
        sample = sample.removesuffix(b"\n")
    # The last four make it take the first encoding that fits every byte. Its measure of chaos is for prose:
    # on tables it refuses sound cp1252, and takes some UTF-8 for it.
    match = from_bytes(
        sample,
        cp_isolation=["utf_8", "utf_16", "utf_32", "cp1252"],
        threshold=math.inf,
        steps=1,
        chunk_size=1,
        preemptive_behaviour=False,
    ).best()
    return match.encoding if match else None


def text_table(open_file: Callable[[], IO[bytes]], name: str, options: ReadOptions, score: Score) -> Table:
    """The separator is the one under which `score` finds most. Excel's "sep=;" line is then just a title."""
    with open_file() as file:
        head = file.read(4096)
    encoding = options.get("encoding") or _encoding(open_file)
    advice = "Name its --encoding, such as cp1250, latin-1 or utf-16-le, or save it as CSV, xlsx or Parquet."

    def lines() -> Iterator[str]:
        try:
            with open_file() as file, io.TextIOWrapper(file, encoding, newline="") as stream:
                while line := stream.readline(_LONGEST_ROW + 1):
                    check_limit(name, len(line), _LONGEST_ROW, "characters in a row")
                    yield line.removeprefix("\ufeff")
        except (UnicodeError, LookupError) as error:
            raise Unclear(f"{name} cannot be read as {encoding} text ({error}).\n{advice}") from None

    def rows(delimiter: str, strict: bool = True) -> Iterator[Row]:
        trimmed = map(str.strip, lines()) if delimiter == " " else lines()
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

    if not encoding or "\0" in next(lines(), "")[:100]:
        raise Unclear(f"{name} is not a text table in a known encoding.\n{advice}")
    notes = []
    if encoding == "cp1252" and "encoding" not in options:
        offer = "" if "parts" in options else " If names look wrong, give --encoding."
        notes.append(f"The text is not UTF-8, and was read as cp1252.{offer}")
    scores = {delimiter: score(head_of(rows(delimiter, strict=False))) for delimiter in ",;\t|"}
    delimiter = max(scores, key=lambda mark: (scores[mark], head.count(mark.encode())))
    if scores[delimiter] <= 0.5:
        # sqlcmd, SQL*Plus and sqlite underline each column, whose cells may hold spaces.
        if ruler := next(filter(_RULER.fullmatch, islice(lines(), HEADER_ROWS)), ""):
            edges = list(pairwise([*(run.start() for run in re.finditer("-+", ruler)), None]))
            return Table(name, enumerate(([line[a:b] for a, b in edges] for line in lines()), 1), " ", notes)
        if score(head_of(rows(" ", strict=False))) > 0.5 and head.count(b",") < 10:
            delimiter = " "  # as R's write.table leaves it
    return Table(name, rows(delimiter), delimiter, notes, codecs.lookup(encoding).name)


def _check_quotes(cells: list[str], delimiter: str, place: str) -> None:
    """Refuse a cell of several lines that has swallowed a whole row, with its numbers or dates."""
    for cell in cells:
        pieces = re.split(f"[{delimiter}\r\n]+", cell)
        digits = "".join(
            piece for piece in pieces if re.fullmatch(r"\s*\d[-\d./: ]*\s*", piece) or is_date(piece)
        )
        if len(cell.splitlines()) > 1 and cell.count(delimiter) >= max(2, len(cells) - 1) and len(digits) > 5:
            raise InputError(f"{place}: a quotation mark is left open, and hides the rows below it.")
