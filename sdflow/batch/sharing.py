"""When it pays to compute once what a batch's runs share, and what is kept for the next batch.

The results are the same bits either way, so the choice may learn from earlier calls. Each set of
varied names has an account of the seconds spent on it, which buy its kernels. What is compiled
depends on those names and on the work, not on their values.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sdflow import engines
from sdflow.batch.clock import Timeline
from sdflow.batch.inputs.arrays import Inputs, Values
from sdflow.batch.shared_kernels import (
    FedKernel,
    ForkingKernel,
    Prober,
    Recorder,
    Window,
    window_steps,
)
from sdflow.compiler.input_tables import TableArray
from sdflow.compiler.sharing import Probe, Varied, varied_part, varied_share
from sdflow.compiler.slicing import Slice
from sdflow.engines.protocol import Job, Kernel
from sdflow.engines.workload import Estimate
from sdflow.interpreter import deep_recursion
from sdflow.program import Program

# Seconds, on the scale of the native engine's estimates.
_LEAST = 1e-3  # of a batch; less is lost in the work around it
_FELT = 0.5
_A_KERNEL = 0.03
_A_RECORDED_NODE, _AN_OPTIMISED_NODE = 40e-6, 100e-6

_IN_REGISTERS = 0.4  # of the estimate, which is what a batch takes if the model has no arrays
_REPEATS_EXPECTED = 3
_MANY_RUNS = 256
_USUAL_PAST, _SHORTEST_PAST = 0.5, 0.1  # of a run
_PILOT_RUNS = 32
_ACCOUNTS_KEPT = 16


class Work(NamedTuple):
    """A batch, which would otherwise run `plain`. `program` has just the outputs that it wants."""

    program: Program
    plain: Program
    inputs: Inputs
    timeline: Timeline
    runs: int


class Shared(NamedTuple):
    kernel: Kernel
    share: float
    """Of the plain work, that is left for each run."""
    is_windowed: bool
    """Whether each job repeats the recorder's run, which is too long to be kept."""


@dataclass(eq=False)
class _Account:
    varied: Varied
    seconds: float = 0
    share: float | None = None
    bought: set[str] = field(default_factory=set)
    part: Slice | None = None
    probe: Slice | None = None


@dataclass
class _Kept:
    """The recorders' runs for the latest batch. They hold while the other inputs stay the same."""

    key: Hashable = None
    window: Window | None = None
    reference: tuple[Window, Values] | None = None


class Sharing:
    """The accounts of one model. Several threads may use it at once."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._accounts: dict[tuple[Program, Hashable], _Account] = {}
        self._kept = _Kept()
        self._latest: Values = {}

    @deep_recursion
    def kernel(self, work: Work) -> Shared | None:
        """A kernel that is quicker than the plain one, if there is one by now."""
        plain = engines.estimate(work.plain, work.runs, work.timeline.steps)
        if not _pays(plain.running, _LEAST):
            return None
        with self._lock:
            first = work.inputs.at(np.zeros(1, np.int64))
            varied, self._latest = _varied(work, first, self._latest), first
            if not varied and work.runs == 1:
                return None
            account = self._account(work.program, varied)
            self._buy(account, work, plain)
            if not (account.part or account.probe):
                return None
            key = account, _others(work.program, first, varied), work.timeline.steps
            if not (is_repeated := self._kept.key == key):
                self._kept = _Kept(key)
            return self._assembled(account, work, first, plain, is_repeated)

    def _account(self, program: Program, varied: Varied) -> _Account:
        key = program, frozenset((array, flags.tobytes()) for array, flags in varied.items())
        self._accounts[key] = account = self._accounts.pop(key, None) or _Account(varied)
        if len(self._accounts) > _ACCOUNTS_KEPT:
            del self._accounts[next(iter(self._accounts))]
        return account

    def _buy(self, account: _Account, work: Work, plain: Estimate) -> None:
        program, varied = work.program, account.varied
        # Only a program's first names get credit, or a study of many would lose a little on each.
        is_first = sum(each is program for each, _ in self._accounts) == 1
        surely = _share_of_estimate(program, work.runs)
        account.seconds += surely * (plain.running if is_first else plain.at_best)
        seconds = account.seconds
        if is_first and (work.runs >= _MANY_RUNS or (plain.compiling and work.runs > 1)):
            seconds += _REPEATS_EXPECTED * surely * plain.at_best
        if len(account.bought) == 2 or not _pays(seconds, 2 * _A_KERNEL):
            return
        nodes = engines.work_of(program).nodes
        if account.share is None:
            account.share = varied_share(program, varied)
        share = account.share

        price = _A_KERNEL + nodes * (_A_RECORDED_NODE * (1 - share) + _AN_OPTIMISED_NODE * share)
        # It spares the plain kernel only until other names come, so the work must bear that risk.
        if is_first and _pays(seconds, price):
            price -= min(plain.compiling, nodes * _AN_OPTIMISED_NODE * share)
        # Even where all is reached, the other constants become one number for all lanes.
        gain = 1 - share * (0.9 if work.runs > 1 else 1)
        if "part" not in account.bought and _pays(gain * seconds, price):
            self._make(account, "part", lambda: varied_part(program, varied), work, plain, price)

        if work.runs == 1:  # one run goes through the past in any case
            return
        price = 2 * _A_KERNEL + nodes * _A_RECORDED_NODE
        gain = _USUAL_PAST * (share if "part" in account.bought else 1)
        if "probe" not in account.bought and _pays(gain * seconds, price):

            def probe() -> Slice | None:
                plan = Probe(program, varied)
                return plan.slice() if plan.is_hopeful else None

            self._make(account, "probe", probe, work, plain, price)

    def _make(
        self,
        account: _Account,
        name: str,
        make: Callable[[], Slice | None],
        work: Work,
        plain: Estimate,
        price: float,
    ) -> None:
        """If the wait would be felt between quick calls, as at a slider, another thread does it."""
        felt = _FELT if work.inputs.design.dims else _FELT / 5
        is_quick = plain.compiling + plain.running < _FELT
        aside = is_quick and price > felt and engines.can_compile_aside()
        # What takes over from the best plain code must not be slower at first.
        is_tuned = not plain.compiling and plain.running <= plain.at_best
        best = is_tuned or work.runs >= _MANY_RUNS
        steps = work.timeline.steps

        @deep_recursion
        def made() -> None:
            if part := make():
                engines.prepare(part.recorder, 1, steps, aside=aside)
                engines.prepare(part.program, work.runs, steps, aside=aside, best=best)
                setattr(account, name, part)

        account.bought.add(name)
        if aside:
            threading.Thread(None, made, "sdflow compiler", daemon=True).start()
        else:
            made()

    def _assembled(
        self, account: _Account, work: Work, first: Values, plain: Estimate, is_repeated: bool
    ) -> Shared | None:
        """A recorder runs if this batch repays it, or if the one before could have used it too."""
        kept, runs, steps = self._kept, work.runs, work.timeline.steps
        shared, seconds = None, plain.running
        if part := account.part:
            own = engines.estimate(part.program, runs, steps)
            is_windowed = window_steps(part) < steps
            is_free = is_repeated and not is_windowed
            if _pays(plain.running, own.running + (0 if is_free else _recording(part, steps))):
                kept.window = kept.window or Recorder(part, first, steps).window()
                kernel = engines.kernel_for(part.program, "native", runs, steps)
                share = engines.work_of(part.program).elements / max(
                    engines.work_of(work.program).elements, 1
                )
                shared = Shared(FedKernel(kernel, kept.window), min(share, 1), is_windowed)
                seconds = own.running
        if (probe := account.probe) and (shared or work.plain is work.program):
            whole = account.part.program if shared and account.part else work.program
            if runs == 1 or not _pays(seconds, _cost_of_forking(whole, probe, runs, steps)):
                return shared
            recording = _recording(probe, steps)
            # Any reference is sound, but one of these very runs has the longest past with them.
            if _pays(seconds, 10 * recording) or (
                not kept.reference and (is_repeated or _pays(seconds * _USUAL_PAST, recording))
            ):
                kept.reference = Recorder(probe, first, steps).window(), first
            if kept.reference:
                return _forking(work, probe, *kept.reference, shared) or shared
        return shared


def _forking(
    work: Work, probe: Slice, window: Window, reference: Values, shared: Shared | None
) -> Shared | None:
    """A few runs from all over the batch show whether it is worth probing the others."""
    runs, steps = work.runs, work.timeline.steps
    kernel = engines.kernel_for(probe.program, "native", runs, steps)
    prober = Prober(FedKernel(kernel, window))
    pilot = np.linspace(0, runs - 1, min(runs, _PILOT_RUNS)).astype(np.int64).clip(0, runs - 1)
    most = prober.steps_alike(work.inputs.at(pilot), len(pilot), steps)
    if not most or not _pays(most, steps * _SHORTEST_PAST):
        return None
    shared = shared or Shared(engines.kernel_for(work.program, "native", runs, steps), 1, False)
    series = {name: np.empty((1, 0, array.size)) for name, array in work.program.series.items()}
    like = Job(1, reference, work.timeline.saves, series, {})
    forking = ForkingKernel(shared.kernel, prober, like, most)
    return Shared(forking, shared.share, shared.is_windowed or window.last < most)


def _cost_of_forking(whole: Program, probe: Slice, runs: int, steps: int) -> float:
    """If all steps were past: the probes of the pilot and of every run, and the one full run."""
    probing = (engines.estimate(probe.program, n, steps) for n in (min(runs, _PILOT_RUNS), runs))
    return sum(each.at_best for each in probing) + engines.estimate(whole, 1, steps).at_best


def _share_of_estimate(program: Program, runs: int) -> float:
    size = engines.work_of(program)
    return min(_IN_REGISTERS * size.elements / max(size.operations, 1), 1) if runs > 1 else 1


def _pays(gain: float, price: float) -> bool:
    return gain >= price


def _recording(part: Slice, steps: int) -> float:
    return engines.estimate(part.recorder, 1, steps).running


def _varied(work: Work, first: Values, before: Values) -> Varied:
    """What differs between the runs; with no design, also what has changed since the last call."""
    varied = work.inputs.varied()
    if not work.inputs.design.dims:
        for array in work.program.inputs:
            now, then = first[array], before.get(array, first[array])
            if now is not then and not array.shared and now.tobytes() != then.tobytes():
                flags = (now.view(np.int64) != then.view(np.int64))[:, 0]
                flags |= isinstance(array, TableArray)  # or each new shape would be another name
                varied[array] = varied.get(array, False) | flags
    return {array: varied[array] for array in work.program.inputs if array in varied}


def _others(program: Program, values: Values, varied: Varied) -> bytes:
    """The numbers that all runs share."""
    return b"".join(
        (values[array][~varied[array]] if array in varied else values[array]).tobytes()
        for array in program.inputs
    )
