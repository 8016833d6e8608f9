"""The stretch of history on which the answers rest most: a payment holiday, a backlog, or a crisis.

`Influence` tries every run. The exact engine then fits the counts without the one that it finds.
"""

from typing import NamedTuple

import numpy as np

from coarse_defaults.base import Floats
from coarse_defaults.blocks import is_observed
from coarse_defaults.read.skips import stretch_name

from .correlation import yearly_correlation
from .influence import Influence, best_run
from .result import Fit

_BRIEF = 24  # months, at most
_SKIPPABLE = 18
_CRISIS = 120
_ODD = 3.0  # standard deviations from the path of a fit that has not seen it
_FADING = 1.5  # which are enough just after one, since an accident fades
_CLOSE = 4  # months between the odd periods of one run
# Gains. A run swells the fit's own shocks, and so hides: a suspect is tried again by a fit without it.
_SUSPECT = 8.0
_UNEXPLAINED = 15.0  # which chance hardly ever passes
_CRISIS_SUSPECT = 0.25  # for each period of the series
_MATTERS = 1.5  # the factor by which an answer must move
_CRISIS_MATTERS = 3.0  # a slow path's own highest years often make half of its correlation
QUICK_DRAWS = 400  # for a figure that is only compared


class Stretch(NamedTuple):
    name: str  # as --skip takes it
    places: list[int]
    without: Fit  # Vasicek's fit, with those periods left out
    may_be_skipped: bool = False  # it was short, and the rate came back


def _stretch(vasicek: Fit, places: range) -> Stretch:
    leave_out = [*vasicek.options.leave_out, *places]
    without = vasicek.refit(leave_out=leave_out, draws=min(vasicek.options.draws, QUICK_DRAWS))
    return Stretch(stretch_name(vasicek.by_block.index[places]), list(places), without)


def _longest(vasicek: Fit, months: int) -> int:
    """Most of the history must remain."""
    return min(months // vasicek.scale, max(is_observed(vasicek.by_block).sum() // 3, 1))


def differ(one: Floats | float, other: Floats | float, factor: float = _MATTERS) -> bool:
    """Whether either median is so many times the other."""
    return bool(abs(np.log(np.median(one) / np.median(other))) > np.log(factor))


def _moves_an_answer(having: Fit, without: Fit) -> bool:
    before, after = (each.effects("covariates") for each in (having, without))
    return (
        differ(yearly_correlation(having), yearly_correlation(without))
        or differ(having.half_lives, without.half_lives)
        or differ(having.theta.residual, without.theta.residual)
        or bool(((before.mean() - after.mean()).abs() > 2 * before.std()).any())
    )


def _odd_part(places: range, errors: Floats, step: int) -> range:
    """A run can bridge two accidents. This is the worse one, by each period's standardized error."""
    odd = np.array([place for place in places if errors[place] > _ODD] or places)
    parts = np.split(odd, np.flatnonzero(np.diff(odd) * step > max(_CLOSE, step)) + 1)
    first, last = max(parts, key=lambda part: np.square(errors[part]).sum())[[0, -1]]
    while last + 1 < places.stop and errors[last + 1] > _FADING:
        last += 1
    return range(first, last + 1)


def find_accident(vasicek: Fit) -> Stretch | None:
    """A brief run that the model cannot explain, and that moves an answer."""
    counts = vasicek.by_block
    longest = _longest(vasicek, _BRIEF)
    gain, places = best_run(Influence(counts, vasicek).on_the_shocks(longest))
    if gain < _SUSPECT:
        return None
    found = _stretch(vasicek, places)
    clean = Influence(counts, found.without)
    gain, places = best_run(clean.on_the_shocks(longest))
    if gain < _UNEXPLAINED:
        return None
    path = found.without.states - clean.theta.mu
    level = path.mean(axis=0)
    errors = clean.departures - level
    sds = np.sqrt(1 / clean.precisions + path.var(axis=0))
    places = _odd_part(places, np.abs(errors) / sds, vasicek.scale)
    if list(places) != found.places:
        found = _stretch(vasicek, places)
    if not _moves_an_answer(vasicek, found.without):
        return None
    defaults = counts["defaults"].to_numpy()
    is_inside = defaults[: places.start].any() and defaults[places.stop :].any()
    size = np.sqrt(np.mean(errors[places] ** 2 * clean.seen[places]))
    came_back = is_inside and abs(level[places.stop] - level[places.start - 1]) < size / 2
    # In yearly counts an accident cannot be told from a bad year.
    is_short = vasicek.scale < 12 and len(places) * vasicek.scale <= _SKIPPABLE
    return found._replace(may_be_skipped=bool(came_back) and is_short)


def find_crisis(vasicek: Fit) -> Stretch | None:
    """A run of high or low years that makes most of the yearly correlation."""
    longest = _longest(vasicek, _CRISIS)
    gain, places = best_run(Influence(vasicek.by_block, vasicek).on_the_spread(longest))
    if gain < _CRISIS_SUSPECT * is_observed(vasicek.by_block).sum():
        return None
    found = _stretch(vasicek, places)
    matters = differ(yearly_correlation(vasicek), yearly_correlation(found.without), _CRISIS_MATTERS)
    return found if matters else None


def offer_to_skip(name: str | None) -> list[str]:
    """The warning for a stretch that may be skipped, if there is one."""
    if not name:
        return []
    return [
        f"The answers depend on {name.replace(':', ' to ')}, which the model cannot explain, and after which "
        "the rate came back. If a payment holiday, a backlog or a fault in the records lies behind that, "
        f"give --skip {name}"
    ]
