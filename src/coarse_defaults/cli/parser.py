"""The command line. The options of the commands that take DATA are declared in `settings`."""

import argparse
from functools import partial
from importlib.metadata import version
from typing import Any, NoReturn

from coarse_defaults.base import InputError
from coarse_defaults.read.loans import LOAN_OPTIONS
from coarse_defaults.settings import OPTIONS, READERS

_COMMANDS = {
    "book": "Build the whole book on your data, or without DATA on the synthetic demo series.",
    "report": "Build a few pages for a committee: next year's defaults, the correlation, and the doubts.",
    "check": "Print the series as it was understood.",
    "counts": "Print counts by month and vintage from a table of loans, or of loans by month.",
    "fit": "Fit one model at one scale.",
    "verdict": "Judge the calendar, persistence and dependence, and check the model.",
    "forecast": "Forecast the number of defaults in a closed cohort.",
    "segments": "Give the verdict on each segment of a file, as one page and one table.",
    "simulate": "Print a simulated monthly series.",
}
_REQUIRED = ("output_dir", "horizon")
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


def _numbers(text: str) -> list[float]:
    try:
        return [float(value) for value in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"write numbers with commas between them, not {text!r}") from None


class _Merge(argparse.Action):
    """For a repeatable option whose values are entries of one dictionary."""

    def __call__(self, parser: Any, namespace: Any, value: Any, option: str | None = None) -> None:
        setattr(namespace, self.dest, getattr(namespace, self.dest, {}) | value)


class _Parser(argparse.ArgumentParser):
    """Refuses in one line. An option that is not given is left out, so each default lives in one place."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options, argument_default=argparse.SUPPRESS, allow_abbrev=False)
        self.formatter_class = argparse.RawDescriptionHelpFormatter

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{self.prog}: {message}. See `{self.prog} --help`.")


def _add_declared(child: argparse.ArgumentParser, command: str) -> None:
    reading = child.add_argument_group("reading DATA")
    for name, option in OPTIONS.items():
        if command not in option.commands.split():
            continue
        flag, _, value = option.usage.partition(" ")
        if name == "data_path":
            child.add_argument(name, nargs="?" if command == "book" else None, metavar=flag, help=option.help)
            continue
        group = reading if option.commands == READERS else child
        add = partial(group.add_argument, flag, dest=name, help=option.help, required=name in _REQUIRED)
        if option.default is False:
            add(action="store_true")
        elif option.default == []:
            add(action="append", metavar=value, help=f"{option.help}; repeatable")
        else:
            add(action=_Merge if option.default == {} else "store", type=option.parse, metavar=value or None)


def _add_counts(child: argparse.ArgumentParser) -> None:
    add = child.add_argument
    add("files", nargs="+", metavar="FILE", help="CSV, gzip, xlsx or Parquet files with the same columns")
    add("--no-header", action="store_true", help="the columns have no headings, and are named 1, 2, 3")
    add(
        "--totals", action="store_true", help="only obligors and defaults: no vintages, exits or today's book"
    )
    add("--out", metavar="FILE", help="write the counts there, as CSV in UTF-8 (default: print them)")
    add(
        "--start",
        dest="first_month",
        metavar="YYYY-MM",
        help="the first month for which the table is complete",
    )
    add("--end", dest="last_month", metavar="YYYY-MM", help="the last such month")
    for name, text in LOAN_OPTIONS.items():
        add("--" + name.replace("_", "-"), metavar="NAME", help=text)
    child.epilog = _LOAN_EXAMPLE


def _add_simulate(child: argparse.ArgumentParser) -> None:
    add = child.add_argument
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
    dependence = child.add_mutually_exclusive_group()
    dependence.add_argument("--rho", type=float, help="same-month asset correlation (Vasicek)")
    dependence.add_argument("--q", type=float, help="same-month infection probability (Davis-Lo)")
    child.epilog = None


def make_parser() -> argparse.ArgumentParser:
    """Its result has `command`, and the options that were typed."""
    main = _Parser(prog="coarse-defaults", description="How much default correlation is only persistence?")
    main.add_argument("--version", action="version", version=f"%(prog)s {version('coarse-defaults')}")
    main.epilog = _EXAMPLE
    commands = main.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for command, text in _COMMANDS.items():
        _add_declared(commands.add_parser(command, help=text, description=text, epilog=_EXAMPLE), command)
    commands.choices["fit"].set_defaults(model="binomial", calendar="off")
    _add_counts(commands.choices["counts"])
    _add_simulate(commands.choices["simulate"])
    return main
