"""A program as LLVM text: its sections, and the loop that takes blocks of runs through them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from math import inf, nan

from sdflow.engines.native.block_layout import LINE, BlockLayout, Place, lined_up
from sdflow.engines.native.calling_convention import Column, Field, Start, address, read
from sdflow.engines.native.cpu import WEB, Cpu
from sdflow.engines.native.hot_spots import hot_spots
from sdflow.engines.native.joint_loops import JointLoop, joined
from sdflow.engines.native.llvm_branches import counting, looping, when
from sdflow.engines.native.llvm_text import (
    DOUBLE,
    INTEGER,
    POINTER,
    TRUTH,
    Function,
    Module,
    Value,
    literal,
)
from sdflow.engines.native.memory import Memory, Storage
from sdflow.engines.native.routines import procedure
from sdflow.engines.native.sinking import sunk
from sdflow.engines.native.staging import staged
from sdflow.engines.native.statements import Writer
from sdflow.program import STEP, Array, Assign, Doubles, Program, Repeat, Statement

ENTRY = "sdflow_kernel"
_PARAMETERS = [(POINTER, 1, False)] * 3  # the state, the pool and the order
_LONGEST_FUNCTION = 3000  # lines; LLVM's time grows faster than a function's length
_LONGEST_PIECES = (10_000, 1000)  # lines, by effort


@dataclass(frozen=True)
class Plan:
    """What a caller must know of a kernel's memory. The places follow the program's order."""

    lanes: int
    size: int
    pool: Doubles
    inputs: Sequence[Place]
    series: Sequence[Place]
    finals: Sequence[Place]
    buffers: Sequence[tuple[int, int, int]]
    """For each: its size, its lanes, and which input gives its slots."""


def translate(program: Program, lanes: int, cpu: Cpu, effort: int = 1) -> tuple[str, Plan]:
    """The text of a kernel that computes `lanes` runs at a time."""
    module = Module(cpu)
    program = staged(sunk(program) if lanes > 1 and effort else program)
    plan = _written(program, lanes, module, lambda _: effort, lambda _: module)
    return module.text(), plan


def translate_in_pieces(
    program: Program, cpu: Cpu, steps: int, take: Callable[[str, int], object]
) -> Plan:
    """A kernel for one run, of which only the routines and hot spots are to be optimised.

    `take` gets each piece's text and effort once it is written, so that LLVM can begin on it. Such
    a piece keeps all its stores, as a later one may read them.
    """
    program, routines = staged(program), Module(cpu)
    hot, entry = hot_spots(program, steps), Module(cpu, routines)
    pieces = [Module(cpu, routines), Module(cpu, routines)]  # by effort

    def piece(effort: int) -> Module:
        for own, (module, longest) in enumerate(zip(pieces, _LONGEST_PIECES, strict=True)):
            if sum(len(code.lines) for code in module.functions.values()) > longest:
                take(module.text(), own)
                pieces[own] = Module(cpu, routines)
        return pieces[effort]

    plan = _written(program, 1, entry, lambda assign: int(assign in hot), piece)
    for module, effort in ((pieces[1], 1), (routines, 1), (pieces[0], 0), (entry, 0)):
        if module.functions:
            take(module.text(), effort)
    return plan


def _written(
    program: Program,
    lanes: int,
    module: Module,
    effort_of: Callable[[Assign | None], int],
    module_for: Callable[[int], Module],
) -> Plan:
    storage = Storage(BlockLayout(program, lanes))
    layout = storage.layout
    _Driver(program, storage, module, effort_of, module_for).write()
    series = [layout.place(array) for array in program.series.values()]
    finals = [layout.place(array) for array in program.finals.values()]
    storage.loaded.update(program.series.values(), program.finals.values())
    storage.drop_unread_stores()
    numbers: dict[Array | None, int] = {array: n for n, array in enumerate(program.inputs)}
    buffers = [(b.size, layout.lanes_of(b), numbers[b.slots]) for b in layout.buffers]
    pool, size = storage.pool.contents(), lined_up(layout.size)
    return Plan(lanes, size, pool, layout.inputs, series, finals, buffers)


class _Driver:
    """Writes the kernel's entry, which does for each block what `Program` describes.

    The entry goes into `module`, and a statement into the `module_for` its effort.
    """

    def __init__(
        self,
        program: Program,
        storage: Storage,
        module: Module,
        effort_of: Callable[[Assign | None], int],
        module_for: Callable[[int], Module],
    ) -> None:
        self._effort_of, self._module_for, self._numbers = effort_of, module_for, count()
        self._program, self._storage, self._module = program, storage, module
        self._code = Function(module, ENTRY, _PARAMETERS[:1])
        self._code.exported = True
        if module.cpu == WEB:  # so that a browser can load the object file without a linker
            self._code.attributes.append(f'"wasm-export-name"="{ENTRY}"')
        (self._order,) = self._code.parameters

    def write(self) -> None:
        code, order, lanes = self._code, self._order, self._storage.layout.lanes
        # These come first, as LLVM takes longest over them and may begin before all is written.
        parts = self._parts([*self._program.compute, None, *self._program.advance])
        runs = read(order, Field.RUNS)
        with counting(code, (runs + (lanes - 1)) / lanes) as (block, _):
            state = address(order, Field.STATE).at(block * read(order, Field.STATE_STRIDE))
            order.at(Field.FIRST_RUN).store(block * lanes)
            order.at(Field.LIVE_LANES).store((runs - block * lanes).at_most(lanes))
            self._begin(state)
            with when(read(order, Field.UNTIL) >= read(order, Field.STEP)):
                self._step(state, parts)
                self._perform(state, self._program.finish)
                self._record(state, order, Field.FINALS, code.integer(0))
        code.give()

    def _begin(self, state: Value) -> None:
        code, order, program, layout = self._code, self._order, self._program, self._storage.layout
        start = read(order, Field.START)
        lines = (read(order, Field.STATE_SIZE) - layout.inputs_end) / LINE
        with when(start.equals(Start.AFRESH)), counting(code, lines) as (line, _):
            state.at(layout.inputs_end).at(line, LINE).store(literal(code, 0).spread(LINE))
        with when(read(order, Field.PAST).truth()):
            past = address(order, Field.PAST).at(layout.inputs_end)
            copy_lines(past, state.at(layout.inputs_end), lines)
        with when(start.differs(Start.GO_ON)):
            load_inputs(state, order, len(program.inputs), layout.lanes)
            self._perform(state, program.constants)
            with when(start.equals(Start.AFRESH)):
                self._perform(state, program.start)
            self._perform(state, program.prepare)

    def _step(self, state: Value, parts: list[Function]) -> None:
        code, order, program = self._code, self._order, self._program
        first_step, first_save = read(order, Field.STEP), read(order, Field.FIRST_SAVE)
        until, saves = read(order, Field.UNTIL), address(order, Field.SAVES)
        with looping(code) as circuit:
            step, save = circuit.carried(first_step), circuit.carried(first_save)
            saving = saves.at(save).load(INTEGER).equals(step)
            state.at(self._storage.layout.place(STEP).offset).store(step.number())
            if program.feed is not None:
                self._feed(state, program.feed, step)
            order.at(Field.SAVE).store(saving.choose(save, -1))
            order.at(Field.PAUSING).store((step >= until).cast("zext", INTEGER))
            for part in parts:
                circuit.leave_if(code.call(part, state, address(order, Field.POOL), order))
            circuit.follow(step, step + 1)
            circuit.follow(save, saving.choose(save + 1, save))

    def _feed(self, state: Value, feed: Array, step: Value) -> None:
        row = address(self._order, Field.FEED).at(step * feed.size)
        place = state.at(self._storage.layout.place(feed).offset)
        copy_lines(row, place, self._code.integer(feed.size // LINE))
        for element in range(feed.size - feed.size % LINE, feed.size):
            place.at(element).store(row.at(element).load())

    def _perform(self, state: Value, statements: Sequence[Statement]) -> None:
        for part in self._parts(statements):
            self._code.call(part, state, address(self._order, Field.POOL), self._order)

    def _parts(self, statements: Iterable[Statement | None]) -> list[Function]:
        """Functions of modest length to call in turn. Each returns whether the runs paused.

        `None` is the moment to record and pause. It does not end a function, so that rates can
        pass to their stocks in registers.
        """
        parts: list[Function] = []
        writer, effort = None, 0

        def end_part() -> None:
            if parts:
                parts[-1].give(literal(parts[-1], False, TRUTH))

        for statement in joined(statements, self._storage, self._width_of):
            if isinstance(statement, Repeat):
                end_part()
                parts.append(self._repeating(statement))
                writer = None
                continue
            first = statement.members[0][0] if isinstance(statement, JointLoop) else statement
            before, effort = effort, self._effort_of(first)
            if not (writer and effort == before and len(writer.code.lines) <= _LONGEST_FUNCTION):
                end_part()
                writer = Writer(self._storage, self._new_part(self._module_for(effort)))
                parts.append(writer.code)
            if statement is None:
                self._record_and_pause(writer.code)
            elif isinstance(statement, JointLoop):
                writer.assign_jointly(statement)
            else:
                writer.assign(statement)
        end_part()
        return parts

    def _width_of(self, assign: Assign) -> int:
        """LLVM's quickest way would take three times as long over vectors of elements."""
        is_wide = self._storage.layout.lanes == 1 and self._effort_of(assign)
        return self._module.cpu.width if is_wide else 1

    def _repeating(self, repeat: Repeat) -> Function:
        code = self._new_part(self._module)
        with counting(code, repeat.times) as (_, loop):
            for part in self._parts(repeat.body):
                code.call(part, *code.parameters)
            if repeat.until:
                loop.leave_if(Memory(self._storage, code, {}).load(repeat.until, 0).truth().all())
        return code

    def _record_and_pause(self, code: Function) -> None:
        state, _, order = code.parameters
        if self._program.series:
            save = read(order, Field.SAVE)
            with when(save >= 0):
                self._record(state, order, Field.SERIES, save)
        with when(read(order, Field.PAUSING).truth()):
            code.give(literal(code, True, TRUTH))

    def _record(self, state: Value, order: Value, which: Field, save: Value) -> None:
        count = read(order, Field.SERIES_COUNT if which is Field.SERIES else Field.FINALS_COUNT)
        record(state, order, address(order, which), count, save)

    def _new_part(self, module: Module) -> Function:
        code = Function(module, f"sd.part{next(self._numbers)}", _PARAMETERS)
        code.exported = module is not self._module
        if self._storage.layout.lanes > 1 and self._module.cpu != WEB:
            code.attributes.append("alignstack(64)")  # or spilled vectors straddle cache lines
        return code


def copy_lines(source: Value, target: Value, lines: Value) -> None:
    with counting(source.code, lines) as (line, _):
        target.at(line, LINE).store(source.at(line, LINE).load(DOUBLE, LINE))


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
