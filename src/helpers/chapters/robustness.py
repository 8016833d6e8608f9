"""Does the paper's conclusion survive other scores, a null comparison, other priors and other exposures?"""

from dataclasses import replace
from itertools import islice
from textwrap import fill

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from coarse_defaults.base import Floats, InputError
from coarse_defaults.blocks import observed
from coarse_defaults.fitting.parallel import in_threads
from coarse_defaults.fitting.result import Fit, FitOptions
from coarse_defaults.fitting.sampling import sample_posterior
from coarse_defaults.forecasting.static import asset_correlation, likelihood_estimate
from coarse_defaults.forecasting.wording import faults, miscalibrated
from coarse_defaults.model.coarse import probit_index, stationary_mixing
from coarse_defaults.model.distributions import draw_counts, to_probit
from coarse_defaults.model.priors import MODELS, RESIDUAL, with_overrides
from coarse_defaults.read.counts import Counts
from coarse_defaults.results import Interval, interval
from coarse_defaults.style import GREY, LOOK, TOO_SHORT_TO_CHART, notice, panels, with_legend
from coarse_defaults.words import as_odds, false_alarm, listed, named
from helpers.analysis.mixing import mixing_moments
from helpers.analysis.routes import Fits, describe_fit, score_table
from helpers.book.page import Page
from helpers.figures import by_scale
from helpers.phrases import TOO_SHORT

NULL_SERIES = 19  # a twentieth series falls outside the range of 19 one time in ten
NULL_DRAWS = 100  # only a median is taken, and its error is a sixth of the posterior's sd
_USUAL = "As in the chapters"
OTHER_PRIORS = {
    "Flat rho and q": {"rho": (1, 1), "q": (1, 1)},
    "Small rho and q": {"rho": (1, 200), "q": (1, 20_000)},
    "Open phi": {"phi": (2, 2)},
}


def plot_scores(scores: pd.DataFrame) -> Figure:
    """Three scores of the same direct fits. WAIC's would flatten the others, so each has its own axis."""
    figure, grid = panels(3, columns=1, height=1.7, sharex=True)
    for axes, (score, title) in zip(
        grid, {"waic": "WAIC", "loo": "Leave-one-out", "evidence": "Marginal likelihood"}.items(), strict=True
    ):
        by_scale(axes, scores.assign(evidence_se=0.0), score, f"{score}_se")
        axes.set_title(title)
        axes.label_outer()
    figure.supylabel("Gain on the binomial (nats)")
    return with_legend(figure)


def plot_out_of_sample(scores: pd.DataFrame) -> Figure:
    """Each direct fit's log score against the coarse-grained baseline's, side by side at each scale."""
    if scores.empty or scores["scale"].nunique() == 1:  # then nothing was coarse-grained
        return notice(TOO_SHORT_TO_CHART)
    figure, (axes,) = panels(1)
    rivals = direct_rivals(scores)
    scales = np.unique(rivals["scale"])
    for shift, model in zip([-0.22, 0, 0.22], MODELS, strict=True):
        rows = rivals[rivals["method"] == model]
        places = np.searchsorted(scales, rows["scale"]) + shift
        axes.bar(places, rows["gain"], 0.2, color=LOOK[model]["color"], alpha=0.25)
        axes.errorbar(places, rows["gain"], rows["gain_se"], linestyle="", **LOOK[model])
    axes.axhline(0, color=GREY, linewidth=1)
    axes.set_xticks(range(len(scales)), map(str, scales))
    axes.set(xlabel="Block length k (months)", ylabel="Gain per block (nats)")
    axes.grid(False, axis="x")
    return with_legend(figure)


def direct_rivals(skill: pd.DataFrame) -> pd.DataFrame:
    """The direct fits' rows, at the scales where they differ from the coarse-grained baseline."""
    return skill[(skill["method"] != "coarse-grained") & (skill["scale"] > skill["scale"].min())]


def who_predicts(table: pd.DataFrame) -> str:
    """Whether coarse-graining predicts better than fitting directly."""
    rows = direct_rivals(table)
    if rows.empty:
        return TOO_SHORT
    better = rows["gain"] < -2 * rows["gain_se"]
    worse = rows["gain"] > 2 * rows["gain_se"]
    return (
        f"By two standard errors, coarse-graining beats {better.sum() or 'none'} of the {len(rows)} direct "
        f"fits to longer blocks, and loses to {worse.sum() or 'none'}"
        + (f": at k = {listed(rows['scale'][worse].unique())}." if worse.any() else ".")
    )


def held(rows: pd.DataFrame) -> str:
    """The share of counts that the intervals held, over these scales."""
    least = f"{rows['coverage'].min():.0%}"
    most = f"{rows['coverage'].max():.0%}"
    return f"{least} of the counts" if least == most else f"{least} to {most} of the counts"


def calibration(table: pd.DataFrame, is_demo: bool = False) -> str:
    """Whether the coarse-grained baseline's predictions were calibrated, and which way they erred."""
    if table.empty:
        return ""
    failed = miscalibrated(table)
    if failed.empty:
        return (
            f"The coarse-grained baseline passes the test of calibration at k = "
            f"{listed(table['scale'].unique())}, on as few as {table['blocks'].min()} predictions."
        )
    said = (
        f"The coarse-grained baseline fails the test of calibration {faults(failed)}. Its 90% intervals held "
        f"{held(failed)} there."
    )
    return said + false_alarm(is_demo, True)


def null_band(fits: Fits, scale: int) -> pd.DataFrame:
    """The covariance shares at this scale, beside their range over series simulated from the baseline."""
    baseline = fits["binomial", min(k for _, k in fits)]
    series = baseline.counts.frame
    rng = np.random.default_rng(baseline.options.seed)
    probits = baseline.thinned(NULL_SERIES).theta.paths(rng.standard_normal((NULL_SERIES, len(series))))
    simulated = [
        series.assign(defaults=row) for row in draw_counts("binomial", series["obligors"], probits, 0, rng)
    ]

    def share(null: pd.DataFrame, model: str) -> float:
        options = replace(baseline.options, scale=scale, draws=NULL_DRAWS, scores=False, cache=None)
        try:
            refit = sample_posterior(Counts(null), model, options)
        except InputError:  # this simulated series has no defaults, or more than a block can hold
            return np.nan
        return float(describe_fit(refit)["covariance_share"])

    keys = [(model, k) for model, k in fits if model in RESIDUAL and k == scale]
    shares = in_threads(share, [(null, model) for model, _ in keys for null in simulated])
    nulls = pd.DataFrame(np.reshape(shares, (len(keys), NULL_SERIES)))
    columns = ["scale", "model", "covariance_share", "covariance_share_lower", "covariance_share_upper"]
    table = pd.DataFrame([describe_fit(fits[key]) for key in keys])[columns]
    return table.assign(
        lower=nulls.min(axis=1),
        median=nulls.median(axis=1),
        upper=nulls.max(axis=1),
        series=nulls.count(axis=1),
    )


def against_the_null(table: pd.DataFrame) -> str:
    """Where each share lies, against those that no dependence gives."""
    rows = table[table["series"] > 0]
    sentences = [
        f"{named(row.model)}'s share is {row.covariance_share:.1%}, against {row.lower:.1%} to "
        f"{row.upper:.1%} without dependence."
        for row in rows.itertuples()
    ]
    if (rows["covariance_share"] > rows["upper"]).any():
        sentences.append("A share above its range points to dependence, or to a path that does not fit.")
    elif (rows["covariance_share"] < rows["lower"]).any():
        sentences.append("A share below its range suggests that the baseline does not fit.")
    elif len(rows):
        sentences.append("So the baseline alone can explain these shares.")
    return " ".join(sentences)


def sensitivity(page: Page) -> pd.DataFrame:
    """The longest direct fits under other priors and exposures."""
    usual = replace(page.options, engine="exact", scale=page.scales[-1])
    priors = page.priors
    cases = [
        (name, replace(usual, priors=with_overrides(priors, change)))
        for name, change in {_USUAL: {}, **OTHER_PRIORS}.items()
    ]
    if len(page.scales) > 1:
        exposures = {"Mean obligors": "mean", "Obligor-months": "obligor-months"}
        cases += [(name, replace(usual, exposure=each)) for name, each in exposures.items()]

    def refit(model: str, options: FitOptions) -> Fit | InputError:
        if model == "binomial":  # it has no rho or q, so one fit serves every prior on them
            options = replace(options, priors=replace(options.priors, rho=priors.rho, q=priors.q))
        try:
            return sample_posterior(page.counts, model, options)
        except InputError as refusal:
            return refusal

    results = iter(in_threads(refit, [(model, options) for _, options in cases for model in MODELS]))
    rows = []
    warnings: dict[str, str] = {}  # several choices can give the same fit
    for name, _ in cases:
        fits = {}
        for result in islice(results, len(MODELS)):
            if isinstance(result, Fit):
                fits[result.model, result.scale] = result
            problems = result.warnings if isinstance(result, Fit) else [str(result)]
            for text in problems:
                warnings.setdefault(
                    text,
                    text if name == _USUAL else f"{text} That is under another choice of priors or obligors.",
                )
        if len(fits) == len(MODELS):
            for row in score_table(fits).to_dict("records"):
                rows.append({"choice": name} | describe_fit(fits[row["model"], row["scale"]]) | row)
    page.warn(*warnings.values())
    return pd.DataFrame(rows).sort_values("model", ascending=False, kind="stable")


def how_sensitive(table: pd.DataFrame) -> str:
    """How far other choices move the covariance share and the evidence."""
    rows = table[table["model"] == "vasicek"]
    return (
        f"Across these choices, Vasicek's covariance share runs from {rows['covariance_share'].min():.0%} to "
        f"{rows['covariance_share'].max():.0%}. Its Bayes factor against the binomial is "
        f"{as_odds(rows['evidence'].min())} at worst, and "
        f"{as_odds(rows['evidence'].max())} at best."
    )


def moment_estimate(counts: pd.DataFrame, seed: int = 0) -> Interval:
    """The asset correlation by moments, with a 95% bootstrap interval that takes blocks as independent."""
    years = np.random.default_rng(seed).integers(len(counts), size=(1001, len(counts)))
    years[0] = np.arange(len(counts))
    obligors, defaults = counts.to_numpy(float).T[:, years]
    single = (defaults / obligors).mean(axis=1)
    pairs = (defaults * (defaults - 1) / np.maximum(obligors * (obligors - 1), 1)).mean(axis=1)
    rho = asset_correlation(single, pairs - single**2)
    return interval(rho[1:])._replace(median=rho[0])


def correlation_estimates(direct: Fit, monthly: Fit, seed: int = 0) -> pd.DataFrame:
    """Static estimates on the blocks of `direct`, beside what the baseline `monthly` implies for them."""
    history = mixing_moments(monthly, [direct.scale])["probit_index"][0]
    theta = monthly.thinned(250).theta

    def long_run(phi: Floats) -> Interval:
        mixing = stationary_mixing(theta.mu, phi, theta.sigma_x, direct.scale // monthly.scale)
        return interval(probit_index(to_probit(mixing)))

    estimates = {
        "Static, moments": moment_estimate(observed(direct.by_block), seed),
        "Static, maximum likelihood": likelihood_estimate(observed(direct.by_block)),
        "Baseline, this history": Interval(np.nan, history, np.nan),
        "Baseline, long run": long_run(theta.phi),
        "Baseline without persistence": long_run(0 * theta.phi),
    }
    rows = [(name, each.median, each.lower, each.upper) for name, each in estimates.items()]
    return pd.DataFrame(rows, columns=["method", "estimate", "lower", "upper"])


def plot_correlation_estimates(table: pd.DataFrame) -> Figure:
    """Static estimates of the asset correlation beside the baseline's."""
    figure, (axes,) = panels(1, height=2.6)
    for row in table.itertuples():
        look = LOOK["vasicek" if row.method.startswith("Static") else "binomial"]
        name = fill(row.method, 20)
        axes.plot([row.lower, row.upper], [name] * 2, color=look["color"])
        axes.plot(row.estimate, name, look["marker"], color=look["color"], markersize=7)
    axes.set(xlabel="Asset correlation", xlim=(0, None), ylim=(len(table) - 0.5, -0.5))
    return figure
