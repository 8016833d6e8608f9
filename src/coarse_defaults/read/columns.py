"""Which row of a table is its header, and which columns hold the series."""

import re
import shlex
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import pandas as pd

from coarse_defaults.base import InputError

ReadOptions = Mapping[str, str]
Row = tuple[int, Sequence[Any]]  # its number as the user sees it, and its cells

_COUNT_OF = "(total|sumof|countof|(total)?(number|num|no|nr|nb)(of)?|count|cnt|n|anzahl)?"
_COUNT = "(count|cnt|n|num|number|total)?"
_UNITS = "(obligor|issuer|bond|account|loan|borrower|firm|bank|customer|compan(y|ie)|counterpart(y|ie))s"
_WHICH = "(asof|report(ing)?|obs(ervation)?|snapshot|cohort|ref(erence)?|calendar|period|month|time"
_WHICH += "|fiscal|financial)?"
_HEADINGS = {
    "obligors": f"{_COUNT_OF}(active|performing|rated)?({_UNITS}{_COUNT}|{_UNITS}?(count|cnt))"
    f"(atrisk|(at)?start(of(month|period))?)?|{_COUNT_OF}(atrisk|schuldner)",
    "defaults": f"{_COUNT_OF}(new)?({_UNITS})?(defaults?|defaulted|defaulters|failures|ausfa?e?lle)"
    f"({_UNITS})?{_COUNT}|(new)?(entries|inflows?)(in)?to(default|npl)|defaults?(inflows?|entries)",
    "date": f"{_WHICH}(month|period|quarter|year)?(end(ing)?|start)?(date|dt)|asof|datum|stichtag|fecha"
    "|(month|period|quarter)(end(ing)?|start)|y(ea)?rmon(th)?|monthyear|yyyymm(dd)?|ym|y(ea)?rq(tr|uarter)",
    "month": f"{_WHICH}(month|periode?)(name|num|number|key|index)?|mon|mth|mm|monat|mois|mes",
    "quarter": f"{_WHICH}quarter|qtr|quartal|trimestre",
    "year": f"{_WHICH}year|fy|yr|yyyy|jahr|annee|ano",
    "segment": "(segment|sector|industry|rating|grade|portfolio|product)(name)?",
    "unnamed": "|index|unnamed0|rowlabels|time(stamp)?",
}
_PATTERNS = {role: re.compile(pattern) for role, pattern in _HEADINGS.items()}
DATE_ROLES = ("date", "month", "quarter", "year", "unnamed")

SAYS_TOTAL = re.compile(
    r"\b((sub)?totals?|totale|totaal|sum|summe|gesamt\w*|average|mean)\b|^all$", re.IGNORECASE
)
# What counts as padding, as a guarded name and as an empty cell, here and in the SQL that counts loans
PADDING = "\0\t\n\r\x1a \xa0\u2002\u2003\u2007\u2009\u200b\u202f\u3000\ufeff"
_GUARDED = ("'=", "'+", "'-", "'@")
MISSING = (
    "",
    ".",
    "-",
    "?",
    "na",
    "n/a",
    "#n/a",
    "<na>",
    "nan",
    "nat",
    "null",
    "(null)",
    "none",
    "unknown",
    r"\n",
)


class Unclear(InputError):
    """The message's last line offers an option for reading, which a covariate's file does not have."""


def text(cell: Any) -> str:
    """A cell as trimmed text. A missing value is empty, and the number 12.0 is "12".

    It undoes `as_csv`'s guard against formulas, and names a fiscal period by the calendar's.
    """
    if isinstance(cell, str):
        trimmed = unicodedata.normalize("NFC", cell.strip(PADDING).replace("\xa0", " "))
        return trimmed[1:] if trimmed.startswith(_GUARDED) else trimmed
    if isinstance(cell, pd.Period) and cell.freqstr[0] in "QY":
        middle = cell.asfreq("M", "start") + (1 if cell.freqstr[0] == "Q" else 6)
        return str(middle.asfreq(cell.freqstr[0]))
    if pd.isna(cell) is True:
        return ""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def is_missing(cell: Any) -> bool:
    """Whether a cell is empty, or a word for nothing."""
    return text(cell).lower() in MISSING


def fold(name: str) -> str:
    """A name without case or accents."""
    letters = unicodedata.normalize("NFKD", name.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def alike_segments(names: Iterable[str]) -> list[str]:
    """A warning of names that differ only in case, spaces or stops. BB+ and BB-, or 1.5 and 15, do not."""
    spellings: dict[str, list[str]] = {}
    for name in names:
        key = re.sub(r"[\s_'\u2019]|[.,;:](?!\d)|(?<=[^\W\d])-(?=[^\W\d])", "", fold(name))
        spellings.setdefault(key, []).append(name)
    alike = [name for group in spellings.values() if group[1:] for name in group]
    return [f"The segments {listing(alike)} are counted apart. Are any of them the same?"] if alike else []


def quoted(word: str) -> str:
    """In quotes that a POSIX shell takes off, changing nothing else."""
    return shlex.quote(word) if re.search(r'[$`"\\!]', word) else f'"{word}"'


def listing(names: Iterable[Any], most: int = 12) -> str:
    """Names for a message, each fit to paste, and cut short where they are many or very long."""
    shown = [quoted(text(name)[:200]) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most:,} more" if len(shown) > most else "")


@lru_cache(2**12)  # a header is sought in a hundred rows, under each separator
def heading_key(heading: str) -> str:
    # Per cent and currency signs stay, so that "Defaults (%)" and "Loans ($)" are not taken for counts.
    return re.sub(r"[^\w%$€£¥]|_", "", fold(heading[:200]))


def candidates(
    header: Sequence[Any], options: ReadOptions, taken: Collection[int] = ()
) -> dict[str, list[int]]:
    """The positions of the columns that could play each role, less those that are `taken`."""
    keys = [heading_key(text(cell)) for cell in header]
    named = {
        role: places_of(wanted, header) for role in _HEADINGS if (wanted := options.get(f"{role}_column"))
    }
    taken = {i for positions in [taken, *named.values()] for i in positions}
    return {
        role: [i for i, key in enumerate(keys) if i not in taken and pattern.fullmatch(key)]
        for role, pattern in _PATTERNS.items()
    } | named


def places_of(wanted: str, header: Sequence[Any]) -> list[int]:
    """Where a heading is: as written, or else whatever its case, spaces and punctuation."""
    names = list(map(text, header))
    exact = [i for i, name in enumerate(names) if name == text(wanted)]
    return exact or [
        i for i, name in enumerate(names) if heading_key(name) and heading_key(name) == heading_key(wanted)
    ]


def date_roles(found: Mapping[str, list[int]], options: ReadOptions) -> list[str]:
    """The role that gives the dates, if any does, and with it the year if they come in parts."""
    roles = [role for role in DATE_ROLES if found[role]][:1]
    if found["year"] and (roles in (["month"], ["quarter"]) or "date_column" in options):
        roles.append("year")
    return roles


def header_score(cells: Sequence[Any], options: ReadOptions) -> int:
    """How many of date, obligors and defaults a row names."""
    found = candidates([cell for cell in cells if cell], options)
    return bool(found["obligors"]) + bool(found["defaults"]) + any(found[role] for role in DATE_ROLES[:-1])


def count_role(label: str, options: ReadOptions) -> str | None:
    """Which of the two counts a label names, if either."""
    found = candidates([label], options) if label else {}
    return next((role for role in ("obligors", "defaults") if found.get(role)), None)


def find_header(rows: Sequence[Row], options: ReadOptions) -> Row:
    """The first row that names the most, or failing that the first full one."""
    best = max(rows, key=lambda row: header_score(row[1], options))
    return best if header_score(best[1], options) else max(rows, key=lambda row: len(row[1]))


def _missing(roles: list[str], header: Sequence[str], place: str) -> str:
    """One message for all the columns that are lacking."""
    lines = [f"{place}: {' and '.join(f'no {role} column' for role in roles)} among {listing(header)}."]
    if "defaults" in roles and re.search("rate|%", " ".join(header), re.IGNORECASE):
        lines.append("Rates cannot stand in for counts of defaults.")
    flags = " and ".join(f"--{role}-column" for role in roles)
    lines.append(
        f"Name {'them' if roles[1:] else 'it'} with {flags}, or start the table with a row such as "
        "date,obligors,defaults."
    )
    if "obligors" in roles:
        lines.append(
            "With no count of obligors, add a column with an estimate: PDs and correlations then rest on it. "
            "If the table has a row for each loan, `coarse-defaults counts` does the counting."
        )
    return "\n".join(lines)


def choose_columns(
    header: Sequence[str], found: dict[str, list[int]], options: ReadOptions, place: str, notes: list[str]
) -> dict[str, int]:
    """Each role's column among its `candidates`. The date may come as `date`, or in parts such as `year`."""
    for role in ("obligors", "defaults", "date", "segment"):
        if not found[role] and (wanted := options.get(f"{role}_column")):
            raise InputError(f'{place}: no column is named "{wanted}". There are {listing(header, 30)}.')
    dates = date_roles(found, options)
    if dates == ["date"] and not found["year"] and "date_column" not in options:
        found["date"] += found["month"]  # a report's date need not lie in the month that it reports on
    found["unnamed"] = found["unnamed"][:1]

    if missing := [role for role in ["obligors", "defaults", *(dates or ["date"])] if not found[role]]:
        raise InputError(_missing(missing, header, place) + "".join(f"\n{note}" for note in notes))
    columns = {}
    for role in filter(found.get, ["obligors", "defaults", *dates, "segment"]):
        flag = f"--{'date' if role in DATE_ROLES else role}-column"
        rivals = [header[i] for i in found[role]]
        exact = [i for i in found[role] if heading_key(header[i]) == role]
        if len(rivals) > 1 and len(exact) != 1:
            raise InputError(
                f"{place}: {listing(rivals)} could each be the {role} column.\n"
                f"Choose one with {flag}, after renaming any that share a name."
            )
        if len(rivals) > 1:
            notes.append(f'Of the columns {listing(rivals)}, "{role}" was used. {flag} picks another.')
        columns[role] = (exact or found[role])[0]
    return columns


def could_be_covariate(heading: str) -> bool:
    """Whether the heading is neither one of the series' own, nor a part of the date, nor a default rate."""
    key = heading_key(heading)
    own = heading.lower().startswith("to_") or any(pattern.fullmatch(key) for pattern in _PATTERNS.values())
    return not own and not re.search("default|^(rate|pd|odr|half|id|row|day)%?$", key)
