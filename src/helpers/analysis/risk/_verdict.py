"""Three plain answers about a series: persistence, its share of yearly correlation, same-month dependence.

The paper's priors presume persistence and rule out a tiny rho or q, so the verdict has its own.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtr

from helpers.analysis.paper import band, implied_correlation
from helpers.analysis.risk._static import asset_correlation
from helpers.fitting import Fit, fit, fit_warnings, fitted_counts, posterior_draws
from helpers.models import (
    EXTENSIONS,
    MODELS,
    RESIDUAL,
    Priors,
    default_moments,
    half_life,
    pooled_probit,
    stationary_sd,
)

OPEN_PRIORS = Priors(phi=(4, 1.5), rho=(1, 8), q=(1, 50))
_MEMORYLESS = replace(OPEN_PRIORS, sigma_eta=1e-4)  # leaves Vasicek's model its monthly factor alone
YES_ABOVE, NO_BELOW = 10.0, 1.25  # Bayes factors
NEGLIGIBLE = 0.01  # an asset correlation


def log_bayes_factor(one: Fit, other: Fit) -> float:
    """The log of the ratio of two fits' marginal likelihoods."""
    return one.posterior.attrs["log_evidence"] - other.posterior.attrs["log_evidence"]


def _best_log_bayes_factor(extension: Fit, baseline: Fit) -> float:
    """The evidence for rho or q under the Beta(1, b) prior that favours it most, by reweighting one fit.

    Any fixed prior could be too wide, and so speak against dependence whatever the data say.
    """
    draws = posterior_draws(extension, "residual")
    fitted = getattr(OPEN_PRIORS, RESIDUAL[extension.posterior.attrs["model"]])
    # No narrower than the lowest tenth of the draws, so that the reweighting has draws to work with.
    widths = np.geomspace(fitted[1], max(1 / np.quantile(draws, 0.1), fitted[1]), 40)
    ratios = np.exp(stats.beta.logpdf(draws, 1, widths[:, None]) - stats.beta.logpdf(draws, *fitted)).mean(
        axis=1
    )
    return log_bayes_factor(extension, baseline) + np.log(ratios.max())


def _contagion_as_correlation(extension: Fit, q: float) -> float:
    """The asset correlation with the default covariance that this q gives at the pooled default rate."""
    counts = fitted_counts(extension)
    n, rate = counts["obligors"].mean(), ndtr(pooled_probit(counts))
    return float(asset_correlation(*default_moments("davis-lo", n, rate / (1 + (n - 1) * q), q)))


def _answer(log_factor: float, largest_correlation: float) -> str:
    if log_factor > np.log(YES_ABOVE):
        return "yes"
    return "no" if log_factor < np.log(NO_BELOW) and largest_correlation < NEGLIGIBLE else "cannot tell"


def _interval(name: str, draws: np.ndarray) -> dict[str, float]:
    return {name if end == "median" else f"{name}_{end}": float(value) for end, value in band(draws).items()}


def verdict_fits(series: pd.DataFrame, **settings: Any) -> dict[str, Fit]:
    """The three models and one without memory, on the series' own periods. `settings` go to `fit`."""
    fits = {model: fit(series, model, priors=OPEN_PRIORS, scores=False, **settings) for model in MODELS}
    return fits | {"memoryless": fit(series, "vasicek", priors=_MEMORYLESS, scores=False, **settings)}


def judge(fits: dict[str, Fit]) -> dict[str, Any]:
    """The verdict, from `verdict_fits`."""
    baseline, vasicek, step = fits["binomial"], fits["vasicek"], fits["binomial"].posterior.attrs["scale"]
    for_persistence = log_bayes_factor(vasicek, fits["memoryless"])
    phi, sigma_eta = posterior_draws(vasicek, "phi"), posterior_draws(vasicek, "sigma_eta")
    variance = stationary_sd(phi, sigma_eta) ** 2
    across_periods = float(np.quantile(phi * variance / (1 + variance), 0.95))

    factors = {model: float(_best_log_bayes_factor(fits[model], baseline)) for model in EXTENSIONS}
    rho, q = (float(np.quantile(posterior_draws(fits[model], "residual"), 0.95)) for model in EXTENSIONS)
    largest = max(rho, _contagion_as_correlation(fits["davis-lo"], q))
    favoured = max(factors, key=factors.__getitem__)
    dependence = _answer(factors[favoured], largest)

    # Where there is same-month dependence the baseline mistakes it for a jumpy path, with too short a memory.
    path = fits[favoured] if dependence == "yes" else baseline
    implied = implied_correlation(baseline)
    return {
        "persistence": _answer(for_persistence, across_periods),
        "persistence_log_bayes_factor": float(for_persistence),
        "largest_correlation_across_months": across_periods,
        **_interval("half_life", step * half_life(posterior_draws(path, "phi"))),
        **_interval("yearly_correlation", implied["persistent"].to_numpy()),
        **_interval("persistence_share", implied["share"].to_numpy()),
        "same_month_dependence": dependence,
        "dependence_log_bayes_factor": factors[favoured],
        "favoured_model": favoured if dependence == "yes" else "binomial",
        **_interval("rho", posterior_draws(vasicek, "residual")),
        **_interval("q", posterior_draws(fits["davis-lo"], "residual")),
        "largest_correlation": largest,
        "warnings": [text for each in fits.values() for text in fit_warnings(each)],
    }


def verdict(series: pd.DataFrame, **settings: Any) -> dict[str, Any]:
    """Is there persistence, how much yearly correlation does it explain, and is there same-month dependence?

    `settings` (seed, draws, cache) go to `fit`.
    """
    return judge(verdict_fits(series, **settings))
