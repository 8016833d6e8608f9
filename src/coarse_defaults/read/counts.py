"""A series of counts, with what the reader noticed."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from coarse_defaults.blocks import PERIODS, blocks, period_months
from coarse_defaults.results import Result, Text, as_json
from coarse_defaults.words import plural

from .columns import listing
from .misreading import misread, oddities
from .numbers import COUNTS

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
    cohort: int | None = None  # where the last periods were skipped, the file's latest obligors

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
        return self.labelled + misread(self.frame)

    @property
    def cautions(self) -> list[str]:
        """The warnings that go with every result."""
        return self.misread + self.flattering

    @property
    def warnings(self) -> list[str]:
        """All that the user should be told."""
        return self.notes + self.cautions + oddities(self.frame)

    @property
    def covariate_hint(self) -> list[str]:
        """A note on the file's columns that could be covariates, if it has any."""
        if not self.spare_columns:
            return []
        names = listing(self.spare_columns)
        return [f"The columns {names} hold numbers and were not used. --covariate NAME fits one."]

    def summary(self) -> Text:
        return Text(format_series(self.frame))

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
