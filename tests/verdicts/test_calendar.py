"""The calendar in the model and in both engines, against dates counted by hand, brute force and keys."""

import calendar

import numpy as np
import pandas as pd
import pytest
from calibration import calibration_ranks
from known import KEYS, real
from scipy import stats
from scipy.special import logsumexp, ndtr, ndtri

import coarse_defaults as cd
from coarse_defaults.blocks import blocks
from coarse_defaults.model.priors import MODELS, pooled_probit
from coarse_defaults.model.regressors import calendar_design

SEASONAL = cd.simulate(96, 20_000, -2.9, 0.9, 0.04, calendar="on", start="2003-05", seed=1)
each_model = pytest.mark.parametrize("model", MODELS)


def test_the_design_counts_the_days_of_each_month():
    months = pd.period_range("1899-07", "2030-06", freq="M")
    design = calendar_design(months, 1)
    for month in months[::37]:
        weeks = np.array(calendar.monthcalendar(month.year, month.month))
        assert design["days"].loc[month].iloc[:7].to_numpy() + 365.2425 / 84 == pytest.approx(
            (weeks > 0).sum(0)
        )
    # Easter Sunday was 23 March 2008, 1 April 2018 and 24 April 2011.
    easter = design["days", "Easter"]
    assert [easter[f"{year}-03"] + 0.5 for year in (2008, 2018, 2011)] == [2, 1, 0]
    assert easter.groupby(months.year).sum().abs().max() == 0
    contrasts = design["months"].iloc[:12].to_numpy()
    assert contrasts @ contrasts.T == pytest.approx(np.eye(12) - 1 / 12)


def test_simulate_adds_the_effects_that_it_is_given():
    effects = {"month_effects": np.arange(12) / 50, "weekday_effects": [0, 0, 0, 0, 0.1, 0, 0]}
    series = cd.simulate(12, 10**12, -2, 0, 0, start="2021-01", **effects)
    fridays = np.array([5, 4, 4, 5, 4, 4, 5, 4, 4, 5, 4, 5])
    wanted = -2 + (np.arange(12) - 5.5) / 50 + 0.1 * (fridays - 365.2425 / 84)
    assert ndtri(series["defaults"].to_numpy() / 1e12) == pytest.approx(wanted, abs=1e-4)
    with pytest.raises(cd.InputError, match="12 numbers"):
        cd.simulate(12, 10, -2, 0, 0, month_effects=[1, 2])


@each_model
def test_the_evidence_is_the_mean_likelihood_over_the_prior(model):
    series, rng, size = cd.simulate(14, 60, -1.6, 0.5, 0.1, seed=2), np.random.default_rng(0), 150_000
    series.iloc[7, 1] += 6
    priors, design = (
        cd.Priors(mu=0.2, phi=(5, 3), sigma_eta=0.1, rho=(2, 200), q=(2, 400)),
        calendar_design(series.index, 1),
    )
    phi, sigma = rng.beta(*priors.phi, size), np.abs(rng.normal(0, 0.1, size))
    scales = np.where(
        design.columns.get_level_values(0) == "months",
        *rng.lognormal(np.log([[[0.04]], [[0.015]]]), 1, (2, size, 1)),
    )
    probits = rng.normal(pooled_probit(series), 0.2, (size, 1)) + rng.normal(0, scales) @ design.to_numpy().T
    x, total = rng.normal(0, sigma / np.sqrt(1 - phi**2)), np.zeros(size)
    rho, q = (
        rng.beta(*priors.rho, size) * (model == "vasicek"),
        rng.beta(*priors.q, size) * (model == "davis-lo"),
    )
    for t, defaults in enumerate(series["defaults"]):
        p = ndtr((probits[:, t] + x + rng.normal(0, np.sqrt(rho))) / np.sqrt(1 - rho))
        first = np.arange(defaults + 1)[:, None] if model == "davis-lo" else np.array([[defaults]])
        chances = stats.binom.pmf(first, 60, p.clip(1e-200)) * stats.binom.pmf(
            defaults - first, 60 - first, 1 - (1 - q) ** first
        )
        total += np.log(chances.sum(axis=0) + 1e-300)
        x = phi * x + rng.normal(0, sigma)
    found = cd.fit(series, model, priors=priors, calendar="on", scores=False).log_evidence
    assert found == pytest.approx(logsumexp(total) - np.log(size), abs=0.08)


@each_model
def test_leave_one_out_matches_really_leaving_a_month_out(model):
    fitted = cd.fit(SEASONAL, model, calendar="on")
    assert fitted.warnings == []
    for block in (3, 50):
        others = fitted.refit(leave_out=[block], scores=False, seed=1)
        p, residual = ndtr(others.draws("probit")[:, block]), others.theta.residual
        chances = np.exp(cd.log_pmf(model, SEASONAL["defaults"].iloc[block], 20_000, p, residual))
        assert fitted.scores["elpd_loo"][block] == pytest.approx(np.log(chances.mean()), abs=0.2)


@each_model
def test_simulation_based_calibration(model):
    ranks = pd.DataFrame([calibration_ranks(model, number, True) for number in range(25)]).drop(
        columns="model"
    )
    assert {"January", "Friday"} < set(ranks)
    for name in ranks:
        assert stats.kstest((ranks[name] + 0.5) / 100, "uniform").pvalue > 0.002, name


@pytest.mark.parametrize("source", ["simulated", "flanders"])
def test_month_effects_agree_with_the_key(source):
    counts = KEYS / "calendar.csv" if source == "simulated" else real("flanders_sectors")
    key = (
        KEYS / "calendar_key.csv"
        if source == "simulated"
        else counts.parents[1] / "truth" / "flanders_key.csv"
    )
    segments = cd.read_segments(counts)
    for name, effects in pd.read_csv(key, index_col="segment").loc[:, "Jan":].iterrows():
        months = cd.fit(segments[name], calendar="on", draws=400, scores=False).calendar["months"]
        # The key has no prior, so it keeps its noise: up to 0.035 in the thin simulated series.
        assert months == pytest.approx(effects.to_numpy(), abs=0.08 if source == "simulated" else 0.03), name
        assert np.corrcoef(months, effects)[0, 1] > 0.9 and sum(months) == pytest.approx(0, abs=1e-9)


def test_auto_follows_the_evidence():
    assert cd.fit(SEASONAL, calendar="auto", draws=200, scores=False).calendar
    plain = cd.simulate(96, 20_000, -2.9, 0.9, 0.04, seed=1)
    assert cd.fit(plain, calendar="auto", draws=200).to_dict() == cd.fit(plain, draws=200).to_dict()


def test_quarters_get_quarters_and_years_nothing():
    monthly = cd.simulate(240, 20_000, -2.9, 0.9, 0.04, month_effects=[0] * 9 + [0.2] * 3, start="2001-04")
    quarterly, yearly = blocks(monthly, 3), blocks(monthly.iloc[9:], 12)
    quarterly.index, yearly.index = quarterly.index.asfreq("Q"), yearly.index.asfreq("Y")
    quarters = cd.fit(quarterly, calendar="on", draws=400).calendar["quarters"]
    assert quarters == pytest.approx([-0.055, -0.055, -0.055, 0.165], abs=0.03)
    assert list(cd.verdict(quarterly, draws=400).calendar_ratios) == ["Q1", "Q2", "Q3", "Q4"]
    for series, obstacle in [(yearly, "yearly"), (monthly.iloc[:11], "too short")]:
        answer = cd.verdict(series, draws=400)
        assert (answer.calendar, answer.calendar_obstacle) == ("cannot tell", obstacle)
    with pytest.raises(cd.InputError, match="no calendar"):
        cd.fit(yearly, calendar="on")
