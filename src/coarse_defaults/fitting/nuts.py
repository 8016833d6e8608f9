"""The `nuts` engine: `pymc_model` as it is written, sampled by nutpie."""

import tempfile
import threading
import warnings
from typing import Any
from unittest.mock import patch

from scipy.special import ndtr

from coarse_defaults.base import Floats, announce
from coarse_defaults.engine import Problem
from coarse_defaults.model.in_pymc import pymc_model

from .gaussian import empirical_probit

# isort: split
# After `pymc_model`, whose module keeps PyTensor from asking for a C compiler.
import nutpie
import pytensor

CHAINS = 4
THIN = 4  # neighbouring draws of the shock size are much alike
_COMPILING = threading.Lock()  # the settings that `compile_sampler` changes are the whole process's


def compile_sampler(problem: Problem) -> Any:
    """The model, compiled with numba. Its code holds the counts, so none of it stays on disk."""
    counts, model, priors, centre, design = problem
    obligors, defaults = counts.to_numpy().T
    start = {
        "probit": empirical_probit(defaults, obligors, 1, 1 / ndtr(centre)),  # or the usual rate, if skipped
        "rho": 0.01,
        "q": 0.2 / obligors.max(),  # from its prior mean, contagion alone would sink every obligor
    }
    with (
        _COMPILING,
        pytensor.config.change_flags(cxx="", numba__cache=False),
        tempfile.TemporaryDirectory() as scratch,
        patch.object(tempfile, "tempdir", scratch),  # PyTensor never deletes the source that it generates
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Loop fusion failed")  # a limit of NumPy's, where there is no C
        paper = pymc_model(counts, model, priors, design)
        return nutpie.compile_pymc_model(
            paper,
            initial_points={name: start[name] for name in start if name in paper.named_vars},
            jitter_rvs=set(paper.free_RVs) - {paper["probit"]},  # a unit of jitter would wreck a path
        )


def sample_nuts(problem: Problem, draws: int, seed: int) -> tuple[dict[str, Floats], int]:
    """About `draws` posterior draws as (chain, draw, ...), and the number of divergences before thinning."""
    announce("Compiling and sampling with NUTS, which can take minutes.")
    running = nutpie.sample(
        compile_sampler(problem),
        draws=draws * THIN // CHAINS,
        tune=400,  # nutpie adapts from gradients too, and needs less than PyMC's 1,000
        chains=CHAINS,
        seed=seed,
        target_accept=0.95,  # at 0.8, Vasicek's chains stick where the shock size nears zero
        save_warmup=False,
        progress_bar=False,
        blocking=False,  # or Ctrl-C would give part of a trace, which would be saved as a fit
    )
    try:
        trace = running.wait()
    except KeyboardInterrupt:
        running.cancel()
        raise
    posterior = {name: values.to_numpy()[:, ::THIN] for name, values in trace.posterior.data_vars.items()}
    return posterior, int(trace.sample_stats["diverging"].sum())
