"""Skipped periods say nothing, and the verdict offers to skip what it cannot explain."""

import json

import numpy as np
import pandas as pd
import pytest
from known import KEYS, quick_joint
from scipy import stats

import coarse_defaults as cd
from coarse_defaults.cli import main
from coarse_defaults.forecasting.forecaster import as_forecaster
from coarse_defaults.forecasting.outlook import tail_table
from coarse_defaults.forecasting.rivals import fit_gaussian
from coarse_defaults.forecasting.wording import yearly_record
from coarse_defaults.verdicts.plots import plot_segment_paths
from coarse_defaults.verdicts.wording import answers

pytestmark = pytest.mark.usefixtures("few_futures")
HISTORIES = KEYS / "histories"
HOLIDAY = ["2020-04:2020-12"]
WHOLE = cd.simulate(120, 20_000, -2.8, 0.9, 0.05, seed=1, start="2010-01")


def holiday(segment, **options):
    return cd.read_series(HISTORIES / "holiday.csv", segment=segment, **options)


def test_the_gaussian_rival_conditions_on_the_observed_periods_alone():
    series = cd.read_series(WHOLE, skip=["2014-03:2014-08"]).frame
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
        return np.log(report.quantiles["0.95"] / report.quantiles["0.05"])

    settings = {"model": "binomial", "calendar": "off"}
    skipped = cd.forecast(cd.read_series(WHOLE, skip=["2019-07:2019-12"]), 1, **settings)
    ended = cd.forecast(WHOLE.loc[:"2019-06"], 1, **settings)
    assert (skipped.origin, skipped.obligors) == ("2019-12", 20_000)
    assert width(skipped) > 1.4 * width(ended)


def test_the_cohort_is_todays_although_the_last_defaults_are_skipped():
    growing = WHOLE.assign(obligors=20_000 + 100 * np.arange(120))
    skip = ["2019-10:2019-12"]
    series = cd.read_series(growing, skip=skip)
    assert cd.forecast(series, 1).obligors == 31_900
    assert tail_table(as_forecaster(cd.fit(series, draws=200)))["obligors"][0] == 31_900

    both = pd.concat({"a": growing, "b": WHOLE}, names=["segment"]).reset_index().astype({"date": str})
    joint = quick_joint(cd.read_segments(both, skip=skip))
    assert joint.forecast().contributions["obligors"].tolist() == [31_900, 20_000]
    # A month that one segment has not reported is no measure of the whole.
    total = cd.read_series(both.iloc[:-1], sum_segments=True, skip=skip)
    assert cd.forecast(total, 1).obligors == 51_800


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
    with pytest.raises(cd.InputError, match="no row for 2021-03"):  # an observed period needs it
        cd.read_covariates(
            tmp_path / "gap.csv",
            ["jobless:lag=1"],
            cd.read_series(rows, skip=["2020-04:2021-03"], start="2009"),
        )


@pytest.mark.parametrize("segment", ["none 1", "none 2", "none 5", "correlated 8"])
def test_the_verdict_offers_to_skip_a_holiday_and_gives_no_yes_for_it(segment):
    answer = cd.verdict(holiday(segment), draws=400)
    first, last = answer.stretch.split(":")
    assert first == "2020-04" and "2020-09" <= last <= "2021-01"
    assert any(text.endswith(f"--skip {answer.stretch}") for text in answer.warnings)
    assert "in doubt" in answers(answer)["persistence"].answer
    assert answer.half_life < answer.half_life_without_stretch
    assert answer.same_month_dependence != "yes" or "correlated" in segment

    after = cd.verdict(holiday(segment, skip=[answer.stretch]), draws=400)
    assert after.suggested_skip is None
    assert (after.same_month_dependence == "yes") == ("correlated" in segment)


def test_a_holiday_alone_is_no_persistence_and_two_holes_are_not_bridged():
    months = np.arange(216)
    level = cd.simulate(216, 100_000, -2.9, 0, 0, shift=-0.4 * ((months >= 147) & (months < 156)))
    answer = cd.verdict(level, draws=400)
    assert answer.stretch == "1993-04:1993-12" and answer.persistence != "yes"
    holes = cd.simulate(216, 100_000, -2.9, 0.95, 0.02, shift=-0.5 * np.isin(months, [100, 111]))
    assert cd.verdict(holes, draws=400).stretch in ("1989-05", "1990-04")


def test_backtests_segments_and_plots_leave_the_skipped_out(tmp_path):
    segments = cd.read_segments(HISTORIES / "holiday.csv", skip=HOLIDAY, start="2014")
    series = segments["none 1"]
    past = cd.backtest(series, 2, draws=200)
    assert past["log_score"].notna().all()
    assert sorted(set(past["date"].str[:4].astype(int))) == [2017, 2018, 2019, *range(2021, 2026)]
    assert "January 2017 to December 2025, less 1 year" in yearly_record(cd.prediction_scores(past), past)

    found = cd.segment_verdicts({"a": series}, draws=200, jobs=1)
    answer = cd.verdict(series, draws=200)
    assert found.table["half_life"][0] == answer.half_life
    for figure in (series.plot(), answer.plot(), plot_segment_paths(found.table, found.paths)):
        (band,) = [each for each in figure.axes[0].patches if each.get_label() == "Skipped"]
        assert (band.get_x(), band.get_width()) == pytest.approx((2020.25, 0.75), abs=0.05)
