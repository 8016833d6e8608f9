"""Several segments on one run of dates, for the joint model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from coarse_defaults.base import InputError
from coarse_defaults.blocks import period_months

from .columns import listing
from .counts import Counts
from .data import is_total, sums_of_others
from .ends import finished
from .numbers import COUNTS
from .series import as_counts

MOST_SEGMENTS = 60  # the fit's time grows as the cube of their number
_LEAST_OVERLAP = 8  # periods
Segments = Mapping[str, Counts | pd.DataFrame | InputError]


class Panel(NamedTuple):
    """Counts by period and segment. A segment has no obligors before its start and after its end."""

    obligors: pd.DataFrame
    defaults: pd.DataFrame
    notes: list[str]
    cohorts: dict[str, int]  # today's obligors, of the segments whose last periods were skipped

    @property
    def total(self) -> pd.DataFrame:
        """The series of all the segments together."""
        return pd.DataFrame({"obligors": self.obligors.sum(axis=1), "defaults": self.defaults.sum(axis=1)})


def grade_names(grades: str | Sequence[str], segments: Segments) -> list[str]:
    """Names may be joined by commas, unless a segment is called just that."""
    written = [grades] if isinstance(grades, str) else map(str, grades)
    return [name.strip() for each in written for name in ([each] if each in segments else each.split(","))]


def in_grade_order(segments: Segments, grades: Sequence[str]) -> Segments:
    """The segments in this order, and then any that it does not name."""
    unknown = [name for name in grades if name not in segments]
    repeated = [name for name in segments if list(grades).count(name) > 1]
    if unknown or repeated:
        fault = f"{listing(unknown)}, which no segment is called" if unknown else f"{listing(repeated)} twice"
        raise InputError(f"--grades names {fault}.\nThe segments are {listing(segments, MOST_SEGMENTS)}.")
    return {name: segments[name] for name in [*grades, *segments]}


def make_panel(segments: Segments, grades: Sequence[str] = (), finish: bool = False) -> Panel:
    """`read_segments`' series side by side, without any total, and without those that were refused.

    `finish` leaves out each one's unfinished ends.
    """
    from scipy.sparse.csgraph import connected_components  # slow to import

    segments = in_grade_order(segments, grades)
    readings = {name: as_counts(each) for name, each in segments.items() if not isinstance(each, InputError)}
    usable = {name: reading.frame for name, reading in readings.items()}
    notes = [
        f'The segment "{name}" is left out. {each}' for name, each in segments.items() if name not in usable
    ]
    totals = list(filter(is_total, usable))
    totals += sums_of_others({name: usable[name] for name in usable if name not in totals})
    for name in totals:
        notes.append(f'"{name}" is the total of the others, and is not one of the joint segments.')
        del usable[name]
    if not 2 <= len(usable) <= MOST_SEGMENTS:
        reason = f"A joint fit takes from 2 to {MOST_SEGMENTS} segments, and there are {len(usable)}."
        raise InputError(" ".join([reason, *notes]))
    if grades and (missing := [name for name in usable if name not in grades]):
        raise InputError(
            f"--grades leaves out {listing(missing)}.\n"
            f"Name all of {listing(usable, MOST_SEGMENTS)}, from the safest to the riskiest."
        )
    last = max(series.index[-1] for series in usable.values())
    for name in usable if finish else ():  # only now, since a total is known by its numbers
        done = finished(readings[name])
        is_open = done.frame.index[-1] == last
        readings[name] = done if is_open else replace(done, cohort=readings[name].cohort)
        usable[name] = done.frame
    first = min(series.index[0] for series in usable.values())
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
    if not defaults.any(axis=None) or len(dates) * period_months(obligors) < 60:
        raise InputError("A joint fit compares years, and needs five of them, with some defaults.")
    notes += [f"{name}: {text}" for name in usable for text in readings[name].cautions]
    cohorts = {name: cohort for name in usable if (cohort := readings[name].cohort)}
    return Panel(obligors, defaults, notes, cohorts)
