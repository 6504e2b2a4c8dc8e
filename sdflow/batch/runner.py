"""The runner: it holds a model's compiled forms, and turns a user's call into a batch."""

from __future__ import annotations

import threading
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import Any

from sdflow.arguments import listed, whole_number
from sdflow.batch.batch import Batch, Request
from sdflow.batch.compiled import CompiledModel
from sdflow.batch.inputs.design import Design, read_design
from sdflow.batch.inputs.settings import EquationChanges, Settings
from sdflow.batch.inputs.targets import find_target
from sdflow.batch.inputs.values import as_numbers, is_table
from sdflow.batch.labelled import Results
from sdflow.batch.simulation import stepped
from sdflow.definition import (
    ACCUMULATING,
    Definition,
    Dimension,
    Equation,
    Kind,
    Number,
    Variable,
    clock_setting_named,
    edits,
    element_name,
    loops,
)
from sdflow.errors import Error
from sdflow.formats.save_list import is_save_list, names_in
from sdflow.interpreter import deep_recursion

_REWRITES_KEPT = 8
_NO_CLOCK: Mapping[str, Any] = {}


class Runner:
    """Several threads may use it at once.

    `clock` overrides "start", "stop", "dt", "save_every" or "method"; None leaves one as it is.
    """

    def __init__(self, definition: Definition) -> None:
        self.definition = definition
        self._lock = threading.Lock()
        self._compiled = lru_cache(_REWRITES_KEPT)(lambda r: CompiledModel(r.applied(definition)))
        self._starting = lru_cache(_REWRITES_KEPT)(self._with_starts)
        self.restoring = lru_cache(_REWRITES_KEPT)(self._with_state)

    def starting(self, initial: Any, params: Any) -> tuple[Runner, Any]:
        """A runner and its params, with which stocks, smooths and delays start at `initial`."""
        if initial is None:
            return self, params
        for name, given in (("initial", initial), ("params", {} if params is None else params)):
            if not hasattr(given, "items"):
                raise Error(f"{name} is a dict of names and values, not {type(given).__name__}")
        values, inner = {} if params is None else dict(params), set()
        for name, value in initial.items():
            target = find_target(self.definition, name)
            if target.variable.kind in ACCUMULATING:
                values[target.name] = value
            else:
                inner.add(target.variable.name)
                values[edits.starter(target.name)] = as_numbers(target, value)
        return self._starting(tuple(sorted(inner))) if inner else self, values

    def _with_state(self, sizes: tuple[tuple[str, int], ...]) -> Runner:
        """A runner whose model has a parameter of each name and size, to restore its state."""
        counts = sorted({size for _, size in sizes})
        axes = {n: Dimension(f"#{n} places", tuple(f"#{i}" for i in range(n))) for n in counts}
        model = replace(self.definition, dimensions=(*self.definition.dimensions, *axes.values()))
        blanks = []
        for name, size in sizes:
            along = (axes[size].name,)
            blanks.append(Variable(name, "parameter", (Equation(Number(0), loops(along)),), along))
        runner = Runner(edits.add(model, *blanks))
        runner.everything = self.everything
        return runner

    def _with_starts(self, names: tuple[str, ...]) -> Runner:
        runner = Runner(edits.start(self.definition, names))
        runner.everything = self.everything
        return runner

    def clocked(self, clock: Mapping[str, Any], params: Any = None) -> tuple[Runner, Any]:
        """A runner whose model has `clock` as its own, and the params that it does not override."""
        if all(value is None for value in clock.values()):
            return self, params
        settings = Settings(self.definition, None, clock)
        model = settings.rewrite().applied(self.definition)
        times: dict[str, Any] = {name: Number(time) for name, time in settings.clock.items()}
        if hasattr(params, "items"):
            setting = partial(clock_setting_named, self.definition)
            params = {name: value for name, value in params.items() if setting(name) not in times}
        return Runner(edits.set_clock(model, **times)), params

    def redrawn(self, definition: Definition) -> Runner:
        """A runner for the same model with another diagram, which keeps what is compiled."""
        twin = Runner.__new__(Runner)
        vars(twin).update(vars(self), definition=definition)
        return twin

    def __reduce__(self) -> tuple[Any, ...]:
        return Runner, (self.definition,)

    def run(
        self,
        params: Any = None,
        *,
        outputs: Any = None,
        seed: int = 0,
        engine: str = "auto",
        clock: Mapping[str, Any] = _NO_CLOCK,
        changes: Any = None,
    ) -> Results:
        """One run, by default with every variable. `changes` has params by their times."""
        if changes and not (
            hasattr(changes, "items") and all(hasattr(p, "items") for p in changes.values())
        ):
            raise Error("changes is a dict of times, each with a dict of names and values")
        named = (item for params in (changes or {}).values() for item in params.items())
        controls = [n for n, v in named if not is_table(find_target(self.definition, n), v)]
        batch = self.plan(
            None,
            params=params,
            outputs=outputs,
            seed=seed,
            engine=engine,
            clock=clock,
            controls=controls if changes else None,
        )
        return stepped(batch, changes) if changes else batch.compute(workers=1)

    @deep_recursion
    def plan(
        self,
        design: Any,
        *,
        reps: int | None = None,
        params: Any = None,
        outputs: Any = None,
        seed: int = 0,
        engine: str = "auto",
        clock: Mapping[str, Any] = _NO_CLOCK,
        controls: Sequence[Any] | None = None,
        reshaped: Sequence[Any] = (),
    ) -> Batch:
        """Runs that are ready to compute. With `controls`, they are ready to be stepped.

        Without a design or replications the outputs are every variable by default. Otherwise they
        are the metrics, or the stocks where the model has none. The tables of `reshaped` are
        inputs, so that other points for them need no other program.
        """
        settings = Settings(self.definition, params, clock)
        points = read_design(self.definition, design)
        if reps is not None:
            reps = whole_number("reps", reps, least=1, most=2**53 // points.points)
        if outputs is None and design is None and reps is None:
            names, elements = self.everything, ()
        else:
            wanted = (
                outputs if outputs is not None else self.named("metric") or self.main_variables()
            )
            names, elements = self._outputs(wanted, points)
        held = None if controls is None else [find_target(self.definition, c) for c in controls]
        if held is not None:  # a parameter that starts as a series can still be set to a number
            series = (find_target(self.definition, name) for name in settings.tables)
            held += [target for target in series if target.variable.kind == "parameter"]
        tabled = [find_target(self.definition, name) for name in reshaped]
        rewrite = replace(settings.rewrite(points, held, tabled), elements=elements)
        seed = whole_number("the seed", seed)
        request = Request(settings, points, reps, names, seed, engine, rewrite)
        return Batch(self.compiled(rewrite), request, stepping=controls is not None)

    def compiled(self, rewrite: EquationChanges | None = None) -> CompiledModel:
        with self._lock:
            return self._compiled(rewrite or EquationChanges())

    @cached_property
    def everything(self) -> tuple[str, ...]:
        """All the variables that have values: lookups have none."""
        return tuple(v.name for v in self.definition.variables if v.kind != "lookup")

    def named(self, *kinds: Kind) -> list[str]:
        return [variable.name for variable in self.definition.variables if variable.kind in kinds]

    def main_variables(self) -> list[str]:
        """The stocks; in a model with none, whatever is computed."""
        computed = self.named("flow", "auxiliary", "data")
        computed = [name for name in computed if not clock_setting_named(self.definition, name)]
        return (
            self.named(*ACCUMULATING) or computed or self.named("metric") or list(self.everything)
        )

    def _outputs(self, wanted: Any, design: Design) -> tuple[tuple[str, ...], tuple[Any, ...]]:
        """The outputs' names, and those among them that are single elements of a variable."""
        if not (wanted := listed(wanted)):
            raise Error("outputs is empty; name at least one variable, or leave it out")
        wanted = [
            name
            for each in wanted
            for name in (
                names_in(each, self.definition) if is_save_list(self.definition, each) else [each]
            )
        ]
        names, elements = [], []
        for name in wanted:
            variable = self.definition.get(name) if isinstance(name, str) else None
            if variable is None or variable.kind == "lookup":
                target = find_target(self.definition, name)
                if (variable := target.variable).kind == "lookup":
                    raise target.error("is a lookup, which has no value; ask for what reads it")
                if not target.is_whole:
                    parts = target.elements(self.definition)
                    elements += [(variable.name, labels) for labels in parts]
                    names += [element_name(variable.name, labels) for labels in parts]
                    continue
            names.append(variable.name)
        kept = (name for name in dict.fromkeys(names) if not design.shows(name))
        return tuple(kept), tuple(dict.fromkeys(elements))
