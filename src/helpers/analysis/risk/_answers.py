"""What `verdict --json` and `forecast --json` print. The book's reference page explains the keys."""

from typing import Literal, TypedDict

Answer = Literal["yes", "no", "cannot tell"]


class Check(TypedDict):
    check: str
    result: Literal["pass", "fail", "not run"]
    p_value: float | None
    detail: str


class Verdict(TypedDict):
    """An estimate is a median, with the ends of its 95% interval."""

    calendar: Answer
    calendar_log_bayes_factor: float | None
    calendar_used: bool
    calendar_ratios: dict[str, float] | None
    calendar_days: dict[str, float] | None
    calendar_obstacle: str | None

    persistence: Answer
    persistence_log_bayes_factor: float
    largest_correlation_across_months: float
    half_life_lower: float
    half_life: float
    half_life_upper: float
    half_life_by_model: dict[str, float]
    yearly_correlation_lower: float
    yearly_correlation: float
    yearly_correlation_upper: float
    static_correlation_lower: float | None
    static_correlation: float | None
    static_correlation_upper: float | None
    known_in_advance_lower: float
    known_in_advance: float
    known_in_advance_upper: float
    remaining_correlation_lower: float
    remaining_correlation: float
    remaining_correlation_upper: float
    persistence_share_lower: float | None
    persistence_share: float | None
    persistence_share_upper: float | None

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
    half_life_without_stretch: float | None

    checks: list[Check]
    misread: list[str]
    warnings: list[str]


class Forecast(TypedDict):
    origin: str
    horizon: int
    obligors: int
    model: str
    calendar: str
    calendar_weight: float
    rough_years: bool
    drift: float
    mean: float
    quantiles: dict[str, int]
    expected_shortfall: dict[str, float]
    error: float
    checks: list[Check]
    warnings: list[str]
