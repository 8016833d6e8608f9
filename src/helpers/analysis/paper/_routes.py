"""The paper's two routes to residual dependence: direct fits and renormalized fits (Sec. III)."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator
from scipy.special import expit, log_expit, logit, logsumexp, softmax

from helpers import Floats
from helpers.analysis.paper._coarse import band, posterior_paths, rate_variance
from helpers.fitting import (
    Emissions,
    Fit,
    code_version,
    emissions,
    fit_identity,
    fitted_counts,
    in_threads,
    log_likelihoods,
    log_mean_exp,
    pack,
    posterior_draws,
    remembered,
    sampled_waic,
    saved_path,
    unpack,
)
from helpers.models import RESIDUAL, Priors, default_moments, to_probit

Fits = Mapping[tuple[str, int], Fit]


def _variance_parts(model: str, counts: pd.DataFrame, scale: int, p: Floats, residual: Floats) -> dict:
    """The residual parameter, and the share of the rate's variance that it accounts for (Sec. III B)."""
    n = counts["obligors"].to_numpy()
    m, c = default_moments(model, n, p, residual[:, None])
    noise = (m * (1 - m) / (scale**2 * n)).mean(axis=1)
    covariance = ((n - 1) * c / (scale**2 * n)).mean(axis=1)
    total = noise + covariance + (m / scale).var(axis=1, ddof=1)
    observed, share = rate_variance(counts, scale), band(covariance / total)
    return {
        "covariance_share": share["median"],
        "covariance_share_lower": share["lower"],
        "covariance_share_upper": share["upper"],
        "model_over_data": np.median(total) / observed if observed else np.nan,
    }


def _residual_columns(model: str, draws: Floats) -> dict:
    return {f"residual_{name}": value if model in RESIDUAL else np.nan for name, value in band(draws).items()}


def describe_fit(fit: Fit) -> dict:
    """A fit's residual parameter with its 95% interval, and its covariance share."""
    model, scale, counts = fit.posterior.attrs["model"], fit.posterior.attrs["scale"], fitted_counts(fit)
    p = posterior_paths(fit, scale)
    parts = _variance_parts(model, counts, scale, p, posterior_draws(fit, "residual", len(p)))
    residual = _residual_columns(model, posterior_draws(fit, "residual"))
    return {"scale": scale, "model": model, "blocks": len(counts), **residual, **parts}


def gain(pointwise: Floats, reference: Floats) -> tuple[float, float]:
    """The mean difference in score per block, and its standard error."""
    difference = np.asarray(pointwise) - np.asarray(reference)
    return float(difference.mean()), float(difference.std(ddof=1) / np.sqrt(len(difference)))


def _waic_columns(pointwise: Floats, direct_binomial: Fit) -> dict:
    delta, error = gain(pointwise, direct_binomial.scores["elpd_waic"])
    return {
        "elpd_per_block": float(np.mean(pointwise)),
        "delta_waic": -2 * len(pointwise) * delta if delta else 0.0,  # not -0
        "delta_elpd_per_block": delta,
        "delta_elpd_se": error,
    }


def direct_table(fits: Fits) -> pd.DataFrame:
    """Each direct fit against the binomial fit at its scale (Fig. 5, Table III)."""
    rows = [
        describe_fit(fit) | _waic_columns(fit.scores["elpd_waic"].to_numpy(), fits["binomial", scale])
        for (_, scale), fit in fits.items()
    ]
    return pd.DataFrame(rows)


def _residual_posterior(
    table: Emissions, probits: Floats, prior: tuple[float, float]
) -> tuple[Floats, Floats]:
    """Posterior quantiles of rho or q under the path-averaged likelihood, and pointwise WAIC (Appendix E).

    The grid is even in the logit, and closes in until it resolves the posterior.
    """
    grid = np.linspace(-28, 3, 17)
    for attempt in range(8):
        paths = probits if attempt else probits[:200]  # a first look only has to bracket the posterior
        pointwise = np.array([log_mean_exp(log_likelihoods(table, paths, value)) for value in expit(grid)])
        log_density = pointwise.sum(axis=1) + prior[0] * log_expit(grid) + prior[1] * log_expit(-grid)
        weights = softmax(log_density)
        if attempt and weights.max() < 0.35:
            break
        inside = grid[log_density > log_density.max() - 8]
        spacing = grid[1] - grid[0]
        grid = np.linspace(inside[0] - spacing, min(inside[-1] + spacing, logit(0.995)), 25)
    fine = np.linspace(grid[0], grid[-1], 2000)
    density = softmax(PchipInterpolator(grid, log_density)(fine))
    levels = (np.arange(len(probits)) + 0.5) / len(probits)
    penalty = weights @ (pointwise - weights @ pointwise) ** 2
    waic = logsumexp(pointwise, b=weights[:, None], axis=0) - penalty
    return expit(np.interp(levels, np.cumsum(density) - density / 2, fine)), waic


def _renormalized_row(monthly: Fit, direct_binomial: Fit, priors: Priors, seed: int) -> dict:
    model, scale = monthly.posterior.attrs["model"], direct_binomial.posterior.attrs["scale"]
    if scale == monthly.posterior.attrs["scale"]:  # nothing to coarse-grain: this is the joint fit
        row, averaged = describe_fit(monthly), monthly.scores["elpd_waic"].to_numpy()
        by_path = averaged
    else:
        counts, p = fitted_counts(direct_binomial), posterior_paths(monthly, scale)
        table, probits = emissions(counts, model), to_probit(p)
        if model in RESIDUAL:
            residual, averaged = _residual_posterior(table, probits, getattr(priors, RESIDUAL[model]))
            residual = np.random.default_rng(seed).permutation(residual)
        else:
            residual, averaged = np.zeros(len(p)), log_mean_exp(log_likelihoods(table, probits, 0.0))
        by_path = sampled_waic(log_likelihoods(table, probits, residual))["elpd_waic"]
        row = {"scale": scale, "model": model, "blocks": len(counts), **_residual_columns(model, residual)}
        row |= _variance_parts(model, counts, scale, p, residual)
    path_columns = {
        f"{name}_by_path": value for name, value in _waic_columns(by_path, direct_binomial).items()
    }
    return row | _waic_columns(averaged, direct_binomial) | path_columns


def renormalized_table(
    monthly: Fits, direct: Fits, priors: Priors, seed: int = 0, *, cache: str | Path | None = None
) -> pd.DataFrame:
    """Residual dependence given coarse-grained monthly paths (Figs. 6 and 12, Table IV).

    Scores average the likelihood over paths, as Appendix E says. Columns ending `_by_path` treat each
    path as a posterior draw instead, which is how the author's code scores the binomial model.
    With `cache`, a folder, the table is saved like a fit.
    """
    references = [fit for (model, _), fit in direct.items() if model == "binomial"]
    tasks = [(fit, reference, priors, seed) for fit in monthly.values() for reference in references]
    if cache is None:
        return pd.DataFrame(in_threads(_renormalized_row, tasks))
    fits = [fit_identity(fit) for fit in [*monthly.values(), *references]]
    path = saved_path(
        cache, ["renormalized", code_version(), fits, len(references), asdict(priors), int(seed)]
    )
    return pd.DataFrame(unpack(remembered(path, lambda: pack(in_threads(_renormalized_row, tasks)))))
