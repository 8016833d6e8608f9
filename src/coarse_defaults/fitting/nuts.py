"""The `nuts` engine: `pymc_model`, sampled by nutpie in coordinates that suit NUTS."""

import math
import os
import tempfile
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from joblib.externals.loky import ProcessPoolExecutor

# isort: split
# After `pymc_model`, whose module keeps PyTensor from asking for a C compiler.
import nutpie
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace
from pytensor.tensor.rewriting import elemwise

from coarse_defaults.base import Floats, announce
from coarse_defaults.blocks import is_observed
from coarse_defaults.engine.weights import ENOUGH_DRAWS
from coarse_defaults.model.in_pymc import pymc_model, sum_by
from coarse_defaults.model.priors import Priors, parameter_names, pooled_probit
from coarse_defaults.model.regressors import MEDIAN_SCALES, learnt_groups, prior_sds

from .export import chain_diagnostics
from .gaussian import empirical_probit, pseudo_observations
from .parallel import deaf_to_hang_up, end_with

Tensor = Any  # PyTensor's own annotations do not cover its arithmetic
CHAINS = 4


def _coordinates(
    counts: pd.DataFrame, free: dict[str, Tensor], design: pd.DataFrame | None = None
) -> tuple[dict[str, Tensor], Tensor]:
    """The model's unconstrained variables as functions of the sampler's, and the log Jacobian.

    Each latent variable is measured from a rough guess at its mean given the parameters, in units of a
    rough guess at its sd. That is centred where the counts pin it down and non-centred where they do
    not, so neither funnel forms. The guesses change the speed, never the posterior.
    """
    # A skipped block is guessed from its neighbours.
    guessed = counts[["obligors", "defaults"]].where(counts["obligors"] > 0, axis=0)
    n, defaults = guessed.interpolate(limit_direction="both").to_numpy().T
    seen = empirical_probit(defaults, n)
    information = pseudo_observations(defaults, n, seen).precisions

    # Groups of at least 8 blocks and about 20 defaults have a well-known level, which stays centred.
    # In a short series sigma_eta can reach zero and tie the levels together, so that is one group.
    earned = np.minimum(np.add.reduceat(defaults, np.arange(0, len(n), 8)), 20)
    group = np.unique((np.cumsum(earned) - earned) // 20, return_inverse=True)[1][np.arange(len(n)) // 8]
    if len(n) <= 100:
        group[:] = 0
    size = np.bincount(group)[group]

    variance = pt.exp(2 * free["sigma_eta"])
    noise = size / np.bincount(group, information)[group]
    ridge = 0
    if "rho" in free:
        rho = pt.sigmoid(free["rho"])
        noise = noise + rho
    if "q" in free:
        # The counts fix p (1 + n q), not p: slide the path along that curve as q moves.
        spread = n * pt.sigmoid(free["q"])
        depth = pooled_probit(counts) ** 2 + 1.6  # log Phi(y) has slope -sqrt(y^2 + 1.6), nearly
        noise = noise * (1 + spread)
        ridge = np.sqrt(depth) - pt.sqrt(depth + 2 * pt.log1p(spread))

    level = sum_by(free["probit"], group)[group] / size
    weight = variance / (variance + noise)
    path_sd = pt.sqrt(weight * noise) / 0.1  # in units that leave levels and deviations alike in size
    values = dict(free)
    log_jacobian = 0
    regression = pt.zeros(len(n))
    if design is not None:
        scales = {name: pt.exp(free[f"scale_{name}"]) for name in learnt_groups(design)}
        prior = prior_sds(design, scales) ** -2
        # A block tells of a coefficient only as much as its count's noise and a typical shock of 0.07 allow.
        sds = (prior + 1 / (1 / information + 0.07**2) @ design.to_numpy() ** 2) ** -0.5
        values["coefficients"] = sds * free["coefficients"]
        log_jacobian = pt.log(sds).sum()
        regression = (values["coefficients"] * design.to_numpy()).sum(axis=1)
    wiggle = seen - regression - sum_by(seen - regression, group)[group] / size
    y = pooled_probit(counts) + ridge + level + weight * wiggle + path_sd * (free["probit"] - level)
    mu_sd = pt.sqrt(variance / (variance + 1 - pt.sigmoid(free["phi"]) ** 2))
    values |= {"probit": y, "mu": y.mean() + mu_sd * free["mu"]}
    log_jacobian += pt.sum((1 - 1 / size) * pt.log(path_sd)) + pt.log(mu_sd)

    if "factor" in free:
        precision = 1 + is_observed(counts) * information * rho / (1 - rho)
        implied = (y + regression - seen * pt.sqrt(1 - rho)) / pt.sqrt(rho)
        values["factor"] = (1 - 1 / precision) * implied + free["factor"] / pt.sqrt(precision)
        log_jacobian -= pt.log(precision).sum() / 2
    return values, log_jacobian


def compile_sampler(
    counts: pd.DataFrame, model: str, priors: Priors, design: pd.DataFrame | None = None
) -> Any:
    """`pymc_model` in the sampler's coordinates, compiled for `run_chains`."""
    names = parameter_names(model)
    # Logits and logs of small values: from q's prior mean, contagion alone would sink every obligor.
    start = {"phi": 2.5, "sigma_eta": -2.5, "rho": -4.5, "q": np.log(0.2 / counts["obligors"].max())}
    start |= {f"scale_{group}": np.log(median) for group, median in MEDIAN_SCALES.items()}
    start["factor"] = np.where(is_observed(counts), 0, 0.1)  # nutpie cannot start where a slope is zero
    shapes = {"probit": len(counts), "factor": len(counts)}
    kept = [*names, "probit"]
    if design is not None:
        shapes["coefficients"] = design.shape[1]
        kept.append("coefficients")
    # With a C compiler at hand PyTensor would spend many seconds building code that numba never uses.
    # Without one it fuses no loop of over 32 operands, which is NumPy's limit, and numba compiles each step.
    # Lifting that limit saves 10 to 20 seconds a fit.
    any_size = patch.object(elemwise, "elemwise_max_operands_fct", lambda _: 1024, create=True)
    with pytensor.config.change_flags(cxx=""), any_size:
        paper = pymc_model(counts, model, priors, design)
        with pm.Model(check_bounds=False) as sampled:
            free = {
                rv.name: pm.Flat(f"free_{rv.name}", shape=shapes.get(rv.name, ()), initval=start.get(rv.name))
                for rv in paper.free_RVs
            }
            values, log_jacobian = _coordinates(counts, free, design)
            swaps = {paper.rvs_to_values[rv]: values[rv.name] for rv in paper.free_RVs}
            pm.Potential("log_density", graph_replace(paper.logp(), swaps) + log_jacobian)
            for name in kept:
                transform = paper.rvs_to_transforms[paper[name]]
                pm.Deterministic(name, transform.backward(values[name]) if transform else values[name])
        # A unit of jitter spreads the chains' parameters usefully, but would wreck a path.
        return nutpie.compile_pymc_model(sampled, jitter_rvs={free[name] for name in names})


def run_chains(sampler: Any, draws: int, seed: int, chains: int = CHAINS, target_accept: float = 0.8) -> Any:
    """nutpie's trace of `draws` draws in each chain."""
    return nutpie.sample(
        sampler,
        draws=draws,
        tune=300,  # nutpie adapts from gradients too, and needs less than PyMC's 1,000
        chains=chains,
        seed=seed,
        target_accept=target_accept,
        save_warmup=False,
        progress_bar=False,
    )


def sample_nuts(
    counts: pd.DataFrame, model: str, priors: Priors, design: pd.DataFrame | None, draws: int, seed: int
) -> tuple[dict[str, Floats], int]:
    """About `draws` posterior draws as (chain, draw[, block]), and the divergences before thinning.

    A run that falls short of 1,000 effective draws (or half of `draws`, if that is less) is repeated
    at greater length and thinned, and one that diverges is repeated in smaller steps: twice at most.
    """
    parameter_names(model)
    # Compiling takes hundreds of megabytes, which only the end of a process gives back.
    announce("Compiling and sampling with NUTS, which can take minutes.")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        # The compiled code holds the counts, and PyTensor would keep it in the home folder.
        flags = f'{os.environ.get("PYTENSOR_FLAGS", "")},base_compiledir="{Path(scratch).as_posix()}"'
        env = {"TMPDIR": scratch, "PYTENSOR_FLAGS": flags}
        with deaf_to_hang_up():
            worker = ProcessPoolExecutor(1, initializer=end_with, initargs=(os.getpid(),), env=env)
            sampling = worker.submit(_sample, counts, model, priors, design, draws, seed)
        try:
            return sampling.result()
        finally:
            worker.shutdown(kill_workers=True)


def _sample(
    counts: pd.DataFrame, model: str, priors: Priors, design: pd.DataFrame | None, draws: int, seed: int
) -> tuple[dict[str, Floats], int]:
    names = parameter_names(model)
    sampler = compile_sampler(counts, model, priors, design)
    wanted = [*names, "probit"] if design is None else [*names, "probit", "coefficients"]
    kept = math.ceil(draws / CHAINS)
    target = min(ENOUGH_DRAWS, draws / 2)
    # Every draw of the path is held until the thinning, so memory bounds a run's length.
    longest = int(np.clip(4e6 // (CHAINS * kept * len(counts)), 1, 24))
    thin = min(2, longest)  # most fits need two draws for one that is kept
    accept = 0.8
    for _ in range(3):
        trace = run_chains(sampler, kept * thin, seed, target_accept=accept)
        posterior = {name: trace.posterior[name].to_numpy()[:, ::thin].copy() for name in wanted}
        divergences = int(trace.sample_stats["diverging"].sum())
        del trace
        ess = min(chain_diagnostics(posterior[name])[0] for name in names)
        longer = thin if ess >= target else int(np.fmin(np.ceil(1.6 * thin * target / ess), longest))
        stricter = 0.95 if divergences else accept
        if longer == thin and stricter == accept:
            break
        thin = longer
        accept = stricter
    return posterior, divergences
