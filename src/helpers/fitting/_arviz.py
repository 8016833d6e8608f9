"""Every difference between ArviZ 0.x (Python 3.11) and ArviZ 1 (later Pythons)."""

import warnings
from typing import cast

import numpy as np
import xarray as xr

from helpers import Floats
from helpers.fitting._from_arviz import ArviZData

with warnings.catch_warnings():
    # Its daily notice of version 1
    warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
    import arviz as az

# xarray imports Dask and its like on first use. That must not fall among threads: SciPy fails on a
# half-imported one.
xr.DataArray(np.zeros(1)).to_numpy()

_OLD = az.__version__.startswith("0.")


def to_arviz(groups: dict[str, xr.Dataset]) -> ArviZData:
    """The installed ArviZ's container for these groups."""
    if _OLD:
        return cast(ArviZData, az.InferenceData(attrs=None, warn_on_custom_groups=False, **groups))
    return cast(ArviZData, xr.DataTree.from_dict(groups))


def chain_diagnostics(draws: Floats) -> tuple[float, float]:
    """Bulk effective size and R-hat of (chain, draw) Markov chains."""
    data = xr.Dataset({"x": (("chain", "draw"), draws)})
    return float(az.ess(data)["x"]), float(az.rhat(data)["x"])


def highest_density_interval(draws: Floats, probability: float) -> Floats:
    """The shortest interval that holds this share of the draws."""
    return np.asarray(az.hdi(np.ravel(draws), **{"hdi_prob" if _OLD else "prob": probability}))
