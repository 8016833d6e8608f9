"""Compilation with numba, cached on the text of all the model and fitting code."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

_PACKAGE = Path(__file__).parents[1]
_SOURCES = sorted([*_PACKAGE.glob("models/*.py"), *_PACKAGE.glob("fitting/*.py")])
FINGERPRINT = hashlib.sha256("".join(path.read_text("utf-8") for path in _SOURCES).encode()).hexdigest()


def compiled(function: Callable[..., Any], **more: bool) -> Any:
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
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        return numba.njit(**options)(function)


def inner(function: Callable[..., Any]) -> Any:
    """`compiled`, for a function that only compiled code may call. That saves compile time."""
    return compiled(function, no_cpython_wrapper=True)


def inlined(function: Callable[..., Any]) -> Any:
    """`inner`, for a function too small to be worth a call."""
    return compiled(function, no_cpython_wrapper=True, forceinline=True)
