"""Arithmetic in vector lanes, against NumPy and SciPy, and each lane's independence of its neighbours."""

import numba
import numpy as np
import pytest
from scipy.special import gammaln, log_ndtr

from coarse_defaults import log_likelihood, log_pmf_at_probit, simulate
from coarse_defaults.engine import _special
from coarse_defaults.engine._lanes import from_lanes, rows, to_lanes
from coarse_defaults.model.priors import MODELS

RNG = np.random.default_rng(0)
SIGNED = RNG.choice([-1, 1], 3001) * 10 ** RNG.uniform(-20, 2.4, 3001)


@numba.njit
def special_functions(x, out):
    for i in range(len(x)):
        value, result = rows(x)[i], rows(out[i])
        result[0], result[1] = _special.exp(value), _special.expm1(value)
        result[2], result[3] = _special.log(value), _special.log1p(value)
        result[4] = _special.log_factorial(value)
        result[5], result[6] = _special.log_default_and_survival(value)


@pytest.mark.parametrize(
    ("place", "truth", "x", "absolute"),
    [
        (0, np.exp, SIGNED, 0),
        (1, np.expm1, SIGNED, 0),
        (2, np.log, 10 ** RNG.uniform(-299, 299, 999), 0),
        (3, np.log1p, SIGNED[SIGNED > -1], 0),
        (4, lambda n: gammaln(n + 1), np.r_[0:2100, 0.5:20, 10 ** np.arange(3, 13)], 1e-12),
        (5, log_ndtr, SIGNED, 1e-130),
        (6, lambda y: log_ndtr(-y), SIGNED, 1e-130),
    ],
)
def test_special_functions_match_scipy(place, truth, x, absolute):
    batches = to_lanes(x)
    out = np.empty((len(batches), 7, batches.shape[-1]))
    special_functions(batches, out)
    assert from_lanes(out, len(x))[:, place] == pytest.approx(truth(x), rel=1e-12, abs=absolute)


@pytest.mark.parametrize("model", MODELS)
def test_a_count_probability_does_not_depend_on_the_cases_beside_it(model):
    rng = np.random.default_rng(1)
    defaults = rng.choice([-1, 0, 1, 2, 70, 999, 1000, 1001], 300)
    p, residual = rng.uniform(-5, 3, 300), rng.choice([0, 1e-320, 1e-9, 1e-3, 0.6], 300)
    together = log_pmf_at_probit(model, defaults, 1000, p, residual)
    alone = [
        log_pmf_at_probit(model, count, 1000, *rest)
        for count, *rest in zip(defaults, p, residual, strict=True)
    ]
    assert together.tolist() == alone
    assert np.array_equal(np.isfinite(together), (defaults >= 0) & (defaults <= 1000))
    assert log_pmf_at_probit(model, [], 10, 0.1, 0).shape == (0,)


@pytest.mark.parametrize("model", MODELS)
def test_a_likelihood_does_not_depend_on_the_draws_beside_it(model):
    rng, counts = np.random.default_rng(2), simulate(48, 3000, -2.9, 0.9, 0.08, seed=3)
    logs = rng.uniform([-3, -3, -6], [0, -0.3, -2], (21, 3))
    thetas = np.column_stack([rng.normal(-2.9, 0.3, 21), 1 - 10 ** logs[:, 0], 10 ** logs[:, 1:]])
    thetas[5, 2] = np.nan  # it fails its batch, and must not take the others with it
    together = log_likelihood(counts, model, thetas)
    alone = [log_likelihood(counts, model, theta[None])[0] for theta in thetas]
    assert np.flatnonzero(np.isnan(together)).tolist() == [5]
    assert together == pytest.approx(alone, abs=0.01, nan_ok=True)
