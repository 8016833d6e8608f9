"""The computing behind the coarse-defaults book."""

from helpers._base import InputError

__all__ = ["InputError"]
