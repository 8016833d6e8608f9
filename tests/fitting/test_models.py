"""The count distributions, their moments and simulation, against keys and brute force."""

import mpmath
import numpy as np
import pandas as pd
import pytest
from known import KEYS
from scipy import integrate, stats
from scipy.special import ndtr, ndtri

from coarse_defaults import InputError, default_moments, log_pmf, log_pmf_at_probit, simulate
from coarse_defaults.engine import emissions, log_likelihoods
from coarse_defaults.model.distributions import draw_counts
from coarse_defaults.model.priors import MODELS

KEY = list(pd.read_csv(KEYS / "log_pmf.csv").itertuples())


@pytest.mark.parametrize("key", KEY, ids=lambda key: f"{key.model}-{key.Index}")
def test_log_probabilities_match_the_key(key):
    assert log_pmf(key.model, key.defaults, key.obligors, key.p, key.residual) == pytest.approx(
        key.log_pmf, abs=1e-6
    )
    compiled = log_pmf_at_probit(key.model, key.defaults, key.obligors, ndtri(key.p), key.residual)
    assert compiled == pytest.approx(key.log_pmf, abs=1e-6)
    table = emissions(pd.DataFrame([{"defaults": key.defaults, "obligors": key.obligors}]), key.model)
    fast = log_likelihoods(table, np.array([[ndtri(key.p)]]), key.residual)
    assert fast[0, 0] == pytest.approx(key.log_pmf, abs=1e-3)


def test_vasicek_matches_dense_quadrature_on_random_cases():
    rng, factor = np.random.default_rng(0), np.linspace(-12, 12, 400_001)
    for _ in range(20):
        n, p, rho = int(10 ** rng.uniform(0, 6)), 10 ** rng.uniform(-5, -0.5), 10 ** rng.uniform(-5, -0.1)
        given = ndtr((ndtri(p) - np.sqrt(rho) * factor) / np.sqrt(1 - rho))
        count = rng.binomial(n, given[rng.integers(150_000, 250_000)])
        dense = integrate.trapezoid(
            stats.binom.pmf(count, n, given.clip(1e-200)) * stats.norm.pdf(factor), factor
        )
        assert log_pmf("vasicek", count, n, p, rho) == pytest.approx(np.log(dense), abs=1e-6)


def test_davis_lo_matches_its_whole_sum_on_random_cases():
    rng = np.random.default_rng(0)
    for _ in range(300):
        n, p = int(10 ** rng.uniform(0, 5.5)), 10 ** rng.uniform(-4, -0.5)
        q, count = (
            min(10 ** rng.uniform(-4, 2) / n, 0.9),
            min(n, rng.poisson(n * p * 10 ** rng.uniform(-0.5, 1))),
        )
        first = np.arange(count + 1)
        rest = stats.binom.logpmf(count - first, n - first, -np.expm1(first * np.log1p(-q)))
        whole = np.logaddexp.reduce(stats.binom.logpmf(first, n, p) + rest)
        if np.isfinite(whole):  # scipy's own infection probability can round to 1
            assert log_pmf("davis-lo", count, n, p, q) == pytest.approx(whole, abs=1e-6, rel=1e-7)


@pytest.mark.parametrize("model", MODELS)
def test_log_probabilities_stay_finite_in_the_tails(model):
    n, p, residual = np.meshgrid([1, 50, 10**8], [1e-300, 1e-12, 0.5, 1 - 1e-12], [1e-15, 0.01, 0.9])
    for defaults in (0 * n, n // 2, n):
        plain = log_pmf(model, defaults, n, p, residual)
        for values in (plain, log_pmf_at_probit(model, defaults, n, ndtri(p), residual)):
            assert np.isfinite(values).all() and (values < 1e-6).all()


@pytest.mark.parametrize("model", MODELS)
def test_the_compiled_probabilities_are_the_plain_ones(model):
    rng = np.random.default_rng(1)
    n, p = (10 ** rng.uniform(0, 7, 2500)).astype(int), 10 ** rng.uniform(-6, -0.3, 2500)
    residual = 10 ** rng.uniform(-6, -0.1, 2500) * (np.minimum(1, 100 / n) if model == "davis-lo" else 1)
    residual[:50] = 0
    defaults = draw_counts(model, n, ndtri(p) + rng.normal(0, 0.1, 2500), residual, rng)
    defaults[-20:], defaults[-10:] = -1, n[-10:] + 1
    assert log_pmf_at_probit(model, defaults, n, ndtri(p), residual) == pytest.approx(
        log_pmf(model, defaults, n, p, residual), abs=1e-5
    )
    assert log_pmf(model, [], 10, 0.1).shape == (0,)
    assert np.isnan(log_pmf(model, 1, 10, np.nan, 0.1))


@pytest.mark.parametrize(("model", "residual"), [("binomial", 0), ("vasicek", 0.2), ("davis-lo", 0.01)])
def test_moments_are_those_of_the_distribution(model, residual):
    n, counts = 200, np.arange(201)
    pmf = np.exp(log_pmf(model, counts, n, 0.02, residual))
    m, c = default_moments(model, n, 0.02, residual)
    assert pmf.sum() == pytest.approx(1, abs=1e-6)
    assert pmf @ counts == pytest.approx(n * m, rel=1e-6)
    assert pmf @ (counts - n * m) ** 2 == pytest.approx(n * m * (1 - m) + n * (n - 1) * c, rel=1e-6)


def test_tiny_covariances_keep_their_digits():
    with mpmath.workdps(60):
        n, p, q = 5000, mpmath.mpf("1e-4"), mpmath.mpf("1e-12")
        exact = (1 - p) ** 2 * ((1 - 2 * p * q + p * q**2) ** (n - 2) - (1 - p * q) ** (2 * (n - 1)))
    assert default_moments("davis-lo", n, 1e-4, 1e-12)[1] == pytest.approx(float(exact), rel=1e-9, abs=0)
    first_order = 1e-14 * stats.norm.pdf(ndtri(1e-4)) ** 2
    assert default_moments("vasicek", n, 1e-4, 1e-14)[1] == pytest.approx(first_order, rel=1e-9, abs=0)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("n", [10, 5000, 10**6])
def test_interpolants_match_the_formulas(model, n):
    rng = np.random.default_rng(n)
    counts = pd.DataFrame({"obligors": n, "defaults": rng.binomial(n, 10 ** rng.uniform(-4, -1, 30))})
    residual = 10 ** rng.uniform(-5, -0.5, 60) * (min(1, 300 / n) if model == "davis-lo" else 1)
    probits = ndtri((counts["defaults"].to_numpy() + 0.5) / (n + 1)) + rng.normal(0, 0.3, (60, 30))
    wanted = log_pmf_at_probit(model, counts["defaults"], n, probits, residual[:, None])
    assert log_likelihoods(emissions(counts, model), probits, residual) == pytest.approx(
        wanted, abs=2e-3, rel=1e-4
    )


def test_a_simulated_path_has_the_stationary_law():
    probit = ndtri(simulate(20_000, 10**9, -2.5, 0.8, 0.1, seed=1)["defaults"].to_numpy() / 1e9)
    assert probit.mean() == pytest.approx(-2.5, abs=0.015)
    assert probit.std() == pytest.approx(0.1 / 0.6, rel=0.04)
    assert np.corrcoef(probit[1:], probit[:-1])[0, 1] == pytest.approx(0.8, abs=0.015)


@pytest.mark.parametrize(
    "bad", [{"phi": 1}, {"months": 0}, {"sigma_eta": -1}, {"rho": 0.1, "q": 0.1}, {"start": "soon"}]
)
def test_simulate_refuses_what_is_no_model(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        simulate(**{"months": 12, "obligors": 10, "mu": -2, "phi": 0.5, "sigma_eta": 0.1} | bad)
