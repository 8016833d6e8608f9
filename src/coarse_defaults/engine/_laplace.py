"""Laplace's approximation, with the mode found by Newton's method on a tridiagonal system.

A block's probit is its level, mu plus the design times its coefficients, plus an AR(1) state x. The prior
precision Q of x is tridiagonal, with -phi / sigma^2 beside the diagonal. With the counts' score s and their
observed information W, which is diagonal, a Newton step solves

    (Q + W) step = s - Q x

by Thomas's algorithm: one pass of elimination, and one of back-substitution. At the mode,

    log p(counts) = log p(counts | x) - x'Qx / 2 + log(det Q / det(Q + W)) / 2, approximately.

If the level is free too, its coefficients border the system, and are found from its Schur complement.
Here a `theta` is (mu, phi, sigma_eta, residual, the design's coefficients...).

Source: the Stan Math Library's documentation of `laplace_marginal_density`, which does this for a dense Q.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from coarse_defaults.base import Floats

from ._compiled import compiled, inlined, inner
from ._emissions import Emissions, emission
from ._lanes import Lanes, Rows, empty_lanes, every, fused, rows, some, where
from ._special import log

# Newton's method stops at this squared decrement, which is twice the gain in nats that it expects.
# A grid only has to cover the peak; Laplace's approximation has to stand on it.
_CLOSE_FOR_GRIDS = 0.5
_CLOSE_FOR_LAPLACE = 0.05
_LONGEST_STEP = 0.7  # in probits, over which a rare default's probability changes tenfold
_PATIENCE = 30  # iterations; after that the method is probably cycling, and half steps stop that


class Tridiagonal(NamedTuple):
    """Newton's system for one batch of draws, as (block, lane). A batch starts from the last one's mode."""

    design: Floats  # (block, column), and last a column of ones for mu
    level: Floats
    mode: Floats  # of x
    row_sum: Floats  # of Q. Its diagonal is this, plus phi / sigma^2 for each neighbour.
    q_x: Floats  # Q x, which is minus the gradient of the AR(1)'s log density
    score: Floats  # the slope of the count's log-probability
    information: Floats  # minus its second derivative
    inverse_pivot: Floats  # of the elimination
    newton_step: Floats


class Border(NamedTuple):
    """The level's coefficients in Newton's method, as (column, lane), with mu last."""

    centre: Floats  # of their normal priors
    precision: Floats  # of the same
    mode: Floats  # the last batch's, from which the next starts
    newton_step: Floats
    cholesky: Floats  # (column, column, lane): the factor of their precision, with x integrated out
    cross: Floats  # (block, column, lane): their precision's entries with x, after the elimination


def new_tridiagonal(blocks: int, design: ArrayLike | None = None) -> Tridiagonal:
    """For a series of this length, starting from x = 0."""
    columns = np.ones((blocks, 1)) if design is None else np.column_stack([design, np.ones(blocks)])
    system = Tridiagonal(
        np.ascontiguousarray(columns), *(empty_lanes(blocks) for _ in Tridiagonal._fields[1:])
    )
    system.mode[:] = 0
    return system


def new_border(system: Tridiagonal, centre: float) -> Border:
    """`centre` is the prior mean of mu. That of the other coefficients is zero."""
    blocks, size = system.design.shape
    shapes = [(size,)] * 4 + [(size, size), (blocks, size)]
    border = Border(*(empty_lanes(*shape) for shape in shapes))
    border.centre[:-1] = 0
    border.centre[-1] = centre
    return border


@inlined
def parameters(theta: Rows) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """mu, phi, sigma_eta and the residual."""
    return theta[0], theta[1], theta[2], theta[3]


@inlined
def neighbours(t: int, last: int) -> int:
    """How many states lie next to state t."""
    return int(t > 0) + int(t < last)


@inlined
def _place(column: int, size: int) -> int:
    """Where a column's coefficient is in a theta."""
    return 0 if column == size - 1 else 4 + column


@inner
def set_level(system: Tridiagonal, theta: Rows) -> None:
    """mu plus the design times its coefficients."""
    for t in range(len(system.level)):
        level = theta[0]
        for j in range(system.design.shape[1] - 1):
            level = fused(theta[4 + j], system.design[t, j], level)
        rows(system.level)[t] = level


@inner
def _eliminate(table: Emissions, system: Tridiagonal, theta: Rows) -> tuple[Lanes, Lanes]:
    """Forward elimination. Gives Laplace's log-likelihood here, and the squared Newton decrement."""
    _, phi, sigma, residual = parameters(theta)
    x = rows(system.mode)
    level = rows(system.level)
    last = len(system.mode) - 1
    square = sigma * sigma
    row_sum = rows(system.row_sum)
    q_x = rows(system.q_x)
    score = rows(system.score)
    information = rows(system.information)
    inverse_pivot = rows(system.inverse_pivot)
    newton_step = rows(system.newton_step)
    coupling = phi / square
    decay = (1 - phi) / square
    value = 0.5 * log(1 - phi * phi)
    decrement = every(0.0)
    pivots = every(1.0)
    for t in range(last + 1):
        adjacent = neighbours(t, last)
        row_sum[t] = decay * (1 - phi + (2 - adjacent) * phi)
        q_x[t] = row_sum[t] * x[t] + coupling * (2 * x[t] - x[max(t - 1, 0)] - x[min(t + 1, last)])
        log_emission, score[t], information[t] = emission(table, t, level[t] + x[t], residual)
        pivot = row_sum[t] + adjacent * coupling + information[t]
        newton_step[t] = score[t] - q_x[t]
        if t > 0:
            multiplier = coupling * inverse_pivot[t - 1]
            pivot -= multiplier * coupling
            newton_step[t] += multiplier * newton_step[t - 1]
        inverse_pivot[t] = 1 / pivot
        value += log_emission - 0.5 * x[t] * q_x[t]
        decrement += newton_step[t] * newton_step[t] * inverse_pivot[t]
        pivots *= pivot * square
        if t % 8 == 0 or t == last:  # one logarithm serves eight pivots
            value = value - 0.5 * log(pivots)
            pivots = every(1.0)
    return value, decrement


@inner
def _gather_border(system: Tridiagonal, border: Border, coupling: Lanes) -> None:
    """The counts' slope in the coefficients, into `newton_step`, and their curvature, into `cholesky`."""
    design = system.design
    size = system.design.shape[1]
    scores = rows(border.newton_step)
    for j in range(size):
        scores[j] = 0.0
        for k in range(j + 1):
            rows(border.cholesky[j])[k] = 0.0
    for t in range(len(design)):
        score = rows(system.score)[t]
        information = rows(system.information)[t]
        inverse_pivot = rows(system.inverse_pivot)[t]
        newton_step = rows(system.newton_step)[t]
        cross = rows(border.cross[t])
        for j in range(size):
            own = cross[j] = information * design[t, j]
            if t > 0:
                cross[j] += coupling * rows(system.inverse_pivot)[t - 1] * rows(border.cross[t - 1])[j]
            absorbed = -cross[j] * inverse_pivot  # by x
            schur_row = rows(border.cholesky[j])
            scores[j] += score * design[t, j] + absorbed * newton_step
            for k in range(j + 1):
                schur_row[k] = fused(absorbed, cross[k], fused(own, design[t, k], schur_row[k]))


@inner
def _back_substitute(border: Border, values: Rows) -> None:
    """Divide by the transpose of `cholesky`, in place."""
    for j in range(len(border.cholesky) - 1, -1, -1):
        for k in range(j + 1, len(border.cholesky)):
            values[j] -= rows(border.cholesky[k])[j] * values[k]
        values[j] /= rows(border.cholesky[j])[j]


@inner
def _solve_border(border: Border, theta: Rows) -> tuple[Lanes, Lanes]:
    """Add the prior and find the coefficients' step. Gives their share of what `_eliminate` gives."""
    size = len(border.cholesky)
    newton_step = rows(border.newton_step)
    precision = rows(border.precision)
    value = decrement = every(0.0)
    for j in range(size):
        row = rows(border.cholesky[j])
        gap = theta[_place(j, size)] - rows(border.centre)[j]
        newton_step[j] -= precision[j] * gap
        for k in range(j):
            above = rows(border.cholesky[k])
            for m in range(k):
                row[k] -= row[m] * above[m]
            row[k] /= above[k]
            row[j] -= row[k] * row[k]
            newton_step[j] -= row[k] * newton_step[k]
        row[j] = math.sqrt(max(row[j], 0.0) + precision[j])  # rounding can leave the counts' part negative
        newton_step[j] /= row[j]
        value += 0.5 * (log(precision[j] / (row[j] * row[j])) - precision[j] * gap * gap)
        decrement += newton_step[j] * newton_step[j]
    _back_substitute(border, newton_step)
    return value, decrement


@inner
def find_mode(table: Emissions, system: Tridiagonal, theta: Rows, border: Border | None) -> Lanes:
    """Newton's method on x, and given a `border`, on the level's coefficients in `theta` too.

    Returns Laplace's approximation to the log-likelihood, or NaN if it fails.
    """
    _, phi, sigma, _ = parameters(theta)
    x = rows(system.mode)
    newton_step = rows(system.newton_step)
    inverse_pivot = rows(system.inverse_pivot)
    coupling = phi / (sigma * sigma)
    blocks, size = system.design.shape
    enough = _CLOSE_FOR_GRIDS if border is None else _CLOSE_FOR_LAPLACE
    for iteration in range(200):
        set_level(system, theta)
        value, decrement = _eliminate(table, system, theta)
        if border is not None:
            _gather_border(system, border, coupling)
            more_value, more_decrement = _solve_border(border, theta)
            value = value + more_value
            decrement = decrement + more_decrement
        if not some(decrement >= enough):
            break
        longest = ahead = every(0.0)
        for t in range(blocks - 1, -1, -1):
            level_step = every(0.0)
            if border is not None:
                for j in range(size):
                    newton_step[t] -= rows(border.cross[t])[j] * rows(border.newton_step)[j]
                    level_step += rows(border.newton_step)[j] * system.design[t, j]
            ahead = newton_step[t] = (newton_step[t] + coupling * ahead) * inverse_pivot[t]
            longest = max(longest, abs(ahead + level_step))
        damping = where(decrement < enough, 0.0, min(_LONGEST_STEP / longest, 1.0))
        if iteration >= _PATIENCE:
            damping *= 0.5
        for t in range(blocks):
            x[t] += damping * newton_step[t]
        if border is not None:
            for j in range(size):
                theta[_place(j, size)] += damping * rows(border.newton_step)[j]
    found = decrement < enough
    if some(~found):  # the next batch must not start from a wreck
        for t in range(blocks):
            x[t] = where(found, x[t], 0.0)
    return where(found, value + 0.5 * decrement, math.nan)


@compiled
def approximate(
    table: Emissions,
    system: Tridiagonal,
    border: Border,
    precisions: Floats,
    normals: Floats,
    thetas: Floats,
    out: Floats,
) -> None:
    """Fill in each batch's coefficients: their mode, plus standard `normals` shaped by their covariance.

    `precisions` and `normals` are (batch, column, lane). `out` gets Laplace's log-likelihood, with the
    coefficients integrated out, and the log of the volume that a unit of the normals became.
    """
    size = len(border.cholesky)
    mode = rows(border.mode)
    for j in range(size):
        mode[j] = rows(border.centre)[j]
    for batch in range(len(thetas)):
        theta = rows(thetas[batch])
        noise = rows(normals[batch])
        for j in range(size):
            theta[_place(j, size)] = mode[j]
            rows(border.precision)[j] = rows(precisions[batch])[j]
        laplace = find_mode(table, system, theta, border)
        log_volume = every(0.0)
        found = laplace > -math.inf
        _back_substitute(border, noise)
        for j in range(size):
            mode[j] = where(
                found, theta[_place(j, size)] + rows(border.newton_step)[j], rows(border.centre)[j]
            )
            theta[_place(j, size)] = mode[j] + where(found, noise[j], 0.0)
            log_volume -= where(found, log(rows(border.cholesky[j])[j]), 0.0)
        rows(out[batch])[0] = laplace
        rows(out[batch])[1] = log_volume
