"""Unfinished ends are left out unasked, and true news is not."""

import numpy as np
import pandas as pd
import pytest
from known import KEYS, monthly, quick_joint, real

import coarse_defaults as cd
from coarse_defaults.cli import main
from coarse_defaults.model.latent import TABLE_II
from coarse_defaults.read.ends import finished

DRIFTS = cd.read_segments(KEYS / "drifts.csv")


def drawn(shares, usual=100):
    return monthly(np.random.default_rng(0).poisson(usual * np.array(shares, float)), 50_000)


def lost(series):
    """The numbers of periods that go at the start and at the end."""
    kept = finished(cd.Counts(series)).frame["obligors"].to_numpy() > 0
    return kept.argmax(), kept[::-1].argmax()


def by_vintage(reported):
    """A book that starts from nothing, and whose loans cannot default in their first six months."""
    month, began = np.tril_indices(len(reported))
    dates = pd.period_range("2020-01", periods=len(reported), freq="M").astype(str)
    defaults = np.random.default_rng(0).poisson(5 * (month - began >= 6) * np.array(reported)[month])
    table = {"date": dates[month], "vintage": dates[began], "obligors": 2000 - 30 * (month - began)}
    return pd.DataFrame(table).assign(defaults=defaults)


def test_of_the_known_series_only_those_with_unfinished_ends_lose_any():
    for name, counts in (DRIFTS | cd.read_segments(KEYS / "histories" / "late.csv")).items():
        ends = name.startswith("start-up"), name.startswith(("unfinished", "late"))
        assert tuple(map(bool, lost(counts.frame))) == ends, name


@pytest.mark.parametrize(
    ("shares", "expected"),
    [
        ([0] * 200 + [1] * 24, (200, 0)),
        ([0, 0, 0.4] + [1] * 48 + [0.5, 0.5] + [0] * 40, (3, 42)),
        ([1] * 60 + [0.5] * 8, (0, 8)),
        ([1] * 60 + [0.5] * 15, (0, 0)),  # a new level
        ([1] * 60 + [0, 0, 1], (0, 0)),  # a hole
        ([1] * 60 + [17, 17, 17, 1, 1], (0, 0)),  # the end of a spike
        ([1] * 24 + [17] * 3 + [1] * 24 + [0.4] * 3, (0, 3)),
        ([1] * 60 + [2, 3, 5], (0, 0)),
        ([1] * 60 + list(np.geomspace(1, 0.2, 24)), (0, 0)),  # a recovery
        (([1] * 11 + [0.37]) * 4, (0, 0)),  # a recess
        (([1] * 11 + [0.37]) * 4 + [0.4], (0, 1)),
        ([0] * 30, (0, 0)),
        ([1, 0], (0, 0)),
    ],
)
def test_what_is_lost(shares, expected):
    assert lost(drawn(shares)) == pytest.approx(expected, abs=any(expected))  # a low neighbour may go too
    assert any(lost(drawn(shares))) == any(expected)


@pytest.mark.parametrize(("frequency", "name"), [("Q", "1994-10:1994-12"), ("Y", "2009-01:2009-12")])
def test_quarters_and_years_are_named_as_skip_takes_them(frequency, name):
    series = drawn([1] * 19 + [0.3]).set_axis(pd.period_range("1990", periods=20, freq=frequency))
    assert finished(cd.Counts(series)).left_out == [name]


def test_the_papers_model_hardly_ever_loses_an_end():
    cases = [(size, rho) for size in (500, 5000, 100_000) for rho in (0, 0.02)] * 10
    series = [cd.simulate(60, size, **TABLE_II, rho=rho, seed=i) for i, (size, rho) in enumerate(cases)]
    assert sum(any(lost(each)) for each in series) <= 1


def test_real_books_and_quiet_spells():
    books = cd.read_segments(real("lenders")) | cd.read_segments(real("us_banks_by_size"), end="2006")
    assert {name: ends for name, each in books.items() if (ends := finished(each).left_out)} == {
        "lending club": ["2018-12:2019-03"]
    }


def test_a_young_books_zeros_stay_and_its_unfinished_months_go_as_skip_has_it():
    table = by_vintage([1] * 33 + [0] * 3)
    table = pd.concat([table.assign(segment=name, to_a=1, to_b=1) for name in "ab"])
    done = finished(cd.read_series(table, segment="a"))
    assert done.left_out == ["2022-10:2022-12"] and finished(done) is done
    skipped = cd.read_series(table, segment="a", skip=done.left_out)
    assert done.moves is not None and done.identity() == skipped.identity()


def test_skip_none_keeps_the_ends_and_a_skip_of_part_is_completed():
    series = DRIFTS["unfinished 0"].frame.assign(obligors=20_000 + np.arange(120))
    kept = finished(cd.read_series(series, skip=["none", "2016-01"]))
    assert (kept.frame["obligors"] == 0).sum() == 1 and not kept.left_out
    done = finished(cd.read_series(series, skip="2024-11:2024-12"))
    assert (done.left_out, done.cohort) == (["2024-07:2024-10"], 20_119)


def test_the_forecast_meets_the_key():
    name = "unfinished 2"
    ahead = cd.forecast(DRIFTS[name].frame, calendar="off")
    key = pd.read_csv(KEYS / "drifts_key.csv", index_col="segment")["mean"]
    assert ahead.mean == pytest.approx(key[name], rel=0.15) and ahead.quantiles["0.99"] < 2.2 * ahead.mean
    (said,) = [text for text in ahead.warnings if "--skip none" in text]
    assert ahead.to_dict()["left_out"][0] in said


def test_fits_and_backtests_leave_the_end_out_and_check_keeps_it(capsys):
    series = DRIFTS["unfinished 0"].frame.loc["2018":]
    assert cd.fit(series, draws=200, scores=False).counts.left_out == ["2024-07:2024-12"]
    assert cd.backtest(series, 1, model="binomial", calendar="off", draws=200)["date"].max() == "2023-01"
    other = DRIFTS["level 0"].frame.tail(84).set_axis(series.index)
    joint = quick_joint({"a": series, "b": other, "sum": series + other})
    assert (joint.panel.obligors == 0).sum().to_dict() == {"a": 6, "b": 0}
    assert sum("--skip none" in text for text in joint.warnings) == 1

    for more, times in [([], 1), (["--skip", "none"], 0)]:
        assert main(["check", str(KEYS / "drifts.csv"), "--segment", "unfinished 0", *more]) == 0
        out, err = capsys.readouterr()
        assert out.endswith("2024-12,20000,0\n") and err.count("2024-07:2024-12") == times
