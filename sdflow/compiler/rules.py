"""Rules: a model's equations as assignments, before they are put in order."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

from sdflow.errors import Location, Problem
from sdflow.program import STEP, Array, Assign, Load, Node, descend

STAGE = Array("stage")
"""How far into the step a Runge-Kutta stage is, from 0 to 1."""


@dataclass(frozen=True, slots=True)
class Owner:
    """The variable that a rule was made for, and where its equation stands."""

    name: str
    location: Location | None = None
    noise: str = ""  # the name of its random streams, if that is another

    def problem(self, message: str) -> Problem:
        return Problem(message, self.location, self.name or None)


@dataclass(frozen=True, eq=False)
class Rule:
    """An assignment, and how it takes part in a run.

    A `held` value is not recomputed within a Runge-Kutta step. `at_start` stands in for the value
    while initial values are computed. A rule in a loop gives its `fallback`, if it has one, and
    `start_fallback` serves so for a loop among initial values. A rate's `residue` is the size of
    flow beside which what is left of the level is only rounding.
    """

    assign: Assign
    owner: Owner
    held: bool = False
    at_start: Node | None = None
    fallback: float | None = None
    start_fallback: float | None = None
    residue: Node | None = None

    @property
    def target(self) -> Array:
        return self.assign.target

    @cached_property
    def reads(self) -> list[Array]:
        arrays = self.assign.reads()
        if self.residue is not None:
            arrays += [node.array for node in descend([self.residue]) if isinstance(node, Load)]
        return arrays


@dataclass(frozen=True, slots=True)
class Demand:
    """How many `slots` a buffer needs: the greatest `needed` at the start, over runs and elements.

    If `reach` turns out to change during the run, `at_most` takes the place of `needed`.
    """

    slots: Array
    owner: Owner
    needed: Node
    reach: Node | None = None
    at_most: Node | None = None


@dataclass(frozen=True, slots=True)
class Requirement:
    """Something that must be true at the start of a run."""

    holds: Node
    owner: Owner
    message: str


@dataclass(frozen=True, slots=True)
class Rotation:
    """A ring's `head` is the slot of the current step, and goes round as `turns` counts up."""

    ring: Array
    turns: Node
    head: Node


@dataclass
class Rules:
    """All that a model does. Rates, nexts and writes read the values of the step that they end.

    The lists from `rotations` on change no run. They are for `state` and `linearise`.
    """

    current: list[Rule] = field(default_factory=list)
    initial: list[Rule] = field(default_factory=list)
    rates: list[Rule] = field(default_factory=list)
    nexts: list[Rule] = field(default_factory=list)
    writes: list[Rule] = field(default_factory=list)  # to buffers, in order, each seeing the last
    demands: list[Demand] = field(default_factory=list)
    requirements: list[Requirement] = field(default_factory=list)
    cautions: list[Requirement] = field(default_factory=list)  # which only warn
    rotations: list[Rotation] = field(default_factory=list)
    histories: list[Array] = field(default_factory=list)  # rings of past steps, not coming ones
    counters: list[Array] = field(default_factory=list)  # whole numbers, which have no slope
    stamps: list[Array] = field(default_factory=list)  # counters that hold a step's number
    stand_ins: list[tuple[Node, Node]] = field(default_factory=list)  # such as a draw and its mean

    def extend(self, other: Rules) -> None:
        for kind, more in vars(other).items():
            if more:
                getattr(self, kind).extend(more)

    def changing(self) -> set[Array]:
        """The arrays that a step changes."""
        return {STEP, STAGE, *(rule.target for rule in (*self.rates, *self.nexts, *self.writes))}


class Twins(dict[Array, Array]):
    """For each array, another of the same shape."""

    def __init__(self, label: str) -> None:
        self._label = label

    def __missing__(self, array: Array) -> Array:
        self[array] = Array(f"{array.name} {self._label}", array.size, array.slots)
        return self[array]
