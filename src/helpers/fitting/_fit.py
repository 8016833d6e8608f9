"""`fit`: one model at one scale, by either engine, as ArviZ data."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from helpers import Floats
from helpers.fitting._arviz import Fit, to_arviz
from helpers.fitting._run import SCORES, Run, report, run_fit
from helpers.models import PAPER_PRIORS, RESIDUAL, Priors, parameter_names


def fit(
    series: pd.DataFrame,
    model: str = "binomial",
    scale: int | None = None,
    *,
    engine: str = "exact",
    priors: Priors = PAPER_PRIORS,
    draws: int = 2000,
    seed: int = 0,
    exposure: str = "start",
    scores: bool = True,
    cache: str | Path | None = None,
) -> Fit:
    """Fit `model` directly to blocks of `scale` months (by default, the series' own periods).

    The posterior holds mu, phi, sigma_eta, rho or q, and each block's `probit`. The `scores` group
    holds pointwise WAIC and leave-one-out scores, unless `scores` is off. With `cache`, a folder,
    the fit is saved there and found again while the counts, settings and code stay the same.
    """
    settings: dict[str, Any] = {"engine": engine, "priors": priors, "draws": draws, "seed": seed}
    counts, result, about = run_fit(
        series, model, scale, exposure=exposure, scores=scores, cache=cache, **settings
    )
    names, (chains, kept, _) = parameter_names(model), result["thetas"].shape
    each_draw, each_block = ("chain", "draw"), {"block": counts.index.astype(str).to_numpy(dtype=str)}
    coords = {"chain": np.arange(chains), "draw": np.arange(kept), **each_block}
    posterior = {name: (each_draw, result["thetas"][..., i]) for i, name in enumerate(names)}
    diagnostics = {name: ("parameter", result[name]) for name in ("ess", "r_hat") if name in result}
    groups = {
        "posterior": xr.Dataset(
            posterior | {"probit": ((*each_draw, "block"), result["probit"])}, coords, about
        ),
        "observed_data": xr.Dataset({"defaults": ("block", counts["defaults"].to_numpy())}, each_block),
        "constant_data": xr.Dataset({"obligors": ("block", counts["obligors"].to_numpy())}, each_block),
        "diagnostics": xr.Dataset(diagnostics, {"parameter": names}),
    }
    if scores:
        groups["log_likelihood"] = xr.Dataset(
            {"defaults": ((*each_draw, "block"), result["log_likelihood"])}, coords
        )
        groups["scores"] = xr.Dataset(
            {name: ("block", result[name]) for name in SCORES if name in result}, each_block
        )
    return to_arviz(groups)


def posterior_draws(fit: Fit, name: str, most: int | None = None) -> Floats:
    """A variable's draws, chains joined and thinned evenly to `most`. "residual" is rho, q, or zeros."""
    if name == "residual":
        if fit.posterior.attrs["model"] not in RESIDUAL:
            return np.zeros_like(posterior_draws(fit, "mu", most))
        name = RESIDUAL[fit.posterior.attrs["model"]]
    values = fit.posterior[name].to_numpy()
    values = values.reshape(-1, *values.shape[2:])
    count = min(most or len(values), len(values))
    return values[np.arange(count) * len(values) // count].astype(float)


def posterior_thetas(fit: Fit, most: int | None = None) -> Floats:
    """Draws of (mu, phi, sigma_eta, residual), one to a row."""
    return np.column_stack(
        [posterior_draws(fit, name, most) for name in ("mu", "phi", "sigma_eta", "residual")]
    )


def fitted_counts(fit: Fit) -> pd.DataFrame:
    """The blocks that the fit saw."""
    columns = {
        "obligors": fit.constant_data["obligors"].to_numpy(),
        "defaults": fit.observed_data["defaults"].to_numpy(),
    }
    return pd.DataFrame(columns)


def fit_identity(fit: Fit) -> str:
    """A hash of the fit's counts and draws, by which to save what is computed from it."""
    digest = hashlib.sha256(repr(fit.posterior.attrs).encode())
    for values in (fitted_counts(fit).to_numpy(), posterior_thetas(fit), fit.posterior["probit"].to_numpy()):
        digest.update(values.tobytes())
    return digest.hexdigest()


def fit_warnings(fit: Fit) -> list[str]:
    """Why this fit should not be fully trusted. Empty if it converged."""
    return fit.posterior.attrs["warnings"].splitlines()


def fit_report(fit: Fit) -> dict[str, Any]:
    """What `coarse-defaults fit --json` prints."""
    arrays = {name: values.to_numpy() for name, values in getattr(fit, "scores", {}).items()}
    arrays |= {"thetas": posterior_thetas(fit), "ess": fit.diagnostics["ess"].to_numpy()}
    return report(Run(fitted_counts(fit), arrays, fit.posterior.attrs))
