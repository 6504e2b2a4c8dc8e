"""The values of a program: a graph of a few primitives, all of them doubles.

Equal nodes are one object, so identity is equality and common parts are shared. Make them with
`sdflow.program.build` and the operators here, which fold whatever is known at compile time.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import count
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from sdflow.definition import Table

Doubles = NDArray[np.float64]
Reduction = Literal["add", "mul", "min", "max"]
Reading = Literal["linear", "extrapolate", "backward", "forward"]


@dataclass(eq=False, slots=True)
class Array:
    """Storage: `size` doubles for each run, flat, and zero until assigned.

    A buffer has `slots` times as many, where `slots` is a shared input: delays and conveyors can
    then grow without recompiling. A `shared` input is the same for all runs. `name` is the user's
    text, neither unique nor safe as an identifier.
    """

    name: str
    size: int = 1
    slots: Array | None = None
    shared: bool = False


@dataclass(eq=False, slots=True)
class Axis:
    """A loop, counted from 0.

    Where `size` is a one-element array, the loop is as long as its greatest value among the runs
    computed together (cut to 0..limits.SLATS, NaN as 0). Iterations past a run's own length must
    leave that run as it is.
    """

    size: int | Array
    serial: int = field(default_factory=count().__next__)


class Node:
    """A value. `free` holds the axes and carried values that it varies with."""

    __slots__ = ("__weakref__", "free", "operands")
    operands: tuple[Node, ...]
    free: frozenset[Axis | LoopState]
    apply: ClassVar[Callable[..., Node]]  # `build.op`, which that module gives

    def __add__(self, other: Operand) -> Node:
        return Node.apply("add", self, other)

    def __radd__(self, other: Operand) -> Node:
        return Node.apply("add", other, self)

    def __sub__(self, other: Operand) -> Node:
        return Node.apply("sub", self, other)

    def __rsub__(self, other: Operand) -> Node:
        return Node.apply("sub", other, self)

    def __mul__(self, other: Operand) -> Node:
        return Node.apply("mul", self, other)

    def __rmul__(self, other: Operand) -> Node:
        return Node.apply("mul", other, self)

    def __truediv__(self, other: Operand) -> Node:
        return Node.apply("div", self, other)

    def __rtruediv__(self, other: Operand) -> Node:
        return Node.apply("div", other, self)

    def __pow__(self, other: Operand) -> Node:
        return Node.apply("pow", self, other)

    def __neg__(self) -> Node:
        return Node.apply("neg", self)

    def __abs__(self) -> Node:
        return Node.apply("abs", self)

    def __lt__(self, other: Operand) -> Node:
        return Node.apply("lt", self, other)

    def __le__(self, other: Operand) -> Node:
        return Node.apply("le", self, other)

    def __gt__(self, other: Operand) -> Node:
        return Node.apply("lt", other, self)

    def __ge__(self, other: Operand) -> Node:
        return Node.apply("le", other, self)

    def __and__(self, other: Operand) -> Node:
        return Node.apply("and", self, other)

    def __or__(self, other: Operand) -> Node:
        return Node.apply("or", self, other)

    def __invert__(self) -> Node:
        return Node.apply("not", self)

    def equals(self, other: Operand) -> Node:
        return Node.apply("eq", self, other)

    def differs(self, other: Operand) -> Node:
        return Node.apply("ne", self, other)


Operand = Node | float


class Const(Node):
    __slots__ = ("value",)
    value: float


class ConstArray(Node):
    """Numbers known at compile time, not all equal: one array axis for each of `axes`.

    `axes` are in order of `serial`, and the numbers vary along each of them.
    """

    __slots__ = ("axes", "values")
    axes: tuple[Axis, ...]
    values: Doubles


class Count(Node):
    """The iteration of an axis whose size is not known at compile time."""

    __slots__ = ("axis",)
    axis: Axis


class Load(Node):
    """An element of an array. Operands: the index.

    A constant index is in range. Any other makes this a gather: the index is rounded toward
    zero and cut to the array's ends, NaN as 0.
    """

    __slots__ = ("array",)
    array: Array


class Op(Node):
    """A primitive of `sdflow.program.primitives`, applied to the operands."""

    __slots__ = ("name",)
    name: str


class Lookup(Node):
    """A table's value. Operands: x, and which of `tables` to read (Const or ConstArray).

    `reading` overrides the tables' own interpolation, and NaN gives NaN. A linear reading is
    `y[i] + slope[i] * (x - x[i])` for the last i with `x[i] <= x`, so a jump has its later value.
    No table is empty.
    """

    __slots__ = ("reading", "tables")
    tables: tuple[Table, ...]
    reading: Reading


class Reduce(Node):
    """The operand combined over `axis`, strictly from the first iteration to the last."""

    __slots__ = ("axis", "name")
    name: Reduction
    axis: Axis


class LoopState(Node):
    """A value that a `Loop` hands from one iteration to the next."""

    __slots__ = ()


class Loop(Node):
    """A bounded loop: `while not done: carried = following`, for at most `limit` iterations.

    Each run and element stops by itself, and keeps its values while others go on. Operands: the
    initial values, the following values, and `done`. Only `Result` reads a loop.
    """

    __slots__ = ("carried", "limit")
    carried: tuple[LoopState, ...]
    limit: int

    @property
    def initial(self) -> tuple[Node, ...]:
        return self.operands[: len(self.carried)]

    @property
    def following(self) -> tuple[Node, ...]:
        return self.operands[len(self.carried) : -1]

    @property
    def done(self) -> Node:
        return self.operands[-1]


class Result(Node):
    """The last value of a loop's carried value number `place`. Operands: the loop."""

    __slots__ = ("place",)
    place: int


def descend(
    roots: Iterable[Node],
    skip: Callable[[Node], bool] | None = None,
    enter: Callable[[Node], bool] | None = None,
) -> Iterator[Node]:
    """Each node at or below the roots once, operands first.

    What `skip` accepts is left out, and what `enter` rejects comes without its operands.
    """
    seen: set[Node] = set()
    entered: list[Node] = []
    pending: list[Node | None] = [*reversed([*roots])]  # None marks the end of a node's operands
    while pending:
        node = pending.pop()
        if node is None:
            yield entered.pop()
        elif node not in seen and not (skip and skip(node)):
            seen.add(node)
            if (enter is None or enter(node)) and node.operands:
                entered.append(node)
                pending.append(None)
                pending += node.operands[::-1]
            else:
                yield node
