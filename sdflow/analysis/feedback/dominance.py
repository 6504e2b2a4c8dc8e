"""Finding the loops, and their scores as a Dataset."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby, islice
from typing import TYPE_CHECKING, Any, NamedTuple

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from sdflow.analysis.feedback.scores import Edge, Graph, Scores, link_scores, partitions
from sdflow.batch import memory
from sdflow.batch.batch import Batch
from sdflow.batch.labelled import LabelledArray, Results
from sdflow.batch.non_finite import warn
from sdflow.batch.progress import Progress
from sdflow.definition import split_name
from sdflow.errors import counted, listing
from sdflow.interpreter import paused_collector

if TYPE_CHECKING:
    import xarray as xr

ARROW = " -> "
Loop = tuple[int, ...]
_Route = tuple[str, list[int]]  # a loop's path, and the rows of its links
_LISTED = 1000  # loops in one partition; beyond this only the strongest are sought
_TIMES, _STARTS, _EACH_TIME = 40, 120, 200
_MOST_SEARCHED = 10_000  # links, in all the partitions that get so many times and starts
_LEAST_EFFORT = 0.05
_SCORING = 0.6  # of the time


class _LoopScore(NamedTuple):
    importance: float
    path: str
    partition: int
    score: Scores


@paused_collector
def loops(batch: Batch, most: int) -> xr.Dataset:
    with Progress("Finding loops", 1) as progress:
        graph = link_scores(batch, lambda share: progress.add(_SCORING * share))
        return _ranked(batch, graph, most, lambda share: progress.add((1 - _SCORING) * share))


def _ranked(batch: Batch, graph: Graph, most: int, report: Callable[[float], None]) -> xr.Dataset:
    edges = np.array(graph.edges, np.intp).reshape(-1, 2)
    partition = partitions(int(edges.max(initial=0)) + 1, edges.T)[edges[:, 0]]
    scored: list[_LoopScore] = []
    periods = graph.steps.searchsorted(batch.timeline.saves[:-1], "right")

    def totals(rows: Scores) -> Scores:
        """Summed over the steps that lead up to each saved time."""
        by_run = rows.reshape(*rows.shape[:-1], batch.runs, len(graph.steps))
        return np.add.reduceat(by_run, np.append(0, periods), axis=-1)

    is_complete, every = not graph.skipped and not graph.opaque, []
    members = {n: np.flatnonzero(partition == n) for n in np.unique(partition).tolist()}
    efforts = _efforts({n: len(rows) for n, rows in members.items() if _is_dense(edges[rows])})
    row_of = {edge: row for row, edge in enumerate(graph.edges)}
    for number, rows in members.items():
        effort = efforts.get(number, 1)
        found, is_all = loops_in(edges[rows], graph.scores[rows], graph.stocks, effort)
        is_complete &= is_all
        paths = {loop: _path(graph, loop) for loop in found}
        own = [  # without those of a belt that moves on
            (path, [row_of[edge] for edge in zip(loop, (*loop[1:], loop[0]), strict=True)])
            for loop, path in paths.items()
            if path not in graph.conveyors
        ]
        every += own
        # A loop that has a small part of the model to itself is not the model's main one.
        weight = len(np.unique(edges[rows]))
        shares = _relative(graph, own)
        active = totals(
            sum((abs(share) for share in shares.values()), np.zeros_like(graph.scores[0]))
        )
        for path, share in shares.items():
            score = totals(share) / active.clip(1)
            scored.append(
                _LoopScore(weight * float(abs(score).mean()), path, number, score.clip(-1, 1))
            )
        report(len(rows) / len(edges))
    unscored = _unscored(graph, every, batch.runs, row_of)
    _warn(graph, unscored)
    scored.sort(key=lambda loop: (-loop.importance, loop.path))
    kept, times = scored[:most], batch.timeline.times(batch.timeline.saves)
    numbers = {
        old: new for new, old in enumerate(dict.fromkeys(loop.partition for loop in kept), 1)
    }

    def over_time(dim: str, rows: Scores | list[Scores]) -> LabelledArray:
        values = np.array(rows, float).reshape(len(rows), *batch.sizes.values(), len(times))
        return LabelledArray((*batch.sizes, dim, "time"), np.moveaxis(values, 0, -2), {})

    def along(dim: str, values: Sequence[str | int], kind: type = str) -> LabelledArray:
        return LabelledArray((dim,), np.array(values, kind), {})

    coords = {name: each for name, each in batch.coords().items() if each.dims[0] in batch.sizes}
    unit = batch.compiled.definition.clock.unit
    coords |= {
        "time": LabelledArray(("time",), times, {"units": unit} if unit else {}),
        "loop": along("loop", list(range(1, len(kept) + 1)), int),
        "path": along("loop", [loop.path for loop in kept]),
        "polarity": along("loop", [_polarity(loop.score) for loop in kept]),
        "partition": along("loop", [numbers[loop.partition] for loop in kept], int),
        "scored": along("loop", [loop.path not in unscored for loop in kept], bool),
        "link": along("link", list(range(1, len(edges) + 1)), int),
        "cause": along("link", [graph.names[cause] for cause, _ in graph.edges]),
        "effect": along("link", [graph.names[effect] for _, effect in graph.edges]),
    }
    variables = {
        "score": over_time("loop", [loop.score for loop in kept]),
        "link_score": over_time(
            "link", totals(graph.scores) / totals(np.ones(graph.scores.shape[1], np.float32))
        ),
    }
    attrs = {
        **batch.attrs(),
        "complete": int(is_complete and len(kept) == len(scored)),
        "found": len(scored),
        "unscored": len(unscored),
        "shortened": sum(effort < 1 for effort in efforts.values()),
    }
    return Results(variables, coords, tuple(batch.sizes), attrs).dataset()


def _unscored(graph: Graph, found: list[_Route], runs: int, row_of: dict[Edge, int]) -> list[str]:
    """The loops that score 0 throughout some run, although each of their links is at work."""
    rows: dict[str, list[list[int]]] = defaultdict(list)
    for path, links in found:
        rows[path].append(links)

    def steps(flags: NDArray[np.bool_], path: str) -> Any:
        """For each run, at how many steps all of a loop's links are flagged."""
        together = np.any([flags[links].all(axis=0) for links in rows[path]], axis=0)
        return np.count_nonzero(together.reshape(runs, -1), axis=1)

    has_score = graph.scores != 0
    silent = {path: is_silent for path in rows if (is_silent := steps(has_score, path) == 0).any()}
    if not silent:
        return []
    is_acting = np.zeros_like(has_score)
    causes = [graph.edges[links[0]][0] for path in silent for links in rows[path]]
    for edge, acting in graph.acting(causes).items():
        if edge in row_of:
            is_acting[row_of[edge]] = acting != 0
    opaque = {node for node, name in graph.names.items() if split_name(name)[0] in graph.opaque}
    is_acting[[effect in opaque for _, effect in graph.edges]] = True
    return [path for path in silent if (silent[path] & (steps(is_acting, path) > 1)).any()]


def _warn(graph: Graph, unscored: list[str]) -> None:
    if unscored:
        warn(
            f"{counted(len(unscored), 'loop')} could not be scored: "
            f"{listing(sorted(unscored, key=len), 3)}. Every link acts, but a change does not pass"
            " along all of them within one step, as through a periodic review or where"
            " two effects cancel. A score of 0 does not mean idle there, and the other loops'"
            " shares may be too large"
        )
    if graph.opaque:
        warn(
            f"loops through {listing(sorted(graph.opaque))} could not all be scored or listed: the"
            " method cannot follow a change into such a draw, or into the place or time of such a"
            " delay. The other loops' shares may be too large"
        )
    if graph.skipped:
        warn(
            f"loops through {listing(sorted(graph.skipped))} could not be scored, as they have too"
            " many pairs of elements; the other loops' shares may be too large"
        )


def _relative(graph: Graph, found: list[_Route]) -> dict[str, Scores]:
    """Each loop's share of all the loop scores of its partition, with its sign."""
    if not found:
        return {}
    memory.check_fits(
        32.0 * len(found) * graph.scores.shape[1],
        "the loop scores",
        "make fewer runs, or use save_every=",
    )
    rows = np.concatenate([links for _, links in found])
    loop_of = np.repeat(np.arange(len(found)), [len(links) for _, links in found])
    used, columns = np.unique(rows, return_inverse=True)
    passes, links = (
        sparse.csr_array((np.ones(len(rows)), (loop_of, columns))),
        graph.scores[used].astype(float),
    )
    with np.errstate(all="ignore"):
        sizes = passes @ np.log(abs(links))
        scores = np.nan_to_num(np.exp(sizes - sizes.max(axis=0)).astype(np.float32), copy=False)
    scores *= 1 - 2 * (passes.astype(np.int8) @ (links < 0).view(np.int8) & 1)
    merged: dict[str, Scores] = {}
    for (path, _), score in zip(found, scores, strict=True):
        old = merged.get(path)
        merged[path] = score if old is None else old + score  # a belt keeps several tallies
    total = np.sum([abs(score) for score in merged.values()], axis=0).clip(1e-30)
    return {path: score / total for path, score in merged.items()}


def _path(graph: Graph, loop: Loop) -> str:
    """From its first stock. A conveyor's belt and its contents have one name."""
    turn = min(range(len(loop)), key=lambda i: (loop[i] not in graph.stocks, graph.names[loop[i]]))
    names = [
        name for name, _ in groupby(graph.names[node] for node in (*loop[turn:], *loop[:turn]))
    ]
    return ARROW.join(names[:-1] if names[1:] and names[0] == names[-1] else names)


def _polarity(score: Scores) -> str:
    return {(True, False): "R", (False, True): "B"}.get(
        (bool((score > 0).any()), bool((score < 0).any())), "?"
    )


def _is_dense(edges: NDArray[np.intp]) -> bool:
    """Whether a partition surely has too many loops to list: it has its cyclomatic number."""
    nodes = np.unique(edges[:, 0])
    return int(np.isin(edges[:, 1], nodes).sum()) - len(nodes) + 1 > _LISTED


def _efforts(links: dict[int, int]) -> dict[int, float]:
    """The share of a whole search that each partition gets. The largest always has a whole one."""
    _, *others = sorted(links, key=links.__getitem__, reverse=True) or [0]
    share = _MOST_SEARCHED / max(sum(links[number] for number in others), _MOST_SEARCHED)
    return dict.fromkeys(others, max(share, _LEAST_EFFORT))


def loops_in(
    edges: NDArray[np.intp], scores: Scores, stocks: set[int], effort: float = 1
) -> tuple[list[Loop], bool]:
    """The loops of one partition, and whether they are all. `effort` is a share of the search."""
    if not _is_dense(edges):
        every = list(islice(nx.simple_cycles(nx.DiGraph(edges.tolist())), _LISTED + 1))
        if len(every) <= _LISTED:
            return list(map(tuple, every)), True
    times, most = (round(count * effort**0.5) for count in (_TIMES, _STARTS))
    nodes, ends = np.unique(edges, return_inverse=True)
    starts = np.flatnonzero(np.isin(nodes, list(stocks)))
    starts = starts if len(starts) else np.arange(len(nodes))
    active = np.flatnonzero(scores.any(axis=0))
    dice = np.random.default_rng(0)
    found: dict[Loop, None] = {}
    for column in np.unique(
        active[np.linspace(0, len(active) - 1, times).astype(int)] if len(active) else active
    ):
        some = dice.permutation(starts)[:most]
        for loop in _strongest(ends.reshape(-1, 2), abs(scores[:, column]).astype(float), some):
            turn = loop.index(min(loop))
            found[tuple(nodes[[*loop[turn:], *loop[:turn]]].tolist())] = None
    return list(found), False


def _strongest(
    ends: NDArray[np.intp], strength: NDArray[np.float64], starts: NDArray[np.intp]
) -> Iterator[Loop]:
    """For each link, and for each stock, the strongest loop that it is on.

    A link counts by its share of the strongest link into its effect, which makes this a search for
    shortest paths. The loops that it finds are then ranked by their true scores.
    """
    size = int(ends.max()) + 1
    (cause, effect), strength = ends[strength > 0].T, strength[strength > 0]
    best = np.zeros(size)
    np.maximum.at(best, effect, strength)
    length = np.log(best[effect] / strength) + 1e-3
    partition = partitions(size, np.array([cause, effect]))  # idle links break many loops
    on_loop = partition[cause] == partition[effect]
    cause, effect, length = cause[on_loop], effect[on_loop], length[on_loop]
    if not len(starts := starts[np.isin(starts, cause)]):
        return
    matrix = sparse.csr_array((length, (cause, effect)), shape=(size, size))
    out, previous = dijkstra(matrix, indices=starts, return_predecessors=True)
    back, following = dijkstra(matrix.T, indices=starts, return_predecessors=True)
    around = out[:, cause] + length + back[:, effect]
    rows = np.concatenate([np.arange(len(starts)), around.argmin(axis=0)])
    links = np.concatenate([around.argmin(axis=1), np.arange(len(length))])
    lengths = around[rows, links]
    _, distinct = np.unique(lengths.round(11), return_index=True)
    for place in sorted({*distinct[:_EACH_TIME].tolist(), *range(len(starts))}):
        if np.isfinite(lengths[place]):
            row, link = rows[place], links[place]
            loop = [
                *reversed(_walk(previous[row].data, cause[link])),
                *_walk(following[row].data, effect[link])[:-1],
            ]
            if len(set(loop)) == len(loop):
                yield tuple(loop)


def _walk(steps: memoryview, node: int) -> list[int]:
    path = [int(node)]
    while (node := steps[path[-1]]) >= 0:
        path.append(node)
    return path
