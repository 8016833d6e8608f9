"""Tests that a fitted model can fail. Each period is predicted from those before it, at fitted parameters."""

from functools import cache, partial
from typing import Literal, TypedDict

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from scipy.special import bdtr, betainc, ndtr, ndtri, softmax

from coarse_defaults.base import Floats, Ints
from coarse_defaults.blocks import period_months
from coarse_defaults.engine import filter_forward
from coarse_defaults.engine.weights import log_mean_exp
from coarse_defaults.model.distributions import default_moments, to_probit
from coarse_defaults.words import plural

from .result import Fit

FAILS_BELOW = 0.01  # a p-value; a true model then fails some check about once in twenty
YEARLY_JUMPS = "yearly jumps"
_MUCH_LARGER = 1.3  # real series are often a little noisier in one month
_THETAS = 48
_STATES = 20
_LEAST_PERIODS = 20


class Check(TypedDict):
    check: str
    result: Literal["pass", "fail", "not run"]
    p_value: float | None
    detail: str


def sample_autocorrelation(values: Floats, lags: int) -> Floats:
    """Sample autocorrelations at lags 1 to `lags` along the last axis; 0 for a constant series.

    Pairs with a NaN are left out.
    """
    centred = np.nan_to_num(values - np.nanmean(values, axis=-1, keepdims=True))
    products = [np.vecdot(centred[..., lag:], centred[..., :-lag]) for lag in range(1, lags + 1)]
    return np.stack(products, axis=-1) / (np.square(centred).sum(axis=-1, keepdims=True) + 1e-30)


def _chance_of_at_most(model: str, defaults: Floats, n: Floats, p: Floats, q: float) -> Floats:
    """P(L <= defaults) given the path. Davis-Lo's is a negative binomial's with its mean and variance."""
    count = np.maximum(defaults, 0)
    chance = bdtr(count, n, p)
    if model == "davis-lo":
        m, c = default_moments(model, n, np.clip(p, 1e-300, 1 - 1e-12), q)
        share = m / np.maximum(m * (1 - m) + (n - 1) * c, 1e-300)  # the mean over the variance
        wider = np.minimum(share, 1 - 1e-9)
        chance = np.where(
            share < 1, betainc(n * m * wider / (1 - wider), count + 1, wider), bdtr(count, n, m)
        )
    return np.where(defaults < 0, 0.0, chance)


def one_step(fitted: Fit) -> pd.DataFrame:
    """For each period: its expected count, log score and randomized PIT, and the chance of one as extreme.

    A skipped period has NaN.
    """
    fitted = fitted.thinned(_THETAS)
    counts = fitted.by_block
    model = fitted.model
    seed = fitted.options.seed
    offsets = fitted.regression
    scores, states = filter_forward(counts, model, fitted.theta, _STATES, seed, offsets)
    theta = fitted.theta.take(np.arange(len(fitted.paths))[:, None])  # as columns, against the periods
    # The predicted probit is very nearly normal, and Vasicek's factor only widens it.
    last_means = np.column_stack([theta.mu, states.mean(axis=2)[:, :-1]])
    last_variances = np.column_stack([theta.sigma_x**2, states.var(axis=2)[:, :-1]])
    rho = theta.residual if model == "vasicek" else 0.0
    means = (offsets + theta.mu + theta.phi * (last_means - theta.mu)) / np.sqrt(1 - rho)
    variances = (theta.phi**2 * last_variances + theta.sigma_eta**2 + rho) / (1 - rho)
    n = counts["obligors"].to_numpy().clip(1)
    defaults = counts["defaults"].to_numpy()
    q = np.median(theta.residual)
    if model == "davis-lo":  # the counts fix p (1 + n q), so slide each draw along that curve to one q
        means = to_probit(ndtr(means) * (1 + n * theta.residual) / (1 + n * q))
    nodes = np.linspace(-7, 7, 281)
    p = ndtr(means.mean(axis=0) + np.outer(nodes, np.sqrt(variances.mean(axis=0) + means.var(axis=0))))
    weights = softmax(-(nodes**2) / 2)
    below = weights @ _chance_of_at_most(model, defaults - 1, n, p, q)
    at_most = weights @ _chance_of_at_most(model, defaults, n, p, q)
    pit = below + np.random.default_rng(seed).random(len(counts)) * (at_most - below)
    steps = counts.assign(
        expected=n * (weights @ p) * (1 + n * q if model == "davis-lo" else 1),
        log_score=log_mean_exp(scores),
        pit=np.clip(pit, 1e-12, 1 - 1e-12),
        extreme=np.clip(2 * np.minimum(at_most, 1 - below), 1e-12, 1),
    )
    return steps.where(counts["obligors"] > 0, axis=0)


def _neyman(values: Floats) -> Floats:
    polynomials = np.polynomial.legendre.legvander(2 * values - 1, 4)[..., 1:] * np.sqrt([3, 5, 7, 9])
    return values.shape[-1] * np.square(polynomials.mean(axis=-2)).sum(axis=-1)


@cache
def _neyman_by_chance(count: int) -> Floats:
    return _neyman(np.random.default_rng(0).random((9999, count)))


def uniformity(pit: ArrayLike) -> float:
    """The p-value of Neyman's smooth test, which looks at the values' centre, spread, skew and tails."""
    found = _neyman(np.asarray(pit))
    if np.size(pit) >= 50:
        return float(stats.chi2.sf(found, 4))
    # Too few for its chi-square law
    return float((1 + np.sum(_neyman_by_chance(np.size(pit)) >= found)) / 10_000)


def _calibration(steps: pd.DataFrame) -> tuple[float, str]:
    wide, narrow = (steps["pit"].between(tail, 1 - tail).mean() for tail in (0.05, 0.25))
    detail = f"90% intervals held {wide:.0%} of the counts, and 50% intervals {narrow:.0%}."
    return uniformity(steps["pit"]), detail


def _autocorrelation(
    errors: pd.Series, lags: list[int], step: int, expected: float = 0.0
) -> tuple[float, str]:
    """Ljung and Box's test at these lags."""
    size = errors.count()
    found = pd.Series(sample_autocorrelation(errors.to_numpy(), max(lags))[np.subtract(lags, 1)], lags)
    pairs = np.array([(errors * errors.shift(lag)).count() for lag in lags])
    statistic = size * (size + 2) * ((found - expected) ** 2 / pairs.clip(1)).sum()
    worst = (found - expected).abs().idxmax()
    detail = f"Errors {plural(step * worst, 'month')} apart have a correlation of {found[worst]:+.2f}"
    if expected:
        detail += f", where fitting a calendar leaves {expected:+.2f}"
    return stats.chi2.sf(statistic, len(lags)), f"{detail}."


def outliers(steps: pd.DataFrame) -> Ints:
    """The places of the counts that the model cannot explain, allowing for their number, worst first."""
    chances = steps["extreme"].count() * steps["extreme"].to_numpy()
    return np.argsort(chances, kind="stable")[: (chances < FAILS_BELOW).sum()]


def _outliers(steps: pd.DataFrame) -> tuple[float, str]:
    p_value = min(len(steps) * steps["extreme"].min(), 1)
    beyond = outliers(steps)
    if not len(beyond):
        return p_value, f"The least expected count, in {steps['extreme'].idxmin()}, is within chance."
    worst = steps["defaults"].iloc[np.sort(beyond[:5])]
    named = ", ".join(f"{date} ({count:,.0f} defaults)" for date, count in worst.items())
    more = f", and {len(beyond) - 5} more" if len(beyond) > 5 else ""
    return p_value, f"The model cannot explain {named}{more}."


def _halves(errors: pd.Series, per_year: int) -> tuple[float, str]:
    """Whether the errors have the same spread, mean and pattern through the year in both halves."""
    first = errors.iloc[: len(errors) // 2]
    second = errors.iloc[len(errors) // 2 :]
    spread = f"errors are {second.std() / first.std():.2f} times as wide"
    level = (
        f"counts come in {'higher' if second.mean() > first.mean() else 'lower'} against their predictions"
    )
    tests = {spread: stats.levene(first, second).pvalue, level: stats.ttest_ind(first, second).pvalue}
    if per_year > 1 and len(first) >= 3 * per_year:
        early, late = (half.groupby(half.index.month).agg(["mean", "size"]) for half in (first, second))
        gaps = (early["mean"] - late["mean"]) ** 2 / (1 / early["size"] + 1 / late["size"]) / errors.var()
        tests["the pattern through the year differs"] = stats.chi2.sf(gaps.sum(), per_year)
    seen = min(tests, key=tests.__getitem__)
    return min(
        1.0, len(tests) * tests[seen]
    ), f"From {second.index[0]} on, the largest change is that {seen}."


def _yearly_jumps(errors: pd.Series) -> tuple[float, str]:
    """Whether errors are much larger in one period of the year, as under a shock that is drawn yearly.

    Fligner and Killeen's test is on ranks, so a few outliers cannot fail it. Each period's errors are
    measured from their own mean, so neither can a missed calendar.
    """
    season = errors.index.strftime("%B" if errors.index.freqstr == "M" else "Q%q")
    by_season = errors.groupby(season)
    count = by_season.transform("size")
    centred = ((errors - by_season.transform("mean")) * np.sqrt(count / (count - 1)))[count > 1]
    ratios = {}
    chances = {}
    for name, own in centred.groupby(season[count > 1]):
        rest = centred.drop(own.index)
        ratios[name] = own.abs().mean() / rest.abs().mean()
        if ratios[name] > _MUCH_LARGER:
            chances[name] = stats.fligner(own / _MUCH_LARGER, rest, center="mean").pvalue / 2  # one side
    worst = min(ratios, key=lambda name: (chances.get(name, 1), -ratios[name]))
    detail = f"Errors in {worst} are {ratios[worst]:.1f} times as large as in the rest of the year."
    return min(1.0, len(ratios) * chances.get(worst, 1)), detail


def model_checks(steps: pd.DataFrame, has_calendar: bool) -> list[Check]:
    """Each check of `one_step`'s table, with its result ("pass", "fail" or "not run") and what it saw."""
    step = period_months(steps)
    errors = pd.Series(ndtri(steps["pit"].to_numpy()), steps.index)
    per_year = 12 // step
    steps = steps.dropna()
    yearly = [lag for lag in (per_year, 2 * per_year) if per_year > 1 and 3 * lag <= len(steps)]
    # Fitted month effects make each month's errors sum to zero, and so correlate them negatively.
    induced = -per_year / len(steps) if has_calendar else 0.0
    tests = {
        "calibration": partial(_calibration, steps),
        "short-lag autocorrelation": partial(_autocorrelation, errors, [1, 2, 3], step),
        "yearly autocorrelation": partial(_autocorrelation, errors, yearly, step, induced)
        if yearly
        else None,
        "outliers": partial(_outliers, steps),
        "halves": partial(_halves, errors.dropna(), per_year),
        YEARLY_JUMPS: partial(_yearly_jumps, errors.dropna()) if yearly else None,
    }
    checks = []
    for name, test in tests.items():
        check = Check(check=name, result="not run", p_value=None, detail="The series has too few periods.")
        if test and len(steps) >= _LEAST_PERIODS:
            chance, check["detail"] = test()
            check["result"] = "pass" if chance >= FAILS_BELOW else "fail"
            check["p_value"] = float(chance)
        checks.append(check)
    return checks


def failed_checks(checks: list[Check]) -> list[str]:
    """Their names."""
    return [check["check"] for check in checks if check["result"] == "fail"]
