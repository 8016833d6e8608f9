"""Counts by vintage and today's book: counted against a plain loop, read in many forms, and refused."""

import io
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import coarse_defaults as cd
from coarse_defaults.cli import main
from coarse_defaults.read import loan_vintages
from coarse_defaults.read.counts import UNKNOWN
from coarse_defaults.read.series import as_counts

MONTHS = pd.period_range("2020-01", "2021-07", freq="M")
WINDOW = {"first_month": "2020-01", "last_month": "2021-06"}
HEAD = "date,vintage,obligors,defaults,exits\n"
TABLE = f"""{HEAD}2020-01,unknown,50,1,2
2020-01,2018,40,2,3
2020-01,2019Q4,30,0,1
2020-02,unknown,47,0,0
2020-02,2018,35,1,34
2020-02,2019Q4,29,1,0
2020-02,2020-01,20,0,1
2020-03,unknown,47,,
2020-03,2019Q4,28,,
2020-03,2020-01,19,,
"""


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "a.csv"
        path.write_text(content if isinstance(content, str) else content.to_csv(index=False))
        return path

    return save


def frame_of(content):
    return pd.read_csv(io.StringIO(content), dtype={"vintage": str})


def assert_same(found, wanted):
    pd.testing.assert_frame_equal(found.frame, wanted.frame)
    pd.testing.assert_frame_equal(found.vintages, wanted.vintages)
    assert found.cohort == wanted.cohort


def written(path, capsys, line):
    """The command's counts that are neither zero nor empty, by date, segment, vintage and column."""
    assert main(["counts", str(path), *line.split()]) == 0
    table = frame_of(capsys.readouterr().out).set_index(["date", "segment", "vintage"])
    return {key: count for key, count in table.stack().items() if count > 0}


def random_tape(seed=0, size=400):
    rng = np.random.default_rng(seed)
    start = pd.Timestamp("2019-03-01") + pd.to_timedelta(rng.integers(0, 900, size), unit="D")
    end, default = (
        (start + pd.to_timedelta(rng.integers(0, 400, size), unit="D")).where(rng.random(size) < share)
        for share in (0.8, 0.2)
    )
    who = rng.integers(0, size // 3, size)
    return pd.DataFrame({"start": start, "end": end, "default": default, "who": who, "part": who % 2 + 1})


def random_panel(seed=0):
    """Loans come, go, miss a month, default and are cured."""
    rng = np.random.default_rng(seed)
    rows = []
    for loan in range(200):
        first = rng.integers(-6, len(MONTHS))
        start = MONTHS[0] + int(first - rng.integers(3))
        for month in MONTHS[max(first, 0) : max(first + rng.integers(1, 20), 0)]:
            if rng.random() > 0.05:
                rows.append((loan, month, int(rng.random() < 0.1), start, loan // 2, loan // 2 % 2 + 1))
    return pd.DataFrame(rows, columns=["loan", "date", "default", "start", "who", "part"])


@pytest.mark.parametrize("merged", [False, True])
def test_a_tape_agrees_with_a_loop_over_its_loans(saved, capsys, merged):
    tape = random_tape()
    wanted = Counter()
    for _, loans in tape.groupby("who" if merged else tape.index):
        failed = loans["default"].min()
        ended = loans["default"].fillna(loans["end"])
        days = pd.period_range(MONTHS[0], MONTHS[-1] + 1).start_time
        is_open = [((loans["start"] <= day) & ~(ended < day)).any() and not failed < day for day in days]
        for i in np.flatnonzero(is_open[:-1]):
            key = str(MONTHS[i]), loans["part"].iloc[0], f"{loans['start'].min():%Y-%m}"
            wanted[*key, "obligors"] += 1
            if MONTHS[i] < MONTHS[-1] and not is_open[i + 1]:
                wanted[*key, "defaults" if failed < days[i + 1] else "exits"] += 1
    line = "--start 2020-01 --end 2021-06 --segment-column part" + " --borrower-column who" * merged
    assert written(saved(tape), capsys, line) == wanted


@pytest.mark.parametrize(
    "more", ["", "--start-column start", "--borrower-column who --start-column start", "--end 2021-03"]
)
def test_a_panel_agrees_with_a_loop_over_its_loans(saved, capsys, more):
    panel = random_panel()
    last = pd.Period("2021-03") if "--end" in more else MONTHS[-1]
    wanted = Counter()
    for _, rows in panel.groupby("who" if "who" in more else "loan"):
        flags = rows.groupby("date")["default"].max()
        vintage = "unknown" if flags.index[0] == MONTHS[0] else str(flags.index[0])
        key = rows["part"].iloc[0], str(rows["start"].min()) if "start" in more else vintage
        for month, flag in flags[flags.shift(fill_value=0) == 0].loc[MONTHS[1] : last + 1].items():
            wanted[str(month), *key, "obligors"] += 1
            if month > last:
                continue
            if flag:
                wanted[str(month), *key, "defaults"] += 1
            elif month == MONTHS[-1]:
                wanted[str(month + 1), *key, "obligors"] += 1
            elif month + 1 not in flags:
                wanted[str(month), *key, "exits"] += 1
    assert written(saved(panel), capsys, f"--id-column loan --segment-column part {more}") == wanted


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (random_tape(), WINDOW),
        (random_panel(), {"id_column": "loan"}),
        (random_panel().loc[lambda rows: rows["date"].dt.month % 3 == 0], {"id_column": "loan"}),
    ],
)
def test_python_gives_what_the_commands_table_reads_as(saved, capsys, table, options):
    line = "--id-column loan" if "loan" in table else "--start 2020-01 --end 2021-06"
    counted = cd.counts_from_loans(table, **options)
    segments = cd.counts_from_loans(table, segment_column="part", **options)
    assert main(["counts", str(saved(table)), "--segment-column", "part", *line.split()]) == 0
    path = saved(capsys.readouterr().out)
    for name, each in cd.read_segments(path).items():
        assert_same(each, segments[name])
    assert_same(cd.read_series(path, sum_segments=True), counted)
    assert_same(cd.read_series(saved(counted.summary())), counted)
    plain = cd.counts_from_loans(table, totals=True, **options)
    assert plain.frame.equals(counted.frame) and plain.vintages is None and plain.cohort is None


@pytest.mark.parametrize(("most", "spans"), [(200, {3}), (100, {12}), (30, None)])
def test_vintages_are_longer_where_the_table_would_be_too_large(monkeypatch, most, spans):
    wanted = cd.counts_from_loans(random_tape(), **WINDOW)
    monkeypatch.setattr(loan_vintages, "MAX_ROWS", most)
    found = cd.counts_from_loans(random_tape(), **WINDOW)
    assert "too large to read" in found.notes[-1] and found.cohort == wanted.cohort
    if spans is None:
        assert found.vintages is None
    else:
        assert set(found.vintages["span"]) == spans
        sums = [each.vintages.groupby("period")[["obligors", "exits"]].sum() for each in (found, wanted)]
        assert sums[0].equals(sums[1])


def test_a_panels_start_may_be_empty_but_not_late():
    panel = pd.DataFrame({"loan": ["a", "b"], "date": "2020-01", "default": 0, "start": ["2019-05-20", ""]})
    found = cd.counts_from_loans(panel, id_column="loan", start_column="start")
    assert set(found.vintages["vintage"]) == {UNKNOWN, 12 * 2019 + 4}
    with pytest.raises(cd.InputError, match="row 2: the loan starts after"):
        cd.counts_from_loans(panel.replace("", "2020-02-01"), id_column="loan", start_column="start")


def test_a_table_is_read_and_printed_as_it_was_written(saved, capsys):
    counts = cd.read_series(saved(TABLE))
    assert counts.frame.to_numpy().tolist() == [[120, 3], [131, 2]]
    assert counts.cohort == 94 and not counts.notes
    assert counts.vintages.query("period == 1").to_numpy().tolist() == [
        [1, UNKNOWN, 0, 1, 47, 0, 0],
        [1, 12 * 2018, 12, 25, 35, 1, 34],
        [1, 12 * 2019 + 9, 3, 4, 29, 1, 0],
        [1, 12 * 2020, 1, 1, 20, 0, 1],
    ]
    assert main(["check", str(saved(TABLE))]) == 0
    assert capsys.readouterr().out == TABLE
    assert_same(as_counts(frame_of(TABLE).sample(frac=1, random_state=0)), counts)


@pytest.mark.parametrize(
    "content",
    [
        TABLE.replace("vintage", "Origination Month").replace("exits", "Closed"),
        TABLE.replace("vintage", "cohort_month").replace("date", "report month"),
        TABLE.replace("exits", "remark"),  # they are inferred
        TABLE.replace("unknown", ""),
        TABLE.replace("unknown", "<2018-01"),
        TABLE.replace("01,unknown,50,1,2", "01,before 2010,45,1,1\n2020-01,n/a,5,0,1"),
        TABLE.replace(",2020-01,", ",Jan 2020,").replace("2019Q4", "Q4 2019"),
        TABLE + "2020-01,Total,120,3,6\n2020-02,2018 Total,35,1,34\nTotal,,251,5,41",
        TABLE + "2020-01,,120,3,6\n2020-02,,131,2,35",
        TABLE + "2020-01,2020-02,,,\n2020-01,2020-01,0,0,0\n2020-03,2018,0,0,0\n2020-04,2018,,,",
    ],
)
def test_other_ways_to_write_it(saved, content):
    assert_same(cd.read_series(saved(content)), cd.read_series(saved(TABLE)))


@pytest.mark.parametrize(
    ("labels", "span"),
    [
        (["2019-12-31", "2020-12-31"], 12),
        (["1.1.2019", "1.1.2020"], 12),
        (["2019-12-31", "2020-03-31"], 3),
        (["2019-10-01", "2020-01-01"], 3),
    ],
)
def test_a_day_may_stand_for_its_year_or_quarter(labels, span):
    table = pd.DataFrame({"date": "2020-02", "began": labels, "obligors": 9, "defaults": 1})
    cells = cd.read_series(table, vintage_column="began").vintages
    assert cells[["span", "age"]].to_numpy().tolist() == [[span, span + 1], [span, 1]]


def test_a_vintage_may_come_in_parts():
    parts = {"issue year": 2019, "issue quarter": [1, 2]}
    table = pd.DataFrame({"date": "2020-01", **parts, "obligors": 9, "defaults": 1})
    assert cd.read_series(table).vintages["age"].tolist() == [12, 9]


def test_no_exits_are_inferred_while_a_vintage_grows():
    table = {"vintage": "2020Q1", "obligors": [10, 9, 20, 18, 19, 15], "defaults": 1}
    counts = as_counts(pd.DataFrame(table, MONTHS[:6]))
    assert counts.vintages["exits"].fillna(-1).tolist() == [-1, -1, -1, -1, 3, -1]


def test_the_period_after_the_end_is_todays_book_unless_it_has_a_fault(saved):
    counts = cd.read_series(saved(TABLE.replace("35,1,", "35,x,")), end="2020-01")
    assert counts.cohort == 131 and counts.vintages.query("period == 1")["defaults"].isna().all()
    counts = cd.read_series(saved(TABLE.replace("35,1,", "x,1,")), end="2020-01")
    assert counts.cohort is None and set(counts.vintages["period"]) == {0}


@pytest.mark.parametrize(("obligors", "kept"), [("35", 4), ("?", 0)])
def test_a_skipped_period_keeps_its_obligors_if_all_are_usable(saved, obligors, kept):
    counts = cd.read_series(saved(TABLE.replace("35,1,", f"{obligors},x,")), skip="2020-02")
    assert counts.frame["obligors"].tolist() == [120, 0] and counts.cohort == 94
    assert counts.vintages.query("period == 1")["defaults"].isna().tolist() == [True] * kept
    assert_same(cd.read_series(saved(counts.summary()), skip="2020-02"), counts)


def test_covariates_may_stand_in_the_same_file(saved):
    table = frame_of(TABLE)
    table["jobless"] = table["date"].map({"2020-01": 4.5, "2020-02": 5.5})
    for written in (table, table.assign(jobless=table["jobless"].mask(table["date"].duplicated()))):
        path = saved(written)
        assert cd.read_covariates(path, ["jobless"], cd.read_series(path)).frame["jobless"].tolist() == [
            4.5,
            5.5,
        ]
    with pytest.raises(cd.InputError, match="2020-01 is repeated"):
        cd.read_covariates(saved(table.assign(jobless=range(10))), ["jobless"], table)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("2020-02,2020-03,9,1,0", 'the vintage "2020-03" is after its date, 2020-02'),
        ("2020-02,2017,9,0,10", "0 defaults and 10 exits among 9 obligors"),
        ("2020-02,2017,9,5,5", "5 defaults and 5 exits among 9"),
        ("2020-02,2017,9,10,0", "10 defaults among 9"),
        ("2020-02,2017,9,,0", "the defaults cell of 2020-02 is empty"),
        ("2020-02,2017,9,1,-1", "cannot be negative"),
        ("2020-02,2018,9,1,0", 'repeats or overlaps "2018" in row 6'),
        ("2020-02,2018-05,9,1,0", 'repeats or overlaps "2018" in row 6'),
        ("2020-02,unknown,9,1,0", "repeats or overlaps"),
        ("2020-02,soon,9,1,0", '"soon" is not a month, quarter or year'),
        ("2020-13,2017,9,1,0", "not a date"),
    ],
)
def test_a_fault_is_refused_with_its_row(saved, row, cause):
    with pytest.raises(cd.InputError, match=f"row 12: .*{cause}"):
        cd.read_series(saved(TABLE + row))


def test_a_hole_in_a_vintage_is_no_empty_half(saved):
    with pytest.raises(cd.InputError, match="row 7: the obligors cell of 2020-02 is empty"):
        cd.read_series(saved(TABLE.replace("29,1,0", ",,")))


def test_a_table_with_one_kind_of_date_has_no_vintages(saved):
    rows = "\n2020-01,9,1\n2020-02,9,1"
    with pytest.raises(cd.InputError, match="no date column"):
        cd.read_series(saved("vintage,obligors,defaults" + rows))
    counts = cd.read_series(saved("cohort month,obligors,defaults" + rows))
    assert counts.vintages is None and "If a row is a vintage" in counts.notes[0]
    pools = pd.DataFrame({"date": MONTHS, "cohort date": MONTHS, "obligors": 9, "defaults": 1})
    assert cd.read_series(pools).vintages is None


def test_plain_counts_may_end_with_todays_book(saved):
    content = "date,obligors,defaults\n2020-01,9,1\n2020-02,8,0\n2020-03,12,\n"
    counts = cd.read_series(saved(content))
    assert (len(counts.frame), counts.cohort, counts.summary()) == (2, 12, content)
    skipped = cd.read_series(saved(content), skip="2020-03")
    assert (len(skipped.frame), skipped.cohort) == (3, 12)
    assert cd.read_series(saved(content), end="2020-02").cohort is None
    with pytest.raises(cd.InputError, match="2020-03 is missing"):
        cd.read_series(saved(content.replace("2020-03", "2020-04")))


def test_each_segment_has_its_own_book(saved):
    content = "date,segment,obligors,defaults\n2020-01,A,9,1\n2020-01,B,5,0\n2020-02,A,7,\n2020-02,C,2,\n"
    segments = cd.read_segments(saved(content))
    assert (segments["A"].cohort, segments["B"].cohort) == (7, None)
    assert "only today's book" in str(segments["C"])
    assert cd.read_series(saved(content), sum_segments=True).cohort is None
    assert cd.read_series(saved(content + "2020-02,B,6,"), sum_segments=True).cohort == 15
    with pytest.raises(cd.InputError, match="row 4: the defaults cell of 2020-02 is empty"):
        cd.read_series(saved(content + "2020-02,B,6,1"), sum_segments=True)
