"""The joint model with pseudo-observations (`fitting.gaussian`) for its counts, which integrates exactly.

The states form a block-tridiagonal system. The levels mu and the design's coefficients border it.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from coarse_defaults.base import Floats, Ints
from coarse_defaults.engine import solve_blocks

from .model import Joint


class GaussianPanel(NamedTuple):
    """A panel's pseudo-observations and regressors."""

    values: Floats  # (period, segment): the probit, less the prior mean of mu
    precisions: Floats  # (period, segment): 0 where there are no obligors
    design: Floats  # (period, column): the calendar's, and then the covariates'
    groups: Ints  # (column,): which learnt scale each has, or -1 for a covariate
    medians: Floats  # (column,): that scale's prior median, or the covariate's fixed scale


class Conditional(NamedTuple):
    """The states and coefficients given the parameters and the pseudo-observations."""

    log_likelihood: float
    # In each of the next three, the last axis holds the mean, and then the columns of a square root of
    # the covariance that the coefficients bring. With noise, it holds draws.
    coefficients: Floats  # (segment and then column, ...)
    states: Floats  # (period, state, ...)
    probits: Floats  # (period, segment, ...)
    # Given the coefficients
    covariance: Floats  # (period, state, state)
    lagged: Floats  # (period but the last, state)


def loadings(theta: Joint) -> Floats:
    """(segment, state): what each state adds to each probit."""
    return np.column_stack([np.eye(len(theta.a)), theta.a, theta.b])


def _coefficient_precision(theta: Joint, panel: GaussianPanel) -> Floats:
    """Each mu has a standard deviation of 1, as in the paper."""
    sds = panel.medians * np.append(theta.scales, 1)[panel.groups]
    return np.append(np.ones(len(theta.a)), sds**-2.0)


def condition(
    theta: Joint, panel: GaussianPanel, rng: np.random.Generator | None = None, draws: int = 0
) -> Conditional:
    """Integrate out the states and coefficients. With `draws`, sample them in place of their moments."""
    values, precisions, design = panel[:3]
    periods, segments = values.shape
    load = loadings(theta)
    size = segments + 2
    weighted = load.T * precisions[:, None, :]  # (period, state, segment)
    blocks = weighted @ load
    own = np.tile((1 + theta.phi**2) / theta.sigma**2, (periods, 1))
    own[[0, -1]] = theta.sigma**-2.0
    blocks[:, np.arange(size), np.arange(size)] += own
    # The right-hand sides: of the pseudo-observations, each level, and each of the design's columns
    right = np.concatenate(
        [
            np.zeros((periods, size, draws)),
            weighted @ values[..., None],
            weighted,
            weighted.sum(axis=2)[..., None] * design[:, None],
        ],
        axis=2,
    )
    noise = rng.standard_normal((periods, size, draws)) if rng else np.empty((periods, size, 0))
    solution, covariance, lagged, log_determinant = solve_blocks(
        blocks, theta.phi / theta.sigma**2, right, noise
    )

    # The same columns' products under the precisions, with the states integrated out
    products = np.zeros((1 + segments + design.shape[1],) * 2)
    total = precisions.sum(axis=1)
    levels = slice(1, 1 + segments)
    columns = slice(1 + segments, None)
    products[0] = [
        (precisions * values**2).sum(),
        *(precisions * values).sum(axis=0),
        *(precisions * values).sum(axis=1) @ design,
    ]
    products[levels, levels] = np.diag(precisions.sum(axis=0))
    products[levels, columns] = precisions.T @ design
    products[columns, columns] = design.T * total @ design
    products -= (right.reshape(periods * size, -1).T @ solution.reshape(periods * size, -1))[draws:, draws:]
    prior = _coefficient_precision(theta, panel)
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


def gradient(theta: Joint, panel: GaussianPanel, found: Conditional) -> Floats:
    """Of the log-likelihood, in a point's coordinates: by Fisher's identity, the mean of the full one's."""
    x = found.states
    phi = theta.phi
    sigma = theta.sigma
    periods = len(found.states)
    errors = -found.probits
    errors[..., 0] += panel.values
    with_shared = errors @ x[:, -2:].transpose(0, 2, 1) - loadings(theta) @ found.covariance[..., -2:]
    by_a, by_b = np.einsum("ts,tsk->ks", panel.precisions, with_shared)

    squares = np.einsum("tik,tik->ti", x, x) + np.einsum("tii->ti", found.covariance)
    whole = squares.sum(axis=0)
    inner = squares[1:-1].sum(axis=0)
    crossed = np.einsum("tik,tik->i", x[:-1], x[1:]) + found.lagged.sum(axis=0)
    by_phi = ((crossed - phi * inner) / sigma**2 - phi / (1 - phi**2)) * phi * (1 - phi)
    by_sigma = (whole + phi**2 * inner - 2 * phi * crossed) / sigma**2 - periods
    excess = (found.coefficients**2).sum(axis=1) * _coefficient_precision(theta, panel) - 1
    by_scale = np.bincount(panel.groups + 1, excess[len(by_a) :], 1 + len(theta.scales))[1:]
    return np.concatenate([by_a, by_b, by_phi[:-2], by_sigma[:-2], by_phi[-2:-1], by_scale])
