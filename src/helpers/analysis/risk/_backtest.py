"""Out of sample: each block predicted from earlier periods alone, parameters included."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp, ndtr

from helpers import Floats, InputError
from helpers.analysis.paper import coarse_grain, gain
from helpers.analysis.risk._cohort import future_probits, static_counts, weighted_quantiles
from helpers.analysis.risk._static import static_vasicek
from helpers.data import blocks, period_months, usable_scales
from helpers.fitting import (
    filter_forward,
    fit,
    fit_warnings,
    in_threads,
    log_mean_exp,
    log_pmf_at_probit,
    posterior_thetas,
)
from helpers.models import MODELS, draw_counts, to_probit

COARSE_GRAINED = "coarse-grained"
_THETAS, _STATES = 100, 40
_COLUMNS = ["scale", "method", "date", "defaults", "log_score", "pit", "lower", "median", "upper"]


def _refit_schedule(series: pd.DataFrame, most: int) -> range:
    """Months of history at up to `most` refits, whole years apart, from ten years on (five if short)."""
    months = len(series) * period_months(series)
    first = 120 if months >= 180 else 60
    return range(first, months, 12 * max(1, math.ceil((months - first) / 12 / most)))


def _checked(defaults: int, simulated: np.ndarray, weights: Floats, rng: np.random.Generator) -> dict:
    """Where the count fell among the simulated ones (the randomized PIT), and their central 90%."""
    pit = weights @ (simulated < defaults) + rng.random() * (weights @ (simulated == defaults))
    lower, median, upper = weighted_quantiles(simulated, weights, (0.05, 0.5, 0.95))
    return {"defaults": defaults, "pit": min(pit, 1.0), "lower": lower, "median": median, "upper": upper}


def _predict_stretch(
    series: pd.DataFrame, model: str, scale: int, targets: Sequence[int], months: range, settings: dict
) -> tuple[list[dict], list[str]]:
    """Fit at `scale` on what precedes `months`, then predict each target scale's blocks in them."""
    step, seed, rows = period_months(series), settings.get("seed", 0), []
    try:
        fitted = fit(series.iloc[: months.start // step], model, scale, scores=False, **settings)
    except InputError:  # too few blocks, or no defaults yet
        return [], []
    thetas = posterior_thetas(fitted, _THETAS)
    scores, states = filter_forward(
        blocks(series, scale).iloc[: months.stop // scale + 1], model, thetas, _STATES, seed
    )
    thetas = np.repeat(thetas, _STATES, axis=0)
    for target in targets:
        for block, (date, obligors, defaults) in enumerate(blocks(series, target).itertuples()):
            if block * target not in months:
                continue
            rng, now = np.random.default_rng([seed, target, block]), block * target // scale
            probits, weights = future_probits(thetas, states[:, now - 1].ravel(), target // scale, rng)
            probit = to_probit(coarse_grain(ndtr(probits), target // scale)[:, 0])
            if target == scale:
                score = log_mean_exp(scores[:, now])
            else:
                score = logsumexp(log_pmf_at_probit(model, defaults, obligors, probit, 0.0), b=weights)
            row = {"scale": target, "date": str(date), "log_score": float(score)}
            row |= _checked(defaults, draw_counts(model, obligors, probit, thetas[:, 3], rng), weights, rng)
            methods = {model: target == scale, COARSE_GRAINED: model == "binomial" and scale == step}
            rows += [row | {"method": method} for method, applies in methods.items() if applies]
    return rows, [f"Refit on the first {months.start} months: {text}" for text in fit_warnings(fitted)]


def _predictions(series: pd.DataFrame, plans: list[tuple], refits: int, settings: dict) -> pd.DataFrame:
    schedule = _refit_schedule(series, refits)
    tasks = [
        (series, *plan, range(start, start + schedule.step), settings) for plan in plans for start in schedule
    ]
    results = in_threads(_predict_stretch, tasks)
    table = pd.DataFrame([row for rows, _ in results for row in rows], columns=_COLUMNS)
    table.attrs = {"schedule": schedule, "warnings": [text for _, texts in results for text in texts]}
    return table


def out_of_sample(series: pd.DataFrame, scales: Sequence[int], **settings: Any) -> pd.DataFrame:
    """Each block predicted by the direct fits and the coarse-grained baseline. `settings` go to `fit`."""
    step = period_months(series)
    plans = [
        (model, k, scales if (model, k) == ("binomial", step) else [k]) for k in scales for model in MODELS
    ]
    return _predictions(series, plans, 4, settings)


def backtest(series: pd.DataFrame, refits: int = 12, **settings: Any) -> pd.DataFrame:
    """Each year predicted by the coarse-grained baseline, refitted up to `refits` times, and by rivals."""
    plans = [("binomial", period_months(series), [12])] if 12 in usable_scales(series, [12])[0] else []
    table = _predictions(series, plans, refits, settings)
    if table.empty:
        return table
    years, rows = blocks(series, 12), []
    for year, (date, obligors, defaults) in enumerate(years.itertuples()):
        if str(date) not in set(table["date"]):
            continue
        past, rng = years.iloc[:year], np.random.default_rng([settings.get("seed", 0), year])
        rivals = {
            "long-run average": (past["defaults"].sum() / past["obligors"].sum(), 0.0),
            # Half a default keeps a year without any from predicting that none can happen.
            "last year's rate": (max(past["defaults"].iloc[-1], 0.5) / past["obligors"].iloc[-1], 0.0),
            "static Vasicek": static_vasicek(past),
        }
        for method, (p, rho) in rivals.items():
            simulated, weights = static_counts(p, rho, obligors, _THETAS * _STATES, rng)
            row = {
                "scale": 12,
                "method": method,
                "date": str(date),
                **_checked(defaults, simulated, weights, rng),
            }
            rows.append(
                row
                | {"log_score": float(log_pmf_at_probit("vasicek", defaults, obligors, to_probit(p), rho))}
            )
    both = pd.DataFrame(table.to_dict("records") + rows, columns=_COLUMNS)
    both.attrs = table.attrs
    return both


def prediction_scores(predictions: pd.DataFrame) -> pd.DataFrame:
    """Each method's mean log score, its gain on the coarse-grained baseline, and its 90% intervals' coverage.

    Only blocks that every method predicted count, and only scales with at least three of them.
    """
    rows = []
    for scale, table in predictions.groupby("scale"):
        scores = table.pivot(index="date", columns="method", values="log_score").dropna()
        for method, own in table[table["date"].isin(scores.index)].groupby("method", sort=False):
            if len(scores) >= 3:
                coverage = own["defaults"].between(own["lower"], own["upper"]).mean()
                difference = gain(scores[method], scores[COARSE_GRAINED])
                rows.append((scale, method, len(scores), scores[method].mean(), *difference, coverage))
    return pd.DataFrame(
        rows, columns=["scale", "method", "blocks", "log_score", "gain", "gain_se", "coverage"]
    )
