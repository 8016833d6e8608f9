"""Arithmetic on draws and their importance weights."""

from typing import TypedDict

import numpy as np
from scipy.special import logsumexp, softmax

from coarse_defaults.base import Floats, Ints

ENOUGH_DRAWS = 1000  # effective ones: a mean is then good to 3% of a standard deviation


class Scores(TypedDict, total=False):
    """Each block's."""

    elpd_waic: Floats
    p_waic: Floats
    elpd_loo: Floats  # from the exact engine


def effective_size(weights: Floats) -> float:
    """Kish's effective sample size of weights that sum to one."""
    return float(1 / np.square(weights).sum())


def resample(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Systematic resampling: each index appears `count` times its weight, rounded up or down."""
    return np.minimum(
        np.searchsorted(np.cumsum(weights), (np.arange(count) + rng.random()) / count), len(weights) - 1
    )


def log_mean_exp(values: Floats) -> Floats:
    """The log of the mean probability over draws, the first axis."""
    return logsumexp(values, axis=0) - np.log(len(values))


def sampled_waic(log_likelihood: Floats) -> Scores:
    """Pointwise WAIC from (draw, block) log-likelihoods."""
    penalty = log_likelihood.var(axis=0, ddof=1)
    return {"elpd_waic": log_mean_exp(log_likelihood) - penalty, "p_waic": penalty}


def pareto_k(log_weights: Floats) -> float:
    """The shape of the importance weights' tail. Above 0.7, estimates from them are unreliable.

    This is the k of Vehtari and others (2024), by Zhang and Stephens' (2009) estimate. ArviZ gives the same
    number, but takes longer to import than a fit takes to run.
    """
    weights = np.sort(softmax(log_weights[np.isfinite(log_weights)]))
    length = int(np.ceil(min(len(weights) / 5, 3 * np.sqrt(len(weights)))))
    excess = weights[-length:] - max(weights[-length - 1], 1e-300)
    excess = excess[excess > 0]
    count = len(excess)
    if count < 5:
        return np.inf
    # Given the rate, the best shape has a closed form. The rate is averaged over a grid, by its likelihood.
    size = 30 + int(np.sqrt(count))
    quartile = excess[int(count / 4 + 0.5) - 1]
    rates = (np.sqrt(size / (np.arange(size) + 0.5)) - 1) / (3 * quartile) - 1 / excess[-1]
    shapes = np.log1p(np.outer(rates, excess)).mean(axis=1)
    rate = softmax(count * (np.log(rates / shapes) - shapes)) @ rates
    return float((np.log1p(rate * excess).sum() + 10 * 0.5) / (count + 10))  # ten draws' worth of k = 0.5
