"""An order among rating grades: the joint posterior, cut down to where their long-run PDs rise in turn.

A grade's PD over the history is settled by its own total of defaults, whatever the paths did. So these levels
are nearly independent, and can be drawn again under the constraint while all else stays.
"""

from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
from scipy import optimize, stats
from scipy.special import log_ndtr, ndtri

from coarse_defaults.base import Floats
from coarse_defaults.read.panel import Panel

from .draws import JointDraws

_CLEARLY = 0.01  # a p-value


def _level(probits: Floats) -> Floats:
    """For each segment of (segment, year, period), the constant probit that has its mean yearly PD."""
    survival = np.exp(log_ndtr(-probits).sum(axis=-1)).mean(axis=-1)
    return ndtri(-np.expm1(np.log(survival) / probits.shape[-1]))


def truncate_to_order(levels: Floats) -> Floats:
    """Draws of independent (draw, grade) levels, given that each lies below the next.

    The grades form a chain, so this is forward filtering and backward sampling, with each grade's draws as
    its grid. A draw's rank takes the place of a random number, and so it stays put where the order is sure.
    """
    grids = np.sort(levels, axis=0).T
    ranks = (stats.rankdata(levels, "ordinal", axis=0).T - 0.5) / len(levels)
    cumulative = [np.arange(1.0, len(levels) + 1)]
    for lower, upper in pairwise(grids):
        weights = np.append(0, cumulative[-1])[np.searchsorted(lower, upper)]
        cumulative.append(np.cumsum(weights / weights[-1]))
    drawn = [np.full(len(levels), np.inf)]
    for grid, chances, rank in zip(grids[::-1], cumulative[::-1], ranks[::-1], strict=True):
        below = chances[np.searchsorted(grid, drawn[-1]) - 1]
        drawn.append(grid[np.searchsorted(chances, rank * below)])
    return np.column_stack(drawn[:0:-1])


def contradictions(panel: Panel) -> list[str]:
    """A warning for each pair that the counts clearly put the other way round: neighbours, if any are.

    At equal PDs, each period's defaults would fall on the two in proportion to their obligors.
    """
    names = panel.obligors.columns
    found = {}
    for i, j in combinations(range(len(names)), 2):
        obligors = panel.obligors.iloc[:, [i, j]]
        shared = (obligors > 0).all(axis=1)
        both = panel.defaults[shared].iloc[:, [i, j]].sum(axis=1)
        expected = both @ (obligors[names[i]] / obligors.sum(axis=1))[shared]
        seen = panel.defaults[names[i]][shared].sum()
        if seen and stats.binom.sf(seen - 1, both.sum(), expected / both.sum()) < _CLEARLY:
            found[i, j] = (
                f'The counts clearly contradict --grades: "{names[i]}" has a higher PD than "{names[j]}". It '
                f"had {seen:,} of their {both.sum():,} defaults, where equal PDs would give it "
                f"{expected:,.0f}. The order is kept, which distorts both."
            )
    return [text for (i, j), text in found.items() if j == i + 1] or list(found.values())


def in_order(fit: JointDraws) -> JointDraws:
    """The fit, with its segments' PDs over the history rising from the first to the last in every draw."""
    years = fit.whole_years()
    levels = np.array([_level(fit.probits(draw)[:, years]) for draw in range(len(fit.mu))])
    overlapping = levels
    low, high = np.quantile(levels, [0.01, 0.99], axis=0)
    hardly_overlap = (np.maximum.accumulate(low) > high).any()
    if hardly_overlap:  # then few draws are in order, so those grades are pooled first
        medians = np.median(levels, axis=0)
        pooled = optimize.isotonic_regression(medians, weights=1 / levels.var(axis=0)).x
        overlapping = levels + pooled - medians
    targets = truncate_to_order(overlapping)
    mu = fit.mu.copy()
    for draw in np.flatnonzero((targets != levels).any(axis=1)).tolist():
        probits = fit.probits(draw)[:, years]
        shift = targets[draw] - levels[draw]
        for _ in range(3):  # a level follows mu nearly one for one, but not quite
            shift += targets[draw] - _level(probits + shift[:, None, None])
        mu[draw] += shift
    return replace(fit, mu=mu)
