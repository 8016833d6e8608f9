"""The commands' results as plain text."""

from calendar import month_abbr
from collections.abc import Mapping
from textwrap import TextWrapper
from typing import TYPE_CHECKING

import pandas as pd

from helpers import plural

if TYPE_CHECKING:
    from helpers.analysis import Forecast, Verdict
    from helpers.fitting import FitReport


def _table(rows: Mapping[str, object]) -> str:
    return pd.DataFrame(rows).T.to_string(float_format="{:.4g}".format)


def fit(report: "FitReport") -> str:
    lines = [
        "{model} model, {blocks} blocks of k = {scale}, {engine} engine\n".format_map(report),
        _table(report["parameters"]) + "\n",
    ]
    figures = {
        "elpd by WAIC": report["elpd_waic"],
        "Effective parameters": report["p_waic"],
        "elpd by leave-one-out": report["elpd_loo"],
        "Log evidence": report["log_evidence"],
        "Effective draws": report["ess"],
    }
    lines += [f"{label:<22}{value:>10,.1f}" for label, value in figures.items() if value is not None]
    if "coefficients" in report:
        lines += ["\nCoefficients, in probits per unit", _table(report["coefficients"])]
    if "calendar" in report:
        effects = zip(month_abbr[1:], report["calendar"]["months"], strict=True)
        lines += ["\nThe calendar, in probits"]
        lines += [f"{month:<22}{effect:>+10.3f}" for month, effect in effects if effect is not None]
    return "\n".join(lines)


def verdict(answer: "Verdict", period_months: int) -> str:
    from helpers.book import findings

    said = findings.verdict(answer)
    period = {1: "month", 3: "quarter", 12: "year"}[period_months]
    questions = {
        "yearly_correlation": "What is the yearly asset correlation? Brackets hold 95% intervals.",
        "known_in_advance": "How much of it is known in advance?",
        "remaining_correlation": "How much remains?",
        "calendar": "Is there a calendar?",
        "persistence": "Is there persistence?",
        "same_month_dependence": f"Do defaults in the same {period} depend on each other?",
        "model_checks": "Does the model hold?",
    }
    wrap = TextWrapper(96, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False).fill
    lines = [f"{question}\n{wrap(said[key])}\n" for key, question in questions.items()]
    lines += ["{result:<9}{check:<27}{detail}".format_map(check) for check in answer["checks"]]
    if answer["stretch"]:
        lines.append(f"\nTo leave the unexplained stretch out: --skip {answer['stretch']}")
    return "\n".join(lines)


def forecast(report: "Forecast") -> str:
    from helpers.book import count

    weight = report["calendar_weight"]
    calendar = f"in {weight:.0%} of the futures" if 0 < weight < 1 else report["calendar"]
    rows = {"Mean": report["mean"]}
    for level, quantile in report["quantiles"].items():
        rows[f"Quantile at {100 * float(level):g}%"] = quantile
    for level, shortfall in report["expected_shortfall"].items():
        rows[f"Expected shortfall at {100 * float(level):g}%"] = shortfall
    lines = [
        f"Defaults among {plural(report['obligors'], 'obligor')} in the {plural(report['horizon'], 'month')} "
        f"after {report['origin']}",
        f"{report['model']} model, calendar {calendar}, Monte Carlo error {report['error']:.1%} in the tail",
    ]
    if report["rough_years"]:
        lines.append(f"Momentum multiplies the mean by {report['drift']:.2f}, and some years are rough.")
        lines.append("A named --model assumes neither.")
    lines.append("")
    lines += [f"{label:<28}{count(value, report['error']):>14}" for label, value in rows.items()]
    return "\n".join(lines)
