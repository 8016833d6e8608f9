"""Saved work: plain `.npz` files, named by a hash of everything that went into them."""

import functools
import hashlib
import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from coarse_defaults.base import fingerprint, writing_to

FORMAT = 1
# The readers are in neither hash of the code: what they made of a file is among the inputs.
FINGERPRINT = fingerprint("model/*.py", "engine/*.py", "fitting/sampling.py", "fitting/nuts.py")
Arrays = dict[str, np.ndarray]
Value = TypeVar("Value")
Named = TypeVar("Named", bound=Mapping[str, Any])  # arrays by name, perhaps as a TypedDict


@functools.cache
def _libraries() -> list[str]:
    return [version(name) for name in ("numpy", "scipy", "pandas", "numba", "pymc", "nutpie")]


@functools.cache
def code_version() -> str:
    """A hash of the code that a saved result can depend on, here or on a worker."""
    return FINGERPRINT + fingerprint(
        "*.py", "fitting/*.py", "forecasting/*.py", "verdicts/*.py", "joint/*.py"
    )


def saved_path(cache: str | Path, inputs: object) -> Path:
    """Where the result of these JSON-able inputs lies, under today's fitting code and libraries."""
    key = hashlib.sha256(json.dumps([FORMAT, FINGERPRINT, _libraries(), inputs]).encode()).hexdigest()
    return Path(cache) / f"{key[:32]}.npz"


def load(path: Path) -> Arrays | None:
    """The arrays, or None if the file is absent or damaged."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as saved:
            if saved.zip.testzip():  # NumPy may stop short of an array's end, and so of its checksum
                return None
            arrays = dict(saved)
    except Exception:  # damage to a zip's own headers can raise almost anything
        return None
    with suppress(OSError):  # its date tells a build which fits it used
        path.touch()
    return arrays


def remembered(path: Path, compute: Callable[[], Named]) -> Named:
    """Load the result, or compute and save it. Others wait meanwhile, and never see half a file."""
    from filelock import FileLock  # slow to import

    if (found := load(path)) is not None:
        return cast(Named, found)
    with writing_to(path.parent):
        path.parent.mkdir(parents=True, exist_ok=True)
        lock = FileLock(path.with_suffix(".lock")).acquire()
    with lock:
        if (found := load(path)) is None:
            found = {"format": np.array(FORMAT), **compute()}
            with writing_to(path.parent):
                with path.with_suffix(".part").open("wb") as file:
                    np.savez(file, allow_pickle=False, **found)
                path.with_suffix(".part").replace(path)
    return cast(Named, found)


def saved_arrays(cache: str | Path | None, inputs: object, compute: Callable[[], Named]) -> Named:
    """The arrays that `compute` gives for these inputs. With a `cache`, it runs only once."""
    return compute() if cache is None else remembered(saved_path(cache, inputs), compute)


def drop_unfinished(cache: Path) -> None:
    """Delete what a stopped process was computing. What another is still computing is locked, and stays."""
    from filelock import FileLock

    for lock in cache.glob("[0-9a-f]" * 32 + ".lock"):
        with suppress(OSError):
            with FileLock(lock, timeout=0):
                lock.with_suffix(".part").unlink(missing_ok=True)
            lock.unlink()


def pack(value: object) -> Arrays:
    """Numbers, text, lists and dictionaries, in the form that is saved."""
    return {"json": np.frombuffer(json.dumps(value).encode(), np.uint8)}


def unpack(saved: Arrays) -> Any:
    """The inverse of `pack`."""
    return json.loads(saved["json"].tobytes())


def saved_value(cache: str | Path | None, inputs: object, compute: Callable[[], Value]) -> Value:
    """The same for what `pack` takes, under today's code for the analyses too."""
    if cache is None:
        return compute()
    return unpack(remembered(saved_path(cache, [code_version(), inputs]), lambda: pack(compute())))
