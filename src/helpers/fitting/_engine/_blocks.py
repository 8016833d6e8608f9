"""A block-tridiagonal system, for the joint model of several segments. Ordinary code, without the lanes."""

import math

import numpy as np

from helpers import Floats
from helpers.fitting._engine._compiled import inner, ordinary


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
def _forward(blocks: Floats, ties: Floats, right: Floats, solution: Floats) -> float:
    """Each period given the next. Its block becomes its covariance."""
    log_determinant = 0.0
    for t in range(len(blocks)):
        for i in range(len(ties) if t > 0 else 0):
            for j in range(len(ties)):
                blocks[t, i, j] -= ties[i] * ties[j] * blocks[t - 1, i, j]
            for j in range(right.shape[2]):
                right[t, i, j] += ties[i] * solution[t - 1, i, j]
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
    blocks: Floats, ties: Floats, right: Floats, noise: Floats
) -> tuple[Floats, Floats, Floats, float]:
    """Work with the precision that has `blocks` (period, state, state) and, beside them, -diag(`ties`).

    Gives its inverse times `right` (period, state, column), its inverse's diagonal blocks, each state's
    covariance with its next value, and its log determinant. To the first columns of the solution are added
    draws from that inverse, one for each column of standard normal `noise`.
    """
    covariance = blocks.copy()
    solution = np.empty(right.shape)
    log_determinant = _forward(covariance, ties, right.copy(), solution)
    if not math.isfinite(log_determinant):
        raise np.linalg.LinAlgError("The precision is not positive definite.")
    if noise.size:
        solution[..., : noise.shape[2]] += np.linalg.cholesky(covariance) @ noise
    gains = covariance * ties
    _backward(covariance, gains, solution)
    return solution, covariance, np.einsum("tij,tji->ti", gains[:-1], covariance[1:]), log_determinant
