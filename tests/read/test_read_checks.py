"""What the reader refuses, what it warns of, and the options that settle either."""

import subprocess
import sys
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest

import coarse_defaults as cd

HEAD = "date,obligors,defaults\n"


@pytest.fixture
def read(tmp_path):
    def read(content, reader=cd.read_series, **options):
        (tmp_path / "a.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return reader(tmp_path / "a.csv", **options)

    return read


def monthly(obligors, defaults, start="2001-01"):
    index = pd.period_range(start, periods=len(defaults), freq="M", name="date")
    return pd.DataFrame({"obligors": obligors, "defaults": defaults}, index=index)


@pytest.mark.parametrize(
    "content, message",
    [
        (HEAD + "2001-01,9,1\n2001-03,9,1", "between rows 2 and 3: 2001-02 is missing.*--start"),
        (HEAD + "2001Q1,9,1\n2001Q4,9,1", "2001Q2 to 2001Q3 are missing"),
        (HEAD + "2001-01,9,1\n\n2001-01,9,1", "row 4: 2001-01 is repeated from row 2.*--segment-column"),
        (HEAD + "2001-01-07,9,1\n2001-01-08,9,1", "repeated.*day and month swapped"),
        (HEAD + "2001-01,9,1\n2001-02,9,\n2001-03,9,1", "row 3: the defaults cell of 2001-02 is empty"),
        (HEAD + "2001-01,NULL,1", "obligors cell of 2001-01 is empty"),
        (HEAD + "2001-01,9,-", "not a number.*0 where there were none"),
        (HEAD + "2001-01,9,-1", "row 2: .*negative"),
        (HEAD + "2001-01,9,1.5", "not a whole number"),
        (HEAD + "2001-01,900,0.250", "looks like a rate"),
        (HEAD + "2001-01,900,2%", "looks like a rate"),
        (HEAD + "2001-01,$900,2", "not a number"),
        (HEAD + "2001-01,1e999,2", "not a number"),
        (HEAD + "2001-01,12,31", "row 2: 31 defaults among 12 obligors in 2001-01.*swapped"),
        (HEAD + "2001-01,0,0", "no obligors in 2001-01"),
        (HEAD + "2001-01,1000000001,0", "limit of 1,000,000,000"),
        (HEAD + "2001-01,9,1\n,9,2", "row 3: the date is empty"),
        (HEAD + "2001-01,9,1\n2001-13,9,2", 'row 3: "2001-13" is not a date'),
        (HEAD + "2001-01,9,1\n2001-02,9,1\n2002,9,2", 'row 4: "2002" is not a date like the others'),
        (HEAD + "17714,9,1\n17745,9,2", '"17714" is not a date'),  # SAS's July 2008, but Excel's June 1948
        (HEAD + "2001-01,5,001,0\n2001-02,5,002,0", "row 2 has more cells than the header"),
        (HEAD[:-1] + ',note\n2001-01,9,1,"oops\n2001-02,9,1,\n', "row 2: a quotation mark is left open"),
        ("date,obligors,Defaults (%)\n2001-01,900,2", "no defaults column.*Rates"),
        ("date,obligors,non_defaults\n2001-01,900,2", "no defaults column"),
        ("date,Loans ($),defaults\n2001-01,900,2", "no obligors column.*--obligors-column"),
        ("date,obligors,defaults,Defaults\n2001-01,9,1,2", "could each be the defaults column"),
        ("2001-01,9,1\n2001-02,9,1", "start the table with a row such as"),
        ("date,sector,obligors,defaults\n2001-01,A,9,1\n2001-02,,9,1", "row 3: the segment is empty"),
        ("date,sector,obligors,defaults\n2001-01,A,9,1\n,ALL,9,2", 'segment "ALL", row 3: the date is empty'),
        (HEAD, "no rows of counts"),
        ("\n\n", "is empty"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old or password-protected"),
        (b"PK\x03\x04 cut short", "cannot be read as an xlsx workbook"),
        (b"PAR1 cut short", "cannot be read as a Parquet file"),
        (b"\x89PNG\x00\x01" + b"x" * 200, "not a text table"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(cd.InputError, match=rf"(?s)^a\.csv.*{message}"):
        read(content)


@pytest.mark.parametrize(
    "content, option, answers",
    [
        (HEAD + "01/02/2001,9,1", "date_order", {"dmy": "2001-02,9,1", "mdy": "2001-01,9,1"}),
        (HEAD + "01/02/03,9,1\n01/03/03,9,1", "date_order", {"dmy": "2003-02,9,1", "ymd": "2001-02,9,1"}),
        (HEAD + "2001-01,812.000,1", "thousands", {".": "2001-01,812000,1", ",": "2001-01,812,1"}),
        (
            "date;loans;defaults\n2001-01;812,000;1",
            "thousands",
            {",": "2001-01,812000,1", ".": "2001-01,812,1"},
        ),
        ("date;loans;defaults\n2001-01;812.000;1.000", "thousands", {",": "2001-01,812,1"}),
        ("date;loans;defaults\n2001-01;9000;2.500", "thousands", {".": "2001-01,9000,2500"}),
        ("date,issuers,bonds,defaults\n2001-01,8,9,1", "obligors_column", {"Issuers": "2001-01,8,1"}),
        ("date,loans,bad\n2001-01,8,1", "defaults_column", {"bad": "2001-01,8,1"}),
        ("report_date,month,loans,defaults\n2001-02-05,2001-01,8,1", "date_column", {"month": "2001-01,8,1"}),
        ("date,sector,rating,loans,defaults\n2001-01,A,B,8,1", "segment_column", {"rating": "2001-01,8,1"}),
        ("date,sector,loans,defaults\n2001,A,8,1\n2001,B,9,1", "segment", {"A": "2001,8,1", "b": "2001,9,1"}),
        (HEAD + "2001-01,9,\n2001-03,9,1", "start", {"2001-03": "2001-03,9,1"}),
    ],
)
def test_the_option_that_a_refusal_names_settles_it(read, content, option, answers):
    with pytest.raises(cd.InputError, match="--" + option.replace("_", "-")):
        read(content)
    for value, first_row in answers.items():
        assert read(content, **{option: value}).summary().split()[1] == first_row


@pytest.mark.parametrize(
    "options",
    [
        {"date_order": "dym"},
        {"thousands": "x"},
        {"encoding": "nope"},
        {"start": "soon"},
        {"start": "2002"},
        {"sheet": "A"},
        {"segment": "A"},
    ],
)
def test_bad_options(read, options):
    with pytest.raises(cd.InputError, match="--" + next(iter(options)).replace("_", "-")):
        read(HEAD + "2001-01,9,1", **options)


def test_a_misspelt_option_or_column_or_file_is_an_error(read, tmp_path):
    with pytest.raises(TypeError, match="segmnet"):
        read(HEAD, segmnet="A")
    with pytest.raises(cd.InputError, match='no column is named "sector"'):
        read(HEAD + "2001-01,9,1", segment_column="sector")
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(cd.InputError, match="cannot be read"):
            cd.read_series(path)


@pytest.mark.parametrize("cell", [1.234, True])
def test_a_typed_cell_is_not_read_as_text(cell):
    with pytest.raises(cd.InputError, match="number"):
        cd.read_series(monthly(9000, [1, cell]))


def test_start_and_end_take_in_whole_periods():
    series = cd.read_series(monthly(9, [1] * 48), start="2002Q2", end="2003").frame
    assert (str(series.index[0]), str(series.index[-1])) == ("2002-04", "2003-12")


def test_a_code_page_is_flagged_and_can_be_named(read):
    content = "date,sector,loans,defaults\n2001,Łódź,8,1".encode("cp1250")
    assert "--encoding" in read(content).warnings[0]
    assert read(content, encoding="cp1250").segment == "Łódź"


@pytest.mark.parametrize(
    "table, warning",
    [
        (monthly(900, np.cumsum([1, 0, 2] * 8)), "cumulative"),
        (monthly(900, np.tile(np.cumsum([1, 0, 2] * 4), 3)), "year to date"),
        (monthly([900, 900, 9000], [1, 0, 1]), "900 to 9,000 in 2001-03"),
        (monthly(900, [0, 0, 0]), "no defaults at all"),
        (monthly(900, [1, 0]).assign(loans=5000), '"obligors" was used'),
        (monthly(900, [1, 0]).assign(segment=["AL", "ALL"]), "no rows for 1 of the file's periods"),
        (monthly(900, [1, 0]).set_axis(["2008-06-30T22:00:00Z", "2008-07-31T22:00:00Z"]), "a month early"),
        (monthly(900, [1, 0, 1]).set_axis(["2008-03-31", "2008-06-30", "2008-09-30"]), "3 months apart"),
    ],
)
def test_warnings(capsys, table, warning):
    assert any(warning in note for note in cd.read_series(table).warnings)
    assert capsys.readouterr() == ("", "")


def test_ordinary_series_raise_no_warning():
    rng = np.random.default_rng(0)
    for mean in np.geomspace(0.2, 500, 30):
        assert cd.read_series(monthly(50_000, rng.poisson(mean, 60))).warnings == []


def test_a_faulty_segment_leaves_the_rest(read):
    rows = [
        "2001-02,Z,5,1",
        "2001-01,gap,5,1",
        "2001-03,gap,5,1",
        "x,date,5,1",
        "2001-01,ALL,9,2",
        "2001-03,Z,6,0",
    ]
    content = "\n".join(["date,segment,obligors,defaults", *rows])
    found = read(content, cd.read_segments)
    assert list(found) == ["Z", "gap", "date", "ALL"]
    assert found["Z"].summary() == HEAD + "2001-02,5,1\n2001-03,6,0\n"
    assert found["ALL"].summary() == HEAD + "2001-01,9,2\n"
    assert isinstance(found["gap"], cd.InputError) and "2001-02 is missing" in str(found["gap"])
    assert isinstance(found["date"], cd.InputError) and "row 5" in str(found["date"])
    assert list(read(content, cd.read_segments, segment="Z")) == ["Z"]
    with pytest.raises(cd.InputError, match="--segment-column"):
        read(HEAD + "2001-01,9,1", cd.read_segments)


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame.assign(rate=frame["defaults"] / frame["obligors"]),
        lambda frame: frame.assign(note="x", year=frame.index.year)[["note", "year", "defaults", "obligors"]],
        lambda frame: frame.astype(float).assign(jobless=5.0),
    ],
)
def test_a_skipped_series_may_gain_columns(change):
    counts = cd.read_series(cd.simulate(48, 5000, -2.7, 0.8, 0.05, start="2001-01"), skip="2002-03:2002-05")
    frame = change(counts.frame)
    pd.testing.assert_frame_equal(cd.read_series(frame).frame, counts.frame)
    pd.testing.assert_frame_equal(cd.fit(frame, draws=100).counts.frame, counts.frame)


def test_a_column_that_is_added_in_place_is_not_fitted():
    counts = cd.read_series(cd.simulate(48, 5000, -2.7, 0.8, 0.05, start="2001-01"), skip="2004-12")
    counts.frame["note"] = "x"
    fitted = cd.fit(counts, draws=100).counts
    assert list(fitted.frame) == ["obligors", "defaults"]
    assert (fitted.warnings, fitted.cohort) == (counts.warnings, 5000)


def test_a_sum_with_an_empty_or_missing_period_is_refused_unless_it_is_skipped():
    empty = dict.fromkeys("AB", monthly([9, 0, 9], [1, 0, 1]))
    apart = {"A": monthly(9, [1]), "B": monthly(9, [1], "2001-03")}
    for parts, cause in [(empty, "no obligors in 2001-02"), (apart, "2001-02 is missing")]:
        table = pd.concat(parts, names=["segment"])
        with pytest.raises(cd.InputError, match=cause):
            cd.read_series(table, sum_segments=True)
        assert "\n2001-02,,\n" in cd.read_series(table, sum_segments=True, skip="2001-02").summary()


def test_long_and_large_series(read):
    series = monthly(100_000_000, np.arange(5000) % 7 * 100_000, start="1990-01")
    pd.testing.assert_frame_equal(read(series.to_csv()).frame, series)
    with pytest.raises(cd.InputError, match="limit of 12,000"):
        cd.read_series(monthly(9, [1] * 12_001))


def test_files_past_a_limit_are_refused_unread(tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(50_000_001)
    (tmp_path / "long.csv").write_text(HEAD + "1,1,1\n" * 1_100_000)
    (tmp_path / "dates.csv").write_text(HEAD + "".join(f"{i},1,1\n" for i in range(30_001)))
    (tmp_path / "wide.csv").write_text("1," * 1_000_000)
    pd.DataFrame({"obligors": np.zeros(1_100_000, dtype=np.int8)}).to_parquet(tmp_path / "long.parquet")
    archive = zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1)
    with archive, archive.open("xl/worksheets/sheet1.xml", "w") as sheet:
        for _ in range(101):
            sheet.write(b" " * 1_000_000)

    tracemalloc.start()
    try:
        for path in tmp_path.iterdir():
            with pytest.raises(cd.InputError, match="past the limit"):
                cd.read_series(path)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


def test_the_reader_loads_no_heavy_library():
    code = "import sys; from coarse_defaults import counts_from_loans, read_covariates\n"
    code += "print({'scipy', 'numba', 'matplotlib', 'openpyxl'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
