"""The joint model: python benchmarks/joint.py nutpie DATA | months | large | coverage

Each replaces its own rows of results/joint.csv. `nutpie` samples the chapter's PyMC model as it is written.
"""

import resource
import sys
import time
from pathlib import Path

import jupytext
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special

import coarse_defaults as cd
from coarse_defaults.fitting.export import chain_diagnostics
from coarse_defaults.model.distributions import to_probit
from coarse_defaults.model.latent import latent_paths
from coarse_defaults.model.regressors import calendar_design
from coarse_defaults.read.panel import make_panel

ROOT = Path(__file__).parents[1]
RESULT = ROOT / "benchmarks" / "results" / "joint.csv"


def simulated(segments: int, months: int, seed: int = 0) -> tuple[dict[str, pd.DataFrame], np.ndarray]:
    """A panel with a shared path and shock, and its true probits."""
    rng = np.random.default_rng([seed, 99])
    shared = np.outer(
        rng.uniform(0.01, 0.06, segments), latent_paths(0, 0.94, 1, rng.standard_normal(months))
    )
    own = latent_paths(0, 0.85, 0.04, rng.standard_normal((segments, months)))
    probits = -2.9 + shared + own + 0.03 * rng.standard_normal(months)
    return {
        str(i): cd.simulate(months, 30_000, 0, 0, 0, shift=y, seed=100 * seed + i)
        for i, y in enumerate(probits)
    }, probits


def timed_fit(segments: dict) -> dict[str, float]:
    started = time.perf_counter()
    fit = cd.fit_joint(segments)
    seconds = time.perf_counter() - started
    tables = [fit.correlations, fit.eigenvalues, fit.risk_shares]
    fit.forecast()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    return {"seconds": seconds, "ess": min(table["ess"].min() for table in tables), "megabytes": peak}


def against_nutpie(data: str) -> dict[str, dict]:
    ours = timed_fit(cd.read_segments(data))
    import nutpie
    import pytensor

    from coarse_defaults.model.in_pymc import regression_term

    (cell,) = [
        cell
        for cell in jupytext.read(ROOT / "notebooks" / "joint.md").cells
        if "def joint_model" in cell.source
    ]
    exec(cell.source, names := {})
    obligors, defaults, *_ = make_panel(cd.read_segments(data))
    design = calendar_design(obligors.index, 1)
    model = names["joint_model"](
        obligors.to_numpy(), defaults.to_numpy(), lambda: regression_term(design)[:, None]
    )
    pytensor.config.cxx, rng = "", np.random.default_rng(0)
    start = {name: x + rng.normal(0, 0.01, x.shape) for name, x in model.initial_point().items()}
    sampler = nutpie.compile_pymc_model(model, jitter_rvs=set(), initial_points=start)
    started = time.perf_counter()
    posterior = nutpie.sample(
        sampler, draws=500, tune=300, chains=2, seed=0, progress_bar=False, save_warmup=False
    ).posterior
    seconds = time.perf_counter() - started
    # It is judged kindly: on the loadings without their signs, and on the own paths' shocks.
    draws = np.concatenate([np.abs(posterior["a"]), posterior["log_sigma"]], axis=-1)
    ess = min(chain_diagnostics(each)[0] for each in np.moveaxis(draws, -1, 0))
    return {
        f"{Path(data).stem}, fit_joint": ours,
        f"{Path(data).stem}, nutpie": {"seconds": seconds, "ess": ess},
    }


def covered(seed: int) -> float:
    """On one panel: how often the intervals held the true correlations."""
    segments, probits = simulated(3, 156, seed)
    fit = cd.fit_joint(segments, calendar="off")
    pairs = fit.correlations.query("scale in (1, 12)").reset_index()
    true = {k: np.corrcoef(to_probit(cd.coarse_grain(special.ndtr(probits), k))) for k in (1, 12)}
    truth = pd.Series([true[row.scale][int(row.first), int(row.second)] for row in pairs.itertuples()])
    return float(truth.between(pairs["correlation_lower"], pairs["correlation_upper"]).mean())


def coverage(count: int = 40) -> dict[str, dict]:
    shares = Parallel(-1)(map(delayed(covered), range(count)))
    return {f"{count} panels: correlations, 95% intervals": {"coverage": np.mean(shares)}}


MEASUREMENTS = {
    "nutpie": against_nutpie,
    "months": lambda: {
        f"4 segments, {months} months": timed_fit(simulated(4, months)[0]) for months in (120, 480)
    },
    "large": lambda: {"30 segments, 480 months": timed_fit(simulated(30, 480)[0])},
    "coverage": coverage,
}

if __name__ == "__main__":
    rows = pd.DataFrame(MEASUREMENTS[sys.argv[1]](*sys.argv[2:])).T.rename_axis("case").round(3)
    print(rows)
    (rows.combine_first(pd.read_csv(RESULT, index_col="case")) if RESULT.exists() else rows).to_csv(
        RESULT, lineterminator="\n"
    )
