"""Remake the front page's pictures, and both interactive figures' numbers.

python book/make_front_page.py us_banks.csv, with the file that "Your own data" shows how to make.
"""

import argparse
import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import ndtr

import coarse_defaults as cd
from coarse_defaults.blocks import decimal_years
from coarse_defaults.fitting.parallel import spread
from coarse_defaults.model.coarse import probit_index, stationary_mixing
from coarse_defaults.model.distributions import to_probit
from coarse_defaults.model.latent import TABLE_II, half_life, latent_paths, stationary_sd
from coarse_defaults.model.priors import PAPER_PRIORS
from coarse_defaults.style import BLUE, GOLD, STYLE, plain_ticks
from helpers.analysis.routes import direct_table, renormalized_table

STATIC = Path(__file__).parent / "_static"
OBLIGORS, YEARS = 2000, 30
PHIS, SCALES = (0, 0.5, 0.7, 0.8, 0.9, 0.94, 0.97, 0.99), (1, 2, 3, 4, 6, 12)
TRUTHS = {
    "none": {},
    "a monthly factor of 0.01": {"rho": 0.01},
    "a monthly factor of 0.03": {"rho": 0.03},
    "a yearly factor of 0.04": {"yearly_rho": 0.04},
    "a yearly factor of 0.12": {"yearly_rho": 0.12},
}
SERIES = 7  # for each truth


def banks_picture(file: Path) -> plt.Figure:
    """US bank failures by month and by year, as they came and with the months shuffled."""
    series = cd.read_series(file).frame.loc["1985":"2018"]
    ordered = series["defaults"].to_numpy()
    years = decimal_years(series.index)
    figure, grid = plt.subplots(2, 2, figsize=(5.8, 3.9), sharex=True, sharey="row")
    cases = [
        ("US bank failures", ordered, BLUE),
        ("The same months, shuffled", np.random.default_rng(0).permutation(ordered), GOLD),
    ]
    for (above, below), (title, monthly, colour) in zip(grid.T, cases, strict=True):
        above.fill_between(years, monthly, step="post", color=colour, linewidth=0)
        below.bar(years[::12] + 0.5, monthly.reshape(-1, 12).sum(axis=1), color=colour)
        above.set_title(title)
    grid[0, 0].set(ylabel="Per month", ylim=(0, None))
    grid[1, 0].set(ylabel="Per year", ylim=(0, 290))
    grid[1, 0].text(1984.5, 222, "Banking crisis\nof the 1980s", size=9.5)
    grid[1, 0].text(2010.5, 150, "Financial\ncrisis", ha="center", size=9.5)
    return figure


def picture() -> plt.Figure:
    """One path's months in order and shuffled, and the yearly counts that each gives."""
    rng = np.random.default_rng(0)
    ordered = ndtr(latent_paths(**TABLE_II, shocks=rng.standard_normal(12 * YEARS)))
    figure, grid = plt.subplots(2, 2, figsize=(5.8, 3.9), sharex=True, sharey="row")
    cases = [
        ("Bad months come together", ordered, BLUE),
        ("The same months, shuffled", rng.permutation(ordered), GOLD),
    ]
    for (above, below), (title, monthly, colour) in zip(grid.T, cases, strict=True):
        above.plot(np.arange(len(monthly)) / 12, monthly, color=colour, linewidth=0.8)
        below.bar(np.arange(YEARS) + 0.5, rng.binomial(OBLIGORS, cd.coarse_grain(monthly, 12)), color=colour)
        above.set_title(title)
        below.set_xlabel("Year")
    grid[0, 0].set(ylabel="PD per month", ylim=(0, None))
    grid[1, 0].set_ylabel(f"Defaults per year\namong {OBLIGORS:,}")
    plain_ticks(grid[0, 0].yaxis, percent=True)
    return figure


def explorer_numbers() -> dict:
    """The count's distribution at each persistence and block length, and the binomial of the same mean."""
    cases, sigma_x = [], stationary_sd(TABLE_II["phi"], TABLE_II["sigma_eta"])
    for phi in PHIS:
        for scale in SCALES:
            p, counts = (
                stationary_mixing(TABLE_II["mu"], phi, sigma_x, scale, count=8000),
                np.arange(9 + 7 * scale),
            )
            mixed = np.exp(cd.log_pmf("binomial", counts[:, None], OBLIGORS, p)).mean(axis=1)
            independent = np.exp(cd.log_pmf("binomial", counts, OBLIGORS, p.mean()))
            cases.append(
                {
                    "mixed": mixed.round(4).tolist(),
                    "independent": independent.round(4).tolist(),
                    "correlation": round(float(probit_index(to_probit(p))), 3),
                    "spread": round(
                        float(np.sqrt(1 + (OBLIGORS - 1) * p.var() / (p.mean() * (1 - p.mean())))), 1
                    ),
                }
            )
    half_lives = [round(float(half_life(phi))) if phi else 0 for phi in PHIS]
    return {"obligors": OBLIGORS, "halfLives": half_lives, "scales": list(SCALES), "cases": cases}


def both_routes(truth: str, seed: int) -> tuple[str, list[list[float]]]:
    """Vasicek's median rho on one simulated series, by (route, scale)."""
    series = cd.simulate(240, 5000, **TABLE_II, **TRUTHS[truth], seed=seed)
    direct = {
        (model, k): cd.fit(series, model, k, draws=400) for model in ("binomial", "vasicek") for k in SCALES
    }
    monthly = {("vasicek", 1): cd.fit(series, "vasicek", priors=cd.Priors(phi=(20, 2)), draws=400)}
    tables = direct_table(direct), renormalized_table(monthly, direct, PAPER_PRIORS)
    return truth, [table["residual_median"].dropna().tolist() for table in tables]


def routes_numbers() -> dict:
    """For each truth and block length, the least, median and greatest report of each route."""
    found = list(spread(both_routes, [(truth, seed) for truth in TRUTHS for seed in range(SERIES)]))
    cases = []
    for truth, dependence in TRUTHS.items():
        reports = np.quantile([rhos for name, rhos in found if name == truth], [0, 0.5, 1], axis=0).round(4)
        for scale, (direct, renormalized) in zip(SCALES, reports.T.tolist(), strict=True):
            # To first order, a block averages its months' independent factors.
            true = dependence.get("yearly_rho", dependence.get("rho", 0) / scale)
            cases.append({"true": round(true, 4), "direct": direct, "renormalized": renormalized})
    return {"truths": list(TRUTHS), "scales": list(SCALES), "series": SERIES, "cases": cases}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("banks", type=Path)
    plt.style.use(STYLE)
    banks_picture(parser.parse_args().banks).savefig(STATIC / "banks.png", dpi=160)
    picture().savefig(STATIC / "mechanism.png", dpi=160)
    for name, numbers in {"explorer": explorer_numbers(), "routes": routes_numbers()}.items():
        text = json.dumps(numbers, separators=(",", ":"))
        (STATIC / f"{name}-numbers.js").write_bytes(f"const {name.upper()} = {text};\n".encode())
