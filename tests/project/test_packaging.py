"""Each way to install gives the same package, and the same results."""

import json
import os
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pandas as pd
import pytest
import yaml
from minibook import ROOT, page_of
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name

from helpers import analysis

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def test_conda_installs_this_package_with_the_locked_versions():
    python, *rest = yaml.safe_load((ROOT / "environment.yml").read_bytes())["dependencies"]
    assert python.removeprefix("python=") in SpecifierSet(PROJECT["requires-python"])
    assert rest == ["pip", {"pip": ["--constraint requirements.lock", "--editable .[dev]"]}]
    assert "dev" in PROJECT["optional-dependencies"]


@pytest.mark.skipif(os.name != "posix" or not shutil.which("make"), reason="needs make and a POSIX shell")
@pytest.mark.parametrize("minor", range(10, 16))
def test_make_refuses_another_python_before_it_installs(tmp_path, minor):
    python = tmp_path / "python"
    pretend = (
        f"import sys; sys.version_info = (3, {minor}); exec(sys.argv[2]) if sys.argv[1] == '-c' else 1 / 0"
    )
    python.write_text(f"#!{sys.executable}\n{pretend}\n")
    python.chmod(0o755)
    for name in ("requirements.lock", "pyproject.toml"):
        (tmp_path / name).touch()
    command = ["make", "-s", "-f", ROOT / "Makefile", f"PYTHON={python}"]
    done = subprocess.run(
        command, cwd=tmp_path, env={"PATH": os.environ["PATH"]}, capture_output=True, text=True
    )
    works = f"3.{minor}" in SpecifierSet(PROJECT["requires-python"])
    assert ("Installing" in done.stdout, f"This is Python 3.{minor}" in done.stderr) == (works, not works)


def test_the_lock_pins_every_dependency_within_its_range():
    pins = {}
    for pin in map(Requirement, (ROOT / "requirements.lock").read_text().splitlines()):
        (exact,) = pin.specifier
        assert exact.operator == "=="
        pins.setdefault(pin.name, []).append(exact.version)
    groups = [PROJECT["dependencies"], *PROJECT["optional-dependencies"].values()]
    for wanted in (Requirement(line) for group in groups for line in group):
        if wanted.name != PROJECT["name"]:
            assert all(pin in wanted.specifier for pin in pins[canonicalize_name(wanted.name)]), wanted


def test_the_citation_names_this_version_and_the_paper():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_bytes())
    assert (citation["version"], citation["license"]) == (PROJECT["version"], PROJECT["license"])
    assert citation["references"][0]["authors"][0]["family-names"] == "Mori"


def test_a_wheel_built_from_the_sdist_carries_the_book(tmp_path):
    checkout = shutil.copytree(
        ROOT,
        tmp_path / "checkout",
        ignore=shutil.ignore_patterns(".venv*", "_build", ".git", "*_cache", "__pycache__"),
    )
    private = [
        "notebooks/private.csv",
        "notebooks/private.sas7bdat",
        "book/private.xlsx",
        "book/PRIVATE.XLSX",
        "tests/private.csv.gz",
        "private.csv.gz",
        "PRIVATE.XLSX",
        "private.sas7bdat",
        "data/synthetic/private.csv",
    ]
    for name in private:
        (checkout / name).write_text("private")
    subprocess.run(["git", "init", "-q", checkout], check=True)
    assert (
        subprocess.check_output(["git", "check-ignore", *private], cwd=checkout, text=True).split() == private
    )
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "sdist", "-d", tmp_path], cwd=checkout, check=True
    )
    (sdist,) = tmp_path.glob("*.tar.gz")
    subprocess.run([sys.executable, "-m", "tarfile", "-e", sdist, tmp_path], check=True)
    unpacked = tmp_path / sdist.name.removesuffix(".tar.gz")
    assert not list(unpacked.rglob("private.*"))
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel"], cwd=unpacked, check=True)
    with zipfile.ZipFile(next(unpacked.glob("dist/*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")

    script = "from coarse_defaults.build.run import SOURCES; print(SOURCES)"
    found = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path / "site", capture_output=True, text=True
    )
    sources = Path(found.stdout.strip())
    assert sources == (tmp_path / "site" / "coarse_defaults" / "_sources").resolve()

    def files(root, *patterns):
        return {
            path.relative_to(root) for pattern in patterns for path in root.glob(pattern) if path.is_file()
        }

    assert files(sources, "**/*") == files(
        ROOT, "_*.yml", "book/**/*", "notebooks/*.md", "data/synthetic/*", "benchmarks/results/*"
    )


@pytest.mark.skipif("BUILT_BOOK" not in os.environ, reason="BUILT_BOOK names no book from another install")
def test_another_install_gives_the_tables_that_this_one_does(tmp_path):
    """The book's data lies beside its folder."""
    built = Path(os.environ["BUILT_BOOK"])
    results = json.loads((built / "results.json").read_bytes())
    given = {name: results["settings"][name] for name in ("skip", "scales")}
    given["data_path"] = built.with_name(results["input"]["name"])
    page = page_of(given | {"output_dir": tmp_path, "cache_dir": tmp_path})
    monthly, direct = page.fits(scales=[1], priors=page.monthly_priors), page.fits()
    tables = {
        "variance_scaling": analysis.variance_scaling(page.series, page.scales),
        "autocorrelations": analysis.autocorrelations(monthly["binomial", 1], page.scales),
        "mixing_moments": analysis.mixing_moments(monthly["binomial", 1], page.scales),
        "direct": analysis.direct_table(direct),
        "renormalized": analysis.renormalized_table(monthly, direct, page.priors),
        "tails": page.favoured_fit().tail_table(),
    }
    for name, here in tables.items():
        there = pd.read_csv(built / "tables" / f"{name}.csv")[here.columns]
        pd.testing.assert_frame_equal(there, here, check_dtype=False, rtol=1e-6, atol=1e-12, obj=name)
