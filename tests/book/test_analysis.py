"""The paper's analyses and the static estimates, against keys, closed forms and known truth."""

import runpy

import numpy as np
import pandas as pd
import pytest
from known import DEMO, KEYS, monthly, real, series_named
from minibook import page_of
from scipy import stats
from scipy.special import ndtr, ndtri

from coarse_defaults.blocks import blocks, usable_scales
from coarse_defaults.fitting.sampling import fit
from coarse_defaults.forecasting.static import asset_correlation, basel_correlation, likelihood_estimate
from coarse_defaults.model.coarse import coarse_grain, probit_index, stationary_mixing
from coarse_defaults.model.latent import simulate
from coarse_defaults.model.priors import Priors
from coarse_defaults.read.series import read_series
from helpers import analysis
from helpers.analysis.routes import _described
from helpers.chapters import robustness


def test_the_demo_series_are_remade_byte_for_byte(tmp_path):
    runpy.run_path(str(DEMO / "make.py"))["main"](tmp_path)
    made = list(tmp_path.iterdir())
    assert len(made) == 9
    for path in made:
        assert path.read_bytes() == (DEMO / path.name).read_bytes(), path.name


def test_blocks_under_each_exposure():
    series = monthly(np.arange(11), 100 + 10 * np.arange(11))
    assert blocks(series, 2)["defaults"].tolist() == [1, 5, 9, 13, 17]
    second = [
        blocks(series, 2, exposure)["obligors"].iloc[1] for exposure in ("start", "mean", "obligor-months")
    ]
    assert second == [120, 125, 250]
    scales, notes = usable_scales(series, [2, 3])
    assert scales == [1, 2] and "Scale 3 is left out" in notes[0] and "drop the last 1 month" in notes[1]


def test_coarse_graining_compounds_survival_and_keeps_small_digits():
    assert coarse_grain(np.array([[0.1, 0.2, 1.0, 0.5, 0.3]]), 2)[0] == pytest.approx([0.28, 1])
    assert coarse_grain(np.full((1, 12), 1e-20), 12)[0, 0] == pytest.approx(12e-20, rel=1e-12, abs=0)


def test_variance_falls_as_the_ar1_formula_says():
    phi, lags = 0.8, np.arange(1, 12)
    table = analysis.variance_scaling(simulate(24_000, 10**9, -3, phi, 0.005, seed=0), [12, 1])
    assert table["excess"].iloc[1] == pytest.approx(1 + 2 * ((12 - lags) * phi**lags).sum() / 12, rel=0.06)


def test_the_baseline_reproduces_a_series_of_its_own():
    series = simulate(600, 200_000, -3.4, 0.9, 0.08, seed=0)
    baseline, scales = fit(series, draws=600, scores=False), [1, 12]
    variance = analysis.predictive_variance(baseline, scales)
    assert variance["total_share"].tolist() == pytest.approx([1, 1], abs=0.06)
    acf = analysis.autocorrelations(baseline, scales)
    rate = (series["defaults"] - series["defaults"].mean()).to_numpy()
    assert acf["observed"][:36].to_numpy() == pytest.approx(
        np.correlate(rate, rate, "full")[600:636] / (rate @ rate)
    )
    moments = analysis.mixing_moments(baseline, scales).set_index(["scale", "paths"])["default_correlation"]
    assert moments[1, "ordered"] == pytest.approx(moments[1, "shuffled"])
    assert moments[12, "shuffled"] == pytest.approx(
        moments[1, "ordered"], rel=0.1
    )  # independent months add nothing
    n, defaults = blocks(series, 12).to_numpy(float).T
    single, joint = np.mean(defaults / n), np.mean(defaults * (defaults - 1) / (n * (n - 1)))
    assert moments[12, "ordered"] == pytest.approx((joint - single**2) / (single * (1 - single)), rel=0.08)
    delta = analysis.delta_method(baseline, scales)
    assert delta[delta["swing"] == "a tenth"]["ratio"].tolist() == pytest.approx([1, 1], abs=0.01)


@pytest.mark.parametrize("phi", [0.0, 0.94])
def test_the_quick_mixing_distribution_matches_plain_simulation(phi):
    covariance = 0.22**2 * phi ** np.abs(np.subtract.outer(np.arange(12), np.arange(12)))
    probits = np.random.default_rng(0).multivariate_normal(np.full(12, -3.1), covariance, 100_000)
    plain = probit_index(ndtri(1 - ndtr(-probits).prod(axis=1)))
    assert probit_index(ndtri(stationary_mixing(-3.1, phi, 0.22, 12))) == pytest.approx(plain, rel=0.04)


@pytest.mark.parametrize(("model", "truth"), [("vasicek", {"rho": 0.05}), ("davis-lo", {"q": 1e-3})])
def test_the_covariance_share_is_the_variance_beyond_binomial_noise(model, truth):
    series = simulate(50_000, 1000, -2.5, 0, 0, **truth, seed=0)
    parts = _described(
        model, series, 1, np.full((1, len(series)), ndtr(-2.5)), np.array(list(truth.values()))
    )
    mean, variance = series["defaults"].agg(["mean", "var"])
    assert parts["covariance_share"] == pytest.approx(1 - mean * (1 - mean / 1000) / variance, abs=0.01)
    assert parts["model_over_data"] == pytest.approx(1, abs=0.03)


def test_the_renormalized_route_matches_the_key():
    series, priors = series_named("corporate"), Priors(phi=(20, 2))
    monthly_fits = {
        (model, 1): fit(series, model, priors=priors, scores=False) for model in ("binomial", "vasicek")
    }
    direct = {("binomial", k): fit(series, scale=k) for k in (3, 12)}
    table = analysis.renormalized_table(monthly_fits, direct, priors).set_index(["model", "scale"])
    for key in pd.read_csv(KEYS / "renormalized.csv").itertuples():
        vasicek, binomial = table.loc["vasicek", key.scale], table.loc["binomial", key.scale]
        assert vasicek["residual_median"] == pytest.approx(key.rho_median, rel=0.2)
        assert vasicek["elpd_per_block"] == pytest.approx(key.vasicek_elpd_per_block, abs=0.05)
        assert binomial["elpd_per_block"] == pytest.approx(key.binomial_elpd_per_block, abs=0.05)
        assert binomial["elpd_per_block_by_path"] == pytest.approx(
            key.binomial_path_by_path_elpd_per_block, abs=0.05
        )


def test_a_saved_renormalized_table_serves_only_the_same_fits(tmp_path):
    series = simulate(72, 3000, -2.8, 0.9, 0.08)
    direct = {("binomial", k): fit(series, scale=k, draws=200) for k in (1, 12)}
    for saved, seed in [(1, 0), (1, 0), (2, 1)]:
        given = {("vasicek", 1): fit(series, "vasicek", draws=200, seed=seed)}, direct, Priors()
        table = analysis.renormalized_table(*given, cache=tmp_path)
        pd.testing.assert_frame_equal(table, analysis.renormalized_table(*given), check_exact=True)
        assert len(list(tmp_path.glob("*.npz"))) == saved


def test_the_benchmark_is_compared_on_whole_calendar_years():
    series = monthly(np.ones(40, int), 100 + np.arange(40)).iloc[3:]  # April 1990 to April 1993
    years = pd.period_range("1990", "1993", freq="Y")
    benchmark = pd.DataFrame({"obligors": [100, 110, 120, 130], "defaults": 11}, index=years)
    table = analysis.annual_consistency(series, {"b": benchmark}).set_index(["source", "quantity"])
    assert table.loc[("difference", "obligors"), ["count", "min", "max"]].tolist() == [2, 2, 4]
    assert table.loc[("difference", "defaults"), "mean"] == 1


def test_the_moment_estimate_is_that_of_the_published_pair():
    years = read_series(real("sp_annual"), segment="B").frame
    published = asset_correlation(0.0489603, 0.003126529 - 0.0489603**2)
    assert robustness.moment_estimate(years).median == pytest.approx(published, rel=1e-5)


def test_the_asset_correlation_inverts_the_bivariate_normal():
    joint = stats.multivariate_normal(cov=[[1, 0.2], [0.2, 1]]).cdf([ndtri(0.05)] * 2)
    assert asset_correlation(0.05, joint - 0.05**2) == pytest.approx(0.2, abs=2e-3)
    assert asset_correlation(0.05, -1e-4) == 0


def test_static_estimates_recover_a_static_truth():
    years = simulate(600, 2000, ndtri(0.02), 0, 0, rho=0.1, seed=0)
    for estimate in (robustness.moment_estimate(years), likelihood_estimate(years)):
        assert 0.07 < estimate.lower < 0.1 < estimate.upper < 0.13


def test_the_basel_correlation():
    assert basel_correlation([0.001, 0.01, 0.05]) == pytest.approx([0.23415, 0.19278, 0.12985], abs=5e-6)


def test_real_dependence_lies_above_the_null_band_and_outweighs_its_prior(tmp_path):
    series = simulate(120, 5000, -2.8, 0.94, 0.05, rho=0.04, seed=0)
    fits = {(model, 1): fit(series, model, draws=400) for model in ("binomial", "vasicek")}
    (row,) = robustness.null_band(fits, 1).itertuples()
    assert row.series == 19 and row.covariance_share > row.upper
    series.to_csv(tmp_path / "a.csv")
    page = page_of({"data_path": tmp_path / "a.csv", "output_dir": tmp_path, "draws": 200})
    page.scales = [1]
    choices = robustness.sensitivity(page)
    flat = choices.set_index(["model", "choice"]).loc["vasicek", "Flat rho and q"]
    assert flat["residual_lower"] < 0.04 < flat["residual_upper"] and flat["evidence"] > 5
