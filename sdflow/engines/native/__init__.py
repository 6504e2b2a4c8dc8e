"""The native engine: a program becomes machine code, with one run in each lane of a vector.

`translation` writes LLVM text, `machine` compiles it, and `kernel` calls it. `forms` chooses
the lanes and the effort.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from contextlib import suppress
from weakref import WeakKeyDictionary

import llvmlite

from sdflow import cache
from sdflow.engines.native import background, machine
from sdflow.engines.native.cpu import Cpu, host
from sdflow.engines.native.fingerprint import fingerprint
from sdflow.engines.native.forms import Chooser, Form
from sdflow.engines.native.kernel import NativeKernel
from sdflow.engines.native.translation import ENTRY, Plan, translate, translate_in_pieces
from sdflow.engines.workload import Estimate, Workload
from sdflow.interpreter import deep_recursion, second_thread, take_chores
from sdflow.program import Program

_Compiler = Callable[[str, Cpu, int], bytes]
_fingerprints: WeakKeyDictionary[Program, bytes] = WeakKeyDictionary()


class Kernels:
    """The kernels made so far for one program."""

    def __init__(self, workload: Workload) -> None:
        self._cpu = host()
        self._chooser = Chooser(workload, self._cpu.width)
        self._made: dict[Form, NativeKernel] = {}

    def suiting(self, program: Program, runs: int, steps: int) -> NativeKernel:
        if better := self._chooser.ahead(runs, steps):
            self._obtain(program, better)
        form = self._chooser.choose(runs, steps)
        if form not in self._made:
            self._made[form] = self._kernel(program, form, steps)
        return self._made[form]

    def estimate(self, runs: int, steps: int) -> Estimate:
        return self._chooser.estimate(runs, steps)

    def prepare(self, program: Program, runs: int, steps: int, aside: bool, best: bool) -> None:
        form = self._chooser.intended(runs, steps, best)
        if aside:
            self._prepare(program, form)
        else:
            self._made[form] = self._kernel(program, form, steps)
            self._chooser.finished(form, made=True)

    def _kernel(self, program: Program, form: Form, steps: int) -> NativeKernel:
        if self._chooser.is_mixed(form):
            return mixed_kernel(program, self._cpu, steps)
        return kernel(program, *form, self._cpu)

    def _obtain(self, program: Program, form: Form) -> None:
        """Take it from the cache, or else, once work is repeated, make it in the background."""
        if not self._made and (kept := cache.fetch(_key(program, *form, self._cpu))):
            self._made[form] = _loaded(program, kept, self._cpu)
            self._chooser.finished(form, made=True)
        elif self._made and background.is_possible():
            self._chooser.begun(form)
            threading.Thread(
                None, self._prepare, "sdflow compiler", (program, form), daemon=True
            ).start()

    @deep_recursion
    def _prepare(self, program: Program, form: Form) -> None:
        with suppress(OSError):
            self._made[form] = kernel(program, *form, self._cpu, background.compiled)
        self._chooser.finished(form, made=form in self._made)


def kernel(
    program: Program, lanes: int, effort: int, cpu: Cpu, compiler: _Compiler = machine.compiled
) -> NativeKernel:
    """A kernel that computes `lanes` runs at a time. Its results are the same in every form."""
    return _loaded(program, object_file(program, lanes, effort, cpu, compiler), cpu)


def mixed_kernel(program: Program, cpu: Cpu, steps: int) -> NativeKernel:
    """Quick code for one run, with its hot spots optimised. Any other `steps` can use it too."""

    def compiled() -> tuple[Plan, list[bytes]]:
        pieces: list[Callable[[], bytes]] = []

        def take(text: str, effort: int) -> None:
            pieces.append(start(machine.compiled, text, cpu, effort))

        with second_thread() as start:
            plan = translate_in_pieces(program, cpu, steps, take)
            for chore in take_chores(1):  # the others are for the run
                chore()
            return plan, [code() for code in pieces]

    key = cache.key_of(_key(program, 1, 0, cpu), "mixed")
    plan, (*more, code) = cache.remembered(key, compiled)
    return NativeKernel(program, plan, machine.Entry(code, ENTRY, cpu, *more))


def object_file(
    program: Program, lanes: int, effort: int, cpu: Cpu, compiler: _Compiler = machine.compiled
) -> tuple[Plan, bytes]:
    def compiled() -> tuple[Plan, bytes]:
        text, plan = translate(program, lanes, cpu, effort)
        return plan, compiler(text, cpu, effort)

    return cache.remembered(_key(program, lanes, effort, cpu), compiled)


def _key(program: Program, lanes: int, effort: int, cpu: Cpu) -> str:
    if program not in _fingerprints:
        _fingerprints[program] = cache.derived(program, fingerprint)
    form = repr((lanes, effort, cpu, llvmlite.__version__))
    return cache.key_of("kernel", _fingerprints[program], form)


def _loaded(program: Program, made: tuple[Plan, bytes], cpu: Cpu) -> NativeKernel:
    plan, code = made
    return NativeKernel(program, plan, machine.Entry(code, ENTRY, cpu))
