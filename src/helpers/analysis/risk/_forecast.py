"""Defaults to come in a closed cohort: given today's state, through the cycle, and under static models."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from helpers import Floats, InputError, Ints
from helpers.analysis.paper import band, implied_correlation
from helpers.analysis.risk._static import asset_correlation, basel_correlation, static_vasicek
from helpers.data import as_series, blocks, period_months, usable_scales
from helpers.fitting import Fit, fit, fit_warnings, fitted_counts, posterior_draws, posterior_thetas, resample
from helpers.models import (
    PAPER_PRIORS,
    Priors,
    draw_binomial,
    draw_counts,
    latent_paths,
    stationary_sd,
    to_probit,
)

LEVELS, TAIL_LEVELS = (0.05, 0.5, 0.95, 0.99, 0.999), (0.99, 0.999)
_FUTURES, _GROUPS = 100_000, 20


class Futures(NamedTuple):
    """Simulated futures of a cohort."""

    defaults: Floats  # (future, period): the count so far
    weights: Floats  # (future,)
    groups: Ints  # (future,): independent groups, for the Monte Carlo error


def forecast_draws(series: pd.DataFrame) -> int:
    """As many draws as memory allows, since the far tail rests on the few with the widest swings."""
    return int(np.clip(12_000_000 // len(series), 2000, 24_000))


def _widened_normals(count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Stratified draws at twice the standard normal's width, and the weights that undo it.

    The far tail gets hundreds of draws instead of a handful.
    """
    draws = 2 * ndtri((rng.permutation(count) + rng.random(count)) / count)
    weights = np.exp(-0.375 * draws**2)
    return draws, weights / weights.sum()


def future_probits(
    thetas: Floats, states: Floats | None, periods: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """One weighted future of the probit for each row of `thetas`, from `states` or else from stationarity."""
    mu, phi, sigma_eta, _ = thetas.T
    # Only the mix of shocks that moves the path's average is widened, since that makes the tail.
    direction = np.cumsum(np.median(phi) ** np.arange(periods))[::-1]
    direction[0] /= 1 if states is not None else np.sqrt(1 - np.median(phi) ** 2)
    direction = direction / np.linalg.norm(direction)
    shocks = rng.standard_normal((len(thetas), periods))
    along, weights = _widened_normals(len(thetas), rng)
    shocks += np.outer(along - shocks @ direction, direction)
    return latent_paths(mu, phi, sigma_eta, shocks, states), weights


def simulate_cohort(
    fitted: Fit, horizon: int, obligors: int, seed: int = 0, conditional: bool = True, tilt: float = 0.0
) -> Futures:
    """Follow `obligors` for `horizon` months. Those who default leave, and nobody joins.

    `tilt` undoes a fit whose prior for phi was divided by (1 - phi)^tilt.
    """
    rng, about = np.random.default_rng(seed), fitted.posterior.attrs
    thetas, last = posterior_thetas(fitted), fitted.posterior["probit"][..., -1].to_numpy().ravel()
    # Draws with a wide swing make the tail, so they get more futures, each of less weight.
    swing = stationary_sd(thetas[:, 1], thetas[:, 2])
    effort = 1 + np.minimum(swing / np.median(swing), 2.5) ** 5 / 2
    chosen = resample(effort / effort.sum(), _FUTURES, rng)
    states = last[chosen] if conditional else None
    probits, weights = future_probits(thetas[chosen], states, horizon // about["scale"], rng)
    weights *= ((1 - thetas[:, 1]) ** tilt / effort)[chosen]
    weights /= weights.sum()
    defaults, so_far = np.empty(probits.shape), np.zeros(_FUTURES)
    for t in range(probits.shape[1]):
        so_far += draw_counts(about["model"], obligors - so_far, probits[:, t], thetas[chosen, 3], rng)
        defaults[:, t] = so_far
    # Copies of one posterior draw stay in one group, so that the error includes the fit's own.
    distinct = rng.permutation(len(thetas))[np.unique(thetas[:, 1], return_inverse=True)[1]]
    return Futures(defaults, weights, distinct[chosen] % _GROUPS)


def weighted_quantiles(values: Floats, weights: Floats, levels: tuple[float, ...]) -> Floats:
    """The smallest values at which the weighted distribution function reaches each level."""
    return np.quantile(values, levels, weights=weights, method="inverted_cdf")


def _tail(counts: Floats, weights: Floats) -> dict[str, float]:
    """Quantiles, and expected shortfall: the mean of the worst outcomes that make up 1 - level."""
    quantile = dict(zip(LEVELS, weighted_quantiles(counts, weights, LEVELS), strict=True))
    excess = {
        a: np.average(np.maximum(counts - quantile[a], 0), weights=weights) / (1 - a) for a in TAIL_LEVELS
    }
    shortfall = {f"shortfall_{a}": quantile[a] + excess[a] for a in TAIL_LEVELS}
    return {f"quantile_{a}": value for a, value in quantile.items()} | shortfall


def summarize(futures: Futures, obligors: int, period: int = -1) -> dict[str, float]:
    """The count's mean and tail, the asset correlation with its variance, and the tail's relative error."""
    counts, weights = futures.defaults[:, period], futures.weights
    tail, mean = _tail(counts, weights), weights @ counts
    by_group = pd.DataFrame(
        [_tail(counts[futures.groups == g], weights[futures.groups == g]) for g in range(_GROUPS)]
    )
    # A whole-number quantile flickers by one default however many futures there are.
    errors = np.sqrt(np.maximum(by_group.var() - 0.25, 0) / _GROUPS) / np.maximum(pd.Series(tail), 1)
    covariance = (
        weights @ (counts * (counts - 1)) / max(obligors * (obligors - 1.0), 1) - (mean / obligors) ** 2
    )
    correlation = float(asset_correlation(np.clip(mean / obligors, 1e-12, 1 - 1e-12), covariance))
    return {"mean": mean, **tail, "asset_correlation": correlation, "error": errors.filter(like="0.99").max()}


def static_counts(
    p: float, rho: float, obligors: int, count: int, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """Weighted draws of one period's count under Vasicek's model with a fixed probability."""
    factor, weights = _widened_normals(count, rng)
    given_factor = ndtr((to_probit(p) + np.sqrt(rho) * factor) / np.sqrt(1 - rho))
    return draw_binomial(obligors, given_factor, rng), weights


def _static_cohort(p: float, rho: float, obligors: int, seed: int) -> Futures:
    counts, weights = static_counts(p, rho, obligors, _FUTURES, np.random.default_rng(seed))
    return Futures(counts[:, None].astype(float), weights, np.arange(_FUTURES) % _GROUPS)


def tail_table(series: pd.DataFrame, fitted: Fit, priors: Priors, **settings: Any) -> pd.DataFrame:
    """Next year's defaults under the baseline `fitted` and static models. `settings` go to `fit`."""
    counts, step, seed = fitted_counts(fitted), fitted.posterior.attrs["scale"], settings.get("seed", 0)
    obligors = int(counts["obligors"].iloc[-1])
    # Through the cycle, the far tail comes from phi very near 1: oversample that corner, then reweight.
    tilt = 0.75 * priors.phi[1]
    tilted = replace(priors, phi=(priors.phi[0], priors.phi[1] - tilt))
    slow = fit(series, priors=tilted, draws=forecast_draws(series), scores=False, **settings)
    p = min(1 - (1 - counts["defaults"].sum() / counts["obligors"].sum()) ** (12 // step), 1 - 1e-12)
    static = {"Independent defaults": (p, 0.0), "Basel correlation": (p, float(basel_correlation(p)))}
    if 12 in usable_scales(series, [12])[0]:
        static["Static Vasicek"] = static_vasicek(blocks(series, 12))
    futures = {
        "From today's state": simulate_cohort(fitted, 12, obligors, seed),
        "Through the cycle": simulate_cohort(slow, 12, obligors, seed, conditional=False, tilt=tilt),
        **{name: _static_cohort(*parameters, obligors, seed) for name, parameters in static.items()},
    }
    table = pd.DataFrame([{"forecast": name, **summarize(each, obligors)} for name, each in futures.items()])
    errors = dict(zip(table["forecast"], table["error"], strict=True))
    table.attrs["warnings"] = fit_warnings(slow) + _tail_warnings(errors)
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
