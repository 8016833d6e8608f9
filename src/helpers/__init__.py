"""The computing behind the coarse-defaults book. For the paper, read `models` and `analysis.paper`."""

from helpers._base import (
    Floats,
    InputError,
    Ints,
    fingerprint,
    on_first_use,
    plural,
    warnings_of,
    with_warnings,
)

__all__ = ["InputError"]
