"""A table with a row for each period and vintage: its columns, its faults, and `Counts.vintages`."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from coarse_defaults.base import InputError, Ints
from coarse_defaults.blocks import period_months
from coarse_defaults.words import plural

from .checks import MAX_OBLIGORS, check_counts
from .columns import (
    DATE_ROLES,
    SAYS_TOTAL,
    ReadOptions,
    Row,
    candidates,
    heading_key,
    is_missing,
    listing,
    places_of,
    text,
)
from .counts import UNKNOWN
from .date_columns import date_notes, read_in_order
from .dates import NO_DATE, Date, is_date, period_name
from .numbers import COUNTS, count_fault
from .table import Table

_UNIT = "(year|yr|quarter|qtr|month|mth|period|date|dt|yearmonth|yyyymm)"
_BEGAN = "(orig|origination|originated|issue|issued|issuance|booking|disbursal|disbursement)"
_VINTAGE = re.compile(
    f"(loan)?({_BEGAN}?(vintage|cohort){_UNIT}?|{_BEGAN}{_UNIT}|{_UNIT}(of)?{_BEGAN}|origination|jahrgang)"
)
_EXITS = re.compile(
    "(n|no|num|number)?(of)?(loans|accounts)?(exits?|exited|closed|closures|prepaid|prepayments|repaid|paidoff"
    "|payoffs|matured|redeemed|redemptions|withdrawn|withdrawals|leavers|attrition)(loans|accounts)?(count)?"
)
_OLD = re.compile(
    r"^[<≤]|\b(before|pre|prior|earlier|older|until|up to|legacy|unknown|other|blank|vor|avant)(?![a-z])",
    re.IGNORECASE,
)
_ALL = re.compile(r"\(?all( vintages| cohorts)?\)?", re.IGNORECASE)


def vintage_places(header: Sequence[str], head: Sequence[Row], options: ReadOptions) -> list[int]:
    """The columns that could hold vintages. "Cohort month" heads the periods, unless others date them."""
    if wanted := options.get("vintage_column"):
        return places_of(wanted, header)
    found = candidates(header, options)
    named = {i for role in found if f"{role}_column" in options for i in found[role]}
    places = [i for i, name in enumerate(header) if _VINTAGE.fullmatch(heading_key(name)) and i not in named]

    def holds_dates(column: int) -> bool:
        return any(is_date(text(cells[column])) for _, cells in head if column < len(cells))

    def is_free(column: int) -> bool:
        if not any(column in found[role] for role in DATE_ROLES):
            return True
        roles = DATE_ROLES[:4] if column in found["year"] else DATE_ROLES[:3]
        others = [i for role in roles for i in found[role] if i not in places]
        return any(map(holds_dates, others))

    return list(filter(is_free, places))


def vintage_columns(
    header: Sequence[str], head: Sequence[Row], options: ReadOptions, place: str
) -> dict[str, int]:
    """The position of the `vintage`, and of its year if that stands apart. Rivals are left to the user."""
    places = vintage_places(header, head, options)
    if not places and (wanted := options.get("vintage_column")):
        raise InputError(f'{place}: no column is named "{wanted}". There are {listing(header, 30)}.')
    places = [i for i in places if heading_key(header[i]) == "vintage"] or places
    years = [i for i in places if re.search("ye?a?r(?!month)", heading_key(header[i]))]
    if len(places) == 2 and len(years) == 1:
        places.remove(years[0])
        role = "quarter" if re.search("quarter|qtr", heading_key(header[places[0]])) else "month"
        return {f"vintage {role}": places[0], "vintage year": years[0]}
    return {"vintage date": places[0]} if len(places) == 1 else {}


def exits_column(header: Sequence[str], options: ReadOptions) -> dict[str, int]:
    """Its position. Several, such as "closed" and "prepaid", may overlap, and so the exits are inferred."""
    taken = [i for places in candidates(header, options).values() for i in places]
    places = [i for i, name in enumerate(header) if _EXITS.fullmatch(heading_key(name)) and i not in taken]
    places = [i for i in places if heading_key(header[i]) == "exits"] or places
    return {"exits": places[0]} if len(places) == 1 else {}


def has_vintages(labels: pd.Series, keys: pd.DataFrame) -> bool:
    """With one row for each of the `keys`, a column that changes on most rows says something else."""
    if keys.duplicated().any():
        return True
    different = set(labels) - {""}
    are_vintages = all(is_date(label) or _OLD.search(label) for label in different)
    return are_vintages and 0 < len(different) <= max(1, len(labels) / 2)


def _as_spans(dates: list[Date]) -> int:
    """The months that these days stand for: quarters and years are often given by their first or last."""
    months = np.unique([date.month for date in dates])
    is_plain = len(months) > 2 or all(date.day >= 28 for date in dates)
    for span in (12, 3):
        places = set(months % span)
        if span in np.diff(months) and (places == {0} or (places == {span - 1} and is_plain)):
            return span
    return 1


def with_vintages(rows: pd.DataFrame, labels: pd.Series, table: Table, options: ReadOptions) -> pd.DataFrame:
    """The rows with their `vintage` (`NO_DATE` if unreadable) and its `span`, less any totals of them."""
    codes, unique = pd.factorize(labels)
    totals = [label for label in unique if SAYS_TOTAL.search(label) or _ALL.fullmatch(label)]
    old = [label for label in unique if is_missing(label) or _OLD.search(label)]
    written = [label for label in unique if label not in totals + old]
    dates = read_in_order(
        written, options.get("date_order"), lambda label: f"{table.name}, row {(labels == label).idxmax()}"
    )
    table.notes += date_notes(dates, dict.fromkeys(written, 1))
    least = _as_spans([date for date in dates if date and date.span == 1])
    if least > 1:
        table.notes.append(
            f"The vintages are {least} months apart, so each is taken to cover {least} months."
        )
    read = dict.fromkeys(old, (UNKNOWN, 0))
    for label, date in zip(written, dates, strict=True):
        if date:
            span = least if date.span == 1 else date.span
            read[label] = date.month // span * span, span
    vintage, span = np.array([read.get(label, (NO_DATE, 0)) for label in unique])[codes].T
    rows = rows.assign(**{"vintage": vintage, "span": span, "vintage cell": labels})

    # SQL's ROLLUP leaves a total's vintage empty, so it is known by its value.
    is_total = labels.isin(totals)
    is_blank = labels.isin(list(filter(is_missing, old))) & (labels.str.lower() != "unknown")
    if is_blank.any():
        whole = _in_periods(rows, rows["obligors"].mask(is_total, 0), "sum")
        if (whole == 2 * rows["obligors"].fillna(0))[is_blank].all():
            is_total |= is_blank & (whole > 0)
    if is_total.any() and not is_total.all():
        table.notes.append(
            f"Left out: {plural(is_total.sum(), 'row')} of totals over vintages, from row "
            f"{is_total.idxmax()}."
        )
        return rows[~is_total]
    return rows


def in_segments(rows: pd.DataFrame, values: pd.Series, how: str, *keys: str) -> pd.Series:
    """For each row, a summary of the `values` over the rows of its segment that share the `keys`."""
    segments = rows["segment"] if "segment" in rows else np.zeros(len(rows))
    return values.groupby([segments, *(rows[key] for key in keys)], sort=False).transform(how)


def _in_periods(rows: pd.DataFrame, values: pd.Series, how: str) -> pd.Series:
    return in_segments(rows, values, how, "month")


def is_empty(rows: pd.DataFrame, column: str) -> pd.Series:
    """Which of the column's cells are empty, or a word for nothing."""
    cells = rows[f"{column} cell"]
    return cells.isin(list(filter(is_missing, cells[rows[column].isna()].unique())))


def without_empty_rows(rows: pd.DataFrame, skipped: Ints) -> pd.DataFrame:
    """Less the empty half of a triangle. A hole in a vintage or in the series stays, to be refused."""
    is_blank = is_empty(rows, "obligors")
    is_void = (is_blank | (rows["obligors"] == 0)) & (is_empty(rows, "defaults") | (rows["defaults"] == 0))
    if "exits" in rows:
        is_void &= ~(rows["exits"] > 0)
    if is_void.all() or not is_void.any():
        return rows
    filled = rows["month"].mask(is_void)

    def is_within(*keys: str) -> pd.Series:
        return rows["month"].between(*(in_segments(rows, filled, end, *keys) for end in ("min", "max")))

    # A vintage that was complete by then, and has obligors later, had some where its defaults were counted.
    is_open = rows["month"].between(
        rows["vintage"] + rows["span"], in_segments(rows, filled, "max", "vintage")
    )
    is_hole = is_blank & (is_within("vintage") | (is_open & (rows["defaults"] == 0))) & (rows["span"] > 0)
    is_period = _in_periods(rows, is_void, "all") & (is_within() | rows["month"].isin(skipped))
    return rows[~is_void | is_hole | is_period]


def _faults(rows: pd.DataFrame, step: int) -> pd.DataFrame:
    """Whether each row's vintage is unreadable or late, and which other row, if any, has the same loans."""
    keys = [key for key in ("segment", "month") if key in rows]
    rows = rows.sort_values([*keys, "vintage", "vintage cell"], kind="stable")
    before = rows[[*keys, "vintage", "span", "vintage cell"]].assign(row=rows.index).shift()
    overlaps = before["vintage"] + before["span"] > rows["vintage"]
    overlaps |= before["vintage cell"] == rows["vintage cell"]
    is_used = rows["obligors"] != 0
    faults = {
        "unreadable": (rows["vintage"] == NO_DATE) & is_used,
        "late": (rows["vintage"] >= rows["month"] + step) & is_used,
        "repeats": before["row"].where(overlaps & (before[keys] == rows[keys]).all(axis=1) & is_used, 0),
    }
    return pd.DataFrame(faults).sort_index()


def is_usable(rows: pd.DataFrame, step: int) -> pd.Series:
    """Whether all the rows of each one's period say who was there, whatever their defaults."""
    is_sound = rows["obligors"].between(0, MAX_OBLIGORS) & (rows["obligors"] % 1 == 0)
    if "vintage" in rows and len(rows):
        is_sound &= ~_faults(rows, step).any(axis=1)
    return _in_periods(rows, is_sound, "all").astype(bool)


def check_vintages(rows: pd.DataFrame, step: int, name: str) -> None:
    """Refuse the first faulty row of one segment."""
    check_counts(rows, step, name, may_be_empty=True)
    faults = _faults(rows, step)
    if not faults.any(axis=None):
        return
    number = faults.any(axis=1).idxmax()
    unreadable, late, repeats = faults.loc[number]
    when = period_name(rows["month"][number], step)
    start = f'{name}, row {number}: the vintage "{rows["vintage cell"][number][:60]}"'
    if unreadable:
        raise InputError(
            f"{start} is not a month, quarter or year.\nWrite it as 2019-03, 2019Q1, 2019 or unknown. If the "
            "column tells several series apart, name it with --segment-column."
        )
    if late:
        raise InputError(
            f"{start} is after its date, {when}.\nAre the columns swapped? Name them with --date-column and "
            "--vintage-column."
        )
    raise InputError(
        f'{start} of {when} repeats or overlaps "{rows["vintage cell"][repeats][:60]}" in row '
        f"{repeats:.0f}.\nKeep one row for each date and vintage. If there are several series, tell them "
        "apart with --segment-column."
    )


def check_departures(rows: pd.DataFrame, columns: list[str], step: int, name: str) -> None:
    """Refuse more departures than obligors. The `columns` count those who did not default, or are empty."""
    gone = rows["defaults"]
    for column in columns:
        values = rows[column]
        no_count = ((values < 0) | (values % 1 != 0)) & ~is_empty(rows, column)
        gone = gone + values.fillna(0)
        if (faulty := no_count | (gone > rows["obligors"])).any():
            row = rows[faulty].iloc[0]
            when = period_name(row["month"], step)
            kinds = "exits" if columns == ["exits"] else "exits and moves"
            cause = (
                f"{row['defaults']:,.0f} defaults and {row[columns].sum():,.0f} {kinds} among "
                f"{row['obligors']:,.0f} obligors in {when}.\nCount each obligor once: {kinds} are those "
                "of the period's first day who left without defaulting."
            )
            if no_count[row.name]:
                cause = count_fault(row[f"{column} cell"], row[column], column, when).partition("\n")[0]
            raise InputError(f"{name}, row {row.name}: {cause}")


def period_totals(rows: pd.DataFrame) -> pd.DataFrame:
    """A row for each period of each segment, numbered as its first, as a table without vintages has them."""
    keys = [key for key in ("segment", "month") if key in rows]
    sums = rows.groupby(keys, sort=False)[COUNTS].sum(skipna=False)
    return rows.drop_duplicates(keys).assign(**{column: sums[column].to_numpy() for column in COUNTS})


def vintage_cells(rows: pd.DataFrame, series: pd.DataFrame) -> pd.DataFrame:
    """`Counts.vintages`, from sound rows with NaN for what is not known. Segments are added up."""
    step = period_months(series)
    first = series.index[0].ordinal * step + 12 * 1970
    rows = rows[rows["obligors"] > 0]
    rows = rows.assign(period=(rows["month"] - first) // step, exits=rows.get("exits", np.nan))
    by_cell = rows.groupby(["period", "vintage"])
    cells = by_cell[[*COUNTS, "exits"]].sum(skipna=False).astype(float)
    cells = cells.assign(span=by_cell["span"].max()).reset_index()
    began = cells["vintage"].mask(cells["vintage"] == UNKNOWN, first)
    cells["age"] = (first + step * cells["period"] - began).clip(0)
    whole = dict.fromkeys(["period", "vintage", "span", "age", "obligors"], np.int64)
    return cells[[*whole, "defaults", "exits"]].astype(whole)


def with_inferred_exits(cells: pd.DataFrame, periods: int) -> pd.DataFrame:
    """Those that are not given follow from the next period, once a vintage has stopped growing."""
    following = cells["period"] + 1
    obligors = cells.set_index(["period", "vintage"])["obligors"]
    stayed = obligors.reindex(pd.MultiIndex.from_arrays([following, cells["vintage"]]), fill_value=0)
    exits = cells["obligors"] - cells["defaults"] - stayed.to_numpy()
    is_known = following.isin(cells["period"]) & (cells["age"] >= cells["span"]) & (exits >= 0)
    if (
        cells["exits"].notna().any()
    ):  # whoever left the last ones empty could not take them out of today's book
        is_known &= following < periods
    return cells.assign(exits=cells["exits"].fillna(exits.where(is_known)))
