"""Simulation-based calibration: the truth's rank among the draws of a correct posterior is uniform."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from helpers.fitting import sample_exact
from helpers.models import RESIDUAL, Priors, parameter_names, simulate

_BINS, _CENTRE = 10, -2.3
# A level that is fixed in advance, since a prior that looks at the data cannot be simulated from.
_PRIORS = Priors(mu=0.3)


def calibration_ranks(model: str, number: int) -> dict:
    """Draw a truth from the prior, simulate 48 months of 300 obligors, and rank the truth among 99 draws."""
    rng, names = np.random.default_rng([number, len(model)]), parameter_names(model)
    truth = [rng.normal(_CENTRE, _PRIORS.mu), rng.beta(*_PRIORS.phi), abs(rng.normal(0, _PRIORS.sigma_eta))]
    truth += [rng.beta(*getattr(_PRIORS, RESIDUAL[model]))] if model in RESIDUAL else []
    parameters: dict[str, Any] = dict(zip(names, truth, strict=True))
    series = simulate(48, 300, **parameters, seed=int(rng.integers(2**32)))
    draws = sample_exact(series, model, _PRIORS, 800, number, _CENTRE).thetas[:99, : len(names)]
    return {"model": model, **dict(zip(names, (draws < truth).sum(axis=0), strict=True))}


def rank_counts(ranks: pd.DataFrame) -> pd.DataFrame:
    """Each model's and parameter's rank histogram, with a 99% band and a chi-square test of uniformity."""
    frames = []
    for model, rows in ranks.groupby("model", sort=False):
        lower, upper = stats.binom.interval(0.99, len(rows), 1 / _BINS)
        for name in parameter_names(model):
            counts = np.histogram(rows[name], _BINS, (0, 100))[0]
            about = {"lower": lower, "upper": upper, "p_value": stats.chisquare(counts).pvalue}
            frames.append(
                pd.DataFrame(
                    {"model": model, "parameter": name, "bin": range(_BINS), "count": counts, **about}
                )
            )
    return pd.concat(frames, ignore_index=True)
