"""Forecasts and out-of-sample predictions, against simulated obligors and known truth."""

import numpy as np
import pandas as pd
import pytest
from known import real
from scipy import stats
from scipy.special import ndtr

from helpers import InputError, analysis
from helpers.analysis.risk._backtest import own_predictions
from helpers.analysis.risk._cohort import simulate_cohort, static_cohort
from helpers.analysis.risk._forecaster import as_forecaster, forecast_options
from helpers.analysis.risk._rivals import fit_gaussian
from helpers.analysis.risk._tails import summarize
from helpers.book import findings
from helpers.book._format import count
from helpers.book.findings._forecast import backtest
from helpers.book.findings._words import TOO_SHORT
from helpers.data import read_series
from helpers.fitting import as_posterior, fit, posterior_draws
from helpers.models import MODELS, simulate

SERIES = simulate(132, 3000, -2.9, 0.92, 0.08, seed=2)


@pytest.mark.parametrize("model", MODELS)
def test_a_cohort_matches_direct_simulation_of_obligors(model):
    fitted, n, rng = (
        fit(simulate(60, 40, -1.8, 0.9, 0.1, seed=0), model, scores=False),
        40,
        np.random.default_rng(1),
    )
    mu, phi, sigma, residual = np.tile(as_posterior(fitted).theta, 15)[:, :, None]
    probit, alive = np.tile(posterior_draws(fitted, "probit")[:, -1], 15)[:, None], np.ones((30_000, n), bool)
    for _ in range(6):
        probit = mu + phi * (probit - mu) + sigma * rng.standard_normal(probit.shape)
        rho = residual * (model == "vasicek")
        assets = np.sqrt(rho) * rng.standard_normal(probit.shape) + np.sqrt(1 - rho) * rng.standard_normal(
            alive.shape
        )
        first = assets < probit  # those who left the cohort were replaced in the portfolio, and may infect it
        attempts = np.broadcast_to(first.sum(axis=1, keepdims=True), alive.shape)
        alive &= ~first & (rng.binomial(attempts, residual * (model == "davis-lo")) == 0)
    direct, found = np.sort(n - alive.sum(axis=1)), summarize(simulate_cohort(as_forecaster(fitted), 6, n), n)
    assert found.mean == pytest.approx(direct.mean(), rel=0.02)
    assert found.shortfalls[0.99] == pytest.approx(direct[-300:].mean(), rel=0.03)
    for level in (0.05, 0.5, 0.95, 0.99):
        assert found.quantiles[level] == pytest.approx(np.quantile(direct, level), abs=1)


def test_static_tails_match_closed_forms():
    independent = summarize(static_cohort(0.02, 0.0, 5000, 0), 5000)
    assert independent.quantiles[0.999] == pytest.approx(stats.binom.ppf(0.999, 5000, 0.02), abs=1)
    large = summarize(static_cohort(0.01, 0.2, 10**8, 0), 10**8)
    limit = ndtr((stats.norm.ppf(0.01) + np.sqrt(0.2) * stats.norm.ppf(0.999)) / np.sqrt(0.8))
    assert large.quantiles[0.999] == pytest.approx(1e8 * limit, rel=0.005)
    assert large.asset_correlation == pytest.approx(0.2, abs=0.002)


def test_the_far_tail_moves_less_than_two_percent_between_seeds():
    reports = [analysis.forecast(SERIES, 12, seed=seed) for seed in range(4)]
    assert all(report["warnings"] == [] for report in reports)
    for kind in ("quantiles", "expected_shortfall"):
        values = [report[kind]["0.999"] for report in reports]
        assert np.std(values, ddof=1) < 0.02 * np.mean(values)


def test_the_term_structure_starts_from_today_and_returns_to_the_long_run():
    hot = SERIES.assign(defaults=SERIES["defaults"] + np.r_[np.zeros(126, int), 5, 10, 15, 20, 25, 30])
    fitted = fit(hot, scores=False)
    today, cycle = (rows for _, rows in analysis.term_structure(fitted).groupby("forecast", sort=False))
    ratio = today["probability"].to_numpy() / cycle["probability"].to_numpy()
    assert ratio[0] > 2 and np.all(np.diff(ratio[::12]) < 0) and ratio[-1] < 1.6
    first_month = summarize(simulate_cohort(as_forecaster(fitted), 1, 3000), 3000).mean
    assert first_month == pytest.approx(3000 * today["probability"].iloc[0], rel=0.01)


def test_yearly_series_forecast_in_whole_years():
    series = read_series(real("sp_annual"), segment="B")
    assert analysis.forecast(series, 12)["origin"] == "2000"
    with pytest.raises(InputError, match="whole 12-month periods"):
        analysis.forecast(series, 6)


def test_changing_later_data_changes_no_earlier_prediction():
    later = SERIES.index >= "1988-07"  # between two refits, and inside a year
    # A year's prediction is for the obligors that it had, so those change after the year.
    changed = SERIES.assign(
        defaults=SERIES["defaults"] + 25 * later,
        obligors=SERIES["obligors"] + 500 * (SERIES.index >= "1989-01"),
    )
    predict = [
        lambda series: analysis.out_of_sample(series, [1, 6], draws=200),
        lambda series: analysis.backtest(series, 2, horizons=[1, 12], draws=200),
    ]
    for before, after in ((each(SERIES), each(changed)) for each in predict):
        start = pd.PeriodIndex(before["date"], freq="M")
        past, begun = start + before["scale"].to_numpy() <= pd.Period("1988-07"), start < pd.Period("1988-07")
        assert past.sum() >= 8
        pd.testing.assert_frame_equal(before[past], after[past], check_exact=True)
        assert before[begun][["lower", "upper"]].equals(after[begun][["lower", "upper"]])
        assert (before[~past]["log_score"] != after[~past]["log_score"]).all()


def test_intervals_cover_nine_years_in_ten_on_series_from_the_model():
    options = forecast_options(SERIES, "auto", calendar="off", draws=200)
    histories = [simulate(480, 20_000, -2.9, 0.94, 0.07, seed=seed) for seed in range(6)]
    rows = pd.concat([own_predictions(each, 2, [12], "auto", options).table() for each in histories])
    assert len(rows) == 222
    assert rows["defaults"].between(rows["lower"], rows["upper"]).mean() == pytest.approx(0.9, abs=0.06)
    assert stats.kstest(rows["pit"], "uniform").pvalue > 0.01


def test_a_history_too_short_to_backtest_says_so():
    for months in (24, 36, 60):
        past = analysis.backtest(SERIES.iloc[:months], draws=200)
        assert backtest(analysis.prediction_scores(past), past) == TOO_SHORT


def test_the_share_known_in_advance_is_what_a_regression_finds():
    series = simulate(2400, 10**7, -2.9, 0.9, 0.03, seed=0, start="1800-01")
    probit = pd.Series(stats.norm.ppf(series["defaults"] / series["obligors"]))
    known = analysis.known_in_advance(fit(series, draws=200, scores=False)).set_index("quantity")["median"]
    assert known["share"] == pytest.approx(probit.corr(probit.rolling(12).mean().shift(-12)) ** 2, abs=0.06)


def test_through_the_cycle_agrees_with_the_history_of_a_very_slow_path():
    series = simulate(420, 8000, -3.4, 0.99, 0.07, seed=3)
    cycle = summarize(
        simulate_cohort(as_forecaster(fit(series, scores=False)), 12, 8000, conditional=False), 8000
    )
    assert cycle.mean == pytest.approx(12 * series["defaults"].mean(), rel=0.12)


def test_the_forecast_follows_the_calendar_and_says_what_it_used():
    series = simulate(127, 200_000, -2.9, 0.95, 0.01, calendar="on", start="2000-01")  # to July 2010
    auto, released = (
        analysis.forecast(series, 1),
        analysis.forecast(series, 1, model="binomial", calendar="off"),
    )
    assert (auto["model"], auto["calendar"], released["calendar"]) == ("vasicek", "on", "off")
    assert auto["mean"] == pytest.approx(series["defaults"].iloc[-6:].mean() / 2, rel=0.15)
    assert released["mean"] > 1.5 * auto["mean"]


def test_the_pds_are_the_cohorts_mean_defaults():
    term = analysis.term_structure(fit(SERIES, "davis-lo", scores=False), 24)
    table, today = analysis.pd_table(term), term[term["forecast"] == "From today's state"]
    assert table["date"].iloc[[0, -1]].tolist() == ["1992-01", "1993-12"]
    assert table["point_in_time_cumulative"].to_numpy() == pytest.approx(today["mean"] / 3000, rel=0.015)
    assert table["through_the_cycle_marginal"].cumsum().to_numpy() == pytest.approx(
        table["through_the_cycle_cumulative"]
    )


def test_the_banks_tails_are_steady_and_the_cycle_is_their_history():
    series = read_series(real("us_banks"))
    tails = analysis.tail_table(series, analysis.favoured_fit(series))
    assert tails["error"].max() < 0.02
    assert tails["mean"][1] == pytest.approx(tails["mean"][2], rel=0.15)  # at the history's pooled rate


def test_the_gaussian_rival_is_the_maximum_of_a_dense_likelihood():
    series = simulate(90, 10**6, -2.5, 0.8, 0.05, rho=0.002, calendar="on", seed=1)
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


def test_the_backtest_says_when_it_fails():
    def skill_of(**change):
        series = simulate(300, 100_000, -2.9, 0.9, 0.02, seed=1, **change)
        past = analysis.backtest(series, 3, horizons=[1], model="binomial", calendar="off", draws=200)
        return analysis.prediction_scores(past), past

    calm, _ = skill_of()
    assert findings.failed_backtest(calm) == [] and calm["loss_ratio"].min() > 0.97
    wild, past = skill_of(shift=np.random.default_rng(0).normal(0, 0.1, 300) * (np.arange(300) >= 240))
    assert "too narrow" in findings.failed_backtest(wild)[0]
    assert "fails the test of calibration" in backtest(wild, past)


@pytest.mark.parametrize(
    ("errors", "fault"),
    [
        (stats.norm(-0.7, 1), "too many"),
        (stats.norm(0.7, 1), "too few"),
        (stats.norm(0, 0.4), "too wide"),
        (stats.norm(0, 2), "too narrow"),
        (stats.dweibull(6, scale=1.43), "bunched"),  # two humps, with 90% inside the interval
    ],
)
def test_a_failed_backtest_names_its_fault(errors, fault):
    actual, end = errors.ppf((np.arange(200) + 0.5) / 200), stats.norm.ppf(0.95)
    past = pd.DataFrame({"date": range(200), "defaults": actual, "pit": ndtr(actual)})
    past = past.assign(scale=1, method="coarse-grained", lower=-end, upper=end, log_score=0, quantile_loss=1)
    assert fault in findings.failed_backtest(analysis.prediction_scores(past))[0]


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [(1.923, 0.01, "1.9"), (221, 0.007, "221"), (8234.4, 0.02, "8,200"), (0, 0, "0")],
)
def test_a_count_has_the_digits_that_its_error_allows(value, error, text):
    assert count(value, error) == text
