"""How much of the path is the economy: the covariates' effects and share, and forecasts under scenarios."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from helpers import InputError
from helpers.analysis.paper import band, coarse_grain, gain
from helpers.analysis.risk._backtest import own_predictions
from helpers.analysis.risk._cohort import cohort_size, fan, simulate_cohort, summarize, tail_warnings
from helpers.analysis.risk._evidence import log_bayes_factor, open_fit
from helpers.data import in_blocks, period_months
from helpers.fitting import (
    Fit,
    fit,
    fit_warnings,
    fitted_counts,
    fitted_design,
    posterior_draws,
    posterior_offsets,
    posterior_term,
)
from helpers.models import FORECAST_PRIORS, default_moments


def _same_model(fitted: Fit, settings: dict[str, Any]) -> dict[str, Any]:
    """Settings for fitting the model and the calendar of `fitted` again."""
    about = fitted.posterior.attrs
    return {"priors": FORECAST_PRIORS, **settings, "model": about["model"], "calendar": about["calendar"]}


def covariate_effects(
    series: pd.DataFrame, fitted: Fit, covariates: pd.DataFrame, **settings: Any
) -> pd.DataFrame:
    """Each coefficient in probits per unit, the factor on the rate of one sd more, and the evidence for it.

    The log odds are against a refit without that covariate. `settings` go to it, with the priors of `fitted`.
    """
    design = fitted_design(fitted)
    if design is None or "covariates" not in design:
        raise InputError("This fit has no covariates.")
    draws = pd.DataFrame(posterior_draws(fitted, "coefficients"), columns=design.columns)["covariates"]
    usual, rows, warnings = np.median(posterior_draws(fitted, "probit", 100)), [], []
    for name, beta in draws.items():
        spread = design["covariates", name].std(ddof=0)
        others = covariates.drop(columns=name) if covariates.shape[1] > 1 else None
        without = fit(series, covariates=others, scores=False, **_same_model(fitted, settings))
        warnings += fit_warnings(without)
        ratio = ndtr(usual + beta.median() * spread) / ndtr(usual)
        rows.append(
            {
                "covariate": name,
                **band(beta.to_numpy()),
                "sd": spread,
                "ratio_per_sd": ratio,
                "log_odds": log_bayes_factor(fitted, without),
            }
        )
    table = pd.DataFrame(rows)
    table.attrs["warnings"] = warnings
    return table


def correlation_parts(
    series: pd.DataFrame, fitted: Fit, covariates: pd.DataFrame, **settings: Any
) -> pd.DataFrame:
    """The variance of this history's yearly rates in four parts, as shares and as default correlations.

    Covariates and path share the moving probability's part as their probits covary with its own. A binomial
    fit would rule dependence out, so Vasicek's takes its place; `settings` go to that fit.
    """
    if fitted.posterior.attrs["model"] == "binomial":
        settings["covariates"] = covariates
        fitted = open_fit(series, "vasicek", fitted.posterior.attrs["calendar"], settings)
    about, n = fitted.posterior.attrs, series["obligors"].to_numpy()
    length = 12 // about["scale"]
    if len(series) < 2 * length:
        raise InputError("Yearly rates have no variance to split in less than two years of counts.")
    probits, residual = posterior_draws(fitted, "probit", 1000), posterior_draws(fitted, "residual", 1000)
    m, c = default_moments(about["model"], n, ndtr(probits), residual[:, None])
    yearly, at_start = coarse_grain(m, length), in_blocks(n, length)[:, 0]
    whole, known = (
        in_blocks(x, length).mean(axis=-1) for x in (probits, posterior_term(fitted, ["covariates"], 1000))
    )
    whole -= whole.mean(axis=1, keepdims=True)
    explained, moving = (whole * known).sum(axis=1) / (whole**2).sum(axis=1), yearly.var(axis=1, ddof=1)
    # A period's covariance counts among those who survive the others.
    covariance = in_blocks(c / (1 - m) ** 2, length).sum(axis=-1) * (1 - yearly) ** 2
    parts = {
        "Covariates": explained * moving,
        "Frailty": (1 - explained) * moving,
        "Same-period dependence": (covariance * (1 - 1 / at_start)).mean(axis=1),
        "Counting noise": (yearly * (1 - yearly) / at_start).mean(axis=1),
    }
    total, mean = sum(parts.values()), yearly.mean(axis=1)
    rows = [
        {"part": name, **band(part / total)}
        | {f"correlation_{end}": value for end, value in band(part / (mean * (1 - mean))).items()}
        for name, part in parts.items()
    ]
    return pd.DataFrame(rows)


def covariate_gains(
    series: pd.DataFrame, fitted: Fit, covariates: pd.DataFrame, **settings: Any
) -> pd.DataFrame:
    """What the covariates of `fitted` gain over the same model without them. `settings` go to `fit`.

    The rows are the log evidence, the mean log score at each horizon, and the share of the path's variance.
    """
    settings, step = _same_model(fitted, settings), period_months(series)
    plain = fit(series, scores=False, **settings)
    left, whole = (
        np.median(
            (posterior_draws(each, "probit", 1000) - posterior_offsets(each, series.index, 1000)).var(axis=1)
        )
        for each in (fitted, plain)
    )
    rows = [
        {"measure": "evidence", "gain": log_bayes_factor(fitted, plain)},
        {"measure": "path variance", "gain": 1 - left / whole},
    ]
    runs = [
        own_predictions(series, 4, [step, 12], settings | {"covariates": each}) for each in (covariates, None)
    ]
    both = runs[0].merge(runs[1], on=["scale", "date"], suffixes=("", "_plain"))
    for scale, blocks in both.groupby("scale"):
        if len(blocks) >= 3:
            mean, error = gain(blocks["log_score"], blocks["log_score_plain"])
            rows.append(
                {
                    "measure": "log score",
                    "scale": scale,
                    "blocks": len(blocks),
                    "gain": mean,
                    "gain_se": error,
                }
            )
    table = pd.DataFrame(rows, columns=["measure", "scale", "blocks", "gain", "gain_se"])
    table.attrs["warnings"] = [
        *fit_warnings(plain),
        *(text for run in runs for text in run.attrs["warnings"]),
    ]
    return table


def scenario_forecasts(
    fitted: Fit, scenarios: Mapping[str, pd.DataFrame], seed: int = 0
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The fan and the tails of a closed cohort's defaults under each scenario, as far as all of them go.

    Each is what `read_covariates` gives with a scenario. The tails are after 12 months, and at the end.
    """
    counts, step = fitted_counts(fitted), fitted.posterior.attrs["scale"]
    obligors, fans = cohort_size(fitted), []
    tails: list[dict[str, Any]] = []
    horizon = step * min(((each.index > counts.index[-1]).sum() for each in scenarios.values()), default=0)
    for name, covariates in scenarios.items():
        futures = simulate_cohort(fitted, horizon, obligors, seed, covariates=covariates)
        fans.append(fan(futures, step).assign(scenario=name))
        for month in sorted({min(12, horizon), horizon}):
            about = {"scenario": name, "month": month, "obligors": obligors}
            tails.append(about | summarize(futures, obligors, month // step - 1))
    table = pd.DataFrame(tails)
    table.attrs["warnings"] = tail_warnings(
        {f"{row['scenario']}, {row['month']} months": row["error"] for row in tails}
    )
    return pd.concat(fans, ignore_index=True) if fans else pd.DataFrame(), table
