"""The verdict on a series, as users get it."""

from dataclasses import dataclass, field
from textwrap import TextWrapper
from typing import TYPE_CHECKING

from coarse_defaults.fitting.checks import Check, failed_checks
from coarse_defaults.results import Interval, Result, Text

from . import headline, wording
from .evidence import Answer

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Verdict(Result):
    """An estimate is a median, with the ends of its 95% interval. The book's reference explains each."""

    calendar: Answer
    calendar_log_bayes_factor: float | None
    calendar_used: bool
    calendar_ratios: dict[str, float] | None
    calendar_days: dict[str, float] | None
    calendar_obstacle: str | None

    trend: Answer
    trend_log_bayes_factor: float
    trend_ratio: float

    persistence: Answer
    persistence_log_bayes_factor: float
    largest_correlation_across_months: float
    half_life_lower: float
    half_life: float
    half_life_upper: float
    half_life_by_model: dict[str, float]
    yearly_correlation_lower: float | None
    yearly_correlation: float | None
    yearly_correlation_upper: float | None
    yearly_correlation_about_trend: float | None
    yearly_correlation_without_trend: float | None
    static_correlation_lower: float | None
    static_correlation: float | None
    static_correlation_upper: float | None
    known_in_advance_lower: float | None
    known_in_advance: float | None
    known_in_advance_upper: float | None
    remaining_correlation_lower: float | None
    remaining_correlation: float | None
    remaining_correlation_upper: float | None

    same_month_dependence: Answer
    dependence_log_bayes_factor: float
    largest_correlation: float
    favoured_model: str
    dependence_form: str | None
    other_reading: str | None
    heaviest_periods: list[str]
    log_bayes_factor_without_heaviest: float | None
    rho_lower: float
    rho: float
    rho_upper: float
    q_lower: float
    q: float
    q_upper: float
    infected_share_lower: float
    infected_share: float
    infected_share_upper: float
    quantile_99_with_dependence: int
    quantile_99_without_dependence: int
    quantile_99_rise: float

    stretch: str | None
    suggested_skip: str | None
    yearly_correlation_without_stretch: float | None
    half_life_without_stretch: float | None
    rho_without_stretch: float | None
    coefficients: dict[str, float]
    coefficients_without_stretch: dict[str, float] | None
    left_out: list[str]

    mix_share: float | None

    checks: list[Check]
    misread: list[str]
    warnings: list[str]

    period_months: int = field(repr=False)
    path: dict[str, list[float]] = field(repr=False)  # the columns of `Fit.latent_path`
    mix: dict[str, dict[str, list[float]]] | None = field(repr=False)  # the columns of `mix_tables`

    @property
    def failed_checks(self) -> list[str]:
        return failed_checks(self.checks)

    def interval(self, name: str) -> Interval:
        """An estimate with its ends."""
        return Interval(*(getattr(self, name + end) for end in ("_lower", "", "_upper")))

    def summary(self) -> Text:
        wrap = TextWrapper(96, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False).fill
        lines = [
            "Brackets hold 95% intervals. A Bayes factor says how many times more probable the counts are\n"
            "under one model than under another.\n"
        ]
        lines += [
            f"{each.question}\n{wrap(each.in_full)}\n"
            for each in wording.answers(self).values()
            if each.answer
        ]
        lines += ["{result:<9}{check:<27}{detail}".format_map(check) for check in self.checks]
        if self.suggested_skip:
            lines.append(f"\nTo leave the unexplained stretch out: --skip {self.suggested_skip}")
        return Text("\n".join(lines))

    def plot(self) -> "Figure":
        from .plots import plot_mix, plot_verdict

        return plot_mix(self.mix) if self.mix else plot_verdict(self)

    def _brief(self) -> str:
        shown = headline.figures(self)
        correlation = f"yearly correlation {shown['yearly_correlation']}"
        if headline.is_textbook(self):
            correlation = f"static correlation {shown['static_correlation'] or 'unknown'}"
        answers = f"persistence {self.persistence}, dependence {self.same_month_dependence}"
        return f"{answers}, {correlation}"
