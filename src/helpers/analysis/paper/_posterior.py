"""One fit, described: its parameters (Table II), its path, and whether it converged."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from helpers import Floats
from helpers.analysis.paper._coarse import band, default_rates, posterior_paths
from helpers.fitting import Fit, fit_warnings, highest_density_interval, posterior_draws
from helpers.models import half_life, parameter_names, stationary_sd


def half_lives(fitted: Fit) -> Floats:
    """Each draw's half-life, in months."""
    return fitted.posterior.attrs["scale"] * half_life(posterior_draws(fitted, "phi"))


def posterior_summary(fitted: Fit) -> pd.DataFrame:
    """Each parameter, and three functions of them, with 95% highest-density intervals (Table II)."""
    draws = {name: posterior_draws(fitted, name) for name in parameter_names(fitted.posterior.attrs["model"])}
    phi, step = draws["phi"], fitted.posterior.attrs["scale"]
    draws |= {"sigma_x": stationary_sd(phi, draws["sigma_eta"]), "half_life": half_lives(fitted)}
    draws["kappa"] = -np.log(phi) / step
    rows = [
        (x.mean(), x.std(ddof=1), np.median(x), *highest_density_interval(x, 0.95)) for x in draws.values()
    ]
    table = pd.DataFrame(rows, pd.Index(draws, name="parameter"), ["mean", "sd", "median", "lower", "upper"])
    return table.join(fitted.diagnostics["ess"].to_series()).join(_r_hat(fitted)).reset_index()


def _r_hat(fitted: Fit) -> pd.Series:
    known = "r_hat" in fitted.diagnostics
    return fitted.diagnostics["r_hat"].to_series() if known else pd.Series(name="r_hat", dtype=float)


def convergence(fits: Mapping[Any, Fit]) -> pd.DataFrame:
    """Each fit's smallest effective size, and its Pareto k (exact engine) or largest R-hat (NUTS)."""
    about = ["model", "scale", "engine", "pareto_k"]
    rows = [
        {name: each.posterior.attrs.get(name, np.nan) for name in about}
        | {
            "ess": float(each.diagnostics["ess"].min()),
            "r_hat": _r_hat(each).max(),
            "warnings": len(fit_warnings(each)),
        }
        for each in fits.values()
    ]
    return pd.DataFrame(rows)


def latent_path(series: pd.DataFrame, fitted: Fit) -> pd.DataFrame:
    """The observed rate beside the posterior's default probability and its 95% band, both per month."""
    step = fitted.posterior.attrs["scale"]
    return default_rates(series, [step]).assign(**band(posterior_paths(fitted, step) / step))
