"""Whether the variance falls more slowly than 1/k."""

import pandas as pd
from scipy import stats

from helpers.phrases import above, ends


def _is_excess(last: pd.Series, column: str) -> str:
    freedom = last["blocks"] - 1
    low, high = stats.chi2.interval(0.95, freedom)
    excess = last[column]
    return above(excess * freedom / high, excess * freedom / low, 1)


def scaling_answer(table: pd.DataFrame) -> str:
    """Whether the longest scale's variance is above what independent Gaussian periods would give."""
    answers = {_is_excess(ends(table)[1], column) for column in ("excess", "excess_by_obligor_months")}
    return answers.pop() if len(answers) == 1 else "cannot tell"


def scaling(table: pd.DataFrame) -> str:
    """Fig. 1."""
    first, last = ends(table)
    if first["variance"] == 0:
        return "The default rate never changes, so there is no variance to scale."
    meaning = f"With {last['blocks']:.0f} blocks, that is no sign of a memory."
    if scaling_answer(table) == "holds":
        meaning = "So the rate has a memory."
    elif _is_excess(last, "excess") == "holds":
        meaning = (
            "That is no sign of a memory here: it goes once every period's obligors are counted, and not "
            "only those at each block's start, as in the paper."
        )
    return (
        f"Over {last['scale']:.0f}-month blocks the rate keeps {last['variance'] / first['variance']:.0%} "
        f"of its {first['scale']:.0f}-month variance, where independence would leave "
        f"{first['scale'] / last['scale']:.0%}. {meaning}"
    )


def after_shuffling(table: pd.DataFrame, shuffled: float) -> str:
    """The exercise's answer. `shuffled` is the longest blocks' variance, with the periods in random order."""
    last = ends(table)[1]
    if last["independent"] == 0:
        return "The default rate never changes, so its order does not matter."
    return (
        f"Shuffled, the variance is {shuffled / last['independent']:.1f} times the 1/k line, against "
        f"{last['excess']:.1f} times in the true order."
    )
