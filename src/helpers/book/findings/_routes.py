"""Findings of the chapters on direct and renormalized fits, and of Appendices D and E."""

import pandas as pd

from helpers.book.findings._words import NAMES, ends, moves, some


def direct_shares(table: pd.DataFrame) -> str:
    """Fig. 5(a)."""
    pairs = {NAMES[model]: ends(table, model=model) for model in ("vasicek", "davis-lo")}
    parts = [
        f"{moves(a['covariance_share'], b['covariance_share'], '.1%')} under {name}"
        for name, (a, b) in pairs.items()
    ]
    first, last = ends(table)
    return (
        f"From k = {first['scale']} to k = {last['scale']}, the covariance share {parts[0]}, and {parts[1]}."
    )


def direct_gains(table: pd.DataFrame) -> str:
    """Fig. 5(b)."""
    rows = table[table["model"] != "binomial"]
    gain, error = rows["delta_elpd_per_block"], rows["delta_elpd_se"]
    return (
        f"By WAIC, an extension scores below the plain binomial model in {some(gain < 0, 'fits')}, by more "
        f"than two standard errors in {(gain < -2 * error).sum() or 'none'}. It is ahead by that margin in "
        f"{(gain > 2 * error).sum() or 'none'}."
    )


def coarse_rows(table: pd.DataFrame) -> pd.DataFrame:
    """The extensions' rows at the scales that are really coarse-grained."""
    return table[(table["model"] != "binomial") & (table["scale"] > table["scale"].min())]


def renormalized_shares(table: pd.DataFrame, direct: pd.DataFrame) -> str:
    """Fig. 6(a)."""
    return (
        f"Beyond k = {table['scale'].min()}, the covariance share is at most "
        f"{coarse_rows(table)['covariance_share'].max():.1%} on the renormalized route, against "
        f"{coarse_rows(direct)['covariance_share'].max():.1%} in the direct fits."
    )


def renormalized_gains(table: pd.DataFrame) -> str:
    """Fig. 6(b), under both ways of scoring the binomial."""
    rows, binomial = coarse_rows(table), table[table["model"] == "binomial"].set_index("scale")
    ahead = {
        column: rows["delta_elpd_per_block"] > rows["scale"].map(binomial[column])
        for column in ("delta_elpd_per_block", "delta_elpd_per_block_by_path")
    }
    return (
        "The renormalized extensions beat the direct binomial fit in "
        f"{some(rows['delta_elpd_per_block'] > 0, 'cases')}. They beat the renormalized binomial in "
        f"{ahead['delta_elpd_per_block_by_path'].sum() or 'none'} when it is scored path by path, and in "
        f"{ahead['delta_elpd_per_block'].sum() or 'none'} when it is scored as they are."
    )


def residuals(table: pd.DataFrame) -> str:
    """Fig. 12."""
    (rho, last_rho), (q, last_q) = ends(table, model="vasicek"), ends(table, model="davis-lo")
    return (
        f"From k = {rho['scale']} to k = {last_rho['scale']}, the median asset correlation "
        f"{moves(rho['residual_median'], last_rho['residual_median'], '.2g')}, and the median contagion "
        f"probability {moves(q['residual_median'], last_q['residual_median'], '.2g')}."
    )


def convergence(table: pd.DataFrame) -> str:
    """Whether the fits can be trusted."""
    passed = some(table["warnings"] == 0, "fits")
    return (
        f"{passed[0].upper()}{passed[1:]} passed every check. The smallest effective sample size is "
        f"{table['ess'].min():,.0f}."
    )


def route_columns() -> dict[str, tuple[str, str]]:
    """How Tables III and IV are headed and rounded."""
    return {
        "model": ("Model", ""),
        "scale": ("k", "d"),
        "residual_median": ("Residual", ".1e"),
        "covariance_share": ("Cov. share", ".1%"),
        "delta_waic": ("Change in WAIC", "+.0f"),
        "delta_elpd_per_block": ("Gain per block", "+.3f"),
        "delta_elpd_se": ("Its error", ".3f"),
        "model_over_data": ("Model / data", ".2f"),
    }
