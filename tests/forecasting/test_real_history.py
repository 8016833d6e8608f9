"""What real histories ask of a forecast: rough years, open portfolios and contagion."""

import numpy as np
import pandas as pd
import pytest
from known import KEYS, forecaster, monthly, real
from scipy.special import ndtr

import coarse_defaults as cd
from coarse_defaults.forecasting.cohort import simulate_cohort
from coarse_defaults.forecasting.forecaster import _mixed, as_forecaster
from coarse_defaults.forecasting.outlook import term_structure
from coarse_defaults.forecasting.tails import summarize
from coarse_defaults.model.latent import latent_paths
from coarse_defaults.model.regressors import auto_calendar

SERIES = cd.simulate(180, 200_000, -2.9, 0.95, 0.03, seed=1)


def test_the_netherlands_in_2009_lies_inside_the_far_tail():
    series = cd.read_series(real("europe_countries"), segment="netherlands").frame
    report = cd.forecast(series.loc[:"2008-09"])
    assert (
        report.quantiles["0.99"]
        < series.loc["2008-10":"2009-09", "defaults"].sum()
        < report.quantiles["0.999"]
    )


def test_a_rough_year_after_a_calm_history_lies_inside_the_far_tail():
    """The simulated twin of the test above: a crisis is the path's own shocks, 2.5 times as large."""
    rng = np.random.default_rng(0)
    shocks = np.hstack([np.tile(rng.standard_normal(300), (4000, 1)), 2.5 * rng.standard_normal((4000, 12))])
    counts = 10**6 * ndtr(latent_paths(-3.3, 0.98, 0.015, shocks))
    crisis = np.quantile(counts[:, 300:].sum(axis=1), 0.96)  # one year in 250, if one in ten is rough
    series = monthly(rng.poisson(counts[0, :300]), 10**6)
    assert cd.forecast(series, model="vasicek", calendar="off").quantiles["0.999"] < crisis
    quantiles = cd.forecast(series, calendar="off").quantiles
    assert quantiles["0.95"] < crisis < quantiles["0.999"]


@pytest.mark.parametrize(
    ("obligors", "mu", "dependence"),
    [
        (np.geomspace(5000, 400_000, 216), -2.8, {}),
        (np.geomspace(400_000, 5000, 216), -2.8, {"rho": 0.01}),
        (50_000, -1.9, {"q": 1e-5}),
    ],
)
def test_a_true_model_is_calibrated_on_a_portfolio_that_grows_shrinks_or_is_refilled(
    obligors, mu, dependence
):
    model = {"rho": "vasicek", "q": "davis-lo"}.get(next(iter(dependence), None), "binomial")
    histories = [cd.simulate(216, obligors, mu, 0.8, 0.01, seed=seed, **dependence) for seed in range(3)]
    past = pd.concat([cd.backtest(each, 3, model=model, calendar="off", draws=200) for each in histories])
    for method in ("coarse-grained", "Gaussian state space"):
        assert past[past["method"] == method]["pit"].mean() == pytest.approx(0.5, abs=0.13), method


def test_under_contagion_a_cohort_of_any_size_has_the_portfolios_pd():
    series = cd.read_series(KEYS / "histories" / "contagious.csv")
    fitted = as_forecaster(cd.fit(series, "davis-lo", scores=False))
    term = term_structure(fitted)
    assert term["cumulative"].to_numpy() == pytest.approx(term["mean"] / 5000, rel=0.01)
    for obligors in (500, 5000, 50_000):
        mean = summarize(simulate_cohort(fitted, 12, obligors, count=30_000)[1], obligors).mean
        assert mean / obligors == pytest.approx(term["cumulative"][11], rel=0.02)


def test_the_calendar_is_phased_in_with_its_odds():
    weights = [auto_calendar("forecast", np.log(odds)) for odds in (0.5, 1, 1.1, 10**0.5, 10, 99)]
    assert weights == pytest.approx([0, 0, 0.04, 0.5, 1, 1], abs=0.002)
    series = cd.simulate(43, 200_000, -2.9, 0.95, 0.01, calendar="on")  # to July, before the recess
    having, lacking = (forecaster(series, calendar=each) for each in ("on", "off"))

    def august(weight):
        mixed = _mixed(having, lacking, weight).assuming(rough_chance=0, momentum=0)
        assert mixed.calendar_weight == pytest.approx(weight)
        return summarize(simulate_cohort(mixed, 1, count=20_000)[1], 200_000).mean

    assert august(1) < 0.7 * august(0)
    assert august(0.25) == pytest.approx(0.25 * august(1) + 0.75 * august(0), rel=0.02)


def test_a_comb_in_q_is_sampled_well_and_fewer_draws_need_no_warning():
    series = cd.read_series(real("europe_countries"), segment="netherlands", start="2000-01")
    assert cd.fit(series, "davis-lo", 12, scores=False).warnings == []
    assert cd.fit(SERIES, draws=1000, scores=False).warnings == []
    assert "Raise --draws" in cd.fit(SERIES, draws=200, scores=False).warnings[0]
