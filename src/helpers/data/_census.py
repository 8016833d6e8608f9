"""The counting itself, on a database with the view `loans` and the table `dates` of each label's month."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from helpers import InputError, Ints, plural
from helpers.data._counts import COUNTS
from helpers.data._dates import period_name
from helpers.data._statuses import offer_of_rule
from helpers.data._tables import Database, Part, Untidy, first_row

_FLAGS = {
    **dict.fromkeys(["1", "1.0", "true", "t", "yes", "y"], True),
    **dict.fromkeys(["0", "0.0", "false", "f", "no", "n"], False),
}
# Dates are in months, and whole on a month's first day. A loan is an obligor from `enters` to `leaves`.
_SPELLS = """
    CREATE OR REPLACE VIEW spells AS SELECT loans.*, d.month AS defaulted,
        CASE WHEN term <> '' THEN s.month
            + try_cast(regexp_extract(term, '(?i)^ *([0-9]+)([.]0+)? *(m[a-z]*)? *$', 1) AS INT)
            END AS matures,
        ceil(s.month) AS enters, floor(coalesce(d.month, e.month, matures, 1e6)) AS leaves,
        floor(d.month) BETWEEN {first} AND {last} AS in_window,
        in_window AND enters > leaves AS brief, in_window AND d.month > e.month AS late,
        e.never OR d.never AS never, s.label IS NULL OR e.label IS NULL OR d.label IS NULL {blank} AS unread,
        CASE WHEN s.month IS NULL THEN 'has no start date'
            WHEN term <> '' AND matures IS NULL THEN 'has a term that is not a number of months'
            WHEN e.month < s.month THEN 'ends before it starts'
            WHEN d.month < s.month THEN 'defaults before it starts' END AS fault
    FROM loans LEFT JOIN dates s ON to_day("start") = s.label LEFT JOIN dates e ON to_day("end") = e.label
        LEFT JOIN dates d ON to_day("default") = d.label"""
# A borrower's loans are trimmed so that they do not overlap, and all end with the first default.
_BORROWERS_SPELLS = """(
    SELECT * REPLACE (
        greatest(enters, 1 + max(CASE WHEN enters <= leaves THEN leaves END) OVER earlier) AS enters,
        least(leaves, floor(min(defaulted) OVER whole)) AS leaves,
        min(defaulted) OVER whole AS defaulted)
    FROM spells WINDOW whole AS (PARTITION BY borrower), earlier AS (
        PARTITION BY borrower ORDER BY enters, leaves, segment
        ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING))"""
_COUNT_SPELLS = """
    SELECT segment, enters, leaves, coalesce(floor(defaulted) = leaves, false) AS defaults,
        count(*) AS loans, count(fault) AS faults, count_if(brief) AS brief, count_if(late) AS late,
        count_if(never) AS never, bool_or(unread) AS unread
    FROM {} GROUP BY ALL"""

_SNAPSHOTS = """
    CREATE VIEW snapshots AS SELECT loans.*, floor(month)::INT AS month, flag
    FROM loans JOIN dates ON to_day("date") = label JOIN flags ON "default" = cell"""
# A borrower is in default if any of its loans is.
_BORROWERS_SNAPSHOTS = """(
    SELECT borrower AS id, min(segment) AS segment, month, bool_or(flag) AS flag
    FROM snapshots GROUP BY borrower, month)"""
# Banks regrade a loan when it defaults, so a default belongs to the segment of the row before.
_COUNT_SNAPSHOTS = """
    SELECT CASE WHEN flag AND NOT was THEN graded ELSE segment END AS segment, month,
        count(*) AS loans, count_if(before IS NULL) AS newcomers, count_if(was IS NOT true) AS obligors,
        count_if(flag AND was IS NOT true) AS defaults,
        count_if(month = before) AS repeats, count_if(flag AND was IS NULL) AS arrivals
    FROM (SELECT segment, month, flag, lag(flag) OVER history AS was, lag(month) OVER history AS before,
            {graded} AS graded
        FROM {table} WINDOW history AS (PARTITION BY id ORDER BY month))
    GROUP BY 1, 2"""
_FIRST_REPEAT = """
    SELECT id, min("date") FROM snapshots WHERE month = ? GROUP BY id HAVING count(*) > 1
    ORDER BY id LIMIT 1"""


def count_spells(
    database: Database, parts: list[Part], named: list[str], months: Ints
) -> tuple[pd.DataFrame, list[str]] | None:
    """For a row to a loan: obligors and defaults by segment and month, and notes.

    None if a date is not in `dates`, or a cell of the `named` columns is blank.
    """
    blank = "".join(f" OR {role} = ''" for role in named)
    database.execute(_SPELLS.format(first=months[0], last=months[-1], blank=blank))
    groups = database.execute(
        _COUNT_SPELLS.format(_BORROWERS_SPELLS if "borrower" in named else "spells")
    ).df()
    if groups.empty or groups["unread"].any():
        return None
    if groups["faults"].any():
        loan = database.execute("FROM spells WHERE fault IS NOT NULL LIMIT 1").df().iloc[0]
        cells = loan[["start", "end", "term", "default"]]
        place = first_row(database, parts, cells.to_dict())
        if ", row" not in place:  # its `default` was a status
            place = first_row(database, parts, cells.iloc[:3].to_dict())
        raise Untidy(f"{place}: the loan {loan['fault']}.")
    frames = {}
    for segment, rows in groups[groups["enters"] <= groups["leaves"]].groupby("segment"):
        entered, left = (
            rows.groupby(end)["loans"].sum().cumsum().reindex(by, method="ffill").fillna(0).to_numpy()
            for end, by in [("enters", months), ("leaves", months - 1)]
        )
        defaults = rows[rows["defaults"]].groupby("leaves")["loans"].sum().reindex(months, fill_value=0)
        frames[segment] = pd.DataFrame({"obligors": entered - left, "defaults": defaults.to_numpy()}, months)
    if not frames:
        raise InputError(f"{parts[0].name} has no loan that is open on the first day of a month.")
    oddities = {
        "brief": "started and defaulted within one month, and so entered neither count",
        "late": "defaulted after the end date, and counted as open until then",
        "never": "had a date so far ahead that it was taken to mean never",
    }
    notes = [
        f"{plural(groups[key].sum(), 'loan')} {note}." for key, note in oddities.items() if groups[key].sum()
    ]
    return pd.concat(frames, names=["segment", "month"]).reset_index(), notes


def count_snapshots(
    database: Database, parts: list[Part], named: list[str], cells: Iterable[str]
) -> tuple[pd.DataFrame, list[str]]:
    """The same for a row to a loan and month. `cells` are the flag's different spellings.

    A loan's month before is its latest earlier row.
    """
    flags = {cell: _FLAGS.get(cell.strip().lower()) for cell in sorted(cells)}
    unknown = [cell for cell, flag in flags.items() if flag is None]
    if unknown:
        cell = unknown[0]
        raise Untidy(
            f'{first_row(database, parts, {"default": cell})}: the default flag is "{cell[:60]}".\n'
            f"Write 1 or 0, true or false, or yes or no, on every row. {offer_of_rule(database)}"
        )
    database.register(
        "flags", pd.DataFrame({"cell": pd.Series(list(flags), dtype=object), "flag": list(flags.values())})
    )
    database.execute(_SNAPSHOTS)
    table = _BORROWERS_SNAPSHOTS if "borrower" in named else "snapshots"
    graded = "lag(segment) OVER history" if "segment" in named else "''"
    groups = database.execute(_COUNT_SNAPSHOTS.format(table=table, graded=graded)).df()
    if groups["month"].isna().any():
        [(cell,)] = database.execute('SELECT "date" FROM snapshots WHERE month IS NULL LIMIT 1').fetchall()
        raise Untidy(f"{first_row(database, parts, {'date': cell})}: the row has no month.")
    if groups["repeats"].any():
        month = int(groups.loc[groups["repeats"] > 0, "month"].min())
        loan, cell = database.execute(_FIRST_REPEAT, [month]).fetchall()[0]
        place = first_row(database, parts, {"id": loan, "date": cell})
        raise Untidy(
            f'{place}: the loan "{loan[:60]}" has several rows for {period_name(month, 1)}.\n'
            "Keep one row for each loan and month."
        )
    notes = []
    months = groups.groupby("month")[["loans", "newcomers"]].sum()
    gone = months["loans"].shift() + months["newcomers"] - months["loans"]
    renamed = months[np.minimum(gone, months["newcomers"]) > np.maximum(0.2 * months["loans"], 10)]
    if not renamed.empty:
        notes.append(
            f"In {period_name(renamed.index[0], 1)}, {renamed['newcomers'].iloc[0]:,.0f} loans are new and "
            "about as many are gone. If their identifiers changed form, as from 007 to 7, those already in "
            "default were counted again. Give each loan one identifier throughout."
        )
    if arrivals := groups["arrivals"].sum():
        notes.append(
            f"{plural(arrivals, 'loan')} began in default on the first row, and counted as defaulting then. "
            "Those of the table's first month may have done so earlier: leave it out with --start."
        )
    return groups[["segment", "month", *COUNTS]], notes
