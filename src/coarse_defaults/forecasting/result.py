"""`forecast`: a closed cohort's defaults to come."""

from dataclasses import dataclass, field
from functools import cached_property
from textwrap import fill
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from coarse_defaults.base import InputError
from coarse_defaults.fitting.checks import Check, model_checks, one_step
from coarse_defaults.fitting.sampling import cautions
from coarse_defaults.fitting.stretch import find_accident, offer_to_skip
from coarse_defaults.model.priors import Overrides
from coarse_defaults.read.counts import Counts
from coarse_defaults.read.covariates import Covariates, as_covariates
from coarse_defaults.read.data import Source
from coarse_defaults.read.ends import finished
from coarse_defaults.read.series import as_counts
from coarse_defaults.results import Result, Text
from coarse_defaults.words import named, plural, simulated_count

from .cohort import Paths, by_period, coming_periods, path_pds, regraded, simulate_cohort
from .economy import going_on
from .forecaster import Forecaster, fit_forecaster, forecast_options
from .outlook import TODAY, check_horizon, drift, scenario_warnings
from .tails import PD_COLUMNS, Futures, as_dataset, summarize, tail_warnings

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Forecast(Result):
    """Defaults over the `horizon` months after `origin`. The book's reference explains each attribute."""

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
    left_out: list[str]
    warnings: list[str]
    fit: Forecaster = field(repr=False)
    _paths: Paths = field(repr=False)
    _futures: Futures = field(repr=False)

    @cached_property
    def by_period(self) -> pd.DataFrame:
        """The mean and quantiles of the count so far, and the PDs."""
        return by_period(self.fit, self._paths, self._futures)

    @property
    def pds(self) -> pd.DataFrame:
        """The chance of default in each period (`marginal`), by its end, and if alive at its start."""
        return self.by_period.rename(columns={"probability": "conditional"})[PD_COLUMNS]

    @cached_property
    def futures(self) -> "xr.Dataset":
        """Each future's `pd` and `defaults` by date, and its `weight`. Bad ones are oversampled."""
        defaults = np.diff(self._futures.defaults, prepend=0).astype(np.int64)
        dates = coming_periods(self.fit, self.horizon)
        return as_dataset(
            path_pds(self.fit, self._paths), defaults, self._paths.weights, date=dates.astype(str)
        )

    def plot(self) -> "Figure":
        from .plots import plot_fan

        return plot_fan(self.by_period)

    def summary(self) -> Text:
        rows = {"Mean": self.mean}
        rows |= {f"Quantile at {100 * float(level):g}%": each for level, each in self.quantiles.items()}
        for level, shortfall in self.expected_shortfall.items():
            rows[f"Expected shortfall at {100 * float(level):g}%"] = shortfall
        lines = [
            f"Defaults among {plural(self.obligors, 'obligor')} in the {plural(self.horizon, 'month')} after "
            f"{self.origin}",
            fill(assumptions(self.fit, self.drift), 96),
            f"The Monte Carlo error is {self.error:.1%} in the tail.\n",
        ]
        lines += [f"{label:<28}{simulated_count(value, self.error):>14}" for label, value in rows.items()]
        return Text("\n".join(lines))

    def _brief(self) -> str:
        mean = simulated_count(self.mean, self.error)
        return f"{mean} defaults expected in the {plural(self.horizon, 'month')} after {self.origin}"


def assumptions(fitted: Forecaster, drift: float) -> str:
    """Which model a forecast uses, and what its futures add. `drift` is what momentum does to the mean."""
    weight = fitted.calendar_weight
    calendar = f"{'with' if weight else 'without'} seasonality"
    if 0 < weight < 1:
        calendar += f" in {weight:.0%} of the futures"
    said = f"The model is {named(fitted.model)}, {calendar}."
    if fitted.options.mix:
        said += " Today's loans age, and leave at the rates seen at each age. PDs are for a loan that stays."
    chance, size, _ = fitted.assumed
    if not chance:
        return said
    effect = f"{'raises' if drift > 1 else 'lowers'} the expected defaults by {abs(drift - 1):.0%}"
    if abs(drift - 1) < 0.005:
        effect = "hardly moves the expected defaults"
    rough = f"a year has a {chance:.0%} chance of shocks {size:g} times as large"
    return f"{said} Momentum {effect}. We assume that {rough}."


def forecast(
    counts: Counts | pd.DataFrame,
    horizon: int = 12,
    *,
    model: str = "auto",
    obligors: int | None = None,
    priors: Overrides = None,
    seed: int = 0,
    calendar: str = "auto",
    covariates: Covariates | pd.DataFrame | None = None,
    scenario: Source | None = None,
    move_scenario: bool = False,
) -> Forecast:
    """The defaults of today's `obligors` over the next `horizon` months. Nobody joins them.

    "auto" is Vasicek's model under priors that real series support, and its futures have rough years and
    momentum. A named `model` has the paper's priors, and neither. `covariates` need values up to the horizon:
    their own, those of a `scenario`, or those that their lags give.
    """
    counts = finished(as_counts(counts))
    check_horizon(horizon, counts.period_months)
    counts.blocks(counts.period_months)  # refuses a series with too little in it
    if obligors is not None and not 1 <= obligors <= 10**12:
        raise InputError(f"The cohort must hold from 1 to 10^12 obligors, not {obligors}.")
    origin = counts.frame.index[-1]
    coming = pd.period_range(origin + 1, periods=horizon // counts.period_months)
    covariates = going_on(as_covariates(covariates), coming, scenario, move_scenario)
    options = forecast_options(counts, model, priors, calendar=calendar, seed=seed, covariates=covariates)
    fitted = fit_forecaster(counts, model, options)
    obligors = int(obligors or fitted.last_obligors)
    paths, futures = simulate_cohort(fitted, horizon, obligors, covariates=covariates)
    summary = summarize(futures, obligors)
    checks = model_checks(one_step(fitted), fitted.options.calendar == "on")
    warnings = cautions(counts, covariates) + counts.unknown_mix
    warnings += tail_warnings([TODAY], [summary.error], counts.frame["defaults"].sum()) + fitted.warnings
    warnings += regraded(counts) if len(coming) > 1 else []
    warnings += scenario_warnings(fitted, horizon, covariates, "The covariates' future")
    if fitted.model == "vasicek" and (accident := find_accident(fitted)) and accident.may_be_skipped:
        warnings += offer_to_skip(accident.name)
    for check in checks:
        if check["result"] == "fail":
            warnings.append(f"The model fails its check of {check['check']}. {check['detail']}")
    return Forecast(
        origin=str(origin),
        horizon=horizon,
        obligors=obligors,
        model=fitted.model,
        calendar=fitted.options.calendar,
        calendar_weight=fitted.calendar_weight,
        rough_years=fitted.assumed.rough_chance > 0,
        drift=drift(fitted, horizon, covariates),
        mean=summary.mean,
        quantiles={str(level): int(count) for level, count in summary.quantiles.items()},
        expected_shortfall={str(level): count for level, count in summary.shortfalls.items()},
        error=summary.error,
        checks=checks,
        left_out=counts.left_out,
        warnings=warnings,
        fit=fitted,
        _paths=paths,
        _futures=futures,
    )
