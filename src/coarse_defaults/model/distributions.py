"""The three distributions of one period's default count, and their moments (Appendix B).

Inside, each takes the probit y of the default probability p = Phi(y), so that neither tail loses digits.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx, gammaln, log_ndtr, logsumexp, ndtr, ndtri, xlogy

from coarse_defaults.base import Floats, Ints

from .priors import parameter_names


def to_probit(p: ArrayLike) -> Floats:
    """Phi^-1(p), kept finite."""
    return ndtri(np.clip(p, 1e-300, 1 - 1e-16))


def _log_choose(n: Floats | float, k: Floats) -> Floats:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


def _binomial(defaults: Floats, n: Floats | float, y: Floats | float) -> Floats:
    """Every obligor tosses its own coin."""
    return _log_choose(n, defaults) + defaults * log_ndtr(y) + (n - defaults) * log_ndtr(-y)


def _vasicek(defaults: Floats, n: Floats, y: Floats, rho: Floats) -> Floats:
    """The binomial at probit (y - sqrt(rho) f) / sqrt(1 - rho), averaged over the factor f ~ N(0, 1).

    In a large portfolio the integrand is a spike that fixed nodes would step over. So we find its peak,
    and integrate to each side by a rule whose nodes crowd towards the ends.
    """
    from scipy.integrate import tanhsinh  # slow to import
    from scipy.optimize.elementwise import find_root

    def log_integrand(f: Floats, defaults: Floats, n: Floats, centre: Floats, loading: Floats) -> Floats:
        return _binomial(defaults, n, centre - loading * f) - f**2 / 2 - np.log(2 * np.pi) / 2

    def slope(f: Floats, defaults: Floats, n: Floats, centre: Floats, loading: Floats) -> Floats:
        z = (centre - loading * f) / np.sqrt(2)
        return loading * np.sqrt(2 / np.pi) * ((n - defaults) / erfcx(z) - defaults / erfcx(-z)) - f

    case = defaults, n, y / np.sqrt(1 - rho), np.sqrt(rho / (1 - rho))
    # The integrand falls at least as fast as the factor's own density, which bounds its peak and its tails.
    furthest = np.abs(slope(np.zeros_like(y), *case)) + 1
    peak = find_root(slope, (-furthest, furthest), args=case).x
    sides = [
        tanhsinh(log_integrand, start, start + 8, args=case, log=True, minlevel=5).integral
        for start in (peak - 8, peak)
    ]
    return np.logaddexp(*sides)


def _davis_lo(defaults: float, n: float, y: float, q: float) -> Floats:
    """For one case: h obligors default on their own and infect the other L - h, summed over h."""

    def log_terms(h: Floats) -> Floats:
        log_escape = h * np.log1p(-q)  # 1 - r_h = (1 - q)^h
        infections = xlogy(defaults - h, -np.expm1(log_escape)) + (n - defaults) * log_escape
        return _binomial(h, n, y) + _log_choose(n - h, defaults - h) + infections

    # The terms rise and then fall, so a coarse look tells which of a very long sum's matter.
    stride = 1 + defaults // 10_000
    coarse = np.arange(defaults, -1, -stride)
    terms = log_terms(coarse)
    if np.isnan(terms).any():
        return np.array(np.nan)
    matter = coarse[terms >= terms.max() - 40]
    h = np.arange(max(matter.min() - stride, 0), min(matter.max() + stride, defaults) + 1, dtype=float)
    return logsumexp(log_terms(h))


def _log_pmf(model: str, defaults: Floats, n: Floats, y: Floats, residual: Floats) -> Floats:
    if model == "vasicek":
        return _vasicek(defaults, n, y, residual)
    if model == "davis-lo":
        return np.vectorize(_davis_lo, otypes=[float])(defaults, n, y, residual)
    return _binomial(defaults, n, y)


def log_pmf(
    model: str, defaults: ArrayLike, obligors: ArrayLike, p: ArrayLike, residual: ArrayLike = 0.0
) -> Floats:
    """log P(L = `defaults`) at default probability `p` and rho or q = `residual`. Arguments broadcast."""
    parameter_names(model)  # refuses an unknown model
    cases = np.array(np.broadcast_arrays(defaults, obligors, to_probit(p), residual), dtype=float)
    possible = (cases[0] >= 0) & (cases[0] <= cases[1])
    # A few thousand cases at a time, since each of Vasicek's holds hundreds of nodes in memory.
    batches = np.array_split(cases[:, possible], 1 + possible.size // 2000, axis=1)
    result = np.full(possible.shape, -np.inf)
    result[possible] = np.concatenate([_log_pmf(model, *batch) for batch in batches])
    return result


def default_moments(
    model: str, obligors: ArrayLike, p: ArrayLike, residual: ArrayLike
) -> tuple[Floats, Floats]:
    """One obligor's default probability m, and the covariance c of two obligors' defaults (Sec. III B).

    Both are rearranged so that no two nearly equal numbers are subtracted.
    """
    n = np.asarray(obligors)
    p = np.asarray(p, dtype=float)
    residual = np.asarray(residual, dtype=float)
    if model == "vasicek":
        # c is the bivariate normal density at (y, y), integrated over the correlation from 0 to rho.
        angle = np.arcsin(residual)
        squared = ndtri(p) ** 2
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


def marginal_pd(model: str, obligors: ArrayLike, p: Floats, residual: ArrayLike) -> Floats:
    """One obligor's chance of default. Only contagion adds to the path's `p`."""
    return default_moments(model, obligors, p, residual)[0] if model == "davis-lo" else p


def draw_binomial(obligors: ArrayLike, p: ArrayLike, rng: np.random.Generator) -> Ints:
    """Binomial counts from `RandomState`, whose stream is frozen. `Generator`'s differs between NumPys."""
    n, p = np.broadcast_arrays(np.asarray(obligors, dtype=np.int64), p)
    counts = np.zeros(n.shape, dtype=np.int64)
    possible = (n > 0) & (p > 0)
    counts[possible] = np.random.RandomState(rng.bit_generator).binomial(n[possible], p[possible])
    return counts


def given_factor(probit: Floats, rho: Floats, rng: np.random.Generator) -> Floats:
    """Each probit once Vasicek's factor has been drawn."""
    return (probit - np.sqrt(rho) * rng.standard_normal(probit.shape)) / np.sqrt(1 - rho)


def draw_counts(
    model: str, obligors: ArrayLike, probit: Floats, residual: ArrayLike, rng: np.random.Generator
) -> Ints:
    """One default count for each probit."""
    n = np.asarray(obligors, dtype=np.int64)
    residual = np.asarray(residual, dtype=float)
    if model == "vasicek":
        probit = given_factor(probit, residual, rng)
    first = draw_binomial(n, ndtr(probit), rng)
    if model == "davis-lo":
        return first + draw_binomial(n - first, -np.expm1(first * np.log1p(-residual)), rng)
    return first
