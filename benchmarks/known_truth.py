"""The known-truth study behind "The remedy on known truth": python benchmarks/known_truth.py"""

import argparse
import sys
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import coarse_defaults as cd
from coarse_defaults.blocks import blocks
from coarse_defaults.fitting.checks import YEARLY_JUMPS
from coarse_defaults.fitting.parallel import spread
from coarse_defaults.forecasting.static import likelihood_estimate
from coarse_defaults.model.latent import TABLE_II, latent_paths
from coarse_defaults.model.priors import EXTENSIONS, MODELS, RESIDUAL, YES_ABOVE
from coarse_defaults.results import Interval
from coarse_defaults.verdicts.evidence import OPEN_OPTIONS, best_evidence, weigh
from coarse_defaults.verdicts.judge import judge
from helpers.analysis.routes import direct_table, renormalized_table
from helpers.chapters.robustness import moment_estimate
from helpers.study import OUTSIDE_SIZES, OUTSIDE_TRUTHS, SIZES, TRUTHS, true_dependence

FOLDER = Path(__file__).parents[1] / "data" / "synthetic"
MONTHS = 240
DRAWS = 400
_KEPT = (
    "persistence",
    "same_month_dependence",
    "largest_correlation",
    "calendar",
    "trend",
    "plain_yes",
    "failed_checks",
    "yearly_jumps",
)


def unmodelled(truth: str, rng: np.random.Generator) -> dict:
    """`simulate`'s arguments for a series with no dependence, but something that the paper's model lacks."""
    months = np.arange(MONTHS)
    somewhere = rng.integers(MONTHS // 4, 3 * MONTHS // 4)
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


def _answer(series: pd.DataFrame, seed: int) -> dict:
    """The verdict, and whether Vasicek's odds alone, with no calendar or second thoughts, would say yes."""
    options = replace(OPEN_OPTIONS, draws=DRAWS, seed=seed)
    evidence = weigh(cd.Counts(series), options)
    answer = judge(evidence)
    plain = best_evidence(evidence.fits["vasicek", "off"]) - best_evidence(evidence.fits["binomial", "off"])
    return vars(answer) | {
        "plain_yes": int(plain > np.log(YES_ABOVE)),
        "failed_checks": len(answer.failed_checks),
        "yearly_jumps": int(YEARLY_JUMPS in answer.failed_checks),
    }


def outside_row(truth: str, obligors: int, number: int) -> dict:
    """The verdict on one series from outside the model."""
    seed = 100_000 + 100 * number + 10 * OUTSIDE_TRUTHS.index(truth) + OUTSIDE_SIZES.index(obligors)
    cause = unmodelled(truth, np.random.default_rng([seed, 1]))
    answer = _answer(cd.simulate(MONTHS, obligors, **TABLE_II, **cause, seed=seed), seed + 5)
    return {"truth": truth, "obligors": obligors, "number": number} | {name: answer[name] for name in _KEPT}


def study_row(truth: str, obligors: int, number: int) -> dict:
    """Simulate one series and put it through every route.

    A `gain:` column holds the better extension's score less the binomial's. The other columns with a
    colon hold an estimate of rho or q, and the ends of its 95% interval.
    """
    seed = 100 * number + 10 * TRUTHS.index(truth) + SIZES.index(obligors)
    series = cd.simulate(MONTHS, obligors, **TABLE_II, **true_dependence(truth, obligors), seed=seed)
    fits = {
        (model, k): cd.fit(series, model, k, draws=DRAWS, seed=seed + 5)
        for model, k in product(MODELS, (1, 12))
    }
    answer = _answer(series, seed + 5)
    row = {"truth": truth, "obligors": obligors, "number": number}
    row |= {name: answer[name] for name in _KEPT}

    direct = direct_table(fits).set_index(["scale", "model"])
    monthly, yearly = ({key: each for key, each in fits.items() if key[1] == k} for k in (1, 12))
    renormalized = renormalized_table(monthly, yearly, cd.Priors()).set_index("model")
    for route, k in {"monthly": 1, "yearly": 12}.items():
        reports = {model: fits[model, k].to_dict() for model in MODELS}
        for score, name in {
            "WAIC": "elpd_waic",
            "leave-one-out": "elpd_loo",
            "evidence": "log_evidence",
        }.items():
            row[f"gain:{route}:{score}"] = (
                max(reports[model][name] for model in EXTENSIONS) - reports["binomial"][name]
            )
    averaged = renormalized["elpd_per_block"]
    by_path = renormalized["elpd_per_block_by_path"]
    row["gain:renormalized:as published"] = averaged[list(EXTENSIONS)].max() - by_path["binomial"]
    row["gain:renormalized:all averaged"] = averaged[list(EXTENSIONS)].max() - averaged["binomial"]
    row["gain:renormalized:all by path"] = by_path[list(EXTENSIONS)].max() - by_path["binomial"]

    estimates = {("static moments", "rho"): moment_estimate(blocks(series, 12))}
    estimates["static likelihood", "rho"] = likelihood_estimate(blocks(series, 12))
    for model in EXTENSIONS:
        name = RESIDUAL[model]
        estimates["verdict", name] = Interval(answer[f"{name}_lower"], answer[name], answer[f"{name}_upper"])
        tables = {"monthly": direct.loc[1], "yearly": direct.loc[12], "renormalized": renormalized}
        for route, table in tables.items():
            ends = table.loc[model, ["residual_lower", "residual_median", "residual_upper"]]
            estimates[route, name] = Interval(*ends)
    for (route, name), found in estimates.items():
        row[f"lower:{route}:{name}"] = found.lower
        row[f"upper:{route}:{name}"] = found.upper
        row[f"estimate:{route}:{name}"] = found.median
    return row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, help="for each truth and size: 200, or 100 with --outside")
    parser.add_argument("--outside", action="store_true", help="the truths from outside the model")
    parser.add_argument("--jobs", type=int, default=-1, help="worker processes; all cores by default")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    parser.add_argument("--out", type=Path)
    options = parser.parse_args()

    tasks, rows = study_tasks(options.series or (100 if options.outside else 200), options.outside), []
    for row in spread(outside_row if options.outside else study_row, tasks, options.jobs, options.scheduler):
        rows.append(row)
        print(f"\r{len(rows)} of {len(tasks)} series", end="", file=sys.stderr, flush=True)
    print(file=sys.stderr)
    table = pd.DataFrame(rows).sort_values(["truth", "obligors", "number"])
    out = options.out or FOLDER / ("outside_truth.csv" if options.outside else "known_truth.csv")
    table.to_csv(out, index=False, float_format="%.3g", lineterminator="\n")
