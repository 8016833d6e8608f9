"""A fit in plain numbers, as `coarse-defaults fit --json` prints them."""

from typing import NotRequired, TypedDict

import numpy as np

from helpers import Floats
from helpers.fitting._from_arviz import Fit, as_posterior
from helpers.fitting._posterior import Posterior
from helpers.models import by_month, learnt_groups


class Moments(TypedDict):
    mean: float
    sd: float
    median: float


class CalendarEffects(TypedDict):
    """In probits. A month that the series lacks has None."""

    months: list[float | None]
    days: dict[str, float]
    quarters: NotRequired[list[float | None]]


class FitReport(TypedDict):
    model: str
    scale: int
    blocks: int
    engine: str
    parameters: dict[str, Moments]
    elpd_waic: float | None
    p_waic: float | None
    elpd_loo: float | None
    log_evidence: float | None
    ess: float
    warnings: list[str]
    calendar: NotRequired[CalendarEffects]
    coefficients: NotRequired[dict[str, Moments]]


def _moments(draws: Floats) -> Moments:
    return Moments(mean=float(draws.mean()), sd=float(draws.std(ddof=1)), median=float(np.median(draws)))


def _calendar(fitted: Posterior) -> CalendarEffects:
    dates = fitted.counts.index
    mean = fitted.term(learnt_groups(fitted.design)).mean(axis=0, keepdims=True)
    months = [
        None if np.isnan(effect) else float(effect) for effect in by_month(mean, dates, fitted.scale)[0]
    ]
    effects = CalendarEffects(months=months, days=fitted.effects("days").mean().to_dict())
    if dates.freqstr.startswith("Q") and fitted.scale == 3:
        effects["quarters"] = months[::3]
    return effects


def fit_report(fit: Fit) -> FitReport:
    """What `coarse-defaults fit --json` prints."""
    fitted = as_posterior(fit)
    totals = {name: float(pointwise.sum()) for name, pointwise in fitted.scores.items()}
    found = FitReport(
        model=fitted.model,
        scale=fitted.scale,
        blocks=len(fitted.counts),
        engine=fitted.engine,
        parameters={name: _moments(draws) for name, draws in fitted.parameters.items()},
        elpd_waic=totals.get("elpd_waic"),
        p_waic=totals.get("p_waic"),
        elpd_loo=totals.get("elpd_loo"),
        log_evidence=fitted.log_evidence,
        ess=float(fitted.ess.min()),
        warnings=fitted.warnings,
    )
    if fitted.calendar == "on":
        found["calendar"] = _calendar(fitted)
    if fitted.design is not None and "covariates" in fitted.design:
        betas = fitted.effects("covariates")
        found["coefficients"] = {name: _moments(draws.to_numpy()) for name, draws in betas.items()}
    return found
