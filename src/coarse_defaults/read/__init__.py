"""A file becomes `Counts`: `series` for counts, `loans` for a table of loans, and `covariates`."""
