"""The practitioner's models: one default probability and one asset correlation for every year."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize, stats
from scipy.special import ndtr

from helpers import Floats
from helpers.analysis.paper import band, implied_correlation, mixing_moments
from helpers.fitting import Fit, fitted_counts, log_pmf_at_probit
from helpers.models import default_moments, pooled_probit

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


def default_probabilities(counts: pd.DataFrame, years: ArrayLike | None = None) -> tuple[Floats, Floats]:
    """Moment estimates of the chance that one obligor defaults, and that two given obligors both do."""
    chosen = np.arange(len(counts)) if years is None else np.asarray(years)
    defaults, obligors = (counts[name].to_numpy(float)[chosen] for name in ("defaults", "obligors"))
    pairs = defaults * (defaults - 1) / np.maximum(obligors * (obligors - 1), 1)
    return (defaults / obligors).mean(axis=-1), pairs.mean(axis=-1)


def moment_estimate(counts: pd.DataFrame, seed: int = 0) -> dict[str, float]:
    """The asset correlation by moments, with a 95% bootstrap interval that takes blocks as independent."""
    years = np.random.default_rng(seed).integers(len(counts), size=(1001, len(counts)))
    years[0] = np.arange(len(counts))
    single, joint = default_probabilities(counts, years)
    rho = asset_correlation(single, joint - single**2)
    resampled = band(rho[1:])
    return {"lower": float(resampled["lower"]), "upper": float(resampled["upper"]), "estimate": rho[0]}


def _profile(counts: pd.DataFrame, rho: float) -> tuple[float, float]:
    """The static Vasicek model's best log-likelihood at this rho, and the probit that gives it."""
    defaults, obligors = counts["defaults"].to_numpy(), counts["obligors"].to_numpy()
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


def likelihood_estimate(counts: pd.DataFrame) -> dict[str, float]:
    """The asset correlation by maximum likelihood, with its 95% profile interval."""
    rho = static_vasicek(counts)[1]
    cutoff = _profile(counts, rho)[0] - stats.chi2.ppf(0.95, 1) / 2

    def above(value: float) -> float:
        return _profile(counts, value)[0] - cutoff

    lower, upper = (
        end if above(end) > 0 else optimize.brentq(above, end, rho) for end in (0.0, _LARGEST_RHO)
    )
    return {"lower": lower, "upper": upper, "estimate": rho}


def correlation_estimates(direct: Fit, monthly: Fit, seed: int = 0) -> pd.DataFrame:
    """Static estimates on the blocks of `direct`, beside what the baseline `monthly` implies for them."""
    counts, scale = fitted_counts(direct), direct.posterior.attrs["scale"]
    implied = implied_correlation(monthly, scale)
    long_run, memoryless = (band(implied[name].to_numpy()) for name in ("persistent", "memoryless"))
    rows = {
        "Static, moments": moment_estimate(counts, seed),
        "Static, maximum likelihood": likelihood_estimate(counts),
        "Baseline, this history": {"estimate": mixing_moments(monthly, [scale])["probit_index"][0]},
        "Baseline, long run": {"estimate": long_run.pop("median"), **long_run},
        "Baseline without persistence": {"estimate": memoryless.pop("median"), **memoryless},
    }
    table = pd.DataFrame([{"method": name, **row} for name, row in rows.items()])
    return table[["method", "estimate", "lower", "upper"]]
