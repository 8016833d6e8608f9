"""The forms of one date, and the names of periods."""

import calendar
import datetime
import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from coarse_defaults.base import InputError, Ints

from .columns import fold

ORDERS = ("dmy", "mdy", "ymd")
FIRST_SHORT_YEAR = 1950  # of the century in which two-digit years lie
NO_DATE = -1

_MONTH_NAMES = (  # English, German, French, Spanish, Italian, Portuguese, Dutch and the Nordic languages
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt marts",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro desember",
)
_TIME = re.compile(
    r"(?<=\d)(t|:|,? +)\d\d?(:\d\d(:\d\d)?|\.\d\d\.\d\d)([.,]\d+)? ?([ap]m)? ?(z|[a-z]{3,4})? ?([+-][\d:]+)?$"
)
UTC_EVENING = r"-(2[89]|3[01])[T ](1[3-9]|2\d):[03]0:00(\.0+)? ?(Z|UTC|\+00(:?00)?)?$"
_FILLER = re.compile(r"mm?|de|of|st|nd|rd|th|年|月|日|(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?")
_QUARTER = "(q|qtr|quarter|quartal|t|trim|trimestre|k|kv|kwartaal)"
# How statistical offices mark a figure as provisional, estimated or revised
FLAG = re.compile(
    r"(?<=\d)( ?[(\[](p|e|r|prov\w*|prel\w*|est\w*|rev\w*)\.?[)\]]| ?[per]| ?[*†]+)$", re.IGNORECASE
)
_QUARTERS = (
    rf"(?P<year>\d{{4}}|\d\d)\W*{_QUARTER}\W*0?(?P<quarter>[1-4])",
    rf"{_QUARTER}\W*(?P<quarter>[1-4])\W*(?P<year>\d{{4}}|\d\d)",
    rf"(?P<quarter>[1-4])(st|nd|rd|th|er|e|o)?\W*{_QUARTER}\W*(?P<year>\d{{4}}|\d\d)",
)


class Date(NamedTuple):
    month: int  # counted from January of the year 0
    span: int  # the months that the label itself covers: 12 for 1981, 3 for 1981Q1, else 1
    note: str = ""  # what had to be assumed
    day: int = 1

    def as_day(self) -> datetime.date:
        return datetime.date(self.month // 12, self.month % 12 + 1, self.day)


def month_named(word: str) -> int | None:
    """The month that a name or its abbreviation stands for, if only one fits."""
    fits = [i for i, names in enumerate(_MONTH_NAMES, start=1) if f" {word}" in f" {names}"]
    return fits[0] if len(fits) == 1 and len(word) >= 3 else None


def _date(year: str, month: int | str, day: str = "1", span: int = 1) -> Date | None:
    short = len(year) == 2
    full = FIRST_SHORT_YEAR + (int(year) - FIRST_SHORT_YEAR) % 100 if short else int(year)
    if not (1000 <= full <= 9999 and 1 <= int(month) <= 12):
        return None
    if not 1 <= int(day) <= calendar.monthrange(full, int(month))[1]:
        return None
    note = f"Two-digit years were placed in {FIRST_SHORT_YEAR} to {FIRST_SHORT_YEAR + 99}." if short else ""
    return Date(12 * full + int(month) - 1, span, note, int(day))


def _from_digits(digits: str, order: str) -> Date | None:
    match len(digits):
        case 4 if "1500" <= digits < "3000":
            return _date(digits, 1, span=12)
        case 5 if int(digits) > 25_569:  # before 1970 it could as well be a SAS, Stata or R day number
            day = datetime.date(1899, 12, 30) + datetime.timedelta(int(digits))
            return Date(12 * day.year + day.month - 1, 1, "Dates were read as Excel day numbers.", day.day)
        case 6:
            year, month = (digits[:4], digits[4:]) if order == "ymd" else (digits[2:], digits[:2])
            return _date(year, month) if "1800" <= year < "2100" or year == "9999" else None
        case 8 if order == "ymd":
            return _date(digits[:4], digits[4:6], digits[6:])
        case 8:
            return parse_date(f"{digits[:2]}/{digits[2:4]}/{digits[4:]}", order)
    return None


@lru_cache(2**14)  # a build reads its file once for each page
def parse_date(label: str, order: str = "ymd") -> Date | None:
    """One date. `order` matters only where the label leaves it open."""
    if len(label) > 60 or (label.startswith("=") and '"' not in label):
        return None
    label = _TIME.sub("", fold(label).strip("=\"' "))
    if fiscal := re.fullmatch(r"fy\W*(\d{4}|\d\d)", label):
        date = _date(fiscal[1], 1, span=12)
        return date and date._replace(
            note="Fiscal years were taken as the calendar years of the same number."
        )
    if digits := re.fullmatch(r"(\d+)(?:\.0+)?|(\d{5})\.\d+", label):
        return _from_digits(digits[1] or digits[2], order)
    for pattern in _QUARTERS:
        if found := re.fullmatch(pattern, label):
            return _date(found["year"], 3 * int(found["quarter"]) - 2, span=3)

    numbers = re.findall(r"\d+", label)
    words = [word for word in re.findall(r"[^\W\d_]+", label) if not _FILLER.fullmatch(word)]
    if words:
        month = month_named(words[0])
        if len(words) > 1 or not month or len(numbers) not in (1, 2):
            return None
        year = numbers.pop(0 if len(numbers[0]) == 4 or (order == "ymd" and label[0].isdigit()) else -1)
        return _date(year, month, *numbers)
    if len(numbers) not in (2, 3):
        return None
    if len(numbers[0]) == 4 or (order == "ymd" and len(numbers[-1]) != 4):
        return _date(*numbers)
    if len(numbers) == 2:
        return _date(numbers[1], numbers[0])
    day, month_number = numbers[:2] if order == "dmy" else numbers[1::-1]
    return None if order == "ymd" else _date(numbers[2], month_number, day)


def from_1904(label: str) -> str:
    """A day number of a workbook that counts from 1904, as others number that day."""
    return str(float(label) + 1462) if re.fullmatch(r"\d{5}(\.\d+)?", label) else label


def option_date(option: str, value: str) -> Date:
    """An option's date, of which nothing may have to be assumed."""
    date = parse_date(value)
    if not date or date.note:
        raise InputError(f'--{option} "{value}" is not a date such as 1990-01, 1990Q1 or 1990.')
    return date


def join_parts(part: str, year: str, quarterly: bool) -> str:
    """A date from a month or quarter column and a year column. A part that is a whole date stays."""
    part, year = (re.sub(r"[.,]0+$", "", cell) for cell in (part, year))
    if quarterly and re.fullmatch(r"[1-4]", part):
        return f"{year}Q{part}"
    if not year or is_date(part):
        return part
    return f"{year} {part or '?'}"


def is_date(label: str) -> bool:
    """Whether any order makes one of it."""
    return any(parse_date(label, order) for order in ORDERS)


def is_part_of_year(label: str) -> bool:
    """Whether it names a month or a quarter, and no year."""
    is_one = bool(label) and len(re.findall(r"\d+", label)) < 2  # 5.1 is not the first of May
    return is_one and is_date(f"2000 {label}")


def why_no_date(label: str) -> str:
    """The cause and the remedy, for a label that cannot be read."""
    cause = f'"{label[:60]}" is not a date like the others' if label else "the date is empty"
    advice = "Write dates as 1990-01 or 1990-01-31, or see --date-order."
    if re.fullmatch(r"\d{5}(\.0+)?|[3-9]\d{3}", label):
        advice = "Day numbers from SAS, Stata or R do not say where they start. Export them as dates."
    elif re.fullmatch(r"\d{6}", label):
        advice = "Six digits are read as a day only with --date-order ymd, dmy or mdy."
    return f"{cause}.\n{advice}"


def spacing(months: Ints) -> int:
    """The months in a period. Quarters and years are often labelled by their first or last day."""
    gaps = np.diff(np.unique(months)).astype(np.int64)
    fits = (length for length in (12, 3) if np.median(gaps) == length and not (gaps % length).any())
    return next(fits, 1) if len(gaps) > 1 else 1


def period_index(months: Ints, step: int) -> pd.PeriodIndex:
    freq = {1: "M", 3: "Q", 12: "Y"}[step]
    return pd.PeriodIndex.from_ordinals((months - 12 * 1970) // step, freq=freq, name="date")


def period_names(months: Ints, step: int) -> np.ndarray:
    codes, unique = pd.factorize(months)
    return period_index(unique, step).astype(str).to_numpy()[codes]


def period_name(month: int, step: int) -> str:
    return str(period_index(np.array([month]), step)[0])
