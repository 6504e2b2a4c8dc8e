"""A model's diagrams, as their author drew them."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from sdflow.definition import Link, Pipe, Shape, View, canonical
from sdflow.definition.views import Point, ShapeKind, Side
from sdflow.formats.xmile.containers import flows_of
from sdflow.formats.xmile.document import Tag, flag, number, option, plain_text, text_of
from sdflow.formats.xmile.modules import Declaration, Module
from sdflow.formats.xmile.panels import panels_of
from sdflow.formats.xmile.syntax import parts_of, spelling

DIAGRAMS = ("", "stock_flow", "cld", "causal_loop")  # the types of views that are no interface
SIZES = {"stock": (45.0, 35.0), "module": (55.0, 45.0), "aux": (18.0, 18.0), "flow": (18.0, 18.0)}
_SIDES: dict[str, Side] = {"top": "top", "left": "left", "right": "right", "center": "center"}
_HEX = re.compile("#[0-9a-f]{6}")
# Without black and blue, which are Stella's defaults, and white, which needs the author's backdrop.
_COLOURS = {"red": "#ff0000", "green": "#008000", "gray": "#808080", "orange": "#ffa500"}
_COLOURS |= {"purple": "#800080", "maroon": "#800000", "olive": "#808000", "teal": "#008080"}
_COLOURS |= {"navy": "#000080", "fuchsia": "#ff00ff", "lime": "#00ff00", "aqua": "#00ffff"}


def views_of(modules: list[Module]) -> list[View]:
    """The first view of a module has the module's name, which is how its shape opens it."""
    views, taken = [], {canonical(module.name) for module in modules}
    for module in modules:
        for count, tag in enumerate(_drawings(module)):
            name = module.name if count == 0 else ""
            if not name:
                name = base = spelling(option(tag, "name")) or module.name or "Model"
                copies = 1
                while canonical(name) in taken:
                    name = f"{base} {(copies := copies + 1)}"
                taken.add(canonical(name))
            if (view := _Drawing(module, tag).view(name)).shapes:
                views.append(replace(view, page=count))
            elif tag.tag == "view":
                views.append(View(name, module=module.name, page=count))
    for module in modules:
        pages = module.model.iterfind("views/view[@type='interface']")
        for count, tag in enumerate(pages, 1):
            name = option(tag, "name") or f"Interface, page {count}"
            if (view := _Drawing(module, tag).view(name)).panels or view.shapes:
                views.append(replace(view, is_interface=True))
    return views


def _drawings(module: Module) -> Iterator[Tag]:
    for tag in module.model.iterfind("views/view"):
        if option(tag, "type") in DIAGRAMS:
            yield tag
    yield from module.model.iterchildren("display")


class _Drawing:
    def __init__(self, module: Module, tag: Tag) -> None:
        self._module, self._tag = module, tag
        self._shapes: list[Shape] = []
        self._drawn: dict[Declaration | Module | str, Shape] = {}
        holders = (tag, *tag.iterancestors())
        self._styles = [style for holder in holders for style in holder.iterchildren("style")]
        self._looks: dict[str, list[Tag]] = {}

    def view(self, name: str) -> View:
        placed = [(thing, tag, self._add_thing(thing, tag)) for thing, tag in self._placed()]
        for tag in self._tag.iterchildren("alias"):
            if original := self._module.find(parts_of(text_of(tag, "of"))):
                self._drawn[option(tag, "uid")] = self._add(
                    "shadow", original.name, tag, original.tag.tag, _label(original)
                )
        for tag in self._tag.iterchildren("text_box", "group", "loop_indicator"):
            self._add_note(tag)
        ends = self._stocks_by_flow()
        pipes = [
            self._pipe(thing, tag, valve, ends)
            for thing, tag, valve in placed
            if isinstance(thing, Declaration) and thing.tag.tag == "flow"
        ]
        links = map(self._link, self._tag.iterchildren("connector"))
        joins = tuple(filter(None, links)), tuple(filter(None, pipes))
        panels = tuple(panels_of(self._module, self._tag))
        return View(name, tuple(self._shapes), *joins, self._module.name, panels)

    def _placed(self) -> Iterator[tuple[Declaration | Module, Tag]]:
        """What is drawn, and the tag that places it. Old files keep that inside the variable."""
        is_old = self._tag.tag == "display"
        kinds = ("stock", "flow", "aux", "module")
        for tag in self._module.members(*kinds) if is_old else self._tag.iterchildren(*kinds):
            label = canonical(spelling(option(tag, "name")))
            thing = (self._module.children if tag.tag == "module" else self._module.by_name).get(
                label
            )
            place = tag.find("display") if is_old else tag
            if thing and place is not None and _point(place):
                yield thing, place

    def _add_thing(self, thing: Declaration | Module, tag: Tag) -> Shape:
        if isinstance(thing, Module):
            shape = self._add("module", thing.name, tag, "module")
        else:
            kind: ShapeKind = "valve" if thing.tag.tag == "flow" else "variable"
            shape = self._add(kind, thing.name, tag, thing.tag.tag, _label(thing))
        self._drawn.setdefault(thing, shape)
        return shape

    def _add_note(self, tag: Tag) -> None:
        if not _point(tag):
            return
        if tag.tag == "loop_indicator":
            clockwise = option(tag, "orientation") in ("", "clockwise")
            shape = self._add("note", option(tag, "text"), tag, tag.tag)
            self._shapes[-1] = replace(shape, loop="clockwise" if clockwise else "counterclockwise")
        elif tag.tag == "group":
            if text := spelling(option(tag, "name")):
                shape = self._add("note", text, tag, tag.tag)
                self._shapes[-1] = replace(shape, boxed=True, label_side="top")
        elif text := plain_text(text_of(tag, ".")):
            self._add("note", text, tag, tag.tag)

    def _add(self, kind: ShapeKind, name: str, tag: Tag, sort: str, label: str = "") -> Shape:
        """`sort` is the tag whose style and size the shape takes."""
        (x, y), size = _point(tag) or (0.0, 0.0), SIZES.get(sort, (0.0, 0.0))
        width, height = number(tag.get("width")), number(tag.get("height"))
        if width and height and kind != "valve":  # a shape with a size is placed by its corner
            x, y, size = x + width / 2, y + height / 2, (width, height)
        if sort not in self._looks:
            self._looks[sort] = [look for each in self._styles for look in each.iterchildren(sort)]
        looks = [tag, *self._looks[sort]]
        usual = "top" if sort in ("stock", "module") else "bottom"
        side = _SIDES.get(_first(looks, "label_side") or usual, "bottom")
        outlines = [outline for look in looks for outline in look.iterchildren("shape")]
        if kind == "note":
            side = "center"
        elif sort == "aux" and _first(outlines, "type") == "name_only":
            side, size = "center", size if width and height else (0.0, 0.0)
        # Stella draws a point as a pixel, on every system.
        points = number(_first([*looks, *self._styles], "font_size").removesuffix("pt"))
        shape = Shape(
            *(len(self._shapes), kind, name, x, y, *size, side),
            colour=_colour(option(tag, "color")),
            font_size=points or 0.0,
            label=label,
            text_colour=_colour(option(tag, "font_color")),
        )
        self._shapes.append(shape)
        return shape

    def _stocks_by_flow(self) -> dict[tuple[Declaration | str, str], list[Shape]]:
        found = defaultdict(list)
        for stock, shape in self._drawn.items():
            if isinstance(stock, Declaration) and stock.tag.tag == "stock":
                for side in ("outflow", "inflow"):
                    for flow in flows_of(stock, side):
                        found[flow, side].append(shape)
        return found

    def _pipe(
        self,
        flow: Declaration,
        tag: Tag,
        valve: Shape,
        stocks: dict[tuple[Declaration | str, str], list[Shape]],
    ) -> Pipe | None:
        points = tuple(filter(None, map(_point, tag.iterfind("pts/pt"))))
        if len(points) < 2:
            return None
        ends = []
        for side, point in (("outflow", points[0]), ("inflow", points[-1])):
            own = stocks.get((flow, side), [])
            if (end := min(own, key=lambda s: math.dist((s.x, s.y), point), default=None)) is None:
                self._shapes.append(end := Shape(len(self._shapes), "cloud", "", *point))
            ends.append(end.id)
        return Pipe(valve.id, points, *ends)

    def _link(self, tag: Tag) -> Link | None:
        source, target = self._end(tag.find("from")), self._end(tag.find("to"))
        if source is None or target is None:
            return None
        via = _via(source, target, tag)
        polarity = option(tag, "polarity").replace("none", "")
        return Link(
            source.id,
            target.id,
            via,
            polarity,
            flag(tag, "delay_mark"),
            _colour(option(tag, "color")),
        )

    def _end(self, tag: Tag | None) -> Shape | None:
        if tag is None:
            return None
        if (alias := tag.find("alias")) is not None:
            return self._drawn.get(option(alias, "uid"))
        parts = parts_of(text_of(tag, "."))
        variable, module = self._module.find(parts), self._module.children.get(canonical(parts[0]))
        return self._drawn.get(variable or "") or self._drawn.get(module or "")


def _via(source: Shape, target: Shape, tag: Tag) -> Point | None:
    """The middle of the arc that leaves the source at the connector's angle."""
    points = list(filter(None, map(_point, tag.iterfind("pts/pt"))))
    if len(points) > 2:
        return points[len(points) // 2]
    dx, dy = target.x - source.x, target.y - source.y
    if (angle := number(tag.get("angle"))) is not None:
        heading = -math.radians(angle)
    elif start := _point(tag):
        heading = math.atan2(start[1] - source.y, start[0] - source.x)
    else:
        return None
    turn = math.remainder(heading - math.atan2(dy, dx), math.tau)
    if not math.radians(5) < abs(turn) < math.radians(160):
        return None
    bulge = math.tan(turn / 2) / 2
    return source.x + dx / 2 - dy * bulge, source.y + dy / 2 + dx * bulge


def _label(variable: Declaration) -> str:
    """Its name with the author's line breaks, if it has any."""
    lines = option(variable.tag, "name").split("\\n")
    return "\n".join(map(spelling, lines)) if len(lines) > 1 else ""


def _point(tag: Tag) -> Point | None:
    x, y = number(tag.get("x")), number(tag.get("y"))
    return None if x is None or y is None else (x, y)


def _first(tags: list[Tag], name: str) -> str:
    """An attribute of the nearest tag that has it, as styles cascade."""
    return next(filter(None, (option(tag, name) for tag in tags)), "")


def _colour(text: str) -> str:
    colour = text.lower()
    return colour if _HEX.fullmatch(colour) else _COLOURS.get(colour, "")
