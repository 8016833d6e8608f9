"""Findings of the chapter on how far the conclusions hold."""

import numpy as np
import pandas as pd

from helpers.book._format import named, number
from helpers.book.findings._data import false_alarm
from helpers.book.findings._words import TOO_SHORT, at_scales, by_model, ends, inside, leaning, listed, some


def scores(table: pd.DataFrame, is_demo: bool) -> str:
    """Whether the three scores tell one story."""
    last = ends(table, model="vasicek")[1]
    alarm = false_alarm(is_demo, (table[["waic", "loo", "evidence"]] > 0).any(axis=None))
    split = table[(table["waic"] > 0) != (table["loo"] > 0)]
    return (
        f"An extension beats the binomial in {some(table['waic'] > 0, 'fits')} by WAIC, in "
        f"{(table['loo'] > 0).sum() or 'none'} by leave-one-out and in "
        f"{(table['evidence'] > 0).sum() or 'none'} by the marginal likelihood.{alarm} For Vasicek at k = "
        f"{last['scale']}, WAIC puts the difference at {last['waic']:+z.1f} nats and leave-one-out at "
        f"{last['loo']:+z.1f}."
        + (f" Those two disagree on the sign for {by_model(split)}." if len(split) else "")
    )


def _against(rows: pd.DataFrame) -> str:
    """The coarse-grained baseline's record against one model's direct fits."""
    gain = rows["gain"]
    clear = rows["gain"].abs() > 2 * rows["gain_se"]
    outcomes = {
        "clearly better": (gain < 0) & clear,
        "slightly better": (gain < 0) & ~clear,
        "slightly worse": (gain >= 0) & ~clear,
        "clearly worse": (gain >= 0) & clear,
    }
    return "; ".join(
        f"{word} at k = {listed(rows['scale'][where])}" for word, where in outcomes.items() if where.any()
    )


def out_of_sample(table: pd.DataFrame) -> str:
    """Whether coarse-graining predicts better than fitting directly, at the scales where they differ."""
    direct = table[(table["method"] != "coarse-grained") & (table["scale"] > table["scale"].min())]
    if direct.empty:
        return TOO_SHORT
    opening = 'Here is the coarse-grained baseline\'s record, where "clearly" means by two standard errors.'
    sentences = [
        f"Against the direct {named(model)} fit, it is {_against(rows)}."
        for model, rows in direct.groupby("method")
    ]
    return " ".join([opening, *sentences])


def calibration(table: pd.DataFrame) -> str:
    """Whether the coarse-grained baseline's predictions were calibrated, and which way they erred."""
    if table.empty:
        return ""
    rows = table[table["method"] == "coarse-grained"].set_index("scale")
    held = [f"{row.coverage:.0%} of {row.blocks} blocks at k = {row.Index}" for row in rows.itertuples()]
    failed = rows.index[rows["calibration"] < 0.05]
    sentences = [
        f"The coarse-grained baseline fails the test of calibration at {at_scales(failed, rows.index)}."
        if len(failed)
        else "The coarse-grained baseline passes the test of calibration at every scale.",
        f"Its 90% intervals held {listed(list(dict.fromkeys([held[0], held[-1]])))}.",
    ]
    for sign, side, way in [(1, "above", "many"), (-1, "below", "few")]:
        bowed = rows[leaning(rows) == sign]
        if not bowed.empty:
            every = (np.sign(0.5 - rows["mean_pit"]) == sign).all()
            where = at_scales(bowed.index, rows.index)
            if every and len(bowed) < len(rows):
                where = f"every scale, and clearly at {where}"
            sentences.append(
                f"Its curve bows {side} the diagonal at {where}: it predicted too "
                f"{way} defaults, with a mean PIT there of {bowed['mean_pit'].mean():.2f} where 0.5 is right."
            )
    return " ".join(sentences)


def null_band(table: pd.DataFrame, is_demo: bool) -> str:
    """Whether the covariance share is more than a series without dependence would show."""
    last = ends(table, model="vasicek")[1]
    above = table[table["covariance_share"] > table["upper"]]
    below = (table["covariance_share"] < table["lower"]).sum()
    return (
        f"Series with no same-period dependence give Vasicek a covariance share of {last['lower']:.0%} to "
        f"{last['upper']:.0%} at k = {last['scale']}, and the data give {last['covariance_share']:.0%}. The "
        f"data's share lies inside the range in {some(inside(table, 'covariance_share'), 'fits')}"
        + (f", and above it for {by_model(above)}." if len(above) else ".")
        + false_alarm(is_demo, len(above) > 0)
        + (f" It lies below in {below}, which is no sign of dependence." if below else "")
    )


def sensitivity(table: pd.DataFrame) -> str:
    """How far other choices move the covariance share and the evidence."""
    rows = table[(table["model"] == "vasicek") & (table["scale"] == table["scale"].max())]
    flips = table.groupby(["model", "scale"])["evidence"].agg(lambda values: values.min() < 0 < values.max())
    return (
        f"Across these choices, Vasicek's covariance share at k = {rows['scale'].iloc[0]} runs from "
        f"{rows['covariance_share'].min():.0%} to {rows['covariance_share'].max():.0%}. The marginal "
        f"likelihood changes sides in {some(flips, 'comparisons')}."
    )


def practitioner(table: pd.DataFrame, scale: int) -> str:
    """How much of a static asset correlation the baseline reproduces."""
    moments, likelihood, history, long_run, memoryless = map(number, table["estimate"])
    return (
        f"On {scale}-month blocks, a static model finds an asset correlation of {moments} by moments and "
        f"{likelihood} by maximum likelihood. The baseline, with no same-period dependence, gives {history} "
        f"on this history and {long_run} in the long run. Without its persistence it would give {memoryless}."
    )


def study(rates: pd.DataFrame, errors: pd.DataFrame, verdicts: pd.DataFrame) -> dict[str, str]:
    """The figures that the prose on the known-truth study quotes."""
    size = rates["obligors"].max()
    found = rates[rates["obligors"] == size].set_index(["route", "score"])
    mean = errors[(errors["obligors"] == size) & (errors["parameter"] == "rho")].set_index(
        ["truth", "route"]
    )["mean"]

    def both(route: str, score: str) -> str:
        row = found.loc[route, score]
        return (
            f"{row['none']:.0%} of series without dependence and {row['monthly correlation']:.0%} of those "
            "with monthly correlation"
        )

    return {
        "study_size": f"{verdicts['series'].min()}",
        "study_published": both("renormalized", "as published"),
        "study_averaged": both("renormalized", "all averaged"),
        "study_waic": both("monthly", "WAIC"),
        "study_loo": both("monthly", "leave-one-out"),
        "study_static": f"{found.loc[('static', 'likelihood, interval above 0'), 'none']:.0%}",
        "study_null_yearly": f"{mean['none', 'yearly']:.3f}",
        "study_null_monthly": f"{mean['none', 'monthly']:.4f}",
        "study_hidden": f"{mean['yearly factor', 'renormalized']:.4f}",
        "study_remainder": f"{mean['monthly correlation', 'renormalized']:.4f}",
        "study_yearly_found": f"{found.loc[('yearly', 'evidence'), 'yearly factor']:.0%}",
        "study_yearly_false": f"{found.loc[('yearly', 'evidence'), 'none']:.0%}",
    }


def verdict_errors(verdicts: pd.DataFrame) -> dict[str, str]:
    """How often the verdict errs on series from the model."""
    null = verdicts[verdicts["truth"] == "none"]
    real = verdicts[verdicts["truth"].str.startswith("monthly")]
    alarms = [f"{row.yes:.1%} with {row.obligors:,} obligors" for row in null.itertuples()]
    return {"study_false_alarms": listed(alarms), "study_false_no": f"{real['no'].max():.1%}"}


def outside(rates: pd.DataFrame) -> str:
    """The verdict's false alarms on series from outside the model."""
    above = rates[rates["yes"] > 0.05]
    cases = [f'"{row.truth}" with {row.obligors:,} obligors ({row.yes:.0%})' for row in above.itertuples()]
    return (
        f"With {rates['series'].min()} series for each, false alarms are at most 5% in "
        f"{some(rates['yes'] <= 0.05, 'cases')}."
        + (f" They are higher for {listed(cases)}." if cases else "")
        + f" Vasicek's odds alone, with no calendar, would say yes to up to {rates['plain_yes'].max():.0%}."
    )
