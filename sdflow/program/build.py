"""Making nodes. What is known at compile time is folded, and equal nodes are made once."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import lru_cache
from typing import Any, TypeVar, cast
from weakref import ref

import numpy as np
from numpy.typing import ArrayLike

from sdflow.definition import Table
from sdflow.program.nodes import (
    Array,
    Axis,
    Const,
    ConstArray,
    Count,
    Doubles,
    Load,
    Lookup,
    Loop,
    LoopState,
    Node,
    Op,
    Operand,
    Reading,
    Reduce,
    Reduction,
    Result,
)
from sdflow.program.primitives import PRIMITIVES

_N = TypeVar("_N", bound=Node)
_NOTHING: frozenset[Axis | LoopState] = frozenset()
_KNOWN = frozenset({Const, ConstArray})
_MOST_FOLDED = 1 << 20
_MOST_KEPT = 4096  # numbers in a constant that is remembered, as equations repeat the same few


class _Entry(ref[Node]):
    """A `WeakValueDictionary` would take several calls of Python for each node."""

    __slots__ = ("key",)
    key: Hashable


_made: dict[Hashable, _Entry] = {}


def _forget(entry: _Entry, made: dict[Hashable, _Entry] = _made) -> None:
    if made.get(entry.key) is entry:
        made.pop(entry.key, None)


def node(value: Operand) -> Node:
    """A plain number as a node; a node as it is."""
    if isinstance(value, Node):
        return value
    number = float(value)
    return _make(Const, number.hex(), (), _NOTHING, value=number)


def known(axes: Sequence[Axis], values: ArrayLike) -> Node:
    """Numbers with one array axis for each of `axes`."""
    numbers = np.asarray(values, np.float64).reshape([length(axis) for axis in axes])
    varying: list[Axis] = []
    for axis in axes:
        first = numbers.take([0], len(varying))
        if first.repeat(length(axis), len(varying)).tobytes() == numbers.tobytes():
            numbers = first.squeeze(len(varying))
        else:
            varying.append(axis)
    if not varying:
        return node(numbers.item())
    order = sorted(range(len(varying)), key=lambda place: varying[place].serial)
    ordered = tuple(varying[place] for place in order)
    content = numbers.transpose(order).tobytes()
    numbers = np.frombuffer(content).reshape([length(axis) for axis in ordered])
    return _make(
        ConstArray, (ordered, content), (), frozenset(ordered), axes=ordered, values=numbers
    )


def iteration(axis: Axis) -> Node:
    """0, 1, 2 and so on along an axis."""
    if isinstance(axis.size, int):
        return (_counted if axis.size <= _MOST_KEPT else _counted.__wrapped__)(axis)
    return _make(Count, axis, (), frozenset({axis}), axis=axis)


def load(array: Array, index: Operand = 0) -> Node:
    only = array.size == 1 and array.slots is None
    return _make(Load, array, (node(0 if only else index),), None, array=array)


def op(name: str, *values: Operand) -> Node:
    """A primitive applied to values."""
    operands = tuple([node(value) for value in values])
    if _KNOWN.issuperset(map(type, operands)):
        axes = axes_of(*operands)
        if (size := math.prod(map(length, axes))) <= _MOST_KEPT:
            return _folded(name, operands, axes)
        if size <= _MOST_FOLDED or not any(
            isinstance(operand, ConstArray) and operand.axes != axes for operand in operands[1:]
        ):
            return _folded.__wrapped__(name, operands, axes)
    return _simplified(name, operands) or _make(Op, name, operands, None, name=name)


Node.apply = op


def select(condition: Operand, then: Operand, otherwise: Operand) -> Node:
    return op("select", condition, then, otherwise)


def minimum(a: Operand, b: Operand) -> Node:
    return op("min", a, b)


def maximum(a: Operand, b: Operand) -> Node:
    return op("max", a, b)


def clip(x: Operand, low: Operand, high: Operand) -> Node:
    return minimum(maximum(x, low), high)


def floor(x: Operand) -> Node:
    return op("floor", x)


def total(terms: Iterable[Operand]) -> Node:
    """The terms added from left to right; 0 if there are none."""
    so_far = node(0)
    for term in terms:
        so_far = so_far + term
    return so_far


def lookup(tables: tuple[Table, ...], which: Operand, x: Operand, reading: Reading) -> Node:
    chosen = node(which)
    if isinstance(chosen, Const):
        tables, chosen = (tables[int(chosen.value)],), node(0)
    identity = (tuple(map(id, tables)), reading)
    return _make(Lookup, identity, (node(x), chosen), None, tables=tables, reading=reading)


def reduce(name: Reduction, axes: Sequence[Axis], value: Operand) -> Node:
    """A value combined over axes, the last one innermost."""
    inner = node(value)
    for axis in reversed(axes):
        if axis.size == 1 or (name in ("min", "max") and axis not in inner.free):
            continue
        inner = _make(Reduce, (name, axis), (inner,), inner.free - {axis}, name=name, axis=axis)
    return inner


def repeat(
    initial: Sequence[Operand],
    following: Callable[..., Sequence[Operand]],
    done: Callable[..., Operand],
    limit: int,
) -> list[Node]:
    """The last values of `while not done(*values): values = following(*values)`."""
    values = tuple(carried() for _ in initial)
    operands = tuple(map(node, (*initial, *following(*values), done(*values))))
    whole = loop(values, operands, limit)
    return [result(whole, place) for place in range(len(values))]


def carried() -> LoopState:
    value = LoopState()
    value.operands, value.free = (), frozenset({value})
    return value


def loop(values: tuple[LoopState, ...], operands: tuple[Node, ...], limit: int) -> Node:
    free = _free_of(operands).difference(values)
    return _make(Loop, (values, limit), operands, free, carried=values, limit=limit)


def result(whole: Node, place: int) -> Node:
    return _make(Result, place, (whole,), None, place=place)


def rebuilt(old: Node, operands: Sequence[Node]) -> Node:
    """The same kind of node on other operands."""
    if old.operands == tuple(operands):
        return old
    match old:
        case Op():
            return op(old.name, *operands)
        case Load():
            return load(old.array, operands[0])
        case Lookup():
            return lookup(old.tables, operands[1], operands[0], old.reading)
        case Reduce():
            return reduce(old.name, (old.axis,), operands[0])
        case Loop():
            return loop(old.carried, tuple(operands), old.limit)
    return result(operands[0], cast(Result, old).place)


def length(axis: Axis) -> int:
    """The size of an axis that is fixed at compile time."""
    assert isinstance(axis.size, int)
    return axis.size


def axes_of(*nodes: Node) -> tuple[Axis, ...]:
    """The axes that any of the nodes varies along, in order of `serial`."""
    if len(nodes) == 1 and isinstance(nodes[0], ConstArray):
        return nodes[0].axes
    axes = {axis for each in nodes for axis in each.free if isinstance(axis, Axis)}
    return tuple(sorted(axes, key=lambda axis: axis.serial))


def spread(value: Node, axes: Sequence[Axis]) -> Doubles:
    """A constant with one array axis for each of `axes`, of length 1 where it is even."""
    if isinstance(value, Const):
        return np.full((1,) * len(axes), value.value)
    assert isinstance(value, ConstArray)
    if value.axes == axes:
        return value.values
    order = [value.axes.index(axis) for axis in axes if axis in value.free]
    shape = [length(axis) if axis in value.free else 1 for axis in axes]
    return value.values.transpose(order).reshape(shape)


@lru_cache(maxsize=256)
def _counted(axis: Axis) -> Node:
    return known((axis,), np.arange(length(axis)))


@lru_cache(maxsize=256)
def _folded(name: str, operands: tuple[Node, ...], axes: tuple[Axis, ...]) -> Node:
    with np.errstate(all="ignore"):
        return known(axes, PRIMITIVES[name](*(spread(operand, axes) for operand in operands)))


def _simplified(name: str, operands: tuple[Node, ...]) -> Node | None:
    """An equal node that costs less, if there is one. Only the sign of a zero may differ."""
    first, last = operands[0], operands[-1]
    left = first.value if isinstance(first, Const) else None
    right = last.value if isinstance(last, Const) else None
    if name == "select":
        if left is not None:
            return operands[1] if left else last
        return last if operands[1] is last else None
    if (name, right) in (("add", 0), ("sub", 0), ("mul", 1), ("div", 1), ("pow", 1)):
        return first
    if (name, left) in (("add", 0), ("mul", 1)):
        return last
    if name == "add" and isinstance(last, Op) and last.name == "neg":
        return first - last.operands[0]
    if name == "pow" and right == 2:
        return first * first
    if name == "and" and 0 in (left, right):
        return node(0)
    if name == "or" and (left or right):
        return node(1)
    return None


def _free_of(operands: tuple[Node, ...]) -> frozenset[Axis | LoopState]:
    free = _NOTHING
    for operand in operands:
        if not operand.free <= free:
            free = free | operand.free if free else operand.free
    return free


def _make(
    kind: type[_N],
    identity: Hashable,
    operands: tuple[Node, ...],
    free: frozenset[Axis | LoopState] | None,
    **fields: Any,
) -> _N:
    key = (kind, identity, *map(id, operands))  # a node keeps its operands, and so their ids, alive
    entry = _made.get(key)
    made = entry and entry()
    if made is None:
        made = kind()
        made.operands, made.free = operands, _free_of(operands) if free is None else free
        for name, value in fields.items():
            setattr(made, name, value)
        entry = _Entry(made, _forget)
        entry.key, _made[key] = key, entry
    return cast(_N, made)
