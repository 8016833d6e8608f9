"""The `coarse-defaults` command. Each command imports what it needs, so that `check` starts quickly."""

import argparse
import json
import os
import sys
from calendar import month_abbr
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from importlib.metadata import version
from pathlib import Path
from textwrap import TextWrapper
from typing import Any, NoReturn

import pandas as pd

from helpers import InputError, plural
from helpers.data import (
    LOAN_OPTIONS,
    READ_OPTIONS,
    SCALES,
    as_csv,
    as_path,
    covariate_hint,
    format_series,
    misread,
    period_months,
    read_covariates,
    read_series,
    usable_scales,
)

Options = dict[str, Any]
_EXAMPLE = """DATA has a row a month or quarter: the obligors at its start, and the new defaults in it.

  date,obligors,defaults
  1981-01,1342,0
  1981-02,1350,2

A `segment` column is optional. For a table of loans, see `coarse-defaults counts --help`."""
_LOAN_EXAMPLE = """A row for each loan, with --start and --end:

  start,end,default
  2019-06-14,2024-06-14,
  2019-11-01,,2020-03-09

Or a row for each loan and month, with --id-column:

  loan,date,default
  A17,2020-02,0
  A17,2020-03,1"""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Gives 0 on success, 2 if the input or the call is refused, and 1 otherwise."""
    try:
        options = vars(_parser().parse_args(arguments))
        options.pop("command")(options)
        sys.stdout.flush()
    except InputError as error:
        print(error, file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Interrupted. A build resumes from its saved fits when run again.", file=sys.stderr)
        return 1
    except BrokenPipeError:  # as after `| head`; without this, Python complains again as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    return 0


def _book(options: Options) -> None:
    from helpers.book import build

    _publish(build, options)


def _segments(options: Options) -> None:
    from helpers.book import build_segments

    scheduler, joint = options.pop("scheduler", None), options.pop("joint", False)
    _publish(partial(build_segments, scheduler=scheduler, joint=joint), options)


def _publish(build: Callable[..., Path], options: Options) -> None:
    from helpers.book import BuildError

    out, jobs = as_path(options.pop("out")), options.pop("jobs", None)
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs must be at least 1, not {jobs}.")
    if "priors" in options:
        options["priors"] = dict(options["priors"])
    try:
        print(build(options, out, jobs))
    except BuildError as error:
        sys.exit(f"{error}\n\nAny earlier book in {out} is unchanged, and the fits made so far are saved.")


def _check(options: Options) -> None:
    series = _read(options)
    _warn([series.attrs["account"]], "Read")
    _warn(misread(series))
    try:
        _warn(usable_scales(series, [k for k in SCALES if k % period_months(series) == 0])[1], "Note")
    except InputError as reason:
        _warn([f"This series cannot be fitted. {reason}"])
    sys.stdout.write(format_series(series))


def _fit(options: Options) -> None:
    series, as_json = _read(options), options.pop("json")
    from helpers import fitting, models

    report = fitting.report(fitting.run_fit(series, **_with_priors(options, models.PAPER_PRIORS)))
    report["warnings"] = misread(series) + report["warnings"]
    lines = [
        "{model} model, {blocks} blocks of k = {scale}, {engine} engine\n".format_map(report),
        pd.DataFrame(report["parameters"]).T.to_string(float_format="{:.4g}".format) + "\n",
    ]
    labels = {
        "elpd_waic": "elpd by WAIC",
        "p_waic": "Effective parameters",
        "elpd_loo": "elpd by leave-one-out",
        "log_evidence": "Log evidence",
        "ess": "Effective draws",
    }
    lines += [f"{label:<22}{report[key]:>10,.1f}" for key, label in labels.items() if report[key] is not None]
    if "coefficients" in report:
        lines += ["\nCoefficients, in probits per unit"]
        lines += [pd.DataFrame(report["coefficients"]).T.to_string(float_format="{:.4g}".format)]
    if "calendar" in report:
        effects = zip(month_abbr[1:], report["calendar"]["months"], strict=True)
        lines += ["\nThe calendar, in probits"]
        lines += [f"{month:<22}{effect:>+10.3f}" for month, effect in effects if effect is not None]
    _print(report, lines, as_json, options)


def _verdict(options: Options) -> None:
    series, as_json = _read(options), options.pop("json")
    from helpers.analysis import verdict
    from helpers.book import findings

    answer = verdict(series, **options)
    said, period = findings.verdict(answer), {1: "month", 3: "quarter", 12: "year"}[period_months(series)]
    questions = {
        "calendar": "Is there a calendar?",
        "persistence": "Is there persistence?",
        "persistence_share": "How much yearly correlation does it explain?",
        "same_month_dependence": f"Do defaults in the same {period} depend on each other?",
        "model_checks": "Does the model hold?",
    }
    wrap = TextWrapper(96, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False).fill
    lines = [f"{question}\n{wrap(said[key])}\n" for key, question in questions.items()]
    lines += ["{result:<9}{check:<27}{detail}".format_map(check) for check in answer["checks"]]
    _print(answer, lines, as_json, options)


def _forecast(options: Options) -> None:
    series, as_json = _read(options), options.pop("json")
    from helpers.analysis import forecast, forecast_priors
    from helpers.book import count

    report = forecast(series, **_with_priors(options, forecast_priors(options.get("model", "auto"))))
    rows = {"Mean": report["mean"]}
    for key, label in (("quantiles", "Quantile"), ("expected_shortfall", "Expected shortfall")):
        rows |= {f"{label} at {100 * float(level):g}%": value for level, value in report[key].items()}
    lines = [
        f"Defaults among {plural(report['obligors'], 'obligor')} in the {plural(report['horizon'], 'month')} "
        f"after {report['origin']}",
        "{model} model, calendar {calendar}, Monte Carlo error {error:.1%} in the tail\n".format_map(report),
        *(f"{label:<28}{count(value, report['error']):>14}" for label, value in rows.items()),
    ]
    _print(report, lines, as_json, options)


def _counts(options: Options) -> None:
    from helpers.data import count_loans

    table = count_loans(**options)
    _warn(table.attrs["warnings"])
    sys.stdout.write(as_csv(table.reset_index()).decode())


def _simulate(options: Options) -> None:
    from helpers.models import simulate

    sys.stdout.write(format_series(simulate(**options)))


def _read(options: Options) -> pd.DataFrame:
    """Read the series. The options for that leave `options`, and the covariates' names become their table."""
    path, reading = (
        options.pop("data_path"),
        {name: options.pop(name) for name in [*READ_OPTIONS, "sum_segments"] if name in options},
    )
    series = read_series(path, **reading)
    _warn(text for text in series.attrs["warnings"] if text not in misread(series))
    future: Options = {name: options.pop(name) for name in ("scenario", "move_scenario") if name in options}
    file = options.pop("covariate_file", None)
    if "covariates" not in options:
        if future or file is not None:
            raise InputError(
                "A covariate file or a scenario needs --covariate NAME, to say which columns to use."
            )
        _warn(covariate_hint(series), "Note")
        return series
    if "scenario" in future:
        from helpers.analysis import check_horizon

        check_horizon(series, options["horizon"])
        future["horizon"] = options["horizon"]
    source, reading = (path, reading) if file is None else (file, {})
    options["covariates"] = read_covariates(source, options["covariates"], series, **future, **reading)
    return series


def _with_priors(options: Options, base: Any) -> Options:
    from helpers.models import with_overrides

    return options | {"priors": with_overrides(base, dict(options.get("priors", [])))}


def _print(report: Options, lines: list[str], as_json: bool, options: Options) -> None:
    if "covariates" in options:
        report["warnings"] = options["covariates"].attrs["warnings"] + report["warnings"]
    _warn(report["warnings"])
    print(json.dumps(report, indent=2, allow_nan=False) if as_json else "\n".join(lines))


def _warn(texts: Iterable[str], kind: str = "Warning") -> None:
    for text in texts:
        print(f"{kind}: {text}", file=sys.stderr)


def _numbers(text: str) -> list[float]:
    try:
        return [float(value) for value in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"write numbers with commas between them, not {text!r}") from None


def _prior(text: str) -> tuple[str, float | list[float]]:
    name, _, values = text.partition("=")
    try:
        numbers = [float(value) for value in values.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"write it as rho=1,20 or sigma_eta=0.3, not {text!r}") from None
    return name.strip().replace("-", "_"), numbers[0] if len(numbers) == 1 else numbers


class _Once(argparse.Action):
    """An option that `book` repeats. Here a second value would silently replace the first."""

    def __call__(self, parser: Any, namespace: Any, value: Any, option: str | None = None) -> None:
        if self.dest in namespace:
            parser.error(f"give {option} once; `book` compares several")
        setattr(namespace, self.dest, value)


class _Parser(argparse.ArgumentParser):
    """Refuses in one line. An option that is not given is left out, so each default lives in one place."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options, argument_default=argparse.SUPPRESS, allow_abbrev=False)
        self.formatter_class = argparse.RawDescriptionHelpFormatter

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{self.prog}: {message}. See `{self.prog} --help`.")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="coarse-defaults", description="How much default correlation is only persistence?")
    parser.add_argument("--version", action="version", version=f"%(prog)s {version('coarse-defaults')}")
    parser.epilog = _EXAMPLE
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(run: Any, text: str) -> argparse.ArgumentParser:
        child = commands.add_parser(run.__name__.lstrip("_"), help=text, description=text)
        child.set_defaults(command=run)
        return child

    book = command(_book, "Build the whole book on your data, or without DATA on the synthetic demo series.")
    check = command(_check, "Print the series as it was understood.")
    counts = command(_counts, "Print monthly counts from a table of loans, or of loans by month.")
    fit = command(_fit, "Fit one model at one scale.")
    verdict = command(_verdict, "Judge the calendar, persistence and dependence, and check the model.")
    forecast = command(_forecast, "Forecast the number of defaults in a closed cohort.")
    segments = command(_segments, "Give the verdict on each segment of a file, as one page and one table.")
    simulate = command(_simulate, "Print a simulated monthly series.")

    for child in (book, check, fit, verdict, forecast, segments):
        nargs: Any = "?" if child is book else None
        child.add_argument("data_path", nargs=nargs, metavar="DATA", help="a CSV, TSV, xlsx or Parquet file")
        reading = child.add_argument_group("reading DATA")
        for name, text in READ_OPTIONS.items():
            reading.add_argument("--" + name.replace("_", "-"), help=text.replace("%", "%%"))
        reading.add_argument(
            "--sum-segments", action="store_true", help="use the sum of all the file's segments"
        )
        child.epilog = _EXAMPLE

    for add in (book.add_argument, segments.add_argument):
        add("--out", required=True, metavar="DIR", help="folder for the pages, tables, figures and fits")
        add("--cache", dest="cache_dir", metavar="DIR", help="folder of saved fits (default: fits in --out)")
        add("--jobs", type=int, metavar="N", help="processes to run at once (default: one a core)")
    segments.add_argument(
        "--scheduler", metavar="ADDRESS", help="send the counts to this Dask cluster to fit"
    )

    segments.add_argument("--joint", action="store_true", help="add a page on the segments together")

    add = book.add_argument
    add("--annual", dest="annual_paths", action="append", metavar="FILE", help="yearly benchmark; repeatable")
    add("--scales", metavar="K,K,...", help="block lengths in months (default 1,2,3,4,6,12)")

    fit.add_argument("--scale", type=int, metavar="K", help="block length in months (default: one period)")
    forecast.add_argument("--horizon", type=int, required=True, metavar="H", help="months ahead, 1 to 60")
    forecast.add_argument(
        "--obligors", type=int, metavar="N", help="cohort size (default: the last period's)"
    )
    fit.add_argument("--model", help="binomial (default), vasicek or davis-lo")
    forecast.add_argument(
        "--model", help="auto (default), which is the verdict's, or binomial, vasicek or davis-lo"
    )
    for add in (child.add_argument for child in (book, fit, verdict, forecast)):
        text = "a column to fit, as NAME, NAME:lag=3, NAME:change=12 or NAME:growth=12, in months; repeatable"
        add("--covariate", dest="covariates", action="append", metavar="NAME", help=text)
        add("--covariate-file", metavar="FILE", help="where the covariates are (default: in DATA)")
    text = "the covariates' future, from the period after DATA's last"
    forecast.add_argument("--scenario", action=_Once, metavar="FILE", help=text)
    book.add_argument(
        "--scenario", dest="scenario_paths", action="append", metavar="FILE", help=f"{text}; repeatable"
    )
    for child in (book, forecast):
        child.add_argument(
            "--move-scenario", action="store_true", help="move a scenario's dates to that period"
        )
    for child in (book, fit, verdict, forecast, segments):
        text = f"month and day effects; auto asks the evidence (default {'off' if child is fit else 'auto'})"
        child.add_argument("--calendar", choices=["auto", "on", "off"], help=text)
    for child in (fit, verdict, forecast):
        child.add_argument("--json", action="store_true", default=False, help="print JSON")
    for child in (book, fit):
        child.add_argument("--engine", choices=["exact", "nuts"], help="how to fit (default exact)")
    for child in (book, fit, verdict, segments):
        child.add_argument("--draws", type=int, metavar="N", help="posterior draws of a fit (default 2000)")
    for child in (book, fit, forecast):
        text = "replace a prior, as in rho=1,20 (Beta: phi, rho, q) or sigma_eta=0.3 (scale: mu, sigma_eta)"
        child.add_argument(
            "--prior", dest="priors", type=_prior, action="append", metavar="NAME=A,B", help=text
        )

    add = counts.add_argument
    add("files", nargs="+", metavar="FILE", help="CSV or Parquet files with the same columns")
    add("--start", metavar="YYYY-MM", help="the first month for which the table is complete")
    add("--end", metavar="YYYY-MM", help="the last such month")
    for name, text in LOAN_OPTIONS.items():
        add("--" + name.replace("_", "-"), metavar="NAME", help=text)
    counts.epilog = _LOAN_EXAMPLE

    add = simulate.add_argument
    add("--months", type=int, required=True, metavar="T", help="length of the series")
    add("--obligors", type=int, required=True, metavar="N", help="obligors in each month")
    add("--mu", type=float, required=True, help="mean of the probit of the monthly default probability")
    add("--phi", type=float, required=True, help="its persistence from month to month")
    add("--sigma-eta", type=float, required=True, help="the standard deviation of its innovations")
    add("--start", metavar="YYYY-MM", help="first month (default 1981-01)")
    add("--calendar", choices=["on", "off"], help="on adds a recess in August and working days (default off)")
    add(
        "--month-effects",
        type=_numbers,
        metavar="A,B,...",
        help="twelve probits from January, as =-0.1,0,...",
    )
    add("--weekday-effects", type=_numbers, metavar="A,B,...", help="seven probits a day, from Monday")
    dependence = simulate.add_mutually_exclusive_group()
    dependence.add_argument("--rho", type=float, help="same-month asset correlation (Vasicek)")
    dependence.add_argument("--q", type=float, help="same-month infection probability (Davis-Lo)")
    for child in (book, fit, verdict, forecast, segments, simulate):
        child.add_argument("--seed", type=int, metavar="I", help="seed of the random numbers (default 0)")
    return parser
