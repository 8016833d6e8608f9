"""Findings of the chapter on how far the conclusions hold."""

import pandas as pd

from helpers.book.findings._words import NAMES, TOO_SHORT, ends, inside, listed, some


def scores(table: pd.DataFrame) -> str:
    """Whether the three scores tell one story."""
    last = ends(table, model="vasicek")[1]
    split = table[(table["waic"] > 0) != (table["loo"] > 0)]
    cases = [f"{NAMES[row.model]} at k = {row.scale}" for row in split.itertuples()]
    return (
        f"An extension beats the binomial in {some(table['waic'] > 0, 'fits')} by WAIC, in "
        f"{(table['loo'] > 0).sum() or 'none'} by leave-one-out and in "
        f"{(table['evidence'] > 0).sum() or 'none'} by the marginal likelihood. For Vasicek at k = "
        f"{last['scale']}, WAIC puts the difference at {last['waic']:+.1f} nats and leave-one-out at "
        f"{last['loo']:+.1f}." + (f" Those two disagree on the sign for {listed(cases)}." if cases else "")
    )


def out_of_sample(table: pd.DataFrame) -> str:
    """Whether coarse-graining predicts better than fitting directly, at the scales where they differ."""
    direct = table[(table["method"] != "coarse-grained") & (table["scale"] > table["scale"].min())]
    if direct.empty:
        return TOO_SHORT
    gain, error = direct["gain"], direct["gain_se"]
    return (
        f"Beyond k = {table['scale'].min()}, the coarse-grained baseline predicts better than "
        f"{some(gain < 0, 'direct fits')}. It leads by more than two standard errors in "
        f"{(gain < -2 * error).sum() or 'none'}, and trails by that much in "
        f"{(gain > 2 * error).sum() or 'none'}."
    )


def calibration(table: pd.DataFrame) -> str:
    """How often the coarse-grained baseline's intervals held."""
    if table.empty:
        return ""
    rows = table[table["method"] == "coarse-grained"].iloc[[0, -1]].drop_duplicates()
    parts = [f"{row.coverage:.0%} of {row.blocks} blocks at k = {row.scale}" for row in rows.itertuples()]
    return f"The coarse-grained baseline's 90% intervals held {listed(parts)}."


def null_band(table: pd.DataFrame) -> str:
    """Whether the covariance share is more than a series without dependence would show."""
    last, above = ends(table, model="vasicek")[1], table[table["covariance_share"] > table["upper"]]
    cases = [
        f"{NAMES[model]} at k = {listed(rows['scale'])}" for model, rows in above.groupby("model", sort=False)
    ]
    return (
        f"Series with no same-period dependence give Vasicek a covariance share of {last['lower']:.0%} to "
        f"{last['upper']:.0%} at k = {last['scale']}, and the data give {last['covariance_share']:.0%}. The "
        f"data's share lies inside the range in {some(inside(table, 'covariance_share'), 'fits')}"
        + (f", and above it for {'; '.join(cases)}." if cases else ".")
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
    moments, likelihood, history, long_run, memoryless = table["estimate"]
    return (
        f"On {scale}-month blocks, a static model finds an asset correlation of {moments:.3f} by moments "
        f"and {likelihood:.3f} by maximum likelihood. The baseline, with no same-period dependence, gives "
        f"{history:.3f} on this history and {long_run:.3f} in the long run. Without its persistence it "
        f"would give {memoryless:.3f}."
    )


def study(rates: pd.DataFrame, errors: pd.DataFrame, verdicts: pd.DataFrame) -> dict[str, str]:
    """The figures that the prose on the known-truth study quotes."""
    size = rates["obligors"].max()
    found = rates[rates["obligors"] == size].set_index(["route", "score"])
    mean = errors[(errors["obligors"] == size) & (errors["parameter"] == "rho")].set_index(
        ["truth", "route"]
    )["mean"]
    null, real = verdicts[verdicts["truth"] == "none"], verdicts[verdicts["truth"].str.startswith("monthly")]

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
        "study_false_alarms": listed(
            [f"{row.yes:.1%} with {row.obligors:,} obligors" for row in null.itertuples()]
        ),
        "study_false_no": f"{real['no'].max():.1%}",
    }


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
