"""Twelve-month forecasts of real years: python benchmarks/real_years.py FOLDER [--month 1]

FOLDER holds the public monthly series that the book's page on the engine lists. Each series is forecast from
every January, or another month, after five years of history, up to 2019. The roughness is chosen on some
series, and then tested on the others. A country's series stay together, since a crisis strikes them all.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from helpers import InputError
from helpers.analysis.risk._backtest import checked
from helpers.analysis.risk._cohort import as_one_block, simulate_paths
from helpers.analysis.risk._favoured import choose, chosen_posterior, forecast_options
from helpers.data import read_segments, read_series
from helpers.fitting import spread
from helpers.models import draw_counts

HERE = Path(__file__).parent
GAUSSIAN = (0.0, 1.0)
CANDIDATES = [
    GAUSSIAN,
    (0.1, 2.0),
    (0.2, 2.0),
    (0.1, 2.5),
    (0.2, 2.5),
    (0.05, 3.0),
    (0.1, 3.0),
]  # chance, size
FOR_CHOOSING = ("netherlands", "norway", "flanders")


def real_series(folder):
    series = {"us banks": read_series(folder / "us_banks.csv")}
    for prefix, file in {
        "": "europe_countries",
        "canada ": "canada_provinces",
        "flanders ": "flanders_sectors",
    }.items():
        series |= {prefix + name: each for name, each in read_segments(folder / f"{file}.csv").items()}
    return {name: each.loc[:"2019-12"] for name, each in series.items()}


def one_year(name, series, origin, candidates, cache):
    """A row for each roughness, all from one fit. It has fewer draws and futures than the command's."""
    past = series.iloc[:origin]
    year = series.iloc[origin : origin + 12]
    options = replace(forecast_options("auto", "auto", None), draws=1000, cache=cache)
    try:
        fitted = chosen_posterior(past, choose(past, "auto", replace(options, draws=200)), options)
    except InputError:
        return []
    rows = []
    for chance, size in candidates:
        rng = np.random.default_rng(origin)
        paths = simulate_paths(replace(fitted, rough_chance=chance, rough_size=size), 12, rng, count=10_000)
        block = as_one_block(fitted.model, year["obligors"].to_numpy(), paths.probits, paths.residuals, rng)
        simulated = draw_counts(*block, rng)
        row = {"series": name, "date": year.index[0], "chance": chance, "size": size}
        row["mean"] = paths.weights @ simulated
        rows.append(row | checked(year["defaults"].sum(), simulated, paths.weights, rng))
    return rows


def record(years):
    """Each series' loss is taken over its own Gaussian loss, so that small ones count too."""
    years = years.assign(
        above_99=years["pit"] > 0.99,
        above_999=years["pit"] > 0.999,
        inside_90=years["defaults"].between(years["lower"], years["upper"]),
    )
    by_series = years.groupby(["chance", "size", "series"])[["quantile_loss", "mean"]].sum()
    ratios = (by_series / by_series.loc[GAUSSIAN]).groupby(["chance", "size"]).mean()
    counts = years.groupby(["chance", "size"]).agg(
        years=("pit", "size"),
        above_99=("above_99", "sum"),
        above_999=("above_999", "sum"),
        inside_90=("inside_90", "mean"),
    )
    return counts.join(ratios)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--month", type=int, default=1, help="in which each year starts")
    month = parser.parse_args().month
    tasks = [
        (name, series, origin, CANDIDATES, HERE.parent / "_build" / "real_years")
        for name, series in real_series(parser.parse_args().folder).items()
        for origin in range(60, len(series) - 11)
        if series.index[origin].month == month
    ]
    years = pd.DataFrame([row for rows in spread(one_year, tasks) for row in rows])
    years.to_csv(HERE.parent / "_build" / f"real_years_{month}.csv", index=False)
    choosing = years["series"].str.startswith(FOR_CHOOSING)
    parts = {"choosing": years[choosing], "testing": years[~choosing], "all": years}
    table = pd.concat({name: record(rows) for name, rows in parts.items()}, names=["series"])
    print(table.round(3).to_string())
    if month == 1:
        table.to_csv(HERE / "results" / "real_years.csv", float_format="%.3f", lineterminator="\n")
