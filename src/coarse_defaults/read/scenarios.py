"""A scenario's column is made to run on from its history."""

import numpy as np
import pandas as pd

from coarse_defaults.base import InputError

from .dates import period_name
from .published import Column


def _differs(history: Column, scenario: Column, origin: int) -> list[str]:
    """A warning if the scenario's rows before `origin` are further from the history than revisions are."""
    step = max(history.step, scenario.step)
    known = history.months["value"]
    both = pd.concat([scenario.months["value"].loc[: origin - 1], known], axis=1, keys=["own", "known"])
    by_period = both.dropna().groupby(lambda month: month // step * step)
    means = by_period.mean()[by_period.size() == step]
    gaps = (means["own"] - means["known"]).abs()
    if not gaps.max() > 0.1 * known.std():
        return []
    own, past = means.loc[gaps.idxmax()]
    return [
        f"{scenario.file} has {own:g} in {period_name(gaps.idxmax(), step)}, where the history has {past:g}. "
        f"Its rows before {period_name(origin, 1)} were left out as history. If they are the scenario's "
        "first steps, give --move-scenario."
    ]


def at_origin(history: Column, scenario: Column, origin: int, move: bool, reach: int) -> Column:
    """The scenario from the month `origin` on. Its earlier rows are history, unless it is moved.

    It may start less than `reach` months later, if the history runs on until then.
    """
    start, end = scenario.months.index[[0, -1]]
    if start <= origin <= end and (origin < start + scenario.step or not move):
        notes = scenario.notes + _differs(history, scenario, origin)
        return scenario._replace(months=scenario.months.loc[origin:], notes=notes)
    dates = (
        f"starts in {period_name(start, scenario.step)}, but the forecast starts in {period_name(origin, 1)}"
    )
    if move:
        moved = scenario.months.set_axis(scenario.months.index + origin - start)
        notes = [*scenario.notes, f"{scenario.file} {dates}. It was moved there."]
        return scenario._replace(months=moved, moved_from=start, notes=notes)
    if end < origin:
        raise InputError(
            f"{scenario.file} ends in {period_name(end, scenario.step)}, before the forecast starts.\nEnd "
            "the counts earlier with --end. Or, if it holds no history, give --move-scenario."
        )
    if start - origin < reach and history.months["value"].reindex(range(origin, start)).notna().all():
        note = f"{scenario.file} {dates}. Until then, the values are those of {history.file}."
        return scenario._replace(notes=[*scenario.notes, note])
    raise InputError(
        f"{scenario.file} {dates}.\nGive --move-scenario to move it there, or make the dates meet."
    )


def joined(history: Column, scenario: Column, is_growth: bool) -> Column:
    """The scenario, made to run on from the history, so that a change or growth across the two is real."""
    values = scenario.months["value"]
    known = history.months["value"].dropna()
    last = known.get(values.index[0] - 1, np.nan)
    if scenario.moved_from is not None:  # or the years between the two would count as one month's change
        before = known.get(scenario.moved_from - 1, values.iloc[0])
        values = values * last / before if is_growth else values + last - before
    if scenario.step > history.step:
        values = _without_steps(values, scenario, last, history.step)
    return scenario._replace(months=scenario.months.assign(value=values))


def _without_steps(values: pd.Series, scenario: Column, last: float, step: int) -> pd.Series:
    """A line from the history's `last` value through the middle of each of the scenario's longer rows.

    Held flat, a quarter's whole change would fall in its first month.
    """
    from scipy.interpolate import make_interp_spline  # slow to import

    rows = values[~scenario.months["place"].duplicated(keep="last")].dropna()
    rows.index = rows.index - (scenario.step - 1) / 2
    start = values.index[0] - (step + 1) / 2
    knots = pd.concat([pd.Series([last], [start]), rows[rows.index > start]]).dropna()
    if len(knots) < 2:
        return values
    middles = values.index // step * step + (step - 1) / 2
    return values.mask(values.notna(), make_interp_spline(knots.index, knots, k=1)(middles))
