"""The three distributions of one period's default count, and their moments (Appendix B).

Each takes the probit y of the default probability p = Phi(y), so that neither tail loses digits.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, log_ndtr, ndtr, ndtri

from helpers._base import Floats, Ints
from helpers.models._compiled import compiled, inlined, inner, multiply_add
from helpers.models._priors import MODELS, parameter_names

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_NEGLIGIBLE = 17.0  # a sum stops once its terms are this many nats below the largest

# The integrals below spend their time in log Phi and log n!, so both are looked up where they can be.
_PIECES, _REACH = 16, 8.0
_NODES = np.polynomial.chebyshev.chebpts1(9) / 2
_CENTRES = np.arange(-_REACH * _PIECES, _REACH * _PIECES) + 0.5
_LOG_PHI = np.polynomial.polynomial.polyfit(
    _NODES, log_ndtr((_NODES[:, None] + _CENTRES) / _PIECES), 8
).T.copy()
_LOG_FACTORIAL = gammaln(np.arange(1.0, 1025.0))


@inlined
def _log_factorial(n: float) -> float:
    if n < len(_LOG_FACTORIAL):
        return _LOG_FACTORIAL[int(n)]
    return (n + 0.5) * math.log(n) - n + LOG_ROOT_2PI + 1 / (12 * n)


@inlined
def _log_default_and_survival(probit: float) -> tuple[float, float]:
    size = abs(probit)
    if size < _REACH - 1e-9:
        piece = int((probit + _REACH) * _PIECES)
        offset, log_p, log_survival = probit * _PIECES - _CENTRES[piece], 0.0, 0.0
        for power in range(8, -1, -1):
            log_p = multiply_add(log_p, offset, _LOG_PHI[piece, power])
            log_survival = multiply_add(log_survival, -offset, _LOG_PHI[-1 - piece, power])
        return log_p, log_survival
    tail = 0.5 * math.erfc(size / math.sqrt(2.0))
    if size < 37.0:
        rare = math.log(tail)
    else:  # erfc underflows: use its asymptotic series
        rare = -0.5 * size**2 - LOG_ROOT_2PI + math.log((1 - 1 / size**2 + 3 / size**4) / size)
    common = math.log1p(-tail)
    return (rare, common) if probit < 0 else (common, rare)


@inner
def _binomial(defaults: float, survivors: float, probit: float) -> float:
    """log p^L (1 - p)^(n - L)."""
    log_p, log_survival = _log_default_and_survival(probit)
    return defaults * log_p + survivors * log_survival


@inner
def _vasicek(defaults: float, survivors: float, probit: float, rho: float) -> float:
    """The binomial averaged over the factor f ~ N(0, 1), by the trapezoid rule about the integrand's peak.

    Fixed Gauss-Hermite nodes would step over that peak in a large portfolio.
    """
    centre, loading = probit / math.sqrt(1 - rho), math.sqrt(rho / (1 - rho))
    peak, curvature = 0.0, 1.0
    for _ in range(200):
        z = centre + loading * peak
        log_p, log_survival = _log_default_and_survival(z)
        up = math.exp(-0.5 * z * z - LOG_ROOT_2PI - log_p)
        down = math.exp(-0.5 * z * z - LOG_ROOT_2PI - log_survival)
        curvature = 1 + loading**2 * (defaults * up * (up + z) + survivors * down * (down - z))
        move = (loading * (defaults * up - survivors * down) - peak) / curvature
        peak += move / max(1.0, abs(move) * loading / (1 + abs(z) / 4))
        if move * move * curvature < 0.1:
            break
    # With few defaults the integrand ends in a cliff that the curvature at its peak does not show.
    cliff = 2 * loading * (0.5 + math.sqrt(2 * math.log(1 + defaults + survivors)))
    step = 1 / math.sqrt(curvature / 0.8**2 + cliff**2)
    top, total = _binomial(defaults, survivors, centre + loading * peak) - 0.5 * peak**2, 1.0
    for direction in (-step, step):
        factor, term = peak, 0.0
        while term > -_NEGLIGIBLE:
            factor += direction
            term = _binomial(defaults, survivors, centre + loading * factor) - 0.5 * factor**2 - top
            total += math.exp(term)
    return top + math.log(total * step) - LOG_ROOT_2PI


@inner
def _davis_lo_term(first: float, defaults: float, log_odds: float, hazard: float) -> float:
    """What depends on h in the chance that h obligors default first and infect the other L - h."""
    infected = defaults - first
    log_infection = math.log(-math.expm1(-hazard * first))
    return first * log_odds + infected * log_infection - _log_factorial(first) - _log_factorial(infected)


@inner
def _davis_lo(defaults: float, survivors: float, probit: float, q: float) -> float:
    """The sum over h, outward from its largest term. A wide, smooth sum needs only every few terms."""
    log_p, log_survival = _log_default_and_survival(probit)
    hazard = -math.log1p(-q)
    log_odds = log_p - log_survival - survivors * hazard
    peak, high, curvature = 1.0, defaults, 1.0
    while (high - peak) ** 2 * curvature > 0.5 or high == defaults > peak:  # bisect on the terms' slope
        first = math.floor((peak + high) / 2) + 0.5
        infected, infection = defaults - first, -math.expm1(-hazard * first)
        gain = hazard * (1 - infection) / infection
        curvature = 1 / (first + 0.5) + 1 / (infected + 0.5) + gain * (2 + infected * (gain + hazard))
        if log_odds + infected * gain + math.log((infected + 0.5) / (first + 0.5) / infection) > 0:
            peak = first + 0.5
        else:
            high = first - 0.5
    stride = max(1.0, math.floor(0.7 / math.sqrt(curvature)))
    top, total = _davis_lo_term(peak, defaults, log_odds, hazard), 1.0
    for direction in (-stride, stride):
        first, term = peak + direction, 0.0
        while 1 <= first <= defaults and term > -_NEGLIGIBLE:
            term = _davis_lo_term(first, defaults, log_odds, hazard) - top
            total += math.exp(term)
            first += direction
    return top + math.log(total * stride) + _log_factorial(defaults) + (defaults + survivors) * log_survival


@inner
def log_probability(model: int, defaults: float, obligors: float, probit: float, residual: float) -> float:
    """log P(L | n, y, rho or q), for the model at that place in `MODELS`."""
    survivors = obligors - defaults
    if not 0 <= defaults <= obligors:
        return -math.inf
    choices = _log_factorial(obligors) - _log_factorial(defaults) - _log_factorial(survivors)
    if model == 1 and residual > 0:
        return choices + _vasicek(defaults, survivors, probit, residual)
    if model == 2 and residual > 0 and defaults > 0:
        return choices + _davis_lo(defaults, survivors, probit, residual)
    return choices + _binomial(defaults, survivors, probit)


@compiled
def _log_probabilities(model: int, cases: Floats, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = log_probability(model, cases[i, 0], cases[i, 1], cases[i, 2], cases[i, 3])


def log_pmf_at_probit(model: str, *arguments: ArrayLike) -> Floats:
    """`log_probability` over arrays of defaults, obligors, probits and residuals, which broadcast."""
    cases = np.stack(np.broadcast_arrays(*arguments), axis=-1, dtype=float)
    out = np.empty(cases.shape[:-1])
    _log_probabilities(MODELS.index(model), np.ascontiguousarray(cases.reshape(-1, 4)), out.reshape(-1))
    return out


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
