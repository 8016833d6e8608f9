"""The loan-table helper, and the recipes on the page about your own data."""

import io
import os
import re
import shutil
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from known import ROOT

import coarse_defaults as cd
from coarse_defaults.cli import main
from coarse_defaults.read.data import READ_OPTIONS
from coarse_defaults.read.loan_files import open_loans

REAL = ROOT.parent / "shared" / "real"
PAGE = (ROOT / "book" / "own-data.md").read_text(encoding="utf-8")


def block(language, holding):
    (found,) = [code for code in re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL) if holding in code]
    return found


def count(*loans, last_month="2001-03"):
    table = pd.DataFrame([("2000-01", "", ""), *loans], columns=["start", "end", "default"])
    return cd.counts_from_loans(table, first_month="2001-01", last_month=last_month, totals=True)


@pytest.mark.parametrize("seed", range(3))
def test_counts_agree_with_a_month_by_month_census(seed):
    rng = np.random.default_rng(seed)

    def days(most):
        return pd.Series(pd.to_timedelta(rng.integers(0, most, 2000), unit="D"))

    start = pd.Timestamp("2000-01-01") + days(1000)
    end, default = ((start + days(400)).where(rng.random(2000) < share) for share in (0.7, 0.2))
    loans = pd.DataFrame({"start": start, "end": end, "default": default})
    series = cd.counts_from_loans(loans, first_month="2000-06", last_month="2003-06").frame
    assert len(series) == 37
    for month, obligors, defaults in series.itertuples():
        is_open = (start <= month.start_time) & ~(default.fillna(end) < month.start_time)
        assert (obligors, defaults) == (is_open.sum(), (is_open & (default <= month.end_time)).sum())


def test_awkward_loans_are_reported():
    series = count(("2001-01-05", "", "2001-01-20"), ("2000-06-01", "2001-01-31", "2001-03-02"))
    assert series.summary().split()[1:] == ["2001-01,2,0", "2001-02,2,0", "2001-03,2,1"]
    first, second = series.warnings
    assert "1 loan started and defaulted within" in first and "after the end date" in second


@pytest.mark.parametrize(
    "loan, cause",
    [
        (("", "2001-02-09", ""), "no start date"),
        (("2001-02-10", "2001-02-09", ""), "ends before"),
        (("2001-02-10", "", "2001-01-09"), "defaults before"),
        (("01/02/2001", "", ""), "two ways"),
        (("2001-13-01", "", ""), "not a date"),
        (("14976", "", ""), "not a date"),
        (("2001-01-01", "", 1), "not a date"),
    ],
)
def test_impossible_loans_are_refused(loan, cause):
    with pytest.raises(cd.InputError, match=f"row 2: .*{cause}"):
        count(loan)


@pytest.mark.parametrize("last_month", ["2001", "2000-12"])
def test_the_months_must_make_a_range(last_month):
    with pytest.raises(cd.InputError, match="last_month"):
        count(last_month=last_month)


@pytest.fixture
def counts(tmp_path, monkeypatch, capsys):
    """Run the command on these tables, each saved under its name."""
    monkeypatch.chdir(tmp_path)

    def run(tables, line):
        for name, table in tables.items():
            table.to_parquet(name) if name.endswith("parquet") else table.to_csv(name, index=False, sep=";")
        code, (out, err) = main(["counts", "--totals", *tables, *line.split()]), capsys.readouterr()
        return (
            pd.read_csv(io.StringIO(out), dtype={"segment": str}, keep_default_na=False) if code == 0 else err
        )

    return run


def test_the_pages_loan_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("loans.csv").write_text(block("text", "start,end,default"))
    line = block("bash", "counts loans.csv").split()[1:]
    for more, holding in [([], "2020-01,2019-06,"), (["--totals"], "2020-01,3,")]:
        assert main(line + more) == 0
        assert Path("counts.csv").read_text() == block("text", holding)


def test_a_borrowers_loans_are_one_obligor_in_any_files_and_date_forms(counts):
    rng = np.random.default_rng(0)
    start = pd.Timestamp("2000-01-01") + pd.Series(pd.to_timedelta(rng.integers(0, 900, 900), unit="D"))
    end, default = (
        (start + pd.to_timedelta(rng.integers(0, 300, 900), unit="D")).where(rng.random(900) < share)
        for share in (0.8, 0.15)
    )
    loans = pd.DataFrame({"start": start, "end": end, "default": default, "who": rng.integers(0, 300, 900)})
    written = loans.iloc[400:].apply(
        lambda column: (
            column if column.name == "who" else column.dt.strftime("%d.%m.%Y 14:30").fillna("31.12.9999")
        )
    )
    tables = {"a [1] it's.parquet": loans.iloc[:400], "b*.csv" if os.name == "posix" else "b[x].csv": written}
    Path("b2.csv").write_text("not to be read")
    found = counts(tables, "--borrower-column WHO --start 2000-03 --end 2002-06")
    failed = loans.groupby("who")["default"].transform("min")
    assert len(found) == 28
    for date, obligors, defaults in found.to_numpy():
        month = pd.Period(date)
        is_open = (
            (start <= month.start_time)
            & ~(default.fillna(end) < month.start_time)
            & ~(failed < month.start_time)
        )
        assert obligors == loans["who"][is_open].nunique()
        assert defaults == loans["who"][is_open & (failed <= month.end_time)].nunique()


@pytest.mark.parametrize("merged", [False, True])
def test_loans_by_month_agree_with_pandas(counts, merged):
    rng = np.random.default_rng(1)
    rows = pd.DataFrame(
        [(f"{loan:04}", f"2020-{month:02}") for loan in range(300) for month in range(1 + loan % 5, 13)],
        columns=["loan", "date"],
    )
    rows = rows.assign(default=rng.random(len(rows)) < 0.1, who=rows["loan"].str[:3])
    rows["grade"] = np.where(rows["who"].astype(int) % 2, "=NA", "01")
    line = "--id-column loan --segment-column grade" + " --borrower-column who" * merged
    found = counts({"a.csv": rows.sample(frac=1, random_state=0)}, line).set_index(["segment", "date"])
    flags = rows.groupby(["grade", "who" if merged else "loan", "date"])["default"].any()
    at_risk = ~flags.groupby(level=1).shift(fill_value=False)
    wanted = pd.DataFrame({"obligors": at_risk, "defaults": at_risk & flags}).groupby(["grade", "date"]).sum()
    wanted = wanted.drop("2020-01", level="date")  # its defaults may be old ones
    assert found.loc[["01", "'=NA"]].to_numpy().tolist() == wanted.to_numpy().tolist()


@pytest.mark.parametrize(
    ("row", "line", "reason"),
    [
        (("a", "2020-01-15", 0), "--id-column loan", 'the loan "a" has several rows for 2020-01'),
        (("b", "2020-02", "maybe"), "--id-column loan", 'a.csv, row 3: the default flag is "maybe"'),
        (("", "2020-02", 0), "--id-column loan", "a.csv, row 3: the id is empty"),
        (("b", "", 0), "--id-column loan", "a.csv, row 3: the row has no month"),
        (("b", "soon", 0), "--id-column loan", 'a.csv, row 3: "soon" is not a date'),
        (("b", "2020-02", 0), "--start 2020-01 --end 2020-02", 'one column each of "start", "end"'),
        (("b", "2020-02", 0), "", "Give --start and --end"),
    ],
)
def test_the_command_refuses_with_the_place(counts, row, line, reason):
    table = pd.DataFrame([("a", "2020-01-31", 0), row], columns=["loan", "date", "default"])
    assert reason in counts({"a.csv": table}, line)


def test_python_takes_the_commands_options_and_gives_a_series_for_each_segment():
    rows = [("a", f"2020-0{month}", 0, "B" if month == 2 else "A") for month in (1, 2, 3)]
    table = pd.DataFrame([*rows, ("b", "2020-03", 120, "A")], columns=["loan", "date", "days", "grade"])
    options = {"id_column": "loan", "default_column": "days", "default_when": ">=90"}
    assert cd.counts_from_loans(table, **options).frame["defaults"].tolist() == [0, 0, 1]
    found = cd.counts_from_loans(table, segment_column="grade", totals=True, **options)
    assert [each.segment for each in found.values()] == list(found) == ["A", "B"]
    assert found["A"].summary().split()[1:] == ["2020-01,1,0", "2020-02,,", "2020-03,2,1"]
    with pytest.raises(TypeError, match="id_colunm"):
        cd.counts_from_loans(table, id_colunm="loan")


def test_counting_works_on_any_thread_and_leaves_the_signal_handlers_as_they_were():
    before = signal.getsignal(signal.SIGINT)
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(count).result().summary() == count().summary()
    assert signal.getsignal(signal.SIGINT) is before


def test_duckdb_fetches_nothing_and_a_ragged_file_is_refused(tmp_path):
    (path := tmp_path / "a.csv").write_text("start,end,default\n2020-01-01,,\n")
    with open_loans([path], {}, no_header=False) as loans:
        settings = "SELECT value FROM duckdb_settings() WHERE name LIKE 'auto%_known_extensions'"
        assert loans.rows(settings) == [("false",), ("false",)]
    path.write_text(path.read_text() + "2020-01-01,,,x,y\n")
    with pytest.raises(cd.InputError, match=r"a\.csv, row 3 has more cells than the header"):
        cd.counts_from_loans(path, first_month="2020-01", last_month="2020-02")


@pytest.mark.skipif(not REAL.is_dir(), reason="../shared is not beside the repository")
def test_the_pages_bank_recipe(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(REAL / "fdic_failures_raw.csv", "bank-data.csv")
    shutil.copy(REAL / "fred_USNUM.csv", "USNUM.csv")
    exec(block("python", "USNUM"), {})
    assert Path("us_banks.csv").read_text() == (REAL / "us_banks.csv").read_text()


def test_the_page_lists_every_option():
    assert [name for name in READ_OPTIONS if f"`--{name.replace('_', '-')} " not in PAGE] == []
