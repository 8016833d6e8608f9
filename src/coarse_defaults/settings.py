"""A run's settings: every option, declared once for the command line and the notebooks.

After a change to `Settings`, `make parameters` rewrites the notebooks' first cell.
"""

import argparse
from collections.abc import Callable, Iterable, Mapping
from copy import copy
from dataclasses import dataclass, field, fields
from numbers import Integral
from typing import Any, NamedTuple, Self, TypeVar

from coarse_defaults.read.counts import Counts
from coarse_defaults.read.covariates import Covariates, read_covariates
from coarse_defaults.read.data import READ_OPTIONS
from coarse_defaults.read.matrix import is_matrix
from coarse_defaults.read.paths import as_path
from coarse_defaults.read.series import read_series

from .base import InputError
from .blocks import SCALES

Value = TypeVar("Value")
READERS = "book report check fit verdict forecast segments"  # the commands that take DATA
_FITTERS = "book report fit verdict forecast"


class Option(NamedTuple):
    """A list is repeatable, and a bool is a flag."""

    default: object
    usage: str  # the flag, and the name of its value
    commands: str
    help: str
    parse: Callable[[str], object]
    hint: str  # beside it in the notebooks


def _option(
    default: Value, usage: str, commands: str, text: str, parse: Callable[[str], object] = str, hint: str = ""
) -> Value:
    option = Option(default, usage, commands, text, parse, hint)
    return field(default_factory=lambda: copy(default), metadata={"option": option})


def _prior(text: str) -> dict[str, float | list[float]]:
    name, _, values = text.partition("=")
    try:
        numbers = [float(value) for value in values.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"write it as rho=1,20 or sigma_eta=0.3, not {text!r}") from None
    return {name.strip().replace("-", "_"): numbers[0] if len(numbers) == 1 else numbers}


@dataclass(frozen=True)
class Settings:
    """What was asked for. Each of `READ_OPTIONS` is a setting too, and is kept in `read_options`."""

    data_path: str | None = _option(
        None,
        "DATA",
        READERS,
        "a CSV, TSV, xlsx or Parquet file",
        hint="your file; None runs on the synthetic demo series",
    )
    annual_paths: list[str] = _option([], "--annual FILE", "book", "yearly benchmark")
    scales: list[int] = _option(
        list(SCALES), "--scales K,K,...", "book", "block lengths in months (default 1,2,3,4,6,12)"
    )
    seed: int = _option(
        0, "--seed I", f"{_FITTERS} segments simulate", "seed of the random numbers (default 0)", int
    )
    draws: int = _option(
        2000, "--draws N", "book report fit verdict segments", "posterior draws of a fit (default 2000)", int
    )
    engine: str = _option("exact", "--engine exact|nuts", "book fit", "how to fit (default exact)")
    priors: dict[str, float | list[float]] = _option(
        {},
        "--prior NAME=A,B",
        "book report fit forecast",
        "replace a prior, as in rho=1,20 (Beta: phi, rho, q) or sigma_eta=0.3 (scale: mu, sigma_eta)",
        _prior,
        'such as {"rho": [1, 20]}',
    )
    output_dir: str | None = _option(
        None, "--out DIR", "book report segments", "folder for the pages, tables, figures and fits"
    )
    cache_dir: str | None = _option(
        None, "--cache DIR", "book report segments", "folder of saved fits (default: fits in --out)"
    )
    calendar: str = _option(
        "auto",
        "--calendar auto|on|off",
        f"{_FITTERS} segments",
        "month and day effects; auto asks the evidence (default auto, but off for fit)",
        hint='or "on" or "off"; the paper\'s chapters have none',
    )
    covariates: list[str] = _option(
        [],
        "--covariate NAME",
        READERS,
        "a column to fit, as NAME, NAME:lag=3, NAME:change=12 or NAME:growth=12, in months",
        hint='such as ["unemployment"]',
    )
    covariate_file: list[str] = _option(
        [],
        "--covariate-file FILE",
        READERS,
        "where the covariates are, as FILE or FILE#NAME (default: DATA)",
    )
    scenario_paths: list[str] = _option(
        [],
        "--scenario FILE",
        "book report check forecast segments",
        "the covariates' future, from the period after DATA's last",
    )
    move_scenario: bool = _option(
        False,
        "--move-scenario",
        "book report check forecast segments",
        "move a scenario's dates to that period",
    )
    grades: list[str] = _option(
        [],
        "--grades AAA,AA,A",
        "segments",
        "with --joint: all the segments, whose long-run PDs rise in this order",
        hint='of the joint fit, such as ["AAA", "AA", "A"]',
    )
    migration: str | None = _option(
        None,
        "--migration FILE|none",
        "segments",
        "with --joint: a yearly transition matrix, or none if nobody moves (default: DATA's own moves)",
        hint='of the joint fit: a yearly matrix\'s file, or "none"',
    )
    sum_segments: bool = _option(False, "--sum-segments", READERS, "use the sum of all the file's segments")
    skip: list[str] = _option(
        [],
        "--skip FIRST:LAST",
        READERS,
        "periods to leave unobserved, as 2020-04:2020-12 or 2015-05; none keeps unfinished ends",
        hint='such as ["2020-04:2020-12"]',
    )
    read_options: dict[str, str] = field(default_factory=dict)

    # The rest are the commands' alone, and no parameters of the notebooks.
    jobs: int | None = _option(
        None, "--jobs N", "book report segments", "processes to run at once (default: one a core)", int
    )
    scheduler: str | None = _option(
        None, "--scheduler ADDRESS", "segments", "send the counts to this Dask cluster to fit"
    )
    joint: bool = _option(False, "--joint", "segments", "add a page on the segments together")
    model: str = _option(
        "auto",
        "--model NAME",
        "fit forecast",
        "binomial (fit's default), vasicek or davis-lo; or auto (forecast's default): Vasicek's, with rough "
        "years and momentum",
    )
    scale: int | None = _option(None, "--scale K", "fit", "block length in months (default: one period)", int)
    horizon: int = _option(12, "--horizon H", "forecast", "months ahead, 1 to 60", int)
    obligors: int | None = _option(
        None, "--obligors N", "forecast", "cohort size (default: the last period's)", int
    )
    json: bool = _option(False, "--json", "fit verdict forecast", "print JSON")

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """From values by name."""
        refuse_unknown(given, OPTIONS)
        own = {name: _shaped(name, value, OPTIONS[name].default) for name, value in given.items()}
        read_options = {name: own.pop(name, None) for name in READ_OPTIONS}
        return cls(
            **own, read_options={name: value for name, value in read_options.items() if value is not None}
        )

    def __post_init__(self) -> None:
        if not self.covariates and (self.covariate_file or self.scenario_paths):
            raise InputError(
                "A covariate file or a scenario needs --covariate NAME, to say which columns to use."
            )

    @property
    def parameters(self) -> dict[str, object]:
        """The notebooks' parameters that differ from their defaults."""
        values = vars(self) | self.read_options
        return {name: values[name] for name, usual in DEFAULTS.items() if values.get(name, usual) != usual}

    @property
    def choices(self) -> dict[str, object]:
        """Those of the `parameters` that name no file or folder, and so may be shown."""
        places = ("path", "paths", "file", "dir", "migration")
        return {name: value for name, value in self.parameters.items() if not name.endswith(places)}

    @property
    def files(self) -> list[str]:
        """All that are to be read, each as FILE or FILE#NAME."""
        data = [] if self.data_path is None else [self.data_path]
        matrix = [str(self.migration)] if is_matrix(self.migration) else []
        return [*data, *self.annual_paths, *self.covariate_file, *self.scenario_paths, *matrix]

    def read_counts(self) -> Counts:
        return read_series(
            as_path(self.data_path), sum_segments=self.sum_segments, skip=self.skip, **self.read_options
        )

    def read_covariates(self, counts: Counts) -> Covariates | None:
        """The options for reading DATA apply to it alone."""
        if not self.covariates:
            return None
        names = list(map(str, self.covariates))
        if self.covariate_file:
            return read_covariates(list(map(as_path, self.covariate_file)), names, counts)
        if self.sum_segments:
            raise InputError(
                "With --sum-segments, covariates must come from a --covariate-file of their own."
            )
        options: dict[str, Any] = {**self.read_options, "segment": counts.segment}
        return read_covariates(as_path(self.data_path), names, counts, **options)


def refuse_unknown(names: Iterable[str], known: Mapping[str, object]) -> None:
    """A misspelt `data_path` must not end as a book on the demo data."""
    if unknown := sorted(set(names) - known.keys()):
        raise InputError(f"Unknown parameter {', '.join(unknown)}. Choose from {', '.join(known)}.")


def _shaped(name: str, value: Any, default: object) -> Any:
    """One value may stand for a list of it, and None for an empty one."""
    if isinstance(default, bool) and not isinstance(value, bool):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    if type(default) is int and isinstance(value, str) and value.strip().isdecimal():  # from papermill -r
        return int(value)
    if type(default) is int and not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    if not isinstance(default, list):
        return value
    if isinstance(value, list | tuple):
        return list(value)
    return [] if value is None else [value]


OPTIONS: dict[str, Option] = {
    each.name: each.metadata["option"] for each in fields(Settings) if each.metadata
}
OPTIONS |= {
    name: Option(None, "--" + name.replace("_", "-"), READERS, text, str, "")
    for name, text in READ_OPTIONS.items()
}
_COMMANDS_ALONE = ("jobs", "scheduler", "joint", "model", "scale", "horizon", "obligors", "json")
DEFAULTS = {name: option.default for name, option in OPTIONS.items() if name not in _COMMANDS_ALONE}
