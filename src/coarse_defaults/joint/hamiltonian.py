"""Hamiltonian Monte Carlo with short paths and a full covariance, for a posterior that is nearly normal.

NUTS would do, but its draws differ between processors, and then nbval could guard nothing.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from coarse_defaults.base import Floats

Target = Callable[[Floats], tuple[float, Floats]]  # a log density and its gradient
_ACCEPT = 0.8  # the customary share of moves
_LENGTH = (1.0, 2.4)  # of a path, in standard deviations: a quarter turn, pi / 2, gives a fresh draw
_MOST_STEPS = 32


class Chain(NamedTuple):
    """Where a chain has been, and how it moves."""

    points: Floats  # (draw, dimension)
    step: float
    rng: np.random.Generator


def advance(target: Target, chain: Chain, root: Floats, draws: int, tune: bool = False) -> Chain:
    """The chain's next draws. `root` is a square root of the target's covariance."""
    point = chain.points[-1]
    step = chain.step
    rng = chain.rng
    value, slope = target(point)
    points = []
    for draw in range(draws):
        momentum = rng.standard_normal(len(point))
        new = point
        new_slope = slope
        energy = value - momentum @ momentum / 2
        for _ in range(min(int(np.ceil(rng.uniform(*_LENGTH) / step)), _MOST_STEPS)):
            momentum = momentum + step / 2 * (new_slope @ root)
            new = new + step * (root @ momentum)
            new_value, new_slope = target(new)
            momentum = momentum + step / 2 * (new_slope @ root)
            if not np.isfinite(new_value):
                break
        chance = np.exp(np.minimum(new_value - momentum @ momentum / 2 - energy, 0))
        if accepted := rng.random() < chance:
            point = new
            value = new_value
            slope = new_slope
        if tune:  # by the outcome alone, so that rounding cannot move it
            step *= np.exp((accepted - _ACCEPT) / np.sqrt(4 + draw))
        points.append(point)
    return Chain(np.array(points), step, rng)
