"""The proposal: a mixture of multivariate Student-t distributions, fitted to weighted points by EM.

    g(point) = sum over k of share_k t(point | mean_k, root_k root_k')

Source: the manual of `AdMitIS` in the R package AdMit, which samples from such a mixture.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from coarse_defaults.base import Floats

from .weights import effective_size, resample

# These trade speed alone: the weights correct any proposal, and Pareto k reports a poor one.
_DEGREES = 9  # tails heavier than the posterior's, at little cost in its centre
_COMPONENTS = 3  # enough to follow one bend
_SHRINK = 0.9  # a t's variance is 9 / 7 of its scale, so this leaves it a sixth above the points'
_LEAST_EFFECTIVE = 30  # points: about one for each number that the mixture has
_EM_STEPS = 8
_TEETH = 8
_TOOTH = 0.005  # its half-width, in the logit of q
# Each round magnifies the last digits' errors about tenfold, and those differ between processors. A rounded
# proposal forgets them, so that a seed gives the same draws everywhere.
_DECIMALS = 5


class Mixture(NamedTuple):
    shares: Floats  # (component,)
    means: Floats  # (component, dimension)
    roots: Floats  # (component, dimension, dimension): Cholesky factors of the scale matrices


def draw_from(mixture: Mixture, count: int, rng: np.random.Generator) -> Floats:
    """`count` points, as (point, dimension)."""
    chosen = resample(mixture.shares, count, rng)
    radius = np.sqrt(_DEGREES / rng.chisquare(_DEGREES, (count, 1)))
    standard = radius * rng.standard_normal((count, mixture.means.shape[1]))
    return mixture.means[chosen] + np.einsum("nij,nj->ni", mixture.roots[chosen], standard)


def _components(mixture: Mixture, points: Floats) -> Floats:
    """(component, point): each component's share times its density."""
    shares, means, roots = mixture
    size = points.shape[1]
    standard = np.linalg.inv(roots) @ (points.T - means[..., None])
    height = math.gamma((_DEGREES + size) / 2) / math.gamma(_DEGREES / 2) / (_DEGREES * math.pi) ** (size / 2)
    falloff = (1 + np.square(standard).sum(axis=1) / _DEGREES) ** (-(_DEGREES + size) / 2)
    return (height * shares / np.linalg.det(roots))[:, None] * falloff


def density(mixture: Mixture, points: Floats) -> Floats:
    """The mixture's density at each point."""
    return _components(mixture, points).sum(axis=0)


def _maximize(points: Floats, weights: Floats, spread: Floats, responsibilities: Floats) -> Mixture:
    """EM's second step. Three points' worth of `spread` keeps a component from collapsing."""
    held = responsibilities / responsibilities.sum(axis=0) * weights + 1e-12
    mass = held.sum(axis=1)
    means = held @ points / mass[:, None]
    centred = points.T - means[..., None]
    scatter = (centred * held[:, None]) @ centred.mT + 3 * spread
    roots = np.linalg.cholesky(_SHRINK * scatter / (mass + 3)[:, None, None])
    return Mixture((mass + 3) / (weights.sum() + 3 * len(mass)), means, roots)


def adapt(points: Floats, log_weights: Floats) -> Mixture:
    """Fit a mixture to weighted points by EM, first flattening the weights until enough of them count."""
    weights = softmax(log_weights)
    for _ in range(100):
        if effective_size(weights) >= _LEAST_EFFECTIVE:
            break
        log_weights = 0.8 * log_weights
        weights = softmax(log_weights)
    matter = weights > 1e-3 / len(weights)
    points = points[matter]
    weights = weights[matter] * effective_size(weights)
    spread = np.cov(points.T, aweights=weights, ddof=0) + 1e-10 * np.eye(points.shape[1])
    # Components start as slices along the last dimension, which is where these posteriors bend.
    order = np.argsort(points[:, -1])
    slices = np.minimum(np.cumsum(weights[order]) / weights.sum() * _COMPONENTS, _COMPONENTS - 1).astype(int)
    responsibilities = np.zeros((_COMPONENTS, len(points)))
    responsibilities[slices, order] = 1
    points = np.asfortranarray(points)  # NumPy is quick along a long axis, and slow along a short one
    for _ in range(_EM_STEPS):
        mixture = _maximize(points, weights, spread, responsibilities)
        responsibilities = _components(mixture, points)
    shares, means, roots = (each.round(_DECIMALS) for each in mixture)
    roots += 10.0**-_DECIMALS * np.eye(len(spread))  # no width of zero
    return Mixture(shares / shares.sum(), means, roots)


def adapt_to_teeth(points: Floats, log_weights: Floats) -> Mixture:
    """`adapt`, and a very thin slice in the last dimension through each of the heaviest points."""
    shares, means, roots = adapt(points, log_weights)
    heaviest = np.argsort(log_weights, kind="stable")[-_TEETH:]
    thin_means = np.tile(means[-1], (_TEETH, 1))
    thin_means[:, -1] = points[heaviest, -1].round(_DECIMALS)
    thin_roots = np.tile(roots[-1], (_TEETH, 1, 1))
    thin_roots[:, -1] = _TOOTH * np.eye(points.shape[1])[-1]
    shares = np.append(0.75 * shares, np.full(_TEETH, 0.25 / _TEETH))
    return Mixture(shares, np.vstack([means, thin_means]), np.vstack([roots, thin_roots]))
