"""What a backtest must beat: a Gaussian state-space model of the probit rate, and three static rules."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import linalg, optimize, stats
from scipy.special import expit, ndtr, ndtri

from helpers import Floats, Ints
from helpers.analysis.risk._static import static_vasicek
from helpers.data import is_observed, period_months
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
    """The best log-likelihood when the innovation is `ratio` times the shock, its effects and its shock.

    `seen` is NaN where a period was skipped.
    """
    size = len(seen)
    known = ~np.isnan(seen)
    both = np.column_stack([columns, np.nan_to_num(seen)]) * known[:, None]
    bands = np.array(
        [np.r_[1, np.full(size - 2, 1 + phi**2), 1] / ratio + known, np.full(size, -phi / ratio)]
    )
    root = linalg.cholesky_banded(bands, lower=True)
    products = both.T @ (both - linalg.cho_solve_banded((root, True), both))  # generalized least squares
    effects = np.linalg.lstsq(products[:-1, :-1], products[:-1, -1], rcond=1e-10)[0]
    shock = max(products[-1, -1] - effects @ products[:-1, -1], 1e-12) / known.sum()
    log_scales = np.log1p(-(phi**2)) - size * np.log(ratio) - known.sum() * np.log(shock)
    return 0.5 * log_scales - np.log(root[0]).sum(), effects, shock


def fit_gaussian(series: pd.DataFrame, periods: int) -> Gaussian:
    """Maximum likelihood on the first `periods`, and then Kalman's filter through the whole series."""
    seen = np.where(is_observed(series), _probit_rate(series["defaults"], series["obligors"]), np.nan)
    columns = np.ones((len(series), 1))
    step = period_months(series)
    if step < 12 and is_observed(series)[:periods].sum() * step >= 60:  # fewer would overfit its effects
        columns = np.hstack(
            [columns, calendar_design(series.index, step).drop(columns="Easter", level="name")]
        )

    def profile(x: Floats) -> tuple[float, Floats, float]:
        return _profile(seen[:periods], columns[:periods], expit(x[0]), np.exp(x[1]))

    best = optimize.minimize(
        lambda x: -profile(x)[0], [3, -1], method="Nelder-Mead", bounds=[(-5, 8), (-10, 10)], tol=0.01
    )
    _, effects, shock = profile(best.x)
    phi = float(expit(best.x[0]))
    innovation = shock * np.exp(best.x[1])
    level = columns @ effects
    mean = 0.0
    variance = innovation / (1 - phi**2)
    filtered = []
    for departure in seen - level:
        if not np.isnan(departure):
            gain = variance / (variance + shock)
            mean += gain * (departure - mean)
            variance *= 1 - gain
        filtered.append((mean, variance))
        mean = phi * mean
        variance = phi**2 * variance + innovation
    return Gaussian(phi, innovation, shock, level, *np.transpose(filtered))


def gaussian_counts(
    rival: Gaussian, periods: range, obligors: Ints, count: int, rng: np.random.Generator
) -> Floats:
    """`count` draws of the defaults among these periods' `obligors`, from what precedes them."""
    start = rng.normal(rival.state[periods.start - 1], np.sqrt(rival.doubt[periods.start - 1]), count)
    steps, shocks = rng.standard_normal((2, count, len(periods)))
    probits = (
        latent_paths(0, rival.phi, np.sqrt(rival.innovation), steps, start) + np.sqrt(rival.shock) * shocks
    )
    rates = ((obligors + 1) * ndtr(probits + rival.level[periods]) - 0.5) / obligors
    return np.rint(rates.clip(0, 1) @ obligors)


def gaussian_log_score(defaults: int, obligors: int, simulated: Floats) -> float:
    """From a normal fitted to the simulated probit rates, which one period's are."""
    probits = _probit_rate(simulated, obligors)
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
