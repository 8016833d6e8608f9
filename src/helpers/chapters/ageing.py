"""The chapter on loans that age."""

import pandas as pd
from matplotlib.figure import Figure

from coarse_defaults.style import notice
from coarse_defaults.verdicts.headline import figures
from coarse_defaults.verdicts.result import Verdict
from helpers.book.page import Page
from helpers.phrases import benchmark

from .verdict import say_answers


def say_lesson(page: Page, on_totals: Verdict, on_vintages: Verdict) -> None:
    raw, left = (figures(each)["yearly_correlation"] for each in (on_totals, on_vintages))
    page.say(
        "ageing_lesson",
        f"The true yearly correlation is zero. From the totals it is {raw}, and by vintage it is {left}. Age "
        f"and vintage explain {on_vintages.mix_share:.0%} of the yearly default rate's variance.",
    )


def show_record(page: Page) -> None:
    tallies = benchmark("ageing")
    columns = {
        "curve": ("Age curve", ""),
        "cycle": ("Cycle", ""),
        "defaults": ("Defaults", ",d"),
        "yes_on_totals": ("Yes, on totals", "d"),
        "yes": ("Yes, by vintage", "d"),
        "interval_holds": ("Correlation held", ".0f"),
        "mean_within_15_percent": ("Mean within 15%", "d"),
    }
    caption = (
        f"Of {tallies['books'].max()} books of each kind: how many drew a yes for persistence, had the true "
        "correlation inside its 95% interval, and had next year's mean near the truth."
    )
    tallies["cycle"] = tallies["cycle"].map({True: "yes", False: "no"})
    page.table("ageing_record", tallies, columns, caption)


def plot_own(page: Page) -> Figure:
    answer = page.verdict()
    if answer.mix:
        return answer.plot()
    return notice(
        "These counts have no vintages."
        if page.counts.vintages is None
        else "These loans are of one vintage."
    )


def show_own(page: Page) -> None:
    answer = page.verdict()
    say_answers(page, answer, "mix")
    page.warn(*page.counts.unknown_mix * (answer.persistence != "no"))
    show_mix_tables(page, answer)


def show_mix_tables(page: Page, answer: Verdict) -> None:
    captions = {
        "ages": "The age curve.",
        "vintages": "The vintages.",
        "periods": "Each period's mix and path.",
    }
    for name, columns in (answer.mix or {}).items():
        page.table(f"mix_{name}", pd.DataFrame(columns), caption=captions[name])
