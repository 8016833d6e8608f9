"""Adaptive multiple importance sampling (AMIS) of the parameters, on the point-mass filter's likelihood.

Each round draws n_r points from a proposal g_r that was fitted to the rounds before. Every point then has

    weight = prior x likelihood / (sum of n_r g_r / sum of n_r),

and the mean weight is the marginal likelihood. Pilot rounds use Laplace's cheap likelihood. Only the filter's
enters the final weights.

Source: the R package ARAMIS, which implements Cornuet, Marin, Mira and Robert (2012).
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import logsumexp, softmax

from coarse_defaults.base import Floats, InputError, Ints
from coarse_defaults.model.latent import Theta
from coarse_defaults.model.priors import MODELS, RESIDUAL, parameter_names

from ._emissions import ORDER, Emissions, emissions
from ._filter import Grids, integrate, new_grids
from ._importance import Mixture, adapt, adapt_to_teeth, density, draw_from
from ._lanes import LANES, alone_where_failed, empty_lanes, from_lanes, to_lanes
from ._laplace import Tridiagonal, new_tridiagonal
from ._points import Problem, laplace, starts
from .weights import ENOUGH_DRAWS, effective_size, pareto_k, resample

_EFFECTIVE_SHARE = 0.51  # sampling stops at this share of the draws asked for: just over 1,000 of 2,000
_HEAVY_TAIL = 0.65  # a Pareto k that calls for more draws, a little short of the 0.7 that is warned of
_HOPELESS = 25  # nats below the median point: a weight of 1e-11, and wild grids that would be slow
# These trade speed alone, and are empirical: benchmarks/speed.py shows their effect.
_PILOT = 200  # points in each round on Laplace's likelihood
_ROUGHNESS = 2.5  # of the interpolants behind it
_LATTICE = 27  # steps in the residual's interquartile range, which makes one a twentieth of its sd


class Sample(NamedTuple):
    """Equally weighted posterior draws, and what is known of their quality."""

    theta: Theta
    coefficients: Floats  # (draw, column of the design)
    probits: Floats  # (draw, block)
    log_evidence: float
    ess: Floats  # of each of the model's parameters, and then the least of the coefficients', if any
    log_weights: Floats  # of the proposals
    off_grid: float  # share of the weight whose paths no grid could hold
    elsewhere: float  # share of the posterior at a second peak, which the draws leave out
    table: Emissions

    def columns(self) -> Floats:
        """(draw, [mu, phi, sigma_eta, residual, coefficients...]), for compiled code and saved fits."""
        return np.column_stack([*self.theta, self.coefficients])


def _log_mass(log_weights: Floats) -> float:
    return float(logsumexp(log_weights) - np.log(len(log_weights)))


def _best_pilot(pilots: list[tuple[Floats, Floats]]) -> tuple[Mixture, float]:
    """A proposal for the heaviest peak found, and the share of the posterior at peaks far from it."""
    shares = softmax(np.array([_log_mass(log_weights) for _, log_weights in pilots]))
    places = np.array([softmax(log_weights) @ points[:, -1] for points, log_weights in pilots])
    points, log_weights = pilots[best := shares.argmax()]
    spread = np.sqrt(softmax(log_weights) @ (points[:, -1] - places[best]) ** 2)
    reach = 3.5 * spread  # about as far as the proposal's draws go
    return adapt(points, log_weights), float(shares[np.abs(places - places[best]) > reach].sum())


def _adaptive_rounds(
    mixture: Mixture,
    log_target: Callable[[Floats], Floats],
    next_size: Callable[[Floats], int],
    size: int,
    on_lattice: bool,
    rng: np.random.Generator,
    improve: Callable[[Floats, Floats], Mixture] = adapt,
) -> tuple[Floats, Floats]:
    """Draw, weigh and adapt until `next_size` says 0. Every point is weighed against all proposals so far."""
    used: list[tuple[int, Mixture]] = []
    points = np.empty((0, mixture.means.shape[1]))
    targets = np.empty(0)
    proposed = np.empty(0)
    while True:
        fresh = draw_from(mixture, size, rng)
        fresh = fresh[np.argsort(fresh[:, -1])]  # neighbours share panels and starting modes
        proposed = np.append(proposed, sum((n * density(each, fresh) for n, each in used), np.zeros(size)))
        used.append((size, mixture))
        points = np.vstack([points, fresh])
        proposed += size * density(mixture, points)
        if on_lattice:
            # Draws that share a residual share its curves. Rounding it to a randomly shifted lattice
            # is the trapezoid rule, and adds no bias.
            step = np.ptp(np.quantile(fresh[:, -1], [0.25, 0.75])) / _LATTICE
            shift = rng.random()
            fresh[:, -1] = step * (np.round(fresh[:, -1] / step - shift) + shift)
        targets = np.append(targets, log_target(fresh))
        if not np.isfinite(targets).any():
            raise InputError("No parameter values give these counts a usable likelihood. Check the priors.")
        log_weights = targets - np.log(proposed / len(points))
        if not (size := next_size(log_weights)):
            return points, log_weights
        mixture = improve(points, log_weights)


def _filter_draws(
    table: Emissions,
    system: Tridiagonal,
    grids: Grids,
    thetas: Floats,
    fineness: float,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Each draw's log-likelihood (NaN if no grid holds its path), and a path sampled given it."""

    def run(chosen: Floats) -> tuple[Floats, Floats]:
        batches = to_lanes(chosen)
        paths = rng.random((len(batches), len(table.kinds), LANES))
        out = empty_lanes(len(batches))
        integrate(table, system, grids, batches, fineness, paths, out)
        return from_lanes(out, len(chosen)), from_lanes(paths, len(chosen))

    return alone_where_failed(run, thetas)


def _effective_sizes(thetas: Floats, chosen: Ints, model: str) -> Floats:
    """Each parameter's effective size after resampling, and never more than Kish's."""
    shares = np.bincount(chosen, minlength=len(thetas)) / len(chosen)
    squares = (thetas - shares @ thetas) ** 2
    sizes = np.clip((shares @ squares) / (shares**2 @ squares + 1e-300), 1, effective_size(shares))
    return np.append(sizes[: len(parameter_names(model))], np.sort(sizes[4:])[:1])


def sample_exact(problem: Problem, draws: int, seed: int, coarseness: float = 1.0) -> Sample:
    """Posterior draws of the parameters and the path. `coarseness` is that of the interpolants."""
    counts, model, _, _, design = problem
    rng = np.random.default_rng(seed)
    system = new_tridiagonal(len(counts), design)
    # Interpolation errors add up over the blocks, and would mislead the proposal for a long series.
    rough = emissions(counts, model, coarseness=_ROUGHNESS * min(1, 300 / len(counts)) ** (1 / ORDER))
    table = emissions(counts, model, coarseness)
    grids = new_grids(len(counts))
    approximately = partial(laplace, problem=problem, table=rough, system=system, rng=rng)
    # For each round's points: the parameters, a path, and whether the filter found a grid
    all_thetas = []
    all_paths = []
    on_grid = []

    def pilot_size(log_weights: Floats) -> int:
        settled = effective_size(softmax(log_weights)) > min(0.3 * draws, 1.25 * _PILOT)
        return 0 if settled or len(log_weights) >= 25 * _PILOT else _PILOT

    def exact(points: Floats) -> Floats:
        thetas, guess, prior = approximately(points)
        paths = np.empty((len(points), len(counts)), np.float32)
        likelihood = np.full(len(points), np.nan)
        wanted = np.flatnonzero(guess > np.median(guess) - _HOPELESS)
        likelihood[wanted], paths[wanted] = _filter_draws(table, system, grids, thetas[wanted], 1.0, rng)
        all_thetas.append(thetas)
        all_paths.append(paths)
        on_grid.append(np.isfinite(likelihood))
        return np.where(np.isfinite(likelihood), likelihood + prior, guess)

    def choose(log_weights: Floats) -> Ints:
        if not (usable := np.concatenate(on_grid)).any():
            raise InputError("No grid can follow the path of these counts. Check them, and the priors.")
        weights = softmax(np.where(usable, log_weights, -np.inf))
        return resample(weights, draws, np.random.default_rng([seed, 1]))

    def final_size(log_weights: Floats) -> int:
        ess = _effective_sizes(np.vstack(all_thetas), choose(log_weights), model).min()
        lacking = _EFFECTIVE_SHARE * draws / ess - 1
        if lacking <= 0 and draws >= ENOUGH_DRAWS and pareto_k(log_weights) > _HEAVY_TAIL:
            lacking = 0.5  # a corner is under-sampled, and the adapted proposal will cover it
        if lacking <= 0 or len(log_weights) >= 10 * draws:
            return 0
        most = 0.35 if len(all_thetas) == 1 else 0.5  # the first round understates how well later ones do
        return int(np.clip(lacking * len(log_weights), 0.03 * draws, most * draws))

    def falls_short(log_weights: Floats) -> bool:
        ess = _effective_sizes(np.vstack(all_thetas), choose(log_weights), model).min()
        return ess < min(draws / 2, ENOUGH_DRAWS) or pareto_k(log_weights) > 0.7

    pilots = [
        _adaptive_rounds(
            start, lambda points: approximately(points)[1], pilot_size, _PILOT, model in RESIDUAL, rng
        )
        for start in starts(problem)
    ]
    proposal, elsewhere = _best_pilot(pilots)
    first_size = max(draws // 4, 50)
    points, log_weights = _adaptive_rounds(proposal, exact, final_size, first_size, model in RESIDUAL, rng)
    if draws >= ENOUGH_DRAWS and falls_short(log_weights):
        # Where a default infects hundreds, the likelihood is a comb in q, with teeth finer than the lattice.
        proposal = adapt_to_teeth(points, log_weights)
        for kept in (all_thetas, all_paths, on_grid):
            kept.clear()
        _, log_weights = _adaptive_rounds(proposal, exact, final_size, first_size, False, rng, adapt_to_teeth)
    chosen = rng.permutation(choose(log_weights))
    thetas = np.vstack(all_thetas)
    return Sample(
        theta=Theta(*thetas[chosen, :4].T),
        coefficients=thetas[chosen, 4:],
        probits=np.vstack(all_paths)[chosen],
        log_evidence=_log_mass(log_weights),
        ess=_effective_sizes(thetas, chosen, model),
        log_weights=log_weights,
        off_grid=float(softmax(log_weights)[~np.concatenate(on_grid)].sum() + np.isinf(log_weights).mean()),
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
    table = emissions(counts, model, 1 / fineness)
    system = new_tridiagonal(len(counts))
    grids = new_grids(len(counts))
    rng = np.random.default_rng(0)
    return _filter_draws(table, system, grids, thetas, float(fineness), rng)[0]
