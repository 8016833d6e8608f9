"""Simulated futures of a closed cohort, by importance sampling of the far tail."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from coarse_defaults.base import Floats, Ints
from coarse_defaults.blocks import is_observed
from coarse_defaults.engine import filter_forward
from coarse_defaults.engine.weights import resample
from coarse_defaults.fitting.result import Fit
from coarse_defaults.model.distributions import (
    draw_binomial,
    draw_counts,
    given_factor,
    marginal_pd,
    to_probit,
)
from coarse_defaults.read.counts import Counts
from coarse_defaults.read.covariates import Covariates

from .assumptions import momentum_profile, shock_sizes
from .economy import going_on
from .forecaster import Forecaster
from .tails import Futures, closed_cohort_pds, fan

if TYPE_CHECKING:
    from coarse_defaults.model.mix import Cohort

FUTURES = 100_000
_REFILTERED = 36  # periods: by then the last state has mostly forgotten where a path stood


class Paths(NamedTuple):
    """Simulated futures of the probit."""

    probits: Floats  # (future, period)
    residuals: Floats  # (future,)
    weights: Floats  # (future,)
    groups: Ints  # (future,): independent groups, for the Monte Carlo error
    cohort: "Cohort | None" = None  # with vintages. The probits are then those of its loans as they age.


def _widened_normals(count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Stratified draws at twice the standard normal's width, and the weights that undo it.

    The far tail gets hundreds of draws instead of a handful.
    """
    draws = 2 * ndtri((rng.permutation(count) + rng.random(count)) / count)
    weights = np.exp(-0.375 * draws**2)
    return draws, weights / weights.sum()


def future_probits(
    fitted: Forecaster,
    draws: Ints,
    states: Floats,
    offsets: Floats,
    weights: Floats,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """A future of the probit for each of these `draws`, from its state, and its new weight.

    `offsets`, as (future, period), are what the regressors add.
    """
    count, periods = offsets.shape
    theta = fitted.theta.take(draws)
    phi = float(np.median(theta.phi))
    # Only the mix of shocks that moves the path's average is widened, since that makes the tail.
    direction = np.cumsum(phi ** np.arange(periods))[::-1]
    direction = direction / np.linalg.norm(direction)
    shocks = rng.standard_normal((count, periods))
    along, widened = _widened_normals(count, rng)
    shocks += np.outer(along - shocks @ direction, direction)
    sizes, chances = shock_sizes(fitted.assumed, count, periods, fitted.scale, rng)
    shocks *= sizes
    probits = theta.paths(shocks, states) + offsets
    probits += fitted.assumed.momentum * momentum_profile(phi, periods, fitted.scale)
    weights = weights * widened * chances
    return probits, weights / weights.sum()


def coming_periods(fitted: Fit, horizon: int) -> pd.PeriodIndex:
    """The dates of the blocks in the `horizon` months after the fit's last."""
    stride = fitted.scale // fitted.counts.period_months
    periods = pd.period_range(fitted.by_block.index[-1] + stride, periods=stride * horizon // fitted.scale)
    return periods[::stride]


def _history_states(fitted: Fit, each: int, rng: np.random.Generator) -> Floats:
    """(draw, each): an even spread of the states on each posterior path, without the regressors."""
    states = fitted.states[:, is_observed(fitted.by_block)]
    places = (np.arange(each) + rng.random((len(states), each))) * states.shape[1] / each
    return np.take_along_axis(states, places.astype(int), axis=1)


def _today_states(fitted: Fit, each: int, rng: np.random.Generator) -> Floats:
    """(draw, each): the last state. A draw's own path has one, and the filter gives as many as wanted."""
    if each == 1:
        return fitted.states[:, -1:]
    _, first, copies = np.unique(fitted.theta, axis=1, return_index=True, return_inverse=True)
    seed = int(rng.integers(2**32))
    start = max(len(fitted.by_block) - _REFILTERED, 1)
    _, states = filter_forward(
        fitted.by_block.iloc[start:],
        fitted.model,
        fitted.theta.take(first),
        each,
        seed,
        fitted.regression[first, start:],
        fitted.states[first, start - 1],
    )
    return states[copies.ravel(), 0]


def _any_economy(fitted: Fit, coming: pd.PeriodIndex, draws: Ints, rng: np.random.Generator) -> Floats:
    """(future, period): the regressors' offsets, with covariates that replay the history from any date."""
    assert fitted.design is not None
    usual = pd.DataFrame(fitted.design["covariates"].mean().to_dict(), coming)
    places = (rng.integers(fitted.blocks, size=(len(draws), 1)) + np.arange(len(coming))) % fitted.blocks
    return (
        fitted.offsets(coming, Covariates(usual))[draws] + fitted.term(["covariates"])[draws[:, None], places]
    )


def simulate_paths(
    fitted: Forecaster,
    horizon: int,
    rng: np.random.Generator,
    conditional: bool = True,
    count: int = FUTURES,
    covariates: Covariates | None = None,
) -> Paths:
    """The probit over `horizon` months: from today's state, or else from any of the fitted history's."""
    if not conditional:
        fitted = fitted.assuming(momentum=0)
    theta = fitted.theta
    coming = coming_periods(fitted, horizon)
    each = max(1, 2 * count // len(fitted.paths))
    # The filter is worth its time only for a far tail, and only if the draws are too few for it.
    if conditional and (count < FUTURES or each < 10):
        each = 1
    states = (_today_states if conditional else _history_states)(fitted, each, rng).ravel()
    draw = np.repeat(np.arange(len(fitted.paths)), each)
    # A high start with large shocks makes the tail, so it gets more futures, each of less weight.
    reach = states + 2 * theta.sigma_eta[draw] * np.sqrt(len(coming))
    effort = 1 + np.exp(1.5 * np.minimum((reach - reach.mean()) / reach.std(), 3) - 1)
    chosen = resample(effort / effort.sum(), count, rng)
    draw = draw[chosen]
    if conditional or not fitted.options.covariates:
        covariates = going_on(covariates or fitted.options.covariates, coming, hold=True)
        offsets = fitted.offsets(coming, covariates)[draw]
    else:
        offsets = _any_economy(fitted, coming, draw, rng)
    paths, weights = future_probits(fitted, draw, states[chosen], offsets, 1 / effort[chosen], rng)
    # Copies of one posterior draw stay in one group, so that the error includes the fit's own.
    distinct = np.unique(theta.phi, return_inverse=True)[1]
    found = Paths(paths, theta.residual[draw], weights, distinct[draw])
    if mix := fitted.options.mix:
        return aged(found, fitted, draw, mix.cohort(mix.book(), len(coming)), rng)
    return found


def aged(paths: Paths, fitted: Fit, draws: Ints, cohort: "Cohort", rng: np.random.Generator) -> Paths:
    """The paths of a usual loan, which began from these `draws`, made those of the cohort's loans."""
    risks = cohort.draw_risks(fitted.effects("mix").to_numpy()[draws], rng)
    # Davis-Lo's q was fitted to weighed obligors.
    residuals = paths.residuals * (cohort.risk.mean() if fitted.model == "davis-lo" else 1)
    return paths._replace(probits=to_probit(risks * ndtr(paths.probits)), residuals=residuals, cohort=cohort)


def follow_cohort(
    model: str, obligors: int, portfolio: int, paths: Paths, rng: np.random.Generator
) -> Futures:
    """Draw a cohort's defaults along each path. Those who default or exit leave it, and nobody joins.

    Contagion comes from the whole `portfolio`, which keeps its size. A larger cohort is a portfolio like it,
    in which a default infects as many. So a cohort of any size has the portfolio's PD.
    """
    whole = max(obligors, portfolio)
    q = paths.residuals * (portfolio - 1) / max(whole - 1, 1)
    defaults = np.empty(paths.probits.shape)
    so_far = np.zeros(len(paths.probits))
    gone = np.zeros(len(paths.probits))
    for t, probits in enumerate(paths.probits.T):
        alive = obligors - so_far - gone
        if model == "davis-lo":
            first = draw_binomial(alive, ndtr(probits), rng)
            sources = first + draw_binomial(whole - alive, ndtr(probits), rng)
            so_far += first + draw_binomial(alive - first, -np.expm1(sources * np.log1p(-q)), rng)
        else:
            so_far += draw_counts(model, alive, probits, paths.residuals, rng)
        defaults[:, t] = so_far
        if paths.cohort:  # at their mean rate, since its noise is nothing beside the defaults'
            gone += np.floor((obligors - so_far - gone) * paths.cohort.exits[t] + rng.random(len(gone)))
    return Futures(defaults, paths.weights, paths.groups)


class Block(NamedTuple):
    """Several periods as one count, for each future: the arguments of `draw_counts`."""

    model: str
    obligors: int
    probit: Floats
    residual: Floats


def as_one_block(
    model: str, obligors: Ints, probits: Floats, residual: Floats, rng: np.random.Generator
) -> Block:
    """All defaults in these periods, among each period's own `obligors`. `probits` are (future, period).

    The block has a place for each obligor and period. Given its factors, Vasicek's model is binomial.
    Davis-Lo's periods add up to nearly Davis-Lo, if a default infects as many as in its own period.
    """
    if len(obligors) == 1:
        return Block(model, int(obligors[0]), probits[:, 0], residual)
    if model == "vasicek":
        model = "binomial"
        probits = given_factor(probits, residual[:, None], rng)
    expected = np.maximum(ndtr(probits), 1e-300) * obligors
    reach = expected @ obligors / expected.sum(axis=1)
    places = int(obligors.sum())
    return Block(model, places, to_probit(expected.sum(axis=1) / places), residual * reach / places)


def simulate_cohort(
    fitted: Forecaster,
    horizon: int,
    obligors: int | None = None,
    conditional: bool = True,
    count: int = FUTURES,
    covariates: Covariates | None = None,
) -> tuple[Paths, Futures]:
    """The paths of `simulate_paths`, and the defaults along them of so many `obligors`, or of today's."""
    rng = np.random.default_rng(fitted.options.seed)
    paths = simulate_paths(fitted, horizon, rng, conditional, count, covariates)
    return paths, follow_cohort(
        fitted.model, obligors or fitted.last_obligors, fitted.last_obligors, paths, rng
    )


def path_pds(fitted: Fit, paths: Paths) -> Floats:
    """(future, period): the PD of an obligor who has survived so far, in a cohort that nobody else leaves."""
    p = ndtr(paths.probits)
    if paths.cohort:
        p = np.minimum(p * paths.cohort.risk_if_staying / paths.cohort.risk, 1)
    return marginal_pd(fitted.model, fitted.last_obligors, p, paths.residuals[:, None])


def regraded(counts: Counts) -> list[str]:
    """A warning if obligors move from this segment to others."""
    if counts.moves is None or not counts.moves.any(axis=None):
        return []
    return [
        "Obligors move from this segment to others, and may default there. So its marginal and cumulative "
        "PDs are empty after the first period, and its counts of defaults are for a segment that nobody "
        "leaves. `segments --joint` follows the moves."
    ]


def by_period(fitted: Fit, paths: Paths, futures: Futures) -> pd.DataFrame:
    """For each coming period: the mean and quantiles of the cohort's count so far, and its PDs.

    `probability` is the period's expected one. `cumulative` is the chance that one of today's obligors has
    defaulted by the period's end, and `marginal` the chance that it does so within the period.
    """
    p = path_pds(fitted, paths)
    dates = coming_periods(fitted, fitted.scale * p.shape[1]).astype(str)
    pds = closed_cohort_pds(p, paths.weights, lacks_moves=bool(regraded(fitted.counts)))
    return fan(futures, fitted.scale).assign(date=dates, probability=paths.weights @ p, **pds)


def static_counts(
    p: float, rho: float, obligors: int, count: int, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """Weighted draws of one period's count under Vasicek's model with a fixed probability."""
    factor, weights = _widened_normals(count, rng)
    pds = ndtr((to_probit(p) + np.sqrt(rho) * factor) / np.sqrt(1 - rho))
    return draw_binomial(obligors, pds, rng), weights
