"""The likelihood of (mu, phi, sigma_eta, residual), with the latent path integrated out on a grid.

Each period gets a small grid of offsets from the chain's most probable shape, all on one lattice, so a
transition is a short convolution with one Gaussian. In offsets every factor peaks near 1, and nothing
underflows however surprising a count is.

Each lane holds one draw, with its own shape and lattice step. The lanes share only the grids' indices.
"""

import math
from typing import NamedTuple

import numpy as np

from helpers import Floats
from helpers.fitting._engine._compiled import compiled, inlined, inner
from helpers.fitting._engine._emissions import Emissions, emission
from helpers.fitting._engine._lanes import (
    Lanes,
    Rows,
    empty_lanes,
    every,
    fused,
    largest,
    rows,
    smallest,
    some,
    where,
)
from helpers.fitting._engine._shape import Chain, find_shape, neighbours, parameters, set_level
from helpers.fitting._engine._special import LOG_ROOT_2PI, exp, log

# Limits on memory. A draw that needs more has no grid, and the fit reports their share.
_MOST_POINTS = 4096  # on each side of a grid
_MOST_REACH = 2**16  # of a spring
_ERROR_BUDGET = 0.003  # nats over the whole series, so that halving the grids moves it by under 0.01
# A zero count's log-probability has a cliff that its curvature at the mode hides. This resolves one
# that is an eighth of a probit wide, as for a million obligors.
_LEAST_SHARPNESS = 60.0
_DEPTH = 12.0  # a Gaussian has 1e-6 of its mass beyond a fall of 12 nats: 5e-4 over 500 blocks
_SPAN = np.dtype([("start", np.int64), ("lowest", np.int64), ("stride", np.int64)])


class Grids(NamedTuple):
    """Work space for one batch of draws. The blocks' grids lie end to end in the flat arrays."""

    spans: (
        np.ndarray
    )  # (block + 1,): a grid's `start` in the flat arrays, `lowest` lattice point, and `stride`
    sharpness: Floats  # (block, lane): the precision that a grid must resolve
    others: Floats  # (block, lane): the state's precision from all but its own count
    height: Floats  # (block, lane): the count's log-probability at the bead
    factors: Floats  # (flat, lane): each grid point's emission and anchor; 0 where a lane's own grid ends
    forward: Floats  # (flat, lane): the filter, which includes the point's own factor
    spring: Floats  # (distance on the lattice, lane)


def new_grids(blocks: int) -> Grids:
    """Room for a series of this length. Only the part that is used, some 20 points a block, takes memory."""
    room = min(1000 * blocks, 500_000 + 100 * blocks) + 4 * _MOST_POINTS
    lengths = blocks, blocks, blocks, room, room, _MOST_REACH
    return Grids(np.zeros(blocks + 1, _SPAN), *map(empty_lanes, lengths))


@inlined
def lattice_point(spans: np.ndarray, t: int, place: int) -> int:
    """Where on the lattice this place of the flat arrays lies, in block t's grid."""
    return spans[t].lowest + (place - spans[t].start) * spans[t].stride


@inner
def gaussian(out: Rows, curvature: Lanes, depth: float) -> int:
    """Fill in exp(-curvature d^2 / 2) for d = 0, 1, ... until it falls below exp(-depth); say how far."""
    reach = int(min(_MOST_REACH, math.sqrt(2 * depth / smallest(curvature)) + 2))
    for distance in range(reach):
        out[distance] = exp(-0.5 * distance**2 * curvature)
    return reach


@inner
def convolve(spans: np.ndarray, source: Rows, t: int, u: int, spring: Rows, reach: int, out: Rows) -> None:
    """Carry a function on block t's grid through `spring` to block u's. Both arrays are flat."""
    begin = spans[t].start
    size = spans[t + 1].start - spans[t].start
    stride = spans[t].stride
    gap = spans[u].lowest - spans[t].lowest
    low = 0
    high = 0
    for j in range(spans[u].start, spans[u + 1].start):
        while low * stride <= gap - reach:
            low += 1
        while high < size and high * stride < gap + reach:
            high += 1
        total = every(0.0)
        for i in range(low, high):
            total = fused(source[begin + i], spring[abs(gap - i * stride)], total)
        out[j] = total
        gap = gap + spans[u].stride


@inner
def _lattice_step(sharpness: Rows, blocks: int) -> Lanes:
    """The widest step at which the blocks' trapezoid errors, 2 exp(-2 pi^2 sd^2 / step^2), stay in budget."""
    sharpest = every(0.0)
    for t in range(blocks):
        sharpest = max(sharpest, sharpness[t])
    # In 1 / step^2 the error's logarithm is convex and nearly straight, so Newton's method is quick.
    fineness = sharpest / 1.8**2  # at this step the sharpest block alone overspends the budget
    for _ in range(2):
        error = slope = every(1e-300)
        for t in range(blocks):
            rate = 2 * math.pi**2 / sharpness[t]
            term = 2 * exp(-rate * fineness)
            error = error + term
            slope = slope + rate * term
        fineness += max(log(error / (0.5 * _ERROR_BUDGET)), 0.0) * error / slope
    return 1 / math.sqrt(fineness)


@inner
def _lay_grid(
    table: Emissions, chain: Chain, grids: Grids, t: int, theta: Rows, spacing: Lanes, depth: float
) -> int:
    """Walk out from block t's bead until every lane has fallen by `depth` nats, and store the factors.

    Returns the number of points below the bead, or -1 if the grid is too long.
    """
    _, _, _, residual = parameters(theta)
    factors = rows(grids.factors)
    begin = grids.spans[t].start
    anchor = rows(chain.anchor)[t]
    pull = rows(chain.pull)[t]
    others = rows(grids.others)[t]
    bead = rows(chain.level)[t] + rows(chain.shape)[t]
    used = begin + 1
    below = 0
    height = rows(grids.height)[t] = emission(table, t, bead, residual)[0]
    factors[begin] = every(1.0)
    for direction in (-1, 1):
        # Below a count of zero the posterior falls off more slowly than Laplace's Gaussian does.
        limit = depth * (1.5 if direction < 0 and table.blocks[table.kinds[t]].defaults == 0 else 1.0)
        inside = spacing > 0
        for point in range(1, _MOST_POINTS + 1):
            offset = direction * point * spacing
            probit = where(inside, bead + offset, math.nan)
            rest = emission(table, t, probit, residual)[0] - height - pull * offset
            inside = rest - 0.5 * others * offset * offset >= -limit
            if not some(inside):
                break
            if point == _MOST_POINTS:
                return -1
            factors[used] = where(inside, exp(rest - 0.5 * anchor * offset * offset), 0.0)
            used += 1
        if direction < 0:  # the lower half was laid backwards
            below = used - begin - 1
            for i in range((below + 1) // 2):
                factors[begin + i], factors[used - 1 - i] = factors[used - 1 - i], factors[begin + i]
    grids.spans[t + 1].start = used
    return below


@inner
def run_filter(
    table: Emissions, chain: Chain, grids: Grids, theta: Rows, fineness: float, depth: float, shift: Lanes
) -> tuple[Lanes, Lanes, int]:
    """The log-likelihood, the lattice's step, and the spring's reach, which is 0 if any lane found no grid.

    Grids are `fineness` times as fine as the error budget needs, and reach out until the state's
    posterior has fallen by `depth` nats. `shift` slides every grid by that part of a step.
    """
    _, phi, sigma, _ = parameters(theta)
    x = rows(chain.shape)
    spans = grids.spans
    last = len(chain.shape) - 1
    failure = every(math.nan), every(math.nan), 0
    if some(~(find_shape(table, chain, theta, None) > -math.inf)):
        return failure
    anchor = rows(chain.anchor)
    pull = rows(chain.pull)
    weight = rows(chain.weight)
    give = rows(chain.give)
    sharpness = rows(grids.sharpness)
    others = rows(grids.others)
    height = rows(grids.height)
    stiffness = phi / (sigma * sigma)
    from_right = every(0.0)
    for t in range(last, -1, -1):
        precision = anchor[t] + neighbours(t, last) * stiffness + weight[t]
        others[t] = max(1 / give[t] - from_right - weight[t], 0.0)
        from_right = stiffness * stiffness / (precision - from_right)
        # A grid must resolve the state, and its difference from a neighbour: between one spring and two.
        sharpness[t] = max(anchor[t] + 1.25 * stiffness + weight[t], _LEAST_SHARPNESS)
    widest = _lattice_step(sharpness, last + 1)
    step = widest / fineness
    spring = rows(grids.spring)
    reach = gaussian(spring, stiffness * step * step, depth)

    factors = rows(grids.factors)
    forward = rows(grids.forward)
    total = 0.5 * log(1 - phi * phi)
    mass = every(1.0)
    for t in range(last + 1):
        if reach == _MOST_REACH or spans[t].start + 3 * _MOST_POINTS > len(grids.factors):
            return failure
        x[t] += shift * step
        pull[t] += anchor[t] * shift * step
        stride = max(1, int(largest(widest * widest * sharpness[t]) ** -0.5))  # a broad state skips points
        below = _lay_grid(table, chain, grids, t, theta, stride * step, depth)
        if below < 0:
            return failure
        spans[t].lowest = -below * stride
        spans[t].stride = stride
        if t > 0:
            convolve(spans, forward, t - 1, t, spring, reach, forward)
        rescale = 1 / mass
        mass = every(0.0)
        for i in range(spans[t].start, spans[t + 1].start):
            forward[i] = forward[i] * factors[i] * rescale if t > 0 else factors[i]
            mass += forward[i]
        total += height[t] - 0.5 * x[t] * pull[t] + log(mass * stride * step / sigma) - LOG_ROOT_2PI
    return total, step, reach


@inner
def _sample_path(chain: Chain, grids: Grids, theta: Rows, step: Lanes, path: Rows) -> None:
    """Backward through the filter. `path` comes as uniforms and leaves as probits."""
    _, phi, sigma, _ = parameters(theta)
    x = rows(chain.shape)
    spans = grids.spans
    forward = rows(grids.forward)
    running = rows(grids.factors)  # which the filter no longer needs
    point = curvature = every(0.0)  # no spring ties the last state to a later one
    for t in range(len(chain.shape) - 1, -1, -1):
        begin = spans[t].start
        size = spans[t + 1].start - spans[t].start
        mass = every(0.0)
        for i in range(size):
            distance = point - lattice_point(spans, t, begin + i)
            mass = running[i] = fused(forward[begin + i], exp(curvature * distance * distance), mass)
        point = every(spans[t].lowest)
        level = path[t] * mass
        for i in range(size - 1):
            point += where(running[i] <= level, spans[t].stride, 0.0)
        path[t] = rows(chain.level)[t] + x[t] + point * step
        curvature = -0.5 * phi * step * step / (sigma * sigma)


@compiled
def integrate(
    table: Emissions, chain: Chain, grids: Grids, thetas: Floats, fineness: float, paths: Floats, out: Floats
) -> None:
    """Each batch's log-likelihoods. `paths` (batch, block, lane) comes as uniforms and leaves as probits."""
    x = rows(chain.shape)
    level = rows(chain.level)
    set_level(chain, rows(thetas[0]))
    for batch in range(len(thetas)):
        theta = rows(thetas[batch])
        path = rows(paths[batch])
        for t in range(len(chain.shape)):  # start from the last batch's probits
            x[t] += level[t]
        set_level(chain, theta)
        for t in range(len(chain.shape)):
            x[t] -= level[t]
        # A random shift makes the sampled states continuous. A uniform's later digits are one more uniform.
        shift = path[0] * 4096 - math.floor(path[0] * 4096) - 0.5
        rows(out)[batch], step, reach = run_filter(
            table, chain, grids, theta, fineness, _DEPTH * fineness, shift
        )
        if reach:
            _sample_path(chain, grids, theta, step, path)
