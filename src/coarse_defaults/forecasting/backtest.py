"""Out of sample: each block predicted from earlier periods alone, parameters included."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple
from warnings import warn

import numpy as np
import pandas as pd
from scipy.special import logsumexp, ndtr

from coarse_defaults.base import Floats, InputError, Ints
from coarse_defaults.blocks import MIN_BLOCKS, blocks, is_observed, observed, period_months, usable_scales
from coarse_defaults.engine import filter_forward, log_pmf_at_probit
from coarse_defaults.engine.weights import log_mean_exp
from coarse_defaults.fitting.parallel import in_threads
from coarse_defaults.fitting.result import Fit, FitOptions
from coarse_defaults.model.distributions import draw_counts, to_probit
from coarse_defaults.model.priors import Overrides
from coarse_defaults.read.counts import Counts
from coarse_defaults.read.covariates import Covariates, as_covariates
from coarse_defaults.read.ends import finished
from coarse_defaults.read.series import as_counts

from .cohort import Block, Paths, aged, as_one_block, follow_cohort, future_probits, static_counts
from .forecaster import Forecaster, fit_forecaster, forecast_options, momentum_of
from .rivals import GAUSSIAN, Gaussian, fit_gaussian, gaussian_counts, gaussian_log_score, static_rivals
from .scoring import COARSE_GRAINED, Prediction, Predictions, checked

_THETAS = 100
_STATES = 20  # for each of those, which places a 5% quantile to a twentieth of a standard deviation
_FEW_DRAWS = 400  # of a refit. Half are effective, and a prediction uses a hundred.
_MOST_DRAWS = 1000  # the fewest at which the engine still mends a heavy tail of weights
_FIRST_FIT = 36  # months: two years to tell a calendar from chance, and one more for the path


class Plan(NamedTuple):
    """How to fit the past, and the scales to predict from that fit."""

    model: str
    options: FitOptions
    targets: Sequence[int]
    combine: Callable[[str, Ints, Floats, Floats, np.random.Generator], Block] = as_one_block


def refit_schedule(series: pd.DataFrame, first: int, most: int) -> range:
    """Months of history at up to `most` refits, whole years apart."""
    months = len(series) * period_months(series)
    return range(first, months, 12 * max(1, math.ceil((months - first) / 12 / most)))


def _folds(schedule: range) -> list[range]:
    """The months that each refit serves. A short history's fit soon goes stale, so it gets more."""
    folds = []
    start = schedule.start
    while start < schedule.stop:
        scheduled = start + schedule.step - (start - schedule.start) % schedule.step
        folds.append(range(start, min(scheduled, start + 12 * math.ceil(start / 24))))
        start = folds[-1].stop
    return folds


def _is_sound(fitted: Fit) -> bool:
    """Whether a refit is good for the few draws that a prediction uses."""
    return fitted.ess >= _THETAS and not fitted.problems


def _refit(past: Counts, plan: Plan) -> Forecaster:
    """With few draws, unless the fit then has problems, which it needs more to mend."""
    for draws in sorted({min(plan.options.draws, most) for most in (_FEW_DRAWS, _MOST_DRAWS)}):
        fitted = fit_forecaster(past, plan.model, replace(plan.options, draws=draws))
        if _is_sound(fitted):
            break
    return fitted.thinned(_THETAS)


def _predict_fold(series: pd.DataFrame, plan: Plan, months: range) -> tuple[list[Prediction], list[str]]:
    """Refit on what precedes `months`, then predict each target scale's blocks in them."""
    seen = months.start // period_months(series)
    mix = plan.options.mix
    try:
        if mix:
            mix = mix.until(seen)
            plan = plan._replace(options=replace(plan.options, mix=mix))
        fitted = _refit(Counts(series.iloc[:seen]), plan)
    except InputError:  # too few blocks, or no defaults yet
        return [], []
    options = plan.options
    model = fitted.model
    scale = fitted.scale
    counts = blocks(mix.weighed if mix else series, scale).iloc[: (months.stop + max(plan.targets)) // scale]
    offsets = fitted.offsets(counts.index, options.covariates)
    scores, states = filter_forward(counts, model, fitted.theta, _STATES, options.seed, offsets)
    ahead = offsets
    if mix:  # a cohort has doubts of its own, in place of the whole book's
        ahead = offsets - fitted.effects("mix").to_numpy() @ mix.doubts.loc[counts.index].to_numpy().T
    draws = np.repeat(np.arange(len(fitted.paths)), _STATES)
    rows = []
    for target in plan.targets:
        length = target // scale
        summed = blocks(series, target, "obligor-months")
        for block, (date, obligors, defaults) in enumerate(summed.itertuples()):
            if block * target not in months or not obligors:
                continue
            rng = np.random.default_rng([options.seed, target, block])
            now = block * length
            periods = slice(now, now + length)
            start = states[:, now - 1].ravel()
            if plan.model == "auto":  # between refits, today's state and momentum are kept up to date
                fitted = fitted.assuming(momentum=momentum_of(fitted, states[:, :now]))
            probits, weights = future_probits(
                fitted, draws, start, ahead[draws, periods], np.ones(len(draws)), rng
            )
            paths = Paths(probits, fitted.theta.residual[draws], weights, draws)
            at_risk = counts["obligors"].to_numpy()[periods]
            if mix:
                book, happened = mix.followed(now, length)
                if book.empty:
                    continue
                defaults = happened["defaults"].sum()
                cohort = mix.cohort(book, length)
                paths = aged(paths, fitted, draws, cohort, rng)
                surviving = np.cumprod(np.append(1, 1 - weights @ ndtr(paths.probits[:, :-1])))
                at_risk = np.ceil(cohort.obligors * cohort.present * surviving).astype(np.int64)
            whole = plan.combine(model, at_risk, paths.probits, paths.residuals, rng)
            if length == 1 and plan.model != "auto" and not mix:  # then the filter has it exactly
                score = log_mean_exp(scores[:, now])
            else:
                score = logsumexp(log_pmf_at_probit(whole.model, defaults, *whole[1:]), b=weights)
            simulated: np.ndarray
            if mix:
                simulated = follow_cohort(model, cohort.obligors, cohort.obligors, paths, rng).defaults[:, -1]
            else:
                simulated = draw_counts(*whole, rng)
            outcome = checked(defaults, simulated, weights, rng)
            row = Prediction(scale=target, date=str(date), log_score=float(score), **outcome)
            rows.append(row | {"model": model, "calendar": fitted.options.calendar, "fitted_scale": scale})
    return rows, [] if _is_sound(fitted) else fitted.warnings


def predict(
    series: pd.DataFrame, plans: list[Plan], folds: list[range]
) -> tuple[list[Prediction], list[str]]:
    """A row for each block that these plans predict in these months, and one warning for all the refits."""
    tasks = [(series, plan, months) for plan in plans for months in folds]
    results = in_threads(_predict_fold, tasks)
    rows = [row for predicted, _ in results for row in predicted]
    problems = [warnings[0] for _, warnings in results if warnings]
    if not problems:
        return rows, []
    return rows, [f"Of {len(tasks)} fits to part of the history, {len(problems)} fell short. {problems[0]}"]


def own_predictions(
    series: pd.DataFrame, refits: int, horizons: Sequence[int], model: str, options: FitOptions
) -> Predictions:
    """`backtest`, without the rivals."""
    horizons = [scale for scale in usable_scales(series, horizons, "obligor-months")[0] if scale in horizons]
    schedule = refit_schedule(series, max(_FIRST_FIT, MIN_BLOCKS * period_months(series)), refits)
    plans = [Plan(model, options, horizons)] if horizons else []
    rows, warnings = predict(series, plans, _folds(schedule))
    return Predictions([row | {"method": COARSE_GRAINED} for row in rows], schedule, warnings)


def _rivals(
    series: pd.DataFrame,
    scale: int,
    dates: set[str],
    gaussian: Callable[[int], Gaussian],
    options: FitOptions,
) -> Iterator[Prediction]:
    """The rivals' predictions of the blocks at these dates. `gaussian` gives the fit that serves a month."""
    counts = blocks(series, scale, "obligor-months")
    step = period_months(series)
    size = _THETAS * _STATES
    for block, date in enumerate(counts.index):
        if str(date) not in dates:
            continue
        rng = np.random.default_rng([options.seed, block])
        periods = range(block * scale // step, (block + 1) * scale // step)
        happened = (
            options.mix.followed(periods.start, len(periods))[1] if options.mix else series.iloc[periods]
        )
        obligors, defaults = happened.sum()
        if scale == 12 and is_observed(counts)[:block].any():
            for method, (p, rho) in static_rivals(observed(counts.iloc[:block])).items():
                score = float(log_pmf_at_probit("vasicek", defaults, obligors, to_probit(p), rho))
                outcome = checked(defaults, *static_counts(p, rho, obligors, size, rng), rng)
                yield Prediction(scale=scale, method=method, date=str(date), log_score=score, **outcome)
        at_risk = happened["obligors"].to_numpy().clip(1)  # a cohort can run out
        simulated = gaussian_counts(gaussian(block * scale), periods, at_risk, size, rng)
        score = gaussian_log_score(defaults, obligors, simulated)
        outcome = checked(defaults, simulated, np.full(size, 1 / size), rng)
        yield Prediction(scale=scale, method=GAUSSIAN, date=str(date), log_score=score, **outcome)


def against_rivals(series: pd.DataFrame, own: Predictions, options: FitOptions) -> pd.DataFrame:
    """The forecast's own predictions, and those of its rivals."""
    rows = list(own.rows)
    refitted = {month: months.start for months in _folds(own.schedule) for month in months}
    fit_once = cache(partial(fit_gaussian, series))

    def gaussian(month: int) -> Gaussian:
        return fit_once(refitted[month] // period_months(series))

    for scale, predicted in own.table().groupby("scale"):
        rows += _rivals(series, scale, set(predicted["date"]), gaussian, options)
    return own._replace(rows=rows).table()


def backtest(
    counts: Counts | pd.DataFrame,
    refits: int = 12,
    *,
    horizons: Sequence[int] = (12,),
    model: str = "auto",
    calendar: str = "auto",
    priors: Overrides = None,
    covariates: Covariates | pd.DataFrame | None = None,
    draws: int = 2000,
    seed: int = 0,
    cache: str | Path | None = None,
) -> pd.DataFrame:
    """Each block of each horizon, predicted by `forecast` (as "coarse-grained") and by its rivals.

    Up to `refits` times, and also whenever the history has grown by half, the model and the Gaussian rival
    are fitted again on the past alone. That is never more than once a year. Covariates take the values that
    they really had, and so do the obligors of each period. With vintages, only the loans that were open as
    the block began count, and the forecast must foresee their ageing and exits. Refits that fall short raise
    a `UserWarning`.
    """
    counts = finished(as_counts(counts))
    options = forecast_options(
        counts,
        model,
        priors,
        calendar=calendar,
        draws=draws,
        seed=seed,
        cache=cache,
        covariates=as_covariates(covariates),
    )
    own = own_predictions(counts.frame, refits, horizons, model, options)
    for text in own.warnings:
        warn(text, stacklevel=2)
    return against_rivals(counts.frame, own, options)
