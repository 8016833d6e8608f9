"""Each block's WAIC and leave-one-out scores, summed over the grid instead of sampled."""

import math

import numpy as np
import pandas as pd

from helpers._base import Floats, Ints
from helpers.fitting._emissions import Emissions
from helpers.fitting._exact import Sample, sample_exact
from helpers.fitting._filter import Chain, convolve, gaussian, new_chain, run_filter
from helpers.models._compiled import compiled, inner
from helpers.models._lanes import (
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
from helpers.models._priors import Priors, pooled_probit
from helpers.models._special import exp, log

_MOST_REFITS = 8


@inner
def _tilt(grids: Ints, u: int, message: Rows, step: Lanes, slope: Lanes, bend: Lanes, out: Rows) -> tuple:
    """Block u's message times exp(slope offset + bend offset^2). Returns its log scale, and its sum."""
    top, mass = every(-math.inf), every(0.0)
    for i in range(grids[u, 0], grids[u + 1, 0]):
        offset = (grids[u, 1] + (i - grids[u, 0]) * grids[u, 2]) * step
        out[i] = where(message[i] > 0, offset * (slope + bend * offset), -math.inf)
        top = max(top, out[i])
    for i in range(grids[u, 0], grids[u + 1, 0]):
        out[i] = message[i] * exp(out[i] - top)
        mass += out[i]
    return top, mass


@inner
def _left_out(chain: Chain, t: int, stiffness: Lanes, step: Lanes, depth: float, work: Floats) -> Lanes:
    """The log of the sum over paths without block t's count, on the scale of the filter at t.

    Without its count this bead is Gaussian. Integrating it out ties its neighbours by a weaker spring.
    """
    grids, forward, last = chain.grids, rows(chain.forward), len(chain.shape) - 1
    backward, left, right, weaker = rows(work[0]), rows(work[1]), rows(work[2]), rows(work[3])
    anchor, pull = rows(chain.terms[0])[t], rows(chain.terms[1])[t]
    precision = anchor + (2 - (t == 0) - (t == last)) * stiffness
    total = 0.5 * (pull * pull / precision + log(2 * math.pi / precision))
    slope, bend, joined = -stiffness / precision * pull, -0.5 * stiffness / precision * anchor, every(1.0)
    if t > 0:
        top, joined = _tilt(grids, t - 1, forward, step, slope, bend, left)
        rescaled = every(0.0)  # the filter was divided by this on its way to t
        for i in range(grids[t - 1, 0], grids[t, 0]):
            rescaled += forward[i]
        total += top - log(rescaled)
    if t < last:
        top, joined = _tilt(grids, t + 1, backward, step, slope, bend, right)
        total += top
    if 0 < t < last:
        reach = gaussian(weaker, stiffness * step * stiffness * step / precision, depth)
        convolve(grids, left, t - 1, t + 1, weaker, reach, left)
        joined = every(0.0)
        for i in range(grids[t + 1, 0], grids[t + 2, 0]):
            joined += left[i] * right[i]
    return total + where(joined == 0, -math.inf, log(joined))


@compiled
def _score_batch(
    table: Emissions, chain: Chain, thetas: Floats, depth: float, work: Floats, out: Floats
) -> None:
    """Given the parameters: E[P], E[log P] and E[log^2 P] of each count, and its leave-one-out log P."""
    theta, terms, grids, last = rows(thetas), chain.terms, chain.grids, len(chain.shape) - 1
    # Finer grids than the filter's, since E[P] integrates a count's probability twice over.
    _, step, reach = run_filter(table, chain, theta, 1.4, depth, every(0.0))
    factors, forward, backward = rows(chain.factors), rows(chain.forward), rows(work[0])
    for t in range(last if reach else -1, -1, -1):
        anchor, pull, height = rows(terms[0])[t], rows(terms[1])[t], rows(terms[6])[t]
        if t < last:
            convolve(grids, backward, t + 1, t, rows(chain.spring), reach, backward)
        mass = plain = first = second = ahead = every(0.0)
        for i in range(grids[t, 0], grids[t + 1, 0]):
            offset = (grids[t, 1] + (i - grids[t, 0]) * grids[t, 2]) * step
            rise = where(factors[i] > 0, log(factors[i]) + offset * (pull + 0.5 * anchor * offset), 0.0)
            message, log_p = backward[i] if t < last else every(1.0), height + rise
            weight = forward[i] * message
            mass, plain = mass + weight, plain + weight * exp(rise)
            first, second = first + weight * log_p, second + weight * log_p * log_p
            backward[i] = message * factors[i]
            ahead += backward[i]
        rescale = 1 / ahead
        for i in range(grids[t, 0], grids[t + 1, 0]):
            backward[i] *= rescale
        without = _left_out(chain, t, theta[1] / (theta[2] * theta[2]), step, depth, work)
        scores = rows(out[t])
        scores[0], scores[1], scores[2] = height + log(plain / mass), first / mass, second / mass
        scores[3] = height + log(mass * grids[t, 2] * step) - without


def _score_draws(table: Emissions, thetas: Floats, depth: float) -> Floats:
    """`_score_batch` for each, as (score, draw, block)."""
    chain = new_chain(len(table.kinds))
    work = empty_lanes(4, max(len(chain.factors), len(chain.spring)))

    def run(chosen: Floats) -> tuple[Floats, Floats]:
        batches = to_lanes(chosen)
        out = np.full((len(batches), len(table.kinds), 4, LANES), np.nan)
        for batch, scores in zip(batches, out, strict=True):
            _score_batch(table, chain, batch, depth, work, scores)
        by_draw = from_lanes(out, len(chosen))
        return by_draw[:, 0, 0], by_draw

    return alone_where_failed(run, thetas)[1].transpose(2, 0, 1)


def log_mean_exp(values: Floats) -> Floats:
    """The log of the mean probability over draws, the first axis."""
    top = values.max(axis=0)
    return top + np.log(np.exp(values - top).mean(axis=0))


def sampled_waic(log_likelihood: Floats) -> dict[str, Floats]:
    """Pointwise WAIC from (draw, block) log-likelihoods."""
    penalty = log_likelihood.var(axis=0, ddof=1)
    return {"elpd_waic": log_mean_exp(log_likelihood) - penalty, "p_waic": penalty}


def exact_scores(
    sample: Sample, counts: pd.DataFrame, model: str, priors: Priors, seed: int
) -> tuple[dict[str, Floats], int]:
    """Pointwise scores, and the number of blocks whose leave-one-out score stays in doubt."""
    # The scores move most with sigma_eta and the residual, so the subsample is stratified on both.
    thetas = sample.thetas
    bands = 10 * np.argsort(np.argsort(thetas[:, 3], kind="stable")) // len(thetas) * (thetas[:, 3] > 0)
    count = max(len(thetas) // 10, 50)
    places = (np.arange(count) + 0.5) * len(thetas) / count
    thetas = thetas[np.lexsort([thetas[:, 2], bands])[places.astype(int)]]
    scores = _score_draws(sample.table, thetas, 22.0)
    held = ~np.isnan(scores[0, :, 0])
    plain, first, second, left_out = scores[:, held]
    penalty = second.mean(axis=0) - first.mean(axis=0) ** 2
    loo = -log_mean_exp(-left_out)

    # A block that pulls hard on its neighbours or the parameters is really left out, with a refit.
    on_wider_grids = _score_draws(sample.table, thetas[held][::50], 45.0)[3]
    truncation = np.abs(on_wider_grids - left_out[::50]).max(axis=0)
    noise = np.exp(loo - left_out).std(axis=0) / np.sqrt(len(left_out))
    doubt = np.nan_to_num(truncation + noise, nan=np.inf)
    doubtful = [t for t in np.argsort(-doubt) if doubt[t] > 0.2]
    for t in doubtful[:_MOST_REFITS]:
        rest = counts.copy()
        rest.iloc[t] = 0
        loo[t] = (
            sample.log_evidence
            - sample_exact(rest, model, priors, 600, seed, pooled_probit(counts)).log_evidence
        )
    pointwise = {"elpd_waic": log_mean_exp(plain) - penalty, "p_waic": penalty, "elpd_loo": loo}
    return pointwise, len(doubtful[_MOST_REFITS:])
