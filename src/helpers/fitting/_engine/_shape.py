"""The most probable path, and Laplace's approximation around it.

A block's probit is its level, mu plus the design times its coefficients, plus x. The AR(1) density of x is
that of a chain of beads. Each is tied to its neighbours by a spring of stiffness phi / sigma^2, and to zero
by an anchor of stiffness (1 - phi)^2 / sigma^2, and its count pulls on it. Newton's method finds the shape
in which the chain comes to rest. If the level is free too, its coefficients border the tridiagonal system.

A `theta` is (mu, phi, sigma_eta, residual, the design's coefficients...).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from helpers import Floats
from helpers.fitting._engine._compiled import compiled, inlined, inner
from helpers.fitting._engine._emissions import Emissions, emission
from helpers.fitting._engine._lanes import Lanes, Rows, empty_lanes, every, fused, rows, some, where
from helpers.fitting._engine._special import log

# Newton's method stops when it expects to gain less than half this many nats. A grid only has to cover
# the peak; Laplace's approximation has to stand on it.
_CLOSE_FOR_GRIDS = 0.5
_CLOSE_FOR_LAPLACE = 0.05
_LONGEST_MOVE = 0.7  # in probits, over which a rare default's probability changes tenfold
_PATIENCE = 30  # iterations; after that the method is probably cycling, and half steps stop that


class Chain(NamedTuple):
    """The beads of one batch of draws, as (block, lane). A batch starts from the last one's shape."""

    design: Floats  # (block, column), and last a column of ones for mu
    level: Floats
    shape: Floats  # the most probable x
    anchor: Floats  # the stiffness of the tie to zero
    pull: Floats  # minus the slope of the AR(1)'s log density
    slope: Floats  # of the count's log-probability
    weight: Floats  # minus its second derivative
    give: Floats  # 1 / pivot, in the elimination
    move: Floats  # Newton's step


class Border(NamedTuple):
    """The level's coefficients in Newton's method, as (column, lane), with mu last."""

    centre: Floats  # of their normal priors
    precision: Floats  # of the same
    mode: Floats  # the last batch's, from which the next starts
    move: Floats  # Newton's step
    root: Floats  # (column, column, lane): the Cholesky factor of their precision, with x integrated out
    follow: Floats  # (block, column, lane): how the beads' step answers to theirs


def new_chain(blocks: int, design: ArrayLike | None = None) -> Chain:
    """A straight chain for a series of this length."""
    columns = np.ones((blocks, 1)) if design is None else np.column_stack([design, np.ones(blocks)])
    chain = Chain(np.ascontiguousarray(columns), *(empty_lanes(blocks) for _ in Chain._fields[1:]))
    chain.shape[:] = 0
    return chain


def new_border(chain: Chain, centre: float) -> Border:
    """`centre` is the prior mean of mu. That of the other coefficients is zero."""
    blocks, size = chain.design.shape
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
    """How many springs hold bead t."""
    return int(t > 0) + int(t < last)


@inlined
def _place(column: int, size: int) -> int:
    """Where a column's coefficient is in a theta."""
    return 0 if column == size - 1 else 4 + column


@inner
def set_level(chain: Chain, theta: Rows) -> None:
    """mu plus the design times its coefficients."""
    for t in range(len(chain.level)):
        level = theta[0]
        for j in range(chain.design.shape[1] - 1):
            level = fused(theta[4 + j], chain.design[t, j], level)
        rows(chain.level)[t] = level


@inner
def _eliminate(table: Emissions, chain: Chain, theta: Rows) -> tuple[Lanes, Lanes]:
    """Down the tridiagonal system. Gives Laplace's log-likelihood here, and twice what a step should gain."""
    _, phi, sigma, residual = parameters(theta)
    x = rows(chain.shape)
    level = rows(chain.level)
    last = len(chain.shape) - 1
    square = sigma * sigma
    anchor = rows(chain.anchor)
    pull = rows(chain.pull)
    slope = rows(chain.slope)
    weight = rows(chain.weight)
    give = rows(chain.give)
    move = rows(chain.move)
    stiffness = phi / square
    slack = (1 - phi) / square
    value = 0.5 * log(1 - phi * phi)
    gain = every(0.0)
    pivots = every(1.0)
    for t in range(last + 1):
        springs = neighbours(t, last)
        anchor[t] = slack * (1 - phi + (2 - springs) * phi)
        pull[t] = anchor[t] * x[t] + stiffness * (2 * x[t] - x[max(t - 1, 0)] - x[min(t + 1, last)])
        height, slope[t], weight[t] = emission(table, t, level[t] + x[t], residual)
        pivot = anchor[t] + springs * stiffness + weight[t]
        move[t] = slope[t] - pull[t]
        if t > 0:
            carry = stiffness * give[t - 1]
            pivot -= carry * stiffness
            move[t] += carry * move[t - 1]
        give[t] = 1 / pivot
        value += height - 0.5 * x[t] * pull[t]
        gain += move[t] * move[t] * give[t]
        pivots *= pivot * square
        if t % 8 == 0 or t == last:  # one logarithm serves eight pivots
            value = value - 0.5 * log(pivots)
            pivots = every(1.0)
    return value, gain


@inner
def _gather_border(chain: Chain, border: Border, stiffness: Lanes) -> None:
    """The counts' slope in the coefficients, into `move`, and their curvature, into `root`."""
    design = chain.design
    size = chain.design.shape[1]
    slopes = rows(border.move)
    for j in range(size):
        slopes[j] = 0.0
        for k in range(j + 1):
            rows(border.root[j])[k] = 0.0
    for t in range(len(design)):
        slope = rows(chain.slope)[t]
        weight = rows(chain.weight)[t]
        give = rows(chain.give)[t]
        move = rows(chain.move)[t]
        follow = rows(border.follow[t])
        for j in range(size):
            own = follow[j] = weight * design[t, j]
            if t > 0:
                follow[j] += stiffness * rows(chain.give)[t - 1] * rows(border.follow[t - 1])[j]
            absorbed = -follow[j] * give  # the beads take up this much
            curvatures = rows(border.root[j])
            slopes[j] += slope * design[t, j] + absorbed * move
            for k in range(j + 1):
                curvatures[k] = fused(absorbed, follow[k], fused(own, design[t, k], curvatures[k]))


@inner
def _back_substitute(border: Border, values: Rows) -> None:
    """Divide by the transpose of `root`, in place."""
    for j in range(len(border.root) - 1, -1, -1):
        for k in range(j + 1, len(border.root)):
            values[j] -= rows(border.root[k])[j] * values[k]
        values[j] /= rows(border.root[j])[j]


@inner
def _solve_border(border: Border, theta: Rows) -> tuple[Lanes, Lanes]:
    """Add the prior and find the coefficients' step. Gives their share of what `_eliminate` gives."""
    size = len(border.root)
    move = rows(border.move)
    precision = rows(border.precision)
    value = gain = every(0.0)
    for j in range(size):
        row = rows(border.root[j])
        gap = theta[_place(j, size)] - rows(border.centre)[j]
        move[j] -= precision[j] * gap
        for k in range(j):
            above = rows(border.root[k])
            for m in range(k):
                row[k] -= row[m] * above[m]
            row[k] /= above[k]
            row[j] -= row[k] * row[k]
            move[j] -= row[k] * move[k]
        row[j] = math.sqrt(max(row[j], 0.0) + precision[j])  # rounding can leave the counts' part negative
        move[j] /= row[j]
        value += 0.5 * (log(precision[j] / (row[j] * row[j])) - precision[j] * gap * gap)
        gain += move[j] * move[j]
    _back_substitute(border, move)
    return value, gain


@inner
def find_shape(table: Emissions, chain: Chain, theta: Rows, border: Border | None) -> Lanes:
    """Newton's method on x, and given a `border`, on the level's coefficients in `theta` too.

    Returns Laplace's approximation to the log-likelihood, or NaN if it fails.
    """
    _, phi, sigma, _ = parameters(theta)
    x = rows(chain.shape)
    move = rows(chain.move)
    give = rows(chain.give)
    stiffness = phi / (sigma * sigma)
    blocks, size = chain.design.shape
    enough = _CLOSE_FOR_GRIDS if border is None else _CLOSE_FOR_LAPLACE
    for iteration in range(200):
        set_level(chain, theta)
        value, gain = _eliminate(table, chain, theta)
        if border is not None:
            _gather_border(chain, border, stiffness)
            more_value, more_gain = _solve_border(border, theta)
            value = value + more_value
            gain = gain + more_gain
        if not some(gain >= enough):
            break
        longest = ahead = every(0.0)
        for t in range(blocks - 1, -1, -1):
            lift = every(0.0)
            if border is not None:
                for j in range(size):
                    move[t] -= rows(border.follow[t])[j] * rows(border.move)[j]
                    lift += rows(border.move)[j] * chain.design[t, j]
            ahead = move[t] = (move[t] + stiffness * ahead) * give[t]
            longest = max(longest, abs(ahead + lift))
        damping = where(gain < enough, 0.0, min(_LONGEST_MOVE / longest, 1.0))
        if iteration >= _PATIENCE:
            damping *= 0.5
        for t in range(blocks):
            x[t] += damping * move[t]
        if border is not None:
            for j in range(size):
                theta[_place(j, size)] += damping * rows(border.move)[j]
    found = gain < enough
    if some(~found):  # the next batch must not start from a wreck
        for t in range(blocks):
            x[t] = where(found, x[t], 0.0)
    return where(found, value + 0.5 * gain, math.nan)


@compiled
def approximate(
    table: Emissions,
    chain: Chain,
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
    size = len(border.root)
    mode = rows(border.mode)
    for j in range(size):
        mode[j] = rows(border.centre)[j]
    for batch in range(len(thetas)):
        theta = rows(thetas[batch])
        noise = rows(normals[batch])
        for j in range(size):
            theta[_place(j, size)] = mode[j]
            rows(border.precision)[j] = rows(precisions[batch])[j]
        laplace = find_shape(table, chain, theta, border)
        log_volume = every(0.0)
        found = laplace > -math.inf
        _back_substitute(border, noise)
        for j in range(size):
            mode[j] = where(found, theta[_place(j, size)] + rows(border.move)[j], rows(border.centre)[j])
            theta[_place(j, size)] = mode[j] + where(found, noise[j], 0.0)
            log_volume -= where(found, log(rows(border.root[j])[j]), 0.0)
        rows(out[batch])[0] = laplace
        rows(out[batch])[1] = log_volume
