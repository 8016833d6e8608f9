"""Settings that the tests and nbval share."""

import os

import pytest


def pytest_configure(config):
    # nbval's kernels must not run the user's IPython start-up files.
    os.environ["IPYTHONDIR"] = str(config.rootpath / "_build" / "ipython")
    # As the command does. The workers and kernels already fill the cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if config.getoption("nbval", False):
        compile_engine()


def compile_engine():
    """Or a notebook would say that it is compiling, and nbval would see an output that has moved."""
    from helpers import data, fitting, models

    series = models.simulate(24, 1000, -2.5, 0.9, 0.1)
    thetas = fitting.sample_posterior(series, "binomial", fitting.FitOptions(draws=100)).thetas
    fitting.filter_forward(series, "binomial", thetas, 1, 0)
    segments = {str(seed): models.simulate(60, 1000, -2.5, 0.9, 0.1, seed=seed) for seed in (0, 1)}
    fitting.fit_joint_at_mode(data.make_panel(segments), "off")


def pytest_collectstart(collector):
    # A table's HTML holds its download at full precision. The rounded numbers are compared, in text/plain.
    if isinstance(collector, pytest.File) and collector.path.suffix == ".ipynb":
        collector.skip_compare += ("text/html",)
