"""How time and memory grow: python benchmarks/scaling.py fits|causes|segments|book|nuts-book

Each measurement runs in a process of its own. The rows replace their namesakes in results/scaling.csv.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import coarse_defaults as cd

RESULT = Path(__file__).parent / "results" / "scaling.csv"
PATH = {"mu": -3.113, "phi": 0.942, "sigma_eta": 0.074}


def watch(command: list[str], **env: str) -> tuple[str, dict[str, float]]:
    """Run a command. Gives its output, its time, and the peak memory of its largest process (Linux)."""
    started = time.perf_counter()
    with subprocess.Popen(command, env=os.environ | env, stdout=subprocess.PIPE, text=True) as process:
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)  # it covers the processes that this one waited for
    if status:
        raise SystemExit(f"{command} failed")
    return printed, {"seconds": time.perf_counter() - started, "megabytes": usage.ru_maxrss * 1024 / 1e6}


def timed(work: str, *arguments: object) -> dict[str, float]:
    """Call one of the functions below in a new process, which reports the seconds that count."""
    printed, measured = watch([sys.executable, __file__, work, *map(str, arguments)])
    return measured | {"seconds": float(printed)}


def one_fit(model: str, months: str, obligors: str) -> float:
    cd.fit(cd.simulate(24, 1000, **PATH), model, draws=100)  # loads the compiled code
    seconds = []
    for seed in range(5):
        series = cd.simulate(int(months), np.linspace(1, 2, int(months)) * int(obligors), **PATH, seed=seed)
        started = time.perf_counter()
        cd.fit(series, model)
        seconds.append(time.perf_counter() - started)
    return float(np.median(seconds))


def fits() -> dict[str, pd.Series]:
    """The median of three rounds. A model's sizes take turns, since a machine's speed drifts."""
    found: dict[str, list] = {}
    for model in 3 * ["binomial", "vasicek", "davis-lo"]:
        for months, obligors in [(480, 2500), (4800, 2500), (480, 2_500_000)]:
            case = f"{model}, {months} months, {obligors} obligors"
            found.setdefault(case, []).append(timed("one_fit", model, months, obligors))
    return {case: pd.DataFrame(rounds).median() for case, rounds in found.items()}


def with_causes(model: str, causes: str) -> float:
    series = cd.read_series(Path(__file__).parents[1] / "data" / "synthetic" / "seasonal.csv")
    dates = series.frame.index
    walks = pd.DataFrame(np.random.default_rng(0).normal(size=(len(dates), 10)).cumsum(axis=0), dates)
    settings = {"plain": {}, "calendar": {"calendar": "on"}}
    settings = (settings | {"calendar and 10 covariates": {"calendar": "on", "covariates": walks}})[causes]
    cd.fit(series, model, draws=100)  # loads the compiled code
    started = time.perf_counter()
    for seed in range(5):
        cd.fit(series, model, seed=seed, **settings)
    return (time.perf_counter() - started) / 5


def many_segments(count: str, jobs: str) -> float:
    segments = {str(seed): cd.simulate(120, 3000, **PATH, seed=seed) for seed in range(int(count))}
    cd.segment_verdicts(dict(list(segments.items())[:4]), draws=100, jobs=int(jobs))  # starts the workers
    started = time.perf_counter()
    cd.segment_verdicts(segments, jobs=int(jobs))
    return time.perf_counter() - started


def book(engine: str) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        empty = {"NUMBA_CACHE_DIR": f"{folder}/numba", "PYTENSOR_FLAGS": f"base_compiledir={folder}/pytensor"}
        command = [
            sys.executable,
            "-m",
            "coarse_defaults",
            "book",
            "--out",
            f"{folder}/book",
            "--engine",
            engine,
        ]
        return watch(command, **empty)[1]


MEASUREMENTS = {
    "fits": fits,
    "causes": lambda: {
        f"{model}, seasonal demo, {causes}": timed("with_causes", model, causes)
        for model in ("binomial", "vasicek", "davis-lo")
        for causes in ("plain", "calendar", "calendar and 10 covariates")
    },
    "segments": lambda: {
        f"{count} segments, {jobs} workers": timed("many_segments", count, jobs)
        for count, jobs in [(20, 1), (20, 2), (200, 2)]
    },
    "book": lambda: {"book, exact": book("exact")},
    "nuts-book": lambda: {"book, nuts": book("nuts")},
}

if __name__ == "__main__":
    _, what, *rest = sys.argv
    if rest:
        print({"one_fit": one_fit, "with_causes": with_causes, "many_segments": many_segments}[what](*rest))
    else:
        rows = pd.DataFrame(MEASUREMENTS[what]()).T.rename_axis("case").round(3)
        print(rows)
        (rows.combine_first(pd.read_csv(RESULT, index_col="case")) if RESULT.exists() else rows).to_csv(
            RESULT, lineterminator="\n"
        )
