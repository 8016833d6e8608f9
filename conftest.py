"""Settings that the tests and nbval share."""

import atexit
import gc
import os
from contextlib import ExitStack, contextmanager

import pytest
from nbval import plugin
from nbval.kernel import RunningKernel

SLOWEST = ["test_nuts.py", "test_engine.py", "test_build.py", "test_joint.py", "test_segments.py"]
SLOWEST += ["model.ipynb", "test_browser.py", "joint.ipynb", "robustness.ipynb", "test_maintaining.py"]
SLOWEST += ["test_report.py"]


class SharedKernel(RunningKernel):
    """Serves one notebook after another, as a build's kernels do. Starting each afresh takes seconds."""

    def run(self, code):
        sent = self.kc.execute(code, silent=True)
        self.await_reply(sent, timeout=600)
        self.await_idle(sent, timeout=600)

    def stop(self):
        self.run(
            "get_ipython().reset(); __import__('coarse_defaults.build.fresh').build.fresh.restore_settings()"
        )


KERNELS = {}


def shared_kernel(name, cwd, **settings):
    if (name, cwd) not in KERNELS or not KERNELS[name, cwd].is_alive():
        kernel = KERNELS[name, cwd] = SharedKernel(name, cwd, **settings)
        kernel.run("__import__('gc').set_threshold(100_000); __import__('coarse_defaults.build.fresh')")
        atexit.register(RunningKernel.stop, kernel)
    return KERNELS[name, cwd]


@pytest.fixture(scope="session")
def lend_kernel():
    """In place of a build's `new_kernel`: one that an earlier build has left, if any has."""
    from coarse_defaults.build.kernel import new_kernel

    idle = []

    @contextmanager
    def lend():
        kernel = idle.pop() if idle else started.enter_context(new_kernel())
        kernel.kill = lambda: None
        try:
            yield kernel
        finally:
            if kernel._clients:  # its notebook failed
                kernel.forget()
            idle.append(kernel)

    with ExitStack() as started:
        yield lend


@pytest.fixture
def warm_kernels(lend_kernel, monkeypatch):
    """For a build whose test is not about how kernels start or end."""
    monkeypatch.setattr("coarse_defaults.build.execute.new_kernel", lend_kernel)


@pytest.fixture
def few_futures(monkeypatch):
    """For a test whose tolerances hold with less simulation. It must save nothing in `FITS`."""
    monkeypatch.setattr("coarse_defaults.verdicts.judge._FUTURES", 4000)
    monkeypatch.setattr("coarse_defaults.joint.futures._FUTURES", 10_000)
    monkeypatch.setattr("coarse_defaults.joint.portfolio._FUTURES", 40_000)


def pytest_configure(config):
    # As the command does. The workers and kernels already fill the cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if hasattr(config, "workerinput"):
        os.environ.setdefault("LOKY_MAX_CPU_COUNT", "1")
    gc.set_threshold(100_000)
    plugin.RunningKernel = shared_kernel
    # nbval's kernels must not run the user's IPython start-up files.
    os.environ["IPYTHONDIR"] = str(config.rootpath / "_build" / "ipython")


def pytest_collection_modifyitems(items):
    """The slowest files first, so that no core is left alone with one at the end."""
    items.sort(key=lambda item: SLOWEST.index(item.path.name) if item.path.name in SLOWEST else len(SLOWEST))
