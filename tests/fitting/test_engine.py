"""The exact engine, against keys, brute force and known truth."""

import os
import shutil
import subprocess
import sys
from functools import cache

import arviz as az
import numpy as np
import pandas as pd
import pytest
from calibration import calibration_ranks
from joblib import Parallel, delayed
from known import DEMO, FITS, KEYS, ROOT, monthly, series_named
from scipy import stats
from scipy.special import ndtr

from coarse_defaults import InputError, Priors, fit, log_likelihood, log_pmf, read_series, simulate
from coarse_defaults.engine import Problem, _exact, filter_forward, sample_exact
from coarse_defaults.engine.weights import pareto_k, sampled_waic
from coarse_defaults.model.latent import Theta
from coarse_defaults.model.priors import MODELS, OPEN_PRIORS, pooled_probit

SHORT = simulate(60, 3000, -2.9, 0.9, 0.08, seed=3)
RESIDUALS = {"binomial": 0.0, "vasicek": 0.02, "davis-lo": 1e-4}
each_model = pytest.mark.parametrize("model", MODELS)


@pytest.mark.parametrize(
    "key",
    list(pd.read_csv(KEYS / "fits.csv").itertuples()),
    ids=lambda key: f"{key.series}-{key.model}-{key.scale}",
)
def test_fits_match_the_key(key):
    series = series_named(key.series)
    fitted = fit(series, key.model, key.scale, cache=FITS)
    report = fitted.to_dict()
    assert report["blocks"] == key.blocks and report["ess"] >= 1000 and report["warnings"] == []
    for name, found in report["parameters"].items():
        column = "residual" if name in ("rho", "q") else name
        mean, sd = getattr(key, f"{column}_mean"), getattr(key, f"{column}_sd")
        assert found["mean"] == pytest.approx(mean, abs=0.15 * sd)
        assert found["sd"] == pytest.approx(sd, rel=0.2)
    for score, tolerance in {"log_evidence": 0.2, "elpd_loo": 1, "elpd_waic": 2, "p_waic": 2}.items():
        assert report[score] == pytest.approx(getattr(key, score), abs=tolerance)

    counts, thetas = series.blocks(key.scale), np.transpose(fitted.thinned(2).theta)
    halved = log_likelihood(counts, key.model, thetas, fineness=2)
    assert log_likelihood(counts, key.model, thetas) == pytest.approx(halved, abs=0.01)


GRID = np.linspace(-5.5, -0.5, 1001)


@cache
def chance_on_the_grid(model, defaults, obligors):
    return np.exp(log_pmf(model, defaults, obligors, ndtr(GRID), RESIDUALS[model]))


@each_model
@pytest.mark.parametrize(("phi", "sigma"), [(0.9, 0.08), (0.2, 0.4), (0.98, 0.02)])
def test_both_filters_match_a_plain_one_on_a_dense_grid(model, phi, sigma):
    counts, grid = SHORT.iloc[:20], GRID
    move = stats.norm.pdf(grid, -2.9 + phi * (grid[:, None] + 2.9), sigma) * 0.005
    belief, plain = stats.norm.pdf(grid, -2.9, sigma / np.sqrt(1 - phi**2)) * 0.005, []
    for obligors, defaults in counts.to_numpy():
        joint = belief * chance_on_the_grid(model, defaults, obligors)
        plain.append(np.log(joint.sum()))
        belief = joint / joint.sum() @ move
    thetas = np.array([[-2.9, phi, sigma, RESIDUALS[model]]])
    scores, states = filter_forward(counts, model, Theta(*thetas.T), 400, seed=0)
    assert log_likelihood(counts, model, thetas)[0] == pytest.approx(sum(plain), abs=2e-3)
    assert scores[0] == pytest.approx(plain, abs=2e-3)
    assert states[0, -1].mean() == pytest.approx(joint @ grid / joint.sum(), abs=2e-3)


def test_a_path_that_cannot_move_gives_the_binomial_likelihood():
    expected = stats.binom.logpmf(SHORT["defaults"], 3000, ndtr(-2.9)).sum()
    assert log_likelihood(SHORT, "binomial", np.array([[-2.9, 0.9, 1e-7, 0]]))[0] == pytest.approx(
        expected, abs=1e-3
    )


@each_model
def test_leave_one_out_matches_really_leaving_a_block_out(model):
    fitted = fit(SHORT, model)
    for block in (0, int(SHORT["defaults"].argmax()), 30, 59):
        rest = SHORT.copy()
        rest.iloc[block] = 0
        others = sample_exact(Problem(rest, model, Priors(), pooled_probit(SHORT)), 2000, 1)
        obligors, defaults = SHORT.iloc[block]
        chances = np.exp(
            log_pmf(model, defaults, obligors, ndtr(others.probits[:, block]), others.theta.residual)
        )
        assert fitted.scores["elpd_loo"][block] == pytest.approx(np.log(chances.mean()), abs=0.15)


@each_model
def test_waic_on_the_grid_matches_waic_from_the_sampled_paths(model):
    fitted = fit(SHORT, model, draws=6000)
    sampled = sampled_waic(fitted.log_likelihood.astype(float))
    assert float(fitted.scores["elpd_waic"].sum()) == pytest.approx(sampled["elpd_waic"].sum(), abs=0.7)


@each_model
def test_simulation_based_calibration(model):
    ranks = pd.DataFrame([calibration_ranks(model, number) for number in range(30)]).drop(columns="model")
    for name in ranks:
        assert stats.kstest((ranks[name] + 0.5) / 100, "uniform").pvalue > 0.002, name


def with_spike(series, size):
    return series.assign(defaults=np.where(np.arange(len(series)) == 30, size, series["defaults"]))


HARD = {
    "flat": monthly(np.full(60, 5), 5000),
    "spike": with_spike(SHORT, 1500),
    "two years": SHORT.iloc[:24],
    "one default": with_spike(monthly(np.zeros(60, int), 500), 1),
    "everyone defaults": monthly(np.full(24, 20), 20),
}


@each_model
@pytest.mark.parametrize("name", HARD)
def test_hard_series_converge(name, model):
    fitted = fit(HARD[name], model)
    assert fitted.warnings == fitted.counts.cautions
    assert np.isfinite([fitted.elpd_waic, fitted.elpd_loo, fitted.log_evidence]).all()


def test_davis_lo_finds_the_narrow_peak_of_level_counts_with_a_spike():
    series = with_spike(simulate(400, 300_000, -2.4, 0.9, 0.002, seed=0), 160_000)
    infected_by_one = series["defaults"].median() / 300_000
    q = fit(series, "davis-lo", draws=200, scores=False).draws("q")
    assert np.median(q) == pytest.approx(infected_by_one, rel=0.02)


def test_a_second_peak_of_like_weight_is_reported():
    series = with_spike(simulate(120, 72_000, -3.24, 0.9, 0.001, seed=11), 3800)
    assert any("second peak in q" in text for text in fit(series, "davis-lo", scores=False).warnings)
    assert fit(with_spike(series, 43), "davis-lo", scores=False).warnings == []


def test_the_largest_series_is_fitted():
    series = simulate(5000, 10**8, -3, 0.95, 0.002, seed=0, start="1600-01")
    parameters = fit(series, draws=200, scores=False).parameters
    assert parameters["phi"]["mean"] == pytest.approx(0.95, abs=0.015)
    assert parameters["sigma_eta"]["mean"] == pytest.approx(0.002, rel=0.05)


@pytest.mark.parametrize(
    ("series", "scale", "reason"),
    [
        (monthly(np.zeros(60, int), 500), 1, "no defaults"),
        (SHORT.iloc[:24], 12, "only 2 complete 12-month blocks"),
        (
            monthly(np.full(60, 3), np.arange(10, 610, 10)),
            12,
            "from 1990-01 has 36 defaults but counts only 10",
        ),
        (monthly(np.full(60, -1), 10), 1, "negative"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_the_reason(series, scale, reason):
    with pytest.raises(InputError, match=reason):
        fit(series, scale=scale)


def test_too_few_draws_are_reported():
    assert "short of 400. Raise --draws" in fit(SHORT, draws=300).warnings[0]


def test_pareto_k_tells_heavy_tails_from_light():
    uniform = np.random.default_rng(0).random(4000)
    assert pareto_k(-np.log(uniform)) == pytest.approx(1, abs=0.25)
    assert pareto_k(np.log(uniform)) < 0.1


@pytest.mark.skipif(not hasattr(az, "psislw"), reason="ArviZ 1 rounds the tail's length another way")
@pytest.mark.parametrize(("count", "spread"), [(60, 1), (500, 0.3), (3000, 3), (3000, 30), (20, 1)])
def test_pareto_k_is_arvizs(count, spread):
    log_weights = np.random.default_rng(count).normal(0, spread, count)
    with np.errstate(over="ignore"):
        assert pareto_k(log_weights) == pytest.approx(float(az.psislw(log_weights)[1]), rel=1e-6)


def test_results_do_not_depend_on_threads():
    together = Parallel(3, backend="threading")(delayed(fit)(SHORT, model, draws=300) for model in MODELS)
    assert [each.to_dict() for each in together] == [
        fit(SHORT, model, draws=300).to_dict() for model in MODELS
    ]


def test_another_processors_rounding_leaves_the_draws_alone(monkeypatch):
    def draws():  # a fit that takes ten rounds to adapt
        hard = read_series(DEMO / "seasonal.csv")
        return np.array(fit(hard, "davis-lo", priors=OPEN_PRIORS, scores=False).theta)

    here, draw_from = draws(), _exact.draw_from
    monkeypatch.setattr(_exact, "draw_from", lambda *arguments: draw_from(*arguments) * (1 + 1e-13))
    assert draws() == pytest.approx(here, rel=1e-9)


def test_another_processors_order_of_ties_leaves_the_filter_alone(monkeypatch):
    def ties_backwards(values, kind=None):
        return np.lexsort([np.arange(len(values)) * (1 if kind == "stable" else -1), values])

    thetas = np.repeat([[-2.9, 0.9, sigma, 0] for sigma in (0.01, 0.03, 0.1, 0.2)], 7, axis=0)
    _, here = filter_forward(SHORT, "binomial", Theta(*thetas.T), 40, seed=0)
    monkeypatch.setattr(np, "argsort", ties_backwards)
    assert np.array_equal(filter_forward(SHORT, "binomial", Theta(*thetas.T), 40, seed=0)[1], here)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("model", MODELS)
def test_priors_that_leave_only_mu_give_the_evidence_of_one_constant_rate(model, seed):
    priors = Priors(sigma_eta=1e-7, rho=(1, 1e12), q=(1, 1e15))
    centre = pooled_probit(SHORT)
    mu = np.linspace(centre - 0.2, centre + 0.2, 2001)
    by_month = stats.binom.logpmf(SHORT["defaults"], SHORT["obligors"], ndtr(mu)[:, None])
    wanted = np.log(np.trapezoid(np.exp(by_month.sum(axis=1)) * stats.norm.pdf(mu, centre, priors.mu), mu))
    fitted = fit(SHORT, model, priors=priors, seed=seed, scores=False)
    assert fitted.log_evidence == pytest.approx(wanted, abs=0.1)
    assert not fitted.warnings


def test_fits_on_threads_import_no_array_library():
    """SciPy fails if it looks at one of these while another thread is halfway through importing it."""
    code = """
import sys
from concurrent.futures import ThreadPoolExecutor
from coarse_defaults import fit, simulate

sought = set()
class Watch:
    def find_spec(self, name, path=None, target=None):
        sought.add(name.partition(".")[0])
sys.meta_path.insert(0, Watch())
series = simulate(60, 3000, -2.9, 0.9, 0.08, seed=3)
ThreadPoolExecutor().submit(lambda: fit(series).to_dict()).result()
print(*sought & {"dask", "sparse", "cupy", "jax", "torch"})
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []


SMALL = """
from coarse_defaults.engine._compiled import compiled
from coarse_defaults.engine._lanes import every, largest
from coarse_defaults.engine._special import log

@compiled
def log_of(number):
    return largest(log(every(number)))
"""


@pytest.fixture
def copied_engine(tmp_path):
    """Starts one more function of the engine, from a copy of the package that has never been compiled."""
    shutil.copytree(
        ROOT / "src" / "coarse_defaults",
        tmp_path / "coarse_defaults",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    env = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    (tmp_path / "coarse_defaults" / "engine" / "small.py").write_text(SMALL)
    code = "from coarse_defaults.engine.small import log_of; print(log_of(0.5))"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    env["PYTHONPATH"] = str(tmp_path)
    return lambda **more: subprocess.Popen([sys.executable, "-c", code], env=env | more, **pipes)


def test_one_process_compiles_and_says_so_until_the_source_changes(copied_engine, tmp_path):
    together = [copied_engine(), copied_engine()]
    values, messages = zip(*(process.communicate() for process in together), strict=True)
    assert [float(value) for value in values] == pytest.approx([np.log(0.5)] * 2)
    assert sorted(message[:9] for message in messages) == ["", "Compiling"]
    for kind in ("nbc", "nbi"):  # the code, and its index
        for file in tmp_path.rglob(f"*.{kind}"):
            file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
        value, message = copied_engine().communicate()
        assert value == values[0] and message.startswith("Compiling") and message.count("\n") == 1
    assert copied_engine().communicate()[1] == ""
    with (tmp_path / "coarse_defaults" / "engine" / "_special.py").open("a") as source:
        source.write("# changed\n")
    assert "Compiling" in copied_engine().communicate()[1]


def test_the_engine_needs_no_writable_folder(copied_engine, tmp_path):
    # A file where each cache folder should be stops root from writing too, which permissions would not.
    (blocked := tmp_path / "coarse_defaults" / "engine" / "__pycache__").touch()
    process = copied_engine(HOME=str(blocked), XDG_CACHE_HOME=str(blocked), LOCALAPPDATA=str(blocked))
    assert float(process.communicate()[0]) == pytest.approx(np.log(0.5))
