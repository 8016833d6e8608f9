"""Plain answers about a series: its calendar, persistence, same-month dependence, and the model's checks."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from coarse_defaults.fitting.checks import YEARLY_JUMPS, model_checks, one_step
from coarse_defaults.fitting.result import Fit, FitOptions, log_bayes_factor
from coarse_defaults.fitting.sampling import cautions
from coarse_defaults.fitting.store import saved_value
from coarse_defaults.forecasting.cohort import Paths, follow_cohort, path_pds, simulate_paths
from coarse_defaults.forecasting.forecaster import as_forecaster
from coarse_defaults.forecasting.tails import weighted_quantiles
from coarse_defaults.model.distributions import to_probit
from coarse_defaults.model.priors import MODELS, OPEN_PRIORS, YES_ABOVE
from coarse_defaults.read.counts import Counts
from coarse_defaults.read.covariates import Covariates, as_covariates
from coarse_defaults.read.series import as_counts
from coarse_defaults.read.skips import stretch_name
from coarse_defaults.results import interval, with_ends

from .ageing import is_one_vintage, mix_share, mix_tables
from .correlation import implied_correlation, split_correlation, static_correlation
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
from .wording import offer_to_skip

_MEMORYLESS = replace(OPEN_PRIORS, sigma_eta=1e-4)  # leaves Vasicek's model its monthly factor alone
_FAINT_CALENDAR = 0.04  # a standard deviation in probits, which moves a rare default's rate by an eighth
_FUTURES = 40_000


class _Calendar(NamedTuple):
    answer: Answer
    log_odds: float | None = None
    ratios: dict[str, float] | None = None
    days: dict[str, float] | None = None
    obstacle: str | None = None


def _calendar(evidence: Evidence) -> _Calendar:
    """Whether there is a calendar, or why that was not asked."""
    log_odds = calendar_log_odds(evidence.fits)
    step = evidence.favoured.scale
    if log_odds is None:
        return _Calendar("cannot tell", obstacle="yearly" if step == 12 else "turned off")
    fitted = evidence.fits.get((evidence.model, "on"), evidence.fits["binomial", "on"])
    effects = calendar_effects(fitted)
    ratios = effects[effects["kind"] == "season"].set_index("name")["median"].dropna().to_dict()
    days = effects.query("kind == 'day' and (lower > 1 or upper < 1)").set_index("name")["median"].to_dict()
    if fitted.blocks * step < 24:  # a month that comes once cannot be told from a shock
        return _Calendar("cannot tell", log_odds, ratios, days, "too short")
    if evidence.stretch and log_odds > np.log(YES_ABOVE):
        plain = evidence.stretch.without.refit(calendar="off")
        log_odds = min(log_odds, best_evidence(evidence.stretch.without) - best_evidence(plain))
    largest = np.quantile(calendar_term(fitted).std(axis=1), 0.95)
    return _Calendar(three_way(log_odds, largest < _FAINT_CALENDAR), log_odds, ratios, days)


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
    whole = implied_correlation(fitted)
    share, left = split_correlation(fitted, whole)
    davis_lo = evidence.fits["davis-lo", evidence.calendar].thinned(250)
    obligors = davis_lo.by_block["obligors"].to_numpy()
    # Weighed obligors move within a year, and its first period's would bring the mix back.
    exposure = "mean" if fitted.options.mix else "start"
    found = {
        "half_life": interval(fitted.half_lives),
        "yearly_correlation": interval(whole),
        "static_correlation": static_correlation(fitted.by_block, exposure),
        "known_in_advance": interval(share),
        "remaining_correlation": interval(left),
        "rho": interval(evidence.fits["vasicek", evidence.calendar].theta.residual),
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
    fits = {"baseline": evidence.fits["binomial", "off"]}
    fits |= {model: evidence.fits[model, evidence.calendar] for model in MODELS}
    return {name: interval(each.half_lives).median for name, each in fits.items()}


def judge(evidence: Evidence) -> Verdict:
    """The verdict's answers, estimates and checks. Its warnings are those of its fits."""
    calendar = _calendar(evidence)
    checks = model_checks(one_step(evidence.favoured), evidence.calendar == "on")
    failed = [check["check"] for check in checks if check["result"] == "fail"]

    vasicek = evidence.fits["vasicek", evidence.calendar]
    memoryless = vasicek.refit(priors=_MEMORYLESS)
    for_persistence = log_bayes_factor(vasicek, memoryless)
    stretch = None
    life_without = None
    if evidence.stretch:  # no yes may rest on it
        places, without = evidence.stretch
        for_persistence = min(for_persistence, log_bayes_factor(without, without.refit(priors=_MEMORYLESS)))
        if YEARLY_JUMPS not in failed:  # or it is only the year with the largest shock
            stretch = stretch_name(vasicek.by_block.index[places])
            life_without = interval(without.half_lives).median
    across_periods = _largest_across_periods(vasicek)

    heaviest, without_heaviest = heaviest_periods(evidence)
    form = evidence.form
    # Neither a few periods nor a model that fails its checks can show the shape of dependence.
    if form and (failed or (without_heaviest or 0) <= np.log(YES_ABOVE)):
        form = "cannot tell"
    having, lacking = _quantiles_99(evidence)
    return Verdict(
        **_estimates(evidence),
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
        stretch=stretch,
        half_life_without_stretch=life_without,
        mix_share=mix_share(evidence.for_the_path),
        misread=[],
        warnings=[text for each in [*evidence.fits.values(), memoryless] for text in each.warnings],
        period_months=vasicek.scale,
        path=evidence.for_the_path.latent_path().to_dict("list"),
        mix=mix_tables(evidence.for_the_path),
    )


def with_cautions(answer: Verdict, counts: Counts, covariates: Covariates | None = None) -> Verdict:
    """With what the readers noticed, which is never saved with it."""
    warnings = (
        cautions(counts, covariates)
        + counts.unknown_mix * (answer.persistence != "no")
        + offer_to_skip(answer)
        + answer.warnings
    )
    return replace(answer, misread=counts.misread, warnings=warnings)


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
    """Is there a calendar, and after it, persistence and same-month dependence? Does the model hold?

    `fit` explains the keywords. For next year's quantile, covariates stay at their last values.
    """
    counts = as_counts(counts)
    covariates = as_covariates(covariates)
    options = replace(
        OPEN_OPTIONS, calendar=calendar, covariates=covariates, draws=draws, seed=seed, cache=cache
    )
    saved = saved_value(cache, verdict_inputs(counts, options), lambda: vars(judge(weigh(counts, options))))
    return with_cautions(Verdict(**saved), counts, covariates)
