"""The yearly asset correlation, the part that is known in advance, and next year's.

Each counts all that moves a year's PD: the path, Vasicek's factor and contagion. Regressors are left out.
"""

import numpy as np
from scipy import stats
from scipy.special import ndtr

from coarse_defaults.base import Floats
from coarse_defaults.blocks import observed
from coarse_defaults.model.coarse import coarse_grain, white_normals
from coarse_defaults.model.distributions import default_moments, to_probit

from .result import Fit

_DRAWS = 250
_YEARS = 256  # simulated for each, which gives a correlation to within a twentieth


def _yearly_probit(fitted: Fit, from_today: bool = False, path_alone: bool = False) -> tuple[Floats, Floats]:
    """Each draw's mean and variance of the probit of a year's PD, in the long run or from its last state."""
    few = fitted.thinned(_DRAWS)
    theta = few.theta.take(np.arange(len(few.paths))[:, None])
    length = 12 // few.scale
    steps, factors = np.split(white_normals(_YEARS, 2 * length), 2, axis=1)
    paths = theta.paths(np.tile(steps, (len(few.paths), 1, 1)), few.states[:, -1:] if from_today else None)
    residual = theta.residual[..., None]
    if few.model == "vasicek" and not path_alone:
        paths = (paths + np.sqrt(residual) * factors) / np.sqrt(1 - residual)
    if few.model != "davis-lo":
        probits = to_probit(coarse_grain(ndtr(paths), length)[..., 0])
        return probits.mean(axis=1), probits.var(axis=1)
    obligors = observed(few.by_block)["obligors"].mean()
    pds, covariances = default_moments(few.model, obligors, ndtr(paths).clip(0, 0.999), residual)
    probits = to_probit(coarse_grain(pds, length)[..., 0])
    # Contagion counts as the factor that would give a year's defaults the same covariance.
    added = ndtr(-probits) ** 2 * (covariances / (1 - pds).clip(1e-9) ** 2).sum(axis=-1)
    contagion = added.mean(axis=1) / np.square(stats.norm.pdf(probits)).mean(axis=1)
    return probits.mean(axis=1), probits.var(axis=1) + (0 if path_alone else contagion)


def yearly_correlation(fitted: Fit) -> Floats:
    """For some of the draws, the long-run probit index of the year's PD."""
    _, variance = _yearly_probit(fitted)
    return variance / (1 + variance)


def known_in_advance(fitted: Fit) -> Floats:
    """The R^2 of the year's mean probit on its opening state, times the path's share of the variance."""
    phi = fitted.thinned(_DRAWS).theta.phi[:, None]
    ahead = np.arange(1, 12 // fitted.scale + 1)
    lags = np.abs(np.subtract.outer(ahead, ahead)).ravel()
    share = _yearly_probit(fitted, path_alone=True)[1] / _yearly_probit(fitted)[1]
    return (phi**ahead).sum(axis=1) ** 2 / (phi**lags).sum(axis=1) * np.minimum(share, 1)


def next_year_correlation(fitted: Fit) -> Floats:
    """The same index for the coming year. Today's state is not known, so its doubt is in every draw."""
    means, variances = _yearly_probit(fitted, from_today=True)
    variance = variances + means.var()
    return variance / (1 + variance)
