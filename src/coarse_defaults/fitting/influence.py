"""Which run of periods moves a fit most: the leave-k-out diagnostics of Bruce and Martin (1989).

In a Gaussian approximation to the counts, every run is left out in turn, and the level, the coefficients and
the size of the shocks are fitted again. A run's gain is what that saves in deviance, less a cost for each of
its periods.
"""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtr

from coarse_defaults.base import Floats
from coarse_defaults.blocks import is_observed
from coarse_defaults.model.regressors import LIKE_COVARIATES, centres, prior_sds

from .gaussian import Smoother, empirical_probit, pseudo_observations
from .result import Fit

_COST = 4.0  # so that a run takes in a neighbour only if that is two standard deviations out
_IGNORED = 1e-6  # a precision


class Influence:
    """Of these `counts`, at the parameters of Vasicek's fit, which may have left some of them out."""

    def __init__(self, counts: pd.DataFrame, fitted: Fit) -> None:
        fitted = fitted.thinned(200)
        self.theta = fitted.theta.median()
        self.seen = is_observed(counts)
        obligors, defaults = counts.to_numpy().T
        # Near each count's own rate, with one default's worth of the fit's
        near = empirical_probit(defaults, obligors, 1, 1 / ndtr(fitted.probits.mean(axis=0)))
        values, precisions = pseudo_observations(defaults, obligors, near)
        self.precisions = (precisions / (1 + self.theta.residual * precisions)).clip(_IGNORED)
        self.departures = values - self.theta.mu - fitted.regression.mean(axis=0)
        columns = np.ones((len(counts), 1))
        sds = np.array([fitted.options.priors.mu])
        if fitted.design is not None:
            design = fitted.design.loc[:, fitted.design.columns.isin(LIKE_COVARIATES, level="group")]
            columns = np.column_stack([columns, design - centres(design)])
            sds = np.append(sds, prior_sds(design, {}))
        self._columns = np.column_stack([columns, self.departures])
        self._prior = np.diag(np.append(sds**-2.0, 0))

    def _gains(self, products: Floats, whitened: Floats) -> Floats:
        """(start, length - 1), from the columns' cross-products and each run's (start, period, column)."""

        def squares(left: Floats) -> Floats:
            """The departures' residual sum, once the other columns are swept out."""
            while left.shape[-1] > 1:
                left = left[..., 1:, 1:] - left[..., 1:, :1] * left[..., :1, 1:] / left[..., :1, :1]
            return left[..., 0, 0].clip(1e-9)

        left = products + self._prior
        whole = squares(left)
        count = self.seen.sum()
        gains = np.full(whitened.shape[:2], -np.inf)
        for length, row in enumerate(whitened.swapaxes(0, 1), 1):
            left = left - row[:, :, None] * row[:, None, :]
            starts = len(gains) - length + 1
            gains[:starts, length - 1] = count * np.log(whole / squares(left[:starts])) - _COST * length
        return gains

    def on_the_shocks(self, longest: int) -> Floats:
        """The gains under the fitted path: large where the rate jumps."""
        smoother = Smoother(self.precisions, self.theta.phi, self.theta.sigma_eta**2)
        scores = smoother.solve(self._columns)
        band = np.pad(smoother.inverse_band(longest), [(0, 0), (0, longest)])
        within = np.arange(longest)
        lags = np.abs(np.subtract.outer(within, within))
        earlier = np.arange(len(scores))[:, None, None] + np.minimum.outer(within, within)
        blocks = np.where(earlier + lags < len(scores), band[lags, earlier], np.eye(longest))
        # A Cholesky factor's first rows are those of the shorter runs with the same start.
        whitened: np.ndarray = np.linalg.solve(np.linalg.cholesky(blocks), _runs(scores, longest))
        return self._gains(self._columns.T @ scores, whitened)

    def on_the_spread(self, longest: int) -> Floats:
        """The gains if the periods had no order: large where the rate is far from its usual level."""
        whitened = self._columns / np.sqrt(self.theta.sigma_x**2 + 1 / self.precisions)[:, None]
        return self._gains(whitened.T @ whitened, _runs(whitened, longest))


def _runs(rows: Floats, longest: int) -> Floats:
    """(start, period, column), with zeros past the end."""
    return sliding_window_view(np.pad(rows, [(0, longest - 1), (0, 0)]), longest, axis=0).swapaxes(1, 2)


def best_run(gains: Floats) -> tuple[float, range]:
    """The largest gain, and its places."""
    start, extra = np.unravel_index(gains.argmax(), gains.shape)
    return float(gains[start, extra]), range(start, start + extra + 1)
