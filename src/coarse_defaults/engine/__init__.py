"""The exact engine, and all the package's compiled code. The book's page on the engine explains it.

From the bottom up: `_lanes` and `_special` are arithmetic on eight draws at once. `_counts` is a fast twin
of `log_pmf`, which `_emissions` interpolates. `_laplace` finds the path's mode, `_filter` sums
over the paths around it, and `_exact` samples the parameters from `_importance`'s proposal. `_scores` and
`_predict` score the result. `_blocks` stands apart, and serves the joint model of several segments.
"""

from ._blocks import solve_blocks
from ._compiled import forgive_every_cache
from ._counts import log_pmf_at_probit
from ._emissions import Emissions, emissions, log_likelihoods
from ._exact import Sample, log_likelihood, sample_exact
from ._points import Problem
from ._predict import filter_forward
from ._scores import exact_scores
