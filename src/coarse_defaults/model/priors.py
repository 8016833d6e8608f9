"""The three models' names and the paper's priors (Appendices C and D)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from coarse_defaults.base import InputError

MODELS = ("binomial", "vasicek", "davis-lo")
EXTENSIONS = MODELS[1:]
RESIDUAL = {"vasicek": "rho", "davis-lo": "q"}

# The Bayes factors at which a question is answered
YES_ABOVE = 10.0
NO_BELOW = 1.25


@dataclass(frozen=True)
class Priors:
    """mu ~ Normal(probit of the pooled rate, `mu`); sigma_eta ~ HalfNormal(`sigma_eta`); the rest Beta(a, b).

    The defaults are Appendix D's. Appendix C's monthly fits differ only in `phi=(20, 2)`.
    """

    mu: float = 1.0
    phi: tuple[float, float] = (30.0, 2.0)
    sigma_eta: float = 0.2
    rho: tuple[float, float] = (2.0, 8.0)
    q: tuple[float, float] = (2.0, 50.0)

    def __post_init__(self) -> None:
        for name, given in vars(self).items():
            shape = () if name in ("mu", "sigma_eta") else (2,)
            try:
                value = np.asarray(given, dtype=float)
            except (TypeError, ValueError):
                value = np.array(np.nan)
            if value.shape != shape or not np.all(np.isfinite(value) & (value > 0)):
                wanted = "two positive numbers (Beta's a and b)" if shape else "one positive number"
                raise InputError(f"The prior of {name} takes {wanted}, not {given!r}.")
            # One spelling for each prior, so that equal priors find the same saved fit.
            object.__setattr__(self, name, tuple(value.tolist()) if shape else float(value))


Overrides = Priors | Mapping[str, Any] | None
PAPER_PRIORS = Priors()
# For the verdict. The paper's presume persistence, and rule out a tiny rho or q.
OPEN_PRIORS = Priors(phi=(4, 1.5), rho=(1, 8), q=(1, 50))


def forecast_priors(step: int) -> Priors:
    """For forecasts from periods of `step` months. With few defaults these make the tail.

    Real series' monthly shocks run from 0.01 (a country's firms) to 0.06 (US banks), and their rho to 0.005.
    Both are larger in longer periods. The verdict's phi would make yearly intervals too narrow.
    """
    return replace(OPEN_PRIORS, phi=(12, 1.2), sigma_eta=0.05 * step**0.5, rho=(1, 60 / step**0.5))


def with_overrides(priors: Priors, overrides: Overrides) -> Priors:
    """`priors` with some replaced, as in {"rho": [1, 20]}, or with all."""
    if overrides is None or isinstance(overrides, Priors):
        return overrides or priors
    if not isinstance(overrides, Mapping) or overrides.keys() - vars(priors).keys():
        raise InputError(f"Priors are set by name ({', '.join(vars(priors))}), not as {overrides!r}.")
    return replace(priors, **overrides)


def parameter_names(model: str) -> list[str]:
    """The model's scalar parameters, the residual dependence parameter last."""
    if model not in (known := ["binomial", *RESIDUAL]):
        raise InputError(f"Unknown model {model!r}. Choose from {', '.join(known)}.")
    return ["mu", "phi", "sigma_eta"] + ([RESIDUAL[model]] if model in RESIDUAL else [])


def pooled_probit(counts: pd.DataFrame) -> float:
    """The prior mean of mu: the probit of total defaults over total obligors."""
    obligors = counts["obligors"].sum()
    return float(ndtri(np.clip(counts["defaults"].sum(), 0.5, obligors - 0.5) / obligors))
