"""The latent AR(1), the three count distributions, priors and simulation. No files, no plots."""

from helpers.models._counts import default_moments, log_pmf
from helpers.models._latent import simulate
from helpers.models._priors import MODELS, Priors

__all__ = ["MODELS", "Priors", "default_moments", "log_pmf", "simulate"]
