"""The known-truth study behind "How far the conclusions hold": python benchmarks/known_truth.py"""

import argparse
import sys
from pathlib import Path

import pandas as pd

from helpers.analysis.validation._study import outside_row, study_row, study_tasks
from helpers.fitting._parallel import spread

FOLDER = Path(__file__).parents[1] / "data" / "synthetic"

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, help="for each truth and size: 200, or 100 with --outside")
    parser.add_argument("--outside", action="store_true", help="the truths from outside the model")
    parser.add_argument("--jobs", type=int, default=-1, help="worker processes; all cores by default")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    parser.add_argument("--out", type=Path)
    options = parser.parse_args()

    tasks, rows = study_tasks(options.series or (100 if options.outside else 200), options.outside), []
    for row in spread(outside_row if options.outside else study_row, tasks, options.jobs, options.scheduler):
        rows.append(row)
        print(f"\r{len(rows)} of {len(tasks)} series", end="", file=sys.stderr, flush=True)
    print(file=sys.stderr)
    table = pd.DataFrame(rows).sort_values(["truth", "obligors", "number"])
    out = options.out or FOLDER / ("outside_truth.csv" if options.outside else "known_truth.csv")
    table.to_csv(out, index=False, float_format="%.3g", lineterminator="\n")
