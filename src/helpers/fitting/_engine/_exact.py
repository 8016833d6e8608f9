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
from numpy.typing import ArrayLike
from scipy.special import betaln, expit, log_expit, logit, logsumexp

from helpers import Floats, InputError, Ints
from helpers.fitting._engine._emissions import ORDER, Emissions, emissions
from helpers.fitting._engine._filter import Grids, integrate, new_grids
from helpers.fitting._engine._importance import Mixture, adapt, density, draw_from
from helpers.fitting._engine._lanes import LANES, alone_where_failed, empty_lanes, from_lanes, to_lanes
from helpers.fitting._engine._shape import Chain, approximate, new_chain
from helpers.fitting._engine._special import LOG_ROOT_2PI
from helpers.fitting._weights import ENOUGH_DRAWS, effective_size, normalized, pareto_k, resample
from helpers.models import MODELS, RESIDUAL, Priors, parameter_names

_EFFECTIVE_SHARE = 0.51  # sampling stops at this share of the draws asked for: just over 1,000 of 2,000
_HEAVY_TAIL = 0.65  # a Pareto k that calls for more draws, a little short of the 0.7 that is warned of
_HOPELESS = 25  # nats below the median point: a weight of 1e-11, and wild grids that would be slow
# These trade speed alone, and are empirical: benchmarks/speed.py shows their effect.
_PILOT = 200  # points in each round on Laplace's likelihood
_ROUGHNESS = 2.5  # of the interpolants behind it
_LATTICE = 27  # steps in the residual's interquartile range, which makes one a twentieth of its sd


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
    betas = {1: "phi", 3: RESIDUAL[model]} if model in RESIDUAL else {1: "phi"}
    for column, name in betas.items():
        a, b = getattr(priors, name)
        total += a * log_expit(points[:, column]) + b * log_expit(-points[:, column]) - betaln(a, b)
    return total


def _starts(counts: pd.DataFrame, model: str, priors: Priors) -> Iterator[Mixture]:
    """First proposals: one wide enough for any plausible posterior, and one for a peak that it would miss."""
    defaults, obligors = counts["defaults"].to_numpy(), counts["obligors"].to_numpy()
    # Centred on the prior's phi and the paper's sigma_eta, a rho of 0.01, or one infection for each default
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
    spread = np.sqrt(normalized(log_weights) @ (points[:, -1] - places[best]) ** 2)
    reach = 3.5 * spread  # about as far as the proposal's draws go
    return adapt(points, log_weights), float(shares[np.abs(places - places[best]) > reach].sum())


def _adaptive_rounds(
    mixture: Mixture,
    log_target: Callable[[Floats], Floats],
    next_size: Callable[[Floats], int],
    size: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Draw, weigh and adapt until `next_size` says 0. Every point is weighed against all proposals so far."""
    used: list[tuple[int, Mixture]] = []
    points, targets, proposed = np.empty((0, mixture.means.shape[1])), np.empty(0), np.empty(0)
    while True:
        fresh = draw_from(mixture, size, rng)
        fresh = fresh[np.argsort(fresh[:, -1])]  # neighbours share panels and starting shapes
        proposed = np.append(proposed, sum((n * density(each, fresh) for n, each in used), np.zeros(size)))
        used.append((size, mixture))
        points = np.vstack([points, fresh])
        proposed += size * density(mixture, points)
        if fresh.shape[1] == 4:
            # Draws that share a residual share its curves. Rounding it to a randomly shifted lattice
            # is the trapezoid rule, and adds no bias.
            step, shift = np.ptp(np.quantile(fresh[:, 3], [0.25, 0.75])) / _LATTICE, rng.random()
            fresh[:, 3] = step * (np.round(fresh[:, 3] / step - shift) + shift)
        targets = np.append(targets, log_target(fresh))
        if not np.isfinite(targets).any():
            raise InputError("No parameter values give these counts a usable likelihood. Check the priors.")
        log_weights = targets - np.log(proposed / len(points))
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
    table: Emissions, chain: Chain, grids: Grids, thetas: Floats, fineness: float, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Each draw's log-likelihood (NaN if no grid holds its path), and a path sampled given it."""

    def run(chosen: Floats) -> tuple[Floats, Floats]:
        batches = to_lanes(chosen)
        paths, out = rng.random((len(batches), len(table.kinds), LANES)), empty_lanes(len(batches))
        integrate(table, chain, grids, batches, fineness, paths, out)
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
    rough = emissions(counts, model, coarseness=_ROUGHNESS * min(1, 300 / len(counts)) ** (1 / ORDER))
    table, grids = emissions(counts, model), new_grids(len(counts))
    laplace = partial(_laplace, table=rough, chain=chain, priors=priors, centre=centre)
    # For each round's points: the parameters, a path, and whether the filter found a grid
    all_thetas, all_paths, on_grid = [], [], []

    def pilot_size(log_weights: Floats) -> int:
        settled = effective_size(normalized(log_weights)) > min(0.3 * draws, 1.25 * _PILOT)
        return 0 if settled or len(log_weights) >= 25 * _PILOT else _PILOT

    def exact(points: Floats) -> Floats:
        thetas, guess, prior = laplace(points)
        paths, likelihood = np.empty((len(points), len(counts)), np.float32), np.full(len(points), np.nan)
        wanted = np.flatnonzero(guess > np.median(guess) - _HOPELESS)
        likelihood[wanted], paths[wanted] = _filter_draws(table, chain, grids, thetas[wanted], 1.0, rng)
        all_thetas.append(thetas)
        all_paths.append(paths)
        on_grid.append(np.isfinite(likelihood))
        return np.where(np.isfinite(likelihood), likelihood + prior, guess)

    def choose(log_weights: Floats) -> Ints:
        if not (usable := np.concatenate(on_grid)).any():
            raise InputError("No grid can follow the path of these counts. Check them, and the priors.")
        weights = normalized(np.where(usable, log_weights, -np.inf))
        return resample(weights, draws, np.random.default_rng([seed, 1]))

    def final_size(log_weights: Floats) -> int:
        ess = _effective_sizes(np.vstack(all_thetas)[:, : len(names)], choose(log_weights)).min()
        lacking = _EFFECTIVE_SHARE * draws / ess - 1
        if lacking <= 0 and draws >= ENOUGH_DRAWS and pareto_k(log_weights) > _HEAVY_TAIL:
            lacking = 0.5  # a corner is under-sampled, and the adapted proposal will cover it
        if lacking <= 0 or len(log_weights) >= 10 * draws:
            return 0
        most = 0.35 if len(all_thetas) == 1 else 0.5  # the first round understates how well later ones do
        return int(np.clip(lacking * len(log_weights), 0.03 * draws, most * draws))

    pilots = [
        _adaptive_rounds(start, lambda points: laplace(points)[1], pilot_size, _PILOT, rng)
        for start in _starts(counts, model, priors)
    ]
    proposal, elsewhere = _best_pilot(pilots)
    _, log_weights = _adaptive_rounds(proposal, exact, final_size, max(draws // 4, 50), rng)
    chosen, thetas = rng.permutation(choose(log_weights)), np.vstack(all_thetas)
    return Sample(
        thetas=thetas[chosen],
        probits=np.vstack(all_paths)[chosen],
        log_evidence=_log_mass(log_weights),
        ess=_effective_sizes(thetas[:, : len(names)], chosen),
        log_weights=log_weights,
        off_grid=float(
            normalized(log_weights)[~np.concatenate(on_grid)].sum() + np.isinf(log_weights).mean()
        ),
        elsewhere=elsewhere,
        table=table,
    )


def log_likelihood(counts: pd.DataFrame, model: str, thetas: ArrayLike, fineness: float = 1.0) -> Floats:
    """The log-likelihood of each row of (mu, phi, sigma_eta, rho or q or 0), with the path summed out.

    It is NaN where no grid could hold the path. Grids and panels are `fineness` times as fine as a fit's.
    """
    thetas = np.asarray(thetas, dtype=float)
    if model not in MODELS or thetas.ndim != 2 or thetas.shape[1] != 4 or counts.empty:
        raise InputError(f"Give counts, one of {', '.join(MODELS)}, and rows of four parameters.")
    table, chain = emissions(counts, model, 1 / fineness), new_chain(len(counts))
    grids, rng = new_grids(len(counts)), np.random.default_rng(0)
    return _filter_draws(table, chain, grids, thetas, float(fineness), rng)[0]
