"""One model at one scale, by either engine."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from coarse_defaults.base import Floats, InputError
from coarse_defaults.blocks import blocks, in_blocks, period_months
from coarse_defaults.engine import (
    Problem,
    Sample,
    emissions,
    exact_scores,
    log_likelihoods,
    log_pmf_at_probit,
    sample_exact,
)
from coarse_defaults.engine.weights import ENOUGH_DRAWS, pareto_k, sampled_waic
from coarse_defaults.model.distributions import log_pmf
from coarse_defaults.model.latent import Theta
from coarse_defaults.model.priors import (
    MODELS,
    PAPER_PRIORS,
    Overrides,
    parameter_names,
    pooled_probit,
    with_overrides,
)
from coarse_defaults.model.regressors import auto_calendar, centres, make_design, time_column
from coarse_defaults.read.counts import Counts
from coarse_defaults.read.covariate_checks import refuse_constant, values_on
from coarse_defaults.read.covariates import Covariates, as_covariates
from coarse_defaults.read.ends import finished
from coarse_defaults.read.series import as_counts
from coarse_defaults.words import plural

from .parallel import in_threads
from .result import Fit, FitOptions, log_bayes_factor
from .store import saved_arrays

if TYPE_CHECKING:
    from coarse_defaults.model.mix import Mix

RAW_TOTALS = (
    "The paper's fits take the totals over all vintages, so the ageing of the book passes for a moving PD in "
    "them. The verdict and the forecast allow for it."
)
_COMPARE = "Compare it with `fit --engine nuts`."
_IN_WORDS = {
    "mu": "the level",
    "phi": "the persistence",
    "sigma_eta": "the shock size",
    "rho": "the asset correlation",
    "q": "the contagion probability",
}
_TOLERANCE = 0.05  # nats
_LEAST_EFFECTIVE = 400  # draws, however few were asked for: the customary least

# What an engine gives, which is also what a saved fit holds. `thetas` is (chain, draw, [mu, phi, sigma_eta,
# residual, the design's coefficients...]), and `probit` and `log_likelihood` are (draw, block).
SavedFit = dict[str, Any]


def _interpolation_error(sample: Sample, problem: Problem) -> float:
    """In the log-likelihood of a few draws."""
    counts = problem.counts
    probits = sample.probits[:4].astype(float)
    residuals = sample.theta.residual[:4]
    wanted = log_pmf_at_probit(
        problem.model, counts["defaults"], counts["obligors"], probits, residuals[:, None]
    )
    errors = (log_likelihoods(sample.table, probits, residuals) - wanted).sum(axis=1)
    return np.ptp([0, *errors])


def _problems(sample: Sample, problem: Problem, tail: float) -> list[str]:
    """Why the exact engine's draws might be wrong, and what to do."""
    problems = []
    if tail > 0.7:
        problems.append("A few of its draws carry most of the weight, which a higher --draws may mend.")
    if sample.off_grid > 0.01:
        problems.append(
            f"The engine could not follow the path in {sample.off_grid:.0%} of its posterior. {_COMPARE}"
        )
    if sample.elsewhere > 0.001:  # a low bar, since only Laplace's approximation weighed it
        problems.append(
            "Its posterior has a second peak in q, which its draws leave out. Rely on another model's fit."
        )
    if (error := _interpolation_error(sample, problem)) > _TOLERANCE:
        problems.append(f"Its log-likelihood is off by up to {error:.2f}. {_COMPARE}")
    return problems


def _run_exact(problem: Problem, draws: int, seed: int, scores: bool) -> SavedFit:
    if problem.model not in MODELS:
        raise InputError(
            f"The exact engine has only the paper's models. Fit {problem.model} with --engine nuts."
        )
    sample = sample_exact(problem, draws, seed)
    if _interpolation_error(sample, problem) > _TOLERANCE:
        sample = sample_exact(problem, draws, seed, coarseness=0.6)
    tail = pareto_k(sample.log_weights)
    problems = _problems(sample, problem, tail)
    result: SavedFit = {
        "thetas": sample.columns()[None],
        "probit": sample.probits,
        "ess": sample.ess,
        "log_evidence": sample.log_evidence,
        "pareto_k": tail,
        "problems": problems,
    }
    if scores:
        pointwise, rough = exact_scores(sample, problem, seed)
        by_draw = log_likelihoods(sample.table, sample.probits, sample.theta.residual)
        result |= {**pointwise, "log_likelihood": by_draw.astype("f4")}
        if rough:
            problems.append(f"Its leave-one-out score is only rough in {plural(rough, 'extreme block')}.")
    return result


def _run_nuts(problem: Problem, draws: int, seed: int, scores: bool) -> SavedFit:
    from .export import chain_diagnostics
    from .nuts import sample_nuts  # PyMC takes seconds to import

    counts, model, _, _, design = problem
    posterior, divergences = sample_nuts(problem, draws, seed)
    drawn = [posterior[name] for name in parameter_names(model)]
    thetas = np.zeros((*drawn[0].shape, 4))
    thetas[..., : len(drawn)] = np.dstack(drawn)
    probit = np.concatenate(posterior["probit"])
    if design is not None:
        drawn.append(posterior["coefficients"])
        thetas = np.dstack([thetas, drawn[-1]])
        probit += np.concatenate(drawn[-1]) @ design.to_numpy().T
    ess, r_hat = np.transpose([chain_diagnostics(each) for each in drawn])
    problems = [f"{divergences} of its transitions diverged. Use the exact engine."] if divergences else []
    if not r_hat.max() <= 1.01:
        problems.append("Its chains disagree, which a higher --draws may mend.")
    result: SavedFit = {
        "thetas": thetas,
        "probit": probit.astype("f4"),
        "ess": np.nan_to_num(ess),
        "r_hat": r_hat,
        "problems": problems,
    }
    if scores:
        residuals = thetas[..., 3].ravel()
        if model in MODELS:
            by_draw = log_likelihoods(emissions(counts, model), probit, residuals)
        else:  # a model on trial has no compiled twin
            by_draw = log_pmf(model, counts["defaults"], counts["obligors"], ndtr(probit), residuals[:, None])
        result |= {**sampled_waic(by_draw), "log_likelihood": by_draw.astype("f4")}
    return result


def _in_blocks(covariates: pd.DataFrame, series: pd.DataFrame, scale: int) -> pd.DataFrame:
    """Each covariate's mean in each of the series' blocks."""
    values = values_on(covariates, series.index)
    length = scale // period_months(series)
    means = in_blocks(values.to_numpy().T, length).mean(axis=-1).T
    result = pd.DataFrame(means, series.index[::length][: len(means)], values.columns)
    refuse_constant(result, f"In {scale}-month blocks")
    return result


def _run_or_load(problem: Problem, options: FitOptions) -> SavedFit:
    engine = _run_exact if options.engine == "exact" else _run_nuts
    inputs = [
        problem.counts.to_numpy().tolist(),
        problem.centre,
        problem.model,
        options.engine,
        vars(options.priors),
        int(options.draws),
        int(options.seed),
        options.scores,
        None if problem.design is None else problem.design.to_numpy().tolist(),
    ]
    return saved_arrays(
        options.cache, inputs, partial(engine, problem, options.draws, options.seed, options.scores)
    )


def _warnings(problems: list[str], ess: Floats, model: str, scale: int, options: FitOptions) -> list[str]:
    """One warning, with every reason not to trust the fit. A book has several fits, so it says which."""
    enough = np.clip(options.draws // 2, _LEAST_EFFECTIVE, ENOUGH_DRAWS)  # the exact engine aims at half
    if ess.min() < enough:
        weakest = [*parameter_names(model), "a coefficient"][ess.argmin()]
        few = f"It has only {ess.min():.0f} effective draws of {_IN_WORDS.get(weakest, weakest)}"
        problems = [*problems, f"{few}, short of {enough:,}. Raise --draws."]
    if not problems:
        return []
    causes = ["the calendar"] if options.calendar == "on" else []
    if options.covariates is not None:
        causes.append("covariates")
    if options.trend:
        causes.append("a trend")
    name = f"{scale}-month {model if model.endswith('binomial') else model.title()} fit"
    if causes:
        name += f" with {' and '.join(causes)}"
    return [" ".join([f"Treat the {name} with care.", *problems])]


def without_and_with_calendar(counts: Counts, model: str, options: FitOptions) -> list[Fit]:
    """One model both ways, by the exact engine, which alone has the evidence to compare them."""
    tasks = [(counts, model, replace(options, engine="exact", calendar=each)) for each in ("off", "on")]
    return in_threads(sample_posterior, tasks)


def sample_posterior(counts: Counts, model: str, options: FitOptions) -> Fit:
    """The work of `fit`. Its warnings are the sampler's alone."""
    parameter_names(model)  # refuses an unknown model
    scale = counts.period_months if options.scale is None else int(options.scale)
    if options.calendar == "auto" and scale % 12:
        lacking, having = without_and_with_calendar(counts, model, options)
        better = having if auto_calendar("fit", log_bayes_factor(having, lacking)) else lacking
        return better if options.engine == "exact" else better.refit(engine=options.engine)
    if options.calendar == "auto":
        options = replace(options, calendar="off")
    mix = options.mix
    by_block = blocks(mix.weighed.loc[counts.frame.index] if mix else counts.frame, scale, options.exposure)
    centre = pooled_probit(by_block)
    by_block.iloc[list(options.leave_out)] = 0  # no obligors, no information
    covariates = options.covariates and _in_blocks(options.covariates.frame, counts.frame, scale)
    design = make_design(
        by_block.index,
        scale,
        options.calendar == "on",
        covariates=covariates,
        mix=mix and mix.doubts.loc[by_block.index],
        trend=time_column(by_block.index) if options.trend else None,
    )
    centred = None if design is None else design - centres(design)
    result = _run_or_load(Problem(by_block, model, options.priors, centre, centred), options)

    draws = np.concatenate(result["thetas"])
    problems = list(map(str, result["problems"]))
    return Fit(
        counts=counts,
        model=model,
        options=options,
        scale=scale,
        by_block=by_block,
        design=design,
        chains=len(result["thetas"]),
        theta=Theta(*draws[:, :4].T),
        betas=draws[:, 4:],
        paths=result["probit"],
        effective_sizes=result["ess"],
        scores={name: result[name] for name in ("elpd_waic", "p_waic", "elpd_loo") if name in result},
        warnings=_warnings(problems, result["ess"], model, scale, options),
        problems=problems,
        r_hat=result.get("r_hat"),
        pareto_k=float(result["pareto_k"]) if "pareto_k" in result else None,
        log_evidence=float(result["log_evidence"]) if "log_evidence" in result else None,
        log_likelihood=result.get("log_likelihood"),
    )


def mix_of(counts: Counts) -> "Mix | None":
    """The relative risks of the counts' ages and vintages, if they have any."""
    if counts.vintages is None:
        return None
    from coarse_defaults.model.mix import Mix  # slow to import

    counts.blocks(counts.period_months)  # refuses a series with too little in it
    return Mix(counts)


def cautions(counts: Counts, covariates: Covariates | None) -> list[str]:
    """The warnings about the inputs that go with every result."""
    return (covariates.warnings if covariates else []) + counts.cautions


def fit(
    counts: Counts | pd.DataFrame,
    model: str = "binomial",
    scale: int | None = None,
    *,
    engine: str = "exact",
    priors: Overrides = None,
    draws: int = 2000,
    seed: int = 0,
    exposure: str = "start",
    scores: bool = True,
    cache: str | Path | None = None,
    calendar: str = "off",
    covariates: Covariates | pd.DataFrame | None = None,
) -> Fit:
    """Fit `model` directly to blocks of `scale` months (by default, the series' own periods).

    `priors` replace the paper's, as in {"rho": (1, 20)}. `exposure` says which obligors a block has:
    "start", "mean" or "obligor-months". Turning `scores` off saves the time of WAIC and leave-one-out.
    With `cache`, a folder, the fit is saved there and found again while the counts, settings and code stay
    the same. `calendar` is "on" to fit month and weekday effects with the rest, or "auto" to keep them if the
    evidence is for them. The probit includes those and any `covariates`.
    """
    counts = finished(as_counts(counts))
    covariates = as_covariates(covariates)
    chosen = with_overrides(PAPER_PRIORS, priors)
    options = FitOptions(scale, engine, chosen, draws, seed, exposure, scores, cache, calendar, covariates)
    fitted = sample_posterior(counts, model, options)
    raw = [] if counts.vintages is None else [RAW_TOTALS]
    return replace(fitted, warnings=cautions(counts, covariates) + raw + fitted.warnings)
