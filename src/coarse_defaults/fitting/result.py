"""A fit: its counts, its options and its posterior draws."""

from calendar import month_abbr
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr

from coarse_defaults.base import Floats, InputError
from coarse_defaults.blocks import block_rates, observed
from coarse_defaults.model.distributions import marginal_pd
from coarse_defaults.model.latent import Theta, half_life
from coarse_defaults.model.priors import PAPER_PRIORS, Priors, parameter_names
from coarse_defaults.model.regressors import MEDIAN_SCALES, by_month, centres, check_calendar, make_design
from coarse_defaults.read.counts import Counts
from coarse_defaults.read.covariates import Covariates
from coarse_defaults.results import Result, Text, as_text, band

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from coarse_defaults.model.mix import Mix

    from .export import ArviZData

PATHS = 1000  # as many as the paper coarse-grains
_KEYS = "model scale blocks engine parameters elpd_waic p_waic elpd_loo log_evidence ess warnings"


def spaced(values: np.ndarray, most: int | None) -> np.ndarray:
    """Up to `most` of the rows, evenly spaced."""
    count = min(most or len(values), len(values))
    return values[np.arange(count) * len(values) // count]


@dataclass(frozen=True)
class FitOptions:
    """How a fit is made. `fit` explains most."""

    scale: int | None = None
    engine: str = "exact"
    priors: Priors = PAPER_PRIORS
    draws: int = 2000
    seed: int = 0
    exposure: str = "start"
    scores: bool = True
    cache: str | Path | None = None
    calendar: str = "off"  # as asked for; a fit's own is "on" or "off"
    covariates: Covariates | None = None
    trend: bool = False  # a straight one, in the probit
    leave_out: Sequence[int] = ()  # the places of blocks that count as unobserved
    mix: "Mix | None" = None  # by which to weigh the obligors of the series' own periods

    def __post_init__(self) -> None:
        if self.engine not in ("exact", "nuts"):
            raise InputError(f"Unknown engine {self.engine!r}. Choose from exact, nuts.")
        if not 100 <= self.draws <= 100_000 or self.seed < 0:
            raise InputError(
                f"draws must be from 100 to 100,000 and seed not negative, not {self.draws} and {self.seed}."
            )
        check_calendar(self.calendar)

    def identity(self) -> str:
        """As text, by which to save what is computed under them."""
        covariates = "" if self.covariates is None else self.covariates.frame.to_csv()
        mix = "" if self.mix is None else self.mix.identity()
        return f"{replace(self, cache=None, covariates=None, mix=None)} {covariates} {mix}"


def _moments(draws: pd.DataFrame) -> dict[str, dict[str, float]]:
    return draws.agg(["mean", "std", "median"]).rename({"std": "sd"}).to_dict()


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Result):
    """One model, fitted at one scale. It holds its counts, and `draws` gives its posterior."""

    counts: Counts
    model: str
    options: FitOptions
    scale: int  # the months in a block
    by_block: pd.DataFrame  # the counts as it saw them
    design: pd.DataFrame | None  # their regressors, if any
    # The draws, a chain after a chain
    chains: int
    theta: Theta
    betas: Floats  # (draw, column of the design)
    paths: np.ndarray  # (draw, block), in single precision: read it as `probits`
    # How good it is
    effective_sizes: Floats  # of each parameter, and then the least of the coefficients', if any
    scores: dict[str, Floats]  # each block's, if they were asked for
    warnings: list[str]
    problems: list[str]  # those in its warning that are not about the number of draws
    r_hat: Floats | None  # as `effective_sizes`, from NUTS
    pareto_k: float | None  # from the exact engine
    log_evidence: float | None  # from the exact engine
    log_likelihood: np.ndarray | None  # (draw, block), with the scores

    def draws(self, name: str, most: int | None = None) -> Floats:
        """A parameter's draws, or those of each block's "probit", thinned evenly to `most`."""
        known = dict(zip(parameter_names(self.model), self.theta, strict=False), probit=self.paths)
        if name not in known:
            raise InputError(f"The {self.model} model has no {name!r}. Choose from {', '.join(known)}.")
        return spaced(known[name], most).astype(float)

    def refit(self, model: str | None = None, **changes: Any) -> "Fit":
        """The same counts, under another model or with some of `options` changed."""
        from .sampling import sample_posterior

        return sample_posterior(self.counts, model or self.model, replace(self.options, **changes))

    def to_arviz(self) -> "ArviZData":
        """The draws, counts and log-likelihoods, for ArviZ."""
        from .export import to_arviz  # ArviZ takes seconds to import

        return to_arviz(self)

    def plot(self) -> "Figure":
        from .plots import plot_latent_path

        return plot_latent_path(self.latent_path())

    def summary(self) -> Text:
        figures = {
            "elpd by WAIC": self.elpd_waic,
            "Effective parameters": self.p_waic,
            "elpd by leave-one-out": self.elpd_loo,
            "Log evidence": self.log_evidence,
            "Effective draws": self.ess,
        }
        lines = [self._brief(), "", as_text(pd.DataFrame(self.parameters).T), ""]
        lines += [f"{label:<22}{value:>10,.1f}" for label, value in figures.items() if value is not None]
        if self.coefficients:
            lines += ["\nCoefficients, in probits per unit", as_text(pd.DataFrame(self.coefficients).T)]
        if self.calendar:
            effects = zip(month_abbr[1:], self.calendar["months"], strict=True)
            lines += ["\nThe calendar, in probits"]
            lines += [f"{month:<22}{effect:>+10.3f}" for month, effect in effects if not np.isnan(effect)]
        if self.model != "binomial":
            causes = "The priors" if self.calendar or self.scale % 12 == 0 else "A calendar or the priors"
            lines += [f"\n{causes} can make this dependence. `verdict` tests whether there is any."]
        return Text("\n".join(lines))

    def _brief(self) -> str:
        return f"{self.model} model, {self.blocks} blocks of k = {self.scale}, {self.engine} engine"

    def _keys(self) -> list[str]:
        return [*_KEYS.split(), *(name for name in ("calendar", "coefficients") if getattr(self, name))]

    @property
    def blocks(self) -> int:
        return len(self.by_block)

    @property
    def engine(self) -> str:
        return self.options.engine

    @property
    def ess(self) -> float:
        """The least number of effective draws."""
        return float(self.effective_sizes.min())

    @property
    def elpd_waic(self) -> float | None:
        return self._total("elpd_waic")

    @property
    def p_waic(self) -> float | None:
        return self._total("p_waic")

    @property
    def elpd_loo(self) -> float | None:
        return self._total("elpd_loo")

    def _total(self, score: str) -> float | None:
        return float(self.scores[score].sum()) if score in self.scores else None

    @property
    def parameters(self) -> dict[str, dict[str, float]]:
        """Each one's mean, standard deviation and median."""
        return _moments(pd.DataFrame({name: self.draws(name) for name in parameter_names(self.model)}))

    @property
    def coefficients(self) -> dict[str, dict[str, float]] | None:
        """The same of any covariates, in probits per unit."""
        return _moments(self.effects("covariates")) if self.options.covariates else None

    @property
    def calendar(self) -> dict[str, Any] | None:
        """Any calendar's mean effects, in probits. A month that the series lacks has NaN."""
        if self.options.calendar != "on":
            return None
        mean = self.term(list(MEDIAN_SCALES)).mean(axis=0, keepdims=True)
        months = by_month(mean, self.by_block.index, self.scale)[0].tolist()
        quarters = {"quarters": months[::3]} if self.counts.period_months == self.scale == 3 else {}
        return {"months": months, "days": self.effects("days").mean().to_dict(), **quarters}

    @property
    def half_lives(self) -> Floats:
        """Each draw's, in months."""
        return self.scale * half_life(self.theta.phi)

    @property
    def probits(self) -> Floats:
        """(draw, block), with the regressors in."""
        return self.paths.astype(float)

    @property
    def regression(self) -> Floats:
        """(draw, block): what the regressors add to the probit."""
        return self.offsets(self.by_block.index)

    @property
    def states(self) -> Floats:
        """(draw, block): the probit without them."""
        return self.probits - self.regression

    @property
    def pds(self) -> Floats:
        """(draw, block): an obligor's chance of default. Davis-Lo's path lacks contagion, which is added."""
        obligors = self.by_block["obligors"]
        nearest = obligors.where(obligors > 0).ffill().bfill().to_numpy()  # for a skipped block
        return marginal_pd(self.model, nearest, ndtr(self.probits), self.theta.residual[:, None])

    @property
    def last_obligors(self) -> int:
        """The latest that are known."""
        if self.options.mix:
            return round(self.options.mix.book()["obligors"].sum())
        return self.counts.cohort or int(observed(self.by_block)["obligors"].iloc[-1])

    def latent_path(self, known_causes: bool = True) -> pd.DataFrame:
        """The observed rate beside the posterior's PD and its 95% band, both per month.

        Without `known_causes`, the calendar and any covariates are taken out of that PD.
        """
        few = self.thinned(PATHS)
        if not known_causes:
            few = replace(few, paths=few.states)
        return block_rates(self.by_block, self.scale).assign(**band(few.pds / self.scale))

    def thinned(self, most: int) -> Self:
        """With no more than so many draws."""
        theta = Theta(*(spaced(each, most) for each in self.theta))
        return replace(self, theta=theta, betas=spaced(self.betas, most), paths=spaced(self.paths, most))

    def offsets(self, dates: pd.PeriodIndex, covariates: Covariates | None = None) -> Floats:
        """(draw, block): what the regressors add to the probit in consecutive blocks, past or future.

        Without `covariates`, those of the fit serve, and stay at their last values. The doubts about a mix
        act only on the table's own periods, and a trend stops at the last block.
        """
        if self.design is None:
            return np.zeros((len(self.paths), len(dates)))
        values = None
        if "covariates" in self.design:
            fitted = self.design["covariates"]
            given = fitted if covariates is None else covariates.frame
            values = given[fitted.columns].reindex(dates, method="ffill")
        doubts = self.options.mix and self.options.mix.doubts.reindex(dates, fill_value=0.0)
        time = self.design["trend"].reindex(dates, method="ffill") if self.options.trend else None
        design = make_design(
            dates, self.scale, "months" in self.design, covariates=values, mix=doubts, trend=time
        )
        return self.betas @ (design - centres(self.design)).to_numpy().T

    def term(self, groups: list[str]) -> Floats:
        """(draw, block): what these groups of the design add to the probit."""
        assert self.design is not None
        columns = (self.design - centres(self.design)) * self.design.columns.isin(groups, level="group")
        return self.betas @ columns.to_numpy().T

    def effects(self, group: str) -> pd.DataFrame:
        """(draw, name): the coefficients of one group of the design. One that it lacks has no columns."""
        if self.design is None or group not in self.design:
            return pd.DataFrame(index=range(len(self.betas)))
        return pd.DataFrame(self.betas, columns=self.design.columns)[group]


def log_bayes_factor(one: Fit, other: Fit) -> float:
    """The log of the ratio of two fits' marginal likelihoods."""
    return log_evidence(one) - log_evidence(other)


def log_evidence(fitted: Fit) -> float:
    """The log marginal likelihood, where an answer depends on it."""
    if fitted.log_evidence is None:
        raise InputError("This needs the marginal likelihood, which only the exact engine gives.")
    return fitted.log_evidence
