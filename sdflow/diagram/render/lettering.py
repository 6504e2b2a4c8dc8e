"""Keeping labels and gauges clear of one another on a view that was drawn for another font."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise, product

import numpy as np

from sdflow.definition import Variable, View
from sdflow.diagram.geometry import Box
from sdflow.diagram.render.labels import wrapped
from sdflow.diagram.render.marks import Text
from sdflow.diagram.render.shapes import ShapeFigure, finished, fitting_size

GAUGE = (64.0, 21.0)

_MAY_SPILL = 0.2  # the share of labels that do not decide the size of the rest
_STEPS = (0, 2, -2, 4, -4, 7, -7, 10, -10, 14, -14)  # pixels that a label may be moved
_MOVES = np.array([complex(x, y) for x, y in product((*_STEPS, 20, -20), _STEPS)])
_Variables = Mapping[int, Variable | None]


def evenly_sized(view: View, variables: _Variables) -> View:
    """Names that the author set in one size get one size here too, at which most of them fit."""
    named = [shape for shape in view.shapes if shape.kind not in ("note", "cloud") and shape.name]
    fitting = defaultdict(list)
    for shape in named:
        fitting[shape.font_size].append(fitting_size(shape, variables[shape.id], view.module))
    sizes = {own: sorted(all_)[int(len(all_) * _MAY_SPILL)] for own, all_ in fitting.items()}
    resized = {shape.id: replace(shape, font_size=sizes[shape.font_size]) for shape in named}
    return replace(view, shapes=tuple(resized.get(shape.id, shape) for shape in view.shapes))


def untangled(
    view: View, parts: Mapping[int, ShapeFigure], variables: _Variables, *, gauged: bool
) -> dict[int, ShapeFigure]:
    """The shapes with their labels moved off other things, and each gauge where there is room."""
    shapes = view.shapes
    if gauged:
        parts = {key: _without_white_name(part) for key, part in parts.items()}
    labels = {s.id: t for s in shapes if s.kind != "note" and (t := parts[s.id].text) and s.name}
    solid = [parts[s.id].body for s in shapes if parts[s.id].solid]
    notes = [t.box for s in shapes if s.kind == "note" and s.name and (t := parts[s.id].text)]
    panels = [Box(p.x, p.y, p.width, p.height) for p in view.panels if gauged]
    pipes = [Box.around(ends).grown(3) for pipe in view.pipes for ends in pairwise(pipe.points)]
    taken = _Occupancy([*solid, *notes, *panels], 2 * len(labels) + len(pipes))
    places = {key: taken.add(text.box) for key, text in labels.items()}
    loose = [key for key, text in labels.items() if not _is_in_box(text, parts[key])]
    for key in loose * 2:
        text = labels[key]
        moved = taken.moved(places[key], text.box)
        if (moved.x, moved.y) != (text.x, text.y):
            labels[key] = replace(text, x=moved.x, y=moved.y)
    tidy = dict(parts)
    for stretch in pipes:  # a label fades a pipe, but a gauge would hide it
        taken.add(stretch)
    for shape in (shape for shape in shapes if shape.id in labels):
        part, text, gauge = parts[shape.id], labels[shape.id], None
        if gauged and variables[shape.id]:
            text, gauge = _with_gauge(text, part, taken)
        tidy[shape.id] = finished(shape, variables[shape.id], part.body, text, gauge)
    return tidy


class _Occupancy:
    """The boxes that are in use."""

    def __init__(self, solid: Sequence[Box], more: int) -> None:
        self._boxes, self._count = np.zeros((len(solid) + more, 4)), 0
        for box in solid:
            self.add(box)

    def add(self, box: Box) -> int:
        self._boxes[self._count] = box.x, box.y, box.width, box.height
        self._count += 1
        return self._count - 1

    def moved(self, place: int, box: Box) -> Box:
        """One of the boxes, moved as little as will clear it of the others."""
        self._boxes[place, 2:] = 0
        centres = complex(box.x, box.y) + _MOVES
        if self.covered(box, centres[:1])[0]:
            best = centres[(self.covered(box, centres) + 2 * np.abs(_MOVES)).round(3).argmin()]
            box = replace(box, x=float(best.real), y=float(best.imag))
        self._boxes[place] = box.x, box.y, box.width, box.height
        return box

    def covered(self, box: Box, centres: np.typing.NDArray[np.complex128]) -> np.ndarray:
        """The area that a box of this size would cover at each of some places."""
        x, y, width, height = self._boxes[: self._count].T
        across = _shared(centres.real[:, None], box.width, x, width)
        return np.asarray((across * _shared(centres.imag[:, None], box.height, y, height)).sum(1))


def _shared(centre: np.ndarray, size: float, centres: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    reach = (size + sizes) / 2 - np.abs(centre - centres)
    return np.asarray(np.minimum(np.maximum(reach, 0), np.minimum(size, sizes)))


def _without_white_name(part: ShapeFigure) -> ShapeFigure:
    """Authors make a name white to leave only its slider on a control panel."""
    if part.solid or not part.text or part.text.colour != "#ffffff" or part.figure.kind == "note":
        return part
    return replace(part, text=replace(part.text, label=wrapped("", 1, part.text.label.size)))


def _is_in_box(text: Text, part: ShapeFigure) -> bool:
    return part.boxed and part.body.contains((text.x, text.y))


def _with_gauge(text: Text, part: ShapeFigure, taken: _Occupancy) -> tuple[Text, Box]:
    """Put a gauge in the box if there is room, and else on the clearest side of the label."""
    inner = part.body.grown(-3)
    if not text.label.width and not part.solid:
        own = Box(text.x, text.y, *GAUGE)
        return text, taken.moved(taken.add(own), own)
    if part.boxed and not _is_in_box(text, part):
        return text, inner
    if part.boxed and (height := min(inner.height - text.label.height, 2 * GAUGE[1])) >= 10:
        raised = replace(text, y=text.y - height / 2)
        return raised, Box(inner.x, inner.bottom - height / 2, inner.width, height)
    spots = list(_spots(part.body if part.boxed else text.box, part))
    areas = taken.covered(spots[0], np.array([complex(spot.x, spot.y) for spot in spots]))
    taken.add(best := spots[int((areas + 4 * np.arange(len(spots))).argmin())])
    return text, best


def _spots(label: Box, part: ShapeFigure) -> Iterator[Box]:
    yield from (label.beside(side, *GAUGE) for side in ("bottom", "top"))
    if part.solid:
        yield from (part.body.beside(side, *GAUGE, 2) for side in ("bottom", "top"))
    yield from (label.beside(side, *GAUGE, 2) for side in ("right", "left"))
    if part.solid:
        yield from (part.body.beside(side, *GAUGE, 2) for side in ("right", "left"))
    for spot in (label.beside("bottom", *GAUGE), label.beside("top", *GAUGE)):
        yield from (Box(spot.x + shift * spot.width, spot.y, *GAUGE) for shift in (-0.6, 0.6))
