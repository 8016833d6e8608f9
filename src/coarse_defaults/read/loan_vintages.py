"""Loans by period and vintage, with their exits, moves and today's book, from `census`' table `groups`."""

import numpy as np
import pandas as pd

from coarse_defaults.base import InputError
from coarse_defaults.blocks import PERIODS

from .counts import UNKNOWN
from .files import MAX_FILE_BYTES, MAX_ROWS
from .loan_table import Loans
from .moves import TO, move_names
from .panel import MOST_SEGMENTS

_CHANGES = """
    CREATE TABLE changes AS WITH spans AS (
        SELECT * REPLACE (greatest(enters, {first}) AS enters, least(leaves, {today}) AS leaves)
        FROM groups WHERE greatest(enters, {first}) <= least(leaves, {today}))
    SELECT segment, vintage, month, sum(COLUMNS('change|failed|gone')) FROM (
        SELECT segment, vintage, enters AS month, loans AS change, 0 AS failed, 0 AS gone FROM spans
        UNION ALL SELECT segment, vintage, leaves + 1, -loans, 0, 0 FROM spans
        UNION ALL SELECT segment, vintage, leaves, 0, if(defaults, loans, 0), if(defaults, 0, exits)
            FROM spans)
    GROUP BY ALL"""
# These two give a row for each segment, month and vintage.
# A tape's obligors are a running sum of those who enter and leave, over every month of a vintage's life.
_OF_SPELLS = """
    SELECT segment, month, vintage,
        sum(sum(change)) OVER (PARTITION BY segment, vintage ORDER BY month) AS obligors,
        sum(failed) AS defaults, sum(gone) AS exits
    FROM (SELECT * REPLACE ({vintage} AS vintage) FROM changes
        UNION ALL SELECT segment, {vintage}, unnest(range(min(month), max(month))), 0, 0, 0
        FROM changes GROUP BY 1, 2)
    GROUP BY segment, month, vintage"""
_OF_SNAPSHOTS = """
    SELECT segment, month, {vintage} AS vintage, sum(obligors) AS obligors, sum(defaults) AS defaults,
        sum(CASE WHEN gap = {step} THEN 0 ELSE obligors - defaults END) AS exits
    FROM groups WHERE month BETWEEN {first} AND {today} GROUP BY 1, 2, 3"""
_MOVES = """
    FROM groups WHERE destination IS NOT NULL AND obligors > 0 AND gap = {step}
        AND month BETWEEN {first} AND {today} - 1"""
# A row's dates and commas take 23 bytes, and each column of moves two more.
_SIZE = """
    SELECT count(*), sum(strlen(concat(segment, obligors, defaults, exits)) + 23 + 2 * {destinations})
    FROM ({cells}) WHERE obligors > 0"""


def _finest(
    loans: Loans, query: str, spans: list[int], began: str, destinations: int = 0, **values: object
) -> pd.DataFrame:
    """The table with the shortest vintages that the reader would take, or else with none."""
    chosen = 0
    for span in spans:  # from the longest, so that no huge table is ever made
        sql = query.format(vintage=f"{began} // {span} * {span}", **values)
        [(rows, size)] = loans.rows(_SIZE.format(cells=sql, destinations=destinations))
        if 1.1 * rows > MAX_ROWS or 1.1 * size > MAX_FILE_BYTES:  # with room for today's book
            outcome = f"Each is a {PERIODS[chosen]}" if chosen else "They are left out"
            loans.notes.append(f"Shorter vintages would make the table too large to read. {outcome}.")
            break
        chosen = span
    sql = query.format(vintage=f"{began} // {chosen} * {chosen}" if chosen else "0::INT", **values)
    cells = loans.database.execute(f"FROM ({sql}) WHERE obligors > 0 ORDER BY segment, month, vintage").df()
    cells = cells.astype({"month": np.int64, "vintage": np.int64, "obligors": np.int64})
    if not chosen:
        return cells.drop(columns="vintage")
    return cells.assign(span=np.where(cells["vintage"] == UNKNOWN, 0, chosen))


def count_vintages(loans: Loans, months: pd.Series, step: int) -> pd.DataFrame:
    """Rows as the reader has them, for the totals' `months` and the period after, which is today's book."""
    first = int(months.min())
    last = int(months.max())
    today = last + step
    if "id" not in loans.roles:
        loans.rows(_CHANGES.format(first=first, today=today))
        cells = _finest(loans, _OF_SPELLS, [12, 3, 1], began="vintage")
    else:
        cells = _of_snapshots(loans, first, today, step)
    cells.loc[cells["month"] == today, ["defaults", "exits", *move_names(cells.columns)]] = np.nan
    return cells.assign(month=cells["month"] // step * step)


def _with_moves(loans: Loans, spans: list[int], began: str, dates: dict[str, int]) -> pd.DataFrame:
    """Where obligors migrate, their grades stand for the mix, and ages are not used."""
    moved = _MOVES.format(**dates)
    if loans.rows(f"{moved} LIMIT 1"):
        spans = []
    [(segments,)] = loans.rows("SELECT count(DISTINCT segment) FROM groups WHERE obligors > 0")
    if segments > MOST_SEGMENTS:
        if not spans:
            loans.notes.append(
                f"Moves are left out, since a joint fit takes at most {MOST_SEGMENTS} segments."
            )
        return _finest(loans, _OF_SNAPSHOTS, spans, began, **dates)
    cells = _finest(loans, _OF_SNAPSHOTS, spans, began, segments, **dates)
    found = loans.database.execute(
        f"SELECT segment, month, destination, sum(obligors) AS n {moved} GROUP BY ALL"
    )
    moves = found.df().pivot_table("n", ["segment", "month"], "destination", "sum")
    moves = moves.reindex(
        pd.MultiIndex.from_frame(cells[["segment", "month"]]), columns=cells["segment"].unique()
    )
    return cells.join(moves.fillna(0).astype(float).add_prefix(TO).set_axis(cells.index))


def _of_snapshots(loans: Loans, first: int, today: int, step: int) -> pd.DataFrame:
    [(opening, goes_on)] = loans.rows("SELECT min(month), bool_or(month = ?) FROM groups", today)
    if "start" in loans.roles:
        began = f"coalesce(vintage, {UNKNOWN})"
        spans = [12, 3, 1]
        is_late = f"// {step} > month // {step} AND month BETWEEN {first} AND {today}"
        if loans.rows(f"FROM groups WHERE vintage {is_late} LIMIT 1"):
            place = loans.place(f'month_of("start") {is_late}', view="snapshots")
            raise InputError(f"{place}: the loan starts after this row's date.\nSee --start-column.")
    else:
        began = f"(CASE WHEN vintage = {opening} THEN {UNKNOWN} ELSE vintage END)"
        spans = [span for span in (12, 3, 1) if span >= step]
    dates = {"first": first, "today": today, "step": step}
    if "segment" in loans.roles:
        cells = _with_moves(loans, spans, began, dates)
    else:
        cells = _finest(loans, _OF_SNAPSHOTS, spans, began, **dates)
    if goes_on:
        return cells
    is_last = cells["month"] == today - step
    cells.loc[is_last, ["exits", *move_names(cells.columns)]] = np.nan
    book = cells[is_last].assign(month=today, obligors=lambda last: last["obligors"] - last["defaults"])
    cells = pd.concat([cells, book[book["obligors"] > 0]], ignore_index=True)
    return cells.sort_values("segment", kind="stable")
