"""Simulation-based calibration of the exact engine: python benchmarks/calibration.py [--calendar]

The ranks go to results/calibration.csv, which the book's page on the engine plots.
"""

import sys
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from coarse_defaults import Priors, simulate
from coarse_defaults.engine import Problem, sample_exact
from coarse_defaults.model.priors import MODELS, RESIDUAL, parameter_names
from coarse_defaults.model.regressors import MEDIAN_SCALES, calendar_design, month_contrasts

SERIES = 400
HERE = Path(__file__).parent
# A level that is fixed in advance, since a prior that looks at the data cannot be simulated from.
_CENTRE = -2.3
_PRIORS = Priors(mu=0.3)
_JANUARY = month_contrasts()[0]


def calibration_ranks(model: str, number: int, calendar: bool = False) -> dict:
    """Draw a truth from the prior, simulate 48 months of 300 obligors, and rank the truth among 99 draws.

    With the `calendar`, there are 3,000 obligors, so that the counts say something of it.
    """
    rng = np.random.default_rng([number, len(model)])
    names = parameter_names(model)
    truth = [rng.normal(_CENTRE, _PRIORS.mu), rng.beta(*_PRIORS.phi), abs(rng.normal(0, _PRIORS.sigma_eta))]
    priors = replace(_PRIORS, q=(2, 500)) if calendar else _PRIORS  # the same n q
    truth += [rng.beta(*getattr(priors, RESIDUAL[model]))] if model in RESIDUAL else []
    parameters = dict(zip(names, truth, strict=True))
    seed = int(rng.integers(2**32))
    design = None
    coefficients = np.empty(0)
    if calendar:
        design = calendar_design(pd.period_range("1981-01", periods=48, freq="M"), 1)
        scales = {group: rng.lognormal(np.log(median)) for group, median in MEDIAN_SCALES.items()}
        coefficients = rng.normal(0, [scales[group] for group, _ in design])
        parameters["shift"] = design.to_numpy() @ coefficients
    series = simulate(48, 3000 if calendar else 300, **parameters, seed=seed)
    draws = sample_exact(Problem(series, model, priors, _CENTRE, design), 800, number).columns()[:99]
    ranks = dict(zip(names, (draws[:, : len(names)] < truth).sum(axis=0), strict=True))
    if design is not None:
        below = pd.Series((draws[:, 4:] < coefficients).sum(axis=0), design.columns)
        ranks |= {"January": (draws[:, 4:15] @ _JANUARY < coefficients[:11] @ _JANUARY).sum()}
        ranks |= {"Friday": below["days", "Friday"]}
    return {"model": model, **ranks}


if __name__ == "__main__":
    from helpers.chapters.engine import rank_counts

    calendar = "--calendar" in sys.argv
    tasks = product(MODELS, range(SERIES), [calendar])
    ranks = pd.DataFrame(
        Parallel(n_jobs=-1)(delayed(calibration_ranks)(*task) for task in tasks)
    ).convert_dtypes()
    name = "calibration_calendar" if calendar else "calibration"
    ranks.to_csv(HERE / "results" / f"{name}.csv", index=False, lineterminator="\n")
    print(rank_counts(name).groupby(["model", "parameter"])["p_value"].first().round(3))
