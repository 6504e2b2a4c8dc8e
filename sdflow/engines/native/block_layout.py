"""Where a block of runs keeps its arrays, and where a kernel keeps what it knows beforehand."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdflow.program import Array, Doubles, Program, assignments

LINE = 8
"""Doubles in a cache line. Vectors, tables and blocks start on one."""

_VECTOR = 4
_PADDING = np.zeros(LINE)


def lined_up(offset: int) -> int:
    return -(-offset // LINE) * LINE


class Place(NamedTuple):
    """Element e of lane n is the double at `offset + e * lanes + n` of the block's state.

    An array that is the same in all runs has one lane.
    """

    offset: int
    size: int
    lanes: int


class BlockLayout:
    """The inputs come first, then the other arrays as they are met, and last the buffers."""

    def __init__(self, program: Program, lanes: int) -> None:
        self.lanes = lanes
        self.size = 0
        self.buffers: dict[Array, int] = {}
        self._places: dict[Array, Place] = {}
        self._varying = _varying_arrays(program) if lanes > 1 else set()
        self.inputs = [self.place(array) for array in program.inputs]
        self.size = self.inputs_end = lined_up(self.size)

    def lanes_of(self, array: Array) -> int:
        return self.lanes if array in self._varying else 1

    def place(self, array: Array) -> Place:
        place = self._places.get(array)
        if place is None:
            lanes = self.lanes_of(array)
            # A lone run reads an array's elements as vectors, which should not straddle lines.
            together = max(lanes, _VECTOR) if array.size >= _VECTOR else lanes
            offset = self.size + -self.size % min(together, LINE)
            place = self._places[array] = Place(offset, array.size, lanes)
            self.size = offset + array.size * lanes
        return place

    def reserve(self, doubles: int) -> int:
        self.size = lined_up(self.size) + doubles
        return self.size - doubles

    def buffer(self, array: Array) -> int:
        """A buffer's number. Its place is settled by each job, which knows its slots."""
        return self.buffers.setdefault(array, len(self.buffers))


class Pool:
    """Tables and index lists. They stay data, so their size costs the compiler nothing."""

    def __init__(self) -> None:
        self._parts: list[Doubles] = [np.zeros(0)]
        self._offsets: dict[Hashable, int] = {}
        self._size = 0

    def offset(self, key: Hashable, make: Callable[[], NDArray[Any]]) -> int:
        """Where the doubles or 64-bit integers for a key lie; they are made if it is new."""
        if (offset := self._offsets.get(key)) is None:
            part = np.ascontiguousarray(make()).ravel().view(np.float64)
            offset = self._offsets[key] = self._size
            self._parts += (part, _PADDING[: -part.size % LINE])
            self._size += lined_up(part.size)
        return offset

    def contents(self) -> Doubles:
        return np.concatenate(self._parts)


def _varying_arrays(program: Program) -> set[Array]:
    """The arrays that may differ between runs: all that the unshared inputs reach."""
    readers = defaultdict(list)
    for section in program.sections:
        for assign in assignments(section):
            for array in assign.reads():
                readers[array].append(assign.target)
    pending = [array for array in program.inputs if not array.shared]
    varying = set(pending)
    while pending:
        for target in readers[pending.pop()]:
            if target not in varying:
                varying.add(target)
                pending.append(target)
    return varying
