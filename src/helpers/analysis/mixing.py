"""The mixing distribution G_k that coarse-graining induces, and the correlation it implies (Sec. II D)."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import ndimage, stats
from scipy.special import ndtr

from coarse_defaults.base import Floats
from coarse_defaults.blocks import is_complete, is_observed
from coarse_defaults.fitting.result import Fit
from coarse_defaults.model.coarse import coarse_grain, probit_index, stationary_mixing
from coarse_defaults.model.distributions import to_probit

from .scaling import posterior_paths


def _ordered_and_shuffled(fitted: Fit, scales: Sequence[int], seed: int) -> Iterator[tuple[int, str, Floats]]:
    """At each scale and in each order, the PDs as (path, block)."""
    step = fitted.scale
    ordered = posterior_paths(fitted, step)
    seen = is_observed(fitted.by_block)
    shuffled = ordered.copy()
    shuffled[:, seen] = np.random.default_rng(seed).permuted(ordered[:, seen], axis=1)
    for scale in scales:
        complete = is_complete(fitted.by_block, scale // step)
        for order, paths in {"ordered": ordered, "shuffled": shuffled}.items():
            yield scale, order, coarse_grain(paths, scale // step)[:, complete]


def mixing_densities(fitted: Fit, scales: Sequence[int], seed: int = 0) -> pd.DataFrame:
    """Smoothed histograms of G_k on the probit scale, each with its Gaussian fit (Figs. 4 and 9)."""
    frames = []
    for scale, order, p in _ordered_and_shuffled(fitted, scales, seed):
        z = to_probit(p)
        # Large counts pin each block's PD down, and would make a comb with a tooth for each block.
        blur = 0.5 * z.std() * z.shape[1] ** -0.2
        low, high = np.quantile(z, [2e-4, 1 - 2e-4])
        density, edges = np.histogram(z, bins=50, range=(low - 2 * blur, high + 2 * blur), density=True)
        density = ndimage.gaussian_filter1d(density, blur / (edges[1] - edges[0]), mode="constant")
        probit = (edges[1:] + edges[:-1]) / 2
        columns = {
            "probit": probit,
            "density": density,
            "gaussian": stats.norm.pdf(probit, z.mean(), z.std()),
        }
        frames.append(pd.DataFrame({"scale": scale, "paths": order, **columns}))
    return pd.concat(frames, ignore_index=True)


def _moments(p: Floats) -> dict[str, Floats]:
    """Of the PDs along the last axis."""
    z = to_probit(p)
    mean = p.mean(axis=-1)
    return {
        "mean_probability": mean,
        "sd": z.std(axis=-1),
        "skewness": stats.skew(z, axis=-1),
        "excess_kurtosis": stats.kurtosis(z, axis=-1),
        "default_correlation": p.var(axis=-1) / (mean * (1 - mean)),
        "probit_index": probit_index(z),
    }


def mixing_moments(fitted: Fit, scales: Sequence[int], seed: int = 0) -> pd.DataFrame:
    """G_k's shape (Fig. 10), and its effective default correlation and probit index (Fig. 11)."""
    return pd.DataFrame(
        {"scale": scale, "paths": order, **_moments(p.ravel())}
        for scale, order, p in _ordered_and_shuffled(fitted, scales, seed)
    )


def mixing_by_path(fitted: Fit, scales: Sequence[int], seed: int) -> dict[tuple[int, str], dict[str, Floats]]:
    """The same on each posterior path alone, by (scale, order), which gives them intervals."""
    return {(scale, order): _moments(p) for scale, order, p in _ordered_and_shuffled(fitted, scales, seed)}


def delta_method(fitted: Fit, scales: Sequence[int]) -> pd.DataFrame:
    """Appendix B's first-order sd of G_k and the exact one, at the fitted swing and at a tenth of it."""
    theta = fitted.theta.median()
    rows = []
    for swing, factor in {"fitted": 1.0, "a tenth": 0.1}.items():
        sigma_x = factor * theta.sigma_x
        for scale in scales:
            k = scale // fitted.scale
            lags = np.arange(1, k)
            slope = stats.norm.pdf(theta.mu) * ndtr(-theta.mu) ** (k - 1)
            first_order = slope * sigma_x * np.sqrt(k + 2 * ((k - lags) * theta.phi**lags).sum())
            exact = stationary_mixing(theta.mu, theta.phi, sigma_x, k, count=100_000).std()
            rows.append((swing, scale, first_order, exact, first_order / exact))
    return pd.DataFrame(rows, columns=["swing", "scale", "delta_sd", "exact_sd", "ratio"])
