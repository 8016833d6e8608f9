"""The joint fit: sample the parameters in the Gaussian approximation, then weigh states drawn given them."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import linalg, optimize
from scipy.special import log_ndtr, softmax
from threadpoolctl import threadpool_limits

from coarse_defaults.base import Floats, fingerprint
from coarse_defaults.blocks import period_months
from coarse_defaults.engine.weights import effective_size, log_mean_exp, resample
from coarse_defaults.fitting.gaussian import empirical_probit, pseudo_observations
from coarse_defaults.fitting.parallel import in_threads
from coarse_defaults.fitting.store import Arrays, saved_arrays
from coarse_defaults.model.distributions import to_probit
from coarse_defaults.model.regressors import (
    MEDIAN_SCALES,
    auto_calendar,
    centres,
    check_calendar,
    learnt_groups,
    make_design,
    prior_sds,
)
from coarse_defaults.read.covariate_checks import refuse_constant, values_on
from coarse_defaults.read.panel import Panel

from .conditional import GaussianPanel, condition, gradient, loadings
from .draws import LEAST_EFFICIENCY, JointDraws
from .hamiltonian import Chain, advance
from .model import Joint, joint_parameters, joint_prior

ENOUGH = 400  # effective draws
_SAMPLER = ("model", "conditional", "hamiltonian", "sampling", "draws")  # what a saved fit depends on
_CHAINS = 2
_TUNING = 100
_ROUND = 500
_KEPT = 2000  # draws, or fewer where their states would pass 20 million numbers
_TRIES = (8, 96)  # sets of states for each draw of the parameters: at first, and if the weights are uneven


class _Problem:
    """A panel, and the Gaussian approximation that stands for it."""

    def __init__(self, panel: Panel, has_calendar: bool, covariates: pd.DataFrame | None = None) -> None:
        self.obligors = panel.obligors.to_numpy(float)
        self.defaults = panel.defaults.to_numpy(float)
        step = period_months(panel.obligors)
        totals = self.obligors.sum(axis=0).clip(1)
        self.centres = to_probit(self.defaults.sum(axis=0).clip(0.5, totals - 0.5) / totals)
        dates = panel.obligors.index
        self.covariates = pd.DataFrame(index=dates) if covariates is None else values_on(covariates, dates)
        refuse_constant(self.covariates, "Among the covariates")
        design = make_design(dates, step, has_calendar, covariates=self.covariates)
        learnt = learnt_groups(design)
        self.design = (np.empty((len(dates), 0)), np.empty(0, np.int64), np.empty(0))
        if design is not None:
            self.design = (
                (design - centres(design)).to_numpy(float),
                pd.Index(learnt).get_indexer(design.columns.get_level_values("group")),
                prior_sds(design, {group: MEDIAN_SCALES[group] for group in learnt}),
            )
        self.mean, covariance = joint_prior(len(self.centres), len(learnt), step)
        self.precision = np.linalg.inv(covariance)
        self.sds = np.sqrt(np.diag(covariance))
        # A first guess at each probit: its count, with one default's worth of the segment's usual rate
        usual = self.defaults.sum(axis=0).clip(0.5) / totals
        self.expand_near(empirical_probit(self.defaults, self.obligors, 1, 1 / usual))

    def theta(self, point: Floats) -> Joint:
        return joint_parameters(point, len(self.centres))

    def expand_near(self, mean: Floats, sd: Floats | float = 0.0) -> None:
        values, precisions = pseudo_observations(self.defaults, self.obligors, mean, sd)
        self.gaussian = GaussianPanel(values - self.centres, precisions, *self.design)

    def settle(self, point: Floats) -> None:
        """Approximate the counts again where the posterior now puts their probits."""
        theta = self.theta(point)
        for _ in range(4):
            found = condition(theta, self.gaussian)
            load = loadings(theta)
            from_states = ((load @ found.covariance) * load).sum(axis=2)
            from_coefficients = (found.probits[..., 1:] ** 2).sum(axis=2)
            self.expand_near(self.centres + found.probits[..., 0], np.sqrt(from_states + from_coefficients))

    def target(self, point: Floats) -> tuple[float, Floats]:
        """The log posterior in the approximation, and its gradient."""
        prior_slope = self.precision @ (point - self.mean)
        # Beyond nine prior standard deviations of a logit or a log, the arithmetic has no digits.
        if not np.all(np.abs(point - self.mean) < np.maximum(9 * self.sds, 5)):
            return -np.inf, np.zeros_like(point)
        theta = self.theta(point)
        try:
            found = condition(theta, self.gaussian)
        except np.linalg.LinAlgError:
            return -np.inf, np.zeros_like(point)
        value = found.log_likelihood - float(prior_slope @ (point - self.mean)) / 2
        return value, gradient(theta, self.gaussian, found) - prior_slope

    def mode(self) -> Floats:
        """The most probable point, with the approximation settled there."""
        point = self.mean.copy()
        point[: 2 * len(self.centres)] = 0.02  # at zero, a loading has no slope
        is_loading = np.arange(len(point)) < 2 * len(self.centres)
        units = np.where(is_loading, 0.01, 0.5)  # rough posterior sds

        def loss(scaled: Floats) -> tuple[float, Floats]:
            value, slope = self.target(scaled * units)
            return min(-value, 1e12), -slope * units

        limits = {"maxiter": 80, "ftol": 1e-12, "gtol": 0.02}
        for _ in range(2):
            self.settle(point)
            best = optimize.minimize(loss, point / units, jac=True, method="L-BFGS-B", options=limits)
            point = units * best.x
        self.settle(point)
        return point

    def covariance_near(self, point: Floats) -> Floats:
        """The inverse of the curvature, but in no direction wider than the prior."""
        slope = self.target(point)[1]
        curvature = np.array(
            [(slope - self.target(point + step)[1]) / step.sum() for step in 1e-3 * np.diag(self.sds)]
        )
        values, vectors = linalg.eigh((curvature + curvature.T) / 2, self.precision)
        return vectors / np.maximum(values, 1) @ vectors.T

    def draw_states(
        self, point: Floats, count: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats, Floats]:
        """Draws of the coefficients and states, and the log of the counts' chance over its approximation."""
        found = condition(self.theta(point), self.gaussian, rng, count)
        y = np.moveaxis(found.probits, -1, 0)
        survivors = self.obligors - self.defaults
        counts = self.defaults * log_ndtr(self.centres + y) + survivors * log_ndtr(-self.centres - y)
        squares = self.gaussian.precisions * (self.gaussian.values - y) ** 2
        log_weights = (counts + squares / 2).sum(axis=(1, 2))
        return found.coefficients.T, np.moveaxis(found.states, -1, 0), log_weights


def _often_stuck(chain: Chain) -> bool:
    """As a chain is that has reached a narrower region than the one that it was tuned in."""
    return bool(np.mean(np.diff(chain.points[:, 0]) == 0) > 0.35)


def _sample_points(problem: _Problem, seed: int) -> Floats:
    """(chain, draw, dimension), going on until every parameter has enough effective draws, and to spare."""
    from coarse_defaults.fitting.export import chain_diagnostics  # slow to import

    point = problem.mode()
    count = len(problem.centres)
    covariance = problem.covariance_near(point)
    chains = [Chain(point[None], 0.3, np.random.default_rng([seed, number])) for number in range(_CHAINS)]

    def run(chains: list[Chain], draws: int, tune: bool) -> list[Chain]:
        root = linalg.cholesky(covariance, lower=True)
        return in_threads(
            partial(advance, problem.target, root=root, draws=draws, tune=tune), [(each,) for each in chains]
        )

    # The mode's curvature misses the skew of a weak parameter, so the first draws correct it.
    chains = run(chains, _TUNING, True)
    first = np.vstack([chain.points[_TUNING // 5 :] for chain in chains])
    ratios = first.std(axis=0) / np.sqrt(np.diag(covariance))
    covariance *= np.outer(ratios, ratios) ** 0.5
    problem.settle(np.median(first, axis=0))
    chains = run(chains, _TUNING // 2, True)
    points = np.empty((_CHAINS, 0, len(point)))
    # One segment's noise can pass for the shared shock, and chains cross between the two slowly.
    # So a small panel may go on for as long as a large one takes anyway, which is a few minutes.
    for _ in range(np.clip(200_000 // (count * problem.obligors.size), 6, 30)):
        chains = run(chains, _ROUND, False)
        points = np.concatenate([points, [chain.points for chain in chains]], axis=1)
        # The signs of F and e mean nothing.
        unsigned = np.concatenate([np.abs(points[..., : 2 * count]), points[..., 2 * count :]], axis=-1)
        if min(chain_diagnostics(each)[0] for each in np.moveaxis(unsigned, -1, 0)) >= 1.5 * ENOUGH:
            break
        chains = [chain._replace(step=0.6 * chain.step) if _often_stuck(chain) else chain for chain in chains]
    return points


def _sample(problem: _Problem, seed: int) -> Arrays:
    points = _sample_points(problem, seed)
    rng = np.random.default_rng(seed)
    kept = min(points.shape[1], _KEPT // _CHAINS, max(_ROUND, 20_000_000 // problem.obligors.size // _CHAINS))
    points = points[:, np.arange(kept) * points.shape[1] // kept].reshape(_CHAINS * kept, -1)

    def best_of_tries(number: int, tries: int) -> tuple[Floats, Floats, float]:
        own = np.random.default_rng([seed, _CHAINS, number])
        coefficients, states, log_weights = problem.draw_states(points[number], tries, own)
        (chosen,) = resample(softmax(log_weights), 1, own)
        return coefficients[chosen], states[chosen].astype("f4"), float(log_mean_exp(log_weights))

    for tries in _TRIES:
        drawn = in_threads(best_of_tries, [(number, tries) for number in range(len(points))])
        coefficients, states, log_weights = map(np.array, zip(*drawn, strict=True))
        weights = softmax(log_weights)
        if (efficiency := effective_size(weights) / len(weights)) > 0.6:
            break
    order = (
        resample(weights, len(weights), rng) if efficiency >= LEAST_EFFICIENCY else np.arange(len(weights))
    )
    return {
        "points": points[order],
        "coefficients": coefficients[order],
        "states": states[order],
        "efficiency": np.array(efficiency),
    }


def _as_fit(panel: Panel, problem: _Problem, arrays: Arrays, seed: int) -> JointDraws:
    coefficients = arrays["coefficients"]
    ends = [len(problem.centres), coefficients.shape[1] - problem.covariates.shape[1]]
    mu, calendar, beta = np.split(coefficients, ends, axis=1)
    return JointDraws(
        panel,
        problem.theta(arrays["points"]),
        problem.centres + mu,
        calendar,
        arrays["states"],
        float(arrays["efficiency"]),
        problem.covariates,
        beta,
        seed,
    )


def _has_calendar(panel: Panel, asked: str) -> bool:
    if check_calendar(asked) == "auto":
        return period_months(panel.obligors) < 12 and bool(auto_calendar("joint"))
    return asked == "on"


def sample_joint(
    panel: Panel, calendar: str, covariates: pd.DataFrame | None, seed: int, cache: str | Path | None
) -> JointDraws:
    """The draws of `fit_joint`, before any order is put on them."""
    problem = _Problem(panel, _has_calendar(panel, calendar), covariates)
    inputs = [
        "joint",
        fingerprint("fitting/gaussian.py", *(f"joint/{name}.py" for name in _SAMPLER)),
        str(panel.obligors.index[0]),
        problem.obligors.tolist(),
        problem.defaults.tolist(),
        calendar,
        int(seed),
        problem.covariates.to_numpy().tolist(),
    ]
    with threadpool_limits(1, "blas"):
        arrays = saved_arrays(cache, inputs, partial(_sample, problem, seed))
    return _as_fit(panel, problem, arrays, seed)
