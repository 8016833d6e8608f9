"""The paper is charged only with what it claims, and with what the numbers show beyond their noise."""

import pandas as pd
import pytest
from known import ROOT

from helpers import study
from helpers.chapters import conclusion, real_series, renormalized, robustness


def test_a_gain_within_its_noise_is_no_win():
    gains = [(1, "binomial", 0), (12, "binomial", 0), (12, "vasicek", 0.002), (12, "davis-lo", 0.3)]
    table = pd.DataFrame(gains, columns=["scale", "model", "delta_elpd_per_block"])
    table = table.assign(delta_elpd_se=0.031, delta_elpd_per_block_by_path=0, delta_elpd_se_by_path=0.031)
    assert "direct binomial in 1 of the 2 fits" in renormalized.renormalized_gains(table)


@pytest.mark.parametrize(("coverage", "answer"), [(1, "holds"), (0.8, "holds"), (0.7, "fails")])
def test_intervals_fail_only_if_they_hold_clearly_too_few_counts(coverage, answer):
    rows = pd.DataFrame({"coverage": [coverage], "blocks": 30})
    assert conclusion._coverage(rows, is_demo=False).answer == answer


def test_our_own_tests_are_not_counted_against_the_paper():
    table = pd.DataFrame({"whose": ["paper", "paper", "ours"], "answer": ["holds", "cannot tell", "fails"]})
    said = conclusion.tally(table)
    assert "paper's 2 claims" in said and "contradicts none" in said and "fails 1 of our own" in said


def test_what_the_front_page_says_of_the_remedy_is_in_the_study():
    results = pd.read_csv(ROOT / "data" / "synthetic" / "known_truth.csv")
    errors = study.estimate_errors(results).query("obligors == 5000 and parameter == 'rho'")
    mean = errors.set_index(["route", "truth"])["mean"]
    assert mean["renormalized", "monthly correlation"] == pytest.approx(0.03 / 12, rel=0.1)
    assert 0 < mean["renormalized", "none"] < 0.6 * mean["renormalized", "monthly correlation"]
    assert max(mean["renormalized", "yearly factor"], mean["verdict", "yearly factor"]) < 0.12 / 10
    rates = study.detection_rates(results).query("obligors == 5000 and route == 'renormalized'")
    alarms = rates.set_index("score")["none"]
    assert alarms["as published"] > 0.95 and alarms["all averaged"] < 0.05


def test_real_series_are_named_in_words_and_the_gain_goes_with_thin_counts():
    real = real_series.results()
    assert "Prince Edward Island" in real["series"].tolist()
    assert not real["series"].str.contains(r"\b[A-Z]{2}$").any()
    assert "no others" in real_series.why_the_gain_is_rare(real)


@pytest.mark.parametrize(("share", "words"), [(0.05, "below"), (0.3, "alone can explain"), (0.7, "above")])
def test_a_share_is_placed_against_those_without_dependence(share, words):
    row = {"model": "vasicek", "covariance_share": share, "lower": 0.1, "upper": 0.6, "series": 19}
    assert words in robustness.against_the_null(pd.DataFrame([row]))


@pytest.mark.parametrize(("other", "source"), [(0.0001, "the prior"), (0.0009, "the counts")])
def test_a_solution_says_what_set_the_estimate(other, source):
    assert renormalized.under_other_priors({(2, 8): 0.001, (1, 1): other}).endswith(f"{source}.")
