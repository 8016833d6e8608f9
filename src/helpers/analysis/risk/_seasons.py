"""The calendar as fitted: each month's and day's effect on the default rate, and the evidence for them."""

import calendar
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from helpers import Floats
from helpers.analysis.paper import band, half_lives
from helpers.analysis.risk._evidence import best_evidence, open_fit
from helpers.data import period_months
from helpers.fitting import (
    Fit,
    fit_warnings,
    fitted_counts,
    fitted_design,
    in_threads,
    posterior_draws,
    posterior_term,
)
from helpers.models import MEDIAN_SCALES, MODELS, by_month


def calendar_term(fitted: Fit) -> Floats:
    """(draw, block): what the calendar adds to the probit."""
    return posterior_term(fitted, list(MEDIAN_SCALES), 1000)


def fitted_effects(fitted: Fit) -> pd.DataFrame:
    """`calendar_effects`, of any fit with the calendar."""
    counts, design, scale = fitted_counts(fitted), fitted_design(fitted), fitted.posterior.attrs["scale"]
    assert design is not None
    months = by_month(calendar_term(fitted), counts.index, scale).T
    seasons = dict(zip(calendar.month_name[1:], months, strict=True))
    if scale == period_months(counts) == 3:
        seasons = {f"Q{i + 1}": months[3 * i] for i in range(4)}
    days = pd.DataFrame(posterior_draws(fitted, "coefficients", 1000), columns=design.columns)["days"] / scale
    usual = np.quantile(posterior_draws(fitted, "probit", 100), 0.5)
    rows = [
        {"kind": kind, "name": name, "probit": np.mean(draws), **band(ndtr(usual + draws) / ndtr(usual))}
        for kind, effects in {"season": seasons, "day": days}.items()
        for name, draws in effects.items()
    ]
    return pd.DataFrame(rows)


def calendar_effects(series: pd.DataFrame, model: str = "binomial", **settings: Any) -> pd.DataFrame:
    """The factor by which each month or quarter, and one more of each day, multiplies the default rate.

    The fit has the verdict's priors. `settings` go to `fit`.
    """
    return fitted_effects(open_fit(series, model, "on", settings))


def calendar_evidence(series: pd.DataFrame, **settings: Any) -> pd.DataFrame:
    """The three models without the calendar and with it, as the verdict fits them. `settings` go to `fit`.

    `log_odds` are against the binomial without it.
    """
    keys = [(model, each) for each in ("off", "on") for model in MODELS]
    fits = in_threads(partial(open_fit, series, settings=settings), keys)
    table = pd.DataFrame(keys, columns=["model", "calendar"]).assign(
        log_odds=[best_evidence(each) - best_evidence(fits[0]) for each in fits],
        residual=[np.median(posterior_draws(each, "residual")) or np.nan for each in fits],
    )
    lives = [band(half_lives(each)) for each in fits]
    table[["half_life_lower", "half_life", "half_life_upper"]] = pd.DataFrame(lives)
    table.attrs["warnings"] = [text for each in fits for text in fit_warnings(each)]
    return table
