"""What is refused in a table of covariates, and what is warned of."""

import numpy as np
import pandas as pd

from coarse_defaults.base import InputError

from .columns import listing


def refuse_constant(covariates: pd.DataFrame, place: str) -> None:
    """A constant is the level mu over again."""
    for name, values in covariates.items():
        if np.ptp(values) <= 1e-12 * values.abs().max():
            raise InputError(
                f'{place}: "{name}" is {values.iloc[0]:g} in every period from {values.index[0]} to '
                f"{values.index[-1]}, so it can explain nothing.\nLeave it out."
            )


def values_on(covariates: pd.DataFrame, dates: pd.PeriodIndex) -> pd.DataFrame:
    """A caller's covariates on these dates, none of which they may lack."""
    values = covariates.reindex(dates).astype(float).rename(columns=str)
    missing = np.argwhere(~np.isfinite(values.to_numpy()))
    if len(missing):
        row, column = missing[0]
        raise InputError(
            f'The covariate "{values.columns[column]}" has no value for {dates[row]}. '
            "Covariates need the index of the series, as `read_covariates` gives it."
        )
    return values


def covariate_doubts(covariates: pd.DataFrame) -> list[str]:
    """Warnings of covariates that stand in for each other, or for time."""
    found = []
    # The share of each one's variance that the others explain. Nine tenths is the customary limit.
    explained = 1 - 1 / np.diag(np.linalg.inv(covariates.corr() + 1e-9 * np.eye(covariates.shape[1])))
    if len(alike := covariates.columns[explained > 0.9]):
        found.append(
            f"The covariates {listing(alike)} are collinear: the others explain "
            "over nine tenths of each. Their joint effect may be sound, but not its split between them."
        )
    with_time = covariates.corrwith(pd.Series(range(len(covariates)), covariates.index))
    for name, correlation in with_time[with_time.abs() > 0.8].items():
        found.append(
            f'The covariate "{name}" trends: its correlation with time is {correlation:+.2f}. Any trend in '
            "defaults will be credited to it. Try its change or growth instead."
        )
    return found


def beyond_history(covariates: pd.DataFrame, periods: int, place: str) -> list[str]:
    """A warning for each covariate that leaves the range of its first `periods` rows."""
    found = []
    for name, values in covariates.items():
        past = values.iloc[:periods]
        future = values.iloc[periods:]
        excess = np.maximum(future - past.max(), past.min() - future)
        if excess[when := excess.idxmax()] > 0:
            found.append(
                f'In {place}, "{name}" reaches {future[when]:.4g} in {when}, outside its '
                f"history's range of {past.min():.4g} to {past.max():.4g}. The forecast extrapolates there."
            )
    return found
