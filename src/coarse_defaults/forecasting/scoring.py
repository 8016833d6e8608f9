"""Predictions against what happened: PIT values, quantile loss, log scores and coverage."""

from typing import NamedTuple, TypedDict

import numpy as np
import pandas as pd

from coarse_defaults.base import Floats
from coarse_defaults.fitting.checks import uniformity

from .tails import weighted_quantiles

COARSE_GRAINED = "coarse-grained"  # any prediction that adds up the shortest periods
_LOSS_LEVELS = np.arange(1, 20) / 20
_COLUMNS = ["scale", "method", "date", "defaults", "log_score", "pit", "lower", "median", "upper"]
_COLUMNS += ["quantile_loss", "model", "calendar"]


class Outcome(TypedDict):
    """A count, beside its simulated ones."""

    defaults: int
    pit: float  # where it fell among them, randomized
    lower: float  # of their central 90%
    median: float
    upper: float
    quantile_loss: float


class Prediction(Outcome, total=False):
    """One block, by one method. It is a table's row, and is saved as JSON."""

    scale: int
    method: str
    date: str
    log_score: float
    model: str
    calendar: str
    fitted_scale: int


class Predictions(NamedTuple):
    """A row for each block and method."""

    rows: list[Prediction]
    schedule: range  # the months of history at each refit
    warnings: list[str]

    def table(self) -> pd.DataFrame:
        """As users get them."""
        return pd.DataFrame(self.rows, columns=_COLUMNS)


def gain(pointwise: Floats, reference: Floats) -> tuple[float, float]:
    """The mean difference in score per block, and its standard error."""
    difference = np.asarray(pointwise) - np.asarray(reference)
    return float(difference.mean()), float(difference.std(ddof=1) / np.sqrt(len(difference)))


def checked(defaults: int, simulated: np.ndarray, weights: Floats, rng: np.random.Generator) -> Outcome:
    """The count against its weighted simulations."""
    pit = weights @ (simulated < defaults) + rng.random() * (weights @ (simulated == defaults))
    quantiles = weighted_quantiles(simulated, weights, tuple(_LOSS_LEVELS))
    loss = np.mean((defaults - quantiles) * (_LOSS_LEVELS - (defaults < quantiles)))
    lower, median, upper = quantiles[[0, 9, 18]]
    return {
        "defaults": int(defaults),
        "pit": min(pit, 1.0),
        "lower": lower.item(),
        "median": median.item(),
        "upper": upper.item(),
        "quantile_loss": float(loss),
    }


def own_years(predictions: pd.DataFrame) -> pd.DataFrame:
    """The forecast's yearly predictions in a `backtest`, with whether each interval `held`."""
    rows = predictions[(predictions["method"] == COARSE_GRAINED) & (predictions["scale"] == 12)]
    return rows.assign(held=rows["defaults"].between(rows["lower"], rows["upper"]))


def prediction_scores(predictions: pd.DataFrame) -> pd.DataFrame:
    """Each method's mean log score, its gain on the coarse-grained one, and its 90% intervals' coverage.

    Then come its quantile loss, the same over the coarse-grained one's, the p-value of its PIT values'
    uniformity, and their mean. Only blocks that every method predicted count, and only scales with three.
    """
    rows = []
    for scale, table in predictions.reindex(columns=_COLUMNS).groupby("scale"):
        scores = table.pivot(index="date", columns="method", values="log_score").dropna()
        if len(scores) < 3:
            continue
        shared = table[table["date"].isin(scores.index)].groupby("method", sort=False)
        losses = shared["quantile_loss"].mean()
        for method, own in shared:
            coverage = own["defaults"].between(own["lower"], own["upper"]).mean()
            row = [
                scale,
                method,
                len(scores),
                scores[method].mean(),
                *gain(scores[method], scores[COARSE_GRAINED]),
            ]
            ratio = losses[method] / losses[COARSE_GRAINED] if losses[COARSE_GRAINED] else np.nan
            rows.append([*row, coverage, losses[method], ratio, uniformity(own["pit"]), own["pit"].mean()])
    columns = ["scale", "method", "blocks", "log_score", "gain", "gain_se", "coverage"]
    return pd.DataFrame(rows, columns=[*columns, "quantile_loss", "loss_ratio", "calibration", "mean_pit"])
