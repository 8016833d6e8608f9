"""Findings of the chapters on coarse-graining and the baseline, and of Appendices A and C."""

import numpy as np
import pandas as pd
from scipy import stats

from helpers.book.findings._words import ends, inside, listed, moves, some


def slow_scaling(scaling: pd.DataFrame) -> bool:
    """Whether the longest scale's variance is above what independent Gaussian periods give 39 times in 40."""
    last = ends(scaling)[1]
    return bool(last["excess"] > stats.chi2.ppf(0.975, last["blocks"] - 1) / (last["blocks"] - 1))


def scaling(table: pd.DataFrame) -> str:
    """Fig. 1."""
    first, last = ends(table)
    if first["variance"] == 0:
        return "The default rate never changes, so there is no variance to scale."
    reading = (
        "Averaging calms the rate more slowly than it would calm independent periods."
        if slow_scaling(table)
        else (
            f"With {last['blocks']:.0f} blocks, that is no sign that the rate calms more slowly than "
            "independent periods would."
        )
    )
    return (
        f"Over {last['scale']:.0f}-month blocks the rate keeps {last['variance'] / first['variance']:.0%} "
        f"of its {first['scale']:.0f}-month variance, where independence would leave "
        f"{first['scale'] / last['scale']:.0%}. {reading}"
    )


def benchmarks(table: pd.DataFrame) -> str:
    """Table I."""
    gaps = table[(table["source"] == "difference") & (table["quantity"] == "rate")]
    sentences = [
        f"Over the {row['count']:.0f} years shared with {row['benchmark']}, the yearly rate differs by "
        f"{100 * row['mean']:+.3f} percentage points on average, with a standard deviation of "
        f"{100 * row['std']:.3f}."
        if row["count"] > 1
        else f"The series shares fewer than two calendar years with {row['benchmark']}."
        for _, row in gaps.iterrows()
    ]
    return (
        " ".join(sentences)
        or "No yearly benchmark was given, so the table describes the series' own years alone."
    )


def predictive_variance(table: pd.DataFrame) -> str:
    """Fig. 2."""
    missed = table["scale"][~inside(table, "observed")]
    where = f" It lies outside at k = {listed(missed)}." if 0 < len(missed) < len(table) else ""
    return (
        "The data's variance lies inside the baseline's band at "
        f"{some(inside(table, 'observed'), 'scales')}.{where}"
    )


def variance_parts(table: pd.DataFrame) -> str:
    """Fig. 7."""
    first, last = ends(table)
    if np.isnan(first["total_share"] + last["total_share"]):
        return "The default rate does not vary at every scale, so there is no variance to share out."
    return (
        f"From k = {first['scale']:.0f} to k = {last['scale']:.0f}, binomial noise's share of the data's "
        f"variance {moves(first['noise_share'], last['noise_share'], '.0%')}, and the moving probability's "
        f"{moves(first['path_share'], last['path_share'], '.0%')}."
    )


def autocorrelation(table: pd.DataFrame) -> str:
    """Figs. 3 and 8."""
    first = table.iloc[0]
    return (
        f"At k = {first['scale']:.0f}, the rate has a correlation of {first['observed']:.2f} with the "
        f"next period's, where the baseline gives {first['median']:.2f}. The data lies inside the band at "
        f"{some(inside(table, 'observed'), 'lags')} shown."
    )


def mixing(moments: pd.DataFrame) -> str:
    """Fig. 4."""
    ordered, shuffled = ends(moments, paths="ordered")[1], ends(moments, paths="shuffled")[1]
    return (
        f"At k = {ordered['scale']}, the mixing distribution is {ordered['sd'] / shuffled['sd']:.1f} times "
        "as wide with the periods in their true order as with the same periods shuffled."
    )


def mixing_shape(moments: pd.DataFrame) -> str:
    """Fig. 10."""
    ordered, shuffled = ends(moments, paths="ordered")[1], ends(moments, paths="shuffled")[1]
    return (
        f"At k = {ordered['scale']}, skewness is {ordered['skewness']:.2f} in order and "
        f"{shuffled['skewness']:.2f} shuffled; excess kurtosis is {ordered['excess_kurtosis']:.2f} and "
        f"{shuffled['excess_kurtosis']:.2f}."
    )


def effective_correlation(moments: pd.DataFrame) -> str:
    """Fig. 11."""
    (first, last), shuffled = ends(moments, paths="ordered"), ends(moments, paths="shuffled")[1]
    return (
        f"From k = {first['scale']} to k = {last['scale']}, the effective default correlation "
        f"{moves(first['default_correlation'], last['default_correlation'], '.2g')}, in a model where no "
        f"obligor affects another. Shuffled paths give {shuffled['default_correlation']:.2g} at k = "
        f"{last['scale']}."
    )
