"""Simulation-based calibration of the exact engine: python benchmarks/calibration.py [--calendar]

The ranks go to results/calibration.csv, which the book's page on the engine plots. The same plot is
written to _build/calibration.png.
"""

import sys
from itertools import product
from pathlib import Path

import pandas as pd
from joblib import Parallel, delayed

from helpers.analysis.validation._calibration import calibration_ranks, rank_counts
from helpers.figures import plot_ranks, use_style
from helpers.models import MODELS

SERIES = 400
HERE = Path(__file__).parent

if __name__ == "__main__":
    calendar = "--calendar" in sys.argv
    tasks = product(MODELS, range(SERIES), [calendar])
    ranks = pd.DataFrame(
        Parallel(n_jobs=-1)(delayed(calibration_ranks)(*task) for task in tasks)
    ).convert_dtypes()
    ranks.to_csv(
        HERE / "results" / ("calibration_calendar.csv" if calendar else "calibration.csv"),
        index=False,
        lineterminator="\n",
    )
    counts = rank_counts(ranks)
    print(counts.groupby(["model", "parameter"])["p_value"].first().round(3))
    use_style()
    (HERE.parent / "_build").mkdir(exist_ok=True)
    plot_ranks(counts[~counts["parameter"].isin(["January", "Friday"])]).savefig(
        HERE.parent / "_build" / "calibration.png", dpi=160
    )
