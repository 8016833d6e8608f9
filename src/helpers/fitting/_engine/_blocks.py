"""A block-tridiagonal system, for the joint model of several segments. Ordinary code, without the lanes."""

import numpy as np

from helpers import Floats
from helpers.fitting._engine._compiled import ordinary


@ordinary
def solve_blocks(
    blocks: Floats, ties: Floats, right: Floats, noise: Floats
) -> tuple[Floats, Floats, Floats, float]:
    """Work with the precision that has `blocks` (period, state, state) and, beside them, -diag(`ties`).

    Gives its inverse times `right` (period, state, column), its inverse's diagonal blocks, each state's
    covariance with its next value, and its log determinant. To the first columns of the solution are added
    draws from that inverse, one for each column of standard normal `noise`.
    """
    periods, size, _ = blocks.shape
    covariance = np.empty_like(blocks)
    solution = np.empty_like(right)
    lagged = np.zeros((periods, size))
    log_determinant = 0.0
    both = np.outer(ties, ties)
    drawn = noise.shape[2]
    for t in range(periods):  # each period given the next
        precision = blocks[t]
        pull = right[t]
        if t > 0:
            precision = precision - both * covariance[t - 1]
            pull = pull + ties.reshape(-1, 1) * solution[t - 1]
        root = np.linalg.cholesky(precision)
        inverse = np.linalg.inv(root)
        log_determinant += 2 * np.log(np.diag(root)).sum()
        covariance[t] = inverse.T @ inverse
        solution[t] = covariance[t] @ pull
    for t in range(periods - 1, -1, -1):
        if drawn:
            solution[t, :, :drawn] += np.linalg.cholesky(covariance[t]) @ noise[t]
        if t < periods - 1:
            gain = covariance[t] * ties
            solution[t] += gain @ solution[t + 1]
            cross = gain @ covariance[t + 1]
            covariance[t] += cross @ gain.T
            lagged[t] = np.diag(cross)
    return solution, covariance, lagged, log_determinant
