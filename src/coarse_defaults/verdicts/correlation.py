"""What the verdict leads with: the yearly correlation, its static estimate, and the part known in advance."""

import numpy as np
import pandas as pd

from coarse_defaults.base import Floats, InputError
from coarse_defaults.blocks import blocks, observed
from coarse_defaults.fitting.result import Fit
from coarse_defaults.forecasting.static import likelihood_estimate
from coarse_defaults.model.coarse import probit_index, stationary_mixing
from coarse_defaults.model.distributions import to_probit
from coarse_defaults.results import Interval


def implied_correlation(fitted: Fit, scale: int = 12, persistent: bool = True) -> Floats:
    """For some of the draws, the long-run probit index at `scale` months, or the same with phi set to 0."""
    theta = fitted.thinned(250).theta
    mixing = stationary_mixing(theta.mu, persistent * theta.phi, theta.sigma_x, scale // fitted.scale)
    if fitted.model == "davis-lo":  # an obligor must also escape each of the others' infections
        others = observed(fitted.by_block)["obligors"].mean() - 1
        mixing = 1 - (1 - mixing) ** (1 + others * theta.residual[:, None])
    return probit_index(to_probit(mixing))


def split_correlation(fitted: Fit, whole: Floats) -> tuple[Floats, Floats]:
    """For each draw of the `whole` yearly correlation: the share known in advance, and what is left.

    The share is the R^2 of the year's mean probit on its opening state.
    """
    phi = fitted.thinned(len(whole)).theta.phi[:, None]
    ahead = np.arange(1, 12 // fitted.scale + 1)
    lags = np.abs(np.subtract.outer(ahead, ahead)).ravel()
    share = (phi**ahead).sum(axis=1) ** 2 / (phi**lags).sum(axis=1)
    variance_left = whole / (1 - whole) * (1 - share)
    return share, variance_left / (1 + variance_left)


def static_correlation(series: pd.DataFrame, exposure: str = "start") -> Interval | None:
    """The textbook's estimate from yearly counts, unless the series has too few whole years with defaults."""
    try:
        years = blocks(series, 12, exposure)
    except InputError:
        return None
    # An estimate at zero is found only to the optimizer's tolerance.
    return Interval(*(round(end, 9) for end in likelihood_estimate(observed(years))))
