"""A table whose cells have been read becomes the counts of a segment, or of their sum."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeAlias, TypeGuard

import numpy as np
import pandas as pd

from coarse_defaults.base import InputError, Ints
from coarse_defaults.words import plural

from .checks import check_counts, to_series
from .columns import ReadOptions, alike_segments, fold, listing, text
from .counts import Counts
from .dates import NO_DATE, ORDERS, option_date, period_index, period_name
from .files import open_table
from .moves import move_names, moves_of
from .numbers import COUNTS, parse_number
from .rows import counts_score, read_rows
from .skips import flattering, latest_obligors, months_of, named_stretches, skipped_starts, skipped_stretches
from .today import is_whole_book, rows_after_end, todays_rows
from .vintages import (
    check_departures,
    check_vintages,
    is_usable,
    period_totals,
    vintage_cells,
    with_inferred_exits,
    without_empty_rows,
)

READ_OPTIONS = {
    "segment": "the segment to use (default: the file's total, such as ALL)",
    "sheet": "the workbook's sheet (default: the one that holds a table of counts)",
    "date_column": "the heading of the dates",
    "obligors_column": "the heading of the number of obligors at the start of each period",
    "defaults_column": "the heading of the number of defaults during each period",
    "segment_column": "the heading of the column that tells several series apart",
    "vintage_column": "the heading of the month, quarter or year in which a row's obligors began",
    "date_order": "dmy, mdy or ymd, where the dates leave it open",
    "thousands": 'the mark between thousands, "," or "."; the other is then the decimal mark',
    "encoding": "a text file's encoding, such as cp1250 (default: UTF-8 or UTF-16, else cp1252)",
    "start": "the first period to use, such as 1990-01, 1990Q1 or 1990",
    "end": "the last period to use",
    "first_period": "the first period, such as 1990-01, where the periods are only numbered",
}
_CHOICES = {"date_order": ORDERS, "thousands": (",", ".")}
_TOTAL_SEGMENT = re.compile(r"\(?(all( (segments|sectors|ratings))?|(grand )?total|overall|gesamt)[).]?")

Source: TypeAlias = str | Path | pd.DataFrame


def is_series(table: object) -> TypeGuard[pd.DataFrame]:
    """Whether it has the form of `Counts.frame`, in which an empty row is a skipped one."""
    return (
        isinstance(table, pd.DataFrame)
        and str(table.index.dtype) in ("period[M]", "period[Q-DEC]", "period[Y-DEC]")
        and set(np.diff(table.index.asi8)) == {1}
        and set(COUNTS) <= set(table)
    )


def is_total(segment: str) -> bool:
    """Whether the name is that of a sum of the other segments."""
    return bool(_TOTAL_SEGMENT.fullmatch(fold(segment)))


def sums_of_others(segments: Mapping[str, pd.DataFrame]) -> list[str]:
    """The segments whose counts show them to be a total, whatever they are called."""
    if len(segments) < 3:
        return []
    whole = pd.concat(segments.values()).groupby(level=0).sum()
    return [name for name, counts in segments.items() if counts.any(axis=None) and whole.equals(2 * counts)]


class Data:
    """A table whose cells have been read, but whose segments are not yet checked.

    `rows` is what `read_rows` gives, with the columns `inside` and `today`, which exclude each other.
    `segments` holds each one's positions in it.
    """

    def __init__(self, source: Source, given: dict[str, str | None], skip: Sequence[str]) -> None:
        self.options = checked_options(given)
        self.wanted = given.get("segment")
        with open_table(source, self.options, partial(counts_score, options=self.options)) as self.table:
            self.rows, self.step = read_rows(self.table, self.options)
        self.name = self.table.name
        self.notes = self.table.notes
        self.rows["inside"] = self._inside()

        asked = [skip] if isinstance(skip, str) else list(skip)
        stretches = named_stretches(asked)
        self.keep_ends = stretches != asked
        for stretch in stretches:
            self._check_within(stretch)
        if is_series(source):
            stretches += map(str, source.index[source[COUNTS].isin([0]).all(axis=1)])
        self.skipped = skipped_starts(stretches, self.step)
        self.departures = ["exits"] * ("exits" in self.rows) + move_names(self.rows.columns)
        if "vintage" in self.rows:
            self.rows = without_empty_rows(self.rows, self.skipped)
        self._find_today()

        self.segments: dict[str | None, Ints] = {None: np.arange(len(self.rows))}
        if "segment" in self.rows:
            names = self.rows["segment"]
            if (is_empty := names == "").any():
                raise InputError(
                    f"{self.name}, row {is_empty.idxmax()}: the segment is empty.\nFill it in on every row."
                )
            positions = names.groupby(names).indices
            self.segments = {name: positions[name] for name in names.unique()}
            self.notes += alike_segments(names.unique())

    def _inside(self) -> pd.Series:
        """Which rows are not known to lie before --start or after --end."""
        first = -np.inf
        last = np.inf
        if "start" in self.options:
            first = option_date("start", self.options["start"]).month
        if "end" in self.options:
            end = option_date("end", self.options["end"])
            last = end.month + end.span
        months = self.rows["month"]
        outside = (months < first) | (months + self.step > last)
        # A label such as "2010 -" is no period of this series, but its year can place it outside.
        undated = months == NO_DATE
        years = (
            self.rows["label"][undated].astype(str).str.extract(r"\b((?:19|20)\d\d)(?!\d)")[0].astype(float)
        )
        outside[undated] = (12 * years + 12 <= first) | (12 * years >= last)
        return ~outside

    def _find_today(self) -> None:
        rows = self.rows
        rows["today"] = todays_rows(rows, self.skipped)
        if "end" in self.options and ("vintage" in rows or self.departures):
            rows["today"] |= rows_after_end(rows, self.step)
        rows["inside"] &= ~rows["today"]
        rows.loc[rows["today"], ["defaults", *self.departures]] = 0  # so that they pass the others' checks

    def _check_within(self, stretch: str) -> None:
        months = months_of(stretch)
        dated = self.rows["month"][self.rows["month"] != NO_DATE]
        if months.start >= dated.max() + self.step or months.stop <= dated.min():
            raise InputError(
                f"--skip {stretch} lies outside {self.name}, which runs from "
                f"{period_name(dated.min(), self.step)} to {period_name(dated.max(), self.step)}."
            )

    def pick(self) -> str | None:
        """The segment asked for, or else the only one, or else the total."""
        names = list(filter(None, self.segments))
        if wanted := text(self.options.get("segment")):
            if not names:
                raise InputError(
                    f'{self.name} has no segment column to find "{wanted}" in. See --segment-column.'
                )
            fits = [wanted] if wanted in names else [name for name in names if fold(name) == fold(wanted)]
            if not isinstance(self.wanted, str | bool):  # papermill makes 1 of "01", and 1.1 of "1.10"
                fits = [name for name in names if parse_number(name, ",") == self.wanted] or fits
                if fits[1:]:
                    raise InputError(
                        f"The segment came as the number {wanted}, which fits {listing(fits)} in "
                        f"{self.name}.\nGive it as text: with papermill, -r in place of -p."
                    )
        elif len(self.segments) == 1:
            return next(iter(self.segments))
        else:
            fits = [name for name in names if is_total(name)]
        if len(fits) != 1:
            cause = f'no segment "{wanted}"' if wanted else "several segments and no single total"
            advice = f"Give --segment one of {listing(names, 30)}, or --sum-segments for all together."
            raise InputError("\n".join([f"{self.name} has {cause}.", advice, *self.notes]))
        if not wanted:
            self.notes.append(
                f'Of {len(names)} segments, the total "{fits[0]}" was used. --segment picks another.'
            )
        return fits[0]

    def rows_of(self, segment: str | None, today: bool = False) -> pd.DataFrame:
        rows = self.rows.iloc[self.segments[segment]]
        return rows[rows["inside"] | (rows["today"] & today)]

    def reading(self, segment: str | None) -> Counts:
        counts = self._noticed(self._counts(segment), segment, self.rows_of(segment, today=True))
        if is_total(str(segment)):
            return counts
        return replace(counts, moves=moves_of(self.rows_of(segment), counts.frame))

    def total(self) -> Counts:
        """The sum of the segments, less any that is a total already."""
        if "segment" in self.options:
            raise InputError("Give --segment or --sum-segments, not both.")
        if None in self.segments:
            raise InputError(f"{self.name} has no segments to sum.\nName their column with --segment-column.")
        names = [name for name in self.segments if not is_total(str(name))] or self.segments
        used = {str(name): rows for name in names if len(rows := self.rows_of(name, today=True))}
        parts = {name: self._counts(name, may_be_empty=True) for name in used}
        for name in sums_of_others(parts):
            self.notes.append(f'"{name}" is the total of the other segments, and is left out of the sum.')
            del parts[name]
        if not any(map(len, parts.values())):
            raise InputError(f"{self.name} has no rows between --start and --end.")
        periods = pd.concat(parts.values()).groupby("date")
        self.notes.append(f"The series is the sum of {len(parts)} segments: {listing(parts)}.")
        if short := sum(periods.size() < len(parts)):
            self.notes.append(
                f"In {plural(short, 'period')} some segments have no rows, so the sum covers less there."
            )
        total = periods.sum()
        total["month"] = total.index.asi8 * self.step + 12 * 1970
        series = to_series(total, self.step, f"{self.name}, the sum", self.skipped)
        rows = pd.concat(used[name] for name in parts)
        is_early = rows["today"] & (rows["month"] <= total["month"].max())
        if is_early.any():  # beside the other segments' counts, that is a missing one
            check_counts(rows[is_early].assign(defaults=np.nan), self.step, self.name, may_be_empty=True)
        if rows["today"].any() and not is_whole_book(rows, self.departures):
            self.notes.append("Only some segments have today's book, so the sum has none.")
            rows = rows[~rows["today"]]
        return self._noticed(series, "sum of all", rows)

    def _counts(self, segment: str | None, may_be_empty: bool = False) -> pd.DataFrame:
        name = self.name if segment is None else f'{self.name}, segment "{segment}"'
        rows = self.rows_of(segment, today=True)
        if len(rows) and rows["today"].all() and not may_be_empty:
            raise InputError(f"{name} has only today's book, and no period with its defaults.")
        is_lost = (rows["obligors"] == rows["defaults"]) & (rows["obligors"] > 0)
        if segment is not None and len(rows) > 1 and is_lost.all() and not may_be_empty:
            raise InputError(
                f"{name}: all its obligors default at once, so it is the state of default itself."
            )
        seen = rows[(rows["month"] != NO_DATE) & ~rows["month"].isin(self.skipped)]
        if "vintage" in rows:
            check_vintages(seen, self.step, name)
            rows = period_totals(rows)
        series = to_series(rows, self.step, name, self.skipped, may_be_empty)
        check_departures(seen, self.departures, self.step, name)
        return series.iloc[:-1] if rows["today"].any() else series

    def _vintages(self, series: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
        is_skipped = rows["month"].isin(self.skipped)
        rows = rows.copy()
        rows.loc[is_skipped | rows["today"], ["defaults", *self.departures]] = np.nan
        skipped = rows[is_skipped]
        rows = rows[~rows["month"].isin(skipped["month"][~is_usable(skipped, self.step)])]
        return with_inferred_exits(vintage_cells(rows, series), len(series))

    def _noticed(self, series: pd.DataFrame, segment: str | None, rows: pd.DataFrame) -> Counts:
        """`rows` are those that the series was made from."""
        notes = list(dict.fromkeys(self.notes))
        account = self.table.account
        if len(rows) < len(self.rows):
            account += f" Used {len(rows):,} of its {len(self.rows):,} rows."
        counts = Counts(series, segment, notes, self.table.labelled, account, self.table.spare_columns)
        counts = replace(counts, keep_ends=self.keep_ends)
        today = int(rows["obligors"][rows["today"]].sum())
        if "vintage" in rows:
            counts = replace(counts, vintages=self._vintages(series, rows))
            rows = period_totals(rows)
        if stretches := skipped_stretches(series):
            notes.append(f"Skipped, and so unobserved: {', '.join(stretches)}.")
            rows = rows[~rows["today"]]
            rows = rows.set_axis(period_index(rows["month"].to_numpy(), self.step))
            counts = replace(
                counts, flattering=flattering(series, rows), cohort=latest_obligors(series, rows)
            )
        if today and not self.departures:  # in a plain table, the empty cell may be a slip
            notes.append(
                f"Today's book, from which forecasts start, is the {plural(today, 'obligor')} at the start "
                f"of {series.index[-1] + 1}. That period's defaults are taken as not yet known."
            )
        return replace(counts, cohort=today) if today else counts


def checked_options(
    given: Mapping[str, object], known: Mapping[str, str] = READ_OPTIONS, unset: Sequence[object] = (None, "")
) -> ReadOptions:
    """Those that are set, as text."""
    if unknown := given.keys() - known.keys():
        raise TypeError(f"Unknown option {listing(unknown)}. The options are {listing(known)}.")
    options = {name: str(value) for name, value in given.items() if value not in unset}
    for option, choices in _CHOICES.items():
        if options.get(option, choices[0]) not in choices:
            raise InputError(f"--{option.replace('_', '-')} must be one of {listing(choices)}.")
    return options
