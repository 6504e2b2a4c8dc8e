"""Everything that a published page would otherwise ask a server for."""

from __future__ import annotations

import json
from collections.abc import Collection, Container, Mapping
from dataclasses import replace
from functools import cache, partial

from sdflow.batch.inputs.targets import find_target
from sdflow.batch.non_finite import warn
from sdflow.definition import Definition, Graph, View, element_name
from sdflow.definition.graphs import MOST_LINES, spelled_out
from sdflow.errors import Error, ModelWarning
from sdflow.explorer import descriptions
from sdflow.explorer.controls import control, summary
from sdflow.explorer.descriptions import equations
from sdflow.explorer.elements import Selection
from sdflow.explorer.model_version import ModelVersion
from sdflow.explorer.observed import Observations
from sdflow.explorer.outcomes import MOST_CELLS
from sdflow.explorer.publishing.offer import (
    LARGE,
    Offer,
    authors_controls,
    curves,
    each_element,
    recorded,
    settable,
)
from sdflow.explorer.publishing.runnable import runnable
from sdflow.explorer.request import Json, PageRequest, read_params
from sdflow.formats.scenario import dumps
from sdflow.interpreter import Chore

# These need the compiler or the model's file.
_LACKS = ("around", "cin", "clock", "loops", "publish", "reload")
_MOST_OFFERED = 100  # sliders on the reader's page, unless the publisher names them


def contents(version: ModelVersion, offer: Offer, observations: Observations) -> Json:
    if version.fault:
        raise Error(*version.fault.problems)
    places, outputs = settable(version, offer.parameters), recorded(version, offer.outputs)
    drawn = (
        version if offer.outputs is None else ModelVersion(_showing(version.definition, outputs))
    )
    if len(version.definition.variables) > LARGE:
        list(drawn.views.views())  # all at once, and so in a hurry
    kept = set(outputs)
    model: Json = _model(drawn, offer, places, kept) | {"observed": list(observations.sources)}
    named = _settings(model["scenarios"], None)
    named["the present settings"] = offer.opening.get("params", {})
    for name, params in named.items():
        _check_runs(version, name, params, outputs)
    settings: list[Mapping[str, object]] = [{}, *named.values()]
    shaped = curves(version, offer.parameters, settings)
    if offer.parameters is not None:
        model["offered"] += (summary(Selection.named(version.definition, k, {})) for k in shaped)
    observed = {key for series in observations.sources.values() for key in series}

    @cache
    def described() -> Json:
        every = version.definition.variables
        return {
            "views": [_view(drawn, title) for title in drawn.views.contents],
            "variables": [_variable(version, v.name, places, kept) for v in every],
        }

    runnables = _runnables(version, settings, places, shaped, outputs, meanwhile=described)
    return {
        "model": model,
        "first": drawn.views.first,
        **described(),
        "places": list(places.items()),
        "runnables": runnables,
        "observed": [
            (key, observations.of(key))
            for key in sorted(observed)
            if Selection.named(version.definition, key, {}).variable.name in kept
        ],
        "scenario": json.loads(dumps({}, model=version.definition.name)),
        "mostCells": MOST_CELLS,
        "structures": {
            revision: _structure(other, _settings(model["scenarios"], revision))
            for revision, other in offer.structures.items()
        },
    }


def _settings(scenarios: list[Json], revision: str | None) -> dict[str, Json]:
    own = (each for each in scenarios if each.get("revision") == revision)
    return {f"the scenario '{each['name']}'": each["params"] for each in own}


def _structure(version: ModelVersion, named: dict[str, Json]) -> Json:
    """What takes the place of the model's own contents, for the runs of another structure."""
    if version.fault:
        raise Error(f"{next(iter(named))} cannot run, so nothing is published: {version.fault}")
    places, outputs = settable(version, None), version.runner.everything
    for name, params in named.items():
        _check_runs(version, name, params, outputs)
    every = version.definition.variables
    settings: list[Mapping[str, object]] = [{}, *named.values()]
    return {
        "metrics": [metric.name for metric in version.metrics],
        "variables": [_variable(version, v.name, places, set(outputs)) for v in every],
        "places": list(places.items()),
        "runnables": _runnables(
            version, settings, places, curves(version, None, settings), outputs
        ),
    }


def _check_runs(version: ModelVersion, name: str, params: Json, outputs: tuple[str, ...]) -> None:
    if not params:
        return
    request = PageRequest(params=read_params("params", json.loads(json.dumps(params))))
    try:
        with version.running() as caught:
            version.runner.plan(None, params=request.params, outputs=outputs).compute()
    except Error as error:
        raise Error(f"{name} cannot run, so nothing is published: {error}") from None
    for warning in caught:
        if warning.category is ModelWarning:
            warn(f"with {name}: {warning.message}")


def _first_charts(definition: Definition, offer: Offer) -> Json:
    """A chart for each output that the publisher named."""
    targets = (find_target(definition, name) for name in offer.outputs or ())
    charts = [
        {
            "title": target.name,
            "lines": [
                {"name": element_name(target.variable.name, cell)}
                for cell in target.elements(definition)[:MOST_LINES]
            ],
        }
        for target in targets
        if target.variable.kind != "metric"
    ]
    return {"charts": charts} if charts else {}


def _model(
    version: ModelVersion, offer: Offer, places: Collection[str], kept: Container[str]
) -> Json:
    described = descriptions.model(version, offer.scenarios)
    for variable in described["variables"]:
        variable["withheld"] = variable["name"] not in kept
    is_for_readers = offer.parameters is not None or offer.outputs is not None
    if offer.parameters is not None or (is_for_readers and len(places) <= _MOST_OFFERED):
        authors = authors_controls(version)
        offered = (summary(Selection.named(version.definition, key, {})) for key in places)
        described["offered"] = [
            v | {"control": authors.get(v["key"], v["control"])} for v in offered
        ]
    opening = _first_charts(version.definition, offer) | offer.opening
    for scenario in opening.pop("scenarios", ()):
        shown, params = bool(scenario.get("shown")), scenario.get("params", {})
        own = {"name": scenario["name"], "params": params, "shown": shown}
        revision = scenario.get("revision")
        described["scenarios"].append(own | ({"revision": revision} if revision else {}))
    return described | {
        "identity": described["name"],
        "opening": {"diagram": not is_for_readers or "view" in opening, **opening},
        "forReaders": is_for_readers,
        "name": offer.title or described["name"],
        "introduction": offer.introduction or None,
        "metrics": [name for name in described["metrics"] if name in kept],
        "revision": "published",
        "earlier": list(offer.structures),
        "lacks": _LACKS,
    }


def _view(version: ModelVersion, title: str) -> Json:
    def described(hidden: bool) -> Json:
        view = descriptions.view(version, PageRequest(view=title, hidden=hidden))
        return view | {"variables": [variable["name"] for variable in view["variables"]]}

    view = described(hidden=False)
    return view | ({"whole": described(hidden=True)} if view["hasHidden"] else {})


def _variable(
    version: ModelVersion, name: str, places: Container[str], kept: Container[str]
) -> Json:
    """By element: `controls`, the `defaults` of parameters, and `written` places in `equations`."""
    whole = descriptions.variable(version, PageRequest(name=name))
    elements = each_element(version.definition, name)
    distinct: dict[str, int] = {}
    by_source: dict[tuple[int, int], int] = {}  # most elements share one equation
    for shown in elements:
        if (source := (id(shown.equation), id(shown.value))) not in by_source:
            by_source[source] = distinct.setdefault(json.dumps(equations(shown)), len(distinct))
    written = [by_source[id(shown.equation), id(shown.value)] for shown in elements]
    controls = [control(shown) for shown in elements]
    return whole | {
        "timed": whole["timed"] and name in kept,
        "control": None,
        "controls": [
            found if found and (found["type"] == "table" or shown.key in places) else None
            for shown, found in zip(elements, controls, strict=True)
        ],
        "defaults": [c["value"] if c and c["type"] != "table" else None for c in controls],
        "equations": list(map(json.loads, distinct)),
        "written": written,
    }


def _runnables(
    version: ModelVersion,
    settings: list[Mapping[str, object]],
    places: Container[str],
    shaped: list[str],
    outputs: tuple[str, ...],
    meanwhile: Chore = lambda: None,
) -> list[Json]:
    """What a scenario sets beyond the reader's reach is built into a copy of the model.

    So is a time series for a parameter, whose slider gives only numbers.
    """
    fixed = (
        {
            key: value
            for key, value in params.items()
            if (isinstance(value, dict) if key in places else key not in shaped)
        }
        for params in settings
    )
    made = []
    for params in {json.dumps(params, sort_keys=True): params for params in fixed}.values():
        given = read_params("params", json.loads(json.dumps(params)))
        plan = partial(version.runner.plan, None, params=given, outputs=outputs, engine="native")
        made.append({"fixed": params, **runnable(plan, shaped, meanwhile)})
    return made


def _showing(definition: Definition, outputs: Container[str]) -> Definition:
    """The model with its author's graphs cut down to the outputs that are offered."""

    def cut(graph: Graph) -> Graph:
        def is_offered(key: str) -> bool:
            return not key or Selection.named(definition, key, {}).variable.name in outputs

        full = spelled_out(definition, graph)
        lines = full.lines if full and is_offered(full.against) else ()
        return replace(graph, lines=tuple(line for line in lines if is_offered(line.name)))

    def cut_view(view: View) -> View:
        panels = tuple(replace(p, graph=cut(p.graph)) if p.graph else p for p in view.panels)
        return replace(view, panels=panels, whole=view.whole and cut_view(view.whole))

    views, graphs = map(cut_view, definition.views), map(cut, definition.graphs)
    return replace(definition, views=tuple(views), graphs=tuple(graphs))
