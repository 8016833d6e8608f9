"""Rough years, in which the path's shocks are larger than usual. Forecasts assume them; no fit sees them.

One history seldom holds two crises, so it cannot say how often they come. benchmarks/real_years.py chooses
the roughness on some public series, and tests it on the others.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from helpers import Floats
from helpers.data import period_months, twelve_month_totals

ROUGH_CHANCE = 0.1
ROUGH_SIZE = 2.5
_LEAST_DEFAULTS = 20  # in the year before a rise, or the ratio is mostly chance


def draw_rough(chance: float, count: int, years: int, rng: np.random.Generator) -> tuple[np.ndarray, Floats]:
    """(future, year): whether it is rough. Too many are, for the tail's sake, and the weights undo that."""
    share = max(chance, 0.5 / years)
    is_rough = rng.random((count, years)) < share
    weights = np.where(is_rough, chance / share, (1 - chance) / (1 - share)).prod(axis=1)
    return is_rough, weights / weights.sum()


def at_same_mean(rough: Floats, calm: Floats, weights: Floats) -> Floats:
    """`rough` probits, as (future, column), moved so that each column has the mean PD of the `calm` ones.

    A wider probit would raise a small PD's mean, and roughness is an assumption about the tail alone.
    """
    wanted = weights @ ndtr(calm)
    for _ in range(2):  # Newton's method, on the mean's logarithm
        mean = np.maximum(weights @ ndtr(rough), 1e-300)
        slope = weights @ np.exp(-(rough**2) / 2) / np.sqrt(2 * np.pi)
        rough = rough + np.log(np.maximum(wanted, 1e-300) / mean) * mean / np.maximum(slope, 1e-300)
    return rough


def yearly_changes(series: pd.DataFrame) -> pd.Series:
    """The default rate in each twelve months over that in the twelve before, by their last period."""
    year = 12 // period_months(series)
    totals = twelve_month_totals(series)
    rates = totals["defaults"] / totals["obligors"]
    return (rates / rates.where(totals["defaults"] >= _LEAST_DEFAULTS).shift(year)).dropna()
