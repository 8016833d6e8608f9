"""The known-truth study behind "How far the conclusions hold": python benchmarks/known_truth.py"""

import argparse
import sys
from pathlib import Path

import pandas as pd

from helpers.analysis.validation._study import study_row, study_tasks
from helpers.fitting._parallel import spread

RESULT = Path(__file__).parents[1] / "data" / "synthetic" / "known_truth.csv"

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=200, help="for each truth and portfolio size")
    parser.add_argument("--jobs", type=int, default=-1, help="worker processes; all cores by default")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    parser.add_argument("--out", type=Path, default=RESULT)
    options = parser.parse_args()

    tasks, rows = study_tasks(options.series), []
    for row in spread(study_row, tasks, options.jobs, options.scheduler):
        rows.append(row)
        print(f"\r{len(rows)} of {len(tasks)} series", end="", file=sys.stderr, flush=True)
    print(file=sys.stderr)
    table = pd.DataFrame(rows).sort_values(["truth", "obligors", "number"])
    table.to_csv(options.out, index=False, float_format="%.3g", lineterminator="\n")
