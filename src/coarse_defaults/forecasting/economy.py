"""The covariates' future."""

from dataclasses import replace

import numpy as np
import pandas as pd

from coarse_defaults.base import InputError
from coarse_defaults.blocks import period_months
from coarse_defaults.read.covariates import Covariates
from coarse_defaults.read.data import Source


def going_on(
    covariates: Covariates | None,
    coming: pd.PeriodIndex,
    scenario: Source | None = None,
    move_scenario: bool = False,
    hold: bool = False,
) -> Covariates | None:
    """The covariates with their values in the `coming` periods. Every forecast gets them here.

    Those are their own, a scenario's, or what their lags already give. Where they end, the forecast is
    refused, unless it may `hold` each at its last.
    """
    if covariates is None:
        if scenario is not None or move_scenario:
            raise InputError("A scenario needs --covariate NAME, and --move-scenario needs a --scenario.")
        return None
    lacking = coming[-1] not in covariates.frame.index and not covariates.has_scenario
    if scenario is not None or (covariates.read_again and lacking):
        horizon = len(coming) * period_months(covariates.frame)
        covariates = covariates.under(scenario, horizon, move_scenario, hold)
    if hold:
        return replace(
            covariates, frame=covariates.frame.reindex(covariates.frame.index.union(coming)).ffill()
        )
    if not np.isfinite(covariates.frame.reindex(coming).to_numpy(float)).all():
        raise InputError(
            f"The covariates' values from {coming[0]} to {coming[-1]} are needed. Give a --scenario."
        )
    return covariates
