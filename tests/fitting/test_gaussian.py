"""The Gaussian approximation, against statsmodels and dense algebra."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import linalg, stats

import coarse_defaults as cd
from coarse_defaults.fitting.gaussian import Smoother, empirical_probit, pseudo_observations

PERIODS = 40
RNG = np.random.default_rng(0)
VALUES = RNG.normal(0, 0.3, PERIODS)
PRECISIONS = RNG.uniform(5, 200, PERIODS) * (np.arange(PERIODS) % 7 != 3)  # some periods are skipped
SEEN = PRECISIONS > 0


def kalman_smoother(phi, innovation):
    paths = len(phi)
    model = sm.tsa.statespace.MLEModel(np.where(SEEN, VALUES, np.nan), paths, initialization="stationary")
    model["design"] = np.ones((1, paths))
    model["obs_cov"] = 1 / np.where(SEEN, PRECISIONS, 1)[None, None]
    model["transition"] = np.diag(phi)
    model["selection"] = np.eye(paths)
    model["state_cov"] = np.diag(innovation)
    return model.ssm.smooth()


@pytest.mark.parametrize(
    ("phi", "innovation"), [([0.9], [0.01]), ([0.0], [0.2]), ([0.95, 0.4], [0.003, 0.02])]
)
def test_the_likelihood_and_the_mean_are_the_kalman_smoothers(phi, innovation):
    ours = Smoother(PRECISIONS, phi, innovation)
    theirs = kalman_smoother(phi, innovation)
    constant = 0.5 * np.log(PRECISIONS[SEEN] / (2 * np.pi)).sum()
    assert ours.log_likelihood(VALUES) + constant == pytest.approx(theirs.llf_obs.sum())
    assert ours.mean(VALUES) == pytest.approx(theirs.smoothed_state.sum(axis=0))
    assert ours.mean(np.column_stack([VALUES, -VALUES]))[:, 1] == pytest.approx(-ours.mean(VALUES))


def test_the_covariances_are_the_kalman_smoothers():
    variances, lagged = Smoother(PRECISIONS, 0.9, 0.01).covariances(2)
    theirs = kalman_smoother([0.9], [0.01])
    assert variances == pytest.approx(theirs.smoothed_state_cov[0, 0])
    assert lagged[:-1] == pytest.approx(theirs.smoothed_state_autocov[0, 0, :-1])


def test_the_band_is_that_of_the_dense_inverse():
    precisions = PRECISIONS + 1
    path = 0.01 / (1 - 0.9**2) * linalg.toeplitz(0.9 ** np.arange(PERIODS))
    dense = np.linalg.inv(path + np.diag(1 / precisions))
    for lag, row in enumerate(Smoother(precisions, 0.9, 0.01).inverse_band(24)):
        assert row[: PERIODS - lag] == pytest.approx(np.diag(dense, lag), abs=1e-9)


def test_pseudo_observations_are_the_working_response_and_weights_of_a_probit_glm():
    obligors = np.array([10.0, 300, 5000, 10**6])
    defaults = np.array([9.0, 0, 12, 800])
    probit = np.array([0.7, -2.5, -3, -3.1])
    family = sm.families.Binomial(sm.families.links.Probit())
    p = stats.norm.cdf(probit)
    values, precisions = pseudo_observations(defaults, obligors, probit)
    assert values == pytest.approx(probit + (defaults / obligors - p) * family.link.deriv(p))
    assert precisions == pytest.approx(obligors * family.weights(p))

    spread = pseudo_observations(defaults, obligors, probit, np.full(4, 0.2))
    nodes = probit[:, None] + 0.2 * stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    mean_weight = family.weights(stats.norm.cdf(nodes)).mean(axis=1)
    assert spread.precisions == pytest.approx(obligors * mean_weight, rel=1e-3)


def test_a_period_without_obligors_tells_nothing():
    none = np.zeros(1)
    assert pseudo_observations(none, none, empirical_probit(none, none)) == (0, 0)


def test_a_stretch_is_found_however_long_ago_it_was():
    shift = np.where((np.arange(1400) >= 60) & (np.arange(1400) < 69), -0.5, 0)
    series = cd.simulate(1400, 200_000, -2.9, 0.9, 0.02, seed=1, start="1900-01", shift=shift)
    assert cd.verdict(series, calendar="off", draws=100).stretch == "1905-01:1905-09"
