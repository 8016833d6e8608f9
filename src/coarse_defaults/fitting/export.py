"""Fits as ArviZ data, and every difference between ArviZ 0.x (Python 3.11) and 1 (later Pythons)."""

from typing import Any

import numpy as np
import xarray as xr

from coarse_defaults.base import Floats
from coarse_defaults.model.priors import parameter_names
from coarse_defaults.model.quiet_arviz import az

from .result import Fit

# xarray imports Dask and its like on first use. That must not fall among threads: SciPy fails on a
# half-imported one.
xr.DataArray(np.zeros(1)).to_numpy()

_OLD = az.__version__.startswith("0.")
ArviZData = Any  # `arviz.InferenceData` under 0.x, and `xarray.DataTree` under 1
_AXES = {"probit": ["block"], "defaults": ["block"], "obligors": ["block"], "coefficients": ["column"]}


def to_arviz(fitted: Fit) -> ArviZData:
    """The exact engine's draws are one chain: the different ones at random, each followed by its copies.

    ArviZ learns the effective size from autocorrelation, and would not see copies that lie apart.
    """
    order = np.arange(len(fitted.paths))
    if fitted.engine == "exact":
        _, which = np.unique(fitted.theta.phi, return_inverse=True)
        order = np.argsort(np.random.default_rng(0).permutation(order)[which], kind="stable")

    def by_chain(values: np.ndarray) -> np.ndarray:
        return values[order].reshape(fitted.chains, -1, *values.shape[1:])

    counts = fitted.by_block
    posterior = {name: by_chain(fitted.draws(name)) for name in [*parameter_names(fitted.model), "probit"]}
    groups: dict[str, Any] = {
        "posterior": posterior,
        "observed_data": {"defaults": counts["defaults"]},
        "constant_data": {"obligors": counts["obligors"]},
    }
    if fitted.log_likelihood is not None:
        groups["log_likelihood"] = {"defaults": by_chain(fitted.log_likelihood)}
    coords = {"block": counts.index.astype(str).tolist()}
    if fitted.design is not None:
        posterior["coefficients"] = by_chain(fitted.betas)
        coords["column"] = [" ".join(label) for label in fitted.design]
    if _OLD:
        return az.from_dict(**groups, coords=coords, dims=_AXES)
    return az.from_dict(groups, coords=coords, dims=_AXES)


def chain_diagnostics(draws: Floats) -> tuple[float, float]:
    """The least bulk effective size and the largest R-hat of (chain, draw[, column]) Markov chains."""
    data = xr.Dataset({"x": (("chain", "draw", "column"), np.atleast_3d(draws))})
    return float(az.ess(data)["x"].min(skipna=False)), float(az.rhat(data)["x"].max(skipna=False))


def highest_density_interval(draws: Floats, probability: float) -> Floats:
    """The shortest interval that holds this share of the draws."""
    return np.asarray(az.hdi(np.ravel(draws), **{"hdi_prob" if _OLD else "prob": probability}))
