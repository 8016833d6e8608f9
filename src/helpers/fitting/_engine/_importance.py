"""An adaptive proposal for importance sampling: a mixture of Student-t distributions."""

import math
from typing import NamedTuple

import numpy as np

from helpers import Floats
from helpers.fitting._engine._compiled import compiled
from helpers.fitting._weights import effective_size, normalized, resample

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
    stretch = np.sqrt(_DEGREES / rng.chisquare(_DEGREES, (count, 1)))
    standard = stretch * rng.standard_normal((count, mixture.means.shape[1]))
    return mixture.means[chosen] + np.einsum("nij,nj->ni", mixture.roots[chosen], standard)


@compiled
def _components(mixture: Mixture, points: Floats, standard: Floats, out: Floats) -> None:
    """Each component's share times its density. `points` and `standard` are (dimension, point)."""
    shares, means, roots = mixture
    size, count = points.shape
    for k in range(len(shares)):
        height = shares[k] * math.gamma((_DEGREES + size) / 2) / math.gamma(_DEGREES / 2)
        for n in range(count):
            out[k, n] = 1.0
        for i in range(size):  # forward substitution
            height /= roots[k, i, i] * math.sqrt(_DEGREES * math.pi)
            for n in range(count):
                standard[i, n] = (points[i, n] - means[k, i]) / roots[k, i, i]
            for j in range(i):
                slope = roots[k, i, j] / roots[k, i, i]
                for n in range(count):
                    standard[i, n] -= slope * standard[j, n]
            for n in range(count):
                out[k, n] += standard[i, n] * standard[i, n] / _DEGREES
        for n in range(count):
            out[k, n] = height * math.sqrt(1 / out[k, n]) ** (_DEGREES + size)


def density(mixture: Mixture, points: Floats) -> Floats:
    """The mixture's density at each point."""
    parts = np.empty((len(mixture.shares), len(points)))
    _components(mixture, points.T.copy(), np.empty(points.T.shape), parts)
    return parts.sum(axis=0)


@compiled
def _maximize(mixture: Mixture, points: Floats, weights: Floats, spread: Floats, belongs: Floats) -> None:
    """EM's second step, in place. Three points' worth of `spread` keeps a component from collapsing."""
    shares, means, roots = mixture
    size, count = points.shape
    for n in range(count):
        total = 0.0
        for k in range(len(shares)):
            total += belongs[k, n]
        for k in range(len(shares)):
            belongs[k, n] = belongs[k, n] / total * weights[n] + 1e-12
    for k in range(len(shares)):
        mass = belongs[k].sum()
        shares[k] = (mass + 3) / (weights.sum() + 3 * len(shares))
        for i in range(size):
            total = 0.0
            for n in range(count):
                total += belongs[k, n] * points[i, n]
            means[k, i] = total / mass
            for j in range(i + 1):  # a row of the scale matrix, and at once of its Cholesky factor
                total = 3 * spread[i, j]
                for n in range(count):
                    total += belongs[k, n] * (points[i, n] - means[k, i]) * (points[j, n] - means[k, j])
                total *= _SHRINK / (mass + 3)
                for m in range(j):
                    total -= roots[k, i, m] * roots[k, j, m]
                roots[k, i, j] = math.sqrt(total) if i == j else total / roots[k, j, j]


def adapt(points: Floats, log_weights: Floats) -> Mixture:
    """Fit a mixture to weighted points by EM, first flattening the weights until enough of them count."""
    weights = normalized(log_weights)
    for _ in range(100):
        if effective_size(weights) >= _LEAST_EFFECTIVE:
            break
        log_weights = 0.8 * log_weights
        weights = normalized(log_weights)
    matter = weights > 1e-3 / len(weights)
    points = points[matter]
    weights = weights[matter] * effective_size(weights)
    spread = np.cov(points.T, aweights=weights, ddof=0) + 1e-10 * np.eye(points.shape[1])
    # Components start as slices along the last dimension, which is where these posteriors bend.
    order = np.argsort(points[:, -1])
    slices = np.minimum(np.cumsum(weights[order]) / weights.sum() * _COMPONENTS, _COMPONENTS - 1).astype(int)
    belongs = np.zeros((_COMPONENTS, len(points)))
    belongs[slices, order] = 1
    points = points.T.copy()
    size = len(points)
    standard = np.empty_like(points)
    mixture = Mixture(
        np.zeros(_COMPONENTS), np.zeros((_COMPONENTS, size)), np.zeros((_COMPONENTS, size, size))
    )
    for _ in range(_EM_STEPS):
        _maximize(mixture, points, weights, spread, belongs)
        _components(mixture, points, standard, belongs)
    shares, means, roots = (each.round(_DECIMALS) for each in mixture)
    return Mixture(shares / shares.sum(), means, roots + 10.0**-_DECIMALS * np.eye(size))  # no width of zero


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
