"""The calendar as fitted: each month's and day's effect on the default rate."""

import calendar

import numpy as np
import pandas as pd
from scipy.special import ndtr

from coarse_defaults.base import Floats
from coarse_defaults.fitting.result import Fit
from coarse_defaults.model.regressors import MEDIAN_SCALES, by_month
from coarse_defaults.results import band


def calendar_term(fitted: Fit) -> Floats:
    """(draw, block): what the calendar adds to the probit."""
    return fitted.thinned(1000).term(list(MEDIAN_SCALES))


def calendar_effects(fitted: Fit) -> pd.DataFrame:
    """The factor by which each month or quarter, and one more of each day, multiplies the default rate."""
    months = by_month(calendar_term(fitted), fitted.by_block.index, fitted.scale).T
    seasons = dict(zip(calendar.month_name[1:], months, strict=True))
    if fitted.scale == fitted.counts.period_months == 3:
        seasons = {f"Q{i + 1}": months[3 * i] for i in range(4)}
    days = fitted.thinned(1000).effects("days") / fitted.scale
    usual = np.quantile(fitted.thinned(100).probits, 0.5)
    rows = [
        {"kind": kind, "name": name, "probit": np.mean(draws), **band(ndtr(usual + draws) / ndtr(usual))}
        for kind, effects in {"season": seasons, "day": days}.items()
        for name, draws in effects.items()
    ]
    return pd.DataFrame(rows)
