"""What the verdict says of a book with vintages: how much was mix, and whether age can be told from time."""

import numpy as np
import pandas as pd

from coarse_defaults.blocks import block_rates, in_blocks, is_complete
from coarse_defaults.fitting.result import Fit
from coarse_defaults.read.counts import Counts

_NEARLY_ALL = 0.95  # of the obligors over the history


def is_one_vintage(counts: Counts) -> bool:
    """Whether nearly all the loans began within twelve months, or are all of unknown age."""
    if counts.vintages is None:
        return False
    obligors = counts.vintages.groupby("vintage")["obligors"].sum()
    within = [obligors.loc[first : first + 11].sum() for first in obligors.index]
    return bool(max(within) >= _NEARLY_ALL * obligors.sum())


def _mix_factor(fitted: Fit) -> pd.Series:
    """Each period's rate over a usual loan's, with the doubts as the fit settled them."""
    mix = fitted.options.mix
    assert mix is not None
    settled = np.exp(mix.doubts @ fitted.effects("mix").mean() / mix.per_log)
    return settled * mix.weighed["obligors"] / fitted.counts.frame["obligors"]


def mix_share(fitted: Fit) -> float | None:
    """The share of the yearly rate's variance that goes once each loan is weighed by its age and vintage."""
    if fitted.options.mix is None or is_one_vintage(fitted.counts):
        return None
    series = fitted.counts.frame
    year = 12 // fitted.scale
    weighed = series["obligors"] * _mix_factor(fitted)
    sums = in_blocks(series.assign(weighed=weighed).to_numpy().T, year).sum(axis=-1)
    obligors, defaults, exposure = sums[:, is_complete(series, year)]
    if len(defaults) < 3 or not np.ptp(defaults / obligors):
        return None
    # A launch year's few loans must not count as much as a mature year's many.
    raw, left = (np.cov(defaults / each, aweights=obligors) for each in (obligors, exposure))
    return float(np.clip(1 - left / raw, 0, 1))


def mix_tables(fitted: Fit) -> dict[str, dict[str, list[float]]] | None:
    """For its chart: the age curve, the vintages, and each period's rate with them and without."""
    if fitted.options.mix is None or is_one_vintage(fitted.counts):
        return None
    ages, vintages = fitted.options.mix.effects()
    periods = fitted.latent_path(known_causes=False).assign(
        rate=block_rates(fitted.counts.frame, fitted.scale)["rate"], mix=_mix_factor(fitted).to_numpy()
    )
    tables = {"ages": ages, "vintages": vintages, "periods": periods}
    return {name: table.to_dict("list") for name, table in tables.items()}
