"""The joint model with each count replaced by a Gaussian reading of its probit, which integrates exactly.

The states form a block-tridiagonal system. The levels mu and the design's coefficients border it.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.special import log_ndtr

from helpers import Floats, Ints
from helpers.fitting._engine import solve_blocks
from helpers.models import Joint


class Readings(NamedTuple):
    """A panel's stand-in."""

    seen: Floats  # (period, segment): the probit, less the prior mean of mu
    weight: Floats  # (period, segment): that reading's precision, which is 0 where there are no obligors
    design: Floats  # (period, column): the calendar's, and then the covariates'
    groups: Ints  # (column,): which learnt scale each has, or -1 for a covariate
    medians: Floats  # (column,): that scale's prior median, or the covariate's fixed scale


class Conditional(NamedTuple):
    """The states and coefficients given the parameters and the readings."""

    log_likelihood: float
    # In each of the next three, the last axis holds the mean, and then how each independent doubt about
    # the coefficients moves it. With noise, it holds draws.
    coefficients: Floats  # (segment and then column, ...)
    states: Floats  # (period, state, ...)
    probits: Floats  # (period, segment, ...)
    # Given the coefficients
    covariance: Floats  # (period, state, state)
    lagged: Floats  # (period but the last, state)


def loadings(theta: Joint) -> Floats:
    """(segment, state): what each state adds to each probit."""
    return np.column_stack([np.eye(len(theta.a)), theta.a, theta.b])


def _coefficient_precision(theta: Joint, readings: Readings) -> Floats:
    """Each mu has a standard deviation of 1, as in the paper."""
    sds = readings.medians * np.append(theta.scales, 1)[readings.groups]
    return np.append(np.ones(len(theta.a)), sds**-2.0)


def condition(
    theta: Joint, readings: Readings, rng: np.random.Generator | None = None, draws: int = 0
) -> Conditional:
    """Integrate out the states and coefficients. With `draws`, sample them in place of their moments."""
    seen, weight, design = readings[:3]
    periods, segments = seen.shape
    load = loadings(theta)
    size = segments + 2
    weighted = load.T * weight[:, None, :]  # (period, state, segment)
    blocks = weighted @ load
    own = np.tile((1 + theta.phi**2) / theta.sigma**2, (periods, 1))
    own[[0, -1]] = theta.sigma**-2.0
    blocks[:, np.arange(size), np.arange(size)] += own
    # What the readings, each level and each of the design's columns ask of the states
    right = np.concatenate(
        [
            np.zeros((periods, size, draws)),
            weighted @ seen[..., None],
            weighted,
            weighted.sum(axis=2)[..., None] * design[:, None],
        ],
        axis=2,
    )
    noise = rng.standard_normal((periods, size, draws)) if rng else np.empty((periods, size, 0))
    solution, covariance, lagged, log_determinant = solve_blocks(
        blocks, theta.phi / theta.sigma**2, right, noise
    )

    # The same columns' products under the readings' weights, less what the states take up
    products = np.zeros((1 + segments + design.shape[1],) * 2)
    total = weight.sum(axis=1)
    levels = slice(1, 1 + segments)
    columns = slice(1 + segments, None)
    products[0] = [
        (weight * seen**2).sum(),
        *(weight * seen).sum(axis=0),
        *(weight * seen).sum(axis=1) @ design,
    ]
    products[levels, levels] = np.diag(weight.sum(axis=0))
    products[levels, columns] = weight.T @ design
    products[columns, columns] = design.T * total @ design
    products -= (right.reshape(periods * size, -1).T @ solution.reshape(periods * size, -1))[draws:, draws:]
    prior = _coefficient_precision(theta, readings)
    root = linalg.cholesky(products[1:, 1:] + np.diag(prior))  # it reads the upper triangle
    spread = linalg.solve_triangular(root, np.eye(len(root)))
    mean = spread @ (products[0, 1:] @ spread)
    log_prior = (
        np.log1p(-(theta.phi**2)).sum() - 2 * periods * np.log(theta.sigma).sum() + np.log(prior).sum()
    )
    value = (
        0.5 * (log_prior - log_determinant - products[0, 0] + products[0, 1:] @ mean)
        - np.log(np.diag(root)).sum()
    )

    if rng:
        coefficients = mean[:, None] + spread @ rng.standard_normal((len(mean), draws))
        mix = np.vstack([np.eye(draws), np.ones(draws), -coefficients])
    else:
        coefficients = np.column_stack([mean, spread])
        mix = np.vstack([np.eye(1, 1 + len(mean)), -coefficients])
    states = (solution.reshape(periods * size, -1) @ mix).reshape(periods, size, -1)
    probits = load @ states + coefficients[:segments] + (design @ coefficients[segments:])[:, None]
    return Conditional(value, coefficients, states, probits, covariance, lagged)


def gradient(theta: Joint, readings: Readings, found: Conditional) -> Floats:
    """Of the log-likelihood, in a point's coordinates: by Fisher's identity, the mean of the full one's."""
    x = found.states
    phi = theta.phi
    sigma = theta.sigma
    periods = len(found.states)
    errors = -found.probits
    errors[..., 0] += readings.seen
    with_shared = errors @ x[:, -2:].transpose(0, 2, 1) - loadings(theta) @ found.covariance[..., -2:]
    by_a, by_b = np.einsum("ts,tsk->ks", readings.weight, with_shared)

    squares = np.einsum("tik,tik->ti", x, x) + np.einsum("tii->ti", found.covariance)
    whole = squares.sum(axis=0)
    inner = squares[1:-1].sum(axis=0)
    crossed = np.einsum("tik,tik->i", x[:-1], x[1:]) + found.lagged.sum(axis=0)
    by_phi = ((crossed - phi * inner) / sigma**2 - phi / (1 - phi**2)) * phi * (1 - phi)
    by_sigma = (whole + phi**2 * inner - 2 * phi * crossed) / sigma**2 - periods
    excess = (found.coefficients**2).sum(axis=1) * _coefficient_precision(theta, readings) - 1
    by_scale = np.bincount(readings.groups + 1, excess[len(by_a) :], 1 + len(theta.scales))[1:]
    return np.concatenate([by_a, by_b, by_phi[:-2], by_sigma[:-2], by_phi[-2:-1], by_scale])


def read_counts_near(defaults: Floats, obligors: Floats, mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
    """Each count as a Gaussian reading, with its log-probability's mean slope and curvature near `mean`."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(7)
    y = mean + np.multiply.outer(nodes, sd)
    up, down = (np.exp(-0.5 * y**2 - log_ndtr(side * y)) / np.sqrt(2 * np.pi) for side in (1, -1))
    slope = defaults * up - (obligors - defaults) * down
    curvature = defaults * up * (up + y) + (obligors - defaults) * down * (down - y)
    slope, curvature = (np.tensordot(weights / weights.sum(), each, 1) for each in (slope, curvature))
    return mean + np.divide(slope, curvature, out=np.zeros_like(mean), where=curvature > 0), curvature
