"""Known truth: what each route made of series whose dependence we chose, in benchmarks/known_truth.py."""

from itertools import product

import numpy as np
import pandas as pd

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
    found |= {name: study[name] == "yes" for name in ("persistence", "calendar") if name in study}
    found |= {
        name: study[name] > 0 for name in ("plain_yes", "failed_checks", "yearly_jumps") if name in study
    }
    cases = pd.DataFrame(found).groupby([study["obligors"], study["truth"]])
    rates = cases.mean().assign(series=cases.size())
    order = [*product(SIZES, TRUTHS), *product(OUTSIDE_SIZES, OUTSIDE_TRUTHS)]
    return rates.loc[[case for case in order if case in rates.index]].reset_index()
