"""The PyMC models against known answers, and the two engines against each other."""

import jupytext
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from joint_key import chapters_model, covariates_of, log_density_at_fixed_point
from known import KEYS, ROOT
from scipy.special import logsumexp, ndtr, ndtri

from helpers.data import read_segments
from helpers.fitting import _nuts, fit, fit_joint, fit_report
from helpers.fitting._nuts import _coordinates
from helpers.models import Priors
from helpers.models._pymc import davis_lo_log_pmf, pymc_model

# obligors, defaults, p, q and Appendix B's log-probability, summed in 40-digit arithmetic
DAVIS_LO = [
    (5000, 7, 0.001, 1.3e-5, -2.189085987439),
    (5000, 215, 0.005, 9.4e-4, -7.229138163698),
    (5000, 0, 0.001, 0.001, -5.002501667918),
    (5000, 1, 0.001, 0.001, -8.393564422734),
    (50, 50, 0.02, 0.1, -32.80758297902),
    (50, 12, 0.02, 0.1, -3.479281502884),
    (1000000, 15000, 0.01, 5e-7, -6.092250002621),
    (5000, 7, 0.001, 1e-14, -2.258795960716),
    (5000, 3, 0.01, 0.04, -240.4142250914),
]


@pytest.fixture(autouse=True)
def without_c():
    with pytensor.config.change_flags(cxx=""):
        yield


def evaluate(inputs, output):
    return pytensor.function(inputs, output, mode="FAST_COMPILE")


def simulated(months, obligors):
    rng, x = np.random.default_rng(3), np.zeros(months)
    for t in range(1, months):
        x[t] = 0.9 * x[t - 1] + rng.normal(0, 0.12)
    dates = pd.period_range("2001-01", periods=months, freq="M", name="date")
    return pd.DataFrame({"obligors": obligors, "defaults": rng.binomial(obligors, ndtr(x - 2.4))}, dates)


@pytest.mark.parametrize("row", range(len(DAVIS_LO)))
def test_davis_lo_log_probability(row):
    # All rows go in as blocks of one series, so a term that strays into a neighbour shows.
    n, defaults, p, q, expected = map(np.array, zip(*DAVIS_LO, strict=True))
    found = evaluate(
        [], davis_lo_log_pmf(defaults, n, pt.constant(p), pt.constant(q[row], dtype="float64"))
    )()
    assert np.isfinite(found).all()
    assert found[row] == pytest.approx(expected[row], abs=1e-6)


def test_the_chapters_models_are_the_packages():
    series, cells = simulated(6, 200), jupytext.read(ROOT / "notebooks" / "model.md").cells
    names = {"pm": pm, "ndtri": ndtri, "priors": Priors()} | {key: series[key].to_numpy() for key in series}
    exec("\n".join(cell.source for cell in cells if "with pm.Model()" in cell.source), names)
    point = {"mu": -2.3, "phi_logodds__": 2.0, "sigma_eta_log__": -2.0, "probit": np.linspace(-2.5, -2.2, 6)}

    def log_density(model, **more):
        return model.compile_logp(mode="FAST_COMPILE")(point | more)

    for model, more in {"binomial": {}, "vasicek": {"rho_logodds__": -3.0, "factor": np.ones(6)}}.items():
        assert log_density(names[model], **more) == pytest.approx(
            log_density(pymc_model(series, model), **more)
        )
    # The package sums over `unaided`, which the chapter keeps. The blocks' sums multiply.
    kept = names["davis_lo"].compile_logp(mode="FAST_COMPILE")
    point["q_logodds__"], defaults = -5.0, series["defaults"].to_numpy()
    whole = total = kept(point | {"unaided": defaults})
    for block, count in enumerate(defaults):
        others = [np.where(np.arange(6) == block, h, defaults) for h in range(count + 1)]
        total = total + logsumexp([kept(point | {"unaided": each}) - whole for each in others])
    assert total == pytest.approx(log_density(pymc_model(series, "davis-lo")))


def test_prior_paths_are_stationary():
    with pymc_model(simulated(6, 1000), "binomial"):
        prior = pm.sample_prior_predictive(2000, random_seed=1, compile_kwargs={"mode": "FAST_COMPILE"}).prior
    standard = (prior["probit"] - prior["mu"]) * np.sqrt(1 - prior["phi"] ** 2) / prior["sigma_eta"]
    assert standard.std(("chain", "draw")).to_numpy() == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("extra", [["rho", "factor"], ["q"]])
def test_the_samplers_coordinates_have_the_stated_jacobian(extra):
    # Long enough to be cut into stretches, which the short series below is not.
    counts, names = simulated(110, 200), ["mu", "phi", "sigma_eta", "probit", *extra]
    ends = np.cumsum([len(counts) if name in ("probit", "factor") else 1 for name in names])
    point = pt.vector()
    free = {
        name: point[end - len(counts) : end] if name in ("probit", "factor") else point[end - 1]
        for name, end in zip(names, ends, strict=True)
    }
    values, log_jacobian = _coordinates(counts, free)
    forward = evaluate([point], pt.concatenate([values[name].ravel() for name in names]))
    at = np.random.default_rng(0).normal(-1, 0.5, ends[-1])
    slopes = [(forward(at + step) - forward(at - step)) / 2e-5 for step in 1e-5 * np.eye(len(at))]
    assert evaluate([point], log_jacobian)(at) == pytest.approx(np.linalg.slogdet(slopes)[1], abs=1e-5)


# With regressors a case runs all the code that it would without. The model chapter compares the binomial.
@pytest.mark.parametrize("model", ["vasicek", "davis-lo"])
def test_the_engines_agree(model, monkeypatch):
    # In this process, where the cases share what numba compiles. test_maintaining.py starts a real one.
    monkeypatch.setattr(_nuts, "sample_nuts", _nuts._sample)
    series = simulated(36, 1000)
    series["defaults"] += 12 * (series.index.month == 3)
    series.iloc[20:23] = 0  # skipped
    covariates = pd.DataFrame({"z": 50 + 10 * np.sin(np.arange(36))}, series.index)
    causes = {"calendar": "on", "covariates": covariates}
    exact = fit(series, model, 1, engine="exact", seed=1, **causes)
    nuts = fit(series, model, 1, engine="nuts", seed=1, draws=1200, **causes)
    reports = fit_report(exact), fit_report(nuts)
    assert min(report["ess"] for report in reports) >= 400
    for name in exact.posterior.data_vars:
        ours, theirs = (np.concatenate(each.posterior[name].to_numpy()) for each in (exact, nuts))
        # Four standard errors of the difference between means of 400 and 1,000 effective draws.
        assert np.all(
            np.abs(ours.mean(0) - theirs.mean(0)) < 4 * np.sqrt(1 / 400 + 1 / 1000) * ours.std(0)
        ), name
        assert theirs.std(0) == pytest.approx(ours.std(0), rel=0.25), name
    assert reports[1]["elpd_waic"] == pytest.approx(reports[0]["elpd_waic"], abs=1)


def test_the_joint_fit_agrees_with_the_chapters_model_in_pymc():
    key = pd.read_csv(KEYS / "joint_key.csv")
    assert log_density_at_fixed_point(chapters_model(key)) == pytest.approx(
        key["log_density"][0], abs=1e-5
    ), "The chapter's model is not the one that was sampled. Run tests/joint_key.py."
    fit = fit_joint(
        read_segments(key[["date", "segment", "obligors", "defaults"]]),
        calendar="off",
        covariates=covariates_of(key),
    )
    theirs = key.pivot(index="date", columns="segment")
    ours = np.array([fit.probits(draw).T for draw in range(len(fit.mu))])
    assert fit.beta.mean() == pytest.approx(key["beta"][0], abs=0.2 * key["beta_sd"][0])
    assert fit.beta.std() == pytest.approx(key["beta_sd"][0], rel=0.12)
    assert fit.corrected
    assert np.abs((ours.mean(axis=0) - theirs["probit"]) / theirs["probit_sd"]).to_numpy().mean() < 0.1
    assert ours.std(axis=0).mean() == pytest.approx(key["probit_sd"].mean(), rel=0.05)
    assert np.abs(fit.theta.a).mean(axis=0) == pytest.approx(
        theirs["loading"].iloc[0].to_numpy(), abs=0.4 * key["loading_sd"].max()
    )
