"""Expanding a definition into rules, one variable at a time, collecting every problem."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache, reduce

import numpy as np
from numpy.typing import NDArray

from sdflow import limits
from sdflow.compiler import containers, roll
from sdflow.compiler.reindex import is_static, numbers
from sdflow.compiler.resolve import Resolver
from sdflow.compiler.rules import Owner, Rules
from sdflow.compiler.scope import Scope, Store
from sdflow.compiler.storage import Coverage, Storage
from sdflow.definition import (
    ACCUMULATING,
    Definition,
    Equation,
    Missing,
    Ref,
    Table,
    Tables,
    Variable,
    call,
    canonical,
    loops,
)
from sdflow.definition.definition import ADAPTIVE
from sdflow.definition.samples import looking_back
from sdflow.errors import Location, ModelError, Problem
from sdflow.program import Array, Axis, Doubles, Node, build

FLOWS = "#flows"
"""An output that turns NaN once any flow has been NaN, in a model whose stocks ignore that."""
_TOLERANCE = 0.001


@dataclass
class Expansion:
    """A model as rules. `defined` marks the elements with an equation, where some have none."""

    rules: Rules = field(default_factory=Rules)
    arrays: dict[str, Array] = field(default_factory=dict)
    clock: dict[str, Array] = field(default_factory=dict)
    defaults: dict[Array, Doubles] = field(default_factory=dict)
    defined: dict[str, NDArray[np.bool_]] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)
    reported: dict[str, Array] = field(default_factory=dict)  # where results show something else
    tolerances: tuple[Node, Node] = (build.node(_TOLERANCE), build.node(_TOLERANCE))


def expand(definition: Definition) -> Expansion:
    return _Expander(definition).expansion


class _Expander:
    def __init__(self, definition: Definition) -> None:
        self.layout, self.method = Storage(definition), definition.clock.method
        self.expansion = Expansion(arrays=self.layout.arrays, problems=list(definition.problems))
        self.connections = containers.Connections(_ModelSite(self.layout, self.expansion.rules))
        variables = self._distinct(definition)
        self._allot(variables)
        for stage in (
            self.connections.survey,
            self._variable,
            self.connections.connect,
            self.connections.settle,
        ):
            for variable in variables:
                with self._reporting(Owner(variable.name, variable.location)):
                    stage(variable)
        self._clock(definition)
        if not self.expansion.problems:
            self._report_flows([v for v in variables if v.kind == "flow"], definition.conventions)

    def _distinct(self, definition: Definition) -> list[Variable]:
        seen: dict[str, Variable] = {}
        for variable in definition.variables:
            first = seen.setdefault(canonical(variable.name), variable)
            if first is not variable:
                message = _twice(first.location)
                self.expansion.problems.append(Problem(message, variable.location, variable.name))
        # Names resolve to the last definition, so the problems of that one are the true ones.
        return [v for v in definition.variables if definition.get(v.name) is v]

    def _allot(self, variables: list[Variable]) -> None:
        """Refuse a model with too many elements before any of them takes memory."""
        total = 0
        for variable in variables:
            with suppress(ModelError):  # reported with the variable's other faults
                total += self.layout.array(variable).size
            if total > limits.MODEL_ELEMENTS:
                message = f"takes the model past the limit of {limits.MODEL_ELEMENTS:,} elements"
                raise ModelError(Problem(message, variable.location, variable.name))

    @contextmanager
    def _reporting(self, owner: Owner) -> Iterator[None]:
        try:
            yield
        except ModelError as error:
            self.expansion.problems += [owner.problem(p.message) for p in error.problems]

    def _variable(self, variable: Variable) -> None:
        array = self.layout.array(variable)
        if self.connections.decides(variable):
            return
        if not variable.equations:
            raise ModelError("has no equation")
        if variable.kind == "lookup" and all(
            isinstance(e.value, Table | Tables | Ref) for e in variable.equations
        ):
            self.layout.tables(variable)
            return
        if variable.kind == "parameter":
            self.expansion.defaults[array] = np.full(array.size, np.nan)
        covered = np.zeros(array.size, bool)
        for group in roll.alike([looking_back(variable.name, e) for e in variable.equations]):
            if len(group) > 1 and self._rolled(variable, group, covered):
                continue
            for equation in group:
                with self._reporting(_owner(variable, equation)):
                    if coverage := self.layout.coverage(variable, equation):
                        self._equation(variable, equation, coverage, covered)
        if not covered.all():
            self._leave_undefined(variable, covered)

    def _rolled(
        self, variable: Variable, group: list[Equation], covered: NDArray[np.bool_]
    ) -> bool:
        try:
            self._equation(variable, *roll.rolled(self.layout, variable, group), covered)
        except ModelError:
            return False  # one by one, each fault is reported at its own line
        return True

    def _equation(
        self, variable: Variable, equation: Equation, coverage: Coverage, covered: NDArray[np.bool_]
    ) -> None:
        """Add the rules of one equation, or none if it is at fault."""
        axes = coverage.loops.axes
        elements = numbers(coverage.element, axes)
        if covered[elements].any() or (axes and _repeats(elements)):
            raise _defined_twice(variable)
        scope = Scope(Rules(), _owner(variable, equation), self.method, axes, coverage.element)
        resolver = Resolver(self.layout, scope, coverage.loops, coverage.block)
        value = resolver.value(equation.value)
        store = Store(scope, self.connections.target(variable), coverage.element)
        if variable.kind == "parameter":
            if not is_static(value):
                raise ModelError("is a parameter, so its equation must be a number")
            self.expansion.defaults[store.array][elements] = build.spread(value, axes)
        elif variable.kind in ACCUMULATING:
            store.starts(value)
            if equation.rate is not None:
                store.integrates(resolver.value(equation.rate))
        else:
            value = build.maximum(value, 0) if variable.non_negative else value
            store.equals(value, held=self.connections.holds(variable))
        covered[elements] = True
        self.expansion.rules.extend(scope.rules)

    def _leave_undefined(self, variable: Variable, covered: NDArray[np.bool_]) -> None:
        """Make the elements without an equation NaN, so that no use of one goes unnoticed."""
        self.expansion.defined[variable.name] = covered
        if variable.kind != "parameter":
            axis = Axis(int((~covered).sum()))
            owner = Owner(variable.name, variable.location)
            scope = Scope(self.expansion.rules, owner, self.method, (axis,))
            place = build.known([axis], np.flatnonzero(~covered))
            store = Store(scope, self.connections.target(variable), place)
            (store.starts if variable.kind in ACCUMULATING else store.equals)(math.nan)

    def _report_flows(self, flows: list[Variable], conventions: tuple[str, ...]) -> None:
        rules, watch = self.expansion.rules, Array(FLOWS)
        faults: dict[Axis, list[Node]] = defaultdict(list)
        axis_of = cache(Axis)  # flows of one size share a loop
        for flow in flows:
            array = self.layout.array(flow)
            axis = axis_of(array.size)
            scope = Scope(rules, Owner(flow.name, flow.location), self.method, (axis,))
            rate = Store(scope, array).value
            counted = build.select(rate.equals(rate), rate, 0)
            if flow.name not in self.expansion.defined:
                faults[axis].append(rate.differs(rate))
            if "mean flows" in conventions and self.method != "euler":
                total = scope.store("total").starts(0).integrates(counted)
                before = scope.store("total before").starts(0).becomes(total.value)
                mean = build.select(scope.step > 0, (total.value - before.value) / scope.dt, rate)
                mean = build.select(rate.equals(rate), mean, rate)
                self.expansion.reported[flow.name] = (
                    scope.store("mean").equals(mean, held=True).array
                )
        if "NaN flows are 0" in conventions and faults:
            scope, seen = Scope(rules, Owner(FLOWS), self.method), []
            for axis, found in faults.items():
                any_flow = scope.along(axis).kept("fault", reduce(Node.__or__, found))
                seen.append(build.reduce("max", [axis], any_flow))
            store = Store(scope, watch).starts(0)
            store.becomes(build.select(build.total(seen), math.nan, store.value))
            self.expansion.reported[FLOWS] = watch

    def _clock(self, definition: Definition) -> None:
        clock = definition.clock
        if self.method in ADAPTIVE:  # Vensim's names for them
            scope = Scope(self.expansion.rules, Owner("tolerance", clock.location), self.method)
            given = (definition.get(f"{kind} tolerance") for kind in ("absolute", "relative"))
            absolute, relative = (
                scope.initial(build.load(self.layout.array(v)) if v else _TOLERANCE) for v in given
            )
            self.expansion.tolerances = absolute, relative
        settings = {"start": clock.start, "stop": clock.stop, "dt": clock.dt}
        for name, expr in {**settings, "save_every": clock.save_every or call("dt")}.items():
            scope = Scope(self.expansion.rules, Owner(name, clock.location), self.method)
            with self._reporting(scope.owner):
                value = Resolver(self.layout, scope, self.layout.loops).value(expr)
                self.expansion.clock[name] = scope.store("setting").equals(value).array


def _defined_twice(variable: Variable) -> ModelError:
    if variable.dimensions:
        return ModelError("is defined twice for some elements; remove one equation, or except them")
    return ModelError(_twice(variable.equations[0].location))


def _twice(first: Location | None) -> str:
    return f"is defined twice{f' (first at {first})' if first else ''}; rename or remove one"


def _repeats(elements: NDArray[np.intp]) -> bool:
    return elements.size > 1 and not np.diff(np.sort(elements, axis=None)).all()


def _owner(variable: Variable, equation: Equation) -> Owner:
    return Owner(variable.name, equation.location or variable.location, variable.noise)


@dataclass(frozen=True)
class _ModelSite:
    """Where the model's own stocks and flows live."""

    layout: Storage
    rules: Rules

    def variable(self, name: str) -> Variable:
        return self.layout.variable(name)

    def array(self, variable: Variable) -> Array:
        return self.layout.array(variable)

    def resolver(self, variable: Variable) -> Resolver:
        whole = Equation(Missing(), loops(variable.dimensions))
        coverage = self.layout.coverage(variable, whole)
        assert coverage is not None
        owner, method = _owner(variable, whole), self.layout.definition.clock.method
        scope = Scope(self.rules, owner, method, coverage.loops.axes, coverage.element).apart()
        return Resolver(self.layout, scope, coverage.loops, coverage.block)
