"""The joint model of several segments, against dense algebra, a key and known truth."""

import numpy as np
import pandas as pd
import pytest
from known import KEYS, panel_of, path, quick_joint, short_chains
from scipy import stats
from scipy.linalg import block_diag
from scipy.special import ndtr

import coarse_defaults as cd
from coarse_defaults.joint.conditional import condition, loadings
from coarse_defaults.joint.history import sampling_warnings
from coarse_defaults.joint.sampling import _Problem
from coarse_defaults.read.panel import make_panel

pytestmark = pytest.mark.usefixtures("few_futures")


def test_the_likelihood_its_gradient_and_the_draws_are_those_of_dense_algebra():
    segments = panel_of([path(0)] * 2)
    covariates = pd.DataFrame({"z": 7 + 30 * path(5)}, segments["s0"].index)
    problem = _Problem(make_panel(segments | {"s1": segments["s1"].iloc[7:]}), True, covariates)
    gaussian, rng = problem.gaussian, np.random.default_rng(0)
    lags, seen = np.abs(np.subtract.outer(np.arange(60), np.arange(60))), gaussian.precisions.ravel() > 0

    def dense(point):
        theta = problem.theta(point)
        sds = [
            *gaussian.medians[:-1] * theta.scales[gaussian.groups[:-1]],
            0.25 / covariates["z"].std(ddof=0),
        ]
        prior = np.kron(np.ones((60, 60)), np.eye(2)) + np.kron(
            gaussian.design * np.square(sds) @ gaussian.design.T, np.ones((2, 2))
        )
        for phi, sigma, load in zip(theta.phi, theta.sigma, loadings(theta).T, strict=True):
            prior += np.kron(sigma**2 / (1 - phi**2) * phi**lags, np.outer(load, load))
        return prior, prior[seen][:, seen] + block_diag(*(1 / gaussian.precisions.ravel()[seen]))

    def gap(point):
        exact = stats.multivariate_normal(cov=dense(point)[1]).logpdf(gaussian.values.ravel()[seen])
        return condition(problem.theta(point), gaussian).log_likelihood - exact

    one, other = problem.mean + 0.5 * problem.sds * rng.standard_normal((2, len(problem.mean)))
    assert gap(one) == pytest.approx(gap(other), abs=1e-5)
    slopes = [
        (problem.target(one + step)[0] - problem.target(one - step)[0]) / 2e-5
        for step in 1e-5 * np.eye(len(one))
    ]
    assert problem.target(one)[1] == pytest.approx(slopes, rel=1e-3, abs=1e-3)
    prior, whole = dense(one)
    gain = np.linalg.solve(whole, prior[seen]).T
    draws = condition(problem.theta(one), gaussian, rng, 1500).probits.reshape(120, -1)
    sds = np.sqrt(np.diag(prior - gain @ prior[seen]))
    assert np.abs((draws.mean(axis=1) - gain @ gaussian.values.ravel()[seen]) / sds).max() < 0.11
    assert draws.std(axis=1) == pytest.approx(sds, rel=0.08)


def test_correlations_meet_the_key_and_the_portfolio_adds_up():
    with short_chains():
        fit = cd.fit_joint(cd.read_segments(KEYS / "panel.csv"))
    pairs, shares = fit.correlations, fit.risk_shares
    both = pairs.merge(
        pd.read_csv(KEYS / "panel_key.csv"), on=["scale", "first", "second"], suffixes=("", "_key")
    )
    assert len(both) == 20 and (both["correlation"] - both["correlation_key"]).abs().mean() < 0.05
    assert fit.notes == sampling_warnings(fit, pairs.assign(ess=400, r_hat=1.0)) == []
    assert "did not converge" in sampling_warnings(fit, pairs.assign(ess=399, r_hat=1.0))[0]
    assert shares[shares["part"] == "shared path"].set_index("segment")["share"].idxmin() == "sector E"
    ahead = fit.forecast()
    total, parts = ahead.total, ahead.contributions
    assert parts["contribution"].sum() == pytest.approx(total["shortfall_0.99"][0], rel=0.002)
    assert total["mean"][0] == pytest.approx(total["mean"][1], rel=0.002)  # the second is resampled
    assert total["quantile_0.99"][0] > 1.1 * total["quantile_0.99"][1]


def test_a_second_factor_and_a_shared_shock_are_found():
    one, two, shock = path(1, 120), path(2, 120), path(3, 120, phi=0)
    assert "not enough" in quick_joint(panel_of([one] * 3 + [two] * 3, 120, 10**6)).findings["joint_factors"]
    fit = quick_joint(panel_of([one + shock] * 4, 120, 10**6))
    assert "Nothing shows" in fit.findings["joint_factors"]
    assert "cannot be contagion" in fit.findings["joint_shares"]
    assert np.abs(fit.theta.b[0]) == pytest.approx(shock.std(), rel=0.4)


def test_the_forecast_starts_from_todays_shared_path_and_leaves_closed_segments_out():
    segments = panel_of([np.linspace(0, 0.6, 60)] * 3, obligors=10**6)
    fit = quick_joint(segments | {"s2": segments["s2"].iloc[:40]})
    ahead = fit.forecast()
    total, parts = ahead.total, ahead.contributions
    assert parts["obligors"].tolist() == [10**6, 10**6, 0]
    assert 'leaves out "s2"' in ahead.outlook
    assert total["mean"][0] == pytest.approx(2e6 * (1 - ndtr(2.2) ** 12), rel=0.25)


def test_totals_are_left_out_and_impossible_panels_refused():
    segments = panel_of([0, 0])
    panel = make_panel(
        segments
        | {"Everything": segments["s0"] + segments["s1"], "ALL": segments["s0"], "x": cd.InputError("Gap.")}
    )
    assert list(panel.obligors) == ["s0", "s1"] and len(panel.notes) == 3
    later = cd.simulate(60, 1000, -2.8, 0.7, 0.03, start="1986-01")
    for given, reason in [
        ({"s0": later, "Total": later}, "from 2 to 60 segments, and there are 1"),
        (segments | {"later": later}, '"later" do not overlap'),
        (panel_of([0] * 61), "there are 61"),
    ]:
        with pytest.raises(cd.InputError, match=reason):
            make_panel(given)


def test_the_futures_give_the_total_and_each_segments_pds():
    ahead = quick_joint(panel_of([path(1), path(1) + 0.5])).forecast(4)
    futures = ahead.futures
    weights = futures["weight"].to_numpy()
    totals = futures["defaults"].sum(["segment", "date"]).to_numpy()
    together = ahead.total.iloc[0]
    assert weights.sum() == pytest.approx(1) and weights @ totals == pytest.approx(together["mean"])
    for level in (0.05, 0.5, 0.999):
        assert (
            np.quantile(totals, level, weights=weights, method="inverted_cdf")
            == together[f"quantile_{level}"]
        )
    defaulted = 1 - (1 - futures["pd"].astype(float)).cumprod("date")
    means = futures.assign(defaulted=defaulted).weighted(futures["weight"]).mean("future").to_dataframe()
    both = ahead.pds.merge(means.reset_index(), on=["segment", "date"])
    assert len(both) == 8 and both["defaulted"].tolist() == pytest.approx(both["cumulative"], rel=1e-5)
    assert both["defaults"].tolist() == pytest.approx(30_000 * both["marginal"], rel=0.005)
