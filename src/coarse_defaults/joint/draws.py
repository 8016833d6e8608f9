"""The joint fit's draws, and the paths that they stand for."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from coarse_defaults.base import Floats
from coarse_defaults.blocks import in_blocks, period_months
from coarse_defaults.model.mix import Mix
from coarse_defaults.read.panel import Panel

from .migration import Migration
from .model import Joint, joint_parts

LEAST_EFFICIENCY = 0.2  # below it, the weights would leave under 400 of 2,000 draws
LEAST_BLOCKS = 4  # for a variance or a correlation


@dataclass(frozen=True, repr=False, eq=False)
class JointDraws:
    """Equally weighted posterior draws, a chain after a chain."""

    panel: Panel
    theta: Joint  # each field has the draws first
    mu: Floats  # (draw, segment)
    seasons: Floats  # (draw, column): the calendar's coefficients, if there is one
    states: Floats  # (draw, period, state): each own path, then F, then e
    efficiency: float  # the share of the draws that the importance weights leave
    covariates: pd.DataFrame  # (period, covariate), with no columns if there are none
    beta: Floats  # (draw, covariate): in probits per unit, for all segments alike
    seed: int
    mixes: Mapping[str, Mix] = field(default_factory=dict, kw_only=True)  # of the segments that have vintages
    migration: Migration | None = field(default=None, kw_only=True)  # if obligors are known to move
    lacks_moves: bool = field(default=False, kw_only=True)  # if they are graded, and nothing says how

    @property
    def corrected(self) -> bool:
        """Whether the weights were used. If they are too uneven, the Gaussian approximation stands."""
        return self.efficiency >= LEAST_EFFICIENCY

    def parts(self, draw: int) -> dict[str, Floats]:
        """One draw's moving parts other than the calendar, each as (segment, period)."""
        theta = Joint(*(each[draw] for each in self.theta))
        parts = {name: part.T for name, part in joint_parts(theta, self.states[draw]).items()}
        if self.beta.size:
            values = self.covariates.to_numpy()
            parts["covariates"] = np.tile((values - values.mean(axis=0)) @ self.beta[draw], (len(theta.a), 1))
        return parts

    def probits(self, draw: int) -> Floats:
        """(segment, period), with the covariates in and the calendar out."""
        return self.mu[draw, :, None] + sum(self.parts(draw).values())

    @property
    def default_shares(self) -> Floats:
        """Each segment's share of the defaults, which is its say in the stress."""
        totals = self.panel.defaults.sum().to_numpy()
        return totals / totals.sum()

    def stress(self) -> Floats:
        """(period,): what the shared path and the covariates add to the probit, as a posterior mean."""
        shared = (self.theta.a @ self.default_shares) @ self.states[..., -2] / len(self.mu)
        return shared + (self.covariates - self.covariates.mean()).to_numpy(float) @ self.beta.mean(axis=0)

    def whole_years(self) -> np.ndarray:
        """(year, period): the places of the years with no skipped period, or of all if those are too few."""
        places = in_blocks(np.arange(len(self.covariates)), 12 // period_months(self.panel.obligors))
        whole = self.panel.obligors.to_numpy().any(axis=1)[places].all(axis=1)
        return places[whole] if whole.sum() >= LEAST_BLOCKS else places
