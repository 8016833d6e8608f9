"""`fit_joint`: several segments under one model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from coarse_defaults.base import InputError
from coarse_defaults.blocks import period_months
from coarse_defaults.forecasting.economy import going_on
from coarse_defaults.forecasting.outlook import check_horizon, unsigned_effect
from coarse_defaults.model.mix import Mix
from coarse_defaults.read.covariates import Covariates, as_covariates
from coarse_defaults.read.data import Source
from coarse_defaults.read.ends import finished
from coarse_defaults.read.matrix import read_matrix
from coarse_defaults.read.panel import Panel, Segments, grade_names, make_panel
from coarse_defaults.read.series import as_counts, read_segments
from coarse_defaults.results import Interval, Result, Text, as_text, interval
from coarse_defaults.verdicts.wording import estimate

from .draws import JointDraws
from .futures import dates_ahead, segment_pds
from .grades import contradictions, in_order
from .history import joint_checks, risk_shares, sampling_warnings, segment_correlations, segment_estimates
from .migration import (
    Moves,
    fit_migration,
    fixed_migration,
    nobody_moves,
    observed_moves,
    past_cohorts,
    yearly_matrix,
)
from .portfolio import JointForecast, portfolio_forecast
from .sampling import sample_joint
from .wording import findings, lacking_moves, no_defaults

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class JointFit(JointDraws, Result):
    """What the segments share and what is their own. `forecast` gives their PDs and defaults to come."""

    notes: list[str]  # the warnings about its inputs
    given_covariates: Covariates | None
    moves: Moves | None  # if the table has them, or nobody moves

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

    @cached_property
    def migration_matrix(self) -> pd.DataFrame:
        """Where each segment's obligors are a year later, on average. Empty if none move."""
        if not self.migration:
            return pd.DataFrame(columns=["segment", "default"])
        pds = self.estimates.set_index("segment")["yearly_pd"]
        return yearly_matrix(self.migration, self.stress(), pds, period_months(self.panel.obligors))

    @cached_property
    def cohorts(self) -> pd.DataFrame:
        """The table's own cumulative default rates, by segment and start. Empty without its moves."""
        return past_cohorts(self.moves or nobody_moves(self.panel)).head(None if self.moves else 0)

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

        Covariates follow the `scenario`. Without one, each keeps the last value that is known of it.
        """
        check_horizon(horizon, period_months(self.panel.obligors))
        dates = dates_ahead(self, horizon)
        covariates = going_on(self.given_covariates, dates, scenario, move_scenario, hold=scenario is None)
        ahead = portfolio_forecast(self, horizon, covariates and covariates.frame)
        warnings = self.notes + lacking_moves(self, len(dates), scenario is not None)
        if covariates:
            warnings += covariates.warnings
            if scenario is not None:
                warnings += self._unsigned(covariates.frame.loc[dates], "The scenario")
        return replace(ahead, warnings=list(dict.fromkeys(warnings + ahead.warnings)))

    def scenario_pds(self, scenarios: Mapping[str, Covariates]) -> tuple[pd.DataFrame, list[str]]:
        """Each segment's PDs under each scenario, to its end and at most 60 months, and any warnings.

        Without any there is one named "none", which is `forecast`'s without one.
        """
        frames = []
        longest = dates_ahead(self, 60)
        warnings = lacking_moves(self, len(longest), bool(scenarios))
        for name, covariates in scenarios.items() or [
            ("none", going_on(self.given_covariates, longest, hold=True))
        ]:
            future = covariates and covariates.frame
            dates = dates_ahead(self, 60, future)
            frames.append(segment_pds(self, dates, future))
            frames[-1].insert(1, "scenario", name)
            if covariates:
                warnings += covariates.warnings
                if scenarios:
                    warnings += self._unsigned(covariates.frame.loc[dates], f'The scenario "{name}"')
        order = self.panel.obligors.columns.get_indexer
        return pd.concat(frames).sort_values("segment", key=order, kind="stable", ignore_index=True), warnings

    def _unsigned(self, coming: pd.DataFrame, subject: str) -> list[str]:
        # A lower bar than one series', since there is nothing more to borrow from
        return unsigned_effect(self.beta, self.covariates, coming, subject, sure=0.9)

    @property
    def findings(self) -> dict[str, str]:
        """What it says of this history, by the names that results.json has."""
        return findings(self)

    def summary(self) -> Text:
        found = self.estimates.set_index("segment")
        table = found["defaults"].map("{:,}".format).to_frame("Defaults")
        for heading, name, unit in [
            ("Yearly PD, %", "yearly_pd", 100),
            ("Correlation in this history", "yearly_correlation", 1),
        ]:
            values = unit * found[[f"{name}_lower", name, f"{name}_upper"]].to_numpy()
            table[heading] = [estimate(Interval(*row)) for row in values]
        said = [fill(text, 96) for text in self.findings.values() if text]
        return Text("\n\n".join(["Brackets hold 95% intervals.", as_text(table), *said]))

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
            "migration_matrix",
            "warnings",
        ]

    def _brief(self) -> str:
        dates = self.panel.obligors.index
        return f"{self.mu.shape[1]} segments from {dates[0]} to {dates[-1]}"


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
    migration: Source | None = None,
    seed: int = 0,
    cache: str | Path | None = None,
) -> JointFit:
    """Fit `read_segments`' series together. "auto" keeps the calendar, whose prior shrinks an idle one.

    `covariates` have a row for each period of any segment, and one coefficient for all. `grades` names
    every segment from the safest to the riskiest, and their PDs over the history then rise in that order.
    Obligors move as the counts say, or as the yearly matrix in `migration` does, or with "none" not at all.
    """
    segments = read_segments(segments) if isinstance(segments, pd.DataFrame) else segments
    grades = grade_names(grades, segments)
    panel = make_panel(segments, grades, finish=True)
    covariates = as_covariates(covariates)
    usable = {
        name: finished(as_counts(each))
        for name, each in segments.items()
        if name in panel.obligors and not isinstance(each, InputError)
    }
    moves = observed_moves(panel, usable)
    matrix = read_matrix(migration, panel)
    lacks_moves = bool(grades) and migration is None and moves is None
    if matrix is None and not lacks_moves:
        moves = moves or nobody_moves(panel)
    learnt = moves if migration is None and moves and moves.moved.any() else None
    mixes = {}
    if learnt is None and matrix is None:  # or else the grades stand for the mix
        mixes = {name: Mix(each) for name, each in usable.items() if each.vintages is not None}
    panel = _weighed(panel, mixes)
    draws = sample_joint(panel, calendar, covariates and covariates.frame, seed, cache)
    draws = replace(draws, mixes=mixes, lacks_moves=lacks_moves)
    notes = panel.notes + no_defaults(panel) + (covariates.warnings if covariates else [])
    if grades:
        draws = in_order(draws)
        notes += contradictions(panel)
    if matrix is not None:
        draws = replace(draws, migration=fixed_migration(matrix, len(draws.mu)))
    elif learnt:
        ranks = np.arange(len(grades)) if grades else draws.mu.mean(axis=0).argsort().argsort()
        draws = replace(draws, migration=fit_migration(learnt, draws.stress(), ranks, len(draws.mu), seed))
    return JointFit(**vars(draws), notes=notes, given_covariates=covariates, moves=moves)
