"""The maintainer's page, followed to the letter on a copy of the package."""

import json
import os
import re
import shutil
import subprocess
import sys

from known import ROOT

from coarse_defaults import simulate

PAGE = (ROOT / "book" / "maintaining.md").read_text(encoding="utf-8")


def test_a_model_added_as_the_page_says_is_fitted_by_nuts(tmp_path):
    shutil.copytree(ROOT / "src", tmp_path / "src")
    for name, diff in re.findall(r"```diff\n--- (\S+)\n(.*?)```", PAGE, flags=re.S):
        assert name.startswith("src/coarse_defaults/model/")
        lines, source = diff.splitlines(keepends=True), (tmp_path / name).read_text(encoding="utf-8")
        before, after = ("".join(line[1:] for line in lines if line[0] != other) for other in "+-")
        assert source.count(before) == 1, before
        (tmp_path / name).write_text(source.replace(before, after), encoding="utf-8")

    # A fresh factor each month gives defaults a correlation of 0.01 here, which is the beta-binomial's rho.
    simulate(48, 2000, -1.8, 0.9, 0.01, rho=0.05).to_csv(tmp_path / "counts.csv")
    (line,) = re.findall(r"^coarse-defaults (fit .*)", PAGE, flags=re.M)

    def run(line):
        command = [sys.executable, "-m", "coarse_defaults", *line.split(), "--draws", "400", "--json"]
        env = os.environ | {
            "PYTHONPATH": str(tmp_path / "src"),
            "HOME": str(tmp_path),
            "TMPDIR": str(tmp_path),
            "PATH": "",  # no C compiler
            "NUMBA_OPT": "1",  # compiles sooner, and samples as fast. At 0, sampling is ten times slower.
        }
        return subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)

    done = run(line)
    assert done.returncode == 0, done.stderr
    # Compiled code holds the counts.
    assert not [*tmp_path.glob(".pytensor/**/*.nb*"), *tmp_path.glob("tmp*")]
    assert "g++" not in done.stderr and "UserWarning" not in done.stderr
    report = json.loads(done.stdout)
    assert report["model"] == "beta-binomial"
    assert 0.005 < report["parameters"]["rho"]["median"] < 0.02
    # Counts with a standard deviation of about 37 score about -5 each; the binomial would give them -14.
    assert -5.5 < report["elpd_waic"] / 48 < -4.3
    refused = run(line.replace("nuts", "exact"))
    assert refused.returncode == 2 and "--engine nuts" in refused.stderr
