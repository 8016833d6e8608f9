"""The proposal mixture, against SciPy and against known truth."""

import numpy as np
import pytest
from scipy.stats import multivariate_t

from coarse_defaults.engine._importance import Mixture, adapt, density


@pytest.mark.parametrize("size", [3, 4])
def test_the_density_matches_scipy(size):
    rng = np.random.default_rng(size)
    roots = np.tril(rng.normal(size=(2, size, size)), -1) + np.diag(rng.uniform(0.1, 2, size))
    mixture = Mixture(np.array([0.3, 0.7]), rng.normal(size=(2, size)), roots)
    points = rng.normal(0, 5, (50, size))
    parts = zip(*mixture, strict=True)
    wanted = sum(share * multivariate_t(mean, root @ root.T, df=9).pdf(points) for share, mean, root in parts)
    assert density(mixture, points) == pytest.approx(wanted, rel=1e-10, abs=0)


def test_adapting_finds_three_weighted_clusters():
    rng, shares = np.random.default_rng(0), np.array([0.25, 0.35, 0.4])
    means = np.array([[0, 1, -8.0], [2, 0, 0], [-1, 3, 8]])
    root = np.array([[1, 0, 0], [0.8, 0.5, 0], [-0.3, 0.2, 0.6]])
    cluster = np.arange(30_000) % 3
    found = adapt(means[cluster] + rng.normal(size=(30_000, 3)) @ root.T, np.log(shares)[cluster])
    assert found.shares == pytest.approx(shares, abs=0.005)
    assert found.means == pytest.approx(means, abs=0.04)
    assert found.roots == pytest.approx(np.sqrt(0.9) * np.array([root] * 3), abs=0.04)
