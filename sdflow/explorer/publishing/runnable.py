"""A batch's program as WebAssembly, with all that `static/engine.js` needs to run it."""

from __future__ import annotations

import base64
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from sdflow import limits
from sdflow.batch.batch import Batch
from sdflow.engines import native
from sdflow.engines.native import machine
from sdflow.engines.native.calling_convention import Column, Field, Start
from sdflow.engines.native.cpu import WEB, Cpu
from sdflow.engines.native.translation import ENTRY
from sdflow.errors import ModelError, Problem
from sdflow.explorer.publishing.curves import places_of
from sdflow.explorer.request import Json
from sdflow.explorer.values import clock_of
from sdflow.interpreter import Chore, second_thread
from sdflow.program import NOISE_KEY, Array, Doubles, Program

_SMALL = 500  # variables; a larger model's page would grow more than its runs would gain
_CONVENTION = {
    "entry": ENTRY,
    "fields": {field.name: field.value for field in Field},
    "columns": len(Column),
    "afresh": Start.AFRESH.value,
}


def runnable(
    plan: Callable[..., Batch], curves: Sequence[str], meanwhile: Chore = lambda: None
) -> Json:
    """`plan(reshaped=curves)` gives the batch. `meanwhile` is called whenever LLVM is at work.

    A table that is an input is slow to read. So a small model gets `plain` code too,
    for as long as its reader has reshaped nothing.
    """
    batch = plan(reshaped=curves)
    made = _runnable(batch, curves, meanwhile)
    if curves and len(batch.compiled.definition.variables) <= _SMALL:
        made["plain"] = _runnable(plan(), (), meanwhile)
    return made


def _runnable(batch: Batch, curves: Sequence[str], meanwhile: Chore) -> Json:
    """All inputs lie in one list, `values`, and each is known by where it starts there."""
    if batch.timeline.changes:
        raise ModelError(
            "a published page has one time step, and this model's changes; set TIME STEP"
        )
    batch.prepare()
    system, timeline = batch.compiled.system, batch.timeline
    sizing = system.sizing(batch.program)
    given = batch.inputs.at(np.arange(1))
    arrays = list(dict.fromkeys((*batch.program.inputs, *sizing.program.inputs, *given)))
    ends = np.cumsum([array.size for array in arrays]).tolist()
    starts = {array: end - array.size for array, end in zip(arrays, ends, strict=True)}
    unsized = {array for array, _ in sizing.slots.values()}
    values = [given[a].ravel() if a in given and a not in unsized else np.ones(1) for a in arrays]
    return {
        "convention": _CONVENTION,
        "main": _kernel(batch.program, WEB.width if system.noisy else 1, starts, meanwhile),
        "sizing": _kernel(sizing.program, 1, starts, meanwhile) if sizing.program.finals else None,
        "values": _encoded(np.concatenate(values)),
        "parameters": {name: starts[array] for name, array in system.parameters.items()},
        "curves": places_of(batch, curves, starts),
        "noise": starts.get(NOISE_KEY) if system.noisy else None,
        "steps": timeline.steps,
        "clock": clock_of(timeline),
        "saves": timeline.saves.tolist(),
        "times": timeline.times(timeline.saves).tolist(),
        "requirements": {key: _text(problem) for key, problem in sizing.requirements.items()},
        "slots": [
            {
                "final": key,
                "input": starts[array],
                "most": limits.SLATS
                / max((size for size, slots in batch.program.buffers if slots is array), default=1),
                "message": f"{_text(problem)} (over {limits.SLATS:,}); shorten it",
            }
            for key, (array, problem) in sizing.slots.items()
        ],
    }


def _kernel(program: Program, lanes: int, starts: dict[Array, int], meanwhile: Chore) -> Json:
    def compiler(text: str, cpu: Cpu, effort: int) -> bytes:
        with second_thread() as start:
            code: Callable[[], bytes] = start(machine.compiled, text, cpu, effort)
            meanwhile()
            return code()

    plan, code = native.object_file(program, lanes, 1, WEB, compiler)
    inputs = [starts[array] for array in program.inputs]
    return {
        "code": _encoded(code),
        "size": plan.size,
        "pool": _encoded(plan.pool),
        "inputs": list(zip(inputs, plan.inputs, strict=True)),
        "series": list(zip(program.series, plan.series, strict=True)),
        "finals": list(zip(program.finals, plan.finals, strict=True)),
        "buffers": [(size, width, inputs[slots]) for size, width, slots in plan.buffers],
    }


def _text(problem: Problem) -> str:
    """Without its file, which would give away a path of the publisher's machine."""
    return str(replace(problem, location=None))


def _encoded(content: bytes | Doubles) -> str:
    raw = content if isinstance(content, bytes) else content.astype("<f8", copy=False).tobytes()
    return base64.b64encode(raw).decode()
