"""Each block's WAIC and leave-one-out scores, summed over the grid instead of sampled."""

import math

import numpy as np
import pandas as pd

from helpers._base import Floats
from helpers.fitting._emissions import Emissions, emission
from helpers.fitting._exact import Sample, sample_exact
from helpers.fitting._filter import Chain, convolve, gaussian, new_chain, run_filter
from helpers.models._compiled import compiled
from helpers.models._priors import Priors, pooled_probit

_MOST_REFITS = 8


@compiled
def _score_draw(
    table: Emissions, chain: Chain, theta: Floats, depth: float, work: Floats, out: Floats
) -> None:
    """Given the parameters: E[P], E[log P] and E[log^2 P] of each count, and its leave-one-out log P."""
    x, terms, grids, factors, forward, spring, _ = chain
    # Finer grids than the filter's, since E[P] integrates a count's probability twice over.
    total, step, reach = run_filter(table, chain, theta, 1.4, depth, 0.0)
    if math.isnan(total):
        return
    mu, stiffness, last = theta[0], theta[1] / theta[2] ** 2, len(x) - 1
    backward, left, right, weaker = work[0], work[1], work[2], work[3]
    backward[grids[last, 0] : grids[last + 1, 0]] = 1.0
    for t in range(last, -1, -1):
        anchor, pull, height = terms[0, t], terms[1, t], terms[6, t]
        if t < last:
            convolve(chain, backward, t + 1, t, spring[:reach], backward)
        mass, plain, first, second, ahead = 0.0, 0.0, 0.0, 0.0, 0.0
        for i in range(grids[t, 0], grids[t + 1, 0]):
            offset = (grids[t, 1] + (i - grids[t, 0]) * grids[t, 2]) * step
            log_p = emission(table, t, mu + x[t] + offset, theta[3])[0]
            weight = forward[i] * backward[i]
            mass, plain = mass + weight, plain + weight * math.exp(log_p - height)
            first, second = first + weight * log_p, second + weight * log_p**2
            backward[i] *= factors[i]
            ahead += backward[i]
        for i in range(grids[t, 0], grids[t + 1, 0]):
            backward[i] /= ahead
        out[0, t], out[1, t], out[2, t] = height + math.log(plain / mass), first / mass, second / mass

        # Without its count this bead is Gaussian. Integrating it out ties its neighbours by a weaker spring.
        precision = anchor + (2 - (t == 0) - (t == last)) * stiffness
        without = 0.5 * (pull**2 / precision + math.log(2 * math.pi / precision))
        for u, message, tilted in ((t - 1, forward, left), (t + 1, backward, right)):
            if 0 <= u <= last:
                top, mass_u = -math.inf, 0.0
                for i in range(grids[u, 0], grids[u + 1, 0]):
                    offset = (grids[u, 1] + (i - grids[u, 0]) * grids[u, 2]) * step
                    tilted[i] = -stiffness / precision * offset * (pull + 0.5 * anchor * offset)
                    top = max(top, tilted[i])
                for i in range(grids[u, 0], grids[u + 1, 0]):
                    tilted[i] = message[i] * math.exp(tilted[i] - top)
                    mass_u += tilted[i]
                without += top + (0.0 if 0 < t < last else math.log(mass_u))
                if u < t:  # the filter was rescaled by this much on its way to t
                    without -= math.log(forward[grids[u, 0] : grids[t, 0]].sum())
        if 0 < t < last:
            weaker_reach = gaussian(weaker, (stiffness * step) ** 2 / precision, depth)
            convolve(chain, left, t - 1, t + 1, weaker[:weaker_reach], left)
            joined = 0.0
            for i in range(grids[t + 1, 0], grids[t + 2, 0]):
                joined += left[i] * right[i]
            without += math.log(joined)
        out[3, t] = height + math.log(mass * grids[t, 2] * step) - without


def _score_draws(table: Emissions, thetas: Floats, depth: float) -> Floats:
    """`_score_draw` for each, as (score, draw, block)."""
    count = len(table.kinds)
    chain = new_chain(count)
    work, out = np.empty((4, len(chain.factors))), np.full((len(thetas), 4, count), np.nan)
    for theta, scores in zip(thetas, out, strict=True):
        _score_draw(table, chain, theta, depth, work, scores)
    return out.transpose(1, 0, 2)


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
