"""The paper's equations and tables. Counts or fits in, a tidy DataFrame out."""

from .mixing import delta_method, mixing_densities, mixing_moments
from .routes import convergence, direct_table, posterior_summary, renormalized_table, score_table
from .scaling import (
    annual_consistency,
    autocorrelations,
    benchmark_variances,
    default_rates,
    predictive_variance,
    variance_scaling,
)
from .unseen import out_of_sample

__all__ = [
    "annual_consistency",
    "autocorrelations",
    "benchmark_variances",
    "convergence",
    "default_rates",
    "delta_method",
    "direct_table",
    "mixing_densities",
    "mixing_moments",
    "out_of_sample",
    "posterior_summary",
    "predictive_variance",
    "renormalized_table",
    "score_table",
    "variance_scaling",
]
