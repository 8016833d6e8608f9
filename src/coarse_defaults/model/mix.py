"""The mix of ages and vintages: an age-period-cohort model, whose period term is left to the path.

    defaults ~ Poisson(obligors x exp(age curve + vintage effect + period effect))

Each period's effect is free and is profiled out, so only loans that lived through the same period are
compared, and no cycle can leak into the ages. The curve is a cubic spline in the root of age, whose
coefficients are a random walk. Each year of vintages has a normal effect. Both priors learn their size from
the counts, so thin counts shrink to no mix at all. A straight trend could belong to any of the three terms.
The vintages' prior gives it to the periods, and the doubt about it goes on into the fit as `Mix.doubts`.

Sources: Forster and Sudjianto (2013), arXiv:1305.2815; the sizes follow MacKay's evidence updates.
"""

import hashlib
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, sparse, stats
from scipy.interpolate import BSpline
from scipy.special import ndtri

from coarse_defaults.base import Floats
from coarse_defaults.blocks import blocks
from coarse_defaults.read.counts import UNKNOWN, Counts
from coarse_defaults.read.numbers import COUNTS

_KNOTS = 0.6  # their spacing, in the root of months: close where a young loan's risk changes fast
_AHEAD = 72  # months: more than the longest forecast
# The priors' sizes before any count: a step of the curve from knot to knot, and a vintage's effect
_USUAL_STEP = 0.1
_USUAL_EFFECT = 0.15
_MOST_DOUBTS = 5  # each is a regressor, and slows a fit


class Cohort(NamedTuple):
    """The loans that are open at some date. Each array has a value for each coming period."""

    obligors: int
    risk: Floats  # the mean relative risk of those who are still there
    risk_if_staying: Floats  # the same if none left but by default
    exits: Floats  # the share of those who have not defaulted that leaves
    slopes: Floats  # (period, doubt): what one standard deviation of each adds to the log of the risk

    @property
    def present(self) -> Floats:
        """The share that has not exited by each period's start."""
        return np.cumprod(np.append(1, 1 - self.exits[:-1]))

    def draw_risks(self, fitted: Floats, rng: np.random.Generator) -> Floats:
        """(future, period): `risk`, under each future's `fitted` doubts, and fresh draws of the rest."""
        leading, rest = np.split(self.slopes, [fitted.shape[1]], axis=1)
        # The same covariance from fewer random numbers, by the one root that is the same on any processor
        vectors, sizes, _ = linalg.svd(rest, full_matrices=False)
        root = vectors * sizes @ vectors.T
        return self.risk * np.exp(fitted @ leading.T + rng.standard_normal((len(fitted), len(root))) @ root)


class Mix:
    """The relative risks of `counts.vintages`, learnt from the first `seen` periods, or from all."""

    def __init__(self, counts: Counts, seen: int | None = None) -> None:
        assert counts.vintages is not None
        self.counts = counts
        self.cells = cells = counts.vintages
        self.seen = len(counts.frame) if seen is None else seen
        self._years = np.unique(cells["vintage"] // 12)
        self._knots = _KNOTS * np.arange(-3, np.sqrt(cells["age"].max() + _AHEAD) / _KNOTS + 4)
        self._past = past = cells[(cells["period"] < self.seen) & cells["defaults"].notna()]
        self._mode, covariance = self._fit(past)

        # Relative risks are scaled so that the weighed obligors add up to the real ones.
        self._level = np.log(
            past["obligors"] @ np.exp(self._design(past) @ self._mode) / past["obligors"].sum()
        )
        self._rate = max(past["defaults"].sum(), 0.5) / past["obligors"].sum()
        exposure, rows = self._by_period(cells, self._mode, len(counts.frame) + 1)
        self.exposure = exposure[:-1] / np.exp(self._level)
        weights = (self._rate * self.exposure * (counts.frame["obligors"] > 0).to_numpy())[: self.seen]
        self._usual = np.average(rows[: self.seen], axis=0, weights=weights)

        # The coefficients' errors as independent doubts, first those that the periods' totals can show.
        root = linalg.cholesky(covariance, lower=True)
        shown = np.sqrt(weights)[:, None] * (rows[: self.seen] - self._usual) @ root
        _, sizes, directions = linalg.svd(shown)
        largest = np.take_along_axis(directions, np.abs(directions).argmax(axis=1, keepdims=True), axis=1)
        self._root = root @ (np.sign(largest) * directions).T  # LAPACK's signs differ between processors
        leading = self._root[:, : min((sizes > 1).sum(), _MOST_DOUBTS)]
        self.per_log = self._rate / stats.norm.pdf(ndtri(self._rate))  # probits, for a unit of the log rate
        slopes = (rows[:-1] - self._usual) @ leading * (self.exposure > 0)[:, None]
        self.doubts = pd.DataFrame(self.per_log * slopes, counts.frame.index).rename(columns=str)

    def _design(self, cells: pd.DataFrame) -> sparse.csr_array:
        """The age curve, a curve of its own for any old book of unknown age, and the vintage years."""
        spline = BSpline.design_matrix(np.sqrt(cells["age"].to_numpy()), self._knots, 3)
        is_old = (cells["vintage"] == UNKNOWN).to_numpy()[:, None]
        year = sparse.eye_array(len(self._years), format="csr")[
            self._years.searchsorted(cells["vintage"] // 12)
        ]
        return sparse.hstack([spline * ~is_old, spline * is_old, year], format="csr")

    def _by_period(self, cells: pd.DataFrame, coefficients: Floats, periods: int) -> tuple[Floats, Floats]:
        """Each period's weighed obligors, and its mean row of the design under those weights."""
        design = self._design(cells)
        weights = cells["obligors"].to_numpy() * np.exp(design @ coefficients)
        sums = sparse.csr_array((weights, (cells["period"], np.arange(len(cells)))), (periods, len(cells)))
        totals = sums.sum(axis=1)
        return totals, (sums @ design).toarray() / totals.clip(1e-300)[:, None]

    def _fit(self, cells: pd.DataFrame) -> tuple[Floats, Floats]:
        """The coefficients' mode and covariance, by Newton's method between updates of the priors' sizes."""
        design = self._design(cells)
        period = cells["period"].to_numpy()
        obligors = cells["obligors"].to_numpy()
        defaults = cells["defaults"].to_numpy()
        totals = np.bincount(period, defaults)
        in_period = sparse.eye_array(len(totals), format="csr")[period].T.tocsr()
        splines = len(self._knots) - 4
        curve, old_curve, effects = np.split(np.eye(design.shape[1]), [splines, 2 * splines])
        contrasts = [np.diff(curve, axis=0), np.diff(old_curve, axis=0), effects]
        usual = np.array([_USUAL_STEP, _USUAL_STEP, _USUAL_EFFECT])
        levels = np.diag(curve[0] + old_curve[0])  # a wide prior on where each curve starts
        sizes = usual.copy()
        mode = np.zeros(design.shape[1])
        for _ in range(100):
            weights = obligors * np.exp(design @ mode)
            expected = weights * (totals / (in_period @ weights).clip(1e-300))[period]
            weighed = design * expected[:, None]
            by_period = (in_period @ weighed).toarray()
            information = (design.T @ weighed).toarray() - by_period.T @ (by_period / totals.clip(1)[:, None])
            prior = levels + sum(each.T @ each / size**2 for each, size in zip(contrasts, sizes, strict=True))
            covariance = linalg.inv(information + prior)
            step = covariance @ (design.T @ (defaults - expected) - prior @ mode)
            mode += step / max(1, np.abs(step).max())  # a full step can overshoot from a flat start
            # How many of each prior's contrasts the counts determine. The usual size counts as one more.
            learnt = [
                len(each) - np.sum(each @ covariance * each) / size**2
                for each, size in zip(contrasts, sizes, strict=True)
            ]
            squares = [np.square(each @ mode).sum() for each in contrasts]
            sizes = np.sqrt((squares + usual**2) / np.add(learnt, 1))
            if np.abs(step).max() < 1e-3:
                break
        return mode, covariance

    def until(self, seen: int) -> "Mix":
        """As it could have been learnt after so many periods."""
        blocks(self.counts.frame.iloc[:seen], self.counts.period_months)  # refuses too little
        return Mix(self.counts, seen)

    def identity(self) -> str:
        """A hash of what it was learnt from."""
        return hashlib.sha256(self.cells.to_numpy(float).tobytes()).hexdigest()

    def risk(self, cells: pd.DataFrame) -> Floats:
        """The relative risk of each row's `age` and `vintage`."""
        return np.exp(self._design(cells) @ self._mode - self._level)

    @cached_property
    def weighed(self) -> pd.DataFrame:
        """The series, with each obligor counted by its relative risk."""
        series = self.counts.frame
        obligors = np.maximum(np.rint(self.exposure).astype(np.int64), series["defaults"].clip(1))
        return series.assign(obligors=obligors.where(series["obligors"] > 0, 0))

    def _exit_rates(self, cells: pd.DataFrame) -> Floats:
        """By age, as seen. Greater ages have the rate of the last twelve months that were seen."""
        known = self._past.dropna(subset="exits")
        known = known.assign(stayed=known["obligors"] - known["defaults"]).query("stayed > 0")
        rates = np.zeros(len(cells))
        for is_old, seen in known.groupby(known["vintage"] == UNKNOWN):
            by_age = seen.groupby("age")[["exits", "stayed"]].sum()
            last = by_age.loc[by_age.index[-1] - 11 :].sum()
            found = np.interp(
                cells["age"],
                by_age.index,
                by_age["exits"] / by_age["stayed"],
                right=last["exits"] / last["stayed"],
            )
            rates = np.where((cells["vintage"] == UNKNOWN) == is_old, found, rates)
        return rates

    def book(self) -> pd.DataFrame:
        """Today's cells. If the table has none, its last ones, less those who then defaulted or left."""
        today = len(self.counts.frame)
        last = self.cells[self.cells["period"] == self.cells["period"].max()]
        if last["period"].iloc[0] == today:
            return last
        left = last["obligors"] - last["defaults"].fillna(0)
        left -= last["exits"].fillna(left * self._exit_rates(last))
        return last.assign(
            obligors=left, age=last["age"] + self.counts.period_months * (today - last["period"])
        )

    def followed(self, first: int, periods: int) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The period `first`'s cells whose vintages were complete by then, and their later counts."""
        cells = self.cells
        book = cells[(cells["period"] == first) & (cells["age"] >= cells["span"])]
        later = cells[
            cells["period"].between(first, first + periods - 1) & cells["vintage"].isin(book["vintage"])
        ]
        totals = later.groupby("period")[COUNTS].sum().reindex(range(first, first + periods), fill_value=0)
        return book, totals.astype(np.int64)

    def cohort(self, book: pd.DataFrame, periods: int) -> Cohort:
        """These cells as they age. The riskier default first, at the history's usual rate."""
        ahead = np.repeat(np.arange(periods), len(book))
        cells = book.iloc[np.tile(np.arange(len(book)), periods)]
        cells = cells.assign(period=ahead, age=cells["age"] + self.counts.period_months * ahead)
        risk = self.risk(cells).reshape(periods, -1)
        exits = self._exit_rates(cells).reshape(periods, -1)

        def still_there(staying: Floats) -> Floats:
            shares = np.cumprod(np.vstack([np.ones(len(book)), staying[:-1]]), axis=0)
            return book["obligors"].to_numpy() * shares + 1e-12

        surviving = 1 - np.minimum(self._rate * risk, 1)
        there = still_there(surviving * (1 - exits))
        _, rows = self._by_period(cells.assign(obligors=there.ravel()), self._mode, periods)
        return Cohort(
            obligors=round(book["obligors"].sum()),
            risk=np.average(risk, axis=1, weights=there),
            risk_if_staying=np.average(risk, axis=1, weights=still_there(surviving)),
            exits=np.average(exits, axis=1, weights=there),
            slopes=(rows - self._usual) @ self._root,
        )

    def coming_risk(self) -> float:
        """The relative risk of today's loans over the next year, in which some of them leave."""
        cohort = self.cohort(self.book(), 12 // self.counts.period_months)
        return float(np.mean(cohort.risk * cohort.present))

    def effects(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The relative risk at each age and of each vintage year, with 95% intervals.

        Each is against the mean of its kind in the history, and the other is held fixed.
        """
        known = self._past[self._past["vintage"] != UNKNOWN]
        tables = []
        for name, values in {"age": known["age"], "vintage": known["vintage"] // 12 * 12}.items():
            obligors = known["obligors"].groupby(values).sum()
            rows = self._design(known.iloc[[0] * len(obligors)].assign(**{name: obligors.index})).toarray()
            rows -= np.average(rows, axis=0, weights=obligors * np.exp(rows @ self._mode))
            logs = rows @ self._mode
            logs -= np.log(np.average(np.exp(logs), weights=obligors))
            reach = 1.96 * np.linalg.norm(rows @ self._root, axis=1)
            ends = {"lower": logs - reach, "median": logs, "upper": logs + reach}
            tables.append(np.exp(pd.DataFrame(ends, obligors.index)).assign(obligors=obligors).reset_index())
        return tables[0], tables[1].assign(vintage=tables[1]["vintage"] // 12)
