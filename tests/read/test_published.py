"""Loan tables, macro series and scenarios as they are published. Three folders of keys have the cases."""

import gzip
import io
import os
import re
import shlex
import subprocess
import sys

import pandas as pd
import pytest
from known import KEYS, real

from coarse_defaults.cli import main

FOLDER = KEYS / "published"
CASES = {
    case["case"]: case | {"folder": folder}
    for folder in (FOLDER, KEYS / "consistent", KEYS / "lending")
    for case in pd.read_csv(folder / "cases.csv", dtype=str).fillna("").to_dict("records")
}


def words(line):
    """The expected tables have no vintages."""
    return shlex.split(re.sub("^counts ", "counts --totals ", line))


@pytest.fixture
def run(monkeypatch, capsys):
    monkeypatch.chdir(FOLDER)

    def command(line, *more):
        return main([*words(line), *map(str, more)]), *capsys.readouterr()

    return command


def assert_table(out, expected):
    found, wanted = pd.read_csv(io.StringIO(out)), pd.read_csv(FOLDER / expected)
    pd.testing.assert_frame_equal(found, wanted, rtol=1e-6, check_like=True)


@pytest.mark.parametrize("name", CASES)
def test_a_case_gives_its_table_or_its_message(run, name, monkeypatch):
    case = CASES[name]
    monkeypatch.chdir(case["folder"])
    if case["zone"]:  # DuckDB reads it once
        command = [sys.executable, "-m", "coarse_defaults", *words(case["command"])]
        out = subprocess.check_output(command, env=os.environ | {"TZ": case["zone"]}, text=True)
        err = ""
    else:
        _, out, err = run(case["command"])
    if not (case["message"] and re.search(case["message"], err)):
        assert out, err
        assert_table(out, case["folder"] / case["expected"])


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case["command"][:6] == "counts"])
def test_the_vintages_add_up_to_the_totals(run, name, monkeypatch, capsys):
    monkeypatch.chdir(CASES[name]["folder"])
    code, totals, _ = run(CASES[name]["command"])
    assert main(shlex.split(CASES[name]["command"])) == code
    if code == 0:
        cells = pd.read_csv(io.StringIO(capsys.readouterr().out)).dropna(subset="defaults")
        sums = cells.groupby(list(cells.filter(["date", "segment"])), sort=False)[
            ["obligors", "defaults"]
        ].sum()
        assert sums.astype(int).to_csv(lineterminator="\n") == totals


WINDOW = "--start 2018-01 --end 2020-06"
TAPE = (FOLDER / "tape_titled.csv").read_text().splitlines()[4:]


@pytest.mark.parametrize(
    "content",
    [
        "\n".join(TAPE).encode("utf-16"),
        ("\ufeff" + "\r\n".join(TAPE)).encode("utf-16-be"),
        "\n".join(TAPE).replace("L00499", "Łódź").encode("cp1250"),
        ("\r\n".join(TAPE[:300]) + "\n" + "\r".join(TAPE[300:])).encode(),
        "\n".join(
            [TAPE[0], "---,---,---,---", *TAPE[1:200], "", ",,,", TAPE[0], *TAPE[200:], "Total,,,500"]
        ).encode(),
        "\n".join(['"A title', 'on two lines"', "", "", *TAPE, "", "(500 rows affected)"]).encode(),
        gzip.compress("\n".join(["Loans", "", *TAPE, "End of report"]).replace(",", ";").encode("utf-16")),
    ],
    ids=["UTF-16", "big-endian", "code page", "line ends", "separators", "titles", "all at once"],
)
def test_a_loan_table_is_the_same_however_it_is_saved(run, tmp_path, content):
    (tmp_path / "loans").write_bytes(content)
    assert_table(run(f"counts {WINDOW}", tmp_path / "loans")[1], "tape.expected.csv")


def test_a_fault_below_titles_and_blank_rows_is_placed_and_never_dropped(run, tmp_path):
    (tmp_path / "a.csv").write_text("\n".join(["Loans", "", *TAPE[:5], "", "L9,soon,,", *TAPE[5:]]))
    assert 'a.csv, row 9: "soon" is not a date' in run(f"counts {WINDOW}", tmp_path / "a.csv")[2]


def test_limits_hold_for_what_a_file_unpacks_to(run, tmp_path):
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"1" * 60_000_000))
    assert "bytes unpacked" in run("check", tmp_path / "a.gz")[2]
    assert "characters in a row" in run(f"counts {WINDOW}", tmp_path / "a.gz")[2]
    (tmp_path / "a.gz").write_bytes((FOLDER / "tape.csv.gz").read_bytes()[:-200])
    assert "cut short" in run(f"counts {WINDOW}", tmp_path / "a.gz")[2]


STATUS = f"counts tape_status.csv --start-column issued --end-column closed --default-column status {WINDOW}"
NUMBERED = f"counts tape_headless.txt --start-column 2 --end-column 3 --default-column 4 {WINDOW}"
LONG = "check counts.csv --covariate OBS_VALUE --covariate-file macro_long.csv"
STACKED = "check counts.csv --covariate-file macro.csv --covariate jobless --scenario scenarios_stacked.csv"


@pytest.mark.parametrize(
    ("line", "advice", "more", "expected"),
    [
        (
            STATUS,
            r"(?s)--default-when.*Charged Off.*Default",
            " --default-when 'Charged Off,Default'",
            "tape",
        ),
        (NUMBERED, "--no-header", " --no-header", "tape"),
        (
            "counts panel_dpd.csv --id-column id --default-column dpd",
            "--default-when",
            " --default-when '>89'",
            "panel",
        ),
        (LONG, r'"NL"(?s:.*)macro_long\.csv#', "#NL", "macro_long"),
        (STACKED, r'"Downside"(?s:.*)stacked\.csv#', "#Downside", "scenario"),
    ],
)
def test_following_the_advice_gives_the_right_table(run, line, advice, more, expected):
    assert re.search(advice, run(line)[2])
    assert_table(run(line + more)[1], f"{expected}.expected.csv")


@pytest.mark.parametrize(
    "text",
    [
        "date,x\n2010-01,1\n2010-01,2\n2010-02,3\n2010-03,4",
        "date,x\n01/02/2010,1\n03/04/2010,2",
        "when,x\nsoon,1\nlater,2",
        "date,y\n2010-01,1",
        "date,x\n2010-W01,1\n2010-W02,2",
    ],
)
def test_a_covariate_files_refusal_offers_no_option_of_the_counts(run, tmp_path, text):
    (tmp_path / "m.csv").write_text(text)
    code, _, err = run("check counts.csv --covariate x --covariate-file", tmp_path / "m.csv")
    assert code == 2 and "m.csv" in err
    assert not re.search("--(date|segment|sheet|encoding|obligors|first)|coarse-defaults counts", err)


def test_a_flag_that_looks_ahead_is_warned_of(run, tmp_path):
    (tmp_path / "a.csv").write_text(
        (FOLDER / "panel_grades.csv").read_text().replace("default", "default_12m")
    )
    assert "look ahead" in run("counts --id-column id --default-column default_12m", tmp_path / "a.csv")[2]
    assert "look ahead" not in run("counts panel_grades.csv --id-column id")[2]


def test_a_segment_that_starts_later_needs_no_warning(run):
    assert "no rows for" not in run("check --segment netherlands", real("europe_countries"))[2]
    assert "no rows for" in run("check --segment germany", real("europe_countries"))[2]


@pytest.mark.parametrize(
    ("file", "name", "value"),
    [
        ("ons_mgsx.csv", "MGSX", 4.0),
        ("ons_mgsx.csv", "Unemployment rate (aged 16 and over, seasonally adjusted)", 4.0),
        ("fred_md_current.csv", "UNRATE", 3.6),
        ("eurostat_teilm020.tsv#T", "NL", 3.0),
        ("eurostat_teilm020.tsv", "F,NL", 3.0),
        ("boe_2025_variable_paths.xlsx", "UK unemployment rate", 4.1),
    ],
)
def test_real_files_are_read_as_published(run, file, name, value):
    counts = real("europe_countries")
    line = "check --segment scotland --start 2019-10 --end 2020-06 --covariate"
    code, out, err = run(line, name, counts, "--covariate-file", counts.with_name(file))
    assert code == 0, err
    assert pd.read_csv(io.StringIO(out), index_col="date")[name]["2020-01"] == value


def test_a_name_may_label_the_rows_of_a_long_table(run, tmp_path):
    macro = pd.read_csv(FOLDER / "macro.csv")
    macro.assign(gdp=1.5).melt("date", ["gdp", "jobless"]).sort_values("date").to_csv(tmp_path / "m.csv")
    out = run("check counts.csv --covariate jobless --covariate-file", tmp_path / "m.csv")[1]
    assert_table(out, "macro.expected.csv")
