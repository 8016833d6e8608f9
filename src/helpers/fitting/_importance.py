"""An adaptive proposal for importance sampling: a mixture of Student-t distributions."""

import math
from typing import NamedTuple

import numpy as np

from helpers._base import Floats, Ints

_DEGREES = 9.0
_COMPONENTS = 3


class Mixture(NamedTuple):
    shares: Floats  # (component,)
    means: Floats  # (component, dimension)
    roots: Floats  # (component, dimension, dimension): Cholesky factors of the scale matrices


def draw_from(mixture: Mixture, count: int, rng: np.random.Generator) -> Floats:
    """`count` points, as (point, dimension)."""
    chosen = resample(mixture.shares, count, rng)
    stretch = np.sqrt(_DEGREES / rng.chisquare(_DEGREES, (count, 1)))
    standard = stretch * rng.standard_normal((count, mixture.means.shape[1]))
    return mixture.means[chosen] + np.einsum("nij,nj->ni", mixture.roots[chosen], standard)


def _components(mixture: Mixture, points: Floats) -> Floats:
    """Each component's share times its density, as (component, point)."""
    shares, means, roots = mixture
    size = means.shape[1]
    standard = np.linalg.inv(roots) @ (points.T - means[:, :, None])
    volume = np.diagonal(roots, axis1=1, axis2=2).prod(axis=1) * (_DEGREES * math.pi) ** (size / 2)
    height = shares / volume * math.gamma((_DEGREES + size) / 2) / math.gamma(_DEGREES / 2)
    return height[:, None] * (1 + (standard**2).sum(axis=1) / _DEGREES) ** (-(_DEGREES + size) / 2)


def density(mixture: Mixture, points: Floats) -> Floats:
    """The mixture's density at each point."""
    return _components(mixture, points).sum(axis=0)


def normalized(log_weights: Floats) -> Floats:
    """Weights that sum to one."""
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def effective_size(weights: Floats) -> float:
    """Kish's effective sample size of weights that sum to one."""
    return float(1 / np.square(weights).sum())


def resample(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Systematic resampling: each index appears `count` times its weight, rounded up or down."""
    return np.minimum(
        np.searchsorted(np.cumsum(weights), (np.arange(count) + rng.random()) / count), len(weights) - 1
    )


def adapt(points: Floats, log_weights: Floats) -> Mixture:
    """Fit a mixture to weighted points by EM, first flattening the weights until enough of them count."""
    weights = normalized(log_weights)
    for _ in range(100):
        if effective_size(weights) >= 30:
            break
        log_weights = 0.8 * log_weights
        weights = normalized(log_weights)
    matter = weights > 1e-3 / len(weights)
    points, weights = points[matter], weights[matter] * effective_size(weights)
    spread = np.cov(points.T, aweights=weights, ddof=0) + 1e-10 * np.eye(points.shape[1])
    # Components start as slices along the last dimension, which is where these posteriors bend.
    order = np.argsort(points[:, -1])
    slices = np.minimum(np.cumsum(weights[order]) / weights.sum() * _COMPONENTS, _COMPONENTS - 1).astype(int)
    belongs = np.eye(_COMPONENTS)[slices[np.argsort(order)]].T
    for _ in range(8):
        mass = belongs * weights + 1e-12
        totals = mass.sum(axis=1)
        means = mass @ points / totals[:, None]
        offsets = points - means[:, None]
        # Three points' worth of the overall spread keeps a component from collapsing.
        scales = ((mass[:, :, None] * offsets).transpose(0, 2, 1) @ offsets + 3 * spread) / (totals + 3)[
            :, None, None
        ]
        mixture = Mixture((totals + 3) / (totals + 3).sum(), means, np.linalg.cholesky(0.9 * scales))
        belongs = _components(mixture, points)
        belongs /= belongs.sum(axis=0)
    return mixture
