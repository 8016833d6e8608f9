"""The path, the count distributions, priors and simulation. Plain NumPy, SciPy and PyMC."""
