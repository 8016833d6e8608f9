"""Whole commands against a release: python benchmarks/wait.py DATA --book DATA [OPTION ...]

The two versions take turns, since a machine's speed drifts. Both have their compiled code cached, by one
small run first, and no saved fits. The medians go to results/wait.csv. The report is set against the
release's book, in whose turns it runs.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path

import pandas as pd
from scaling import watch

ROOT = Path(__file__).resolve().parents[1]
# The commands that take turns, and how often
ROUNDS = {("fit",): 9, ("verdict",): 3, ("forecast",): 3, ("book", "report"): 3}
BUILDS = ("book", "report")
# By the name of a version's package, which is `helpers` in the earlier ones
IMPORTS = {
    "helpers": "from helpers import book, cli, figures; from helpers.analysis import backtest, forecast; "
    "from helpers.fitting import fit; from helpers.models import simulate",
    "coarse_defaults": "from helpers import analysis, book, figures; "
    "from coarse_defaults import backtest, cli, fit, forecast, simulate",
}
SMALL_RUN = """
series = simulate(72, 1000, -2.5, 0.9, 0.1)
forecast(series), backtest(series, draws=400)
for model in ("binomial", "vasicek", "davis-lo"):
    fit(series, model, draws=100)
"""


def package(checkout: Path) -> str:
    return "coarse_defaults" if (checkout / "src" / "coarse_defaults").is_dir() else "helpers"


def measure(checkout: Path, command: str, arguments: list[str]) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as out:
        line = [sys.executable, "-m", package(checkout), command, *arguments]
        line += ["--out", out] * (command in BUILDS) + ["--horizon", "12"] * (command == "forecast")
        return watch(line, PYTHONPATH=str(checkout / "src"))[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", help="for every command but book and report")
    parser.add_argument("--release", default="fca4122", help="a commit of this repository")
    parser.add_argument("--book", nargs=argparse.REMAINDER, required=True, help="its data and options")
    options = parser.parse_args()
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an install has its bytecode
    rows = []
    with tempfile.TemporaryDirectory() as release:
        archive = subprocess.check_output(["git", "archive", options.release], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", release], input=archive, check=True)
        versions = {options.release: Path(release), "current": ROOT}
        for checkout in versions.values():
            watch(
                [sys.executable, "-c", IMPORTS[package(checkout)] + SMALL_RUN],
                PYTHONPATH=str(checkout / "src"),
            )
        for (command, *new), rounds in ROUNDS.items():
            arguments = options.book if command == "book" else [options.data]
            turns = [(command, version) for version in versions] + [(each, "current") for each in new]
            for _, (name, version) in product(range(rounds), turns):
                measured = measure(versions[version], name, arguments)
                rows.append({"command": name, "version": version} | measured)
    runs = pd.DataFrame(rows).groupby(["command", "version"], sort=False)
    table = runs.agg(seconds=("seconds", "median"), megabytes=("megabytes", "max"))
    table["share"] = table["seconds"] / table["seconds"].where(table.eval("version != 'current'")).ffill()
    table.round(3).to_csv(ROOT / "benchmarks" / "results" / "wait.csv", lineterminator="\n")
    print(table)


if __name__ == "__main__":
    main()
