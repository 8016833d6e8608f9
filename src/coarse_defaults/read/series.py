"""A user's file becomes one validated series, or one for each of its segments.

`files` gives rows of cells, `columns` and `rows` find the data among them, `dates` and `numbers` read
each column as a whole, and `checks` refuses what is no series.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from coarse_defaults.base import InputError

from .columns import text
from .counts import Counts
from .data import Data, Source, is_series, is_total
from .dates import NO_DATE
from .numbers import COUNTS
from .vintages import vintage_places


def read_series(
    source: Source, *, sum_segments: bool = False, skip: Sequence[str] = (), **options: str | None
) -> Counts:
    """Obligors and defaults by period, from a CSV, TSV, xlsx or Parquet file or a DataFrame.

    The options are those of `READ_OPTIONS`. `sum_segments` gives the whole portfolio, from a file of
    segments. `skip` lists stretches, such as "2020-04:2020-12", to leave unobserved, and "none" keeps
    the ends that an analysis would leave out as unfinished.
    Whatever is wrong or ambiguous raises `InputError`.
    """
    data = Data(source, options, skip)
    if sum_segments:
        return data.total()
    segment = data.pick()
    # A name misspelt on the first or last row would shorten the series unseen. A late start is usual.
    used = data.rows_of(segment)["month"]
    absent = set(data.rows["month"][data.rows["inside"]]) - {NO_DATE, *used, *data.skipped}
    if absent and min(map(len, data.segments.values())) >= 3:
        absent = {month for month in absent if month > used.min()}
    if absent:
        data.notes.append(
            f'The segment "{segment}" has no rows for {len(absent)} of the file\'s periods, which lie before '
            "or after its own."
        )
    return data.reading(segment)


def as_counts(table: Counts | pd.DataFrame) -> Counts:
    """A user's frame serves as it is if it is plainly a valid series, and else goes to the slower reader."""
    if isinstance(table, Counts):  # its user may have added columns
        return table if list(table.frame) == COUNTS else replace(table, frame=table.frame[COUNTS])
    if is_series(table) and not vintage_places(list(map(text, table)), [], {}):
        series = table[COUNTS].rename_axis("date")
        if list(series.dtypes) == [np.int64] * 2 and series["defaults"].between(0, series["obligors"]).all():
            return Counts(series)
    return read_series(table)


def read_segments(
    source: Source, *, sum_segments: bool = False, skip: Sequence[str] = (), **options: str | None
) -> dict[str, Counts | InputError]:
    """Every segment's series in file order, or the reason that it has none. A total is one more segment.

    With `sum_segments`, a file that has no total gets one.
    """
    data = Data(source, options, skip)
    if None in data.segments:
        raise InputError(f"{data.name} has no segment column.\nName it with --segment-column.")
    results: dict[str, Counts | InputError] = {}
    for segment in map(str, [data.pick()] if "segment" in data.options else data.segments):
        try:
            results[segment] = data.reading(segment)
        except InputError as refusal:
            results[segment] = refusal.with_traceback(None)
    if sum_segments and not any(map(is_total, results)):
        results["Total"] = data.total()
    return results
