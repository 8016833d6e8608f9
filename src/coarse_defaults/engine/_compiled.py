"""Just-in-time compilation with numba, cached on the text of the whole engine.

Source: numba's `caching` module, which keys a function on its name and its own file alone.
"""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.core.caching import FunctionCache

from coarse_defaults.base import announce, fingerprint

FINGERPRINT = fingerprint("engine/*.py")


class _Cache(FunctionCache):
    """Only a cache: code that cannot be read is compiled again, and code that cannot be kept is not."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):  # a full disk, or a damaged index that could not be replaced
            super().save_overload(signature, result)


def forgive_every_cache() -> None:
    """Treat other libraries' compiled code so too, as PyTensor's. Only for a process that is ours."""
    vars(numba.core.dispatcher)["FunctionCache"] = _Cache


def _jit(function: Callable[..., Any], **more: bool) -> Any:
    """Compile on first use. The result releases the GIL, so fits run side by side on threads.

    It cannot allocate or return arrays: counting references to them took most of the filter's time.
    `fastmath` stays off, since with it fresh and cached code differ in their last bits.
    """
    # numba's cache misses a change to a function called from another file; a new name cannot.
    function.__qualname__ += f"_{FINGERPRINT[:12]}"
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "_nrt": False,
        "no_cfunc_wrapper": True,
        "forceinline": False,  # or an inlined caller would pass it on to everything that it calls
        **more,
    }
    dispatcher = numba.njit(**options)(function)
    with suppress(RuntimeError):  # neither the install nor the user's cache folder is writable
        dispatcher._cache = _Cache(function)
    return dispatcher


@cache
def _announce() -> None:
    announce("Compiling the exact engine. This first use takes up to a minute.")


class _Announcer(event.Listener):
    """numba tells it of real compiling only, not of loading from the cache."""

    def on_start(self, started: Any) -> None:
        # PyTensor's generated functions belong to no module.
        if str(started.data["dispatcher"].py_func.__module__).startswith(__package__):
            _announce()

    def on_end(self, ended: Any) -> None:
        """numba's listeners must have both methods."""


event.register("numba:compile", _Announcer())


def compiled(function: Callable[..., Any], **more: bool) -> Any:
    """A function that Python calls. Processes take turns, so one compiles it and the rest load the result."""
    dispatcher = _jit(function, **more)
    folder = dispatcher.stats.cache_path

    def call(*arguments: Any) -> Any:
        if dispatcher.overloads or not folder or any(Path(folder).glob(f"*{function.__qualname__}*.nbc")):
            return dispatcher(*arguments)
        from filelock import FileLock  # slow to import

        with ExitStack() as turn:
            with suppress(OSError):  # with no room for the lock, each compiles for itself
                turn.enter_context(FileLock(Path(folder) / "compiling.lock"))
            return dispatcher(*arguments)

    return call


def ordinary(function: Callable[..., Any]) -> Any:
    """`compiled`, for plain NumPy code that makes arrays of its own."""
    return compiled(function, _nrt=True)


def inner(function: Callable[..., Any]) -> Any:
    """A function that only compiled code may call. That saves compile time."""
    return _jit(function, no_cpython_wrapper=True)


def inlined(function: Callable[..., Any]) -> Any:
    """`inner`, for a function too small to be worth a call."""
    return _jit(function, no_cpython_wrapper=True, forceinline=True)
