"""Whether the baseline matches the data."""

import pandas as pd

from coarse_defaults.words import false_alarm, listed
from helpers.phrases import inside, some


def copies_the_counts(variance: pd.DataFrame) -> bool:
    """Whether there is so little counting noise that a posterior path is nearly the data itself."""
    return bool(variance["noise_share"].max() < 0.05)


def predictive_variance(table: pd.DataFrame) -> str:
    """Fig. 2."""
    held = inside(table, "observed")
    said = f"The data's variance lies inside the band at {some(held, 'scales')}."
    if held.any() and not held.all():
        return f"{said} It lies outside at k = {listed(table['scale'][~held])}."
    if held.all() and copies_the_counts(table):
        return f"{said} With so many defaults the paths copy the counts, so this test cannot fail."
    return said


def _first_lags(table: pd.DataFrame) -> pd.DataFrame:
    """Where a shock of one period shows: the first two lags of the shortest blocks."""
    return table[table["scale"] == table["scale"].min()].head(2)


def follows_autocorrelation(table: pd.DataFrame) -> bool:
    """Whether the band holds nine lags in ten, among them those where a shock or a calendar would show."""
    yearly = table[table["lag"] == 12].nsmallest(1, "scale")
    telling = pd.concat([_first_lags(table), yearly])
    return bool(inside(telling, "observed").all() and inside(table, "observed").mean() >= 0.9)


def harder_test(table: pd.DataFrame) -> tuple[bool, pd.Series]:
    """Whether new paths give the shortest blocks' correlation at the lag nearest a year, and that row."""
    year = table[(table["scale"] == table["scale"].min()) & (table["lag"] <= 12)].iloc[-1]
    return year["new_lower"] <= year["observed"] <= year["new_upper"], year


def autocorrelation(table: pd.DataFrame, is_demo: bool = False) -> str:
    """Figs. 3 and 8."""
    early = _first_lags(table)
    missed = table[~inside(table, "observed")]
    sentences = [
        f"The data lie inside the posterior paths' band at {some(inside(table, 'observed'), 'lags')}."
    ]
    if (early["observed"] < early["lower"]).any():
        sentences.append(
            "The baseline fails at the first lags, which matter most. Neighbouring periods are less "
            "alike than it expects: the mark of a calendar, or of a shock that lasts one period."
        )
    if (missed["observed"] > missed["upper"])[(missed["lag"] % 12 == 0) & (missed["scale"] < 12)].any():
        sentences.append("Periods whole years apart are more alike than it expects: the mark of a calendar.")
    holds, year = harder_test(table)
    sentences.append(
        f"The baseline {'passes' if holds else 'fails'} the harder test, at a lag of {year['lag']:.0f} "
        f"months.{false_alarm(is_demo, not holds)}"
    )
    return " ".join(sentences)
