"""The segments' PDs to come, under the same assumptions as one series' (`forecasting.assumptions`).

Three things differ. A rough year is rough for the shared path and all the own paths at once. Momentum is
learnt from each segment's posterior mean path, since there is no filter. And only rough years are
oversampled, not large shocks.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from coarse_defaults.base import Floats
from coarse_defaults.blocks import period_months
from coarse_defaults.forecasting.assumptions import (
    ROUGH_YEARS,
    Assumptions,
    learn_momentum,
    momentum_profile,
    shock_sizes,
)
from coarse_defaults.forecasting.tails import closed_cohort_pds, cumulative_pds
from coarse_defaults.model.mix import Cohort
from coarse_defaults.model.regressors import calendar_design

from .draws import JointDraws
from .model import Joint, joint_parts


def dates_ahead(fit: JointDraws, most: int, scenario: pd.DataFrame | None = None) -> pd.PeriodIndex:
    """The periods in up to `most` coming months, as far as any scenario goes."""
    last = fit.panel.obligors.index[-1]
    dates = pd.period_range(last + 1, periods=most // period_months(fit.panel.obligors))
    return dates if scenario is None else dates[dates <= scenario.index[-1]]


def _momentum(fit: JointDraws, periods: int) -> Floats:
    """(segment, period): what it adds to the probits."""
    step = period_months(fit.panel.obligors)
    shared = fit.theta.a.T @ fit.states[..., -2] / len(fit.mu)
    own = fit.states[..., :-2].mean(axis=0).T
    phi = float(np.median(fit.theta.phi[:, -2]))
    by_segment = [learn_momentum(path, phi, step) for path in shared + own]
    return np.outer(by_segment, momentum_profile(phi, periods, step))


def _regression(fit: JointDraws, dates: pd.PeriodIndex, scenario: pd.DataFrame | None) -> Floats:
    """(draw, period): what the calendar and covariates add. With no scenario, those stay as they are."""
    values = (fit.covariates if scenario is None else scenario)[fit.covariates.columns]
    terms = fit.beta @ (values.reindex(dates, method="ffill") - fit.covariates.mean()).to_numpy(float).T
    if fit.seasons.size:
        terms += fit.seasons @ calendar_design(dates, period_months(fit.panel.obligors)).to_numpy().T
    return terms


def coming_pds(
    fit: JointDraws,
    dates: pd.PeriodIndex,
    count: int,
    rng: np.random.Generator,
    scenario: pd.DataFrame | None = None,
    assumed: Assumptions = ROUGH_YEARS,
) -> tuple[np.ndarray, Floats]:
    """(segment, future, period) in single precision, and the futures' weights. Each draw starts as many."""
    draw = np.arange(count) % len(fit.mu)
    theta = Joint(*(each[draw] for each in fit.theta))
    sizes, weights = shock_sizes(assumed, count, len(dates), period_months(fit.panel.obligors), rng)
    regression = _regression(fit, dates, scenario)
    momentum = _momentum(fit, len(dates))
    states = fit.states[draw, -1]
    pds = np.empty((fit.mu.shape[1], count, len(dates)), "f4")
    for t in range(len(dates)):
        shocks = theta.sigma * rng.standard_normal(states.shape)
        shocks[:, :-1] *= sizes[:, [t]]
        states = theta.phi * states + shocks
        moving = np.sum(list(joint_parts(theta, states[:, None]).values()), axis=0)[:, 0]
        pds[..., t] = ndtr(fit.mu[draw] + regression[draw, t, None] + momentum[:, t] + moving).T
    for place, cohort in ageing_cohorts(fit, len(dates)).items():
        risks = cohort.draw_risks(np.empty((count, 0)), rng) * cohort.risk_if_staying / cohort.risk
        pds[place] = np.minimum(pds[place] * risks, 1)
    return pds, weights / weights.sum()


def ageing_cohorts(fit: JointDraws, periods: int) -> dict[int, Cohort]:
    """Today's loans in each segment that has vintages, by its place."""
    places = fit.panel.obligors.columns.get_loc
    return {places(name): mix.cohort(mix.book(), periods) for name, mix in fit.mixes.items()}


def default_chances(pds: np.ndarray, cohort: Cohort | None) -> Floats:
    """(future, period): the chance that one of a segment's obligors defaults in each, before any exit."""
    if cohort is None:
        return np.diff(cumulative_pds(pds), prepend=0)
    return np.diff(cumulative_pds(pds * cohort.risk / cohort.risk_if_staying), prepend=0) * cohort.present


def mean_pds(fit: JointDraws, dates: pd.PeriodIndex, pds: np.ndarray, weights: Floats) -> pd.DataFrame:
    """From `coming_pds`: each segment's marginal and cumulative PD in these `dates`."""
    months = period_months(fit.panel.obligors) * np.arange(1, len(dates) + 1)
    frames = [
        pd.DataFrame(
            {"segment": name, "month": months, "date": dates.astype(str), **closed_cohort_pds(own, weights)}
        )
        for name, own in zip(fit.panel.obligors, pds[..., : len(dates)], strict=True)
    ]
    return pd.concat(frames, ignore_index=True)


def segment_pds(fit: JointDraws, dates: pd.PeriodIndex, scenario: pd.DataFrame | None) -> pd.DataFrame:
    """`mean_pds`. Every scenario has the same shocks, so that they differ by their covariates alone."""
    count = min(40_000, 300_000 // fit.mu.shape[1])
    pds, weights = coming_pds(fit, dates_ahead(fit, 60), count, np.random.default_rng(fit.seed), scenario)
    return mean_pds(fit, dates, pds, weights)
