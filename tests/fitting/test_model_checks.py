"""Each check passes a true model and fails the fault that it is for. So do the verdict's second thoughts."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox

import coarse_defaults as cd
from coarse_defaults.fitting.checks import model_checks, one_step, uniformity
from coarse_defaults.model.latent import latent_paths
from coarse_defaults.model.priors import OPEN_PRIORS
from coarse_defaults.verdicts.wording import answers

MONTHS = np.arange(300)
SHOCKS = np.random.default_rng(5).standard_normal(300)


def series_with(**fault):
    return cd.simulate(300, 200_000, -2.9, 0.95, 0.03, seed=4, start="1990-01", **fault)


def checks_of(series, model="binomial"):
    fitted = cd.fit(series, model, priors=OPEN_PRIORS, draws=400, scores=False)
    return {each["check"]: each for each in model_checks(one_step(fitted), False)}


@pytest.mark.parametrize(
    ("model", "truth"), [("binomial", {}), ("vasicek", {"rho": 0.01}), ("davis-lo", {"q": 1e-5})]
)
def test_a_true_model_passes(model, truth):
    assert [each["result"] for each in checks_of(series_with(**truth), model).values()] == ["pass"] * 6


@pytest.mark.parametrize(
    ("check", "fault"),
    [
        ("calibration", {"shift": np.cumsum(0.3 * SHOCKS * (MONTHS % 17 == 0))}),
        ("short-lag autocorrelation", {"shift": 0.05 * SHOCKS}),
        ("yearly autocorrelation", {"calendar": "on"}),
        ("outliers", {"shift": 0.3 * (MONTHS == 100)}),
        ("halves", {"shift": latent_paths(0, 0.95, 0.08, SHOCKS * (MONTHS >= 150))}),
        ("yearly jumps", {"yearly_rho": 0.03}),
    ],
)
def test_a_fault_fails_its_check(check, fault):
    found = checks_of(series_with(**fault))[check]
    assert found["result"] == "fail"
    assert check != "outliers" or "1998-05" in found["detail"]


def checks_of_errors(errors, freq):
    pit = stats.norm.cdf(errors)
    steps = pd.DataFrame({"pit": pit, "extreme": 2 * np.minimum(pit, 1 - pit), "defaults": 1})
    checks = model_checks(steps.set_axis(pd.period_range("2000", periods=len(pit), freq=freq)), False)
    return {each["check"]: each["p_value"] for each in checks}


@pytest.mark.parametrize(("periods", "freq"), [(36, "M"), (72, "M"), (240, "M"), (24, "Q")])
def test_false_alarms_are_rare_at_any_length_and_the_autocorrelations_are_statsmodels(periods, freq):
    errors = np.random.default_rng(periods).standard_normal((250, periods))
    found = pd.DataFrame([checks_of_errors(each, freq) for each in errors])
    year = {"M": 12, "Q": 4}[freq]
    lags = np.array([lag for lag in (year, 2 * year) if 3 * lag <= periods])
    for own, each in zip(found.to_dict("records")[:10], errors, strict=False):
        theirs = acorr_ljungbox(each, lags.max())
        assert own["short-lag autocorrelation"] == pytest.approx(theirs["lb_pvalue"][3])
        yearly = theirs["lb_stat"].diff()[lags].sum()
        assert own["yearly autocorrelation"] == pytest.approx(stats.chi2.sf(yearly, len(lags)))
    alarms = found < 0.01
    assert alarms.sum().max() <= stats.binom.ppf(0.999, 250, 0.012)
    assert 0.015 < alarms.any(axis=1).mean() < 0.09


def test_neither_a_missed_calendar_nor_two_outliers_in_one_month_are_yearly_jumps():
    for shift in (3.0 * (MONTHS % 12 == 7), 7.0 * np.isin(MONTHS, [100, 124])):
        assert checks_of_errors(SHOCKS + shift, "M")["yearly jumps"] > 0.05


def test_a_short_series_is_not_said_to_pass():
    answer = cd.verdict(series_with().iloc[:12], draws=200)
    assert {each["result"] for each in answer.checks} == {"not run"}
    assert "too short to check" in answers(answer)["model_checks"].in_full


@pytest.mark.parametrize(
    ("reading", "shift"),
    [
        ("stretch", 0.5 * (MONTHS == 100)),
        ("two speeds", latent_paths(0, 0.4, 0.1, SHOCKS) + 3 * latent_paths(0, 0.98, 0.02, SHOCKS[::-1])),
    ],
)
def test_a_yes_is_withheld_when_something_else_explains_it(reading, shift):
    answer = cd.verdict(series_with(shift=shift), draws=400)
    assert answer.dependence_log_bayes_factor > np.log(10)
    assert (answer.same_month_dependence, answer.other_reading) == ("cannot tell", reading)
    assert reading != "stretch" or "1998-05" in answers(answer)["same_month_dependence"].in_full


def test_the_test_of_uniformity_has_uniform_p_values():
    p_values = [uniformity(each) for each in np.random.default_rng(0).random((1000, 100))]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01
