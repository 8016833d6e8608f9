"""A rival to same-month dependence: a second, quicker path, whose shocks last a few months instead of one.

The exact engine has one path, so the two are compared in a Gaussian approximation to the counts.
"""

import numpy as np
from scipy import optimize
from scipy.special import expit, logit

from coarse_defaults.base import Floats
from coarse_defaults.fitting.gaussian import Smoother, pseudo_observations
from coarse_defaults.fitting.result import Fit
from coarse_defaults.model.latent import Theta

_QUICK_MEMORIES = (0.3, 0.5, 0.7)  # half-lives from two weeks to two months
# The prior odds of a quick path, where counts are large enough to show the slow path's own steps. Only there
# does it often pass for a shock. In simulations these odds bring its false yeses down to one in twenty.
_PRIOR_ODDS = 6.0


def quick_path_gain(baseline: Fit) -> float:
    """The log odds of a quick second path against a one-month shock, in the baseline's counts."""
    obligors, defaults = baseline.by_block.to_numpy().T
    values, precisions = pseudo_observations(defaults, obligors, baseline.probits.mean(axis=0))
    theta = Theta(*np.mean(baseline.theta, axis=1))
    departures = values - theta.mu - baseline.regression.mean(axis=0)

    def best(quick_phi: float) -> optimize.OptimizeResult:
        def loss(x: Floats) -> float:
            """At the logit of the slow path's phi, and the logs of both paths' standard deviations."""
            phi = np.array([expit(x[0]), quick_phi])
            return -Smoother(precisions, phi, np.exp(2 * x[1:]) * (1 - phi**2)).log_likelihood(departures)

        bounds = [(-2, 8), (-7, 2), (-7, 2)]
        guess = [logit(np.maximum(theta.phi, 0.9)), np.log(theta.sigma_x), np.log(theta.sigma_eta)]
        start = np.clip(guess, *np.transpose(bounds))
        tolerances = {"xatol": 0.01, "fatol": 0.001}
        return optimize.minimize(loss, start, method="Nelder-Mead", bounds=bounds, options=tolerances)

    shock = best(0.0)
    gain = shock.fun - min(best(phi).fun for phi in _QUICK_MEMORIES)
    # The variance of the slow path's step, over that of a period's counting noise
    signal = np.exp(2 * shock.x[1]) * (1 - expit(shock.x[0]) ** 2) * precisions[obligors > 0].mean()
    return float(gain + np.log(_PRIOR_ODDS) * signal / (1 + signal))
