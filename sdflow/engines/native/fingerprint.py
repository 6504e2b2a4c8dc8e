"""A digest of all in a program that its machine code depends on, which is all but its names."""

from __future__ import annotations

import hashlib
from array import array
from collections.abc import Hashable, Iterable
from itertools import chain

import numpy as np

from sdflow.definition import Table
from sdflow.program import STEP, Array, Assign, Axis, Load, Node, Op, Program, Repeat, assignments


def fingerprint(program: Program) -> bytes:
    description = _Description()
    assigns = assignments(chain(*program.sections))
    description.add(chain.from_iterable(assign.nodes for assign in assigns))
    outputs = (tuple(program.series.values()), tuple(program.finals.values()))
    whole = description.of((STEP, program.inputs, program.sections, outputs, program.feed))
    return hashlib.sha256(repr((description.parts, whole)).encode()).digest()


class _Description:
    """What has an identity is listed once in `parts`, and then stands for its place there."""

    def __init__(self) -> None:
        self.parts: list[Hashable] = []
        self._places: dict[int, int] = {}

    def add(self, nodes: Iterable[Node]) -> None:
        """Operands come first. Most nodes are operations and loads, which take a shorter way."""
        places, parts = self._places, self.parts
        for node in nodes:
            if id(node) in places:
                continue
            if type(node) is Op:
                places[id(node)] = len(parts)
                parts.append((node.name, *map(places.__getitem__, map(id, node.operands))))
            elif type(node) is Load:
                self._listed(node, self.of(node.array), places[id(node.operands[0])])
            else:
                self.of(node)

    def of(self, part: object) -> Hashable:
        place = self._places.get(id(part))
        if place is not None:
            return place
        match part:
            case Node():
                own = [self.of(getattr(part, name)) for name in type(part).__slots__]
                return self._listed(part, *own, *map(self.of, part.operands))
            case str() | int() | float() | None:
                return repr(part)
            case Array():
                return self._listed(part, part.size, part.shared, self.of(part.slots))
            case Axis():
                return self._listed(part, self.of(part.size))
            case Assign():
                fields = (part.target, part.index, part.value, *part.axes)
                return (part.adds, *map(self.of, fields))
            case Repeat():
                return tuple([self.of(getattr(part, name)) for name in part.__match_args__])
            case (Table(), *_):  # many lookups share one long list of tables
                return self._listed(part, *map(self.of, part))
            case tuple():
                return tuple(map(self.of, part))
            case Table():
                return self._listed(part, _digest(array("d", part.xs + part.ys).tobytes()))
        assert isinstance(part, np.ndarray)
        return _digest(part.tobytes())

    def _listed(self, part: object, *fields: Hashable) -> int:
        place = self._places[id(part)] = len(self.parts)
        self.parts.append((type(part).__name__, *fields))
        return place


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
