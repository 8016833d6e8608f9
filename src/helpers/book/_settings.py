"""The notebooks' parameters, and the data and settings that they stand for.

The command line and every notebook go through `Settings`, so both refuse the same things.
"""

import hashlib
import platform
from collections.abc import Mapping
from dataclasses import asdict
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from helpers import InputError
from helpers.data import (
    READ_OPTIONS,
    SCALES,
    as_path,
    covariate_hint,
    period_months,
    read_covariates,
    read_segments,
    read_series,
    usable_scales,
)
from helpers.models import FORECAST_PRIORS, PAPER_PRIORS, Priors, check_calendar, with_overrides

_PACKAGE = Path(__file__).resolve().parents[1]
IN_CHECKOUT = not (_PACKAGE / "_sources").is_dir()
SOURCES = _PACKAGE.parents[1] if IN_CHECKOUT else _PACKAGE / "_sources"
DATA_DIR = SOURCES / "data" / "synthetic"

DEFAULTS: dict[str, Any] = {
    "data_path": None,
    "annual_paths": [],
    **dict.fromkeys(READ_OPTIONS),
    "scales": list(SCALES),
    "seed": 0,
    "draws": 2000,
    "engine": "exact",
    "priors": {},
    "output_dir": None,
    "cache_dir": None,
    "calendar": "auto",
    "covariates": [],
    "covariate_file": None,
    "scenario_paths": [],
    "move_scenario": False,
    "sum_segments": False,
}
NEWER = ["first_period", *list(DEFAULTS)[list(DEFAULTS).index("calendar") :]]  # than the first release
SEGMENTED = ("segments", "joint")  # the pages that read all of a file's segments
ENGINES = ("exact", "nuts")
DRAWS = (100, 100_000)
DEMO_NOTICE = "Demo book: every result comes from synthetic data, not from the paper's S&P data."


class Settings:
    """A run's validated data and settings. A parameter that is not given has its default.

    A `segmented` run has `segments`, and any other has `series`, `scales`, `annual`, `covariates` (or
    None) and `scenarios`.
    """

    def __init__(self, parameters: Mapping[str, Any], segmented: bool = False) -> None:
        refuse_unknown(parameters)
        given = DEFAULTS | dict(parameters)
        self.seed = _whole("seed", given["seed"], 0, 2**32 - 1)
        self.draws = _whole("draws", given["draws"], *DRAWS)
        self.engine = given["engine"]
        if self.engine not in ENGINES:
            raise InputError(f"Unknown engine {self.engine!r}. Choose from {', '.join(ENGINES)}.")
        self.calendar = check_calendar(given["calendar"])
        self.priors = with_overrides(PAPER_PRIORS, given["priors"])
        self.monthly_priors = with_overrides(Priors(phi=(20, 2)), given["priors"])
        self.forecast_priors = with_overrides(FORECAST_PRIORS, given["priors"])

        self.data_dir = DATA_DIR
        self.is_demo = given["data_path"] is None
        demo = DATA_DIR / ("sectors.csv" if segmented else "corporate.csv")
        path = demo if self.is_demo else as_path(given["data_path"])
        # papermill's -p makes a number of a year or of a segment's code. The reader must know of the latter.
        options: dict[str, Any] = {name: str(given[name]) for name in READ_OPTIONS if given[name] is not None}
        options |= {"sum_segments": True} if _flag("sum_segments", given) else {}
        self.notes: list[str] = []
        self.description: dict[str, Any] = {"settings": {**options, "seed": self.seed, "draws": self.draws}}
        self.description["settings"]["calendar"] = self.calendar
        options |= {"segment": given["segment"]} if "segment" in options else {}
        if segmented:
            self.segments = read_segments(path, **options)
        else:
            self._open_series(path, options, given)
            self._open_covariates(path, options, given)
        segment = None if segmented else self.series.attrs.get("segment")
        self.description["input"] = _identity(path) | {"segment": segment, "demo": self.is_demo}

    def _open_series(self, path: Path, options: dict[str, Any], given: dict[str, Any]) -> None:
        self.series = read_series(path, **options)
        if period_months(self.series) == 12:
            raise InputError(
                f"{path.name} is a yearly series. The book builds long blocks out of short periods and "
                "compares the two, so it needs finer data: monthly or quarterly. "
                "The commands check, fit, verdict and forecast do take yearly series."
            )
        self.scales, scale_notes = _scales(self.series, given["scales"])
        self.notes = [*self.series.attrs.get("warnings", []), *scale_notes]

        annual_paths = [as_path(file) for file in _listed(given["annual_paths"])]
        self.annual: dict[str, pd.DataFrame] = {}
        for file in annual_paths:
            name = _unused_name(file, self.annual)
            self.annual[name] = _yearly(file)
            self.notes += self.annual[name].attrs.get("warnings", [])
        if self.is_demo and not self.annual:
            self.annual["Synthetic benchmark"] = _yearly(DATA_DIR / "annual.csv")

        self.description["settings"] |= {
            "annual": [_identity(file) for file in annual_paths],
            "scales": self.scales,
            "engine": self.engine,
            "priors": asdict(self.priors),
            "monthly_priors": asdict(self.monthly_priors),
        }

    def _open_covariates(self, path: Path, options: dict[str, Any], given: dict[str, Any]) -> None:
        names, file = [str(name) for name in _listed(given["covariates"])], given["covariate_file"]
        scenarios, move = (
            [as_path(each) for each in _listed(given["scenario_paths"])],
            _flag("move_scenario", given),
        )
        if not names and (file is not None or scenarios):
            raise InputError(
                "A covariate file or a scenario needs --covariate NAME, to say which columns to use."
            )
        if not names and self.is_demo and len(self.series) >= 24:
            names, file, move = ["jobless", "sunspots"], DATA_DIR / "macro.csv", True
            scenarios = [DATA_DIR / "recovery.csv", DATA_DIR / "recession.csv"]
        source, reading = (path, options) if file is None else (as_path(file), {})
        choices: dict[str, Any] = {"move_scenario": move, **reading}
        read = partial(read_covariates, source, names, self.series, **choices)
        self.covariates = read() if names else None
        if names and len(self.series) * period_months(self.series) < 24:
            raise InputError(
                "The chapter on covariates splits yearly variance, and needs two years of counts."
            )
        self.notes += [] if names else covariate_hint(self.series)
        self.scenarios: dict[str, pd.DataFrame] = {}
        for scenario in scenarios:
            self.scenarios[_unused_name(scenario, self.scenarios)] = read(scenario=scenario)
        self.description["settings"] |= {
            "covariates": names,
            "covariate_file": None if file is None else _identity(source),
            "scenarios": [_identity(each) for each in scenarios],
            "move_scenario": move,
        }

    @property
    def source(self) -> str:
        """The data's name for a reader: never its folder."""
        name, segment = self.description["input"]["name"], self.description["input"]["segment"]
        return name if segment is None else f"{name}, segment {segment}"


def refuse_unknown(parameters: Mapping[str, Any]) -> None:
    """A misspelt `data_path` must not end as a book on the demo data."""
    if unknown := sorted(parameters.keys() - DEFAULTS.keys()):
        raise InputError(f"Unknown parameter {', '.join(unknown)}. Choose from {', '.join(DEFAULTS)}.")


def versions() -> dict[str, str]:
    """The packages that the numbers and the pages depend on."""
    names = "coarse-defaults numpy scipy pandas numba pymc nutpie arviz matplotlib jupyter-book"
    return {"python": platform.python_version()} | {name: version(name) for name in names.split()}


def _flag(name: str, given: Mapping[str, Any]) -> bool:
    if not isinstance(given[name], bool):
        raise InputError(f"{name} must be True or False, not {given[name]!r}.")
    return given[name]


def _unused_name(file: Path, taken: Mapping[str, Any]) -> str:
    return file.stem if file.stem not in taken else f"{file.stem} ({len(taken) + 1})"


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [] if value is None else [value]


def _whole(name: str, value: Any, low: int, high: int) -> int:
    if not str(value).strip().isdecimal() or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low:,} to {high:,}, not {value!r}.")
    return int(value)


def _scales(series: pd.DataFrame, asked: Any) -> tuple[list[int], list[str]]:
    asked = asked.split(",") if isinstance(asked, str) else _listed(asked)
    scales, notes = usable_scales(series, [_whole("A scale in months", scale, 1, 1200) for scale in asked])
    if len(scales) < 2:
        reason = (
            "The book compares scales, and needs at least one that is longer than the series' own period."
        )
        raise InputError(" ".join([reason, *notes]))
    return scales, notes


def _yearly(path: Path) -> pd.DataFrame:
    try:
        series = read_series(path)
    except InputError as reason:
        if "--" not in str(reason):
            raise
        raise InputError(
            f"{reason}\nThe book's options apply to its main file only. Give them to "
            "`coarse-defaults check FILE > yearly.csv`, and use that copy as the benchmark."
        ) from None
    if period_months(series) != 12:
        raise InputError(f"{path.name} is given as a yearly benchmark, but does not have one row a year.")
    try:
        usable_scales(series, [])
    except InputError as reason:
        raise InputError(f"{path.name}: {reason}") from None
    return series


def _identity(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        return {"name": path.name, "sha256": hashlib.file_digest(file, "sha256").hexdigest()}
