"""A series, with what the reader noticed. Users get both as one DataFrame, by way of its `attrs`."""

from dataclasses import dataclass, field

import pandas as pd

from helpers.data._columns import listing
from helpers.data._doubts import misread, oddities

_KEPT = ("segment", "notes", "labelled", "account", "spare_columns", "flattering", "latest")


@dataclass(frozen=True)
class Reading:
    """What was read. pandas may drop a frame's `attrs`, so inside the package this carries them."""

    series: pd.DataFrame
    segment: str | None = None
    notes: list[str] = field(default_factory=list)  # on the file
    labelled: list[str] = field(default_factory=list)  # warnings of what the table calls its own counts
    account: str = ""  # which rows and columns were taken
    spare_columns: list[str] = field(default_factory=list)  # of numbers, beside those that were read
    flattering: list[str] = field(default_factory=list)  # warnings of skipped periods that were bad times
    latest: dict[str, int] = field(default_factory=dict)  # the obligors of the skipped periods at its end

    @classmethod
    def of_frame(cls, series: pd.DataFrame) -> "Reading":
        """The inverse of `as_frame`. Any other frame comes with nothing noticed."""
        return cls(series, **{name: value for name, value in series.attrs.items() if name in _KEPT})

    def as_frame(self) -> pd.DataFrame:
        """What `read_series` returns."""
        frame = self.series.copy()
        frame.attrs = {name: getattr(self, name) for name in (*_KEPT, "warnings")}
        return frame

    @property
    def cohort(self) -> int | None:
        """Where the last periods were skipped, the latest obligors that the file has for them."""
        if not self.latest:
            return None
        # By date, since a frame keeps its `attrs` when it is cut short.
        dates = self.series.index.astype(str)
        return next((self.latest[date] for date in dates[::-1] if date in self.latest), None)

    @property
    def misread(self) -> list[str]:
        """Why the counts may not be each period's new defaults: what the reader saw, and what they show."""
        return self.labelled + misread(self.series)

    @property
    def cautions(self) -> list[str]:
        """The warnings that go with every result."""
        return self.misread + self.flattering

    @property
    def warnings(self) -> list[str]:
        """All that the user should be told."""
        return self.notes + self.cautions + oddities(self.series)

    @property
    def covariate_hint(self) -> list[str]:
        """A note on the file's columns that could be covariates, if it has any."""
        if not self.spare_columns:
            return []
        names = listing(self.spare_columns)
        return [f"The columns {names} hold numbers and were not used. --covariate NAME fits one."]
