"""`coarse-defaults report`, on a yearly series with scenarios. The demo book has its pages on months."""

import hashlib
import io
import json
import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from known import FITS
from PIL import Image
from test_browser import CHROMIUM, browser, faults_in, open_tab  # noqa: F401

import coarse_defaults as cd
from coarse_defaults.build.run import REPORT
from coarse_defaults.cli import main

needs_chromium = pytest.mark.skipif(not CHROMIUM, reason="there is no chromium on PATH")


@pytest.fixture(scope="module")
def report(tmp_path_factory, lend_kernel):
    folder = tmp_path_factory.mktemp("report")
    jobless = 6 + 2 * np.sin(np.arange(16) / 1.3)
    counts = pd.DataFrame(
        {"year": range(2005, 2021), "obligors": 9000 + 37 * np.arange(16), "jobless": jobless}
    )
    counts["defaults"] = np.random.default_rng(0).poisson(20 * np.exp(0.3 * jobless))
    counts.to_csv(folder / "a.csv", index=False)
    for name, level in {"calm": 5, "severe": 11}.items():
        (folder / f"{name}.csv").write_text(f"year,jobless\n2021,{level}\n2022,{level}\n2023,{level}\n")
    line = "report a.csv --covariate jobless --scenario calm.csv --scenario severe.csv --jobs 1 --out out"
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr("coarse_defaults.build.execute.new_kernel", lend_kernel)
        assert main([*line.split(), "--cache", str(FITS)]) == 0
    return folder / "out"


def test_its_figures_are_the_commands_and_it_warns_only_of_its_own_fits(report):
    results = json.loads((report / "results.json").read_bytes())
    counts = cd.read_series(report.parent / "a.csv")
    tails = pd.read_csv(report / "tables" / "tails.csv")
    assert tails["mean"][0] == pytest.approx(cd.forecast(counts).mean)
    assert results["findings"]["verdict"]["yearly_correlation"] == cd.verdict(counts).yearly_correlation
    pds = pd.read_csv(report / "tables" / "scenario_pds.csv").pivot_table("cumulative", "month", "scenario")
    assert (pds["severe"] > 3 * pds["calm"]).all() and "severe" in results["findings"]["summary_scenarios"]
    assert not re.search("Davis-Lo|[Ss]cale", " ".join(results["warnings"] + results["notes"]))
    last_page = (report / "html" / "notebooks" / "report-basis.html").read_text("utf-8")
    assert hashlib.sha256((report.parent / "a.csv").read_bytes()).hexdigest() in last_page


@pytest.mark.parametrize("option", ["--scales 1,12", "--annual a.csv", "--engine nuts"])
def test_it_has_no_option_of_the_papers_chapters(option, capsys):
    assert main(["report", "a.csv", "--out", "out", *option.split()]) == 2
    assert option in capsys.readouterr().err


def test_nbval_passes_on_its_notebooks(report, tmp_path):
    folder = shutil.copytree(report / "notebooks", tmp_path / "notebooks")
    for file in report.parent.glob("*.csv"):
        shutil.copy(file, folder)
    assert {path.stem for path in folder.glob("*.ipynb")} == set(REPORT)
    command = [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", "summary.ipynb"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


@needs_chromium
def test_its_pages_are_sound_short_and_without_code(report, browser):  # noqa: F811
    assert faults_in(report / "html", browser) == []
    words = 0
    with open_tab(browser) as (tab, _):
        for name in REPORT:
            tab.goto((report / "html" / "notebooks" / f"{name}.html").as_uri())
            words += len(tab.inner_text("article").split())
            assert not tab.locator("article :is(pre, .cell_input)").count()
            followers = tab.locator("article .cell:has(figure) + .cell").all_inner_texts()
            assert len(followers) == tab.locator("article figure").count()
            assert all("Download" in text for text in followers)
    assert 1000 < words <= 3500


@needs_chromium
@pytest.mark.parametrize("paper", ["A4", "Letter"])
def test_its_first_page_prints_on_one_white_sheet_from_the_dark_theme(report, browser, paper):  # noqa: F811
    with open_tab(browser) as (tab, _):
        tab.emulate_media(color_scheme="dark")
        tab.goto((report / "html" / "notebooks" / "summary.html").as_uri())

        def brightness():
            return np.median(Image.open(io.BytesIO(tab.screenshot())).convert("L"))

        assert brightness() < 60
        tab.emulate_media(media="print")
        assert brightness() == 255
        assert len(re.findall(rb"/Type /Page\b", tab.pdf(format=paper, print_background=True))) == 1
