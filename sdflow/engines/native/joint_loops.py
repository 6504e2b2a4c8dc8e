"""Which statements share one loop over a subscript, and which subscript goes across the lanes.

A kernel for one run has its vectors free, so it takes several elements at a time. Each element
still gets the same operations in the same order, and so the same result.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from math import ceil, prod

from sdflow.engines.native.guards import is_expensive
from sdflow.engines.native.memory import Storage
from sdflow.engines.native.stretches import shifted
from sdflow.engines.workload import iterations_of
from sdflow.program import (
    Array,
    Assign,
    Axis,
    ConstArray,
    Load,
    Lookup,
    Node,
    Reduce,
    Statement,
    build,
)

_MOST_NODES = 800  # in one loop, so that its code stays in the processor's nearest cache
_MOST_COPIES = 4  # more would not fit the registers
_EXPENSIVE = 20  # what an expensive node costs, in plain ones

_Stride = int | None
"""Iteration t touches only elements e with `e // stride % iterations == t`. Otherwise None."""


class JointLoop:
    """Assignments, each with one of its axes, that take `lanes` of its iterations at once.

    Only a loop with one member has other loops around it. The last iterations overlap those before,
    unless `lanes` divides `iterations`; that does no harm in a loop that is `repeatable`.
    """

    def __init__(self, iterations: int, lanes: int) -> None:
        self.iterations, self.lanes = iterations, lanes
        self.members: list[tuple[Assign, Axis]] = []
        self.repeatable = True
        self._nodes, self._waits = 0, False
        self._reads: defaultdict[Array, set[_Stride]] = defaultdict(set)
        self._writes: defaultdict[Array, set[_Stride]] = defaultdict(set)

    @property
    def copies(self) -> int:
        """How many vectors to take side by side. Only long waits are worth the longer code."""
        if not self._waits:
            return 1
        vectors = ceil(self.iterations / self.lanes)
        return ceil(vectors / ceil(vectors / _MOST_COPIES))

    def admits(self, member: _Member) -> bool:
        """Whether every iteration would still keep to its own elements of all that is written."""
        target = member.assign.target
        shared = [(target, self._reads), (target, self._writes)]
        shared += [(array, self._writes) for array in member.reads]
        for array, earlier in shared:
            if array in earlier:
                own = {member.writes} if array is target else set()
                strides = earlier[array] | own | member.reads.get(array, set())
                if None in strides or len(strides) > 1:
                    return False
        return self._nodes + member.nodes <= _MOST_NODES

    def add(self, member: _Member) -> None:
        self.members.append((member.assign, member.axis))
        self._nodes += member.nodes
        self._waits = self._waits or (self.lanes > 1 and member.waits())
        for array, strides in member.reads.items():
            self._reads[array] |= strides
        self._writes[member.assign.target].add(member.writes)
        self.repeatable &= member.assign.target not in self._reads


def joined(
    statements: Iterable[Statement | None], storage: Storage, width_of: Callable[[Assign], int]
) -> list[Statement | JointLoop | None]:
    """The statements, with each moved up into the latest loop of its length where it can be.

    `width_of` gives the most elements to take at a time. Nothing moves past a `Repeat` or None.
    """
    found: list[Statement | JointLoop | None] = []
    latest: dict[tuple[int, int], tuple[int, JointLoop]] = {}
    last_read: dict[Array, int] = {}
    last_written: dict[Array, int] = {}
    indices = _Indices(storage)
    for assign in statements:
        if not isinstance(assign, Assign):
            found.append(assign)
            latest.clear()
            continue
        reads, target, place = assign.reads(), assign.target, len(found)
        if member := _member(assign, indices, width := width_of(assign)):
            iterations = build.length(member.axis)
            earliest = max(last_written.get(array, 0) for array in (*reads, target))
            earliest = max(earliest, last_read.get(target, 0))
            place, loop = latest.get((iterations, width), (-1, None))
            if not (loop and member.is_outermost and place >= earliest and loop.admits(member)):
                place, loop = len(found), JointLoop(iterations, _lanes(iterations, width))
                found.append(loop)
                if member.is_outermost:
                    latest[iterations, width] = place, loop
            loop.add(member)
        else:
            found.append(assign)
        for array in reads:
            if place > last_read.get(array, 0):
                last_read[array] = place
        last_written[target] = place
    return found


class _Indices:
    """How indices move along an axis. Most statements use the same few."""

    def __init__(self, storage: Storage) -> None:
        self._storage = storage
        self.stride = cache(self._stride)

    def is_dense(self, index: Node, axis: Axis) -> bool:
        """Whether the elements of successive iterations lie side by side."""
        parts = shifted(index, axis)
        return self._storage.step(parts[1] if parts else index, axis) == 1

    def _stride(self, index: Node, axis: Axis) -> _Stride:
        step = self._storage.step(index, axis)
        if step is None or step < 1:
            return None
        assert isinstance(index, ConstArray)
        firsts = index.values.take(0, index.axes.index(axis))
        return None if (firsts // step % build.length(axis)).any() else step


class _Member:
    """An assignment, and how the iterations of one of its axes touch its arrays."""

    def __init__(
        self, assign: Assign, axis: Axis, nodes: Sequence[Node], indices: _Indices
    ) -> None:
        self.assign, self.axis, self.nodes = assign, axis, len(nodes)
        self.is_outermost = axis is next(each for each in assign.axes if each.size != 1)
        self.writes = indices.stride(assign.index, axis)
        self.reads: dict[Array, set[_Stride]] = {array: set() for array in assign.reads()}
        sums = [node.axis for node in nodes if isinstance(node, Reduce)]
        for node in nodes:
            if isinstance(node, Load):
                stride = None if axis in sums else indices.stride(node.operands[0], axis)
                self.reads[node.array].add(stride)
        for other in (*assign.axes, *sums):
            if isinstance(other.size, Array):
                self.reads[other.size].add(None)
        if assign.adds:
            self.reads[assign.target].add(self.writes)

    def waits(self) -> bool:
        assign, axis = self.assign, self.axis
        on_slats = any(isinstance(each.size, Array) for each in assign.axes)
        return on_slats or any(is_expensive(node) and axis in node.free for node in assign.nodes)


def _member(assign: Assign, indices: _Indices, width: int) -> _Member | None:
    """The assignment with its best axis, unless it must go one element at a time."""
    axes = [a for a in assign.axes if a in assign.index.free and isinstance(a.size, int)]
    if not axes or (width == 1 and not isinstance(assign.index, ConstArray)):
        return None
    nodes = assign.nodes
    # Lanes read one table, so an axis that chooses among tables stays a plain loop.
    tables = [node.operands[1].free for node in nodes if isinstance(node, Lookup)]
    axes = [axis for axis in axes if not any(axis in each for each in tables)]
    if len(axes) > 1:
        axes.sort(key=lambda axis: sum(_costs(assign, nodes, axis, indices, width)))
    return _Member(assign, axes[0], nodes, indices) if axes else None


def _costs(
    assign: Assign, nodes: Sequence[Node], axis: Axis, indices: _Indices, width: int
) -> Iterator[float]:
    """The work of the store and of each node, if this axis goes across the lanes."""
    iterations = build.length(axis)
    share = -(-iterations // _lanes(iterations, width)) / iterations
    yield prod(map(iterations_of, assign.axes)) * (
        share if indices.is_dense(assign.index, axis) else 1
    )
    for node in nodes:
        if not isinstance(node, ConstArray):
            scattered = isinstance(node, Load) and not indices.is_dense(node.operands[0], axis)
            work = prod(map(iterations_of, node.free)) * (_EXPENSIVE if is_expensive(node) else 1)
            yield work * share if axis in node.free and not scattered else work


def _lanes(iterations: int, width: int) -> int:
    return min(width, 1 << (iterations.bit_length() - 1))
