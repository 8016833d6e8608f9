"""The forward filter proper. The engine's grids are placed with hindsight; these see only the past."""

import math

import numpy as np
import pandas as pd

from helpers._base import Floats
from helpers.fitting._emissions import Emissions, emission, emissions
from helpers.models._compiled import compiled
from helpers.models._counts import LOG_ROOT_2PI

_HALF_GRID = 300


@compiled
def _filter_forward(table: Emissions, theta: Floats, work: Floats, states: Floats, scores: Floats) -> None:
    mu, phi, residual = theta[0], theta[1], theta[3]
    means, log_weights, points, terms = work[0], work[1], work[2], work[3]
    # The prediction of each state is a mixture of normals: one, the stationary law, to begin with.
    size, means[0], log_weights[0], sd = 1, mu, 0.0, theta[2] / math.sqrt(1 - phi**2)
    for t in range(len(scores)):
        mean, square = 0.0, sd**2
        for i in range(size):
            mean += math.exp(log_weights[i]) * (means[i] - mu)
            square += math.exp(log_weights[i]) * (means[i] - mu) ** 2
        mode, precision, prior = mu + mean, 1.0, 1 / (square - mean**2)
        for _ in range(100):
            _, slope, weight = emission(table, t, mode, residual)
            precision = prior + weight
            move = (slope - prior * (mode - mu - mean)) / precision
            mode += max(-0.5, min(move, 0.5))
            if move**2 * precision < 0.01:
                break
        reach = 8 / math.sqrt(precision)
        half = int(min(reach / min(reach / 9, theta[2], 0.2), _HALF_GRID))
        top = -math.inf
        for j in range(2 * half + 1):
            points[j], nearest, total = mode + (j - half) * reach / half, -math.inf, 0.0
            for i in range(size):
                nearest = max(nearest, log_weights[i] - 0.5 * ((points[j] - means[i]) / sd) ** 2)
            for i in range(size):
                term = log_weights[i] - 0.5 * ((points[j] - means[i]) / sd) ** 2 - nearest
                if term > -16:
                    total += math.exp(term)
            terms[j] = nearest + math.log(total) + emission(table, t, points[j], residual)[0]
            top = max(top, terms[j])
        size, sd_before, sd, total = 2 * half + 1, sd, theta[2], 0.0
        for j in range(size):
            total += math.exp(terms[j] - top)
        scores[t] = top + math.log(total * reach / half / sd_before) - LOG_ROOT_2PI
        below, taken = 0.0, 0
        for j in range(size):
            means[j], log_weights[j] = mu + phi * (points[j] - mu), terms[j] - top - math.log(total)
            below += math.exp(log_weights[j])
            while taken < states.shape[1] and (states[t, taken] <= below or j == size - 1):
                states[t, taken] = points[j]
                taken += 1


def filter_forward(
    counts: pd.DataFrame, model: str, thetas: Floats, each: int, seed: int
) -> tuple[Floats, Floats]:
    """For each row of (mu, phi, sigma_eta, residual): log P(count | earlier counts), as (draw, block),
    and `each` draws of the state given the counts so far, as (draw, block, each)."""
    table, work = emissions(counts, model), np.empty((4, 2 * _HALF_GRID + 1))
    jitter = np.random.default_rng(seed).random((len(counts), len(thetas))).T
    states = np.ascontiguousarray((np.arange(each) + jitter[..., None]) / each)  # levels in, quantiles out
    scores = np.empty(states.shape[:2])
    for draw, theta in enumerate(np.ascontiguousarray(thetas)):
        _filter_forward(table, theta, work, states[draw], scores[draw])
    return scores, states
