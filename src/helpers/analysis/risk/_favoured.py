"""The fit to forecast with: its model, its calendar, its priors and its rough years."""

from dataclasses import replace
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd

from helpers import fitting
from helpers.analysis.risk._evidence import YES_ABOVE, calendar_log_odds, weigh
from helpers.analysis.risk._rough import ROUGH_CHANCE, ROUGH_SIZE
from helpers.data import period_months
from helpers.fitting import (
    ArviZData,
    FitOptions,
    Posterior,
    WithCovariates,
    log_bayes_factor,
    sample_posterior,
    without_and_with_calendar,
)
from helpers.models import FORECAST_PRIORS, OPEN_PRIORS, PAPER_PRIORS, Priors


def forecast_priors(model: str) -> Priors:
    """The priors that a forecast starts from. A named model keeps the paper's."""
    return FORECAST_PRIORS if model == "auto" else PAPER_PRIORS


def forecast_options(model: str, calendar: str, priors: Priors | None) -> FitOptions:
    """How a forecast is fitted, unless it is told otherwise."""
    return FitOptions(priors=priors or forecast_priors(model), calendar=calendar, scores=False)


class Choice(NamedTuple):
    """What to forecast with."""

    model: str
    calendar_weight: float  # the share of the futures that have the calendar
    rough: bool


def calendar_weight(asked: str, log_odds: float | None) -> float:
    """Left to the evidence, the calendar is phased in as its odds go from even to those of a yes.

    At any one threshold, a forecast would jump on a coin's toss.
    """
    if asked != "auto":
        return float(asked == "on")
    return float(np.clip((log_odds or 0) / np.log(YES_ABOVE), 0, 1))


def choose(series: pd.DataFrame, model: str, options: FitOptions) -> Choice:
    """For "auto", the verdict's own fits choose. A named model is the paper's, and has no rough years."""
    if model == "auto":
        evidence = weigh(series, replace(options, priors=OPEN_PRIORS))
        return Choice(
            evidence.model, calendar_weight(options.calendar, calendar_log_odds(evidence.fits)), True
        )
    log_odds = None
    if options.calendar == "auto" and (options.scale or period_months(series)) % 12:
        lacking, having = without_and_with_calendar(series, model, options)
        log_odds = log_bayes_factor(having, lacking)
    return Choice(model, calendar_weight(options.calendar, log_odds), False)


def _mixed(having: Posterior, lacking: Posterior, weight: float) -> Posterior:
    """Draws with the calendar and without. Those without have zeros for its coefficients."""
    count = len(having.thetas)
    taken = np.arange(count)[:, None] < weight * count  # the draws are in no order
    absent = having.coefficients.shape[1] - lacking.coefficients.shape[1]
    return replace(
        having if weight >= 0.5 else lacking,
        design=having.design,
        thetas=np.where(taken, having.thetas, lacking.thetas),
        coefficients=np.where(
            taken, having.coefficients, np.pad(lacking.coefficients, [(0, 0), (absent, 0)])
        ),
        paths=np.where(taken, having.paths, lacking.paths),
        ess=np.append(np.minimum(having.ess[:-1], lacking.ess[: len(having.ess) - 1]), having.ess[-1]),
        warnings=having.warnings + lacking.warnings,
        doubts=[*having.doubts, *lacking.doubts],
    )


def chosen_posterior(series: pd.DataFrame, choice: Choice, options: FitOptions) -> Posterior:
    """The fit for this choice."""

    def sample(calendar: str) -> Posterior:
        return sample_posterior(series, choice.model, replace(options, calendar=calendar))

    if 0 < choice.calendar_weight < 1:
        fitted = _mixed(sample("on"), sample("off"), choice.calendar_weight)
    else:
        fitted = sample("on" if choice.calendar_weight else "off")
    return replace(fitted, rough_chance=ROUGH_CHANCE, rough_size=ROUGH_SIZE) if choice.rough else fitted


def choice_of(fitted: Posterior) -> Choice:
    """The inverse of `chosen_posterior`."""
    has_calendar = fitted.design is not None and "months" in fitted.design
    weight = float(fitted.effects("months").any(axis=1).mean()) if has_calendar else 0.0
    return Choice(fitted.model, weight, fitted.rough_chance > 0)


def favoured_fit(
    series: pd.DataFrame,
    model: str = "auto",
    *,
    calendar: str = "auto",
    priors: Priors | None = None,
    tail_draws: int | None = None,
    **settings: Unpack[WithCovariates],
) -> ArviZData:
    """The fit to forecast with. `settings` (seed, draws, cache, covariates) go to `fit`.

    "auto" is the model that the verdict favours, and its futures have rough years. A named model has the
    paper's priors. With `tail_draws`, the fit itself has that many draws, and `draws` only choose it.
    """
    options = replace(forecast_options(model, calendar, priors), **settings)
    choice = choose(series, model, options)
    return fitting.as_arviz(
        chosen_posterior(series, choice, replace(options, draws=tail_draws or options.draws))
    )
