"""Time to 1,000 effective draws: the exact engine against nutpie and against the author's recipe.

    python benchmarks/speed.py                              # the three monthly fits; needs a quiet machine
    python benchmarks/speed.py --scales 1 2 3 4 6 12 --recipe --out trial

Every engine gets two cores, and compile time is reported apart, from empty caches. The sampler is
treated generously: it runs one chain a core, and pays for tuning and for only the share of its draws
that 1,000 effective ones need. The exact engine pays for all that it draws. Neither computes scores.
The exact engine does all its fits again before each of the sampler's, and is charged the mean, so that
a machine whose speed drifts treats both alike.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from coarse_defaults import Priors, fit, read_series
from coarse_defaults.engine import Problem
from coarse_defaults.fitting.export import chain_diagnostics
from coarse_defaults.model.priors import MODELS, parameter_names, pooled_probit

HERE = Path(__file__).resolve().parent
CORES, TARGET_ESS = 2, 1000
TUNE, TARGET_ACCEPT = 400, 0.95  # as under `--engine nuts`
COLUMNS = ["comparison", "engine", "seconds", "compile_seconds", "cpu_seconds", "worst_ess", "note"]
RECIPE_ITERATIONS = 4 * (5000 + 2000)


def timed(function, *args, **options):
    """The result, and [wall seconds, CPU seconds of all threads]."""
    wall, cpu = time.perf_counter(), time.process_time()
    result = function(*args, **options)
    return result, np.array([time.perf_counter() - wall, time.process_time() - cpu])


def exact_ess(series, model, scale):
    return fit(series, model, scale, scores=False).ess


def warm_exact(series):
    for model in MODELS:
        exact_ess(series, model, 12)


def exact_compile_seconds(data):
    """What the first fits cost over their repeats, in a new process with an empty numba cache."""
    with tempfile.TemporaryDirectory() as empty:
        command = [sys.executable, __file__, "--data", str(data), "--compile-only"]
        return float(subprocess.check_output(command, env=os.environ | {"NUMBA_CACHE_DIR": empty}))


def exact_fit(series, model, scale):
    """One fit, alone on the machine."""
    ess, (seconds, cpu) = timed(exact_ess, series, model, scale)
    return {"engine": "exact", "seconds": seconds, "cpu_seconds": cpu, "worst_ess": ess}


def exact_together(series, fits):
    pool = Parallel(CORES, prefer="threads")
    ess, (seconds, cpu) = timed(pool, [delayed(exact_ess)(series, *each) for each in fits])
    note = f"{len(fits)} whole fits on {CORES} threads; {sum(e < TARGET_ESS for e in ess)} fell short"
    return {"engine": "exact", "seconds": seconds, "cpu_seconds": cpu, "worst_ess": min(ess), "note": note}


def nutpie_fit(series, model, scale, draws=2000):
    from coarse_defaults.fitting.nuts import compile_sampler, nutpie

    def run_chains(draws):
        settings = {"tune": TUNE, "target_accept": TARGET_ACCEPT, "save_warmup": False, "progress_bar": False}
        return nutpie.sample(sampler, draws=draws, chains=CORES, seed=0, **settings)

    counts = series.blocks(scale)
    sampler, compiling = timed(compile_sampler, Problem(counts, model, Priors(), pooled_probit(counts)))
    # The same seed repeats the same tuning. The very first run also finishes the compiling.
    _, first = timed(run_chains, 2)
    _, tuning = timed(run_chains, 2)
    trace, whole = timed(run_chains, draws)
    ess = min(chain_diagnostics(trace.posterior[name].to_numpy())[0] for name in parameter_names(model))
    seconds, cpu = tuning + (whole - tuning) * TARGET_ESS / ess
    return {
        "engine": "nuts",
        "seconds": seconds,
        "compile_seconds": compiling[0] + max(first[0] - tuning[0], 0),
        "cpu_seconds": cpu,
        "worst_ess": ess,
        "tuning_seconds": tuning[0],
        "measured_seconds": whole[0],
        "draws": CORES * draws,
        "divergences": int(trace.sample_stats["diverging"].sum()),
    }


def recipe_fit(series, tune=120, draws=30):
    """The author's monthly Vasicek fit: a centred path, 100 Gauss-Hermite nodes, PyMC's own NUTS."""
    import pymc as pm

    counts, priors = series.blocks(1), Priors()
    n, defaults = counts["obligors"].to_numpy()[:, None], counts["defaults"].to_numpy()[:, None]
    nodes, weights = np.polynomial.hermite_e.hermegauss(100)
    with pm.Model():
        mu = pm.Normal("mu", pooled_probit(counts), priors.mu)
        phi = pm.Beta("phi", *priors.phi)
        sigma_eta = pm.HalfNormal("sigma_eta", priors.sigma_eta)
        rho = pm.Beta("rho", *priors.rho)
        first = pm.Normal.dist(0, sigma_eta / pm.math.sqrt(1 - phi**2))
        x = pm.AR("x", [phi], sigma_eta, init_dist=first, shape=len(counts))
        p = pm.math.invprobit(((mu + x)[:, None] - pm.math.sqrt(rho) * nodes) / pm.math.sqrt(1 - rho))
        at_nodes = pm.logp(pm.Binomial.dist(n, pm.math.clip(p, 1e-12, 1 - 1e-12)), defaults)
        pm.Potential("defaults", pm.math.logsumexp(at_nodes + np.log(weights / weights.sum()), axis=1))
        options = {"chains": CORES, "cores": CORES, "random_seed": 0, "target_accept": 0.9}
        quiet = {"progressbar": False, "compute_convergence_checks": False}
        trace, (whole, _) = timed(pm.sample, draws, tune=tune, nuts_sampler="pymc", **options, **quiet)
    stats, done = trace.sample_stats, CORES * (tune + draws)
    measured = float(stats.attrs["sampling_time"])
    # Early tuning is the slowest part, so the iterations not run are charged at the tuned pace.
    left = RECIPE_ITERATIONS - done
    return {
        "engine": "author's recipe",
        "seconds": measured + left * float(stats["perf_counter_diff"].mean()) / CORES,
        "compile_seconds": whole - measured,
        "cpu_seconds": RECIPE_ITERATIONS * float(stats["process_time_diff"].mean()),
        "note": f"scaled to 4 chains of 5,000 + 2,000 from {done} iterations that took {measured:.0f} s",
    }


def compare(options):
    series = read_series(options.data)
    fits = [(model, scale) for scale in options.scales for model in MODELS]
    compiling = {"compile_seconds": exact_compile_seconds(options.data)}
    warm_exact(series)
    label = {"comparison": f"{len(fits)} direct fits"}
    rounds, rows = [], []
    for model, scale in fits:
        rounds.append(exact_together(series, fits))
        for engine in (exact_fit, nutpie_fit):
            rows.append({"model": model, "scale": scale} | engine(series, model, scale))
            print(
                f"{scale}-month {model}, {rows[-1]['engine']}: {rows[-1]['seconds']:.2f} s", file=sys.stderr
            )

    times = pd.DataFrame(rounds)[["seconds", "cpu_seconds"]]
    spread = (
        f"; mean of {len(times)} rounds of {times['seconds'].min():.2f} to {times['seconds'].max():.2f} s"
    )
    summary = [label | rounds[0] | times.mean().to_dict() | compiling | {"note": rounds[0]["note"] + spread}]
    by_fit = pd.DataFrame(rows)
    nuts = by_fit[by_fit["engine"] == "nuts"]
    note = (
        "tuning, plus sampling time scaled up or down to 1,000 effective draws from the number reached; "
        f"{nuts['divergences'].sum():.0f} divergences"
    )
    totals = nuts[["seconds", "compile_seconds", "cpu_seconds"]].sum().to_dict()
    summary.append(label | totals | {"engine": "nuts", "worst_ess": nuts["worst_ess"].min(), "note": note})
    if options.recipe:
        label = {"comparison": "monthly Vasicek fit"}
        summary.append(label | exact_fit(series, "vasicek", 1) | compiling | {"note": "one whole fit"})
        summary.append(label | recipe_fit(series))
    return pd.DataFrame(summary, columns=COLUMNS), by_fit


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, default=HERE.parent / "data/synthetic/corporate.csv")
    parser.add_argument("--scales", type=int, nargs="+", default=[1])
    parser.add_argument("--recipe", action="store_true")
    parser.add_argument("--out", type=Path, default=HERE / "results")
    parser.add_argument("--compile-only", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.compile_only:
        series = read_series(options.data)
        cold, warm = (timed(warm_exact, series)[1][0] for _ in range(2))
        print(cold - warm)
        return

    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as empty:
        # PyTensor reads this on import, which is why PyMC is imported late.
        os.environ["PYTENSOR_FLAGS"] = f"{os.environ.get('PYTENSOR_FLAGS', '')},base_compiledir={empty}"
        summary, by_fit = compare(options)
    options.out.mkdir(parents=True, exist_ok=True)
    summary.to_csv(options.out / "speed.csv", index=False, float_format="%.6g")
    by_fit.to_csv(options.out / "speed_by_fit.csv", index=False, float_format="%.6g")
    print(summary.to_string(index=False))


if __name__ == "__main__":
    main()
