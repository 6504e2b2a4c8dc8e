"""Rewriting values for other iterations of their loops."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sdflow.program import Axis, Const, ConstArray, Node, build, descend


def is_static(node: Node) -> bool:
    """Whether a value is known at compile time."""
    return isinstance(node, Const | ConstArray)


def picked(values: ArrayLike, index: Node) -> Node:
    """`values[index]`, for an index that is known at compile time."""
    axes = build.axes_of(index)
    return build.known(axes, np.asarray(values)[build.spread(index, axes).astype(np.intp)])


def reindexed(node: Node, iterations: Mapping[Axis, Node]) -> Node:
    """A value at other iterations of its axes, which are known at compile time and in range."""
    replaced: dict[Node, Node] = {}

    def untouched(part: Node) -> bool:
        return part.free.isdisjoint(iterations)

    for part in descend([node], skip=untouched):
        if isinstance(part, ConstArray):
            places = [
                iterations[axis] if axis in iterations else build.iteration(axis)
                for axis in part.axes
            ]
            replaced[part] = picked(part.values.ravel(), flat_index(places, part.values.shape))
        else:
            replaced[part] = build.rebuilt(part, [replaced.get(x, x) for x in part.operands])
    return replaced.get(node, node)


def flat_index(positions: Sequence[Node], shape: Sequence[int]) -> Node:
    """Where an element lies in a flat array, the last position fastest."""
    return _flat_index(tuple(positions), tuple(shape))


def numbers(node: Node, axes: Sequence[Axis]) -> NDArray[np.intp]:
    """A known whole number at every iteration of the axes."""
    shape = [build.length(axis) for axis in axes]
    found = build.spread(node, axes).astype(np.intp)
    return found if list(found.shape) == shape else np.broadcast_to(found, shape)


@lru_cache(maxsize=1024)
def _flat_index(positions: tuple[Node, ...], shape: tuple[int, ...]) -> Node:
    terms = [position * math.prod(shape[i + 1 :]) for i, position in enumerate(positions)]
    static = [term for term in terms if is_static(term)]
    # Added here, because `build` leaves a large sum to the run, and an index must stay known.
    axes = build.axes_of(*static)
    offset = build.known(axes, sum(build.spread(term, axes) for term in static))
    return build.total([offset, *(term for term in terms if not is_static(term))])
