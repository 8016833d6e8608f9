"""Encodings, `counts --out`, and names that a message offers for pasting into a shell."""

import gzip
import os
import subprocess
from pathlib import Path

import pandas as pd
import pytest

import coarse_defaults as cd
from coarse_defaults.cli import main
from coarse_defaults.read import files

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files and a POSIX shell")
WINDOW = {"first_month": "2020-01", "last_month": "2020-01", "segment_column": "city"}
LINE = ["counts", "loans.csv", "--totals", "--start=2020-01", "--end=2020-01", "--segment-column=city"]
COUNTED = "date,segment,obligors,defaults\n2020-01,Łódź,1,0\n".encode()


@pytest.mark.parametrize(
    "title", ["", "€", "2020-01\t€", "(€m);(€m);%;Løn", "+----+----+", "encoding: cp1252"]
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_symbols_do_not_mislead_about_the_encoding(tmp_path, title, encoding):
    name = "§1\N{EN DASH}2 ÄÖÜ ±€"
    (tmp_path / "a").write_text(f'{title}\ndate,segment,loans,defaults\n2001,"{name}",9,1', encoding)
    counts = cd.read_series(tmp_path / "a")
    assert counts.segment == name
    assert bool(counts.warnings) == (encoding == "cp1252")


@pytest.mark.parametrize("encoding", ["cp1250", "utf-16-le", "utf-16-be"])
def test_another_encoding_is_refused_until_it_is_named(tmp_path, encoding):
    (tmp_path / "a").write_text("date,segment,loans,defaults\n2001,Síť,9,1", encoding)
    with pytest.raises(cd.InputError, match="--encoding"):
        cd.read_series(tmp_path / "a")
    assert cd.read_series(tmp_path / "a", encoding=encoding).segment == "Síť"


@pytest.fixture
def streamed(tmp_path, monkeypatch):
    """Count a file that is too large to be held."""
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 1000)

    def count(content):
        (tmp_path / "a").write_bytes(content)
        found = cd.counts_from_loans(tmp_path / "a", **WINDOW)
        return {name: each.frame["obligors"].item() for name, each in found.items()}

    return count


HEAD = "start,end,default,city,note\n"
PLAIN = f"2019-06-14,,,Bern,{'x' * 200}\n" * 6000  # over a megabyte


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("name", ["Zürich", "€ zone"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_a_large_file_may_show_its_encoding_only_at_its_end(streamed, encoding, name, pack):
    content = f"{HEAD}{PLAIN}2019-06-14,,,{name},\n".encode(encoding)
    assert streamed(pack(content)) == {"Bern": 6000, name: 1}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("shift", range(3))
def test_the_sample_of_a_large_file_cuts_no_character(streamed, encoding, shift):
    rows = f"2019-06-14,,,東京,{'😀' * 500}\n" * 600
    assert streamed(f"\ufeff{' ' * shift}{HEAD}{rows}".encode(encoding)) == {"東京": 600}


def test_a_large_file_that_changes_its_encoding_is_refused(streamed):
    row = "2019-06-14,,,Zürich,\n"
    with pytest.raises(cd.InputError, match="--encoding"):
        streamed(f"{HEAD}{row}{PLAIN}".encode() + row.encode("cp1252"))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("loans.csv").write_text("start,end,default,city\n2019-06-14,,,Łódź\n", "utf-8")
    Path("earlier.csv").write_text("earlier")
    return tmp_path


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("out", ["new.csv", "earlier.csv"])
def test_out_gets_what_would_be_printed(folder, capsys, out):
    before = contents(folder)
    assert main([*LINE, "--out", out]) == main(LINE) == 0
    assert capsys.readouterr().out.encode() == COUNTED
    assert contents(folder) == before | {out: COUNTED}


@pytest.mark.parametrize(
    ("more", "reason"),
    [
        (["--out", "./loans.csv"], "would overwrite the loans"),
        (["--out", "absent/a.csv"], "Cannot write to absent/a.csv"),
        (["--out", "loans.csv/a.csv"], "Cannot write to loans.csv/a.csv"),
        (["--out", "."], "a plain file"),
        (["--out", ""], "is empty"),
        (["--out", "earlier.csv", "--end-column", "absent"], "one column each"),
        (["--out", "new.csv", "--end-column", "absent"], "one column each"),
    ],
)
def test_a_refusal_changes_no_file(folder, capsys, more, reason):
    before = contents(folder)
    assert main([*LINE, *more]) == 2
    assert reason in capsys.readouterr().err
    assert contents(folder) == before


@pytest.mark.parametrize(("fault", "code"), [(KeyboardInterrupt(), 1), (OSError(28, "No space left"), 2)])
def test_a_write_that_stops_halfway_changes_no_file(folder, monkeypatch, fault, code):
    def write_half(path, content):
        path.write_text("date,seg")
        raise fault

    before = contents(folder)
    monkeypatch.setattr(Path, "write_bytes", write_half)
    assert main([*LINE, "--out", "earlier.csv"]) == code
    assert contents(folder) == before


@posix
def test_out_follows_links_and_keeps_a_private_file_private(folder):
    Path("soft").symlink_to("loans.csv")
    Path("hard").hardlink_to("loans.csv")
    assert main([*LINE, "--out", "soft"]) == main([*LINE, "--out", "hard"]) == 2
    Path("link").symlink_to("earlier.csv")
    Path("earlier.csv").chmod(0o600)
    assert main([*LINE, "--out", "link"]) == 0
    assert Path("earlier.csv").read_bytes() == COUNTED
    assert Path("earlier.csv").stat().st_mode & 0o777 == 0o600


@posix
@pytest.mark.parametrize("name", ["Retail loans", "it's", "$5m", "`id`", 'a "b"', "a\\", "wow!", "a;b*", "~"])
def test_a_name_on_offer_can_be_pasted_into_a_shell(name):
    table = pd.DataFrame({"date": "2001", "segment": ["A", name], "obligors": 9, "defaults": 1})
    with pytest.raises(cd.InputError) as refusal:
        cd.read_series(table)
    offered = str(refusal.value).partition('one of "A", ')[2].partition(", or --sum-segments")[0]
    assert subprocess.check_output(["sh", "-c", f"printf %s {offered}"], text=True) == name
