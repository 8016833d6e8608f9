"""The most probable path, and Laplace's approximation around it.

With x = y - mu, the AR(1) density is that of a chain of beads. Each is tied to its neighbours by a
spring of stiffness phi / sigma^2, and to zero by an anchor of stiffness (1 - phi)^2 / sigma^2, and its
count pulls on it. Newton's method finds the shape in which the chain comes to rest.
"""

import math
from typing import NamedTuple

from helpers import Floats
from helpers.fitting._engine._compiled import compiled, inlined, inner
from helpers.fitting._engine._emissions import Emissions, emission
from helpers.fitting._engine._lanes import Lanes, Rows, empty_lanes, every, rows, some, where
from helpers.fitting._engine._special import log

# Newton's method stops when it expects to gain less than half this many nats. A grid only has to cover
# the peak; Laplace's approximation has to stand on it.
_CLOSE_FOR_GRIDS, _CLOSE_FOR_LAPLACE = 0.5, 0.05
_LONGEST_MOVE = 0.7  # in probits, over which a rare default's probability changes tenfold
_PATIENCE = 30  # iterations; after that the method is probably cycling, and half steps stop that


class Chain(NamedTuple):
    """The beads of one batch of draws, each as (block, lane). A batch starts from the last one's shape."""

    shape: Floats  # the most probable x
    anchor: Floats  # the stiffness of the tie to zero
    pull: Floats  # minus the slope of the AR(1)'s log density
    weight: Floats  # minus the second derivative of the count's log-probability
    give: Floats  # 1 / pivot, in the elimination
    move: Floats  # Newton's step
    follow: Floats  # how that step answers to a move of mu


def new_chain(blocks: int) -> Chain:
    """A straight chain for a series of this length."""
    chain = Chain(*(empty_lanes(blocks) for _ in Chain._fields))
    chain.shape[:] = 0
    return chain


@inlined
def parameters(theta: Rows) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """mu, phi, sigma_eta and the residual."""
    return theta[0], theta[1], theta[2], theta[3]


@inlined
def neighbours(t: int, last: int) -> int:
    """How many springs hold bead t."""
    return int(t > 0) + int(t < last)


@inner
def find_shape(table: Emissions, chain: Chain, theta: Rows, centre: float, variance: float) -> tuple:
    """Newton's method on x, and on mu too, under N(`centre`, `variance`), unless that variance is 0.

    Returns Laplace's approximation to the log-likelihood (NaN if it fails), mu, and mu's standard deviation.
    """
    mu, phi, sigma, residual = parameters(theta)
    x, last, square = rows(chain.shape), len(chain.shape) - 1, sigma * sigma
    anchor, pull, weight = rows(chain.anchor), rows(chain.pull), rows(chain.weight)
    give, move, follow = rows(chain.give), rows(chain.move), rows(chain.follow)
    stiffness, slack = phi / square, (1 - phi) / square
    enough = _CLOSE_FOR_LAPLACE if variance > 0 else _CLOSE_FOR_GRIDS
    for iteration in range(200):
        value = mu_slope = mu_weight = gain = mu_move = every(0.0)
        pivots = every(1.0)
        for t in range(last + 1):  # eliminate down the tridiagonal system
            springs = neighbours(t, last)
            anchor[t] = slack * (1 - phi + (2 - springs) * phi)
            pull[t] = anchor[t] * x[t] + stiffness * (2 * x[t] - x[max(t - 1, 0)] - x[min(t + 1, last)])
            height, slope, weight[t] = emission(table, t, mu + x[t], residual)
            pivot = anchor[t] + springs * stiffness + weight[t]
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
        damping = where(gain < enough, 0.0, min(_LONGEST_MOVE / longest, 1.0))
        if iteration >= _PATIENCE:
            damping *= 0.5
        mu += damping * mu_move
        for t in range(last + 1):
            x[t] += damping * move[t]
    found = gain < enough
    if some(~found):  # the next batch must not start from a wreck
        for t in range(last + 1):
            x[t] = where(found, x[t], 0.0)
    laplace = where(found, value + 0.5 * (gain + log(1 - phi * phi)), math.nan)
    return laplace, where(found, mu + mu_move, centre), where(found, math.sqrt(shrink * variance), 1.0)


@compiled
def approximate(
    table: Emissions, chain: Chain, thetas: Floats, centre: float, variance: float, out: Floats
) -> None:
    """For each batch of `thetas`, what `find_shape` returns with mu free."""
    mu = every(centre)
    for batch in range(len(thetas)):
        theta, found = rows(thetas[batch]), rows(out[batch])
        theta[0] = mu
        laplace, mu, mu_sd = find_shape(table, chain, theta, centre, variance)
        found[0], found[1], found[2] = laplace, mu, mu_sd
