"""Boxes and arcs on the page, where y grows downward."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterable
from dataclasses import dataclass

from sdflow.definition.views import Point, Side

_SAMPLES = 24
_FLATTEST = 1e-3  # radians; an arc that turns less is a line


@dataclass(frozen=True, slots=True)
class Box:
    """An upright rectangle, by its centre and size."""

    x: float
    y: float
    width: float
    height: float

    @classmethod
    def around(cls, points: Iterable[Point]) -> Box:
        xs, ys = zip(*(list(points) or [(0.0, 0.0)]), strict=True)
        left, right, top, bottom = min(xs), max(xs), min(ys), max(ys)
        return cls((left + right) / 2, (top + bottom) / 2, right - left, bottom - top)

    @property
    def left(self) -> float:
        return self.x - self.width / 2

    @property
    def right(self) -> float:
        return self.x + self.width / 2

    @property
    def top(self) -> float:
        return self.y - self.height / 2

    @property
    def bottom(self) -> float:
        return self.y + self.height / 2

    @property
    def corners(self) -> tuple[Point, ...]:
        """Clockwise from the top left."""
        left, right, top, bottom = self.left, self.right, self.top, self.bottom
        return (left, top), (right, top), (right, bottom), (left, bottom)

    def grown(self, margin: float) -> Box:
        return Box(self.x, self.y, self.width + 2 * margin, self.height + 2 * margin)

    def contains(self, point: Point) -> bool:
        return 2 * abs(point[0] - self.x) < self.width and 2 * abs(point[1] - self.y) < self.height

    def overlaps(self, other: Box) -> bool:
        across = 2 * abs(other.x - self.x) < self.width + other.width
        return across and 2 * abs(other.y - self.y) < self.height + other.height

    def beside(self, side: Side, width: float, height: float, gap: float = 0.0) -> Box:
        """A box of this size that stands on one side, or in the middle."""
        across = {"left": -1, "right": 1}.get(side, 0) * ((self.width + width) / 2 + gap)
        down = {"top": -1, "bottom": 1}.get(side, 0) * ((self.height + height) / 2 + gap)
        return Box(self.x + across, self.y + down, width, height)


@dataclass(frozen=True, slots=True)
class Arc:
    """Part of a circle that turns clockwise by `turn` radians; a line where that is 0.

    Points are complex numbers here, so that turning is multiplying.
    """

    start: complex
    end: complex
    turn: float = 0.0

    @classmethod
    def through(cls, start: Point, via: Point | None, end: Point) -> Arc:
        first, last = complex(*start), complex(*end)
        if via is None or via in (start, end):
            return cls(first, last)
        turn = 2 * cmath.phase((last - complex(*via)) / (complex(*via) - first))
        # A point in line with the ends, but beyond them, would make a circle without bounds.
        return cls(first, last, turn if _FLATTEST < abs(turn) < 1.8 * math.pi else 0.0)

    @property
    def length(self) -> float:
        half = self.turn / 2
        return abs(self.end - self.start) * (half / math.sin(half) if half else 1.0)

    def at(self, share: float) -> complex:
        """The point at a share of the way along."""
        if not self.turn:
            return self.start + (self.end - self.start) * share
        part = (cmath.rect(1, self.turn * share) - 1) / (cmath.rect(1, self.turn) - 1)
        return self.start + (self.end - self.start) * part

    def heading(self, share: float) -> complex:
        """The direction of travel, of length 1."""
        return cmath.rect(1, cmath.phase(self.end - self.start) + self.turn * (share - 0.5))

    def between(self, first: float, last: float) -> Arc:
        return Arc(self.at(first), self.at(last), self.turn * (last - first))

    def reversed(self) -> Arc:
        return Arc(self.end, self.start, -self.turn)

    def leaving(self, boxes: Iterable[Box]) -> float:
        """The share of the way at which the arc is clear of the boxes for good."""
        boxes = tuple(boxes)
        reach = max(abs(complex(*corner) - self.start) for box in boxes for corner in box.corners)
        stride = min(1.6 * reach / (self.length or 1), 1.0) / _SAMPLES

        def covered(share: float) -> bool:
            point = self.at(share)
            x, y = point.real, point.imag
            for box in boxes:
                if 2 * abs(x - box.x) < box.width and 2 * abs(y - box.y) < box.height:
                    return True
            return False

        inside = next((i * stride for i in range(_SAMPLES, 0, -1) if covered(i * stride)), 0.0)
        outside = inside + stride
        for _ in range(6):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if covered(middle) else (inside, middle)
        return outside

    def curves(self) -> list[tuple[Point, ...]]:
        """The steps of a path that follows the arc: cubic curves of at most a quarter turn."""
        if not self.turn:
            return [(xy(self.end),)]
        count = math.ceil(abs(self.turn) / (math.pi / 2))
        pieces = (self.between(i / count, (i + 1) / count) for i in range(count))
        return [piece._curve() for piece in pieces]

    def _curve(self) -> tuple[Point, ...]:
        reach = 4 / 3 * math.tan(self.turn / 4) * self.length / self.turn
        handles = self.start + reach * self.heading(0), self.end - reach * self.heading(1)
        return (*map(xy, handles), xy(self.end))


def xy(point: complex) -> Point:
    return point.real, point.imag
