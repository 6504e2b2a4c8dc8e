"""A table as straight pieces, whichever way it is read.

x is held within a range, and the last piece that starts at or before it gives
`y + slope * (x - start)`.
"""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from functools import partial
from math import floor, inf, nextafter
from typing import NamedTuple

import numpy as np

from sdflow.definition import Table
from sdflow.engines.native.exact import ROUNDER
from sdflow.program import Doubles, Reading

_MOST_TRIED = 24
_NO_END = np.array([np.inf])


class Pieces(NamedTuple):
    low: float
    high: float
    rows: Doubles
    """The starts, the ys, the slopes and the ends."""


class Grid(NamedTuple):
    """Even cells, with at most one start in each. x lies in `x * scale + rounder`, less ROUNDER."""

    scale: float
    rounder: float
    rows: Doubles
    """For each cell, the last piece that starts in or before it."""
    rest: float = 0
    """What the scale lacks, where a double is too coarse for it."""


def pieces_of(table: Table, reading: Reading) -> Pieces:
    xs, ys = np.array(table.xs, np.float64), np.array(table.ys, np.float64)
    slopes = np.zeros(len(xs))
    if reading == "forward":
        xs = np.concatenate([[xs[0]], np.nextafter(xs[:-1], np.inf)])
    elif reading != "backward":
        with np.errstate(all="ignore"):
            slopes[:-1] = np.where(xs[1:] > xs[:-1], (ys[1:] - ys[:-1]) / (xs[1:] - xs[:-1]), 0)
    xs[xs == 0] = -0.0  # so that `x - start` has a minus sign only before the start
    if reading == "extrapolate" and len(xs) > 1:
        slopes[-1] = slopes[-2]
        return Pieces(-np.inf, np.inf, _rows(xs, ys, slopes))
    if len(xs) > 1 and xs[0] == xs[1]:  # what lies before an opening jump needs room of its own
        xs[0] = np.nextafter(xs[0], -np.inf)
    return Pieces(xs[0], xs[-1], _rows(xs, ys, slopes))


def _rows(starts: Doubles, ys: Doubles, slopes: Doubles) -> Doubles:
    return np.array([starts, ys, slopes, np.concatenate([starts[1:], _NO_END])])


def grid_of(pieces: Pieces, cells: int) -> Grid | None:
    """A grid of so many cells, if the starts are spread evenly enough for one."""
    starts = pieces.rows[0]
    if not _may_fit(pieces, cells):
        return None
    for spans in [*range(len(starts) - 1, cells)[:_MOST_TRIED], cells - 1]:
        scale = spans / (pieces.high - pieces.low)
        rounder = ROUNDER - round(pieces.low * scale)
        own = (starts * scale + rounder) - ROUNDER  # as the kernel rounds it
        apart = (own[1:] > own[:-1]) | (starts[1:] == starts[:-1])
        if apart.all() and own[0] >= 0 and own[-1] < cells:
            return Grid(scale, rounder, _by_cell(pieces, own, cells))
    return None


def exact_grid_of(pieces: Pieces, most: int) -> Grid | None:
    """A grid of at most so many cells, in which every piece starts just where a cell does.

    x's cell is rounded downward, from the exact sum. Most evenly spaced tables have such a grid.
    """
    if not _may_fit(pieces, most):
        return None
    starts = pieces.rows[0].tolist()
    for scale, rest in _scales(starts, most):
        first, cell = _cell(starts[0], scale, rest), partial(_cell, scale=scale, rest=rest)
        if all(cell(nextafter(x, -inf)) < cell(x) for x in starts[1:]):
            own = np.array([cell(x) - first for x in starts], np.float64)
            if own[-1] < most and abs(first) < 2**50:
                rows = _by_cell(pieces, own, cells_for(int(own[-1]) + 1))
                return Grid(scale, ROUNDER - first, rows, rest)
    return None


def _scales(starts: list[float], most: int) -> Iterator[tuple[float, float]]:
    """Cells to a unit of x that are worth trying, each as a double and what that lacks."""
    gaps, reach = np.diff(starts), starts[-1] - starts[0]
    near = round(reach / gaps[gaps * most >= reach / 2].min()) / reach
    yield from ((scale, 0) for scale in (near, nextafter(near, inf), nextafter(near, 0)))
    # Steps such as 0.1 need a scale between two doubles: the least that brings every start home.
    if wanted := [round(x * near) / Fraction(x) for x in starts[1:] if x * near > 0.5]:
        least = max(wanted) * (1 + Fraction(1, 2**80))
        yield float(least), float(least - Fraction(float(least)))


def cells_for(points: int) -> int:
    """A power of two, and no less than a register of AVX-512 holds."""
    return max(8, 1 << (points - 1).bit_length())


def _may_fit(pieces: Pieces, cells: int) -> bool:
    return pieces.rows.shape[1] <= cells and 1e-300 < pieces.high - pieces.low < 1e300


def _cell(x: float, scale: float, rest: float) -> int:
    return floor(Fraction(x) * Fraction(scale) + Fraction(x * rest))


def _by_cell(pieces: Pieces, own: Doubles, cells: int) -> Doubles:
    return pieces.rows[:, np.searchsorted(own, np.arange(cells), "right") - 1]
