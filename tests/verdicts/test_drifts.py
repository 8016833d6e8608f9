"""The headline is right whatever else the history holds: a trend, a monthly factor, or one episode."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from known import KEYS, real
from scipy import stats

import coarse_defaults as cd
from coarse_defaults.fitting.correlation import next_year_correlation, yearly_correlation
from coarse_defaults.fitting.influence import Influence
from coarse_defaults.fitting.stretch import find_accident, find_crisis
from coarse_defaults.forecasting.cohort import simulate_cohort
from coarse_defaults.forecasting.forecaster import as_forecaster
from coarse_defaults.forecasting.static import asset_correlation
from coarse_defaults.forecasting.tails import summarize
from coarse_defaults.model.priors import OPEN_PRIORS
from coarse_defaults.settings import Settings
from coarse_defaults.verdicts.wording import answers
from helpers.book.page import Page

pytestmark = pytest.mark.usefixtures("few_futures")
SERIES = cd.read_segments(KEYS / "drifts.csv")
KEY = pd.read_csv(KEYS / "drifts_key.csv", index_col="segment")


@cache
def verdict_of(name):
    return cd.verdict(SERIES[name], calendar="off", draws=200)


def vasicek(series, **options):
    return cd.fit(series, "vasicek", priors=OPEN_PRIORS, draws=200, scores=False, **options)


@pytest.mark.parametrize("name", ["trend 1", "trend 2", "level 1", "level 3", "monthly factor 2"])
def test_the_interval_holds_the_truth_and_only_a_trend_is_called_one(name):
    answer = verdict_of(name)
    assert (answer.trend == "yes") == name.startswith("trend")
    assert answer.yearly_correlation_lower < KEY["yearly_correlation"][name] < answer.yearly_correlation_upper
    assert answer.suggested_skip is None


def test_a_trend_that_cannot_be_told_gives_both_figures_if_they_differ():
    for name, both in [("trend 3", True), ("level 3", False)]:
        answer = verdict_of(name)
        assert answer.trend == "cannot tell"
        assert ("about that trend" in answers(answer)["yearly_correlation"].answer) == both


def test_a_trend_alone_is_no_cycle():
    series = cd.simulate(120, 50_000, -2.9, 0, 0, shift=np.linspace(-0.2, 0.2, 120))
    answer = cd.verdict(series, calendar="off", draws=200)
    assert (answer.trend, answer.persistence) == ("yes", "no") and answer.yearly_correlation < 0.001
    assert answer.trend_ratio == pytest.approx(stats.norm.cdf(-2.7) / stats.norm.cdf(-3.1), rel=0.1)


@pytest.mark.parametrize(("model", "dependence"), [("vasicek", {"rho": 0.05}), ("davis-lo", {"q": 4e-3})])
def test_the_correlation_is_what_many_simulated_years_show(model, dependence):
    obligors = 500 if "q" in dependence else 10**6
    truth = {"mu": -3.1, "phi": 0.8, "sigma_eta": 0.03}
    series = cd.simulate(60_000, obligors, **truth, **dependence, start="1000-01")
    years = 1 - (1 - series["defaults"].to_numpy().reshape(-1, 12).mean(axis=1) / obligors) ** 12
    p = years.mean()
    fitted = cd.fit(series.iloc[:24], model, draws=100, scores=False)
    theta = fitted.theta._make(np.full(100, each) for each in (*truth.values(), *dependence.values()))
    found = yearly_correlation(replace(fitted, theta=theta))[0]
    assert found == pytest.approx(asset_correlation(p, years.var() - p * (1 - p) / obligors), rel=0.15)


@pytest.mark.parametrize("name", ["level 4", "monthly factor 0"])
def test_next_years_correlation_is_the_forecasts(name):
    fitted = vasicek(SERIES[name])
    futures = simulate_cohort(as_forecaster(fitted), 12, count=10_000)[1]
    implied = summarize(futures, fitted.last_obligors).asset_correlation
    assert np.median(next_year_correlation(fitted)) == pytest.approx(implied, rel=0.2)


def test_no_to_a_calendar_needs_odds_against_it():
    series = cd.simulate(60, 10**6, -2.9, 0.9, 0.01, month_effects=[0.033] + [0] * 11, seed=1)
    answer = cd.verdict(series, draws=200)
    assert abs(answer.calendar_log_bayes_factor) < np.log(3) and answer.calendar == "cannot tell"


def test_a_runs_gain_is_that_of_a_dense_regression_without_it():
    fitted = vasicek(SERIES["spike 0"])
    found = Influence(fitted.by_block, fitted)
    theta = found.theta
    places = np.arange(fitted.blocks)
    path = theta.sigma_x**2 * theta.phi ** np.abs(places[:, None] - places)
    covariance = path + np.diag(1 / found.precisions) + OPEN_PRIORS.mu**2

    def squares(kept):
        return found.departures[kept] @ np.linalg.solve(
            covariance[np.ix_(kept, kept)], found.departures[kept]
        )

    gains = found.on_the_shocks(6)
    for start, length in [(0, 1), (20, 6), (fitted.blocks - 3, 3)]:
        ratio = squares(places) / squares(np.delete(places, range(start, start + length)))
        assert gains[start, length - 1] == pytest.approx(fitted.blocks * np.log(ratio) - 4 * length)


@pytest.mark.parametrize("name", ["spike 0", "spike 1"])
def test_a_spike_is_named_with_the_answer_without_it(name):
    answer = verdict_of(name)
    assert answer.stretch == answer.suggested_skip == KEY["stretch"][name]
    assert answer.yearly_correlation_without_stretch < answer.yearly_correlation / 10
    assert answer.persistence != "yes" and "static" not in answers(answer)["yearly_correlation"].answer


@pytest.mark.parametrize("pool", ["ally 2017", "ally 2019"])
def test_real_deferrals_are_named(pool):
    assert find_accident(vasicek(cd.read_series(real("lenders"), segment=pool))).name == "2020-03:2020-05"


def test_the_offer_takes_in_the_quarter_that_decides_a_coefficient():
    file = KEYS / "relief" / "counts.csv"
    counts = cd.read_series(file)
    covariates = cd.read_covariates(file, ["jobless"], counts)
    answer = cd.verdict(counts, covariates=covariates, calendar="off", draws=200)
    assert answer.suggested_skip == "2020-04:2021-06"
    assert answer.coefficients["jobless"] < 0.02
    assert answer.coefficients_without_stretch["jobless"] == pytest.approx(0.1, abs=0.035)
    ahead = cd.forecast(counts, calendar="off", covariates=covariates, scenario=file.with_name("adverse.csv"))
    assert any(text.endswith("--skip 2020-04:2021-06") for text in ahead.warnings)


def test_every_page_of_a_book_offers_that_quarter_too(tmp_path):
    file = str(KEYS / "relief" / "counts.csv")
    settings = Settings(file, covariates=["jobless"], calendar="off", draws=200, output_dir=str(tmp_path))
    page = Page("summary", settings)
    plain, given = page.verdict(), page.verdict(page.covariates)
    assert plain.stretch.startswith("2020-07") and plain.warnings[0] == given.warnings[0]
    assert "--skip 2020-04:2021" in plain.warnings[0]


def test_a_crisis_a_break_and_a_rise_that_goes_on_are_only_named():
    months = np.arange(240)
    calm = {"months": 240, "obligors": 200_000, "mu": -3, "phi": 0.9, "sigma_eta": 0.015}
    crisis = vasicek(cd.simulate(**calm, shift=0.4 * np.exp(-(((months - 100) / 16) ** 2))))
    assert find_accident(crisis) is None
    assert {85, 115} < set(find_crisis(crisis).places) and not find_crisis(crisis).may_be_skipped
    for shift in (0.3 * (months == 120) - 0.4 * (months > 120), 0.4 * (months > 236)):
        assert not find_accident(vasicek(cd.simulate(**calm, shift=shift))).may_be_skipped


def test_a_bad_year_in_yearly_counts_is_only_named():
    dates = pd.period_range("2000", periods=6, freq="Y", name="date")
    found = find_accident(vasicek(pd.DataFrame({"obligors": 1000, "defaults": [3, 5, 90, 4, 2, 6]}, dates)))
    assert (found.name, found.may_be_skipped) == ("2002-01:2002-12", False)
