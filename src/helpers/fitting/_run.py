"""One model at one scale, by either engine, as plain arrays. The `fit` command needs no more than this."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from helpers import Floats, InputError, plural
from helpers.data import as_series, blocks, in_blocks, period_months, refuse_constant
from helpers.fitting._engine import (
    Problem,
    Sample,
    emissions,
    exact_scores,
    log_likelihoods,
    log_pmf_at_probit,
    sample_exact,
)
from helpers.fitting._store import Arrays, remembered, saved_path
from helpers.fitting._weights import ENOUGH_DRAWS, pareto_k, sampled_waic
from helpers.models import (
    MODELS,
    PAPER_PRIORS,
    Priors,
    by_month,
    centres,
    check_calendar,
    learnt_groups,
    log_pmf,
    make_design,
    parameter_names,
    pooled_probit,
)

SCORES = ("elpd_waic", "p_waic", "elpd_loo")


class Run(NamedTuple):
    """A fit, before it is dressed as ArviZ data."""

    counts: pd.DataFrame
    design: pd.DataFrame | None
    arrays: Arrays  # what a saved fit holds
    about: dict[str, Any]  # the posterior's attributes


def _doubts(sample: Sample, counts: pd.DataFrame, model: str, tail: float) -> list[str]:
    """Why the exact engine's draws might be wrong."""
    problems = []
    if tail > 0.7:
        problems.append(f"its importance weights have a heavy tail (Pareto k {tail:.2f}, above 0.7)")
    if sample.off_grid > 0.01:
        problems.append(
            f"about {sample.off_grid:.0%} of its posterior lies where no grid could follow the path"
        )
    if sample.elsewhere > 0.001:  # a low bar, since only Laplace's approximation weighed it
        problems.append("its posterior has a second peak in q, which its draws leave out")
    probits, residuals = sample.probits[:4].astype(float), sample.thetas[:4, 3]
    wanted = log_pmf_at_probit(model, counts["defaults"], counts["obligors"], probits, residuals[:, None])
    errors = (log_likelihoods(sample.table, probits, residuals) - wanted).sum(axis=1)
    if (error := max(errors.max(), 0) - min(errors.min(), 0)) > 0.05:
        problems.append(f"its interpolated log-likelihood is off by up to {error:.2f}")
    return problems


def _run_exact(problem: Problem, draws: int, seed: int, scores: bool) -> Arrays:
    counts, model = problem.counts, problem.model
    if model not in MODELS:
        raise InputError(f"The exact engine has only the paper's models. Fit {model} with --engine nuts.")
    sample = sample_exact(problem, draws, seed)
    tail = pareto_k(sample.log_weights)
    problems = _doubts(sample, counts, model, tail)
    result = {"thetas": sample.thetas[None], "probit": sample.probits[None], "ess": sample.ess}
    result |= {"log_evidence": np.array(sample.log_evidence), "pareto_k": np.array(tail)}
    if scores:
        pointwise, doubtful = exact_scores(sample, problem, seed)
        by_draw = log_likelihoods(sample.table, sample.probits, sample.thetas[:, 3])
        result |= pointwise | {"log_likelihood": by_draw[None].astype("f4")}
        if doubtful:
            problems.append(
                f"the leave-one-out score of {plural(doubtful, 'extreme block')} is only approximate"
            )
    return result | {"problems": np.array(problems, dtype=str)}


def _run_nuts(problem: Problem, draws: int, seed: int, scores: bool) -> Arrays:
    from helpers.fitting._arviz import chain_diagnostics
    from helpers.fitting._nuts import sample_nuts  # PyMC takes seconds to import

    counts, model, priors, _, design = problem
    posterior, divergences = sample_nuts(counts, model, priors, design, draws, seed)
    chains = [posterior[name] for name in parameter_names(model)]
    ess, r_hat = np.transpose([chain_diagnostics(each) for each in chains])
    probit, thetas = posterior["probit"], np.zeros((*chains[0].shape, 4))
    thetas[..., : len(chains)] = np.stack(chains, axis=-1)
    if design is not None:
        coefficients = posterior["coefficients"]
        thetas, probit = np.dstack([thetas, coefficients]), probit + coefficients @ design.to_numpy().T
        sizes, r_hats = np.transpose([chain_diagnostics(each) for each in np.moveaxis(coefficients, -1, 0)])
        ess, r_hat = np.append(ess, sizes.min()), np.append(r_hat, r_hats.max())
    problems = [f"{divergences} of its transitions diverged"] if divergences else []
    if not r_hat.max() <= 1.01:
        problems.append(f"its chains disagree (R-hat {r_hat.max():.3f}, above 1.01)")
    result = {"thetas": thetas, "probit": probit.astype("f4"), "ess": np.nan_to_num(ess), "r_hat": r_hat}
    if scores:
        paths, residuals = probit.reshape(-1, len(counts)), thetas[..., 3].ravel()
        if model in MODELS:
            by_draw = log_likelihoods(emissions(counts, model), paths, residuals)
        else:  # a model on trial has no compiled twin
            by_draw = log_pmf(model, counts["defaults"], counts["obligors"], ndtr(paths), residuals[:, None])
        result |= sampled_waic(by_draw) | {"log_likelihood": by_draw.reshape(probit.shape).astype("f4")}
    return result | {"problems": np.array(problems, dtype=str)}


def _in_blocks(covariates: pd.DataFrame, series: pd.DataFrame, scale: int) -> pd.DataFrame:
    """Each covariate's mean in each of the series' blocks."""
    values = covariates.reindex(series.index).astype(float).rename(columns=str)
    for row, column in np.argwhere(~np.isfinite(values.to_numpy()))[:1]:
        raise InputError(
            f'The covariate "{values.columns[column]}" has no value for {series.index[row]}. '
            "Covariates need the index of the series, as `read_covariates` gives it."
        )
    length = scale // period_months(series)
    means = in_blocks(values.to_numpy().T, length).mean(axis=-1).T
    result = pd.DataFrame(means, series.index[::length][: len(means)], values.columns)
    refuse_constant(result, f"In {scale}-month blocks")
    return result


def run_fit(
    series: pd.DataFrame,
    model: str = "binomial",
    scale: int | None = None,
    *,
    engine: str = "exact",
    priors: Priors = PAPER_PRIORS,
    draws: int = 2000,
    seed: int = 0,
    exposure: str = "start",
    scores: bool = True,
    cache: str | Path | None = None,
    calendar: str = "off",
    covariates: pd.DataFrame | None = None,
    leave_out: Sequence[int] = (),
) -> Run:
    """The work of `fit`, which explains the arguments."""
    names, engines = parameter_names(model), {"exact": _run_exact, "nuts": _run_nuts}
    if engine not in engines:
        raise InputError(f"Unknown engine {engine!r}. Choose exact or nuts.")
    if not 100 <= draws <= 100_000 or seed < 0:
        raise InputError(f"draws must be from 100 to 100,000 and seed not negative, not {draws} and {seed}.")
    check_calendar(calendar)
    series = as_series(series)
    scale = period_months(series) if scale is None else int(scale)
    counts = blocks(series, scale, exposure)

    centre = pooled_probit(counts)
    counts.iloc[list(leave_out)] = 0  # no obligors, no information

    def run(design: pd.DataFrame | None, engine: str) -> Arrays:
        design = None if design is None else design - centres(design)
        work = partial(engines[engine], Problem(counts, model, priors, centre, design), draws, seed, scores)
        if cache is None:
            return work()
        inputs = [
            counts.to_numpy().tolist(),
            centre,
            model,
            engine,
            asdict(priors),
            int(draws),
            int(seed),
            scores,
        ]
        return remembered(
            saved_path(cache, [*inputs, None if design is None else design.to_numpy().tolist()]), work
        )

    choices = [calendar] if calendar != "auto" else ["off", "on"] if scale % 12 else ["off"]
    by_block = None if covariates is None else _in_blocks(covariates, series, scale)
    designs = {each: make_design(counts.index, scale, each == "on", by_block) for each in choices}
    # Only the exact engine has the evidence.
    tried = {name: run(design, "exact") for name, design in designs.items() if len(designs) > 1}
    calendar = max(tried, key=lambda name: tried[name]["log_evidence"]) if tried else next(iter(designs))
    result = tried[calendar] if tried and engine == "exact" else run(designs[calendar], engine)

    problems, worst = result["problems"].tolist(), result["ess"].argmin()
    if result["ess"][worst] < ENOUGH_DRAWS:
        weakest = [*names, "a coefficient"][worst].replace("sigma_eta", "the shock size")
        problems.insert(
            0, f"it has only {result['ess'][worst]:.0f} effective draws of {weakest}, short of 1,000"
        )
    about = {"model": model, "scale": scale, "engine": engine, "exposure": exposure, "calendar": calendar}
    # A book has several fits of each model, so a warning says which it means.
    causes = ["the calendar"] * (calendar == "on") + ["covariates"] * (covariates is not None)
    name = f"{scale}-month {model if model.endswith('binomial') else model.title()} fit"
    name += f" with {' and '.join(causes)}" if causes else ""
    name += " under Beta({:g}, {:g}) for phi".format(*priors.phi)
    name += f", less {plural(len(leave_out), 'block')}" if len(leave_out) else ""
    about["warnings"] = "\n".join(f"Treat the {name} ({engine}) with care: {p}." for p in problems)
    about |= {name: float(result[name]) for name in ("log_evidence", "pareto_k") if name in result}
    return Run(counts, designs[calendar], result, about)


def _moments(draws: Floats) -> dict[str, float]:
    return {"mean": float(draws.mean()), "sd": float(draws.std(ddof=1)), "median": float(np.median(draws))}


def _known_causes(design: pd.DataFrame, coefficients: Floats, scale: int) -> dict[str, Any]:
    draws, found = pd.DataFrame(coefficients, columns=design.columns), {}
    if "months" in design:
        groups = learnt_groups(design)
        (months,) = by_month((design[groups] @ draws[groups].mean()).to_numpy()[None], design.index, scale)
        effects = [None if np.isnan(effect) else effect for effect in months.tolist()]
        found["calendar"] = {"months": effects, "days": draws["days"].mean().to_dict()}
        if design.index.freqstr.startswith("Q") and scale == 3:
            found["calendar"]["quarters"] = effects[::3]
    if "covariates" in design:
        found["coefficients"] = {name: _moments(x.to_numpy()) for name, x in draws["covariates"].items()}
    return found


def report(run: Run) -> dict[str, Any]:
    """What `coarse-defaults fit --json` prints."""
    counts, design, arrays, about = run
    thetas = arrays["thetas"].reshape(-1, arrays["thetas"].shape[-1])
    return {
        "model": about["model"],
        "scale": about["scale"],
        "blocks": len(counts),
        "engine": about["engine"],
        "parameters": {
            name: _moments(thetas[:, i]) for i, name in enumerate(parameter_names(about["model"]))
        },
        **({} if design is None else _known_causes(design, thetas[:, 4:], about["scale"])),
        **{name: float(arrays[name].sum()) if name in arrays else None for name in SCORES},
        "log_evidence": about.get("log_evidence"),
        "ess": float(arrays["ess"].min()),
        "warnings": about["warnings"].splitlines(),
    }
