"""Months become blocks (Sec. II B, Appendix A).

A *series* is a DataFrame with a gapless monthly, quarterly or yearly `PeriodIndex` named `date` and
integer columns `obligors` and `defaults`. Scales are in months whatever the series' own period. A period
that was skipped has no obligors and no defaults.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .base import Floats, InputError
from .words import plural

SCALES = (1, 2, 3, 4, 6, 12)
MIN_BLOCKS = 5
PERIODS = {1: "month", 3: "quarter", 12: "year"}


def period_months(series: pd.DataFrame) -> int:
    """Months in one row of the series: 1, 3 or 12."""
    return {"M": 1, "Q": 3, "Y": 12}[series.index.freqstr[0]]


def decimal_years(dates: pd.PeriodIndex) -> Floats:
    """When each period starts, for a time axis."""
    return (dates.year + (dates.asfreq("M", "start").month - 1) / 12).to_numpy()


def is_observed(counts: pd.DataFrame) -> np.ndarray:
    """For each row, whether it was not skipped."""
    return counts["obligors"].to_numpy() > 0


def observed(counts: pd.DataFrame) -> pd.DataFrame:
    """The rows that were not skipped."""
    return counts[is_observed(counts)]


def twelve_month_totals(series: pd.DataFrame) -> pd.DataFrame:
    """The sums over the twelve months up to each period, or NaN unless all of them were observed."""
    return series.where(series["obligors"] > 0, axis=0).rolling(12 // period_months(series)).sum()


def in_blocks(values: np.ndarray, length: int) -> np.ndarray:
    """Split the last axis into (block, period in block), dropping a last incomplete block."""
    count = values.shape[-1] // length
    return values[..., : count * length].reshape(*values.shape[:-1], count, length)


def is_complete(series: pd.DataFrame, length: int) -> np.ndarray:
    """For each block of `length` periods, whether none of them was skipped."""
    return in_blocks(series["obligors"].to_numpy(), length).min(axis=1) > 0


def cohort_sizes(obligors: np.ndarray, defaults: np.ndarray, length: int) -> Floats:
    """For each block, the size of a closed cohort that would expect as many defaults.

    Whoever joins adds, and whoever leaves without defaulting takes away, the share of the block's PD that is
    still to come at its mean rate. So a cohort that is closed has the obligors of its first period.
    """
    obligors, defaults = in_blocks(obligors, length), in_blocks(defaults, length)
    joined = np.diff(obligors + defaults.cumsum(axis=1) - defaults, prepend=0)
    rate = defaults.sum(axis=1) / obligors.sum(axis=1).clip(1)
    to_come = np.power.outer(1 - rate, np.arange(length)).cumsum(axis=1)[:, ::-1]
    return np.maximum((joined * to_come).sum(axis=1) / to_come[:, 0], defaults.sum(axis=1))


def blocks(series: pd.DataFrame, scale: int, exposure: str = "start") -> pd.DataFrame:
    """Obligors and defaults in blocks of `scale` months, each dated by its first period.

    `exposure` is "start" (the paper's: the first period's obligors), "mean", or "obligor-months"
    (the sum over the block, which makes the block's probability one per period of the series).
    A block that holds a skipped period is skipped too.
    """
    step = period_months(series)
    if scale < 1 or scale % step:
        raise InputError(
            f"A scale of {scale} months is not a whole number of this series' {step}-month periods."
        )
    length = scale // step
    complete = is_complete(series, length)
    if complete.sum() < MIN_BLOCKS:
        raise InputError(
            f"The series has only {plural(complete.sum(), f'complete {scale}-month block')} in "
            f"{plural(is_observed(series).sum() * step, 'observed month')}; at least {MIN_BLOCKS} are needed."
        )
    at_risk = in_blocks(series["obligors"].to_numpy(), length) * complete[:, None]
    conventions = {
        "start": at_risk[:, 0],
        "mean": np.rint(at_risk.mean(axis=1)).astype(np.int64),
        "obligor-months": at_risk.sum(axis=1),
    }
    if exposure not in conventions:
        raise InputError(f"Unknown exposure {exposure!r}. Choose from {', '.join(conventions)}.")
    defaults = in_blocks(series["defaults"].to_numpy(), length).sum(axis=1) * complete
    result = pd.DataFrame(
        {"obligors": conventions[exposure], "defaults": defaults},
        index=series.index[: len(complete) * length : length],
    )
    impossible = defaults > conventions[exposure]
    if impossible.any():
        row = result[impossible].iloc[0]
        raise InputError(
            f"The {scale}-month block from {row.name} has {row['defaults']:,} defaults but counts only "
            f"{row['obligors']:,} obligors, as happens when a portfolio grows or turns over fast. "
            "Start later with --start, or use a shorter scale."
        )
    if not defaults.any():
        raise InputError(
            f"There are no defaults in the complete {scale}-month blocks, so neither the level of the "
            "default probability nor its movement can be estimated."
        )
    return result


def usable_scales(
    series: pd.DataFrame, scales: Sequence[int] = SCALES, exposure: str = "start"
) -> tuple[list[int], list[str]]:
    """The scales this series supports, its own period first, and a note on whatever was left out."""
    step = period_months(series)
    blocks(series, step)
    usable = []
    notes = []
    if uneven := [str(scale) for scale in sorted(set(scales)) if scale > 0 and scale % step]:
        notes.append(
            f"The series has {step}-month periods, so these scales are left out: {', '.join(uneven)}."
        )
    for scale in sorted({step, *(scale for scale in scales if str(scale) not in uneven)}):
        try:
            blocks(series, scale, exposure)
        except InputError as reason:
            notes.append(f"Scale {scale} is left out. {reason}")
            continue
        usable.append(scale)
    spare = {scale: len(series) * step % scale for scale in usable}
    worst = max(usable, key=spare.__getitem__)
    if spare[worst]:
        notes.append(
            f"Sums over several months leave out those that are left over: {worst}-month sums drop the last "
            f"{plural(spare[worst], 'month')}."
        )
    return usable, notes


def block_rates(counts: pd.DataFrame, scale: int) -> pd.DataFrame:
    """The `year` in which each block starts, and its `rate` per month: L / (k n), or NaN if skipped."""
    rate = (counts["defaults"] / (scale * counts["obligors"])).to_numpy()
    return pd.DataFrame({"scale": scale, "year": decimal_years(counts.index), "rate": rate})
