"""The paper's three models in PyMC: its equations and nothing else, so any PyMC sampler can run them."""

import logging
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln

from coarse_defaults.base import Ints

from . import quiet_arviz  # noqa: F401
from .priors import Priors, pooled_probit
from .regressors import MEDIAN_SCALES, learnt_groups, prior_sds

# On import PyTensor warns if there is no C compiler, but nutpie compiles with numba.
logging.getLogger("pytensor.configdefaults").addFilter(lambda record: "g++ not" not in str(record.msg))

import pymc as pm  # noqa: E402
import pytensor.tensor as pt  # noqa: E402
from pytensor.gradient import disconnected_grad  # noqa: E402

Tensor = Any  # PyTensor's own annotations do not cover its arithmetic


def pymc_model(
    counts: pd.DataFrame, model: str, priors: Priors, design: pd.DataFrame | None = None
) -> pm.Model:
    """OU-Binomial, OU-Vasicek or OU-Davis-Lo for `counts`, one row a block (Appendices B to D)."""
    n = counts["obligors"].to_numpy()
    defaults = counts["defaults"].to_numpy()
    with pm.Model() as result:
        mu = pm.Normal("mu", pooled_probit(counts), priors.mu)
        phi = pm.Beta("phi", *priors.phi)
        sigma_eta = pm.HalfNormal("sigma_eta", priors.sigma_eta)

        # y[t] = (1 - phi) mu + phi y[t-1] + eta[t], starting from its stationary distribution
        first = pm.Normal.dist(mu, sigma_eta / pt.sqrt(1 - phi**2))
        y = pm.AR("probit", [(1 - phi) * mu, phi], sigma_eta, constant=True, init_dist=first, shape=len(n))
        if design is not None:  # past the paper
            y = y + regression_term(design)

        if model == "binomial":
            pm.Binomial("defaults", n, normal_cdf(y), observed=defaults)
        elif model == "vasicek":
            rho = pm.Beta("rho", *priors.rho)
            factor = pm.Normal("factor", 0, 1, shape=len(n))
            p = normal_cdf((y - pt.sqrt(rho) * factor) / pt.sqrt(1 - rho))
            pm.Binomial("defaults", n, p, observed=defaults)
        elif model == "davis-lo":
            q = pm.Beta("q", *priors.q)
            pm.Potential("defaults", davis_lo_log_pmf(defaults, n, normal_cdf(y), q))
    return result


def regression_term(design: pd.DataFrame) -> Tensor:
    """The design times its coefficients. Those of the calendar share scales, which are learnt too."""
    scales = {
        group: pm.LogNormal(f"scale_{group}", np.log(MEDIAN_SCALES[group]), 1)
        for group in learnt_groups(design)
    }
    # Non-centred, since a series without a calendar takes its scales near zero.
    standard = pm.Normal("standard", 0, 1, shape=design.shape[1])
    coefficients = pm.Deterministic("coefficients", prior_sds(design, scales) * standard)
    return (coefficients * design.to_numpy()).sum(axis=1)


def normal_cdf(y: Tensor) -> Tensor:
    """Phi(y), through erfc, which keeps the digits of a small probability."""
    return pt.erfc(-y / np.sqrt(2)) / 2


def davis_lo_log_pmf(defaults: Ints, n: Ints, p: Tensor, q: Tensor) -> Tensor:
    """Each block's log P(L = defaults): a sum over the h obligors that default unaided (Appendix B)."""
    # The terms of all blocks lie end to end. Any default at all needs h >= 1.
    block = np.repeat(np.arange(len(n)), np.maximum(defaults, 1))
    h = np.concatenate([np.arange(min(count, 1), count + 1) for count in defaults])
    infected = defaults[block] - h
    survivors = n - defaults

    log_ways = gammaln(n + 1)[block] - gammaln(h + 1) - gammaln(infected + 1) - gammaln(survivors + 1)[block]
    # r_h = 1 - (1 - q)^h, computed once for each h
    log_r = pt.log(-pt.expm1(np.arange(1, h.max() + 2) * pt.log1p(-q)))[np.maximum(h - 1, 0)]
    # p^h (1 - p)^(n - h) (1 - r_h)^survivors = (1 - p)^n odds^h
    log_odds = pt.log(p) - pt.log1p(-p) + survivors * pt.log1p(-q)
    return n * pt.log1p(-p) + _log_sum(log_ways + h * log_odds[block] + infected * log_r, block)


def _sum_by(values: Tensor, group: Ints) -> Tensor:
    """The sum within each group. Groups are numbered from 0, in order."""
    return pt.inc_subtensor(pt.zeros(group[-1] + 1, values.dtype)[group], values)


def _log_sum(terms: Tensor, block: Ints) -> Tensor:
    """Log-sum-exp within each block, for terms that rise and then fall, as Davis-Lo's do."""
    follows = np.diff(block, prepend=-1) == 0
    rises = (terms > terms[np.arange(len(block)) - follows]).astype("int64")
    largest = disconnected_grad(terms[np.flatnonzero(~follows) + _sum_by(rises, block)])
    return largest + pt.log(_sum_by(pt.exp(terms - largest[block]), block))
