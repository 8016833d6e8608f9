"""Forecasts and out-of-sample predictions, against simulated obligors and known truth."""

import numpy as np
import pandas as pd
import pytest
from known import assert_no_look_ahead, forecaster, real
from scipy import stats
from scipy.special import ndtr

import coarse_defaults as cd
from coarse_defaults.forecasting.backtest import own_predictions
from coarse_defaults.forecasting.cohort import FUTURES, simulate_cohort, static_counts
from coarse_defaults.forecasting.forecaster import as_forecaster, forecast_options
from coarse_defaults.forecasting.outlook import pd_table, tail_table, term_structure
from coarse_defaults.forecasting.rivals import fit_gaussian
from coarse_defaults.forecasting.tails import Futures, summarize
from coarse_defaults.forecasting.wording import against_best_rival, failed_backtest
from coarse_defaults.model.priors import MODELS
from coarse_defaults.words import simulated_count

SERIES = cd.simulate(132, 3000, -2.9, 0.92, 0.08, seed=2)


@pytest.mark.parametrize("model", MODELS)
def test_a_cohort_matches_direct_simulation_of_obligors(model):
    fitted, n, rng = (
        cd.fit(cd.simulate(60, 40, -1.8, 0.9, 0.1, seed=0), model, scores=False),
        40,
        np.random.default_rng(1),
    )
    mu, phi, sigma, residual = np.tile(fitted.theta, 15)[:, :, None]
    probit, alive = np.tile(fitted.draws("probit")[:, -1], 15)[:, None], np.ones((30_000, n), bool)
    for _ in range(6):
        probit = mu + phi * (probit - mu) + sigma * rng.standard_normal(probit.shape)
        rho = residual * (model == "vasicek")
        assets = np.sqrt(rho) * rng.standard_normal(probit.shape) + np.sqrt(1 - rho) * rng.standard_normal(
            alive.shape
        )
        first = assets < probit  # those who left the cohort were replaced in the portfolio, and may infect it
        attempts = np.broadcast_to(first.sum(axis=1, keepdims=True), alive.shape)
        alive &= ~first & (rng.binomial(attempts, residual * (model == "davis-lo")) == 0)
    direct, found = np.sort(n - alive.sum(axis=1)), summarize(simulate_cohort(as_forecaster(fitted), 6)[1], n)
    assert found.mean == pytest.approx(direct.mean(), rel=0.02)
    assert found.shortfalls[0.99] == pytest.approx(direct[-300:].mean(), rel=0.03)
    for level in (0.05, 0.5, 0.95, 0.99):
        assert found.quantiles[level] == pytest.approx(np.quantile(direct, level), abs=1)


def test_static_tails_match_closed_forms():
    def static(p, rho, obligors):
        counts, weights = static_counts(p, rho, obligors, FUTURES, np.random.default_rng(0))
        return summarize(Futures(counts[:, None].astype(float), weights, np.arange(FUTURES)), obligors)

    independent = static(0.02, 0.0, 5000)
    assert independent.quantiles[0.999] == pytest.approx(stats.binom.ppf(0.999, 5000, 0.02), abs=1)
    large = static(0.01, 0.2, 10**8)
    limit = ndtr((stats.norm.ppf(0.01) + np.sqrt(0.2) * stats.norm.ppf(0.999)) / np.sqrt(0.8))
    assert large.quantiles[0.999] == pytest.approx(1e8 * limit, rel=0.005)
    assert large.asset_correlation == pytest.approx(0.2, abs=0.002)


def test_the_far_tail_moves_little_between_seeds():
    reports = [cd.forecast(SERIES, 12, seed=seed) for seed in range(4)]
    assert all(report.warnings == [] for report in reports)
    for kind in ("quantiles", "expected_shortfall"):
        values = [getattr(report, kind)["0.999"] for report in reports]
        assert np.std(values, ddof=1) < 2 * reports[0].error * np.mean(values)
    # The stated error leaves out momentum's, which must then be slight. This is 0.3% of the PD.
    assert np.std([report.fit.assumed.momentum for report in reports]) < 0.001


def test_the_stated_error_is_the_spread_of_repeated_simulations():
    rng = np.random.default_rng(0)
    groups = np.arange(8000) % 400
    found = []
    for _ in range(100):  # futures of one group share a level, as those of one posterior draw do
        shocks = rng.normal(0, 2, 8000)
        weights = np.exp(-0.375 * shocks**2)
        counts = np.rint(1e4 * np.exp(0.3 * shocks + rng.normal(0, 0.1, 400)[groups]))
        found.append(summarize(Futures(counts[:, None], weights / weights.sum(), groups), 10**6))
    tails = [[each.quantiles[0.99], each.quantiles[0.999], *each.shortfalls.values()] for each in found]
    assert np.mean([each.error for each in found]) == pytest.approx(stats.variation(tails).max(), rel=0.2)


def test_the_term_structure_starts_from_today_and_returns_to_the_long_run():
    hot = SERIES.assign(defaults=SERIES["defaults"] + np.r_[np.zeros(126, int), 5, 10, 15, 20, 25, 30])
    fitted = as_forecaster(cd.fit(hot, scores=False))
    today, cycle = (rows for _, rows in term_structure(fitted).groupby("forecast", sort=False))
    ratio = today["probability"].to_numpy() / cycle["probability"].to_numpy()
    assert ratio[0] > 2 and np.all(np.diff(ratio[::12]) < 0) and ratio[-1] < 1.6
    first_month = summarize(simulate_cohort(fitted, 1)[1], 3000).mean
    assert first_month == pytest.approx(3000 * today["probability"].iloc[0], rel=0.01)


def test_yearly_series_forecast_in_whole_years():
    series = cd.read_series(real("sp_annual"), segment="B")
    assert cd.forecast(series, 12).origin == "2000"
    with pytest.raises(cd.InputError, match="whole 12-month periods"):
        cd.forecast(series, 6)


def test_changing_later_data_changes_no_earlier_prediction():
    assert_no_look_ahead(lambda series: cd.backtest(series, 2, horizons=[1, 12], draws=200))


def test_intervals_cover_nine_years_in_ten_on_series_from_the_model():
    options = forecast_options(cd.Counts(SERIES), "auto", calendar="off", draws=200)
    histories = [cd.simulate(480, 20_000, -2.9, 0.94, 0.07, seed=seed) for seed in range(6)]
    rows = pd.concat([own_predictions(each, 2, [12], "auto", options).table() for each in histories])
    assert len(rows) == 222
    assert rows["defaults"].between(rows["lower"], rows["upper"]).mean() == pytest.approx(0.9, abs=0.06)
    assert stats.kstest(rows["pit"], "uniform").pvalue > 0.01


def test_a_history_too_short_to_backtest_has_no_scores():
    for months in (24, 36, 60):
        past = cd.backtest(SERIES.iloc[:months], draws=200)
        assert cd.prediction_scores(past).empty


def test_through_the_cycle_agrees_with_the_history_of_a_very_slow_path():
    series = cd.simulate(420, 8000, -3.4, 0.99, 0.07, seed=3)
    _, futures = simulate_cohort(as_forecaster(cd.fit(series, scores=False)), 12, conditional=False)
    assert summarize(futures, 8000).mean == pytest.approx(12 * series["defaults"].mean(), rel=0.12)


def test_the_forecast_follows_the_calendar_and_says_what_it_used():
    series = cd.simulate(127, 200_000, -2.9, 0.95, 0.01, calendar="on", start="2000-01")  # to July 2010
    auto, released = (
        cd.forecast(series, 1),
        cd.forecast(series, 1, model="binomial", calendar="off"),
    )
    assert (auto.model, auto.calendar, released.calendar) == ("vasicek", "on", "off")
    assert auto.mean == pytest.approx(series["defaults"].iloc[-6:].mean() / 2, rel=0.15)
    assert released.mean > 1.5 * auto.mean


def test_the_pds_are_the_cohorts_mean_defaults():
    term = term_structure(as_forecaster(cd.fit(SERIES, "davis-lo", scores=False)), 24)
    table, today = pd_table(term), term[term["forecast"] == "From today's state"]
    assert table["date"].iloc[[0, -1]].tolist() == ["1992-01", "1993-12"]
    assert table["point_in_time_cumulative"].to_numpy() == pytest.approx(today["mean"] / 3000, rel=0.015)
    assert table["through_the_cycle_marginal"].cumsum().to_numpy() == pytest.approx(
        table["through_the_cycle_cumulative"]
    )


def test_the_banks_tails_are_steady_and_the_cycle_is_their_history():
    series = cd.read_series(real("us_banks"))
    tails = tail_table(forecaster(series))
    assert tails["error"].max() < 0.02
    assert tails["mean"][1] == pytest.approx(tails["mean"][2], rel=0.15)  # at the history's pooled rate


def test_the_gaussian_rival_is_the_maximum_of_a_dense_likelihood():
    series = cd.simulate(90, 10**6, -2.5, 0.8, 0.05, rho=0.002, calendar="on", seed=1)
    rival, lags = fit_gaussian(series, 90), np.abs(np.subtract.outer(np.arange(90), np.arange(90)))
    departures = stats.norm.ppf((series["defaults"] + 0.5) / (10**6 + 1)) - rival.level

    def covariances(phi, innovation, shock):
        path = innovation / (1 - phi**2) * phi**lags
        return path, path + shock * np.eye(90)

    def likelihood(parameters):
        return stats.multivariate_normal(cov=covariances(*parameters)[1]).logpdf(departures)

    best = np.array(rival[:3])
    assert all(
        likelihood(best) > likelihood(best * (1 + nudge)) for nudge in [*np.eye(3) / 20, *-np.eye(3) / 20]
    )
    path, whole = covariances(*best)
    assert rival.filtered(90)[0] == pytest.approx(path[-1] @ np.linalg.solve(whole, departures), abs=1e-9)
    assert rival.filtered(90)[1] == pytest.approx(path[-1, -1] - path[-1] @ np.linalg.solve(whole, path[-1]))


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [(1.923, 0.01, "1.9"), (221, 0.007, "221"), (8234.4, 0.02, "8,200"), (0, 0, "0")],
)
def test_a_count_has_the_digits_that_its_error_allows(value, error, text):
    assert simulated_count(value, error) == text


def test_the_backtest_says_when_it_fails():
    def skill_of(**change):
        series = cd.simulate(300, 100_000, -2.9, 0.9, 0.02, seed=1, **change)
        past = cd.backtest(series, 3, horizons=[1], model="binomial", calendar="off", draws=200)
        return cd.prediction_scores(past), past

    calm, _ = skill_of()
    assert failed_backtest(calm) == [] and calm["loss_ratio"].min() > 0.97
    wild, past = skill_of(shift=np.random.default_rng(0).normal(0, 0.1, 300) * (np.arange(300) >= 240))
    assert "too narrow" in failed_backtest(wild)[0]
    assert "fails the test of calibration" in against_best_rival(wild, past)


@pytest.mark.parametrize(
    ("errors", "fault"),
    [
        (stats.norm(-0.7, 1), "too many"),
        (stats.norm(0.7, 1), "too few"),
        (stats.norm(0, 0.4), "too wide"),
        (stats.norm(0, 2), "too narrow"),
        (stats.dweibull(6, scale=1.43), "some parts"),  # two humps, with 90% inside the interval
    ],
)
def test_a_failed_backtest_names_its_fault(errors, fault):
    actual, end = errors.ppf((np.arange(200) + 0.5) / 200), stats.norm.ppf(0.95)
    past = pd.DataFrame({"date": range(200), "defaults": actual, "pit": ndtr(actual)})
    past = past.assign(scale=1, method="coarse-grained", lower=-end, upper=end, log_score=0, quantile_loss=1)
    assert fault in failed_backtest(cd.prediction_scores(past))[0]
