"""Plain answers about a series: its calendar, persistence, same-month dependence, and the model's checks."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from helpers.analysis.paper import band, half_lives, implied_correlation
from helpers.analysis.risk._cohort import (
    Paths,
    cohort_size,
    follow_cohort,
    simulate_paths,
    weighted_quantiles,
)
from helpers.analysis.risk._evidence import (
    NEGLIGIBLE,
    Evidence,
    calendar_log_odds,
    heaviest_periods,
    log_bayes_factor,
    open_fit,
    three_way,
    weigh,
)
from helpers.analysis.risk._model_checks import model_checks, one_step
from helpers.analysis.risk._seasons import calendar_term, fitted_effects
from helpers.data import as_series, misread, period_months
from helpers.fitting import fit_warnings, posterior_draws
from helpers.models import OPEN_PRIORS, default_moments, stationary_sd, to_probit

_MEMORYLESS = replace(OPEN_PRIORS, sigma_eta=1e-4)  # leaves Vasicek's model its monthly factor alone
_FAINT_CALENDAR = 0.04  # a standard deviation in probits, which moves a rare default's rate by an eighth
_FUTURES = 40_000


def _interval(name: str, draws: np.ndarray) -> dict[str, float]:
    return {name if end == "median" else f"{name}_{end}": float(value) for end, value in band(draws).items()}


def _calendar(series: pd.DataFrame, evidence: Evidence) -> dict[str, Any]:
    """Whether there is a calendar, or why that was not asked."""
    log_odds, step = calendar_log_odds(evidence.fits), period_months(series)
    found = {
        "calendar": "cannot tell",
        "calendar_log_bayes_factor": log_odds,
        "calendar_used": evidence.calendar == "on",
    }
    if log_odds is None:
        return found | {
            "calendar_obstacle": "yearly" if step == 12 else "turned off",
            "calendar_ratios": None,
        }
    model = evidence.answer["favoured_model"]
    fitted = evidence.fits.get((model, "on"), evidence.fits["binomial", "on"])
    effects = fitted_effects(fitted)
    found["calendar_ratios"] = (
        effects[effects["kind"] == "season"].set_index("name")["median"].dropna().to_dict()
    )
    if len(series) * step < 24:  # a month that comes once cannot be told from a shock
        return found | {"calendar_obstacle": "too short"}
    largest = np.quantile(calendar_term(fitted).std(axis=1), 0.95)
    return found | {"calendar": three_way(log_odds, largest < _FAINT_CALENDAR), "calendar_obstacle": None}


def judge(series: pd.DataFrame, evidence: Evidence, **settings: Any) -> dict[str, Any]:
    """The verdict's answers and checks. The path's figures are all those of the favoured model."""
    favoured, vasicek = evidence.favoured, evidence.fits["vasicek", evidence.calendar]
    memoryless = open_fit(series, "vasicek", evidence.calendar, settings | {"priors": _MEMORYLESS})
    for_persistence = log_bayes_factor(vasicek, memoryless)
    phi, sigma_eta = posterior_draws(vasicek, "phi"), posterior_draws(vasicek, "sigma_eta")
    variance = stationary_sd(phi, sigma_eta) ** 2
    across_periods = float(np.quantile(phi * variance / (1 + variance), 0.95))
    implied = implied_correlation(favoured)
    share: dict[str, Any] = _interval("persistence_share", implied["share"].to_numpy())
    if period_months(series) == 12:  # yearly counts do not show what happens within a year
        share = dict.fromkeys(share)
    return {
        **_calendar(series, evidence),
        "persistence": three_way(for_persistence, across_periods < NEGLIGIBLE),
        "persistence_log_bayes_factor": float(for_persistence),
        "largest_correlation_across_months": across_periods,
        **_interval("half_life", half_lives(favoured)),
        **_interval("yearly_correlation", implied["persistent"].to_numpy()),
        **share,
        **evidence.answer,
        **heaviest_periods(series, evidence, **settings),
        **_interval("rho", posterior_draws(vasicek, "residual")),
        **_interval("q", posterior_draws(evidence.fits["davis-lo", evidence.calendar], "residual")),
        "checks": model_checks(one_step(favoured, settings.get("seed", 0)), evidence.calendar == "on"),
        "misread": misread(series),
        "warnings": misread(series)
        + [text for each in [*evidence.fits.values(), memoryless] for text in fit_warnings(each)],
    }


def what_dependence_adds(evidence: Evidence, seed: int = 0) -> dict[str, float]:
    """Next year's 99% quantile with same-month dependence and without, on the same paths, at one mean.

    If the favoured model has none, it is given the most that the data allow.
    """
    rng, model = np.random.default_rng(seed), evidence.answer["favoured_model"]
    obligors = cohort_size(evidence.favoured)
    paths = independent = simulate_paths(evidence.favoured, 12, rng, count=_FUTURES)
    if model == "binomial":
        model, paths = (
            "vasicek",
            paths._replace(residuals=np.full(_FUTURES, evidence.answer["largest_correlation"])),
        )
    elif model == "davis-lo":
        marginal, _ = default_moments(model, obligors, ndtr(paths.probits), paths.residuals[:, None])
        independent = paths._replace(probits=to_probit(marginal))

    def quantile(model: str, paths: Paths) -> float:
        counts = follow_cohort(model, obligors, paths, rng).defaults[:, -1]
        # Smoothed, since a small count's quantile jumps by a whole default.
        return float(weighted_quantiles(counts + rng.random(_FUTURES), paths.weights, (0.99,))[0])

    having, lacking = quantile(model, paths), quantile("binomial", independent)
    return {
        "quantile_99_with_dependence": int(having),
        "quantile_99_without_dependence": int(lacking),
        "quantile_99_rise": max(having / lacking - 1, 0.0),
    }


def verdict(series: pd.DataFrame, *, calendar: str = "auto", **settings: Any) -> dict[str, Any]:
    """Is there a calendar, and after it, persistence and same-month dependence? Does the model hold?

    `calendar` is "auto", "on" or "off". `settings` (seed, draws, cache, covariates) go to `fit`.
    For next year's quantile, covariates stay at their last values.
    """
    series = as_series(series)
    evidence = weigh(series, calendar, **settings)
    return judge(series, evidence, **settings) | what_dependence_adds(evidence, settings.get("seed", 0))
