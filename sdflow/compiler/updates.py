"""Putting a step's updates one after another, so that each reads the levels as they were.

An update that cannot go before the change of what it reads is computed early, and waits in a twin
array. Both functions give the early statements and the late ones.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

from sdflow.compiler.order import components
from sdflow.compiler.rules import Twins
from sdflow.program import Array, Assign, Load, build, descend

_Halves = tuple[list[Assign], list[Assign]]


def all_waiting(updates: Sequence[Assign]) -> _Halves:
    twins = Twins("next")
    pairs = [_waiting(update, twins) for update in updates]
    return [early for early, _ in pairs], [late for _, late in pairs]


def in_turn(updates: Sequence[Assign], between: Sequence[Assign]) -> _Halves:
    """Each level changes after those that read it. `between` runs between the two halves."""
    of_level: dict[Array, list[Assign]] = defaultdict(list)
    readers: dict[Array, list[int]] = defaultdict(list)
    for update in updates:
        of_level[update.target].append(update)
    levels = list(of_level)
    for place, level in enumerate(levels):
        for update in of_level[level]:
            for array in update.reads():
                readers[array].append(place)

    twins, changed = Twins("next"), {assign.target for assign in between}
    early, late = [], []
    for place in chain.from_iterable(components([readers[level] for level in levels])):
        for update in of_level[levels[place]]:
            if _reads_stale(update, changed):
                first, update = _waiting(update, twins)
                early.append(first)
            late.append(update)
        changed.add(levels[place])
    return early, late


def _waiting(update: Assign, twins: Twins) -> tuple[Assign, Assign]:
    twin = twins[update.target]
    return replace(update, target=twin), replace(update, value=build.load(twin, update.index))


def _reads_stale(update: Assign, changed: set[Array]) -> bool:
    """Whether it reads what has changed already, or other elements of its own level."""
    own = build.load(update.target, update.index)
    return any(array in changed and array is not update.target for array in update.reads()) or any(
        isinstance(node, Load) and node.array is update.target and node is not own
        for node in descend([update.value])
    )
