"""A series of counts, with what the reader noticed, and the signs that it is not what its owner thinks."""

import hashlib
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from coarse_defaults.base import Floats, Ints
from coarse_defaults.blocks import PERIODS, blocks, observed, period_months
from coarse_defaults.results import Result, Text, as_json
from coarse_defaults.words import plural

from .columns import listing
from .dates import period_names
from .numbers import COUNTS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ADVICE = "The verdict and the forecast are wrong on such counts."


UNKNOWN = -12  # the vintage of loans whose age is not known


@dataclass(frozen=True, repr=False, eq=False)
class Counts(Result):
    """Obligors and defaults by period.

    `frame` has a gapless `PeriodIndex`, and integer columns `obligors` and `defaults`. A period that was
    skipped has none of either. `warnings` lists what its user should be told.
    """

    frame: pd.DataFrame
    segment: str | None = None
    notes: list[str] = field(default_factory=list)  # on the file
    labelled: list[str] = field(default_factory=list)  # warnings of what the table calls its own counts
    account: str = ""  # which rows and columns were taken
    spare_columns: list[str] = field(default_factory=list)  # of numbers, beside those that were read
    flattering: list[str] = field(default_factory=list)  # warnings of skipped periods that were bad times
    cohort: int | None = None  # today's book, or the latest obligors of any skipped periods at the end
    # A row for each `period` (its place in the frame) and `vintage` (its first month, from the year 0, or
    # `UNKNOWN`), with the vintage's `span` and `age` in months, and its `obligors`, `defaults` and `exits`.
    # The last two are NaN where they are not known, as in today's book, which follows the last period.
    vintages: pd.DataFrame | None = None
    # On the frame's index, those who are in each other segment in the next period, or NaN if not known
    moves: pd.DataFrame | None = None
    left_out: list[str] = field(default_factory=list)  # the ends that `finished` skipped, as --skip has them
    keep_ends: bool = False  # under --skip none

    @property
    def period_months(self) -> int:
        """Months in one period: 1, 3 or 12."""
        return period_months(self.frame)

    def blocks(self, scale: int, exposure: str = "start") -> pd.DataFrame:
        """Obligors and defaults in blocks of `scale` months, with the obligors that `exposure` names."""
        return blocks(self.frame, scale, exposure)

    @property
    def misread(self) -> list[str]:
        """Why the counts may not be each period's new defaults: what the reader saw, and what they show."""
        return self.labelled + _misread(self.frame)

    @property
    def cautions(self) -> list[str]:
        """The warnings that go with every result."""
        return self.misread + self.flattering + self.unfinished

    @property
    def unfinished(self) -> list[str]:
        """The warning of the ends that were left out, if any were."""
        if not self.left_out:
            return []
        return [
            f"The analysis leaves out {' and '.join(self.left_out)}, where defaults are too few to be "
            "complete, as when a book is new or reports are late; --skip none keeps every period."
        ]

    @property
    def warnings(self) -> list[str]:
        """All that the user should be told."""
        return self.notes + self.cautions + _oddities(self.frame)

    @property
    def covariate_hint(self) -> list[str]:
        """A note on the file's columns that could be covariates, if it has any."""
        if not self.spare_columns:
            return []
        names = listing(self.spare_columns)
        return [f"The columns {names} hold numbers and were not used. --covariate NAME fits one."]

    @property
    def unknown_mix(self) -> list[str]:
        """A warning for a book without vintages that has grown or shrunk threefold within fifteen years."""
        obligors = observed(self.frame)["obligors"]
        window = obligors.rolling(180 // self.period_months, min_periods=1)
        if self.vintages is not None or not (window.max() >= 3 * window.min()).any():
            return []
        return [
            f"The obligors range from {obligors.min():,} to {obligors.max():,}. If they are loans, whose "
            "risk changes with their age, the changing mix may be the cause of what looks like a cycle. To "
            "find out, give the counts by vintage, as `coarse-defaults counts` does."
        ]

    def identity(self) -> str:
        """A hash of the numbers, by which to save what is computed from them."""
        cells = "" if self.vintages is None else self.vintages.to_numpy(float).tobytes().hex()
        cells += "" if self.moves is None else self.moves.to_csv()
        return hashlib.sha256(f"{format_series(self.frame)} {self.cohort} {cells}".encode()).hexdigest()

    def summary(self) -> Text:
        if self.vintages is not None:
            return Text(format_vintages(self.vintages, self.frame))
        has_today = self.cohort and self.frame["obligors"].iloc[-1]
        today = f"{self.frame.index[-1] + 1},{self.cohort},\n" if has_today else ""
        return Text(format_series(self.frame) + today)

    def plot(self) -> "Figure":
        from .plots import plot_counts

        return plot_counts(self.frame)

    def to_dict(self) -> dict[str, Any]:
        return as_json(
            {"segment": self.segment, "frame": self.frame.reset_index(), "warnings": self.warnings}
        )

    def _brief(self) -> str:
        dates = self.frame.index
        total = plural(self.frame["defaults"].sum(), "default")
        return (
            f"{plural(len(dates), PERIODS[self.period_months])} from {dates[0]} to {dates[-1]}, with {total}"
        )


def format_series(series: pd.DataFrame) -> str:
    """The series as CSV text, with dates such as 1981-01, 1981Q1 or 1981. Skipped counts are empty."""
    counts = series[COUNTS].astype(object).where(series["obligors"] > 0, axis=0)
    return counts.set_axis(series.index.astype(str)).to_csv(index_label="date", lineterminator="\n")


def vintage_names(cells: pd.DataFrame) -> pd.Series:
    """Each row's `vintage` as 2019-03, 2019Q1, 2019 or unknown, by its `span`."""
    names = pd.Series("unknown", cells.index, object)
    for span in PERIODS:
        months = cells["vintage"][cells["span"] == span]
        names[months.index] = period_names(months.to_numpy(), span)
    return names


def format_vintages(cells: pd.DataFrame, series: pd.DataFrame) -> str:
    """`Counts.vintages` as CSV text. A skipped period of which nothing is known has one empty row."""
    table = cells[[*COUNTS, "exits"]].astype("Int64").set_axis(cells["period"])
    table.insert(0, "vintage", vintage_names(cells).to_numpy())
    table = pd.DataFrame(index=range(len(series))).join(table, how="outer")
    dates = pd.period_range(series.index[0], periods=len(series) + 1).astype(str)
    return table.set_axis(dates[table.index]).to_csv(index_label="date", lineterminator="\n")


def _cumulative(defaults: Ints, obligors: Ints, step: int) -> str | None:
    """Counts by period fall about as often as they rise, so ten rises without a fall are hardly chance.

    Growth alone keeps honest counts from falling, but it does not make their rate climb. In a downturn
    it climbs too, yet it stays low, and the counts keep their own noise, which sums would smooth away.
    """
    rates = defaults / obligors
    change = np.diff(defaults)
    falls = np.flatnonzero(change < 0)
    rises = (change > 0).sum()
    climbs = (np.diff(rates)[change > 0] > 0).sum() > 0.9 * rises
    quarter = max(len(rates) // 4, 1)
    is_rising = rises >= 5 and (climbs or rates[-quarter:].sum() > 3 * rates[:quarter].sum())
    # The third difference of fresh counts has twenty times their variance, or more.
    is_fresh = (np.diff(defaults.astype(float), 3) ** 2).sum() > 0.2 * 20 * defaults[1:-2].sum()
    is_growth = obligors[-1] >= 2 * obligors[0] and is_fresh and rates[-1] < 0.01 * step
    if not len(falls) and is_rising and not is_growth:
        return "Defaults never fall. Are they cumulative? Each row must count its own period alone."
    if step < 12 and len(set(falls % (12 // step))) == 1 and rises >= 10 and climbs:
        return "Defaults fall only once a year. Are they cumulative, for the year to date?"
    return None


def _too_smooth(defaults: Ints, rates: Floats) -> str | None:
    """Counts that share their defaults with their neighbours differ from them less than chance allows."""
    change = np.diff(defaults).astype(float)
    noise = defaults * (1 - rates)
    chance = noise[1:] + noise[:-1]
    # Fresh counts give a ratio of 1 or more, and windows of k periods 1 / k. Its cube root is nearly normal,
    # with a variance of 1 / 3 over the number of pairs that count.
    pairs = chance.sum() ** 2 / max((chance**2).sum(), 1e-9)
    ratio = (change**2).sum() / max(chance.sum(), 1e-9)
    calm = ratio < 0.5 and (1 - ratio ** (1 / 3)) * np.sqrt(3 * pairs) > 3.5
    # In a huge portfolio real movement hides that. But there a window's rate runs on, unlike fresh ones.
    moves = np.diff(rates)
    running = (
        len(moves) >= 36
        and moves[1:].std() * moves[:-1].std() > 0
        and np.corrcoef(moves[1:], moves[:-1])[0, 1] > 0.65
    )
    if not (calm or running):
        return None
    return (
        "Neighbouring counts of defaults are more alike than fresh counts can be. They look like overlapping "
        "windows, such as twelve months of defaults in each monthly row, or like the stock of defaulted "
        f"loans. {_ADVICE} Give each period's new defaults, with --defaults-column or `coarse-defaults "
        "counts`."
    )


def _booked_rarely(defaults: Ints, step: int) -> str | None:
    for months, ends in {12: "year", 6: "half-year", 3: "quarter"}.items():
        if (every := months // step) > 1:
            totals = np.bincount(np.arange(len(defaults)) % every, defaults)
            if (
                totals.max() >= 0.95 * totals.sum()
                and np.count_nonzero(defaults[totals.argmax() :: every]) >= 8
            ):
                return (
                    f"Nearly all defaults are booked in one period of each {ends}, so the rows between them "
                    f"say nothing. {_ADVICE} Give one row a {'quarter' if months == 3 else 'year'} instead."
                )
    return None


def _vintages(rates: Floats, step: int) -> str | None:
    """A vintage's rate is a lifetime's, and it falls to nothing among those that have had no time."""
    if len(rates) < 12:
        return None
    early = rates[: len(rates) // 2].mean()
    late = rates[-max(len(rates) // 10, 2) :].mean()
    if early < 0.02 * step or late > early / 5:
        return None
    return (
        f"The default rate falls from {early:.0%} a period to {late:.1%} in the last rows. That looks like "
        f"vintages: loans by date of issue, with all their later defaults. {_ADVICE} Count defaults by the "
        "date on which they happened, as `coarse-defaults counts` does."
    )


def _amounts(defaults: Ints, obligors: Ints) -> str | None:
    change = np.diff(defaults).astype(float)
    if obligors.mean() > 1e6 and 0 < defaults.sum() < 2e-6 * obligors.sum():
        cause = (
            f"The default rate is only {defaults.sum() / obligors.sum():.0e}, among {obligors[0]:,} obligors"
        )
    elif len(np.unique(defaults)) >= 8 and np.gcd.reduce(defaults) % 10 == 0:
        cause = f"Every count of defaults is a multiple of {np.gcd.reduce(defaults):,}"
    elif (
        len(defaults) > 8
        and np.median(change**2) > 1000 * max(defaults.mean(), 1)
        and change[1:] @ change[:-1] < -0.3 * change @ change  # they undo each other, as noise's changes do
    ):
        cause = "Defaults jump about over thirty times as much as counts of that size would"
    else:
        return None
    return (
        f"{cause}. Is a column an amount of money, such as a balance? {_ADVICE} Name the columns of counts "
        "with --obligors-column and --defaults-column."
    )


def _misread(series: pd.DataFrame) -> list[str]:
    """Why the counts may not be each period's new defaults, if they show a reason."""
    obligors, defaults = observed(series)[COUNTS].to_numpy().T
    if not defaults.any():
        return []
    rates = defaults / obligors
    step = period_months(series)
    found = (
        _booked_rarely(series["defaults"].to_numpy(), step)
        or _cumulative(defaults, obligors, step)
        or _vintages(rates, step)
        or _too_smooth(defaults, rates)
        or _amounts(defaults, obligors)
    )
    return [found] if found else []


def _oddities(series: pd.DataFrame) -> list[str]:
    """The other warnings about the series' values."""
    series = observed(series)
    found = []
    if not series["defaults"].any():
        found.append("There are no defaults at all, so no model can be fitted.")
    obligors = series["obligors"].to_numpy()
    low = np.minimum(obligors[:-1], obligors[1:])
    high = np.maximum(obligors[:-1], obligors[1:])
    jumps = np.flatnonzero((high > low * (2 if period_months(series) == 12 else 1.3)) & (high - low >= 50))
    if len(jumps):
        i = jumps[0]
        found.append(
            f"Obligors jump from {obligors[i]:,} to {obligors[i + 1]:,} in {series.index[i + 1]}"
            f" ({plural(len(jumps), 'such jump')} in all). Did the portfolio's definition or the unit change?"
        )
    return found
