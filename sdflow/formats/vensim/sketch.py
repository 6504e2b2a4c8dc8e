"""Reading a sketch: the views that the modeller drew. A damaged line is left out."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import NamedTuple

from sdflow.definition import Graph, Link, Panel, Pipe, Shape, View, canonical
from sdflow.definition.views import Point, ShapeKind, Turn
from sdflow.formats.vensim.graphs import panel, read_graphs
from sdflow.formats.vensim.tokens import unquoted

VIEW_MARKER = "\\---///"
END_MARKER = "///---\\"

ARROW, VARIABLE, VALVE, COMMENT = 1, 10, 11, 12  # a line's first field
CLOUD = 48  # stands in place of a comment's name
BOX, CLOCKWISE, ANTICLOCKWISE, ATTACHED = 3, 4, 5, 32  # in a word's shape
DEFINED, TEXT_FOLLOWS, CONTROL = 1, 4, 8  # in a word's bits
STRAIGHT, ARC, PIPE_HEAD, PIPE_TAIL = 0, 1, 4, 100  # an arrow's shape
DOUBLE_LINE = 20  # a greater thickness is drawn as a pipe
PIXELS_PER_POINT = 4 / 3

_INTEGER = r"(-?\d{1,9}),"
WORD_LINE = re.compile(_INTEGER * 2 + r'(?:"((?:\\.|[^"\\])*+)"|([^,]*)),' + _INTEGER * 8 + "(.*)")
ARROW_LINE = re.compile("1," + _INTEGER * 9 + r"[^,]*,([^,]*),(.*)")
_POINT = re.compile(r"\((-?\d{1,9}),(-?\d{1,9})\)")
_COLOUR = re.compile(r"(\d{1,3})-(\d{1,3})-(\d{1,3})")
_FONT = re.compile(r",([^|,]*+)\|(\d{0,3})\|[^|,]*+\|([^|,]*)")  # face, size and colour
_RESOLUTION = re.compile(r"\|(\d{1,3}),\d{1,3}(,\d+)*\s*$")
_NARROW = 0.88  # Times, beside the Helvetica that diagrams are drawn in


class _Font(NamedTuple):
    face: str
    points: float
    pixels_per_point: float


@dataclass(frozen=True, slots=True)
class _Arrow:
    link: Link
    points: tuple[Point, ...]
    is_pipe: bool
    has_head: bool


def read_sketch(text: str, spelling: dict[str, str]) -> tuple[tuple[View, ...], tuple[Graph, ...]]:
    """The views and the custom graphs in a file's text. `spelling` has the variables' names."""
    sketch, _, rest = text.partition(END_MARKER)
    graphs, views = read_graphs(rest), []
    for number, page in enumerate(sketch.split(VIEW_MARKER)[1:]):
        lines = page.split("\n")[1:]
        view = _view(lines, spelling, graphs, with_hidden=False)
        whole = _view(lines, spelling, graphs, True) if any(map(_is_hidden, lines)) else view
        views.append(replace(view, whole=None if view == whole else whole, page=number))
    return tuple(views), tuple(graphs.values())


def _is_hidden(line: str) -> bool:
    if arrow := ARROW_LINE.match(line):
        return bool(int(arrow[5]))
    return bool((word := WORD_LINE.match(line)) and int(word[11]))


def _view(
    lines: list[str], spelling: dict[str, str], graphs: dict[str, Graph], with_hidden: bool
) -> View:
    name = next((line[1:].strip() for line in lines[:3] if line.startswith("*")), "View")
    font = _usual_font(next((line for line in lines[:3] if line.startswith("$")), ""))
    panels: list[Panel | None] = []
    shapes: dict[int, Shape] = {}
    arrows: list[_Arrow] = []
    valve_of: dict[int, int] = {}  # a flow's label is a word of its own, right after its valve
    valve = None
    remaining = iter(lines)
    for line in remaining:
        if arrow := ARROW_LINE.match(line):
            if with_hidden or not int(arrow[5]):
                arrows.append(_arrow(arrow))
        elif word := WORD_LINE.match(line):
            code, bits = int(word[1]), int(word[10])
            text = next(remaining, "").strip() if code != VARIABLE and bits & TEXT_FOLLOWS else ""
            shown = with_hidden or not int(word[11])
            if shown and code == COMMENT and bits & CONTROL:
                panels.append(_panel(word, text, graphs))
            shape = _shape(word, text, spelling, font) if shown else None
            if shape and valve and int(word[1]) == VARIABLE and int(word[9]) & ATTACHED:
                shapes[valve.id] = _labelled(valve, shape)
                valve_of[shape.id] = valve.id
            elif shape:
                shapes[shape.id] = shape
            valve = shape if shape and shape.kind == "valve" else None
    links, pipes = _connections(arrows, shapes, valve_of)
    linked = {end for link in links for end in (link.source, link.target)}
    linked |= {end for pipe in pipes for end in (pipe.source, pipe.target) if end is not None}
    drawn = (s for s in shapes.values() if s.kind != "note" or s.name or s.loop or s.id in linked)
    return View(name, tuple(drawn), links, pipes, panels=tuple(filter(None, panels)))


def _usual_font(line: str) -> _Font:
    """Places are in the pixels of the screen that saved them, so its resolution sizes the text."""
    look, screen = _FONT.search(line), _RESOLUTION.search(line)
    per_point = int(screen[1]) / 72 if screen and 48 <= int(screen[1]) <= 400 else PIXELS_PER_POINT
    return _Font(look[1], float(look[2] or 0), per_point) if look else _Font("", 0, per_point)


def _panel(word: re.Match[str], text: str, graphs: dict[str, Graph]) -> Panel | None:
    x, y, half_width, half_height = map(int, word.groups()[4:8])
    sort = word[13].partition(",")[0]
    frame = Panel(x, y, 2 * half_width, 2 * half_height)
    return panel(frame, int(sort), text, graphs) if sort in ("0", "1", "2") else None


def _shape(word: re.Match[str], text: str, spelling: dict[str, str], font: _Font) -> Shape | None:
    code, number = int(word[1]), int(word[2])
    name = unquoted(word[3] or word[4] or "")
    x, y, half_width, half_height, outline, bits, _, own_font = map(int, word.groups()[4:12])
    kind: ShapeKind
    if code == VARIABLE:
        kind, name = "variable" if bits & DEFINED else "shadow", spelling.get(canonical(name), name)
    elif code == VALVE:
        kind, name = "valve", ""
    elif code == COMMENT and not bits & CONTROL:
        kind, name = "cloud" if name == str(CLOUD) and not text else "note", text
    else:
        return None  # a slider, a graph or a picture
    colour = ""
    if own_font and (own := _FONT.search(word[13])):
        font = font._replace(face=own[1] or font.face, points=float(own[2] or 0) or font.points)
        colour = _colour(own[3])
    size = font.points * font.pixels_per_point * (_NARROW if "Times" in font.face else 1)
    frame, boxed = (x, y, 2 * half_width, 2 * half_height), outline % ATTACHED == BOX
    shape = Shape(number, kind, name, *frame, boxed=boxed, colour=colour, font_size=size)
    if code == COMMENT and outline % ATTACHED in (CLOCKWISE, ANTICLOCKWISE):
        loop: Turn = "clockwise" if outline % ATTACHED == CLOCKWISE else "counterclockwise"
        return replace(shape, kind="note", name=text, loop=loop)
    return shape


def _labelled(valve: Shape, label: Shape) -> Shape:
    return replace(
        valve,
        name=label.name,
        label_at=(label.x, label.y),
        label_width=label.width,
        label_height=label.height,
        colour=label.colour,
        font_size=label.font_size,
    )


def _arrow(found: re.Match[str]) -> _Arrow:
    numbers = map(int, found.groups()[1:9])
    source, target, shape, _, polarity, _, own_font, delay = numbers
    points = tuple(handles_of(found))
    link = Link(
        source,
        target,
        via=points[len(points) // 2] if points and shape != STRAIGHT else None,
        polarity=chr(polarity) if 32 < polarity < 127 else "",
        delayed=bool(delay & 1),
        colour=_colour(found[10]) if own_font & 1 else "",
    )
    return _Arrow(link, points, is_pipe(found), has_head=not shape & 64)


def handles_of(arrow: re.Match[str]) -> list[Point]:
    return [(float(x), float(y)) for x, y in _POINT.findall(arrow[11])]


def is_pipe(arrow: re.Match[str]) -> bool:
    return int(arrow[7]) > DOUBLE_LINE or int(arrow[4]) in (PIPE_HEAD, PIPE_TAIL)


def _connections(
    arrows: list[_Arrow], shapes: dict[int, Shape], valve_of: dict[int, int]
) -> tuple[tuple[Link, ...], tuple[Pipe, ...]]:
    links = []
    halves = defaultdict(list)  # a pipe is two arrows, both of which start at its valve
    for arrow in arrows:
        source, target = (valve_of.get(end, end) for end in (arrow.link.source, arrow.link.target))
        if source not in shapes or target not in shapes:
            continue
        if arrow.is_pipe and shapes[source].kind == "valve" and source == arrow.link.source:
            halves[source].append((arrow, shapes[target]))
        elif (link := arrow.link).ends == (source, target):
            links.append(link)
        else:
            at_start, at_end = link.source != source, link.target != target
            links.append(
                replace(link, source=source, target=target, from_label=at_start, to_label=at_end)
            )
    return tuple(links), tuple(_pipe(shapes[valve], ends) for valve, ends in halves.items())


def _pipe(valve: Shape, halves: list[tuple[_Arrow, Shape]]) -> Pipe:
    # Vensim writes the half that leads to the target first, which settles two-way flows.
    head, *tails = sorted(halves, key=lambda half: not half[0].has_head)
    if not tails:
        route, end = _route(valve, *head), head[1].id
        if head[0].has_head:
            return Pipe(valve.id, ((valve.x, valve.y), *route), target=end)
        return Pipe(valve.id, (*reversed(route), (valve.x, valve.y)), source=end)
    tail = tails[0]
    points = (*reversed(_route(valve, *tail)), (valve.x, valve.y), *_route(valve, *head))
    return Pipe(valve.id, points, tail[1].id, head[1].id)


def _route(valve: Shape, arrow: _Arrow, end: Shape) -> list[Point]:
    """The corners from a valve to the edge of a stock or cloud.

    Vensim stores one handle on each straight stretch, and the stretches turn at right angles.
    """
    x, y = valve.x, valve.y
    handles = arrow.points or ((end.x, end.y),)
    level = abs(handles[0][0] - x) >= abs(handles[0][1] - y)
    corners = []
    for handle_x, handle_y in handles[1:]:
        x, y = (handle_x, y) if level else (x, handle_y)
        corners.append((x, y))
        level = not level
    misses = abs(y - end.y) > end.height / 2 if level else abs(x - end.x) > end.width / 2
    if misses and arrow.points:  # then the last handle is a corner
        x, y = (handles[-1][0], y) if level else (x, handles[-1][1])
        corners.append((x, y))
        level = not level
    if level:
        return [*corners, (end.x + (end.width if x > end.x else -end.width) / 2, y)]
    return [*corners, (x, end.y + (end.height if y > end.y else -end.height) / 2)]


def _colour(text: str) -> str:
    found = _COLOUR.fullmatch(text)
    channels = [min(int(part), 255) for part in found.groups()] if found else []
    return "#" + bytes(channels).hex() if any(channels) else ""
