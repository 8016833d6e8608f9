"""Remake the front page's picture and its interactive figure's numbers: python book/make_front_page.py"""

import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import ndtr

from helpers.analysis import coarse_grain
from helpers.analysis.paper._mixing import probit_index, stationary_mixing
from helpers.figures import use_style
from helpers.figures._style import BLUE, GOLD, plain_ticks
from helpers.models import log_pmf
from helpers.models._counts import to_probit
from helpers.models._latent import TABLE_II, half_life, latent_paths, stationary_sd

STATIC = Path(__file__).parent / "_static"
OBLIGORS, YEARS = 2000, 30
PHIS, SCALES = (0, 0.5, 0.7, 0.8, 0.9, 0.94, 0.97, 0.99), (1, 2, 3, 4, 6, 12)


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
        below.bar(np.arange(YEARS) + 0.5, rng.binomial(OBLIGORS, coarse_grain(monthly, 12)), color=colour)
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
            mixed = np.exp(log_pmf("binomial", counts[:, None], OBLIGORS, p)).mean(axis=1)
            independent = np.exp(log_pmf("binomial", counts, OBLIGORS, p.mean()))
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


if __name__ == "__main__":
    use_style()
    picture().savefig(STATIC / "mechanism.png", dpi=160)
    numbers = json.dumps(explorer_numbers(), separators=(",", ":"))
    (STATIC / "explorer-numbers.js").write_bytes(f"const EXPLORER = {numbers};\n".encode())
