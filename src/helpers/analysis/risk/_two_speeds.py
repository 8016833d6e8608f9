"""A rival to same-month dependence: a second, quicker path, whose shocks last a few months instead of one.

The exact engine has one path, so both readings are compared in a Gaussian approximation to the counts.
"""

import numpy as np
from scipy import linalg, optimize, stats
from scipy.special import expit, logit, ndtr

from helpers import Floats
from helpers.fitting import Posterior
from helpers.models import stationary_sd

_QUICK_MEMORIES = (0.3, 0.5, 0.7)  # half-lives from two weeks to two months


def _log_likelihood(seen: Floats, information: Floats, memories: Floats, sds: Floats) -> float:
    """Of `seen` as the sum of two AR(1) paths and noise, up to a constant. The paths' states alternate."""
    ends = np.isin(np.arange(len(seen)), [0, len(seen) - 1])[:, None]
    precisions = 1 / (sds**2 * (1 - memories**2))
    bands = np.zeros((3, len(seen), 2))
    bands[0] = precisions * np.where(ends, 1, 1 + memories**2) + information[:, None]
    bands[1, :, 0] = information
    bands[2] = -memories * precisions
    root = linalg.cholesky_banded(bands.reshape(3, -1), lower=True)
    pull = np.repeat(information * seen, 2)
    prior = (len(seen) * np.log(precisions) + np.log1p(-(memories**2))).sum()
    return 0.5 * (prior + pull @ linalg.cho_solve_banded((root, True), pull)) - np.log(root[0]).sum()


def quick_path_gain(baseline: Posterior) -> float:
    """By how many nats a quick second path fits the baseline's counts better than a one-month shock does."""
    counts = baseline.counts
    probit = baseline.probits.mean(axis=0)
    mu, phi, sigma_eta, _ = baseline.thetas.mean(axis=0)
    p = ndtr(probit)
    density = stats.norm.pdf(probit)
    n = counts["obligors"].to_numpy()
    information = n * density**2 / (p * ndtr(-probit))
    level = mu + baseline.known.mean(axis=0)
    seen = probit - level + (counts["defaults"].to_numpy() / n.clip(1) - p) / density

    def best(memory: float) -> float:
        def loss(x: Floats) -> float:
            return -_log_likelihood(seen, information, np.array([expit(x[0]), memory]), np.exp(x[1:]))

        bounds = [(-2, 8), (-7, 2), (-7, 2)]
        start = np.clip(
            [logit(max(phi, 0.9)), np.log(stationary_sd(phi, sigma_eta)), np.log(sigma_eta)],
            *np.transpose(bounds),
        )
        return -optimize.minimize(
            loss, start, method="Nelder-Mead", bounds=bounds, options={"xatol": 0.01, "fatol": 0.001}
        ).fun

    return max(map(best, _QUICK_MEMORIES)) - best(0.0)
