"""A finding reports a failure as plainly as a success, in words and numbers that read cold."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from known import FITS, monthly, real
from minibook import page_of

from coarse_defaults.fitting.result import FitOptions
from coarse_defaults.fitting.sampling import _warnings, fit
from coarse_defaults.forecasting.scoring import prediction_scores
from coarse_defaults.forecasting.wording import miscalibrated, yearly_record
from coarse_defaults.model.latent import simulate
from coarse_defaults.model.priors import MODELS, OPEN_PRIORS, PAPER_PRIORS
from coarse_defaults.verdicts.judge import verdict
from coarse_defaults.verdicts.wording import answers
from coarse_defaults.words import number
from helpers import analysis
from helpers.book.tables import cell
from helpers.chapters import baseline as baseline_chapter
from helpers.chapters import conclusion, robustness, summary
from helpers.chapters.baseline import follows_autocorrelation, harder_test
from helpers.chapters.direct import at_the_ends, share_gap, share_pattern
from helpers.chapters.forecast import worst_rise
from helpers.chapters.model import sampler_warnings
from helpers.chapters.renormalized import renormalized_gains, renormalized_leads
from helpers.phrases import above, warn_of_calendar


def figures_in(sentence):
    """Its numbers in order, so that a test outlives a change of wording."""
    return [float(each.replace(",", "")) for each in re.findall(r"-?\d[\d,]*(?:\.\d+)?", sentence)]


@pytest.mark.parametrize(
    ("value", "spec", "text"),
    [
        (1.234e-5, ".2g", "0.000012"),
        (99.7, ".2g", "100"),
        (3.1e-9, ".2g", "3.1\N{MULTIPLICATION SIGN}10⁻⁹"),
        (1.349e-6, ".2e", "1.35\N{MULTIPLICATION SIGN}10⁻⁶"),
        (-1e-9, "+.1f", "0.0"),
        (2e-5, "+.2g", "+0.000020"),
        (5.97, ".2g", "6.0"),
        (12.3, ".2g", "12"),
        (0.0, ".2g", "0"),
    ],
)
def test_numbers_have_no_programmers_notation(value, spec, text):
    assert number(value, spec) == text


@pytest.mark.parametrize(
    ("value", "spec", "text"),
    [
        (-3.1, "significant", "-3.10"),
        (99.97, "significant", "100"),
        (48.0, "significant", "48"),
        (0.00497, "significant", "0.00497"),
        (-32892.4, "+.3f", "-32,892"),
    ],
)
def test_a_cell_keeps_the_digits_that_mean_something(value, spec, text):
    assert cell(value, spec) == text


def test_two_misses_are_a_failure_if_they_are_the_first_lags():
    table = pd.DataFrame({"scale": 1, "lag": range(1, 37), "lower": 0.4, "median": 0.5, "upper": 0.6})
    table = table.assign(new_lower=0.1, new_median=0.5, new_upper=0.9)
    early, late = (
        table.assign(observed=np.where(table["lag"].isin(lags), 0.3, 0.5)) for lags in ([1, 2], [7, 8])
    )
    assert "fails" in baseline_chapter.autocorrelation(early)
    assert figures_in(baseline_chapter.autocorrelation(late))[:2] == [34, 36]
    assert "fails" not in baseline_chapter.autocorrelation(late)


@pytest.mark.parametrize(("lags", "follows"), [([7, 8], True), ([2], False), ([12, 24], False)])
def test_the_claim_fails_where_a_shock_or_a_calendar_shows(lags, follows):
    table = pd.DataFrame({"scale": 1, "lag": range(1, 37), "lower": 0.4, "upper": 0.6})
    assert follows_autocorrelation(table.assign(observed=0.5 + 0.2 * table["lag"].isin(lags))) == follows


def test_predictions_that_run_high_are_called_so_although_their_intervals_hold():
    pit = np.linspace(0.06, 0.6, 80)
    past = pd.DataFrame({"scale": 1, "method": "coarse-grained", "date": range(80), "pit": pit})
    past = past.assign(defaults=1, lower=0, upper=2, log_score=-1.0, quantile_loss=1.0)
    skill = prediction_scores(past)
    assert miscalibrated(skill)[["scale", "coverage"]].to_numpy().tolist() == [[1, 1]]
    assert "too many" in robustness.calibration(skill)


def test_wins_over_one_rival_do_not_hide_losses_to_another():
    rows = [(k, model, gain, 0.1) for k in (1, 2, 3) for model, gain in [("binomial", 0.3), ("davis-lo", -1)]]
    said = robustness.who_predicts(pd.DataFrame(rows, columns=["scale", "method", "gain", "gain_se"]))
    assert figures_in(said) == [2, 4, 2, 2, 3]  # wins, fits, losses, and their scales


@pytest.mark.parametrize(("phi", "sigma_eta", "quick"), [(0.3, 0.2, True), (0.98, 0.05, False)])
def test_a_quick_path_is_why_the_probit_index_falls(phi, sigma_eta, quick):
    baseline = fit(simulate(240, 20_000, -3, phi, sigma_eta), priors=OPEN_PRIORS, draws=200, scores=False)
    moments = analysis.mixing_moments(baseline, [1, 12])
    month, year = moments.query("paths == 'ordered'")["probit_index"]
    assert (year < month) == quick


def ends_of_both_routes(series):
    direct = {(model, k): fit(series, model, k, draws=200) for model in MODELS for k in (1, 12)}
    return direct, {key: each for key, each in direct.items() if key[1] == 1}


def test_the_reasons_for_a_falling_share_are_true_of_a_series_made_that_way():
    direct, shortest = ends_of_both_routes(simulate(360, 5000, -3, 0.99, 0.04, rho=0.03))
    table = analysis.direct_table(direct)
    said = share_pattern(table, direct["binomial", 1])
    first, last = at_the_ends(table)
    assert (share_gap(last, first)[1] < 0)[(last["model"] == "vasicek").to_numpy()].all()
    assert "fails" in said and "Vasicek" in said and "shortest" in said
    # The dependence is real, and the binomial wins all the same.
    renormalized = analysis.renormalized_table(shortest, direct, PAPER_PRIORS, 0)
    assert (renormalized_leads(renormalized)["averaged"][0] < 0).all()
    assert "none when all are scored alike" in renormalized_gains(renormalized)

    direct, _ = ends_of_both_routes(simulate(360, 5000, -3, 0.9, 0.09))
    assert "as in the paper" in share_pattern(analysis.direct_table(direct), direct["binomial", 1])


def test_a_static_estimate_is_recommended_only_if_there_is_one():
    answer = verdict(simulate(48, 5000, -3, 0.9, 0.1), calendar="off", draws=100)
    answer = replace(answer, checks=[{"check": "yearly jumps", "result": "fail", "p_value": 0.001}])
    assert answer.static_correlation is None
    assert "to use" not in answers(answer)["yearly_correlation"].answer


def test_a_run_of_nuts_that_fell_short_says_so():
    table = pd.DataFrame({"ess_bulk": [900, 400], "r_hat": [1.0, 1.005]})
    assert sampler_warnings(table, 0) == []
    (text,) = sampler_warnings(table.assign(ess_bulk=[900, 43], r_hat=1.2), 1)
    assert figures_in(text) == [1, 1.2, 43]


def test_on_the_banks_the_failures_are_told(tmp_path):
    folders = {"output_dir": tmp_path, "cache_dir": FITS}
    page = page_of({"data_path": real("us_banks"), "scales": [1, 12], "draws": 800} | folders)
    claims = conclusion.claims(page).set_index("claim")
    assert not claims["holds"][["lags", "shares"]].any()
    baseline = page.fit("binomial", priors=page.monthly_priors)
    assert "longer than the longest block" in share_pattern(analysis.direct_table(page.fits()), baseline)

    found = summary.gather(page)
    said = {doubt.name: doubt.text for doubt in summary.doubts(page, found)}
    assert "the year from April 2008" in said["passed_99"]
    (too_high, *_) = summary.doubts(page, found._replace(past=found.past.assign(pit=found.past["pit"] / 3)))
    assert "fails its backtest 1 and 12 months ahead, where it predicted too many" in too_high.text
    summary.say_outlook(page, found._replace(past=found.past.assign(pit=found.past["pit"] / 3)))
    assert page._report["findings"]["summary_outlook"].endswith("fail their backtest.")
    # The page and the command have one wording.
    summary.say_correlation(page, found.answer)
    printed = " ".join(found.answer.summary().split())
    assert page._report["findings"]["summary_correlation"] in printed
    assert "just 3 periods" in printed and "batches" in page._report["findings"]["summary_causes"]


@pytest.mark.parametrize(
    ("lower", "upper", "answer"),
    [([1, 2], [3, 4], "holds"), ([1, -1], [3, 4], "cannot tell"), ([1, -2], [3, -1], "fails")],
)
def test_a_claim_is_judged_by_its_intervals(lower, upper, answer):
    assert above(lower, upper) == answer


def shares(by_scale):
    rows = [(model, k, *ends) for k, ends in by_scale.items() for model in ("vasicek", "davis-lo")]
    names = ["covariance_share_lower", "covariance_share", "covariance_share_upper"]
    return pd.DataFrame(rows, columns=["model", "scale", *names])


def test_a_share_is_compared_with_the_same_fit_and_by_its_interval():
    direct = shares({1: (0.06, 0.08, 0.1), 2: (0.005, 0.01, 0.015), 12: (0.02, 0.135, 0.45)})
    renormalized = shares({1: (0.06, 0.08, 0.1), 2: (0.03, 0.037, 0.045), 12: (0.001, 0.005, 0.01)})
    baseline = fit(simulate(60, 5000, -3, 0.9, 0.1), draws=100, scores=False)
    assert "cannot tell" in share_pattern(direct, baseline)
    lower, upper = share_gap(direct, renormalized)
    assert (upper[2:4] < 0).all() and (lower[4:] > 0).all()


@pytest.mark.parametrize(("rho", "outcome"), [(0, "passes"), (0.004, "fails")])
def test_new_paths_catch_a_memory_that_posterior_paths_only_copy(rho, outcome):
    series = simulate(480, 10**6, -3, 0.99, 0.02, rho=rho)
    table = analysis.autocorrelations(fit(series, draws=400, scores=False), [1])
    assert table["observed"].between(table["lower"], table["upper"]).mean() > 0.9
    assert harder_test(table)[0] == (rho == 0)
    assert outcome in baseline_chapter.autocorrelation(table)


def test_the_summary_sets_the_forecast_beside_the_history(tmp_path):
    defaults = np.repeat([100, 100, 180, 150, 75, 100], 12) + np.tile([0, 9, -9], 24)
    monthly(defaults, 50_000).to_csv(tmp_path / "a.csv")
    page = page_of({"data_path": tmp_path / "a.csv", "output_dir": tmp_path, "draws": 100, "calendar": "off"})
    found = summary.gather(page)
    summary.say_outlook(page, found)
    assert found.years["defaults"].tolist() == [1200, 1200, 2160, 1800, 900, 1200]
    assert "last twelve months had 1,200." in page._report["findings"]["summary_outlook"]
    assert figures_in(worst_rise(page, found.tails)[0])[:3] == [1992, 80, 2160]
    assert "January 1993 to December 1995" in yearly_record(prediction_scores(found.past), found.past)
    effects = {"calendar_ratios": {"May": 0.95, "June": 1.04}, "calendar_days": {"Tuesday": 1.12}}
    answer = replace(page.verdict(), calendar="yes", calendar_obstacle=None, **effects)
    assert answers(answer)["calendar"].answer.startswith("Yes. One more Tuesday raises")


@pytest.mark.parametrize(("pit", "is_told"), [(0.97, False), (0.995, True)])
def test_a_year_past_its_99_quantile_is_told(pit, is_told):
    past = pd.DataFrame({"scale": 12, "method": "coarse-grained", "date": ["2007-01", "2008-01", "2009-01"]})
    past = past.assign(defaults=[5, 5, 30], pit=[0.5, 0.4, pit], lower=1, upper=9, log_score=-1.0)
    said = yearly_record(prediction_scores(past.assign(quantile_loss=1.0)), past)
    assert "higher in one year, 2009, with 30 defaults against 1 to 9" in said
    assert ("99% quantile in 1 of 3 years (2009)" in said) == is_told


def test_one_fit_gets_one_warning_in_words():
    problems = ["A few of its draws carry most of the weight."]
    (text,) = _warnings(problems, np.arange(4.0)[::-1], "davis-lo", 12, FitOptions())
    assert "12-month Davis-Lo" in text and "most of the weight" in text and "contagion probability" in text


@pytest.mark.parametrize("calendar", ["on", "off"])
def test_the_papers_chapters_warn_of_a_calendar_that_they_ignore(tmp_path, calendar):
    simulate(72, 50_000, -3, 0.9, 0.04, calendar=calendar).to_csv(tmp_path / "a.csv")
    page = page_of({"data_path": tmp_path / "a.csv", "output_dir": tmp_path, "draws": 100})
    warn_of_calendar(page)
    assert bool(page._report["warnings"]) == (calendar == "on")
