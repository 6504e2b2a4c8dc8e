"""Which parts of a statement are worth skipping when no lane chooses them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from sdflow.engines.native.operations import EXPENSIVE
from sdflow.program import Assign, Lookup, Node, Op, Reduce, Result

_DEEPEST = 12
_SEARCHES_AND_SUMS = (Lookup, Reduce, Result)


@dataclass(eq=False, slots=True)
class Guard:
    """One side of a choice, perhaps within another. It is `expensive` if any of its nodes is."""

    choice: Node
    outer: Guard | None
    depth: int
    expensive: bool = False


class Guards:
    """`of` gives the guard of the nodes that only one side needs; `sides`, those of a choice."""

    def __init__(self, assign: Assign | None = None) -> None:
        self.of: dict[Node, Guard] = {}
        self.sides: dict[tuple[Node, int], Guard] = {}
        nodes = assign.nodes if assign else ()
        if not (assign and any(map(_is_choice, nodes)) and any(map(is_expensive, nodes))):
            return
        homes, sides = _homes((assign.index, assign.value), nodes)
        for node in filter(is_expensive, nodes):
            home = homes[node]
            while home and not home.expensive:
                home.expensive, home = True, home.outer
        self.sides = {side: guard for side, guard in sides.items() if guard.expensive}
        for node, home in homes.items():
            while home and not home.expensive:
                home = home.outer
            if home:
                self.of[node] = home


def conditional(assign: Assign) -> set[Node]:
    """The nodes that only one side of some choice needs."""
    homes, _ = _homes((assign.index, assign.value), assign.nodes)
    return {node for node, home in homes.items() if home}


def _homes(
    roots: Sequence[Node], nodes: Sequence[Node]
) -> tuple[dict[Node, Guard | None], dict[tuple[Node, int], Guard]]:
    """For each node, the innermost guard that holds all its uses and no loop that it can leave."""
    homes: dict[Node, Guard | None] = dict.fromkeys(roots)
    sides = {}
    for node in reversed(nodes):
        home = homes[node]
        while home and not home.choice.free <= node.free:
            home = home.outer
        homes[node], depth = home, _depth(home)
        for place, operand in enumerate(node.operands):
            use = home
            if place and depth < _DEEPEST and _is_choice(node):
                use = sides[node, place] = Guard(node, home, depth + 1)
            homes[operand] = _around(homes.get(operand, use), use)
    return homes, sides


def _around(a: Guard | None, b: Guard | None) -> Guard | None:
    while a and b and a is not b:
        a, b = (a.outer, b) if a.depth > b.depth else (a, b.outer)
    return a and b


def _depth(guard: Guard | None) -> int:
    return guard.depth if guard else 0


def _is_choice(node: Node) -> bool:
    return isinstance(node, Op) and node.name == "select"


def is_expensive(node: Node) -> bool:
    if isinstance(node, Op):
        return node.name in EXPENSIVE
    return isinstance(node, _SEARCHES_AND_SUMS)
