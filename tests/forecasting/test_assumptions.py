"""What a forecast adds to its fit: rough years, momentum, and priors that thin counts can lean on."""

import numpy as np
import pandas as pd
import pytest
from known import KEYS, forecaster, panel_of, quick_joint, real, series_named
from scipy.special import ndtr

import coarse_defaults as cd
from coarse_defaults.forecasting.assumptions import ROUGH_YEARS, Assumptions, learn_momentum, momentum_profile
from coarse_defaults.forecasting.cohort import simulate_cohort
from coarse_defaults.forecasting.outlook import scenario_forecasts, tail_table
from coarse_defaults.forecasting.scoring import own_years
from coarse_defaults.forecasting.tails import summarize, weighted_quantiles
from coarse_defaults.joint.futures import coming_pds, dates_ahead
from coarse_defaults.model.latent import latent_paths

SERIES = cd.simulate(180, 200_000, -2.9, 0.95, 0.03, seed=1)
RISE = 0.01 * np.maximum(np.arange(120) - 100, 0)


def test_futures_match_plain_simulation():
    fitted = forecaster(SERIES, calendar="off", draws=1000).assuming(momentum=0.1)
    assumed = fitted.assumed
    rng = np.random.default_rng(0)
    mu, phi, sigma, rho = np.tile(fitted.theta, 400)
    probit = np.tile(fitted.probits[:, -1], 400)
    push = 0.1 / sum(0.9**month * np.median(phi) ** (11 - month) for month in range(12))
    added = 0
    survival = 1
    for _year in range(2):
        size = np.where(rng.random(len(mu)) < assumed.rough_chance, assumed.rough_size, 1)
        for _month in range(12):
            probit = rng.normal(mu + phi * (probit - mu), sigma * size)
            added = np.median(phi) * added + push
            push *= 0.9
            survival = survival * ndtr(-rng.normal(probit + added, np.sqrt(rho)) / np.sqrt(1 - rho))
    plain = rng.binomial(200_000, 1 - survival)
    found = summarize(simulate_cohort(fitted, 24)[1], 200_000)
    assert found.mean == pytest.approx(plain.mean(), rel=0.01)
    for level in (0.05, 0.5, 0.99, 0.999):
        assert found.quantiles[level] == pytest.approx(np.quantile(plain, level), rel=0.025)


def assert_no_lower(rough, calm):
    """Each is a mean and upper quantiles. A count's quantile may flicker by one."""
    assert rough[0] > 0.99 * calm[0]
    assert np.all(np.greater_equal(rough[1:], 0.99 * np.array(calm[1:]) - 1))
    assert rough[-1] >= calm[-1]


@pytest.mark.parametrize("seed", range(6))
def test_rough_years_never_lower_the_mean_or_an_upper_quantile(seed):
    rng = np.random.default_rng(seed)
    obligors = int(10 ** rng.uniform(2.5, 5))
    series = cd.simulate(120, obligors, rng.uniform(-3.6, -2), 0.97, rng.uniform(0.02, 0.15), seed=seed)
    fitted = forecaster(series, calendar="off", draws=300)
    horizon = [12, 36][seed % 2]

    def figures(each):
        found = summarize(simulate_cohort(each, horizon, count=40_000)[1], obligors)
        return [found.mean, *(found.quantiles[level] for level in (0.95, 0.99, 0.999))]

    assert_no_lower(figures(fitted), figures(fitted.assuming(rough_chance=0)))


@pytest.mark.parametrize("obligors", [100, 3000, 100_000])
def test_nor_do_they_in_the_joint_forecast(obligors, monkeypatch):
    shared = latent_paths(0, 0.97, 0.12, np.random.default_rng(obligors).standard_normal(96)) - 0.5
    fit = quick_joint(panel_of([shared] * 3, 96, obligors))

    def figures(assumed):
        rng = np.random.default_rng(0)
        monkeypatch.setattr("coarse_defaults.joint.futures.ROUGH_YEARS", assumed)
        pds, _, weights = coming_pds(fit, dates_ahead(fit, 12), 60_000, rng, None)
        total = rng.binomial(obligors, 1 - np.prod(1 - pds.astype(float), axis=2)).sum(axis=0)
        return [weights @ total, *weighted_quantiles(total, weights, (0.95, 0.99, 0.999))]

    assert_no_lower(figures(ROUGH_YEARS), figures(Assumptions()))


def test_the_share_that_is_learnt_is_the_true_one():
    shocks = np.random.default_rng(0).standard_normal(20_000)
    for share in (0.0, 0.6):
        surprises = latent_paths(0, share, 0.1, shocks)
        departures = latent_paths(0, 0.8, 1, surprises)
        assert learn_momentum(departures, 0.8, 12) / surprises[-1] == pytest.approx(share, abs=0.02)
    assert learn_momentum(np.ones(12), 0.9, 1) == 0  # no year has been seen whole


@pytest.mark.parametrize("step", [1, 3, 12])
def test_momentum_is_whole_after_a_year_and_then_fades(step):
    profile = momentum_profile(0.97**step, 60 // step, step)
    assert profile[12 // step - 1] == pytest.approx(1)
    assert profile.max() < 1.2 and profile[-1] < 0.5


def test_momentum_follows_a_rise_or_a_fall_unless_a_covariate_explains_it():
    rising, falling = (cd.simulate(120, 10**6, -2.9, 0.9, 0.004, shift=sign * RISE) for sign in (1, -1))
    report = cd.forecast(rising)
    assert report.drift > 1.05 and cd.forecast(falling).drift < 0.95
    without = report.fit.assuming(momentum=0)
    plain = summarize(simulate_cohort(without, 12)[1], 10**6).mean
    assert report.drift == pytest.approx(report.mean / plain, rel=0.005)
    assert cd.forecast(rising, model="vasicek").drift == 1

    dates = pd.period_range(rising.index[0], periods=132)
    cause = pd.DataFrame({"z": np.pad(RISE, (0, 12), "edge")}, dates)
    assert cd.forecast(rising, covariates=cause).drift == pytest.approx(1, abs=0.01)


def test_the_book_the_scenarios_and_the_backtest_give_the_commands_forecast():
    thin = series_named("low_default")
    report = cd.forecast(thin)
    today = tail_table(forecaster(thin)).iloc[0]
    assert [today[f"quantile_{level}"] for level in report.quantiles] == [*report.quantiles.values()]
    assert (today["mean"], today["drift"]) == (report.mean, report.drift)

    series = cd.simulate(132, 10**6, -2.9, 0.9, 0.004, shift=np.pad(RISE, (0, 12), "edge"))
    past = series.iloc[:120]
    noise = cd.Covariates(pd.DataFrame({"z": np.random.default_rng(0).normal(size=132)}, series.index))
    _, tails, _ = scenario_forecasts(forecaster(past, covariates=noise), {"one": noise})
    assert tails["mean"][0] == cd.forecast(past, covariates=noise).mean

    last = own_years(cd.backtest(series, 8, calendar="off")).iloc[-1]
    quantiles = cd.forecast(past, calendar="off").quantiles
    # The backtest's portfolio is refilled, and so has more defaults than a closed cohort.
    closed = -(10**6) * np.expm1(-last[["lower", "median", "upper"]].to_numpy(float) / 10**6)
    assert closed == pytest.approx([quantiles[level] for level in ("0.05", "0.5", "0.95")], rel=0.02)


def test_a_grade_with_one_default_has_a_modest_tail_and_says_whose_it_is():
    report = cd.forecast(cd.read_series(KEYS / "grades" / "counts.csv", segment="AAA"))
    assert 1 <= report.quantiles["0.999"] <= 13  # the truth is 2
    assert "mostly the prior's" in report.warnings[0] and "--joint" in report.warnings[0]
    assert not any("seed" in text for text in report.warnings)
    assert not any("prior's" in text for text in cd.forecast(SERIES).warnings)


def test_the_priors_leave_the_banks_their_tail():
    series = cd.read_series(real("us_banks"), end="2007-12")
    wide = cd.forecast(series, priors=cd.Priors())
    assert cd.forecast(series).quantiles["0.999"] > 0.75 * wide.quantiles["0.999"]
