"""What the reader of a published page may set, and what they are shown."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from sdflow.batch.inputs.targets import find_target
from sdflow.definition import Definition, Variable, element_name, graphical, loops
from sdflow.definition.subscripts import cells
from sdflow.errors import Error
from sdflow.explorer import interface
from sdflow.explorer.controls import control
from sdflow.explorer.elements import Selection
from sdflow.explorer.model_version import ModelVersion
from sdflow.explorer.publishing.curves import reshapeable
from sdflow.explorer.request import Json

MOST_ELEMENTS = 2000  # of an array whose elements each get a control and an equation
LARGE = 1000  # variables
_MOST_CURVES = 200  # unless the publisher names them


@dataclass(frozen=True)
class Offer:
    """The publisher's choices. None for `parameters` or `outputs` means all.

    `opening` holds the page's first place and work, under the keys of `static/state.js`. Its
    scenarios that have a `revision` are runs of another model, which is among the `structures`.
    """

    title: str = ""
    introduction: str = ""
    parameters: list[Any] | None = None
    outputs: list[Any] | None = None
    scenarios: dict[str, Json] = field(default_factory=dict)
    opening: Json = field(default_factory=dict)
    structures: dict[str, ModelVersion] = field(default_factory=dict)


def each_element(definition: Definition, name: str) -> list[Selection]:
    """A variable at each of its elements; none if they are too many."""
    whole = Selection.named(definition, name, {})
    every = list(cells(definition, loops(whole.variable.dimensions)))
    axes = [axis.name for axis in whole.axes]
    if len(every) > MOST_ELEMENTS:
        return []
    return [Selection(definition, whole.variable, dict(zip(axes, c, strict=True))) for c in every]


def settable(version: ModelVersion, wanted: list[Any] | None) -> dict[str, tuple[str, int]]:
    """The elements that the reader may set, each with its variable and its place in that."""
    definition, system = version.definition, version.runner.compiled().system
    timing = {array.name for array in system.clock.inputs} & set(system.parameters)
    every = {
        shown.key: (name, place)
        for name in version.runner.named("parameter")
        if name in system.parameters and name not in timing
        for place, shown in enumerate(each_element(definition, name))
        if (found := control(shown)) and found["type"] != "table"
    }
    chosen: dict[str, tuple[str, int]] = {}
    for target in (find_target(definition, name) for name in wanted or ()):
        keys = [element_name(target.variable.name, cell) for cell in target.elements(definition)]
        if _has_points(target.variable):
            continue
        if target.variable.name in timing:
            raise target.error("decides the clock, which is fixed in a published page")
        if not (offered := {key: every[key] for key in keys if key in every}):
            raise target.error(
                "is no parameter with a number for its value, so it cannot be offered"
            )
        chosen |= offered
    for authors in authors_controls(version).values() if chosen else ():
        group = [member["key"] for member in authors.get("among", ())]
        if not chosen.keys().isdisjoint(group):  # one of a group moves the others
            chosen |= {key: every[key] for key in group if key in every}
    return every if wanted is None else chosen


def curves(
    version: ModelVersion, wanted: list[Any] | None, settings: list[Mapping[str, object]]
) -> list[str]:
    """The elements whose tables the reader may reshape."""
    definition = version.definition
    every = [
        shown.key
        for variable in definition.variables
        if _has_points(variable) and not graphical.is_apart(definition, variable)
        for shown in each_element(definition, variable.name)
        if (found := control(shown)) and found["type"] == "table"
    ]
    if wanted is None:
        if len(definition.variables) > LARGE:  # each curve lengthens its code, and its compiling
            every = list(filter(authors_controls(version).__contains__, every))
        return reshapeable(version, every[:_MOST_CURVES], settings)
    targets = (find_target(definition, name) for name in wanted)
    named = {
        target: [element_name(target.variable.name, cell) for cell in target.elements(definition)]
        for target in targets
        if _has_points(target.variable)
    }
    keys = {key for keys in named.values() for key in keys}
    chosen = reshapeable(version, filter(keys.__contains__, every), settings)
    for target in (target for target, keys in named.items() if set(keys).isdisjoint(chosen)):
        raise target.error(
            "cannot be reshaped in a page: that takes 2 to 200 points, which equations only look"
            " up, and no scenario with more points than the page has room for"
        )
    return chosen


def _has_points(variable: Variable) -> bool:
    return variable.kind == "lookup" or variable.is_graphical


def authors_controls(version: ModelVersion) -> dict[str, Json]:
    """The controls that the author put on some view, by the element that they set."""
    definition = version.definition
    panels = (p for view in definition.views for p in interface.panels(definition, view).values())
    variables = (variable for panel in panels for variable in panel.get("variables", ()))
    return {variable["key"]: variable["control"] for variable in variables if variable["control"]}


def recorded(version: ModelVersion, wanted: list[Any] | None) -> tuple[str, ...]:
    """The variables whose values the page computes."""
    if wanted is None:
        return version.runner.everything
    if not wanted:
        raise Error("outputs is empty; name at least one variable, or leave it out")
    targets = [find_target(version.definition, name) for name in wanted]
    for target in targets:
        if target.variable.kind in ("lookup", "parameter"):
            raise target.error(f"is a {target.variable.kind}, and no output; offer what reads it")
    names = (*(target.variable.name for target in targets), *version.runner.named("parameter"))
    return tuple(dict.fromkeys(names))
