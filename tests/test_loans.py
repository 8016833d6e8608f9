"""The loan-table helper, and the recipes on the page about your own data."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from helpers import InputError
from helpers.data import READ_OPTIONS, counts_from_loans, format_series

ROOT = Path(__file__).resolve().parents[1]
REAL = ROOT.parent / "shared" / "real"
PAGE = (ROOT / "book" / "own-data.md").read_text(encoding="utf-8")


def block(language, holding):
    (found,) = [code for code in re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL) if holding in code]
    return found


def count(*loans, last_month="2001-03"):
    table = pd.DataFrame([("2000-01", "", ""), *loans], columns=["start", "end", "default"])
    return counts_from_loans(table, first_month="2001-01", last_month=last_month)


@pytest.mark.parametrize("seed", range(3))
def test_counts_agree_with_a_month_by_month_census(seed):
    rng = np.random.default_rng(seed)

    def days(most):
        return pd.Series(pd.to_timedelta(rng.integers(0, most, 2000), unit="D"))

    start = pd.Timestamp("2000-01-01") + days(1000)
    end, default = ((start + days(400)).where(rng.random(2000) < share) for share in (0.7, 0.2))
    loans = pd.DataFrame({"start": start, "end": end, "default": default})
    series = counts_from_loans(loans, first_month="2000-06", last_month="2003-06")
    assert len(series) == 37
    for month, obligors, defaults in series.itertuples():
        is_open = (start <= month.start_time) & ~(default.fillna(end) < month.start_time)
        assert (obligors, defaults) == (is_open.sum(), (is_open & (default <= month.end_time)).sum())


def test_awkward_loans_are_reported():
    series = count(("2001-01-05", "", "2001-01-20"), ("2000-06-01", "2001-01-31", "2001-03-02"))
    assert format_series(series).split()[1:] == ["2001-01,2,0", "2001-02,2,0", "2001-03,2,1"]
    first, second = series.attrs["warnings"]
    assert "1 loan(s) started and defaulted within" in first and "after their end date" in second


@pytest.mark.parametrize(
    "loan, cause",
    [
        (("", "", ""), "no start date"),
        (("2001-02-10", "2001-02-09", ""), "ends before"),
        (("2001-02-10", "", "2001-01-09"), "defaults before"),
        (("01/02/2001", "", ""), "not a date"),
        (("2001-01-01", "", 1), "not a date"),
    ],
)
def test_impossible_loans_are_refused(loan, cause):
    with pytest.raises(InputError, match=f"row 2: .*{cause}"):
        count(loan)


@pytest.mark.parametrize("last_month", ["2001", "2000-12"])
def test_the_months_must_make_a_range(last_month):
    with pytest.raises(InputError, match="last_month"):
        count(last_month=last_month)


def test_the_pages_loan_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("loans.csv").write_text(block("text", "start,end,default"))
    exec(block("python", "counts_from_loans"), {})
    assert Path("counts.csv").read_text() == block("text", "2020-04,")


@pytest.mark.skipif(not REAL.is_dir(), reason="../shared is not beside the repository")
def test_the_pages_bank_recipe(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(REAL / "fdic_failures_raw.csv", "bank-data.csv")
    shutil.copy(REAL / "fred_USNUM.csv", "USNUM.csv")
    exec(block("python", "USNUM"), {})
    assert Path("us_banks.csv").read_text() == (REAL / "us_banks.csv").read_text()


def test_the_page_lists_every_option():
    assert [name for name in READ_OPTIONS if f"`--{name.replace('_', '-')} " not in PAGE] == []
