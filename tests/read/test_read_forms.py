"""Series written as people and programs write them are read back unchanged."""

import csv
import io
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pytest
from known import ROOT

import coarse_defaults as cd

SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="../shared is not beside the repository")

ENGLISH = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"
GERMAN = "Jan Feb Mrz Apr Mai Jun Jul Aug Sep Okt Nov Dez"
FRENCH = "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc."
SPANISH = "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre"


def named(day, language=ENGLISH):
    return language.split()[day.month - 1]


DAY_FORMS = {
    "iso": lambda d: f"{d:%Y-%m-%d}",
    "author": lambda d: f"{d.year}/{d.month}/{d.day}",
    "dots": lambda d: f"{d:%d.%m.%Y}",
    "day first": lambda d: f"{d:%d/%m/%Y}",
    "month first": lambda d: f"{d.month}/{d.day}/{d.year}",
    "day first, short": lambda d: f"{d:%d/%m/%y}",
    "month first, short": lambda d: f"{d.month}/{d.day}/{d:%y}",
    "year first, short": lambda d: f"{d:%y-%m-%d}",
    "digits": lambda d: f"{d:%Y%m%d}",
    "digits, day first": lambda d: f"{d:%d%m%Y}",
    "sas date9": lambda d: f"{d:%d}{named(d).upper()}{d.year}",
    "sas datetime": lambda d: f"{d:%d}{named(d).upper()}{d:%y}:00:00:00",
    "stata td": lambda d: f"{d:%d}{named(d).lower()}{d.year}",
    "oracle": lambda d: f"{d:%d}-{named(d).upper()}-{d:%y} 12.00.00.000000 AM",
    "sql server": lambda d: f"{d:%Y-%m-%d} 00:00:00.000",
    "sql server, default": lambda d: f"{named(d)} {d.day:2} {d.year} 12:00AM",
    "postgres": lambda d: f"{d:%Y-%m-%d} 00:00:00+02",
    "json": lambda d: f"{d:%Y-%m-%d}T00:00:00Z",
    "access": lambda d: f"{d.month}/{d.day}/{d.year} 12:00:00 AM",
    "long": lambda d: f"{d.day_name()}, {d.month_name()} {d.day}, {d.year}",
    "spanish": lambda d: f"{d.day} de {named(d, SPANISH)} de {d.year}",
    "excel serial": lambda d: str((d - pd.Timestamp("1899-12-30")).days),
    "month": lambda d: f"{d:%Y-%m}",
    "month digits": lambda d: f"{d:%Y%m}",
    "month, year": lambda d: f"{d:%m/%Y}",
    "month, short year": lambda d: f"{d:%m/%y}",
    "excel month": lambda d: f"{named(d)}-{d:%y}",
    "german": lambda d: f"{named(d, GERMAN)} {d:%y}",
    "french": lambda d: f"{named(d, FRENCH)}-{d:%y}",
    "sas monyy": lambda d: f"{named(d).upper()}{d:%y}",
    "sas yymm": lambda d: f"{d.year}M{d:%m}",
    "stata tm": lambda d: f"{d.year}m{d.month}",
    "r yearmon": lambda d: f"{named(d)} {d.year}",
    "r tsibble": lambda d: f"{d.year} {named(d)}",
}
POINT_FORMS = [str, "{:,}".format, "{:.1f}".format, "{:,.2f}".format, "{:.18e}".format]
COMMA_FORMS = [lambda n, form=form: form(n).translate(str.maketrans(",.", ".,")) for form in POINT_FORMS]
SPACE_FORMS = [lambda n, mark=mark: f"{n:,}".replace(",", mark) for mark in " \xa0'"]
HEADERS = [
    ("date", "obligors", "defaults"),
    ("DATE", "BONDS", "DEFAULTED"),
    ("Month", "Issuers ", "# Defaults"),
    ("as_of_date", "n_loans", "default_count"),
    ("Month end", "Number of accounts", "Defaulted accounts"),
    ("YearMonth", "LoanCount", "NumDefaults"),
    ("Period", "Obligors (start of month)", "Defaults (count)"),
    ("Stichtag", "Schuldner", "Ausfälle"),
]


def random_series(rng, freq="M", periods=None):
    periods = periods or int(rng.integers(14, 30))
    index = pd.period_range(
        f"{rng.integers(1975, 2010)}-{rng.integers(1, 13):02}", periods=periods, freq=freq
    )
    obligors = (10 ** rng.uniform(2, 8) * rng.uniform(0.9, 1, periods)).astype(np.int64)
    return pd.DataFrame(
        {"obligors": obligors, "defaults": rng.binomial(obligors, 0.01)}, index.rename("date")
    )


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def untidy(rng, series, date_form, number_form):
    """The rows of a table of this series, with a random choice of clutter."""
    days = series.index.to_timestamp(how=pick(rng, "se")).normalize()
    body = [
        [date_form(day), number_form(int(n)), number_form(int(k)), "0.1%", pick(rng, ["", 'a, "b"; c'])]
        for day, n, k in zip(days, series["obligors"], series["defaults"], strict=True)
    ][:: pick(rng, [1, -1])]
    body.insert(rng.integers(len(body)), [""] * 5)
    if rng.random() < 0.5:
        body.append(
            [pick(rng, ["Total", "Grand Total", ""]), "", number_form(int(series["defaults"].sum())), "", ""]
        )
    order = rng.permutation(5)
    table = [[row[i] for i in order] for row in [[*pick(rng, HEADERS), "Default rate", "Note"], *body]]
    title = pick(rng, [[], [["Defaults"], []], [["Obligors and defaults by month"], ["Date", "2024-03-01"]]])
    return title + table + pick(rng, [[], [[], ["Source: risk office"]]])


def write_workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title == "hidden" else "visible"
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def edit_sheet(path, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert old in parts["xl/worksheets/sheet1.xml"]
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content.replace(old, new) if "sheet1" in name else content)


def assert_same(read, series):
    pd.testing.assert_frame_equal(read.frame, series)


@pytest.mark.parametrize("seed, form", list(enumerate(DAY_FORMS)))
def test_text_files_read_back(tmp_path, seed, form):
    rng = np.random.default_rng(seed)
    for freq in "MQ":
        series, delimiter = random_series(rng, freq), pick(rng, ",;\t|")
        numbers = pick(rng, (COMMA_FORMS if delimiter == ";" else POINT_FORMS) + SPACE_FORMS)
        out = io.StringIO(newline="")
        out.write(pick(rng, ["", f"sep={delimiter}\n"]))
        quoting = pick(rng, [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        writer = csv.writer(
            out, delimiter=delimiter, quoting=quoting, lineterminator=pick(rng, ["\n", "\r\n", "\r"])
        )
        writer.writerows(untidy(rng, series, DAY_FORMS[form], numbers))
        encoding = pick(rng, ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
        (tmp_path / "a.csv").write_bytes(out.getvalue().encode(encoding))
        named = encoding if encoding.startswith("utf-16-") else None  # these have no byte-order mark
        assert_same(cd.read_series(tmp_path / "a.csv", encoding=named), series)


@pytest.mark.parametrize("seed", range(12))
def test_workbooks_read_back(tmp_path, seed):
    rng = np.random.default_rng(seed)
    series = random_series(rng, pick(rng, "MMQY"))
    dates = pick(rng, [pd.Timestamp.to_pydatetime, lambda d: d.year * 100 + d.month, DAY_FORMS["day first"]])
    rows = untidy(rng, series, dates, pick(rng, [int, float, str]))
    assert_same(cd.read_series(write_workbook(tmp_path / "a.xlsx", Notes=[["Read me"]], Data=rows)), series)


@pytest.mark.parametrize("seed", range(15))  # one for each way to spoil a cell
def test_any_one_damaged_row_is_refused(tmp_path, seed):
    rng = np.random.default_rng(seed)
    series = random_series(rng)
    dates = DAY_FORMS[pick(rng, list(DAY_FORMS))]
    rows = [[dates(p.to_timestamp()), n, k] for p, n, k in series.itertuples()]
    i = int(rng.integers(1, len(rows) - 1))
    spoilt = [
        [*rows[i][:j], cell, *rows[i][j + 1 :]] for j in range(3) for cell in ("", "NA", "-1", "2.5", "Total")
    ]
    for replacement in [[], [rows[i]] * 2, [rows[i][:2]], [spoilt[seed]]]:
        with (tmp_path / "a.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([HEADERS[0], *rows[:i], *replacement, *rows[i + 1 :]])
        with pytest.raises(cd.InputError, match=r"a\.csv, .*rows? \d+"):
            cd.read_series(tmp_path / "a.csv")


EXPORTS = {
    "r write.csv": '"","date","obligors","defaults"\n"1",1999-12-31,1e+05,3\n"2",2000-01-31,1200,0\n',
    "r write.csv2": '"";"date";"obligors";"defaults"\n"1";1999-12-31;1e+05;3\n"2";2000-01-31;1200;0\n',
    "r write.table": '"date" "obligors" "defaults"\n"1" 1999-12-31 1e+05 3\n"2" 2000-01-31 1200 0\n',
    "r row names": '"","obligors","defaults"\n"Dec 1999",1e+05,3\n"Jan 2000",1200,0\n',
    "year and month": "year,month,obligors,defaults\n1999,12,100000,3\n2000,1,1200,0\n",
    "year and name": "Month,Year,Loans,Defaults\nDecember,1999.0,100000,3\nJanuary,2000.0,1200,0\n",
    "subtotals": "Row Labels,Sum of loans,defaults\n1999-12,100000,3\n1999 Total,100000,3\n2000-01,1200,0",
    "indian": 'date,obligors,defaults\n1999-12,"1,00,000",3\n2000-01,"1,200",0\n',
    "japanese": "date,obligors,defaults\n1999年12月,100000,3\n2000年1月,1200,0\n",
    "excel text guard": 'date,obligors,defaults\n="1999-12",="100000",3\n="2000-01",1200,0\n',
    "sql decimal": "date;obligors;defaults\n1999-12;100000.000;3.000\n2000-01;1200.000;0.000\n",
    "psql": """\
    date    | obligors | defaults
------------+----------+----------
 1999-12-01 |   100000 |        3
 2000-01-01 |     1200 |        0
(2 rows)
""",
    "mysql": """\
+------------+----------+----------+
| date       | obligors | defaults |
+------------+----------+----------+
| 1999-12-01 |   100000 |        3 |
| 2000-01-01 |     1200 |        0 |
+------------+----------+----------+
2 rows in set (0.00 sec)
""",
    "sqlcmd": """\
date                    obligors    defaults
----------------------- ----------- -----------
1999-12-01 00:00:00.000      100000           3
2000-01-01 00:00:00.000        1200           0

(2 rows affected)
""",
    "sqlcmd -s,": "date,loans,defaults\n----,-----,--------\n1999-12,100000,3\n2000-01,1200,0\n(2 rows)",
    "paged": "date,obligors,defaults\n1999-12,100000,3\n\ndate,obligors,defaults\n2000-01,1200,0\n\x1a",
}


@pytest.mark.parametrize("tool", EXPORTS)
def test_exports(tmp_path, tool):
    (tmp_path / "a.txt").write_text(EXPORTS[tool], encoding="utf-8")
    assert cd.read_series(tmp_path / "a.txt").summary().split()[1:] == [
        "1999-12,100000,3",
        "2000-01,1200,0",
    ]


@pytest.mark.parametrize(
    "labels",
    [
        ("1999Q4", "2000Q1"),
        ("1999q4", "2000q1"),
        ("1999-Q4", "2000-Q1"),
        ("Q4 1999", "Q1 2000"),
        ("4Q99", "1Q00"),
    ],
)
def test_quarters(labels):
    series = cd.read_series(pd.DataFrame({"quarter": labels, "obligors": 9, "defaults": 1}))
    assert series.summary() == "date,obligors,defaults\n1999Q4,9,1\n2000Q1,9,1\n"


def test_year_and_quarter_columns():
    table = pd.DataFrame({"year": [1999, 2000], "quarter": [4, 1], "obligors": 9, "defaults": 1})
    assert list(cd.read_series(table).frame.index.astype(str)) == ["1999Q4", "2000Q1"]


@pytest.mark.parametrize("freq", "MQY")
def test_frames_parquet_and_printed_series_read_back(tmp_path, freq):
    series = random_series(np.random.default_rng(0), freq)
    flat = series.to_timestamp().reset_index()
    frames = [
        series,
        series.astype("Int64").reset_index(),
        series.map(Decimal),
        series.astype(float).to_timestamp().tz_localize("Asia/Tokyo"),
        flat.assign(date=flat["date"].dt.date, tags=[[1, 2]] * len(flat)),
        series.assign(segment="A").set_index("segment", append=True),
    ]
    for frame in frames:
        frame.to_parquet(tmp_path / "a.parquet")
        assert_same(cd.read_series(frame), series)
        assert_same(cd.read_series(tmp_path / "a.parquet"), series)
    (tmp_path / "a.csv").write_text(cd.Counts(series).summary())
    assert_same(cd.read_series(tmp_path / "a.csv"), series)


def test_the_segment_and_the_warnings_stand_beside_the_frame():
    table = pd.DataFrame({"date": "Jan-81", "sector": ["ALL", "B"], "obligors": 9, "defaults": 0})
    first = cd.read_series(table)
    assert first.segment == "ALL" and len(first.warnings) == 3
    assert first.frame.attrs == {}


def test_names_stay_text(tmp_path):
    names = ["NA", "001", "1", "1.0", "null", "=1+1", "../$x", "<script>", '{ref}`a`, "b"', "Énergie", "a\nb"]
    table = pd.DataFrame({"date": "2001-01", "segment": names, "obligors": range(1, 12), "defaults": 1})
    table.to_csv(tmp_path / "a b.csv", index=False)
    table.to_parquet(tmp_path / "a b.parquet")
    for source in (table, tmp_path / "a b.csv", tmp_path / "a b.parquet"):
        assert list(cd.read_segments(source)) == names
        assert cd.read_series(source, segment="001").frame["obligors"].item() == 2


def test_sheets(tmp_path):
    def table(n):
        return [HEADERS[0], ["2001-01", n, 1]]

    one = write_workbook(tmp_path / "one.xlsx", hidden=table(5), Data=table(6))
    assert cd.read_series(one).frame["obligors"].item() == 6
    assert cd.read_series(one, sheet="hidden").frame["obligors"].item() == 5
    two = write_workbook(tmp_path / "two.xlsx", **{"2023": table(7), "<é> $x": table(8)})
    assert cd.read_series(two, sheet="<é> $x").frame["obligors"].item() == 8
    with pytest.raises(cd.InputError, match=r'(?s)"2023", .<é> \$x. each.*--sheet'):
        cd.read_series(two)
    with pytest.raises(cd.InputError, match='no sheet "2024"'):
        cd.read_series(two, sheet="2024")


@pytest.mark.parametrize("saved, expected", [(b"<v />", None), (b"<v>0</v>", None), (b"<v>2</v>", [1, 2])])
def test_a_formula_needs_its_result(tmp_path, saved, expected):
    path = write_workbook(tmp_path / "a.xlsx", S=[HEADERS[0], ["2001-01", 9, 1], ["2001-02", 9, 77]])
    edit_sheet(path, b"<v>77</v>", b"<f>C2+1</f>" + saved)
    if expected:
        assert list(cd.read_series(path).frame["defaults"]) == expected
    else:
        with pytest.raises(cd.InputError, match=r'sheet "S", row 3: .*2001-02.*formula with no saved result'):
            cd.read_series(path)


def test_a_last_row_of_uncalculated_formulas_is_not_taken_for_blank(tmp_path):
    rows = [HEADERS[0], ["2001-01", 9, 1], ["=EDATE(A2,1)", "=B2", "=C2"]]
    with pytest.raises(cd.InputError, match="row 3"):
        cd.read_series(write_workbook(tmp_path / "a.xlsx", S=rows))


def test_a_sheet_that_understates_its_extent_is_read_whole(tmp_path):
    path = write_workbook(tmp_path / "a.xlsx", S=[HEADERS[0], ["2001-01", 9, 1], ["2001-02", 9, 2]])
    edit_sheet(path, b'ref="A1:C3"', b'ref="A1:C2"')
    assert len(cd.read_series(path).frame) == 2


@needs_shared
@pytest.mark.parametrize(
    "name", ["clean", "same_author", "same_first_of_month", "same_german_excel", "same_with_total", "sectors"]
)
def test_shared_inputs(name):
    assert (
        cd.read_series(SHARED / f"inputs/{name}.csv").summary() == (SHARED / "inputs/clean.csv").read_text()
    )


@needs_shared
@pytest.mark.parametrize(
    "name, cause",
    [
        ("gap", "2009-03"),
        ("repeat", "2009-03"),
        ("empty_cell", "2009-03"),
        ("swapped", "swapped[?]"),
        ("rates", "a rate"),
    ],
)
def test_shared_refusals(name, cause):
    with pytest.raises(cd.InputError, match=cause):
        cd.read_series(SHARED / f"inputs/refused_{name}.csv")


@needs_shared
def test_yearly_ratings():
    ratings = cd.read_segments(SHARED / "real/sp_annual.csv")
    assert list(ratings) == ["A", "BBB", "BB", "B", "CCC"]
    assert ratings["B"].summary().endswith("\n2000,961,69\n")
    assert (ratings["B"].frame["defaults"] / ratings["B"].frame["obligors"]).mean() == pytest.approx(
        0.0489603, abs=5e-8
    )
