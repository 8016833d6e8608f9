"""Numbers, names and lists as a reader sees them."""

import re
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from .base import Floats

# What the tables' stored values are called on a page
NAMES = {
    "vasicek": "Vasicek",
    "davis-lo": "Davis-Lo",
    "mu": "Level \N{GREEK SMALL LETTER MU}",
    "phi": "Persistence \N{GREEK SMALL LETTER PHI}",
    "sigma_eta": "Shock size \N{GREEK SMALL LETTER SIGMA}(\N{GREEK SMALL LETTER ETA})",
    "sigma_x": "Long-run sd \N{GREEK SMALL LETTER SIGMA}(x)",
    "half_life": "Half-life (months)",
    "kappa": "Speed of reversion \N{GREEK SMALL LETTER KAPPA}",
    "rho": "Asset correlation \N{GREEK SMALL LETTER RHO}",
    "q": "Contagion probability q",
    "Flat rho and q": "Flat \N{GREEK SMALL LETTER RHO} and q",
    "Small rho and q": "Small \N{GREEK SMALL LETTER RHO} and q",
    "Open phi": "Open \N{GREEK SMALL LETTER PHI}",
}
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def named(value: Any) -> str:
    """A model, parameter or forecast in words. Never for the user's own names."""
    return NAMES.get(value, str(value))


def number(value: float, spec: str = ".2g") -> str:
    """`format`, but with no 1e-05: decimals for "g" while they are short, and else a power of ten."""
    if spec.endswith("d"):  # a gap turns counts into floats
        return format(round(value), spec)
    if value:  # a last zero is a digit too: 6.0 beside 6.9
        spec = re.sub(r"^(\+?)(\.[2-9]g)$", r"\1#\2", spec)
    text = format(value, spec).removesuffix(".")
    if spec.endswith("g") and "e" in text and abs(value) >= 1e-6:
        return format(Decimal(text), "+f" if text[0] == "+" else "f")
    if power := re.search(r"e([-+]\d+)$", text):
        return text[: power.start()] + "\N{MULTIPLICATION SIGN}10" + str(int(power[1])).translate(_RAISED)
    return re.sub(r"^[-+](?=[0.]+%?$)", "", text)  # rounding to zero leaves no sign


def simulated_count(value: float, error: float) -> str:
    """A simulated count with this relative error, less the digits that are only noise."""
    if value < 100:
        return number(value, ".0f" if value == round(value) else ".2g")
    places = int(np.log10(max(3 * value * max(error, 0.002), 1)))
    return f"{round(value, -places):,.0f}"


def plural(count: float, noun: str) -> str:
    """1 month, or 12 months."""
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def listed(items: object) -> str:
    """1, 2 and 3."""
    *most, last = [str(item) for item in np.atleast_1d(np.asarray(items))]
    return f"{', '.join(most)} and {last}" if most else last


def as_odds(log_factor: float) -> str:
    """To two digits, as 35 to 1, or 4 to 1 against."""
    if abs(log_factor) < np.log(1.15):
        return "about 1 to 1"
    ratio = (
        "more than a million"
        if abs(log_factor) > np.log(1e6)
        else f"{float(f'{np.exp(abs(log_factor)):.2g}'):,.6g}"
    )
    return f"{ratio} to 1" if log_factor >= 0 else f"{ratio} to 1 against"


def in_months(half_life: float | Floats) -> str:
    """A half-life, rounded alike on every page."""
    return number(float(half_life), ",.0f" if half_life >= 10 else ".2g")


def month_and_year(period: pd.Period) -> str:
    """October 2009, since 2009-10 could be two years."""
    return period.asfreq("M", "end").strftime("%B %Y")


def false_alarm(is_demo: bool, raised: bool) -> str:
    """What to add where the demo fails a test, or shows a sign of dependence."""
    return " The demo's truth is known, and that is a false alarm." if is_demo and raised else ""
