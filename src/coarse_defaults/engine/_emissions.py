"""Piecewise Chebyshev interpolation of the emission probabilities, which are those of the counts.

A fit asks for each block's log-probability at some 100,000 pairs of a probit and a residual parameter. The
function is smooth in both, so the plane is cut into panels. When a panel is first needed it gets

    log p(count | probit, residual) = sum of c_ij u^i v^j, for i and j below 8,

which is exact at the Chebyshev points of the panel's own coordinates u and v.

Source: NumPy's documentation of `chebinterpolate`.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from coarse_defaults.base import Floats, Ints
from coarse_defaults.model.priors import MODELS

from ._compiled import compiled, inlined, inner
from ._counts import DAVIS_LO, VASICEK, log_probability
from ._lanes import (
    LANES,
    Lanes,
    Mask,
    empty_lanes,
    every,
    first,
    from_lanes,
    fused,
    rows,
    some,
    to_lanes,
    where,
)
from ._special import log

ORDER = LANES  # nodes along each side of a panel, so that one call computes a whole row of them
_NODES = (np.polynomial.chebyshev.chebpts1(ORDER) + 1) / 2
_TO_POWERS = np.linalg.inv(np.vander(_NODES - 0.5, increasing=True)).T.copy()  # (node, power)
# For each kind of block. These bound the memory: what does not fit is computed again.
_KEPT_PANELS = 64
_KEPT_CURVES = 4
# After its powers, a curve notes where it was cut.
_COLUMN = ORDER
_RESIDUAL = ORDER + 1
_MOST_ROWS = 4096  # of panels in one column
_BLOCK = np.dtype([(name, float) for name in ("defaults", "obligors", "density", "unit", "height")])


class Emissions(NamedTuple):
    """One series' interpolants. They fill as they are read, so each thread needs its own."""

    model: int
    tolerance: float
    kinds: Ints  # (block,): blocks with the same counts share their interpolants
    blocks: np.ndarray  # (kind,): records of defaults, obligors, and their panels' density, unit and height
    filled: Ints  # (kind,): panels computed so far
    keys: Ints  # (kind, slot): where each lies
    panels: Floats  # (slot, kind, residual power, probit power)
    curves: Floats  # (slot, kind, [probit powers..., column, residual], lane): panels cut at one residual
    curve: Floats  # (probit power,): work space


def emissions(counts: pd.DataFrame, model: str, coarseness: float = 1.0) -> Emissions:
    """Empty interpolants for `counts`. Their error grows as the eighth power of `coarseness`."""
    # In order of first appearance, so that a pass over the blocks reads memory in order.
    kinds, pairs = pd.factorize(counts["defaults"].to_numpy() + 1j * counts["obligors"].to_numpy())
    defaults = pairs.real
    obligors = pairs.imag
    steepness = np.maximum(3.0, np.abs(ndtri((defaults + 0.5) / (obligors + 1))))
    # The interpolation error goes as the count times the eighth power of a panel's width, and the
    # log-probability bends over 1 / |probit|. The factors 3 and 1.8 are empirical: test_models.py holds
    # the error that they give to 0.002 nats, from ten obligors to a million.
    size = coarseness / (1 + np.minimum(defaults, obligors - defaults)) ** (1 / ORDER)
    # Below about one unit the residual barely matters, so the panels there share its whole way to zero.
    unit = 0.1 / steepness**2 / (1 + defaults) if model == "vasicek" else 0.01 / (1 + obligors)
    height = np.full_like(size, 1.8 * coarseness) if model == "vasicek" else 3.0 * size
    density = steepness / (3.0 * size)  # panels per probit
    count = len(pairs)
    curves = empty_lanes(_KEPT_CURVES, count, ORDER + 2)
    curves[:, :, _COLUMN] = np.nan
    return Emissions(
        model=MODELS.index(model),
        tolerance=4e-4 * coarseness**ORDER,  # a fifth of that error
        kinds=kinds.astype(np.int64),
        blocks=np.asarray(np.rec.fromarrays([defaults, obligors, density, unit, height], dtype=_BLOCK)),
        filled=np.zeros(count, dtype=np.int64),
        keys=np.empty((count, _KEPT_PANELS), dtype=np.int64),
        panels=np.empty((_KEPT_PANELS, count, ORDER, ORDER)),
        curves=curves,
        curve=np.empty(ORDER),
    )


@inner
def _fill_curve(model: int, block: Any, column: int, residual: float, curve: Floats) -> None:
    """Interpolate across one column at one residual. Here the lanes hold the nodes, and then the powers."""
    probits = (column + rows(_NODES)[0]) / block.density
    rows(curve)[0] = log_probability(
        model, every(block.defaults), every(block.obligors), probits, every(residual)
    )
    # The level is kept apart, since the powers' large coefficients would cost it digits.
    level = curve[0]
    powers = every(0.0)
    for node in range(ORDER):
        powers = fused(curve[node] - level, rows(_TO_POWERS)[node], powers)
    rows(curve)[0] = powers
    curve[0] += level


@inner
def _fill_panel(table: Emissions, kind: int, column: int, row: int, panel: Floats, curve: Floats) -> None:
    """Interpolate between curves. A panel that is too bumpy for that is marked with NaN."""
    model = table.model
    block = table.blocks[kind]
    for i in range(ORDER):
        rows(panel)[i] = 0.0
    residual_matters = model == VASICEK or (model == DAVIS_LO and block.defaults > 0)
    nodes = ORDER if residual_matters else 1
    for node in range(nodes):
        odds = block.unit * math.expm1((row + _NODES[node]) * block.height)
        _fill_curve(model, block, column, odds / (1 + odds), curve)
        for i in range(nodes):
            rows(panel)[i] += rows(curve)[0] * (_TO_POWERS[node, i] if nodes > 1 else 1.0)
    # Under strong contagion each first default makes its own bump, which shows in the last two Chebyshev
    # coefficients. On a unit interval T_7 leads with 2^13 and T_6 with 2^11, which may be 8 times as large.
    if not max(abs(panel[-1, 0]) / 2**13, abs(panel[-2, 0]) / 2**14) < table.tolerance:
        panel[0, 0] = math.nan


@inner
def _cut_panels(table: Emissions, kind: int, column: int, residual: Lanes, stale: Mask) -> None:
    """Give each stale lane its polynomial in the probit for this column, among the block's curves."""
    model, _, _, blocks, filled, keys, panels, curves, own = table
    height = log(1 + residual / (1 - residual) / blocks[kind].unit) / blocks[kind].height
    curve = rows(curves[column % _KEPT_CURVES, kind])
    level = math.floor(max(every(0.0), height))
    while some(stale):
        row = int(first(level, stale))
        key = _MOST_ROWS * column + row
        slot = 0
        kept = min(filled[kind], _KEPT_PANELS)
        while slot < kept and keys[kind, slot] != key:
            slot += 1
        if slot == kept:
            slot = filled[kind] % _KEPT_PANELS
            keys[kind, slot] = key
            filled[kind] += 1
            _fill_panel(table, kind, column, row, panels[slot, kind], own)
        panel = panels[slot, kind]
        served = level == row
        if math.isnan(panel[0, 0]):
            value = first(residual, stale)
            _fill_curve(model, blocks[kind], column, value, own)
            served = served & ~(residual < value) & ~(residual > value)  # equal, or NaN
            for j in range(ORDER):
                curve[j] = where(served, own[j], curve[j])
        else:
            for j in range(ORDER):
                power = every(0.0)
                for i in range(ORDER - 1, -1, -1):
                    power = fused(power, height - row - 0.5, panel[i, j])
                curve[j] = where(served, power, curve[j])
        curve[_COLUMN] = where(served, column, curve[_COLUMN])
        curve[_RESIDUAL] = where(served, residual, curve[_RESIDUAL])
        stale = stale & ~served


@inlined
def emission(table: Emissions, t: int, probit: Lanes, residual: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Block t's log-probability, its slope in the probit, and minus its second derivative.

    A lane whose probit is NaN costs nothing, and gets NaN.
    """
    kind = table.kinds[t]
    density = table.blocks[kind].density
    columns = math.floor(probit * density)
    offset = probit * density - columns - 0.5
    waiting = abs(columns) < 1e9
    values = slopes = bends = every(math.nan)
    while some(waiting):
        column = first(columns, waiting)
        here = columns == column
        curve = rows(table.curves[int(column) % _KEPT_CURVES, kind])
        stale = here & ((curve[_COLUMN] != column) | (curve[_RESIDUAL] != residual))
        if some(stale):
            _cut_panels(table, kind, int(column), residual, stale)
        value = curve[ORDER - 1]
        slope = every(0.0)
        bend = every(0.0)
        for j in range(ORDER - 2, -1, -1):  # Horner's rule, with two derivatives
            bend = fused(bend, offset, slope)
            slope = fused(slope, offset, value)
            value = fused(value, offset, curve[j])
        values = where(here, value, values)
        slopes = where(here, slope, slopes)
        bends = where(here, bend, bends)
        waiting = waiting & ~here
    return values, slopes * density, max(bends * (-2 * density**2), 0.0)


@compiled
def _look_up(table: Emissions, values: Floats, residuals: Floats) -> None:
    for start in range(0, values.shape[1], 32):  # so few blocks' curves stay in the processor's cache
        for batch in range(len(values)):
            path = rows(values[batch])
            for t in range(start, min(start + 32, values.shape[1])):
                path[t] = emission(table, t, path[t], rows(residuals)[batch])[0]


def log_likelihoods(table: Emissions, probits: Floats, residuals: Floats | float) -> Floats:
    """Each block's log-probability on each path. `probits` and the result are (draw, block)."""
    values = to_lanes(probits)
    _look_up(table, values, to_lanes(np.full(len(probits), residuals)))
    return from_lanes(values, len(probits))
