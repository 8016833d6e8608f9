"""WAIC and leave-one-out scores by the forward-backward algorithm, summed over the grid instead of sampled.

Given the parameters, block t's state has the posterior forward_t times backward_t. Its count is left out by
integrating that state out between its neighbours' messages. Over the posterior draws of theta,

    p(count_t | other counts) = 1 / mean(1 / p(count_t | other counts, theta)),

which is integrated importance sampling.

Source: Longhai Li's R code for Li, Feng and Qiu, arXiv:1603.07668.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from coarse_defaults.base import Floats, Ints
from coarse_defaults.model.latent import Theta

from ._compiled import compiled, inner
from ._emissions import Emissions
from ._exact import Sample, sample_exact
from ._filter import Grids, convolve, gaussian, lattice_point, new_grids, run_filter
from ._lanes import (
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
from ._laplace import Tridiagonal, neighbours, new_tridiagonal, parameters
from ._points import Problem
from ._special import exp, log
from .weights import Scores, log_mean_exp

# Leaving a count out widens its neighbours, so the grids reach about twice as deep as the filter's, and a
# few draws are repeated twice as deep again to see what was cut off. E[P] integrates a count's
# probability twice over, which needs grids sqrt(2) times as fine.
_DEPTH = 22.0
_CHECK_DEPTH = 45.0
_FINENESS = 1.4
_LARGEST_ERROR = 0.2  # nats; a block whose score is less sure than this is refitted
_MOST_REFITS = 8  # which bounds the time, at about three fits


class _Messages(NamedTuple):
    """Work space. The first three are flat, like the filter."""

    backward: Floats  # the chance of this and later counts, from each grid point
    left: Floats  # the filter before a block that is left out
    right: Floats  # `backward` after it
    two_step_kernel: Floats  # across it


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
    system: Tridiagonal, grids: Grids, t: int, coupling: Lanes, step: Lanes, depth: float, work: _Messages
) -> Lanes:
    """The log of the sum over paths without block t's count, on the scale of the filter at t.

    Without its count this state is Gaussian. Integrating it out couples its neighbours, more weakly.
    """
    spans = grids.spans
    forward = rows(grids.forward)
    last = len(system.mode) - 1
    backward = rows(work.backward)
    left = rows(work.left)
    right = rows(work.right)
    two_step_kernel = rows(work.two_step_kernel)
    row_sum = rows(system.row_sum)[t]
    q_x = rows(system.q_x)[t]
    precision = row_sum + neighbours(t, last) * coupling
    total = 0.5 * (q_x * q_x / precision + log(2 * math.pi / precision))
    slope = -coupling / precision * q_x
    bend = -0.5 * coupling / precision * row_sum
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
        reach = gaussian(two_step_kernel, coupling * step * coupling * step / precision, depth)
        convolve(spans, left, t - 1, t + 1, two_step_kernel, reach, left)
        joined = every(0.0)
        for i in range(spans[t + 1].start, spans[t + 2].start):
            joined += left[i] * right[i]
    return total + where(joined == 0, -math.inf, log(joined))


@compiled
def _score_batch(
    table: Emissions,
    system: Tridiagonal,
    grids: Grids,
    thetas: Floats,
    depth: float,
    work: _Messages,
    out: Floats,
) -> None:
    """Given the parameters: E[P], E[log P] and E[log^2 P] of each count, and its leave-one-out log P."""
    _, phi, sigma, _ = parameters(rows(thetas))
    _, step, reach = run_filter(table, system, grids, rows(thetas), _FINENESS, depth, every(0.0))
    if not reach:
        return
    spans = grids.spans
    last = len(system.mode) - 1
    factors = rows(grids.factors)
    forward = rows(grids.forward)
    backward = rows(work.backward)
    for t in range(last, -1, -1):
        row_sum = rows(system.row_sum)[t]
        q_x = rows(system.q_x)[t]
        log_emission = rows(grids.log_emission)[t]
        if t < last:
            convolve(spans, backward, t + 1, t, rows(grids.kernel), reach, backward)
        mass = plain = first = second = ahead = every(0.0)
        for i in range(spans[t].start, spans[t + 1].start):
            offset = lattice_point(spans, t, i) * step
            rise = where(factors[i] > 0, log(factors[i]) + offset * (q_x + 0.5 * row_sum * offset), 0.0)
            message = backward[i] if t < last else every(1.0)
            log_p = log_emission + rise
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
        without = _left_out(system, grids, t, phi / (sigma * sigma), step, depth, work)
        scores = rows(out[t])
        scores[0] = log_emission + log(plain / mass)
        scores[1] = first / mass
        scores[2] = second / mass
        scores[3] = log_emission + log(mass * spans[t].stride * step) - without


def _score_draws(table: Emissions, design: pd.DataFrame | None, thetas: Floats, depth: float) -> Floats:
    """`_score_batch` for each, as (score, draw, block)."""
    system = new_tridiagonal(len(table.kinds), design)
    grids = new_grids(len(table.kinds))
    work = _Messages(*map(empty_lanes, [len(grids.factors)] * 3 + [len(grids.kernel)]))

    def run(chosen: Floats) -> tuple[Floats, Floats]:
        batches = to_lanes(chosen)
        out = np.full((len(batches), len(table.kinds), 4, LANES), np.nan)
        for batch, scores in zip(batches, out, strict=True):
            _score_batch(table, system, grids, batch, depth, work, scores)
        by_draw = from_lanes(out, len(chosen))
        return by_draw[:, 0, 0], by_draw

    return alone_where_failed(run, thetas)[1].transpose(2, 0, 1)


def _stratified_tenth(theta: Theta) -> Ints:
    """A tenth of the draws, spread over sigma_eta and the residual, which move the scores most."""
    draws = len(theta.mu)
    ranks = np.argsort(np.argsort(theta.residual, kind="stable"))
    deciles = np.where(theta.residual > 0, 10 * ranks // draws, 0)
    count = max(draws // 10, 50)
    places = (np.arange(count) + 0.5) * draws / count
    return np.lexsort([theta.sigma_eta, deciles])[places.astype(int)]


def exact_scores(sample: Sample, problem: Problem, seed: int) -> tuple[Scores, int]:
    """Pointwise scores, and the number of blocks whose leave-one-out score stays rough."""
    thetas = sample.columns()[_stratified_tenth(sample.theta)]
    scores = _score_draws(sample.table, problem.design, thetas, _DEPTH)
    held = ~np.isnan(scores[0, :, 0])
    plain, first, second, left_out = scores[:, held]
    penalty = second.mean(axis=0) - first.mean(axis=0) ** 2
    loo = -log_mean_exp(-left_out)

    # A block that has much influence on its neighbours or the parameters is really left out, with a refit.
    on_wider_grids = _score_draws(sample.table, problem.design, thetas[held][::50], _CHECK_DEPTH)[3]
    truncation = np.abs(on_wider_grids - left_out[::50]).max(axis=0)
    noise = np.exp(loo - left_out).std(axis=0) / np.sqrt(len(left_out))
    error = np.nan_to_num(truncation + noise, nan=np.inf)
    rough = [t for t in np.argsort(-error) if error[t] > _LARGEST_ERROR]
    for t in rough[:_MOST_REFITS]:
        rest = problem.counts.copy()
        rest.iloc[t] = 0
        without = sample_exact(problem._replace(counts=rest), 600, seed)  # good to 0.05 nats
        loo[t] = sample.log_evidence - without.log_evidence
    pointwise = Scores(elpd_waic=log_mean_exp(plain) - penalty, p_waic=penalty, elpd_loo=loo)
    return pointwise, len(rough[_MOST_REFITS:])
