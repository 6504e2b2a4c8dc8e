"""Drawing a view: its shapes, and the pipes and links that run between them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from statistics import median
from typing import TypeVar

from sdflow.causes.links import Influences
from sdflow.definition import (
    ACCUMULATING,
    Definition,
    Link,
    Panel,
    Pipe,
    Shape,
    Variable,
    View,
    canonical,
)
from sdflow.definition.views import Point
from sdflow.diagram.geometry import Arc, Box, xy
from sdflow.diagram.render import symbols
from sdflow.diagram.render.labels import SIZE
from sdflow.diagram.render.lettering import evenly_sized, untangled
from sdflow.diagram.render.marks import Drawing, Figure, Path, Text
from sdflow.diagram.render.shapes import ShapeFigure, drawn
from sdflow.interpreter import paused_collector

_CLEARANCE = 2.5  # between a link and what it joins
_SHORTEST = 4.0
_MOST_NEAR = 400  # where more than this meets, no place is clear
_SPREAD = 1.25  # makes room for gauges
_LARGEST = (640.0, 340.0)  # of a panel, which is then seen whole in a laptop's window
_Placed = TypeVar("_Placed", Shape, Panel)


@paused_collector
def draw(
    view: View, definition: Definition, *, gauged: bool = False, spread: float | None = None
) -> Drawing:
    """A view in the field's notation. `gauged` keeps room for gauges and the author's panels.

    It does so by the `spread` of an earlier drawing, if that is given, so that nothing shifts.
    """
    named = ("variable", "shadow", "valve")
    variables = {s.id: definition.get(s.name) if s.kind in named else None for s in view.shapes}
    view = evenly_sized(view, variables)
    view, spread = _spread(view, spread) if gauged else (view, 1.0)
    shapes = {shape.id: shape for shape in view.shapes}
    upright = {p.valve for p in view.pipes if p.valve in shapes and _is_upright(p, shapes[p.valve])}
    parts = {
        k: drawn(s, variables[k], view.module, upright=k in upright, least=SIZE * gauged)
        for k, s in shapes.items()
    }
    parts = untangled(view, parts, variables, gauged=gauged)
    pipes = [figure for pipe in view.pipes for figure in _pipe(_righted(pipe, variables), parts)]
    arcs = {link: arc for link in view.links if (arc := _arc(link, shapes, parts))}
    signs, influences = _signs(arcs, parts, view.pipes), Influences(definition)
    links = [_link(link, arc, parts, influences, signs.get(link)) for link, arc in arcs.items()]
    figures = [replace(part.figure, key=f"s{k}", body=part.body) for k, part in parts.items()]
    notes = [figure for figure in figures if figure.kind == "note"]
    others = [figure for figure in figures if figure.kind != "note"]
    panels = [
        Figure("panel", str(place), [], gauge=Box(panel.x, panel.y, panel.width, panel.height))
        for place, panel in enumerate(view.panels if gauged else ())
    ]
    return Drawing(view.name, [*notes, *panels, *pipes, *links, *others], spread)


def _is_upright(pipe: Pipe, valve: Shape) -> bool:
    """Whether the stretch of pipe nearest to the valve runs up or down."""

    def distance(stretch: Box) -> float:
        across = max(abs(valve.x - stretch.x) - stretch.width / 2, 0)
        return across + max(abs(valve.y - stretch.y) - stretch.height / 2, 0)

    nearest = min(map(Box.around, pairwise(pipe.points)), key=distance, default=None)
    return nearest is not None and nearest.height > nearest.width


def _righted(pipe: Pipe, variables: Mapping[int, Variable | None]) -> Pipe:
    """A pipe turned round, if it was drawn into a stock that its equation drains."""
    flow, target = (
        None if key is None else variables.get(key) for key in (pipe.valve, pipe.target)
    )
    draining = {*target.outflows} - {*target.inflows} if target else set()
    if flow and canonical(flow.name) in map(canonical, draining):
        return Pipe(pipe.valve, pipe.points[::-1], pipe.target, pipe.source)
    return pipe


def _pipe(pipe: Pipe, parts: Mapping[int, ShapeFigure]) -> Iterator[Figure]:
    points = [point for point, _ in groupby(pipe.points)]
    for end in (pipe.source, pipe.target):
        if end in parts and end is not None:
            points = _outside(points, parts[end].body)
        points.reverse()
    if len(points) > 1 and points[-1] != points[-2]:
        name = parts[pipe.valve].figure.name if pipe.valve in parts else ""
        yield Figure("pipe", name, symbols.pipe(points), key=f"p{pipe.valve}")


def _outside(points: list[Point], box: Box) -> list[Point]:
    """The line from where it leaves the box."""
    while len(points) > 2 and box.contains(points[1]):
        points = points[1:]
    if len(points) < 2 or not box.contains(points[0]) or box.contains(points[1]):
        return points
    stretch = Arc.through(points[0], None, points[1])
    return [xy(stretch.at(stretch.leaving([box]))), *points[1:]]


def _arc(link: Link, shapes: Mapping[int, Shape], parts: Mapping[int, ShapeFigure]) -> Arc | None:
    """The part of a link that shows between its two shapes, if any does."""
    if link.source not in shapes or link.target not in shapes:
        return None
    source, target = shapes[link.source], shapes[link.target]
    whole = Arc.through(_aim(source, link.from_label), link.via, _aim(target, link.to_label))
    first = whole.leaving(box.grown(_CLEARANCE) for box in parts[source.id].boxes)
    last = 1 - whole.reversed().leaving(box.grown(_CLEARANCE) for box in parts[target.id].boxes)
    return whole.between(first, last) if (last - first) * whole.length >= _SHORTEST else None


def _signs(
    arcs: Mapping[Link, Arc], parts: Mapping[int, ShapeFigure], pipes: Sequence[Pipe]
) -> dict[Link, Text]:
    """Each link's polarity, where it is clearest of all else that meets at the link's target."""
    busy = {key: list(part.boxes) for key, part in parts.items()}
    for pipe in pipes:
        stretches = [Box.around(ends).grown(3) for ends in pairwise(pipe.points)]
        busy.setdefault(pipe.valve, []).extend(stretches)
    signed = {link.target for link in arcs if link.polarity}
    for link, arc in arcs.items():
        for end, way in ((link.source, arc), (link.target, arc.reversed())):
            if end not in signed:
                continue
            busy[end] += [
                Box(*xy(way.at(min(far / way.length, 1))), 2, 2) for far in range(2, 62, 6)
            ]
    signs = {}
    for link, arc in arcs.items():
        if link.polarity:
            marks = symbols.polarity_marks(arc, link.polarity, link.colour)
            signs[link] = _clearest(marks, busy[link.target])
    return signs


def _clearest(marks: Sequence[Text], busy: list[Box]) -> Text:
    """The first mark that overlaps the least, whose place is then busy too."""
    if len(busy) > _MOST_NEAR:
        return marks[0]
    spots = {Box(mark.x, mark.y, 8, 8): mark for mark in marks}
    busy.append(min(spots, key=lambda spot: sum(map(spot.overlaps, busy))))
    return spots[busy[-1]]


def _link(
    link: Link,
    arc: Arc,
    parts: Mapping[int, ShapeFigure],
    influences: Influences,
    sign: Text | None,
) -> Figure:
    cause, effect = parts[link.source].figure, parts[link.target].figure
    initial = effect.kind in ACCUMULATING and influences.is_initial(cause.name, effect.name)
    arrow = symbols.arrow(arc, link.colour, initial=initial)
    delay = symbols.delay_mark(arc, link.colour) if link.delayed else []
    marks: list[Path | Text] = [*arrow, *delay, *([sign] if sign else [])]
    key = f"l{link.source}-{link.target}"
    return Figure("link", effect.name, marks, cause.name, key=key, middle=xy(arc.at(0.5)))


def _aim(shape: Shape, at_label: bool) -> Point:
    return shape.label_at if at_label and shape.label_at else (shape.x, shape.y)


def _spread(view: View, given: float | None) -> tuple[View, float]:
    """The view with its usual lettering at our size or more, and the rest a little larger."""
    names = [
        shape.font_size or SIZE for shape in view.shapes if shape.kind not in ("note", "cloud")
    ]
    scale = given / _SPREAD if given else SIZE / median(names) if names else 1.0
    spread = given or scale * (_SPREAD if names or not (view.shapes or view.panels) else 1.0)

    def moved(point: Point) -> Point:
        return point[0] * spread, point[1] * spread

    def enlarged(thing: _Placed) -> _Placed:
        (x, y), (width, height) = moved((thing.x, thing.y)), moved((thing.width, thing.height))
        return replace(thing, x=x, y=y, width=width, height=height)

    def lettered(shape: Shape) -> Shape:
        return replace(
            enlarged(shape),
            label_at=shape.label_at and moved(shape.label_at),
            label_width=shape.label_width * scale,
            label_height=shape.label_height * spread,
            font_size=max((shape.font_size or SIZE) * scale, SIZE),
        )

    return replace(
        view,
        shapes=tuple(map(lettered, view.shapes)),
        links=tuple(replace(link, via=link.via and moved(link.via)) for link in view.links),
        pipes=tuple(replace(pipe, points=tuple(map(moved, pipe.points))) for pipe in view.pipes),
        panels=tuple(
            replace(p, width=min(p.width, _LARGEST[0]), height=min(p.height, _LARGEST[1]))
            for p in map(enlarged, view.panels)
        ),
    ), spread
