"""Many fits at once, through joblib: on threads, in processes, or on a Dask cluster."""

import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import TypeVarTuple

from coarse_defaults.base import InputError

from .store import Value, code_version

Arguments = TypeVarTuple("Arguments")


def in_threads(
    function: Callable[[*Arguments], Value], tasks: Iterable[tuple[*Arguments]], jobs: int = -1
) -> list[Value]:
    """`function(*task)` for each, in order. Threads suffice, since the exact engine releases the GIL."""
    from joblib import Parallel, delayed  # slow to import

    return Parallel(n_jobs=jobs, backend="threading")(delayed(function)(*task) for task in tasks)


def _end_with(parent: int) -> None:
    """Have this worker process end when its `parent` does, even if that is killed outright."""
    import psutil  # slow to import

    def watch() -> None:
        with suppress(psutil.Error):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _deaf_to_hang_up() -> Iterator[None]:
    """Processes started here outlive a closed terminal until we end them. Or loky would report a crash."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _cluster(address: str) -> Iterator[None]:
    from joblib import parallel_config

    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install this package with its extra, [cluster].") from None
    try:
        client = Client(address)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        if not client.nthreads():
            raise InputError(
                f"The Dask scheduler at {address} has no workers. Start some, and run this again."
            )
        try:
            versions = set(client.run(code_version).values())
        except Exception as error:  # whatever a worker without the package raises, it arrives here
            raise InputError(f"The workers at {address} cannot run coarse-defaults: {error}") from None
        if versions - {code_version()}:
            raise InputError(
                f"The workers at {address} have another version of coarse-defaults. Install this one."
            )
        with parallel_config(backend="dask", client=client):
            yield


def _close_quietly(results: Generator[object, None, None]) -> None:
    """After an interrupt, joblib would advise the user to ask for fewer tasks."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        results.close()


def spread(
    function: Callable[[*Arguments], Value],
    tasks: Iterable[tuple[*Arguments]],
    jobs: int = -1,
    scheduler: str | None = None,
) -> Iterator[Value]:
    """`function(*task)` for each, in local processes or on the cluster at `scheduler`, as they finish."""
    from joblib import Parallel, delayed, parallel_config

    if scheduler is None:
        backend = parallel_config("loky", initializer=_end_with, initargs=(os.getpid(),))
    else:
        backend = _cluster(scheduler)
    with backend, ExitStack() as cleanup:
        parallel = Parallel(n_jobs=jobs, batch_size=1, return_as="generator_unordered")
        with _deaf_to_hang_up():
            results = parallel(delayed(function)(*task) for task in tasks)
            cleanup.callback(_close_quietly, results)
        for result in results:  # noqa: UP028, since `yield from` would close them first
            yield result
