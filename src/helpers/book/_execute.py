"""Run notebooks with papermill, several at a time, on the running interpreter."""

import os
import re
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import Any

import joblib
import jupytext
import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode
from papermill.translators import translate_parameters

# Started first, so that no core is left alone with a long notebook at the end.
SLOWEST = ("robustness", "engine", "forecast", "model")


class BuildError(RuntimeError):
    """A notebook or the rendering failed. The message says where."""


def say(text: str) -> None:
    """Progress goes to standard error, a whole line at a time."""
    print(f"{text}\n", end="", file=sys.stderr, flush=True)


def cells_of(notebook: NotebookNode) -> list[tuple[str, str, dict[str, Any]]]:
    """What a notebook and its text twin must agree on."""
    return [
        (cell.cell_type, cell.source.strip(), {key: cell.metadata.get(key) for key in ("tags", "mystnb")})
        for cell in notebook.cells
    ]


def newest_source(twin: Path) -> Path:
    """The text twin, unless the notebook beside it has been edited since."""
    paired = twin.with_suffix(".ipynb")
    newer = paired.exists() and paired.stat().st_mtime > twin.stat().st_mtime
    return paired if newer and cells_of(jupytext.read(paired)) != cells_of(jupytext.read(twin)) else twin


def read_notebook(path: Path) -> NotebookNode:
    """Read either form, and refuse one that papermill would quietly run on its defaults."""
    notebook = jupytext.read(path)
    if not any("parameters" in cell.metadata.get("tags", []) for cell in notebook.cells):
        raise BuildError(f"{path.name} has no cell tagged `parameters`, so it would ignore the data given.")
    notebook.cells = [cell for cell in notebook.cells if not _is_injected(cell)]
    return notebook


def execute(
    notebooks: Mapping[str, NotebookNode],
    parameters: Mapping[str, Any],
    shown: Mapping[str, Any],
    jobs: int | None = None,
) -> Iterator[tuple[str, NotebookNode]]:
    """Yield each executed notebook as it finishes. The first failure stops them all.

    The notebooks run with `parameters`, which hold this machine's paths, and afterwards record `shown`.
    """
    kernels: list[AsyncKernelManager] = []
    stopping = threading.Event()
    order = sorted(notebooks, key=lambda name: SLOWEST.index(name) if name in SLOWEST else len(SLOWEST))

    def check_stopping(**_: Any) -> None:
        if stopping.is_set():
            raise BuildError("The build has stopped.")

    def run(name: str) -> tuple[str, NotebookNode, float]:
        say(f"Running {name}")
        started = time.monotonic()
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            options = {
                "kernel_manager_class": _kernel(Path(folder), kernels),
                "on_cell_start": check_stopping,
            }
            notebook = _run(name, notebooks[name], dict(parameters), options)
        return name, _tidy(name, notebook, shown), time.monotonic() - started

    pool = ThreadPoolExecutor(jobs or joblib.cpu_count())
    try:
        for count, done in enumerate(as_completed([pool.submit(run, name) for name in order]), 1):
            name, notebook, seconds = done.result()
            say(f"[{count}/{len(order)}] {name} took {seconds:.0f} s")
            yield name, notebook
    finally:
        stopping.set()
        pool.shutdown(wait=False, cancel_futures=True)
        for kernel in kernels:  # they are in process groups of their own, which Ctrl-C does not reach
            if process := getattr(kernel.provisioner, "process", None):
                process.kill()
        pool.shutdown()


def _run(
    name: str, notebook: NotebookNode, parameters: dict[str, Any], options: dict[str, Any]
) -> NotebookNode:
    # papermill gets no paths: it would read braces in them as placeholders, and record them.
    try:
        return papermill.execute_notebook(
            notebook,
            None,
            parameters,
            kernel_name="python3",
            language="python",
            progress_bar=False,
            **options,
        )
    except papermill.PapermillExecutionError as error:
        trace = re.sub(r"\x1b\[[\d;]*m", "", "\n".join(error.traceback))
        number = error.cell_index + (0 if parameters else 1)  # from one, and without the injected cell
        place = f"The notebook {name} failed in cell {number}"
        raise BuildError(f"{trace}\n\n{place}:\n\n{error.source}\n\n{error.ename}: {error.evalue}") from None
    except DeadKernelError:
        raise BuildError(
            f"The kernel of the notebook {name} died. If memory ran out, try --jobs 1."
        ) from None


def _kernel(folder: Path, started: list[AsyncKernelManager]) -> type[AsyncKernelManager]:
    """A kernel of this interpreter, untouched by the user's kernelspecs, profile and start-up files."""

    class Kernel(AsyncKernelManager):
        @property
        def kernel_spec(self) -> KernelSpec:
            command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
            command += ["--log-level=CRITICAL"]  # or it logs the interrupt before shutdown as an error
            return KernelSpec(argv=command, language="python")

        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            # Socket files are private to the user and need no network, but their paths must be short.
            if os.name == "posix" and len(os.fsencode(folder)) < 90:
                self.transport, self.ip, self.cache_ports = "ipc", str(folder / "kernel"), False
            env = {
                key: value for key, value in os.environ.items() if key not in ("PYTHONSTARTUP", "MPLBACKEND")
            }
            started.append(self)
            await super().start_kernel(**options, cwd=str(folder), env=env | {"IPYTHONDIR": str(folder)})

    return Kernel


def _tidy(name: str, notebook: NotebookNode, shown: Mapping[str, Any]) -> NotebookNode:
    """Take out the paths and times, so that the same results give the same file."""
    notebook.cells = [cell for cell in notebook.cells if shown or not _is_injected(cell)]
    notebook.metadata.pop("papermill", None)
    notebook.metadata.language_info.pop("version", None)
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"
        cell.metadata = {key: cell.metadata[key] for key in ("tags", "mystnb") if cell.metadata.get(key)}
        if _is_injected(cell):
            cell.source = translate_parameters("python3", "python", dict(shown))
            cell.metadata["tags"].append("remove-cell")
        # A library's warning names its source file, so it goes to the terminal and not into the book.
        for output in [output for output in cell.get("outputs", []) if output.get("name") == "stderr"]:
            say(f"{name}: {output.text.rstrip()}")
            cell.outputs.remove(output)
    return nbformat.from_dict(notebook)


def _is_injected(cell: NotebookNode) -> bool:
    return "injected-parameters" in cell.metadata.get("tags", [])
