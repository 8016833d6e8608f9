"""Plain answers about a series: its correlation, calendar, trend, persistence, dependence and checks."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from coarse_defaults.base import Floats
from coarse_defaults.blocks import is_observed
from coarse_defaults.fitting.checks import YEARLY_JUMPS, Check, model_checks, one_step
from coarse_defaults.fitting.correlation import known_in_advance, next_year_correlation, yearly_correlation
from coarse_defaults.fitting.result import Fit, FitOptions, log_bayes_factor
from coarse_defaults.fitting.sampling import cautions
from coarse_defaults.fitting.store import saved_value
from coarse_defaults.fitting.stretch import find_crisis, offer_to_skip
from coarse_defaults.forecasting.cohort import Paths, follow_cohort, path_pds, simulate_paths
from coarse_defaults.forecasting.forecaster import as_forecaster
from coarse_defaults.forecasting.static import static_correlation
from coarse_defaults.forecasting.tails import weighted_quantiles
from coarse_defaults.model.distributions import to_probit
from coarse_defaults.model.priors import MODELS, OPEN_PRIORS, YES_ABOVE
from coarse_defaults.read.counts import Counts
from coarse_defaults.read.covariates import Covariates, as_covariates
from coarse_defaults.read.ends import finished
from coarse_defaults.read.series import as_counts
from coarse_defaults.results import interval, with_ends

from .ageing import is_one_vintage, mix_share, mix_tables
from .evidence import (
    NEGLIGIBLE,
    OPEN_OPTIONS,
    Answer,
    Evidence,
    best_evidence,
    calendar_log_odds,
    heaviest_periods,
    three_way,
    weigh,
)
from .result import Verdict
from .seasons import calendar_effects, calendar_term

_MEMORYLESS = replace(OPEN_PRIORS, sigma_eta=1e-4)  # leaves Vasicek's model its monthly factor alone
_FAINT = 0.04  # a standard deviation in probits, which moves a rare default's rate by an eighth
_AGAINST = 1 / 3  # the odds that a "no" to a calendar or a trend needs
_FUTURES = 40_000


class _Calendar(NamedTuple):
    answer: Answer
    log_odds: float | None = None
    ratios: dict[str, float] | None = None
    days: dict[str, float] | None = None
    obstacle: str | None = None


def _is_there(term: Floats, log_odds: float) -> Answer:
    """A calendar or a trend, which adds this (draw, block) term to the probit."""
    return three_way(log_odds, np.quantile(term.std(axis=1), 0.95) < _FAINT, _AGAINST)


def _calendar(evidence: Evidence) -> _Calendar:
    """Whether there is a calendar, or why that was not asked."""
    log_odds = calendar_log_odds(evidence.plain)
    step = evidence.favoured.scale
    if log_odds is None:
        return _Calendar("cannot tell", obstacle="yearly" if step == 12 else "turned off")
    fitted = evidence.fits.get((evidence.model, "on"), evidence.fits["binomial", "on"])
    effects = calendar_effects(fitted)
    ratios = effects[effects["kind"] == "season"].set_index("name")["median"].dropna().to_dict()
    days = effects.query("kind == 'day' and (lower > 1 or upper < 1)").set_index("name")["median"].to_dict()
    if fitted.blocks * step < 24:  # a month that comes once cannot be told from a shock
        return _Calendar("cannot tell", log_odds, ratios, days, "too short")
    if evidence.accident and log_odds > np.log(YES_ABOVE):
        without = evidence.accident.without
        log_odds = min(log_odds, best_evidence(without) - best_evidence(without.refit(calendar="off")))
    return _Calendar(_is_there(calendar_term(fitted), log_odds), log_odds, ratios, days)


def _largest_across_periods(fitted: Fit) -> float:
    """The 95% limit of the asset correlation between one period and the next."""
    variance = fitted.theta.sigma_x**2
    return float(np.quantile(fitted.theta.phi * variance / (1 + variance), 0.95))


def _quantiles_99(evidence: Evidence) -> tuple[float, float]:
    """Next year's 99% quantile with same-month dependence and without, on the same paths, at one mean.

    If the favoured model has none, it is given the most that the data allow.
    """
    rng = np.random.default_rng(evidence.favoured.options.seed)
    model = evidence.model
    obligors = evidence.favoured.last_obligors
    paths = independent = simulate_paths(as_forecaster(evidence.favoured), 12, rng, count=_FUTURES)
    if model == "binomial":
        model = "vasicek"
        paths = paths._replace(residuals=np.full(_FUTURES, evidence.largest_correlation))
    elif model == "davis-lo":
        independent = paths._replace(
            probits=to_probit(path_pds(evidence.favoured, paths._replace(cohort=None)))
        )

    def quantile(model: str, paths: Paths) -> float:
        counts = follow_cohort(model, obligors, obligors, paths, rng).defaults[:, -1]
        # Smoothed, since a small count's quantile jumps by a whole default.
        return float(weighted_quantiles(counts + rng.random(_FUTURES), paths.weights, (0.99,))[0])

    return quantile(model, paths), quantile("binomial", independent)


def _estimates(evidence: Evidence) -> dict[str, Any]:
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


def _half_life_by_model(evidence: Evidence) -> dict[str, float]:
    """The paper's baseline, which has no calendar, and then each model as the verdict fits it."""
    fits = {"baseline": evidence.plain["binomial", "off"]}
    fits |= {model: evidence.fits[model, evidence.calendar] for model in MODELS}
    return {name: interval(each.half_lives).median for name, each in fits.items()}


def _correlation(evidence: Evidence, vasicek: Fit) -> float | None:
    """That of another of Vasicek's fits, by the headline's model."""
    if is_one_vintage(vasicek.counts):
        return None
    return interval(yearly_correlation(evidence.for_the_correlation(vasicek))).median


def _trend(evidence: Evidence) -> dict[str, Any]:
    term = evidence.trending.thinned(1000).term(["trend"])[:, is_observed(evidence.trending.by_block)]
    first, last = ndtr(np.median(evidence.trending.theta.mu) + term.mean(axis=0)[[0, -1]])
    is_told = not is_one_vintage(evidence.trending.counts)
    return {
        "trend": _is_there(term, evidence.trend_log_odds) if is_told else "cannot tell",
        "trend_log_bayes_factor": evidence.trend_log_odds,
        "trend_ratio": float(last / first),
        "yearly_correlation_about_trend": _correlation(evidence, evidence.trending),
        "yearly_correlation_without_trend": _correlation(
            evidence, evidence.plain["vasicek", evidence.calendar]
        ),
    }


def _coefficients(fitted: Fit) -> dict[str, float]:
    return fitted.effects("covariates").median().to_dict()


def _failed(checks: list[Check]) -> list[str]:
    return [check["check"] for check in checks if check["result"] == "fail"]


def _stretch(evidence: Evidence, failed: list[str]) -> dict[str, Any]:
    """Where the PD is drawn once a year, a stretch would only be the year with the largest shock."""
    found = evidence.accident
    if found and YEARLY_JUMPS in failed:  # which the accident itself may have caused
        failed = _failed(model_checks(one_step(found.without), evidence.calendar == "on"))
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


def judge(evidence: Evidence) -> Verdict:
    """The verdict's answers, estimates and checks. Its warnings are those of its fits."""
    calendar = _calendar(evidence)
    checks = model_checks(one_step(evidence.favoured), evidence.calendar == "on")
    failed = _failed(checks)

    vasicek = evidence.vasicek
    memoryless = vasicek.refit(priors=_MEMORYLESS)
    for_persistence = log_bayes_factor(vasicek, memoryless)
    if evidence.accident:  # no yes may rest on it
        without = evidence.accident.without
        for_persistence = min(for_persistence, log_bayes_factor(without, without.refit(priors=_MEMORYLESS)))
    across_periods = _largest_across_periods(vasicek)

    heaviest, without_heaviest = heaviest_periods(evidence)
    form = evidence.form
    # Neither a few periods nor a model that fails its checks can show the shape of dependence.
    if form and (failed or (without_heaviest or 0) <= np.log(YES_ABOVE)):
        form = "cannot tell"
    having, lacking = _quantiles_99(evidence)
    fits = [*evidence.plain.values(), *evidence.fits.values(), evidence.trending, memoryless]
    return Verdict(
        **_estimates(evidence),
        **_trend(evidence),
        **_stretch(evidence, failed),
        calendar=calendar.answer,
        calendar_log_bayes_factor=calendar.log_odds,
        calendar_used=evidence.calendar == "on",
        calendar_ratios=calendar.ratios,
        calendar_days=calendar.days,
        calendar_obstacle=calendar.obstacle,
        persistence="cannot tell"
        if is_one_vintage(vasicek.counts)
        else three_way(for_persistence, across_periods < NEGLIGIBLE),
        persistence_log_bayes_factor=for_persistence,
        largest_correlation_across_months=across_periods,
        half_life_by_model=_half_life_by_model(evidence),
        same_month_dependence=evidence.dependence,
        dependence_log_bayes_factor=evidence.log_odds,
        largest_correlation=evidence.largest_correlation,
        favoured_model=evidence.model,
        dependence_form=form,
        other_reading=evidence.alternative,
        heaviest_periods=heaviest,
        log_bayes_factor_without_heaviest=without_heaviest,
        quantile_99_with_dependence=int(having),
        quantile_99_without_dependence=int(lacking),
        quantile_99_rise=max(having / lacking - 1, 0.0),
        checks=checks,
        mix_share=mix_share(evidence.for_the_path),
        misread=[],
        left_out=[],
        warnings=list(dict.fromkeys(text for each in fits for text in each.warnings)),
        period_months=vasicek.scale,
        path=evidence.for_the_path.latent_path().to_dict("list"),
        mix=mix_tables(evidence.for_the_path),
    )


def with_cautions(answer: Verdict, counts: Counts, covariates: Covariates | None = None) -> Verdict:
    """With what the readers noticed, which is never saved with it."""
    warnings = (
        cautions(counts, covariates)
        + counts.unknown_mix * (answer.persistence != "no")
        + offer_to_skip(answer.suggested_skip)
        + answer.warnings
    )
    return replace(answer, misread=counts.misread, left_out=counts.left_out, warnings=warnings)


def verdict_inputs(counts: Counts, options: FitOptions) -> list[object]:
    """What a verdict is saved by."""
    return ["verdict", counts.identity(), options.identity()]


def verdict(
    counts: Counts | pd.DataFrame,
    *,
    calendar: str = "auto",
    covariates: Covariates | pd.DataFrame | None = None,
    draws: int = 2000,
    seed: int = 0,
    cache: str | Path | None = None,
) -> Verdict:
    """The yearly correlation. Is there a calendar, a trend, persistence or dependence? Does the model hold?

    `fit` explains the keywords. For next year's quantile, covariates stay at their last values.
    """
    counts = finished(as_counts(counts))
    covariates = as_covariates(covariates)
    options = replace(
        OPEN_OPTIONS, calendar=calendar, covariates=covariates, draws=draws, seed=seed, cache=cache
    )
    saved = saved_value(cache, verdict_inputs(counts, options), lambda: vars(judge(weigh(counts, options))))
    return with_cautions(Verdict(**saved), counts, covariates)
