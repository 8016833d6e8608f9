"""Fits as ArviZ data, and every difference between ArviZ 0.x (Python 3.11) and 1 (later Pythons)."""

import warnings
from typing import Protocol, cast

import numpy as np
import pandas as pd
import xarray as xr

from coarse_defaults.base import Floats, Ints
from coarse_defaults.model.priors import parameter_names

from .result import Fit

with warnings.catch_warnings():
    # Its daily notice of version 1
    warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
    import arviz as az

# xarray imports Dask and its like on first use. That must not fall among threads: SciPy fails on a
# half-imported one.
xr.DataArray(np.zeros(1)).to_numpy()

_OLD = az.__version__.startswith("0.")


class ArviZData(Protocol):
    """`arviz.InferenceData` under 0.x, and `xarray.DataTree` under 1."""

    posterior: xr.Dataset


def _copies_together(fitted: Fit) -> Ints:
    """An order for resampled draws: the different ones at random, each followed by its copies.

    ArviZ learns the effective size from autocorrelation, and would not see copies that lie apart.
    """
    _, which = np.unique(fitted.theta.phi, return_inverse=True)
    return np.argsort(np.random.default_rng(0).permutation(len(which))[which], kind="stable")


def to_arviz(fitted: Fit) -> ArviZData:
    """The exact engine's draws are one chain."""
    order = _copies_together(fitted) if fitted.engine == "exact" else slice(None)

    def by_chain(values: np.ndarray, *axes: str) -> xr.Variable:
        return xr.Variable(
            ("chain", "draw", *axes), values[order].reshape(fitted.chains, -1, *values.shape[1:])
        )

    counts = xr.Dataset(fitted.by_block.set_axis(pd.Index(fitted.by_block.index.astype(str), name="block")))
    coords = {
        "chain": range(fitted.chains),
        "draw": range(len(fitted.paths) // fitted.chains),
        **counts.coords,
    }
    posterior = {name: by_chain(fitted.draws(name)) for name in parameter_names(fitted.model)}
    posterior["probit"] = by_chain(fitted.paths, "block")
    columns = {}
    if fitted.design is not None:
        posterior["coefficients"] = by_chain(fitted.betas, "column")
        columns["column"] = [" ".join(label) for label in fitted.design]
    groups = {
        "posterior": xr.Dataset(posterior, coords | columns, {"model": fitted.model, "scale": fitted.scale}),
        "observed_data": counts[["defaults"]],
        "constant_data": counts[["obligors"]],
    }
    if fitted.log_likelihood is not None:
        groups["log_likelihood"] = xr.Dataset({"defaults": by_chain(fitted.log_likelihood, "block")}, coords)
    return cast(ArviZData, az.InferenceData(attrs=None, **groups) if _OLD else xr.DataTree.from_dict(groups))


def chain_diagnostics(draws: Floats) -> tuple[float, float]:
    """Bulk effective size and R-hat of (chain, draw) Markov chains."""
    data = xr.Dataset({"x": (("chain", "draw"), draws)})
    return float(az.ess(data)["x"]), float(az.rhat(data)["x"])


def highest_density_interval(draws: Floats, probability: float) -> Floats:
    """The shortest interval that holds this share of the draws."""
    return np.asarray(az.hdi(np.ravel(draws), **{"hdi_prob" if _OLD else "prob": probability}))
