"""Does the paper's reading survive other scores, a null comparison, other priors and other exposures?"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from helpers import InputError
from helpers.analysis.paper import Fits, describe_fit, gain
from helpers.analysis.risk import log_bayes_factor
from helpers.fitting import Fit, fit, fit_warnings, in_threads, posterior_thetas
from helpers.models import MODELS, RESIDUAL, Priors, draw_counts, latent_paths

NULL_SERIES, NULL_DRAWS = 19, 200  # a twentieth series falls outside the range of 19 one time in ten
OTHER_PRIORS: dict[str, dict] = {
    "Flat rho and q": {"rho": (1, 1), "q": (1, 1)},
    "Small rho and q": {"rho": (1, 200), "q": (1, 20_000)},
    "Open phi": {"phi": (2, 2)},
}


def score_table(fits: Fits) -> pd.DataFrame:
    """Each extension's total gain on the binomial: WAIC and leave-one-out with errors, and evidence."""
    rows = []
    for (model, scale), extension in fits.items():
        if model in RESIDUAL:
            baseline, count = fits["binomial", scale], extension.posterior.sizes["block"]
            row = {"scale": scale, "model": model, "blocks": count}
            for score in ("waic", "loo"):
                mean, error = gain(extension.scores[f"elpd_{score}"], baseline.scores[f"elpd_{score}"])
                row |= {score: count * mean, f"{score}_se": count * error}
            rows.append(row | {"evidence": log_bayes_factor(extension, baseline)})
    return pd.DataFrame(rows)


def null_band(series: pd.DataFrame, fits: Fits, priors: Priors, seed: int = 0) -> pd.DataFrame:
    """Each direct fit's covariance share, beside its range over series simulated from the fitted baseline."""
    rng, keys = np.random.default_rng(seed), [key for key in fits if key[0] in RESIDUAL]
    mu, phi, sigma_eta, _ = posterior_thetas(fits["binomial", min(k for _, k in fits)], NULL_SERIES).T
    probits = latent_paths(mu, phi, sigma_eta, rng.standard_normal((NULL_SERIES, len(series))))
    simulated = [
        series.assign(defaults=row) for row in draw_counts("binomial", series["obligors"], probits, 0, rng)
    ]

    def share(null: pd.DataFrame, model: str, scale: int) -> float:
        try:
            refit = fit(null, model, scale, priors=priors, draws=NULL_DRAWS, seed=seed, scores=False)
        except InputError:  # this simulated series has no defaults, or more than a block can hold
            return np.nan
        return describe_fit(refit)["covariance_share"]

    shares = in_threads(share, [(null, *key) for key in keys for null in simulated])
    nulls = pd.DataFrame(np.reshape(shares, (len(keys), NULL_SERIES)))
    columns = ["scale", "model", "covariance_share", "covariance_share_lower", "covariance_share_upper"]
    table = pd.DataFrame([describe_fit(fits[key]) for key in keys])[columns]
    return table.assign(
        lower=nulls.min(axis=1),
        median=nulls.median(axis=1),
        upper=nulls.max(axis=1),
        series=nulls.count(axis=1),
    )


def sensitivity(series: pd.DataFrame, scales: Sequence[int], priors: Priors, **settings: Any) -> pd.DataFrame:
    """The shortest and longest direct fits under other priors and exposures. `settings` go to `fit`."""
    ends = sorted({scales[0], scales[-1]})
    choices = {"As in the chapters": {}, **OTHER_PRIORS}
    cases = [(name, k, replace(priors, **change), "start") for k in ends for name, change in choices.items()]
    exposures = {"Mean obligors": "mean", "Obligor-months": "obligor-months"}
    cases += [(name, k, priors, exposure) for k in ends[1:] for name, exposure in exposures.items()]

    def refit(model: str, scale: int, chosen: Priors, exposure: str) -> Fit | str:
        if model == "binomial":  # it has no rho or q, so one fit serves every prior on them
            chosen = replace(chosen, rho=priors.rho, q=priors.q)
        try:
            return fit(series, model, scale, priors=chosen, exposure=exposure, **settings)
        except InputError as reason:
            return str(reason)

    results = iter(in_threads(refit, [(model, *case[1:]) for case in cases for model in MODELS]))
    rows, warnings = [], []
    for name, scale, *_ in cases:
        fits = [next(results) for _ in MODELS]
        problems = [
            text for each in fits for text in ([each] if isinstance(each, str) else fit_warnings(each))
        ]
        warnings += [f'{text} That is for the choice "{name}".' for text in problems]
        if not any(isinstance(each, str) for each in fits):
            scores = score_table({(model, scale): each for model, each in zip(MODELS, fits, strict=True)})
            rows += [
                {"choice": name} | describe_fit(each) | row
                for each, row in zip(fits[1:], scores.to_dict("records"), strict=True)
            ]
    table = pd.DataFrame(rows).sort_values(["model", "scale"], ascending=[False, True], kind="stable")
    table.attrs["warnings"] = warnings
    return table
