"""A column of dates becomes periods. What one date cannot say, the whole column settles."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from itertools import zip_longest

import numpy as np
import pandas as pd

from coarse_defaults.base import InputError, Ints

from .columns import DATE_ROLES, ReadOptions, Row, Unclear, date_roles, text
from .dates import NO_DATE, ORDERS, UTC_EVENING, Date, is_date, option_date, parse_date, spacing

_OTHER_PERIODS = {
    "week": r"\d{4}\W*(w|wk|kw|week)\W*\d\d?|(w|wk|kw|week)\W*\d\d?\W+\d{4}",
    "half-year": r"\d{4}\W*[hs][12]|[hs][12]\W*\d{4}|[12][hs]\W*\d{4}",
}
_LIKE_A_COUNT = re.compile(r"\d{5}(\.\d+)?|(?!19|20)\d{4}")


def past_row_numbers(
    found: dict[str, list[int]], rows: Sequence[Row], options: ReadOptions, taken: Collection[int]
) -> dict[str, list[int]]:
    """`candidates`, where a column that only numbers the periods yields to those that hold dates."""
    if "date_column" in options or "first_period" in options:
        return found
    cells = dict(enumerate(zip_longest(*(map(text, row) for _, row in rows), fillvalue="")))

    def mostly(column: int, holds: Callable[[str], object]) -> bool:
        return len(list(filter(holds, cells.get(column, ())))) > len(rows) / 2

    numbering = [
        i
        for role in DATE_ROLES
        for i in found[role]
        if mostly(i, re.compile(r"\d{1,3}").fullmatch)
        and (not found["year"] or len(set(cells[i])) > 24)  # or they are a year's months
    ]
    taken = {*taken, *found["obligors"], *found["defaults"], *found["segment"]}
    spare = sorted(cells.keys() - taken) if numbering else []
    dated = [i for i in spare if mostly(i, lambda cell: is_date(cell) and not _LIKE_A_COUNT.fullmatch(cell))]
    if not dated:
        return found
    found = {role: [i for i in places if i not in numbering] for role, places in found.items()}
    return found if date_roles(found, options) else found | {"date": dated}


def short_days(labels: Iterable[str], order: str | None) -> dict[str, str]:
    """Labels such as 961211 spelt out as 96/12/11, if the order is given and the column bears that out.

    A spreadsheet drops their leading zeros. They could also be months, as 199612 is, or day numbers.
    """
    found = {label: re.fullmatch(r"(\d{3,6})(\.0+)?", text(label)) for label in labels} if order else {}
    digits = {label: match[1] for label, match in found.items() if match}
    spelt = {label: "/".join(re.findall("..", each.zfill(6))) for label, each in digits.items()}
    as_days = sum(bool(parse_date(each, order)) for each in spelt.values())
    otherwise = sum(bool(parse_date(each, order)) for each in digits.values())
    # It is no chance if many day numbers all spell a day, or if all the months are Januaries.
    is_odd = all(len(each) < 6 for each in digits.values()) and as_days >= 10
    is_odd |= order == "ymd" and as_days > 2 and all(each.endswith("01") for each in digits.values())
    is_better = as_days > max(otherwise, len(digits) / 2) or (as_days == len(digits) and is_odd)
    return spelt if is_better else {}


def _periods(dates: list[Date | None], finer: bool) -> tuple[Ints, int]:
    """The first month of each date's period, and the months in a period: the commonest, or the `finer`."""
    spans = Counter(date.span for date in dates if date)
    step = max(spans, key=spans.__getitem__, default=1)
    if finer:
        step = min((span for span in spans if spans[span] > 2), default=step)
    months = np.array([date.month if date and date.span == step else NO_DATE for date in dates], np.int64)
    if step == 1:
        step = spacing(months[months != NO_DATE])
    return np.where(months == NO_DATE, NO_DATE, months // step * step), step


def _odd_spacing(dates: list[Date]) -> str | None:
    """The unit, if these dates are days, weeks or half-years apart."""
    if len(dates) < 4:
        return None
    gaps = np.diff(np.unique([date.as_day().toordinal() for date in dates]))
    if len(gaps) >= 13 and np.mean(gaps <= 3) > 0.95:
        return "day"
    if len(gaps) and np.isin(gaps, [7, 14]).mean() > 0.8:
        return "week"
    return "half-year" if set(np.diff(np.unique([date.month for date in dates]))) == {6} else None


def _refuse_other_periods(labels: Sequence[str], dates: list[Date | None], name: str, finer: bool) -> None:
    """Say so if the rows are days, weeks or half-years, which would otherwise pass for repeats or gaps."""
    found = [
        unit
        for unit, pattern in _OTHER_PERIODS.items()
        if sum(bool(re.fullmatch(pattern, label, re.IGNORECASE)) for label in labels) > len(labels) / 2
    ]
    unit = found[0] if found else _odd_spacing(list(filter(None, dates)))
    if unit and (found or unit == "half-year" or not finer):
        advice = "Add them up to months, or see `coarse-defaults counts`."
        if finer:
            advice = "Write each row's date, as 1990-01-31."
        elif unit == "half-year":
            advice = "Add each pair up to a year."
        raise InputError(
            f"{name} has one row a {unit}, but periods must be months, quarters or years.\n{advice}"
        )


def numbered_dates(labels: pd.Series, first: str) -> tuple[Ints, int]:
    """As `read_dates`, for periods that are numbered. The lowest number is the period `first`."""
    start = option_date("first-period", first)
    numbers = pd.to_numeric(labels.where(labels.str.fullmatch(r"[0-9]{1,4}(\.0+)?")))
    months = start.month + start.span * (numbers - numbers.min())
    return months.fillna(NO_DATE).to_numpy(np.int64), start.span


def read_in_order(
    labels: Sequence[str], order: str | None, place: Callable[[str], str], are_periods: bool = True
) -> list[Date | None]:
    """The labels' dates, in the order of day, month and year that reads the most. A tie is refused.

    Where they `are_periods`, the right order next gives one to a period with few holes, or else the fewest
    years. Read month first, 01/07/2008 and 01/08/2008 would be two days of one January.
    """
    spelt = short_days(labels, order)
    texts = [spelt.get(label) or text(label) for label in labels]
    parses = {each: [parse_date(label, each) for label in texts] for each in ([order] if order else ORDERS)}

    def merit(each: str) -> tuple[float, ...]:
        months, step = _periods(parses[each], finer=True)
        read = months[months != NO_DATE]
        if not are_periods or not len(read):
            return (len(read),)
        is_series = len(set(read)) > 0.6 * max(len(read), np.ptp(read) // step + 1)
        return len(read), is_series, -np.ptp(read // 12)

    best = max(parses, key=merit)
    for rival, dates in parses.items():
        both = zip(labels, dates, parses[best], strict=True)
        differ = [label for label, one, other in both if one and other and one != other]
        if differ and merit(rival) == merit(best):
            raise Unclear(
                f'{place(differ[0])}: "{differ[0]}" can be read in two ways, and the other dates do not '
                f"settle it.\nChoose with --date-order {best} or --date-order {rival}."
            )
    return parses[best]


def date_notes(dates: Iterable[Date | None], rows: Mapping[str, int]) -> list[str]:
    """What had to be assumed. `rows` counts the rows with each label."""
    notes = sorted({date.note for date in dates if date and date.note})
    # Among real times of day, one in five hundred would look so.
    if 100 * sum(rows[label] for label in rows if re.search(UTC_EVENING, label)) > sum(rows.values()):
        notes.append(
            "Dates on a month's last evening were left in that month. If they are in UTC and stand for "
            "midnight further east, they are a month early: export them as plain dates."
        )
    return notes


def read_dates(
    labels: pd.Series, order: str | None, name: str, notes: list[str], finer: bool
) -> tuple[Ints, int]:
    """Each row's first month (`NO_DATE` if unreadable), and the months in a period.

    With `finer`, days and weeks are let through, and of several lengths of period the shortest counts.
    """
    codes, unique = pd.factorize(labels)
    dates = read_in_order(list(unique), order, lambda label: f"{name}, row {(labels == label).idxmax()}")
    _refuse_other_periods(unique, dates, name, finer)
    months, step = _periods(dates, finer)
    notes += date_notes(dates, dict.fromkeys(unique, 1))
    if any(date and date.span < step for date in dates):
        notes.append(f"The dates are {step} months apart, so each row is taken to cover {step} months.")
    return months[codes], step
