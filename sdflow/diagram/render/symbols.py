"""The field's notation: stocks, conveyors, valves, clouds, pipes and arrows, as paths."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

from sdflow.definition.views import Point
from sdflow.diagram.geometry import Arc, Box, xy
from sdflow.diagram.render.labels import Label
from sdflow.diagram.render.marks import Path, Text

VALVE = 16.0
CLOUD = (30.0, 20.0)

_SLAT_GAP = 9.0
_SPOUT = (11.0, 7.0)  # length, and half the width
_ARROWHEAD = (8.0, 3.1)
_PUFFS = (-0.36 + 0.36j, -0.33 - 0.12j, 0.1 - 0.27j, 0.34 - 0.04j, 0.34 + 0.38j, 0.0 + 0.38j)


@lru_cache(1024)  # a shape is drawn again once its label has its place
def rounded(style: str, box: Box, radius: float, colour: str = "") -> Path:
    """A rectangle with round corners, which is a circle where the radius is large enough."""
    radius = min(radius, box.width / 2, box.height / 2)
    steps: list[tuple[Point, ...]] = []
    for corner, heading in zip(box.corners, (-1j, 1, 1j, -1), strict=True):
        tip = complex(*corner)
        bend = Arc(tip - radius * heading, tip + radius * heading * 1j, math.pi / 2)
        steps += [(xy(bend.start),), *bend.curves()]
    return Path(style, steps[0][0], steps[1:], closed=True, colour=colour)


def container(kind: str, box: Box, label: Box, colour: str = "") -> list[Path]:
    """A stock's box. A conveyor has slats, a queue has them at its exit, an oven has a door."""
    outline = rounded("stock", box, 2.0, colour)
    if kind == "oven":
        return [outline, rounded("slat", box.grown(-4), 2.0)]
    count = min(round(box.width / _SLAT_GAP), 60)
    first = {"conveyor": 1, "queue": max(count - 3, 1)}.get(kind, count)
    places = (box.left + box.width * i / count for i in range(first, count))
    return [outline, *(slat for x in places for slat in _slat(x, box.grown(-0.7), label.grown(2)))]


def floor(box: Box, colour: str = "") -> Path:
    """A thick bottom edge: the stock cannot fall below zero."""
    ends = [(box.left + 1, box.bottom - 1), (box.right - 1, box.bottom - 1)]
    return Path.joining("floor", ends, colour=colour)


def loop(box: Box, clockwise: bool, colour: str = "") -> list[Path]:
    """A circular arrow, open at the top."""
    radius, way = max(min(box.width, box.height) / 2, 9.0), 1 if clockwise else -1
    centre, gap = complex(box.x, box.y), 0.5
    ends = (centre + cmath.rect(radius, way * turn - math.pi / 2) for turn in (gap, -gap / 2))
    return arrow(Arc(next(ends), next(ends), way * (math.tau - 1.5 * gap)), colour)


def valve(box: Box, upright: bool) -> Path:
    """An hourglass across the pipe."""
    a, b, c, d = box.corners
    return Path.joining("valve", (a, d, b, c) if upright else (a, b, d, c), closed=True)


def cloud(x: float, y: float) -> Path:
    width, height = CLOUD
    rim = [complex(x + puff.real * width, y + puff.imag * height) for puff in _PUFFS]
    turns = (3.3, 2.9, 2.4, 3.2, 1.3, 1.3)
    puffs = (Arc(a, b, turn) for (a, b), turn in zip(pairwise([*rim, rim[0]]), turns, strict=True))
    return Path("cloud", xy(rim[0]), [step for puff in puffs for step in puff.curves()], True)


def pipe(points: Sequence[Point]) -> list[Path]:
    """A double line that ends in a spout."""
    before, tip = complex(*points[-2]), complex(*points[-1])
    heading = (tip - before) / abs(tip - before)
    line = [*points[:-1], xy(tip - heading * min(_SPOUT[0] - 0.5, abs(tip - before)))]
    spout = _triangle("spout", tip, heading, _SPOUT)
    return [Path.joining("pipe", line), Path.joining("bore", line), spout]


def arrow(arc: Arc, colour: str = "", *, initial: bool = False) -> list[Path]:
    prefix = "initial-" if initial else ""
    shaft = arc.between(0, max(1 - (_ARROWHEAD[0] - 1) / arc.length, 0.01))
    heading = (arc.end - shaft.end) / abs(arc.end - shaft.end)
    return [
        Path(f"{prefix}link", xy(shaft.start), shaft.curves(), colour=colour),
        _triangle(f"{prefix}arrowhead", arc.end, heading, _ARROWHEAD, colour),
    ]


def delay_mark(arc: Arc, colour: str = "") -> list[Path]:
    """Two strokes across the middle of a link."""
    middle, heading = arc.at(0.5), arc.heading(0.5)
    strokes = ([xy(middle + heading * complex(x, y)) for y in (-6, 6)] for x in (-2, 2))
    return [Path.joining("link", stroke, colour=colour) for stroke in strokes]


def polarity_marks(arc: Arc, polarity: str, colour: str = "") -> list[Text]:
    """The places for a sign beside the arrowhead, the best first: near it, and outside the bend."""
    label = Label((polarity.replace("-", "\N{MINUS SIGN}"),))
    shares = (max(1 - back / arc.length, 0.25) for back in (10, 17, 25, 36, 50))
    outside = 7.5j if arc.turn < 0 else -7.5j
    places = (arc.at(s) + arc.heading(s) * side for s in shares for side in (outside, -outside))
    return [Text("polarity", label, *xy(place), colour) for place in places]


def _slat(x: float, box: Box, label: Box) -> list[Path]:
    """A line down the box, broken where it would strike through the label."""
    spans = [(box.top, box.bottom)]
    if label.left < x < label.right and label.overlaps(box):
        spans = [(box.top, label.top), (label.bottom, box.bottom)]
    return [Path.joining("slat", [(x, top), (x, end)]) for top, end in spans if end > top]


def _triangle(
    style: str, tip: complex, heading: complex, size: tuple[float, float], colour: str = ""
) -> Path:
    length, half = size
    corners = (0, complex(-length, half), complex(-length, -half))
    points = [xy(tip + heading * corner) for corner in corners]
    return Path.joining(style, points, closed=True, colour=colour)
