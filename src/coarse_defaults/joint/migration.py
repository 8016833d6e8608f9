"""Obligors move between segments, and a good grade defaults mostly by way of worse ones.

In each period an obligor first survives its segment's PD, and then moves from i to j with the chance

    m_ij exp(g z_t)

where the stress z is what the shared path and the covariates add to the probit. One slope g serves all
downgrades, and another all upgrades.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from coarse_defaults.base import Floats, Ints
from coarse_defaults.blocks import period_months
from coarse_defaults.read.counts import Counts
from coarse_defaults.read.panel import Panel

# A slope's grid, and its prior's sd. At 3, moves would follow the stress about as closely as defaults do.
_SLOPES = np.linspace(-8, 8, 801)
_SLOPE_SD = 2.0
_AT_ONCE = 100_000  # numbers in the futures' matrices, which then stay in the processor's cache


class Moves(NamedTuple):
    """What the table saw."""

    panel: Panel  # with its obligors as they were counted
    counts: Floats  # (period, from, to), with those who stayed on the diagonal. All 0 where it is not known.

    @property
    def moved(self) -> Floats:
        """`counts`, without those who stayed."""
        return self.counts * (1 - np.eye(self.counts.shape[1]))


class Migration(NamedTuple):
    """Draws of the chances of moving in one period."""

    chances: Floats  # (draw, from, to), at no stress, and with nothing on the diagonal
    slopes: Floats  # (draw, 2): of downgrades, and of upgrades
    is_down: np.ndarray  # (from, to)

    def matrices(self, stress: Floats) -> Floats:
        """(draw, from, to): where a survivor is next period, under each draw's `stress`."""
        factors = np.exp(self.slopes * stress[:, None])
        moving = self.chances * factors[:, np.where(self.is_down, 0, 1)]
        leaving = np.einsum("dij->di", moving)
        if leaving.max() > 1:
            moving /= leaving.clip(1)[..., None]
        places = np.arange(len(self.is_down))
        moving[:, places, places] = 1 - leaving.clip(0, 1)
        return moving

    def take(self, draws: Ints) -> "Migration":
        return Migration(self.chances[draws], self.slopes[draws], self.is_down)


def observed_moves(panel: Panel, segments: Mapping[str, Counts]) -> Moves | None:
    """None if the table has none. Whoever goes to a segment outside the panel is not counted."""
    dates, names = panel.obligors.index, panel.obligors.columns
    counts = np.zeros((len(dates), len(names), len(names)))
    for place, name in enumerate(names):
        if (moves := segments[name].moves) is not None:
            staying = panel.obligors[name] - panel.defaults[name] - moves.sum(axis=1, skipna=False)
            rows = moves.reindex(columns=names, fill_value=0).reindex(dates).assign(**{name: staying.clip(0)})
            counts[:, place] = (
                rows.mul(panel.obligors[name] > 0, axis=0).dropna().reindex(dates, fill_value=0)
            )
    return Moves(panel, counts) if counts.any() else None


def nobody_moves(panel: Panel) -> Moves:
    """Every survivor stays."""
    survivors = (panel.obligors - panel.defaults).to_numpy(float)
    return Moves(panel, survivors[..., None] * np.eye(survivors.shape[1]))


def _slope(moved: Floats, at_risk: Floats, stress: Floats, years: Ints) -> tuple[Floats, float]:
    """From (period, from) counts of one direction: the posterior on `_SLOPES`, and the counts' dispersion.

    They are Poisson, with each segment's own rate profiled out. Reviews come in batches, so the likelihood is
    tempered by how much more the years' totals vary than Poisson's would.
    """
    factors = np.exp(np.outer(_SLOPES, stress))
    exposures = (factors @ at_risk).clip(1e-300)
    totals = moved.sum(axis=0)
    log_likelihood = _SLOPES * (stress @ moved.sum(axis=1)) - np.log(exposures) @ totals
    log_prior = -((_SLOPES / _SLOPE_SD) ** 2) / 2
    best = np.argmax(log_likelihood + log_prior)
    expected = np.bincount(years, factors[best] * (at_risk @ (totals / exposures[best])))
    squares = (np.bincount(years, moved.sum(axis=1)) - expected) ** 2 / expected.clip(1e-300)
    dispersion = max(squares.sum() / max(np.count_nonzero(expected) - 2, 1), 1)
    return softmax(log_likelihood / dispersion + log_prior), dispersion


def fit_migration(moves: Moves, stress: Floats, ranks: Ints, draws: int, seed: int) -> Migration:
    """`stress` is its posterior mean, since one noisy draw would flatten the slopes.

    A move to a higher rank is a downgrade. One that was never seen has no chance.
    """
    rng = np.random.default_rng([seed, 2])
    is_down = ranks[:, None] < ranks
    at_risk = moves.counts.sum(axis=2)
    years = np.arange(len(stress)) * period_months(moves.panel.obligors) // 12
    chances = np.zeros((draws, *is_down.shape))
    slopes = []
    for direction in (is_down, is_down.T):
        moved = moves.counts * direction
        posterior, dispersion = _slope(moved.sum(axis=2), at_risk, stress, years)
        slopes.append(rng.choice(_SLOPES, draws, p=posterior))
        exposures = np.exp(np.outer(slopes[-1], stress)) @ at_risk
        totals = rng.gamma(moved.sum(axis=0) / dispersion, dispersion, chances.shape)
        chances += totals / exposures.clip(1e-300)[..., None]
    return Migration(chances, np.column_stack(slopes), is_down)


def fixed_migration(matrix: Floats, draws: int) -> Migration:
    """One period's matrix of the survivors, the same in good times and bad."""
    chances = np.broadcast_to(matrix * (1 - np.eye(len(matrix))), (draws, *matrix.shape))
    return Migration(chances, np.zeros((draws, 2)), np.zeros(matrix.shape, bool))


def follow_moves(migration: Migration, pds: np.ndarray, stress: np.ndarray, draws: Ints) -> None:
    """Change each segment's (segment, future, period) PDs into those of the survivors of its cohort of today.

    `stress` is (future, period), and `draws` has each future's.
    """
    size = len(pds)
    batch = _AT_ONCE // size**2
    for first in range(0, len(draws), batch):
        some = slice(first, first + batch)
        drawn = migration.take(draws[some])
        where = np.tile(np.eye(size), (len(drawn.slopes), 1, 1))  # (future, segment today, segment then)
        for t in range(pds.shape[2]):
            surviving = where * (1 - pds[:, some, t].T.astype(float)).clip(1e-7)[:, None]
            survival = np.einsum("fij->fi", surviving)
            pds[:, some, t] = (1 - survival.T).clip(0)
            where = surviving / survival[..., None] @ drawn.matrices(stress[some, t])


def yearly_matrix(migration: Migration, stress: Floats, yearly_pds: pd.Series, step: int) -> pd.DataFrame:
    """Where each segment's obligors are a year later, at the history's mean moves and PDs."""
    usual = np.mean([migration.matrices(np.full(len(migration.slopes), z)).mean(axis=0) for z in stress], 0)
    survival = (1 - yearly_pds.to_numpy()) ** (step / 12)
    year = np.linalg.matrix_power(survival[:, None] * usual, 12 // step)
    table = pd.DataFrame(year, yearly_pds.index, yearly_pds.index).add_prefix("to_").rename_axis(columns=None)
    return table.assign(default=1 - year.sum(axis=1)).reset_index()


def past_cohorts(moves: Moves) -> pd.DataFrame:
    """For each segment, and a start in each year: the share in default after each month, up to 60.

    Counts name no obligor, so each period's own rates of default and of moving are applied in turn (Aalen and
    Johansen's estimator). A cohort ends where over 1% of it has gone where nothing was seen.
    """
    obligors = moves.panel.obligors
    step = period_months(obligors)
    seen = obligors.to_numpy() > 0
    rates = moves.panel.defaults.to_numpy() / obligors.to_numpy().clip(1)
    matrices = (1 - rates)[..., None] * moves.counts / moves.counts.sum(axis=2, keepdims=True).clip(1e-300)
    rows = []
    for first in range(len(obligors) % (12 // step), len(obligors), 12 // step):
        where = np.eye(obligors.shape[1])
        defaulted = np.zeros(len(where))
        for t in range(first, min(first + 60 // step, len(obligors))):
            is_followed = where @ seen[t] + defaulted > 0.99
            defaulted = defaulted + where @ rates[t]
            where = where @ matrices[t]
            start = str(obligors.index[first])
            rows += [
                (obligors.columns[i], start, obligors.iloc[first, i], step * (t + 1 - first), defaulted[i])
                for i in np.flatnonzero(is_followed)
            ]
    return pd.DataFrame(rows, columns=["segment", "start", "obligors", "month", "cumulative"])
