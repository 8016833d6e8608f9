"""Defaults to come: `forecaster` fits, `cohort` simulates futures, and `tails` sums them up."""
