"""`fit`: one model at one scale, by either engine, as ArviZ data."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from helpers import Floats
from helpers.fitting._arviz import Fit, to_arviz
from helpers.fitting._run import SCORES, Run, report, run_fit
from helpers.models import (
    PAPER_PRIORS,
    RESIDUAL,
    Priors,
    centres,
    make_design,
    parameter_names,
)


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
    calendar: str = "off",
    covariates: pd.DataFrame | None = None,
    leave_out: Sequence[int] = (),
) -> Fit:
    """Fit `model` directly to blocks of `scale` months (by default, the series' own periods).

    The posterior holds mu, phi, sigma_eta, rho or q, and each block's `probit`. The `scores` group
    holds pointwise WAIC and leave-one-out scores, unless `scores` is off. With `cache`, a folder,
    the fit is saved there and found again while the counts, settings and code stay the same.

    `calendar` is "on" to fit month and weekday effects with the rest, or "auto" to keep them if the evidence
    is for them. `covariates` has a column for each, on the series' index. The probit includes both, and
    the posterior has their `coefficients`. The blocks at the places in `leave_out` count as unobserved.
    """
    settings: dict[str, Any] = {"engine": engine, "priors": priors, "draws": draws, "seed": seed}
    settings |= {"calendar": calendar, "covariates": covariates, "leave_out": leave_out}
    counts, design, result, about = run_fit(
        series, model, scale, exposure=exposure, scores=scores, cache=cache, **settings
    )
    names, (chains, kept, _) = parameter_names(model), result["thetas"].shape
    each_draw, each_block = ("chain", "draw"), {"block": counts.index.astype(str).to_numpy(dtype=str)}
    coords = {"chain": np.arange(chains), "draw": np.arange(kept), **each_block}
    posterior = {name: (each_draw, result["thetas"][..., i]) for i, name in enumerate(names)}
    diagnostics = {name: ("parameter", result[name]) for name in ("ess", "r_hat") if name in result}
    described = names if design is None else [*names, "coefficients"]
    groups = {
        "posterior": xr.Dataset(
            posterior | {"probit": ((*each_draw, "block"), result["probit"])}, coords, about
        ),
        "observed_data": xr.Dataset({"defaults": ("block", counts["defaults"].to_numpy())}, each_block),
        "constant_data": xr.Dataset({"obligors": ("block", counts["obligors"].to_numpy())}, each_block),
        "diagnostics": xr.Dataset(diagnostics, {"parameter": described}),
    }
    if design is not None:
        labels = {
            level: ("column", list(design.columns.get_level_values(level))) for level in ("group", "name")
        }
        groups["posterior"]["coefficients"] = (*each_draw, "column"), result["thetas"][..., 4:]
        groups["constant_data"]["design"] = xr.DataArray(design.to_numpy(), labels, ("block", "column"))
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
    labels = fit.posterior["block"].to_numpy()
    first, second = pd.Period(labels[0]), pd.Period(labels[1])  # parsing them all would be slow
    places = first.ordinal + (second.ordinal - first.ordinal) * np.arange(len(labels))
    return pd.DataFrame(columns, pd.PeriodIndex.from_ordinals(places, freq=first.freq, name="date"))


def fitted_design(fit: Fit) -> pd.DataFrame | None:
    """The known causes that the fit saw, if any."""
    if "design" not in fit.constant_data:
        return None
    design = fit.constant_data["design"]
    labels = pd.MultiIndex.from_arrays(
        [design[level].to_numpy() for level in ("group", "name")], names=["group", "name"]
    )
    return pd.DataFrame(design.to_numpy(), fitted_counts(fit).index, labels)


def posterior_offsets(
    fit: Fit, dates: pd.PeriodIndex, most: int | None = None, covariates: pd.DataFrame | None = None
) -> Floats:
    """(draw, block): what the fit's known causes add to the probit in consecutive blocks, past or future.

    Without `covariates`, those of the fit serve, and stay at their last values.
    """
    if (fitted := fitted_design(fit)) is None:
        return np.zeros((len(posterior_draws(fit, "mu", most)), len(dates)))
    values = None
    if "covariates" in fitted:
        given = fitted["covariates"] if covariates is None else covariates.rename(columns=str)
        values = given[fitted["covariates"].columns].reindex(dates, method="ffill")
    design = make_design(dates, fit.posterior.attrs["scale"], "months" in fitted, values) - centres(fitted)
    return posterior_draws(fit, "coefficients", most) @ design.to_numpy().T


def posterior_term(fit: Fit, groups: list[str], most: int | None = None) -> Floats:
    """(draw, block): what these groups of the fit's design add to the probit."""
    design = fitted_design(fit)
    assert design is not None
    columns = (design - centres(design)) * design.columns.isin(groups, level="group")
    return posterior_draws(fit, "coefficients", most) @ columns.to_numpy().T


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
    if (design := fitted_design(fit)) is not None:
        arrays["thetas"] = np.hstack([arrays["thetas"], posterior_draws(fit, "coefficients")])
    return report(Run(fitted_counts(fit), design, arrays, fit.posterior.attrs))
