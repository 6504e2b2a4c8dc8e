"""Assignments as instructions. Each node is computed once, in the outermost loop that can."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from math import inf

from sdflow import limits
from sdflow.engines.native.cpu import WEB
from sdflow.engines.native.guards import Guard, Guards
from sdflow.engines.native.joint_loops import JointLoop
from sdflow.engines.native.llvm_branches import OpenLoop, counting, either
from sdflow.engines.native.llvm_text import Forgetting, Function, Value, literal
from sdflow.engines.native.lookups import look_up
from sdflow.engines.native.memory import Index, Memory, ShiftedIndex, Storage
from sdflow.engines.native.operations import apply, quotient
from sdflow.engines.native.stretches import stretches
from sdflow.program import (
    Array,
    Assign,
    Axis,
    Const,
    ConstArray,
    Count,
    Load,
    Lookup,
    Loop,
    LoopState,
    Node,
    Op,
    Reduce,
    Result,
    descend,
)

_NEUTRAL = {"add": 0.0, "mul": 1.0, "min": inf, "max": -inf}


class Writer:
    """Writes assignments into one function, whose parameters are the state, pool and order."""

    def __init__(self, storage: Storage, code: Function) -> None:
        self.code, self._storage = code, storage
        self._iterations: dict[Axis, Value] = {}
        self._bound: frozenset[Axis | LoopState] = frozenset()
        self._memory = Memory(storage, code, self._iterations)
        self._values: dict[Node, Value] = {}
        self._results: dict[Value, list[Value]] = {}
        self._users: defaultdict[Array | Node, list[Node]] = defaultdict(list)
        self._loads: list[Node] = []
        self._guards = Guards()
        self._entered: set[Guard | None] = {None}

    def assign(self, assign: Assign) -> None:
        self._write(assign, Guards(assign))
        self._outdate([assign.target])

    def assign_jointly(self, loop: JointLoop) -> None:
        guards = [Guards(assign) for assign, _ in loop.members]
        targets = [assign.target for assign, _ in loop.members]
        first, across = loop.members[0]
        self._memory.forget(targets)
        with ExitStack() as loops:
            self._guards = guards[0]
            self._enter(first, first.axes[: first.axes.index(across)], loops)
            for (assign, _), self._guards in zip(loop.members, guards, strict=True):
                self._compute((assign.index, assign.value))
            copies = 1 if self.code.module.cpu == WEB else loop.copies  # a page should be small
            stretch = stretches(self.code, loop.iterations, loop.lanes, copies, loop.repeatable)
            self._memory.stretch = loops.enter_context(stretch)
            for (assign, axis), own in zip(loop.members, guards, strict=True):
                with self._at(axis, self._memory.stretch.first):
                    self._write(assign, own)
        self._memory.forget(targets)
        self._outdate(targets)

    def _write(self, assign: Assign, guards: Guards) -> None:
        self._guards = guards
        if self._bound.issuperset(assign.axes):
            self._compute((assign.index, assign.value))
            self._store(assign)
            return
        with ExitStack() as loops:
            self._enter(assign, assign.axes, loops)
            self._store(assign)

    def _store(self, assign: Assign) -> None:
        index, value = self._index(assign.index), self._value(assign.value).number()
        self._memory.store(assign.target, index, value, assign.adds)

    def _enter(self, assign: Assign, axes: Sequence[Axis], loops: ExitStack) -> None:
        """Open the loops that are not open yet, and compute before each what it does not change."""
        roots = (assign.index, assign.value)
        self._compute(roots)
        for axis in axes:
            if axis.size != 1 and axis not in self._bound:
                self._memory.forget([assign.target])
                loops.enter_context(self._along(axis))
                self._compute(roots)

    def _outdate(self, targets: Sequence[Array]) -> None:
        """End a statement: forget what was computed from its targets."""
        stale: list[Array | Node] = list(targets)
        while stale:
            for node in self._users.pop(stale.pop(), ()):
                self._values.pop(node, None)
                stale.append(node)
        # To load a number again costs nothing, while to keep it takes a register or a copy.
        while self._loads:
            self._values.pop(self._loads.pop(), None)

    def _compute(self, roots: Sequence[Node]) -> None:
        """Compute all that can be computed here, at or below the roots."""
        values, bound = self._values, self._bound
        guard_of, entered = self._guards.of.get, self._entered
        roots = [root for root in roots if root.operands and root not in values]
        for node in descend(roots, values.__contains__) if roots else ():
            if node.operands and node.free <= bound and guard_of(node) in entered:
                values[node] = self._computed(node)

    def _computed(self, node: Node) -> Value:
        operands = node.operands
        for operand in operands:
            self._users[operand].append(node)
        match node:
            case Op(name="select"):
                return self._chosen(node)
            case Op(name="div") if self._storage.layout.lanes > 1:
                return quotient(*(self._value(operand).number() for operand in operands))
            case Op():
                if node.name in ("min", "max") and isinstance(operands[0], Const):
                    operands = operands[::-1]  # spares a test for NaN
                return apply(node.name, *map(self._value, operands))
            case Load():
                self._users[node.array].append(node)
                self._loads.append(node)
                return self._memory.load(node.array, self._index(operands[0]))
            case Lookup():
                x = self._value(operands[0]).number()
                return look_up(node, x, self._memory, self._storage.pool)
            case Reduce():
                if isinstance(node.axis.size, Array):
                    self._users[node.axis.size].append(node)
                return self._reduced(node)
            case Loop():
                return self._looped(node)
        assert isinstance(node, Result)
        return self._results[self._values[operands[0]]][node.place]

    def _value(self, node: Node) -> Value:
        if node.operands:
            return self._values[node]
        if isinstance(node, Const):
            return literal(self.code, node.value)
        if isinstance(node, ConstArray):
            return self._memory.number(node)
        if isinstance(node, Count):
            return self._iterations[node.axis].number()
        return self._values[node]

    def _index(self, node: Node) -> Index:
        if isinstance(node, Const):
            return int(node.value)
        if parts := self._memory.shift(node):
            return ShiftedIndex(self._value(parts[0]).number(), parts[1])
        return node if isinstance(node, ConstArray) else self._value(node).number()

    def _chosen(self, choice: Node) -> Value:
        """An expensive side is computed only if some lane takes it."""
        holds, sides = self._value(choice.operands[0]).truth(), self._guards.sides
        then, otherwise = (partial(self._side, choice, place) for place in (1, 2))
        has_first, has_second = (choice, 1) in sides, (choice, 2) in sides
        if (has_first or has_second) and holds.lanes == 1 < self._storage.layout.lanes:
            lanes = self._lanes_of(choice)
            return either(holds, lambda: then().spread(lanes), lambda: otherwise().spread(lanes))
        return holds.choose(
            either(holds.any(), then) if has_first else then(),
            either(~holds.all(), otherwise) if has_second else otherwise(),
        )

    def _side(self, choice: Node, place: int) -> Value:
        node, guard = choice.operands[place], self._guards.sides.get((choice, place))
        if guard is None:
            return self._value(node).number()
        with Forgetting(self._values):
            self._entered.add(guard)
            self._compute((node,))
            self._entered.remove(guard)
            return self._value(node).number()

    def _reduced(self, node: Reduce) -> Value:
        with self._along(node.axis) as circuit:
            self._compute(node.operands)
            term = self._value(node.operands[0])
            total = circuit.carried(literal(self.code, _NEUTRAL[node.name]).spread(term.lanes))
            circuit.follow(total, apply(node.name, total, term))
        return total

    def _looped(self, loop: Loop) -> Value:
        """Write a loop. Its first result stands for all of them."""
        lanes = self._lanes_of(loop)
        initial = [self._value(node).number().spread(lanes) for node in loop.initial]
        with counting(self.code, loop.limit) as (_, circuit), self._binding(loop.carried):
            carried = [circuit.carried(value) for value in initial]
            self._values.update(zip(loop.carried, carried, strict=True))
            self._compute((loop.done,))
            done = self._value(loop.done).truth()
            circuit.leave_if(done.all())
            self._compute(loop.following)
            for value, node in zip(carried, loop.following, strict=True):
                following = self._value(node).number()
                circuit.follow(value, done.choose(value, following) if lanes > 1 else following)
        self._results[carried[0]] = carried
        return carried[0]

    def _lanes_of(self, root: Node) -> int:
        """The lanes that a node will have, before it is computed."""
        layout, values = self._storage.layout, self._values
        lanes = self._memory.lanes_along(root.free)
        for node in descend((root,), values.__contains__):
            own = layout.lanes_of(node.array) if isinstance(node, Load) else 1
            lanes = max(lanes, own, *(values[n].lanes for n in node.operands if n in values))
        return lanes

    @contextmanager
    def _along(self, axis: Axis) -> Iterator[OpenLoop]:
        iterations: Value | int
        if isinstance(axis.size, Array):
            iterations = self._memory.load(axis.size, 0).position(limits.SLATS).greatest()
        else:
            iterations = axis.size
        with counting(self.code, iterations) as (iteration, circuit), self._at(axis, iteration):
            yield circuit

    @contextmanager
    def _at(self, axis: Axis, iteration: Value) -> Iterator[None]:
        outer = dict(self._iterations)
        self._iterations[axis] = iteration
        with self._binding((axis,)):
            yield
        self._iterations.clear()
        self._iterations.update(outer)

    @contextmanager
    def _binding(self, names: Sequence[Axis | LoopState]) -> Iterator[None]:
        bound, values = self._bound, self._values
        if not bound.isdisjoint(names):  # an inner loop over the same axis hides the outer one
            self._values = {n: value for n, value in values.items() if n.free.isdisjoint(names)}
        self._bound = bound.union(names)
        with Forgetting(values):
            yield
        self._bound, self._values = bound, values
