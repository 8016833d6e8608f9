"""The verdict in words, for the summary and the page on segments."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from helpers.analysis import YES_ABOVE


def _odds(log_factor: float) -> str:
    return (
        "more than a million to 1"
        if log_factor > np.log(1e6)
        else f"{float(f'{np.exp(log_factor):.2g}'):,.6g} to 1"
    )


def verdict(answer: dict[str, Any]) -> dict[str, str]:
    """The three answers in plain words."""
    half_life = (
        f"{answer['half_life']:.0f} months (95% interval {answer['half_life_lower']:.0f} to "
        f"{answer['half_life_upper']:.0f})"
    )
    persistence = {
        "yes": (
            "Yes. The data favour a moving, persistent default probability by "
            f"{_odds(answer['persistence_log_bayes_factor'])}. A departure from the long-run level halves "
            f"in {half_life}."
        ),
        "no": (
            "No. The largest asset correlation between one period and the next that the data still allow "
            f"is {answer['largest_correlation_across_months']:.2g}."
        ),
        "cannot tell": (
            "The data cannot tell. They neither show a persistent default probability nor rule one out."
        ),
    }
    share = {
        "yes": (
            f"About {answer['persistence_share']:.0%} (95% interval {answer['persistence_share_lower']:.0%} "
            f"to {answer['persistence_share_upper']:.0%}). The baseline implies a yearly asset correlation "
            f"of {answer['yearly_correlation']:.3f}, and that share of it would vanish if the periods were "
            "independent."
        ),
        "no": "Next to none, since there is no persistence to speak of.",
        "cannot tell": "The data cannot tell, since they do not establish persistence itself.",
    }
    odds, largest = _odds(answer["dependence_log_bayes_factor"]), answer["largest_correlation"]
    name = "q" if answer["favoured_model"] == "davis-lo" else "rho"
    size = f"{answer[name]:.2g} (95% interval {answer[f'{name}_lower']:.2g} to {answer[f'{name}_upper']:.2g})"
    dependence = {
        "yes": f"Yes. The data favour it by up to {odds}. Of the two forms tried, "
        + (
            "contagion fits better, with q = "
            if name == "q"
            else "a common factor fits better, with an asset correlation of "
        )
        + f"{size}.",
        "no": f"No. The largest same-period asset correlation that the data still allow is {largest:.2g}.",
        "cannot tell": (
            f"The data cannot tell. The best odds in its favour are {odds}, short of the {YES_ABOVE:.0f} to "
            f"1 that a yes needs, and an asset correlation as large as {largest:.2g} remains possible."
        ),
    }
    return {
        "persistence": persistence[answer["persistence"]],
        "persistence_share": share[answer["persistence"]],
        "same_month_dependence": dependence[answer["same_month_dependence"]],
    }


def segments(table: pd.DataFrame, verdicts: pd.DataFrame) -> dict[str, str]:
    """The segments' answers, and how many false alarms the known-truth study leads one to expect."""
    fitted = table[table["problem"] == ""]
    counts = (
        fitted["same_month_dependence"].value_counts().reindex(["yes", "no", "cannot tell"], fill_value=0)
    )
    null = verdicts[verdicts["truth"] == "none"]
    rate = np.average(null["yes"], weights=null["series"])
    most = stats.binomtest(round(rate * null["series"].sum()), null["series"].sum()).proportion_ci().high
    return {
        "segment_answers": (
            f"Of {len(table):,} segment(s), {len(fitted):,} could be fitted and "
            f"{(fitted['persistence'] == 'yes').sum():,} show persistence. On same-month dependence the "
            f"answer is yes for {counts['yes']:,}, no for {counts['no']:,}, and cannot tell for "
            f"{counts['cannot tell']:,}."
        ),
        "false_alarms": (
            f"On simulated series with no dependence, the verdict said yes {rate:.1%} of the time (95% "
            f"limit {most:.1%}). Among {len(fitted):,} such segments, expect about {rate * len(fitted):.2g} "
            f"false alarms, or {most * len(fitted):.2g} at that limit."
        ),
    }
