"""The paper's two routes as forecasts: does coarse-graining predict better than a direct fit?"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import ndtr

from coarse_defaults.base import Floats, Ints, fingerprint
from coarse_defaults.blocks import period_months
from coarse_defaults.fitting.result import FitOptions
from coarse_defaults.fitting.store import saved_value
from coarse_defaults.forecasting.backtest import Plan, predict, refit_schedule
from coarse_defaults.forecasting.cohort import Block
from coarse_defaults.forecasting.scoring import COARSE_GRAINED, Prediction, Predictions
from coarse_defaults.model.coarse import coarse_grain
from coarse_defaults.model.distributions import to_probit
from coarse_defaults.model.priors import MODELS
from helpers.book.page import Page

_LONG_SCALES = 3  # the routes differ most in long blocks, and short ones take most of the time


def _papers_block(
    model: str, obligors: Ints, probits: Floats, residual: Floats, rng: np.random.Generator
) -> Block:
    """The same as Sec. II B has it, for the binomial or for one period."""
    probit = to_probit(coarse_grain(ndtr(probits), len(obligors))[:, 0])
    return Block(model, int(obligors[0]), probit, residual)


def _predictions(
    series: pd.DataFrame, scales: Sequence[int], schedule: range, options: FitOptions
) -> tuple[list[Prediction], list[str]]:
    baseline = ("binomial", period_months(series))
    plans = [Plan("binomial", replace(options, scale=scales[0]), scales, _papers_block)]
    for k, model in product(scales[1:], MODELS):
        plans.append(Plan(model, replace(options, scale=k), [k], _papers_block))
    folds = [range(start, start + schedule.step) for start in schedule]
    predicted, warnings = predict(series, plans, folds)
    rows = []
    for row in predicted:
        if row["scale"] == row["fitted_scale"]:
            rows.append(row | {"method": row["model"]})
        if (row["model"], row["fitted_scale"]) == baseline:
            rows.append(row | {"method": COARSE_GRAINED})
    return rows, warnings


def out_of_sample(page: Page) -> pd.DataFrame:
    """Each block predicted by the direct fits and by the coarse-grained baseline. The table is saved."""
    options = replace(page.options, engine="exact", scores=False, cache=None)
    # A yearly fit needs five years, and is given ten if there are enough.
    first = 120 if len(page.series) * page.scales[0] >= 180 else 60
    schedule = refit_schedule(page.series, first, 4)
    code = fingerprint("../helpers/analysis/unseen.py")
    shortest, *longer = page.scales
    scales = [shortest, *longer[-_LONG_SCALES:]]
    inputs = ["out of sample", code, page.counts.summary(), scales, options.identity()]
    rows, warnings = saved_value(
        page.cache, inputs, partial(_predictions, page.series, scales, schedule, options)
    )
    page.warn(*warnings)
    return Predictions(rows, schedule, warnings).table()
