"""The verdict on each of many series."""

import json
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from helpers import InputError
from helpers.analysis.paper import latent_path
from helpers.analysis.risk._evidence import weigh
from helpers.analysis.risk._verdict import judge, what_dependence_adds
from helpers.data import read_series
from helpers.fitting import code_version, load, pack, remembered, saved_path, spread, unpack
from helpers.models import check_calendar

_ESTIMATES = [
    f"{name}{end}"
    for name in ("half_life", "yearly_correlation", "persistence_share", "rho", "q")
    for end in ("", "_lower", "_upper")
]
_COLUMNS = [
    *["segment", "first", "last", "defaults", "persistence", "same_month_dependence", "favoured_model"],
    *["persistence_log_bayes_factor", "dependence_log_bayes_factor", "largest_correlation", *_ESTIMATES],
    *[
        "problem",
        "notes",
        "warnings",
        "calendar",
        "calendar_log_bayes_factor",
        "calendar_used",
        "dependence_form",
    ],
    *[
        "quantile_99_rise",
        "heaviest_periods",
        "log_bayes_factor_without_heaviest",
        "other_reading",
        "failed_checks",
    ],
]


def _judge_segment(
    name: str, counts: str, calendar: str, seed: int, draws: int
) -> tuple[str, dict[str, Any], bool]:
    """A worker's job: the segment's result, and whether running it again would give the same."""
    try:
        series = read_series(pd.DataFrame(json.loads(counts)))
        evidence = weigh(series, calendar, seed=seed, draws=draws)
        answer = judge(series, evidence, seed=seed, draws=draws) | what_dependence_adds(evidence, seed)
        path = latent_path(series, evidence.favoured)[["year", "lower", "median", "upper"]]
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
    calendar: str = "auto",
    cache: str | Path | None = None,
    jobs: int = -1,
    scheduler: str | None = None,
    progress: Callable[[str], None] = lambda text: None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One row for each of `read_segments`' series, and the paths of their favoured models.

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
            files[name] = saved_path(cache, ["verdict", version, counts[name], calendar, seed, draws])
            if (saved := load(files[name])) is not None:
                results[name] = unpack(saved)
    tasks = [
        (name, text, check_calendar(calendar), seed, draws)
        for name, text in counts.items()
        if name not in results
    ]
    for name, result, lasting in spread(_judge_segment, tasks, jobs, scheduler) if tasks else []:
        results[name] = result
        if lasting and name in files:
            remembered(files[name], partial(pack, result))
        progress(f"[{len(results)}/{len(segments)}] {name}")

    rows, paths = [], []
    for name, series in segments.items():
        row: dict[str, Any] = {
            "segment": name,
            "calendar": "cannot tell",
            "same_month_dependence": "cannot tell",
            "problem": "",
            "notes": "",
        }
        row |= results[name]
        if not isinstance(series, InputError):
            row |= {
                "first": str(series.index[0]),
                "last": str(series.index[-1]),
                "defaults": series["defaults"].sum(),
            }
            row["notes"] = " ".join(series.attrs.get("warnings", []))
        failed = [check["check"] for check in row.get("checks", []) if check["result"] == "fail"]
        row |= {
            "failed_checks": ", ".join(failed),
            "heaviest_periods": ", ".join(row.get("heaviest_periods", [])),
        }
        rows.append(row | {"warnings": " ".join(row.get("warnings", []))})
        if "path" in results[name]:
            paths.append(pd.DataFrame({"segment": name, **results[name]["path"]}))
    table = pd.DataFrame(rows, columns=_COLUMNS).astype({"defaults": "Int64"})
    if not paths:
        return table, pd.DataFrame(columns=["segment", "year", "lower", "median", "upper"])
    return table, pd.concat(paths, ignore_index=True)
