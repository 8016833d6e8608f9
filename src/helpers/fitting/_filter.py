"""The likelihood of (mu, phi, sigma_eta, residual), with the latent path integrated out on a grid.

With x = y - mu, the AR(1) density is that of a chain of beads. Each is tied to its neighbours by a
spring of stiffness phi / sigma^2, and to zero by an anchor of stiffness (1 - phi)^2 / sigma^2.
Newton's method finds the chain's most probable shape. Each period then gets a small grid of offsets
from that shape, all on one lattice, so a transition is a short convolution with one Gaussian. In
offsets every factor peaks near 1, and nothing underflows however surprising a count is.

Each lane holds one draw, with its own shape and lattice step. The lanes share only the grids' indices.
"""

import math
from typing import NamedTuple

import numpy as np

from helpers._base import Floats, Ints
from helpers.fitting._emissions import Emissions, emission
from helpers.models._compiled import compiled, inner
from helpers.models._lanes import Lanes, Rows, empty_lanes, every, fused, largest, rows, smallest, some, where
from helpers.models._special import LOG_ROOT_2PI, exp, log

MOST_POINTS = 4096  # on each side of a grid
_MOST_REACH = 2**16  # of a spring
_ERROR_BUDGET = 0.003  # nats of log-likelihood, over the whole series
_LEAST_SHARPNESS = 60.0  # a zero count's log-probability has a cliff that its curvature at the mode hides


class Chain(NamedTuple):
    """Work space for one batch of draws at a time. Each starts from the last one's shapes."""

    shape: Floats  # (block, lane): the most probable x
    terms: Floats  # (7, block, lane), in the order `find_shape` unpacks them
    grids: Ints  # (block + 1, [first place in the flat arrays, first lattice point, stride])
    factors: Floats  # (flat, lane): each grid point's emission and anchor; 0 where a lane's own grid ends
    forward: Floats  # (flat, lane): the filter, which includes the point's own factor
    spring: Floats  # (distance on the lattice, lane)


def new_chain(blocks: int) -> Chain:
    """Room for a series of this length. Only the part that is used takes memory."""
    room, shape = min(1000 * blocks, 500_000 + 100 * blocks) + 4 * MOST_POINTS, empty_lanes(blocks)
    shape[:] = 0
    grids = np.zeros((blocks + 1, 3), dtype=np.int64)
    return Chain(shape, empty_lanes(7, blocks), grids, *map(empty_lanes, (room, room, _MOST_REACH)))


@inner
def find_shape(table: Emissions, chain: Chain, theta: Rows, centre: float, variance: float) -> tuple:
    """Newton's method on x, and on mu too, under N(`centre`, `variance`), unless that variance is 0.

    Returns Laplace's approximation to the log-likelihood (NaN if it fails), mu, and mu's standard deviation.
    """
    mu, phi, square, residual = theta[0], theta[1], theta[2] * theta[2], theta[3]
    x, terms, last = rows(chain.shape), chain.terms, len(chain.shape) - 1
    anchor, pull, weight = rows(terms[0]), rows(terms[1]), rows(terms[2])
    give, move, follow = rows(terms[3]), rows(terms[4]), rows(terms[5])
    stiffness, slack, enough = phi / square, (1 - phi) / square, 0.05 if variance > 0 else 0.5
    for iteration in range(200):
        value = mu_slope = mu_weight = gain = mu_move = every(0.0)
        pivots = every(1.0)
        for t in range(last + 1):  # eliminate down the tridiagonal system
            ends = (t == 0) + (t == last)
            anchor[t] = slack * (1 - phi + ends * phi)
            pull[t] = anchor[t] * x[t] + stiffness * (2 * x[t] - x[max(t - 1, 0)] - x[min(t + 1, last)])
            height, slope, weight[t] = emission(table, t, mu + x[t], residual)
            pivot = anchor[t] + (2 - ends) * stiffness + weight[t]
            move[t], follow[t] = slope - pull[t], weight[t]
            if t > 0:
                carry = stiffness * give[t - 1]
                pivot -= carry * stiffness
                move[t] += carry * move[t - 1]
                follow[t] += carry * follow[t - 1]
            give[t] = 1 / pivot
            value += height - 0.5 * x[t] * pull[t]
            gain += move[t] * move[t] * give[t]
            mu_slope += slope - follow[t] * move[t] * give[t]
            mu_weight += weight[t] - follow[t] * follow[t] * give[t]
            pivots *= pivot * square
            if t % 8 == 0 or t == last:  # one logarithm serves eight pivots
                value, pivots = value - 0.5 * log(pivots), every(1.0)
        shrink = 1 / (1 + variance * max(mu_weight, 0.0))
        if variance > 0:
            mu_move = shrink * (variance * mu_slope + centre - mu)
            value += 0.5 * (log(shrink) - (mu - centre) * (mu - centre) / variance)
            gain += mu_move * mu_move / (shrink * variance)
        if not some(gain >= enough):
            break
        longest = ahead = every(0.0)
        for t in range(last, -1, -1):
            ahead = move[t] = (move[t] - follow[t] * mu_move + stiffness * ahead) * give[t]
            longest = max(longest, abs(ahead + mu_move))
        damping = where(gain < enough, 0.0, min(0.7 / longest, 1.0) * (1.0 if iteration < 30 else 0.5))
        mu += damping * mu_move
        for t in range(last + 1):
            x[t] += damping * move[t]
    found = gain < enough
    for t in range(last + 1 if some(~found) else 0):
        x[t] = where(found, x[t], 0.0)
    laplace = where(found, value + 0.5 * (gain + log(1 - phi * phi)), math.nan)
    return laplace, where(found, mu + mu_move, centre), where(found, math.sqrt(shrink * variance), 1.0)


@inner
def gaussian(out: Rows, curvature: Lanes, depth: float) -> int:
    """Fill in exp(-curvature d^2 / 2) for d = 0, 1, ... until it falls below exp(-depth); say how far."""
    reach = int(min(_MOST_REACH, math.sqrt(2 * depth / smallest(curvature)) + 2))
    for distance in range(reach):
        out[distance] = exp(-0.5 * distance**2 * curvature)
    return reach


@inner
def convolve(grids: Ints, source: Rows, t: int, u: int, spring: Rows, reach: int, out: Rows) -> None:
    """Carry a function on block t's grid through `spring` to block u's. Both arrays are flat."""
    begin, size, stride = grids[t, 0], grids[t + 1, 0] - grids[t, 0], grids[t, 2]
    gap, low, high = grids[u, 1] - grids[t, 1], 0, 0
    for j in range(grids[u, 0], grids[u + 1, 0]):
        while low * stride <= gap - reach:
            low += 1
        while high < size and high * stride < gap + reach:
            high += 1
        total = every(0.0)
        for i in range(low, high):
            total = fused(source[begin + i], spring[abs(gap - i * stride)], total)
        out[j], gap = total, gap + grids[u, 2]


@inner
def _lattice_step(sharpness: Rows, blocks: int) -> Lanes:
    """The widest step at which the blocks' trapezoid errors, 2 exp(-2 pi^2 sd^2 / step^2), stay in budget."""
    sharpest = every(0.0)
    for t in range(blocks):
        sharpest = max(sharpest, sharpness[t])
    # In 1 / step^2 the error's logarithm is convex and nearly straight, so Newton's method is quick.
    fineness = sharpest / 1.8**2
    for _ in range(2):
        error = slope = every(1e-300)
        for t in range(blocks):
            rate = 2 * math.pi**2 / sharpness[t]
            term = 2 * exp(-rate * fineness)
            error, slope = error + term, slope + rate * term
        fineness += max(log(error / (0.5 * _ERROR_BUDGET)), 0.0) * error / slope
    return 1 / math.sqrt(fineness)


@inner
def _lay_grid(table: Emissions, chain: Chain, t: int, theta: Rows, spacing: Lanes, depth: float) -> int:
    """Walk out from block t's bead until every lane has fallen by `depth` nats, and store the factors.

    Returns the number of points below the bead, or -1 if the grid is too long.
    """
    terms, factors, begin = chain.terms, rows(chain.factors), chain.grids[t, 0]
    anchor, pull, others = rows(terms[0])[t], rows(terms[1])[t], rows(terms[5])[t]
    bead, used, below = theta[0] + rows(chain.shape)[t], begin + 1, 0
    height = rows(terms[6])[t] = emission(table, t, bead, theta[3])[0]
    factors[begin] = every(1.0)
    for direction in (-1, 1):
        # Below a count of zero the posterior falls off more slowly than Laplace's Gaussian does.
        limit = depth * (1.5 if direction < 0 and table.blocks[table.kinds[t], 0] == 0 else 1.0)
        inside = spacing > 0
        for point in range(1, MOST_POINTS + 1):
            offset = direction * point * spacing
            probit = where(inside, bead + offset, math.nan)
            rest = emission(table, t, probit, theta[3])[0] - height - pull * offset
            inside = rest - 0.5 * others * offset * offset >= -limit
            if not some(inside):
                break
            if point == MOST_POINTS:
                return -1
            factors[used] = where(inside, exp(rest - 0.5 * anchor * offset * offset), 0.0)
            used += 1
        if direction < 0:  # the lower half was laid backwards
            below = used - begin - 1
            for i in range((below + 1) // 2):
                factors[begin + i], factors[used - 1 - i] = factors[used - 1 - i], factors[begin + i]
    chain.grids[t + 1, 0] = used
    return below


@inner
def run_filter(
    table: Emissions, chain: Chain, theta: Rows, fineness: float, depth: float, shift: Lanes
) -> tuple:
    """The log-likelihood, the lattice's step, and the spring's reach, which is 0 if any lane found no grid.

    Grids are `fineness` times as fine as the error budget needs, and reach out until the state's
    posterior has fallen by `depth` nats. `shift` slides every grid by that part of a step.
    """
    x, terms, grids, last = rows(chain.shape), chain.terms, chain.grids, len(chain.shape) - 1
    phi, sigma, failure = theta[1], theta[2], (every(math.nan), every(math.nan), 0)
    if some(~(find_shape(table, chain, theta, 0.0, 0.0)[0] > -math.inf)):
        return failure
    anchor, pull, weight, give = rows(terms[0]), rows(terms[1]), rows(terms[2]), rows(terms[3])
    sharpness, others, heights = rows(terms[4]), rows(terms[5]), rows(terms[6])
    stiffness, from_right = phi / (sigma * sigma), every(0.0)
    for t in range(last, -1, -1):
        precision = anchor[t] + (2 - (t == 0) - (t == last)) * stiffness + weight[t]
        others[t] = max(1 / give[t] - from_right - weight[t], 0.0)  # precision from all but its own count
        from_right = stiffness * stiffness / (precision - from_right)
        # A grid must resolve the state itself, and its difference from its neighbour.
        sharpness[t] = max(anchor[t] + 1.25 * stiffness + weight[t], _LEAST_SHARPNESS)
    widest = _lattice_step(sharpness, last + 1)
    step, spring = widest / fineness, rows(chain.spring)
    reach = gaussian(spring, stiffness * step * step, depth)

    factors, forward = rows(chain.factors), rows(chain.forward)
    total, mass = 0.5 * log(1 - phi * phi), every(1.0)
    for t in range(last + 1):
        if reach == _MOST_REACH or grids[t, 0] + 3 * MOST_POINTS > len(chain.factors):
            return failure
        x[t] += shift * step
        pull[t] += anchor[t] * shift * step
        stride = max(1, int(largest(widest * widest * sharpness[t]) ** -0.5))  # a broad state skips points
        below = _lay_grid(table, chain, t, theta, stride * step, depth)
        if below < 0:
            return failure
        grids[t, 1], grids[t, 2] = -below * stride, stride
        if t > 0:
            convolve(grids, forward, t - 1, t, spring, reach, forward)
        rescale, mass = 1 / mass, every(0.0)
        for i in range(grids[t, 0], grids[t + 1, 0]):
            forward[i] = forward[i] * factors[i] * rescale if t > 0 else factors[i]
            mass += forward[i]
        total += heights[t] - 0.5 * x[t] * pull[t] + log(mass * stride * step / sigma) - LOG_ROOT_2PI
    return total, step, reach


@compiled
def approximate(
    table: Emissions, chain: Chain, thetas: Floats, centre: float, variance: float, out: Floats
) -> None:
    """For each batch of `thetas`, what `find_shape` returns with mu free."""
    mu = every(centre)
    for batch in range(len(thetas)):
        theta, found = rows(thetas[batch]), rows(out[batch])
        theta[0] = mu
        found[0], mu, found[2] = find_shape(table, chain, theta, centre, variance)
        found[1] = mu


@compiled
def integrate(
    table: Emissions, chain: Chain, thetas: Floats, fineness: float, depth: float, paths: Floats, out: Floats
) -> None:
    """Each batch's log-likelihoods. `paths` (batch, block, lane) comes as uniforms and leaves as probits."""
    x, grids, forward, running = rows(chain.shape), chain.grids, rows(chain.forward), rows(chain.factors)
    last, mu = len(chain.shape) - 1, rows(thetas[0])[0]
    for batch in range(len(thetas)):
        theta, path = rows(thetas[batch]), rows(paths[batch])
        for t in range(last + 1):
            x[t] += mu - theta[0]
        mu = theta[0]
        shift = path[0] * 4096 - math.floor(path[0] * 4096) - 0.5  # it makes the sampled states continuous
        rows(out)[batch], step, reach = run_filter(table, chain, theta, fineness, depth, shift)
        point = curvature = every(0.0)  # no spring ties the last state to a later one
        for t in range(last if reach else -1, -1, -1):
            begin, size, mass = grids[t, 0], grids[t + 1, 0] - grids[t, 0], every(0.0)
            for i in range(size):
                distance = point - (grids[t, 1] + i * grids[t, 2])
                mass = running[i] = fused(forward[begin + i], exp(curvature * distance * distance), mass)
            point, level = every(grids[t, 1]), path[t] * mass
            for i in range(size - 1):
                point += where(running[i] <= level, grids[t, 2], 0.0)
            path[t], curvature = (
                mu + x[t] + point * step,
                -0.5 * theta[1] * step * step / (theta[2] * theta[2]),
            )
