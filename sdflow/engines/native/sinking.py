"""Code sinking and copy propagation: computing a variable where it is used, and only if it is.

A policy is often two variables and a switch between them. `guards` skips an expensive side that no
lane takes, but sees one statement at a time. So a variable that only one side reads moves into it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby

from sdflow.engines.native.guards import conditional
from sdflow.program import (
    Array,
    Assign,
    Const,
    Load,
    Node,
    Program,
    Reduce,
    Repeat,
    Statement,
    build,
)

_MOST_SUNK = 200  # nodes in one statement, which no function's end can divide


def sunk(program: Program) -> Program:
    """The same results, though some arrays that are no output are no longer written."""
    live = {*program.series.values(), *program.finals.values()}
    for section in program.sections:
        live.update(each.until for each in section if isinstance(each, Repeat) and each.until)
        for block in _blocks(section):
            live.update(_needed_in_memory(block))

    def statement(each: Statement) -> Statement:
        return replace(each, body=_rewritten(each.body, live)) if isinstance(each, Repeat) else each

    compute = tuple(map(statement, program.compute))
    if len(assigns := [each for each in compute if isinstance(each, Assign)]) == len(compute):
        compute = _rewritten(assigns, live)
    return replace(program, compute=compute, advance=tuple(map(statement, program.advance)))


def _blocks(section: Sequence[Statement]) -> Iterator[Sequence[Assign]]:
    """The runs of assignments that go straight through."""
    for _, group in groupby(section, type):
        statements = list(group)
        yield [each for each in statements if isinstance(each, Assign)]
        yield from (each.body for each in statements if isinstance(each, Repeat))


def _needed_in_memory(block: Sequence[Assign]) -> Iterator[Array]:
    """What a block reads from before it, and the lengths of its sums."""
    written: set[Array] = set()
    for assign in block:
        lengths = (node.axis.size for node in assign.nodes if isinstance(node, Reduce))
        yield from (length for length in lengths if isinstance(length, Array))
        yield from (array for array in assign.reads() if array not in written)
        if _is_scalar(assign):
            written.add(assign.target)


def _rewritten(block: Sequence[Assign], live: Container[Array]) -> tuple[Assign, ...]:
    block = list(_without_copies(block))
    moved = _moved(block, live)
    values: dict[Node, Node] = {}
    left = []
    for place, assign in enumerate(block):
        assign = _substituted(assign, values)
        if place in moved:
            values[build.load(assign.target)] = assign.value
        else:
            left.append(assign)
    return tuple(left)


def _without_copies(block: Sequence[Assign]) -> Iterator[Assign]:
    """A copy would take a register until its last use, where its source need only be loaded."""
    sources: dict[Node, Node] = {}
    copies: defaultdict[Array, list[Node]] = defaultdict(list)
    for each in block:
        for copy in copies.pop(each.target, ()):
            sources.pop(copy, None)
        yield (assign := _substituted(each, sources))
        value = assign.value
        if _is_scalar(assign) and isinstance(value, Load) and isinstance(value.operands[0], Const):
            sources[copy := build.load(assign.target)] = value
            copies[assign.target].append(copy)
            copies[value.array].append(copy)


def _moved(block: Sequence[Assign], live: Container[Array]) -> dict[int, int]:
    """From the place of each statement that moves, to that of the one that it ends up in."""
    readers, writers = defaultdict(list), defaultdict(list)
    for place, assign in enumerate(block):
        writers[assign.target].append(place)
        for array in assign.reads():
            readers[array].append(place)
    moved: dict[int, int] = {}
    sizes = [len(assign.nodes) for assign in block]
    for place, assign in reversed([*enumerate(block)]):
        target = assign.target
        is_private = len(readers[target]) == len(writers[target]) == 1 and target not in live
        # A known number would be folded, and perhaps by other rules than the engine's.
        if not (is_private and _is_scalar(assign) and assign.value.operands):
            continue
        (reader,) = readers[target]
        home = moved.get(reader, reader)
        if (
            sizes[home] + sizes[place] <= _MOST_SUNK
            and not block[home].axes
            and (reader in moved or build.load(target) in conditional(block[reader]))
            and not any(place < n < home for array in assign.reads() for n in writers[array])
        ):
            moved[place] = home
            sizes[home] += sizes[place]
    return moved


def _substituted(assign: Assign, values: Mapping[Node, Node]) -> Assign:
    if values.keys().isdisjoint(assign.nodes):
        return assign
    made: dict[Node, Node] = {}
    for node in assign.nodes:
        made[node] = values.get(node) or build.rebuilt(node, [made[n] for n in node.operands])
    return replace(assign, index=made[assign.index], value=made[assign.value])


def _is_scalar(assign: Assign) -> bool:
    """Whether it sets the whole of an array that holds one number."""
    return assign.target.size == 1 and not (assign.target.slots or assign.axes or assign.adds)
