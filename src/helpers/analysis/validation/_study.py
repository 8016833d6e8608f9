"""Known truth: what each route and score makes of series whose dependence we chose."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from helpers.analysis.paper import direct_table, renormalized_table
from helpers.analysis.risk import likelihood_estimate, moment_estimate, verdict
from helpers.data import blocks
from helpers.fitting import fit, fit_report
from helpers.models import EXTENSIONS, MODELS, RESIDUAL, TABLE_II, Priors, simulate

MONTHS, DRAWS = 240, 400
SIZES = (5000, 500)
TRUTHS = ("none", "monthly correlation", "monthly contagion", "yearly factor")


def true_dependence(truth: str, obligors: int) -> dict[str, Any]:
    """`simulate`'s arguments for this truth. Under contagion a default infects half an obligor on average."""
    return {
        "none": {},
        "monthly correlation": {"rho": 0.03},
        "monthly contagion": {"q": 0.5 / obligors},
        "yearly factor": {"yearly_rho": 0.12},
    }[truth]


def study_tasks(per_case: int) -> list[tuple[str, int, int]]:
    """Arguments of `study_row` for the whole study."""
    return [(truth, size, number) for number, truth, size in product(range(per_case), TRUTHS, SIZES)]


def study_row(truth: str, obligors: int, number: int) -> dict:
    """Simulate one series and put it through every route.

    A `gain:` column holds the better extension's score less the binomial's. The other columns with a
    colon hold an estimate of rho or q, and the ends of its 95% interval.
    """
    seed = 100 * number + 10 * TRUTHS.index(truth) + SIZES.index(obligors)
    series = simulate(MONTHS, obligors, **TABLE_II, **true_dependence(truth, obligors), seed=seed)
    fits = {
        (model, k): fit(series, model, k, draws=DRAWS, seed=seed + 5) for model, k in product(MODELS, (1, 12))
    }
    answer = verdict(series, draws=DRAWS, seed=seed + 5)
    row = {"truth": truth, "obligors": obligors, "number": number}
    row |= {name: answer[name] for name in ("persistence", "same_month_dependence", "largest_correlation")}

    direct = direct_table(fits).set_index(["scale", "model"])
    monthly, yearly = ({key: each for key, each in fits.items() if key[1] == k} for k in (1, 12))
    renormalized = renormalized_table(monthly, yearly, Priors()).set_index("model")
    for route, k in {"monthly": 1, "yearly": 12}.items():
        reports = {model: fit_report(fits[model, k]) for model in MODELS}
        for score, name in {
            "WAIC": "elpd_waic",
            "leave-one-out": "elpd_loo",
            "evidence": "log_evidence",
        }.items():
            row[f"gain:{route}:{score}"] = (
                max(reports[model][name] for model in EXTENSIONS) - reports["binomial"][name]
            )
    averaged, by_path = renormalized["elpd_per_block"], renormalized["elpd_per_block_by_path"]
    row["gain:renormalized:as published"] = averaged[list(EXTENSIONS)].max() - by_path["binomial"]
    row["gain:renormalized:all averaged"] = averaged[list(EXTENSIONS)].max() - averaged["binomial"]
    row["gain:renormalized:all by path"] = by_path[list(EXTENSIONS)].max() - by_path["binomial"]

    estimates = {("static moments", "rho"): moment_estimate(blocks(series, 12))}
    estimates["static likelihood", "rho"] = likelihood_estimate(blocks(series, 12))
    for model in EXTENSIONS:
        name = RESIDUAL[model]
        estimates["verdict", name] = {end: answer[f"{name}_{end}"] for end in ("lower", "upper")} | {
            "estimate": answer[name]
        }
        for route, table in {
            "monthly": direct.loc[1],
            "yearly": direct.loc[12],
            "renormalized": renormalized,
        }.items():
            values = table.loc[model, ["residual_lower", "residual_upper", "residual_median"]]
            estimates[route, name] = dict(zip(("lower", "upper", "estimate"), values, strict=True))
    return row | {
        f"{end}:{route}:{name}": x for (route, name), ends in estimates.items() for end, x in ends.items()
    }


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
    """How often the verdict on same-month dependence gives each answer."""
    cases = study.groupby(["obligors", "truth"], sort=False)
    rates = cases["same_month_dependence"].value_counts(normalize=True).unstack(fill_value=0.0)
    rates = rates.reindex(
        index=list(product(SIZES, TRUTHS)), columns=["yes", "no", "cannot tell"], fill_value=0.0
    )
    persistence = cases["persistence"].agg(lambda answers: np.mean(answers == "yes"))
    return rates.assign(series=cases.size(), persistence=persistence).reset_index().rename_axis(columns=None)
