"""Checks on the model and its fits: priors, recovery of known truth, the engines, and Appendix B."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtri

from helpers.analysis.paper import band, posterior_summary
from helpers.fitting import (
    Fit,
    chain_diagnostics,
    fit,
    fit_warnings,
    fitted_counts,
    in_threads,
    log_likelihood,
    posterior_draws,
    posterior_thetas,
)
from helpers.models import (
    MODELS,
    TABLE_II,
    Priors,
    draw_counts,
    latent_paths,
    log_pmf,
    pooled_probit,
    simulate,
)


def prior_predictive(series: pd.DataFrame, priors: Priors, seed: int = 0) -> pd.DataFrame:
    """The rate's level and swing, in the series (first row) and in 500 drawn from the baseline's prior."""
    rng, obligors = np.random.default_rng(seed), series["obligors"].to_numpy()
    mu = rng.normal(pooled_probit(series), priors.mu, 500)
    phi = np.minimum(rng.beta(*priors.phi, 500), 1 - 1e-9)
    sigma_eta = np.abs(rng.normal(0, priors.sigma_eta, 500))
    probits = latent_paths(mu, phi, sigma_eta, rng.standard_normal((500, len(series))))
    rates = np.vstack([series["defaults"], draw_counts("binomial", obligors, probits, 0, rng)]) / obligors
    level = rates.mean(axis=1)
    swing = np.divide(rates.std(axis=1), level, out=np.full(len(level), np.nan), where=level > 0)
    return pd.DataFrame({"source": ["observed"] + 500 * ["prior"], "level": level, "swing": swing})


def recovery(**settings: Any) -> pd.DataFrame:
    """Each model fitted to 20 years of 5,000 obligors simulated from it. `settings` go to `fit`."""
    truths = dict(zip(MODELS, [TABLE_II, TABLE_II | {"rho": 0.03}, TABLE_II | {"q": 1e-4}], strict=True))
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
    """The two posterior means, and their difference in Monte Carlo standard errors.

    `nuts` is a fit by that engine, or the trace of any PyMC model with the same names.
    """
    rows = []
    for one in posterior_summary(exact).dropna(subset="ess").itertuples():
        draws = nuts.posterior[one.parameter].to_numpy()
        ess, r_hat = chain_diagnostics(draws)
        z = (one.mean - draws.mean()) / np.sqrt(one.sd**2 / one.ess + draws.var(ddof=1) / ess)
        rows.append((one.parameter, one.mean, draws.mean(), one.sd, ess, r_hat, z))
    return pd.DataFrame(rows, columns=["parameter", "exact", "nuts", "sd", "ess", "r_hat", "z"])


def simulated_obligors(n: int, p: float, rho: float, q: float, trials: int, seed: int = 0) -> pd.DataFrame:
    """Each count distribution beside portfolios simulated obligor by obligor, with a chi-square test."""
    rng, counts = np.random.default_rng(seed), np.arange(n + 1)
    factor, own = rng.standard_normal((trials, 1)), rng.standard_normal((trials, n))
    assets = np.sqrt(rho) * factor + np.sqrt(1 - rho) * own
    first = rng.random((trials, n)) < p
    trial, _ = np.nonzero(first)
    infected = np.zeros_like(first)
    # Each first default tries every obligor.
    np.logical_or.at(infected, trial, rng.random((len(trial), n)) < q)
    stories = {
        "binomial": (0, first),
        "vasicek": (rho, assets <= ndtri(p)),
        "davis-lo": (q, first | infected),
    }
    frames = []
    for model, (residual, defaulted) in stories.items():
        seen = np.bincount(defaulted.sum(axis=1), minlength=n + 1)
        formula = np.exp(log_pmf(model, counts, n, p, residual))
        cell = np.where(trials * formula >= 10, counts, -1)  # rare counts share one cell
        cells = pd.DataFrame({"seen": seen, "expected": trials * formula}).groupby(cell).sum()
        p_value = stats.chisquare(cells["seen"], cells["expected"], sum_check=False).pvalue
        columns = {"defaults": counts, "formula": formula, "simulated": seen / trials, "p_value": p_value}
        frames.append(pd.DataFrame({"model": model, **columns}))
    return pd.concat(frames, ignore_index=True)


def grid_errors(fits: Mapping[Any, Fit]) -> pd.DataFrame:
    """How far each fit's log-likelihood moves, over five draws, when its grids are twice as fine."""
    rows = []
    for (model, scale), each in fits.items():
        plain, fine = (
            log_likelihood(fitted_counts(each), model, posterior_thetas(each, 5), f) for f in (1, 2)
        )
        rows.append({"scale": scale, "model": model, "change": np.abs(plain - fine).max()})
    return pd.DataFrame(rows)
