"""Several segments on one run of dates, for the joint model."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from helpers import InputError
from helpers.data._blocks import period_months
from helpers.data._columns import listing
from helpers.data._counts import COUNTS
from helpers.data._read import as_reading, is_total, sums_of_others

MOST_SEGMENTS = 60  # the fit's time grows as the cube of their number
_LEAST_OVERLAP = 8  # periods


class Panel(NamedTuple):
    """Counts by period and segment. A segment has no obligors before its start and after its end."""

    obligors: pd.DataFrame
    defaults: pd.DataFrame
    notes: list[str]
    cohorts: dict[str, int]  # today's obligors, of the segments whose last periods were skipped

    def until(self, periods: int) -> "Panel":
        """The first so many periods."""
        return Panel(self.obligors.iloc[:periods], self.defaults.iloc[:periods], self.notes, {})


def make_panel(segments: Mapping[str, pd.DataFrame | InputError]) -> Panel:
    """`read_segments`' series side by side, without any total, and without those that were refused."""
    from scipy.sparse.csgraph import connected_components  # slow to import

    readings = {name: as_reading(each) for name, each in segments.items() if not isinstance(each, InputError)}
    usable = {name: reading.series for name, reading in readings.items()}
    notes = [
        f'The segment "{name}" is left out. {each}' for name, each in segments.items() if name not in usable
    ]
    totals = [name for name in usable if is_total(name)]
    usable = {name: series for name, series in usable.items() if name not in totals}
    totals += sums_of_others(usable)
    notes += [
        f'"{name}" is the total of the others, and is not one of the joint segments.' for name in totals
    ]
    usable = {name: series for name, series in usable.items() if name not in totals}
    if not 2 <= len(usable) <= MOST_SEGMENTS:
        reason = f"A joint fit takes from 2 to {MOST_SEGMENTS} segments, and there are {len(usable)}."
        raise InputError(" ".join([reason, *notes]))
    first = min(series.index[0] for series in usable.values())
    last = max(series.index[-1] for series in usable.values())
    dates = pd.period_range(first, last, name="date")
    obligors, defaults = (
        pd.DataFrame({name: series[column].reindex(dates, fill_value=0) for name, series in usable.items()})
        for column in COUNTS
    )
    present = (obligors > 0).to_numpy(int)
    _, groups = connected_components(present.T @ present >= _LEAST_OVERLAP)
    if groups.any():
        apart = obligors.columns[groups != np.bincount(groups).argmax()]
        raise InputError(
            f"The segments {listing(apart)} do not overlap with the rest by {_LEAST_OVERLAP} periods, so "
            "nothing shows how they move together.\nLeave them out of the file, or run without --joint."
        )
    if not defaults.to_numpy().any() or len(dates) * period_months(obligors) < 60:
        raise InputError("A joint fit compares years, and needs five of them, with some defaults.")
    notes += [f"{name}: {text}" for name in usable for text in readings[name].cautions]
    cohorts = {name: cohort for name in usable if (cohort := readings[name].cohort)}
    return Panel(obligors, defaults, notes, cohorts)
