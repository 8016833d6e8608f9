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


def show_tables(page: Page, found: SegmentVerdicts) -> None:
    table = found.table
    caption = (
        "Medians, with 95% intervals. One that reaches towards zero, as with few defaults, stands alone."
    )
    page.table("segment_headlines", found.headlines, {name: (name, "") for name in found.headlines}, caption)
    columns = {
        "segment": ("Segment", ""),
        "first": ("First period", ""),
        "last": ("Last period", ""),
        "defaults": ("Defaults", ",d"),
        "persistence": ("Persistence", ""),
        "calendar": ("Calendar", ""),
        "failed_checks": ("Failed checks", ""),
    }
    page.table(
        "segments", table, columns, "A segment that fails a check has less sure answers than their odds say."
    )
    columns = {
        "segment": ("Segment", ""),
        "same_month_dependence": ("Dependence", ""),
        "quantile_99_rise": ("Adds to 99% quantile", ".0%"),
        "dependence_form": ("Form", ""),
        "dependence_log_bayes_factor": ("Best log odds", ".1f"),
        "heaviest_periods": ("Heaviest periods", ""),
        "log_bayes_factor_without_heaviest": ("Log odds without them", ".1f"),
        "other_reading": ("Yes withheld for", ""),
    }
    caption = (
        "The quantile is next year's. Unless the answer is yes, its rise is the most that the data allow. A yes "
        "needs log odds of 2.3. Defaults booked in batches, and linked borrowers, look like dependence too."
    )
    page.table("segment_dependence", table[list(columns)], columns, caption)
    page.warn(*found.warnings)
    remarks = table.assign(remark=table["problem"].where(table["problem"] != "", table["notes"]))
    columns = {"segment": ("Segment", ""), "remark": ("Why it was not fitted, or what looks odd", "")}
    page.table("segment_remarks", remarks.loc[remarks["remark"].astype(bool), list(columns)], columns)
