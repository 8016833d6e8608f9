"""Unfinished ends: a new book's first periods, and last ones whose defaults are not yet all booked.

A run is tested as a whole against the level that the rest had reached, since a fit would follow it down.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from coarse_defaults.base import Floats, Ints
from coarse_defaults.blocks import MIN_BLOCKS, is_observed

from .counts import UNKNOWN, Counts
from .skips import stretch_name

# A run goes if its chance is under the bar. Real rates do sometimes halve, but hardly ever vanish.
_BAR_IF_LOW = 1e-4
_BAR_IF_EMPTY = 1e-3
_BAR_BESIDE = 0.05  # next to a run that has gone
_FAR_BELOW = 0.7
_EMPTY = 0.05  # of the defaults expected
# Pairs of relative variances: what the level gains in a month, and what a period has of its own
_DRIFT, _NOISE = (
    each.ravel() for each in np.meshgrid(np.geomspace(1e-5, 0.2, 12), [1e-4, 0.003, 0.01, 0.03, 0.1, 0.5])
)


def _log_gamma(x: Floats) -> Floats:
    """By Stirling's series, since `check` must start without SciPy."""
    return (x + 1.5) * np.log(x + 2) - x - 1.0811 + 1 / (12 * x + 24) - np.log(x * (x + 1))


def _log_pmf(count: Floats, mean: Floats, size: Floats) -> Floats:
    """The negative binomial's."""
    ways = _log_gamma(count + size) - _log_gamma(size) - _log_gamma(count + 1)
    return ways + count * np.log(mean / size) - (count + size) * np.log1p(mean / size)


def _at_most(count: Floats, mean: Floats, size: Floats) -> Floats:
    """A geometric bound on its lower tail, which is close where that is small."""
    gap = (mean - count * size / (size + 1)).clip(1e-12)
    bound = _log_pmf(count, mean, size) + np.log(mean * (count + size) / size / gap)
    return np.where(count < mean, np.exp(bound.clip(max=0)), 1)


def _exposure(counts: Counts) -> Floats:
    """The obligors, with young loans counted by their risk if there are vintages to compare."""
    cells = counts.vintages
    if cells is None or cells["vintage"].nunique() < 3:
        return counts.frame["obligors"].to_numpy(float)
    cells = cells.dropna(subset="defaults")
    ages = cells.groupby(cells["age"].clip(0, 12).mask(cells["vintage"] == UNKNOWN, 12))
    rates = (ages["defaults"].transform("sum") + 0.5) / ages["obligors"].transform("sum")
    return np.bincount(cells["period"], cells["obligors"] * rates, len(counts.frame)).astype(float)


def _seasons(defaults: Floats, exposure: Floats, season: Ints, year: int) -> Floats:
    """Each period's factor, from the other years but the last, and shrunk as far as those mislead."""
    window = np.ones(min(year, len(defaults)))
    usual = exposure * np.convolve(defaults, window, "same") / np.convolve(exposure, window, "same")
    known = np.arange(len(defaults)) <= np.flatnonzero(defaults)[-1] - year
    own = np.log((defaults + 1) / (usual + 1)) * known
    others = (np.bincount(season, own)[season] - own) / (np.bincount(season, known)[season] - known).clip(1)
    return np.exp(others * np.clip(own @ others / (others**2 @ known + 1e-9), 0, 1))


def _levels(defaults: Floats, exposure: Floats, drift: Floats) -> tuple[Floats, Floats, Floats]:
    """(period, pair): the gamma level's mean and shape, and the pair's weight, from earlier periods alone."""
    levels, shapes = np.full((2, len(defaults), len(drift)), 0.5)
    levels[0] = defaults[:12].sum() / exposure[:12].sum()
    for t in range(len(defaults) - 1):
        weight = 1 / (1 + _NOISE * levels[t] * exposure[t])
        shape = shapes[t] + weight * defaults[t]
        levels[t + 1] = shape / (shapes[t] / levels[t] + weight * exposure[t]) + 1e-12
        shapes[t + 1] = 1 / (1 / shape + drift) + 0.01
    fits = _log_pmf(defaults[:, None], levels * exposure[:, None], 1 / (1 / shapes + _NOISE))
    before = fits.cumsum(axis=0) - fits
    weights = np.exp(before - before.max(axis=1, keepdims=True))
    return levels, shapes, weights / weights.sum(axis=1, keepdims=True)


def _closing_run(defaults: Floats, exposure: Floats, season: Ints, year: int) -> int:
    """How many of the last periods are unfinished."""
    first = np.argmax(defaults > 0)  # opening zeros are the other end's matter
    defaults, exposure, season = defaults[first:], exposure[first:], season[first:]
    size = len(defaults)
    # A spike would make any later fall look ordinary.
    nearby = pd.Series(defaults / exposure).where(defaults > 0).rolling(3 * year, 1, center=True).median()
    typical = exposure * nearby.to_numpy()
    defaults = np.where(defaults > 4 * typical + 5, typical, defaults)
    exposure = exposure * _seasons(defaults, exposure, season, year)
    rates = defaults / exposure
    drift = _DRIFT * 12 / year
    levels, shapes, weights = _levels(defaults, exposure, drift)

    booked = np.cumsum(defaults[::-1] > 0)[::-1]
    totals = np.pad([defaults, exposure], [(0, 0), (1, 0)]).cumsum(axis=1)
    end = size
    room = year  # zeros may last for any time, but low counts that go on for longer are real
    while len(starts := MIN_BLOCKS + np.flatnonzero(booked[MIN_BLOCKS:end] <= 2 * year)):
        stops = np.minimum(starts + 2 * year, end)  # or any quiet spell would fail, given time
        found, exposed = (totals[:, stops] - totals[:, starts])[..., None]
        length = (stops - starts)[:, None]
        spread = 1 / shapes[starts] + drift * (length - 1) / 3 + _NOISE / length
        chances = np.vecdot(weights[starts], _at_most(found, levels[starts] * exposed, 1 / spread))
        whole = totals[:, [end]] - totals[:, starts]
        shares = whole[0] / whole[1] / np.vecdot(weights[starts], levels[starts])
        if end == size:
            chances /= np.where(shares > _EMPTY, _BAR_IF_LOW, _BAR_IF_EMPTY)
        else:
            chances *= (end - starts) / _BAR_BESIDE
        if end - starts[chances.argmin()] > room:
            chances[shares > _EMPTY] = np.inf
        best = chances.argmin()
        if chances[best] > 1 or shares[best] > 0.8:
            break
        start = starts[best]
        # The end of a spike is no fault, and nor is a hole after which the counts came back.
        usual = min(np.median(rates[max(start - 3 * year, 0) : start]), weights[start] @ levels[start])
        if end == size and rates[-1] > _FAR_BELOW * usual:
            break
        room -= (end - start) * (shares[best] > _EMPTY)
        end = start
    return int(size - end)


def finished(counts: Counts) -> Counts:
    """The counts with any unfinished ends unobserved, as --skip leaves them, and named in `left_out`."""
    if counts.keep_ends or counts.left_out:
        return counts
    frame = counts.frame
    if not frame["defaults"].any():
        return counts
    year = 12 // counts.period_months
    defaults = frame["defaults"].to_numpy(float)
    exposure = _exposure(counts)
    kept = np.flatnonzero(is_observed(frame))
    runs = []
    for _ in range(2):  # the last periods, and then the first with time reversed
        lost = _closing_run(defaults[kept], exposure[kept], kept % year, year)
        kept, run = np.split(kept, [len(kept) - lost])
        runs.append(np.sort(run))
        kept = kept[::-1]
    closing, opening = runs
    if not len(out := np.append(opening, closing)):
        return counts
    is_kept = pd.Series(~np.isin(np.arange(len(frame)), out), frame.index)
    cells = counts.vintages
    if cells is not None:
        cells = cells.copy()
        cells.loc[cells["period"].isin(out), ["defaults", "exits"]] = np.nan
    return replace(
        counts,
        frame=frame.mul(is_kept, axis=0),
        cohort=counts.cohort or (int(frame["obligors"].iloc[closing[-1]]) if len(closing) else None),
        vintages=cells,
        moves=None if counts.moves is None else counts.moves.where(is_kept, axis=0),
        left_out=[stretch_name(frame.index[run]) for run in (opening, closing) if len(run)],
    )
