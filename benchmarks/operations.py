"""Count the operations of a step of World3, and time the kernel beside the processor's limits.

Usage: python benchmarks/operations.py PATH/wrld3-03.mdl
"""

from __future__ import annotations

import sys
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
from published import POPULATION, RESOURCES

import sdflow as sd
from sdflow import engines
from sdflow.batch.shared_kernels import Recorder
from sdflow.compiler.sharing import varied_part
from sdflow.engines import native
from sdflow.engines.native import cpu, machine
from sdflow.engines.native.forms import Chooser
from sdflow.engines.native.llvm_branches import counting
from sdflow.engines.native.llvm_text import DOUBLE, POINTER, Function, Module, Value
from sdflow.engines.native.sinking import sunk
from sdflow.program import Array, Doubles, Load, Lookup, Node, Op, Program, assignments

RUNS, TURNS, CHAINS = 1024, 50_000, 12
IN_A_LOOKUP = 9  # to bound x, find or confirm its piece, and interpolate


def peak(processor: cpu.Cpu, steps: Sequence[Callable[[Value, Value], Value]]) -> Callable:
    """A loop of TURNS times CHAINS operations, of which none has to wait for another."""
    module, width = Module(processor), processor.width
    code = Function(module, "peak", [(POINTER, 1, False)])
    code.exported, (memory,) = True, code.parameters
    other, *firsts = (memory.at(n * width).load(DOUBLE, width) for n in range(CHAINS + 1))
    with counting(code, TURNS) as (_, loop):
        chains = [loop.carried(first) for first in firsts]
        for place, value in enumerate(chains):
            loop.follow(value, steps[place % len(steps)](value, other))
    for place, value in enumerate(chains, CHAINS + 1):
        memory.at(place * width).store(value)
    code.give()
    entry = machine.Entry(machine.compiled(module.text(), processor, 1), "peak", processor)
    numbers = np.full(2 * (CHAINS + 1) * width, 1.000001)
    return lambda: entry(numbers.ctypes.data)


def counted(program: Program, shared: Mapping[Array, Doubles]) -> Counter[str]:
    """The operations of a step, less those that these shared numbers make needless."""

    def known(node: Node) -> float | None:
        is_known = isinstance(node, Load) and node.array in shared
        return shared[node.array].item(int(node.operands[0].value)) if is_known else None

    kinds, seen = Counter(), set()
    pending = [assign.value for assign in assignments((*program.compute, *program.advance))]
    while pending:
        if (node := pending.pop()) in seen or not isinstance(node, Op | Lookup):
            continue
        seen.add(node)
        name, operands = "lookup" if isinstance(node, Lookup) else node.name, node.operands
        if name == "select" and (holds := known(operands[0])) is not None:
            operands = operands[1:2] if holds else operands[2:]
        elif not (name == "div" and known(operands[1]) == 1):
            kinds[{"lookup": "lookups", "div": "divisions"}.get(name, "others")] += 1
        pending += operands
    return kinds


def seconds(task: Callable) -> float:
    began = time.process_time()
    task()
    return time.process_time() - began


def main(path: str) -> None:
    values = np.random.default_rng(0).uniform(0.5e12, 2e12, RUNS)
    batch = sd.load(path)._runner.plan({RESOURCES: values}, outputs=[POPULATION])
    batch.prepare()
    part, steps = varied_part(batch.program, batch.inputs.varied()), batch.timeline.steps
    window = Recorder(part, batch.inputs.at(np.arange(1)), steps).window()
    job = window.feeding(batch.job(range(RUNS), batch.layout.allocate(RUNS, batch.times)))
    print(f"A step has {dict(counted(part.program, {}))}.")
    program, kinds = sunk(part.program), Counter()
    for row in window.rows:
        kinds += counted(program, {**window.inputs, program.feed: row})
    kinds = {kind: round(count / len(window.rows)) for kind, count in kinds.items()}
    plain = kinds["others"] + IN_A_LOOKUP * kinds["lookups"]
    print(f"On average it needs {kinds}: {plain} operations beside the divisions.\n")
    print("| Vectors | A step | Its divisions alone | The rest alone | Share of the limit |")
    print("|---|---|---|---|---|")
    lesser = {each.width: each for each in cpu.levels_of(cpu.host()).values()}
    for width, processor in sorted((lesser | {cpu.host().width: cpu.host()}).items(), reverse=True):
        form = Chooser(engines.work_of(part.program), width).intended(RUNS, steps, best=True)
        tasks = (
            partial(native.kernel(part.program, *form, processor).run, job, steps),
            peak(processor, [Value.__truediv__]),
            peak(processor, [Value.__add__, Value.__mul__]),
        )
        whole, dividing, other = np.min([[*map(seconds, tasks)] for _ in range(40)], axis=0) * 1e9
        times = [whole * width / RUNS / (steps + 1)]
        times += (kinds["divisions"] * dividing / TURNS / CHAINS, plain * other / TURNS / CHAINS)
        cells = [f"{64 * width} bits", *(f"{each:.0f} ns" for each in times)]
        print(f"| {' | '.join(cells)} | {max(times[1:]) / times[0]:.0%} |")


if __name__ == "__main__":
    main(sys.argv[1])
