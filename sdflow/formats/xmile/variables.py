"""The stocks, flows, converters and graphical functions of one module."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from sdflow import cache
from sdflow.definition import (
    Equation,
    Expr,
    Kind,
    Missing,
    Number,
    Numbers,
    Range,
    Variable,
    call,
    canonical,
    loops,
)
from sdflow.errors import Problem
from sdflow.formats.data import no_data
from sdflow.formats.xmile.arrays import Cursor
from sdflow.formats.xmile.cells import Cells
from sdflow.formats.xmile.containers import Container, container_of, flows_of
from sdflow.formats.xmile.context import Context
from sdflow.formats.xmile.dimensions import UnusableError
from sdflow.formats.xmile.document import Tag, number, option, text_of
from sdflow.formats.xmile.equations import Translator
from sdflow.formats.xmile.modules import Declaration, Module
from sdflow.formats.xmile.syntax import spelling
from sdflow.formats.xmile.vensim_export import kind_of

_KINDS: dict[str, Kind] = {
    "stock": "stock",
    "flow": "flow",
    "conveyor": "conveyor",
    "queue": "queue",
    "oven": "oven",
}
_OF_WHOLE_ARRAYS = ("inflow", "outflow", "conveyor", "queue", "oven", "leak")


def variables_of(context: Context, module: Module) -> list[Variable]:
    groups = {
        canonical(spelling(option(entity, "name"))): spelling(option(group, "name"))
        for group in module.members("group")
        for entity in group.iterchildren("entity")
    }
    driven = {
        flow
        for stock in module.declarations
        if container_of(stock) is not None
        for flow in flows_of(stock, "outflow")
    }
    variables = []
    for declaration in module.declarations:
        if _is_kept(context, declaration):
            variable = _variable(context, declaration, declaration in driven)
            group = groups.get(canonical(declaration.label))
            variables.append(replace(variable, group=group) if group else variable)
    return variables


def lookup_of(context: Context, declaration: Declaration, name: str) -> Variable:
    """The graphical functions of a variable's elements, as a lookup that equations can read."""
    return replace(_variable(context, declaration, tables_only=True), name=name, range=None)


def _is_kept(context: Context, declaration: Declaration) -> bool:
    tag, location = declaration.tag, declaration.location
    if not declaration.label:
        context.faults.append(Problem(f"a <{tag.tag}> has no name", location))
        return False
    for event in tag.iterfind("event_poster/threshold/event"):
        if option(event, "sim_action") == "stop":
            message = "Stella ends the run when this crosses a threshold; here it runs on"
            context.notes.append(Problem(message, location, declaration.name))
    if text_of(tag, "eqn").upper().startswith(("LOOPSCORE", "PATHSCORE")):
        context.notes.append(Problem("loop scores are left out", location, declaration.name))
        return False
    return True


def _variable(
    context: Context, declaration: Declaration, is_driven: bool = False, tables_only: bool = False
) -> Variable:
    tag = declaration.tag
    variable = Variable(
        declaration.name,
        _KINDS.get(tag.tag, "auxiliary"),
        unit=text_of(tag, "units"),
        range=_range(tag),
        comment=text_of(tag, "doc"),
        module=declaration.module.name,
        location=declaration.location,
    )
    try:
        names = tuple(dimension.name for dimension in context.dimensions_of(declaration))
        variable = replace(variable, dimensions=names) if names else variable
        if declaration.source:
            return _connected(context, declaration, declaration.source, variable)
        if kind_of(tag) == "data" and text_of(tag, "eqn").startswith(":"):
            raise UnusableError("Vensim's data does not survive its export; open the .mdl instead")
        is_empty = not text_of(tag, "eqn") and declaration not in context.overrides
        if kind_of(tag) == "data" and is_empty:
            return replace(variable, kind="data", equations=(Equation(no_data(), loops(names)),))
        _refuse_conversion(tag)
        _refuse_settings_by_element(tag)
        if is_driven:
            return replace(variable, kind="flow")
        cells = Cells(context, declaration)
        if tables_only or context.is_lookup(declaration):
            return replace(variable, kind="lookup", equations=cells.tables())
        if tag.tag == "stock":
            variable = _attached(declaration, variable)
            return _stock(context, declaration, cells, variable)
        return _computed(declaration, cells.equations(), variable)
    except UnusableError as error:
        refusal = Equation(
            Missing(str(error)), loops(variable.dimensions), location=variable.location
        )
        return replace(variable, equations=(refusal,))


def _refuse_conversion(tag: Tag) -> None:
    if any(number(each.text or "1") != 1 for each in tag.iter("multiplier")):
        raise UnusableError(
            "a flow that converts units is not supported; draw a flow for each of its stocks"
        )


def _refuse_settings_by_element(tag: Tag) -> None:
    """An array's elements may differ in their equations and graphical functions alone."""
    elements = list(tag.iterchildren("element"))
    if not elements or next(tag.iter("non_negative", *_OF_WHOLE_ARRAYS), None) is None:
        return
    for element in elements:
        for setting in element.iterchildren(*_OF_WHOLE_ARRAYS):
            raise UnusableError(
                f"<{setting.tag}> for a single element is not supported; set it for the whole array"
            )
    if len({element.findtext("non_negative") for element in elements}) > 1:
        raise UnusableError("some of its elements are non-negative and some not; make them alike")


def _connected(
    context: Context, declaration: Declaration, source: Declaration, variable: Variable
) -> Variable:
    if context.is_lookup(source.origin):
        return replace(variable, kind="lookup", equations=Cells(context, source.origin).tables())
    whole = loops(variable.dimensions)
    own = [Cursor(*pair) for pair in zip(context.dimensions_of(declaration), whole, strict=True)]
    value = Translator(context, declaration.module, declaration, own).reference(source)
    kind: Kind = "flow" if variable.kind == "flow" else "auxiliary"
    return replace(
        variable, kind=kind, equations=(Equation(value, whole, location=variable.location),)
    )


def _computed(
    declaration: Declaration, equations: tuple[Equation, ...], variable: Variable
) -> Variable:
    if variable.kind == "flow":
        return replace(variable, equations=equations, non_negative=_is_non_negative(declaration))
    is_plain = all(isinstance(equation.value, Number | Numbers) for equation in equations)
    return replace(variable, kind="parameter" if is_plain else "auxiliary", equations=equations)


def _attached(stock: Declaration, variable: Variable) -> Variable:
    inflows, outflows = (
        tuple(flow if isinstance(flow, str) else flow.name for flow in flows_of(stock, side))
        for side in ("inflow", "outflow")
    )
    return replace(variable, inflows=inflows, outflows=outflows)


def _stock(context: Context, stock: Declaration, cells: Cells, variable: Variable) -> Variable:
    tag = container_of(stock)
    if tag is None:
        if (
            stock.module.document.dialect == "export"
            and variable.dimensions
            and not variable.causes()
        ):
            message = "has no flows, so it never changes; Vensim's export may have lost them"
            cache.warn(str(Problem(message, stock.location, stock.name)))
        return replace(variable, equations=cells.equations(), non_negative=_is_non_negative(stock))
    container = Container(context, stock, cells, tag)
    variable = replace(variable, kind=_KINDS[tag.tag])
    amounts: Sequence[Expr] = ()
    if tag.tag == "queue":
        amounts = container.queue()
    elif tag.tag == "oven":
        variable = replace(variable, oven=container.oven())
    else:
        variable = replace(variable, conveyor=(conveyor := container.conveyor()))
        amounts = conveyor.initial_list
    if not amounts:
        return replace(variable, equations=cells.equations())
    total = Equation(call("add", 0, *amounts), cells.whole, location=cells.common.location)
    return replace(variable, equations=(total,))


def _is_non_negative(declaration: Declaration) -> bool:
    """Its own setting, or else the nearest <behavior> that has one."""
    tag, module = declaration.tag, declaration.module
    places = [tag.find("non_negative"), tag.find("element/non_negative")]
    for holder in (module.model, module.document.root):
        for behaviour in holder.iterchildren("behavior"):
            places += (behaviour.find(f"{tag.tag}/non_negative"), behaviour.find("non_negative"))
    setting = next((place for place in places if place is not None), None)
    return setting is not None and text_of(setting, ".").lower() not in ("false", "0")


def _range(tag: Tag) -> Range | None:
    for given in tag.iterchildren("range"):
        return Range(*(number(option(given, name)) for name in ("min", "max", "increment")))
    return None
