"""How much of the path is the economy: the covariates' effects and share, and forecasts under scenarios."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import ndtr

from coarse_defaults.base import InputError
from coarse_defaults.blocks import cohort_sizes, in_blocks, is_complete, is_observed
from coarse_defaults.fitting.result import Fit, log_bayes_factor
from coarse_defaults.forecasting.backtest import own_predictions
from coarse_defaults.forecasting.scoring import gain
from coarse_defaults.model.coarse import coarse_grain
from coarse_defaults.model.distributions import default_moments
from coarse_defaults.model.priors import YES_ABOVE
from coarse_defaults.read.covariates import Covariates
from coarse_defaults.results import band
from coarse_defaults.style import BLUE, GOLD, RED, panels, plain_ticks
from coarse_defaults.verdicts.result import Verdict
from coarse_defaults.words import as_odds, listed, number, plural
from helpers.book.page import Page
from helpers.phrases import TOO_SHORT

from .forecast import TAIL_COLUMNS, show_pds


def say_source(page: Page) -> None:
    if page.covariates is None:
        raise InputError("This chapter needs covariates. Name them in the parameter `covariates`.")
    page.warn(*page.covariates.warnings)
    name = (page.description["settings"]["covariate_file"] or page.description["input"])["name"]
    said = f"The covariates come from {name}."
    if page.is_demo and name == "macro.csv":
        said += " That file is synthetic: the true coefficient of jobless is 0.1, and that of sunspots 0."
    page.say("covariate_source", said)


def covariate_effects(page: Page, fitted: Fit) -> pd.DataFrame:
    """Each coefficient in probits per unit, the factor on the rate of one sd more, and the evidence for it.

    The log odds are against a refit without that covariate.
    """
    assert fitted.design is not None
    values = fitted.design["covariates"]
    usual = np.median(fitted.draws("probit", 100))
    rows = []
    for name, beta in fitted.effects("covariates").items():
        spread = values[name].std(ddof=0)
        without = fitted.refit(
            covariates=Covariates(values.drop(columns=name)) if values.shape[1] > 1 else None
        )
        page.warn(*without.warnings)
        rows.append(
            {
                "covariate": name,
                **band(beta.to_numpy()),
                "sd": spread,
                "ratio_per_sd": ndtr(usual + beta.median() * spread) / ndtr(usual),
                "log_odds": log_bayes_factor(fitted, without),
            }
        )
    return pd.DataFrame(rows)


def show_effects(page: Page, table: pd.DataFrame) -> None:
    """The coefficients, and which covariates earn their place."""
    columns = {
        "covariate": ("Covariate", ""),
        "median": ("Probits per unit", ".2g"),
        "lower": ("2.5%", ".2g"),
        "upper": ("97.5%", ".2g"),
        "log_odds": ("Log Bayes factor", "+.1f"),
    }
    caption = "Each covariate against a refit without it. A log Bayes factor above 2.3 passes 10 to 1."
    page.table("covariate_effects", table, columns, caption)
    page.say("covariate_effects", which_earn(table))


def deciding_stretch(answer: Verdict) -> str:
    """The coefficients that one stretch of the history moves by half, if it moves any."""
    changes = []
    for name, without in (answer.coefficients_without_stretch or {}).items():
        ratio = without / answer.coefficients[name]
        if abs(ratio - 1) > 0.5:
            size = "be far larger" if ratio > 1 else "be far smaller" if ratio > 0 else "change its sign"
            changes.append(f'the effect of "{name}" would {size}, at {number(without)} probits per unit')
    return f"Without {str(answer.stretch).replace(':', ' to ')}, {listed(changes)}." if changes else ""


def which_earn(table: pd.DataFrame) -> str:
    earning = table[table["log_odds"] > np.log(YES_ABOVE)]
    idle = table[table["log_odds"] < 0]
    sentences = [
        f'When "{row.covariate}" is higher by {number(row.sd)}, its standard deviation, the default rate is '
        f"{row.ratio_per_sd:.2f} times as high."
        for row in earning.itertuples()
    ]
    if earning.empty:
        sentences.append("No covariate reaches a Bayes factor of 10 to 1, given the others.")
    if not idle.empty:
        names = listed([f'"{name}"' for name in idle["covariate"]])
        sentences.append(f"The evidence leans against {names}.")
    return " ".join(sentences)


def _path_variance(fitted: Fit) -> float:
    """Of the probit without its regressors."""
    return float(np.median(fitted.thinned(1000).states[:, is_observed(fitted.by_block)].var(axis=1)))


def covariate_gains(page: Page, fitted: Fit) -> pd.DataFrame:
    """What the covariates of `fitted` gain over the same model without them.

    The rows are the log evidence, the mean log score at each horizon, and the share of the path's variance.
    """
    plain = fitted.refit(covariates=None)
    rows = [
        {"measure": "evidence", "gain": log_bayes_factor(fitted, plain)},
        {"measure": "path variance", "gain": 1 - _path_variance(fitted) / _path_variance(plain)},
    ]
    predict = partial(own_predictions, page.series, 4, [fitted.scale, 12], "auto")
    having = predict(fitted.options)
    lacking = predict(plain.options)
    page.warn(*plain.warnings, *having.warnings, *lacking.warnings)
    both = having.table().merge(lacking.table(), on=["scale", "date"], suffixes=("", "_plain"))
    for scale, blocks in both.groupby("scale"):
        if len(blocks) >= 3:
            mean, error = gain(blocks["log_score"], blocks["log_score_plain"])
            rows.append(
                {
                    "measure": "log score",
                    "scale": scale,
                    "blocks": len(blocks),
                    "gain": mean,
                    "gain_se": error,
                }
            )
    return pd.DataFrame(rows, columns=["measure", "scale", "blocks", "gain", "gain_se"])


def do_they_pay(table: pd.DataFrame) -> str:
    """Whether the covariates pay, by the evidence and out of sample."""
    evidence, variance = table["gain"].iloc[:2]
    sentences = [
        f"The Bayes factor for the covariates, taken together, is {as_odds(evidence)}.",
        f"With them the unobserved path's variance is {abs(variance):.0%} "
        f"{'smaller' if variance >= 0 else 'larger'}.",
    ]
    for row in table[table["measure"] == "log score"].itertuples():
        clear = "" if abs(row.gain) > 2 * row.gain_se else ", which is within two standard errors of nothing"
        sentences.append(
            f"Looking {plural(row.scale, 'month')} ahead, they {'improve' if row.gain > 0 else 'worsen'} the "
            f"log score by {number(abs(row.gain))} a block{clear}."
        )
    return " ".join(sentences if len(sentences) > 2 else [*sentences, TOO_SHORT])


def correlation_parts(fitted: Fit) -> pd.DataFrame:
    """The variance of this history's yearly rates in four parts, as shares and as default correlations.

    Covariates and path share the moving probability's part as their probits covary with its own.
    """
    series = fitted.by_block
    fitted = fitted.thinned(1000)
    length = 12 // fitted.scale
    complete = is_complete(series, length)
    kept = in_blocks(np.arange(len(series)), length)[complete].ravel()
    n = series["obligors"].to_numpy()[kept]
    probits = fitted.probits[:, kept]
    if complete.sum() < 2:
        raise InputError("Yearly rates have no variance to split in less than two years of counts.")
    m, c = default_moments(fitted.model, n, ndtr(probits), fitted.theta.residual[:, None])
    yearly = coarse_grain(m, length)
    cohort = cohort_sizes(n, series["defaults"].to_numpy()[kept], length)
    of_covariates = in_blocks(fitted.term(["covariates"])[:, kept], length).mean(axis=-1)
    whole = in_blocks(probits, length).mean(axis=-1)
    whole -= whole.mean(axis=1, keepdims=True)
    explained = (whole * of_covariates).sum(axis=1) / (whole**2).sum(axis=1)
    moving = yearly.var(axis=1, ddof=1)
    # A period's covariance counts among those who survive the others.
    covariance = in_blocks(c / (1 - m) ** 2, length).sum(axis=-1) * (1 - yearly) ** 2
    parts = {
        "Covariates": explained * moving,
        "Frailty": (1 - explained) * moving,
        "Same-period dependence": (covariance * (1 - 1 / cohort)).mean(axis=1),
        "Counting noise": (yearly * (1 - yearly) / cohort).mean(axis=1),
    }
    total = sum(parts.values())
    mean = yearly.mean(axis=1)
    rows = [
        {"part": name, **band(part / total)}
        | {f"correlation_{end}": value for end, value in band(part / (mean * (1 - mean))).items()}
        for name, part in parts.items()
    ]
    return pd.DataFrame(rows)


def plot_correlation_parts(parts: pd.DataFrame) -> Figure:
    """Each part's share of the yearly variance, with its 95% interval."""
    figure, (axes,) = panels(1, height=2.4)
    names = parts["part"].str.replace("period ", "period\n")
    axes.barh(names, parts["median"], color=[GOLD, BLUE, RED, "#bbbbbb"], height=0.6)
    axes.hlines(names, parts["lower"], parts["upper"], color="black")
    axes.set(xlabel="Share of the variance", ylim=(len(parts) - 0.5, -0.5))
    plain_ticks(axes.xaxis, percent=True)
    return figure


def show_scenarios(page: Page, fans: pd.DataFrame, tails: pd.DataFrame) -> None:
    if not page.scenarios:
        page.say(
            "scenarios",
            'This build was given no --scenario. In the one named "none", each covariate takes the values '
            "that any lag already gives, and then keeps its last.",
        )
    page.table("scenario_fans", fans, caption="The counts behind the fans.")
    columns = {
        "scenario": ("Scenario", ""),
        "month": ("Months", "d"),
        **TAIL_COLUMNS,
        "error": ("Monte Carlo error", ".1%"),
    }
    page.table("scenario_tails", tails, columns, f"Defaults among {tails['obligors'][0]:,} obligors.")
    columns = {
        "scenario": ("Scenario", "group"),
        "month": ("Months ahead", "d"),
        "cumulative": ("Cumulative PD", "percent"),
        "cumulative_lower": ("2.5%", "percent"),
        "cumulative_upper": ("97.5%", "percent"),
    }
    show_pds(page, fans, "PDs under each scenario. The download has each period's.", columns)
