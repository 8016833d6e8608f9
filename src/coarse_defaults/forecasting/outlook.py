"""A forecaster's futures side by side: from today, through the cycle, under static models and scenarios."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import ndtr

from coarse_defaults.base import Floats, InputError
from coarse_defaults.fitting.result import Fit
from coarse_defaults.model.coarse import coarse_grain
from coarse_defaults.read.covariates import Covariates

from .cohort import FUTURES, by_period, coming_periods, simulate_cohort, simulate_paths, static_counts
from .economy import going_on
from .forecaster import Forecaster
from .static import basel_correlation, static_vasicek, yearly_cohorts
from .tails import Futures, summarize, tail_warnings

TODAY = "From today's state"
CYCLE = "Through the cycle"
CALM = "Without rough years"
BASEL = "Basel, corporate"
UNSIGNED = "may raise defaults or lower them: the data cannot tell which, so do not rely on it."
_FAN_FUTURES = 30_000  # a fan ends at 99.5%, and needs fewer than the far tail
_SLIGHT = 0.01  # a change of the probit that moves a PD by about 3%


def drift(fitted: Forecaster, horizon: int, covariates: Covariates | None = None) -> float:
    """The factor by which momentum moves the mean. The futures with it and without share their shocks."""
    if not fitted.assumed.momentum:
        return 1.0
    means = []
    for each in (fitted, fitted.assuming(momentum=0)):
        rng = np.random.default_rng(fitted.options.seed)
        paths = simulate_paths(each, horizon, rng, count=4000, covariates=covariates)
        means.append(paths.weights @ coarse_grain(ndtr(paths.probits), paths.probits.shape[1])[:, 0])
    return float(means[0] / means[1])


def tail_table(fitted: Forecaster) -> pd.DataFrame:
    """Next year's defaults under the fit and under static models. The first row is `forecast`'s."""
    series = fitted.by_block
    year = 12 // fitted.scale
    obligors = fitted.last_obligors
    mix = fitted.options.mix
    riskier = mix.coming_risk() if mix else 1.0
    p = min(1 - (1 - series["defaults"].sum() / series["obligors"].sum()) ** (year * riskier), 1 - 1e-12)
    static = {"Constant PD": (p, 0.0), BASEL: (p, float(basel_correlation(p)))}
    if (years := yearly_cohorts(series)) is not None:
        p, rho = static_vasicek(years)
        static["Static Vasicek"] = min(1 - (1 - p) ** riskier, 1 - 1e-12), rho
    futures = {
        TODAY: simulate_cohort(fitted, 12)[1],
        CYCLE: simulate_cohort(fitted, 12, conditional=False)[1],
    }
    for name, (p, rho) in static.items():
        counts, weights = static_counts(p, rho, obligors, FUTURES, np.random.default_rng(fitted.options.seed))
        futures[name] = Futures(counts[:, None].astype(float), weights, np.arange(FUTURES))
    if fitted.assumed.rough_chance:
        futures[CALM] = simulate_cohort(fitted.assuming(rough_chance=0), 12)[1]
    table = pd.DataFrame(
        {"forecast": name, **summarize(each, obligors).columns()} for name, each in futures.items()
    )
    # The history's mean rate, with each period counting alike, as they do through the cycle
    history = obligors * (1 - (1 - (series["defaults"] / series["obligors"]).mean()) ** (year * riskier))
    table = table.assign(obligors=obligors, history_mean=history)
    return table.assign(drift=np.where(table["forecast"].isin([TODAY, CALM]), drift(fitted, 12), 1.0))


def term_structure(fitted: Forecaster, horizon: int = 60) -> pd.DataFrame:
    """`by_period`, at this point in time and through the cycle."""
    frames = []
    for name in (TODAY, CYCLE):
        paths, futures = simulate_cohort(fitted, horizon, conditional=name == TODAY, count=_FAN_FUTURES)
        frames.append(by_period(fitted, paths, futures).assign(forecast=name))
    return pd.concat(frames, ignore_index=True)


def pd_table(term: pd.DataFrame) -> pd.DataFrame:
    """`term_structure`'s point-in-time and through-the-cycle PDs side by side, a row to a period."""
    parts = {
        f"{prefix}_{kind}": term[term["forecast"] == name].set_index(["month", "date"])[kind]
        for prefix, name in {"point_in_time": TODAY, "through_the_cycle": CYCLE}.items()
        for kind in ("marginal", "cumulative")
    }
    return pd.DataFrame(parts).reset_index()


def scenario_forecasts(
    fitted: Forecaster, scenarios: Mapping[str, Covariates]
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """The fan and the tails of a closed cohort's defaults under each scenario, and any warnings.

    A fan has PDs too, and goes to its scenario's end. The tails are after 12 months, and where the shortest
    scenario ends. Without any there is one named "none", of the values that lags give and then the last.
    """
    is_given = bool(scenarios)
    if not is_given and (held := going_on(fitted.options.covariates, coming_periods(fitted, 60), hold=True)):
        scenarios = {"none": held}
    step = fitted.scale
    obligors = fitted.last_obligors
    ends = {name: step * (len(each.frame) - fitted.blocks) for name, each in scenarios.items()}
    horizon = min(ends.values())
    warnings = [text for each in scenarios.values() for text in each.warnings]
    fans = []
    tails = []
    errors = {}
    for name, covariates in scenarios.items():
        paths, futures = simulate_cohort(fitted, ends[name], covariates=covariates)
        fans.append(by_period(fitted, paths, futures).assign(scenario=name))
        if is_given:
            warnings += scenario_warnings(fitted, ends[name], covariates, f'The scenario "{name}"')
        for month in sorted({min(12, horizon), horizon}):
            summary = summarize(futures, obligors, month // step - 1)
            tails.append({"scenario": name, "month": month, "obligors": obligors, **summary.columns()})
            errors[f"{name}, {month} months"] = summary.error
    warnings += tail_warnings(errors, errors.values(), fitted.by_block["defaults"].sum())
    return pd.concat(fans, ignore_index=True), pd.DataFrame(tails), warnings


def unsigned_effect(
    beta: Floats, past: pd.DataFrame, coming: pd.DataFrame, subject: str, sure: float = 0.975
) -> list[str]:
    """A warning if (draw, covariate) coefficients are not so `sure` which way the `coming` values act."""
    change = coming[past.columns].mean() - past.iloc[-1]
    low, high = np.quantile(beta @ change.to_numpy(float), [1 - sure, sure])
    any_is_signed = np.abs(np.sign(beta).mean(axis=0)).max() > 2 * sure - 1
    if any_is_signed and (low > -_SLIGHT or high < _SLIGHT):
        return []
    return [f"{subject} {UNSIGNED}"]


def scenario_warnings(fitted: Fit, horizon: int, covariates: Covariates | None, subject: str) -> list[str]:
    """One if the data cannot sign what these covariates do over the horizon."""
    if covariates is None or fitted.design is None:
        return []
    coming = covariates.frame.reindex(coming_periods(fitted, horizon))
    found = unsigned_effect(
        fitted.effects("covariates").to_numpy(), fitted.design["covariates"], coming, subject
    )
    advice = " With `segments --joint`, a grade or segment borrows the effect from the rest."
    return [text + (advice if fitted.counts.segment else "") for text in found]


def check_horizon(horizon: int, step: int) -> None:
    """Refuse a horizon that cannot be forecast in periods of `step` months."""
    if not 1 <= horizon <= 60 or horizon % step:
        whole = f", in whole {step}-month periods of this series" if step > 1 else ""
        raise InputError(f"The horizon must be from {step} to 60 months{whole}, not {horizon}.")
