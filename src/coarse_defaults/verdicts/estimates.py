"""The verdict's figures: the headline, and the same about a trend and without a stretch."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from coarse_defaults.blocks import is_observed
from coarse_defaults.fitting.checks import YEARLY_JUMPS, failed_checks, model_checks, one_step
from coarse_defaults.fitting.correlation import known_in_advance, next_year_correlation, yearly_correlation
from coarse_defaults.fitting.result import Fit
from coarse_defaults.fitting.stretch import find_crisis
from coarse_defaults.forecasting.static import static_correlation
from coarse_defaults.model.priors import MODELS
from coarse_defaults.results import interval, with_ends

from .ageing import is_one_vintage
from .evidence import Evidence, is_there


def with_intervals(evidence: Evidence) -> dict[str, Any]:
    """Each with the ends of its interval."""
    fitted = evidence.for_the_path
    headline = evidence.for_the_correlation(evidence.vasicek)
    davis_lo = evidence.fits["davis-lo", evidence.calendar].thinned(250)
    obligors = davis_lo.by_block["obligors"].to_numpy()
    found = {
        "half_life": interval(fitted.half_lives),
        "yearly_correlation": interval(yearly_correlation(headline)),
        "static_correlation": static_correlation(fitted.by_block),
        "known_in_advance": interval(known_in_advance(headline)),
        # Like the forecast, it is Vasicek's and has no trend.
        "remaining_correlation": interval(
            next_year_correlation(evidence.plain["vasicek", evidence.calendar])
        ),
        "rho": interval(evidence.vasicek.theta.residual),
        "q": interval(evidence.fits["davis-lo", evidence.calendar].theta.residual),
        "infected_share": interval(1 - ndtr(davis_lo.probits) @ obligors / (davis_lo.pds @ obligors)),
    }
    if is_one_vintage(fitted.counts):
        found |= dict.fromkeys(
            ["yearly_correlation", "static_correlation", "known_in_advance", "remaining_correlation"]
        )
    columns: dict[str, float | None] = {}
    for name, each in found.items():
        columns |= each.columns(name) if each else dict.fromkeys(with_ends(name))
    return columns


def half_life_by_model(evidence: Evidence) -> dict[str, float]:
    """The paper's baseline, which has no calendar, and then each model as the verdict fits it."""
    fits = {"baseline": evidence.plain["binomial", "off"]}
    fits |= {model: evidence.fits[model, evidence.calendar] for model in MODELS}
    return {name: interval(each.half_lives).median for name, each in fits.items()}


def _correlation(evidence: Evidence, vasicek: Fit) -> float | None:
    """That of another of Vasicek's fits, by the headline's model."""
    if is_one_vintage(vasicek.counts):
        return None
    return interval(yearly_correlation(evidence.for_the_correlation(vasicek))).median


def about_trend(evidence: Evidence) -> dict[str, Any]:
    term = evidence.trending.thinned(1000).term(["trend"])[:, is_observed(evidence.trending.by_block)]
    first, last = ndtr(np.median(evidence.trending.theta.mu) + term.mean(axis=0)[[0, -1]])
    is_told = not is_one_vintage(evidence.trending.counts)
    return {
        "trend": is_there(term, evidence.trend_log_odds) if is_told else "cannot tell",
        "trend_log_bayes_factor": evidence.trend_log_odds,
        "trend_ratio": float(last / first),
        "yearly_correlation_about_trend": _correlation(evidence, evidence.trending),
        "yearly_correlation_without_trend": _correlation(
            evidence, evidence.plain["vasicek", evidence.calendar]
        ),
    }


def _coefficients(fitted: Fit) -> dict[str, float]:
    return fitted.effects("covariates").median().to_dict()


def without_stretch(evidence: Evidence, failed: list[str]) -> dict[str, Any]:
    """Where the PD is drawn once a year, a stretch would only be the year with the largest shock."""
    found = evidence.accident
    if found and YEARLY_JUMPS in failed:  # which the accident itself may have caused
        failed = failed_checks(model_checks(one_step(found.without), evidence.calendar == "on"))
    if YEARLY_JUMPS in failed:
        found = None
    elif not (found and found.may_be_skipped):  # a crisis is sought once that has been settled
        found = find_crisis(evidence.vasicek) or found
    return {
        "stretch": found and found.name,
        "suggested_skip": found.name if found and found.may_be_skipped else None,
        "yearly_correlation_without_stretch": found and _correlation(evidence, found.without),
        "half_life_without_stretch": found and interval(found.without.half_lives).median,
        "rho_without_stretch": found and interval(found.without.theta.residual).median,
        "coefficients": _coefficients(evidence.vasicek),
        "coefficients_without_stretch": found and _coefficients(found.without),
    }
