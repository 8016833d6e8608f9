"""Whole commands against a release: python benchmarks/wait.py DATA --book DATA [OPTION ...]

The two versions take turns, since a machine's speed drifts. Both have their compiled code cached, by one
small run first, and no saved fits. The medians go to results/wait.csv.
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
ROUNDS = {"fit": 9, "verdict": 3, "forecast": 3, "book": 3}
WARM_UP = """
from helpers import analysis, book, cli, figures, fitting, models
series = models.simulate(72, 1000, -2.5, 0.9, 0.1)
analysis.forecast(series), analysis.backtest(series, draws=100)
for model in models.MODELS:
    fitting.fit(series, model, draws=100)
"""


def measure(checkout: Path, command: str, arguments: list[str]) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as out:
        line = [sys.executable, "-m", "helpers", command, *arguments]
        line += {"book": ["--out", out], "forecast": ["--horizon", "12"]}.get(command, [])
        return watch(line, PYTHONPATH=str(checkout / "src"))[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", help="for every command but book")
    parser.add_argument("--release", default="df0d1bf", help="a commit of this repository")
    parser.add_argument("--book", nargs=argparse.REMAINDER, required=True, help="its data and options")
    options = parser.parse_args()
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an install has its bytecode
    rows = []
    with tempfile.TemporaryDirectory() as release:
        archive = subprocess.check_output(["git", "archive", options.release], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", release], input=archive, check=True)
        versions = {options.release: Path(release), "current": ROOT}
        for checkout in versions.values():
            watch([sys.executable, "-c", WARM_UP], PYTHONPATH=str(checkout / "src"))
        for command, rounds in ROUNDS.items():
            arguments = options.book if command == "book" else [options.data]
            for _, version in product(range(rounds), versions):
                measured = measure(versions[version], command, arguments)
                rows.append({"command": command, "version": version} | measured)
    runs = pd.DataFrame(rows).groupby(["command", "version"], sort=False)
    table = runs.agg(seconds=("seconds", "median"), megabytes=("megabytes", "max"))
    table["share"] = table["seconds"] / table["seconds"].groupby("command").transform("first")
    table.round(3).to_csv(ROOT / "benchmarks" / "results" / "wait.csv", lineterminator="\n")
    print(table)


if __name__ == "__main__":
    main()
