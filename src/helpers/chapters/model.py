"""The chapter on the model: its priors, two engines on one posterior, and recovery of known truth."""

from dataclasses import replace
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure

from coarse_defaults.fitting.export import ArviZData, chain_diagnostics
from coarse_defaults.fitting.result import Fit
from coarse_defaults.fitting.sampling import sample_posterior
from coarse_defaults.model.distributions import draw_counts
from coarse_defaults.model.latent import TABLE_II, latent_paths, simulate
from coarse_defaults.model.priors import PAPER_PRIORS, Priors, pooled_probit
from coarse_defaults.read.counts import Counts
from coarse_defaults.results import band, interval
from coarse_defaults.style import BLUE, WIDTH, panels, plain_ticks, with_legend
from coarse_defaults.words import in_months, listed, named, plural
from helpers.analysis.routes import posterior_summary
from helpers.book.page import Page


def priors_in_words(priors: Priors) -> str:
    return (
        "The level is normal about the probit of the pooled default rate, with standard deviation "
        f"{priors.mu:g}. The shock size is half-normal with scale {priors.sigma_eta:g}, and the fraction "
        "kept "
        "is Beta({:g}, {:g}).".format(*priors.phi)
    )


def prior_predictive(series: pd.DataFrame, priors: Priors, seed: int = 0) -> pd.DataFrame:
    """The rate's level and swing, in the series (first row) and in 500 drawn from the baseline's prior."""
    rng = np.random.default_rng(seed)
    obligors = series["obligors"].to_numpy()
    mu = rng.normal(pooled_probit(series), priors.mu, 500)
    phi = np.minimum(rng.beta(*priors.phi, 500), 1 - 1e-9)
    sigma_eta = np.abs(rng.normal(0, priors.sigma_eta, 500))
    probits = latent_paths(mu, phi, sigma_eta, rng.standard_normal((500, len(series))))
    counts = np.vstack([series["defaults"], draw_counts("binomial", obligors, probits, 0, rng)])
    rates = counts[:, obligors > 0] / obligors[obligors > 0]
    level = rates.mean(axis=1)
    swing = np.divide(rates.std(axis=1), level, out=np.full(len(level), np.nan), where=level > 0)
    return pd.DataFrame({"source": ["observed"] + 500 * ["prior"], "level": level, "swing": swing})


def plot_prior_predictive(table: pd.DataFrame) -> Figure:
    """Where the data lies among series drawn from the prior."""
    figure, (axes,) = panels(1)
    drawn = table[(table["source"] == "prior") & (table["level"] > 0)]
    observed = table.iloc[0]
    sns.scatterplot(drawn, x="level", y="swing", color=BLUE, alpha=0.4, s=14, linewidth=0, ax=axes)
    axes.collections[0].set_label("A series drawn from the prior")
    axes.plot(observed["level"], observed["swing"], "*", color="black", markersize=14, label="Data")
    axes.set(
        xscale="log", yscale="log", xlabel="Mean default rate per period", ylabel="Its sd, over its mean"
    )
    plain_ticks(axes.xaxis, percent=True)
    plain_ticks(axes.yaxis)
    return with_legend(figure)


def plot_trace(trace: Any, names: list[str]) -> Figure:
    """ArviZ's, of every tenth draw."""
    import arviz as az  # the chapter has imported it

    plot = az.plot_trace if az.__version__.startswith("0.") else az.plot_trace_dist
    plot(trace.isel(draw=slice(None, None, 10)), var_names=names)
    plt.gcf().set_size_inches(WIDTH, 4.2)
    return plt.gcf()


def sampler_warnings(table: pd.DataFrame, divergences: int) -> list[str]:
    """Why the chapter's run of NUTS should not be trusted, if it should not. `table` is ArviZ's."""
    problems = [f"{plural(divergences, 'transition')} diverged"] if divergences else []
    if not table["r_hat"].max() <= 1.01:
        problems.append(f"its largest R-hat is {table['r_hat'].max():.3f}")
    if not table["ess_bulk"].min() >= 100:
        problems.append(f"its smallest ESS is {table['ess_bulk'].min():.0f}")
    if not problems:
        return []
    return [f"The model chapter's run of NUTS fell short: {listed(problems)}. No other page uses its draws."]


def compare_engines(exact: Fit, nuts: ArviZData) -> pd.DataFrame:
    """The two posterior means, and their difference in Monte Carlo standard errors."""
    rows = []
    for one in posterior_summary(exact).dropna(subset="ess").itertuples():
        draws = nuts.posterior[one.parameter].to_numpy()
        ess, r_hat = chain_diagnostics(draws)
        z = (one.mean - draws.mean()) / np.sqrt(one.sd**2 / one.ess + draws.var(ddof=1) / ess)
        rows.append((one.parameter, one.mean, draws.mean(), one.sd, ess, r_hat, z))
    return pd.DataFrame(rows, columns=["parameter", "exact", "nuts", "sd", "ess", "r_hat", "z"])


def engines(table: pd.DataFrame) -> str:
    """Whether the two engines agree."""
    apart = table["parameter"][~(table["z"].abs() < 4)].map(named)
    if apart.empty:
        return "NUTS and the exact engine agree on every mean, within four Monte Carlo standard errors."
    return (
        f"NUTS and the exact engine disagree on {listed(apart)}. Unless the model above was changed, one of "
        "them has not converged."
    )


def say_memory(page: Page, baseline: Fit) -> None:
    """The baseline's half-life."""
    life = interval(baseline.half_lives)
    page.say(
        "memory",
        f"In the baseline, a departure from the long-run level halves in {in_months(life.median)} months "
        f"(95% interval {in_months(life.lower)} to {in_months(life.upper)}).",
    )


def recovery(page: Page) -> pd.DataFrame:
    """Each model fitted to 20 years of 5,000 obligors simulated from it."""
    options = replace(page.options, priors=PAPER_PRIORS, scores=False)
    rows = []
    for model, rho, q in [("binomial", 0, 0), ("vasicek", 0.03, 0), ("davis-lo", 0, 1e-4)]:
        series = simulate(240, 5000, **TABLE_II, rho=rho, q=q, seed=page.seed)
        fitted = sample_posterior(Counts(series), model, options)
        page.warn(*(f"Simulated series: {text}" for text in fitted.warnings))
        truth = {**TABLE_II, "rho": rho, "q": q}
        rows += [
            {"model": model, "parameter": name, "truth": truth[name], **band(fitted.draws(name))}
            for name in fitted.parameters
        ]
    return pd.DataFrame(rows)
