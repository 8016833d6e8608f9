"""Which values of a loan table's default column mean default."""

import re
from collections.abc import Iterable

import numpy as np

from coarse_defaults.base import InputError

from .columns import fold, is_missing, listing, quoted, text
from .loan_table import Loans
from .numbers import parse_number
from .table import check_limit

_MOST_VALUES = 100_000
_YES = ("1", "true", "t", "yes", "y")
_NO = ("0", "false", "f", "no", "n")
_UNKNOWN = re.compile(r"x+|unk|n\.a\.?|n/?d\d?|[?*-]+|missing|not (available|reported|known)")
_THRESHOLD = re.compile(r"\s*(>=?)\s*(\d+\.?\d*)\s*(?:,|$)")


def offer_of_rule(cells: Iterable[str]) -> str:
    """For a refusal of the default column."""
    return (
        'If it holds a status or days past due, say what means default, as in --default-when "Charged Off" '
        f'or --default-when ">=90". Its values are {listing(cells, 20)}.'
    )


def _plain(cell: str) -> str:
    return fold(text(cell)).removesuffix(".0")


def _as_list(names: str) -> str:
    """In this form a name is found in a list, even if it has a comma of its own."""
    return f",{','.join(map(_plain, names.split(',')))},"


def _number(cell: str) -> float:
    return parse_number(text(cell).removesuffix("+"), ",")


def _named(rule: str) -> str:
    """The values that a rule lists, after any threshold."""
    threshold = _THRESHOLD.match(rule)
    return rule[threshold.end() :] if threshold else rule


def marking_default(cells: Iterable[str], rule: str | None) -> list[str]:
    """Those of the values that meet --default-when."""
    filled = [cell for cell in cells if not is_missing(cell)]
    if rule is None:
        return [cell for cell in filled if _plain(cell) in _YES]
    # "Closed, lost" names that status if there is one, and then not "Closed" too.
    listed = _as_list(_named(rule))
    named = set()
    for name in sorted(set(map(_as_list, filled)), key=len, reverse=True):
        if name in listed:
            named.add(name)
            listed = listed.replace(name, ",", 1)
    threshold = _THRESHOLD.match(rule)
    passes = np.greater if threshold and threshold[1] == ">" else np.greater_equal
    bound = float(threshold[2]) if threshold else np.nan
    return [cell for cell in filled if _as_list(cell) in named or passes(_number(cell), bound)]


def _refuse_unread(loans: Loans, defaults: list[str], others: list[str]) -> None:
    """Refuse a value that the rule cannot place, and a rule that names what no row has."""
    rule = loans.options.get("default_when")
    cells = sorted(defaults + others)
    if rule is None:
        if odd := [cell for cell in others if _plain(cell) not in _NO]:
            raise InputError(
                f'{loans.place("status = ?", odd[0])}: the default flag is "{odd[0][:60]}".\n'
                f"Write 1 or 0, true or false, or yes or no. {offer_of_rule(cells)}"
            )
        return
    if _THRESHOLD.match(rule) and (words := [cell for cell in others if np.isnan(_number(cell))]):
        raise InputError(
            f'{loans.place("status = ?", words[0])}: "{words[0][:60]}" is not a number.\nIf it means '
            f"default, give --default-when {quoted(f'{rule},{text(words[0])[:60]}')}. If not, list all the "
            f"values that do, in place of {rule}. They are among {listing(cells, 30)}."
        )
    known = "".join(map(_as_list, defaults))
    if absent := [name for name in _named(rule).split(",") if name.strip() and _as_list(name) not in known]:
        raise InputError(
            f"{loans.name}: the default column never holds {listing(absent)}.\n"
            f"Give --default-when some of {listing(cells, 30)}, with commas between them."
        )


def _other_spellings(rule: str, defaults: list[str], others: list[str]) -> list[str]:
    """A warning of statuses that hold one that the rule names, and do not deny it."""
    names = [re.findall(r"[^\W_]+", _plain(cell)) for cell in defaults if np.isnan(_number(cell))]
    spelt = "|".join(" ?".join(words) for words in names if words)
    holds = re.compile(rf"(?<!\bno )(?<!\bnon )(?<!\bnot )(?<!\bnot in )\b({spelt})(s|ed)?\b")
    alike = [text(cell) for cell in others if spelt and holds.search(re.sub(r"[\W_]+", " ", _plain(cell)))]
    if not alike:
        return []
    return [
        f"Loans marked {listing(alike)} were not counted as defaults, though that resembles a status that "
        f"was. To count them, give --default-when {quoted(','.join([rule, *alike[:12]]))}."
    ]


def read_statuses(loans: Loans) -> None:
    """Make the table `flags`, of each status and whether it is a default. That is NULL if it is unknown."""
    cells = sorted(
        cell for (cell,) in loans.rows(f"SELECT DISTINCT status FROM loans LIMIT {_MOST_VALUES + 1}")
    )
    check_limit(loans.name, len(cells), _MOST_VALUES, "different values in its default column")
    rule = loans.options.get("default_when")
    defaults = marking_default(cells, rule)
    rest = sorted(set(cells) - set(defaults))
    unknown = [cell for cell in rest if is_missing(cell) or _UNKNOWN.fullmatch(_plain(cell))]
    others = [cell for cell in rest if cell not in unknown]
    if not defaults and not others:
        raise InputError(f"{loans.name}: the default column is empty.\nName another with --default-column.")
    _refuse_unread(loans, defaults, others)
    loans.notes += _other_spellings(rule, defaults, others) if rule else []

    # An empty cell says "no" where no other value does.
    by_number = _THRESHOLD.match(rule or "")
    is_unchanged = "id" in loans.roles and any(not by_number or _number(cell) <= 0 for cell in others)
    loans.rows(
        "CREATE TABLE flags AS SELECT unnest(?::VARCHAR[]) AS status, unnest(?::BOOLEAN[]) AS flag",
        defaults + others + unknown,
        [True] * len(defaults) + [False] * len(others) + [None if is_unchanged else False] * len(unknown),
    )
    if unknown:
        codes = [cell for cell in unknown if text(cell)]
        held = f"{listing(codes)} or nothing in the" if codes else "an empty"
        meaning = "unchanged from the loan's row before" if is_unchanged else "not in default"
        loans.notes.append(f"Rows with {held} default column were taken as {meaning}.")
