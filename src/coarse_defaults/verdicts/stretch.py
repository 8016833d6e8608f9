"""A stretch of history that the model cannot explain, such as a payment holiday and the catching up after it.

Every window is tried, in a Gaussian approximation to the counts: do they fit much better if the probit was
shifted there, by about as much as halves the rate? Failing that, outliers that lie close together
are a stretch.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage
from scipy.special import ndtr

from coarse_defaults.base import Floats, Ints
from coarse_defaults.fitting.checks import one_step, outliers
from coarse_defaults.fitting.gaussian import (
    PseudoObservations,
    Smoother,
    empirical_probit,
    pseudo_observations,
)
from coarse_defaults.fitting.result import Fit

_LONGEST = 24  # months
_IGNORED = 1e-6  # a precision. At zero, windows that differ by an ignored period would tie.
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
    without: Fit  # Vasicek's fit, with those periods left out


def _departures(counts: pd.DataFrame, fitted: Fit) -> PseudoObservations:
    """The counts as observations of the path without its level. Vasicek's factor is part of their noise."""
    theta = fitted.theta.median()
    obligors, defaults = counts.to_numpy().T
    # Near each count's own rate, since the fit may have left it out, with one default's worth of the fit's
    near = empirical_probit(defaults, obligors, 1, 1 / ndtr(fitted.probits.mean(axis=0)))
    values, precisions = pseudo_observations(defaults, obligors, near)
    precisions = precisions / (1 + theta.residual * precisions)
    return PseudoObservations(values - theta.mu - fitted.regression.mean(axis=0), precisions.clip(_IGNORED))


def _log_odds(values: Floats, smoother: Smoother, length: int, size: float = _SIZE) -> Floats:
    """For each window of this length, by its first place: the log odds that it was shifted."""
    starts = np.arange(len(values) - length + 1)[:, None]
    within = np.arange(length)
    shift = size**2 + _WIGGLE**2 * np.eye(length)  # its prior covariance
    score = smoother.solve(values)[starts + within]
    lags = np.abs(np.subtract.outer(within, within))
    earlier = starts[..., None] + np.minimum.outer(within, within)
    precision = smoother.inverse_band(length)[lags, earlier] + np.linalg.inv(shift)
    gain = np.vecdot(score, np.linalg.solve(precision, score[..., None])[..., 0])
    return (gain - np.linalg.slogdet(precision)[1] - np.linalg.slogdet(shift)[1]) / 2


def _strangest(counts: pd.DataFrame, fitted: Fit) -> tuple[float, range]:
    """The strangest window, and its log odds over the best that one odd period there can do."""
    fitted = fitted.thinned(200)
    values, precisions = _departures(counts, fitted)
    theta = fitted.theta.median()

    def ignoring(periods: slice | np.ndarray) -> Smoother:
        """These, and all that were ignored before."""
        precisions[periods] = _IGNORED
        return Smoother(precisions.copy(), theta.phi, theta.sigma_eta**2)

    def each_alone(smoother: Smoother) -> Floats:
        return np.pad(_log_odds(values, smoother, 1, size=1).clip(0), 1)

    # Late reports and lone outliers have warnings of their own.
    settled = len(values) - 3 // fitted.scale
    odd = each_alone(ignoring(slice(settled, None)))[1:-1] > _FOUND
    gaps = np.pad(np.abs(values - ndimage.median_filter(values, 13)), 1)
    smoother = ignoring(odd & (gaps[1:-1] > 3 * np.maximum(gaps[:-2], gaps[2:])))
    rivals = pd.Series(each_alone(smoother))
    found = [(-np.inf, 0, 0)]
    for length in range(2, min(_LONGEST // fitted.scale, len(values) // 3) + 1):
        odds = _log_odds(values, smoother, length) - rivals.rolling(length + 2).max().dropna().to_numpy()
        found.append((odds.max(), odds.argmax(), odds.argmax() + length))
    best, start, stop = max(found)

    # A holiday is followed by catching up, and a change of law is preceded by a rush.
    smoother = ignoring(slice(start, stop))
    beside = [(_ADJOINING, start, stop)]
    for length in range(1, min(6 // fitted.scale, len(values) // 6) + 1):
        odds = _log_odds(values, smoother, length)
        if start >= length:
            beside.append((odds[start - length], start - length, stop))
        if stop < len(odds):
            beside.append((odds[stop], start, stop + length))
    _, start, stop = max(beside)
    return best, range(start, stop if stop < settled else len(counts))


def _fit_without(vasicek: Fit, places: range) -> Fit:
    """A quick fit that sees neither these periods nor those around them."""
    margin = min(6 // vasicek.scale, vasicek.blocks // 8)
    around = range(max(places.start - margin, 0), min(places.stop + margin, vasicek.blocks))
    return vasicek.refit(leave_out=[*vasicek.options.leave_out, *around], draws=200)


def _shifted(vasicek: Fit) -> range | None:
    odds, places = _strangest(vasicek.by_block, vasicek)
    if odds < _SUSPECT:
        return None
    odds, places = _strangest(vasicek.by_block, _fit_without(vasicek, places))
    return places if odds >= _FOUND else None


def _runs(places: Ints, step: int) -> list[Ints]:
    """The places, in groups of those that lie close together."""
    places = np.sort(places)
    return np.split(places, np.flatnonzero(np.diff(places) * step > _CLOSE) + 1)


def _backlog(vasicek: Fit) -> range | None:
    """The longest run of outliers, as when courts shut and reopen, with the catching up beside it."""
    run = max(_runs(outliers(one_step(vasicek)), vasicek.scale), key=len)
    if len(run) < 2:
        return None
    # The run swells the fit's noise, which hides its neighbours. And the count after a lone outlier is
    # a surprise only to a filter that followed it. So each is judged again, by a path that saw none of them.
    clean = _fit_without(vasicek, range(run[0], run[-1] + 1))
    values, precisions = _departures(vasicek.by_block, clean)
    path = clean.states - clean.theta.median().mu
    is_odd = np.abs(values - path.mean(axis=0)) > _CAUGHT_UP * np.sqrt(1 / precisions + path.var(axis=0))
    for again in _runs(np.flatnonzero(is_odd), vasicek.scale):
        if len(again) > 1 and np.isin(again, run).any():
            return range(again[0], again[-1] + 1)
    return None


def find_stretch(vasicek: Fit) -> Stretch | None:
    """The strangest stretch, if one stands out. Vasicek's fit has room for shocks of a single period."""
    places = _shifted(vasicek) or _backlog(vasicek)
    if not places:
        return None
    return Stretch(list(places), vasicek.refit(leave_out=[*vasicek.options.leave_out, *places]))
