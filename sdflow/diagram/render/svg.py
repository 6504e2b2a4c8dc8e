"""A drawing as SVG. Every mark carries its style as a class too, for a page to restyle."""

from __future__ import annotations

from html import escape

from sdflow.diagram.geometry import Box
from sdflow.diagram.render.labels import FONTS, printable
from sdflow.diagram.render.marks import PAPER, Drawing, Figure, Path, Text


def svg(drawing: Drawing, *, keyed: bool = False) -> str:
    bounds = drawing.bounds
    size = {"width": bounds.width, "height": bounds.height}
    paper = _element(
        "rect", {"class": "paper", "x": bounds.left, "y": bounds.top, **size, "fill": PAPER}
    )
    figures = (_figure(figure, keyed) for figure in drawing.figures)
    lines = [_element("title", {}, _escaped(drawing.title)), paper, *figures]
    page: dict[str, str | float] = {
        "xmlns": "http://www.w3.org/2000/svg",
        **size,
        "viewBox": _extent(bounds),
        "font-family": ", ".join([*FONTS, "sans-serif"]),
        "stroke-linejoin": "round",
    }
    return _element("svg", page, "\n".join(["", *lines, ""])) + "\n"


def _figure(figure: Figure, keyed: bool) -> str:
    attributes: dict[str, str | float] = {
        "data-kind": figure.kind,
        "data-name": figure.name,
        "data-cause": figure.cause,
        "data-key": figure.key if keyed else "",
        "data-gauge": _extent(figure.gauge) if figure.gauge else "",
    }
    marks = (_path(mark) if isinstance(mark, Path) else _text(mark) for mark in figure.marks)
    return _element("g", attributes, "".join(marks))


def _path(path: Path) -> str:
    steps = (
        ("L" if len(s) == 1 else "C") + _numbers(*(n for p in s for n in p)) for s in path.steps
    )
    outline = f"M{_numbers(*path.start)}{''.join(steps)}{'Z' if path.closed else ''}"
    paint = path.paint
    attributes: dict[str, str | float] = {"class": _classes(path), "d": outline, "fill": paint.fill}
    if paint.opacity < 1:
        attributes["opacity"] = paint.opacity
    if paint.stroke != "none":
        attributes["stroke"], attributes["stroke-width"] = paint.stroke, paint.width
        attributes["stroke-dasharray"] = _numbers(*paint.dashes)
    return _element("path", attributes)


def _text(text: Text) -> str:
    # The space between the lines lets a reader search for, and copy, a name that was wrapped.
    lines = [_element("tspan", {"x": x, "y": y}, _escaped(line)) for line, x, y in text.baselines()]
    attributes: dict[str, str | float] = {
        "class": _classes(text),
        "font-size": text.label.size,
        "text-anchor": text.align,
        "fill": text.fill,
    }
    return _element("text", attributes, " ".join(lines))


def _classes(mark: Path | Text) -> str:
    return f"{mark.style} coloured" if mark.colour else mark.style


def _element(tag: str, attributes: dict[str, str | float], content: str = "") -> str:
    written = "".join(
        f' {key}="{_escaped(value) if isinstance(value, str) else _numbers(value)}"'
        for key, value in attributes.items()
        if value != ""
    )
    return f"<{tag}{written}>{content}</{tag}>" if content else f"<{tag}{written}/>"


def _extent(box: Box) -> str:
    return _numbers(box.left, box.top, box.width, box.height)


def _numbers(*numbers: float) -> str:
    return ("{:z.1f} " * len(numbers)).format(*numbers).replace(".0 ", " ")[:-1]


def _escaped(text: str) -> str:
    return escape(printable(text)).replace("\n", "&#10;")
