"""Defaults to come in a closed cohort: given today's state, through the cycle, and under static models."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from helpers import InputError
from helpers.analysis.paper import band, implied_correlation
from helpers.analysis.risk._cohort import (
    LEVELS,
    TAIL_LEVELS,
    simulate_cohort,
    static_cohort,
    summarize,
    weighted_quantiles,
)
from helpers.analysis.risk._static import basel_correlation, static_vasicek
from helpers.data import as_series, blocks, period_months, usable_scales
from helpers.fitting import Fit, fit, fit_warnings, fitted_counts, posterior_draws, posterior_thetas
from helpers.models import (
    PAPER_PRIORS,
    Priors,
)


def forecast_draws(series: pd.DataFrame) -> int:
    """As many draws as memory allows, since the far tail rests on the few with the widest swings."""
    return int(np.clip(12_000_000 // len(series), 2000, 24_000))


def tail_table(series: pd.DataFrame, fitted: Fit, priors: Priors, **settings: Any) -> pd.DataFrame:
    """Next year's defaults under the baseline `fitted` and static models. `settings` go to `fit`."""
    counts, step, seed = fitted_counts(fitted), fitted.posterior.attrs["scale"], settings.get("seed", 0)
    obligors = int(counts["obligors"].iloc[-1])
    p = min(1 - (1 - counts["defaults"].sum() / counts["obligors"].sum()) ** (12 // step), 1 - 1e-12)
    static = {"Independent defaults": (p, 0.0), "Basel correlation": (p, float(basel_correlation(p)))}
    if 12 in usable_scales(series, [12])[0]:
        static["Static Vasicek"] = static_vasicek(blocks(series, 12))
    futures = {
        "From today's state": simulate_cohort(fitted, 12, obligors, seed),
        "Through the cycle": simulate_cohort(fitted, 12, obligors, seed, conditional=False),
        **{name: static_cohort(*parameters, obligors, seed) for name, parameters in static.items()},
    }
    table = pd.DataFrame([{"forecast": name, **summarize(each, obligors)} for name, each in futures.items()])
    errors = dict(zip(table["forecast"], table["error"], strict=True))
    table.attrs["warnings"] = _tail_warnings(errors)
    return table


def term_structure(fitted: Fit, horizon: int = 60, seed: int = 0) -> pd.DataFrame:
    """For each coming period: quantiles of the cohort's count so far, and its mean default probability."""
    obligors, step = int(fitted_counts(fitted)["obligors"].iloc[-1]), fitted.posterior.attrs["scale"]
    frames, levels = [], (0.005, 0.05, 0.25, 0.5, 0.75, 0.95, 0.995)
    thetas, last = posterior_thetas(fitted), fitted.posterior["probit"][..., -1].to_numpy().reshape(-1, 1)
    mu, phi, sigma_eta = thetas.T[:3, :, None]
    ahead = np.arange(1, horizon // step + 1)
    for name, conditional in {"From today's state": True, "Through the cycle": False}.items():
        defaults, weights, _ = simulate_cohort(fitted, horizon, obligors, seed, conditional)
        memory = phi**ahead if conditional else np.zeros(len(ahead))
        fan = [weighted_quantiles(column, weights, levels) for column in defaults.T]
        variance = sigma_eta**2 * (1 - memory**2) / (1 - phi**2)
        # E Phi(y), exactly
        probability = ndtr((mu + memory * (last - mu)) / np.sqrt(1 + variance)).mean(axis=0)
        frame = pd.DataFrame(fan, columns=[f"quantile_{level}" for level in levels])
        frames.append(frame.assign(forecast=name, month=step * ahead, probability=probability))
    return pd.concat(frames, ignore_index=True)


def known_in_advance(fitted: Fit) -> pd.DataFrame:
    """The long-run yearly correlation, the share of it that the year's opening state fixes, and the rest.

    The share is the R^2 of the year's mean probit on that state.
    """
    whole = implied_correlation(fitted)["persistent"].to_numpy()
    phi = posterior_draws(fitted, "phi", len(whole))[:, None]
    ahead = np.arange(1, 12 // fitted.posterior.attrs["scale"] + 1)
    lags = np.abs(np.subtract.outer(ahead, ahead)).ravel()
    share = (phi**ahead).sum(axis=1) ** 2 / (phi**lags).sum(axis=1)
    variance_left = whole / (1 - whole) * (1 - share)
    parts = {"whole": whole, "share": share, "left": variance_left / (1 + variance_left)}
    return pd.DataFrame([{"quantity": name, **band(draws)} for name, draws in parts.items()])


def forecast(
    series: pd.DataFrame,
    horizon: int = 12,
    *,
    model: str = "binomial",
    obligors: int | None = None,
    priors: Priors = PAPER_PRIORS,
    seed: int = 0,
) -> dict[str, Any]:
    """A closed cohort's defaults over the next `horizon` months, as `forecast --json` prints them."""
    series = as_series(series)
    step, obligors = period_months(series), int(series["obligors"].iloc[-1] if obligors is None else obligors)
    if not 1 <= horizon <= 60 or horizon % step:
        whole = f", in whole {step}-month periods of this series" if step > 1 else ""
        raise InputError(f"The horizon must be from {step} to 60 months{whole}, not {horizon}.")
    if not 1 <= obligors <= 10**12:
        raise InputError(f"The cohort must hold from 1 to 10^12 obligors, not {obligors}.")
    for draws in (max(forecast_draws(series) // 4, 2000), forecast_draws(series)):
        fitted = fit(series, model, priors=priors, draws=draws, seed=seed, scores=False)
        summary = summarize(simulate_cohort(fitted, horizon, obligors, seed), obligors)
        if summary["error"] < 0.012:
            break
    return {
        "origin": str(series.index[-1]),
        "horizon": horizon,
        "obligors": obligors,
        "mean": float(summary["mean"]),
        "quantiles": {str(a): int(summary[f"quantile_{a}"]) for a in LEVELS},
        "expected_shortfall": {str(a): float(summary[f"shortfall_{a}"]) for a in TAIL_LEVELS},
        "warnings": fit_warnings(fitted) + _tail_warnings({"From today's state": summary["error"]}),
    }


def _tail_warnings(errors: dict[str, float]) -> list[str]:
    """A warning for each forecast whose tail has a Monte Carlo error above 2%."""
    return [
        f'The far tail has a Monte Carlo error of {error:.2%} in "{name}", above the 2% aimed at.'
        for name, error in errors.items()
        if error > 0.02
    ]
