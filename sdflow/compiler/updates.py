"""Putting a step's updates one after another, so that each reads the levels as they were.

An update that cannot go before the change of what it reads is computed early, and waits in a twin
array. Both functions give the early statements and the late ones.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

from sdflow.compiler.rules import Twins
from sdflow.program import Array, Assign, Load, build, descend

_Halves = tuple[list[Assign], list[Assign]]


def all_waiting(updates: Sequence[Assign]) -> _Halves:
    twins = Twins("next")
    pairs = [_waiting(update, twins) for update in updates]
    return [early for early, _ in pairs], [late for _, late in pairs]


def in_turn(updates: Sequence[Assign], between: Sequence[Assign]) -> _Halves:
    """Each level changes after those that read it. `between` runs between the two halves."""
    pending: dict[Array, list[Assign]] = defaultdict(list)
    for update in updates:
        pending[update.target].append(update)
    reads = {
        level: [array for update in own for array in update.reads() if array is not level]
        for level, own in pending.items()
    }
    readers = Counter(array for arrays in reads.values() for array in arrays)
    free = [level for level in reversed(pending) if not readers[level]]
    twins, written = Twins("next"), {assign.target for assign in between}
    early: list[Assign] = []
    late: list[Assign] = []

    def release(level: Array) -> None:
        for array in reads.pop(level, ()):
            readers[array] -= 1
            if array in pending and not readers[array]:
                free.append(array)

    def wait(level: Array) -> None:
        pairs = [_waiting(update, twins) for update in pending[level]]
        early.extend(first for first, _ in pairs)
        pending[level] = [second for _, second in pairs]
        release(level)

    for level, own in list(pending.items()):
        if not written.isdisjoint(reads[level]) or any(map(_reads_other_elements, own)):
            wait(level)
    candidates = iter(list(pending))
    while pending:
        if free:
            late += pending.pop(level := free.pop())
            release(level)
        else:  # the levels that are left read each other in circles
            wait(next(c for c in candidates if any(a in pending for a in reads.get(c, ()))))
    return early, late


def _waiting(update: Assign, twins: Twins) -> tuple[Assign, Assign]:
    twin = twins[update.target]
    return replace(update, target=twin), replace(update, value=build.load(twin, update.index))


def _reads_other_elements(update: Assign) -> bool:
    own = build.load(update.target, update.index)
    return any(
        isinstance(node, Load) and node.array is update.target and node is not own
        for node in descend([update.value])
    )
