"""The point-mass filter for prediction. `_filter`'s grids are placed with hindsight; these see only the past.

    p(x_t | counts before t) = sum over i of w_i Normal(x_t | mu + phi (x_i - mu), sigma_eta)

Here w_i are the last block's filtered probabilities at its grid points x_i. Times the count's probability,
that gives the next ones, and their sum is p(count_t | counts before t).

Source: as for `_filter`.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from coarse_defaults.base import Floats
from coarse_defaults.model.latent import Theta

from ._compiled import compiled
from ._emissions import Emissions, emission, emissions
from ._lanes import LANES, empty_lanes, every, from_lanes, largest, rows, some, to_lanes
from ._laplace import parameters
from ._special import LOG_ROOT_2PI, exp, log

_REACH = 8  # standard deviations of the filtered state, on each side
_LEAST_HALF = 9.0  # points on each side: at least one to a standard deviation
_MOST_HALF = 300
_WIDEST_STEP = 0.2  # in probits, for the cliff of a zero count; the step must resolve sigma_eta too
_NEGLIGIBLE = 16  # nats below the largest term


class _Filtered(NamedTuple):
    """Work space, each as (grid point, lane)."""

    points: Floats  # this block's grid
    terms: Floats  # the log of prediction times emission there
    weights: Floats  # the filtered probabilities
    log_weights: Floats
    means: Floats  # of the next state, from each point


@compiled
def _filter_forward(
    table: Emissions,
    thetas: Floats,
    first: Floats,
    offsets: Floats,
    work: _Filtered,
    states: Floats,
    scores: Floats,
) -> None:
    mu, phi, sigma, residual = parameters(rows(thetas))
    means = rows(work.means)
    log_weights = rows(work.log_weights)
    weights = rows(work.weights)
    points = rows(work.points)
    terms = rows(work.terms)
    # The prediction of each state is a mixture of normals: one to begin with, whose mean and sd are `first`.
    size = 1
    means[0] = rows(first)[0]
    sd = rows(first)[1]
    log_weights[0] = 0.0
    weights[0] = 1.0
    for t in range(len(scores)):
        offset = rows(offsets)[t]
        mean = every(0.0)
        square = sd * sd
        for i in range(size):
            mean += weights[i] * (means[i] - mu)
            square += weights[i] * (means[i] - mu) * (means[i] - mu)
        mode = mu + mean
        precision = every(1.0)
        prior = 1 / (square - mean * mean)
        for _ in range(100):  # Newton's method, to a tenth of a standard deviation
            _, score, information = emission(table, t, mode + offset, residual)
            precision = prior + information
            move = (score - prior * (mode - mu - mean)) / precision
            mode += max(min(move, 0.5), -0.5)
            if not some(move * move * precision >= 0.01):
                break
        reach = _REACH / math.sqrt(precision)
        tightness = 0.5 / (sd * sd)
        half = int(min(_MOST_HALF, max(_LEAST_HALF, largest(reach / min(sigma, _WIDEST_STEP)))))
        top = every(-math.inf)
        for j in range(2 * half + 1):
            point = mode + (j - half) / half * reach
            nearest = every(-math.inf)
            total = every(0.0)
            for i in range(size):
                nearest = max(nearest, log_weights[i] - tightness * (point - means[i]) * (point - means[i]))
            for i in range(size):
                term = log_weights[i] - tightness * (point - means[i]) * (point - means[i]) - nearest
                if some(term > -_NEGLIGIBLE):
                    total += exp(term)
            points[j] = point
            terms[j] = nearest + log(total) + emission(table, t, point + offset, residual)[0]
            top = max(top, terms[j])
        size = 2 * half + 1
        total = every(0.0)
        for j in range(size):
            total += exp(terms[j] - top)
        rows(scores)[t] = top + log(total * reach / half / sd) - LOG_ROOT_2PI
        sd = sigma
        for j in range(size):
            means[j] = mu + phi * (points[j] - mu)
            log_weights[j] = terms[j] - top - log(total)
            weights[j] = exp(log_weights[j])
        kept = t - (len(scores) - len(states))  # only the last blocks' states may be wanted
        for lane in range(LANES if kept >= 0 else 0):
            j = 0
            below = work.weights[0, lane]
            for taken in range(states.shape[1]):
                while states[kept, taken, lane] > below and j < size - 1:
                    j += 1
                    below += work.weights[j, lane]
                states[kept, taken, lane] = work.points[j, lane]


def filter_forward(
    counts: pd.DataFrame,
    model: str,
    theta: Theta,
    each: int,
    seed: int,
    offsets: ArrayLike = 0.0,
    after: Floats | None = None,
) -> tuple[Floats, Floats]:
    """For each draw of `theta`: log P(count | earlier counts), as (draw, block),
    and `each` draws of the state given the counts so far, as (draw, block, each).

    `offsets`, as (draw, block), are what the regressors add to the probit. The states leave them out.
    `after` is each draw's state before the first block. With it, only the last block's states are given.
    """
    table = emissions(counts, model)
    work = _Filtered(*empty_lanes(len(_Filtered._fields), 2 * _MOST_HALF + 1))
    # A batch's grids are as long as its longest. Draws repeat, and the usual sort orders ties by processor.
    order = np.argsort(theta.sigma_eta, kind="stable")
    draws = len(order)
    batches = to_lanes(np.column_stack(theta)[order])
    first = [theta.mu, theta.sigma_x]
    if after is not None:
        first = [theta.mu + theta.phi * (after - theta.mu), theta.sigma_eta]
    starts = to_lanes(np.column_stack(first)[order])
    shifts = to_lanes(np.broadcast_to(offsets, (draws, len(counts)))[order])
    jitter = np.random.default_rng(seed).random((len(counts) if after is None else 1, draws)).T[order]
    states = to_lanes((np.arange(each) + jitter[..., None]) / each)  # levels in, quantiles out
    scores = empty_lanes(len(batches), len(counts))
    for batch, thetas in enumerate(batches):
        _filter_forward(table, thetas, starts[batch], shifts[batch], work, states[batch], scores[batch])
    back = np.argsort(order)
    return from_lanes(scores, draws)[back], from_lanes(states, draws)[back]
