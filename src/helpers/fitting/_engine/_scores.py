"""Each block's WAIC and leave-one-out scores, summed over the grid instead of sampled."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from helpers import Floats, Ints
from helpers.fitting._engine._compiled import compiled, inner
from helpers.fitting._engine._emissions import Emissions
from helpers.fitting._engine._exact import Sample, sample_exact
from helpers.fitting._engine._filter import Grids, convolve, gaussian, lattice_point, new_grids, run_filter
from helpers.fitting._engine._lanes import (
    LANES,
    Lanes,
    Rows,
    alone_where_failed,
    empty_lanes,
    every,
    from_lanes,
    rows,
    to_lanes,
    where,
)
from helpers.fitting._engine._points import Problem
from helpers.fitting._engine._shape import Chain, neighbours, new_chain, parameters
from helpers.fitting._engine._special import exp, log
from helpers.fitting._weights import Scores, log_mean_exp

# Leaving a count out widens its neighbours, so the grids reach about twice as deep as the filter's, and a
# few draws are repeated twice as deep again to see what was cut off. E[P] integrates a count's
# probability twice over, which needs grids sqrt(2) times as fine.
_DEPTH = 22.0
_CHECK_DEPTH = 45.0
_FINENESS = 1.4
_DOUBT = 0.2  # nats; a block whose score is less sure than this is refitted
_MOST_REFITS = 8  # which bounds the time, at about three fits


class _Messages(NamedTuple):
    """Work space. The first three are flat, like the filter."""

    backward: Floats  # the chance of this and later counts, from each grid point
    left: Floats  # the filter before a block that is left out
    right: Floats  # `backward` after it
    weaker: Floats  # the spring across it


@inner
def _tilt(
    spans: np.ndarray, u: int, message: Rows, step: Lanes, slope: Lanes, bend: Lanes, out: Rows
) -> tuple[Lanes, Lanes]:
    """Block u's message times exp(slope offset + bend offset^2). Returns its log scale, and its sum."""
    top = every(-math.inf)
    mass = every(0.0)
    for i in range(spans[u].start, spans[u + 1].start):
        offset = lattice_point(spans, u, i) * step
        out[i] = where(message[i] > 0, offset * (slope + bend * offset), -math.inf)
        top = max(top, out[i])
    for i in range(spans[u].start, spans[u + 1].start):
        out[i] = message[i] * exp(out[i] - top)
        mass += out[i]
    return top, mass


@inner
def _left_out(
    chain: Chain, grids: Grids, t: int, stiffness: Lanes, step: Lanes, depth: float, work: _Messages
) -> Lanes:
    """The log of the sum over paths without block t's count, on the scale of the filter at t.

    Without its count this bead is Gaussian. Integrating it out ties its neighbours by a weaker spring.
    """
    spans = grids.spans
    forward = rows(grids.forward)
    last = len(chain.shape) - 1
    backward = rows(work.backward)
    left = rows(work.left)
    right = rows(work.right)
    weaker = rows(work.weaker)
    anchor = rows(chain.anchor)[t]
    pull = rows(chain.pull)[t]
    precision = anchor + neighbours(t, last) * stiffness
    total = 0.5 * (pull * pull / precision + log(2 * math.pi / precision))
    slope = -stiffness / precision * pull
    bend = -0.5 * stiffness / precision * anchor
    joined = every(1.0)
    if t > 0:
        top, joined = _tilt(spans, t - 1, forward, step, slope, bend, left)
        rescaled = every(0.0)  # the filter was divided by this on its way to t
        for i in range(spans[t - 1].start, spans[t].start):
            rescaled += forward[i]
        total += top - log(rescaled)
    if t < last:
        top, joined = _tilt(spans, t + 1, backward, step, slope, bend, right)
        total += top
    if 0 < t < last:
        reach = gaussian(weaker, stiffness * step * stiffness * step / precision, depth)
        convolve(spans, left, t - 1, t + 1, weaker, reach, left)
        joined = every(0.0)
        for i in range(spans[t + 1].start, spans[t + 2].start):
            joined += left[i] * right[i]
    return total + where(joined == 0, -math.inf, log(joined))


@compiled
def _score_batch(
    table: Emissions, chain: Chain, grids: Grids, thetas: Floats, depth: float, work: _Messages, out: Floats
) -> None:
    """Given the parameters: E[P], E[log P] and E[log^2 P] of each count, and its leave-one-out log P."""
    _, phi, sigma, _ = parameters(rows(thetas))
    _, step, reach = run_filter(table, chain, grids, rows(thetas), _FINENESS, depth, every(0.0))
    if not reach:
        return
    spans = grids.spans
    last = len(chain.shape) - 1
    factors = rows(grids.factors)
    forward = rows(grids.forward)
    backward = rows(work.backward)
    for t in range(last, -1, -1):
        anchor = rows(chain.anchor)[t]
        pull = rows(chain.pull)[t]
        height = rows(grids.height)[t]
        if t < last:
            convolve(spans, backward, t + 1, t, rows(grids.spring), reach, backward)
        mass = plain = first = second = ahead = every(0.0)
        for i in range(spans[t].start, spans[t + 1].start):
            offset = lattice_point(spans, t, i) * step
            rise = where(factors[i] > 0, log(factors[i]) + offset * (pull + 0.5 * anchor * offset), 0.0)
            message = backward[i] if t < last else every(1.0)
            log_p = height + rise
            weight = forward[i] * message
            mass = mass + weight
            plain = plain + weight * exp(rise)
            first = first + weight * log_p
            second = second + weight * log_p * log_p
            backward[i] = message * factors[i]
            ahead += backward[i]
        rescale = 1 / ahead
        for i in range(spans[t].start, spans[t + 1].start):
            backward[i] *= rescale
        without = _left_out(chain, grids, t, phi / (sigma * sigma), step, depth, work)
        scores = rows(out[t])
        scores[0] = height + log(plain / mass)
        scores[1] = first / mass
        scores[2] = second / mass
        scores[3] = height + log(mass * spans[t].stride * step) - without


def _score_draws(table: Emissions, design: pd.DataFrame | None, thetas: Floats, depth: float) -> Floats:
    """`_score_batch` for each, as (score, draw, block)."""
    chain = new_chain(len(table.kinds), design)
    grids = new_grids(len(table.kinds))
    work = _Messages(*map(empty_lanes, [len(grids.factors)] * 3 + [len(grids.spring)]))

    def run(chosen: Floats) -> tuple[Floats, Floats]:
        batches = to_lanes(chosen)
        out = np.full((len(batches), len(table.kinds), 4, LANES), np.nan)
        for batch, scores in zip(batches, out, strict=True):
            _score_batch(table, chain, grids, batch, depth, work, scores)
        by_draw = from_lanes(out, len(chosen))
        return by_draw[:, 0, 0], by_draw

    return alone_where_failed(run, thetas)[1].transpose(2, 0, 1)


def _stratified_tenth(thetas: Floats) -> Ints:
    """A tenth of the draws, spread over sigma_eta and the residual, which move the scores most."""
    sigma_eta = thetas[:, 2]
    residual = thetas[:, 3]
    ranks = np.argsort(np.argsort(residual, kind="stable"))
    deciles = np.where(residual > 0, 10 * ranks // len(thetas), 0)
    count = max(len(thetas) // 10, 50)
    places = (np.arange(count) + 0.5) * len(thetas) / count
    return np.lexsort([sigma_eta, deciles])[places.astype(int)]


def exact_scores(sample: Sample, problem: Problem, seed: int) -> tuple[Scores, int]:
    """Pointwise scores, and the number of blocks whose leave-one-out score stays in doubt."""
    thetas = sample.thetas[_stratified_tenth(sample.thetas)]
    scores = _score_draws(sample.table, problem.design, thetas, _DEPTH)
    held = ~np.isnan(scores[0, :, 0])
    plain, first, second, left_out = scores[:, held]
    penalty = second.mean(axis=0) - first.mean(axis=0) ** 2
    loo = -log_mean_exp(-left_out)

    # A block that pulls hard on its neighbours or the parameters is really left out, with a refit.
    on_wider_grids = _score_draws(sample.table, problem.design, thetas[held][::50], _CHECK_DEPTH)[3]
    truncation = np.abs(on_wider_grids - left_out[::50]).max(axis=0)
    noise = np.exp(loo - left_out).std(axis=0) / np.sqrt(len(left_out))
    doubt = np.nan_to_num(truncation + noise, nan=np.inf)
    doubtful = [t for t in np.argsort(-doubt) if doubt[t] > _DOUBT]
    for t in doubtful[:_MOST_REFITS]:
        rest = problem.counts.copy()
        rest.iloc[t] = 0
        without = sample_exact(problem._replace(counts=rest), 600, seed)  # good to 0.05 nats
        loo[t] = sample.log_evidence - without.log_evidence
    pointwise = Scores(elpd_waic=log_mean_exp(plain) - penalty, p_waic=penalty, elpd_loo=loo)
    return pointwise, len(doubtful[_MOST_REFITS:])
