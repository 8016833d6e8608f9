"""Covariates and scenarios: columns of numbers by date, read like the counts and fitted to their periods."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from coarse_defaults.base import Floats, InputError, Ints
from coarse_defaults.blocks import is_observed, period_months
from coarse_defaults.words import plural

from .columns import ReadOptions, Unclear, listing
from .counts import Counts
from .covariate_checks import beyond_history, covariate_doubts, refuse_constant
from .data import Source, checked_options
from .dates import period_index, period_name
from .panel import Segments, make_panel
from .published import Column, read_columns
from .scenarios import at_origin, joined
from .series import as_counts

MOST_COVARIATES = 30
_STEP = re.compile(r"(.+):(lag|change|growth)=([^:]*)")
_SPELLING = "Write NAME, NAME:lag=3, NAME:change=12 or NAME:growth=12:lag=1, in months."


@dataclass(frozen=True, eq=False)
class Covariates:
    """`frame` has a column for each, and a row for each period of the counts and of any scenario."""

    frame: pd.DataFrame
    warnings: list[str] = field(default_factory=list)
    read_again: Callable[..., "Covariates"] | None = field(default=None, repr=False)
    has_scenario: bool = field(default=False, repr=False)

    def under(
        self,
        scenario: Source | None,
        horizon: int | None = None,
        move_scenario: bool = False,
        hold: bool = False,
    ) -> "Covariates":
        """The same covariates, going on into a scenario. `read_covariates` explains the arguments."""
        if self.read_again is None:
            raise InputError("A scenario needs covariates that came from `read_covariates`.")
        return self.read_again(scenario=scenario, horizon=horizon, move_scenario=move_scenario, hold=hold)


def as_covariates(table: Covariates | pd.DataFrame | None) -> Covariates | None:
    """A user's frame is taken as it is."""
    if table is None or isinstance(table, Covariates):
        return table
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"Covariates come from `read_covariates`, or are a DataFrame, not {table!r}.")
    return Covariates(table.rename(columns=str))


class _Recipe(NamedTuple):
    """What NAME:growth=12:lag=1 asks for, in months."""

    column: str
    lag: int = 0
    change: int = 0
    growth: int = 0


def _recipe(name: str) -> _Recipe:
    column = name.strip()
    steps = {}
    while found := _STEP.fullmatch(column):
        column, step, months = found.groups()
        if step in steps or not re.fullmatch(r"\d{1,3}", months, re.ASCII):
            raise InputError(f'The covariate "{name}" cannot be understood. {_SPELLING}')
        steps[step] = int(months)
    if not column or 0 in (steps.get("change"), steps.get("growth")) or {"change", "growth"} <= steps.keys():
        raise InputError(f'The covariate "{name}" cannot be understood. {_SPELLING}')
    return _Recipe(column, **steps)


def _find(sources: Sequence[Source], names: Sequence[str], options: ReadOptions) -> dict[str, Column]:
    """Each column, from the one file that has it."""
    try:
        files = [read_columns(source, names, options) for source in sources]
    except Unclear as error:  # the options for reading apply to the counts' file, so none may be offered
        cause = str(error).rpartition("\n")[0]
        raise InputError(
            f"{cause}\nSave it as UTF-8, with one row a period and dates such as 1990-01."
        ) from None
    columns = {}
    for name in names:
        found = [column for file in files if isinstance(column := file[name], Column)]
        if not found:
            raise InputError("\n".join(str(file[name]) for file in files))
        if len(found) > 1:
            raise InputError(f'"{name}" is in both {found[0].file} and {found[1].file}.\nRename it in one.')
        columns[name] = found[0]
    return columns


def _values(column: Column, name: str, months: Ints) -> Floats:
    """The column in these months, none of which may be missing."""
    if not len(months):
        return np.empty(0)
    rows = column.months.reindex(months)
    first, last = column.months.index[[0, -1]]
    if months[0] < first or months[-1] > last:
        raise InputError(
            f'{column.file} has "{name}" from {period_name(first, 1)} to {period_name(last, 1)}, but '
            f"{period_name(months[0], 1)} to {period_name(months[-1], 1)} is needed, with any lag or change."
            "\nExtend it, or shorten the counts with --start or --end, or the horizon."
        )
    gaps = rows[rows["value"].isna()]
    if len(gaps):
        row = gaps.iloc[0]
        when = period_name(row.name, column.step)
        if pd.isna(row["place"]):
            raise InputError(
                f'{column.file} has no row for {when}, where "{name}" is needed.\nA gap is never filled.'
            )
        raise InputError(
            f'{row["place"]}: "{name}" of {when} {row["fault"]}.\nFill it in: a gap is never filled.'
        )
    return rows["value"].to_numpy()


def _derive(name: str, recipe: _Recipe, raw: Floats) -> Floats:
    """`raw` begins as many months early as the change or growth needs."""
    if recipe.change:
        return raw[recipe.change :] - raw[: -recipe.change]
    if not recipe.growth:
        return raw
    if not np.nanmin(raw) > 0:
        raise InputError(
            f'The covariate "{name}" is a growth rate of values down to {np.nanmin(raw):g}. Use change.'
        )
    return 100 * (raw[recipe.growth :] / raw[: -recipe.growth] - 1)


def read_covariates(
    source: Source | list[Source],
    names: Sequence[str],
    counts: Counts | pd.DataFrame | Segments,
    *,
    scenario: Source | None = None,
    horizon: int | None = None,
    move_scenario: bool = False,
    hold: bool = False,
    **options: Any,
) -> Covariates:
    """A column for each name, and a row for each of the series' periods: the mean over its months.

    `source` is a file, or a list of them, and FILE#NAME picks a sheet or a block. A name is a heading, with
    any of `:lag=M`, and `:change=M` or `:growth=M` (in per cent), over M months.
    A `scenario` has the same headings, and adds the rows of `horizon` more months: by default,
    all that it has, up to 60. Lags as long as the horizon need no scenario. With `hold` none do, and each
    covariate keeps the last value that is known of it.
    `options` are those of `read_series`, and apply to `source`.
    Across the series' skipped periods, the values are a straight line.
    `counts` may be `read_segments`' series, for a joint fit.
    """
    names = [names] if isinstance(names, str) else names
    if len(set(names)) < len(names) or not 1 <= len(names) <= MOST_COVARIATES:
        raise InputError(f"Name from 1 to {MOST_COVARIATES} covariates, each once, not: {listing(names)}.")
    series = make_panel(counts).total if isinstance(counts, Mapping) else as_counts(counts).frame
    step = period_months(series)
    start = series.index[0].ordinal * step + 12 * 1970
    origin = start + step * len(series)
    recipes = {name: _recipe(name) for name in names}
    notes = []
    lags: dict[str, int] = {}  # each heading's shortest
    for recipe in recipes.values():
        lags[recipe.column] = min(recipe.lag, lags.get(recipe.column, recipe.lag))
    past = _find(source if isinstance(source, list) else [source], list(lags), checked_options(options))
    unknown = [heading for heading, lag in lags.items() if horizon is None or lag < horizon]
    future = {} if scenario is None else _find([scenario], unknown, {})
    ahead = 0 if unknown and not (future or hold) else horizon or 0
    for heading, column in future.items():
        reach = 13 if horizon is None else min(horizon - lags[heading], 13)  # or the scenario does nothing
        column = future[heading] = at_origin(past[heading], column, origin, move_scenario, reach)
        length = column.months.index[-1] + 1 - origin
        least = step if horizon is None else horizon - lags[heading]
        if length < least:
            raise InputError(f"{column.file} covers {plural(length, 'month')}, short of the {least} needed.")
        ahead = horizon or min(length // step * step, 60)
    if scenario is not None and not future:
        notes.append("The scenario plays no part: with these lags, every value up to the horizon is known.")

    # A skipped period needs no value.
    wanted = np.append(np.repeat(is_observed(series), step), np.ones(ahead, bool))
    table = {}
    for name, recipe in recipes.items():
        column = past[recipe.column]
        span = recipe.change or recipe.growth
        if span % column.step:
            raise InputError(f'{column.file} has {column.step}-month rows, so "{name}" must span whole rows.')
        months = np.arange(start - span, origin + ahead) - recipe.lag
        needed = np.pad(wanted, (span, 0)) | np.pad(wanted, (0, span))
        raw = np.full(len(months), np.nan)
        begins = future[recipe.column].months.index[0] if recipe.column in future else origin
        earlier = needed & (months < begins)
        if hold:  # the file need go no further than the history does
            raw[earlier] = column.months["value"].reindex(months[earlier])
            earlier &= months < origin - recipe.lag
        raw[earlier] = _values(column, recipe.column, months[earlier])
        if months[-1] >= begins and future:
            later = needed & (months >= begins)
            onward = future[recipe.column]
            onward = joined(column, onward, bool(recipe.growth)) if span else onward
            raw[later] = _values(onward, recipe.column, months[later])
        table[name] = _derive(name, recipe, raw).reshape(-1, step).mean(axis=1)
        if recipe.lag < column.step - step:
            notes.append(
                f'"{name}" has one value for every {column.step} months, so a period is served by a value '
                f"that covers later months. Add :lag={column.step} to use only what has ended."
            )
    result = pd.DataFrame(table, period_index(np.arange(start, origin + ahead, step), step))
    # What happened meanwhile, such as a leap, must not set a covariate's usual level and spread.
    result[~wanted[::step]] = np.nan
    result = result.interpolate(limit_direction="both")
    history = result.head(len(series))
    refuse_constant(history, next(iter(past.values())).file)
    notes += [note for column in [*past.values(), *future.values()] for note in column.notes]
    notes += covariate_doubts(history)
    if ahead:
        notes += beyond_history(result, len(series), next(iter((future or past).values())).file)
    again = partial(read_covariates, source, names, Counts(series), **options)
    return Covariates(result, list(dict.fromkeys(notes)), again, bool(future))
