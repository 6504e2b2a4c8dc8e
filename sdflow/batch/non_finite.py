"""Results that are NaN or infinite: counting the runs, and finding where the trouble begins."""

from __future__ import annotations

import sys
import threading
import warnings
from dataclasses import replace
from itertools import product
from typing import Protocol

import numpy as np

from sdflow import engines
from sdflow.batch.clock import Timeline
from sdflow.batch.compiled import CompiledModel
from sdflow.batch.inputs.arrays import Inputs
from sdflow.batch.results.shape import Blocks, ResultShape
from sdflow.batch.stepper import Stepper
from sdflow.definition import Definition, Ref, element_name, walk
from sdflow.definition.edits import overlay_of, own_name
from sdflow.engines.protocol import Job
from sdflow.errors import ModelError, ModelWarning, Problem
from sdflow.program import Doubles

_NUMBERS_AT_ONCE = 2_000_000
_OURS = ("sdflow.", "numpy.", "contextlib")  # the last two wrap calls to change settings


class Runs(Protocol):
    """What it takes to make one of a batch's runs again."""

    compiled: CompiledModel
    inputs: Inputs
    timeline: Timeline
    runs: int


class Faults:
    """How many runs have a result that is not finite, the first of them, and its bad outputs."""

    def __init__(self, count: int = 0, first: int = 0, names: tuple[str, ...] = ()) -> None:
        self.count, self.first, self.names = count, first, names
        self._lock = threading.Lock()

    def add(self, layout: ResultShape, blocks: Blocks, first_run: int) -> None:
        bad = {
            name: where.reshape(len(where), -1).any(axis=1)
            for group, wrong in layout.faults(blocks)
            for name, where in zip(group.names, wrong, strict=True)
        }
        if bad:
            runs = np.any(list(bad.values()), axis=0)
            first = int(runs.argmax())
            self.merge(int(runs.sum()), first_run + first, tuple(n for n in bad if bad[n][first]))

    def merge(self, count: int, first: int, names: tuple[str, ...]) -> None:
        with self._lock:
            if count and (not self.count or first < self.first):
                self.first, self.names = first, names
            self.count += count

    def warn(self, batch: Runs) -> None:
        warn_of_start(batch)
        if problem := self.problem(batch):
            warn(str(problem))

    def problem(self, batch: Runs) -> Problem | None:
        if not self.count:
            return None
        watches = batch.compiled.system.watches
        names = [name for name in self.names if name not in watches]
        flows = [v.name for v in batch.compiled.definition.variables if v.kind == "flow"]
        problem = _origin(batch, self.first, tuple(names or flows))
        if not set(watches).isdisjoint(self.names):
            problem = replace(problem, message=f"{problem.message} (stocks take a NaN flow as 0)")
        if batch.runs > 1:
            share = f"{self.count:,} of {batch.runs:,} runs have results that are not finite"
            message = (
                f"{problem.message} in the run with {batch.inputs.describe(self.first)}; {share}"
            )
            problem = replace(problem, message=message)
        return problem


def warn_of_start(batch: Runs) -> None:
    if problems := batch.inputs.cautions(batch.timeline.inputs):
        warn(str(ModelError(*problems)))


def warn(message: str) -> None:
    """A ModelWarning, which points at the line in the user's code."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_OURS):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ModelWarning, stacklevel=level)


def _origin(batch: Runs, run: int, outputs: tuple[str, ...]) -> Problem:
    """Make one bad run again, with every step of all that its bad outputs depend on."""
    compiled, timeline = batch.compiled, batch.timeline
    causes = _causes(compiled.definition, outputs)
    recording = compiled.recording(tuple(n for n in compiled.system.order if n in causes))
    layout, program = recording.layout, recording.program
    values = batch.inputs.at(np.array([run]))
    values |= batch.inputs.slots(program, timeline.inputs)
    window = min(max(_NUMBERS_AT_ONCE // layout.numbers(1), 1), timeline.steps + 1)
    kernel = engines.kernel_for(program, "auto", 1, timeline.steps)
    blocks = layout.allocate(1, window)
    job = Job(1, values, np.arange(window), *layout.places(blocks))
    runs = Stepper(kernel, job, timeline.changes)
    for first in range(0, timeline.steps + 1, window):
        runs.switch(replace(runs.job, saves=first + job.saves))
        runs.advance(min(first + window - 1, timeline.steps))
        times = timeline.times(np.arange(first, runs.step + 1))
        if problem := first_fault(
            compiled.definition, layout, blocks, times, runs.step == timeline.steps
        ):
            return problem
    return Problem("is not finite", variable=outputs[0])


def first_fault(
    definition: Definition, layout: ResultShape, blocks: Blocks, times: Doubles, ended: bool
) -> Problem | None:
    """The variable that first goes wrong in blocks that are filled for `times`."""
    found = _earliest(definition, layout, blocks, len(times), ended)
    if not found:
        return None
    # Of those that go wrong together, the one that reads none of the others is to blame.
    innocent = {name for name in found if any(n in found for n in _reads(definition, name))}
    name = next((name for name in found if name not in innocent), next(iter(found)))
    (place, element, value), variable = found[name], definition.variable(name)
    message = "is not a number (NaN)" if np.isnan(value) else "is infinite"
    if variable.kind not in ("parameter", "metric"):
        message += f" at time {times[place]:.10g}"
    return Problem(message, variable.location, element_name(own_name(name), element))


def _earliest(
    definition: Definition, layout: ResultShape, blocks: Blocks, filled: int, ended: bool
) -> dict[str, tuple[int, tuple[str, ...], float]]:
    """The variables that go wrong first, each with its place in time, its element and its value."""
    blocks = [
        block[:, :, :filled] if group.role == "series" else block[:, :, None]
        for group, block in zip(layout.groups, blocks, strict=True)
    ]
    found = {}
    for group, where in layout.faults(blocks):
        if group.role == "metric" and not ended:
            continue
        block = blocks[layout.groups.index(group)]
        elements = list(product(*(layout.coords[dim].values.tolist() for dim in group.dims)))
        for name, bad, values in zip(group.names, where, block, strict=True):
            if bad.any() and definition.variable(name).kind == "parameter":
                bad = bad & np.isnan(values)
            if bad.any():
                place, run, element = np.argwhere(bad.swapaxes(0, 1))[0].tolist()
                value = float(values[run, place, element])
                found[name] = filled if group.role == "metric" else place, elements[element], value
    first = min((place for place, _, _ in found.values()), default=0)
    return {name: fault for name, fault in found.items() if fault[0] == first}


def _reads(definition: Definition, name: str) -> set[str]:
    """The other variables that a value is computed from at the same moment."""
    parts = (part for e in definition.variable(name).equations for part in walk(e.value))
    read = (definition.get(part.name) for part in parts if isinstance(part, Ref))
    return {variable.name for variable in read if variable} - {name}


def _causes(definition: Definition, outputs: tuple[str, ...]) -> set[str]:
    """The outputs, and every variable that they depend on."""
    sources = {flow: v.name for v in definition.variables for flow in v.outflows}
    causes: set[str] = set()
    pending = list(outputs)
    while pending:
        variable = definition.get(pending.pop())
        if variable and variable.name not in causes:
            causes.add(variable.name)
            pending += variable.causes() if variable.equations else [sources.get(variable.name, "")]
    return causes - set(map(overlay_of, causes))  # NaN there means that no series is given
