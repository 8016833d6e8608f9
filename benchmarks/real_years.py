"""The forecast's record on real years: python benchmarks/real_years.py FOLDER

FOLDER holds the public monthly series that the book lists, and forecast_losses.csv, from which the rivals'
losses are quoted. Each series is fitted afresh every January, April, July and October up to 2019, given five
years of history. Series simulated from the paper's three models show what the assumptions cost where they
are false. A loss is each series' mean over the forecast's, as a geometric mean, so small series count too.
"""

import argparse
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import gmean

import coarse_defaults as cd
from coarse_defaults.fitting.parallel import spread
from coarse_defaults.forecasting.cohort import as_one_block, simulate_paths
from coarse_defaults.forecasting.forecaster import fit_forecaster, forecast_options
from coarse_defaults.forecasting.scoring import checked
from coarse_defaults.model.distributions import draw_counts
from coarse_defaults.model.latent import TABLE_II
from coarse_defaults.model.priors import MODELS
from coarse_defaults.read.ends import finished

HERE = Path(__file__).parent
FILES = ["europe_countries", "canada_provinces", "flanders_sectors", "world_countries"]
QUOTED = {"df0d1bf": "release df0d1bf", "auto_ets": "AutoETS", "chronos_2": "Chronos-2"}
OWN = "the forecast"
CASE = ["truth", "month", "horizon"]
RISE = 1.15  # of the last six months' rate over that of the same months a year before


def real_series(folder):
    """By name, those with a year to predict after five."""
    series = {"us_banks ": cd.read_series(folder / "us_banks.csv")}
    for file in FILES:
        series |= {f"{file} {name}": each for name, each in cd.read_segments(folder / f"{file}.csv").items()}
    frames = {name: each.frame.loc[:"2019"] for name, each in series.items()}
    return {name: each for name, each in frames.items() if len(each) >= 72}


def simulated_series(model):
    """Twenty years on the paper's path. Under contagion a default infects half an obligor on average."""
    series = {}
    for number, obligors in enumerate([2000, 20_000, 200_000] * 3):
        dependence = {"vasicek": {"rho": 0.02}, "davis-lo": {"q": 0.5 / obligors}}.get(model, {})
        seed = 10 * number + MODELS.index(model)
        series[str(number)] = cd.simulate(240, obligors, **TABLE_II, **dependence, seed=seed)
    return series


def one_origin(truth, name, series, origin):
    """A row for each horizon and variant. They have fewer draws and futures than the command's."""
    past = finished(cd.Counts(series.iloc[:origin]))
    try:
        own = fit_forecaster(past, "auto", forecast_options(past, "auto", calendar="auto", draws=200))
    except cd.InputError:
        return []
    variants = {
        OWN: own,
        "no momentum": own.assuming(momentum=0),
        "no rough years": own.assuming(rough_chance=0),
    }
    if truth != "real":
        options = forecast_options(past, truth, calendar="off", draws=200)
        variants["the true model"] = fit_forecaster(past, truth, options)
    rates = (series["defaults"] / series["obligors"]).iloc[:origin]
    row = {"truth": truth, "series": name, "date": series.index[origin], "month": series.index[origin].month}
    row["rising"] = rates.iloc[-6:].sum() > RISE * rates.iloc[-18:-12].sum()
    rows = []
    for horizon, (variant, forecaster) in product([12, 36], variants.items()):
        coming = series.iloc[origin : origin + horizon]
        if len(coming) < horizon:
            continue
        rng = np.random.default_rng(origin)
        paths = simulate_paths(forecaster, horizon, rng, count=6000)
        obligors = coming["obligors"].to_numpy()
        block = as_one_block(forecaster.model, obligors, paths.probits, paths.residuals, rng)
        outcome = checked(coming["defaults"].sum(), draw_counts(*block, rng), paths.weights, rng)
        rows.append(row | {"horizon": horizon, "forecast": variant} | outcome)
    return rows


def record(years, quoted):
    """A row for each case and variant, and for each rival whose loss on each series is `quoted`."""
    years = years.assign(
        above_99=years["pit"] > 0.99,
        above_999=years["pit"] > 0.999,
        inside_90=years["defaults"].between(years["lower"], years["upper"]),
        rising_pit=years["pit"].where(years["rising"]),
    )
    table = years.groupby([*CASE, "forecast"]).agg(
        series=("series", "nunique"),
        years=("pit", "size"),
        above_99=("above_99", "sum"),
        above_999=("above_999", "sum"),
        inside_90=("inside_90", "mean"),
        rising_pit=("rising_pit", "mean"),
    )
    losses = years.pivot_table("quantile_loss", [*CASE, "series"], "forecast")
    losses = losses.join(pd.concat({("real", 1, 12): quoted}, names=[*CASE, "series"]))
    ratios = losses.div(losses[OWN], axis=0).groupby(CASE).agg(gmean).rename_axis(columns="forecast")
    against = {"loss": ratios, "loss_over_df0d1bf": ratios.div(ratios[QUOTED["df0d1bf"]], axis=0)}
    columns = pd.DataFrame({name: each.stack(future_stack=True) for name, each in against.items()})
    return columns.dropna(how="all").join(table).convert_dtypes()


def quoted_losses(folder):
    table = pd.read_csv(folder / "forecast_losses.csv", keep_default_na=False)
    return table.set_index(table["file"] + " " + table["segment"])[list(QUOTED)].rename(columns=QUOTED)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    quoted = quoted_losses(folder)
    truths = {"real": real_series(folder)} | {model: simulated_series(model) for model in MODELS}
    tasks = [
        (truth, name, series, origin)
        for truth, named in truths.items()
        for name, series in named.items()
        for origin in range(60, len(series) - 11)
        if series.index[origin].month in ([1, 4, 7, 10] if truth == "real" else [1])
    ]
    years = pd.DataFrame([row for rows in spread(one_origin, tasks) for row in rows])
    (HERE.parent / "_build").mkdir(exist_ok=True)
    years.to_csv(HERE.parent / "_build" / "real_years.csv", index=False)
    table = record(years, quoted)
    print(table.round(3).to_string())
    table.to_csv(HERE / "results" / "real_years.csv", float_format="%.3f", lineterminator="\n")
