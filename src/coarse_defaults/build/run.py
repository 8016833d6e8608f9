"""A run: its settings, and the data that they name. The build and every notebook refuse the same things."""

import hashlib
import platform
from collections.abc import Mapping
from dataclasses import asdict, replace
from importlib.metadata import version
from pathlib import Path

import pandas as pd

from coarse_defaults.base import InputError
from coarse_defaults.blocks import observed, usable_scales
from coarse_defaults.fitting.result import FitOptions
from coarse_defaults.model.priors import PAPER_PRIORS, Priors, with_overrides
from coarse_defaults.model.regressors import check_calendar
from coarse_defaults.read.counts import Counts
from coarse_defaults.read.covariates import Covariates
from coarse_defaults.read.ends import finished
from coarse_defaults.read.matrix import is_matrix, read_matrix
from coarse_defaults.read.panel import grade_names, in_grade_order, make_panel
from coarse_defaults.read.paths import as_path
from coarse_defaults.read.published import file_and_parts
from coarse_defaults.read.series import read_segments, read_series
from coarse_defaults.results import as_json
from coarse_defaults.settings import Settings

_PACKAGE = Path(__file__).resolve().parents[1]
IN_CHECKOUT = not (_PACKAGE / "_sources").is_dir()
SOURCES = _PACKAGE.parents[1] if IN_CHECKOUT else _PACKAGE / "_sources"
DATA_DIR = SOURCES / "data" / "synthetic"
SEGMENTED = ("segments", "joint")  # the pages that read all of a file's segments
REPORT = ("summary", "report-history", "report-forecast", "report-basis")  # its pages, in order


class Run:
    """A `segmented` one has `segments`, `grades` and `migration`; any other `counts`, `scales`, `annual`.

    One that is `brief` is for the report, and asks nothing of the data for the sake of the paper's chapters.
    """

    def __init__(self, settings: Settings, segmented: bool = False, brief: bool = False) -> None:
        self.settings = settings
        self._brief = brief
        self.priors = with_overrides(PAPER_PRIORS, settings.priors)
        self.monthly_priors = with_overrides(Priors(phi=(20, 2)), settings.priors)
        self.options = FitOptions(None, settings.engine, self.priors, settings.draws, settings.seed)
        self.calendar = check_calendar(settings.calendar)
        self.is_demo = settings.data_path is None
        if self.is_demo:
            settings = replace(
                settings, data_path=str(DATA_DIR / ("sectors.csv" if segmented else "corporate.csv"))
            )
        self.notes: list[str] = []
        self.covariates: Covariates | None = None
        self.scenarios: dict[str, Covariates] = {}
        # What results.json says of the run
        self._chosen: dict[str, object] = {name: str(value) for name, value in settings.read_options.items()}
        if settings.sum_segments:
            self._chosen["sum_segments"] = True
        self._chosen |= {"seed": settings.seed, "draws": settings.draws, "calendar": settings.calendar}
        self._chosen["skip"] = list(map(str, settings.skip))
        if segmented:
            self._open_segments(settings)
        else:
            self._open_series(settings)
        self.segment = None if segmented else self.counts.segment
        identity = _identity(as_path(settings.data_path))
        source = identity | {"segment": self.segment, "demo": self.is_demo}
        self.description = as_json({"settings": self._chosen, "input": source})
        # The data's name for a reader: never its folder
        self.source = identity["name"] + ("" if self.segment is None else f", segment {self.segment}")

    def _open_series(self, settings: Settings) -> None:
        given = settings.read_counts()
        self.counts = counts = finished(given)
        if counts.period_months == 12 and not self._brief:
            raise InputError(
                f"{as_path(settings.data_path).name} is a yearly series. The book builds long blocks out of "
                "short periods and compares the two, so it needs finer data: monthly or quarterly. "
                "The commands report, check, fit, verdict and forecast do take yearly series."
            )
        self.scales, scale_notes = _scales(counts.frame, settings.scales)
        if len(self.scales) < 2 and not self._brief:
            reason = "The book compares scales, and needs one that is longer than the series' own period."
            raise InputError(" ".join([reason, *scale_notes]))
        self.notes = counts.warnings + ([] if self._brief else scale_notes)
        obligors = observed(counts.frame)["obligors"]
        if obligors.nunique() == 1:
            self.notes.append(
                f"Every period has {obligors.iloc[0]:,} obligors. Is that a count, or a guess? A guess "
                "changes PDs and correlations, and makes a portfolio's growth look like rising risk."
            )

        self.annual: dict[str, pd.DataFrame] = {}
        for file in map(as_path, settings.annual_paths):
            yearly = _yearly(file)
            self.annual[_unused_name(file.stem, self.annual)] = yearly.frame
            self.notes += yearly.warnings
        if self.is_demo and not self.annual:
            self.annual["Synthetic benchmark"] = _yearly(DATA_DIR / "annual.csv").frame
        self._chosen |= {
            "annual": [_identity(file) for file in settings.annual_paths],
            "scales": self.scales,
            "engine": settings.engine,
            "priors": asdict(self.priors),
            "monthly_priors": asdict(self.monthly_priors),
        }
        months = len(counts.frame) * counts.period_months
        if not settings.covariates and self.is_demo and months >= 24:
            settings = _with_demo_economy(settings)
        self._open_covariates(given, settings)
        if not settings.covariates:
            self.notes += counts.covariate_hint
        elif months < 24 and not self._brief:
            raise InputError(
                "The chapter on covariates splits yearly variance, and needs two years of counts."
            )

    def _open_segments(self, settings: Settings) -> None:
        path = as_path(settings.data_path)
        segments = read_segments(
            path, sum_segments=settings.sum_segments, skip=settings.skip, **settings.read_options
        )
        self._chosen["grades"] = self.grades = grade_names(settings.grades, segments)
        self.segments = in_grade_order(segments, self.grades)
        self._chosen["migration"] = self.migration = settings.migration
        if is_matrix(self.migration):
            read_matrix(self.migration, make_panel(self.segments, self.grades))  # refused before any fitting
            self._chosen["migration"] = _identity(str(self.migration))
        if settings.covariates and not self.is_demo:  # a demo book's are for its series, not for its sectors
            panel = make_panel(self.segments, self.grades)
            # Columns of DATA are read from the segment that has most periods.
            longest = str((panel.obligors > 0).sum().idxmax())
            self._open_covariates(Counts(panel.total, longest), replace(settings, sum_segments=False))

    def _open_covariates(self, counts: Counts, settings: Settings) -> None:
        self.covariates = settings.read_covariates(counts)
        if self.covariates:
            for file in settings.scenario_paths:
                path, parts = file_and_parts(file)
                name = _unused_name(" ".join(parts) or path.stem, self.scenarios)
                self.scenarios[name] = self.covariates.under(str(file), move_scenario=settings.move_scenario)
        files = [_identity(file) for file in settings.covariate_file]
        self._chosen |= {
            "covariates": list(map(str, settings.covariates)),
            "covariate_file": files[0] if files else None,
            "covariate_files": files,
            "scenarios": [_identity(file) for file in settings.scenario_paths],
            "move_scenario": settings.move_scenario,
        }


def versions() -> dict[str, str]:
    """The packages that the numbers and the pages depend on."""
    names = "coarse-defaults numpy scipy pandas numba pymc nutpie arviz matplotlib jupyter-book"
    return {"python": platform.python_version()} | {name: version(name) for name in names.split()}


def _with_demo_economy(settings: Settings) -> Settings:
    return replace(
        settings,
        covariates=["jobless", "sunspots"],
        covariate_file=[str(DATA_DIR / "macro.csv")],
        scenario_paths=[str(DATA_DIR / "recovery.csv"), str(DATA_DIR / "recession.csv")],
        move_scenario=True,
    )


def _unused_name(name: str, taken: Mapping[str, object]) -> str:
    return name if name not in taken else f"{name} ({len(taken) + 1})"


def _scales(series: pd.DataFrame, asked: list[int]) -> tuple[list[int], list[str]]:
    written = [scale for each in asked for scale in str(each).split(",")]
    for scale in written:
        if not scale.strip().isdecimal() or not 1 <= int(scale) <= 1200:
            raise InputError(f"A scale in months must be a whole number from 1 to 1,200, not {scale!r}.")
    return usable_scales(series, list(map(int, written)))


def _yearly(path: Path) -> Counts:
    try:
        counts = read_series(path)
    except InputError as reason:
        if "--" not in str(reason):
            raise
        raise InputError(
            f"{reason}\nThe book's options apply to its main file only. Give them to "
            "`coarse-defaults check FILE > yearly.csv`, and use that copy as the benchmark."
        ) from None
    if counts.period_months != 12:
        raise InputError(f"{path.name} is given as a yearly benchmark, but does not have one row a year.")
    try:
        counts.blocks(12)
    except InputError as reason:
        raise InputError(f"{path.name}: {reason}") from None
    return counts


def _identity(name: str | Path) -> dict[str, str]:
    path, parts = file_and_parts(name)
    with path.open("rb") as file:
        return {
            "name": "#".join([path.name, *parts]),
            "sha256": hashlib.file_digest(file, "sha256").hexdigest(),
        }
