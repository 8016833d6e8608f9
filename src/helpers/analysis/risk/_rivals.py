"""What a backtest must beat: a Gaussian state-space model of the probit rate, and three static rules."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import linalg, optimize, stats
from scipy.special import expit, ndtr, ndtri

from helpers import Floats
from helpers.analysis.risk._static import static_vasicek
from helpers.data import period_months
from helpers.models import calendar_design, latent_paths

GAUSSIAN = "Gaussian state space"


class Gaussian(NamedTuple):
    """The probit of the rate is month and weekday effects, plus an AR(1), plus a fresh shock."""

    phi: float
    innovation: float  # the AR(1)'s variance in one step
    shock: float  # a variance
    level: Floats  # (period,): the effects
    state: Floats  # (period,): the AR(1)'s mean given the periods so far
    doubt: Floats  # (period,): its variance


def _probit_rate(defaults: ArrayLike, obligors: ArrayLike) -> Floats:
    return ndtri((np.asarray(defaults) + 0.5) / (np.asarray(obligors) + 1))


def _profile(seen: Floats, columns: Floats, phi: float, ratio: float) -> tuple[float, Floats, float]:
    """The best log-likelihood when the innovation is `ratio` times the shock, its effects and its shock."""
    size = len(seen)
    both = np.column_stack([columns, seen])
    bands = np.array([np.r_[1, np.full(size - 2, 1 + phi**2), 1] / ratio + 1, np.full(size, -phi / ratio)])
    root = linalg.cholesky_banded(bands, lower=True)
    products = both.T @ (both - linalg.cho_solve_banded((root, True), both))  # generalized least squares
    effects = np.linalg.lstsq(products[:-1, :-1], products[:-1, -1], rcond=1e-10)[0]
    shock = max(products[-1, -1] - effects @ products[:-1, -1], 1e-12) / size
    return 0.5 * (np.log1p(-(phi**2)) - size * np.log(ratio * shock)) - np.log(root[0]).sum(), effects, shock


def fit_gaussian(series: pd.DataFrame, periods: int) -> Gaussian:
    """Maximum likelihood on the first `periods`, and then Kalman's filter through the whole series."""
    seen = _probit_rate(series["defaults"], series["obligors"])
    columns = np.ones((len(series), 1))
    if (step := period_months(series)) < 12:
        columns = np.hstack(
            [columns, calendar_design(series.index, step).drop(columns="Easter", level="name")]
        )

    def profile(x: Floats) -> tuple[float, Floats, float]:
        return _profile(seen[:periods], columns[:periods], expit(x[0]), np.exp(x[1]))

    best = optimize.minimize(
        lambda x: -profile(x)[0], [3, -1], method="Nelder-Mead", bounds=[(-5, 8), (-10, 10)]
    )
    _, effects, shock = profile(best.x)
    phi = float(expit(best.x[0]))
    innovation = shock * np.exp(best.x[1])
    level = columns @ effects
    mean = 0.0
    variance = innovation / (1 - phi**2)
    filtered = []
    for departure in seen - level:
        gain = variance / (variance + shock)
        filtered.append((mean + gain * (departure - mean), (1 - gain) * variance))
        mean = phi * filtered[-1][0]
        variance = phi**2 * filtered[-1][1] + innovation
    return Gaussian(phi, innovation, shock, level, *np.transpose(filtered))


def gaussian_counts(
    rival: Gaussian, periods: range, obligors: int, count: int, rng: np.random.Generator
) -> Floats:
    """`count` draws of a cohort's defaults in these periods, from what precedes them."""
    start = rng.normal(rival.state[periods.start - 1], np.sqrt(rival.doubt[periods.start - 1]), count)
    steps, shocks = rng.standard_normal((2, count, len(periods)))
    probits = (
        latent_paths(0, rival.phi, np.sqrt(rival.innovation), steps, start) + np.sqrt(rival.shock) * shocks
    )
    rates = ((obligors + 1) * ndtr(probits + rival.level[periods]) - 0.5) / obligors
    return np.rint(obligors * (1 - np.prod(1 - rates.clip(0, 1), axis=1)))


def gaussian_log_score(defaults: int, obligors: int, simulated: Floats) -> float:
    """From a normal fitted to the simulated probit rates, which one period's are."""
    probits = _probit_rate(simulated, obligors)
    cell = 1 / (obligors + 1) / stats.norm.pdf(probits.mean())  # one default's width, which rounding hides
    fitted = stats.norm(probits.mean(), max(probits.std(), cell / 3))
    lower, upper = ndtri(np.array([defaults, defaults + 1]) / (obligors + 1))
    chance = max(fitted.cdf(upper) - fitted.cdf(lower), fitted.sf(lower) - fitted.sf(upper))
    return float(np.log(max(chance, 1e-300)))


def static_rivals(past: pd.DataFrame) -> dict[str, tuple[float, float]]:
    """Each rule's default probability and asset correlation, from earlier years."""
    return {
        "long-run average": (past["defaults"].sum() / past["obligors"].sum(), 0.0),
        # Half a default keeps a year without any from predicting that none can happen.
        "last year's rate": (max(past["defaults"].iloc[-1], 0.5) / past["obligors"].iloc[-1], 0.0),
        "static Vasicek": static_vasicek(past),
    }
