"""A finding reports a failure as plainly as a success, in words and numbers that read cold."""

import numpy as np
import pandas as pd
import pytest
from known import FITS, real
from scipy import stats

from helpers import analysis
from helpers.book import Page, findings
from helpers.book._format import cell, number
from helpers.book.findings._baseline import follows_autocorrelation
from helpers.book.findings._words import trend
from helpers.data import blocks
from helpers.fitting import fit
from helpers.models import MODELS, OPEN_PRIORS, PAPER_PRIORS, simulate

SCALES = [1, 2, 3, 4, 6, 12]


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
    assert "interval 0% to 90%" in findings.correlation_parts(parts)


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
    assert "1 and 2 months" in findings.autocorrelation(early) and "fails" in findings.autocorrelation(early)
    assert "7 and 8 months" in findings.autocorrelation(late) and "fails" not in findings.autocorrelation(
        late
    )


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
    said = findings.calibration(analysis.prediction_scores(past))
    assert "fails the test" in said and "100%" in said and "too many defaults" in said


def test_wins_over_one_rival_do_not_hide_losses_to_another():
    rows = [(k, model, gain, 0.1) for k in (1, 2, 3) for model, gain in [("binomial", 0.1), ("davis-lo", -1)]]
    said = findings.out_of_sample(pd.DataFrame(rows, columns=["scale", "method", "gain", "gain_se"]))
    assert "binomial fit, it is slightly worse at k = 2 and 3" in said
    assert "Davis-Lo fit, it is clearly better" in said


@pytest.mark.parametrize(("phi", "sigma_eta", "quick"), [(0.3, 0.2, True), (0.98, 0.05, False)])
def test_a_quick_path_is_why_the_probit_index_falls(phi, sigma_eta, quick):
    baseline = fit(simulate(240, 20_000, -3, phi, sigma_eta), priors=OPEN_PRIORS, draws=200, scores=False)
    said = findings.probit_index(analysis.mixing_moments(baseline, [1, 12]))
    assert ("where the path is quick" in said) == quick


def ends_of_both_routes(series):
    direct = {(model, k): fit(series, model, k, draws=200) for model in MODELS for k in (1, 12)}
    return direct, {key: each for key, each in direct.items() if key[1] == 1}


def test_the_reasons_for_a_falling_share_are_true_of_a_series_made_that_way():
    direct, monthly = ends_of_both_routes(simulate(360, 5000, -3, 0.99, 0.04, rho=0.03))
    table = analysis.direct_table(direct)
    said = findings.share_pattern(table, direct["binomial", 1])
    assert "fails for" in said and "Vasicek" in said and "large in the shortest blocks" in said
    # The dependence is real, and the binomial wins all the same.
    said = findings.renormalized_gains(analysis.renormalized_table(monthly, direct, PAPER_PRIORS, 0))
    assert "its paths have absorbed" in said

    direct, _ = ends_of_both_routes(simulate(360, 5000, -3, 0.9, 0.09))
    assert "as in the paper" in findings.share_pattern(analysis.direct_table(direct), direct["binomial", 1])


def test_a_run_of_nuts_that_fell_short_says_so():
    table = pd.DataFrame({"ess_bulk": [900, 400], "r_hat": [1.0, 1.01]})
    assert findings.sampler_warnings(table, 0) == []
    (text,) = findings.sampler_warnings(table.assign(ess_bulk=[900, 43], r_hat=1.2), 1)
    assert "1 transition diverged" in text and "1.20" in text and "43" in text


def test_yearly_counts_give_no_share_of_persistence():
    years = blocks(simulate(240, 5000, -3.1, 0.98, 0.05), 12)
    answer = analysis.verdict(years.set_axis(years.index.asfreq("Y")), draws=200)
    assert answer["persistence_share"] is None
    assert "cannot tell" in findings.verdict(answer)["persistence_share"]


def test_on_the_banks_the_failures_are_told_and_the_figures_reconciled(tmp_path):
    page = Page("one", {"data_path": real("us_banks"), "output_dir": tmp_path, "cache_dir": FITS})
    claims = findings.claims(page).set_index("claim")
    assert not claims["holds"][["lags", "shares"]].any()
    assert "longer than the longest block" in claims["evidence"]["shares"]

    answer, (tails, past) = page.verdict(), page.forecast()
    said = findings.summary(answer, tails, past, False)
    assert "evidence rests on" in said["summary_dependence"] and "from 2008-04" in said["summary_checks"]
    failing = findings.summary(answer, tails, past.assign(pit=past["pit"] / 3), False)
    for horizon in ("fails its backtest 1 month", "and 12 months"):
        assert f"{horizon} ahead, where it ran high" in failing["summary_checks"]

    lives = findings.reconciliation(page).query("quantity == 'Half-life (months)'").set_index("page")["value"]
    assert f"{lives['Summary']:.0f} months" in findings.verdict(answer)["persistence"]
    assert f"{lives['Model']:.0f} months" in findings.memory(page.fit("binomial", priors=page.monthly_priors))


@pytest.mark.parametrize(("skewness", "said"), [(-0.01, "next to no skew"), (-0.4, "to the left")])
def test_a_skew_is_explained_only_if_there_is_one(skewness, said):
    moments = pd.DataFrame({"scale": [1, 1, 12, 12], "paths": ["ordered", "shuffled"] * 2})
    assert said in findings.mixing_shape(moments.assign(skewness=skewness, excess_kurtosis=0.0))
