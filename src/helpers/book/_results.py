"""A run's results that several pages need. Each is computed once, and saved beside the fits."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import product
from typing import TypeVar

import pandas as pd

from helpers import analysis
from helpers.analysis import Verdict
from helpers.data import Reading, format_series, period_months
from helpers.fitting import FitOptions, Posterior, Sampling, in_threads, sample_posterior, saved_value
from helpers.models import OPEN_PRIORS

Value = TypeVar("Value")
_MOST_REFITS = 36  # one every year, up to 39 years. Their time grows as the square of the history.
_SavedTable = tuple[dict[str, list[object]], dict[str, object]]  # its columns, and its `attrs`


def fits(
    series: pd.DataFrame, models: Iterable[str], scales: Iterable[int], options: FitOptions
) -> dict[tuple[str, int], Posterior]:
    """Each model at each scale."""
    keys = list(product(models, scales))
    tasks = [(series, model, replace(options, scale=scale)) for model, scale in keys]
    jobs = -1 if options.engine == "exact" else 2  # a NUTS fit compiles in a process of half a gigabyte
    return dict(zip(keys, in_threads(sample_posterior, tasks, jobs), strict=True))


def verdict(series: pd.DataFrame, options: FitOptions) -> Verdict:
    """`analysis.verdict`, which has priors of its own."""
    work = partial(
        analysis.verdict, calendar=options.calendar, covariates=options.covariates, **_sampling(options)
    )
    return _saved("verdict", work, series, replace(options, priors=OPEN_PRIORS))


def forecast(series: pd.DataFrame, options: FitOptions) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`analysis.tail_table` of the forecast, and its `analysis.backtest`."""

    def work(series: pd.DataFrame) -> list[_SavedTable]:
        tails = analysis.tail_table(
            series, analysis.fit_forecaster(series, "auto", options), seed=options.seed
        )
        horizons = [period_months(series), 12]
        past = analysis.backtest(
            series,
            _MOST_REFITS,
            horizons=horizons,
            calendar=options.calendar,
            priors=options.priors,
            **_sampling(options),
        )
        past.attrs["refit_months"] = past.attrs.pop("schedule").step
        return [(table.to_dict("list"), table.attrs) for table in (tails, past)]

    tails, past = _saved("forecast", work, series, options)
    return _table(tails), _table(past)


def _table(saved: _SavedTable) -> pd.DataFrame:
    columns, about = saved
    table = pd.DataFrame(columns)
    table.attrs = about
    return table


def _sampling(options: FitOptions) -> Sampling:
    return Sampling(seed=options.seed, draws=options.draws, cache=options.cache)


def _saved(
    name: str, work: Callable[[pd.DataFrame], Value], series: pd.DataFrame, options: FitOptions
) -> Value:
    reading = Reading.of_frame(series)
    inputs = [name, format_series(series), reading.cautions, reading.cohort, options.identity()]
    return saved_value(options.cache, inputs, partial(work, series))
