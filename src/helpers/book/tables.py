"""A table as a reader sees it: rounded, as a digest for nbval, or as LaTeX."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pylatexenc.latexencode import unicode_to_latex

from coarse_defaults.words import named, number, simulated_count

Columns = Mapping[str, tuple[str, str]]  # `Page.table` explains them
# LaTeX's own fonts lack other letters, which would stop it.
_BEYOND_FONTS = re.compile("[^ -~À-ÏÑ-Ýß-ïñ-ý¹²³⁰⁴-⁻\u0394\u03b1-\u03c9\u2013]")


def cell(value: Any, spec: str) -> str:
    """One value of a table. `Page.table` explains the specs."""
    if pd.isna(value):
        return "\N{EN DASH}"
    if spec == "name":
        return named(value)
    if isinstance(value, str) or spec in ("", "s"):
        return str(value)
    if spec == "p":
        return f"{value:.3f}" if value >= 0.001 else "<0.001"
    if spec == "percent":  # a PD may be anything from 0.001% up
        return f"{number(100 * value, '.2g' if value < 0.01 else '.3g')}%"
    if spec == "significant":  # counts and rates in one column
        return number(value, ",.0f" if abs(value) >= 99.95 or value % 1 == 0 else ".3g")
    if abs(value) >= 1000:  # a column that is meant for small values can get huge ones
        spec = re.sub(r",?\.\df$", ",.0f", spec)
    return number(value, spec)


class ShownCells(NamedTuple):
    """A table as text."""

    headings: list[str]
    is_number: list[bool]
    rows: list[tuple[str, ...]]
    subheadings: dict[int, str]  # each by the row that follows it


def shown_cells(frame: pd.DataFrame, columns: Columns) -> ShownCells:
    """The `columns` of `Page.table`, rounded."""
    groups = [frame[key].tolist() for key, (_, spec) in columns.items() if spec == "group"]
    columns = {key: column for key, column in columns.items() if column[1] != "group"}
    cells = [
        map(simulated_count, frame[key], frame["error"])
        if spec == "count"
        else [cell(x, spec) for x in frame[key]]
        for key, (_, spec) in columns.items()
    ]
    return ShownCells(
        headings=[heading for heading, _ in columns.values()],
        is_number=[spec not in ("", "s", "name") for _, spec in columns.values()],
        rows=list(zip(*cells, strict=True)),
        subheadings={names.index(name): name for names in groups for name in names},
    )


def digest(frame: pd.DataFrame, digits: int) -> str:
    """A table in a few lines: up to six rows from end to end, then each column's mean size and spread.

    All of a long table would hold so many numbers that some would round differently on another processor.
    """
    places = np.unique(np.linspace(0, len(frame) - 1, min(len(frame), 6)).astype(int))
    numbers = frame.select_dtypes("number").astype(float)
    rows = [*frame.iloc[places].itertuples(index=False), numbers.abs().mean(), numbers.std()]
    lines = [[f"{round(x, 12):.{digits}g}" if isinstance(x, float) else str(x) for x in row] for row in rows]
    return "\n".join(" | ".join(line) for line in [list(map(str, frame.columns)), *lines])


def as_latex(name: str, cells: ShownCells, caption: str) -> str:
    """A float, to be read with \\input. It needs no package."""

    def escaped(text: str) -> str:
        return unicode_to_latex(_BEYOND_FONTS.sub("?", text)).replace("-", "$-$", text.startswith("-"))

    rows = list(cells.rows)
    for place, text in reversed(cells.subheadings.items()):
        rows.insert(place, (text,))
    table = pd.DataFrame(rows, columns=list(map(escaped, cells.headings))).fillna("").map(escaped)
    style = {"centering": r":\footnotesize\setlength{\tabcolsep}{3pt}"} | dict.fromkeys(
        ["toprule", "midrule", "bottomrule"], ":hline"
    )
    styled = table.style.hide().set_table_styles(
        [{"selector": key, "props": value} for key, value in style.items()]
    )
    layout = "".join("r" if is_number else "l" for is_number in cells.is_number)
    return styled.to_latex(
        column_format=layout, position="htbp", caption=escaped(caption), label=f"tab:{name}"
    )
