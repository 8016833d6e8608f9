"""The paper's two routes as forecasts: does coarse-graining predict better than a direct fit?"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Unpack

import numpy as np
import pandas as pd
from scipy.special import ndtr

from helpers import Floats, Ints
from helpers.analysis.paper import coarse_grain
from helpers.analysis.risk._backtest import (
    COARSE_GRAINED,
    MOST_DRAWS,
    Plan,
    Prediction,
    Predictions,
    is_sound,
    predict,
    refit_schedule,
)
from helpers.analysis.risk._cohort import Block
from helpers.data import period_months
from helpers.fitting import FitKeywords, FitOptions, Posterior, sample_posterior, saved_value
from helpers.models import MODELS, to_probit

_FEW_DRAWS = 400  # half are effective, and a prediction uses a hundred


def _papers_block(
    model: str, obligors: Ints, probits: Floats, residual: Floats, rng: np.random.Generator
) -> Block:
    """The same as Sec. II B has it, for the binomial or for one period."""
    probit = to_probit(coarse_grain(ndtr(probits), len(obligors))[:, 0])
    return Block(model, int(obligors[0]), probit, residual)


def _refit(past: pd.DataFrame, model: str, options: FitOptions) -> Posterior:
    """With few draws, unless the engine then has doubts, which it needs all of them to mend."""
    fitted = sample_posterior(past, model, replace(options, draws=min(options.draws, _FEW_DRAWS)))
    return fitted if is_sound(fitted) else sample_posterior(past, model, options)


def _predictions(
    series: pd.DataFrame, scales: Sequence[int], schedule: range, options: FitOptions
) -> tuple[list[Prediction], list[str]]:
    baseline = ("binomial", period_months(series))
    plans = []
    for k, model in product(scales, MODELS):
        refit = partial(_refit, model=model, options=replace(options, scale=k))
        plans.append(Plan(refit, scales if (model, k) == baseline else [k], _papers_block))
    stretches = [range(start, start + schedule.step) for start in schedule]
    predicted, warnings = predict(series, plans, stretches, options)
    rows = []
    for row in predicted:
        if row["scale"] == row["fitted_scale"]:
            rows.append(row | {"method": row["model"]})
        if (row["model"], row["fitted_scale"]) == baseline:
            rows.append(row | {"method": COARSE_GRAINED})
    return rows, warnings


def out_of_sample(
    series: pd.DataFrame, scales: Sequence[int], **settings: Unpack[FitKeywords]
) -> pd.DataFrame:
    """Each block predicted by the direct fits and the coarse-grained baseline. `settings` go to `fit`.

    With a `cache`, the table is saved like a fit.
    """
    given = replace(FitOptions(scores=False), **settings)
    options = replace(given, draws=min(given.draws, MOST_DRAWS), cache=None)
    # A yearly fit needs five years, and is given ten if there are enough.
    first = 120 if len(series) * period_months(series) >= 180 else 60
    schedule = refit_schedule(series, first, 4)
    inputs = ["out of sample", series.to_csv(), str(list(scales)), options.identity()]
    rows, warnings = saved_value(
        given.cache, inputs, partial(_predictions, series, scales, schedule, options)
    )
    return Predictions(rows, schedule, warnings).table()
