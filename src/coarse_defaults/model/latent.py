"""The latent AR(1) path (Sec. II A), and series simulated on it."""

import re
from collections.abc import Sequence
from typing import NamedTuple, TypedDict

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from coarse_defaults.base import Floats, InputError, Ints

from .distributions import draw_counts
from .regressors import extra_weekdays


class PathParameters(TypedDict):
    mu: float
    phi: float
    sigma_eta: float


TABLE_II = PathParameters(mu=-3.113, phi=0.942, sigma_eta=0.074)  # the paper's posterior means
_RECESS = [0.0] * 7 + [-0.22] + [0.0] * 4  # about half the usual defaults
_WORKING_DAYS = [0.015] * 5 + [0.0] * 2  # one day in 21 brings a 21st of them


def stationary_sd(phi: ArrayLike, sigma_eta: ArrayLike) -> Floats:
    """sigma_x, the long-run standard deviation of the probit."""
    return np.asarray(sigma_eta) / np.sqrt(1 - np.square(phi))


def half_life(phi: ArrayLike) -> Floats:
    """Periods until a departure from the long-run level is expected to have halved."""
    return np.log(0.5) / np.log(phi)


def latent_paths(
    mu: ArrayLike, phi: ArrayLike, sigma_eta: ArrayLike, shocks: Floats, previous: ArrayLike | None = None
) -> Floats:
    """y_t = mu + phi (y_{t-1} - mu) + sigma_eta shock_t, along the last axis of `shocks`.

    The path continues from the state `previous`, or else starts in the stationary distribution.
    """
    mu = np.asarray(mu)
    phi = np.asarray(phi)
    sigma_eta = np.asarray(sigma_eta)
    paths = np.empty_like(shocks)
    for t in range(shocks.shape[-1]):
        if previous is None:
            paths[..., t] = mu + stationary_sd(phi, sigma_eta) * shocks[..., t]
        else:
            paths[..., t] = mu + phi * (previous - mu) + sigma_eta * shocks[..., t]
        previous = paths[..., t]
    return paths


class Theta(NamedTuple):
    """A model's parameters. In a posterior, each has a value for each draw."""

    mu: Floats
    phi: Floats
    sigma_eta: Floats
    residual: Floats  # rho, q, or the binomial's zero

    @property
    def sigma_x(self) -> Floats:
        return stationary_sd(self.phi, self.sigma_eta)

    def take(self, draws: Ints) -> "Theta":
        return Theta(*(each[draws] for each in self))

    def median(self) -> "Theta":
        return Theta(*np.median(self, axis=1))

    def paths(self, shocks: Floats, previous: Floats | None = None) -> Floats:
        """`latent_paths`, one for each draw."""
        return latent_paths(self.mu, self.phi, self.sigma_eta, shocks, previous)


def simulate(
    months: int,
    obligors: ArrayLike,
    mu: float,
    phi: float,
    sigma_eta: float,
    *,
    rho: float = 0.0,
    q: float = 0.0,
    yearly_rho: float = 0.0,
    seed: int = 0,
    start: str = "1981-01",
    calendar: str = "off",
    month_effects: Sequence[float] | None = None,
    weekday_effects: Sequence[float] | None = None,
    shift: ArrayLike = 0.0,
) -> pd.DataFrame:
    """A monthly series from the model. `obligors` is one number, or one for each month.

    Give at most one source of dependence: a monthly factor `rho`, contagion `q`, or a factor that is
    drawn once for every twelve months, `yearly_rho`.

    `month_effects` are twelve probits, from January, and `weekday_effects` seven, from Monday, for each
    such day in the month. With `calendar="on"`, those not given are a court's: a recess in August, and no
    sittings at weekends. `shift` is added to the probit too: one number, or one for each month.
    """
    if month_effects is None:
        month_effects = _RECESS if calendar == "on" else [0] * 12
    if weekday_effects is None:
        weekday_effects = _WORKING_DAYS if calendar == "on" else [0] * 7
    at_risk = np.asarray(obligors)
    for name, value in {"phi": phi, "rho": rho, "q": q, "yearly_rho": yearly_rho}.items():
        if not 0 <= value < 1:
            raise InputError(f"{name} must be at least 0 and below 1, not {value}.")
    for holds, rule in [
        (1 <= months <= 60_000, "months must be from 1 to 60,000"),
        (np.all((at_risk >= 1) & (at_risk <= 10**12)), "obligors must be from 1 to 10^12"),
        (np.isfinite(mu), "mu must be a finite number"),
        (0 <= sigma_eta < np.inf, "sigma_eta must be finite and not negative"),
        (re.fullmatch(r"[12]\d{3}-(0[1-9]|1[0-2])", start), "start must be a month such as 1981-01"),
        (calendar in ("on", "off"), "calendar must be on or off"),
        (len(month_effects) == 12 and np.isfinite(month_effects).all(), "month_effects must be 12 numbers"),
        (
            len(weekday_effects) == 7 and np.isfinite(weekday_effects).all(),
            "weekday_effects must be 7 numbers",
        ),
        (
            np.size(shift) in (1, months) and np.isfinite(shift).all(),
            "shift must be one number, or one a month",
        ),
        (seed >= 0, "seed must not be negative"),
        (np.count_nonzero([rho, q, yearly_rho]) <= 1, "give rho or q, not both"),
    ]:
        if not holds:
            raise InputError(f"Cannot simulate: {rule}.")
    rng = np.random.default_rng(seed)
    at_risk = np.broadcast_to(np.rint(at_risk).astype(np.int64), months)
    probit = latent_paths(mu, phi, sigma_eta, rng.standard_normal(months))
    dates = pd.period_range(start, periods=months, freq="M", name="date")
    by_month = np.subtract(month_effects, np.mean(month_effects))
    probit += by_month[dates.month - 1] + extra_weekdays(dates) @ weekday_effects + shift
    if yearly_rho:
        factor = rng.standard_normal(months)[np.arange(months) // 12]
        probit = (probit - np.sqrt(yearly_rho) * factor) / np.sqrt(1 - yearly_rho)
    if rho:
        defaults = draw_counts("vasicek", at_risk, probit, rho, rng)
    else:  # with q = 0, nobody is infected
        defaults = draw_counts("davis-lo", at_risk, probit, q, rng)
    return pd.DataFrame({"obligors": at_risk, "defaults": defaults}, index=dates)
