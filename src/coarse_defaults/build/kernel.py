"""A kernel of the running interpreter, which serves one notebook after another."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from queue import Empty
from typing import Any

from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import run_sync

from coarse_defaults.base import RELAYED

# Imports make many objects that never die. Searching them for garbage takes a fifth of a start.
SELDOM_COLLECT = "__import__('gc').set_threshold(100_000)"
_FRESH = "__import__('importlib').import_module('coarse_defaults.build.fresh')"


class Kernel(AsyncKernelManager):
    """Untouched by the user's kernelspecs, profile and start-up files. papermill starts it."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self._folder = folder
        self._clients: list[Any] = []
        self.connection_file = str(folder / "kernel.json")
        # Socket files are private to the user and need no network, but their paths must be short.
        if os.name == "posix" and len(os.fsencode(folder)) < 90:
            self.transport = "ipc"
            self.ip = str(folder / "kernel")
            self.cache_ports = False

    @property
    def kernel_spec(self) -> KernelSpec:
        command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        command += ["--log-level=CRITICAL"]  # or it logs the interrupt before shutdown as an error
        command += [f"--IPKernelApp.exec_lines={line}" for line in (SELDOM_COLLECT, _FRESH)]
        return KernelSpec(argv=command, language="python")

    async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
        env = {key: value for key, value in os.environ.items() if key not in ("PYTHONSTARTUP", "MPLBACKEND")}
        # Or PyTensor would warn of a missing C compiler, which nothing here uses.
        env["PYTENSOR_FLAGS"] = f"cxx=,{env.get('PYTENSOR_FLAGS', '')}"
        env[RELAYED] = "1"
        env["IPYTHONDIR"] = str(self._folder)
        env["TMPDIR"] = str(self._folder)  # PyTensor leaves its generated code there
        (self._folder / "matplotlibrc").touch()  # the one in the working folder hides the user's
        await super().start_kernel(**options, cwd=str(self._folder), env=env)

    def client(self, **options: Any) -> Any:
        """papermill leaves open its line to a kernel that it was lent, so each is noted for `hang_up`."""
        self._clients.append(super().client(**options))
        return self._clients[-1]

    def forget(self) -> None:
        """Drop the last notebook's variables and settings. The libraries stay loaded, which saves seconds."""
        code = f"get_ipython().reset(); {_FRESH}.restore_settings()"
        client = self._clients[-1]
        sent = client.execute(code, silent=True)
        while run_sync(self.is_alive)():  # a build that stops kills it, and then no reply comes
            with suppress(Empty):
                if run_sync(client.get_shell_msg)(timeout=0.5)["parent_header"].get("msg_id") == sent:
                    break
        self.hang_up()

    def hang_up(self) -> None:
        """Close the lines that papermill opened."""
        while self._clients:
            self._clients.pop().stop_channels()

    def kill(self) -> None:
        """From any thread. A kernel has a process group of its own, which Ctrl-C does not reach."""
        if process := getattr(self.provisioner, "process", None):
            process.kill()


@contextmanager
def new_kernel() -> Iterator[Kernel]:
    """A kernel in an empty folder. Both are gone afterwards."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        kernel = Kernel(Path(folder))
        try:
            yield kernel
        finally:
            kernel.hang_up()
            if kernel.has_kernel:
                run_sync(kernel.shutdown_kernel)(now=True)  # it holds nothing, and a polite end takes seconds
