"""The commands, their exit codes, and make's way to them."""

import json
import os
import shutil
import subprocess
import sys

import pytest
from minibook import AWKWARD, ROOT, write_series

from coarse_defaults.build.execute import BuildError
from coarse_defaults.cli import main
from coarse_defaults.read.data import READ_OPTIONS
from coarse_defaults.settings import DEFAULTS

SIMULATE = "simulate --months 60 --obligors 5000 --mu -3 --phi 0.9 --sigma-eta 0.1"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command line in a folder of small files, for its exit code, output and messages."""
    monkeypatch.chdir(tmp_path)
    write_series(tmp_path / "good.csv", 75)
    write_series(tmp_path / "short.csv", 4)
    write_series(tmp_path / "calm.csv", defaults=[0])
    write_series(tmp_path / "yearly.csv", 20, months=12)

    def command(line, *more):
        return main([*line.split(), *more]), *capsys.readouterr()

    return command


def test_check_prints_the_series_and_its_notes(run, tmp_path):
    code, out, err = run("check good.csv")
    assert (code, out) == (0, (tmp_path / "good.csv").read_text())
    assert "drop the last 3 months" in err
    assert "Note" not in run("check yearly.csv")[2]


@pytest.mark.parametrize(("name", "reason"), [("short.csv", "at least 5"), ("calm.csv", "no defaults")])
def test_check_prints_a_series_that_cannot_be_fitted(run, tmp_path, name, reason):
    code, out, err = run(f"check {name}")
    assert (code, out) == (0, (tmp_path / name).read_text())
    assert reason in err


def test_check_loads_no_fitting_library(tmp_path):
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "coarse_defaults",
        "check",
        write_series(tmp_path / "a.csv"),
    ]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.split("|")[-1].strip() for line in report.splitlines()}
    assert "pandas" in loaded
    assert not loaded & {"numba", "pymc", "arviz", "scipy", "xarray", "matplotlib", "IPython"}


def test_fit_loads_neither_arviz_nor_a_plotting_library(tmp_path):
    code = "import sys; from coarse_defaults.cli import main; main(sys.argv[1:]); print(*sys.modules)"
    command = [sys.executable, "-c", code, "fit", write_series(tmp_path / "a.csv")]
    loaded = set(subprocess.check_output(command, text=True).splitlines()[-1].split())
    assert "numba" in loaded
    assert not loaded & {"pymc", "arviz", "scipy.stats", "xarray", "matplotlib", "IPython"}


def test_simulate_follows_its_seed_and_reads_back(run, tmp_path):
    out = run(f"{SIMULATE} --seed 1")[1]
    assert out == run(f"{SIMULATE} --seed 1")[1] != run(f"{SIMULATE} --seed 2")[1]
    (tmp_path / "simulated.csv").write_text(out)
    assert run("check simulated.csv")[1] == out
    assert len(out.splitlines()) == 61


def test_fit_prints_json_or_text_and_warns_on_stderr(run):
    line = "fit yearly.csv --model vasicek --scale 12 --draws 200 --prior rho=1,999"
    code, out, err = run(line, "--json")
    report = json.loads(out)
    assert (code, report["model"], report["scale"], report["blocks"]) == (0, "vasicek", 12, 20)
    assert report["parameters"]["rho"]["mean"] < 0.005
    assert report["warnings"][0] in err
    assert f"{report['elpd_loo']:.1f}" in run(line)[1]


def test_verdict_prints_json_or_text_and_fit_gives_the_months(run, tmp_path):
    (tmp_path / "courts.csv").write_text(
        run(f"{SIMULATE} --obligors 200000 --sigma-eta 0.02 --calendar on")[1]
    )
    answer = json.loads(run("verdict courts.csv --draws 400 --json")[1])
    assert answer["calendar"] == "yes" and len(answer["checks"]) == 6
    code, out, _ = run("verdict courts.csv --draws 400")
    assert code == 0 and "usual in August" in " ".join(out.split()) and answer["checks"][0]["detail"] in out
    months = json.loads(run("fit courts.csv --calendar on --draws 400 --json")[1])["calendar"]["months"]
    assert len(months) == 12 and months[7] == min(months) == pytest.approx(-0.19, abs=0.04)
    assert "calendar" not in json.loads(run("fit courts.csv --draws 400 --json")[1])


def test_forecast_prints_json_or_text(run):
    line = "forecast good.csv --horizon 6 --obligors 2000 --end 2005-12"
    report = json.loads(run(line, "--json")[1])
    assert (report["origin"], report["horizon"], report["obligors"]) == ("2005-12", 6, 2000)
    code, out, _ = run(line)
    assert code == 0
    assert f" {report['quantiles']['0.95']}\n" in out and "The model is Vasicek" in out
    assert "Expected shortfall at 99.9%" in out


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("", "required"),
        ("check missing.csv", "missing.csv"),
        ("fit good.csv --model gauss", "Unknown model"),
        ("fit good.csv --scale 0", "scale of 0"),
        ("fit yearly.csv --calendar on", "no calendar"),
        ("verdict good.csv --calendar maybe", "maybe"),
        ("fit calm.csv", "no defaults"),
        ("fit good.csv --prior rho", "rho=1,20"),
        ("forecast good.csv --horizon 61", "60"),
        (f"{SIMULATE} --rho 0.1 --q 0.1", "not allowed"),
        (f"{SIMULATE} --phi 1.5", "phi"),
        ("book good.csv", "--out"),
        ("book good.csv --out=", "empty"),
        ("book good.csv --out good.csv", "is a file"),
        ("book --out out yearly.csv", "needs finer data"),
        ("book --out out calm.csv", "no defaults"),
        ("book --out out short.csv", "at least 5"),
        ("book --out out good.csv --sead 1", "--sead"),
        ("book --out out good.csv --seed -1", "seed"),
        ("book --out out good.csv --draws 5", "draws"),
        ("book --out out good.csv --jobs 0", "--jobs"),
        ("book --out out good.csv --scales 1,x", "'x'"),
        ("book --out out good.csv --scales 1,60", "Scale 60 is left out"),
        ("book --out out good.csv --prior tau=1", "tau"),
        ("book --out out good.csv --prior rho=1", "two positive numbers"),
        ("book --out out good.csv --annual good.csv", "one row a year"),
        ("book --out out good.csv --annual missing.csv", "missing.csv"),
        ("book --out out good.csv --cache good.csv", "good.csv"),
    ],
)
def test_refusals_exit_2_and_write_nothing(run, tmp_path, line, reason):
    code, out, err = run(line)
    assert (code, out) == (2, "")
    assert reason in err
    assert not (tmp_path / "out").exists()


def test_an_empty_file_name_is_not_the_demo(run):
    assert run("book --out out", "")[0] == 2


def test_each_option_of_book_is_a_notebook_parameter(run, monkeypatch):
    calls = []
    monkeypatch.setattr(
        "coarse_defaults.build.book.build", lambda settings: calls.append(settings.parameters)
    )
    reading = [f"--{name.replace('_', '-')}=x" for name in READ_OPTIONS]
    others = "--annual a --annual b --scales 3 --seed 1 --draws 500 --engine nuts --cache c --calendar on"
    others += " --covariate x --covariate-file m --scenario s --move-scenario --sum-segments --skip 2020"
    run(f"book f --out o {others} --prior rho=1,20 --prior sigma-eta=0.3", *reading)
    run("book --out o")
    assert calls[0].keys() == DEFAULTS.keys() - {"grades", "migration"}  # which are of `segments`
    assert calls[0]["priors"] == {"rho": [1, 20], "sigma_eta": 0.3}
    assert calls[0]["annual_paths"] == ["a", "b"]
    assert calls[1] == {"output_dir": "o"}


def test_a_failed_build_exits_with_its_message(run, monkeypatch):
    def fail(*_):
        raise BuildError("cell 3")

    monkeypatch.setattr("coarse_defaults.build.book.build", fail)
    with pytest.raises(SystemExit, match="cell 3"):
        run("book --out o")


@pytest.fixture
def make(tmp_path):
    """Run the real Makefile over a command that only prints its arguments."""
    if os.name != "posix" or not shutil.which("make"):
        pytest.skip("needs make and a POSIX shell")
    (tmp_path / ".venv" / "bin").mkdir(parents=True)
    (tmp_path / ".venv" / "bin" / "coarse-defaults").write_text('#!/bin/sh\nprintf "%s\\n" "$@"\n')
    (tmp_path / ".venv" / "bin" / "coarse-defaults").chmod(0o755)
    command = ["make", "-s", "-f", ROOT / "Makefile", "-o", ".venv/.installed", "book"]
    env = {"PATH": os.environ["PATH"], "DATA": "exported", "OUT": "exported", "ARGS": "exported"}
    return lambda *more: subprocess.run(
        [*command, *more], cwd=tmp_path, env=env, capture_output=True, text=True
    )


def test_make_passes_names_unharmed(make):
    name = f"{AWKWARD} #;\\.csv"
    assert make(f"DATA=../{name}").stdout.splitlines()[1:] == [
        f"--out=_build/books/{name}",
        "--",
        f"../{name}",
    ]
    assert make(f"OUT={name}").stdout.splitlines()[1] == f"--out={name}"
    assert make().stdout.split() == ["book", "--out=_build/demo", "--cache", "_build/fits"]


def test_make_never_falls_back_on_the_demo(make):
    assert make("DATA=").stdout.splitlines()[-2:] == ["--", ""]
    assert "Unknown setting data" in make("data=a.csv").stderr
