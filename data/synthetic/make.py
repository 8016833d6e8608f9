"""Remake the demo series, byte for byte: python data/synthetic/make.py [FOLDER]"""

import sys
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd

import coarse_defaults as cd
from coarse_defaults.blocks import blocks
from coarse_defaults.model.distributions import draw_binomial
from coarse_defaults.model.latent import TABLE_II, latent_paths
from coarse_defaults.read.counts import format_series
from helpers.analysis.scaling import variance_scaling

OBLIGORS = np.linspace(1342, 6253, 489)
# The S&P series' summaries, from the saved outputs of the author's public notebooks.
DEFAULTS = 2451
VARIANCES = {1: 1.349e-6, 2: 1.055e-6, 3: 0.969e-6, 4: 0.887e-6, 6: 0.820e-6, 12: 0.707e-6}

# Each sector has a path of its own, and a loading on one that all share. All end by 2019-12.
OWN = {"mu": -3.0, "phi": 0.85, "sigma_eta": 0.04}
SECTORS = {
    "Consumer": {"start": "2005-01", "months": 180, "obligors": 60_000, **OWN},
    "Energy": {"start": "2005-01", "months": 180, "obligors": 25_000, **OWN, "rho": 0.01},
    "Finance": {"start": "2008-01", "months": 144, "obligors": 20_000, **OWN, "q": 4e-5},
    "Health": {"start": "2005-01", "months": 156, "obligors": 30_000, **OWN},
    "Technology": {"start": "2010-01", "months": 120, "obligors": 9000, **OWN},
    "Utilities": {"start": "2010-01", "months": 120, "obligors": 40, **OWN, "mu": -4.5},
}
LOADINGS = {
    "Consumer": 0.04,
    "Energy": 0.05,
    "Finance": 0.06,
    "Health": 0.01,
    "Technology": 0.05,
    "Utilities": 0.02,
}


def resembles_the_paper(series: pd.DataFrame) -> bool:
    """Total defaults and all six variances within 10% of the S&P series'. No fit has a say."""
    if abs(series["defaults"].sum() / DEFAULTS - 1) > 0.1:
        return False
    variances = variance_scaling(series, list(VARIANCES))["variance"]
    return bool(np.all(np.abs(variances / list(VARIANCES.values()) - 1) <= 0.1))


def yearly_benchmark(series: pd.DataFrame) -> pd.DataFrame:
    """The same years as a second compiler might count them: a few names and defaults more or fewer."""
    rng, years = np.random.default_rng(0), blocks(series, 12)
    years.index = years.index.asfreq("Y")
    return years.apply(lambda column: draw_binomial(column, 0.97, rng) + rng.poisson(0.03 * column))


def economy(seed: int) -> dict[str, pd.DataFrame]:
    """A jobless rate that carries half the variance of the demo's path, an idle column, and two scenarios."""
    path = TABLE_II | {"mu": 0}
    demo = latent_paths(
        **path, shocks=np.random.default_rng(seed).standard_normal(489)
    )  # as `simulate` drew it
    other, idle = latent_paths(**path, shocks=np.random.default_rng([seed, 1]).standard_normal((2, 489)))
    # Half the sum of two like paths is independent of half their difference, which stays unobserved.
    columns = {"jobless": 7 + (demo + other) / 2 / 0.1, "sunspots": 100 + 100 * idle}
    history = pd.DataFrame(columns, pd.period_range("1981-01", periods=489, freq="M", name="date"))
    coming, last = pd.period_range(history.index[-1] + 1, periods=24, name="date"), history.iloc[-1]
    ramp = np.minimum(np.arange(1, 25) / 12, 1)
    return {"macro": history} | {
        name: pd.DataFrame(
            {"jobless": last["jobless"] + ramp * (end - last["jobless"]), "sunspots": 100.0}, coming
        )
        for name, end in {"recovery": 5.0, "recession": 10.0}.items()
    }


def main(folder: Path) -> None:
    seed = next(i for i in count() if resembles_the_paper(cd.simulate(489, OBLIGORS, **TABLE_II, seed=i)))
    corporate = cd.simulate(489, OBLIGORS, **TABLE_II, seed=seed)
    texts = {
        "corporate": format_series(corporate),
        "annual": format_series(yearly_benchmark(corporate)),
        "correlated": format_series(cd.simulate(489, OBLIGORS, **TABLE_II, rho=0.03, seed=seed)),
        "contagious": format_series(cd.simulate(489, OBLIGORS, **TABLE_II, q=1e-4, seed=seed)),
        "seasonal": format_series(
            cd.simulate(240, 100_000, -3.113, 0.97, 0.02, calendar="on", start="2001-01")
        ),
    }
    shared = latent_paths(0, TABLE_II["phi"], 1, np.random.default_rng([seed, 2]).standard_normal(180))
    sectors = {}
    for number, (name, truth) in enumerate(SECTORS.items()):
        first = 12 * (int(truth["start"][:4]) - 2005)
        sectors[name] = cd.simulate(
            **truth, shift=LOADINGS[name] * shared[first:][: truth["months"]], seed=number
        )
    texts["sectors"] = pd.concat(sectors, names=["segment"]).swaplevel().to_csv(lineterminator="\n")
    texts |= {name: table.round(2).to_csv(lineterminator="\n") for name, table in economy(seed).items()}
    for name, text in texts.items():
        (folder / f"{name}.csv").write_bytes(text.encode())
    print(f"The first seed that resembles the paper's series is {seed}.")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent)
