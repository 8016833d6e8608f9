"""Series and answers that several test modules use."""

from functools import cache
from pathlib import Path

import pandas as pd
import pytest

from helpers.data import read_series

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
