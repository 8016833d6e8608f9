"""`fit`: one model at one scale, by either engine, as ArviZ data."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from helpers._base import Floats, InputError
from helpers.data import blocks, period_months
from helpers.data._read import as_series
from helpers.fitting._compat import Fit, chain_diagnostics, pareto_k, to_arviz
from helpers.fitting._emissions import emissions, log_likelihoods
from helpers.fitting._exact import sample_exact
from helpers.fitting._scores import exact_scores, sampled_waic
from helpers.fitting._store import Arrays, remembered, saved_path
from helpers.models._counts import log_pmf_at_probit
from helpers.models._priors import RESIDUAL, Priors, parameter_names, pooled_probit

ENOUGH_DRAWS = 1000
_SCORES = ("elpd_waic", "p_waic", "elpd_loo")
PAPER_PRIORS = Priors()


def _run_exact(
    counts: pd.DataFrame, model: str, priors: Priors, draws: int, seed: int, scores: bool
) -> Arrays:
    sample = sample_exact(counts, model, priors, draws, seed, pooled_probit(counts))
    thetas, tail, problems = sample.thetas, pareto_k(sample.log_weights), []
    result = {"thetas": thetas[None], "probit": sample.probits[None], "ess": sample.ess}
    if tail > 0.7:
        problems.append(f"its importance weights have a heavy tail (Pareto k {tail:.2f}, above 0.7)")
    if sample.off_grid > 0.01:
        problems.append(
            f"about {sample.off_grid:.0%} of its posterior lies where no grid could follow the path"
        )
    if sample.elsewhere > 0.001:  # a low bar, since only Laplace's approximation weighed it
        problems.append("its posterior has a second peak in q, which its draws leave out")
    some = sample.probits[:4].astype(float)
    wanted = log_pmf_at_probit(model, counts["defaults"], counts["obligors"], some, thetas[:4, 3:])
    error = np.ptp(np.append((log_likelihoods(sample.table, some, thetas[:4, 3]) - wanted).sum(axis=1), 0))
    if error > 0.05:
        problems.append(f"its interpolated log-likelihood is off by up to {error:.2f}")
    if scores:
        pointwise, doubtful = exact_scores(sample, counts, model, priors, seed)
        result |= pointwise | {
            "log_likelihood": log_likelihoods(sample.table, sample.probits, thetas[:, 3])[None].astype("f4")
        }
        if doubtful:
            problems.append(f"the leave-one-out score of {doubtful} extreme block(s) is only approximate")
    extras = {
        "log_evidence": sample.log_evidence,
        "pareto_k": tail,
        "problems": np.array(problems, dtype=str),
    }
    return result | {name: np.asarray(value) for name, value in extras.items()}


def _run_nuts(
    counts: pd.DataFrame, model: str, priors: Priors, draws: int, seed: int, scores: bool
) -> Arrays:
    from helpers.fitting._nuts import sample_nuts  # PyMC takes seconds to import

    posterior, divergences = sample_nuts(counts, model, priors, draws, seed)
    chains = [posterior[name] for name in parameter_names(model)]
    ess, r_hat = np.transpose([chain_diagnostics(each) for each in chains])
    thetas, probit = np.stack([*chains, 0 * chains[0]][:4], axis=-1), posterior["probit"]
    problems = [f"{divergences} of its transitions diverged"] if divergences else []
    if not r_hat.max() <= 1.01:
        problems.append(f"its chains disagree (R-hat {r_hat.max():.3f}, above 1.01)")
    result = {"thetas": thetas, "probit": probit.astype("f4"), "ess": np.nan_to_num(ess), "r_hat": r_hat}
    if scores:
        pointwise = log_likelihoods(
            emissions(counts, model), probit.reshape(-1, len(counts)), thetas[..., 3].ravel()
        )
        result |= sampled_waic(pointwise) | {"log_likelihood": pointwise.reshape(probit.shape).astype("f4")}
    return result | {"problems": np.array(problems, dtype=str)}


def fit(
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
) -> Fit:
    """Fit `model` directly to blocks of `scale` months (by default, the series' own periods).

    The posterior holds mu, phi, sigma_eta, rho or q, and each block's `probit`. The `scores` group
    holds pointwise WAIC and leave-one-out scores, unless `scores` is off. With `cache`, a folder,
    the fit is saved there and found again while the counts, settings and code stay the same.
    """
    names, engines = parameter_names(model), {"exact": _run_exact, "nuts": _run_nuts}
    if engine not in engines:
        raise InputError(f"Unknown engine {engine!r}. Choose exact or nuts.")
    if not 100 <= draws <= 100_000 or seed < 0:
        raise InputError(f"draws must be from 100 to 100,000 and seed not negative, not {draws} and {seed}.")
    series = as_series(series)
    scale = period_months(series) if scale is None else int(scale)
    counts = blocks(series, scale, exposure)

    def run() -> Arrays:
        return engines[engine](counts, model, priors, draws, seed, scores)

    inputs = [counts.to_numpy().tolist(), model, engine, asdict(priors), int(draws), int(seed), scores]
    result = run() if cache is None else remembered(saved_path(cache, inputs), run)

    problems, worst = result["problems"].tolist(), result["ess"].argmin()
    if result["ess"][worst] < ENOUGH_DRAWS:
        problems.insert(
            0, f"it has only {result['ess'][worst]:.0f} effective draws of {names[worst]}, short of 1,000"
        )
    about = {"model": model, "scale": scale, "engine": engine, "exposure": exposure}
    about["warnings"] = "\n".join(
        f"Treat the {scale}-month {model} fit ({engine}) with care: {p}." for p in problems
    )
    about |= {name: float(result[name]) for name in ("log_evidence", "pareto_k") if name in result}
    each_draw, each_block = ("chain", "draw"), {"block": counts.index.astype(str).to_numpy(dtype=str)}
    coords = dict(zip(each_draw, map(np.arange, result["thetas"].shape), strict=False)) | each_block
    posterior = {name: (each_draw, result["thetas"][..., i]) for i, name in enumerate(names)}
    diagnostics = {name: ("parameter", result[name]) for name in ("ess", "r_hat") if name in result}
    groups = {
        "posterior": xr.Dataset(
            posterior | {"probit": ((*each_draw, "block"), result["probit"])}, coords, about
        ),
        "observed_data": xr.Dataset({"defaults": ("block", counts["defaults"].to_numpy())}, each_block),
        "constant_data": xr.Dataset({"obligors": ("block", counts["obligors"].to_numpy())}, each_block),
        "diagnostics": xr.Dataset(diagnostics, {"parameter": names}),
    }
    if scores:
        groups["log_likelihood"] = xr.Dataset(
            {"defaults": ((*each_draw, "block"), result["log_likelihood"])}, coords
        )
        groups["scores"] = xr.Dataset(
            {name: ("block", result[name]) for name in _SCORES if name in result}, each_block
        )
    return to_arviz(groups)


def posterior_draws(fit: Fit, name: str, most: int | None = None) -> Floats:
    """A variable's draws, chains joined and thinned evenly to `most`. "residual" is rho, q, or zeros."""
    if name == "residual" and fit.posterior.attrs["model"] not in RESIDUAL:
        return np.zeros_like(posterior_draws(fit, "mu", most))
    values = fit.posterior[RESIDUAL[fit.posterior.attrs["model"]] if name == "residual" else name].to_numpy()
    values = values.reshape(-1, *values.shape[2:])
    count = min(most or len(values), len(values))
    return values[np.arange(count) * len(values) // count].astype(float)


def posterior_thetas(fit: Fit, most: int | None = None) -> Floats:
    """Draws of (mu, phi, sigma_eta, residual), one to a row."""
    return np.column_stack(
        [posterior_draws(fit, name, most) for name in ("mu", "phi", "sigma_eta", "residual")]
    )


def fitted_counts(fit: Fit) -> pd.DataFrame:
    """The blocks that the fit saw."""
    columns = {
        "obligors": fit.constant_data["obligors"].to_numpy(),
        "defaults": fit.observed_data["defaults"].to_numpy(),
    }
    return pd.DataFrame(columns)


def fit_warnings(fit: Fit) -> list[str]:
    """Why this fit should not be fully trusted. Empty if it converged."""
    return fit.posterior.attrs["warnings"].splitlines()


def fit_report(fit: Fit) -> dict[str, Any]:
    """What `coarse-defaults fit --json` prints."""
    about, scores = fit.posterior.attrs, getattr(fit, "scores", {})
    parameters = {name: posterior_draws(fit, name) for name in parameter_names(about["model"])}
    return {
        "model": about["model"],
        "scale": about["scale"],
        "blocks": fit.posterior.sizes["block"],
        "engine": about["engine"],
        "parameters": {
            name: {"mean": float(x.mean()), "sd": float(x.std(ddof=1)), "median": float(np.median(x))}
            for name, x in parameters.items()
        },
        **{name: float(scores[name].sum()) if name in scores else None for name in _SCORES},
        "log_evidence": about.get("log_evidence"),
        "ess": float(fit.diagnostics["ess"].min()),
        "warnings": fit_warnings(fit),
    }
