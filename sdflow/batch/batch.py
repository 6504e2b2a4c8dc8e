"""A batch: runs of one model that have passed every check, and their computation in chunks."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sdflow import engines
from sdflow.batch import memory, threads
from sdflow.batch.clock import find_timeline
from sdflow.batch.compiled import CompiledModel, needs_fixed_dt
from sdflow.batch.inputs.arrays import NO_SAVES, Inputs
from sdflow.batch.inputs.design import Design
from sdflow.batch.inputs.settings import EquationChanges, Settings
from sdflow.batch.labelled import LabelledArray, Results
from sdflow.batch.non_finite import Faults
from sdflow.batch.progress import Progress
from sdflow.batch.results.shape import Blocks
from sdflow.batch.sharing import Shared, Work
from sdflow.batch.stepper import Stepper
from sdflow.engines.protocol import Job, Kernel
from sdflow.errors import ModelError
from sdflow.interpreter import take_chores
from sdflow.version import VERSION

# Work is counted in numbers computed, of which the native engine does about 1e9 a second or more.
_LEAST_WORK, _USUAL_WORK, _UNBROKEN_WORK = 2e7, 2e8, 1e9
LANES = 32  # the most runs that the native engine computes side by side
_MOST_RUNS = {"native": 65_536, "numpy": 4096}  # in one chunk
_CHUNK_NUMBERS = 16_000_000  # of state
_NO_CHANGES = EquationChanges()


@dataclass(frozen=True)
class Request:
    """What was asked for, with every name resolved. `reps` is None where there is no such axis."""

    settings: Settings
    design: Design
    reps: int | None
    outputs: tuple[str, ...]
    seed: int
    engine: str
    changes: EquationChanges = _NO_CHANGES


class Batch:
    def __init__(self, compiled: CompiledModel, request: Request, stepping: bool = False) -> None:
        self.compiled, self.request = compiled, request
        design, reps, system = request.design, request.reps or 1, compiled.system
        self.sizes = dict(zip(design.dims, design.shape, strict=True))
        if request.reps:
            self.sizes["rep"] = reps
        self.runs = design.points * reps
        self.recording = compiled.recording(
            request.outputs, (*design.coords, *self.sizes), stepping, True
        )
        self.layout, self.program = self.recording.layout, self.recording.program
        self.inputs = Inputs(
            system,
            compiled.defaults,
            request.settings,
            design,
            reps,
            request.seed,
            request.changes.inputs,
        )
        self.timeline = find_timeline(self.inputs, request.settings.clock)
        self.has_time = self.layout.is_timed or not self.sizes
        self.times = self.timeline.count if self.has_time else 0
        self.engine = engines.choose(self.program, request.engine, self.runs, self.timeline.steps)
        self.state_size = 0  # the numbers that one run holds, once prepared
        self._stepping, self._own_program = stepping, self.program

    def save_only(self, steps: Iterable[int]) -> None:
        """Record the series at these steps, in place of the clock's own saves."""
        self.timeline = replace(self.timeline, listed=tuple(sorted(set(steps))))
        self.times = self.timeline.count if self.has_time else 0

    def share_kernel(self, outputs: tuple[str, ...]) -> None:
        """Use the machine code for `outputs`, which include ours, so that it is compiled once."""
        if self.engine == "native":
            self.recording = self.compiled.recording(outputs, (), False, True)
            self.program = self.recording.program

    def expect_repeats(self) -> None:
        """After a first run: begin now on the better code that a second would ask for."""
        engines.kernel_for(self.program, self.engine, self.runs, self.timeline.steps)

    def check_memory(self) -> None:
        """Refuse a result that would not fit, before `prepare`, which may take a while."""
        numbers = self.layout.numbers(self.times) + self.state_size * self._stepping
        size = 8.0 * self.runs * numbers + 32.0 * self.times
        memory.check_fits(size + 8.0 * self.inputs.reps, "the result", self._less_memory)

    @property
    def _less_memory(self) -> str:
        remedy = "keep fewer variables (outputs=, --var) or times (save_every=, --save-every)"
        if self.runs > 1:
            remedy += ", make fewer runs, or sweep into a store (store=, --store)"
        return remedy

    def prepare(self) -> None:
        """Check every run's parameters, and size the buffers."""
        if self.state_size:
            return
        slots = self.inputs.slots(self.program, self.timeline.inputs, self._stepping)
        if slots and self.timeline.changes:
            _, problem = next(iter(self.compiled.system.sizing(self.program).slots.values()))
            raise needs_fixed_dt(problem)
        self.inputs.shared |= self.timeline.inputs | slots
        buffers = sum(size * slots[array].item() for size, array in self.program.buffers if slots)
        self.state_size = self.recording.weight + int(buffers)

    @cached_property
    def kernel(self) -> Kernel:
        self.prepare()
        return engines.kernel_for(self.program, self.engine, self.runs, self.timeline.steps)

    @cached_property
    def _shared(self) -> Shared:
        """NumPy's rounding may depend on an array's length, so that engine shares nothing."""
        self.prepare()
        if self.engine == "native" and not self.timeline.changes:
            work = Work(self._own_program, self.program, self.inputs, self.timeline, self.runs)
            if shared := self.compiled.sharing.kernel(work):
                return shared
        return Shared(self.kernel, 1, False)

    def source(self) -> str:
        """The first run as a script for NumPy."""
        from sdflow.engines.numpy import source

        self.prepare()
        if self.timeline.changes:
            raise ModelError("a script has one time step, and this model's changes; --set it")
        job = self.job(range(1), self.layout.allocate(1, 0))
        return source(self.program, job, self.timeline.steps)

    def compute(self, workers: int | None = None, warn: bool = True) -> Results:
        """All the runs, in memory. It warns of results that are not finite, unless told not to."""
        count = threads.thread_count(workers)
        self.check_memory()
        faults = Faults()
        with (
            Progress("Running", self.runs) as progress,
            memory.explained("the result", self._less_memory),
        ):
            blocks = self.compute_part(
                range(self.runs), count, progress.add, faults if warn else None
            )
        if warn:
            faults.warn(self)
        return self.results(blocks)

    def compute_part(
        self, runs: range, workers: int, report: Callable[[float], None], faults: Faults | None
    ) -> Blocks:
        kernel, size = self._shared.kernel, self._chunk_size(len(runs), workers)
        blocks = self.layout.allocate(len(runs), self.times)

        def work(offset: int, abandoned: threading.Event) -> None:
            chunk = runs[offset : offset + size]
            parts = [block[:, offset : offset + size] for block in blocks]
            is_finite = self._carry(kernel, self.job(chunk, parts), abandoned, report)
            if faults is not None and not is_finite and not abandoned.is_set():
                faults.add(self.layout, parts, chunk.start)

        meanwhile = take_chores() if self.engine == "native" else []
        threads.share(range(0, len(runs), size), work, workers, meanwhile)
        return blocks

    def job(self, runs: range, blocks: Blocks) -> Job:
        values = self.inputs.at(np.arange(runs.start, runs.stop))
        saves = self.timeline.saves if self.layout.series else NO_SAVES
        return Job(len(runs), values, saves, *self.layout.places(blocks))

    def results(self, blocks: Blocks) -> Results:
        variables = self.layout.labelled(blocks, self.sizes, self.times)
        return Results(variables, self.coords(), tuple(self.sizes), self.attrs())

    def coords(self) -> dict[str, LabelledArray]:
        coords = dict(self.request.design.coords)
        if self.request.reps:
            coords["rep"] = LabelledArray(("rep",), np.arange(self.request.reps), {})
        if self.has_time:
            unit = self.compiled.definition.clock.unit
            times = self.timeline.times(self.timeline.saves)
            coords["time"] = LabelledArray(("time",), times, {"units": unit} if unit else {})
        return coords | self.layout.coords

    def attrs(self) -> dict[str, str | int | float]:
        definition = self.compiled.definition
        return {
            "model": definition.name,
            "seed": self.request.seed,
            "engine": self.engine,
            "method": definition.clock.method,
            "dt": self.timeline.dt,
            "version": VERSION,
        }

    def _chunk_size(self, runs: int, workers: int) -> int:
        """NumPy's rounding may depend on an array's length, so its chunks ignore `workers`."""
        fitting = min(_MOST_RUNS[self.engine], max(_CHUNK_NUMBERS // self.state_size, 1))
        if self.engine == "numpy":
            return fitting
        work = max(self.recording.weight * self._shared.share, 1) * (self.timeline.steps + 1)
        wanted = min(fitting, _USUAL_WORK / work, max(runs / (4 * workers), _LEAST_WORK / work))
        if self._shared.is_windowed:
            wanted = min(fitting, runs / workers)
        chunks = math.ceil(runs / wanted)
        if chunks > 1:  # so that the threads finish together
            chunks += -chunks % workers
        return math.ceil(runs / chunks / LANES) * LANES

    def _carry(
        self, kernel: Kernel, job: Job, abandoned: threading.Event, report: Callable[[float], None]
    ) -> bool:
        """Run a job as `Kernel.run` does. A long one pauses often, for Ctrl-C and progress."""
        steps, changes = self.timeline.steps, self.timeline.changes
        pace = self._shared.share if self.engine == "native" else 1000
        work = job.runs * self.state_size * (steps + 1) * pace
        if work < _UNBROKEN_WORK and not changes:
            is_finite = kernel.run(job, steps)
            report(job.runs)
            return is_finite
        for taken in Stepper(kernel, job, changes).slices(steps):
            report(job.runs * taken / steps if steps else job.runs)
            if abandoned.is_set():
                break
        return False
