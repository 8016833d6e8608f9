"""Settings that the tests and nbval share."""

import os

import pytest


def pytest_configure(config):
    # nbval's kernels must not run the user's IPython start-up files.
    os.environ["IPYTHONDIR"] = str(config.rootpath / "_build" / "ipython")


def pytest_collectstart(collector):
    # A table's HTML holds its download at full precision. The rounded numbers are compared, in text/plain.
    if isinstance(collector, pytest.File) and collector.path.suffix == ".ipynb":
        collector.skip_compare += ("text/html",)
