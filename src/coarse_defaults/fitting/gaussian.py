"""The Gaussian approximation: counts as pseudo-observations of their probits, and AR(1) paths under those.

Near a probit y, a binomial count tells as much as the normal observation

    z = y + score / information, with precision w = information,

which is the working response of a probit GLM. If z is a sum of stationary AR(1) paths plus that noise, the
paths' posterior precision is banded, and one Cholesky factor gives all that a Kalman smoother would.

Sources: `approxSSM` in the R package KFAS, and statsmodels' `CFASimulationSmoother`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg
from scipy.special import log_ndtr, ndtri

from coarse_defaults.base import Floats

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)


class PseudoObservations(NamedTuple):
    values: Floats
    precisions: Floats  # 0 where there are no obligors


def empirical_probit(defaults: ArrayLike, obligors: ArrayLike, a: float = 0.5, b: ArrayLike = 0.5) -> Floats:
    """Of the rate's posterior mean under a Beta(a, b) prior, so that it is finite without defaults."""
    return ndtri(np.add(defaults, a) / (np.add(obligors, a) + b))


def pseudo_observations(
    defaults: Floats, obligors: Floats, probit: Floats, sd: Floats | float = 0.0
) -> PseudoObservations:
    """Near `probit`. With an `sd`, score and information are averaged over a normal distribution about it."""
    y = probit[..., None] + np.multiply.outer(sd, _NODES)
    # The inverse Mills ratios of a default and of a survival
    up, down = (np.exp(-0.5 * y**2 - log_ndtr(side * y)) / np.sqrt(2 * np.pi) for side in (1, -1))
    chances = _WEIGHTS / _WEIGHTS.sum()
    score = defaults * (up @ chances) - (obligors - defaults) * (down @ chances)
    information = obligors * ((up * down) @ chances)
    step = np.divide(score, information, out=np.zeros_like(probit), where=information > 0)
    return PseudoObservations(probit + step, information)


class Smoother:
    """For z = a sum of AR(1) paths with mean 0, plus noise of these `precisions`. S is the covariance of z.

    `phi` and `innovation`, the variance of a step, have a value for each path.
    """

    def __init__(self, precisions: Floats, phi: ArrayLike, innovation: ArrayLike) -> None:
        phi, innovation = np.atleast_1d(phi, innovation)
        self.precisions = precisions
        self.paths = len(phi)
        bands = np.zeros((self.paths + 1, len(precisions), self.paths))  # the paths' states alternate
        bands[0] = (1 + phi**2) / innovation
        bands[0, 0] -= phi**2 / innovation
        bands[0, -1] -= phi**2 / innovation
        bands[-1] = -phi / innovation
        for band in range(self.paths):
            bands[band, :, : self.paths - band] += precisions[:, None]
        self.cholesky = linalg.cholesky_banded(bands.reshape(len(bands), -1), lower=True)
        log_prior = (np.log1p(-(phi**2)) - len(precisions) * np.log(innovation)).sum()
        # log det S, less that of the noise alone
        self.log_determinant = 2 * np.log(self.cholesky[0]).sum() - log_prior

    def mean(self, values: Floats) -> Floats:
        """The posterior mean of the paths' sum. `values` of z are (period,) or (period, column)."""
        weighted = np.repeat((self.precisions * values.T).T, self.paths, axis=0)
        states = linalg.cho_solve_banded((self.cholesky, True), weighted)
        return states.reshape(len(values), self.paths, *values.shape[1:]).sum(axis=1)

    def solve(self, values: Floats) -> Floats:
        """S^-1 times the values."""
        return (self.precisions * (values - self.mean(values)).T).T

    def log_likelihood(self, values: Floats) -> float:
        """Up to a constant that depends on the precisions alone."""
        return -0.5 * (self.log_determinant + values @ self.solve(values))

    def covariances(self, lags: int) -> Floats:
        """(lag, period): a single path's posterior covariance with itself so many periods later."""
        diagonal, below = self.cholesky
        gains = np.append(-below[:-1] / diagonal[:-1], 0)
        # Takahashi's recursion: a variance is 1 / diagonal^2, plus gain^2 times the next one.
        recursion = [-(np.roll(gains, 1) ** 2), np.ones(len(gains))]
        rows = [linalg.solve_banded((0, 1), recursion, diagonal**-2.0)]
        for _ in range(1, lags):
            rows.append(gains * np.roll(rows[-1], -1))
        return np.array(rows)

    def inverse_band(self, lags: int) -> Floats:
        """(lag, period): the entries of S^-1 near its diagonal, for a single path."""
        later = np.array([np.roll(self.precisions, -lag) for lag in range(lags)])
        band = -self.precisions * self.covariances(lags) * later
        band[0] += self.precisions
        return band
