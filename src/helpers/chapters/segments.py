"""The page on many segments."""

import numpy as np
import pandas as pd
from scipy import stats

from coarse_defaults.verdicts.segments import SegmentVerdicts
from coarse_defaults.words import number
from helpers.book.page import Page
from helpers.study import verdict_rates


def say_answers(page: Page, found: SegmentVerdicts) -> None:
    """The tally, and how many false alarms the known-truth study leads one to expect."""
    null, other = (
        verdict_rates(pd.read_csv(page.data_dir / f"{name}_truth.csv")) for name in ("known", "outside")
    )
    null = null[null["truth"] == "none"]
    worst = other.loc[other["yes"].idxmax()]
    rate = np.average(null["yes"], weights=null["series"])
    most = stats.binomtest(round(rate * null["series"].sum()), null["series"].sum()).proportion_ci().high
    fitted = len(found.verdicts)
    page.say("segment_answers", found.tally)
    page.say(
        "false_alarms",
        f"On monthly series from the model with no dependence, the verdict said yes {rate:.1%} of the "
        f"time (95% limit {most:.1%}). Among {fitted:,} such segments, expect about "
        f"{number(rate * fitted)} false alarms, or {number(most * fitted)} at that limit. Where the model is "
        f'wrong there are more: up to {worst["yes"]:.0%} in the study, under "{worst["truth"]}".',
        "A yes can be chance.",
    )
    page.table("segment_paths", found.paths)
