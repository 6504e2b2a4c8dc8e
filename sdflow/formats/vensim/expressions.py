"""Giving a right-hand side its meaning: which names are variables, subscripts and functions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from operator import itemgetter, le

from sdflow import limits
from sdflow.definition import (
    Along,
    Call,
    Element,
    Expr,
    MacroCall,
    Number,
    Numbers,
    Position,
    Ref,
    Table,
    binary,
    call,
    canonical,
)
from sdflow.definition.catalogue import CATALOGUE, Function
from sdflow.formats.vensim.functions import CATALOGUED, REWRITES, SHIFT, why_not
from sdflow.formats.vensim.subscripts import Ranges
from sdflow.formats.vensim.syntax import (
    Apply,
    Index,
    MacroStatement,
    Name,
    Node,
    Operation,
    Output,
    Refusal,
    Text,
    nodes,
)

_DEEPEST = 3 * limits.NESTING  # a pair of brackets may hold a sum of products of powers
_NOISE_SEED = "noise seed"


@dataclass(frozen=True)
class Scope:
    """The names that an equation may use. A macro's scope has the model's as its `outer`."""

    ranges: Ranges
    macros: dict[str, MacroStatement]
    base_date: tuple[float, ...]  # for GET TIME VALUE: a year, a month, a day and the unit of time
    variables: dict[str, str] = field(default_factory=dict)  # their spellings, by canonical name
    lookups: set[str] = field(default_factory=set)
    outer: Scope | None = None
    functions: dict[str, Function] = field(default_factory=dict)  # beside Vensim's

    def translate(self, node: Node) -> Expr:
        return _Translation(self).expression(node)

    def causes(self, node: Node | None) -> tuple[Ref, ...]:
        """The variables named in an equation that cannot run."""
        keys = (canonical(part.text) for part in nodes(node) if isinstance(part, Name))
        return tuple(Ref(self.variables[k]) for k in dict.fromkeys(keys) if k in self.variables)


def in_order(table: Table) -> Table:
    """Vensim takes a table's points in any order."""
    if table.xs and all(map(le, table.xs, table.xs[1:])):
        return table
    xs, ys = zip(*sorted(zip(table.xs, table.ys, strict=True), key=itemgetter(0)), strict=True)
    return Table(xs, ys, table.interpolation)


class _Translation:
    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        self._sums: list[list[Along]] = []  # the loops of each reduction that is open
        self._depth = 0

    def expression(self, node: Node) -> Expr:
        match node:
            case Name():
                return self._name(node)
            case Number():
                return node
            case Operation(function="strings") | Text():
                raise Refusal("has a 'string' where a number belongs")
            case Operation():
                return self._call(CATALOGUE[node.function], node.arguments)
            case Apply():
                return self._apply(node)
            case Output():
                return self._output(node)
            case Table():
                return in_order(node)
            case Numbers():
                raise Refusal("a list of numbers must be the whole right-hand side")

    def _all(self, arguments: Sequence[Node]) -> tuple[Expr, ...]:
        self._depth += 1
        if self._depth > _DEEPEST:
            raise Refusal(f"is nested more than {_DEEPEST} deep; split it into several variables")
        translated = [self.expression(argument) for argument in arguments]
        self._depth -= 1
        return tuple(translated)

    def _name(self, name: Name) -> Expr:
        scope, key = self._scope, canonical(name.text)
        if key not in scope.variables:
            if key == "time" or (key == "time$" and scope.outer):
                return Call("time")
            if scope.outer and key.endswith("$"):
                return Ref(name.text[:-1].strip(), self._subscripts(name), outer=True)
            if name.text in scope.ranges and not name.subscripts:
                place = self._subscript(Index(name.text, name.summed))
                return Position(place, scope.ranges.family(name.text))
        if name.summed:
            raise Refusal(f"'{name.text}!' must be a subscript range")
        return Ref(scope.variables.get(key, name.text), self._subscripts(name))

    def _subscripts(self, name: Name) -> tuple[Along | Element, ...]:
        return tuple(map(self._subscript, name.subscripts))

    def _subscript(self, index: Index) -> Along | Element:
        if not index.summed:
            return self._scope.ranges.subscript(index)
        if not self._sums:
            raise Refusal(f"'{index.name}!' may stand only within SUM, PROD, VMIN and their like")
        if self._scope.ranges.has_repeats(index.name):
            raise Refusal(f"'{index.name}!' lists an element twice; use a range that does not")
        subscript = self._scope.ranges.subscript(index, loop=len(self._sums))
        if isinstance(subscript, Along) and subscript not in self._sums[-1]:
            self._sums[-1].append(subscript)
        return subscript

    def _apply(self, node: Apply) -> Expr:
        scope, key = self._scope, canonical(node.callee.text)
        if macro := scope.macros.get(key):
            if node.outputs and len(node.outputs) != len(macro.outputs):
                raise Refusal(f"{macro.name} has {len(macro.outputs)} outputs after its colon")
            return MacroCall(macro.name, self._all(node.arguments))
        if node.outputs and key != "delayp":
            raise Refusal(f"'{node.callee.text}' has no outputs to put after a colon")
        is_lookup = key in scope.lookups and len(node.arguments) == 1
        if function := None if is_lookup else CATALOGUED.get(key) or scope.functions.get(key):
            _check_count(function, node)
            return self._call(function, node.arguments)
        if rewrite := None if is_lookup else REWRITES.get(key):
            _check_count(rewrite.function, node)
            if key == SHIFT and (self._depth or scope.outer):
                raise Refusal("SHIFT IF TRUE must be a whole right-hand side, outside any macro")
            return rewrite.build(*self._all(node.arguments[rewrite.texts :]))
        if key == "elmcount":
            return self._count(node)
        if key in scope.variables or (scope.outer and key.endswith("$")):
            if len(node.arguments) != 1:
                raise Refusal(f"the lookup '{node.callee.text}' takes one argument")
            return Call("lookup", self._all((node.callee, *node.arguments)))
        lookups = (scope.variables[lookup] for lookup in scope.lookups)
        raise Refusal(why_not(node.callee.text, scope.ranges.hint, lookups))

    def _output(self, node: Output) -> Expr:
        match self._apply(node.call):
            case MacroCall(name, arguments):
                output = self._scope.macros[canonical(name)].outputs[node.place]
                return MacroCall(name, arguments, output)
            case Call("delay", (inflow, time, *_)) as outflow:
                return call("integ", binary("sub", inflow, outflow), call("mul", inflow, time))
        raise Refusal(f"'{node.call.callee.text}' has no outputs to put after a colon")

    def _call(self, function: Function, arguments: Sequence[Node]) -> Expr:
        if function.reduces:
            self._sums.append([])
            translated, over = self._all(arguments), tuple(self._sums.pop())
            return Call(function.name, translated, over)
        translated = self._all(arguments)
        if function.name == "get_time_value":
            return call(function.name, *translated, *self._scope.base_date)
        if function.is_random and function.vensim:
            return self._seeded(Call(function.name, translated))
        return Call(function.name, translated)

    def _seeded(self, draw: Call) -> Call:
        """A model's NOISE SEED picks the noise of every draw that has no stream of its own."""
        model = self._scope.outer or self._scope
        if _NOISE_SEED not in model.variables:
            return draw
        if not draw.arguments:
            draw = call("random_uniform", 0, 1, 0)
        *settings, stream = draw.arguments
        seed = Ref(model.variables[_NOISE_SEED], outer=model is not self._scope)
        picked = seed if stream == Number(0) else call("if", call("eq", stream, 0), seed, stream)
        return call(draw.function, *settings, picked)

    def _count(self, node: Apply) -> Number:
        match node.arguments:
            case [Name(text=name, subscripts=())]:
                return Number(float(len(self._scope.ranges.listed(name))))
        raise Refusal("ELMCOUNT takes the name of a subscript range")


def _check_count(function: Function, node: Apply) -> None:
    if not function.accepts(len(node.arguments)):
        usage = f"{function.vensim or node.callee.text}({function.signature})"
        raise Refusal(f"{usage} cannot take {len(node.arguments)} arguments")
