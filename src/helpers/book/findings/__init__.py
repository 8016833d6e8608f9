"""What the chapters say of their results. Each function picks the sentence that is true of its table."""

from helpers.book.findings._baseline import (
    autocorrelation,
    benchmarks,
    effective_correlation,
    mixing,
    mixing_shape,
    predictive_variance,
    scaling,
    variance_parts,
)
from helpers.book.findings._data import calendar_evidence, counts, days, ignored_calendar
from helpers.book.findings._economy import correlation_parts, covariate_effects, covariate_gains, scenarios
from helpers.book.findings._forecast import (
    backtest,
    failed_backtest,
    forecast_model,
    known_in_advance,
    outlook,
    tail_by_prior,
    term_structure,
)
from helpers.book.findings._joint import joint, portfolio
from helpers.book.findings._map import paper_map
from helpers.book.findings._measured import growth, ranks, speed
from helpers.book.findings._model import count_distributions, delta_method, engines, memory, prior, recovery
from helpers.book.findings._robustness import (
    calibration,
    null_band,
    out_of_sample,
    outside,
    practitioner,
    scores,
    sensitivity,
    study,
)
from helpers.book.findings._routes import (
    convergence,
    direct_gains,
    direct_shares,
    renormalized_gains,
    renormalized_shares,
    residuals,
    route_columns,
)
from helpers.book.findings._verdict import segments, verdict

__all__ = [
    "autocorrelation",
    "backtest",
    "benchmarks",
    "calendar_evidence",
    "calibration",
    "convergence",
    "correlation_parts",
    "count_distributions",
    "counts",
    "covariate_effects",
    "covariate_gains",
    "days",
    "delta_method",
    "direct_gains",
    "direct_shares",
    "effective_correlation",
    "engines",
    "failed_backtest",
    "forecast_model",
    "growth",
    "ignored_calendar",
    "joint",
    "known_in_advance",
    "memory",
    "mixing",
    "mixing_shape",
    "null_band",
    "out_of_sample",
    "outlook",
    "outside",
    "paper_map",
    "portfolio",
    "practitioner",
    "predictive_variance",
    "prior",
    "ranks",
    "recovery",
    "renormalized_gains",
    "renormalized_shares",
    "residuals",
    "route_columns",
    "scaling",
    "scenarios",
    "scores",
    "segments",
    "sensitivity",
    "speed",
    "study",
    "tail_by_prior",
    "term_structure",
    "variance_parts",
    "verdict",
]
