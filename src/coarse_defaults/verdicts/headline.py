"""The one correlation that the verdict leads with, in words, and what could change it."""

from typing import TYPE_CHECKING

import numpy as np

from coarse_defaults.blocks import PERIODS
from coarse_defaults.fitting.checks import YEARLY_JUMPS
from coarse_defaults.fitting.stretch import differ
from coarse_defaults.model.priors import YES_ABOVE
from coarse_defaults.results import Interval
from coarse_defaults.words import as_odds, in_months, listed, number

if TYPE_CHECKING:
    from .result import Verdict

# With few defaults an interval reaches down towards zero, and its median is too low. This tells such a one.
_VAGUE = 4  # the median over the lower end
_FIGURES = ("yearly_correlation", "static_correlation", "known_in_advance", "half_life")
_ONE_VINTAGE = (
    "None can be given. These loans are nearly all of one vintage, so they aged as time passed, and nothing "
    "tells the one from the other. Add other vintages. Or, if these obligors' risk does not change with "
    "their age, give the counts without their vintage column, as `counts --totals` does."
)


def is_textbook(answer: "Verdict") -> bool:
    """Whether the PD seems to be drawn once a year."""
    return YEARLY_JUMPS in answer.failed_checks and not answer.stretch


def estimate(found: Interval, spec: str = ".2g", may_be_vague: bool = False) -> str:
    """A median with its 95% interval, or a vague one's interval alone."""
    ends = f"{number(found.lower, spec)} to {number(found.upper, spec)}"
    if may_be_vague and found.median > _VAGUE * found.lower:
        return f"anywhere from {ends}"
    return f"{number(found.median, spec)} ({ends})"


def figures(answer: "Verdict") -> dict[str, str | None]:
    """The headline's figures as they are shown. One that is withheld is given in words, or is None."""
    if answer.yearly_correlation is None:
        return dict.fromkeys(_FIGURES) | {"yearly_correlation": "cannot tell"}
    whole = estimate(answer.interval("yearly_correlation"), may_be_vague=True)
    known = estimate(answer.interval("known_in_advance"), ".0%")
    lower, median, upper = map(in_months, answer.interval("half_life"))
    life: str | None = f"{median} ({lower} to {upper})"
    if is_textbook(answer):
        whole, known, life = "use static", "little", None
    elif answer.persistence != "yes":
        known = "next to none" if answer.persistence == "no" else "cannot tell"
        life = None
    static = None if answer.static_correlation is None else estimate(answer.interval("static_correlation"))
    return dict(zip(_FIGURES, [whole, static, known, life], strict=True))


def _about_possible_trend(answer: "Verdict") -> float | None:
    """The correlation about a trend that the data can neither show nor exclude, if that would matter."""
    whole, about = answer.yearly_correlation, answer.yearly_correlation_about_trend
    return about if answer.trend == "cannot tell" and whole and about and differ(whole, about) else None


def caveats(answer: "Verdict") -> str:
    """What a table must say beside the correlation."""
    found = ["about its trend"] if answer.trend == "yes" else []
    if about := _about_possible_trend(answer):
        found.append(f"{number(about)} if it has a trend")
    if (without := answer.yearly_correlation_without_stretch) and differ(
        without, answer.yearly_correlation or 1
    ):
        found.append(f"{number(without)} without {str(answer.stretch).replace(':', ' to ')}")
    return "; ".join(found)


def correlation(answer: "Verdict") -> tuple[str, str]:
    if answer.yearly_correlation is None:
        return _ONE_VINTAGE, ""
    shown = figures(answer)
    static = "There are too few whole years for the textbook's static estimate."
    if shown["static_correlation"]:
        static = f"The textbook's static estimate is {shown['static_correlation']}."
    if is_textbook(answer):
        advice = ", so the static estimate is the one to use" if shown["static_correlation"] else ""
        return f"Vasicek's textbook model suits these counts{advice}. {static}", ""
    causes = ["the covariates"] * bool(answer.coefficients) + ["the trend"] * (answer.trend == "yes")
    taken_out = f", with {listed(causes)} taken out" if causes else ""
    said = (
        f"It is {shown['yearly_correlation']}{taken_out}. That measures how far a year's PD varies in the "
        f"long run, by slow movements and by shocks that last a {PERIODS[answer.period_months]}."
    )
    if about := _about_possible_trend(answer):
        said += (
            f" If the rate has a trend, which the data cannot tell, it is {number(about)} about that trend."
        )
    if shown["static_correlation"]:
        static += " It is only a cross-check, since it takes the years to be independent"
        static += f", and leaves {listed(causes)} in." if causes else "."
    return said, static


def _rests_on(answer: "Verdict") -> list[str]:
    """Each estimate without the stretch, beside its value with it."""
    found = []
    if without := answer.yearly_correlation_without_stretch:
        now = number(answer.yearly_correlation or 0)
        found.append(f"the yearly correlation is {number(without)} in place of {now}")
    if moves_half_life(answer):
        life = in_months(answer.half_life_without_stretch or 0)
        found.append(f"the half-life is {life} months in place of {in_months(answer.half_life)}")
    rho = answer.rho_without_stretch
    if rho and differ(answer.rho, rho) and answer.dependence_log_bayes_factor > np.log(YES_ABOVE):
        change = f"{number(rho)} in place of {number(answer.rho)}"
        found.append(f"the correlation within a {PERIODS[answer.period_months]} is {change}")
    for name, value in (answer.coefficients_without_stretch or {}).items():
        found.append(
            f'the coefficient of "{name}" is {number(value)} in place of {number(answer.coefficients[name])}'
        )
    return found


def moves_half_life(answer: "Verdict") -> bool:
    """Whether the half-life that is shown is far from the one without the stretch."""
    without = answer.half_life_without_stretch
    if not without or answer.persistence != "yes":
        return False
    return (
        differ(without, answer.half_life) or not answer.half_life_lower <= without <= answer.half_life_upper
    )


def stretch(answer: "Verdict") -> tuple[str, str]:
    if answer.yearly_correlation is None or is_textbook(answer):
        return "", ""
    if not answer.stretch:
        return "None was found.", "We tried every run of up to ten years, or a third of the history."
    said = f"Yes, {answer.stretch.replace(':', ' to ')}. Without it, {listed(_rests_on(answer))}."
    if answer.suggested_skip:
        return f"{said} It was short and the rate came back, so check for a payment holiday or a backlog.", ""
    return f"{said} Keep it in, since the counts do not show it to be a passing accident.", ""


def known_and_next(answer: "Verdict") -> tuple[str, str]:
    """The share that is known in advance, and next year's correlation."""
    if answer.yearly_correlation is None:
        return "", ""
    if is_textbook(answer):
        return "Little of it is known at the year's start.", "Nearly the same, whatever today's state."
    known = (
        f"The PD at the start of a year fixes {figures(answer)['known_in_advance']} of that year's variance."
    )
    if answer.persistence != "yes":
        much = "Next to none" if answer.persistence == "no" else "The data cannot tell how much"
        known = f"{much} of it is known at the year's start."
    return known, (
        f"It is {estimate(answer.interval('remaining_correlation'), may_be_vague=True)}, given what the "
        "counts can tell of today's PD. That figure is only for checking the forecast, which has about as "
        "much before it adds rough years."
    )


def trend(answer: "Verdict") -> tuple[str, str]:
    evidence = f"The Bayes factor for a straight trend is {as_odds(answer.trend_log_bayes_factor)}"
    if answer.trend == "no":
        return "No.", f"{evidence}, and any that remains possible is faint."
    if answer.trend == "cannot tell":
        return "The data cannot tell.", f"{evidence}."
    ratio = answer.trend_ratio
    change = f"{'raises' if ratio > 1 else 'lowers'} the rate by {abs(ratio - 1):,.0%}"
    return (
        f"Yes. Over the history it {change}. The other answers are about that trend, and the forecast does "
        "not extend it.",
        f"{evidence}. Taken for a cycle, it would make the yearly correlation "
        f"{number(answer.yearly_correlation_without_trend or 0)}.",
    )
