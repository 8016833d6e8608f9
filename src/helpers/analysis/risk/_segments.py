"""The verdict on each of many series."""

import json
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from helpers import InputError
from helpers.analysis.paper import latent_path
from helpers.analysis.risk._verdict import judge, verdict_fits
from helpers.data import read_series
from helpers.fitting import code_version, load, pack, remembered, saved_path, spread, unpack

_ESTIMATES = [
    f"{name}{end}"
    for name in ("half_life", "yearly_correlation", "persistence_share", "rho", "q")
    for end in ("", "_lower", "_upper")
]
_COLUMNS = [
    *["segment", "first", "last", "defaults", "persistence", "same_month_dependence", "favoured_model"],
    *["persistence_log_bayes_factor", "dependence_log_bayes_factor", "largest_correlation", *_ESTIMATES],
    *["problem", "notes", "warnings"],
]


def _judge_segment(name: str, counts: str, seed: int, draws: int) -> tuple[str, dict[str, Any], bool]:
    """A worker's job: the segment's result, and whether running it again would give the same."""
    try:
        series = read_series(pd.DataFrame(json.loads(counts)))
        fits = verdict_fits(series, seed=seed, draws=draws)
        answer = judge(fits)
        path = latent_path(series, fits["binomial"])[["year", "lower", "median", "upper"]]
        return name, answer | {"path": path.to_dict("list")}, True
    except InputError as reason:
        return name, {"problem": str(reason)}, True
    except Exception as error:  # one segment's failure must not end the others
        return name, {"problem": f"The fit failed ({type(error).__name__}: {error})."}, False


def segment_verdicts(
    segments: Mapping[str, pd.DataFrame | InputError],
    *,
    seed: int = 0,
    draws: int = 2000,
    cache: str | Path | None = None,
    jobs: int = -1,
    scheduler: str | None = None,
    progress: Callable[[str], None] = lambda text: None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One row for each of `read_segments`' series, and their baseline paths.

    Only this process reads and writes `cache`, so workers need no shared disk.
    """
    results: dict[str, dict[str, Any]] = {}
    counts, files, version = {}, {}, code_version()
    for name, series in segments.items():
        if isinstance(series, InputError):
            results[name] = {"problem": str(series)}
            continue
        # As text: joblib would scatter a DataFrame to one Dask worker, and it would die with that worker.
        counts[name] = json.dumps({"date": list(series.index.astype(str)), **series.to_dict("list")})
        if cache is not None:
            files[name] = saved_path(cache, ["verdict", version, counts[name], seed, draws])
            if (saved := load(files[name])) is not None:
                results[name] = unpack(saved)
    tasks = [(name, text, seed, draws) for name, text in counts.items() if name not in results]
    for name, result, lasting in spread(_judge_segment, tasks, jobs, scheduler) if tasks else []:
        results[name] = result
        if lasting and name in files:
            remembered(files[name], partial(pack, result))
        progress(f"[{len(results)}/{len(segments)}] {name}")

    rows, paths = [], []
    for name, series in segments.items():
        row = {"segment": name, "same_month_dependence": "cannot tell", "problem": "", "notes": ""}
        row |= results[name]
        if not isinstance(series, InputError):
            row |= {
                "first": str(series.index[0]),
                "last": str(series.index[-1]),
                "defaults": series["defaults"].sum(),
            }
            row["notes"] = " ".join(series.attrs.get("warnings", []))
        rows.append(row | {"warnings": " ".join(row.get("warnings", []))})
        if "path" in results[name]:
            paths.append(pd.DataFrame({"segment": name, **results[name]["path"]}))
    table = pd.DataFrame(rows, columns=_COLUMNS).astype({"defaults": "Int64"})
    if not paths:
        return table, pd.DataFrame(columns=["segment", "year", "lower", "median", "upper"])
    return table, pd.concat(paths, ignore_index=True)
