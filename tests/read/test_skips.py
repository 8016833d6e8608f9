"""How skipped periods are read."""

import pandas as pd
import pytest
from known import KEYS

import coarse_defaults as cd
from coarse_defaults.blocks import blocks

HISTORIES = KEYS / "histories"
HOLIDAY = ["2020-04:2020-12"]
WHOLE = cd.simulate(120, 20_000, -2.8, 0.9, 0.05, seed=1, start="2010-01")


def holiday(segment, **options):
    return cd.read_series(HISTORIES / "holiday.csv", segment=segment, **options)


def test_the_key_is_met_whether_the_rows_are_there_missing_or_empty(tmp_path):
    series = holiday("none 0", skip=HOLIDAY)
    (tmp_path / "empty.csv").write_text(series.summary())
    for file in (HISTORIES / "gap.csv", tmp_path / "empty.csv"):
        assert cd.read_series(file, skip=HOLIDAY).frame.equals(series.frame)
        with pytest.raises(cd.InputError, match="--skip 2020-04"):
            cd.read_series(file)
    assert cd.read_series(series.frame).frame.equals(series.frame)
    key = pd.read_csv(HISTORIES / "skip_key.csv").iloc[0]
    report = cd.fit(series)
    assert report.log_evidence == pytest.approx(key["log_evidence"], abs=0.3)
    for name, found in report.parameters.items():
        assert found["mean"] == pytest.approx(key[f"{name}_mean"], abs=0.2 * key[f"{name}_sd"])


@pytest.mark.parametrize(
    ("stretch", "reason"),
    [("2015-13", "not a period"), ("2016:2015", "not a period"), ("2031", "runs from 2010-01 to 2019-12")],
)
def test_a_stretch_that_means_nothing_is_refused(stretch, reason):
    with pytest.raises(cd.InputError, match=reason):
        cd.read_series(WHOLE, skip=[stretch])


def test_a_block_or_a_quarter_that_holds_a_skipped_month_is_skipped():
    years = cd.read_series(WHOLE, skip=["2012-05", "2014Q4:2015Q1"]).blocks(12)
    assert list(years.index[years["obligors"] == 0].year) == [2012, 2014, 2015]
    assert not years[years["obligors"] == 0]["defaults"].any()
    quarters = cd.read_series(
        blocks(WHOLE, 3).set_axis(pd.period_range("2010", periods=40, freq="Q")), skip=["2012-05"]
    ).frame
    assert list(quarters.index[quarters["obligors"] == 0].astype(str)) == ["2012Q2"]


def test_the_sum_of_segments_skips_too():
    total = cd.read_series(HISTORIES / "holiday.csv", sum_segments=True, skip=HOLIDAY)
    assert (total.frame["obligors"] == 0).sum() == 9


def test_skipping_bad_times_is_said_to_flatter():
    assert "flatters" in " ".join(holiday("none 2", skip=["2020-10:2020-12"]).warnings)
    assert "flatters" not in " ".join(holiday("none 2", skip=["2020-04:2020-09"]).warnings)
