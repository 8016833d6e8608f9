"""exp, log, log n! and log Phi on lanes, by range reduction and polynomials.

The C library has them only for one number at a time.

    exp(x) = 2^n exp(x - n log 2), by Taylor's series
    log(2^n m) = n log 2 + 2 artanh((m - 1) / (m + 1))
    log n!, by Stirling's series
    Phi(-z) = erfcx(z / sqrt 2) exp(-z^2 / 2) / 2, with a Chebyshev interpolant of erfcx

Sources: SciPy's documentation of `erfcx`, and mpmath's `real_stirling_series`.
"""

import math

import numpy as np
from scipy.special import erfcx, gammaln

from ._compiled import inlined, inner
from ._lanes import Lanes, every, exponent_bits, fused, gather, low_bits_as_exponent, rows, some, where

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_LOG_FACTORIALS = gammaln(np.arange(1.0, 2049))  # 16 KB, which stays in the fastest cache

# Polynomials, from the highest power down, each long enough for twelve digits
_EXPM1 = np.array([1 / math.factorial(n) for n in range(12, 0, -1)])
_ARTANH = 2 / np.arange(19.0, 0, -2)
_STIRLING = np.array([1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12])
# Phi(-z) exp(z^2 / 2) (z + 4) is smooth in (z - 4) / (z + 4), from z = 0 to infinity.
_NORMAL_TAIL = np.polynomial.chebyshev.cheb2poly(
    np.polynomial.chebyshev.chebinterpolate(
        lambda u: erfcx(math.sqrt(8) * (1 + u) / (1 - u)) * 4 / (1 - u), 21
    )
)[::-1].copy()


@inlined
def _polynomial(coefficients: np.ndarray, x: Lanes) -> Lanes:
    total = every(coefficients[0])
    for i in range(1, len(coefficients)):
        total = fused(total, x, coefficients[i])
    return total


@inlined
def _power_of_two(n: Lanes) -> Lanes:
    """Adding 2^52 puts a whole number in the low bits; 1023 is the bias of a double's exponent."""
    return low_bits_as_exponent(n + (2.0**52 + 1023))


@inlined
def _split_exp(x: Lanes) -> tuple[Lanes, Lanes]:
    """A power of two, and what exp(x) exceeds it by."""
    n = math.floor(fused(min(x, 700.0), 1 / math.log(2), 0.5))
    rest = fused(n, -math.log(2), x)
    power = _power_of_two(n)
    return power, power * rest * _polynomial(_EXPM1, rest)


@inlined
def exp(x: Lanes) -> Lanes:
    """It is 0 below -300, so that products stay clear of slow subnormal numbers."""
    power, excess = _split_exp(max(x, -300.0))
    return where(x < -300, 0.0, power + excess)


@inlined
def expm1(x: Lanes) -> Lanes:
    """exp(x) - 1, with all its digits near 0."""
    power, excess = _split_exp(max(x, -300.0))
    return power - 1 + excess


@inlined
def log(x: Lanes) -> Lanes:
    """NaN unless x is positive and below 1e300."""
    n = exponent_bits(x * math.sqrt(2)) - 1023
    near_one = x * _power_of_two(-n)
    ratio = (near_one - 1) / (near_one + 1)
    return where(
        (x > 0) & (x < 1e300), fused(n, math.log(2), ratio * _polynomial(_ARTANH, ratio * ratio)), math.nan
    )


@inlined
def log1p(x: Lanes) -> Lanes:
    """log(1 + x), with all its digits near 0."""
    return log(1 + x) + (x - (1 + x - 1)) / (1 + x)


@inner
def _stirling(n: Lanes) -> Lanes:
    """Stirling's series for log (n + 7)!, less the seven factors too many."""
    surplus = every(1.0)
    m = n + 8
    for i in range(1, 8):
        surplus *= n + i
    return (m - 0.5) * log(m) - m + LOG_ROOT_2PI + _polynomial(_STIRLING, 1 / (m * m)) / m - log(surplus)


@inlined
def log_factorial(n: Lanes) -> Lanes:
    """log n!, from a table where it can. It means nothing unless n >= 0."""
    listed = (n >= 0) & (n < len(_LOG_FACTORIALS)) & (n == math.floor(n))
    value = gather(rows(_LOG_FACTORIALS), where(listed, n, 0.0))
    return where(listed, value, _stirling(n)) if some(~listed & (n > 0)) else value


@inlined
def log_default_and_survival(probit: Lanes) -> tuple[Lanes, Lanes]:
    """log Phi(y) and log (1 - Phi(y))."""
    shrink = 1 / (abs(probit) + 4)
    exponent = -0.5 * probit * probit
    tail = shrink * _polynomial(_NORMAL_TAIL, 1 - 8 * shrink)
    rare = exponent + log(tail)
    common = log1p(-tail * exp(exponent))
    return where(probit < 0, rare, common), where(probit < 0, common, rare)
