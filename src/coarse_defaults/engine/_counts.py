"""The counts' log-probabilities, by the trapezoid rule about each integrand's mode.

    Vasicek:   P(L) = integral of Binomial(L | n, Phi((y + sqrt(rho) f) / sqrt(1 - rho))) N(f) df
    Davis-Lo:  P(L) = sum over h of Binomial(h | n, p) Binomial(L - h | n - h, 1 - (1 - q)^h)

This is a fast twin of `log_pmf`, which is its test. Each function takes eight cases at once, so
`where` stands for `if`.

Source: Mori (2026), Appendix B.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from coarse_defaults.base import Floats
from coarse_defaults.model.priors import MODELS

from ._compiled import compiled, inner
from ._lanes import Lanes, empty_lanes, every, rows, some, to_lanes, where
from ._special import LOG_ROOT_2PI, exp, expm1, log, log1p, log_default_and_survival, log_factorial

BINOMIAL, VASICEK, DAVIS_LO = range(3)  # their places in `MODELS`
_NEGLIGIBLE = 17.0  # a sum stops at terms this many nats below the largest: exp(-17) is well under 1e-6
# Sampled every h standard deviations, a Gaussian sums to within 2 exp(-2 pi^2 / h^2): 1e-13 at h = 0.8.
# That is the margin for peaks that are not Gaussian, which test_models.py holds to 1e-5.
_VASICEK_STEP = 0.8
_DAVIS_LO_STEP = 0.7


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
    centre = probit / math.sqrt(1 - rho)
    loading = math.sqrt(rho / (1 - rho))
    peak = every(0.0)
    curvature = every(1.0)
    seeking = rho > 0
    for _ in range(200):  # Newton's method, to a third of a standard deviation; far moves are cut short
        z = centre + loading * peak
        log_p, log_survival = log_default_and_survival(z)
        up = exp(-0.5 * z * z - LOG_ROOT_2PI - log_p)
        down = exp(-0.5 * z * z - LOG_ROOT_2PI - log_survival)
        bend = defaults * up * (up + z) + survivors * down * (down - z)
        curvature = where(seeking, 1 + loading * loading * bend, curvature)
        move = where(seeking, (loading * (defaults * up - survivors * down) - peak) / curvature, 0.0)
        peak += move / max(abs(move) * loading / (1 + abs(z) / 4), 1.0)
        seeking = move * move * curvature >= 0.1
        if not some(seeking):
            break
    # With few defaults the integrand ends in a cliff that the curvature at its peak does not show.
    # (1 - Phi(z))^n falls within about 1 / sqrt(2 log n) of z.
    cliff = 2 * loading * (0.5 + math.sqrt(2 * log(1 + defaults + survivors)))
    step = 1 / math.sqrt(curvature / _VASICEK_STEP**2 + cliff * cliff)
    top = _binomial(defaults, survivors, centre + loading * peak) - 0.5 * peak * peak
    total = every(1.0)
    for direction in (-1, 1):
        factor = peak
        going = rho > 0
        while some(going):
            factor += direction * step
            term = _binomial(defaults, survivors, centre + loading * factor) - 0.5 * factor * factor - top
            total = total + where(going, exp(term), 0.0)
            going = going & (term > -_NEGLIGIBLE)
    return top + log(total * step) - LOG_ROOT_2PI


@inner
def _davis_lo_term(first: Lanes, defaults: Lanes, log_odds: Lanes, hazard: Lanes) -> Lanes:
    """What depends on h in the chance that h obligors default first and infect the other L - h."""
    infected = defaults - first
    log_infection = log(-expm1(-hazard * first))
    return first * log_odds + infected * log_infection - log_factorial(first) - log_factorial(infected)


@inner
def _davis_lo(defaults: Lanes, survivors: Lanes, probit: Lanes, q: Lanes) -> Lanes:
    """The sum over h, outward from its largest term. A wide, smooth sum needs only every few terms."""
    log_p, log_survival = log_default_and_survival(probit)
    hazard = -log1p(-q)
    log_odds = log_p - log_survival - survivors * hazard
    peak = every(1.0)
    high = defaults
    curvature = every(1.0)
    seeking = defaults > 1
    while some(seeking):  # bisect on the terms' slope
        first = math.floor((peak + high) / 2) + 0.5
        infected = defaults - first
        infection = -expm1(-hazard * first)
        gain = hazard * (1 - infection) / infection
        bend = 1 / (first + 0.5) + 1 / (infected + 0.5) + gain * (2 + infected * (gain + hazard))
        rising = log_odds + infected * gain + log((infected + 0.5) / (first + 0.5) / infection) > 0
        peak = where(seeking & rising, first + 0.5, peak)
        high = where(seeking & ~rising, first - 0.5, high)
        curvature = where(seeking, bend, curvature)
        wide = (high - peak) * (high - peak) * curvature > 0.5
        seeking = seeking & (high > peak) & (wide | (high == defaults))
    stride = max(math.floor(_DAVIS_LO_STEP / math.sqrt(curvature)), 1.0)
    top = _davis_lo_term(peak, defaults, log_odds, hazard)
    total = every(1.0)
    for direction in (-1, 1):
        first = peak + direction * stride
        going = (first >= 1) & (first <= defaults)
        while some(going):
            term = _davis_lo_term(first, defaults, log_odds, hazard) - top
            total = total + where(going, exp(term), 0.0)
            first = first + direction * stride
            going = going & (term > -_NEGLIGIBLE) & (first >= 1) & (first <= defaults)
    return top + log(total * stride) + log_factorial(defaults) + (defaults + survivors) * log_survival


@inner
def log_probability(model: int, defaults: Lanes, obligors: Lanes, probit: Lanes, residual: Lanes) -> Lanes:
    """log P(L | n, y, rho or q), for the model at that place in `MODELS`."""
    possible = (defaults >= 0) & (defaults <= obligors)
    defaults = where(possible, defaults, math.nan)  # NaN ends every loop
    survivors = obligors - defaults
    value = _binomial(defaults, survivors, probit)
    if model == VASICEK:
        value = where(residual > 0, _vasicek(defaults, survivors, probit, residual), value)
    if model == DAVIS_LO:
        contagious = (residual > 1e-280) & (defaults > 0)
        value = where(contagious, _davis_lo(defaults, survivors, probit, residual), value)
    choices = log_factorial(obligors) - log_factorial(defaults) - log_factorial(survivors)
    return where(possible, where(defaults * survivors > 0, choices, 0.0) + value, -math.inf)


@compiled
def _log_probabilities(model: int, cases: Floats, out: Floats) -> None:
    for batch in range(len(out)):
        case = rows(cases[batch])
        defaults = case[0]
        obligors = case[1]
        probit = case[2]
        residual = case[3]
        rows(out)[batch] = log_probability(model, defaults, obligors, probit, residual)


def log_pmf_at_probit(
    model: str, defaults: ArrayLike, obligors: ArrayLike, probit: ArrayLike, residual: ArrayLike
) -> Floats:
    """`log_pmf`, compiled, and at the PD's probit. Arguments broadcast."""
    cases = np.stack(np.broadcast_arrays(defaults, obligors, probit, residual), axis=-1, dtype=float)
    batches = to_lanes(cases.reshape(-1, 4))
    out = empty_lanes(len(batches))
    _log_probabilities(MODELS.index(model), batches, out)
    return out.ravel()[: cases.size // 4].reshape(cases.shape[:-1])
