"""Which model the data favour: with or without the calendar, a trend, and same-month dependence."""

from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from scipy import stats
from scipy.special import ndtr

from coarse_defaults.base import Floats
from coarse_defaults.engine.weights import ENOUGH_DRAWS
from coarse_defaults.fitting.checks import one_step, outliers
from coarse_defaults.fitting.influence import Influence
from coarse_defaults.fitting.parallel import in_threads
from coarse_defaults.fitting.result import Fit, FitOptions, log_bayes_factor, log_evidence
from coarse_defaults.fitting.sampling import mix_of, sample_posterior
from coarse_defaults.fitting.stretch import QUICK_DRAWS, Stretch, find_accident
from coarse_defaults.forecasting.static import asset_correlation
from coarse_defaults.model.distributions import default_moments
from coarse_defaults.model.priors import (
    EXTENSIONS,
    MODELS,
    NO_BELOW,
    OPEN_PRIORS,
    RESIDUAL,
    YES_ABOVE,
    pooled_probit,
)
from coarse_defaults.model.regressors import auto_calendar
from coarse_defaults.read.counts import Counts

from .two_speeds import quick_path_gain

Answer = Literal["yes", "no", "cannot tell"]
NEGLIGIBLE = 0.01  # an asset correlation
# Such odds of a quick path against a one-month shock withhold a yes. Lower ones would cost many true finds.
_QUICKER_BY = 3.0
_FAINT = 0.04  # a standard deviation in probits, which moves a rare default's rate by an eighth
_AGAINST = 1 / 3  # the odds that a "no" to a calendar or a trend needs
_HEAVIEST = 3  # periods


# The verdict's fits, unless it is told otherwise
OPEN_OPTIONS = FitOptions(priors=OPEN_PRIORS, scores=False, calendar="auto")


class Evidence(NamedTuple):
    """The fits, and what their marginal likelihoods say."""

    plain: dict[tuple[str, str], Fit]  # by (model, calendar), with no trend
    fits: dict[tuple[str, str], Fit]  # the same, with the trend after a yes
    calendar: str  # "on" or "off": the one that is used
    trending: Fit  # Vasicek's, with a trend
    trend_log_odds: float
    dependence: Answer
    log_odds: float  # of dependence
    largest_correlation: float  # that the data allow
    accident: Stretch | None
    model: str = "binomial"  # the favoured one
    form: str | None = None  # after a yes
    alternative: str | None = None  # why a yes was withheld

    @property
    def favoured(self) -> Fit:
        return self.fits[self.model, self.calendar]

    @property
    def vasicek(self) -> Fit:
        return self.fits["vasicek", self.calendar]

    @property
    def for_the_path(self) -> Fit:
        """Where a yes was withheld the extra noise is still there, and the binomial's path would chase it."""
        return self.vasicek if self.alternative else self.favoured

    def for_the_correlation(self, vasicek: Fit) -> Fit:
        """Vasicek's fit has room for dependence, proved or not. But it overstates contagion among few."""
        if self.form != "contagion":
            return vasicek
        return self.favoured if vasicek is self.vasicek else vasicek.refit("davis-lo", draws=QUICK_DRAWS)


def best_evidence(fitted: Fit) -> float:
    """The log marginal likelihood under the Beta(1, b) prior on rho or q that favours the fit most.

    Any fixed prior could be too wide, and so speak against dependence whatever the data say.
    """
    if fitted.model not in RESIDUAL:
        return log_evidence(fitted)
    draws = fitted.theta.residual
    used = getattr(OPEN_PRIORS, RESIDUAL[fitted.model])
    # No narrower than the lowest tenth of the draws, so that the reweighting has draws to work with.
    widths = np.geomspace(used[1], max(1 / np.quantile(draws, 0.1), used[1]), 40)
    ratios = np.exp(stats.beta.logpdf(draws, 1, widths[:, None]) - stats.beta.logpdf(draws, *used))
    return float(log_evidence(fitted) + np.log(ratios.mean(axis=1).max()))


def calendar_log_odds(fits: dict[tuple[str, str], Fit]) -> float | None:
    """The better of the binomial and Vasicek with the calendar, against the better without."""
    if ("binomial", "on") not in fits:
        return None
    on, off = (max(best_evidence(fits[model, each]) for model in MODELS[:2]) for each in ("on", "off"))
    return on - off


def three_way(log_odds: float, negligible: bool, no_below: float = NO_BELOW) -> Answer:
    """Yes at long odds. No only at poor ones, and if the data rule out a size that would matter."""
    if log_odds > np.log(YES_ABOVE):
        return "yes"
    return "no" if log_odds < np.log(no_below) and negligible else "cannot tell"


def is_there(term: Floats, log_odds: float) -> Answer:
    """A calendar or a trend, which adds this (draw, block) term to the probit."""
    return three_way(log_odds, np.quantile(term.std(axis=1), 0.95) < _FAINT, _AGAINST)


def _largest_correlation(vasicek: Fit, davis_lo: Fit) -> float:
    """The 95% limit of rho, or of the rho with the default covariance of q's, whichever is larger."""
    q = np.quantile(davis_lo.theta.residual, 0.95)
    n = davis_lo.by_block["obligors"].mean()
    rate = ndtr(pooled_probit(davis_lo.by_block))
    contagion = asset_correlation(*default_moments("davis-lo", n, rate / (1 + (n - 1) * q), q))
    return max(float(np.quantile(vasicek.theta.residual, 0.95)), float(contagion))


def _log_odds_without(fitted: Fit, places: list[int], calendar: str) -> float:
    """Of an extension over the binomial."""
    refit = partial(fitted.refit, leave_out=places, calendar=calendar)
    dependent, plain = in_threads(refit, [(fitted.model,), ("binomial",)])
    return best_evidence(dependent) - best_evidence(plain)


def _alternative(evidence: Evidence, extension: Fit) -> str | None:
    """What else explains the evidence for this fit's dependence, if anything does."""
    places = []
    fitted = extension
    if first := evidence.accident:
        second = find_accident(first.without)  # courts that shut once may shut again
        fitted = (second or first).without
        places = list(fitted.options.leave_out)
    suspects = places + outliers(one_step(fitted))[:_HEAVIEST].tolist()
    # They can also drown a calendar, which would then pass for dependence once they are gone.
    calendars = {evidence.calendar, "on"} if ("binomial", "on") in evidence.fits else {"off"}
    for calendar in sorted(calendars) if suspects else []:
        if _log_odds_without(extension, suspects, calendar) < np.log(YES_ABOVE):
            return "stretch" if places else "outliers"
    baseline = evidence.fits["binomial", evidence.calendar]
    return "two speeds" if quick_path_gain(baseline) > np.log(_QUICKER_BY) else None


def heaviest_periods(evidence: Evidence) -> tuple[list[str], float | None]:
    """Where the odds of dependence are long: which periods carry them, and the log odds without those."""
    if evidence.log_odds <= np.log(YES_ABOVE):
        return [], None
    fitted = max((evidence.fits[model, evidence.calendar] for model in EXTENSIONS), key=best_evidence)
    gains = Influence(fitted.by_block, evidence.vasicek).on_the_shocks(1)[:, 0]
    heaviest = np.argsort(-gains)[: min(_HEAVIEST, fitted.blocks // 5)].tolist()
    dates = fitted.by_block.index[heaviest].astype(str)
    return list(dates), _log_odds_without(fitted, heaviest, evidence.calendar)


def _fit_each(counts: Counts, keys: list[tuple[str, str]], options: FitOptions) -> dict[tuple[str, str], Fit]:
    tasks = [(counts, model, replace(options, calendar=calendar)) for model, calendar in keys]
    return dict(zip(keys, in_threads(sample_posterior, tasks), strict=True))


def weigh(counts: Counts, options: FitOptions) -> Evidence:
    """Settle the calendar, then a trend, and then same-month dependence."""
    options = replace(options, mix=mix_of(counts))
    calendar = options.calendar
    if calendar == "auto" and counts.period_months == 12:
        calendar = "off"
    choices = ["off"] if calendar == "off" else ["off", "on"]
    plain = _fit_each(counts, [(model, each) for each in choices for model in MODELS[:2]], options)
    if calendar == "auto":
        calendar = "on" if auto_calendar("verdict", calendar_log_odds(plain) or 0) else "off"

    draws = max(options.draws // 2, min(options.draws, ENOUGH_DRAWS))  # for the sake of the wait
    trending = plain["vasicek", calendar].refit(trend=True, draws=draws)
    for_trend = log_bayes_factor(trending, plain["vasicek", calendar])
    fits = dict(plain)
    if for_trend > np.log(YES_ABOVE):
        keys = [("binomial", each) for each in sorted({calendar, choices[-1]})]
        fits |= _fit_each(counts, keys, trending.options) | {("vasicek", calendar): trending}
    fits["davis-lo", calendar] = fits["binomial", calendar].refit("davis-lo")

    # Dependence must beat the baseline with the calendar too, or a faint calendar would pass for it.
    baseline = max(best_evidence(fits["binomial", each]) for each in {calendar, choices[-1]})
    odds = {model: best_evidence(fits[model, calendar]) - baseline for model in EXTENSIONS}
    better = max(odds, key=odds.__getitem__)
    largest = _largest_correlation(fits["vasicek", calendar], fits["davis-lo", calendar])
    answer = three_way(odds[better], largest < NEGLIGIBLE)
    accident = find_accident(fits["vasicek", calendar])
    evidence = Evidence(plain, fits, calendar, trending, for_trend, answer, odds[better], largest, accident)
    if evidence.dependence != "yes":
        return evidence
    alternative = _alternative(evidence, fits[better, calendar])
    if alternative:
        return evidence._replace(dependence="cannot tell", alternative=alternative)
    form = "contagion" if better == "davis-lo" else "common factor"
    told_apart = abs(odds["vasicek"] - odds["davis-lo"]) > np.log(YES_ABOVE)
    return evidence._replace(model=better, form=form if told_apart else "cannot tell")
