"""Known truth: what each route made of series whose dependence we chose, in benchmarks/known_truth.py."""

from itertools import product

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure

from coarse_defaults.style import panels
from helpers.book.page import Page

SIZES = (5000, 500)
TRUTHS = ("none", "monthly correlation", "monthly contagion", "yearly factor")
OUTSIDE_SIZES = (5000, 100_000)
OUTSIDE_TRUTHS = (
    "recess month",
    "quarter-end booking",
    "one weekday",
    "break in level",
    "trend",
    "one outlier",
    "two speeds",
)


def true_dependence(truth: str, obligors: int) -> dict[str, float]:
    """`simulate`'s arguments for this truth. Under contagion a default infects half an obligor on average."""
    return {
        "none": {},
        "monthly correlation": {"rho": 0.03},
        "monthly contagion": {"q": 0.5 / obligors},
        "yearly factor": {"yearly_rho": 0.12},
    }[truth]


def detection_rates(study: pd.DataFrame) -> pd.DataFrame:
    """How often each route and score reports dependence: a false alarm where the truth is "none"."""
    found = {tuple(name.split(":")[1:]): study[name] > 0 for name in study if name.startswith("gain:")}
    for method in ("moments", "likelihood"):
        found["static", f"{method}, interval above 0"] = study[f"lower:static {method}:rho"] > 0
    found["verdict", "says yes"] = study["same_month_dependence"] == "yes"
    frames = []
    for (route, score), hits in found.items():
        rates = hits.groupby([study["obligors"], study["truth"]], sort=False).mean().unstack()[list(TRUTHS)]
        frames.append(rates.reset_index().assign(route=route, score=score))
    return pd.concat(frames).sort_values("obligors", ascending=False, kind="stable").rename_axis(columns=None)


def estimate_errors(study: pd.DataFrame) -> pd.DataFrame:
    """Each route's mean estimate, bias and 95% interval coverage, wherever its parameter has a true value."""
    rows = []
    routes = [name.split(":")[1:] for name in study if name.startswith("estimate:")]
    for (route, name), (size, truth) in product(routes, product(SIZES, TRUTHS)):
        dependence = true_dependence(truth, size)
        if dependence and ("q" in dependence) != (name == "q"):
            continue
        target = sum(dependence.values())
        if "rho" in dependence and route not in ("monthly", "verdict"):
            target /= 12  # to first order, a year averages twelve independent monthly factors
        case = study[(study["truth"] == truth) & (study["obligors"] == size)]
        lower, estimate, upper = (case[f"{end}:{route}:{name}"] for end in ("lower", "estimate", "upper"))
        errors = {"mean": estimate.mean(), "bias": estimate.mean() - target}
        errors["coverage"] = np.mean((lower <= target) & (target <= upper))
        rows.append(
            {"obligors": size, "truth": truth, "route": route, "parameter": name, "target": target, **errors}
        )
    return pd.DataFrame(rows)


def verdict_rates(study: pd.DataFrame) -> pd.DataFrame:
    """How often the verdict on same-month dependence gives each answer, and what else it finds."""
    found = {answer: study["same_month_dependence"] == answer for answer in ("yes", "no", "cannot tell")}
    found |= {name: study[name] == "yes" for name in ("persistence", "calendar", "trend") if name in study}
    found |= {
        name: study[name] > 0 for name in ("plain_yes", "failed_checks", "yearly_jumps") if name in study
    }
    cases = pd.DataFrame(found).groupby([study["obligors"], study["truth"]])
    rates = cases.mean().assign(series=cases.size())
    order = [*product(SIZES, TRUTHS), *product(OUTSIDE_SIZES, OUTSIDE_TRUTHS)]
    return rates.loc[[case for case in order if case in rates.index]].reset_index()


_HEADINGS = {
    "none": "None",
    "monthly correlation": "Monthly\nfactor",
    "monthly contagion": "Monthly\ncontagion",
    "yearly factor": "Yearly\nfactor",
}
_SCORES = {
    "as published": "author's scoring",
    "all averaged": "scored alike",
    "all by path": "path by path",
    "evidence": "marginal likelihood",
    "likelihood, interval above 0": "interval above 0",
}


def plot_detection_rates(rates: pd.DataFrame) -> Figure:
    """How often the main routes report dependence in the larger portfolio, by the truth."""
    size = rates["obligors"].max()
    rows = rates[(rates["obligors"] == size) & ~rates["score"].str.contains("moments")]
    scores = rows["score"].replace(_SCORES)
    cells = 100 * rows.set_index(rows["route"].str.capitalize() + ":\n" + scores)[list(TRUTHS)]
    figure, (axes,) = panels(1, height=0.8 + 0.42 * len(rows))
    sns.heatmap(
        cells.rename(columns=_HEADINGS),
        vmin=0,
        vmax=100,
        cmap="Blues",
        annot=True,
        fmt=".0f",
        cbar=False,
        ax=axes,
    )
    axes.set(title=f"True dependence, with {size:,} obligors", ylabel="")
    axes.xaxis.tick_top()
    axes.tick_params(length=0, labelrotation=0, labelsize=9.5)
    axes.axvline(1, color="black")
    axes.grid(False)
    return figure


def show_readings(page: Page, results: pd.DataFrame) -> None:
    """What the study says of the paper's method, in the larger portfolio unless it names the other."""
    rates = detection_rates(results)
    errors = estimate_errors(results)
    found = rates[rates["obligors"] == max(SIZES)].set_index(["route", "score"])
    rho = errors[errors["parameter"] == "rho"].set_index(["obligors", "truth", "route"])
    mean = rho["mean"][max(SIZES)]
    thin = rho["mean"][min(SIZES)]
    target = rho["target"][max(SIZES), "monthly correlation", "renormalized"]
    verdicts = verdict_rates(results).set_index(["obligors", "truth"]).loc[max(SIZES), "yearly factor"]
    published = found.loc["renormalized", "as published"]
    by_path = found.loc["renormalized", "all by path"]
    page.say(
        "study_mechanism",
        "With no dependence at all, the direct yearly fit finds a mean correlation of "
        f"{mean['none', 'yearly']:.3f}.",
        "The paper's mechanism holds.",
    )
    page.say(
        "study_recovery",
        f"The monthly factor leaves a year a correlation of {target:.4f}, and the route's mean estimate is "
        f"{mean['monthly correlation', 'renormalized']:.4f}. But it finds {mean['none', 'renormalized']:.4f} "
        f"where there is none, and with {min(SIZES)} obligors that bias is "
        f"{thin['none', 'renormalized']:.3f}.",
        "Renormalizing recovers monthly dependence.",
    )
    page.say(
        "study_hiding",
        f"The true 0.12 comes out at {mean['yearly factor', 'renormalized']:.4f}, and at "
        f"{mean['yearly factor', 'verdict']:.4f} in the verdict, though one of its checks warns in "
        f"{verdicts['yearly_jumps']:.0%} of series.",
        "It misses a yearly factor, as our verdict does.",
    )
    page.say(
        "study_scoring",
        f"The author's scoring shows a gain in {published['none']:.0%} of independent series. Scored alike, "
        "the binomial nearly always wins, since its paths copy the counts most closely. Path by path, a "
        f"yearly factor shows in {by_path['yearly factor']:.0%} of series, but with {by_path['none']:.0%} "
        "false alarms.",
        "Its gain comes from the scoring.",
    )
    page.table(
        "known_truth_detection",
        rates,
        caption=f"Every rate, each from {results.value_counts(['obligors', 'truth']).min()} series.",
    )
    caption = "Each estimate's bias and coverage. No Bayesian interval can hold a truth of exactly zero."
    page.table("known_truth_estimates", errors, caption=caption)
