"""The kinds of fault that lenders' files have, in other spellings than the keys'."""

import datetime
import shlex

import numpy as np
import pandas as pd
import pytest
from known import KEYS, monthly
from openpyxl import Workbook
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import coarse_defaults as cd
from coarse_defaults.cli import main

WINDOW = {"first_month": "2004-01", "last_month": "2005-12", "totals": True}


def tape(size=600, seed=0, by_month=False):
    rng = np.random.default_rng(seed)
    start = pd.Timestamp("2003-01-01") + pd.to_timedelta(np.sort(rng.integers(0, 900, size)), unit="D")
    end = start + pd.to_timedelta(rng.choice([365, 730], size), unit="D")
    default = (start + pd.to_timedelta(rng.integers(40, 360, size), unit="D")).where(rng.random(size) < 0.2)
    loans = pd.DataFrame({"start": start, "end": end, "default": default})
    return loans.apply(lambda days: days.dt.to_period("M").dt.start_time) if by_month else loans


def counted(loans, **options):
    return cd.counts_from_loans(loans, **WINDOW, **options).summary()


@pytest.fixture
def files(tmp_path):
    def save(*tables):
        for number, table in enumerate(tables):
            table.to_csv(tmp_path / f"{number}.csv", index=False)
        return [tmp_path / f"{number}.csv" for number in range(len(tables))]

    return save


@pytest.mark.parametrize("heading", ["Loan ID", "Vertrag"])
@pytest.mark.parametrize("by_month", [False, True])
def test_a_loan_in_several_extracts_counts_once_as_it_was_last_known(files, heading, by_month):
    loans = tape(by_month=by_month).assign(**{heading: np.arange(600) * 7 + 3})
    early = loans[:400].assign(default=loans["default"].where(loans.index < 300), row=range(400), run="May")
    late = loans[300:].assign(row=range(300), run="June").astype({heading: float})
    last = loans[550:].assign(row=range(50), run="July").iloc[:, ::-1]
    assert counted(files(early, late, last)) == counted(files(last, late, early)) == counted(loans)


@pytest.mark.parametrize("by_month", [False, True])
@pytest.mark.parametrize("numbered", [False, True])
def test_without_an_identifier_an_overlap_is_refused_and_chance_is_not(files, by_month, numbered):
    loans = tape(3000, by_month=by_month)

    def parts(*tables):
        more = [{"id": range(len(each)), "run": i} if numbered else {} for i, each in enumerate(tables)]
        return files(*(each.assign(**columns) for each, columns in zip(tables, more, strict=True)))

    with pytest.raises(cd.InputError, match=r"(?s)files overlap.*identifier"):
        counted(parts(loans[:1700], loans[1400:]))
    assert counted(parts(loans[:1500], loans[1500:])) == counted(loans)
    assert counted(parts(loans[::3], loans[1::3], loans[2::3])) == counted(loans)


def test_row_numbers_do_not_identify_the_loans_of_one_vintage(files):
    loans = tape().sample(frac=1, random_state=0).assign(start=pd.Timestamp("2003-01-01"))
    assert counted(files(*(loans[i::2].assign(row=range(300)) for i in (0, 1)))) == counted(loans)


def test_an_extract_without_loans_is_named(files):
    assert cd.counts_from_loans(files(tape()[:0], tape()), **WINDOW).notes == ["0.csv has no loans."]


def test_loans_may_be_numbered_from_one(files):
    loans = tape(by_month=True).assign(id=range(1, 601))
    assert counted(files(loans[:400], loans)) == counted(loans)


def snapshots(loans=200, first=0):
    """A year's rows, in which loan i defaults in month i % 40, counted from 0."""
    rows = [(i, f"2020-{m + 1:02}", int(m >= i % 40)) for i in range(loans) for m in range(first, 12)]
    return pd.DataFrame(rows, columns=["loan", "date", "default"])


def test_a_panels_first_date_is_left_out_if_it_has_defaults():
    found = cd.counts_from_loans(snapshots(), id_column="loan")
    assert found.frame["defaults"].to_dict() == dict.fromkeys(
        pd.period_range("2020-02", "2020-12", freq="M"), 5
    )
    assert "Left out: 2020-01" in found.warnings[0]
    assert found.vintages["defaults"].sum() == 55
    assert not cd.counts_from_loans(snapshots(), id_column="loan", first_month="2020-02").notes
    with pytest.raises(cd.InputError, match="earlier date"):
        cd.counts_from_loans(snapshots(first=11), id_column="loan")


def test_a_book_that_joins_the_panel_brings_no_old_defaults():
    bought = snapshots(first=9).eval("loan = loan + 1000")
    found = cd.counts_from_loans(pd.concat([snapshots(), bought]), id_column="loan")
    assert found.frame.loc["2020-10":].to_numpy().tolist() == [[155 + 150, 5], [300, 10], [290, 10]]
    assert found.vintages["defaults"].sum() == found.frame["defaults"].sum()


def test_a_panels_extracts_may_overlap_where_they_agree(files):
    rows = snapshots()
    early, late = rows[rows["date"] <= "2020-07"], rows[rows["date"] >= "2020-06"]
    whole = cd.counts_from_loans(rows, id_column="loan").summary()
    assert cd.counts_from_loans(files(early, late), id_column="loan").summary() == whole
    with pytest.raises(cd.InputError, match="several rows for 2020-06"):
        cd.counts_from_loans(files(early, late.assign(default=0)), id_column="loan")


@pytest.mark.parametrize(
    ("word", "rule", "defaults"),
    [("XX", ">=3", 1), ("x", ">2", 1), ("ND5", ">=3", 1), ("RA", ">=3,RA", 2), ("RA", ">=3", None)],
)
def test_a_word_among_numbers_is_unknown_or_must_be_named(word, rule, defaults):
    histories = [["0", "0", word], ["0", "3", word, "5"], ["0"] * 4]
    rows = [(i, f"2020-0{m + 1}", cell) for i, each in enumerate(histories) for m, cell in enumerate(each)]
    table = pd.DataFrame(rows, columns=["loan", "date", "default"])
    if defaults is None:
        with pytest.raises(cd.InputError, match='--default-when ">=3,RA"'):
            cd.counts_from_loans(table, id_column="loan", default_when=rule)
    else:
        found = cd.counts_from_loans(table, id_column="loan", default_when=rule)
        assert found.frame["defaults"].sum() == defaults


def by_status(rule, *statuses, more=()):
    rows = [("2003-01-01", "", "Open"), *(("2003-01-01", "2004-05-05", each) for each in statuses), *more]
    table = pd.DataFrame(rows, columns=["start", "end", "default"])
    return cd.counts_from_loans(table, default_when=rule, **WINDOW)


@pytest.mark.parametrize("other", ["Legacy, charged off", "CHARGED-OFF", "ChargedOff", "Charged Off (fraud)"])
def test_a_status_that_holds_the_named_one_is_offered(other):
    statuses = ["Charged Off", other, "Legacy", "Not charged off"]
    found = by_status("Charged Off", *statuses)
    offered = shlex.split(found.notes[0].rpartition("--default-when")[2].removesuffix("."))[0]
    assert offered == f"Charged Off,{other}" and found.frame["defaults"].sum() == 1
    assert by_status(offered, *statuses).frame["defaults"].sum() == 2


def test_only_a_default_may_not_lack_its_dates():
    assert "1 row with no dates" in by_status("Lost", "Lost", more=[("", "", "Cancelled")]).notes[0]
    with pytest.raises(cd.InputError, match='row 3: the loan is marked "lost"'):
        by_status("Lost", "Lost", more=[("", "NA", "lost")])


@pytest.mark.parametrize("by_month", [False, True])
@pytest.mark.parametrize(("order", "form"), [("ymd", "%y%m%d"), ("dmy", "%d%m%y"), ("mdy", "%m%d%y")])
def test_six_digits_are_a_day_in_the_order_given_even_without_their_zeros(order, form, by_month):
    loans = tape(by_month=by_month)
    written = loans.apply(lambda days: days.dt.strftime(form))
    assert counted(written, date_order=order) == counted(loans)
    assert counted(written.astype(float), date_order=order) == counted(loans)
    with pytest.raises(cd.InputError, match="--date-order"):
        counted(written)


@pytest.mark.parametrize(
    ("first", "form"), [("2001-01", "%Y%m"), ("2019-01", "%y%m01"), ("1998-01", "%y%m28")]
)
def test_six_digits_in_a_series_are_months_or_days(first, form):
    months = pd.period_range(first, periods=24, freq="M")
    table = pd.DataFrame({"date": months.strftime(form), "obligors": 100, "defaults": 1})
    assert cd.read_series(table, date_order="ymd").frame.index.equals(months)


def test_a_1904_workbook_may_mix_dates_and_day_numbers(tmp_path):
    book = Workbook()
    book.epoch = CALENDAR_MAC_1904
    book.active.append(["start", "end", "default"])
    for start, *later in tape().itertuples(index=False):
        days = [None if pd.isna(day) else (day - datetime.datetime(1904, 1, 1)).days for day in later]
        book.active.append([start, *days])
    book.save(tmp_path / "a.xlsx")
    assert counted(tmp_path / "a.xlsx") == counted(tape())


@pytest.mark.parametrize(
    ("freq", "first", "is_told"),
    [
        ("Q-MAR", "2009Q2", False),
        ("Q-SEP", "2009Q4", False),
        ("Q-JAN", "2009Q1", True),
        ("Y-MAR", "2009", True),
    ],
)
def test_a_fiscal_period_is_the_calendar_period_that_it_covers(freq, first, is_told):
    index = pd.period_range(pd.Period("2010" if freq[0] == "Y" else "2010Q1", freq), periods=12, name="date")
    table = pd.DataFrame({"obligors": 100, "defaults": 1, "x": np.arange(12.0) % 5}, index)
    for given in (table, table.reset_index()):
        found = cd.read_series(given)
        assert str(found.frame.index[0]) == first and bool(found.notes) == is_told
        assert cd.read_covariates(given, ["x"], found).frame["x"].tolist() == table["x"].tolist()


@pytest.mark.parametrize("heading", ["", "period", "Month", "index"])
@pytest.mark.parametrize("dates", ["Stand", "Reporting date"])
def test_row_numbers_yield_to_dates(tmp_path, heading, dates):
    series = monthly(np.arange(30) % 5, 1000)
    table = series.assign(x=np.arange(30.0) % 7).rename_axis(dates).reset_index()
    table.to_csv(path := tmp_path / "a.csv", index_label=heading)
    assert cd.read_series(path).frame.equals(series)
    assert cd.read_covariates(path, ["x"], series).frame["x"].tolist() == table["x"].tolist()


def segments(*names):
    return pd.concat(dict.fromkeys(names, monthly([1, 2, 3], 100)), names=["segment"]).reset_index()


def test_segments_that_differ_by_a_stop_are_asked_about():
    names = ["Retail", "retail.", "S.M.E", "SME", "BB+", "BB-", "BB", "1.5", "15"]
    (note,) = cd.read_series(segments(*names), segment="BB").notes
    assert note.startswith('The segments "Retail", "retail.", "S.M.E", "SME" are counted apart.')


def test_names_that_we_guard_are_read_back(tmp_path):
    tape().assign(kind=["+65", "=A", "-1"] * 200).to_csv(tmp_path / "a.csv")
    line = "--segment-column kind --start 2004-01 --end 2005-12 --out"
    assert main(["counts", str(tmp_path / "a.csv"), *line.split(), str(tmp_path / "b.csv")]) == 0
    assert "'=A" in (tmp_path / "b.csv").read_text()
    assert set(cd.read_segments(tmp_path / "b.csv")) == {"+65", "=A", "-1"}


def test_growth_into_a_downturn_is_not_cumulative_but_its_running_total_is():
    rising = cd.read_series(KEYS / "lending" / "rising.csv")
    assert not rising.misread
    assert "cumulative" in cd.read_series(rising.frame.eval("defaults = defaults.cumsum()")).misread[0]
    obligors = 2000 * np.arange(1, 61)
    steady = np.random.default_rng(0).poisson(1e-4 * obligors)
    assert "cumulative" in cd.read_series(monthly(steady.cumsum(), obligors)).misread[0]


def test_an_identifier_is_the_same_in_wide_digits():
    rows = snapshots().astype({"loan": str})
    wide = rows.assign(loan=rows["loan"].mask(rows.index == 14, "\N{FULLWIDTH DIGIT ONE}"))
    assert len({cd.counts_from_loans(each, id_column="loan").summary() for each in (rows, wide)}) == 1


def test_a_vintages_first_count_may_not_be_blank_beside_its_defaults():
    cells = {"date": ["2020-01", "2020-02"] * 2, "vintage": ["2019-01"] * 2 + ["2019-02"] * 2, "defaults": 0}
    with pytest.raises(cd.InputError, match="row 1"):
        cd.read_series(pd.DataFrame(cells).assign(obligors=["", 7, 9, 9]))
