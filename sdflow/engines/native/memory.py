"""Reading and writing arrays. Every index is cut to its array, so none can reach beyond it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from sdflow.engines.native.block_layout import BlockLayout, Pool
from sdflow.engines.native.calling_convention import Field
from sdflow.engines.native.llvm_branches import either, when
from sdflow.engines.native.llvm_text import (
    DOUBLE,
    INTEGER,
    POINTER,
    Function,
    Value,
    literal,
)
from sdflow.engines.native.routines import procedure
from sdflow.engines.native.stretches import Stretch, shifted
from sdflow.program import Array, Axis, ConstArray, Doubles, LoopState, Node

_FARTHEST = 2**31 - 1  # no array reaches beyond this index


class AffineIndex(NamedTuple):
    """Whole numbers that rise evenly along each axis."""

    first: int
    strides: tuple[int, ...]


class ShiftedIndex(NamedTuple):
    """An index whose lanes differ only by a known part."""

    shift: Value
    known: ConstArray


Index = int | ConstArray | Value | ShiftedIndex


class Storage:
    """What the functions of one kernel know together about its memory."""

    def __init__(self, layout: BlockLayout) -> None:
        self.layout, self.pool = layout, Pool()
        self.loaded: set[Array] = set()
        self.stores: list[tuple[Array, Function, int]] = []
        self._forms: dict[ConstArray, tuple[AffineIndex | None, float, float]] = {}

    def drop_unread_stores(self) -> None:
        """Most auxiliaries are used straight from a register, and need never be written."""
        for array, code, line in self.stores:
            if array not in self.loaded:
                code.lines[line] = ""

    def form(self, known: ConstArray) -> tuple[AffineIndex | None, float, float]:
        """The numbers' affine form if they have one, and the least and greatest of them."""
        if known not in self._forms:
            values = known.values
            self._forms[known] = _affine(values), float(values.min()), float(values.max())
        return self._forms[known]

    def step(self, index: Node, axis: Axis) -> int | None:
        """How far a known index moves from iteration to iteration, if always equally far."""
        if not isinstance(index, ConstArray) or axis not in index.axes:
            return None
        affine = self.form(index)[0]
        return affine and affine.strides[index.axes.index(axis)]


class Memory:
    """The arrays as one function sees them, at the iterations of the loops that are open.

    Lanes hold runs, or else the iterations of `stretch`: never both.
    """

    def __init__(self, storage: Storage, code: Function, iterations: Mapping[Axis, Value]) -> None:
        self._storage, self._layout, self._code, self._iterations = (
            storage,
            storage.layout,
            code,
            iterations,
        )
        self.state, self.pool, self.order = code.parameters
        self.stretch = Stretch(code.integer(0), 1, None)
        self._written: dict[Array, dict[int | AffineIndex | None, Value]] = {}

    def load(self, array: Array, index: Index) -> Value:
        if array in self._written and (key := self._key(index)) in self._written[array]:
            return self._written[array][key]
        self._storage.loaded.add(array)
        if isinstance(index, ShiftedIndex):
            within, addresses = self._shifted(array, index)
            return either(
                within,
                lambda: self.stretch.load(addresses),
                lambda: _gather(*self._extent(array), index.shift + self.number(index.known), 1),
            )
        if isinstance(index, ConstArray) and self.lanes_along(index.axes) > 1:
            return self.stretch.load(self._elements(array, index))
        lanes = self._layout.lanes_of(array)
        if not isinstance(index, Value) or index.lanes == 1:
            return self._element(array, index).load(DOUBLE, lanes)
        return either(
            index.equals(index.lane(0)).all(),
            lambda: self.load(array, index.lane(0)).spread(index.lanes),
            lambda: _gather(*self._extent(array), index, lanes),
        )

    def store(self, array: Array, index: Index, value: Value, adds: bool) -> None:
        code, lanes = self._code, self._layout.lanes_of(array)
        if isinstance(index, Value) and index.lanes > 1 and lanes > 1:
            even = index.equals(index.lane(0)).all()
            with when(even):
                self.store(array, index.lane(0), value, adds)
            with when(~even):
                _scatter(*self._extent(array), index, value.spread(lanes), int(adds))
            return
        if adds:
            value = self.load(array, index) + value
        first_line = len(code.lines)
        self._put(array, index, value)
        key = self._key(index)
        # A value stays in its register only where no other loop lies around its statement.
        loops = 1 if isinstance(key, AffineIndex) else 0
        if key is not None and len(self._iterations) == loops and array.slots is None:
            self._written.setdefault(array, {})[key] = value
            for line in range(first_line, len(code.lines)):
                if code.lines[line].startswith("store"):
                    self._storage.stores.append((array, code, line))
        else:
            self._written.pop(array, None)

    def lanes_along(self, axes: Iterable[Axis | LoopState]) -> int:
        """How many iterations of these axes are being taken at once."""
        lanes = self.stretch.lanes
        return lanes if lanes > 1 and any(map(self._is_stretched, axes)) else 1

    def shift(self, index: Node) -> tuple[Node, ConstArray] | None:
        """The parts of a computed index, if it rises evenly from lane to lane of a stretch."""
        for axis in filter(self._is_stretched, self._iterations) if self.stretch.lanes > 1 else ():
            parts = shifted(index, axis)
            if parts and (self._storage.step(parts[1], axis) or 0) > 0:
                return parts if self._storage.form(parts[1])[1] >= 0 else None
        return None

    def spare(self, doubles: int) -> Value:
        """Memory of the caller's own in the block's state. It starts as zeros."""
        return self.state.at(self._layout.reserve(doubles))

    def forget(self, arrays: Iterable[Array]) -> None:
        """Call this before a loop that writes the arrays, and after a joint loop."""
        for array in arrays:
            self._written.pop(array, None)

    def number(self, known: ConstArray) -> Value:
        """A known number at the current iterations."""
        affine, _, _ = self._storage.form(known)
        if affine and self.lanes_along(known.axes) == 1:
            return (self._along(known.axes, affine.strides) + affine.first).number()
        offset = self._storage.pool.offset(known, lambda: known.values)
        if self.lanes_along(known.axes) == 1:
            return self.listed(known, offset, DOUBLE)
        return self.stretch.load(self._spaced(self.pool, known.axes, _in_order(known, offset)))

    def listed(self, known: ConstArray, offset: int, kind: str) -> Value:
        """The current iterations' entry, of a list in the pool that is shaped like `known`."""
        moved = self.pool.at(self._along(known.axes, _in_order(known, offset).strides))
        return moved.at(offset).constant(kind)

    def _key(self, index: Index) -> int | AffineIndex | None:
        """What names an element across statements, so that it can stay in a register."""
        if (
            isinstance(index, ConstArray)
            and len(index.axes) == 1
            and self._is_stretched(index.axes[0])
        ):
            return self._storage.form(index)[0]
        return index if isinstance(index, int) else None

    def _is_stretched(self, axis: Axis | LoopState) -> bool:
        return isinstance(axis, Axis) and self._iterations.get(axis) is self.stretch.first

    def _put(self, array: Array, index: Index, value: Value) -> None:
        if isinstance(index, ShiftedIndex):
            within, addresses = self._shifted(array, index)
            with when(within):
                self.stretch.store(addresses, value)
            with when(~within):
                self._put(array, index.shift + self.number(index.known), value)
        elif self.lanes_along(self._iterations) > 1:
            self.stretch.store(self._elements(array, index), value)
        else:
            self._element(array, index).store(value.spread(self._layout.lanes_of(array)))

    def _elements(self, array: Array, index: int | ConstArray | Value) -> list[Value]:
        """The addresses for a stretch's iterations."""
        assert not isinstance(index, int)
        if isinstance(index, Value) or array.slots is not None:
            first, last = self._extent(array)
            places = (index if isinstance(index, Value) else self.number(index)).position(last)
            return [first.at(places.lane(n)) for n in range(self.stretch.lanes)]
        offset = self._layout.place(array).offset
        affine, least, greatest = self._storage.form(index)
        _check(array, least, greatest)
        if affine:
            return self._spaced(
                self.state, index.axes, affine._replace(first=offset + affine.first)
            )
        entries = self._spaced(self.pool, index.axes, _in_order(index, self._places(index)))
        places = self.stretch.load(entries).bits()
        return [self.state.at(places.lane(n)).at(offset) for n in range(self.stretch.lanes)]

    def _shifted(self, array: Array, index: ShiftedIndex) -> tuple[Value, list[Value]]:
        """Whether a stretch's elements are evenly spaced within the array, and if so, where."""
        axes, (affine, _, _) = index.known.axes, self._storage.form(index.known)
        assert affine
        first, last = self._bounds(array)
        stride, whole = self._stride(axes, affine), index.shift.position(_FARTHEST)
        start = whole.number().equals(index.shift).choose(whole, 2 * _FARTHEST)
        place = start + (self._along(axes, affine.strides) + affine.first)
        within = place <= last - stride * (self.stretch.lanes - 1)
        return within.all(), self.stretch.spaced(first.at(place), 0, stride)

    def _spaced(self, base: Value, axes: tuple[Axis, ...], affine: AffineIndex) -> list[Value]:
        moved = base.at(self._along(axes, affine.strides))
        return self.stretch.spaced(moved, affine.first, self._stride(axes, affine))

    def _stride(self, axes: tuple[Axis, ...], affine: AffineIndex) -> int:
        return affine.strides[[*map(self._is_stretched, axes)].index(True)]

    def _places(self, index: ConstArray) -> int:
        return self._storage.pool.offset((index, INTEGER), lambda: index.values.astype(np.int64))

    def _element(self, array: Array, index: int | ConstArray | Value) -> Value:
        lanes = self._layout.lanes_of(array)
        if isinstance(index, Value) or array.slots is not None:
            first, last = self._extent(array)
            if not isinstance(index, Value):
                index = self.number(index) if isinstance(index, ConstArray) else last.like(index)
            return first.at(index.position(last), lanes)
        offset = self._layout.place(array).offset
        if isinstance(index, int):
            _check(array, index, index)
            return self.state.at(offset + index * lanes)
        affine, least, greatest = self._storage.form(index)
        _check(array, least, greatest)
        if affine:
            moved = self.state.at(self._along(index.axes, affine.strides), lanes)
            return moved.at(offset + affine.first * lanes)
        return self.state.at(self.listed(index, self._places(index), INTEGER), lanes).at(offset)

    def _extent(self, array: Array) -> tuple[Value, Value]:
        """An array's address, and its last index as a double."""
        first, last = self._bounds(array)
        return first, literal(self._code, array.size - 1) if array.slots is None else last.number()

    def _bounds(self, array: Array) -> tuple[Value, Value]:
        if array.slots is None:
            offset = self._layout.place(array).offset
            return self.state.at(offset), self._code.integer(array.size - 1)
        entry = Field.BUFFERS + 2 * self._layout.buffer(array)
        start, last = (self.order.at(entry + n).constant(INTEGER) for n in range(2))
        return self.state.at(start), last

    def _along(self, axes: tuple[Axis, ...], strides: tuple[int, ...]) -> Value:
        first, *others = [
            self._iterations[axis] if stride == 1 else self._iterations[axis] * stride
            for axis, stride in zip(axes, strides, strict=True)
        ]
        return sum(others, first)


def _check(array: Array, least: float, greatest: float) -> None:
    if not 0 <= least <= greatest < array.size:
        raise IndexError(f"a fixed index lies outside '{array.name}'")


def _in_order(known: ConstArray, first: int) -> AffineIndex:
    """The places of the numbers in a flat list."""
    return AffineIndex(first, tuple(np.cumprod((1, *known.values.shape[:0:-1]))[::-1].tolist()))


def _affine(values: Doubles) -> AffineIndex | None:
    if not np.abs(values).max() < 2**40:
        return None
    first = int(values.item(0))
    strides = tuple(int(values.item(step // 8)) - first for step in values.strides)
    places = np.ix_(*map(np.arange, values.shape))
    rebuilt = sum(places[n] * stride for n, stride in enumerate(strides)) + first
    return AffineIndex(first, strides) if (values == rebuilt).all() else None


@procedure
def _gather(first: Value, last: Value, index: Value, lanes: int) -> Value:
    place = index.position(last)
    return first.at(place if lanes == 1 else _in_own_lane(place)).load()


@procedure
def _scatter(first: Value, last: Value, index: Value, value: Value, adds: int) -> None:
    code = first.code
    # Through memory, which costs less than taking lanes out of a register one by one.
    places, values = (code.fresh(POINTER, 1, f"alloca {value.type}, align 8") for _ in range(2))
    places.store(_in_own_lane(index.position(last)))
    values.store(value)
    for lane in range(index.lanes):
        target, given = first.at(places.at(lane).load(INTEGER)), values.at(lane).load()
        target.store(target.load() + given if adds else given)


def _in_own_lane(place: Value) -> Value:
    return place * place.lanes + place.code.lane_numbers(place.lanes)
