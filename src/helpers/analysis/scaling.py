"""How variance and autocorrelation change with the scale (Secs. II B to II D)."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtr

from coarse_defaults.base import Floats
from coarse_defaults.blocks import block_rates, blocks, observed, period_months
from coarse_defaults.fitting.checks import sample_autocorrelation
from coarse_defaults.fitting.result import PATHS, Fit
from coarse_defaults.model.coarse import coarse_grain
from coarse_defaults.model.distributions import draw_binomial
from coarse_defaults.results import band


def posterior_paths(fitted: Fit, scale: int) -> Floats:
    """1,000 posterior paths of the default probability, coarse-grained to `scale` months."""
    return coarse_grain(ndtr(fitted.draws("probit", PATHS)), scale // fitted.scale)


def rate_variance(counts: pd.DataFrame, scale: int) -> float:
    """The variance of that rate (ddof 1). A constant rate's is exactly 0, not its rounding error."""
    rate = block_rates(observed(counts), scale)["rate"].to_numpy()
    return 0.0 if np.allclose(rate, rate[0], rtol=1e-14, atol=0) else float(rate.var(ddof=1))


def default_rates(series: pd.DataFrame, scales: Sequence[int]) -> pd.DataFrame:
    """The monthly-equivalent rate of every block, with the year (as a decimal) in which it starts."""
    return pd.concat([block_rates(blocks(series, scale), scale) for scale in scales], ignore_index=True)


def variance_scaling(series: pd.DataFrame, scales: Sequence[int]) -> pd.DataFrame:
    """The rate's variance (ddof 1) at each scale, beside the 1/k of independent periods (Fig. 1)."""
    counts = {scale: blocks(series, scale) for scale in sorted(scales)}
    rows = [(scale, len(observed(each)), rate_variance(each, scale)) for scale, each in counts.items()]
    table = pd.DataFrame(rows, columns=["scale", "blocks", "variance"])
    table["independent"] = table["variance"].iloc[0] * min(scales) / table["scale"]
    table["excess"] = table["variance"] / table["independent"]
    # A block's first count of obligors misleads where a portfolio grows or shrinks. Their sum does not.
    summed = [observed(blocks(series, scale, "obligor-months")) for scale in counts]
    steady = table["scale"] * [(each["defaults"] / each["obligors"]).var() for each in summed]
    table["excess_by_obligor_months"] = steady / steady.iloc[0]
    return table


def benchmark_variances(annual: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The same variance for each yearly benchmark series (Fig. 1)."""
    rows = [(name, len(counts), rate_variance(counts, 12)) for name, counts in annual.items()]
    return pd.DataFrame(rows, columns=["benchmark", "years", "variance"])


def annual_consistency(series: pd.DataFrame, annual: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Complete calendar years of the series against each benchmark, over the years they share (Table I)."""
    series = observed(series)
    years = series.groupby(series.index.year)
    own = years.agg(obligors=("obligors", "first"), defaults=("defaults", "sum"))
    own = own[years.size() == 12 // period_months(series)].eval("rate = defaults / obligors")
    parts = [] if annual else [("", "aggregated", own)]
    for name, counts in annual.items():
        reported = counts.set_axis(counts.index.year).eval("rate = defaults / obligors")
        ours, theirs = own.align(reported, join="inner")
        parts += [
            (name, "aggregated", ours),
            (name, "benchmark", theirs),
            (name, "difference", ours - theirs),
        ]
    described = [
        {
            "benchmark": name,
            "source": source,
            "quantity": quantity,
            **frame[quantity].astype(float).describe(),
        }
        for quantity in own
        for name, source, frame in parts
    ]
    return pd.DataFrame(described)


def _replicates(
    fitted: Fit, scales: Sequence[int], seed: int
) -> Iterator[tuple[int, pd.DataFrame, Floats, Floats]]:
    """At each scale: the blocks, their coarse-grained probabilities, and rates redrawn from those.

    A skipped block's are NaN.
    """
    for scale in scales:
        counts = fitted.counts.blocks(scale)
        p = posterior_paths(fitted, scale)
        obligors = counts["obligors"].to_numpy()
        redrawn = draw_binomial(obligors, p, np.random.default_rng([seed, scale]))
        p[:, obligors == 0] = np.nan
        yield scale, counts, p, redrawn / np.where(obligors, scale * obligors, np.nan)


def predictive_variance(fitted: Fit, scales: Sequence[int], seed: int = 0) -> pd.DataFrame:
    """The rate's variance under the coarse-grained baseline: its 95% band (Fig. 2) and two parts (Fig. 7)."""
    rows = []
    for scale, counts, p, rates in _replicates(fitted, scales, seed):
        noise = np.nanmean(p * (1 - p) / (scale**2 * counts["obligors"].to_numpy()), axis=1)
        path = np.nanvar(p / scale, axis=1, ddof=1)
        parts = {"noise": np.median(noise), "path": np.median(path), "total": np.median(noise + path)}
        redrawn = band(np.nanvar(rates, axis=1, ddof=1))
        rows.append({"scale": scale, "observed": rate_variance(counts, scale), **redrawn, **parts})
    table = pd.DataFrame(rows)
    whole = table["observed"].replace(0, np.nan)
    shares = {f"{part}_share": table[part] / whole for part in ("noise", "path", "total")}
    return table.assign(**shares)


def _on_new_paths(fitted: Fit, seed: int) -> Fit:
    """The fit, with paths drawn from its parameters alone. Its own paths were bent to the counts."""
    fitted = fitted.thinned(PATHS)
    shocks = np.random.default_rng(seed).standard_normal(fitted.paths.shape)
    return replace(fitted, paths=fitted.theta.paths(shocks) + fitted.regression)


def autocorrelations(fitted: Fit, scales: Sequence[int], seed: int = 0) -> pd.DataFrame:
    """Observed, posterior predictive and latent autocorrelations to 36 months (Figs. 3 and 8).

    The columns that begin `new_` are for histories drawn from the fitted parameters alone.
    """
    own = _replicates(fitted, scales, seed)
    new = _replicates(_on_new_paths(fitted, seed), scales, seed)
    frames = []
    for (scale, counts, p, rates), (*_, new_rates) in zip(own, new, strict=True):
        lags = max(1, min(36 // scale, len(counts) // 2))
        columns = {
            "observed": sample_autocorrelation(block_rates(counts, scale)["rate"].to_numpy(), lags),
            "latent": np.median(sample_autocorrelation(p, lags), axis=0),
            **band(sample_autocorrelation(rates, lags)),
        }
        columns |= {
            f"new_{end}": values for end, values in band(sample_autocorrelation(new_rates, lags)).items()
        }
        frames.append(pd.DataFrame({"scale": scale, "lag": scale * np.arange(1, lags + 1), **columns}))
    return pd.concat(frames, ignore_index=True)
