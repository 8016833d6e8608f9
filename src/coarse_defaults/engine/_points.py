"""A non-centred parameterization: the coordinates in which the engine samples, and what they stand for.

A point is ([log of each learnt scale,] z, logit phi, log sigma_eta[, logit residual]), with

    mu = its mode given the others + z times its standard deviation given them,

both from Laplace's approximation. That straightens Davis-Lo's ridge between mu and q, and the funnel between
mu and phi. A design's coefficients are drawn from the same approximation, so however many they are, they add
no dimension to the proposal.

Source: the Stan User's Guide, "Reparameterization", which standardizes by the prior where we use the data.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betaln, expit, log_expit, logit

from coarse_defaults.base import Floats
from coarse_defaults.model.priors import RESIDUAL, Priors
from coarse_defaults.model.regressors import MEDIAN_SCALES, learnt_groups, prior_sds

from ._emissions import Emissions
from ._importance import Mixture
from ._lanes import empty_lanes, from_lanes, to_lanes
from ._laplace import Tridiagonal, approximate, new_border
from ._special import LOG_ROOT_2PI


class Problem(NamedTuple):
    """What is to be fitted."""

    counts: pd.DataFrame
    model: str
    priors: Priors
    centre: float  # the prior mean of mu
    design: pd.DataFrame | None = None


def _log_normal(x: Floats, sd: Floats | float = 1.0) -> Floats:
    return -0.5 * (x / sd) ** 2 - np.log(sd) - LOG_ROOT_2PI


def _log_prior(points: Floats, model: str, priors: Priors) -> Floats:
    """The prior density of (logit phi, log sigma_eta[, logit residual])."""
    total = np.log(2) + points[:, 1] + _log_normal(np.exp(np.minimum(points[:, 1], 50)), priors.sigma_eta)
    betas = {0: "phi", 2: RESIDUAL[model]} if model in RESIDUAL else {0: "phi"}
    for column, name in betas.items():
        a, b = getattr(priors, name)
        total += a * log_expit(points[:, column]) + b * log_expit(-points[:, column]) - betaln(a, b)
    return total


def starts(problem: Problem) -> Iterator[Mixture]:
    """First proposals: one wide enough for any plausible posterior, and one for a peak that it would miss."""
    counts, model, priors, _, design = problem
    defaults = counts["defaults"].to_numpy()
    obligors = counts["obligors"].to_numpy()
    standard = len(learnt_groups(design)) + 1  # the scales, as multiples of their medians, and mu
    # Centred on the prior's phi and the paper's sigma_eta, a rho of 0.01, or one infection for each default.
    # A prior that is tighter has the say: from beyond its wall, the rounds of adapting may never get back.
    means = [0.0] * standard + [np.log(priors.phi[0] / priors.phi[1]), np.log(min(0.08, priors.sigma_eta))]
    sds = [1.0] * standard + [1.2, 0.9]
    if model in RESIDUAL:
        a, b = getattr(priors, RESIDUAL[model])
        means.append(logit(min(0.01 if model == "vasicek" else 1 / (2 + obligors.mean()), a / (a + b))))
        sds.append(1.5 if model == "vasicek" else 2.0)
    yield Mixture(np.ones(1), np.array([means]), np.diag(sds)[None])
    # Level counts have a second, narrow mode: each period, one first default infects all the rest.
    rate = np.median(defaults / obligors.clip(1))
    level = rate * obligors
    near = np.abs(defaults - level) < 2.5 * np.sqrt(level)
    if model == "davis-lo" and level.mean() >= 25 and rate < 0.5 and near.mean() > 2 / 3:
        means[-1] = logit(rate)
        sds[-1] = 1 / np.sqrt(level.sum())
        yield Mixture(np.ones(1), np.array([means]), np.diag(sds)[None])


def _prior_sds(problem: Problem, log_scales: Floats) -> Floats:
    """(point, column): the prior standard deviation of each coefficient, and last of mu."""
    design = problem.design
    sds = np.full((len(log_scales), 1 if design is None else 1 + design.shape[1]), problem.priors.mu)
    if design is not None:
        multiples = np.exp(np.clip(log_scales, -10, 10))
        scales = {
            group: MEDIAN_SCALES[group] * multiples[:, [i]] for i, group in enumerate(learnt_groups(design))
        }
        sds[:, :-1] = prior_sds(design, scales)
    return sds


def laplace(
    points: Floats, problem: Problem, table: Emissions, system: Tridiagonal, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """The points' thetas, their approximate log posterior, and what makes a log-likelihood the exact one."""
    count = len(points)
    learnt = len(learnt_groups(problem.design))
    log_scales = points[:, :learnt]
    standard_mu = points[:, learnt]
    rest = points[:, learnt + 1 :]
    sds = _prior_sds(problem, log_scales)
    size = rest.shape[1]
    # Past these bounds the prior has no mass to speak of, and the arithmetic no digits.
    inside = np.clip(rest, [-30, -20, -60][:size], [16, 2, 5][:size])
    thetas = np.zeros((count, 3 + sds.shape[1]))
    thetas[:, 1 : 1 + size] = expit(inside)
    thetas[:, 2] = np.exp(inside[:, 1])
    noise = rng.standard_normal((count, sds.shape[1] - 1))

    batches = to_lanes(thetas)
    normals = to_lanes(np.column_stack([noise, standard_mu]))
    found = empty_lanes(len(batches), 2)
    approximate(table, system, new_border(system, problem.centre), to_lanes(sds**-2), normals, batches, found)
    thetas = from_lanes(batches, count)
    marginal, log_volume = from_lanes(found, count).T

    prior = _log_prior(rest, problem.model, problem.priors) + _log_normal(log_scales).sum(axis=1)
    posterior = np.where(np.isnan(marginal), -np.inf, prior + marginal + _log_normal(standard_mu))
    coefficients = np.column_stack([thetas[:, 4:], thetas[:, 0] - problem.centre])
    prior += _log_normal(coefficients, sds).sum(axis=1) + log_volume - _log_normal(noise).sum(axis=1)
    return thetas, posterior, prior
