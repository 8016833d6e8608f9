"""Many fits at once, through joblib."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from joblib import Parallel, delayed


def in_threads(function: Callable[..., Any], tasks: Iterable[tuple]) -> list[Any]:
    """`function(*task)` for each, in order. Threads suffice, since the exact engine releases the GIL."""
    return Parallel(n_jobs=-1, backend="threading")(delayed(function)(*task) for task in tasks)


def spread(
    function: Callable[..., Any], tasks: Iterable[tuple], jobs: int = -1, scheduler: str | None = None
) -> Iterator[Any]:
    """`function(*task)` for each, in worker processes, yielded as they finish."""
    yield from Parallel(n_jobs=jobs, return_as="generator_unordered")(
        delayed(function)(*task) for task in tasks
    )
