"""The verdict, the known-truth study behind its error rates, and the sentences that report results."""

import numpy as np
import pandas as pd
import pytest
from known import DEMO, FITS, KEYS, series_named
from known_truth import outside_row, study_row
from scipy.special import ndtr

from helpers import analysis
from helpers.book import findings
from helpers.book.findings._words import moves
from helpers.data import read_series
from helpers.fitting import as_posterior, fit, posterior_draws
from helpers.models import OPEN_PRIORS, simulate

STUDY = pd.read_csv(DEMO / "known_truth.csv")


@pytest.mark.parametrize(
    ("name", "answer", "model"),
    [("corporate", "no", "binomial"), ("correlated", "yes", "vasicek"), ("contagious", "yes", "davis-lo")],
)
def test_the_verdict_is_right_on_the_demo_series(name, answer, model):
    verdict = analysis.verdict(read_series(DEMO / f"{name}.csv"), cache=FITS)
    assert (verdict["persistence"], verdict["same_month_dependence"], verdict["favoured_model"]) == (
        "yes",
        answer,
        model,
    )
    assert findings.verdict(verdict)["same_month_dependence"].lower().startswith(answer)


def test_thin_data_and_a_wide_prior_give_no_answer():
    verdict = analysis.verdict(series_named("low_default"), draws=400)
    assert verdict["persistence"] == verdict["same_month_dependence"] == "cannot tell"
    said = findings.verdict(verdict)
    for question in ("known_in_advance", "calendar", "persistence", "same_month_dependence"):
        assert said[question].startswith("The data cannot tell")


def test_a_tiny_true_correlation_is_not_denied_although_the_papers_prior_would():
    assert analysis.verdict(series_named("retail"))["same_month_dependence"] != "no"


def test_independent_months_have_no_persistence():
    assert analysis.verdict(simulate(240, 5000, -3, 0, 0.2, seed=1), draws=400)["persistence"] == "no"


@pytest.mark.parametrize(
    "case", [("none", 500, 7), ("monthly contagion", 5000, 100), ("yearly factor", 5000, 199)]
)
def test_rows_of_the_study_are_reproduced(case):
    saved = STUDY.set_index(["truth", "obligors", "number"], drop=False).loc[case].to_dict()
    found = study_row(*case)
    assert found.keys() == saved.keys()
    for name, value in saved.items():  # numbers are saved to three digits
        assert found[name] == (value if isinstance(value, str) else pytest.approx(value, rel=0.01)), name


def test_the_study_is_whole_and_false_alarms_are_at_most_one_in_twenty():
    rates = analysis.verdict_rates(STUDY)
    assert rates["series"].tolist() == [200] * 8
    assert rates[rates["truth"] == "none"]["yes"].max() <= 0.05


@pytest.mark.parametrize("case", [("recess month", 5000, 3), ("two speeds", 100_000, 99)])
def test_rows_of_the_study_outside_the_model_are_reproduced(case):
    saved = pd.read_csv(DEMO / "outside_truth.csv").set_index(["truth", "obligors", "number"], drop=False)
    assert len(saved) == 1400
    found, wanted = outside_row(*case), saved.loc[case].to_dict()
    assert found.pop("largest_correlation") == pytest.approx(wanted.pop("largest_correlation"), rel=0.01)
    assert found == wanted


@pytest.mark.parametrize("name", pd.read_csv(KEYS / "calendar_key.csv")["segment"])
def test_the_verdict_is_right_after_a_calendar(name):
    dependence, calendar, _ = name.split(", ")
    answer = analysis.verdict(read_series(KEYS / "calendar.csv", segment=name), draws=600)
    assert answer["calendar"] == ("no" if calendar == "plain" else "yes")
    assert (answer["same_month_dependence"] == "yes") == (dependence != "none")
    form = {"none": None, "correlated": "common factor", "contagious": "contagion"}[dependence]
    assert answer["dependence_form"] in (form, "cannot tell")
    if answer["dependence_form"] in ("common factor", "contagion"):
        assert answer["log_bayes_factor_without_heaviest"] > np.log(10)


def test_an_ignored_calendar_passes_for_dependence_and_fails_a_check():
    series = read_series(DEMO / "seasonal.csv")
    off, auto = (analysis.verdict(series, calendar=each, draws=400) for each in ("off", "auto"))
    assert off["same_month_dependence"] == "yes" != auto["same_month_dependence"]
    assert "fails its check" in findings.verdict(off)["model_checks"]
    assert "usual in August" in findings.verdict(auto)["calendar"]
    assert findings.ignored_calendar(auto) and not findings.ignored_calendar(off)


def test_what_dependence_adds_to_the_quantile_is_what_plain_simulation_gives():
    series, rng = simulate(240, 50_000, -2.6, 0.9, 0.02, rho=0.04, seed=1), np.random.default_rng(0)
    answer, fitted = (
        analysis.verdict(series, draws=600),
        fit(series, "vasicek", priors=OPEN_PRIORS, draws=600),
    )
    mu, phi, sigma, rho = np.tile(as_posterior(fitted).theta, 100)
    probit, survival = np.tile(posterior_draws(fitted, "probit")[:, -1], 100), np.ones((2, 60_000))
    for _ in range(12):
        probit = rng.normal(mu + phi * (probit - mu), sigma)
        survival *= ndtr(-np.array([rng.normal(probit, np.sqrt(rho)) / np.sqrt(1 - rho), probit]))
    having, lacking = np.quantile(rng.binomial(50_000, 1 - survival), 0.99, axis=1)
    assert answer["quantile_99_with_dependence"] == pytest.approx(having, rel=0.02)
    assert answer["quantile_99_rise"] == pytest.approx(having / lacking - 1, abs=0.025)
    assert "matters little" not in findings.verdict(answer)["same_month_dependence"]


def test_sentences_follow_their_tables():
    def scaling(excess):
        return findings.scaling(
            pd.DataFrame(
                {"scale": [1, 12], "blocks": [480, 40], "variance": [12, excess], "excess": [1, excess]}
            )
        )

    assert "keeps 50%" in scaling(6) and "no sign" not in scaling(6)
    assert "no sign" in scaling(1.2)
    bands = pd.DataFrame({"scale": [1, 2, 3], "lower": 0, "upper": 1, "observed": [0.5, 2, 0.5]})
    assert "2 of the 3 scales. It lies outside at k = 2." in findings.predictive_variance(bands)
    assert [moves(0.2, after, ".0%") for after in (0.1, 0.201, 0.3)] == [
        "falls from 20% to 10%",
        "stays at 20%",
        "rises from 20% to 30%",
    ]
