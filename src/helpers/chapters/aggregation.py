"""Appendix A: Table I."""

import pandas as pd

from helpers.book.page import Page

_LETTERS = {"obligors": "n", "defaults": "L", "rate": "r"}
_SOURCES = {"aggregated": "{}", "benchmark": "{}, bench.", "difference": "Δ{}"}
_STATISTICS = {"count": "Years", "mean": "Mean", "std": "Sd", "min": "Least", "max": "Most"}


def show_consistency(page: Page, consistency: pd.DataFrame) -> None:
    """Laid out as in the paper."""
    by_name = consistency.set_index(["benchmark", "source", "quantity"]).rename(columns=_STATISTICS)
    table = by_name.rename_axis(columns="statistic").stack().unstack([1, 2], sort=False)
    table = table[sorted(table, key=lambda column: column[0] == "difference")]
    table.columns = [_SOURCES[source].format(_LETTERS[quantity]) for source, quantity in table]
    columns = {"statistic": ("Statistic", "")} | {name: (name, "significant") for name in table}
    caption = "Yearly obligors n, defaults L and their rate r, from the summed periods."
    if page.annual:
        columns["benchmark"] = "", "group"
        caption += " Beside each is the benchmark's. Δ is the first less the second."
    else:
        caption += " No yearly benchmark was given."
    if "Synthetic benchmark" in page.annual:
        caption += " That benchmark is simulated too, with a little counting noise."
    page.table("table1", table, columns, caption, latex=True)
    page.table("annual_consistency", consistency)
