"""Run notebooks with papermill, several at a time, on the running interpreter."""

import logging
import re
import sys
import threading
import time
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import joblib
import jupytext
import nbformat
import papermill
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode
from papermill.translators import translate_parameters

from .kernel import Kernel, new_kernel

# Started first, so that no core is left alone with a long notebook at the end.
SLOWEST = (
    "joint",
    "model",
    "robustness",
    "summary",
    "forecast",
    "covariates",
    "segments",
    "data",
    "renormalized",
    "diagnostics",
    "direct",
    "baseline",
)
_NOTES = dict.fromkeys(["joint", "model"], ", whose sampler takes a minute to compile the first time")

# A build that stops kills its other kernels, which is no news. A death of its own is a `BuildError`.
logging.getLogger("papermill").addFilter(lambda record: "Kernel died" not in str(record.msg))


class BuildError(RuntimeError):
    """A notebook or the rendering failed. The message says where."""


def say(text: str) -> None:
    """Progress goes to standard error, a whole line at a time."""
    print(f"{text}\n", end="", file=sys.stderr, flush=True)


def cells_of(notebook: NotebookNode) -> list[tuple[str, str, dict[str, object]]]:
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
    parameters: Mapping[str, object],
    shown: Mapping[str, object],
    jobs: int | None = None,
) -> dict[str, NotebookNode]:
    """The executed notebooks, from `jobs` kernels that share them out. The first failure stops them all.

    The notebooks run with `parameters`, which hold this machine's paths, and afterwards record `shown`.
    """
    waiting = iter(
        sorted(notebooks, key=lambda name: SLOWEST.index(name) if name in SLOWEST else len(SLOWEST))
    )
    executed: dict[str, NotebookNode] = {}
    kernels: list[Kernel] = []
    stopping = threading.Event()

    def check_stopping(**_: object) -> None:
        if stopping.is_set():
            raise BuildError("The build has stopped.")

    # What a kernel writes to standard error is passed on at once, and each text only once.
    relay = SimpleNamespace(write=cache(lambda text: say(text.rstrip())), flush=lambda: None)
    options: dict[str, object] = {"on_cell_start": check_stopping, "stderr_file": relay}

    def work() -> None:
        with new_kernel() as kernel:
            kernels.append(kernel)
            for name in waiting:
                check_stopping()
                say(f"Running {name}{_NOTES.get(name, '')}")
                started = time.monotonic()
                notebook = _run(name, notebooks[name], dict(parameters), options | {"km": kernel})
                executed[name] = _tidy(notebook, shown)
                say(f"[{len(executed)}/{len(notebooks)}] {name} took {time.monotonic() - started:.0f} s")
                kernel.forget()

    count = min(jobs or joblib.cpu_count(), len(notebooks))
    ended: list[Future[None]] = []
    with ThreadPoolExecutor(count) as pool:
        try:
            for _ in range(count):
                pool.submit(work).add_done_callback(ended.append)
            # Ctrl-C always ends a sleep. It can leave `as_completed` locked, or on Windows not reach it.
            while len(ended) < count and not any(worker.exception() for worker in ended):
                time.sleep(0.1)
            for worker in ended:
                worker.result()
        finally:
            stopping.set()
            for kernel in kernels:
                kernel.kill()
    return executed


def _run(
    name: str, notebook: NotebookNode, parameters: dict[str, object], options: dict[str, object]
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
            coalesce_streams=True,  # or a cell's lines would be split by their timing
            **options,
        )
    except papermill.PapermillExecutionError as error:
        if error.ename == "InputError":  # it names its own cause
            raise BuildError(f"The notebook {name} stopped. {error.evalue}") from None
        trace = re.sub(r"\x1b\[[\d;]*m", "", "\n".join(error.traceback))
        number = error.cell_index + (0 if parameters else 1)  # from one, and without the injected cell
        place = f"The notebook {name} failed in cell {number}"
        raise BuildError(f"{trace}\n\n{place}:\n\n{error.source}\n\n{error.ename}: {error.evalue}") from None
    except DeadKernelError:
        raise BuildError(
            f"The kernel of the notebook {name} died. If memory ran out, try --jobs 1."
        ) from None


def _tidy(notebook: NotebookNode, shown: Mapping[str, object]) -> NotebookNode:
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
        # A library's warning names its source file, so it went to the terminal and stays out of the book.
        if "outputs" in cell:
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    return nbformat.from_dict(notebook)


def _is_injected(cell: NotebookNode) -> bool:
    return "injected-parameters" in cell.metadata.get("tags", [])
