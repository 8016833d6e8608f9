"""The verdict on each of many series."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING, get_args

import pandas as pd

from coarse_defaults.base import InputError
from coarse_defaults.fitting.parallel import spread
from coarse_defaults.fitting.result import FitOptions
from coarse_defaults.fitting.store import code_version, load, pack, remembered, saved_path, unpack
from coarse_defaults.read.counts import Counts
from coarse_defaults.read.ends import finished
from coarse_defaults.read.panel import Segments
from coarse_defaults.read.series import as_counts, read_segments
from coarse_defaults.results import Result, Text, with_ends
from coarse_defaults.words import plural

from .evidence import OPEN_OPTIONS, Answer, weigh
from .headline import caveats, figures
from .judge import judge, verdict_inputs, with_cautions
from .result import Verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = ["segment", "first", "last", "defaults", "persistence", "same_month_dependence", "favoured_model"]
_COLUMNS += ["persistence_log_bayes_factor", "dependence_log_bayes_factor", "largest_correlation"]
_COLUMNS += with_ends("half_life", "yearly_correlation", "rho", "q")
_COLUMNS += ["problem", "notes", "warnings", "calendar", "calendar_log_bayes_factor"]
_COLUMNS += ["calendar_used", "dependence_form", "quantile_99_rise", "heaviest_periods"]
_COLUMNS += ["log_bayes_factor_without_heaviest", "other_reading", "failed_checks"]
_COLUMNS += with_ends("static_correlation", "known_in_advance", "remaining_correlation", "infected_share")
_COLUMNS += ["stretch", "suggested_skip", "yearly_correlation_without_stretch", "mix_share", "left_out"]
_COLUMNS += ["trend", "trend_log_bayes_factor", "yearly_correlation_about_trend"]
_HEADINGS = {
    "yearly_correlation": "Yearly correlation",
    "static_correlation": "Static check",
    "known_in_advance": "Known at the start",
    "half_life": "Half-life (months)",
}


@dataclass(frozen=True, repr=False, eq=False)
class SegmentVerdicts(Result):
    """`verdicts` has each segment that could be fitted, and `table` a row for every one."""

    table: pd.DataFrame
    warnings: list[str]
    verdicts: dict[str, Verdict] = field(repr=False)

    @property
    def headlines(self) -> pd.DataFrame:
        """Each verdict's figures, as text."""
        rows = [{"Segment": name} | figures(each) for name, each in self.verdicts.items()]
        table = pd.DataFrame(rows).rename(columns=_HEADINGS)
        if any(notes := list(map(caveats, self.verdicts.values()))):
            table.insert(2, "Note", notes)
        return table

    @property
    def paths(self) -> pd.DataFrame:
        """Each one's PD per month, with its 95% band."""
        frames = [pd.DataFrame({"segment": name, **each.path}) for name, each in self.verdicts.items()]
        paths = pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()
        paths = paths.reindex(columns=["segment", "year", "lower", "median", "upper", "rate"])
        skipped = paths.pop("rate").isna()
        return paths.assign(skipped=skipped) if skipped.any() else paths

    @property
    def tally(self) -> str:
        """How often each answer was given."""
        fitted = self.table[self.table["problem"] == ""]
        yes, no, unsure = (
            (fitted["same_month_dependence"] == each).sum() or "none" for each in get_args(Answer)
        )
        persistent, seasonal = (
            (fitted[name] == "yes").sum() or "none" for name in ("persistence", "calendar")
        )
        failing = (fitted["failed_checks"] != "").sum() or "none"
        return (
            f"Of {plural(len(self.table), 'segment')}, {len(fitted):,} could be fitted. Persistence shows in "
            f"{persistent}, seasonality in {seasonal}, and a check of the model fails in "
            f"{failing}. On same-period dependence the answer is yes for {yes}, no for {no}, and cannot tell "
            f"for {unsure}."
        )

    def summary(self) -> Text:
        parts = [fill(self.tally, 96)]
        if self.verdicts:
            parts.append(self.headlines.fillna("").to_string(index=False))
        parts += [fill(f"{row.segment}: {row.problem}", 96) for row in self.table.itertuples() if row.problem]
        return Text("\n\n".join(parts))

    def plot(self) -> "Figure":
        from .plots import plot_forest

        return plot_forest(self.table)

    def _brief(self) -> str:
        return f"{len(self.verdicts)} of {plural(len(self.table), 'segment')} fitted"


def _judge_segment(name: str, counts: bytes, options: FitOptions) -> tuple[str, Verdict | str]:
    """A worker's job: the segment's verdict, or why it has none."""
    try:
        return name, judge(weigh(pickle.loads(counts), options))
    except InputError as reason:
        return name, str(reason)
    except Exception as error:  # one segment's failure must not end the others
        return name, f"The fit failed ({type(error).__name__}: {error})."


def _row(name: str, counts: Counts | None, answer: Verdict | str) -> dict[str, object]:
    row: dict[str, object] = dict.fromkeys(
        ["problem", "notes", "warnings", "heaviest_periods", "failed_checks"], ""
    )
    row["segment"] = name
    if counts:
        row["first"] = str(counts.frame.index[0])
        row["last"] = str(counts.frame.index[-1])
        row["defaults"] = counts.frame["defaults"].sum()
        row["notes"] = " ".join(text for text in counts.warnings if text not in counts.unfinished)
    if isinstance(answer, str):
        return row | {"problem": answer, "calendar": "cannot tell", "same_month_dependence": "cannot tell"}
    row |= vars(answer)
    row["warnings"] = " ".join(answer.warnings)
    row["heaviest_periods"] = ", ".join(answer.heaviest_periods)
    row["left_out"] = ", ".join(answer.left_out)
    row["failed_checks"] = ", ".join(answer.failed_checks)
    return row


def segment_verdicts(
    segments: Segments | pd.DataFrame,
    *,
    calendar: str = "auto",
    draws: int = 2000,
    seed: int = 0,
    cache: str | Path | None = None,
    jobs: int = -1,
    scheduler: str | None = None,
    progress: Callable[[str], None] = lambda text: None,
) -> SegmentVerdicts:
    """The `verdict` on each of `read_segments`' series, in `jobs` processes or on a Dask `scheduler`.

    Only this process reads and writes `cache`, so workers need no shared disk.
    """
    segments = read_segments(segments) if isinstance(segments, pd.DataFrame) else segments
    options = replace(OPEN_OPTIONS, calendar=calendar, seed=seed, draws=draws)
    usable = {
        name: finished(as_counts(each)) for name, each in segments.items() if not isinstance(each, InputError)
    }
    results: dict[str, Verdict | str] = {name: str(segments[name]) for name in segments if name not in usable}
    files = {}
    tasks = []
    for name, counts in usable.items():
        try:
            counts.blocks(counts.period_months)
        except InputError as reason:  # too little in it, which needs no worker to find
            results[name] = str(reason)
            continue
        if cache is not None:
            files[name] = saved_path(cache, [code_version(), verdict_inputs(counts, options)])
            if (saved := load(files[name])) is not None:
                results[name] = Verdict(**unpack(saved))
                continue
        # As bytes: joblib would scatter a DataFrame to one Dask worker, and it would die with that worker.
        tasks.append(
            (
                name,
                pickle.dumps(Counts(counts.frame, cohort=counts.cohort, vintages=counts.vintages)),
                options,
            )
        )
    if tasks:
        for name, result in spread(_judge_segment, tasks, jobs, scheduler):
            results[name] = result
            if name in files and isinstance(result, Verdict):
                remembered(files[name], partial(pack, vars(result)))
            progress(f"[{len(results)}/{len(segments)}] {name}")

    verdicts = {
        name: with_cautions(each, usable[name])
        for name in usable
        if isinstance(each := results[name], Verdict)
    }
    rows = [_row(name, usable.get(name), verdicts.get(name, results[name])) for name in segments]
    table = pd.DataFrame(rows, columns=_COLUMNS).astype({"defaults": "Int64"})
    warnings = [f"{name}: {' '.join(each.warnings)}" for name, each in verdicts.items() if each.warnings]
    return SegmentVerdicts(table, warnings, verdicts)
