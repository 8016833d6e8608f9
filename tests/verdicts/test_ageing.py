"""Books whose loans age, against their known truth and against statsmodels."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from ageing import CURVES, loan_book
from known import short_chains
from scipy import linalg

import coarse_defaults as cd
from coarse_defaults.model.mix import Mix

pytestmark = pytest.mark.usefixtures("few_futures")
QUICK = {"calendar": "off", "draws": 500}


@cache
def book(*arguments, **keywords):
    truth = loan_book(*arguments, **keywords)
    return cd.read_series(truth.table), truth


def test_a_slow_mix_passes_for_a_cycle_in_the_totals_alone():
    counts, _ = book()
    assert cd.verdict(counts.frame, **QUICK).persistence == "yes"
    answer = cd.verdict(counts, **QUICK)
    assert answer.persistence != "yes"
    assert answer.mix_share > 0.8
    assert answer.static_correlation < 0.001
    assert f"explain {answer.mix_share:.0%}" in answer.summary()
    assert len(answer.plot().axes) == 3


def test_a_real_cycle_is_still_found_at_its_size():
    counts, truth = book("falling", 0.2)
    answer = cd.verdict(counts, **QUICK)
    assert answer.persistence == "yes"
    assert answer.yearly_correlation_lower < truth.yearly_correlation < answer.yearly_correlation_upper


@pytest.mark.parametrize("case", [(), ("falling", 0.2)])
def test_the_forecast_ages_todays_loans(case):
    counts, truth = book(*case)
    ahead = cd.forecast(counts, calendar="off")
    assert ahead.obligors == truth.table["obligors"][truth.table["defaults"].isna()].sum()
    assert ahead.mean == pytest.approx(truth.next_year, rel=0.15)


def test_counts_allow_for_exits_and_pds_are_for_a_loan_that_stays():
    counts, _ = book("flat", vintage_sd=0)
    ahead = cd.forecast(counts, 60, calendar="off")
    staying = 1 - 0.997**60
    assert ahead.fit.term_structure()["cumulative"].iloc[-1] == pytest.approx(staying, rel=0.1)
    assert ahead.mean < 0.6 * staying * ahead.obligors


@pytest.mark.parametrize("curve", ["hump", "two humps"])
def test_the_age_curve_is_that_of_a_poisson_regression_with_free_months(curve):
    counts, _ = book(curve, 0.2, lending=20_000, months=36, vintage_sd=0)
    cells = counts.vintages.dropna(subset="defaults")
    free = smf.glm(
        "defaults ~ C(age) + C(period)", cells, family=sm.families.Poisson(), exposure=cells["obligors"]
    ).fit()
    ages = Mix(counts).effects()[0].set_index("age")
    theirs = np.append(0, free.params.filter(like="C(age)"))
    for logs in (theirs, np.log(CURVES[curve](ages.index))):
        gap = np.log(ages["median"]) - logs
        assert np.sqrt(np.cov(gap, aweights=ages["obligors"])) < 0.05


def test_with_few_defaults_and_no_ageing_the_curve_is_flat_and_does_no_harm():
    counts, _ = book("flat", lending=25, vintage_sd=0)
    assert 200 < counts.frame["defaults"].sum() < 500
    ages, vintages = Mix(counts).effects()
    assert np.log([*ages["median"], *vintages["median"]]).std() < 0.1
    assert cd.verdict(counts, **QUICK).persistence != "yes"


def test_the_newest_vintage_is_the_least_known():
    _, vintages = Mix(book()[0]).effects()
    width = np.log(vintages["upper"] / vintages["lower"])
    assert width.iloc[-1] > 1.3 * width.median()


def test_one_vintage_gets_no_correlation():
    table = loan_book(lending=20_000).table
    answer = cd.verdict(table[table["vintage"] == "2004-01"], **QUICK)
    assert (answer.persistence, answer.yearly_correlation, answer.mix_share) == ("cannot tell", None, None)
    assert "one vintage" in answer.summary()


@pytest.mark.parametrize(("growth", "is_told"), [(1.5, False), (5, True), (0.2, True)])
def test_plain_counts_that_grew_or_shrank_severalfold_are_told_of_their_mix(growth, is_told):
    series = cd.simulate(72, 50_000, -2.7, 0.95, 0.04)
    series = series.mul(np.geomspace(1, growth, 72), axis=0).round().astype(int)
    assert any("by vintage" in text for text in cd.verdict(series, **QUICK).warnings) == is_told


@pytest.mark.parametrize("span", ["Q", "Y"])
def test_coarser_vintages_without_exits_serve(span):
    truth = loan_book()
    table = truth.table.dropna().assign(vintage=lambda rows: rows["vintage"].dt.asfreq(span))
    counts = cd.read_series(
        table.groupby(["date", "vintage"], as_index=False)[["obligors", "defaults"]].sum()
    )
    assert cd.verdict(counts, **QUICK).persistence != "yes"
    assert cd.forecast(counts, calendar="off").mean == pytest.approx(truth.next_year, rel=0.15)


def test_a_covariate_and_the_calendar_are_found_beside_the_mix():
    table = loan_book().table
    dates = pd.period_range("2003-01", periods=156, freq="M", name="date")
    jobless = pd.Series(np.sin(np.arange(156) / 4), dates, name="jobless")
    kept = np.exp(0.2 * (table["date"].map(jobless) - 1)) * np.where(table["date"].dt.month == 8, 0.5, 1)
    thinned = np.random.default_rng(0).binomial(table["defaults"].fillna(0).astype(int), kept)
    counts = cd.read_series(table.assign(defaults=table["defaults"].where(table["defaults"].isna(), thinned)))
    answer = cd.verdict(counts, covariates=jobless.to_frame(), draws=500)
    assert (answer.calendar, answer.persistence) == ("yes", "no")
    ahead = cd.forecast(counts, covariates=jobless.to_frame())
    assert ahead.fit.effects("covariates")["jobless"].mean() == pytest.approx(0.2 / 3.1, rel=0.25)


def test_skipped_months_teach_nothing():
    table = loan_book().table
    spoilt = table.assign(defaults=table["defaults"].mask(table["date"] == "2010-05", 0))
    means = [
        cd.forecast(cd.read_series(each, skip="2010-05"), calendar="off").mean for each in (table, spoilt)
    ]
    assert means[0] == means[1]


def test_the_backtest_learns_the_mix_from_its_past_alone():
    table = loan_book(months=72).table
    is_changed = (table["date"] >= "2008-01") & (table["vintage"] >= "2006-01") & (table["obligors"] > 50)
    changed = table.assign(defaults=table["defaults"] + 3 * is_changed)
    before, after = (
        cd.backtest(each, horizons=[1, 12], calendar="off", draws=500) for each in (table, changed)
    )
    is_past = before["date"] < "2008"
    assert 0 < is_past.sum() < len(before)
    pd.testing.assert_frame_equal(before[is_past], after[is_past])
    own = before.query("method == 'coarse-grained' and scale == 1")
    assert own["defaults"].between(own["lower"], own["upper"]).mean() > 0.75


def test_segments_allow_for_their_own_mix():
    books = {name: loan_book(name, seed=seed, months=60) for seed, name in enumerate(["hump", "falling"])}
    tables = {name: each.table for name, each in books.items()}
    segments = cd.read_segments(pd.concat(tables, names=["segment"]).reset_index("segment"))
    found = cd.segment_verdicts(segments, **QUICK, jobs=1).table
    assert (found["persistence"] != "yes").all()
    assert (found["mix_share"] > 0.5).all()
    truth = sum(each.next_year for each in books.values())
    with short_chains():
        joint = cd.fit_joint(segments, calendar="off").forecast()
    assert joint.total["mean"].iloc[0] == pytest.approx(truth, rel=0.15)


def test_the_papers_fit_keeps_the_totals_and_says_so():
    counts, _ = book()
    by_vintage, plain = (cd.fit(each, draws=500) for each in (counts, replace(counts, vintages=None)))
    assert by_vintage.log_evidence == plain.log_evidence
    assert any("totals over all vintages" in text for text in by_vintage.warnings)


def test_the_doubts_do_not_depend_on_lapacks_signs(monkeypatch):
    counts = book()[0]

    def drawn():
        mix = Mix(counts)
        fitted = np.ones((3, mix.doubts.shape[1]))
        risks = mix.cohort(mix.book(), 12).draw_risks(fitted, np.random.default_rng(0))
        return np.append(mix.doubts, risks)

    def turned(*given, svd=linalg.svd, **options):
        left, sizes, right = svd(*given, **options)
        return -left, sizes, -right

    usual = drawn()
    monkeypatch.setattr(linalg, "svd", turned)
    assert drawn() == pytest.approx(usual)
