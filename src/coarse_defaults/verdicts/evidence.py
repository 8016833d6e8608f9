"""Which model the data favour: with the calendar or without, and with same-month dependence or without."""

from dataclasses import replace
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import stats
from scipy.special import ndtr

from coarse_defaults.fitting.checks import one_step, outliers
from coarse_defaults.fitting.parallel import in_threads
from coarse_defaults.fitting.result import Fit, FitOptions, log_evidence
from coarse_defaults.fitting.sampling import mix_of, sample_posterior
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

from .stretch import Stretch, find_stretch
from .two_speeds import quick_path_gain

Answer = Literal["yes", "no", "cannot tell"]
NEGLIGIBLE = 0.01  # an asset correlation
# A quick path that fits this many times better than a one-month shock withholds a yes. A lower bar would
# cost the known-truth study more than five points of power.
_QUICKER_BY = 3.0
_HEAVIEST = 3  # periods
_RANKING_DRAWS = 600  # which are enough to find those


# The verdict's fits, unless it is told otherwise
OPEN_OPTIONS = FitOptions(priors=OPEN_PRIORS, scores=False, calendar="auto")


class Evidence(NamedTuple):
    """The fits, and what their marginal likelihoods say of the calendar and of same-month dependence."""

    fits: dict[tuple[str, str], Fit]  # by (model, calendar)
    calendar: str  # "on" or "off": the one that is used
    dependence: Answer
    log_odds: float  # of dependence
    largest_correlation: float  # that the data allow
    stretch: Stretch | None  # that the model cannot explain
    model: str = "binomial"  # the favoured one
    form: str | None = None  # after a yes
    alternative: str | None = None  # why a yes was withheld

    @property
    def favoured(self) -> Fit:
        return self.fits[self.model, self.calendar]

    @property
    def for_the_path(self) -> Fit:
        """Where a yes was withheld the extra noise is still there, and the binomial's path would chase it."""
        return self.fits["vasicek", self.calendar] if self.alternative else self.favoured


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


def three_way(log_odds: float, negligible: bool) -> Answer:
    """Yes at long odds. No only if the data lean no way in favour, and rule out a size that would matter."""
    if log_odds > np.log(YES_ABOVE):
        return "yes"
    return "no" if log_odds < np.log(NO_BELOW) and negligible else "cannot tell"


def _largest_correlation(vasicek: Fit, davis_lo: Fit) -> float:
    """The 95% limit of rho, or of the rho with the default covariance of q's, whichever is larger."""
    q = np.quantile(davis_lo.theta.residual, 0.95)
    n = davis_lo.by_block["obligors"].mean()
    rate = ndtr(pooled_probit(davis_lo.by_block))
    contagion = asset_correlation(*default_moments("davis-lo", n, rate / (1 + (n - 1) * q), q))
    return max(float(np.quantile(vasicek.theta.residual, 0.95)), float(contagion))


def _against_binomial(fitted: Fit, **changes: Any) -> list[Fit]:
    """An extension and the binomial, both fitted again with these changes."""
    return in_threads(partial(fitted.refit, **changes), [(fitted.model,), ("binomial",)])


def _log_odds_without(fitted: Fit, places: list[int], calendar: str) -> float:
    dependent, plain = _against_binomial(fitted, leave_out=places, calendar=calendar)
    return best_evidence(dependent) - best_evidence(plain)


def _alternative(evidence: Evidence, extension: Fit) -> str | None:
    """What else explains the evidence for this fit's dependence, if anything does."""
    places, fitted = evidence.stretch or ([], extension)
    if places and (second := find_stretch(fitted)):
        places = places + second.places  # courts that shut once may shut again
        fitted = second.without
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
    # Leaving one period out lowers the log odds by the difference of its two leave-one-out scores.
    dependent, plain = _against_binomial(fitted, scores=True, draws=min(fitted.options.draws, _RANKING_DRAWS))
    gains = dependent.scores["elpd_loo"] - plain.scores["elpd_loo"]
    heaviest = np.argsort(-gains)[: min(_HEAVIEST, fitted.blocks // 5)].tolist()
    dates = fitted.by_block.index[heaviest].astype(str)
    return list(dates), _log_odds_without(fitted, heaviest, evidence.calendar)


def weigh(counts: Counts, options: FitOptions) -> Evidence:
    """Settle the calendar, and then same-month dependence."""
    options = replace(options, mix=mix_of(counts))
    calendar = options.calendar
    if calendar == "auto" and counts.period_months == 12:
        calendar = "off"
    choices = ["off"] if calendar == "off" else ["off", "on"]
    keys = [(model, each) for each in choices for model in MODELS[:2]]
    tasks = [(counts, model, replace(options, calendar=each)) for model, each in keys]
    fits = dict(zip(keys, in_threads(sample_posterior, tasks), strict=True))
    if calendar == "auto":
        calendar = "on" if auto_calendar("verdict", calendar_log_odds(fits) or 0) else "off"
    fits["davis-lo", calendar] = fits["binomial", calendar].refit("davis-lo")

    # Dependence must beat the baseline with the calendar too, or a faint calendar would pass for it.
    baseline = max(best_evidence(fits["binomial", each]) for each in {calendar, choices[-1]})
    odds = {model: best_evidence(fits[model, calendar]) - baseline for model in EXTENSIONS}
    better = max(odds, key=odds.__getitem__)
    largest = _largest_correlation(fits["vasicek", calendar], fits["davis-lo", calendar])
    answer = three_way(odds[better], largest < NEGLIGIBLE)
    stretch = find_stretch(fits["vasicek", calendar])
    evidence = Evidence(fits, calendar, answer, odds[better], largest, stretch)
    if evidence.dependence != "yes":
        return evidence
    alternative = _alternative(evidence, fits[better, calendar])
    if alternative:
        return evidence._replace(dependence="cannot tell", alternative=alternative)
    form = "contagion" if better == "davis-lo" else "common factor"
    told_apart = abs(odds["vasicek"] - odds["davis-lo"]) > np.log(YES_ABOVE)
    return evidence._replace(model=better, form=form if told_apart else "cannot tell")
