"""A text file becomes rows of cells, whatever its encoding and separator. Any size can be streamed."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice, pairwise
from typing import IO

from coarse_defaults.base import InputError

from .columns import ReadOptions, Row, Unclear
from .dates import is_date
from .table import HEADER_ROWS, Score, Table, check_limit, head_of

_MARKS = {  # UTF-32 comes first, since its mark begins with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}
_LONGEST_ROW = 1_000_000  # characters


def _encoding(head: bytes, given: str | None) -> str | None:
    """None stands for UTF-8, with any bytes that are not read as cp1252."""
    encoding = next((codec for mark, codec in _MARKS.items() if head.startswith(mark)), given)
    if encoding is None and head[:200].count(0) > len(head[:200]) / 4:
        return "utf-16-le" if head[1:200:2].count(0) > head[:200:2].count(0) else "utf-16-be"
    return encoding


def _as_piped(line: str) -> str:
    """Windows PowerShell's `>` takes UTF-8 for the console's code page, and saves the result as UTF-16."""
    if re.search("[\u2500-\u259f]", line):  # the box-drawing characters that this makes
        for page in ("cp437", "cp850", "cp852", "cp866"):
            with suppress(UnicodeError):
                return line.encode(page).decode()
    return line


def text_table(open_file: Callable[[], IO[bytes]], name: str, options: ReadOptions, score: Score) -> Table:
    """The separator is the one under which `score` finds most. Excel's "sep=;" line is then just a title."""
    with open_file() as file:
        head = file.read(4096)
    encoding = _encoding(head, options.get("encoding"))
    notes: list[str] = []
    offer = "" if "parts" in options else " If names look wrong, give --encoding."

    def lines() -> Iterator[str]:
        with open_file() as file:
            file.read(len(codecs.BOM_UTF8) if head.startswith(codecs.BOM_UTF8) else 0)
            try:
                errors = "strict" if encoding else "surrogateescape"
                stream = io.TextIOWrapper(file, encoding or "utf-8", errors, newline="")
                while line := stream.readline(_LONGEST_ROW + 1):
                    check_limit(name, len(line), _LONGEST_ROW, "characters in a row")
                    mended = line if line.isascii() else line.translate(_WINDOWS)
                    if mended != line and not notes:
                        notes.append(f"The text is not UTF-8, and was read as cp1252.{offer}")
                    yield _as_piped(mended) if encoding == "utf-16" else mended
            except (UnicodeError, LookupError) as error:
                raise Unclear(
                    f"{name} cannot be read as {encoding} text ({error}).\nSee --encoding."
                ) from None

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

    if "\0" in next(lines(), "")[:100]:
        raise InputError(f"{name} is not a text table.\nSave it as CSV, xlsx or Parquet.")
    scores = {delimiter: score(head_of(rows(delimiter, strict=False))) for delimiter in ",;\t|"}
    delimiter = max(scores, key=lambda mark: (scores[mark], head.count(mark.encode())))
    if scores[delimiter] <= 0.5:
        rulers = (line for line in islice(lines(), HEADER_ROWS) if re.fullmatch(r"(-+ +)+-+\s*", line))
        if ruler := next(
            rulers, ""
        ):  # sqlcmd, SQL*Plus and sqlite underline each column, whose cells may hold spaces
            edges = list(pairwise([*(run.start() for run in re.finditer("-+", ruler)), None]))
            return Table(name, enumerate(([line[a:b] for a, b in edges] for line in lines()), 1), " ", notes)
        if score(head_of(rows(" ", strict=False))) > 0.5 and head.count(b",") < 10:
            delimiter = " "  # as R's write.table leaves it
    return Table(name, rows(delimiter), delimiter, notes, encoding=encoding)


def _check_quotes(cells: list[str], delimiter: str, place: str) -> None:
    """Refuse a cell of several lines that has swallowed a whole row, with its numbers or dates."""
    for cell in cells:
        pieces = re.split(f"[{delimiter}\r\n]+", cell)
        digits = "".join(
            piece for piece in pieces if re.fullmatch(r"\s*\d[-\d./: ]*\s*", piece) or is_date(piece)
        )
        if len(cell.splitlines()) > 1 and cell.count(delimiter) >= max(2, len(cells) - 1) and len(digits) > 5:
            raise InputError(f"{place}: a quotation mark is left open, and hides the rows below it.")
