"""The verdict on series whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from known import DEMO, FITS, KEYS, series_named
from scipy.special import ndtr

import coarse_defaults as cd
from coarse_defaults.model.priors import OPEN_PRIORS
from coarse_defaults.verdicts.wording import answers


@pytest.mark.parametrize(
    ("name", "answer", "model"),
    [("corporate", "no", "binomial"), ("correlated", "yes", "vasicek"), ("contagious", "yes", "davis-lo")],
)
def test_the_verdict_is_right_on_the_demo_series(name, answer, model):
    verdict = cd.verdict(cd.read_series(DEMO / f"{name}.csv"), cache=FITS)
    assert (verdict.persistence, verdict.same_month_dependence, verdict.favoured_model) == (
        "yes",
        answer,
        model,
    )
    assert answers(verdict)["same_month_dependence"].answer.lower().startswith(answer)


def test_thin_data_and_a_wide_prior_give_no_answer():
    verdict = cd.verdict(series_named("low_default"), draws=400)
    assert verdict.persistence == verdict.same_month_dependence == "cannot tell"
    said = answers(verdict)
    for question in ("known_in_advance", "calendar", "persistence", "same_month_dependence"):
        assert said[question].answer.startswith("The data cannot tell")


def test_a_tiny_true_correlation_is_not_denied_although_the_papers_prior_would():
    assert cd.verdict(series_named("retail")).same_month_dependence != "no"


def test_independent_months_have_no_persistence():
    assert cd.verdict(cd.simulate(240, 5000, -3, 0, 0.2, seed=1), draws=400).persistence == "no"


@pytest.mark.parametrize("name", pd.read_csv(KEYS / "calendar_key.csv")["segment"][:7])  # one of each kind
def test_the_verdict_is_right_after_a_calendar(name, few_futures):
    dependence, calendar, _ = name.split(", ")
    answer = cd.verdict(cd.read_series(KEYS / "calendar.csv", segment=name), draws=600)
    assert answer.calendar == ("no" if calendar == "plain" else "yes")
    assert (answer.same_month_dependence == "yes") == (dependence != "none")
    form = {"none": None, "correlated": "common factor", "contagious": "contagion"}[dependence]
    assert answer.dependence_form in (form, "cannot tell")
    if answer.dependence_form in ("common factor", "contagion"):
        assert answer.log_bayes_factor_without_heaviest > np.log(10)


def test_an_ignored_calendar_passes_for_dependence_and_fails_a_check():
    series = cd.read_series(DEMO / "seasonal.csv")
    off, auto = (cd.verdict(series, calendar=each, draws=400) for each in ("off", "auto"))
    assert off.same_month_dependence == "yes" != auto.same_month_dependence
    assert off.failed_checks and answers(off)["model_checks"].answer.startswith("It fails")
    assert "usual in August" in answers(auto)["calendar"].answer


def test_what_dependence_adds_to_the_quantile_is_what_plain_simulation_gives():
    series, rng = cd.simulate(240, 50_000, -2.6, 0.9, 0.02, rho=0.04, seed=1), np.random.default_rng(0)
    answer, fitted = (
        cd.verdict(series, draws=600),
        cd.fit(series, "vasicek", priors=OPEN_PRIORS, draws=600),
    )
    mu, phi, sigma, rho = np.tile(fitted.theta, 100)
    probit, survival = np.tile(fitted.draws("probit")[:, -1], 100), np.ones((2, 60_000))
    for _ in range(12):
        probit = rng.normal(mu + phi * (probit - mu), sigma)
        survival *= ndtr(-np.array([rng.normal(probit, np.sqrt(rho)) / np.sqrt(1 - rho), probit]))
    having, lacking = np.quantile(rng.binomial(50_000, 1 - survival), 0.99, axis=1)
    assert answer.quantile_99_with_dependence == pytest.approx(having, rel=0.02)
    assert answer.quantile_99_rise == pytest.approx(having / lacking - 1, abs=0.025)
