"""How a fit is made. A public function takes these as keywords, and builds `FitOptions` at its door."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypedDict

import pandas as pd

from helpers import InputError
from helpers.models import PAPER_PRIORS, Priors, check_calendar


@dataclass(frozen=True)
class FitOptions:
    """`fit` explains each."""

    scale: int | None = None
    engine: str = "exact"
    priors: Priors = PAPER_PRIORS
    draws: int = 2000
    seed: int = 0
    exposure: str = "start"
    scores: bool = True
    cache: str | Path | None = None
    calendar: str = "off"  # as asked for; `sample_posterior` and `weigh` settle "auto"
    covariates: pd.DataFrame | None = None
    leave_out: Sequence[int] = ()

    def __post_init__(self) -> None:
        if self.engine not in ("exact", "nuts"):
            raise InputError(f"Unknown engine {self.engine!r}. Choose exact or nuts.")
        if not 100 <= self.draws <= 100_000 or self.seed < 0:
            raise InputError(
                f"draws must be from 100 to 100,000 and seed not negative, not {self.draws} and {self.seed}."
            )
        check_calendar(self.calendar)

    def identity(self) -> str:
        """As text, by which to save what is computed under them."""
        covariates = "" if self.covariates is None else self.covariates.to_csv()
        return f"{replace(self, cache=None, covariates=None)} {covariates}"


# The same as keywords, in steps, since a function cannot declare those that it names itself.
class Sampling(TypedDict, total=False):
    engine: str
    draws: int
    seed: int
    exposure: str
    scores: bool
    cache: str | Path | None
    leave_out: Sequence[int]


class WithPriors(Sampling, total=False):
    priors: Priors


class WithCovariates(Sampling, total=False):
    covariates: pd.DataFrame | None


class WithCalendar(WithCovariates, total=False):
    calendar: str


class FitKeywords(WithPriors, WithCalendar):
    """All of them."""
