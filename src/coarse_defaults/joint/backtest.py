"""The whole portfolio's yearly defaults, predicted from their past alone."""

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from coarse_defaults.blocks import period_months
from coarse_defaults.fitting.parallel import in_threads
from coarse_defaults.forecasting.cohort import as_one_block, simulate_paths
from coarse_defaults.forecasting.forecaster import fit_forecaster, forecast_options
from coarse_defaults.forecasting.scoring import Prediction, checked
from coarse_defaults.model.distributions import draw_binomial, draw_counts
from coarse_defaults.read.counts import Counts
from coarse_defaults.read.panel import Panel

from .draws import JointDraws
from .futures import coming_pds, dates_ahead
from .portfolio import last_cohorts, totals_of
from .sampling import fit_joint_at_mode

_MOST_YEARS = 8  # of the backtest, since each needs a fit of its own


def _one_year(panel: Panel, periods: int, calendar: str, seed: int) -> list[Prediction]:
    """The year after the first `periods`, predicted from them by each method."""
    step = period_months(panel.obligors)
    rng = np.random.default_rng([seed, periods])
    past = panel.until(periods)
    obligors = panel.obligors.iloc[periods : periods + 12 // step].to_numpy()
    count = 8000
    happened = int(panel.defaults.iloc[periods : periods + 12 // step].to_numpy().sum())
    fit = fit_joint_at_mode(past, calendar, seed)
    pds, weights = coming_pds(fit, dates_ahead(fit, 12), count, rng)
    joint = draw_binomial(obligors[:, None], pds.T, rng).sum(axis=0)
    summed = Counts(past.total)
    options = forecast_options(summed, "auto", calendar=calendar, seed=seed, draws=400)
    forecaster = fit_forecaster(summed, "auto", options)
    paths = simulate_paths(forecaster, 12, rng, count=count)
    alone = as_one_block(forecaster.model, obligors.sum(axis=1), paths.probits, paths.residuals, rng)
    methods = totals_of(joint, weights, rng) | {
        "one summed series": (draw_counts(*alone, rng), paths.weights)
    }
    date = str(panel.obligors.index[periods])
    return [
        Prediction(method=method, date=date, **checked(happened, total, chances, rng))
        for method, (total, chances) in methods.items()
    ]


def portfolio_backtest(fit: JointDraws, calendar: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each of the last years' totals, predicted from its past alone, and each method's record.

    It covers the segments that are open at the end, in the periods that all have, after five years. It has
    no covariates, whose future was not known either.
    """
    panel = fit.panel
    names = fit.panel.obligors.columns[last_cohorts(fit.panel) > 0]
    whole = (panel.obligors[names] > 0).all(axis=1)
    shared = whole.cummax() & whole[::-1].cummax()  # with any skipped periods between
    year = 12 // period_months(panel.obligors)
    panel = Panel(panel.obligors.loc[shared, names], panel.defaults.loc[shared, names], [], {})
    origins = [
        end
        for end in range(shared.sum() - year, 5 * year - 1, -year)
        if panel.defaults.iloc[:end].to_numpy().any() and whole[shared].iloc[end : end + year].all()
    ]
    tasks = [
        (panel, periods, calendar, fit.seed) for periods in sorted(origins[:_MOST_YEARS]) if len(names) > 1
    ]
    with threadpool_limits(1, "blas"):
        rows = [row for year in in_threads(_one_year, tasks) for row in year]
    table = pd.DataFrame(
        rows, columns=["method", "date", "defaults", "pit", "lower", "median", "upper", "quantile_loss"]
    )
    inside = table["defaults"].between(table["lower"], table["upper"])
    methods = table.assign(inside=inside).groupby("method", sort=False)
    record = methods.agg(
        years=("date", "size"), inside=("inside", "sum"), quantile_loss=("quantile_loss", "mean")
    )
    return table, record.reset_index()
