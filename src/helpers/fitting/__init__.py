"""`fit` returns ArviZ data, whichever engine ran."""

from helpers.fitting._fit import fit, fit_report, fit_warnings

__all__ = ["fit", "fit_report", "fit_warnings"]
