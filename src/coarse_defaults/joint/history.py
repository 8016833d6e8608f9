"""What the joint fit says of this history: correlation between segments by scale, and whose risk it is."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import ndtr

from coarse_defaults.base import Floats
from coarse_defaults.blocks import SCALES, in_blocks, period_months
from coarse_defaults.fitting.export import chain_diagnostics
from coarse_defaults.forecasting.static import basel_correlation
from coarse_defaults.model.coarse import coarse_grain, probit_index
from coarse_defaults.model.distributions import to_probit
from coarse_defaults.results import interval, with_ends

from .draws import LEAST_BLOCKS, JointDraws
from .sampling import ENOUGH


def _observed(fit: JointDraws, length: int) -> np.ndarray:
    """(segment, block): whether the segment has counts all through the block."""
    return np.all(in_blocks(fit.panel.obligors.to_numpy().T > 0, length), axis=-1)


def _pairwise(values: Floats, observed: np.ndarray) -> Floats:
    """The rows' correlations, each pair over the blocks in which both are observed."""
    mask = observed.astype(float)
    centred = (values - values.mean(axis=1, keepdims=True)) * mask
    count = np.where(mask @ mask.T >= LEAST_BLOCKS, mask @ mask.T, np.nan)
    means = centred @ mask.T / count
    variances = centred**2 @ mask.T / count - means**2
    return (centred @ centred.T / count - means * means.T) / np.sqrt(variances * variances.T)


def _summary(name: str, draws: Floats) -> dict[str, float]:
    """The median, the 95% interval, and the effective size of a quantity's draws, a chain after a chain."""
    ess, r_hat = chain_diagnostics(draws.reshape(2, -1)) if np.isfinite(draws).all() else (np.nan, np.nan)
    return interval(draws).columns(name) | {"ess": ess, "r_hat": r_hat}


def segment_estimates(fit: JointDraws) -> pd.DataFrame:
    """Each segment's yearly PD and asset correlation over this history, and Basel's corporate one at that PD.

    The covariates are in and the calendar is out. The correlation is the probit index (Sec. II D).
    """
    years = fit.whole_years()
    yearly = np.array(
        [
            coarse_grain(ndtr(fit.probits(draw)[:, years.ravel()]), years.shape[1])
            for draw in range(len(fit.mu))
        ]
    )
    pds = yearly.mean(axis=-1)
    correlations = probit_index(to_probit(yearly))
    table = pd.DataFrame(
        {"segment": name, "defaults": defaults}
        | interval(pds[:, i]).columns("yearly_pd")
        | interval(correlations[:, i]).columns("yearly_correlation")
        for i, (name, defaults) in enumerate(fit.panel.defaults.sum().items())
    )
    ends = with_ends("yearly_pd", "yearly_correlation")
    return table[["segment", "defaults", *ends]].assign(
        basel_correlation=basel_correlation(table["yearly_pd"])
    )


def segment_correlations(fit: JointDraws) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Correlations of the coarse-grained probits without the calendar: by pair, and the leading eigenvalue.

    A pair's is over the blocks that both segments have. The eigenvalue, as a share, is over those that any
    has, with the fit's paths for the rest. Its shuffled twin puts the periods in one random order.
    """
    step = period_months(fit.panel.obligors)
    names = fit.panel.obligors.columns
    rng = np.random.default_rng(fit.seed)
    scales = [
        k
        for k in sorted({step, *SCALES})
        if k % step == 0 and _observed(fit, k // step).any(axis=0).sum() >= LEAST_BLOCKS
    ]
    observed = {scale: _observed(fit, scale // step) for scale in scales}
    matrices: dict[int, list[Floats]] = {scale: [] for scale in scales}
    leading: dict[tuple[int, str], list[float]] = {
        (k, order): [] for k in scales for order in ("ordered", "shuffled")
    }
    for draw in range(len(fit.mu)):
        p = ndtr(fit.probits(draw))
        orders = {"ordered": p, "shuffled": rng.permutation(p, axis=1)}
        for (scale, order), values in leading.items():
            probits = to_probit(coarse_grain(orders[order], scale // step))
            seen = observed[scale].any(axis=0)
            values.append(np.linalg.eigvalsh(np.corrcoef(probits[:, seen]))[-1] / len(names))
            if order == "ordered":
                matrices[scale].append(_pairwise(probits, observed[scale]).astype("f4"))
    pairs = [
        {
            "scale": scale,
            "first": names[i],
            "second": names[j],
            **_summary("correlation", draws[:, i, j].astype(float)),
        }
        for scale, draws in zip(scales, map(np.array, matrices.values()), strict=True)
        for i, j in combinations(range(len(names)), 2)
    ]
    shares = [
        {"scale": scale, "paths": order, **_summary("share", np.array(values))}
        for (scale, order), values in leading.items()
    ]
    return pd.DataFrame(pairs), pd.DataFrame(shares)


def risk_shares(fit: JointDraws) -> pd.DataFrame:
    """Each part's share of the variance of a segment's yearly mean probit, over this history."""
    length = 12 // period_months(fit.panel.obligors)
    observed = _observed(fit, length)
    observed[observed.sum(axis=1) < LEAST_BLOCKS] = True  # too few years of its own: the fit's paths serve
    variances = np.array(
        [
            [
                in_blocks(part, length).mean(axis=-1).var(axis=1, where=observed)
                for part in fit.parts(draw).values()
            ]
            for draw in range(len(fit.mu))
        ]
    )
    shares = variances / variances.sum(axis=1, keepdims=True)
    rows = [
        {"segment": name, "part": part, **_summary("share", shares[:, j, i])}
        for i, name in enumerate(fit.panel.obligors)
        for j, part in enumerate(fit.parts(0))
    ]
    return pd.DataFrame(rows)


def joint_checks(fit: JointDraws) -> pd.DataFrame:
    """Whether one factor is enough, and whether the shared shock is there at all.

    If one factor is enough, the shocks of the own paths are independent. Each draw's are set against fresh
    noise, period by period and summed over years, and `p_value` is how often the noise correlates more.
    """
    rng = np.random.default_rng(fit.seed)
    observed = fit.panel.obligors.to_numpy().T[:, 1:] > 0
    own = fit.states[..., :-2].transpose(0, 2, 1)
    phi = fit.theta.phi[:, :-2, None]
    step = period_months(fit.panel.obligors)
    rows = []
    for scale in sorted({step, 12}):
        lower = []
        total = 0.0
        for path, memory in zip(own[::4], phi[::4], strict=True):
            shocks = (path[:, 1:] - memory * path[:, :-1]) * observed
            found, fresh = (
                np.triu(np.corrcoef(in_blocks(each, scale // step).sum(axis=-1)), 1)
                for each in (shocks, rng.standard_normal(shocks.shape) * observed)
            )
            lower.append((found**2).sum() <= (fresh**2).sum())
            total = total + found / len(own[::4])
        strongest = np.unravel_index(np.abs(total).argmax(), np.shape(total))
        first, second = fit.panel.obligors.columns[list(strongest)]
        rows.append({"scale": scale, "p_value": np.mean(lower), "first": first, "second": second})
    # A second slow path can also hide in e, which then remembers its last period.
    shock = fit.states[..., -1]
    memories = [(x[:, 1:] * x[:, :-1]).mean(axis=1) for x in (shock, rng.standard_normal(shock.shape))]
    lasting = np.mean(memories[0] <= memories[1])
    # The shock's sign is free, so what shows it is that two segments' loadings agree in sign, or disagree.
    pairs = len(observed) * (len(observed) - 1)
    products = (fit.theta.b.sum(axis=1) ** 2 - (fit.theta.b**2).sum(axis=1)) / pairs
    return pd.DataFrame(rows).assign(
        shock_memory_p_value=lasting, shock_chance=np.mean(products > 0), shock_covariance=np.median(products)
    )


def sampling_warnings(fit: JointDraws, *tables: pd.DataFrame) -> list[str]:
    """Why the joint fit, or these tables of it, should not be fully trusted."""
    reported = pd.concat([table[["ess", "r_hat"]] for table in tables])
    found = []
    if reported["ess"].min() < ENOUGH or reported["r_hat"].max() > 1.05:
        found.append(
            f"The joint fit did not converge: {(reported['ess'] < ENOUGH).sum()} of {len(reported):,} "
            f"reported figures have under {ENOUGH} effective draws, the least {reported['ess'].min():.0f}, "
            f"and the largest R-hat is {reported['r_hat'].max():.2f}. Treat them with care."
        )
    if not fit.corrected:
        found.append(
            "The joint fit rests on a Gaussian approximation to the counts. The weights that would correct "
            f"it leave only {fit.efficiency:.0%} of the draws, and were not used."
        )
    return found
