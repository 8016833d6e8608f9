"""Settings that the tests and nbval share."""

import gc
import os
from functools import cache

import pytest

SLOWEST = ["test_nuts.py", "test_engine.py", "test_build.py", "test_joint.py", "test_segments.py"]
SLOWEST += ["model.ipynb", "test_browser.py", "joint.ipynb", "robustness.ipynb", "test_maintaining.py"]


def pytest_configure(config):
    # As the command does. The workers and kernels already fill the cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000)
    # nbval's kernels do the same, and must not run the user's IPython start-up files.
    home = config.rootpath / "_build" / "ipython"
    os.environ["IPYTHONDIR"] = str(home)
    if config.getoption("nbval", False) and not hasattr(config, "workerinput"):
        start_up = home / "profile_default" / "startup"
        start_up.mkdir(parents=True, exist_ok=True)
        (start_up / "seldom_collect.py").write_text("__import__('gc').set_threshold(100_000)")


def pytest_runtest_setup(item):
    if item.path.suffix == ".ipynb":
        compile_engine()


def pytest_collection_modifyitems(items):
    """The slowest files first, so that no core is left alone with one at the end."""
    items.sort(key=lambda item: SLOWEST.index(item.path.name) if item.path.name in SLOWEST else len(SLOWEST))


@cache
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
