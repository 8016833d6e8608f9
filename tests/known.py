"""Series and answers that several test modules use."""

from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

from coarse_defaults import read_series
from coarse_defaults.model.latent import latent_paths, simulate
from coarse_defaults.read.series import as_counts

ROOT = Path(__file__).parents[1]
KEYS, DEMO = ROOT / "tests" / "keys", ROOT / "data" / "synthetic"
FITS = ROOT / "_build" / "fits"  # shared with nbval, which needs many of the same


def real(name):
    path = ROOT.parent / "shared" / "real" / f"{name}.csv"
    if not path.exists():
        pytest.skip(f"{name}.csv is public data that is kept outside the repository, in ../shared/real")
    return path


@cache
def series_named(name):
    return read_series(real(name) if name == "us_banks" else KEYS / f"{name}.csv")


def monthly(defaults, obligors):
    dates = pd.period_range("1990-01", periods=len(defaults), freq="M", name="date")
    return pd.DataFrame({"obligors": obligors, "defaults": defaults}, index=dates)


def panel_of(shifts, months=60, obligors=30_000, seed=0):
    return {
        f"s{i}": simulate(months, obligors, -2.8, 0.7, 0.03, shift=shift, seed=10 * seed + i)
        for i, shift in enumerate(shifts)
    }


def path(seed, months=60, phi=0.9):
    return latent_paths(0, phi, 0.05, np.random.default_rng([seed, 9]).standard_normal(months))


def forecaster(series, model="auto", calendar="auto", **options):
    """The fit behind `forecast`, without its futures."""
    from coarse_defaults.forecasting.forecaster import fit_forecaster, forecast_options

    counts = as_counts(series)
    return fit_forecaster(counts, model, forecast_options(counts, model, calendar=calendar, **options))


def at_mode(panel, calendar="off", covariates=None, seed=0, cache=None):
    """In place of `sample_joint`: no calendar, the parameters at their mode, and no weights on the states."""
    from coarse_defaults.joint.sampling import _as_fit, _Problem

    problem = _Problem(panel, False, covariates)
    point = problem.mode()
    coefficients, states, _ = problem.draw_states(point, 400, np.random.default_rng(seed))
    arrays = {"points": np.tile(point, (400, 1)), "coefficients": coefficients, "states": states}
    return _as_fit(panel, problem, arrays | {"efficiency": np.zeros(())}, seed)


def quick_joint(segments, **options):
    """`fit_joint`, by `at_mode`."""
    from coarse_defaults.joint import result

    with patch.object(result, "sample_joint", at_mode):
        return result.fit_joint(segments, **options)


def short_chains():
    """A context in which the joint sampler stops after 300 draws. Never save these in `FITS`.

    test_nuts.py checks the whole run against PyMC, and the joint chapter shows that it converges.
    """
    from coarse_defaults.joint import history, sampling  # noqa: F401 (or it would import the patched ENOUGH)

    return patch.multiple(sampling, _TUNING=60, _ROUND=150, ENOUGH=0)


def assert_no_look_ahead(predict):
    """`predict` turns a series into a table like `backtest`'s."""
    series = simulate(132, 3000, -2.9, 0.92, 0.08, seed=2)
    change = pd.Period("1988-07")  # between two refits, and inside a year
    # A year's prediction is for the obligors that it had, so those change after the year.
    changed = series.assign(
        defaults=series["defaults"] + 25 * (series.index >= change),
        obligors=series["obligors"] + 500 * (series.index >= "1989-01"),
    )
    before, after = predict(series), predict(changed)
    start = pd.PeriodIndex(before["date"], freq="M")
    past, begun = start + before["scale"].to_numpy() <= change, start < change
    assert past.sum() >= 8
    pd.testing.assert_frame_equal(before[past], after[past], check_exact=True)
    assert before[begun][["lower", "upper"]].equals(after[begun][["lower", "upper"]])
    assert (before[~past]["log_score"] != after[~past]["log_score"]).all()
