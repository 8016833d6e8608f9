"""What futures have that no fit sees: rough years, and momentum. benchmarks/real_years.py tests both."""

from typing import NamedTuple

import numpy as np

from coarse_defaults.base import Floats

# The share of a year's surprise that the next year repeats: its prior mean and standard deviation
_SHARE_PRIOR = (0.25, 0.25)
_FADING = 0.9  # of momentum's push, in a month


class Assumptions(NamedTuple):
    """The defaults are the paper's model."""

    rough_chance: float = 0.0  # that a coming year is rough
    rough_size: float = 1.0  # its shocks, over the usual ones
    momentum: float = 0.0  # what it adds to the probit by the twelfth month


NOTHING_MORE = Assumptions()
# One history seldom holds two crises, so it cannot say how often they come.
ROUGH_YEARS = Assumptions(rough_chance=0.1, rough_size=2.5)


def shock_sizes(
    assumed: Assumptions, count: int, periods: int, step: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """(future, period): the shocks over the usual ones, and the futures' weights.

    Too many years are rough, for the tail's sake, and the weights undo that.
    """
    year = np.arange(periods) * step // 12
    chance = assumed.rough_chance
    if not chance:
        return np.ones((count, periods)), np.ones(count)
    share = max(chance, 0.5 / (year[-1] + 1))
    is_rough = rng.random((count, year[-1] + 1)) < share
    weights = np.where(is_rough, chance / share, (1 - chance) / (1 - share)).prod(axis=1)
    return np.where(is_rough, assumed.rough_size, 1.0)[:, year], weights


def learn_momentum(departures: Floats, phi: float, step: int) -> float:
    """The part of the last twelve months' surprise that the next twelve are expected to repeat.

    `departures` are the filtered means of the AR(1), so the calendar and covariates are not in them. A
    surprise is what the AR(1) failed to foresee in twelve months. Each is regressed on the one before.
    """
    year = 12 // step
    surprises = departures[year:] - phi**year * departures[:-year]
    if not surprises.any():
        return 0.0
    earlier = surprises[:-year]
    later = surprises[year:]
    noise = year * np.mean(surprises**2)  # the windows overlap, so each year counts once
    mean, sd = _SHARE_PRIOR
    share = (earlier @ later / noise + mean / sd**2) / (earlier @ earlier / noise + 1 / sd**2)
    return float(np.clip(share, 0, 1) * surprises[-1])


def momentum_profile(phi: float, periods: int, step: int) -> Floats:
    """What a momentum of 1 adds to each coming period. Its push fades, and so does the path's memory."""
    year = 12 // step
    ahead = np.arange(max(periods, year))
    added = np.convolve(_FADING ** (step * ahead), phi**ahead)
    return added[:periods] / added[year - 1]
