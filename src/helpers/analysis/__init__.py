"""Arrays or fits in, a tidy DataFrame out. Each function is behind a table or a figure of the book."""

from helpers.analysis._backtest import backtest, out_of_sample, prediction_scores
from helpers.analysis._calibration import rank_counts
from helpers.analysis._checks import (
    compare_engines,
    convergence,
    delta_method,
    grid_errors,
    latent_path,
    posterior_summary,
    prior_predictive,
    recovery,
    simulated_obligors,
)
from helpers.analysis._coarse import (
    annual_consistency,
    autocorrelations,
    benchmark_variances,
    coarse_grain,
    default_rates,
    predictive_variance,
    variance_scaling,
)
from helpers.analysis._forecast import forecast, known_in_advance, tail_table, term_structure
from helpers.analysis._mixing import mixing_densities, mixing_moments
from helpers.analysis._robustness import null_band, score_table, sensitivity
from helpers.analysis._routes import direct_table, renormalized_table
from helpers.analysis._segments import segment_verdicts
from helpers.analysis._static import correlation_estimates
from helpers.analysis._study import detection_rates, estimate_errors, verdict_rates
from helpers.analysis._verdict import verdict

__all__ = [
    "annual_consistency",
    "autocorrelations",
    "backtest",
    "benchmark_variances",
    "coarse_grain",
    "compare_engines",
    "convergence",
    "correlation_estimates",
    "default_rates",
    "delta_method",
    "detection_rates",
    "direct_table",
    "estimate_errors",
    "forecast",
    "grid_errors",
    "known_in_advance",
    "latent_path",
    "mixing_densities",
    "mixing_moments",
    "null_band",
    "out_of_sample",
    "posterior_summary",
    "prediction_scores",
    "predictive_variance",
    "prior_predictive",
    "rank_counts",
    "recovery",
    "renormalized_table",
    "score_table",
    "segment_verdicts",
    "sensitivity",
    "simulated_obligors",
    "tail_table",
    "term_structure",
    "variance_scaling",
    "verdict",
    "verdict_rates",
]
