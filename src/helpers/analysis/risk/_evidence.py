"""Which model the data favour: with the calendar or without, and with same-month dependence or without."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtr

from helpers import Ints
from helpers.analysis.risk._model_checks import one_step, outliers
from helpers.analysis.risk._static import asset_correlation
from helpers.analysis.risk._two_speeds import quick_path_gain
from helpers.data import period_months
from helpers.fitting import Fit, fit, fitted_counts, posterior_draws
from helpers.models import (
    EXTENSIONS,
    MODELS,
    OPEN_PRIORS,
    RESIDUAL,
    check_calendar,
    default_moments,
    pooled_probit,
)

YES_ABOVE, NO_BELOW = 10.0, 1.25  # Bayes factors
NEGLIGIBLE = 0.01  # an asset correlation
# A quick path that fits this many times better than a one-month shock withholds a yes. A lower bar would
# cost the known-truth study more than five points of power.
_QUICKER_BY = 3.0
_HEAVIEST = 3  # periods


class Evidence(NamedTuple):
    """The fits, and what their marginal likelihoods say."""

    fits: dict[tuple[str, str], Fit]  # by (model, calendar)
    calendar: str  # "on" or "off": the one that is used
    answer: dict[str, Any]  # the verdict's keys on same-month dependence

    @property
    def favoured(self) -> Fit:
        return self.fits[self.answer["favoured_model"], self.calendar]


def log_bayes_factor(one: Fit, other: Fit) -> float:
    """The log of the ratio of two fits' marginal likelihoods."""
    return one.posterior.attrs["log_evidence"] - other.posterior.attrs["log_evidence"]


def open_fit(series: pd.DataFrame, model: str, calendar: str, settings: dict[str, Any]) -> Fit:
    """One of the verdict's fits. `settings` go to `fit`."""
    settings = {"priors": OPEN_PRIORS, "scores": False, **settings}
    return fit(series, model, calendar=calendar, **settings)


def best_evidence(fitted: Fit) -> float:
    """The log marginal likelihood under the Beta(1, b) prior on rho or q that favours the fit most.

    Any fixed prior could be too wide, and so speak against dependence whatever the data say.
    """
    about = fitted.posterior.attrs
    if about["model"] not in RESIDUAL:
        return about["log_evidence"]
    draws, used = posterior_draws(fitted, "residual"), getattr(OPEN_PRIORS, RESIDUAL[about["model"]])
    # No narrower than the lowest tenth of the draws, so that the reweighting has draws to work with.
    widths = np.geomspace(used[1], max(1 / np.quantile(draws, 0.1), used[1]), 40)
    ratios = np.exp(stats.beta.logpdf(draws, 1, widths[:, None]) - stats.beta.logpdf(draws, *used))
    return float(about["log_evidence"] + np.log(ratios.mean(axis=1).max()))


def calendar_log_odds(fits: dict[tuple[str, str], Fit]) -> float | None:
    """The better of the binomial and Vasicek with the calendar, against the better without."""
    if ("binomial", "on") not in fits:
        return None
    on, off = (max(best_evidence(fits[model, each]) for model in MODELS[:2]) for each in ("on", "off"))
    return on - off


def three_way(log_odds: float, negligible: bool) -> str:
    """Yes at long odds. No only if the data lean no way in favour, and rule out a size that would matter."""
    if log_odds > np.log(YES_ABOVE):
        return "yes"
    return "no" if log_odds < np.log(NO_BELOW) and negligible else "cannot tell"


def contagion_as_correlation(extension: Fit, q: float) -> float:
    """The asset correlation with the default covariance that this q gives at the pooled default rate."""
    counts = fitted_counts(extension)
    n, rate = counts["obligors"].mean(), ndtr(pooled_probit(counts))
    return float(asset_correlation(*default_moments("davis-lo", n, rate / (1 + (n - 1) * q), q)))


def _refits(series: pd.DataFrame, extension: Fit, settings: dict[str, Any]) -> list[Fit]:
    """The extension and its baseline, under other settings."""
    about = extension.posterior.attrs
    return [open_fit(series, model, about["calendar"], settings) for model in (about["model"], "binomial")]


def _log_odds_without(series: pd.DataFrame, extension: Fit, places: Ints, settings: dict[str, Any]) -> float:
    dependent, plain = map(
        best_evidence, _refits(series, extension, settings | {"leave_out": places.tolist()})
    )
    return dependent - plain


def _other_reading(
    series: pd.DataFrame, extension: Fit, baseline: Fit, settings: dict[str, Any]
) -> str | None:
    """What else explains the evidence for dependence, if anything does."""
    beyond = outliers(one_step(extension, settings.get("seed", 0)))[:_HEAVIEST]
    if len(beyond) and _log_odds_without(series, extension, beyond, settings) < np.log(YES_ABOVE):
        return "outliers"
    return "two speeds" if quick_path_gain(baseline) > np.log(_QUICKER_BY) else None


def heaviest_periods(series: pd.DataFrame, evidence: Evidence, **settings: Any) -> dict[str, Any]:
    """Where the odds of dependence are long: which periods carry them, and what is left without those."""
    if evidence.answer["dependence_log_bayes_factor"] <= np.log(YES_ABOVE):
        return {"heaviest_periods": [], "log_bayes_factor_without_heaviest": None}
    extension = max((evidence.fits[model, evidence.calendar] for model in EXTENSIONS), key=best_evidence)
    # Leaving one period out lowers the log odds by the difference of its two leave-one-out scores.
    dependent, plain = (
        each.scores["elpd_loo"].to_numpy() for each in _refits(series, extension, settings | {"scores": True})
    )
    heaviest = np.argsort(plain - dependent)[: min(_HEAVIEST, len(series) // 5)]
    without = _log_odds_without(series, extension, heaviest, settings)
    found = {
        "heaviest_periods": list(series.index[heaviest].astype(str)),
        "log_bayes_factor_without_heaviest": without,
    }
    if evidence.answer["dependence_form"] and without <= np.log(YES_ABOVE):
        found["dependence_form"] = "cannot tell"  # so few periods cannot show its shape
    return found


def weigh(series: pd.DataFrame, calendar: str = "auto", **settings: Any) -> Evidence:
    """Settle the calendar, and then same-month dependence. `settings` go to `fit`."""
    yearly = period_months(series) == 12
    choices = (
        ["off"] if check_calendar(calendar) == "off" or (yearly and calendar == "auto") else ["off", "on"]
    )
    fits = {
        (model, each): open_fit(series, model, each, settings) for each in choices for model in MODELS[:2]
    }
    if calendar == "auto":
        calendar = "on" if (calendar_log_odds(fits) or 0) >= np.log(NO_BELOW) else "off"
    fits["davis-lo", calendar] = open_fit(series, "davis-lo", calendar, settings)

    # Dependence must beat the baseline with the calendar too, or a faint calendar would pass for it.
    baseline = max(best_evidence(fits["binomial", each]) for each in {calendar, choices[-1]})
    odds = {model: best_evidence(fits[model, calendar]) - baseline for model in EXTENSIONS}
    better = max(odds, key=odds.__getitem__)
    rho, q = (
        float(np.quantile(posterior_draws(fits[model, calendar], "residual"), 0.95)) for model in EXTENSIONS
    )
    largest = max(rho, contagion_as_correlation(fits["davis-lo", calendar], q))
    answer: dict[str, Any] = {
        "same_month_dependence": three_way(odds[better], largest < NEGLIGIBLE),
        "dependence_log_bayes_factor": odds[better],
        "largest_correlation": largest,
        "favoured_model": "binomial",
        "dependence_form": None,
        "other_reading": None,
    }
    if answer["same_month_dependence"] == "yes":
        answer["other_reading"] = _other_reading(
            series, fits[better, calendar], fits["binomial", calendar], settings
        )
        if answer["other_reading"]:
            answer["same_month_dependence"] = "cannot tell"
        else:
            told_apart = abs(odds["vasicek"] - odds["davis-lo"]) > np.log(YES_ABOVE)
            form = "contagion" if better == "davis-lo" else "common factor"
            answer |= {"favoured_model": better, "dependence_form": form if told_apart else "cannot tell"}
    return Evidence(fits, calendar, answer)
