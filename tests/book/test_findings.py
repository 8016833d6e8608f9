"""A finding reports a failure as plainly as a success, in words and numbers that read cold."""

import re

import numpy as np
import pandas as pd
import pytest
from known import FITS, monthly, real
from scipy import stats

from helpers import analysis
from helpers.book import Page, _results, findings
from helpers.book._format import cell, number
from helpers.book.findings._baseline import follows_autocorrelation, harder_test
from helpers.book.findings._forecast import miscalibrated
from helpers.book.findings._routes import at_the_ends, renormalized_leads, share_gap
from helpers.book.findings._words import above, trend
from helpers.data import blocks, format_series
from helpers.fitting import FitOptions, _run, fit
from helpers.models import MODELS, OPEN_PRIORS, PAPER_PRIORS, simulate

SCALES = [1, 2, 3, 4, 6, 12]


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


def test_a_share_that_rounds_to_zero_has_no_sign():
    parts = pd.DataFrame({"part": ["Covariates", "Frailty"], "median": 0.5, "lower": -0.001, "upper": 0.9})
    assert "-" not in findings.correlation_parts(parts)
    assert figures_in(findings.correlation_parts(parts)) == [50, 95, 0, 90, 50]


@pytest.mark.parametrize(
    ("shares", "said"),
    [
        ([12, 7, 5, 3, 6, 9], "goes from 12% to 9% by way of a low of 3% at k = 4"),
        ([2, 9, 5, 3, 4, 4], "goes from 2% to 4% by way of a peak of 9% at k = 2"),
        ([2, 3, 5, 9, 20, 40], "rises from 2% to 40%"),
    ],
)
def test_the_two_ends_hide_no_dip(shares, said):
    assert trend(pd.DataFrame({"scale": SCALES, "share": np.divide(shares, 100)}), "share", ".0%") == said


def test_two_misses_are_a_failure_if_they_are_the_first_lags():
    table = pd.DataFrame({"scale": 1, "lag": range(1, 37), "lower": 0.4, "median": 0.5, "upper": 0.6})
    early, late = (
        table.assign(observed=np.where(table["lag"].isin(lags), 0.3, 0.5)) for lags in ([1, 2], [7, 8])
    )
    assert "fails" in findings.autocorrelation(early)
    assert figures_in(findings.autocorrelation(late)) == [34, 36]
    assert "fails" not in findings.autocorrelation(late)


@pytest.mark.parametrize(("lags", "follows"), [([7, 8], True), ([2], False), ([12, 24], False)])
def test_the_claim_fails_where_a_shock_or_a_calendar_shows(lags, follows):
    table = pd.DataFrame({"scale": 1, "lag": range(1, 37), "lower": 0.4, "upper": 0.6})
    assert follows_autocorrelation(table.assign(observed=0.5 + 0.2 * table["lag"].isin(lags))) == follows


def test_a_second_hump_is_remarked_on():
    z = np.linspace(-4, 4, 50)
    for density, said in [
        (stats.norm.pdf(z), "has one hump"),
        (stats.norm.pdf(np.abs(z) - 2), "more than one hump"),
    ]:
        assert said in findings.humps(pd.DataFrame({"scale": 12, "paths": "ordered", "density": density}))


def test_predictions_that_run_high_are_called_so_although_their_intervals_hold():
    pit = np.linspace(0.06, 0.6, 80)
    past = pd.DataFrame({"scale": 1, "method": "coarse-grained", "date": range(80), "pit": pit})
    past = past.assign(defaults=1, lower=0, upper=2, log_score=-1.0, quantile_loss=1.0)
    skill = analysis.prediction_scores(past)
    assert miscalibrated(skill)[["scale", "coverage"]].to_numpy().tolist() == [[1, 1]]
    assert "too many" in findings.calibration(skill)


def test_wins_over_one_rival_do_not_hide_losses_to_another():
    rows = [(k, model, gain, 0.1) for k in (1, 2, 3) for model, gain in [("binomial", 0.3), ("davis-lo", -1)]]
    said = findings.out_of_sample(pd.DataFrame(rows, columns=["scale", "method", "gain", "gain_se"]))
    assert figures_in(said) == [2, 4, 2, 2, 3]  # wins, fits, losses, and their scales


@pytest.mark.parametrize(("phi", "sigma_eta", "quick"), [(0.3, 0.2, True), (0.98, 0.05, False)])
def test_a_quick_path_is_why_the_probit_index_falls(phi, sigma_eta, quick):
    baseline = fit(simulate(240, 20_000, -3, phi, sigma_eta), priors=OPEN_PRIORS, draws=200, scores=False)
    moments = analysis.mixing_moments(baseline, [1, 12])
    month, year = moments.query("paths == 'ordered'")["probit_index"]
    assert (year < month) == quick == ("quick" in findings.probit_index(moments))


def ends_of_both_routes(series):
    direct = {(model, k): fit(series, model, k, draws=200) for model in MODELS for k in (1, 12)}
    return direct, {key: each for key, each in direct.items() if key[1] == 1}


def test_the_reasons_for_a_falling_share_are_true_of_a_series_made_that_way():
    direct, shortest = ends_of_both_routes(simulate(360, 5000, -3, 0.99, 0.04, rho=0.03))
    table = analysis.direct_table(direct)
    said = findings.share_pattern(table, direct["binomial", 1])
    first, last = at_the_ends(table)
    assert (share_gap(last, first)[1] < 0)[(last["model"] == "vasicek").to_numpy()].all()
    assert "fails" in said and "Vasicek" in said and "shortest" in said
    # The dependence is real, and the binomial wins all the same.
    renormalized = analysis.renormalized_table(shortest, direct, PAPER_PRIORS, 0)
    assert (renormalized_leads(renormalized)["averaged"][0] < 0).all()
    assert "copy" in findings.renormalized_gains(renormalized)

    direct, _ = ends_of_both_routes(simulate(360, 5000, -3, 0.9, 0.09))
    assert "as in the paper" in findings.share_pattern(analysis.direct_table(direct), direct["binomial", 1])


def test_a_static_estimate_is_recommended_only_if_there_is_one():
    answer = analysis.verdict(simulate(48, 5000, -3, 0.9, 0.1), calendar="off", draws=100)
    answer["checks"] = [{"check": "yearly jumps", "result": "fail"}]
    assert answer["static_correlation"] is None
    assert "to use" not in findings.verdict(answer)["yearly_correlation"]


def test_a_run_of_nuts_that_fell_short_says_so():
    table = pd.DataFrame({"ess_bulk": [900, 400], "r_hat": [1.0, 1.005]})
    assert findings.sampler_warnings(table, 0) == []
    (text,) = findings.sampler_warnings(table.assign(ess_bulk=[900, 43], r_hat=1.2), 1)
    assert figures_in(text) == [1, 1.2, 43]


def test_yearly_counts_give_no_share_of_persistence():
    years = blocks(simulate(240, 5000, -3.1, 0.98, 0.05), 12)
    assert analysis.verdict(years.set_axis(years.index.asfreq("Y")), draws=200)["persistence_share"] is None


def test_on_the_banks_the_failures_are_told_and_the_figures_reconciled(tmp_path):
    folders = {"output_dir": tmp_path, "cache_dir": FITS}
    page = Page("one", {"data_path": real("us_banks"), "scales": [1, 12], "draws": 800} | folders)
    claims = findings.claims(page).set_index("claim")
    assert not claims["holds"][["lags", "shares"]].any()
    baseline = page.fit("binomial", priors=page.monthly_priors)
    pattern = findings.share_pattern(analysis.direct_table(page.fits()), baseline)
    assert "longer than the longest block" in pattern

    answer, (tails, past) = page.verdict(), page.forecast()
    said = findings.summary(answer, tails, past, False)
    assert "just 3 periods" in said["summary_dependence"] and "from 2008-04" in said["summary_checks"]
    failing = findings.summary(answer, tails, past.assign(pit=past["pit"] / 3), False)
    assert (
        "fails its backtest 1 and 12 months ahead, where it predicted too many" in failing["summary_checks"]
    )

    lives = findings.reconciliation(page).query("quantity == 'Half-life (months)'").set_index("page")["value"]
    assert f"{lives['Summary']:.0f} months" in findings.verdict(answer)["persistence"]
    assert f"{lives['Model']:.0f} months" in findings.memory(baseline)


def test_the_papers_tables_are_computed_once_for_all_pages(tmp_path, monkeypatch):
    file = tmp_path / "counts.csv"
    file.write_text(format_series(simulate(72, 5000, -3, 0.9, 0.1)))
    page = Page("one", {"data_path": file, "scales": [1, 12], "draws": 100, "output_dir": tmp_path})
    first = findings.paper_map(page)
    pd.testing.assert_frame_equal(_results.paper(page).direct, analysis.direct_table(page.fits()))
    assert _results.paper(page).direct.attrs["warnings"]  # so few draws fall short
    monkeypatch.setattr(_results, "sample_posterior", None)
    assert findings.paper_map(page) == first


@pytest.mark.parametrize(("skewness", "said"), [(-0.01, "next to no skew"), (-0.4, "to the left")])
def test_a_skew_is_explained_only_if_there_is_one(skewness, said):
    moments = pd.DataFrame({"scale": [1, 1, 12, 12], "paths": ["ordered", "shuffled"] * 2})
    assert said in findings.mixing_shape(moments.assign(skewness=skewness, excess_kurtosis=0.0))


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
    assert "cannot tell" in findings.share_pattern(direct, baseline)
    said = findings.renormalized_shares(renormalized, direct)
    assert figures_in(said) == [12, 13.5, 0.5, 13.5, 0.5, 2, 2]  # and then where each share rose


@pytest.mark.parametrize(("rho", "outcome"), [(0, "passes"), (0.004, "fails")])
def test_new_paths_catch_a_memory_that_posterior_paths_only_copy(rho, outcome):
    series = simulate(480, 10**6, -3, 0.99, 0.02, rho=rho)
    table = analysis.autocorrelations(series, fit(series, draws=400, scores=False), [1])
    assert table["observed"].between(table["lower"], table["upper"]).mean() > 0.9
    assert harder_test(table)[0] == (rho == 0)
    assert outcome in findings.autocorrelation(table)


def test_the_summary_sets_the_forecast_beside_the_history():
    defaults = np.repeat([100, 100, 180, 150, 75, 100], 12) + np.tile([0, 9, -9], 24)
    series = monthly(defaults, 50_000)
    tails = analysis.tail_table(series, fit(series, draws=200, scores=False))
    past = analysis.backtest(series, 1, model="binomial", calendar="off", draws=100)
    answer = analysis.verdict(series, calendar="off", draws=100)
    answer |= {"calendar": "yes", "calendar_ratios": {"May": 0.95, "June": 1.04}}
    said = findings.summary(answer | {"calendar_days": {"Tuesday": 1.12}}, tails, past, False, series)
    assert figures_in(said["summary_outlook"])[:2] == [1996, 1996]
    assert 1200 in figures_in(said["summary_outlook"])
    assert figures_in(said["summary_history"])[:5] == [80, 1992, 50, 1994, 2160]
    assert said["summary_calendar"].startswith("Yes. One more Tuesday raises")
    assert "covers 1993-01 to 1995-12" in said["summary_checks"]


def test_one_fit_gets_one_warning_in_words():
    result = {
        "problems": np.array(["A few of its draws carry most of the weight."]),
        "ess": np.arange(4.0)[::-1],
    }
    (text,) = _run._warnings(result, "davis-lo", 12, FitOptions())
    assert "12-month Davis-Lo" in text and "most of the weight" in text and "contagion probability" in text
