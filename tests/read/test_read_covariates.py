"""Covariates and scenarios, as they are read."""

import numpy as np
import pandas as pd
import pytest
from known import monthly

import coarse_defaults as cd
from coarse_defaults.cli import main

SERIES = monthly(np.arange(24) % 5, 1000)  # 1990 and 1991
MONTHS = pd.period_range("1988-01", "1991-12", freq="M")
LEVELS = 100 + np.arange(48) ** 2 % 17 + 0.25
MACRO = pd.DataFrame({"date": MONTHS.astype(str), "x": LEVELS})


def future(start, values, freq="M"):
    return pd.DataFrame(
        {"date": pd.period_range(start, periods=len(values), freq=freq).astype(str), "x": values}
    )


def test_lags_changes_and_growth_are_those_of_pandas():
    x = pd.Series(LEVELS, MONTHS)
    wanted = {
        "x": x,
        "x:lag=2": x.shift(2),
        "x:change=3": x.diff(3),
        "x:growth=12:lag=1": 100 * x.pct_change(12).shift(1),
    }
    found = cd.read_covariates(MACRO, list(wanted), SERIES)
    assert found.frame.to_numpy() == pytest.approx(pd.DataFrame(wanted).loc["1990":].to_numpy())


def test_a_scenario_is_needed_only_for_what_a_lag_does_not_know():
    known = cd.read_covariates(MACRO, ["x:lag=12"], SERIES, horizon=6)
    assert known.frame["x:lag=12"].iloc[24:].tolist() == LEVELS[36:42].tolist()
    partly = cd.read_covariates(MACRO, ["x:lag=4"], SERIES, scenario=future("1992-01", [101, 102]), horizon=6)
    assert partly.frame["x:lag=4"].iloc[24:].tolist() == [*LEVELS[44:], 101, 102]
    both = cd.read_covariates(
        MACRO.assign(y=LEVELS[::-1]),
        ["x", "y:lag=2"],
        SERIES,
        scenario=future("1992-01", [101, 102]),
        horizon=2,
    )
    assert both.frame.iloc[-1].tolist() == [102, LEVELS[0]]


def test_quarters_serve_months_and_say_when_they_look_ahead():
    quarters = future("1989Q4", [3, 1, 4, 1, 5, 9, 2, 6, 5], "Q")
    own, lagged = (cd.read_covariates(quarters, [name], SERIES) for name in ("x", "x:lag=3"))
    assert own.frame["x"].tolist()[:4] == [1, 1, 1, 4] and "covers later months" in own.warnings[0]
    assert lagged.frame["x:lag=3"].tolist()[:4] == [3, 3, 3, 1] and lagged.warnings == []
    by_quarter = SERIES.iloc[:8].set_axis(pd.period_range("1990Q1", periods=8, freq="Q"))
    assert cd.read_covariates(MACRO, ["x"], by_quarter).frame["x"].iloc[0] == pytest.approx(
        LEVELS[24:27].mean()
    )


@pytest.mark.parametrize(("separator", "decimal"), [(",", "."), (";", ","), (";", "."), ("\t", ",")])
def test_decimals_are_read_whatever_their_mark(tmp_path, separator, decimal):
    text = MACRO.assign(x=LEVELS / 50 + 1e-4).to_csv(
        index=False, sep=separator, decimal=decimal, float_format="%.4f"
    )
    (tmp_path / "m.csv").write_text(f"The economy\n\n{text}")
    assert cd.read_covariates(tmp_path / "m.csv", ["x"], SERIES).frame["x"].to_numpy() == pytest.approx(
        LEVELS[24:] / 50, abs=2e-4
    )


def test_a_column_of_the_data_follows_its_segment(tmp_path, capsys):
    rows = pd.concat(
        {name: SERIES.assign(x=LEVELS[:24] * k) for name, k in {"a": 1, "b": 2}.items()}, names=["segment"]
    )
    rows.to_csv(path := tmp_path / "d.csv")
    assert cd.read_covariates(path, ["x"], SERIES, segment="b").frame["x"].tolist() == list(2 * LEVELS[:24])
    assert main(["check", str(path), "--segment", "b"]) == 0
    assert 'The columns "x" hold numbers' in capsys.readouterr().err


@pytest.mark.parametrize(
    ("table", "names", "more", "reason"),
    [
        (MACRO, ["y"], {}, 'no column is named "y". There are .*"x"'),
        (MACRO.drop(30), ["x"], {}, "no row for 1990-07"),
        (MACRO.assign(x=MACRO["x"].mask(MACRO.index == 30)), ["x"], {}, 'row 31: "x" of 1990-07 is empty'),
        (MACRO.assign(x=2.5), ["x"], {}, '"x" is 2.5 in every period'),
        (MACRO.iloc[:-1], ["x"], {}, "from 1988-01 to 1991-11, but 1990-01 to 1991-12"),
        (MACRO, ["x:lag=25"], {}, "1987-12 to 1989-11 is needed"),
        (MACRO, ["x:lag=-1"], {}, "cannot be understood"),
        (MACRO, ["x", "x"], {}, "each once"),
        (MACRO.assign(x=LEVELS - 105), ["x:growth=1"], {}, "Use change"),
        (MACRO, ["x"], {"scenario": future("1992-01", [1] * 5), "horizon": 6}, "covers 5 month"),
        (MACRO, ["x"], {"scenario": future("1992-02", [1] * 12)}, "starts in 1992-02.*\n.*--move-scenario"),
        (MACRO, ["x"], {"scenario": future("1991-01", [1] * 12)}, "ends in 1991-12"),
    ],
)
def test_refusals_name_the_place(table, names, more, reason):
    with pytest.raises(cd.InputError, match=reason):
        cd.read_covariates(table, names, SERIES, **more)


def test_a_scenario_continues_the_history_and_says_when_it_leaves_its_range():
    found = cd.read_covariates(MACRO, ["x:lag=1"], SERIES, scenario=future("1992-01", [105, 300, 0]))
    assert found.frame["x:lag=1"].tolist()[-3:] == [LEVELS[-1], 105, 300]
    assert "reaches 300 in 1992-03" in found.warnings[-1]


def test_a_moved_scenario_keeps_its_own_growth():
    later = future("2025Q1", [500, 550], "Q")
    found = cd.read_covariates(MACRO, ["x:growth=1", "x"], SERIES, scenario=later, move_scenario=True)
    growth = found.frame["x:growth=1"].to_numpy()[
        -6:
    ]  # level to the first quarter's middle, and then spread out
    assert growth[:2] == pytest.approx(0) and np.prod(1 + growth[2:5] / 100) == pytest.approx(1.1)
    assert np.ptp(growth[2:]) < 0.5
    assert found.frame["x"].tolist()[-4:] == [500, 550, 550, 550]
    assert any("It was moved" in text for text in found.warnings)


def test_collinear_and_trending_covariates_are_warned_of():
    table = MACRO.assign(twin=LEVELS + np.arange(48) % 2, time=np.arange(48.0))
    collinear, trending = cd.read_covariates(table, ["x", "twin", "time"], SERIES).warnings
    assert '"x", "twin" are collinear' in collinear and '"time" trends' in trending


@pytest.mark.parametrize("months", [60, 61, 62])
@pytest.mark.parametrize("name", ["z:change=1", "z:change=3:lag=1", "z:change=12"])
def test_a_steady_rise_runs_on_into_a_quarterly_scenario(name, months):
    dates = pd.period_range("1979-01", "1988-12", freq="M", name="date")
    steps = np.where(dates.year < 1984, np.random.default_rng(0).random(len(dates)), 0.1)
    truth = pd.DataFrame({"z": steps.cumsum()}, dates)
    whole = cd.simulate(180, 200_000, -2.9, 0.95, 0.03, seed=1)
    series = whole.iloc[:months]
    scenario = truth.groupby(dates.asfreq("Q")).mean().loc["1986":]
    found = cd.read_covariates(truth.loc[: series.index[-1]], [name], series, scenario=scenario, horizon=24)
    wanted = cd.read_covariates(truth, [name], whole.iloc[: months + 24])
    assert found.frame.to_numpy() == pytest.approx(wanted.frame.to_numpy())


@pytest.mark.parametrize("name", ["x", "x:lag=2", "x:change=3"])
def test_the_history_bridges_a_scenario_that_starts_late(name):
    counts = SERIES.iloc[:-3]
    late = cd.read_covariates(MACRO, [name], counts, scenario=future("1992-01", [101, 109, 103]), horizon=6)
    whole = future("1991-10", [*LEVELS[-3:], 101, 109, 103])
    assert late.frame.equals(cd.read_covariates(MACRO, [name], counts, scenario=whole, horizon=6).frame)
    assert "Until then" in late.warnings[0]
    with pytest.raises(cd.InputError, match="--move-scenario"):  # the scenario would play no part
        cd.read_covariates(MACRO, [name], counts, scenario=future("1992-01", [101] * 9), horizon=3)


@pytest.mark.parametrize(("gap", "is_told"), [(0, False), (0.2, False), (3, True)])
def test_a_scenarios_past_rows_pass_for_history_only_if_they_agree_with_it(gap, is_told):
    scenario = future("1991Q4", [LEVELS[-3:].mean() + gap, 105, 106], "Q")
    found = cd.read_covariates(MACRO, ["x"], SERIES, scenario=scenario)
    assert ("--move-scenario" in " ".join(found.warnings)) == is_told
