"""Extracts that overlap: a loan that stands in several files is counted once, or the files are refused."""

import re

import pandas as pd

from coarse_defaults.base import InputError
from coarse_defaults.words import plural

from .columns import heading_key, places_of
from .loan_table import Loans

_NAMES_A_LOAN = re.compile(
    r"(loan|account|acct|contract|facility|agreement)(seq\w*|id|identifier|number|num|no|nr|ref\w*|key|code)?"
    r"|id|identifier|ref|reference"
)
_SAMPLE = 2000  # the rows of each file in which an identifier is looked for
_MOST_CANDIDATES = 6
# Of the values that several files share: how many there are, and their different starts; whether they are as
# low as row numbers; and the share that stands for one start, and for one row. Sound loans are often alike,
# so that last share is of the defaults, if there are any.
_SHARED = """
    SELECT count(*), count(DISTINCT began), max(try_cast(value AS BIGINT)) <= count(*) + 1,
        avg(same_start::INT), coalesce(avg(same_row::INT) FILTER (failed), avg(same_row::INT))
    FROM (SELECT {key} AS value, min("start") AS began, began = max("start") AS same_start,
            min(content) = max(content) AS same_row, bool_or(has_defaulted) AS failed
        FROM marked WHERE NOT missing({key}) GROUP BY {key} HAVING min(part) < max(part))"""
# A later extract may know of a default or an end that an earlier one could not.
_DROP_LOANS = """
    DELETE FROM written WHERE rowid IN (SELECT row FROM marked WHERE NOT missing({key})
        QUALIFY part <> first_value(part) OVER (
            PARTITION BY {key}, "start" ORDER BY has_defaulted DESC, has_ended DESC, part DESC))"""
_DROP_SNAPSHOTS = """
    DELETE FROM written WHERE rowid IN (SELECT rowid FROM snapshots
        QUALIFY {part} <> min({part}) OVER (PARTITION BY id, month, flag, segment))"""
# Among loans that began together, two equal rows lie in different files as often as any two do. Each
# different row weighs alike in the score, or the few commonest would drown the rest.
_EQUAL_ROWS = """
    WITH copies AS (SELECT {began} AS began, content, part, count(*)::DOUBLE AS n FROM marked GROUP BY ALL),
    equal AS (
        SELECT began, sum(n) * (sum(n) - 1) / 2 AS pairs, (sum(n) ^ 2 - sum(n ^ 2)) / 2 AS across,
            sum(n) - max(n) AS spare
        FROM copies GROUP BY began, content HAVING sum(n) > 1),
    chance AS (
        SELECT began, (sum(n) ^ 2 - sum(n ^ 2)) / (sum(n) * (sum(n) - 1)) AS share
        FROM (SELECT began, part, sum(n) AS n FROM copies GROUP BY ALL) GROUP BY began HAVING count(*) > 1)
    SELECT sum(spare), bool_and(across = pairs), sum((across - pairs * share) / sqrt(pairs)),
        sqrt(sum(share * (1 - share)))
    FROM equal JOIN chance USING (began)"""


def _other_columns(loans: Loans) -> dict[str, list[int]]:
    """The columns that all files have and no role uses, with their place in each file."""
    parts = list(loans.parts.values())
    unused = [name for i, name in enumerate(parts[0].header) if i not in parts[0].places.values()]
    found = {name: [places_of(name, part.header) for part in parts] for name in unused}
    return {name: [each[0] for each in places] for name, places in found.items() if all(places)}


def _variety(loans: Loans, columns: dict[str, list[int]]) -> pd.DataFrame:
    """For each file and column, the share of its first loans that bring a new value."""
    found = []
    for number, part in enumerate(loans.parts.values() if columns else []):
        distinct = ", ".join(f"count(DISTINCT c{places[number]})" for places in columns.values())
        [(rows, *counts)] = loans.rows(
            f"SELECT count(*), {distinct} FROM (FROM {part.source} LIMIT {_SAMPLE}) "
            f"WHERE coalesce(date_label({part.cell('start')}), '') NOT IN (FROM undated)"
        )
        found.append([(count - 1) / (rows - 1) if rows > 1 else None for count in counts])
    return pd.DataFrame(found, columns=list(columns), dtype=float)


def _mark(loans: Loans, columns: dict[str, list[int]], candidates: list[str]) -> None:
    """Make the table `marked`: each loan's file, its candidates as key0, key1, and a hash of the rest."""
    selects = []
    for number, (first, part) in enumerate(loans.parts.items()):
        cells = {name: f"trimmed(c{places[number]}::VARCHAR)" for name, places in columns.items()}
        # A spreadsheet makes 7 of 007, and pandas 7.0.
        keys = [
            rf"regexp_replace({cells.pop(name)}, '^0+(\w)|\.0+$', '\1', 'g') AS key{i}"
            for i, name in enumerate(candidates)
        ]
        rest = f"hash({', '.join(['0', *cells.values()])}) AS rest"
        row = f"row_number() OVER () - 1 + {first} AS row"
        selects.append(f"SELECT {', '.join([row, f'{number} AS part', rest, *keys])} FROM {part.source}")
    by_status = "status" in loans.roles
    outcome = "flag" if by_status else '"default"'
    loans.rows(
        f"""CREATE TABLE marked AS SELECT files.* EXCLUDE (rest), "start", "end" IS NOT NULL AS has_ended,
            {outcome if by_status else f"{outcome} IS NOT NULL"} AS has_defaulted,
            hash(rest, "start", "end", {outcome}, segment, term) AS content
        FROM ({" UNION ALL ".join(selects)}) files JOIN loans ON row = loans.rowid
            {"JOIN flags USING (status)" if by_status else ""}"""
    )


def _refuse_overlap(loans: Loans) -> None:
    """With no identifier, different loans may have equal rows. Refuse more of those than chance gives."""
    [(spare, never_inside, excess, sd)] = loans.rows(_EQUAL_ROWS.format(began='month_of("start")'))
    if not spare:
        return
    # Rows that were dealt out to the files in turn part a day's loans too often, but equal ones no more so.
    [(*_, daily_excess, daily_sd)] = loans.rows(_EQUAL_ROWS.format(began='"start"'))
    is_dealt = daily_sd > 4 and daily_excess < 2 * daily_sd
    if excess > (1 if never_inside and spare >= 3 else 3.3) * sd and not is_dealt:
        raise InputError(
            f"The files overlap: {plural(spare, 'row')} of one are in another too, and no column tells a "
            "repeat from a second loan.\nExport them with the loan's identifier, or so that they do not "
            "overlap. If the rows are different loans, join the files into one."
        )
    loans.notes.append(
        f"The files have {plural(spare, 'row')} in common, which chance can explain. Each was counted as a "
        "loan of its own. If the extracts overlap, export them with the loan's identifier."
    )


def drop_repeated_loans(loans: Loans) -> None:
    """For a row to a loan. A column is its identifier if the rows that share a value are the same loan.

    Row numbers that begin anew in each file are not, though they too may share a start.
    """
    columns = _other_columns(loans)
    variety = _variety(loans, columns)
    unique = [name for name in columns if variety[name].min() > 0.9]
    named = [name for name in unique if _NAMES_A_LOAN.fullmatch(heading_key(name))]
    candidates = list(dict.fromkeys(named + unique))[:_MOST_CANDIDATES]
    # A column with one value in a file, such as the day of the extract, cannot match a loan.
    _mark(loans, {name: columns[name] for name in columns if variety[name].min() > 0}, candidates)
    are_apart = False
    for number, name in enumerate(candidates):
        key = f"key{number}"
        [(shared, starts, is_low, same_start, same_row)] = loans.rows(_SHARED.format(key=key))
        if not shared and name in named:
            return
        are_apart |= not shared
        is_telling = not is_low and (starts >= 3 or name in named)
        if shared and same_start >= 0.9 and (is_telling or same_row > 0.5):
            [(dropped,)] = loans.rows(_DROP_LOANS.format(key=key))
            loans.notes.append(
                f'Left out: {plural(dropped, "row")} of loans that another file has too, by "{name[:60]}". '
                "Where the files differ, a default or an end counts, or else the file named last."
            )
            return
    if not are_apart:
        _refuse_overlap(loans)


def drop_repeated_snapshots(loans: Loans) -> bool:
    """For a row to a loan and month: keep one file's row where several agree. True if any went."""
    [(dropped,)] = loans.rows(_DROP_SNAPSHOTS.format(part=loans.part_number))
    if dropped:
        loans.notes.append(f"Left out: {plural(dropped, 'row')} that another file has too.")
    return bool(dropped)
