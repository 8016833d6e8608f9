"""A stretch of history that the model cannot explain, such as a payment holiday and the catching up after it.

Every window is tried, in a Gaussian approximation to the counts: do they fit much better if the probit was
shifted there, by about as much as halves the rate? Failing that, outliers that lie close together
are a stretch.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, ndimage, stats
from scipy.special import ndtr, ndtri

from helpers import Floats, Ints
from helpers.analysis.risk._model_checks import one_step, outliers
from helpers.data import period_months
from helpers.fitting import FitOptions, Posterior, sample_posterior
from helpers.models import stationary_sd

_LONGEST = 24  # months
_SEARCHED = 1200  # last periods, since the search holds a number for each pair of them
_SIZE = 0.25  # of the shift, in probits
_WIGGLE = 0.06  # by which its months differ
# Log odds. A stretch swells the fit's own shocks, and so hides: a suspect is tried again by a fit without it.
_SUSPECT = 4.0
_FOUND = 9.0
_ADJOINING = 2.0  # for a rebound beside it. Only a few windows are tried there.
_CLOSE = 4  # months between the outliers of one backlog
_CAUGHT_UP = 4.0  # standard deviations, within which a count beside them is usual again


class Stretch(NamedTuple):
    places: list[int]
    without: Posterior  # Vasicek's fit, with those periods left out


def _readings(counts: pd.DataFrame, fitted: Posterior) -> tuple[Floats, Floats, Floats]:
    """Each count as a reading of the path, its variance, and the path's covariance."""
    fitted = fitted.thinned(200)
    mu, phi, sigma_eta, rho = np.median(fitted.thetas, axis=0)
    n, defaults = counts.to_numpy(float).T
    # The count's own rate, with one default's worth of the fitted one
    p = (defaults + 1) / (n + 1 + 1 / ndtr(fitted.probits.mean(axis=0)))
    density = stats.norm.pdf(ndtri(p))
    seen = ndtri(p) + (defaults - n * p) / n.clip(1) / density - mu - fitted.known.mean(axis=0)
    variances = p * (1 - p) / n.clip(1e-6) / density**2 + rho
    path = stationary_sd(phi, sigma_eta) ** 2 * linalg.toeplitz(phi ** np.arange(min(len(n), _SEARCHED)))
    return seen[-_SEARCHED:], variances[-_SEARCHED:], path


def _log_odds(seen: Floats, precision: Floats, length: int, size: float = _SIZE) -> Floats:
    """For each window of this length, by its first place: the log odds that it was shifted."""
    windows = np.arange(len(seen) - length + 1)[:, None] + np.arange(length)
    shift = size**2 + _WIGGLE**2 * np.eye(length)
    pull = (precision @ seen)[windows]
    total = precision[windows[:, :, None], windows[:, None, :]] + np.linalg.inv(shift)
    gain = (pull * np.linalg.solve(total, pull[..., None])[..., 0]).sum(axis=1)
    return (gain - np.linalg.slogdet(total)[1] - np.linalg.slogdet(shift)[1]) / 2


def _strangest(counts: pd.DataFrame, fitted: Posterior) -> tuple[float, range]:
    """The strangest window, and its log odds over the best that one odd period there can do."""
    seen, variances, path = _readings(counts, fitted)

    def ignoring(periods: slice | np.ndarray) -> np.ndarray:
        variances[periods] = 1e6
        return np.linalg.inv(path + np.diag(variances))

    def each_alone(precision: Floats) -> Floats:
        return np.pad(_log_odds(seen, precision, 1, size=1).clip(0), 1)

    # Late reports and lone outliers have warnings of their own.
    settled = len(seen) - 3 // fitted.scale
    odd = each_alone(ignoring(slice(settled, None)))[1:-1] > _FOUND
    gaps = np.pad(np.abs(seen - ndimage.median_filter(seen, 13)), 1)
    precision = ignoring(odd & (gaps[1:-1] > 3 * np.maximum(gaps[:-2], gaps[2:])))
    rivals = pd.Series(each_alone(precision))
    found = [(-np.inf, 0, 0)]
    for length in range(2, min(_LONGEST // fitted.scale, len(seen) // 3) + 1):
        odds = _log_odds(seen, precision, length) - rivals.rolling(length + 2).max().dropna().to_numpy()
        found.append((odds.max(), odds.argmax(), odds.argmax() + length))
    best, start, stop = max(found)

    # A holiday is followed by catching up, and a change of law is preceded by a rush.
    precision = ignoring(slice(start, stop))
    beside = [(_ADJOINING, start, stop)]
    for length in range(1, min(6 // fitted.scale, len(seen) // 6) + 1):
        odds = _log_odds(seen, precision, length)
        if start >= length:
            beside.append((odds[start - length], start - length, stop))
        if stop < len(odds):
            beside.append((odds[stop], start, stop + length))
    _, start, stop = max(beside)
    earlier = len(counts) - len(seen)
    return best, range(earlier + start, earlier + stop if stop < settled else len(counts))


def _fit_without(series: pd.DataFrame, places: range, options: FitOptions) -> Posterior:
    """A quick fit that sees neither these periods nor those around them."""
    margin = min(6 // period_months(series), len(series) // 8)
    around = range(max(places.start - margin, 0), min(places.stop + margin, len(series)))
    return sample_posterior(
        series, "vasicek", replace(options, leave_out=[*options.leave_out, *around], draws=200)
    )


def _shifted(series: pd.DataFrame, vasicek: Posterior, options: FitOptions) -> range | None:
    odds, places = _strangest(vasicek.counts, vasicek)
    if odds < _SUSPECT:
        return None
    odds, places = _strangest(vasicek.counts, _fit_without(series, places, options))
    return places if odds >= _FOUND else None


def _runs(places: Ints, step: int) -> list[Ints]:
    """The places, in groups of those that lie close together."""
    places = np.sort(places)
    return np.split(places, np.flatnonzero(np.diff(places) * step > _CLOSE) + 1)


def _backlog(series: pd.DataFrame, vasicek: Posterior, options: FitOptions) -> range | None:
    """The longest run of outliers, as when courts shut and reopen, with the catching up beside it."""
    run = max(_runs(outliers(one_step(vasicek, options.seed)), vasicek.scale), key=len)
    if len(run) < 2:
        return None
    # The run swells the fit's noise, which hides its neighbours. And the count after a lone outlier is
    # a surprise only to a filter that followed it. So each is judged again, by a path that saw none of them.
    clean = _fit_without(series, range(run[0], run[-1] + 1), options)
    seen, variances, _ = _readings(vasicek.counts, clean)
    path = (clean.states - np.median(clean.thetas[:, 0]))[:, -len(seen) :]
    is_odd = np.abs(seen - path.mean(axis=0)) > _CAUGHT_UP * np.sqrt(variances + path.var(axis=0))
    odd = np.flatnonzero(is_odd) + len(series) - len(seen)
    for again in _runs(odd, vasicek.scale):
        if len(again) > 1 and np.isin(again, run).any():
            return range(again[0], again[-1] + 1)
    return None


def find_stretch(series: pd.DataFrame, vasicek: Posterior, options: FitOptions) -> Stretch | None:
    """The strangest stretch, if one stands out. Vasicek's fit has room for shocks of a single period."""
    places = _shifted(series, vasicek, options) or _backlog(series, vasicek, options)
    if not places:
        return None
    without = replace(options, leave_out=[*options.leave_out, *places])
    return Stretch(list(places), sample_posterior(series, "vasicek", without))
