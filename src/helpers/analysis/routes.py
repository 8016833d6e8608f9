"""Fits as tables: one alone (Table II), and the direct and renormalized routes to dependence (Sec. III)."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator
from scipy.special import expit, log_expit, logit, logsumexp, softmax

from coarse_defaults.base import Floats, fingerprint
from coarse_defaults.blocks import is_observed, observed
from coarse_defaults.engine import Emissions, emissions, log_likelihoods
from coarse_defaults.engine.weights import log_mean_exp, sampled_waic
from coarse_defaults.fitting.parallel import in_threads
from coarse_defaults.fitting.result import Fit, log_bayes_factor, spaced
from coarse_defaults.fitting.store import saved_value
from coarse_defaults.forecasting.scoring import gain
from coarse_defaults.model.distributions import default_moments, to_probit
from coarse_defaults.model.priors import RESIDUAL, Priors
from coarse_defaults.results import interval

from .scaling import posterior_paths, rate_variance

Fits = Mapping[tuple[str, int], Fit]


def posterior_summary(fitted: Fit) -> pd.DataFrame:
    """Each parameter, and three functions of them, with 95% highest-density intervals (Table II)."""
    from coarse_defaults.fitting.export import highest_density_interval  # slow to import

    draws = {name: fitted.draws(name) for name in fitted.parameters}
    draws["sigma_x"] = fitted.theta.sigma_x
    draws["half_life"] = fitted.half_lives
    draws["kappa"] = -np.log(fitted.theta.phi) / fitted.scale
    rows = [
        (x.mean(), x.std(ddof=1), np.median(x), *highest_density_interval(x, 0.95)) for x in draws.values()
    ]
    table = pd.DataFrame(rows, pd.Index(draws, name="parameter"), ["mean", "sd", "median", "lower", "upper"])
    checks = pd.DataFrame({"ess": fitted.effective_sizes, "r_hat": fitted.r_hat}, dtype=float)
    return table.reset_index().join(checks.head(len(fitted.parameters)))


def convergence(fits: Fits) -> pd.DataFrame:
    """Each fit's smallest effective size, and its Pareto k (exact engine) or largest R-hat (NUTS)."""
    rows = [
        {
            "model": each.model,
            "scale": each.scale,
            "engine": each.engine,
            "pareto_k": np.nan if each.pareto_k is None else each.pareto_k,
            "ess": each.ess,
            "r_hat": pd.Series(each.r_hat, dtype=float).max(),
            "warnings": len(each.warnings),
        }
        for each in fits.values()
    ]
    return pd.DataFrame(rows)


def _described(
    model: str, counts: pd.DataFrame, scale: int, p: Floats, residual: Floats
) -> dict[str, str | float]:
    """The residual parameter, and the share of the rate's variance that it accounts for (Sec. III B)."""
    n = observed(counts)["obligors"].to_numpy()
    m, c = default_moments(model, n, p[:, is_observed(counts)], spaced(residual, len(p))[:, None])
    noise = (m * (1 - m) / (scale**2 * n)).mean(axis=1)
    covariance = ((n - 1) * c / (scale**2 * n)).mean(axis=1)
    total = noise + covariance + (m / scale).var(axis=1, ddof=1)
    variance = rate_variance(counts, scale)
    share = interval(covariance / total)
    ends = interval(residual)._asdict()
    return {
        "scale": scale,
        "model": model,
        "blocks": len(n),
        **{f"residual_{end}": value if model in RESIDUAL else np.nan for end, value in ends.items()},
        "covariance_share": share.median,
        "covariance_share_lower": share.lower,
        "covariance_share_upper": share.upper,
        "model_over_data": np.median(total) / variance if variance else np.nan,
    }


def describe_fit(fitted: Fit) -> dict[str, str | float]:
    """A fit's residual parameter with its 95% interval, and its covariance share."""
    p = posterior_paths(fitted, fitted.scale)
    return _described(fitted.model, fitted.by_block, fitted.scale, p, fitted.theta.residual)


def _waic_columns(pointwise: Floats, direct_binomial: Fit) -> dict[str, float]:
    seen = is_observed(direct_binomial.by_block)
    pointwise = pointwise[seen]
    delta, error = gain(pointwise, direct_binomial.scores["elpd_waic"][seen])
    return {
        "elpd_per_block": float(np.mean(pointwise)),
        "delta_waic": -2 * len(pointwise) * delta if delta else 0.0,  # not -0
        "delta_elpd_per_block": delta,
        "delta_elpd_se": error,
    }


def direct_table(fits: Fits) -> pd.DataFrame:
    """Each direct fit against the binomial fit at its scale (Fig. 5, Table III)."""
    rows = [
        describe_fit(each) | _waic_columns(each.scores["elpd_waic"], fits["binomial", scale])
        for (_, scale), each in fits.items()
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
        # Among millions of obligors, a q that would infect them all has a likelihood too small to compute.
        pointwise = np.nan_to_num(pointwise, nan=-1e9)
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


def _renormalized_row(
    monthly: Fit, direct_binomial: Fit, priors: Priors, seed: int
) -> dict[str, str | float]:
    model = monthly.model
    scale = direct_binomial.scale
    if scale == monthly.scale:  # nothing to coarse-grain: this is the joint fit
        row = describe_fit(monthly)
        averaged = monthly.scores["elpd_waic"]
        by_path = averaged
    else:
        counts = direct_binomial.by_block
        p = posterior_paths(monthly, scale)
        table = emissions(counts, model)
        probits = to_probit(p)
        if model in RESIDUAL:
            residual, averaged = _residual_posterior(table, probits, getattr(priors, RESIDUAL[model]))
            residual = np.random.default_rng(seed).permutation(residual)
        else:
            residual = np.zeros(len(p))
            averaged = log_mean_exp(log_likelihoods(table, probits, 0.0))
        by_path = sampled_waic(log_likelihoods(table, probits, residual))["elpd_waic"]
        row = _described(model, counts, scale, p, residual)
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
    sources = list(monthly.values())
    references = [fit for (model, _), fit in direct.items() if model == "binomial"]
    tasks = [(source, reference, priors, seed) for source in sources for reference in references]
    fits = [(each.model, each.counts.summary(), each.options.identity()) for each in sources + references]
    inputs = [
        "renormalized",
        fingerprint("../helpers/analysis/*.py"),
        fits,
        len(references),
        asdict(priors),
        int(seed),
    ]
    return pd.DataFrame(saved_value(cache, inputs, lambda: in_threads(_renormalized_row, tasks)))


def score_table(fits: Fits) -> pd.DataFrame:
    """Each extension's total gain on the binomial: WAIC and leave-one-out with errors, and evidence."""
    rows = []
    for (model, scale), extension in fits.items():
        if model in RESIDUAL:
            baseline = fits["binomial", scale]
            seen = is_observed(extension.by_block)
            count = seen.sum()
            row = {"scale": scale, "model": model, "blocks": count}
            for score in ("waic", "loo"):
                key = f"elpd_{score}"
                mean, error = gain(extension.scores[key][seen], baseline.scores[key][seen])
                row |= {score: count * mean, f"{score}_se": count * error}
            rows.append(row | {"evidence": log_bayes_factor(extension, baseline)})
    return pd.DataFrame(rows)
