"""All segments' defaults to come, from the joint fit."""

from dataclasses import dataclass, field
from functools import cached_property, partial
from textwrap import fill
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from coarse_defaults.base import Floats, Ints
from coarse_defaults.blocks import period_months
from coarse_defaults.engine.weights import resample
from coarse_defaults.forecasting.tails import Futures, as_dataset, rounded, summarize, tail_warnings
from coarse_defaults.model.distributions import draw_binomial
from coarse_defaults.read.panel import Panel
from coarse_defaults.results import Result, Text, as_text
from coarse_defaults.words import listed, number, plural, simulated_count

from .draws import JointDraws
from .futures import ComingPds, ageing_cohorts, coming_pds, dates_ahead, default_chances, mean_pds

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_FUTURES = 200_000  # at most, for a year
_BATCHES = 20  # of the chains, long enough to be independent


def last_cohorts(panel: Panel) -> pd.Series:
    """Each segment's last number of obligors. One that has been silent for a year has closed."""
    recent = panel.obligors[panel.obligors.any(axis=1)].iloc[-12 // period_months(panel.obligors) :]
    last = recent.where(recent > 0).ffill().iloc[-1].fillna(0).astype(np.int64)
    last.update(panel.cohorts)
    return last


def _totals_of(counts: Ints, weights: Floats, rng: np.random.Generator) -> dict[str, tuple[Ints, Floats]]:
    """Weighted totals of (future, segment) counts: as they are, and with the segments paired at random."""
    apart = rng.permuted(counts[resample(weights, 3 * len(counts), rng)], axis=0)
    return {
        "joint": (counts.sum(axis=1), weights),
        "independent": (apart.sum(axis=1), np.full(len(apart), 1 / len(apart))),
    }


@dataclass(frozen=True, repr=False, eq=False)
class JointForecast(Result):
    """Each segment's last obligors, followed as a closed cohort over the `horizon` months after `origin`.

    `total` has the whole portfolio's defaults: jointly, and with each segment's own distribution but no link
    between them. A segment's contribution is its mean number of defaults in the worst 1% of joint futures, so
    the `contributions` add up to the expected shortfall.
    """

    origin: str
    horizon: int
    total: pd.DataFrame
    contributions: pd.DataFrame
    warnings: list[str]
    _fit: JointDraws = field(repr=False)
    _coming: ComingPds = field(repr=False)
    _defaults: Ints = field(repr=False)  # (future, segment)
    _totals: dict[str, tuple[Ints, Floats]] = field(repr=False)

    @cached_property
    def pds(self) -> pd.DataFrame:
        """By today's segment, the chance of default in a period (`marginal`) and by its end (`cumulative`).

        `conditional` is the period's PD of whoever is then in the segment.
        """
        return mean_pds(self._fit, dates_ahead(self._fit, self.horizon), self._coming)

    @cached_property
    def futures(self) -> "xr.Dataset":
        """Each future's `pd` and `defaults` by today's segment and date, and its `weight`."""
        rng = np.random.default_rng([self._fit.seed, 1])
        pds = self._coming.cohorts.transpose(1, 0, 2)
        defaults = np.empty(pds.shape, np.int64)
        cohorts = ageing_cohorts(self._fit, pds.shape[-1])
        # A cohort's defaults were drawn for the whole horizon. Each falls in a period by its marginal PD.
        for segment, totals in enumerate(self._defaults.T):
            marginal = default_chances(pds[:, segment], cohorts.get(segment)).clip(1e-300)
            defaults[:, segment] = rng.multinomial(totals, marginal / marginal.sum(axis=1, keepdims=True))
        dates = dates_ahead(self._fit, self.horizon).astype(str)
        return as_dataset(
            pds, defaults, self._totals["joint"][1], segment=self.contributions["segment"], date=dates
        )

    @property
    def outlook(self) -> str:
        """The total, and who adds most to its tail."""
        together, apart = rounded(self.total).to_dict("records")
        parts = self.contributions
        largest = parts.loc[parts["share"].idxmax()]
        closed = [f'"{name}"' for name in parts["segment"][parts["obligors"] == 0]]
        return (
            f"Among {together['obligors']:,} obligors, {together['mean']} defaults are expected in "
            f"{plural(self.horizon, 'month')}. The 99% quantile is {together['quantile_0.99']}, against "
            f"{apart['quantile_0.99']} if the segments were independent. "
            f'The segment "{largest["segment"]}" brings {largest["share"]:.0%} of the expected shortfall.'
            + (f" The total leaves out {listed(closed)}, with no counts in the last year." if closed else "")
        )

    def summary(self) -> Text:
        parts = self.contributions.set_index("segment")
        pds = self.pds.groupby("segment", sort=False)["cumulative"].last(skipna=False)
        count = partial(simulated_count, error=self.total["error"][0])
        table = {
            "Obligors": parts["obligors"].map("{:,}".format),
            "PD": (100 * pds).map(lambda value: f"{number(value)}%", na_action="ignore"),
            "Expected defaults": parts["mean"].map(count),
            "Mean in the worst 1%": parts["contribution"].map(count),
            "Share of that": parts["share"].map("{:.0%}".format),
        }
        return Text(f"{fill(self.outlook, 96)}\n\n{as_text(pd.DataFrame(table))}")

    def plot(self) -> "Figure":
        from .plots import plot_portfolio_tail

        return plot_portfolio_tail(self._totals, self.horizon)

    def _keys(self) -> list[str]:
        return [*super()._keys(), "pds"]

    def _brief(self) -> str:
        mean = rounded(self.total)["mean"][0]
        return f"{mean} defaults expected in the {plural(self.horizon, 'month')} after {self.origin}"


def portfolio_forecast(fit: JointDraws, horizon: int, future: pd.DataFrame | None) -> JointForecast:
    """`future` has any covariates, as `going_on` gives them. A short one ends the forecast early."""
    rng = np.random.default_rng(fit.seed)
    cohorts = last_cohorts(fit.panel)
    dates = dates_ahead(fit, horizon, future)
    horizon = len(dates) * period_months(fit.panel.obligors)
    count = min(_FUTURES, 2_000_000 // len(cohorts)) * 12 // max(horizon, 12)  # which bounds the memory
    coming = coming_pds(fit, dates, count, rng, future)
    pds, _, weights = coming
    within = np.column_stack([1 - np.prod(1 - own.astype(float), axis=1) for own in pds])
    for place, cohort in ageing_cohorts(fit, len(dates)).items():
        within[:, place] = default_chances(pds[place], cohort).sum(axis=1)
    joint = draw_binomial(cohorts.to_numpy(), within, rng)
    totals = _totals_of(joint, weights, rng)
    rows = []
    for name, (total, chances) in totals.items():
        groups = np.arange(len(total)) % len(fit.mu) * _BATCHES // len(fit.mu)
        futures = Futures(total[:, None].astype(float), chances, groups)
        rows.append(
            {"forecast": name, "obligors": cohorts.sum()} | summarize(futures, cohorts.sum()).columns()
        )
    summary = pd.DataFrame(rows).drop(columns="asset_correlation").assign(month=horizon)
    order = np.argsort(-joint.sum(axis=1), kind="stable")
    tail = order[np.cumsum(weights[order]) <= 0.01]
    worst = np.average(joint[tail], axis=0, weights=weights[tail])
    parts = pd.DataFrame(
        {
            "obligors": cohorts,
            "mean": weights @ joint,
            "contribution": worst,
            "share": worst / max(worst.sum(), 1e-9),
        }
    )
    warnings = tail_warnings(totals, summary["error"], fit.panel.defaults.sum().sum())
    return JointForecast(
        str(dates[0] - 1),
        horizon,
        summary,
        parts.rename_axis("segment").reset_index(),
        warnings,
        fit,
        coming,
        joint,
        totals,
    )
