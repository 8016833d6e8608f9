"""A kernel serves several notebooks. It imports this before the first, to undo their settings after each."""

import os
import warnings

import numpy as np
import pandas as pd
from matplotlib import pyplot

_FOLDER = os.getcwd()
_PRINTING = np.get_printoptions()
_ERRORS = np.geterr()
_BACKEND = pyplot.get_backend()
pyplot.switch_backend(_BACKEND)  # which has settings of its own
_STYLE = dict(pyplot.rcParams)
_FILTERS = list(warnings.filters)


def restore_settings() -> None:
    """Those of matplotlib, NumPy, pandas and Python's warnings, and the working folder."""
    os.chdir(_FOLDER)
    np.set_printoptions(**_PRINTING)
    np.seterr(**_ERRORS)
    pyplot.close("all")
    with warnings.catch_warnings(action="ignore"):  # about resetting the options that are deprecated
        pd.reset_option("all")
        pyplot.switch_backend(_BACKEND)
        pyplot.rcParams.update(_STYLE)
    warnings.resetwarnings()
    warnings.filters.extend(_FILTERS)  # type: ignore[attr-defined]
