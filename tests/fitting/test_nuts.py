"""The PyMC models against known answers, and the two engines against each other."""

import _thread
import runpy
import signal
import threading
from functools import partial

import jupytext
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from known import KEYS, ROOT
from scipy.special import logsumexp, ndtr, ndtri

import coarse_defaults as cd
from coarse_defaults.fitting import nuts
from coarse_defaults.model.in_pymc import davis_lo_log_pmf, pymc_model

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
    names = {"pm": pm, "ndtri": ndtri, "beliefs": cd.Priors()} | {
        key: series[key].to_numpy() for key in series
    }
    exec("\n".join(cell.source for cell in cells if "with pm.Model()" in cell.source), names)
    point = {"mu": -2.3, "phi_logodds__": 2.0, "sigma_eta_log__": -2.0, "probit": np.linspace(-2.5, -2.2, 6)}

    def log_density(model, **more):
        return model.compile_logp(mode="FAST_COMPILE")(point | more)

    for model, more in {"binomial": {}, "vasicek": {"rho_logodds__": -3.0, "factor": np.ones(6)}}.items():
        assert log_density(names[model], **more) == pytest.approx(
            log_density(pymc_model(series, model, cd.Priors()), **more)
        )
    # The package sums over `unaided`, which the chapter keeps. The blocks' sums multiply.
    kept = names["davis_lo"].compile_logp(mode="FAST_COMPILE")
    point["q_logodds__"], defaults = -5.0, series["defaults"].to_numpy()
    whole = total = kept(point | {"unaided": defaults})
    for block, count in enumerate(defaults):
        others = [np.where(np.arange(6) == block, h, defaults) for h in range(count + 1)]
        total = total + logsumexp([kept(point | {"unaided": each}) - whole for each in others])
    assert total == pytest.approx(log_density(pymc_model(series, "davis-lo", cd.Priors())))


def test_prior_paths_are_stationary():
    with pymc_model(simulated(6, 1000), "binomial", cd.Priors()):
        prior = pm.sample_prior_predictive(2000, random_seed=1, compile_kwargs={"mode": "FAST_COMPILE"}).prior
    standard = (prior["probit"] - prior["mu"]) * np.sqrt(1 - prior["phi"] ** 2) / prior["sigma_eta"]
    assert standard.std(("chain", "draw")).to_numpy() == pytest.approx(1, abs=0.06)


@pytest.fixture(scope="module")
def fit_by():
    """One problem, compiled once. With regressors it runs all the code that it would without.

    The model chapter compares the binomial. Davis-Lo differs only in its probabilities, tested above.
    """
    series = simulated(36, 1000)
    series["defaults"] += 12 * (series.index.month == 3)
    series.iloc[20:23] = 0  # skipped
    covariates = pd.DataFrame({"z": 50 + 10 * np.sin(np.arange(36))}, series.index)
    compile_sampler, compiled = nuts.compile_sampler, []

    def compile_once(problem):
        if not compiled:
            compiled.append(compile_sampler(problem))
        return compiled[0]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(nuts, "compile_sampler", compile_once)
        yield partial(cd.fit, series, "vasicek", seed=1, calendar="on", covariates=covariates)


def test_the_engines_agree(fit_by):
    exact, sampled = fit_by(engine="exact"), fit_by(engine="nuts", draws=3000)
    assert min(exact.ess, sampled.ess) >= 300
    ours, theirs = exact.to_arviz().posterior, sampled.to_arviz().posterior
    assert theirs.sizes["chain"] == 4 and set(theirs.data_vars) == {
        *exact.parameters,
        "probit",
        "coefficients",
    }
    for name in theirs.data_vars:
        one, other = np.concatenate(ours[name].to_numpy()), np.concatenate(theirs[name].to_numpy())
        # Four standard errors of the difference between means of 300 and 1,000 effective draws.
        assert np.all(np.abs(one.mean(0) - other.mean(0)) < 4 * np.sqrt(1 / 300 + 1 / 1000) * one.std(0)), (
            name
        )
        assert other.std(0) == pytest.approx(one.std(0), rel=0.25), name
    assert sampled.elpd_waic == pytest.approx(exact.elpd_waic, abs=1)


def test_a_short_run_says_that_it_has_not_converged(fit_by):
    warning = fit_by(engine="nuts", draws=100).warnings[-1]
    assert "Its chains disagree" in warning and "short of 400. Raise --draws" in warning


def test_ctrl_c_ends_the_sampling_and_saves_no_part_of_it(fit_by, tmp_path, monkeypatch):
    sample = nuts.nutpie.sample

    def sample_then_interrupt(*arguments, **settings):
        threading.Timer(0.5, _thread.interrupt_main).start()
        return sample(*arguments, **settings)

    monkeypatch.setattr(nuts.nutpie, "sample", sample_then_interrupt)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    try:
        with pytest.raises(KeyboardInterrupt):
            fit_by(engine="nuts", draws=20_000, cache=tmp_path)
    finally:
        signal.signal(signal.SIGINT, before)
    assert not list(tmp_path.glob("*.npz"))


def test_divergences_are_reported(monkeypatch):
    rng = np.random.default_rng(0)
    posterior = {name: rng.uniform(0.1, 0.9, (4, 500)) for name in ("mu", "phi", "sigma_eta")}
    monkeypatch.setattr(nuts, "sample_nuts", lambda *_: (posterior | {"probit": np.zeros((4, 500, 36))}, 7))
    fitted = cd.fit(simulated(36, 1000), engine="nuts", scores=False)
    assert fitted.problems == ["7 of its transitions diverged. Use the exact engine."]
    assert fitted.problems[0] in fitted.warnings[-1]


def test_the_joint_fit_agrees_with_the_chapters_model_in_pymc():
    key = pd.read_csv(KEYS / "joint_key.csv")
    maker = runpy.run_path(str(ROOT / "tests" / "joint" / "joint_key.py"))
    log_density = maker["log_density_at_fixed_point"](maker["chapters_model"](key))
    assert log_density == pytest.approx(key["log_density"][0], abs=1e-5), (
        "The chapter's model is not the one that was sampled. Run tests/joint/joint_key.py."
    )
    fit = cd.fit_joint(
        cd.read_segments(key[["date", "segment", "obligors", "defaults"]]),
        calendar="off",
        covariates=maker["covariates_of"](key),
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
