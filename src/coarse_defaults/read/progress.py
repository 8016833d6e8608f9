"""Long work in DuckDB, with a line of progress on a terminal, and a prompt end when it is stopped."""

import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, TypeAlias, TypeVar

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection  # slow to import

Database: TypeAlias = "DuckDBPyConnection"
Value = TypeVar("Value")


def _show(line: str) -> None:
    """In place of the last line, and only on a terminal."""
    if sys.stderr.isatty():
        print(f"\r{line:60}\r", end="", file=sys.stderr, flush=True)


def watched(database: Database, work: Callable[[], Value]) -> Value:
    """It runs on another thread, since a query on this one can outlast Ctrl-C."""
    started = time.monotonic()
    line = ""
    # A bare lock, since Ctrl-C inside `futures.wait` can leave the future locked for ever.
    finished = threading.Lock()
    finished.acquire()
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(work)
        try:
            running.add_done_callback(lambda _: finished.release())
            while not finished.acquire(timeout=0.5):
                line = f"Counting loans: {time.monotonic() - started:.0f} s"
                percent = database.query_progress()  # which DuckDB cannot give for every query
                _show(f"{line}, this pass {percent:.0f}%" if percent >= 1 else line)
        finally:
            while not running.done():
                database.interrupt()
                time.sleep(0.05)
            if line:
                _show("")
    return running.result()
