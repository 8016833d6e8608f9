"""Simulation-based calibration: the truth's rank among the draws of a correct posterior is uniform."""

import numpy as np
import pandas as pd
from scipy import stats

_BINS = 10


def rank_counts(ranks: pd.DataFrame) -> pd.DataFrame:
    """Each model's and parameter's rank histogram, with a 99% band and a chi-square test of uniformity."""
    frames = []
    for model, rows in ranks.groupby("model", sort=False):
        lower, upper = stats.binom.interval(0.99, len(rows), 1 / _BINS)
        for name in rows.drop(columns="model").dropna(axis=1):
            counts = np.histogram(rows[name], _BINS, (0, 100))[0]
            about = {"lower": lower, "upper": upper, "p_value": stats.chisquare(counts).pvalue}
            frames.append(
                pd.DataFrame(
                    {"model": model, "parameter": name, "bin": range(_BINS), "count": counts, **about}
                )
            )
    return pd.concat(frames, ignore_index=True)
