"""Known truth: what each route and score makes of series whose dependence we chose."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from helpers.analysis.paper import direct_table, renormalized_table
from helpers.analysis.risk import (
    YES_ABOVE,
    best_evidence,
    judge,
    likelihood_estimate,
    moment_estimate,
    weigh,
)
from helpers.data import blocks
from helpers.fitting import fit, fit_report
from helpers.models import EXTENSIONS, MODELS, RESIDUAL, TABLE_II, Priors, latent_paths, simulate

MONTHS, DRAWS = 240, 400
SIZES = (5000, 500)
TRUTHS = ("none", "monthly correlation", "monthly contagion", "yearly factor")
_KEPT = (
    "persistence",
    "same_month_dependence",
    "largest_correlation",
    "calendar",
    "plain_yes",
    "failed_checks",
)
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


def true_dependence(truth: str, obligors: int) -> dict[str, Any]:
    """`simulate`'s arguments for this truth. Under contagion a default infects half an obligor on average."""
    return {
        "none": {},
        "monthly correlation": {"rho": 0.03},
        "monthly contagion": {"q": 0.5 / obligors},
        "yearly factor": {"yearly_rho": 0.12},
    }[truth]


def unmodelled(truth: str, rng: np.random.Generator) -> dict[str, Any]:
    """`simulate`'s arguments for a series with no dependence, but something that the paper's model lacks."""
    months, somewhere = np.arange(MONTHS), rng.integers(MONTHS // 4, 3 * MONTHS // 4)
    # At this level of risk, a probit that is 0.33 higher triples the rate.
    return {
        "recess month": {"month_effects": -0.22 * np.eye(12)[rng.integers(12)]},
        "quarter-end booking": {"month_effects": [0, 0, 0.2] * 4},
        "one weekday": {"weekday_effects": 0.07 * np.eye(7)[rng.integers(5)]},
        "break in level": {"shift": -0.33 * (months >= somewhere)},
        "trend": {"shift": 0.42 * (months / MONTHS - 0.5)},
        "one outlier": {"shift": 0.5 * (months == somewhere)},
        "two speeds": {"shift": latent_paths(0, 0.5, 0.1, rng.standard_normal(MONTHS))},
    }[truth]


def study_tasks(per_case: int, outside: bool = False) -> list[tuple[str, int, int]]:
    """Arguments of `study_row` for the whole study, or of `outside_row`."""
    truths, sizes = (OUTSIDE_TRUTHS, OUTSIDE_SIZES) if outside else (TRUTHS, SIZES)
    return [(truth, size, number) for number, truth, size in product(range(per_case), truths, sizes)]


def _answer(series: pd.DataFrame, seed: int) -> dict[str, Any]:
    """The verdict, and whether Vasicek's odds alone, with no calendar or second thoughts, would say yes."""
    evidence = weigh(series, draws=DRAWS, seed=seed)
    answer = judge(series, evidence, draws=DRAWS, seed=seed)
    plain = best_evidence(evidence.fits["vasicek", "off"]) - best_evidence(evidence.fits["binomial", "off"])
    failed = sum(check["result"] == "fail" for check in answer["checks"])
    return answer | {"plain_yes": int(plain > np.log(YES_ABOVE)), "failed_checks": failed}


def outside_row(truth: str, obligors: int, number: int) -> dict:
    """The verdict on one series from outside the model."""
    seed = 100_000 + 100 * number + 10 * OUTSIDE_TRUTHS.index(truth) + OUTSIDE_SIZES.index(obligors)
    cause = unmodelled(truth, np.random.default_rng([seed, 1]))
    answer = _answer(simulate(MONTHS, obligors, **TABLE_II, **cause, seed=seed), seed + 5)
    return {"truth": truth, "obligors": obligors, "number": number} | {name: answer[name] for name in _KEPT}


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
    answer = _answer(series, seed + 5)
    row = {"truth": truth, "obligors": obligors, "number": number}
    row |= {name: answer[name] for name in _KEPT}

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
    """How often the verdict on same-month dependence gives each answer, and what else it finds."""
    found = {answer: study["same_month_dependence"] == answer for answer in ("yes", "no", "cannot tell")}
    found |= {name: study[name] == "yes" for name in ("persistence", "calendar") if name in study}
    found |= {name: study[name] > 0 for name in ("plain_yes", "failed_checks") if name in study}
    cases = pd.DataFrame(found).groupby([study["obligors"], study["truth"]])
    rates = cases.mean().assign(series=cases.size())
    order = [*product(SIZES, TRUTHS), *product(OUTSIDE_SIZES, OUTSIDE_TRUTHS)]
    return rates.loc[[case for case in order if case in rates.index]].reset_index()
