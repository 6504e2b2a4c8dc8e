"""The scores of the links between a model's variables, over time and for every run of a batch."""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import groupby, product
from operator import itemgetter
from threading import Event

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sdflow import engines
from sdflow.batch import memory, threads
from sdflow.batch.batch import Batch
from sdflow.batch.inputs.arrays import Values, at_start
from sdflow.batch.non_finite import warn
from sdflow.compiler.links import Links, Scoring, Structure
from sdflow.definition import Definition, element_name, loops
from sdflow.definition.subscripts import cells
from sdflow.engines.protocol import Job, Kernel
from sdflow.errors import ModelError, listing
from sdflow.interpreter import second_thread
from sdflow.program import Array, Doubles, Program

Scores = NDArray[np.float32]
Edge = tuple[int, int]
_Chosen = dict[Links, NDArray[np.intp]]  # the places of those that are to be scored
_Recorder = tuple[Program, Kernel, Values]  # with the inputs that all runs share
_MOST_STEPS = 4096
_NUDGE, _ROUNDING = 1e-4, 1e-9  # of a variable's spread over the run, and of its size
_NUMBERS_AT_ONCE, _SCORES_AT_ONCE = 20_000_000, 1_000_000
_MOST_THREADS = 2  # each takes memory, and NumPy frees the GIL only part of the time
_SETTING_UP = 0.3  # of the time that scoring takes


@dataclass
class Graph:
    """Elements of variables, and the links between them that lie on a loop.

    `scores` has a row for each of `edges`, with a column for each run and each of `steps`.
    `acting` measures rows like those for the partitions of some elements: they are 1 from the first
    to the last step at which an effect depends on a cause that varies. `opaque` are the variables
    on a loop that have a link within them which cannot be scored.
    """

    names: dict[int, str]
    stocks: set[int]
    edges: list[Edge]
    scores: Scores
    steps: NDArray[np.int64]
    skipped: set[str]
    conveyors: set[str]
    acting: Callable[[list[int]], dict[Edge, Scores]]
    opaque: set[str]


def link_scores(batch: Batch, report: Callable[[float], None]) -> Graph:
    """`report` is told of each share of the work that is done."""
    if batch.timeline.changes:
        raise ModelError("loops need one time step, and this model's changes; give it one with dt=")
    structure, system = Structure(batch.compiled.system), batch.compiled.system
    arrays = list(dict.fromkeys(a for each in structure.links for a in (each.cause, each.effect)))
    offsets = dict(zip(arrays, np.cumsum([0, *(a.size for a in arrays)]).tolist(), strict=False))
    size = sum(array.size for array in arrays)
    ends = [
        (offsets[each.cause] + each.causes, offsets[each.effect] + each.effects)
        for each in structure.links
    ]
    partition = partitions(size, np.concatenate([np.empty((2, 0), int), *ends], axis=1))
    inside = {
        each: (a, b, np.flatnonzero(partition[a] == partition[b]))
        for each, (a, b) in zip(structure.links, ends, strict=True)
    }
    steps = _scored_steps(batch.timeline.saves)
    recorders: list[_Recorder] = []

    def recording(arrays: list[Array]) -> _Recorder:
        """Machine code can record any part of its outputs, so that the first serves again."""
        if not recorders or batch.engine != "native":
            program, clock = structure.system.recording(arrays), batch.timeline.inputs
            shared = clock | batch.inputs.slots(program, clock)
            kernel = engines.kernel_for(program, batch.engine, batch.runs, batch.timeline.steps)
            recorders[:] = [(program, kernel, shared)]
        return recorders[0]

    def measured(wanted: NDArray[np.bool_], is_partial: bool) -> tuple[list[Edge], Scores]:
        """The links on loops from the `wanted` elements."""
        chosen = {each: at[wanted[a[at]]] for each, (a, _, at) in inside.items()}
        chosen = {each: at for each, at in chosen.items() if len(at)}
        edges = [
            edge
            for each, at in chosen.items()
            for a, b, _ in [inside[each]]
            for edge in zip(a[at].tolist(), b[at].tolist(), strict=True)
        ]
        told = (lambda _: None) if is_partial else report
        return edges, _measured(batch, steps, structure, chosen, recording, is_partial, told)

    report(_SETTING_UP / 3)
    edges, scores = measured(np.ones(size, bool), is_partial=False)

    model, names, stocks = batch.request.settings.definition, {}, set()
    conveyors = set()
    own = {system.arrays[v.name]: v for v in model.variables if v.name in system.arrays}
    for array in arrays:
        owner = model.get(structure.owners.get(array, ""))
        is_belt = array.slots and owner and owner.kind == "conveyor"
        if variable := own.get(array) or (owner if is_belt else None):
            for place, cell in zip(
                range(array.size), cells(model, loops(variable.dimensions)), strict=False
            ):
                names[offsets[array] + place] = element_name(variable.name, cell)
                if variable.kind == "conveyor":
                    conveyors.add(names[offsets[array] + place])
                if array in structure.levels:
                    stocks.add(offsets[array] + place)
    direct = _without_tallies(_between_named(edges, scores, names), names)
    rows = np.array(list(direct.values()), np.float32).reshape(len(direct), scores.shape[1])

    def acting(nodes: list[int]) -> dict[Edge, Scores]:
        edges, felt = measured(np.isin(partition, partition[nodes]), is_partial=True)
        is_felt = (felt != 0).reshape(len(edges), batch.runs, len(steps))
        since = np.logical_or.accumulate(is_felt, axis=-1)
        until = np.logical_or.accumulate(is_felt[..., ::-1], axis=-1)[..., ::-1]
        return _between_named(edges, (since & until).reshape(felt.shape).astype(np.float32), names)

    skipped, opaque = structure.skipped, _opaque(structure, model)
    return Graph(names, stocks, list(direct), rows, steps, skipped, conveyors, acting, opaque)


def _opaque(structure: Structure, model: Definition) -> set[str]:
    """The owners of the links that close a loop and have no score."""
    graph = nx.DiGraph(
        [*((link.cause, link.effect) for link in structure.links), *structure.opaque]
    )
    parts = {a: i for i, part in enumerate(nx.strongly_connected_components(graph)) for a in part}
    belts = {variable.name for variable in model.variables if variable.kind == "conveyor"}
    return {
        structure.owners[effect]
        for cause, effect in structure.opaque
        if parts[cause] == parts[effect]
        if not (cause in structure.levels and structure.owners[cause] in belts)  # a leak's tallies
    }


def _without_tallies(direct: dict[Edge, Scores], names: dict[int, str]) -> dict[Edge, Scores]:
    """A belt passes on whole what enters it, so its tally of leaks is no second way onto it."""
    fed = {b for a, b in direct if names[a] != names[b]}
    return {
        (a, b): score
        for (a, b), score in direct.items()
        if a == b or names[a] != names[b] or b not in fed
    }


def partitions(size: int, ends: NDArray[np.intp]) -> NDArray[np.int32]:
    """A number for each node, which it shares with those that are on a loop with it."""
    matrix = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), shape=(size, size))
    labels: NDArray[np.int32] = connected_components(matrix, connection="strong")[1]
    return labels


def _scored_steps(saves: NDArray[np.int64]) -> NDArray[np.int64]:
    """Every step, since a policy may act between saves; in a long run, the last few before each."""
    each = max(_MOST_STEPS // len(saves), 1)
    return np.unique((saves[:, None] - np.arange(each)).clip(0))


def _measured(
    batch: Batch,
    saves: NDArray[np.int64],
    structure: Structure,
    chosen: _Chosen,
    recording: Callable[[list[Array]], _Recorder],
    is_partial: bool,
    report: Callable[[float], None],
) -> Scores:
    count = sum(map(len, chosen.values()))
    memory.check_fits(
        12.0 * count * batch.runs * len(saves),
        "the link scores",
        "make fewer runs, or use save_every=",
    )
    scores = np.zeros((count, batch.runs * len(saves)), np.float32)
    if not chosen:
        return scores
    scorers = [_Scorer(group, is_partial) for group in _groups(chosen, len(saves))]
    report(_SETTING_UP / 3)
    arrays = list(dict.fromkeys(array for scorer in scorers for array in scorer.arrays))
    program, kernel, shared = recording(arrays)
    steps = np.union1d(saves, np.maximum(saves - 1, 0))
    earlier, later = steps.searchsorted(np.maximum(saves - 1, 0)), steps.searchsorted(saves)
    report(_SETTING_UP / 3)
    at_once = max(_NUMBERS_AT_ONCE // (len(steps) * sum(array.size for array in arrays)), 1)
    failed: set[str] = set()
    first_rows = np.cumsum([0, *(scorer.count for scorer in scorers)]).tolist()

    def score(series: dict[Array, Doubles], runs: int, first: int, place: int, stop: Event) -> None:
        scorer, columns = scorers[place], np.arange(runs * len(saves))
        own = [series[array] for array in scorer.arrays]
        ends = [(x.min(axis=1), x.max(axis=1)) for x in own if is_partial]
        parts = min(len(columns) * scorer.width // _NUMBERS_AT_ONCE + 1, len(columns))
        for part in np.array_split(columns, parts):
            if stop.is_set():
                return
            run, save = np.divmod(part, len(saves))
            now = [x[run, later[save]] for x in own]
            if is_partial:
                rows = scorer.felt(now, [(low[run], high[run]) for low, high in ends])
            else:
                rows = scorer.scores([x[run, earlier[save]] for x in own], now)
            row, column = first_rows[place], first * len(saves) + part[0]
            rows.clip(-1e30, 1e30, out=scores[row : row + len(rows), column : column + len(part)])
            report((1 - _SETTING_UP) * rows.size / scores.size)

    for first in range(0, batch.runs, at_once):
        runs = np.arange(first, min(first + at_once, batch.runs))
        series = {array: np.empty((len(runs), len(steps), array.size)) for array in arrays}
        places = {name: series[array] for name, array in program.series.items() if array in series}
        job = Job(len(runs), batch.inputs.at(runs) | shared, steps, places, {})
        if batch.engine == "native":
            with second_thread() as start:
                wait = start(kernel.run, job, batch.timeline.steps)
                for scorer in scorers:
                    scorer.prepare()
                wait()
        else:
            kernel.run(job, batch.timeline.steps)
        for array, recorded in series.items():
            has_failed = np.isfinite(recorded[:, 0]) & np.isnan(recorded[:, -1])
            if array in structure.levels and not is_partial and has_failed.any():
                failed.add(structure.owners[array])
        task = partial(score, series, len(runs), first)
        threads.share(range(len(scorers)), task, min(threads.thread_count(None), _MOST_THREADS))
    if failed:
        warn(f"the run turns NaN in {listing(sorted(failed))}; from then on, loops there score 0")
    return scores


def _groups(chosen: _Chosen, steps: int) -> Iterator[_Chosen]:
    """A few links at all steps take far fewer calls of NumPy than all links at a few steps."""
    sizes = np.cumsum([len(links.causes) for links in chosen]) * steps // _SCORES_AT_ONCE
    for _, group in groupby(zip(sizes.tolist(), chosen, strict=True), itemgetter(0)):
        yield {links: chosen[links] for _, links in group}


class _Scorer:
    """Scores some links from the values of `arrays`, each with a row for each step."""

    def __init__(self, chosen: _Chosen, is_partial: bool) -> None:
        self._places = list(chosen.values())
        self.count = sum(map(len, self._places))
        self._scoring = scoring = Scoring(list(chosen), is_partial)
        self.arrays = list(dict.fromkeys([*scoring.before, *scoring.after]))
        self.width = scoring.program.size + 8 * scoring.widest
        self._is_threshold = np.repeat(
            [is_partial and links.is_threshold for links in chosen], list(map(len, self._places))
        )

    def prepare(self) -> None:
        engines.kernel_for(self._scoring.program, "numpy", 1, 0)

    def scores(self, before: list[Doubles], after: list[Doubles]) -> Doubles:
        scoring, values = self._scoring, {}
        for twins, given in ((scoring.before, before), (scoring.after, after)):
            for array, numbers in zip(self.arrays, given, strict=True):
                values[twins[array]] = np.ascontiguousarray(numbers.T)
        found = at_start(scoring.program, values, len(before[0])).values()
        rows: Doubles = np.concatenate([x.T[at] for x, at in zip(found, self._places, strict=True)])
        rows[~np.isfinite(rows)] = 0
        return rows

    @np.errstate(all="ignore")
    def felt(self, now: list[Doubles], ends: list[tuple[Doubles, Doubles]]) -> Doubles:
        """A nudge to either side moves the effect; or, past a threshold, the cause's extremes."""
        nudges = [np.where(b - a > _ROUNDING * abs(b), _NUDGE * (b - a), 0) for a, b in ends]
        down, up = (
            self.scores(now, [x + sign * nudge for x, nudge in zip(now, nudges, strict=True)]) != 0
            for sign in (-1, 1)
        )
        found = down & up
        for side in (0, 1) if self._is_threshold.any() else ():
            far = [np.where(n, e[side], x) for x, e, n in zip(now, ends, nudges, strict=True)]
            found |= (self.scores(now, far) != 0) & self._is_threshold[:, None]
        return np.asarray(found, float)


def _between_named(edges: list[Edge], scores: Scores, names: dict[int, str]) -> dict[Edge, Scores]:
    """Links through the insides of smooths, delays and macros, each by its strongest pathway."""
    found: dict[Edge, Scores] = {}
    before: dict[int, set[int]] = defaultdict(set)
    after: dict[int, set[int]] = defaultdict(set)

    def join(a: int, b: int, score: Scores) -> None:
        if a != b or a in names:
            old = found.get((a, b))
            found[a, b] = score if old is None else np.where(abs(score) > abs(old), score, old)
            after[a].add(b)
            before[b].add(a)

    for (a, b), score in zip(edges, scores, strict=True):
        join(a, b, score)
    hidden = [(0, node) for node in {*before, *after} if node not in names]
    heapq.heapify(hidden)
    while hidden:
        cost, node = heapq.heappop(hidden)
        if cost < (pairs := len(before[node]) * len(after[node])):
            heapq.heappush(hidden, (pairs, node))
            continue
        entering = {a: found.pop((a, node)) for a in before.pop(node)}
        leaving = {b: found.pop((node, b)) for b in after.pop(node)}
        for a in entering:
            after[a].discard(node)
        for b in leaving:
            before[b].discard(node)
        with np.errstate(over="ignore"):
            for a, b in product(entering, leaving):
                join(a, b, (entering[a] * leaving[b]).clip(-1e30, 1e30))
    return {edge: found[edge] for edge in sorted(found)}
