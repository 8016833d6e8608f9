"""The segments' PDs to come, under the same assumptions as one series' (`forecasting.assumptions`).

Three things differ. A rough year is rough for the shared path and all the own paths at once. Momentum is
learnt from each segment's posterior mean path, since there is no filter. And only rough years are
oversampled, not large shocks.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from coarse_defaults.base import Floats
from coarse_defaults.blocks import period_months
from coarse_defaults.forecasting.assumptions import ROUGH_YEARS, learn_momentum, momentum_profile, shock_sizes
from coarse_defaults.forecasting.tails import closed_cohort_pds, cumulative_pds
from coarse_defaults.model.mix import Cohort
from coarse_defaults.model.regressors import calendar_design

from .draws import JointDraws
from .migration import follow_moves
from .model import Joint, joint_parts

_FUTURES = 40_000  # at most, behind a table of PDs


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


class ComingPds(NamedTuple):
    """Futures of the PDs."""

    cohorts: (
        np.ndarray
    )  # (segment, future, period), in single precision: of the survivors of today's obligors
    conditional: Floats  # (segment, period): the mean for whoever is then in the segment
    weights: Floats  # (future,)


def coming_pds(
    fit: JointDraws, dates: pd.PeriodIndex, count: int, rng: np.random.Generator, future: pd.DataFrame | None
) -> ComingPds:
    """Each draw starts as many. `future` has any covariates, as `going_on` gives them."""
    step = period_months(fit.panel.obligors)
    draw = np.arange(count) % len(fit.mu)
    theta = Joint(*(each[draw] for each in fit.theta))
    sizes, weights = shock_sizes(ROUGH_YEARS, count, len(dates), step, rng)
    weights /= weights.sum()
    values = (fit.covariates if future is None else future)[fit.covariates.columns]
    economy = fit.beta @ (values.reindex(dates, method="ffill") - fit.covariates.mean()).to_numpy(float).T
    regression = economy + (
        fit.seasons @ calendar_design(dates, step).to_numpy().T if fit.seasons.size else 0
    )
    momentum = _momentum(fit, len(dates))
    states = fit.states[draw, -1]
    shares = fit.default_shares
    pds = np.empty((fit.mu.shape[1], count, len(dates)), "f4")
    stress = np.empty((count, len(dates)), "f4")
    for t in range(len(dates)):
        shocks = theta.sigma * rng.standard_normal(states.shape)
        shocks[:, :-1] *= sizes[:, [t]]
        states = theta.phi * states + shocks
        parts = joint_parts(theta, states[:, None])
        moving = np.sum(list(parts.values()), axis=0)[:, 0]
        pds[..., t] = ndtr(fit.mu[draw] + regression[draw, t, None] + momentum[:, t] + moving).T
        stress[:, t] = economy[draw, t] + (parts["shared path"][:, 0] + momentum[:, t]) @ shares
    for place, cohort in ageing_cohorts(fit, len(dates)).items():
        risks = cohort.draw_risks(np.empty((count, 0)), rng) * cohort.risk_if_staying / cohort.risk
        pds[place] = np.minimum(pds[place] * risks, 1)
    conditional = np.array([weights @ own for own in pds])
    if fit.migration:
        follow_moves(fit.migration, pds, stress, draw)
    return ComingPds(pds, conditional, weights)


def ageing_cohorts(fit: JointDraws, periods: int) -> dict[int, Cohort]:
    """Today's loans in each segment that has vintages, by its place."""
    places = fit.panel.obligors.columns.get_loc
    return {places(name): mix.cohort(mix.book(), periods) for name, mix in fit.mixes.items()}


def default_chances(pds: np.ndarray, cohort: Cohort | None) -> Floats:
    """(future, period): the chance that one of a segment's obligors defaults in each, before any exit."""
    if cohort is None:
        return np.diff(cumulative_pds(pds), prepend=0)
    return np.diff(cumulative_pds(pds * cohort.risk / cohort.risk_if_staying), prepend=0) * cohort.present


def mean_pds(fit: JointDraws, dates: pd.PeriodIndex, coming: ComingPds) -> pd.DataFrame:
    """Each segment's PDs in these `dates`."""
    months = period_months(fit.panel.obligors) * np.arange(1, len(dates) + 1)
    frames = []
    for place, name in enumerate(fit.panel.obligors):
        own = closed_cohort_pds(coming.cohorts[place, :, : len(dates)], coming.weights, fit.lacks_moves)
        own["conditional"] = coming.conditional[place, : len(dates)]
        frames.append(pd.DataFrame({"segment": name, "month": months, "date": dates.astype(str), **own}))
    return pd.concat(frames, ignore_index=True)


def segment_pds(fit: JointDraws, dates: pd.PeriodIndex, future: pd.DataFrame | None) -> pd.DataFrame:
    """`mean_pds`. Every scenario has the same shocks, so that they differ by their covariates alone."""
    count = min(_FUTURES, 300_000 // fit.mu.shape[1])
    coming = coming_pds(fit, dates_ahead(fit, 60), count, np.random.default_rng(fit.seed), future)
    return mean_pds(fit, dates, coming)
