"""What the chapters past the paper say of their results. Each sentence follows its table."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from helpers.analysis._verdict import YES_ABOVE
from helpers.book._findings import NAMES, ends, inside, listed, some

TOO_SHORT = (
    "The history is too short for this test. It needs five years with defaults to learn from, "
    "and then three blocks of a usable scale to predict."
)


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


def known_in_advance(table: pd.DataFrame) -> str:
    """How much of a yearly correlation today's state gives away."""
    whole, left, share = (table.set_index("quantity").loc[name] for name in ("whole", "left", "share"))
    return (
        f"Through the cycle, the path gives a yearly asset correlation of {whole['median']:.3f}. Knowing "
        f"the state at the start of the year would settle {share['median']:.0%} of the variance behind it "
        f"(95% interval {share['lower']:.0%} to {share['upper']:.0%}), and leave a correlation of "
        f"{left['median']:.3f}."
    )


def outlook(tails: pd.DataFrame) -> dict[str, str]:
    """Next year, and what conditioning on today changes."""
    today, cycle, independent, basel = (row for _, row in tails.head(4).iterrows())
    return {
        "outlook": (
            f"Over the next 12 months the baseline expects {today['mean']:,.1f} defaults (90% interval "
            f"{today['quantile_0.05']:,.0f} to {today['quantile_0.95']:,.0f}), against {cycle['mean']:,.1f} "
            "through the cycle."
        ),
        "tail": (
            f"The 99.9% quantile is {today['quantile_0.999']:,.0f} defaults from today's state, "
            f"{cycle['quantile_0.999']:,.0f} through the cycle, {independent['quantile_0.999']:,.0f} if "
            f"defaults were independent and {basel['quantile_0.999']:,.0f} under the Basel correlation."
        ),
    }


def term_structure(table: pd.DataFrame) -> str:
    """Where today lies against the long run."""
    today, cycle = (rows["probability"].to_numpy() for _, rows in table.groupby("forecast", sort=False))
    return (
        f"The coming period's default probability is {today[0] / cycle[0]:.2f} times its long-run level. "
        f"After {table['month'].max()} months it should be {today[-1] / cycle[-1]:.2f} times that "
        "level."
    )


def backtest(table: pd.DataFrame, predictions: pd.DataFrame) -> str:
    """How the baseline's yearly predictions fared, with its worst year."""
    if table.empty:
        return TOO_SHORT
    own, rivals = table.set_index("method").loc["coarse-grained"], table[table["method"] != "coarse-grained"]
    worst = predictions[predictions["method"] == "coarse-grained"].nsmallest(1, "log_score").iloc[0]
    gain, error = rivals["gain"], rivals["gain_se"]
    return (
        f"Over {own['blocks']:.0f} years, the baseline's 90% interval held {own['coverage']:.0%} of the "
        f"time. Its mean log score beats {some(gain < 0, 'rivals')}, {(gain < -2 * error).sum() or 'none'} "
        "of them by more than two standard errors. Its worst score came in the 12 months from "
        f"{worst['date']}, with {worst['defaults']:,} defaults against an interval of "
        f"{worst['lower']:,.0f} to {worst['upper']:,.0f}."
    )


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
