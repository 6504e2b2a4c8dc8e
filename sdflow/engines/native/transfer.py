"""Copying a job's inputs into a block's state, and its results out."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from math import inf, nan

from sdflow.engines.native.block_layout import LINE
from sdflow.engines.native.calling_convention import Column, Field, address, read
from sdflow.engines.native.llvm_branches import counting, when
from sdflow.engines.native.llvm_text import DOUBLE, INTEGER, Value
from sdflow.engines.native.routines import procedure


@procedure
def load_inputs(state: Value, order: Value, count: int, lanes: int) -> None:
    """Lanes beyond the job's last run repeat it, so they cause no work of their own."""
    code = state.code
    first, live = read(order, Field.FIRST_RUN), read(order, Field.LIVE_LANES)
    stale = first.equals(0) | read(order, Field.STATE_STRIDE).truth()
    with _rows(state, address(order, Field.INPUTS), count) as (place, size, width, given, columns):
        varies = columns > 1
        whole = varies & width.equals(lanes) & live.equals(lanes)
        with when(varies | stale), counting(code, size) as (element, _):
            source = given.at(element * columns + varies.choose(first, 0))
            target = place.at(element * width)
            with when(whole):
                target.store(source.load(DOUBLE, lanes))
            with when(~whole), counting(code, width) as (lane, _):
                target.at(lane).store(source.at(varies.choose(lane.at_most(live - 1), 0)).load())


@procedure
def record(state: Value, order: Value, rows: Value, count: Value, save: Value) -> None:
    """Write the outputs in place. All NaNs become one, as processors differ in their bits."""
    code = state.code
    first, live = read(order, Field.FIRST_RUN), read(order, Field.LIVE_LANES)
    with _rows(state, rows, count) as (place, size, width, result, saves):
        lane_stride, run_stride = (width > 1).cast("zext", INTEGER), saves * size
        result = result.at(first * run_stride + save * size)
        # The processor cannot foresee so many rows, and a store that misses holds up all others.
        ahead = size.at_least(2 * LINE)
        with counting(code, size) as (element, _):
            source, target = place.at(element * width), result.at(element)
            with counting(code, live) as (lane, _):
                value = source.at(lane * lane_stride).load()
                own = target.at(lane * run_stride)
                code.prefetch(own.at(ahead))
                own.store(value)
                with when(~(abs(value) < inf)):
                    own.store(value.is_nan().choose(nan, value))
                    order.at(Field.NOT_FINITE).store(code.integer(1))


@contextmanager
def _rows(state: Value, rows: Value, count: Value | int) -> Iterator[tuple[Value, ...]]:
    with counting(state.code, count) as (number, _):
        row = rows.at(number * len(Column))
        yield (
            state.at(read(row, Column.OFFSET)),
            read(row, Column.SIZE),
            read(row, Column.LANES),
            address(row, Column.ADDRESS),
            read(row, Column.LENGTH),
        )
