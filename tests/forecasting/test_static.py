"""Static estimates and yearly rates, on books that grow, run off or turn over."""

import numpy as np
import pytest
from known import KEYS, forecaster, monthly
from scipy import optimize
from scipy.special import log_ndtr, logsumexp, ndtr

import coarse_defaults as cd
from coarse_defaults.blocks import blocks
from coarse_defaults.forecasting.static import likelihood_estimate, static_correlation


def drifts(segment):
    return cd.read_series(KEYS / "drifts.csv", segment=segment).frame


@pytest.mark.parametrize("segment", ["growing 0", "growing 1"])
def test_growth_is_no_correlation(segment):
    assert static_correlation(drifts(segment)).median < 0.002


def test_a_year_with_more_defaults_than_obligors_gets_the_maximum_of_the_monthly_likelihood():
    rng = np.random.default_rng(0)
    series = monthly(rng.binomial(5000, np.repeat(rng.uniform(0.08, 0.16, 10), 12)), 5000)
    exposure, defaults = blocks(series, 12, "obligor-months").to_numpy().T[..., None]
    factor = np.linspace(-6, 6, 1500)

    def loss(x):
        survival = log_ndtr(-x[0] - x[1] * factor) / 12
        terms = defaults * np.log(-np.expm1(survival)) + (exposure - defaults) * survival
        return -logsumexp(terms - factor**2 / 2, axis=1).sum()

    variance = optimize.minimize(loss, [1, 0.2], method="Nelder-Mead").x[1] ** 2
    assert static_correlation(series).median == pytest.approx(variance / (1 + variance), rel=0.03)
    found = static_correlation(drifts("high rate 0"))
    assert found.lower < 0.0313 < found.upper


def test_closed_cohorts_get_the_textbooks_estimate():
    rng = np.random.default_rng(0)
    hazards = 1 - ndtr(rng.normal(1, 0.3, 15)) ** (1 / 12)
    alive = [np.full(15, 2000)]
    for _ in range(12):
        alive.append(rng.binomial(alive[-1], 1 - hazards))
    series = monthly(-np.diff(alive, axis=0).T.ravel(), np.transpose(alive[:-1]).ravel())
    assert static_correlation(series) == pytest.approx([*likelihood_estimate(blocks(series, 12))], abs=1e-8)


def test_five_whole_years_are_enough_wherever_they_begin():
    series = monthly([0, 0] + [3] * 60, [0, 0] + [900] * 60)
    assert static_correlation(series).median == 0
    assert static_correlation(series.iloc[:-1]) is None
    assert static_correlation(series.assign(defaults=0)) is None


def test_a_launch_has_a_static_forecast_a_level_chart_and_a_yearly_backtest():
    obligors = 20 + 2000 * np.arange(72)
    series = monthly(np.random.default_rng(0).binomial(obligors, 0.01), obligors)
    yearly = 1 - 0.99**12
    tails = forecaster(series, calendar="off", draws=100).tail_table()
    static = tails.set_index("forecast").loc["Static Vasicek"]
    assert static["mean"] == pytest.approx(yearly * obligors[-1], rel=0.02)
    assert static["asset_correlation"] < 0.001
    past = cd.backtest(series, 1, calendar="off", draws=400)
    assert past["method"].nunique() == 5
    assert past["median"].to_numpy() == pytest.approx(past["defaults"], rel=0.1)
