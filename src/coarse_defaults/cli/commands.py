"""A function for each command. Each imports what it needs, so that `check` starts quickly."""

import json
import os
import shutil
import sys
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import Any

import pandas as pd

import coarse_defaults as cd
from coarse_defaults.base import InputError, writing_to
from coarse_defaults.blocks import SCALES, is_observed, observed, usable_scales
from coarse_defaults.read.counts import Counts, format_series
from coarse_defaults.read.covariates import Covariates
from coarse_defaults.read.ends import finished
from coarse_defaults.read.loans import count_loans, written_cells
from coarse_defaults.read.paths import as_csv, as_path
from coarse_defaults.settings import Settings


def run(command: str, given: Mapping[str, Any]) -> None:
    """`given` holds the options that were typed."""
    if command == "counts":
        counts(**given)
    elif command == "simulate":
        sys.stdout.write(format_series(cd.simulate(**given)))
    else:
        _ON_DATA[command](Settings.of(given))


def counts(files: list[str], out: str | None = None, **given: Any) -> None:
    target = None if out is None else _free_to_write(out, files)
    counted, cells = count_loans(files, **given)
    if isinstance(counted, Counts):
        first = counted
        _warn(counted.warnings)
        table = counted.frame.reset_index()
    else:
        first = next(iter(counted.values()))
        _warn(first.notes)  # which all segments share
        segments = {name: observed(each.frame) for name, each in counted.items()}
        table = pd.concat(segments, names=["segment"]).swaplevel().reset_index()
    if cells is not None:
        table = written_cells(cells, first.period_months, "segment" in table)
    content = as_csv(table)
    if target is None:
        sys.stdout.write(content.decode())
        return
    # An earlier file stays whole until the new one is.
    with writing_to(target), TemporaryDirectory(dir=target.parent) as folder:
        draft = Path(folder, target.name)
        draft.write_bytes(content)
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)


def _free_to_write(out: str, inputs: list[str]) -> Path:
    """Refused before the counting, which can take minutes."""
    target = Path(os.path.realpath(as_path(out)))
    with writing_to(out):
        if target.exists():
            if not target.is_file():
                raise InputError(f"Cannot write to {out}: --out takes the name of a plain file.")
            if any(file.exists() and file.samefile(target) for file in map(as_path, inputs)):
                raise InputError(f"--out {out} would overwrite the loans.\nChoose another name.")
            target.open("ab").close()
        TemporaryFile(dir=target.parent).close()
    return target


def book(settings: Settings) -> None:
    from coarse_defaults.build.book import build

    _publish(build, settings)


def report(settings: Settings) -> None:
    from coarse_defaults.build.book import build_report

    _publish(build_report, settings)


def segments(settings: Settings) -> None:
    from coarse_defaults.build.book import build_segments

    needs_joint = settings.covariates or settings.grades or settings.move_scenario or settings.migration
    if needs_joint and not settings.joint:
        raise InputError(
            "Covariates, scenarios, --grades and --migration are for the joint fit. Add --joint."
        )
    _publish(build_segments, settings)


def check(settings: Settings) -> None:
    counts, covariates = _read(settings)
    series = counts.frame
    analysed = finished(counts)
    _warn([counts.account], "Read")
    _warn(counts.cautions + analysed.unfinished)
    try:
        _warn(usable_scales(analysed.frame, [k for k in SCALES if k % counts.period_months == 0])[1], "Note")
    except InputError as reason:
        _warn([f"This series cannot be fitted. {reason}"])
    if covariates is None:
        sys.stdout.write(counts.summary())
        return
    if scenario := _scenario(settings):
        covariates = covariates.under(scenario, move_scenario=settings.move_scenario)
    _warn(covariates.warnings)
    values = covariates.frame.drop(series.index[~is_observed(series)]).round(10)
    table = pd.concat([observed(series).astype("Int64"), values], axis=1).reindex(covariates.frame.index)
    sys.stdout.write(as_csv(table.reset_index(allow_duplicates=True)).decode())


def fit(settings: Settings) -> None:
    counts, covariates = _read(settings)
    keywords = _keywords(settings, "model scale engine priors draws seed calendar")
    _print(cd.fit(counts, covariates=covariates, **keywords), settings)


def verdict(settings: Settings) -> None:
    counts, covariates = _read(settings)
    _print(cd.verdict(counts, covariates=covariates, **_keywords(settings, "draws seed calendar")), settings)


def forecast(settings: Settings) -> None:
    counts, covariates = _read(settings)
    keywords = _keywords(settings, "horizon model obligors priors seed calendar move_scenario")
    _print(cd.forecast(counts, covariates=covariates, scenario=_scenario(settings), **keywords), settings)


_ON_DATA = {each.__name__: each for each in (book, report, segments, check, fit, verdict, forecast)}


def _publish(build: Callable[[Settings], Path], settings: Settings) -> None:
    from coarse_defaults.build.execute import BuildError

    if settings.jobs is not None and settings.jobs < 1:
        raise InputError(f"--jobs must be at least 1, not {settings.jobs}.")
    try:
        print(build(settings))
    except BuildError as error:
        out = settings.output_dir
        sys.exit(f"{error}\n\nAny earlier book in {out} is unchanged, and the fits made so far are saved.")


def _read(settings: Settings) -> tuple[Counts, Covariates | None]:
    """The counts' cautions are left for the command to say, beside its result."""
    counts = settings.read_counts()
    _warn(text for text in counts.warnings if text not in counts.cautions)
    if not settings.covariates:
        _warn(counts.covariate_hint, "Note")
    return counts, settings.read_covariates(counts)


def _scenario(settings: Settings) -> str | None:
    if len(settings.scenario_paths) > 1:
        raise InputError("Give --scenario once; `report` and `book` compare several.")
    return settings.scenario_paths[0] if settings.scenario_paths else None


def _keywords(settings: Settings, names: str) -> dict[str, Any]:
    return {name: getattr(settings, name) for name in names.split()}


def _print(result: "cd.Fit | cd.Verdict | cd.Forecast", settings: Settings) -> None:
    _warn(result.warnings)
    print(json.dumps(result.to_dict(), indent=2) if settings.json else result.summary())


def _warn(texts: Iterable[str], kind: str = "Warning") -> None:
    for text in texts:
        print(f"{kind}: {text}", file=sys.stderr)
