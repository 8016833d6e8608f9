"""Findings of the chapter on the model, and of Appendix B."""

import numpy as np
import pandas as pd

from helpers.book.findings._words import NAMES, ends, inside, listed, some


def prior(table: pd.DataFrame) -> str:
    """Whether the prior can produce data like these."""
    drawn = table.iloc[1:].set_index("source")
    below = pd.Series({name: np.mean(drawn[name].dropna() < table[name].iloc[0]) for name in drawn})
    outcome = "allow" if below.between(0.025, 0.975).all() else "rarely produce"
    return (
        f"The priors {outcome} data like these: {below['level']:.0%} of the simulated series have a lower "
        f"mean rate, and {below['swing']:.0%} swing less."
    )


def memory(summary: pd.DataFrame) -> str:
    """The baseline's half-life."""
    row = summary.set_index("parameter").loc["half_life"]
    return (
        f"Under these priors, a departure from the long-run level halves in {row['median']:.1f} months "
        f"(95% interval {row['lower']:.1f} to {row['upper']:.1f})."
    )


def recovery(table: pd.DataFrame) -> str:
    """How many intervals hold the truth."""
    return f"The true value lies inside {some(inside(table, 'truth'), 'intervals')}."


def engines(table: pd.DataFrame) -> str:
    """Whether the two engines agree."""
    if (table["z"].abs() < 4).all():
        return "The two engines agree on every parameter, within four Monte Carlo standard errors."
    return (
        f"The engines disagree on {listed(table['parameter'][~(table['z'].abs() < 4)])}: treat this fit "
        "with care."
    )


def count_distributions(table: pd.DataFrame) -> str:
    """Appendix B's formulas against simulated obligors."""
    p_values = table.groupby("model", sort=False)["p_value"].first()
    outcome = (
        "None is rejected at the 0.1% level."
        if p_values.min() > 0.001
        else "That is a mismatch at the 0.1% level."
    )
    return (
        f"Chi-square tests give p = {listed([f'{p:.2f} ({NAMES[m]})' for m, p in p_values.items()])}. "
        f"{outcome}"
    )


def delta_method(table: pd.DataFrame) -> str:
    """Appendix B's approximation against the exact mixing distribution."""
    fitted, small = (ends(table, swing=swing)[1] for swing in ("fitted", "a tenth"))
    return (
        f"At k = {fitted['scale']}, the approximation gives {fitted['ratio']:.0%} of the exact standard "
        f"deviation at the fitted swing, and {small['ratio']:.1%} of it at a tenth of that swing."
    )
