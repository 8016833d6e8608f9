"""Out of sample: each block predicted from earlier periods alone, parameters included."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp, ndtr

from helpers import Floats, InputError
from helpers.analysis.paper import coarse_grain, gain
from helpers.analysis.risk._cohort import future_probits, static_counts, weighted_quantiles
from helpers.analysis.risk._forecast import favoured_fit
from helpers.analysis.risk._model_checks import uniformity
from helpers.analysis.risk._rivals import (
    GAUSSIAN,
    fit_gaussian,
    gaussian_counts,
    gaussian_log_score,
    static_rivals,
)
from helpers.data import blocks, period_months, usable_scales
from helpers.fitting import (
    Fit,
    filter_forward,
    fit,
    fit_warnings,
    in_threads,
    log_mean_exp,
    log_pmf_at_probit,
    posterior_offsets,
    posterior_thetas,
)
from helpers.models import MODELS, draw_counts, given_factor, to_probit

COARSE_GRAINED = "coarse-grained"  # any prediction that adds up the shortest periods
_THETAS, _STATES = 100, 40
_MOST_DRAWS = 1000  # of a refit: the fewest at which the engine still mends a heavy tail of weights
_LOSS_LEVELS = np.arange(1, 20) / 20
_COLUMNS = ["scale", "method", "date", "defaults", "log_score", "pit", "lower", "median", "upper"]
_COLUMNS += ["quantile_loss", "model", "calendar"]


def _refit_schedule(series: pd.DataFrame, most: int) -> range:
    """Months of history at up to `most` refits, whole years apart, from ten years on (five if short)."""
    months = len(series) * period_months(series)
    first = 120 if months >= 180 else 60
    return range(first, months, 12 * max(1, math.ceil((months - first) / 12 / most)))


def checked(defaults: int, simulated: np.ndarray, weights: Floats, rng: np.random.Generator) -> dict:
    """Where the count fell among the simulated ones (the randomized PIT), their central 90%, and its loss."""
    pit = weights @ (simulated < defaults) + rng.random() * (weights @ (simulated == defaults))
    quantiles = weighted_quantiles(simulated, weights, tuple(_LOSS_LEVELS))
    loss = np.mean((defaults - quantiles) * (_LOSS_LEVELS - (defaults < quantiles)))
    lower, median, upper = quantiles[[0, 9, 18]]
    return {
        "defaults": defaults,
        "pit": min(pit, 1.0),
        "lower": lower,
        "median": median,
        "upper": upper,
        "quantile_loss": loss,
    }


def _predict_stretch(
    series: pd.DataFrame, refit: Callable[..., Fit], targets: Sequence[int], months: range, settings: dict
) -> tuple[list[dict], list[str]]:
    """Refit on what precedes `months`, then predict each target scale's blocks in them."""
    seed, rows = settings.get("seed", 0), []
    try:
        fitted = refit(series.iloc[: months.start // period_months(series)], **settings)
    except InputError:  # too few blocks, or no defaults yet
        return [], []
    model, scale, calendar = (fitted.posterior.attrs[key] for key in ("model", "scale", "calendar"))
    counts = blocks(series, scale).iloc[: (months.stop + max(targets)) // scale]
    thetas = posterior_thetas(fitted, _THETAS)
    offsets = posterior_offsets(fitted, counts.index, _THETAS, settings.get("covariates"))
    scores, states = filter_forward(counts, model, thetas, _STATES, seed, offsets)
    thetas = np.repeat(thetas, _STATES, axis=0)
    for target in targets:
        for block, (date, obligors, defaults) in enumerate(blocks(series, target).itertuples()):
            if block * target not in months:
                continue
            rng, now, length = (
                np.random.default_rng([seed, target, block]),
                block * target // scale,
                target // scale,
            )
            probits, weights = future_probits(thetas, states[:, now - 1].ravel(), length, rng)
            probits += np.repeat(offsets[:, now : now + length], _STATES, axis=0)
            # Given its factors, Vasicek's model is binomial. Davis-Lo's periods add up to nearly Davis-Lo.
            whole, residual = model, thetas[:, 3]
            if model == "vasicek" and length > 1:
                whole, probits = "binomial", given_factor(probits, residual[:, None], rng)
            probit = to_probit(coarse_grain(ndtr(probits), length)[:, 0])
            if length == 1:
                score = log_mean_exp(scores[:, now])
            else:
                score = logsumexp(log_pmf_at_probit(whole, defaults, obligors, probit, residual), b=weights)
            row = {
                "scale": target,
                "date": str(date),
                "log_score": float(score),
                "model": model,
                "calendar": calendar,
            }
            row |= checked(defaults, draw_counts(whole, obligors, probit, residual, rng), weights, rng)
            rows.append(row | {"fitted_scale": scale})
    enough = fitted.diagnostics["ess"].min() >= _THETAS  # no more are used
    doubts = [text for text in fit_warnings(fitted) if not (enough and "effective draws" in text)]
    return rows, [f"{text} That is the refit to the first {months.start} months." for text in doubts]


def _predictions(
    series: pd.DataFrame, plans: list[tuple], schedule: range, settings: dict
) -> tuple[list[dict], dict]:
    """The rows for each plan of (refit, targets), and the `attrs` of their table."""
    stretches = [range(start, start + schedule.step) for start in schedule]
    results = in_threads(
        _predict_stretch, [(series, *plan, months, settings) for plan in plans for months in stretches]
    )
    warnings = [text for _, texts in results for text in texts]
    return [row for rows, _ in results for row in rows], {"schedule": schedule, "warnings": warnings}


def out_of_sample(series: pd.DataFrame, scales: Sequence[int], **settings: Any) -> pd.DataFrame:
    """Each block predicted by the direct fits and the coarse-grained baseline. `settings` go to `fit`."""
    baseline = ("binomial", period_months(series))
    plans = [
        (partial(fit, model=model, scale=k, scores=False), scales if (model, k) == baseline else [k])
        for k in scales
        for model in MODELS
    ]
    settings["draws"] = min(settings.get("draws", _MOST_DRAWS), _MOST_DRAWS)
    predicted, attrs = _predictions(series, plans, _refit_schedule(series, 4), settings)
    rows = []
    for row in predicted:
        if row["scale"] == row["fitted_scale"]:
            rows.append(row | {"method": row["model"]})
        if (row["model"], row["fitted_scale"]) == baseline:
            rows.append(row | {"method": COARSE_GRAINED})
    table = pd.DataFrame(rows, columns=_COLUMNS)
    table.attrs = attrs
    return table


def own_predictions(
    series: pd.DataFrame, refits: int, horizons: Sequence[int], settings: dict
) -> pd.DataFrame:
    """`backtest`, without the rivals."""
    horizons = [scale for scale in usable_scales(series, horizons)[0] if scale in horizons]
    draws = min(settings.get("draws", _MOST_DRAWS), _MOST_DRAWS)
    settings = settings | {"draws": min(draws, 200), "tail_draws": draws}  # choosing the model needs few
    plans = [(favoured_fit, horizons)] if horizons else []
    rows, attrs = _predictions(series, plans, _refit_schedule(series, refits), settings)
    table = pd.DataFrame([row | {"method": COARSE_GRAINED} for row in rows], columns=_COLUMNS)
    table.attrs = attrs
    return table


def _rivals(series: pd.DataFrame, scale: int, dates: set[str], schedule: range, seed: int) -> Iterator[dict]:
    """The rivals' predictions of the blocks at these dates."""
    counts, step, size = blocks(series, scale), period_months(series), _THETAS * _STATES
    gaussian = cache(partial(fit_gaussian, series))
    for block, (date, obligors, defaults) in enumerate(counts.itertuples()):
        if str(date) not in dates:
            continue
        rng, row = np.random.default_rng([seed, block]), {"scale": scale, "date": str(date)}
        for method, (p, rho) in static_rivals(counts.iloc[:block]).items() if scale == 12 else []:
            score = float(log_pmf_at_probit("vasicek", defaults, obligors, to_probit(p), rho))
            yield (
                row
                | {"method": method, "log_score": score}
                | checked(defaults, *static_counts(p, rho, obligors, size, rng), rng)
            )
        refitted = max(start for start in schedule if start <= block * scale) // step
        periods = range(block * scale // step, (block + 1) * scale // step)
        simulated = gaussian_counts(gaussian(refitted), periods, obligors, size, rng)
        row |= {"method": GAUSSIAN, "log_score": gaussian_log_score(defaults, obligors, simulated)}
        yield row | checked(defaults, simulated, np.full(size, 1 / size), rng)


def backtest(
    series: pd.DataFrame, refits: int = 12, *, horizons: Sequence[int] = (12,), **settings: Any
) -> pd.DataFrame:
    """Each block of each horizon, predicted by the forecast (as "coarse-grained") and by its rivals.

    Up to `refits` times, the model is chosen and fitted again on the past alone, as is the Gaussian rival.
    `settings` go to `favoured_fit`. Covariates take the values that they really had.
    """
    own, seed = own_predictions(series, refits, horizons, settings), settings.get("seed", 0)
    rows = own.to_dict("records")
    for scale, predicted in own.groupby("scale"):
        rows += _rivals(series, scale, set(predicted["date"]), own.attrs["schedule"], seed)
    table = pd.DataFrame(rows, columns=_COLUMNS)
    table.attrs = own.attrs
    return table


def prediction_scores(predictions: pd.DataFrame) -> pd.DataFrame:
    """Each method's mean log score, its gain on the coarse-grained one, and its 90% intervals' coverage.

    Then come its quantile loss, the same over the coarse-grained one's, the p-value of its PIT values'
    uniformity, and their mean. Only blocks that every method predicted count, and only scales with three.
    """
    rows = []
    for scale, table in predictions.reindex(columns=_COLUMNS).groupby("scale"):
        scores = table.pivot(index="date", columns="method", values="log_score").dropna()
        shared = table[table["date"].isin(scores.index)].groupby("method", sort=False)
        losses = shared["quantile_loss"].mean()
        for method, own in shared if len(scores) >= 3 else []:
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
