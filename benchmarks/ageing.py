"""The verdict and the forecast on loan books whose truth is known: python benchmarks/ageing.py

Ten books for each age curve, with a cycle and without. The tallies go to results/ageing.csv.
"""

from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

import coarse_defaults as cd
from coarse_defaults.fitting.parallel import spread
from coarse_defaults.model.latent import latent_paths

CURVES = {
    "hump": lambda age: 0.15 + 2 * (age / 18) ** 2 * np.exp(2 - age / 9),
    "falling": lambda age: 0.4 + 3 * np.exp(-age / 8),
    "rising": lambda age: 0.2 + age / 25,
    "two humps": lambda age: (
        0.3 + 2 * np.exp(-(((age - 6) / 4) ** 2)) + 1.5 * np.exp(-(((age - 34) / 7) ** 2))
    ),
    "flat": np.ones_like,
}
PHI = 0.96
UNSEEN = 36  # months of lending before the table begins


class Book(NamedTuple):
    table: pd.DataFrame
    yearly_correlation: float  # of the cycle alone
    next_year: float  # the expected defaults among today's loans


def loan_book(curve="hump", swing=0.0, seed=0, lending=400, months=144, vintage_sd=0.2) -> Book:
    """Lending booms and pauses, and loans prepay and mature. `swing` is the sd of the cycle's log."""
    rng = np.random.default_rng([seed, 44])
    born = np.arange(UNSEEN + months)
    volume = np.interp(born, np.arange(0, len(born) + 24, 24), rng.normal(0, 0.8, (len(born) + 47) // 24))
    loans = np.rint(lending * np.exp(volume)).astype(int)
    quality = np.exp(rng.normal(0, vintage_sd, len(born)))[born // 12]
    shocks = swing * np.sqrt(1 - PHI**2)
    cycle = latent_paths(0, PHI, shocks, rng.standard_normal(len(born)))

    def rates(month):
        age = (month - born).clip(0).astype(float)
        leaving = np.select([age == 0, age == 36, age == 48, age == 60], [0, 1 / 3, 1 / 2, 1], 0.01)
        return 0.003 * CURVES[curve](age) * quality * (age > 0), leaving

    rows, usual = [], []
    dates = pd.period_range("2000-01", periods=len(born), freq="M")
    for month in born:
        hazard, leaving = rates(month)
        defaults = rng.binomial(loans, hazard * np.exp(cycle[month]))
        exits = rng.binomial(loans - defaults, leaving)
        if month >= UNSEEN:
            is_open = (born < month) & (loans > 0)
            counts = {"obligors": loans, "defaults": defaults, "exits": exits}
            rows.append(pd.DataFrame({"date": dates[month], "vintage": dates, **counts})[is_open])
            usual.append(np.average(hazard, weights=loans * is_open))
        loans = loans - defaults - exits
    today = pd.DataFrame({"date": dates[-1] + 1, "vintage": dates, "obligors": loans})[loans > 0]

    next_year = 0.0
    for ahead in range(1, 13):
        hazard, leaving = rates(born[-1] + ahead)
        hazard = hazard * np.exp(cycle[-1] * PHI**ahead + swing**2 * (1 - PHI ** (2 * ahead)) / 2)
        next_year += loans @ hazard
        loans = loans * (1 - hazard) * (1 - leaving)
    long_run = np.mean(usual) * np.exp(latent_paths(0, PHI, shocks, rng.standard_normal((20_000, 12))))
    variance = ndtri(1 - (1 - long_run).prod(axis=1)).var()
    return Book(pd.concat([*rows, today], ignore_index=True), variance / (1 + variance), next_year)


def one_book(curve, swing, lending, seed):
    book = loan_book(curve, swing, seed, lending)
    counts = cd.read_series(book.table)
    answer = cd.verdict(counts)
    found = answer.interval("yearly_correlation")
    holds = found.lower <= book.yearly_correlation <= found.upper
    return {
        "curve": curve,
        "cycle": swing > 0,
        "lending": lending,
        "defaults": counts.frame["defaults"].sum(),
        "yes_on_totals": cd.verdict(counts.frame).persistence == "yes",
        "yes": answer.persistence == "yes",
        "interval_holds": float(holds) if swing else np.nan,
        "mean_within_15_percent": abs(cd.forecast(counts).mean / book.next_year - 1) <= 0.15,
    }


if __name__ == "__main__":
    cases = [(curve, swing, 400) for curve, swing in product(list(CURVES)[:-1], [0, 0.2])]
    tasks = [(*case, seed) for case in [*cases, ("hump", 0, 20)] for seed in range(10)]
    books = pd.DataFrame(spread(one_book, tasks)).groupby(["curve", "cycle", "lending"], sort=False)
    tallies = books.sum(min_count=1).assign(defaults=books["defaults"].median().round(), books=books.size())
    tallies.astype("Int64").to_csv(Path(__file__).parent / "results" / "ageing.csv")
    print(tallies.to_string())
