"""Lifetime PDs by grade against a known truth, at several speeds of migration: python benchmarks/migration.py

Each panel has 8,000 obligors in five grades for 15 years, and two scenarios. A row has the least and the
greatest ratio of a grade's six PDs (12, 36 and 60 months, under each) to the truth, and how many of their
intervals hold it.
"""

import runpy
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

import coarse_defaults as cd

ROOT = Path(__file__).parents[1]
TRUTH = ROOT.parent / "shared" / "truth" / "graded_book.py"
CASES = [(1, 1.0), (2, 1.0), (3, 1.0), (4, 0.3), (5, 3.0), (6, 0.0)]  # a seed and a speed


def against_key(seed: int, speed: float) -> pd.DataFrame:
    truth = runpy.run_path(str(TRUTH))
    with TemporaryDirectory() as name:
        folder = Path(name)
        truth["write"](folder, seed, speed=speed)
        columns = {"id_column": "loan", "segment_column": "grade", "first_month": "2010-01"}
        segments = cd.counts_from_loans(folder / "panel.csv", **columns)
        segments = {grade: segments[grade] for grade in truth["GRADES"]}
        jobless = cd.read_covariates(folder / "macro.csv", ["jobless"], segments)
        fit = cd.fit_joint(segments, covariates=jobless, grades=truth["GRADES"])
        scenarios = {name: jobless.under(folder / f"{name}.csv") for name in ("baseline", "adverse")}
        key = pd.read_csv(folder / "key.csv").rename(columns={"cumulative": "truth"})
    both = key.merge(fit.scenario_pds(scenarios)[0])
    both["ratio"] = both["cumulative"] / both["truth"]
    both["held"] = both["truth"].between(both["cumulative_lower"], both["cumulative_upper"])
    rows = both.groupby("segment", sort=False).agg(
        least=("ratio", "min"), greatest=("ratio", "max"), held=("held", "sum")
    )
    return rows.round(2).reset_index().assign(seed=seed, speed=speed)


if __name__ == "__main__":
    if not TRUTH.exists():
        print(f"Skipped: the simulator is kept outside the repository, as {TRUTH}.")
        sys.exit()
    table = pd.concat(against_key(*case) for case in CASES)
    print(table.to_string(index=False))
    table.to_csv(ROOT / "benchmarks" / "results" / "migration.csv", index=False, lineterminator="\n")
