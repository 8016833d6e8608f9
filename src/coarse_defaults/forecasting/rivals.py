"""What a backtest must beat: a Gaussian state-space model of the probit rate, and three static rules."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, stats
from scipy.special import expit, ndtr, ndtri

from coarse_defaults.base import Floats, Ints
from coarse_defaults.blocks import is_observed, period_months
from coarse_defaults.fitting.gaussian import Smoother, empirical_probit
from coarse_defaults.model.latent import latent_paths
from coarse_defaults.model.regressors import calendar_design

from .static import static_vasicek

GAUSSIAN = "Gaussian state space"


class Gaussian(NamedTuple):
    """The probit of the rate is month and weekday effects, plus an AR(1), plus a fresh shock."""

    phi: float
    innovation: float  # the AR(1)'s variance in one step
    shock: float  # a variance
    level: Floats  # (period,): the effects
    departures: Floats  # (period,): the probit rate less those
    seen: np.ndarray  # (period,): false where it was skipped

    def filtered(self, periods: int) -> tuple[float, float]:
        """The AR(1)'s mean and variance in the last of so many periods, given those alone."""
        smoother = Smoother(self.seen[:periods] / self.shock, self.phi, self.innovation)
        return smoother.mean(self.departures[:periods])[-1], smoother.covariances(1)[0, -1]


def fit_gaussian(series: pd.DataFrame, periods: int) -> Gaussian:
    """By maximum likelihood on the first `periods`."""
    probits = empirical_probit(series["defaults"].to_numpy(), series["obligors"].to_numpy())
    seen = is_observed(series)
    columns = np.ones((len(series), 1))
    step = period_months(series)
    if step < 12 and seen[:periods].sum() * step >= 60:  # fewer would overfit its effects
        columns = np.hstack(
            [columns, calendar_design(series.index, step).drop(columns="Easter", level="name")]
        )
    both = np.column_stack([columns, probits])[:periods]
    count = seen[:periods].sum()

    def profile(x: Floats) -> tuple[float, Floats, float]:
        """The best log-likelihood, effects and shock at this logit phi and log(innovation / shock)."""
        smoother = Smoother(seen[:periods], expit(x[0]), np.exp(x[1]))
        products = both.T @ smoother.solve(both)  # generalized least squares
        effects = np.linalg.lstsq(products[:-1, :-1], products[:-1, -1], rcond=1e-10)[0]
        shock = max(products[-1, -1] - effects @ products[:-1, -1], 1e-12) / count
        return -0.5 * (smoother.log_determinant + count * np.log(shock)), effects, shock

    best = optimize.minimize(
        lambda x: -profile(x)[0], [3, -1], method="Nelder-Mead", bounds=[(-5, 8), (-10, 10)], tol=0.01
    )
    _, effects, shock = profile(best.x)
    level = columns @ effects
    return Gaussian(expit(best.x[0]), shock * np.exp(best.x[1]), shock, level, probits - level, seen)


def gaussian_counts(
    rival: Gaussian, periods: range, obligors: Ints, count: int, rng: np.random.Generator
) -> Floats:
    """`count` draws of the defaults among these periods' `obligors`, from what precedes them."""
    mean, variance = rival.filtered(periods.start)
    start = rng.normal(mean, np.sqrt(variance), count)
    steps, shocks = rng.standard_normal((2, count, len(periods)))
    probits = (
        latent_paths(0, rival.phi, np.sqrt(rival.innovation), steps, start) + np.sqrt(rival.shock) * shocks
    )
    rates = ((obligors + 1) * ndtr(probits + rival.level[periods]) - 0.5) / obligors
    return np.rint(rates.clip(0, 1) @ obligors)


def gaussian_log_score(defaults: int, obligors: int, simulated: Floats) -> float:
    """From a normal fitted to the simulated probit rates, which one period's are."""
    probits = empirical_probit(simulated, obligors)
    cell = 1 / (obligors + 1) / stats.norm.pdf(probits.mean())  # one default's width, which rounding hides
    ends = ndtri(np.array([defaults, defaults + 1]) / (obligors + 1))
    lower, upper = (ends - probits.mean()) / max(probits.std(), cell / 3)
    chance = max(ndtr(upper) - ndtr(lower), ndtr(-lower) - ndtr(-upper))
    return float(np.log(max(chance, 1e-300)))


def static_rivals(past: pd.DataFrame) -> dict[str, tuple[float, float]]:
    """Each rule's default probability and asset correlation, from earlier years."""
    return {
        "long-run average": (past["defaults"].sum() / past["obligors"].sum(), 0.0),
        # Half a default keeps a year without any from predicting that none can happen.
        "last year's rate": (max(past["defaults"].iloc[-1], 0.5) / past["obligors"].iloc[-1], 0.0),
        "static Vasicek": static_vasicek(past),
    }
