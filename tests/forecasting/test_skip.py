"""Skipped periods: how they are read, that they say nothing, and when the verdict offers to skip."""

import json

import numpy as np
import pandas as pd
import pytest
from known import KEYS
from scipy import stats

from helpers import InputError, analysis, figures
from helpers.analysis.risk._rivals import fit_gaussian
from helpers.book import Page, findings
from helpers.cli import main
from helpers.data import blocks, format_series, make_panel, read_covariates, read_segments, read_series
from helpers.fitting import fit, fit_joint_at_mode, fit_report
from helpers.models import MODELS, PAPER_PRIORS, simulate

HISTORIES = KEYS / "histories"
HOLIDAY = ["2020-04:2020-12"]
WHOLE = simulate(120, 20_000, -2.8, 0.9, 0.05, seed=1, start="2010-01")


def holiday(segment, **options):
    return read_series(HISTORIES / "holiday.csv", segment=segment, **options)


def test_the_key_is_met_whether_the_rows_are_there_missing_or_empty(tmp_path):
    series = holiday("none 0", skip=HOLIDAY)
    (tmp_path / "empty.csv").write_text(format_series(series))
    for file in (HISTORIES / "gap.csv", tmp_path / "empty.csv"):
        assert read_series(file, skip=HOLIDAY).equals(series)
        with pytest.raises(InputError, match="--skip 2020-04"):
            read_series(file)
    assert read_series(series).equals(series)
    key = pd.read_csv(HISTORIES / "skip_key.csv").iloc[0]
    report = fit_report(fit(series))
    assert report["log_evidence"] == pytest.approx(key["log_evidence"], abs=0.3)
    for name, found in report["parameters"].items():
        assert found["mean"] == pytest.approx(key[f"{name}_mean"], abs=0.2 * key[f"{name}_sd"])


@pytest.mark.parametrize(
    ("stretch", "reason"),
    [("2015-13", "not a period"), ("2016:2015", "not a period"), ("2031", "runs from 2010-01 to 2019-12")],
)
def test_a_stretch_that_means_nothing_is_refused(stretch, reason):
    with pytest.raises(InputError, match=reason):
        read_series(WHOLE, skip=[stretch])


def test_a_block_or_a_quarter_that_holds_a_skipped_month_is_skipped():
    years = blocks(read_series(WHOLE, skip=["2012-05", "2014Q4:2015Q1"]), 12)
    assert list(years.index[years["obligors"] == 0].year) == [2012, 2014, 2015]
    assert not years[years["obligors"] == 0]["defaults"].any()
    quarters = read_series(
        blocks(WHOLE, 3).set_axis(pd.period_range("2010", periods=40, freq="Q")), skip=["2012-05"]
    )
    assert list(quarters.index[quarters["obligors"] == 0].astype(str)) == ["2012Q2"]


def test_the_sum_of_segments_skips_too():
    total = read_series(HISTORIES / "holiday.csv", sum_segments=True, skip=HOLIDAY)
    assert (total["obligors"] == 0).sum() == 9


def test_skipping_bad_times_is_said_to_flatter():
    assert "flatters" in " ".join(holiday("none 2", skip=["2020-10:2020-12"]).attrs["warnings"])
    assert "flatters" not in " ".join(holiday("none 2", skip=["2020-04:2020-09"]).attrs["warnings"])


def test_skipped_years_at_the_end_leave_the_papers_tables_as_without_them():
    """The path is all that runs on, so only Monte Carlo error may differ."""

    def tables(series):
        fits = {(model, k): fit(series, model, k, draws=1000) for model in MODELS for k in (1, 12)}
        baseline = fits["binomial", 1]
        return [
            analysis.variance_scaling(series, [1, 12]),
            analysis.annual_consistency(series, {})[["count", "mean", "std"]],
            analysis.predictive_variance(series, baseline, [1, 12]),
            analysis.autocorrelations(series, baseline, [1])[["observed"]],
            analysis.mixing_moments(baseline, [1, 12])[["mean_probability", "sd"]],
            analysis.direct_table(fits)[["blocks", "elpd_per_block", "model_over_data"]],
            analysis.renormalized_table({("binomial", 1): baseline}, fits, PAPER_PRIORS)[
                ["blocks", "elpd_per_block"]
            ],
            analysis.score_table(fits)[["blocks"]],
            analysis.correlation_estimates(fits["binomial", 12], baseline).head(3),
            analysis.prior_predictive(series, PAPER_PRIORS).head(1),
        ]

    skipped = tables(read_series(WHOLE, skip=["2018:2019"]))
    for found, wanted in zip(skipped, tables(WHOLE.loc[:"2017"]), strict=True):
        pd.testing.assert_frame_equal(found, wanted, rtol=0.1, atol=0)


def test_the_gaussian_rival_conditions_on_the_observed_periods_alone():
    series = read_series(WHOLE, skip=["2014-03:2014-08"])
    seen = (series["obligors"] > 0).to_numpy()
    rival = fit_gaussian(series, 120)
    departures = (stats.norm.ppf((series["defaults"] + 0.5) / 20_001) - rival.level)[seen]
    lags = np.abs(np.subtract.outer(np.arange(120), np.arange(120)))[seen][:, seen]

    def covariance(phi, innovation, shock):
        return innovation / (1 - phi**2) * phi**lags + shock * np.eye(len(lags))

    best = np.array(rival[:3])
    nudged = [best * (1 + nudge) for nudge in [np.zeros(3), *np.eye(3) / 20, *-np.eye(3) / 20]]
    assert np.argmax([stats.multivariate_normal(cov=covariance(*x)).logpdf(departures) for x in nudged]) == 0
    path = covariance(rival.phi, rival.innovation, 0)
    assert rival.filtered(120)[0] == pytest.approx(path[-1] @ np.linalg.solve(covariance(*best), departures))


def test_a_forecast_starts_after_a_skipped_end_and_is_wider_for_it():
    def width(report):
        return np.log(report["quantiles"]["0.95"] / report["quantiles"]["0.05"])

    settings = {"model": "binomial", "calendar": "off"}
    skipped = analysis.forecast(read_series(WHOLE, skip=["2019-07:2019-12"]), 1, **settings)
    ended = analysis.forecast(WHOLE.loc[:"2019-06"], 1, **settings)
    assert (skipped["origin"], skipped["obligors"]) == ("2019-12", 20_000)
    assert width(skipped) > 1.4 * width(ended)


def test_the_cohort_is_todays_although_the_last_defaults_are_skipped():
    growing = WHOLE.assign(obligors=20_000 + 100 * np.arange(120))
    skip = ["2019-10:2019-12"]
    series = read_series(growing, skip=skip)
    assert analysis.forecast(series, 1)["obligors"] == 31_900
    assert analysis.tail_table(series, fit(series, draws=200))["obligors"][0] == 31_900
    assert fit(series.iloc[:-1], draws=100).posterior.attrs["cohort"] == 31_800

    both = pd.concat({"a": growing, "b": WHOLE}, names=["segment"]).reset_index().astype({"date": str})
    joint = fit_joint_at_mode(make_panel(read_segments(both, skip=skip)), "off")
    assert analysis.portfolio_forecast(joint)[2]["obligors"].tolist() == [31_900, 20_000]
    # A month that one segment has not reported is no measure of the whole.
    total = read_series(both.iloc[:-1], sum_segments=True, skip=skip)
    assert analysis.forecast(total, 1)["obligors"] == 51_800


def test_a_leap_in_a_covariate_that_is_skipped_leaves_its_coefficient_alone(tmp_path, capsys):
    rows = pd.read_csv(HISTORIES / "spike.csv")
    rows[~rows["date"].between("2020-04", "2021-03")].to_csv(tmp_path / "gap.csv", index=False)

    def coefficient(file, *more):
        assert main(["fit", str(file), "--covariate", "jobless", "--json", *more]) == 0
        return json.loads(capsys.readouterr().out)["coefficients"]["jobless"]

    found = coefficient(HISTORIES / "spike.csv", "--skip", "2020-04:2021-03")
    assert found == coefficient(tmp_path / "gap.csv", "--skip", "2020-04:2021-03")
    assert found["mean"] == pytest.approx(0.09, abs=2 * found["sd"])
    assert coefficient(HISTORIES / "spike.csv")["mean"] < 0.04
    with pytest.raises(InputError, match="no row for 2021-03"):  # an observed period needs it
        read_covariates(
            tmp_path / "gap.csv", ["jobless:lag=1"], read_series(rows, skip=["2020-04:2021-03"], start="2009")
        )


@pytest.mark.parametrize("segment", ["none 1", "none 2", "none 5", "correlated 8"])
def test_the_verdict_offers_to_skip_a_holiday_and_gives_no_yes_for_it(segment):
    answer = analysis.verdict(holiday(segment), draws=400)
    first, last = answer["stretch"].split(":")
    assert first == "2020-04" and "2020-09" <= last <= "2021-01"
    assert any(text.endswith(f"--skip {answer['stretch']}") for text in answer["warnings"])
    assert "in doubt" in findings.verdict(answer)["persistence"]
    assert answer["half_life"] < answer["half_life_without_stretch"]
    assert answer["same_month_dependence"] != "yes" or "correlated" in segment

    after = analysis.verdict(holiday(segment, skip=[answer["stretch"]]), draws=400)
    assert after["stretch"] is None
    assert (after["same_month_dependence"] == "yes") == ("correlated" in segment)


def test_a_holiday_alone_is_no_persistence_and_two_holes_are_no_stretch():
    months = np.arange(216)
    level = simulate(216, 100_000, -2.9, 0, 0, shift=-0.4 * ((months >= 147) & (months < 156)))
    answer = analysis.verdict(level, draws=400)
    assert answer["stretch"] == "1993-04:1993-12" and answer["persistence"] != "yes"
    holes = simulate(216, 100_000, -2.9, 0.95, 0.02, shift=-0.5 * np.isin(months, [100, 111]))
    assert analysis.verdict(holes, draws=400)["stretch"] is None


def test_backtests_segments_and_plots_leave_the_skipped_out(tmp_path):
    segments = read_segments(HISTORIES / "holiday.csv", skip=HOLIDAY, start="2014")
    segments = {name: segments[name] for name in ("none 1", "none 2")}
    series = segments["none 1"]
    past = analysis.backtest(series, 2, draws=200)
    assert past["log_score"].notna().all()
    assert sorted(set(past["date"].str[:4].astype(int))) == [2017, 2018, 2019, *range(2021, 2026)]
    assert "2017-01 to 2025-12, less 1 year" in findings.backtest(analysis.prediction_scores(past), past)
    years, _ = analysis.portfolio_backtest(fit_joint_at_mode(make_panel(segments), "off"), "off")
    assert sorted(set(years["date"].str[:4].astype(int))) == [2019, *range(2021, 2026)]

    table, paths = analysis.segment_verdicts({"a": series}, draws=200, jobs=1)
    assert table["half_life"][0] == analysis.verdict(series, draws=200)["half_life"]
    plots = figures.plot_counts(series), figures.plot_segment_paths(table, paths)
    for figure in (*plots, figures.plot_rates(analysis.default_rates(series, [1, 12]))):
        (band,) = [each for each in figure.axes[0].patches if each.get_label() == "Skipped"]
        assert (band.get_x(), band.get_width()) == pytest.approx((2020.25, 0.75))
    page = Page("one", {"data_path": HISTORIES / "gap.csv", "skip": HOLIDAY[0], "output_dir": tmp_path})
    assert page.description["settings"]["skip"] == HOLIDAY
