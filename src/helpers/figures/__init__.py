"""A DataFrame in, a matplotlib Figure out. Figures compute nothing."""

from helpers.figures._baseline import (
    plot_autocorrelations,
    plot_count_distributions,
    plot_effective_correlation,
    plot_latent_path,
    plot_mixing,
    plot_mixing_shape,
    plot_predictive_variance,
    plot_prior_predictive,
    plot_ranks,
    plot_rates,
    plot_variance_parts,
    plot_variance_scaling,
)
from helpers.figures._data import plot_calendar, plot_counts
from helpers.figures._dependence import (
    plot_calibration,
    plot_correlation_estimates,
    plot_detection_rates,
    plot_null_band,
    plot_out_of_sample,
    plot_residuals,
    plot_route,
    plot_scores,
)
from helpers.figures._forecast import (
    plot_backtest,
    plot_correlation_parts,
    plot_fan,
    plot_pit,
    plot_scenarios,
    plot_tails,
    plot_term_structure,
)
from helpers.figures._joint import (
    plot_correlation_matrices,
    plot_leading_eigenvalue,
    plot_portfolio_tail,
    plot_risk_shares,
)
from helpers.figures._segments import plot_forest, plot_segment_paths
from helpers.figures._style import use_style

__all__ = [
    "plot_autocorrelations",
    "plot_backtest",
    "plot_calendar",
    "plot_calibration",
    "plot_correlation_estimates",
    "plot_correlation_matrices",
    "plot_correlation_parts",
    "plot_count_distributions",
    "plot_counts",
    "plot_detection_rates",
    "plot_effective_correlation",
    "plot_fan",
    "plot_forest",
    "plot_latent_path",
    "plot_leading_eigenvalue",
    "plot_mixing",
    "plot_mixing_shape",
    "plot_null_band",
    "plot_out_of_sample",
    "plot_pit",
    "plot_portfolio_tail",
    "plot_predictive_variance",
    "plot_prior_predictive",
    "plot_ranks",
    "plot_rates",
    "plot_residuals",
    "plot_risk_shares",
    "plot_route",
    "plot_scenarios",
    "plot_scores",
    "plot_segment_paths",
    "plot_tails",
    "plot_term_structure",
    "plot_variance_parts",
    "plot_variance_scaling",
    "use_style",
]
