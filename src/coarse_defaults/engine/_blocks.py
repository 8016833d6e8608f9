"""Block-tridiagonal elimination, for the joint model of several segments. Ordinary code, without the lanes.

For a precision with diagonal blocks A_t and off-diagonal blocks -C, the forward and backward passes are

    S_t = (A_t - C S_{t-1} C)^-1,    V_t = S_t + (S_t C) V_{t+1} (S_t C)',

where S_t is the covariance of period t's states given the next period's, and V_t the same given none.

Source: statsmodels' `CFASimulationSmoother`, which finds the same posterior by a banded Cholesky factor.
"""

import math

import numpy as np

from coarse_defaults.base import Floats

from ._compiled import inner, ordinary


@inner
def _invert(matrix: Floats) -> float:
    """Gauss-Jordan in place, giving the log determinant. On a small block, LAPACK's calls cost more."""
    log_determinant = 0.0
    for k in range(len(matrix)):
        pivot = matrix[k]
        size = pivot[k]
        log_determinant += math.log(size)
        pivot[k] = 1.0
        for j in range(len(matrix)):
            pivot[j] /= size
        for i in range(len(matrix)):
            if i != k:
                row = matrix[i]
                factor = row[k]
                row[k] = 0.0
                for j in range(len(matrix)):
                    row[j] -= factor * pivot[j]
    return log_determinant


@ordinary
def _forward(blocks: Floats, couplings: Floats, right: Floats, solution: Floats) -> float:
    """Each period given the next. Its block becomes its covariance."""
    log_determinant = 0.0
    for t in range(len(blocks)):
        for i in range(len(couplings) if t > 0 else 0):
            for j in range(len(couplings)):
                blocks[t, i, j] -= couplings[i] * couplings[j] * blocks[t - 1, i, j]
            for j in range(right.shape[2]):
                right[t, i, j] += couplings[i] * solution[t - 1, i, j]
        log_determinant += _invert(blocks[t])
        np.dot(blocks[t], right[t], solution[t])
    return log_determinant


@ordinary
def _backward(covariance: Floats, gains: Floats, solution: Floats) -> None:
    """Each period given none, in place."""
    for t in range(len(gains) - 2, -1, -1):
        np.add(solution[t], gains[t] @ solution[t + 1], solution[t])
        np.add(covariance[t], gains[t] @ covariance[t + 1] @ gains[t].T, covariance[t])


def solve_blocks(
    blocks: Floats, couplings: Floats, right: Floats, noise: Floats
) -> tuple[Floats, Floats, Floats, float]:
    """Work with the precision that has `blocks` (period, state, state) and, beside them, -diag(`couplings`).

    Gives its inverse times `right` (period, state, column), its inverse's diagonal blocks, each state's
    covariance with its next value, and its log determinant. To the first columns of the solution are added
    draws from that inverse, one for each column of standard normal `noise`.
    """
    covariance = blocks.copy()
    solution = np.empty(right.shape)
    log_determinant = _forward(covariance, couplings, right.copy(), solution)
    if not math.isfinite(log_determinant):
        raise np.linalg.LinAlgError("The precision is not positive definite.")
    if noise.size:
        solution[..., : noise.shape[2]] += np.linalg.cholesky(covariance) @ noise
    gains = covariance * couplings
    _backward(covariance, gains, solution)
    return solution, covariance, np.einsum("tij,tji->ti", gains[:-1], covariance[1:]), log_determinant
