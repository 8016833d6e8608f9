"""What weighted futures come to: quantiles, expected shortfall, their Monte Carlo error, and PDs."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from coarse_defaults.base import Floats, Ints
from coarse_defaults.results import with_ends
from coarse_defaults.words import plural, simulated_count

from .static import asset_correlation

if TYPE_CHECKING:
    import xarray as xr

LEVELS = (0.05, 0.5, 0.95, 0.99, 0.999)
TAIL_LEVELS = (0.99, 0.999)
PD_COLUMNS = ["month", "date", "marginal", *with_ends("cumulative"), "conditional"]
_FEW_DEFAULTS = 20
_FOR_INTERVAL = 10_000  # futures: sorting more would change only its third digit


class Futures(NamedTuple):
    """Simulated futures of a cohort."""

    defaults: Floats  # (future, period): the count so far
    weights: Floats  # (future,)
    groups: Ints  # (future,): independent groups, for the Monte Carlo error


class Summary(NamedTuple):
    """Of the futures' counts at one date."""

    mean: float
    quantiles: dict[float, float]  # at `LEVELS`
    shortfalls: dict[float, float]  # at `TAIL_LEVELS`
    asset_correlation: float  # that would give the counts their variance
    error: float  # the tail's relative Monte Carlo error

    def columns(self) -> dict[str, float]:
        """As a table has it."""
        return {
            "mean": self.mean,
            **{f"quantile_{level}": count for level, count in self.quantiles.items()},
            **{f"shortfall_{level}": count for level, count in self.shortfalls.items()},
            "asset_correlation": self.asset_correlation,
            "error": self.error,
        }


def fan(futures: Futures, step: int) -> pd.DataFrame:
    """For each coming period, the mean and quantiles of the count so far."""
    levels = (0.005, 0.05, 0.25, 0.5, 0.75, 0.95, 0.995)
    rows = [weighted_quantiles(column, futures.weights, levels) for column in futures.defaults.T]
    table = pd.DataFrame(rows, columns=[f"quantile_{level}" for level in levels])
    return table.assign(month=step * np.arange(1, len(rows) + 1), mean=futures.weights @ futures.defaults)


def cumulative_pds(pds: np.ndarray) -> Floats:
    """An obligor's chance of default by the end of each period, the last axis."""
    return -np.expm1(np.cumsum(np.log1p(-np.minimum(pds, 1 - 1e-7)), axis=-1, dtype=float))


def closed_cohort_pds(pds: np.ndarray, weights: Floats, lacks_moves: bool) -> dict[str, Floats]:
    """From (future, period) PDs: an obligor's chance of default within each period, and by its end.

    The interval holds 95% of the futures. If obligors move, we know not how, only the first period is given.
    """
    by_future = cumulative_pds(pds)
    cumulative = weights @ by_future
    some = np.random.default_rng(0).permutation(len(weights))[:_FOR_INTERVAL]
    ends = [weighted_quantiles(column, weights[some], (0.025, 0.975)) for column in by_future[some].T]
    table = np.column_stack([np.diff(cumulative, prepend=0), cumulative, ends])
    if lacks_moves:
        table[1:] = np.nan
    return dict(zip(["marginal", *with_ends("cumulative")], table.T, strict=True))


def rounded(tails: pd.DataFrame) -> pd.DataFrame:
    """The table with its counts as text, with no more digits than each row's error allows."""
    counts = tails.filter(regex="^(mean|quantile_|shortfall_)")
    return tails.assign(
        **{name: list(map(simulated_count, values, tails["error"])) for name, values in counts.items()}
    )


def tail_warnings(names: Iterable[str], errors: Iterable[float], defaults: int) -> list[str]:
    """One warning for all these forecasts, if the history's `defaults` are few or the error is above 2%."""
    if defaults < _FEW_DEFAULTS:  # then the seed is the lesser worry
        return [
            f"With only {plural(defaults, 'default')} in the whole history, the tail is mostly the prior's. "
            "If this is one of several grades or segments, `segments --joint` lets it borrow from the rest."
        ]
    rough = [f'{error:.1%} in "{name}"' for name, error in zip(names, errors, strict=True) if error > 0.02]
    if not rough:
        return []
    return [f"Simulating again would move the far tail by more than the 2% aimed at: {', '.join(rough)}."]


def weighted_quantiles(values: Floats | Ints, weights: Floats, levels: tuple[float, ...]) -> Floats:
    """The smallest values at which the weighted distribution function reaches each level."""
    return np.quantile(values, levels, weights=weights, method="inverted_cdf")


def _tail(counts: Floats, futures: Futures, level: float, quantile: float) -> tuple[float, float]:
    """The mean of the worst 1 - `level` of outcomes, and the larger of its error and the `quantile`'s."""
    weights = futures.weights

    def error_of_mean(values: np.ndarray) -> float:
        return float(np.linalg.norm(np.bincount(futures.groups, weights * (values - weights @ values))))

    excess = np.maximum(counts - quantile, 0) / (1 - level)
    shortfall = float(quantile + weights @ excess)
    # Woodruff's interval: the quantiles at two standard errors of the chance of exceeding this one
    reach = 2 * error_of_mean(counts > quantile)
    low, high = weighted_quantiles(counts, weights, (level - reach, min(level + reach, 1)))
    # A whole-number quantile flickers by one default however many futures there are.
    errors = (high - low - 1) / 4 / max(quantile, 1), error_of_mean(excess) / max(shortfall, 1)
    return shortfall, float(max(errors))


def summarize(futures: Futures, obligors: int, period: int = -1) -> Summary:
    """The counts up to the end of this period."""
    counts = futures.defaults[:, period]
    weights = futures.weights
    mean = weights @ counts
    quantiles = dict(zip(LEVELS, weighted_quantiles(counts, weights, LEVELS), strict=True))
    tails = {level: _tail(counts, futures, level, quantiles[level]) for level in TAIL_LEVELS}
    p = mean / obligors
    covariance = weights @ (counts * (counts - 1)) / max(obligors * (obligors - 1.0), 1) - p**2
    return Summary(
        mean=float(mean),
        quantiles=quantiles,
        shortfalls={level: shortfall for level, (shortfall, _) in tails.items()},
        asset_correlation=float(asset_correlation(np.clip(p, 1e-12, 1 - 1e-12), covariance)),
        error=max(error for _, error in tails.values()),
    )


def as_dataset(pds: np.ndarray, defaults: Ints, weights: Floats, **axes: pd.Index) -> "xr.Dataset":
    """Futures as users get them. `axes` label all but the first."""
    import xarray as xr  # slow to import

    dims = ("future", *axes)
    values = {"pd": (dims, pds), "defaults": (dims, defaults), "weight": ("future", weights)}
    return xr.Dataset(values, {name: list(labels) for name, labels in axes.items()})
