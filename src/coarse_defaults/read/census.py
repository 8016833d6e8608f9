"""The counting itself, on the view `loans`. It leaves the table `groups`, which keeps vintages apart."""

import numpy as np
import pandas as pd

from coarse_defaults.base import InputError
from coarse_defaults.words import plural

from .dates import period_name
from .loan_overlaps import drop_repeated_snapshots
from .loan_table import Loans

_NEVER = 2070  # systems write a date such as 2099-12-31 or 9999-12-31 for "never"
# A loan is an obligor from the month `enters` to the month `leaves`.
_SPELLS = """
    CREATE VIEW spells AS SELECT *, month_of("start" - 1) + 1 AS enters, month_of(failed) AS defaulted,
        coalesce(defaulted, month_of(ended), CASE WHEN missing(term) THEN 1000000 ELSE month_of("start")
            + try_cast(regexp_extract(term, '(?i)^([0-9]+)([.]0+)? *(m[a-z]*)?$', 1) AS INT) END) AS leaves,
        month_of("start") AS vintage, true AS is_last, defaulted BETWEEN {first} AND {last} AS in_window,
        in_window AND enters > leaves AS brief, in_window AND failed > ended AS late,
        CASE WHEN flag AND failed IS NULL THEN 0 WHEN leaves IS NULL THEN 1
            WHEN ended < "start" THEN 2 WHEN failed < "start" THEN 3 END AS fault
    FROM (SELECT *, greatest("end", "default") >= {never} AS never,
            CASE WHEN "end" < {never} THEN "end" END AS ended,
            CASE WHEN "default" < {never} THEN "default" END AS failed
        FROM ({flagged}))"""
_BY_STATUS = 'SELECT *, CASE WHEN flag THEN "end" END AS "default" FROM loans JOIN flags USING (status)'
_FAULTS = (
    "has defaulted, but has no end date to say when.\n{remedy}",
    "has a term that is not a number of months.",
    "ends before it starts.",
    "defaults before it starts.",
)
# A borrower's loans are trimmed so that they do not overlap, and all end with the first default.
# Its vintage is that of its first loan, and it exits only if no other is open in the next month.
_BORROWERS_SPELLS = """(
    SELECT * REPLACE (
        greatest(enters, 1 + max(CASE WHEN enters <= leaves THEN leaves END) OVER earlier) AS enters,
        least(leaves, min(defaulted) OVER whole) AS leaves, min(defaulted) OVER whole AS defaulted,
        min(vintage) OVER whole AS vintage, max(leaves) OVER until_next = leaves AS is_last)
    FROM spells WINDOW whole AS (PARTITION BY borrower), earlier AS (
        PARTITION BY borrower ORDER BY enters, leaves, segment
        ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING), until_next AS (
        PARTITION BY borrower ORDER BY enters
        RANGE BETWEEN UNBOUNDED PRECEDING AND greatest(leaves + 1 - enters, 0) FOLLOWING))"""
_COUNT_SPELLS = """
    CREATE TABLE groups AS SELECT segment, vintage, enters, leaves,
        coalesce(defaulted = leaves, false) AS defaults, count(*) AS loans, count_if(is_last) AS exits,
        min(fault) AS fault, count_if(brief) AS brief, count_if(late) AS late, count_if(never) AS never
    FROM {} GROUP BY ALL"""
_SPELLS_IN_ALL = """
    SELECT segment, enters, leaves, defaults, min(fault) AS fault, sum(COLUMNS('loans|brief|late|never'))
    FROM groups GROUP BY ALL"""

_SNAPSHOTS = """
    CREATE VIEW snapshots AS SELECT *, month_of("date")::INT AS month, month_of({start})::INT AS began
    FROM loans JOIN flags USING (status)"""
# A borrower is in default if any of its loans was, when last known.
_BORROWERS_SNAPSHOTS = """(
    SELECT borrower AS id, min(segment) AS segment, month, bool_or(known) AS flag, min(began) AS began
    FROM (SELECT *, last_value(flag IGNORE NULLS) OVER (PARTITION BY id ORDER BY month) AS known
        FROM snapshots)
    GROUP BY borrower, month)"""
# Banks regrade a loan when it defaults, so a default belongs to the segment of the row before.
_COUNT_SNAPSHOTS = """
    CREATE OR REPLACE TABLE groups AS
    SELECT CASE WHEN flag AND was IS NOT true THEN coalesce(graded, segment) ELSE segment END AS segment,
        month, vintage, following - month AS gap, CASE WHEN flag IS NOT true THEN moved END AS destination,
        count(*) AS loans, count_if(month = arrived) AS newcomers,
        count_if(was IS NOT true) AS obligors, count(*) FILTER (flag AND was IS NOT true) AS defaults,
        count(*) FILTER (flag AND month = arrived) AS arrivals
    FROM (SELECT segment, month, flag, lag(flag IGNORE NULLS) OVER history AS was,
            lead(month) OVER history AS following, first_value(month) OVER history AS arrived,
            {graded} AS graded, {vintage} AS vintage, {moved} AS moved
        FROM {table} WINDOW history AS (PARTITION BY id ORDER BY month))
    GROUP BY 1, 2, 3, 4, 5"""
_MOVED = "CASE WHEN lead(flag) OVER history IS NOT true THEN nullif(lead(segment) OVER history, segment) END"
_SNAPSHOTS_IN_ALL = """
    SELECT segment, month, count(*) FILTER (gap = 0) AS repeats,
        sum(COLUMNS('loans|newcomers|obligors|defaults|arrivals'))
    FROM groups GROUP BY ALL"""
_FIRST_REPEAT = "SELECT id FROM snapshots WHERE month = ? GROUP BY id HAVING count(*) > 1 ORDER BY id LIMIT 1"


def count_spells(loans: Loans, first: int, last: int) -> pd.DataFrame:
    """For a row to a loan: obligors and defaults by segment and month."""
    never = f"DATE '{max(_NEVER, last // 12 + 1)}-01-01'"
    flagged = _BY_STATUS if "status" in loans.roles else "SELECT *, false AS flag FROM loans"
    loans.rows(_SPELLS.format(first=first, last=last, never=never, flagged=flagged))
    spells = _BORROWERS_SPELLS if "borrower" in loans.roles else "spells"
    loans.rows(_COUNT_SPELLS.format(spells))
    groups = loans.database.execute(_SPELLS_IN_ALL).df()
    if groups["fault"].notna().any():
        fault = int(groups["fault"].min())
        [(count,)] = loans.rows("SELECT count(*) FROM spells WHERE fault = ?", fault)
        remedy = (
            f'The column "{loans.roles["end"]}" is empty for {plural(count, "such loan")}. Fill in the date '
            "of each default. For a loan that never paid, that is the day on which its first payment was due."
        )
        if "end_column" not in loans.options:
            remedy = "Name the date of default with --end-column, or fill it in."
        cause = _FAULTS[fault].format(remedy=remedy)
        raise InputError(f"{loans.place('fault = ?', fault, view='spells')}: the loan {cause}")
    months = np.arange(first, last + 1)
    frames = {}
    for segment, rows in groups[groups["enters"] <= groups["leaves"]].groupby("segment"):
        entered, left = (
            rows.groupby(end)["loans"].sum().cumsum().reindex(by, method="ffill").fillna(0).to_numpy()
            for end, by in [("enters", months), ("leaves", months - 1)]
        )
        defaults = rows[rows["defaults"]].groupby("leaves")["loans"].sum().reindex(months, fill_value=0)
        frames[segment] = pd.DataFrame({"obligors": entered - left, "defaults": defaults.to_numpy()}, months)
    if not frames:
        raise InputError(f"{loans.name} has no loan that is open on the first day of a month.")
    oddities = {
        "brief": "started and defaulted within one month, and so entered neither count",
        "late": "defaulted after the end date, and counted as open until then",
        "never": "had a date so far ahead that it was taken to mean never",
    }
    loans.notes += [
        f"{plural(groups[key].sum(), 'loan')} {note}." for key, note in oddities.items() if groups[key].sum()
    ]
    return pd.concat(frames, names=["segment", "month"]).reset_index()


def count_snapshots(loans: Loans, first: float) -> pd.DataFrame:
    """The same for a row to a loan and month. A loan's month before is its latest earlier row."""
    has_start = "start" in loans.roles
    loans.rows(_SNAPSHOTS.format(start='"start"' if has_start else "NULL::DATE"))
    table = _BORROWERS_SNAPSHOTS if "borrower" in loans.roles else "snapshots"
    graded = "lag(segment) OVER history" if "segment" in loans.roles else "''"
    vintage = "min(began) OVER (PARTITION BY id)" if has_start else "arrived"
    moved = _MOVED if "segment" in loans.roles else "NULL::VARCHAR"
    counting = _COUNT_SNAPSHOTS.format(table=table, graded=graded, vintage=vintage, moved=moved)
    loans.rows(counting)
    if len(loans.parts) > 1 and loans.rows("FROM groups WHERE gap = 0") and drop_repeated_snapshots(loans):
        loans.rows(counting)
    groups = loans.database.execute(_SNAPSHOTS_IN_ALL).df()
    if groups["repeats"].any():
        month = int(groups["month"][groups["repeats"] > 0].min())
        [(loan,)] = loans.rows(_FIRST_REPEAT, month)
        raise InputError(
            f'{loans.place("id = ? AND month = ?", loan, month, view="snapshots")}: the loan "{loan[:60]}" '
            f"has several rows for {period_name(month, 1)}.\nKeep one row for each loan and month."
        )
    months = groups.groupby("month")[["loans", "newcomers"]].sum()
    gone = months["loans"].shift() + months["newcomers"] - months["loans"]
    renamed = months[np.minimum(gone, months["newcomers"]) > np.maximum(0.2 * months["loans"], 10)]
    if not renamed.empty:
        loans.notes.append(
            f"In {period_name(renamed.index[0], 1)}, {renamed['newcomers'].iloc[0]:,.0f} loans are new and "
            "about as many are gone. If their identifiers changed form, as from 007 to 7, each loan seems "
            "to end and begin anew. Give each loan one identifier throughout."
        )
    return _without_old_defaults(loans, groups, first)


def _without_old_defaults(loans: Loans, groups: pd.DataFrame, first: float) -> pd.DataFrame:
    """A loan that is in default on its first row may have been so for years."""
    from scipy.special import pdtrc  # slow to import

    months = groups.groupby("month")[["newcomers", "obligors", "defaults", "arrivals"]].sum()
    opening = months.index[0]
    later = months[(months.index > opening) & (months.index >= first)]
    if opening >= first and (old := months["arrivals"][opening]):
        cause = f"{plural(old, 'loan')} in default on the table's first date may have defaulted earlier."
        if later.empty:
            raise InputError(f"{loans.name}: {cause}\nNew defaults show only against an earlier date's rows.")
        loans.notes.append(f"Left out: {period_name(opening, 1)}, which cannot be counted. {cause}")
        groups = groups[groups["month"] > opening]

    # Those of a book that was bought, or came from another system, are far more than new loans would have.
    rate = (later["defaults"] - later["arrivals"] + 1) / (later["obligors"] - later["newcomers"] + 1)
    rate = np.maximum(rate, (later["arrivals"] / later["newcomers"].clip(lower=1)).median())
    is_bulk = (later["arrivals"] >= 5) & (pdtrc(later["arrivals"] - 1, 2 * rate * later["newcomers"]) < 1e-4)
    for month, count in later["arrivals"][is_bulk].items():
        loans.rows(
            "UPDATE groups SET obligors = obligors - arrivals, defaults = defaults - arrivals "
            f"WHERE month = {month}"
        )
        loans.notes.append(
            f"In {period_name(month, 1)}, {plural(count, 'loan')} came into the table in default, too many "
            "to be new defaults. They entered neither count."
        )
    if few := later["arrivals"][~is_bulk].sum():
        loans.notes.append(
            f"{plural(few, 'loan')} began in default on the first row, and counted as defaulting then."
        )
    old = groups["arrivals"].where(groups["month"].isin(later.index[is_bulk]), 0)
    return groups.assign(obligors=groups["obligors"] - old, defaults=groups["defaults"] - old)
