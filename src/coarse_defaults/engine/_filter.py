"""The point-mass filter: the likelihood, with the path integrated out on grids, and paths drawn backward.

    forward_t(x) = p(count_t | x) sum over x' of p(x | x') forward_{t-1}(x') step

The likelihood is the sum of the last forward message, by the trapezoid rule. Backward sampling through the
same messages gives a path. Each block has a small grid of offsets from the posterior mode, all on one
lattice, so a transition is a short convolution with one Gaussian kernel. In offsets every factor peaks near
1, and nothing underflows however surprising a count is.

Each lane holds one draw, with its own mode and lattice step. The lanes share only the grids' indices.

Source: the manual of `ngsmth` in the R package TSSS, for Kitagawa's filter on one fixed grid.
"""

import math
from typing import NamedTuple

import numpy as np

from coarse_defaults.base import Floats

from ._compiled import compiled, inlined, inner
from ._emissions import Emissions, emission
from ._lanes import Lanes, Rows, empty_lanes, every, fused, largest, rows, smallest, some, where
from ._laplace import Tridiagonal, find_mode, neighbours, parameters, set_level
from ._special import LOG_ROOT_2PI, exp, log

# Limits on memory. A draw that needs more has no grid, and the fit reports their share.
_MOST_POINTS = 4096  # on each side of a grid
_MOST_REACH = 2**16  # of a kernel
_ERROR_BUDGET = 0.003  # nats over the whole series, so that halving the grids moves it by under 0.01
# A zero count's log-probability has a cliff that its curvature at the mode hides. This resolves one
# that is an eighth of a probit wide, as for a million obligors.
_LEAST_SHARPNESS = 60.0
_DEPTH = 12.0  # a Gaussian has 1e-6 of its mass beyond a fall of 12 nats: 5e-4 over 500 blocks
_SPAN = np.dtype([("start", np.int64), ("lowest", np.int64), ("stride", np.int64)])


class Grids(NamedTuple):
    """Work space for one batch of draws. The blocks' grids lie end to end in the flat arrays."""

    # (block + 1,): each grid's `start` in the flat arrays, its `lowest` lattice point, and its `stride`
    spans: np.ndarray
    sharpness: Floats  # (block, lane): the precision that a grid must resolve
    cavity: Floats  # (block, lane): the state's precision from all but its own count
    log_emission: Floats  # (block, lane): the count's log-probability at the mode
    factors: Floats  # (flat, lane): each point's emission and own share of the prior; 0 past a lane's grid
    forward: Floats  # (flat, lane): the filter, which includes the point's own factor
    kernel: Floats  # (distance on the lattice, lane)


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
def convolve(spans: np.ndarray, source: Rows, t: int, u: int, kernel: Rows, reach: int, out: Rows) -> None:
    """Carry a function on block t's grid through `kernel` to block u's. Both arrays are flat."""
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
            total = fused(source[begin + i], kernel[abs(gap - i * stride)], total)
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
    table: Emissions, system: Tridiagonal, grids: Grids, t: int, theta: Rows, spacing: Lanes, depth: float
) -> int:
    """Walk out from block t's mode until every lane has fallen by `depth` nats, and store the factors.

    Returns the number of points below the mode, or -1 if the grid is too long.
    """
    _, _, _, residual = parameters(theta)
    factors = rows(grids.factors)
    begin = grids.spans[t].start
    row_sum = rows(system.row_sum)[t]
    q_x = rows(system.q_x)[t]
    cavity = rows(grids.cavity)[t]
    centre = rows(system.level)[t] + rows(system.mode)[t]
    used = begin + 1
    below = 0
    log_emission = rows(grids.log_emission)[t] = emission(table, t, centre, residual)[0]
    factors[begin] = every(1.0)
    for direction in (-1, 1):
        # Below a count of zero the posterior falls off more slowly than Laplace's Gaussian does.
        limit = depth * (1.5 if direction < 0 and table.blocks[table.kinds[t]].defaults == 0 else 1.0)
        inside = spacing > 0
        for point in range(1, _MOST_POINTS + 1):
            offset = direction * point * spacing
            probit = where(inside, centre + offset, math.nan)
            rest = emission(table, t, probit, residual)[0] - log_emission - q_x * offset
            inside = rest - 0.5 * cavity * offset * offset >= -limit
            if not some(inside):
                break
            if point == _MOST_POINTS:
                return -1
            factors[used] = where(inside, exp(rest - 0.5 * row_sum * offset * offset), 0.0)
            used += 1
        if direction < 0:  # the lower half was laid backwards
            below = used - begin - 1
            for i in range((below + 1) // 2):
                factors[begin + i], factors[used - 1 - i] = factors[used - 1 - i], factors[begin + i]
    grids.spans[t + 1].start = used
    return below


@inner
def run_filter(
    table: Emissions,
    system: Tridiagonal,
    grids: Grids,
    theta: Rows,
    fineness: float,
    depth: float,
    shift: Lanes,
) -> tuple[Lanes, Lanes, int]:
    """The log-likelihood, the lattice's step, and the kernel's reach, which is 0 if any lane found no grid.

    Grids are `fineness` times as fine as the error budget needs, and reach out until the state's
    posterior has fallen by `depth` nats. `shift` slides every grid by that part of a step.
    """
    _, phi, sigma, _ = parameters(theta)
    x = rows(system.mode)
    spans = grids.spans
    last = len(system.mode) - 1
    failure = every(math.nan), every(math.nan), 0
    if some(~(find_mode(table, system, theta, None) > -math.inf)):
        return failure
    row_sum = rows(system.row_sum)
    q_x = rows(system.q_x)
    information = rows(system.information)
    inverse_pivot = rows(system.inverse_pivot)
    sharpness = rows(grids.sharpness)
    cavity = rows(grids.cavity)
    log_emission = rows(grids.log_emission)
    coupling = phi / (sigma * sigma)
    from_right = every(0.0)
    for t in range(last, -1, -1):
        precision = row_sum[t] + neighbours(t, last) * coupling + information[t]
        cavity[t] = max(1 / inverse_pivot[t] - from_right - information[t], 0.0)
        from_right = coupling * coupling / (precision - from_right)
        # A grid must resolve the state, and its difference from a neighbour: one coupling to two.
        sharpness[t] = max(row_sum[t] + 1.25 * coupling + information[t], _LEAST_SHARPNESS)
    widest = _lattice_step(sharpness, last + 1)
    step = widest / fineness
    kernel = rows(grids.kernel)
    reach = gaussian(kernel, coupling * step * step, depth)

    factors = rows(grids.factors)
    forward = rows(grids.forward)
    total = 0.5 * log(1 - phi * phi)
    mass = every(1.0)
    for t in range(last + 1):
        if reach == _MOST_REACH or spans[t].start + 3 * _MOST_POINTS > len(grids.factors):
            return failure
        x[t] += shift * step
        q_x[t] += row_sum[t] * shift * step
        stride = max(1, int(largest(widest * widest * sharpness[t]) ** -0.5))  # a broad state skips points
        below = _lay_grid(table, system, grids, t, theta, stride * step, depth)
        if below < 0:
            return failure
        spans[t].lowest = -below * stride
        spans[t].stride = stride
        if t > 0:
            convolve(spans, forward, t - 1, t, kernel, reach, forward)
        rescale = 1 / mass
        mass = every(0.0)
        for i in range(spans[t].start, spans[t + 1].start):
            forward[i] = forward[i] * factors[i] * rescale if t > 0 else factors[i]
            mass += forward[i]
        total += log_emission[t] - 0.5 * x[t] * q_x[t] + log(mass * stride * step / sigma) - LOG_ROOT_2PI
    return total, step, reach


@inner
def _sample_path(system: Tridiagonal, grids: Grids, theta: Rows, step: Lanes, path: Rows) -> None:
    """Backward through the filter. `path` comes as uniforms and leaves as probits."""
    _, phi, sigma, _ = parameters(theta)
    x = rows(system.mode)
    spans = grids.spans
    forward = rows(grids.forward)
    running = rows(grids.factors)  # which the filter no longer needs
    point = curvature = every(0.0)  # the last state has no later one to agree with
    for t in range(len(system.mode) - 1, -1, -1):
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
        path[t] = rows(system.level)[t] + x[t] + point * step
        curvature = -0.5 * phi * step * step / (sigma * sigma)


@compiled
def integrate(
    table: Emissions,
    system: Tridiagonal,
    grids: Grids,
    thetas: Floats,
    fineness: float,
    paths: Floats,
    out: Floats,
) -> None:
    """Each batch's log-likelihoods. `paths` (batch, block, lane) comes as uniforms and leaves as probits."""
    x = rows(system.mode)
    level = rows(system.level)
    set_level(system, rows(thetas[0]))
    for batch in range(len(thetas)):
        theta = rows(thetas[batch])
        path = rows(paths[batch])
        for t in range(len(system.mode)):  # start from the last batch's probits
            x[t] += level[t]
        set_level(system, theta)
        for t in range(len(system.mode)):
            x[t] -= level[t]
        # A random shift makes the sampled states continuous. A uniform's later digits are one more uniform.
        shift = path[0] * 4096 - math.floor(path[0] * 4096) - 0.5
        rows(out)[batch], step, reach = run_filter(
            table, system, grids, theta, fineness, _DEPTH * fineness, shift
        )
        if reach:
            _sample_path(system, grids, theta, step, path)
