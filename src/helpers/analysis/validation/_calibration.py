"""Simulation-based calibration: the truth's rank among the draws of a correct posterior is uniform."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from helpers.fitting import Problem, sample_exact
from helpers.models import (
    MEDIAN_SCALES,
    RESIDUAL,
    Priors,
    calendar_design,
    month_contrasts,
    parameter_names,
    simulate,
)

_BINS, _CENTRE = 10, -2.3
# A level that is fixed in advance, since a prior that looks at the data cannot be simulated from.
_PRIORS = Priors(mu=0.3)
_JANUARY = month_contrasts()[0]


def calibration_ranks(model: str, number: int, calendar: bool = False) -> dict:
    """Draw a truth from the prior, simulate 48 months of 300 obligors, and rank the truth among 99 draws.

    With the `calendar`, there are 3,000 obligors, so that the counts say something of it.
    """
    rng, names = np.random.default_rng([number, len(model)]), parameter_names(model)
    truth = [rng.normal(_CENTRE, _PRIORS.mu), rng.beta(*_PRIORS.phi), abs(rng.normal(0, _PRIORS.sigma_eta))]
    priors = replace(_PRIORS, q=(2, 500)) if calendar else _PRIORS  # the same n q
    truth += [rng.beta(*getattr(priors, RESIDUAL[model]))] if model in RESIDUAL else []
    parameters: dict[str, Any] = dict(zip(names, truth, strict=True))
    seed, design, coefficients = int(rng.integers(2**32)), None, np.empty(0)
    if calendar:
        design = calendar_design(pd.period_range("1981-01", periods=48, freq="M"), 1)
        scales = {group: rng.lognormal(np.log(median)) for group, median in MEDIAN_SCALES.items()}
        coefficients = rng.normal(0, [scales[group] for group, _ in design])
        parameters["shift"] = design.to_numpy() @ coefficients
    series = simulate(48, 3000 if calendar else 300, **parameters, seed=seed)
    draws = sample_exact(Problem(series, model, priors, _CENTRE, design), 800, number).thetas[:99]
    ranks = dict(zip(names, (draws[:, : len(names)] < truth).sum(axis=0), strict=True))
    if design is not None:
        below = pd.Series((draws[:, 4:] < coefficients).sum(axis=0), design.columns)
        ranks |= {"January": (draws[:, 4:15] @ _JANUARY < coefficients[:11] @ _JANUARY).sum()}
        ranks |= {"Friday": below["days", "Friday"]}
    return {"model": model, **ranks}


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
