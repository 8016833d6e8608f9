"""Files as they were reported, and other spellings of the same faults."""

import re

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.parquet
import pytest
from known import DEMO, KEYS, monthly, real

import coarse_defaults as cd
from coarse_defaults.cli import main

FOLDER = KEYS / "reported"
TRUE = cd.simulate(132, 8000, -2.8, 0.9, 0.05, start="2010-01", seed=1)
HUGE = cd.simulate(132, 10**7, -2.8, 0.95, 0.03, seed=1)


@pytest.mark.parametrize(
    "case", list(pd.read_csv(FOLDER / "cases.csv").itertuples()), ids=lambda case: case.file
)
def test_a_reported_file_is_read_or_its_fault_is_named(case, capsys):
    command, *options = case.command.split()
    main([command, str(FOLDER / case.file), *options, *["--totals"] * (command == "counts")])
    out, err = capsys.readouterr()
    expected = (FOLDER / case.file).with_suffix(".expected.csv")
    same = expected.exists() and out == expected.read_text()
    # Neither the account of what was read nor the file's own name is a warning.
    said = "\n".join(line for line in err.splitlines() if not line.startswith("Read:")).replace(case.file, "")
    told = case.result != "same" and re.search(case.message, said, re.IGNORECASE)
    assert (same and "same" in case.result) or told, err


def rolled(series, periods):
    return series.assign(defaults=series["defaults"].rolling(periods).sum()).dropna().astype(int)


@pytest.mark.parametrize(
    ("series", "word"),
    [
        (rolled(TRUE, 12), "windows"),
        (rolled(TRUE, 6), "windows"),
        (rolled(HUGE, 12), "windows"),
        (
            rolled(TRUE, 3).assign(defaults=lambda each: each["defaults"] * (each.index.month % 3 == 1)),
            "each quarter",
        ),
        (
            rolled(TRUE, 12).assign(defaults=lambda each: each["defaults"] * (each.index.month == 12)),
            "each year",
        ),
        (
            monthly(
                np.random.default_rng(0).binomial(900, 0.12 * np.minimum(np.arange(60, 0, -1) / 40, 1)), 900
            ),
            "vintages",
        ),
        (TRUE * [20_000, 1], "amount"),
        (TRUE * [20_000, 5000], "amount"),
        (TRUE * [20_011, 19_993], "amount"),
    ],
)
def test_counts_that_are_not_new_defaults_are_named(series, word):
    (warning,) = cd.Counts(series).misread
    assert word in warning and warning in cd.read_series(series).warnings


def test_the_warning_reaches_the_verdict_and_the_forecast():
    series = cd.read_series(FOLDER / "units_row_says_amounts.csv")
    answer = cd.verdict(series, draws=200)
    for report in (answer, cd.forecast(series, 1, model="binomial", calendar="off")):
        assert "EUR thousand" in report.warnings[0]
    assert "Not if the warning" in answer.summary()


def test_no_simulated_series_gets_such_a_warning():
    rng = np.random.default_rng(0)
    for seed in range(400):
        months, size = rng.choice([12, 24, 60, 240]), 10 ** rng.uniform(2, 6)
        series = cd.simulate(
            months, size, rng.uniform(-3.5, -2.4), 0.94, 0.07, calendar=rng.choice(["on", "off"]), seed=seed
        )
        assert cd.Counts(series).misread == [], seed
    for path in [KEYS / f"{name}.csv" for name in ("corporate", "low_default", "retail", "counts")] + [
        DEMO / "seasonal.csv"
    ]:
        assert cd.read_series(path).misread == []


@pytest.mark.parametrize(
    "name", ["flanders_sectors", "canada_provinces", "us_business_divisions", "us_banks_by_size", "sp_annual"]
)
def test_no_real_series_gets_one(name):
    for segment, series in cd.read_segments(real(name), sum_segments=True).items():
        assert series.misread == [], segment


def test_check_says_what_it_took_and_left(tmp_path, capsys):
    (path := tmp_path / "a.csv").write_text(
        "Title\nMonth,Loans,Note,Defaults\n2001-01,9,x,1\n2001-02,9,y,0*\n\nSource: us\n"
    )
    assert main(["check", str(path)]) == 0
    out, err = capsys.readouterr()
    assert out.endswith("2001-02,9,0\n") and "provisional or revised: 1 row, from row 4" in err
    assert (
        'the table is in rows 3 to 4, with obligors from "Loans", defaults from "Defaults", '
        'month from "Month". Left the columns "Note". Left the rows 6.' in err
    )


@pytest.mark.parametrize(
    ("dates", "reason"),
    [
        (pd.date_range("2019-01-07", periods=30, freq="7D").strftime("%d/%m/%Y"), "one row a week"),
        ([f"2019-W{week:02}" for week in range(1, 31)], "one row a week"),
        (pd.bdate_range("2019-01-01", periods=30).strftime("%Y-%m-%d"), "one row a day"),
        ([f"{year}H{half}" for year in range(2000, 2015) for half in (1, 2)], "one row a half-year"),
        ([f"{2001 + i // 12}-{(i + 6) % 12 + 1:02}" for i in range(30)], "fiscal year"),
        ([*TRUE.index[:29].astype(str), "2012-06 so far"], "not a date like the others"),
        (range(1, 31), "--first-period"),
    ],
)
def test_other_periods_are_told_the_true_reason(dates, reason):
    counts = ["9 x"] * 30 if "so far" in str(dates[-1]) else 9
    with pytest.raises(cd.InputError, match=reason):
        cd.read_series(pd.DataFrame({"date": dates, "obligors": counts, "defaults": counts}))


def test_one_refusal_lists_every_missing_column():
    with pytest.raises(cd.InputError, match=r"no obligors column and no defaults column and no date column"):
        cd.read_series(pd.DataFrame({"a": [1], "b": [2]}).set_index("a"))


def test_numbered_periods_are_dated_from_the_first():
    columns = {"obligors_column": "N", "defaults_column": "Bad"}
    series = cd.read_series(FOLDER / "odr_integer_month_key.csv", first_period="2012-01", **columns)
    assert [str(series.frame.index[end]) for end in (0, -1)] == ["2012-01", "2021-12"]


def test_a_segment_that_came_as_a_number_is_never_another():
    def picked(segment):
        return cd.read_series(FOLDER / "segment_codes.csv", segment=segment).segment

    assert [picked(each) for each in (7, "01", "1.10")] == ["007", "01", "1.10"]
    for number in (1, 1.1):
        with pytest.raises(cd.InputError, match="came as the number"):
            picked(number)


def test_a_sum_leaves_out_the_total_and_allows_an_empty_segment():
    parts = {"A": TRUE, "B": TRUE * 0, "C": TRUE.iloc[12:], "Total": TRUE * 2}
    total = cd.read_series(pd.concat(parts, names=["rating"]), sum_segments=True)
    assert total.frame["defaults"].sum() == TRUE["defaults"].sum() + TRUE["defaults"].iloc[12:].sum()
    assert any("In 12 periods" in note for note in total.warnings)


def test_months_across_the_columns_with_segments(tmp_path):
    wide = pd.concat({"A": TRUE.T, "B": TRUE.T * 2}, names=["Sector", "Measure"]).rename(columns=str)
    wide.to_excel(tmp_path / "a.xlsx")
    wide.to_csv(tmp_path / "a.csv", sep=";")
    for name in ("a.xlsx", "a.csv"):
        assert cd.read_series(tmp_path / name, segment="B").summary() == cd.Counts(TRUE * 2).summary()


def test_a_nested_parquet_column_is_never_unpacked(tmp_path):
    table = pyarrow.table(
        {"date": ["2001-01"], "obligors": [9], "defaults": [1], "list": [np.zeros(30_000_000, np.int8)]}
    )
    pyarrow.parquet.write_table(table, tmp_path / "a.parquet")
    assert "list" not in cd.read_series(tmp_path / "a.parquet").account


def test_a_name_that_begins_with_a_tilde_is_only_a_name(capsys):
    assert main(["check", "~counts.csv"]) == 2
    assert "~counts.csv cannot be read" in capsys.readouterr().err


@pytest.mark.parametrize("calendar", ["off", "on"])
@pytest.mark.parametrize(("months", "first", "last"), [(60, 1e5, 1e7), (120, 1e6, 1e8), (120, 1e8, 1e6)])
def test_a_portfolio_that_grows_or_shrinks_a_hundredfold_is_no_fault_in_the_file(
    months, first, last, calendar
):
    obligors = np.geomspace(first, last, months)
    for seed in range(10):
        honest = cd.simulate(months, obligors, -2.5, 0.9, 0.002 * (1 + seed), calendar=calendar, seed=seed)
        assert cd.Counts(honest).misread == []


def test_running_totals_are_still_noticed_in_a_portfolio_that_grows():
    honest = cd.simulate(120, np.geomspace(20_000, 100_000, 120), -3, 0.9, 0.03)
    defaults = honest["defaults"]
    for totals, cause in [
        (defaults.cumsum(), "never fall"),
        (defaults.groupby(honest.index.year).cumsum(), "year to date"),
        (defaults.rolling(12, min_periods=1).sum().astype(int), "overlapping"),
    ]:
        assert cause in cd.Counts(honest.assign(defaults=totals)).misread[0]
