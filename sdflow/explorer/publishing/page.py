"""The explorer's page with its styles, scripts and model written into it."""

from __future__ import annotations

import base64
import gzip
import hashlib
import json
import re
from functools import partial
from html import escape
from importlib.resources import files
from typing import Any

from sdflow.arguments import listed
from sdflow.definition import Definition
from sdflow.errors import Error
from sdflow.explorer.controls import by_element
from sdflow.explorer.model_version import ModelVersion
from sdflow.explorer.observed import Observations, sources_in
from sdflow.explorer.publishing.contents import contents
from sdflow.explorer.publishing.offer import Offer
from sdflow.explorer.publishing.preview import preview
from sdflow.explorer.request import Json
from sdflow.interpreter import paused_collector, second_thread

_IMPORT = re.compile(r'^import (?:(\{[^}]*\}) from )?"[./\w]*?(\w+\.js)";$', re.MULTILINE)
_EXPORT = re.compile(r"^export ((?:async )?(?:function|const|class) (\w+))", re.MULTILINE)


class Page:
    """A published page. A notebook shows it in the cell's output."""

    def __init__(self, html: str, height: int) -> None:
        self.html, self._height = html, height

    def __repr__(self) -> str:
        return "<sdflow page: a notebook shows it; elsewhere, save one with Model.publish>"

    def _repr_html_(self) -> str:
        style = f"width: 100%; height: {self._height}px; border: 1px solid #ccc"
        return (
            f'<iframe title="Model explorer" style="{style}" srcdoc="{escape(self.html)}"></iframe>'
        )


class _Published(ModelVersion):
    _is_run_often = False


def published(
    definition: Definition,
    title: str | None,
    introduction: str | None,
    parameters: Any,
    outputs: Any,
    scenarios: Any,
    observed: Any,
    view: str | int | None,
) -> str:
    """The page for the arguments of `Model.publish`."""
    if scenarios is not None and not hasattr(scenarios, "items"):
        raise Error("scenarios is a dict of names, each with a dict of parameters and values")
    version = _Published(definition)
    offer = Offer(
        str(title or ""),
        str(introduction or ""),
        None if parameters is None else listed(parameters),
        None if outputs is None else listed(outputs),
        {str(name): by_element(definition, params) for name, params in (scenarios or {}).items()},
        {} if view is None else {"view": version.views.title(str(view))},
    )
    return page_text(version, offer, Observations(version.runner, sources_in(observed)))


@paused_collector
def page_text(version: ModelVersion, offer: Offer, observations: Observations) -> str:
    inside = contents(version, offer, observations)
    # By this, a browser knows that the work that it keeps was done on another file.
    own = inside.pop("model")
    rest = json.dumps(inside, separators=(",", ":"))
    own["edition"] = hashlib.sha256((json.dumps(own) + rest).encode()).hexdigest()[:16]
    whole = f'{{"model":{json.dumps(own, separators=(",", ":"))},{rest[1:]}'
    with second_thread() as start:
        packed = start(partial(gzip.compress, whole.encode(), 6, mtime=0))
        still = preview(version, own, _first_lines(own, inside))
        model = base64.b64encode(packed()).decode()
    page, script = _read("index.html"), joined("published.js")
    style = "".join(map(_read, re.findall(r'"static/(\w+\.css)"', page)))
    policy = (
        f"default-src 'none'; script-src {_digest(script)} 'wasm-unsafe-eval'; worker-src blob:; "
        f"style-src {_digest(style)}; img-src data: blob:; base-uri 'none'; form-action 'none'"
    )
    icon = base64.b64encode(_read("icon.svg").encode()).decode()
    page = re.sub(r' *<(link rel="stylesheet"|script).*\n', "", page)
    page = page.replace("static/icon.svg", f"data:image/svg+xml;base64,{icon}")
    parts = {
        "<title>sdflow</title>": f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        f"<title>{escape(own['name'])}</title><style>{style}</style>",
        "<body>": f'<body class="still">{still}',
        "</body>": f'<script type="text/plain" id="model">{model}</script>'
        f'<script type="text/plain" id="worker">{joined("worker.js")}</script>'
        f'<script type="module">{script}</script></body>',
    }
    return re.sub("|".join(parts), lambda found: parts[found[0]], page)


def _first_lines(model: Json, inside: Json) -> list[str]:
    """The variables that the page charts when it opens."""
    opening, timed = model["opening"], [v["name"] for v in inside["variables"] if v["timed"]]
    try:
        charts = opening.get("charts", model["graphs"])
        names = [opening.get("charted"), *(line["name"] for c in charts for line in c["lines"])]
    except (KeyError, TypeError):
        raise Error("'charts' must be a list of charts, each with its 'lines'") from None
    title = opening.get("view", inside["first"])
    featured = [v["featured"] for v in inside["views"] if v["title"] == title]
    usual = [name for name in featured if name in timed] or timed[:1]
    return [name for name in names if isinstance(name, str)] or usual


def joined(first: str) -> str:
    """A script and all that it imports as one, each in a scope of its own."""
    scopes: dict[str, str] = {}

    def add(name: str) -> None:
        text = _read(name)
        for _, imported in _IMPORT.findall(text):
            if imported not in scopes:
                add(imported)
        exported = ", ".join(name for _, name in _EXPORT.findall(text))
        text = _IMPORT.sub(lambda m: f'const {m[1]} = modules["{m[2]}"];' if m[1] else "", text)
        body = _EXPORT.sub(r"\1", text)
        scopes[name] = f'modules["{name}"] = (() => {{\n{body}return {{ {exported} }};\n}})();\n'

    add(first)
    return '"use strict";\nconst modules = {};\n' + "".join(scopes.values())


def _read(name: str) -> str:
    own = files(__package__) / "static" / name
    return (own if own.is_file() else files("sdflow.explorer") / "static" / name).read_text("utf-8")


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
