"""The verdict in words, for the command, the pages and Python alike."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from coarse_defaults.blocks import PERIODS
from coarse_defaults.model.priors import YES_ABOVE
from coarse_defaults.words import as_odds, false_alarm, in_months, listed, named, number, plural

from . import headline
from .headline import estimate, is_textbook

if TYPE_CHECKING:
    from .result import Verdict

_OBSTACLES = {
    "yearly": "The data cannot tell. A yearly series has no months or quarters to compare.",
    "too short": "The data cannot tell. In under two years, a month's effect looks like a passing shock.",
    "turned off": "That was not asked: the calendar is off. Any that there is may pass for dependence.",
}
_ALTERNATIVES = {
    "stretch": "it rests on the periods that the model cannot explain, and falls short without them",
    "outliers": "it rests on counts that are outliers even to that model, and falls short without them",
    "two speeds": "a second, quicker path, with shocks that last a few periods, fits better still",
}
_FAILURES = {
    "calibration": "its intervals are of the wrong width or shape",
    "short-lag autocorrelation": "its errors run on from one period to the next",
    "yearly autocorrelation": "its errors repeat from year to year",
    "outliers": "it cannot explain some periods' counts",
    "halves": "it fits the two halves of the history differently",
    "yearly jumps": "its errors are large in one period of each year",
}


class Worded(NamedTuple):
    """An answer. A summary leaves out its `evidence`."""

    question: str
    answer: str
    evidence: str = ""

    @property
    def in_full(self) -> str:
        return f"{self.answer} {self.evidence}".strip()


def _other_half_lives(answer: "Verdict") -> str:
    """Those of other models, where they lie outside its interval."""
    others: dict[str, str] = {}
    for model, life in answer.half_life_by_model.items():
        if not answer.half_life_lower <= life <= answer.half_life_upper:
            name = (
                "a model with neither seasonality nor dependence"
                if model == "baseline"
                else f"the {named(model)} model"
            )
            calendar = " with the calendar" if answer.calendar_used and model != "baseline" else ""
            others.setdefault(in_months(life), name + calendar)
    if not others:
        return ""
    lives = [f"{life} months under {name}" for life, name in others.items()]
    return f" The models disagree: it is {listed(lives)}."


def _halving(answer: "Verdict") -> str:
    """The half-life, and what puts it in doubt."""
    if is_textbook(answer):
        return "But the PD seems to hold for a year and then be drawn afresh, so it has no half-life."
    said = (
        f"Half of a rise or fall in risk fades in {in_months(answer.half_life)} months (95% interval "
        f"{in_months(answer.half_life_lower)} to {in_months(answer.half_life_upper)})."
    )
    if headline.moves_half_life(answer):
        said += f" That is in doubt, since it depends on {str(answer.stretch).replace(':', ' to ')}."
    return said + _other_half_lives(answer)


def _day_effect(name: str, ratio: float) -> str:
    day = "Easter holiday" if name == "Easter" else name
    return f"one more {day} {'raises' if ratio > 1 else 'lowers'} a period's rate by {abs(ratio - 1):.0%}"


def _largest_effects(answer: "Verdict") -> str:
    """The calendar's strongest day, and its weakest and strongest months."""
    ratios = pd.Series(answer.calendar_ratios)
    effects = {
        f"the rate runs from {ratios.min():.0%} of the usual in {ratios.idxmin()} to {ratios.max():.0%} in "
        f"{ratios.idxmax()}": (ratios - 1).abs().max()
    }
    if by_day := answer.calendar_days:
        name = max(by_day, key=lambda day: abs(by_day[day] - 1))
        effects[_day_effect(name, by_day[name])] = abs(by_day[name] - 1)
    said = ", and ".join(sorted(effects, key=effects.__getitem__, reverse=True))
    return f"{said[0].upper()}{said[1:]}."


def _calendar(answer: "Verdict") -> tuple[str, str]:
    if answer.calendar_obstacle:
        return _OBSTACLES[answer.calendar_obstacle], ""
    evidence = f"The Bayes factor for a calendar is {as_odds(answer.calendar_log_bayes_factor or 0)}"
    if answer.calendar == "yes":
        return f"Yes. {_largest_effects(answer)}", f"{evidence}."
    if answer.calendar == "no":
        return "No.", f"{evidence}, and any effects that remain possible are faint."
    return "The data cannot tell.", f"{evidence}."


def _persistence(answer: "Verdict") -> tuple[str, str]:
    if answer.persistence == "yes":
        odds = as_odds(answer.persistence_log_bayes_factor)
        return f"Yes. {_halving(answer)}", f"The Bayes factor for a persistent PD is {odds}."
    if answer.persistence == "no":
        return "No.", (
            "The largest asset correlation between one period and the next that the data still allow "
            f"is {number(answer.largest_correlation_across_months)}."
        )
    if answer.yearly_correlation is None:
        return "The data cannot tell.", "In one vintage, ageing looks the same."
    return "The data cannot tell.", "They neither show a persistent PD nor rule one out."


def _found_dependence(answer: "Verdict", rise: str, best_odds: str) -> tuple[str, str]:
    said = f"Yes. It raises {rise}."
    size = f"an asset correlation of {estimate(answer.interval('rho'))}"
    if answer.favoured_model == "davis-lo":
        size = f"a contagion probability of {estimate(answer.interval('q'))}"
        said += (
            f" A model of contagion calls {estimate(answer.interval('infected_share'), '.0%')} of the "
            "defaults infections, but it would read any extra noise from period to period in that way."
        )
    form = {
        "contagion": f"Contagion fits it better than a common factor, with {size}.",
        "common factor": f"A common factor fits it better than contagion, with {size}.",
        "cannot tell": f"The data cannot tell contagion from a common factor. The closer fit has {size}.",
    }[answer.dependence_form or "cannot tell"]
    without = answer.log_bayes_factor_without_heaviest or 0
    outcome = f"still {as_odds(without)}"
    if without <= np.log(YES_ABOVE):
        outcome = f"{as_odds(without)}, below the {YES_ABOVE:.0f} to 1 that a yes needs"
        said += f" The evidence rests on just {plural(len(answer.heaviest_periods), 'period')}."
    said += " Defaults booked in batches, and linked borrowers, would look the same."
    return said, f"{best_odds}. Without {listed(sorted(answer.heaviest_periods))} it is {outcome}. {form}"


def _dependence(answer: "Verdict") -> tuple[str, str]:
    size = answer.quantile_99_rise  # to the nearest per cent, which is about its Monte Carlo error
    rise = f"next year's 99% quantile by {'less than 1%' if size < 0.01 else f'about {size:.0%}'}"
    factor = as_odds(answer.dependence_log_bayes_factor)
    best_odds = f"Under the prior that favours dependence most, its Bayes factor is {factor}"
    if answer.same_month_dependence == "yes":
        return _found_dependence(answer, rise, best_odds)
    most = f"The most dependence that the data allow would raise {rise}."
    limit = f"A same-period asset correlation above {number(answer.largest_correlation)} is ruled out."
    if answer.same_month_dependence == "no":
        return f"No. {most} A shock that lasts a whole year is not ruled out.", limit
    why = f"short of the {YES_ABOVE:.0f} to 1 that a yes needs"
    if answer.other_reading:
        heaviest = listed(sorted(answer.heaviest_periods))
        why = f"with most weight in {heaviest}. But {_ALTERNATIVES[answer.other_reading]}"
    return f"The data cannot tell. {most}", f"{best_odds}, {why}. {limit}"


def _model(answer: "Verdict", is_demo: bool) -> tuple[str, str]:
    run = [check["p_value"] for check in answer.checks if check["p_value"] is not None]
    narrow = sum(p_value < 0.05 for p_value in run)
    said = f"It passes all {len(run)} checks{' that could be run' * (len(run) < len(answer.checks))}"
    said += f", {narrow} of them narrowly." if narrow else "."
    evidence = (
        f"The checks are of the {named(answer.favoured_model)} model, "
        f"{'with' if answer.calendar_used else 'without'} the calendar."
    )
    if failed := answer.failed_checks:
        said = (
            f"It fails {len(failed)} of {len(run)} checks: {'; '.join(map(_FAILURES.__getitem__, failed))}."
        )
        if is_textbook(answer):
            evidence += " Yearly jumps are the mark of a shock that is drawn once a year."
        elif not is_demo:
            evidence += " It misses something in these counts, so the answers are less sure than they look."
        said += false_alarm(is_demo, True)
    elif not run:
        said = "The series is too short to check it."
    elif answer.suggested_skip:
        said += " But that says little, since the stretch that it cannot explain has widened its intervals."
    return f"Not if the warning on these counts is right. {said}" if answer.misread else said, evidence


def _mix(answer: "Verdict") -> tuple[str, str]:
    if not answer.mix:
        return "", ""
    said = "The other answers are about what is left, for a loan of the usual age and vintage."
    if answer.mix_share is not None:
        said = f"Age and vintage explain {answer.mix_share:.0%} of the yearly default rate's variance. {said}"
    ages, vintages = (pd.DataFrame(answer.mix[name]) for name in ("ages", "vintages"))
    clear = [table[table["lower"] > 1].nlargest(1, "median") for table in (ages, vintages)]
    evidence = [
        *(
            f"Loans default most when {plural(row.age, 'month')} old, at {row.median:.1f} times the usual "
            "rate."
            for row in clear[0].itertuples()
        ),
        *(
            f"The worst vintage is {row.vintage}, at {row.median:.1f} times the usual rate."
            for row in clear[1].itertuples()
        ),
    ]
    return said, " ".join(evidence) or "No age and no vintage is clearly worse than the usual one."


def answers(answer: "Verdict", is_demo: bool = False) -> dict[str, Worded]:
    """Each question with its answer, by its name in results.json. One that does not arise is empty."""
    known, left = headline.known_and_next(answer)
    period = PERIODS[answer.period_months]
    return {
        "mix": Worded("How much of the movement is the mix of loans?", *_mix(answer)),
        "yearly_correlation": Worded("What is the yearly asset correlation?", *headline.correlation(answer)),
        "stretch": Worded("Does one stretch of the history decide an answer?", *headline.stretch(answer)),
        "known_in_advance": Worded("How much of the correlation is known in advance?", known),
        "remaining_correlation": Worded("What is the correlation for next year alone?", left),
        "calendar": Worded("Is there a calendar effect (seasonality)?", *_calendar(answer)),
        "trend": Worded("Is there a trend?", *headline.trend(answer)),
        "persistence": Worded("Is there persistence (a credit cycle)?", *_persistence(answer)),
        "same_month_dependence": Worded(
            f"Do defaults in the same {period} depend on each other?", *_dependence(answer)
        ),
        "model_checks": Worded("Does the model hold?", *_model(answer, is_demo)),
    }
