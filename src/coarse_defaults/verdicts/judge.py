"""Plain answers about a series: its correlation, calendar, trend, persistence, dependence and checks."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from coarse_defaults.fitting.checks import failed_checks, model_checks, one_step
from coarse_defaults.fitting.result import Fit, FitOptions, log_bayes_factor
from coarse_defaults.fitting.sampling import cautions
from coarse_defaults.fitting.store import saved_value
from coarse_defaults.fitting.stretch import offer_to_skip
from coarse_defaults.forecasting.cohort import Paths, follow_cohort, path_pds, simulate_paths
from coarse_defaults.forecasting.forecaster import as_forecaster
from coarse_defaults.forecasting.tails import weighted_quantiles
from coarse_defaults.model.distributions import to_probit
from coarse_defaults.model.priors import OPEN_PRIORS, YES_ABOVE
from coarse_defaults.read.counts import Counts
from coarse_defaults.read.covariates import Covariates, as_covariates
from coarse_defaults.read.ends import finished
from coarse_defaults.read.series import as_counts

from .ageing import is_one_vintage, mix_share, mix_tables
from .estimates import about_trend, half_life_by_model, with_intervals, without_stretch
from .evidence import (
    NEGLIGIBLE,
    OPEN_OPTIONS,
    Answer,
    Evidence,
    best_evidence,
    calendar_log_odds,
    heaviest_periods,
    is_there,
    three_way,
    weigh,
)
from .result import Verdict
from .seasons import calendar_effects, calendar_term

_MEMORYLESS = replace(OPEN_PRIORS, sigma_eta=1e-4)  # leaves Vasicek's model its monthly factor alone
_FUTURES = 40_000


class _Calendar(NamedTuple):
    answer: Answer
    log_odds: float | None = None
    ratios: dict[str, float] | None = None
    days: dict[str, float] | None = None
    obstacle: str | None = None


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
    return _Calendar(is_there(calendar_term(fitted), log_odds), log_odds, ratios, days)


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


def judge(evidence: Evidence) -> Verdict:
    """The verdict's answers, estimates and checks. Its warnings are those of its fits."""
    calendar = _calendar(evidence)
    checks = model_checks(one_step(evidence.favoured), evidence.calendar == "on")
    failed = failed_checks(checks)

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
        **with_intervals(evidence),
        **about_trend(evidence),
        **without_stretch(evidence, failed),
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
        half_life_by_model=half_life_by_model(evidence),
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
        + counts.unknown_mix * (answer.persistence != "no" or answer.trend == "yes")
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
