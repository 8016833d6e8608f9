"""Checks on the model and its fits: priors, posteriors, recovery of known truth, and Appendix B."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtr, ndtri

from helpers.analysis._coarse import band, default_rates, posterior_paths
from helpers.analysis._mixing import stationary_mixing
from helpers.analysis._parallel import in_threads
from helpers.analysis._study import PATH
from helpers.fitting import fit, fit_warnings
from helpers.fitting._compat import Fit, highest_density_interval
from helpers.fitting._exact import log_likelihood
from helpers.fitting._fit import fitted_counts, posterior_draws, posterior_thetas
from helpers.models import MODELS, Priors, log_pmf, simulate
from helpers.models._counts import draw_counts
from helpers.models._latent import half_life, latent_paths, stationary_sd
from helpers.models._priors import parameter_names, pooled_probit


def prior_predictive(series: pd.DataFrame, priors: Priors, seed: int = 0) -> pd.DataFrame:
    """The rate's level and swing, in the series (first row) and in 500 drawn from the baseline's prior."""
    rng, obligors = np.random.default_rng(seed), series["obligors"].to_numpy()
    mu, phi = (
        rng.normal(pooled_probit(series), priors.mu, 500),
        np.minimum(rng.beta(*priors.phi, 500), 1 - 1e-9),
    )
    probits = latent_paths(
        mu, phi, np.abs(rng.normal(0, priors.sigma_eta, 500)), rng.standard_normal((500, len(series)))
    )
    rates = np.vstack([series["defaults"], draw_counts("binomial", obligors, probits, 0, rng)]) / obligors
    level = rates.mean(axis=1)
    swing = np.divide(rates.std(axis=1), level, out=np.full(len(level), np.nan), where=level > 0)
    return pd.DataFrame({"source": ["observed"] + 500 * ["prior"], "level": level, "swing": swing})


def posterior_summary(fitted: Fit) -> pd.DataFrame:
    """Each parameter, and three functions of them, with 95% highest-density intervals (Table II)."""
    draws = {name: posterior_draws(fitted, name) for name in parameter_names(fitted.posterior.attrs["model"])}
    phi, step = draws["phi"], fitted.posterior.attrs["scale"]
    draws |= {"sigma_x": stationary_sd(phi, draws["sigma_eta"]), "half_life": step * half_life(phi)}
    draws["kappa"] = -np.log(phi) / step
    rows = [
        (x.mean(), x.std(ddof=1), np.median(x), *highest_density_interval(x, 0.95)) for x in draws.values()
    ]
    table = pd.DataFrame(rows, pd.Index(draws, name="parameter"), ["mean", "sd", "median", "lower", "upper"])
    return table.join(fitted.diagnostics["ess"].to_series()).join(_r_hat(fitted)).reset_index()


def _r_hat(fitted: Fit) -> pd.Series:
    known = "r_hat" in fitted.diagnostics
    return fitted.diagnostics["r_hat"].to_series() if known else pd.Series(name="r_hat", dtype=float)


def convergence(fits: Mapping[Any, Fit]) -> pd.DataFrame:
    """Each fit's smallest effective size, and its Pareto k (exact engine) or largest R-hat (NUTS)."""
    about = ["model", "scale", "engine", "pareto_k"]
    rows = [
        {name: each.posterior.attrs.get(name, np.nan) for name in about}
        | {
            "ess": float(each.diagnostics["ess"].min()),
            "r_hat": _r_hat(each).max(),
            "warnings": len(fit_warnings(each)),
        }
        for each in fits.values()
    ]
    return pd.DataFrame(rows)


def latent_path(series: pd.DataFrame, fitted: Fit) -> pd.DataFrame:
    """The observed rate beside the posterior's default probability and its 95% band, both per month."""
    step = fitted.posterior.attrs["scale"]
    return default_rates(series, [step]).assign(**band(posterior_paths(fitted, step) / step))


def recovery(**settings: Any) -> pd.DataFrame:
    """Each model fitted to 20 years of 5,000 obligors simulated from it. `settings` go to `fit`."""
    truths = dict(zip(MODELS, [PATH, PATH | {"rho": 0.03}, PATH | {"q": 1e-4}], strict=True))
    series = [simulate(240, 5000, **truth, seed=settings.get("seed", 0)) for truth in truths.values()]
    fits = in_threads(lambda *task: fit(*task, scores=False, **settings), zip(series, MODELS, strict=True))
    rows = [
        {"model": model, "parameter": name, "truth": value, **band(posterior_draws(fitted, name))}
        for (model, truth), fitted in zip(truths.items(), fits, strict=True)
        for name, value in truth.items()
    ]
    table = pd.DataFrame(rows)
    table.attrs["warnings"] = [f"Simulated series: {text}" for each in fits for text in fit_warnings(each)]
    return table


def compare_engines(exact: Fit, nuts: Fit) -> pd.DataFrame:
    """The two engines' posterior means, and their difference in Monte Carlo standard errors."""
    one, other = (
        posterior_summary(each).dropna(subset="ess").set_index("parameter") for each in (exact, nuts)
    )
    error = np.sqrt(one["sd"] ** 2 / one["ess"] + other["sd"] ** 2 / other["ess"])
    columns = {
        "exact": one["mean"],
        "nuts": other["mean"],
        "sd": one["sd"],
        "ess": other["ess"],
        "r_hat": other["r_hat"],
    }
    return pd.DataFrame(columns).assign(z=(one["mean"] - other["mean"]) / error).reset_index()


def simulated_obligors(n: int, p: float, rho: float, q: float, trials: int, seed: int = 0) -> pd.DataFrame:
    """Each count distribution beside portfolios simulated obligor by obligor, with a chi-square test."""
    rng, counts = np.random.default_rng(seed), np.arange(n + 1)
    assets = np.sqrt(rho) * rng.standard_normal((trials, 1)) + np.sqrt(1 - rho) * rng.standard_normal(
        (trials, n)
    )
    first = rng.random((trials, n)) < p
    trial, _ = np.nonzero(first)
    infected = np.zeros_like(first)
    np.logical_or.at(
        infected, trial, rng.random((len(trial), n)) < q
    )  # each first default tries every obligor
    frames = []
    for model, residual, defaulted in zip(
        MODELS, (0, rho, q), (first, assets <= ndtri(p), first | infected), strict=True
    ):
        seen, formula = (
            np.bincount(defaulted.sum(axis=1), minlength=n + 1),
            np.exp(log_pmf(model, counts, n, p, residual)),
        )
        cell = np.where(trials * formula >= 10, counts + 1, 0)  # rare counts share one cell
        p_value = stats.chisquare(
            *(np.bincount(cell, each)[np.unique(cell)] for each in (seen, trials * formula)), sum_check=False
        ).pvalue
        columns = {"defaults": counts, "formula": formula, "simulated": seen / trials, "p_value": p_value}
        frames.append(pd.DataFrame({"model": model, **columns}))
    return pd.concat(frames, ignore_index=True)


def delta_method(fitted: Fit, scales: Sequence[int]) -> pd.DataFrame:
    """Appendix B's first-order sd of G_k and the exact one, at the fitted swing and at a tenth of it."""
    mu, phi, sigma_eta, _ = np.median(posterior_thetas(fitted), axis=0)
    rows = []
    for swing, factor in {"fitted": 1.0, "a tenth": 0.1}.items():
        sigma_x = factor * stationary_sd(phi, sigma_eta)
        for scale in scales:
            k = scale // fitted.posterior.attrs["scale"]
            lags = np.arange(1, k)
            first_order = (
                stats.norm.pdf(mu)
                * ndtr(-mu) ** (k - 1)
                * sigma_x
                * np.sqrt(k + 2 * ((k - lags) * phi**lags).sum())
            )
            exact = stationary_mixing(mu, phi, sigma_x, k, count=100_000).std()
            rows.append(
                {
                    "swing": swing,
                    "scale": scale,
                    "delta_sd": first_order,
                    "exact_sd": exact,
                    "ratio": first_order / exact,
                }
            )
    return pd.DataFrame(rows)


def grid_errors(fits: Mapping[Any, Fit]) -> pd.DataFrame:
    """How far each fit's log-likelihood moves, over five draws, when its grids are twice as fine."""
    rows = []
    for (model, scale), each in fits.items():
        plain, fine = (
            log_likelihood(fitted_counts(each), model, posterior_thetas(each, 5), f) for f in (1, 2)
        )
        rows.append({"scale": scale, "model": model, "change": np.abs(plain - fine).max()})
    return pd.DataFrame(rows)
