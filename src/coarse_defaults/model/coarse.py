"""Coarse-graining (Sec. II B), and the correlation that it gives a path (Sec. II D)."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from coarse_defaults.base import Floats
from coarse_defaults.blocks import in_blocks

from .latent import latent_paths


def coarse_grain(monthly: ArrayLike, length: int) -> Floats:
    """Probability of default within each block of `length` periods (Sec. II B).

    `monthly` is (draw, period) and the result (draw, block). A last, incomplete block is dropped.
    """
    with np.errstate(divide="ignore"):  # certain default has log survival -inf, and that is right
        log_survival = in_blocks(
            np.log1p(-np.asarray(monthly)), length
        )  # 1 - p would lose a small p's digits
    return -np.expm1(log_survival.sum(axis=-1))


def probit_index(z: Floats) -> Floats:
    """chi_z = Var(z) / (1 + Var(z)) along the last axis: the asset correlation, if z is Gaussian."""
    variance = z.var(axis=-1)
    return variance / (1 + variance)


def white_normals(count: int, length: int) -> Floats:
    """(count, length), and always the same: a Latin hypercube made exactly white, so that few are needed."""
    quantiles = np.tile(ndtri((np.arange(count) + 0.5) / count), (length, 1))
    hypercube = np.random.default_rng(0).permuted(quantiles, axis=1)
    return np.linalg.solve(np.linalg.cholesky(hypercube @ hypercube.T / count), hypercube).T


def stationary_mixing(mu: Floats, phi: Floats, sigma_x: Floats, length: int, count: int = 512) -> Floats:
    """`count` draws of G_k at these parameters (Appendix B), along a new last axis."""
    mu, phi, sigma_x = (np.asarray(each)[..., None] for each in (mu, phi, sigma_x))
    shocks = np.zeros((*phi.shape, 1)) + white_normals(count, length)
    return coarse_grain(ndtr(latent_paths(mu, phi, sigma_x * np.sqrt(1 - phi**2), shocks)), length)[..., 0]
