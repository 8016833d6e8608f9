"""The likelihood of (mu, phi, sigma_eta, residual), with the latent path integrated out on a grid.

With x = y - mu, the AR(1) density is that of a chain of beads. Each is tied to its neighbours by a
spring of stiffness phi / sigma^2, and to zero by an anchor of stiffness (1 - phi)^2 / sigma^2.
Newton's method finds the chain's most probable shape. Each period then gets a small grid of offsets
from that shape, all on one lattice, so a transition is a short convolution with one Gaussian. In
offsets every factor peaks near 1, and nothing underflows however surprising a count is.
"""

import math
from typing import NamedTuple

import numpy as np

from helpers._base import Floats, Ints
from helpers.fitting._emissions import Emissions, emission
from helpers.models._compiled import compiled, inlined, multiply_add
from helpers.models._counts import LOG_ROOT_2PI

MOST_POINTS = 4096  # on each side of a grid
_at = np.uint64  # an index that cannot be negative needs no check, and its loop vectorizes
_ERROR_BUDGET = 0.003  # nats of log-likelihood, over the whole series
_LEAST_SHARPNESS = 60.0  # a zero count's log-probability has a cliff that its curvature at the mode hides


class Chain(NamedTuple):
    """Work space for one parameter draw at a time. Each draw starts from the last one's shape."""

    shape: Floats  # (block,): the most probable x
    terms: Floats  # (7, block), in the order `find_shape` unpacks them
    grids: Ints  # (block + 1, [first place in the flat arrays, first lattice point, stride])
    factors: Floats  # flat: each grid point's emission and anchor
    forward: Floats  # flat: the filter, which includes the point's own factor
    spring: Floats  # by distance on the lattice
    scratch: Floats


def new_chain(blocks: int) -> Chain:
    """Room for a series of this length. Only the part that is used takes memory."""
    room = 1000 * blocks + 4 * MOST_POINTS
    grids = np.zeros((blocks + 1, 3), dtype=np.int64)
    flat = [np.empty(shape) for shape in (room, room, 2**18, (2, 7 * MOST_POINTS))]
    return Chain(np.zeros(blocks), np.empty((7, blocks)), grids, *flat)


@compiled
def find_shape(table: Emissions, chain: Chain, theta: Floats, centre: float, variance: float) -> tuple:
    """Newton's method on x, and on mu too, under N(`centre`, `variance`), unless that variance is 0.

    Returns Laplace's approximation to the log-likelihood, mu, and mu's standard deviation.
    """
    mu, phi, sigma, residual = theta[0], theta[1], theta[2], theta[3]
    x, terms, last = chain.shape, chain.terms, len(chain.shape) - 1
    anchor, pull, weight, give, move, follow = terms[0], terms[1], terms[2], terms[3], terms[4], terms[5]
    stiffness = phi / sigma**2
    for iteration in range(200):
        value, mu_slope, mu_weight, gain, log_pivots, pivots = 0.0, 0.0, 0.0, 0.0, 0.0, 1.0
        for t in range(last + 1):  # eliminate down the tridiagonal system
            ends = (t == 0) + (t == last)
            anchor[t] = (1 - phi) * (1 - phi + ends * phi) / sigma**2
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
            gain += move[t] ** 2 * give[t]
            mu_slope += slope - follow[t] * move[t] * give[t]
            mu_weight += weight[t] - follow[t] ** 2 * give[t]
            pivots *= pivot * sigma**2
            if t % 8 == 0 or t == last:  # one logarithm serves eight pivots
                log_pivots, pivots = log_pivots + math.log(pivots), 1.0
        shrink = 1 / (1 + variance * max(mu_weight, 0.0))
        mu_move = shrink * (variance * mu_slope + centre - mu)
        if variance > 0:
            value += 0.5 * (math.log(shrink) - (mu - centre) ** 2 / variance)
            gain += mu_move**2 / (shrink * variance)
        if gain < (0.05 if variance > 0 else 0.5):
            laplace = value + 0.5 * (gain - log_pivots + math.log(1 - phi**2))
            return laplace, mu + mu_move, math.sqrt(shrink * variance)
        largest, ahead = 0.0, 0.0
        for t in range(last, -1, -1):
            ahead = move[t] = (move[t] - follow[t] * mu_move + stiffness * ahead) * give[t]
            largest = max(largest, abs(ahead + mu_move))
        if not largest < math.inf:
            break
        damping = min(1.0, 0.7 / largest) * (1.0 if iteration < 30 else 0.5)
        mu += damping * mu_move
        for t in range(last + 1):
            x[t] += damping * move[t]
    x[:] = 0.0
    return math.nan, centre, 1.0


@inlined
def _exp(x: float) -> float:
    """exp for |x| < 64, from products alone so that a loop over it vectorizes."""
    small, result = max(x, -64.0) / 128, 1.0
    for n in range(10, 0, -1):
        result = multiply_add(result, small * (1 / n), 1.0)
    for _ in range(7):
        result *= result
    return result


@compiled
def gaussian(out: Floats, curvature: float, depth: float) -> int:
    """Fill in exp(-curvature d^2 / 2) for d = 0, 1, ... until it falls below exp(-depth); say how far."""
    reach = int(min(math.sqrt(2 * depth / curvature) + 2, len(out)))
    for distance in range(reach):
        out[distance] = _exp(-0.5 * curvature * distance**2)
    return reach


@compiled
def convolve(chain: Chain, source: Floats, t: int, u: int, spring: Floats, out: Floats) -> None:
    """Carry a function on block t's grid through `spring` to block u's. Both arrays are flat."""
    grids, line, sums = chain.grids, chain.scratch[0], chain.scratch[1]
    first, size, stride = grids[t, 0], grids[t + 1, 0] - grids[t, 0], grids[t, 2]
    count, gap, reach = grids[u + 1, 0] - grids[u, 0], grids[u, 1] - grids[t, 1], len(spring) - 1
    if stride == grids[u, 2] == 1:  # the usual case, padded into whole vectors
        reach = min(reach, max(gap + count, size - gap))
        padded = (count + 15) // 16 * 16
        for i in range(padded + 2 * reach):
            place = i + gap - reach
            line[i] = source[_at(first + place)] if 0 <= place < size else 0.0
        for j in range(padded):
            sums[j] = line[_at(j + reach)]
        for distance in range(1, reach + 1):
            strength = spring[distance]
            for j in range(padded):
                sums[j] += strength * (line[_at(j + reach - distance)] + line[_at(j + reach + distance)])
    else:
        low, high = 0, 0
        for j in range(count):
            while low * stride < gap - reach:
                low += 1
            while high < size and high * stride <= gap + reach:
                high += 1
            total = 0.0
            for i in range(low, high):
                total += source[_at(first + i)] * spring[_at(abs(gap - i * stride))]
            sums[j], gap = total, gap + grids[u, 2]
    for j in range(count):
        out[_at(grids[u, 0] + j)] = sums[j]


@compiled
def _lattice_step(sharpness: Floats) -> float:
    """The widest step at which the blocks' trapezoid errors, 2 exp(-2 pi^2 sd^2 / step^2), stay in budget."""
    sharpest = 0.0
    for value in sharpness:
        sharpest = max(sharpest, value)
    step = 1.8 / math.sqrt(sharpest)
    for _ in range(20):
        error, exponent = 0.0, -2 * (math.pi / step) ** 2
        for t in range(len(sharpness)):
            error += 2 * _exp(exponent / sharpness[t])
        if error < _ERROR_BUDGET:
            break
        step *= 0.93
    return step


@compiled
def run_filter(
    table: Emissions, chain: Chain, theta: Floats, fineness: float, depth: float, shift: float
) -> tuple:
    """The log-likelihood (NaN if no grid holds the path), the lattice's step, and the spring's reach.

    Grids are `fineness` times as fine as the error budget needs, and reach out until the state's
    posterior has fallen by `depth` nats. `shift` slides every grid by that part of a step.
    """
    x, terms, grids, factors, forward, spring, _ = chain
    mu, phi, sigma, residual, last = theta[0], theta[1], theta[2], theta[3], len(x) - 1
    if math.isnan(find_shape(table, chain, theta, mu, 0.0)[0]):
        return math.nan, 0.0, 0
    anchor, pull, weight, give = terms[0], terms[1], terms[2], terms[3]
    sharpness, others, heights = terms[4], terms[5], terms[6]
    stiffness, from_right = phi / sigma**2, 0.0
    for t in range(last, -1, -1):
        precision = anchor[t] + (2 - (t == 0) - (t == last)) * stiffness + weight[t]
        others[t] = max(1 / give[t] - from_right - weight[t], 0.0)  # precision from all but its own count
        from_right = stiffness**2 / (precision - from_right)
        # A grid must resolve the state itself, and its difference from its neighbour.
        sharpness[t] = max(anchor[t] + 1.25 * stiffness + weight[t], _LEAST_SHARPNESS)
    widest = _lattice_step(sharpness)
    step = widest / fineness

    total, used = 0.5 * math.log(1 - phi**2), 0
    for t in range(last + 1):
        if used + 3 * MOST_POINTS > len(factors):
            return math.nan, 0.0, 0
        x[t] += shift * step
        pull[t] += anchor[t] * shift * step
        stride = max(1, int(1 / (widest * math.sqrt(sharpness[t]))))  # a broad state skips lattice points
        heights[t] = emission(table, t, mu + x[t], residual)[0]
        total += heights[t] - 0.5 * x[t] * pull[t]
        begin, below = used, 0
        for direction in (-1, 1):
            # Below a count of zero the posterior falls off more slowly than Laplace's Gaussian does.
            limit = depth * (1.5 if direction < 0 and table.blocks[table.kinds[t], 0] == 0 else 1.0)
            for point in range(max(direction, 0), MOST_POINTS + 1):
                offset = direction * point * stride * step
                rest = emission(table, t, mu + x[t] + offset, residual)[0] - heights[t] - pull[t] * offset
                if rest - 0.5 * others[t] * offset**2 < -limit:
                    break
                if point == MOST_POINTS:
                    return math.nan, 0.0, 0
                factors[_at(used)] = rest - 0.5 * anchor[t] * offset**2
                used += 1
            if direction < 0:  # the lower half was laid backwards
                below = used - begin - 1
                for i in range((below + 1) // 2):
                    factors[begin + i], factors[used - 1 - i] = factors[used - 1 - i], factors[begin + i]
        grids[t + 1, 0], grids[t, 1], grids[t, 2] = used, -below * stride, stride
    for i in range(used):
        factors[i] = _exp(factors[i])

    reach, mass = gaussian(spring, stiffness * step**2, depth), 1.0
    if reach == len(spring):
        return math.nan, 0.0, 0
    forward[: grids[1, 0]] = 1.0
    for t in range(last + 1):
        if t > 0:
            convolve(chain, forward, t - 1, t, spring[:reach], forward)
        rescale, mass = 1 / mass, 0.0
        for i in range(grids[t, 0], grids[t + 1, 0]):
            forward[_at(i)] *= factors[_at(i)] * rescale
            mass += forward[_at(i)]
        total += math.log(mass * grids[t, 2] * step / sigma) - LOG_ROOT_2PI
    return total, step, reach


@compiled
def approximate(
    table: Emissions, chain: Chain, thetas: Floats, centre: float, variance: float, out: Floats
) -> None:
    """For each row of `thetas`, what `find_shape` returns with mu free."""
    mu = centre
    for draw in range(len(thetas)):
        thetas[draw, 0] = mu
        out[draw, 0], mu, out[draw, 2] = find_shape(table, chain, thetas[draw], centre, variance)
        out[draw, 1] = mu


@compiled
def integrate(
    table: Emissions,
    chain: Chain,
    thetas: Floats,
    wanted: np.ndarray,
    fineness: float,
    depth: float,
    paths: Floats,
    out: Floats,
) -> None:
    """Each wanted draw's log-likelihood. `paths` (draw, block) comes as uniforms and leaves as probits."""
    x, _, grids, factors, forward, spring, _ = chain
    last, mu = len(x) - 1, thetas[0, 0]
    for draw in range(len(thetas)):
        if not wanted[draw]:
            continue
        for t in range(last + 1):
            x[t] += mu - thetas[draw, 0]
        mu = thetas[draw, 0]
        shift = (paths[draw, 0] * 4096) % 1 - 0.5  # a random shift makes the sampled states continuous
        out[draw], step, reach = run_filter(table, chain, thetas[draw], fineness, depth, shift)
        if math.isnan(out[draw]):
            continue
        point = 0
        for t in range(last, -1, -1):
            begin, size, mass = grids[t, 0], grids[t + 1, 0] - grids[t, 0], 0.0
            for i in range(size):
                distance = 0 if t == last else abs(point - grids[t, 1] - i * grids[t, 2])
                if distance < reach:
                    mass += forward[_at(begin + i)] * spring[_at(distance)]
                factors[i] = mass
            chosen = 0
            while chosen < size - 1 and factors[chosen] <= paths[draw, t] * mass:
                chosen += 1
            point = grids[t, 1] + chosen * grids[t, 2]
            paths[draw, t] = mu + x[t] + point * step
