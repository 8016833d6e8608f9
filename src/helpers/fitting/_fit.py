"""The public door: `fit` gives a `Posterior` as ArviZ data, and `as_posterior` turns that back."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from helpers import Floats
from helpers.fitting._arviz import ArviZData, to_arviz
from helpers.fitting._options import FitOptions
from helpers.fitting._posterior import Posterior, spaced
from helpers.fitting._report import FitReport, report
from helpers.fitting._run import sample_posterior
from helpers.models import (
    PAPER_PRIORS,
    RESIDUAL,
    Priors,
)

Fit = ArviZData | Posterior  # what a public function takes
_ABOUT = ("model", "scale", "engine", "exposure", "calendar", "log_evidence", "pareto_k")
_LEVELS = ["group", "name"]  # of a design's columns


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
) -> ArviZData:
    """Fit `model` directly to blocks of `scale` months (by default, the series' own periods).

    The posterior holds mu, phi, sigma_eta, rho or q, and each block's `probit`. The `scores` group
    holds pointwise WAIC and leave-one-out scores, unless `scores` is off. With `cache`, a folder,
    the fit is saved there and found again while the counts, settings and code stay the same.

    `calendar` is "on" to fit month and weekday effects with the rest, or "auto" to keep them if the evidence
    is for them. `covariates` has a column for each, on the series' index. The probit includes both, and
    the posterior has their `coefficients`. The blocks at the places in `leave_out` count as unobserved.
    """
    options = FitOptions(
        scale, engine, priors, draws, seed, exposure, scores, cache, calendar, covariates, leave_out
    )
    return as_arviz(sample_posterior(series, model, options))


def as_arviz(fitted: Posterior) -> ArviZData:
    """The fit as users get it."""

    def by_chain(values: np.ndarray, *axes: str) -> xr.Variable:
        return xr.Variable(("chain", "draw", *axes), values.reshape(fitted.chains, -1, *values.shape[1:]))

    counts = fitted.counts
    each_block = {"block": counts.index.astype(str).to_numpy(dtype=str)}
    kept = len(fitted.thetas) // fitted.chains
    coords = {"chain": np.arange(fitted.chains), "draw": np.arange(kept), **each_block}
    posterior = {name: by_chain(draws) for name, draws in fitted.parameters.items()}
    posterior["probit"] = by_chain(fitted.paths, "block")
    about = {name: getattr(fitted, name) for name in _ABOUT if getattr(fitted, name) is not None}
    about["warnings"] = "\n".join(fitted.warnings)
    described = list(fitted.parameters)
    constants = xr.Dataset({"obligors": ("block", counts["obligors"].to_numpy())}, each_block)
    if fitted.design is not None:
        described.append("coefficients")
        posterior["coefficients"] = by_chain(fitted.coefficients, "column")
        labels = {level: ("column", list(fitted.design.columns.get_level_values(level))) for level in _LEVELS}
        constants["design"] = xr.DataArray(fitted.design.to_numpy(), labels, ("block", "column"))
    groups = {
        "posterior": xr.Dataset(posterior, coords, about),
        "observed_data": xr.Dataset({"defaults": ("block", counts["defaults"].to_numpy())}, each_block),
        "constant_data": constants,
        "diagnostics": xr.Dataset({"ess": ("parameter", fitted.ess)}, {"parameter": described}),
    }
    if fitted.r_hat is not None:
        groups["diagnostics"]["r_hat"] = "parameter", fitted.r_hat
    if fitted.log_likelihood is not None:
        groups["log_likelihood"] = xr.Dataset({"defaults": by_chain(fitted.log_likelihood, "block")}, coords)
        groups["scores"] = xr.Dataset({name: ("block", x) for name, x in fitted.scores.items()}, each_block)
    return to_arviz(groups)


def _joined(variable: xr.DataArray) -> np.ndarray:
    """The draws, a chain after a chain."""
    return variable.to_numpy().reshape(-1, *variable.shape[2:])


def _dates(labels: np.ndarray) -> pd.PeriodIndex:
    first, second = map(pd.Period, labels[:2])  # parsing them all would be slow
    places = first.ordinal + (second.ordinal - first.ordinal) * np.arange(len(labels))
    return pd.PeriodIndex.from_ordinals(places, freq=first.freq, name="date")


def as_posterior(fit: Fit) -> Posterior:
    """The inverse of `as_arviz`."""
    if isinstance(fit, Posterior):
        return fit
    dates = _dates(fit.posterior["block"].to_numpy())
    obligors = fit.constant_data["obligors"].to_numpy()
    counts = pd.DataFrame({"obligors": obligors, "defaults": fit.observed_data["defaults"].to_numpy()}, dates)
    thetas = np.column_stack([posterior_draws(fit, name) for name in ("mu", "phi", "sigma_eta", "residual")])
    design = None
    coefficients = np.empty((len(thetas), 0))
    if "design" in fit.constant_data:
        stored = fit.constant_data["design"]
        labels = pd.MultiIndex.from_arrays([stored[level].to_numpy() for level in _LEVELS], names=_LEVELS)
        design = pd.DataFrame(stored.to_numpy(), dates, labels)
        coefficients = posterior_draws(fit, "coefficients")
    return Posterior(
        **{name: value for name, value in fit.posterior.attrs.items() if name in _ABOUT},
        counts=counts,
        design=design,
        chains=fit.posterior.sizes["chain"],
        thetas=thetas,
        coefficients=coefficients,
        paths=_joined(fit.posterior["probit"]),
        ess=fit.diagnostics["ess"].to_numpy(),
        r_hat=fit.diagnostics["r_hat"].to_numpy() if "r_hat" in fit.diagnostics else None,
        scores={name: values.to_numpy() for name, values in getattr(fit, "scores", {}).items()},
        warnings=fit_warnings(fit),
    )


def posterior_draws(fit: ArviZData, name: str, most: int | None = None) -> Floats:
    """A variable's draws, chains joined and thinned evenly to `most`. "residual" is rho, q, or zeros."""
    if name == "residual":
        model = fit.posterior.attrs["model"]
        if model not in RESIDUAL:
            return np.zeros_like(posterior_draws(fit, "mu", most))
        name = RESIDUAL[model]
    return spaced(_joined(fit.posterior[name]), most).astype(float)


def fit_warnings(fit: ArviZData) -> list[str]:
    """Why this fit should not be fully trusted. Empty if it converged."""
    return fit.posterior.attrs["warnings"].splitlines()


def fit_report(fit: Fit) -> FitReport:
    """What `coarse-defaults fit --json` prints."""
    return report(as_posterior(fit))
