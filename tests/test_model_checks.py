"""Each check passes a true model and fails the fault that it is for. So do the verdict's second thoughts."""

import numpy as np
import pytest
from scipy import stats

from helpers import analysis
from helpers.analysis.risk._model_checks import model_checks, one_step, uniformity
from helpers.analysis.risk._two_speeds import _log_likelihood
from helpers.book import findings
from helpers.fitting import FitOptions, sample_posterior
from helpers.models import OPEN_PRIORS, latent_paths, simulate

OPTIONS = FitOptions(priors=OPEN_PRIORS, draws=400, scores=False)

MONTHS = np.arange(300)
SHOCKS = np.random.default_rng(5).standard_normal(300)


def series_with(**fault):
    return simulate(300, 200_000, -2.9, 0.95, 0.03, seed=4, start="1990-01", **fault)


def checks_of(series, model="binomial"):
    return {
        each["check"]: each
        for each in model_checks(one_step(sample_posterior(series, model, OPTIONS)), False)
    }


@pytest.mark.parametrize(
    ("model", "truth"), [("binomial", {}), ("vasicek", {"rho": 0.01}), ("davis-lo", {"q": 1e-5})]
)
def test_a_true_model_passes(model, truth):
    assert [each["result"] for each in checks_of(series_with(**truth), model).values()] == ["pass"] * 5


@pytest.mark.parametrize(
    ("check", "fault"),
    [
        ("calibration", {"shift": np.cumsum(0.3 * SHOCKS * (MONTHS % 17 == 0))}),
        ("short-lag autocorrelation", {"shift": 0.05 * SHOCKS}),
        ("yearly autocorrelation", {"calendar": "on"}),
        ("outliers", {"shift": 0.3 * (MONTHS == 100)}),
        ("halves", {"shift": latent_paths(0, 0.95, 0.08, SHOCKS * (MONTHS >= 150))}),
    ],
)
def test_a_fault_fails_its_check(check, fault):
    found = checks_of(series_with(**fault))[check]
    assert found["result"] == "fail"
    assert check != "outliers" or "1998-05" in found["detail"]


def test_a_short_series_is_not_said_to_pass():
    answer = analysis.verdict(series_with().iloc[:12], draws=200)
    assert {each["result"] for each in answer["checks"]} == {"not run"}
    assert "too short to check" in findings.verdict(answer)["model_checks"]


@pytest.mark.parametrize(
    ("reading", "shift"),
    [
        ("outliers", 0.5 * (MONTHS == 100)),
        ("two speeds", latent_paths(0, 0.4, 0.1, SHOCKS) + 3 * latent_paths(0, 0.98, 0.02, SHOCKS[::-1])),
    ],
)
def test_a_yes_is_withheld_when_something_else_explains_it(reading, shift):
    answer = analysis.verdict(series_with(shift=shift), draws=400)
    assert answer["dependence_log_bayes_factor"] > np.log(10)
    assert (answer["same_month_dependence"], answer["other_reading"]) == ("cannot tell", reading)
    assert reading != "outliers" or "1998-05" in findings.verdict(answer)["same_month_dependence"]


def test_the_two_speed_likelihood_is_a_multivariate_normals():
    rng, lags = np.random.default_rng(0), np.abs(np.subtract.outer(np.arange(30), np.arange(30)))
    seen, information = rng.normal(0, 0.3, 30), rng.uniform(5, 200, 30)

    def gap(memories, sds):
        covariance = np.diag(1 / information) + sum(
            sd**2 * m**lags for m, sd in zip(memories, sds, strict=True)
        )
        return _log_likelihood(
            seen, information, np.array(memories), np.array(sds)
        ) - stats.multivariate_normal(cov=covariance).logpdf(seen)

    assert gap([0.9, 0.0], [0.2, 0.1]) == pytest.approx(gap([0.7, 0.5], [0.05, 0.3]), abs=1e-8)


def test_the_test_of_uniformity_has_uniform_p_values():
    p_values = [uniformity(each) for each in np.random.default_rng(0).random((1000, 100))]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01
