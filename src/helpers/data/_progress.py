"""Long work in DuckDB, with a line of progress on a terminal, and a prompt end when it is stopped."""

import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

from helpers.data._tables import Database

Value = TypeVar("Value")


def show(line: str) -> None:
    """In place of the last line, and only on a terminal."""
    if sys.stderr.isatty():
        print(f"\r{line:60}\r", end="", file=sys.stderr, flush=True)


def watched(database: Database, work: Callable[[], Value]) -> Value:
    """It runs on another thread, since a query on this one can outlast Ctrl-C."""
    started = time.monotonic()
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(work)
        try:
            while not wait([running], 0.5).done:
                line = f"Counting loans: {time.monotonic() - started:.0f} s"
                percent = database.query_progress()  # which DuckDB cannot give for every query
                show(f"{line}, this pass {percent:.0f}%" if percent >= 1 else line)
        finally:
            while not running.done():
                database.interrupt()
                wait([running], 0.05)
            show("")
    return running.result()
