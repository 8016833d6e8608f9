"""The one way to a forecast: `fit_forecaster` gives what `cohort` simulates from."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from coarse_defaults.base import Floats
from coarse_defaults.engine import filter_forward
from coarse_defaults.fitting.result import Fit, FitOptions, log_bayes_factor
from coarse_defaults.fitting.sampling import mix_of, sample_posterior, without_and_with_calendar
from coarse_defaults.model.latent import Theta
from coarse_defaults.model.priors import PAPER_PRIORS, Overrides, forecast_priors, with_overrides
from coarse_defaults.model.regressors import auto_calendar
from coarse_defaults.read.counts import Counts

from .assumptions import NOTHING_MORE, ROUGH_YEARS, Assumptions, learn_momentum

_SHORT = 60  # periods. With more, the filter at the posterior's centre gives the draws' mean, and sooner.


@dataclass(frozen=True, repr=False, eq=False)
class Forecaster(Fit):
    """A fit, and what its futures assume beyond it."""

    assumed: Assumptions

    @property
    def calendar_weight(self) -> float:
        """The share of the draws that have the calendar."""
        if self.design is None or "months" not in self.design:
            return 0.0
        return float(self.effects("months").any(axis=1).mean())

    def term_structure(self, horizon: int = 60) -> pd.DataFrame:
        """Each coming period's PDs and counts, at this point in time and through the cycle."""
        from .outlook import term_structure

        return term_structure(self, horizon)

    def tail_table(self) -> pd.DataFrame:
        """Next year's defaults under those two, and under static models."""
        from .outlook import tail_table

        return tail_table(self)

    def assuming(self, **changes: float) -> "Forecaster":
        return replace(self, assumed=self.assumed._replace(**changes))


def as_forecaster(fitted: Fit, assumed: Assumptions = NOTHING_MORE) -> Forecaster:
    return Forecaster(**vars(fitted), assumed=assumed)


def forecast_options(counts: Counts, model: str, priors: Overrides = None, **options: Any) -> FitOptions:
    """How a forecast is fitted, given any other `FitOptions`. A named model keeps the paper's priors."""
    usual = forecast_priors(counts.period_months) if model == "auto" else PAPER_PRIORS
    return FitOptions(priors=with_overrides(usual, priors), scores=False, mix=mix_of(counts), **options)


def _mixed(having: Fit, lacking: Fit, weight: float) -> Fit:
    """Draws with the calendar and without. Those without have zeros for its coefficients."""
    if weight in (0, 1):
        return having if weight else lacking
    count = len(having.paths)
    taken = np.arange(count)[:, None] < weight * count  # the draws are in no order
    absent = having.betas.shape[1] - lacking.betas.shape[1]
    sizes = having.effective_sizes
    return replace(
        having if weight >= 0.5 else lacking,
        design=having.design,
        theta=Theta(*np.where(taken.T, having.theta, lacking.theta)),
        betas=np.where(taken, having.betas, np.pad(lacking.betas, [(0, 0), (absent, 0)])),
        paths=np.where(taken, having.paths, lacking.paths),
        effective_sizes=np.append(
            np.minimum(sizes[:-1], lacking.effective_sizes[: len(sizes) - 1]), sizes[-1]
        ),
        warnings=having.warnings + lacking.warnings,
        problems=[*having.problems, *lacking.problems],
    )


def _with_calendar_weighed(counts: Counts, model: str, options: FitOptions) -> Fit:
    if options.calendar != "auto" or (options.scale or counts.period_months) % 12 == 0:
        return sample_posterior(counts, model, options)
    lacking, having = without_and_with_calendar(counts, model, options)
    return _mixed(having, lacking, auto_calendar("forecast", log_bayes_factor(having, lacking)))


def momentum_of(fitted: Fit, states: Floats) -> float:
    """At the end of the filtered `states`, which are (draw, block, state)."""
    theta = fitted.theta.median()
    return learn_momentum(states.mean(axis=(0, 2)) - theta.mu, float(theta.phi), fitted.scale)


def fit_forecaster(counts: Counts, model: str, options: FitOptions) -> Forecaster:
    """A named model is the paper's. "auto" is Vasicek's, with rough years and momentum.

    A forecast needs room for dependence, not proof of it, and Vasicek's model holds the binomial.
    """
    if model != "auto":
        return as_forecaster(_with_calendar_weighed(counts, model, options))
    fitted = _with_calendar_weighed(counts, "vasicek", options)
    # All futures share momentum, so its noise escapes their error and must be slight.
    few = fitted.thinned(100)
    theta, regression = few.theta, few.regression
    if fitted.blocks > _SHORT:
        theta = Theta(*np.median(fitted.theta, axis=1, keepdims=True))
        regression = fitted.regression.mean(axis=0)
    _, states = filter_forward(fitted.by_block, fitted.model, theta, 100, options.seed, regression)
    return as_forecaster(fitted, ROUGH_YEARS._replace(momentum=momentum_of(fitted, states)))
