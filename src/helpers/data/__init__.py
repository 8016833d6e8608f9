"""A user's file becomes one validated series; months become blocks."""

from helpers.data._blocks import blocks, period_months, usable_scales

__all__ = ["blocks", "period_months", "usable_scales"]
