"""The practitioner's models: one default probability and one asset correlation for every year."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize, stats
from scipy.special import ndtr

from coarse_defaults.base import Floats, InputError
from coarse_defaults.blocks import blocks, cohort_sizes, is_observed, period_months
from coarse_defaults.engine import log_pmf_at_probit
from coarse_defaults.model.distributions import default_moments
from coarse_defaults.model.priors import pooled_probit
from coarse_defaults.results import Interval

_LARGEST_RHO = 0.95


def basel_correlation(p: ArrayLike) -> Floats:
    """The Basel formula for corporate exposures, at a one-year default probability."""
    weight = np.expm1(-50 * np.asarray(p)) / np.expm1(-50)
    return 0.12 * weight + 0.24 * (1 - weight)


def asset_correlation(p: ArrayLike, covariance: ArrayLike) -> Floats:
    """The rho at which Vasicek's model has this default covariance; 0 if the covariance is negative."""
    rho = np.zeros(np.broadcast(p, covariance).shape)
    for step in _LARGEST_RHO / 2.0 ** np.arange(1, 35):  # bisection, on whole arrays at once
        rho += step * (default_moments("vasicek", 2, p, rho + step)[1] < np.asarray(covariance))
    return rho


def _profile(counts: pd.DataFrame, rho: float) -> tuple[float, float]:
    """The static Vasicek model's best log-likelihood at this rho, and the probit that gives it."""
    defaults = counts["defaults"].to_numpy()
    obligors = counts["obligors"].to_numpy()
    centre = pooled_probit(counts)
    best = optimize.minimize_scalar(
        lambda probit: -log_pmf_at_probit("vasicek", defaults, obligors, probit, rho).sum(),
        bounds=(centre - 2, centre + 2),
        options={"xatol": 1e-7},
    )
    return -best.fun, best.x


def static_vasicek(counts: pd.DataFrame) -> tuple[float, float]:
    """Maximum-likelihood default probability and asset correlation, taking blocks as independent."""
    best = optimize.minimize_scalar(
        lambda loading: -_profile(counts, loading**2)[0],
        bounds=(0, _LARGEST_RHO**0.5),
        options={"xatol": 1e-6},
    )
    return float(ndtr(_profile(counts, best.x**2)[1])), float(best.x**2)


def likelihood_estimate(counts: pd.DataFrame) -> Interval:
    """The asset correlation by maximum likelihood, with its 95% profile interval."""
    rho = static_vasicek(counts)[1]
    cutoff = _profile(counts, rho)[0] - stats.chi2.ppf(0.95, 1) / 2

    def above(value: float) -> float:
        return _profile(counts, value)[0] - cutoff

    lower, upper = (
        end if above(end) > 0 else optimize.brentq(above, end, rho) for end in (0.0, _LARGEST_RHO)
    )
    return Interval(lower, rho, upper)


def yearly_cohorts(series: pd.DataFrame) -> pd.DataFrame | None:
    """Each whole year from the first observed period, as the closed cohort that a static model takes it for.

    None if the years are too few, or have no defaults.
    """
    series = series.iloc[is_observed(series).argmax() :]
    try:
        years = blocks(series, 12, "obligor-months")
    except InputError:
        return None
    length = 12 // period_months(series)
    sizes = cohort_sizes(series["obligors"].to_numpy(), series["defaults"].to_numpy(), length)
    return years.assign(obligors=np.rint(sizes).astype(np.int64))[is_observed(years)]


def static_correlation(series: pd.DataFrame) -> Interval | None:
    """The textbook's estimate, from `yearly_cohorts`."""
    years = yearly_cohorts(series)
    if years is None:
        return None
    # An estimate at zero is found only to the optimizer's tolerance.
    return Interval(*(round(end, 9) for end in likelihood_estimate(years)))
