"""The exact engine: importance sampling on the grid filter's likelihood.

A point is (standardized mu, logit phi, log sigma_eta[, logit residual]). Mu is measured from its own
Laplace approximation given the others, which straightens Davis-Lo's ridge between mu and q and the
funnel between mu and phi. The proposal adapts on Laplace's cheap likelihood; only the filter's
likelihood enters the final weights.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betaln, expit, log_expit, logit, logsumexp

from helpers._base import Floats, InputError
from helpers.fitting._compat import pareto_k
from helpers.fitting._emissions import Emissions, emissions
from helpers.fitting._filter import approximate, integrate, new_chain
from helpers.fitting._importance import (
    Mixture,
    adapt,
    density,
    draw_from,
    effective_size,
    normalized,
    resample,
)
from helpers.models._counts import LOG_ROOT_2PI
from helpers.models._priors import RESIDUAL, Priors

SPACING, DEPTH = 1.25, 13.0  # of the grids: see `run_filter`
EFFECTIVE_SHARE = 0.525  # of the draws asked for: sampling stops there
_PILOT = 200


class Sample(NamedTuple):
    """Equally weighted posterior draws, and what is known of their quality."""

    thetas: Floats  # (draw, [mu, phi, sigma_eta, residual])
    probits: Floats  # (draw, block)
    log_evidence: float
    ess: Floats  # (parameter,)
    log_weights: Floats  # of the proposals
    off_grid: float  # share of the weight whose paths no grid could hold
    table: Emissions


def _log_prior(points: Floats, model: str, priors: Priors) -> Floats:
    """The prior density of all but mu, on the scale of the points."""
    total = np.log(2 / priors.sigma_eta) - LOG_ROOT_2PI + points[:, 2]
    total -= 0.5 * (np.exp(np.minimum(points[:, 2], 50)) / priors.sigma_eta) ** 2
    for column, name in [(1, "phi")] + ([(3, RESIDUAL[model])] if model in RESIDUAL else []):
        a, b = getattr(priors, name)
        total += a * log_expit(points[:, column]) + b * log_expit(-points[:, column]) - betaln(a, b)
    return total


def _first_proposal(counts: pd.DataFrame, model: str, priors: Priors) -> Mixture:
    """Wide enough to find the posterior anywhere that is plausible."""
    means, sds = [0.0, np.log(priors.phi[0] / priors.phi[1]), np.log(0.08)], [1.0, 1.2, 0.9]
    if model in RESIDUAL:
        means.append(logit(0.01 if model == "vasicek" else 1 / (2 + counts["obligors"].mean())))
        sds.append(1.5 if model == "vasicek" else 2.0)
    return Mixture(np.ones(1), np.array([means]), np.diag(sds)[None])


def _adaptive_rounds(
    mixture: Mixture, log_target: Callable[[Floats], Floats], next_size: Callable[[Floats, Floats], int], size: int,
    rng: np.random.Generator,
) -> tuple[Mixture, Floats]:  # fmt: skip
    """Draw, weigh and adapt until `next_size` says 0. Every point is weighed against all proposals so far."""
    used, points, targets = [], np.empty((0, mixture.means.shape[1])), np.empty(0)
    while size:
        fresh = draw_from(mixture, size, rng)
        fresh = fresh[np.argsort(fresh[:, -1])]  # neighbours share panels and starting shapes
        used.append((size, mixture))
        points, targets = np.vstack([points, fresh]), np.append(targets, log_target(fresh))
        if not np.isfinite(targets).any():
            raise InputError(
                "No parameter values give these counts a usable likelihood. Check the counts and priors."
            )
        log_weights = targets - np.log(sum(n * density(each, points) for n, each in used) / len(points))
        size = next_size(points, log_weights)
        mixture = adapt(points, log_weights, 30)
    return mixture, log_weights


def sample_exact(
    counts: pd.DataFrame, model: str, priors: Priors, draws: int, seed: int, centre: float
) -> Sample:
    """Posterior draws of the parameters and the path. `centre` is the prior mean of mu."""
    rng, chain = np.random.default_rng(seed), new_chain(len(counts))
    rough, table = emissions(counts, model, coarseness=2.5), emissions(counts, model)

    def laplace(points: Floats) -> tuple[Floats, Floats, Floats]:
        """The parameters, their approximate log posterior, and what the log-likelihood lacks of the exact one."""
        # Past these bounds the prior has no mass to speak of, and the arithmetic no digits.
        inside = np.clip(
            points[:, 1:], [-30, -20, -60][: points.shape[1] - 1], [16, 2, 5][: points.shape[1] - 1]
        )
        thetas, found = np.zeros((len(points), 4)), np.empty((len(points), 3))
        thetas[:, 1 : points.shape[1]] = expit(inside)
        thetas[:, 2] = np.exp(inside[:, 1])
        approximate(rough, chain, thetas, centre, priors.mu**2, found)
        thetas[:, 0] = found[:, 1] + found[:, 2] * points[:, 0]
        prior = _log_prior(points, model, priors) - LOG_ROOT_2PI
        rest = prior + np.log(found[:, 2] / priors.mu) - 0.5 * ((thetas[:, 0] - centre) / priors.mu) ** 2
        return (
            thetas,
            np.nan_to_num(prior + found[:, 0] - 0.5 * points[:, 0] ** 2, nan=-np.inf, neginf=-np.inf),
            rest,
        )

    def pilot_size(points: Floats, log_weights: Floats) -> int:
        settled = effective_size(normalized(log_weights)) > min(0.3 * draws, 1.25 * _PILOT)
        return 0 if settled or len(points) >= 25 * _PILOT else _PILOT

    batches: list[tuple[Floats, Floats, Floats]] = []

    def exact(points: Floats) -> Floats:
        thetas, guess, rest = laplace(points)
        hopeful = guess > np.median(guess) - 25  # the others weigh nothing, and their wild grids are slow
        paths, likelihood = rng.random((len(points), len(counts))), np.full(hopeful.sum(), np.nan)
        if hopeful.any():
            uniforms = paths[hopeful]
            integrate(table, chain, thetas[hopeful], SPACING, DEPTH, uniforms, likelihood)
            paths[hopeful] = uniforms
        target = np.full(len(points), np.nan)
        target[hopeful] = likelihood + rest[hopeful]
        batches.append((thetas, paths.astype(np.float32), np.where(np.isnan(target), guess, -np.inf)))
        return np.nan_to_num(target, nan=-np.inf, neginf=-np.inf)

    def choose(log_weights: Floats) -> tuple[Floats, Floats, Floats]:
        """Resampled indices, their parameters, and each parameter's effective size after resampling."""
        thetas = np.vstack([batch[0] for batch in batches])
        chosen = resample(normalized(log_weights), draws, np.random.default_rng([seed, 1]))
        shares, kept = np.bincount(chosen, minlength=len(thetas)) / draws, thetas[chosen]
        squares = (thetas - kept.mean(axis=0))[:, : 3 + (model in RESIDUAL)] ** 2
        by_parameter = (shares @ squares) / (shares**2 @ squares + 1e-300)
        return chosen, kept, np.clip(by_parameter, 1, effective_size(shares))

    def final_size(points: Floats, log_weights: Floats) -> int:
        lacking = EFFECTIVE_SHARE * draws / choose(log_weights)[2].min() - 1
        if lacking <= 0 and draws >= 1000 and pareto_k(log_weights) > 0.65:
            lacking = 0.5  # a corner is under-sampled, and the adapted proposal will cover it
        if lacking <= 0 or len(points) >= 10 * draws:
            return 0
        return int(np.clip(lacking * len(points), 0.03 * draws, 0.5 * draws)) + 1

    start = _first_proposal(counts, model, priors)
    proposal, _ = _adaptive_rounds(start, lambda points: laplace(points)[1], pilot_size, _PILOT, rng)
    _, log_weights = _adaptive_rounds(proposal, exact, final_size, max(draws // 4, 50), rng)
    chosen, thetas, ess = choose(log_weights)
    order = rng.permutation(draws)
    probits = np.vstack([batch[1] for batch in batches])[chosen[order]]
    log_evidence = float(logsumexp(log_weights) - np.log(len(log_weights)))
    lost = (
        np.concatenate([batch[2] for batch in batches])
        - np.log(len(log_weights))
        - np.log(_typical(proposal))
    )
    return Sample(
        thetas[order],
        probits,
        log_evidence,
        ess,
        log_weights,
        float(expit(logsumexp(lost) - log_evidence)),
        table,
    )


def _typical(mixture: Mixture) -> float:
    """A low value of the proposal's density, so that weights reckoned with it err on the large side."""
    return 0.01 * float(density(mixture, mixture.means).max())


def log_likelihood(counts: pd.DataFrame, model: str, thetas: Floats, fineness: float = 1.0) -> Floats:
    """The filter's log-likelihood of each row of `thetas`, on grids and panels `fineness` times as fine."""
    table, out = emissions(counts, model, 1 / fineness), np.empty(len(thetas))
    paths = np.random.default_rng(0).random((len(thetas), len(counts)))
    integrate(
        table, new_chain(len(counts)), np.array(thetas), SPACING / fineness, DEPTH * fineness, paths, out
    )
    return out
