"""`fit_joint`: several segments under one model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING

import pandas as pd

from coarse_defaults.base import InputError
from coarse_defaults.blocks import period_months
from coarse_defaults.forecasting.outlook import check_horizon, going_on, unsigned_effect
from coarse_defaults.model.mix import Mix
from coarse_defaults.read.covariates import Covariates, as_covariates
from coarse_defaults.read.panel import Panel, Segments, grade_names, make_panel
from coarse_defaults.read.series import Source, as_counts, read_segments
from coarse_defaults.results import Interval, Result, Text, as_text, interval
from coarse_defaults.verdicts.wording import estimate
from coarse_defaults.words import number

from .backtest import portfolio_backtest
from .draws import JointDraws
from .futures import dates_ahead, segment_pds
from .grades import contradictions, in_order
from .history import joint_checks, risk_shares, sampling_warnings, segment_correlations, segment_estimates
from .portfolio import JointForecast, portfolio_forecast
from .sampling import sample_joint

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class JointFit(JointDraws, Result):
    """What the segments share and what is their own. `forecast` gives their PDs and defaults to come."""

    calendar: str  # as it was asked for
    notes: list[str]  # the warnings about its inputs
    given_covariates: Covariates | None

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """Each segment's yearly PD and asset correlation over this history."""
        return segment_estimates(self)

    @cached_property
    def _by_scale(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        return segment_correlations(self)

    @property
    def correlations(self) -> pd.DataFrame:
        """Between each pair of segments, at each scale."""
        return self._by_scale[0]

    @property
    def eigenvalues(self) -> pd.DataFrame:
        """The leading one's share at each scale, with the periods in order and shuffled."""
        return self._by_scale[1]

    @cached_property
    def risk_shares(self) -> pd.DataFrame:
        """Each part's share of a segment's yearly variance."""
        return risk_shares(self)

    @cached_property
    def checks(self) -> pd.DataFrame:
        """Whether one shared path is enough."""
        return joint_checks(self)

    @property
    def coefficients(self) -> dict[str, dict[str, float]]:
        """Each covariate's median and 95% interval, in probits per unit."""
        return {
            name: interval(draws)._asdict() for name, draws in zip(self.covariates, self.beta.T, strict=True)
        }

    @property
    def warnings(self) -> list[str]:
        return self.notes + sampling_warnings(self, *self._by_scale, self.risk_shares)

    def forecast(
        self, horizon: int = 12, *, scenario: Source | None = None, move_scenario: bool = False
    ) -> JointForecast:
        """The segments' PDs and defaults in the next `horizon` months.

        Covariates follow the `scenario`. Without one they keep their last values, once their own have ended.
        """
        check_horizon(horizon, period_months(self.panel.obligors))
        dates = dates_ahead(self, horizon)
        covariates = self.given_covariates
        if scenario is not None or move_scenario:
            covariates = going_on(covariates, dates, scenario, move_scenario)
        future = None
        warnings = []
        if covariates:
            future = covariates.frame.reindex(dates, method="ffill")
            warnings = [text for text in covariates.warnings if text not in self.notes]
            if scenario is not None:
                warnings += self._unsigned(future, "The scenario")
        ahead = portfolio_forecast(self, horizon, future)
        return replace(ahead, warnings=self.notes + warnings + ahead.warnings)

    def scenario_pds(self, scenarios: Mapping[str, Covariates]) -> tuple[pd.DataFrame, list[str]]:
        """Each segment's PDs under each scenario, to its end and at most 60 months, and any warnings.

        Without any there is one named "none", in which covariates stay at their last values.
        """
        frames = []
        warnings = []
        for name, scenario in scenarios.items() or [("none", None)]:
            future = scenario and scenario.frame
            dates = dates_ahead(self, 60, future)
            frames.append(segment_pds(self, dates, future))
            frames[-1].insert(1, "scenario", name)
            if scenario:
                warnings += scenario.warnings + self._unsigned(
                    scenario.frame.loc[dates], f'The scenario "{name}"'
                )
        order = self.panel.obligors.columns.get_indexer
        return pd.concat(frames).sort_values("segment", key=order, kind="stable", ignore_index=True), warnings

    def _unsigned(self, coming: pd.DataFrame, subject: str) -> list[str]:
        # A lower bar than one series', since there is nothing more to borrow from
        return unsigned_effect(self.beta, self.covariates, coming, subject, sure=0.9)

    def backtest(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Each of the last years' totals, predicted from its past alone, and each method's record."""
        return portfolio_backtest(self, self.calendar)

    @property
    def findings(self) -> dict[str, str]:
        """What it says of this history, by the names that results.json has."""
        coefficients = [
            f'One unit more of "{name}" adds {number(each["median"])} to every segment\'s probit '
            f"(95% interval {number(each['lower'])} to {number(each['upper'])})."
            for name, each in self.coefficients.items()
        ]
        return {
            "no_defaults": _no_defaults(self.estimates),
            "joint_covariates": " ".join(coefficients),
            "joint_shares": _shares(self.risk_shares, self.checks),
            "joint_factors": _one_factor(self.checks),
        }

    def summary(self) -> Text:
        found = self.estimates.set_index("segment")
        table = found["defaults"].map("{:,}".format).to_frame("Defaults")
        for heading, name, unit in [
            ("Yearly PD, %", "yearly_pd", 100),
            ("Correlation", "yearly_correlation", 1),
        ]:
            values = unit * found[[f"{name}_lower", name, f"{name}_upper"]].to_numpy()
            table[heading] = [estimate(Interval(*row)) for row in values]
        findings = [fill(text, 96) for text in self.findings.values() if text]
        return Text("\n\n".join(["Brackets hold 95% intervals.", as_text(table), *findings]))

    def plot(self) -> "Figure":
        from .plots import plot_estimates

        return plot_estimates(self.estimates)

    def _keys(self) -> list[str]:
        return [
            "estimates",
            "coefficients",
            "correlations",
            "eigenvalues",
            "risk_shares",
            "checks",
            "warnings",
        ]

    def _brief(self) -> str:
        dates = self.panel.obligors.index
        return f"{self.mu.shape[1]} segments from {dates[0]} to {dates[-1]}"


def _no_defaults(estimates: pd.DataFrame) -> str:
    said = " ".join(f'"{name}" has no defaults.' for name in estimates.query("defaults == 0")["segment"])
    return said and (
        f"{said} The data then only bound a PD from above. Its estimate, and those under scenarios, are "
        "mostly the prior's and may be far too low, so mind the 97.5% limit."
    )


def _shares(shares: pd.DataFrame, checks: pd.DataFrame) -> str:
    shared = shares[shares["part"] == "shared path"].set_index("segment")["share"]
    chance = checks["shock_chance"].iloc[0]
    shock = (
        "A shock of one period hits the segments together. That much of their bunching cannot be contagion "
        "inside any one of them."
        if chance > 0.975 and checks["shock_memory_p_value"].iloc[0] >= 0.05
        else "The data do not establish a shock of one period that hits the segments together."
    )
    return (
        f'The shared path carries from {shared.min():z.0%} of the yearly variance, in "{shared.idxmin()}", '
        f'to {shared.max():.0%}, in "{shared.idxmax()}". {shock}'
    )


def _one_factor(checks: pd.DataFrame) -> str:
    if (lasting := checks["shock_memory_p_value"].iloc[0]) < 0.05:
        return (
            f"One factor is not enough (p = {number(lasting)}). The shared shock lasts longer than one "
            "period, so it stands in for a second path. The forecast lets it fade too fast."
        )
    worst = checks.loc[checks["p_value"].idxmin()]
    if worst["p_value"] >= 0.05:
        return (
            f"Nothing shows that one factor is too few (p = {worst['p_value']:.2f}), though thin counts "
            "could hide a second."
        )
    return (
        f"One factor is not enough (p = {number(worst['p_value'])}). At k = {worst['scale']} the own paths "
        f'still move together, most of all "{worst["first"]}" and "{worst["second"]}". The forecast leaves '
        "that link out."
    )


def _weighed(panel: Panel, mixes: Mapping[str, Mix]) -> Panel:
    """With these segments' obligors counted by their relative risks, and their cohorts as they stand."""
    obligors = panel.obligors.copy()
    cohorts = dict(panel.cohorts)
    for name, mix in mixes.items():
        obligors[name] = mix.weighed["obligors"].reindex(obligors.index, fill_value=0)
        is_open = mix.weighed.index[-1] == obligors.index[-1]
        cohorts[name] = round(mix.book()["obligors"].sum()) if is_open else 0
    return panel._replace(obligors=obligors, cohorts=cohorts)


def fit_joint(
    segments: Segments | pd.DataFrame,
    *,
    calendar: str = "auto",
    covariates: Covariates | pd.DataFrame | None = None,
    grades: Sequence[str] = (),
    seed: int = 0,
    cache: str | Path | None = None,
) -> JointFit:
    """Fit `read_segments`' series together. "auto" keeps the calendar, whose prior shrinks an idle one.

    `covariates` have a row for each period of any segment, and one coefficient for all. `grades` names
    every segment from the safest to the riskiest, and their PDs over the history then rise in that order.
    """
    segments = read_segments(segments) if isinstance(segments, pd.DataFrame) else segments
    grades = grade_names(grades, segments)
    panel = make_panel(segments, grades)
    covariates = as_covariates(covariates)
    usable = {
        name: as_counts(each)
        for name, each in segments.items()
        if name in panel.obligors and not isinstance(each, InputError)
    }
    mixes = {name: Mix(each) for name, each in usable.items() if each.vintages is not None}
    panel = _weighed(panel, mixes)
    draws = replace(sample_joint(panel, calendar, covariates and covariates.frame, seed, cache), mixes=mixes)
    notes = panel.notes + (covariates.warnings if covariates else [])
    if grades:
        draws = in_order(draws)
        notes += contradictions(panel)
    return JointFit(**vars(draws), calendar=calendar, notes=notes, given_covariates=covariates)
