"""The joint fit in words."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from coarse_defaults.read.panel import Panel
from coarse_defaults.results import interval
from coarse_defaults.words import number

if TYPE_CHECKING:
    from .result import JointFit

_STRESS = 0.1  # in probits, of a size that histories have


def findings(fit: "JointFit") -> dict[str, str]:
    coefficients = [
        f'One unit more of "{name}" adds {number(each["median"])} to every segment\'s probit '
        f"(95% interval {number(each['lower'])} to {number(each['upper'])})."
        for name, each in fit.coefficients.items()
    ]
    return {
        "joint_covariates": " ".join(coefficients),
        "joint_migration": _migration(fit),
        "joint_shares": _shares(fit.risk_shares, fit.checks),
        "joint_factors": _one_factor(fit.checks),
    }


def no_defaults(panel: Panel) -> list[str]:
    """A warning for each segment that has none."""
    return [
        f'"{name}" has no defaults, so the data only bound its PD from above. Its estimate, and those under '
        "scenarios, rest on the prior and may be far too low. Mind the upper end of each interval."
        for name in panel.defaults.columns[~panel.defaults.any()]
    ]


def lacking_moves(fit: "JointFit", periods: int, has_scenario: bool) -> list[str]:
    """A warning if so many `periods` ahead need to know more of the moves than the fit does."""
    if periods > 1 and fit.lacks_moves:
        return [
            "Nothing says how obligors move between grades, so marginal and cumulative PDs are empty after "
            "the first period, and counts of defaults are as if nobody moved. Give counts with moves, as "
            "`coarse-defaults counts` writes from a panel, or a yearly matrix as --migration FILE, or "
            "--migration none if nobody moves."
        ]
    if periods > 1 and has_scenario and fit.migration and not fit.migration.slopes.any():
        return [
            "The matrix is the same under every scenario. Downgrades bunch in bad times, so a stress is "
            "understated, most for the good grades. Counts with moves show by how much."
        ]
    return []


def _migration(fit: "JointFit") -> str:
    if fit.lacks_moves:
        return "How obligors move between these grades is not known."
    if not fit.migration:
        return "Every obligor is taken to keep its segment."
    if not fit.migration.slopes.any():
        return "Obligors move as the given matrix says, in good times and bad."
    chances, slopes, is_down = fit.migration
    effects = []
    for kind, direction, slope in zip(["downgrade", "upgrade"], [is_down, is_down.T], slopes.T, strict=True):
        if (chances * direction).any():
            low, factor, high = interval(np.exp(_STRESS * slope))
            effects.append(
                f"the chance of each {kind} by {factor:.2f} (95% interval {low:.2f} to {high:.2f})"
            )
    return (
        f"When the shared path and any covariates add {_STRESS} to the probit, that multiplies "
        f"{', and '.join(effects)}."
    )


def _shares(shares: pd.DataFrame, checks: pd.DataFrame) -> str:
    shared = shares[shares["part"] == "shared path"].set_index("segment")["share"]
    chance = checks["shock_chance"].iloc[0]
    shock = (
        "A shock of one period hits the segments together. That much of their bunching cannot be contagion "
        "inside any one of them."
        if chance > 0.975 and checks["shock_memory_p_value"].iloc[0] >= 0.05
        else "The data do not establish a shock of one period that hits the segments together."
    )
    return (
        f'The shared path carries from {shared.min():z.0%} of the yearly variance, in "{shared.idxmin()}", '
        f'to {shared.max():.0%}, in "{shared.idxmax()}". {shock}'
    )


def _one_factor(checks: pd.DataFrame) -> str:
    if (lasting := checks["shock_memory_p_value"].iloc[0]) < 0.05:
        return (
            f"One factor is not enough (p = {number(lasting)}). The shared shock lasts longer than one "
            "period, so it stands in for a second path. The forecast lets it fade too fast."
        )
    worst = checks.loc[checks["p_value"].idxmin()]
    if worst["p_value"] >= 0.05:
        return (
            f"Nothing shows that one factor is too few (p = {worst['p_value']:.2f}), though thin counts "
            "could hide a second."
        )
    return (
        f"One factor is not enough (p = {number(worst['p_value'])}). At k = {worst['scale']} the own paths "
        f'still move together, most of all "{worst["first"]}" and "{worst["second"]}". The forecast leaves '
        "that link out."
    )
