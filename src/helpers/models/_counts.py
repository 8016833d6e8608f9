"""The three distributions of one period's default count, and their moments (Appendix B).

Each takes the probit y of the default probability p = Phi(y), so that neither tail loses digits.
The compiled ones take eight cases at once, so `where` stands for `if`.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from helpers._base import Floats, Ints
from helpers.models._compiled import compiled, inner
from helpers.models._lanes import Lanes, empty_lanes, every, rows, some, to_lanes, where
from helpers.models._priors import MODELS, parameter_names
from helpers.models._special import (
    LOG_ROOT_2PI,
    exp,
    expm1,
    log,
    log1p,
    log_default_and_survival,
    log_factorial,
)

_NEGLIGIBLE = 17.0  # a sum stops once its terms are this many nats below the largest


@inner
def _binomial(defaults: Lanes, survivors: Lanes, probit: Lanes) -> Lanes:
    """log p^L (1 - p)^(n - L)."""
    log_p, log_survival = log_default_and_survival(probit)
    return defaults * log_p + survivors * log_survival


@inner
def _vasicek(defaults: Lanes, survivors: Lanes, probit: Lanes, rho: Lanes) -> Lanes:
    """The binomial averaged over the factor f ~ N(0, 1), by the trapezoid rule about the integrand's peak.

    Fixed Gauss-Hermite nodes would step over that peak in a large portfolio.
    """
    centre, loading = probit / math.sqrt(1 - rho), math.sqrt(rho / (1 - rho))
    peak, curvature, seeking = every(0.0), every(1.0), rho > 0
    for _ in range(200):
        z = centre + loading * peak
        log_p, log_survival = log_default_and_survival(z)
        up, down = exp(-0.5 * z * z - LOG_ROOT_2PI - log_p), exp(-0.5 * z * z - LOG_ROOT_2PI - log_survival)
        bend = defaults * up * (up + z) + survivors * down * (down - z)
        curvature = where(seeking, 1 + loading * loading * bend, curvature)
        move = where(seeking, (loading * (defaults * up - survivors * down) - peak) / curvature, 0.0)
        peak += move / max(abs(move) * loading / (1 + abs(z) / 4), 1.0)
        seeking = move * move * curvature >= 0.1
        if not some(seeking):
            break
    # With few defaults the integrand ends in a cliff that the curvature at its peak does not show.
    cliff = 2 * loading * (0.5 + math.sqrt(2 * log(1 + defaults + survivors)))
    step = 1 / math.sqrt(curvature / 0.8**2 + cliff * cliff)
    top, total = _binomial(defaults, survivors, centre + loading * peak) - 0.5 * peak * peak, every(1.0)
    for direction in (-1, 1):
        factor, going = peak, rho > 0
        while some(going):
            factor += direction * step
            term = _binomial(defaults, survivors, centre + loading * factor) - 0.5 * factor * factor - top
            total, going = total + where(going, exp(term), 0.0), going & (term > -_NEGLIGIBLE)
    return top + log(total * step) - LOG_ROOT_2PI


@inner
def _davis_lo_term(first: Lanes, defaults: Lanes, log_odds: Lanes, hazard: Lanes) -> Lanes:
    """What depends on h in the chance that h obligors default first and infect the other L - h."""
    infected, log_infection = defaults - first, log(-expm1(-hazard * first))
    return first * log_odds + infected * log_infection - log_factorial(first) - log_factorial(infected)


@inner
def _davis_lo(defaults: Lanes, survivors: Lanes, probit: Lanes, q: Lanes) -> Lanes:
    """The sum over h, outward from its largest term. A wide, smooth sum needs only every few terms."""
    log_p, log_survival = log_default_and_survival(probit)
    hazard = -log1p(-q)
    log_odds = log_p - log_survival - survivors * hazard
    peak, high, curvature, seeking = every(1.0), defaults, every(1.0), defaults > 1
    while some(seeking):  # bisect on the terms' slope
        first = math.floor((peak + high) / 2) + 0.5
        infected, infection = defaults - first, -expm1(-hazard * first)
        gain = hazard * (1 - infection) / infection
        bend = 1 / (first + 0.5) + 1 / (infected + 0.5) + gain * (2 + infected * (gain + hazard))
        rising = log_odds + infected * gain + log((infected + 0.5) / (first + 0.5) / infection) > 0
        peak, high = where(seeking & rising, first + 0.5, peak), where(seeking & ~rising, first - 0.5, high)
        curvature = where(seeking, bend, curvature)
        seeking = (
            seeking & (high > peak) & (((high - peak) * (high - peak) * curvature > 0.5) | (high == defaults))
        )
    stride = max(math.floor(0.7 / math.sqrt(curvature)), 1.0)
    top, total = _davis_lo_term(peak, defaults, log_odds, hazard), every(1.0)
    for direction in (-1, 1):
        first = peak + direction * stride
        going = (first >= 1) & (first <= defaults)
        while some(going):
            term = _davis_lo_term(first, defaults, log_odds, hazard) - top
            total, first = total + where(going, exp(term), 0.0), first + direction * stride
            going = going & (term > -_NEGLIGIBLE) & (first >= 1) & (first <= defaults)
    return top + log(total * stride) + log_factorial(defaults) + (defaults + survivors) * log_survival


@inner
def log_probability(model: int, defaults: Lanes, obligors: Lanes, probit: Lanes, residual: Lanes) -> Lanes:
    """log P(L | n, y, rho or q), for the model at that place in `MODELS`."""
    possible = (defaults >= 0) & (defaults <= obligors)
    defaults = where(possible, defaults, math.nan)  # NaN ends every loop
    survivors = obligors - defaults
    value = _binomial(defaults, survivors, probit)
    if model == 1:
        value = where(residual > 0, _vasicek(defaults, survivors, probit, residual), value)
    if model == 2:
        contagious = (residual > 1e-280) & (defaults > 0)
        value = where(contagious, _davis_lo(defaults, survivors, probit, residual), value)
    choices = log_factorial(obligors) - log_factorial(defaults) - log_factorial(survivors)
    return where(possible, where(defaults * survivors > 0, choices, 0.0) + value, -math.inf)


@compiled
def _log_probabilities(model: int, cases: Floats, out: Floats) -> None:
    for batch in range(len(out)):
        case = rows(cases[batch])
        rows(out)[batch] = log_probability(model, case[0], case[1], case[2], case[3])


def log_pmf_at_probit(model: str, *arguments: ArrayLike) -> Floats:
    """`log_probability` over arrays of defaults, obligors, probits and residuals, which broadcast."""
    cases = np.stack(np.broadcast_arrays(*arguments), axis=-1, dtype=float)
    batches = to_lanes(cases.reshape(-1, 4))
    out = empty_lanes(len(batches))
    _log_probabilities(MODELS.index(model), batches, out)
    return out.ravel()[: cases.size // 4].reshape(cases.shape[:-1])


def log_pmf(
    model: str, defaults: ArrayLike, obligors: ArrayLike, p: ArrayLike, residual: ArrayLike = 0.0
) -> Floats:
    """log P(L = `defaults`) at default probability `p` and rho or q = `residual`. Arguments broadcast."""
    parameter_names(model)
    inside = np.clip(p, np.finfo(float).tiny, 1 - np.finfo(float).epsneg)
    return log_pmf_at_probit(model, defaults, obligors, ndtri(inside), residual)


def default_moments(
    model: str, obligors: ArrayLike, p: ArrayLike, residual: ArrayLike
) -> tuple[Floats, Floats]:
    """One obligor's default probability m, and the covariance c of two obligors' defaults (Sec. III B).

    Both are rearranged so that no two nearly equal numbers are subtracted.
    """
    n, p, residual = np.asarray(obligors), np.asarray(p, dtype=float), np.asarray(residual, dtype=float)
    if model == "vasicek":
        # c is the bivariate normal density at (y, y), integrated over the correlation from 0 to rho.
        angle, squared = np.arcsin(residual), ndtri(p) ** 2
        nodes, weights = np.polynomial.legendre.leggauss(8)
        sines = [np.sin(angle * (node + 1) / 2) for node in nodes]
        density = sum(w * np.exp(-squared / (1 + sine)) for w, sine in zip(weights, sines, strict=True))
        return p, density * angle / (4 * np.pi)
    if model == "davis-lo":
        q = residual
        log_survival = np.log1p(-p) + (n - 1) * np.log1p(-p * q)
        excess = (n - 2) * np.log1p(p * (1 - p) * q**2 / (1 - p * q) ** 2) - 2 * np.log1p(-p * q)
        return -np.expm1(log_survival), -np.exp(2 * log_survival + excess) * np.expm1(-excess)
    return p, np.zeros_like(p)


def draw_binomial(obligors: ArrayLike, p: ArrayLike, rng: np.random.Generator) -> Ints:
    """Binomial counts from `RandomState`, whose stream is frozen. `Generator`'s differs between NumPys."""
    n, p = np.broadcast_arrays(np.asarray(obligors, dtype=np.int64), p)
    counts, possible = np.zeros(n.shape, dtype=np.int64), (n > 0) & (p > 0)
    counts[possible] = np.random.RandomState(rng.bit_generator).binomial(n[possible], p[possible])
    return counts


def draw_counts(
    model: str, obligors: ArrayLike, probit: Floats, residual: ArrayLike, rng: np.random.Generator
) -> Ints:
    """One default count for each probit."""
    n, residual = np.asarray(obligors, dtype=np.int64), np.asarray(residual, dtype=float)
    if model == "vasicek":
        probit = (probit - np.sqrt(residual) * rng.standard_normal(probit.shape)) / np.sqrt(1 - residual)
    first = draw_binomial(n, ndtr(probit), rng)
    if model == "davis-lo":
        return first + draw_binomial(n - first, -np.expm1(first * np.log1p(-residual)), rng)
    return first
