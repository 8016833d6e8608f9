"""The exact engine: importance sampling on the grid filter's likelihood.

A point is (standardized mu, logit phi, log sigma_eta[, logit residual]). Mu is measured from its own
Laplace approximation given the others, which straightens Davis-Lo's ridge between mu and q and the
funnel between mu and phi. The proposal adapts on Laplace's cheap likelihood; only the filter's
likelihood enters the final weights.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betaln, expit, log_expit, logit, logsumexp

from helpers._base import Floats, InputError, Ints
from helpers.fitting._compat import pareto_k
from helpers.fitting._emissions import ORDER, Emissions, emissions
from helpers.fitting._filter import Chain, approximate, integrate, new_chain
from helpers.fitting._importance import (
    Mixture,
    adapt,
    density,
    draw_from,
    effective_size,
    normalized,
    resample,
)
from helpers.models._lanes import LANES, alone_where_failed, empty_lanes, from_lanes, to_lanes
from helpers.models._priors import MODELS, RESIDUAL, Priors, parameter_names
from helpers.models._special import LOG_ROOT_2PI

DEPTH = 12.0  # of the grids: see `run_filter`
EFFECTIVE_SHARE = 0.51  # of the draws asked for: sampling stops there
_PILOT = 200


class Sample(NamedTuple):
    """Equally weighted posterior draws, and what is known of their quality."""

    thetas: Floats  # (draw, [mu, phi, sigma_eta, residual])
    probits: Floats  # (draw, block)
    log_evidence: float
    ess: Floats  # (parameter,)
    log_weights: Floats  # of the proposals
    off_grid: float  # share of the weight whose paths no grid could hold
    elsewhere: float  # share of the posterior at a second peak, which the draws leave out
    table: Emissions


def _log_prior(points: Floats, model: str, priors: Priors) -> Floats:
    """The prior density of all but mu, on the scale of the points."""
    total = np.log(2 / priors.sigma_eta) - LOG_ROOT_2PI + points[:, 2]
    total -= 0.5 * (np.exp(np.minimum(points[:, 2], 50)) / priors.sigma_eta) ** 2
    for column, name in [(1, "phi")] + ([(3, RESIDUAL[model])] if model in RESIDUAL else []):
        a, b = getattr(priors, name)
        total += a * log_expit(points[:, column]) + b * log_expit(-points[:, column]) - betaln(a, b)
    return total


def _starts(counts: pd.DataFrame, model: str, priors: Priors) -> Iterator[Mixture]:
    """First proposals: one wide enough for any plausible posterior, and one for a peak that it would miss."""
    defaults, obligors = counts["defaults"].to_numpy(), counts["obligors"].to_numpy()
    means, sds = [0.0, np.log(priors.phi[0] / priors.phi[1]), np.log(0.08)], [1.0, 1.2, 0.9]
    if model in RESIDUAL:
        means.append(logit(0.01 if model == "vasicek" else 1 / (2 + obligors.mean())))
        sds.append(1.5 if model == "vasicek" else 2.0)
    yield Mixture(np.ones(1), np.array([means]), np.diag(sds)[None])
    # Level counts have a second, narrow reading: each period, one first default infects all the rest.
    rate = np.median(defaults / obligors.clip(1))
    level = rate * obligors
    near = np.abs(defaults - level) < 2.5 * np.sqrt(level)
    if model == "davis-lo" and level.mean() >= 25 and rate < 0.5 and near.mean() > 2 / 3:
        means[3], sds[3] = logit(rate), 1 / np.sqrt(level.sum())
        yield Mixture(np.ones(1), np.array([means]), np.diag(sds)[None])


def _log_mass(log_weights: Floats) -> float:
    return float(logsumexp(log_weights) - np.log(len(log_weights)))


def _best_pilot(pilots: list[tuple[Floats, Floats]]) -> tuple[Mixture, float]:
    """A proposal for the heaviest peak found, and the share of the posterior at peaks far from it."""
    shares = normalized(np.array([_log_mass(log_weights) for _, log_weights in pilots]))
    places = np.array([normalized(log_weights) @ points[:, -1] for points, log_weights in pilots])
    points, log_weights = pilots[best := shares.argmax()]
    reach = 3.5 * np.sqrt(normalized(log_weights) @ (points[:, -1] - places[best]) ** 2)
    return adapt(points, log_weights), float(shares[np.abs(places - places[best]) > reach].sum())


def _adaptive_rounds(
    mixture: Mixture,
    log_target: Callable[[Floats], Floats],
    next_size: Callable[[Floats], int],
    size: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Draw, weigh and adapt until `next_size` says 0. Every point is weighed against all proposals so far."""
    used, points, targets = [], np.empty((0, mixture.means.shape[1])), np.empty(0)
    while True:
        fresh = draw_from(mixture, size, rng)
        fresh = fresh[np.argsort(fresh[:, -1])]  # neighbours share panels and starting shapes
        used.append((size, mixture))
        points = np.vstack([points, fresh])
        if fresh.shape[1] == 4:
            # Draws that share a residual share its curves. On a lattice of a twentieth of its standard
            # deviation, randomly shifted, that is the trapezoid rule, and adds no bias.
            step, shift = np.ptp(np.quantile(fresh[:, 3], [0.25, 0.75])) / 27, rng.random()
            fresh[:, 3] = step * (np.round(fresh[:, 3] / step - shift) + shift)
        targets = np.append(targets, log_target(fresh))
        if not np.isfinite(targets).any():
            raise InputError("No parameter values give these counts a usable likelihood. Check the priors.")
        log_weights = targets - np.log(sum(n * density(each, points) for n, each in used) / len(points))
        if not (size := next_size(log_weights)):
            return points, log_weights
        mixture = adapt(points, log_weights)


def _laplace(
    points: Floats, table: Emissions, chain: Chain, priors: Priors, centre: float
) -> tuple[Floats, Floats, Floats]:
    """The points' parameters, their approximate log posterior, and their log prior."""
    # Past these bounds the prior has no mass to speak of, and the arithmetic no digits.
    size = points.shape[1]
    inside = np.clip(points[:, 1:], [-30, -20, -60][: size - 1], [16, 2, 5][: size - 1])
    thetas = np.zeros((len(points), 4))
    thetas[:, 1:size] = expit(inside)
    thetas[:, 2] = np.exp(inside[:, 1])
    batches = to_lanes(thetas)
    found = empty_lanes(len(batches), 3)
    approximate(table, chain, batches, centre, priors.mu**2, found)
    marginal, mu_mode, mu_sd = from_lanes(found, len(points)).T
    thetas[:, 0] = mu_mode + mu_sd * points[:, 0]
    prior = _log_prior(points, MODELS[table.model], priors) - LOG_ROOT_2PI
    posterior = np.where(np.isnan(marginal), -np.inf, prior + marginal - 0.5 * points[:, 0] ** 2)
    return (
        thetas,
        posterior,
        prior + np.log(mu_sd / priors.mu) - 0.5 * ((thetas[:, 0] - centre) / priors.mu) ** 2,
    )


def _filter_draws(
    table: Emissions, chain: Chain, thetas: Floats, fineness: float, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Each draw's log-likelihood (NaN if no grid holds its path), and a path sampled given it."""

    def run(chosen: Floats) -> tuple[Floats, Floats]:
        batches = to_lanes(chosen)
        paths, out = rng.random((len(batches), len(table.kinds), LANES)), empty_lanes(len(batches))
        integrate(table, chain, batches, fineness, DEPTH * fineness, paths, out)
        return from_lanes(out, len(chosen)), from_lanes(paths, len(chosen))

    return alone_where_failed(run, thetas)


def _effective_sizes(thetas: Floats, chosen: Ints) -> Floats:
    """Each parameter's effective size after resampling, and never more than Kish's."""
    shares = np.bincount(chosen, minlength=len(thetas)) / len(chosen)
    squares = (thetas - shares @ thetas) ** 2
    return np.clip((shares @ squares) / (shares**2 @ squares + 1e-300), 1, effective_size(shares))


def sample_exact(
    counts: pd.DataFrame, model: str, priors: Priors, draws: int, seed: int, centre: float
) -> Sample:
    """Posterior draws of the parameters and the path. `centre` is the prior mean of mu."""
    rng, chain, names = np.random.default_rng(seed), new_chain(len(counts)), parameter_names(model)
    # Interpolation errors add up over the blocks, and would mislead the proposal for a long series.
    rough = emissions(counts, model, coarseness=2.5 * min(1, 300 / len(counts)) ** (1 / ORDER))
    table = emissions(counts, model)
    laplace = partial(_laplace, table=rough, chain=chain, priors=priors, centre=centre)
    batches: list[tuple[np.ndarray, ...]] = []  # parameters, paths, and whether the filter gave them

    def pilot_size(log_weights: Floats) -> int:
        settled = effective_size(normalized(log_weights)) > min(0.3 * draws, 1.25 * _PILOT)
        return 0 if settled or len(log_weights) >= 25 * _PILOT else _PILOT

    def exact(points: Floats) -> Floats:
        thetas, guess, prior = laplace(points)
        paths, likelihood = np.empty((len(points), len(counts)), np.float32), np.full(len(points), np.nan)
        # Hopeless points weigh nothing, and their wild grids would be slow.
        wanted = np.flatnonzero(guess > np.median(guess) - 25)
        likelihood[wanted], paths[wanted] = _filter_draws(table, chain, thetas[wanted], 1.0, rng)
        batches.append((thetas, paths, np.isfinite(likelihood)))
        return np.where(np.isfinite(likelihood), likelihood + prior, guess)

    def so_far(part: int) -> np.ndarray:
        return np.concatenate([batch[part] for batch in batches])

    def choose(log_weights: Floats) -> Ints:
        if not so_far(2).any():
            raise InputError("No grid can follow the path of these counts. Check them, and the priors.")
        return resample(
            normalized(np.where(so_far(2), log_weights, -np.inf)), draws, np.random.default_rng([seed, 1])
        )

    def final_size(log_weights: Floats) -> int:
        ess = _effective_sizes(so_far(0)[:, : len(names)], choose(log_weights)).min()
        lacking = EFFECTIVE_SHARE * draws / ess - 1
        if lacking <= 0 and draws >= 1000 and pareto_k(log_weights) > 0.65:
            lacking = 0.5  # a corner is under-sampled, and the adapted proposal will cover it
        if lacking <= 0 or len(log_weights) >= 10 * draws:
            return 0
        most = 0.35 if len(batches) == 1 else 0.5  # the first batch understates how well later ones do
        return int(np.clip(lacking * len(log_weights), 0.03 * draws, most * draws))

    pilots = [
        _adaptive_rounds(start, lambda points: laplace(points)[1], pilot_size, _PILOT, rng)
        for start in _starts(counts, model, priors)
    ]
    proposal, elsewhere = _best_pilot(pilots)
    _, log_weights = _adaptive_rounds(proposal, exact, final_size, max(draws // 4, 50), rng)
    chosen, thetas = rng.permutation(choose(log_weights)), so_far(0)
    return Sample(
        thetas=thetas[chosen],
        probits=so_far(1)[chosen],
        log_evidence=_log_mass(log_weights),
        ess=_effective_sizes(thetas[:, : len(names)], chosen),
        log_weights=log_weights,
        off_grid=float(normalized(log_weights)[~so_far(2)].sum() + np.isinf(log_weights).mean()),
        elsewhere=elsewhere,
        table=table,
    )


def log_likelihood(counts: pd.DataFrame, model: str, thetas: Floats, fineness: float = 1.0) -> Floats:
    """The filter's log-likelihood of each row of `thetas`, on grids and panels `fineness` times as fine."""
    table, chain = emissions(counts, model, 1 / fineness), new_chain(len(counts))
    return _filter_draws(table, chain, np.asarray(thetas), float(fineness), np.random.default_rng(0))[0]
