"""A table whose periods run across the columns, turned into one with a row for each."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from coarse_defaults.base import InputError

from .columns import ReadOptions, Row, count_role, text
from .dates import is_date, is_part_of_year
from .numbers import COUNTS


class Across(NamedTuple):
    """Where a table keeps what, if its periods run across the columns."""

    dates: int  # the place of their row
    first: int  # the column of the first date
    measures: int  # the column that says "obligors" or "defaults"


def cell_at(row: Row, column: int) -> Any:
    return row[1][column] if column < len(row[1]) else ""


def dates_across(head: Sequence[Row]) -> tuple[int, list[int]] | None:
    """The place of the first row that heads columns with dates, or with all of a year's parts, and those."""
    for place, (_, row) in enumerate(head):
        cells = list(map(text, row))
        dated = [i for i, cell in enumerate(cells) if is_date(cell)]
        parts = [i for i, cell in enumerate(cells) if is_part_of_year(cell)]
        different = len({cells[i] for i in parts})
        if different == 12 or (different == 4 and not any(cells[i].isdigit() for i in parts)):
            dated = parts
        if len(dated) >= max(4, sum(map(bool, cells)) / 2 - 1) and 0 not in dated:
            return place, dated
    return None


def across(head: Sequence[Row], options: ReadOptions) -> Across | None:
    """The layout, if a row of dates stands above rows that are labelled as obligors and as defaults."""
    for measures in range(3):
        roles = [count_role(text(cell_at(row, measures)), options) for row in head]
        if "obligors" in roles and "defaults" in roles:
            above = head[: min(map(roles.index, COUNTS))]
            if found := dates_across(above):
                place, dated = found
                return Across(place, dated[0], measures)
    return None


def turned(rows: Sequence[Row], layout: Across, options: ReadOptions, name: str) -> Iterator[Row]:
    """A header, and a row for each column of each segment. The rows are numbered on from the first column."""
    dates = rows[layout.dates]
    counts: dict[tuple[str, str], Row] = {}
    beside = [column for column in range(layout.first) if column != layout.measures]
    segment = ""
    for row in rows[layout.dates + 1 :]:
        if beside:
            segment = text(cell_at(row, beside[0])) or segment  # merged cells name it once
        if role := count_role(text(cell_at(row, layout.measures)), options):
            if (segment, role) in counts:
                raise InputError(
                    f"{name}, row {row[0]} is a second row of {role}.\nChoose with --{role}-column."
                )
            counts[segment, role] = row
    segments = list(dict.fromkeys(segment for segment, _ in counts))
    if len(counts) < 2 * len(segments):  # that column holds units or codes, not segments
        segments = [""] if len(counts) == 2 else []
        counts = {("", role): row for (_, role), row in counts.items()}
    headings = [options.get(f"{role}_column", role) for role in ("date", "obligors", "defaults", "segment")]
    yield layout.first, headings if any(segments) else headings[:3]
    for i, segment in enumerate(segments):
        for column in range(layout.first, len(dates[1])):
            cells = [
                cell_at(row, column)
                for row in (dates, counts[segment, "obligors"], counts[segment, "defaults"])
            ]
            yield column + 1 + i * len(dates[1]), [*cells, segment]
