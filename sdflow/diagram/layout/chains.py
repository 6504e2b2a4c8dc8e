"""Stocks and flows set out on a grid: the longest run on one line, its branches on others.

Stocks stand in even rows and columns, and valves between them.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise, product

Cell = tuple[int, int]  # column and row


@dataclass(frozen=True, slots=True)
class Flow:
    """A flow between two stocks; None is a cloud."""

    name: str
    source: str | None
    target: str | None


@dataclass(frozen=True, slots=True)
class Route:
    """A flow's way across the grid, by its ends and the corners between them."""

    flow: Flow
    valve: Cell
    way: tuple[Cell, ...]

    @classmethod
    def along(cls, flow: Flow, start: Cell, valve: Cell, end: Cell) -> Route:
        """Along the valve's row, turning up or down to reach each end."""
        way = start, (start[0], valve[1]), (end[0], valve[1]), end
        return cls(flow, valve, tuple(dict.fromkeys(way)))

    @property
    def ends(self) -> tuple[tuple[str | None, Cell], ...]:
        return (self.flow.source, self.way[0]), (self.flow.target, self.way[-1])

    def passed(self) -> set[Cell]:
        """The cells between its ends."""
        stretches = (product(_span(a[0], b[0]), _span(a[1], b[1])) for a, b in pairwise(self.way))
        return {cell for cells in stretches for cell in cells} - {self.way[0], self.way[-1]}


@dataclass
class Chain:
    """Stocks that are joined by flows."""

    stocks: dict[str, Cell] = field(default_factory=dict)
    routes: list[Route] = field(default_factory=list)
    _solid: set[Cell] = field(default_factory=set)  # stocks, valves and clouds
    _piped: set[Cell] = field(default_factory=set)

    def add(self, routes: Iterable[Route]) -> None:
        for route in routes:
            self.routes.append(route)
            self.stocks |= {stock: cell for stock, cell in route.ends if stock}
            self._solid |= {route.valve, *(cell for _, cell in route.ends)}
            self._piped |= route.passed()

    def trouble(self, routes: Sequence[Route]) -> int:
        """How badly routes would get in the way. Pipes may cross, but nothing else may."""
        trouble = 0
        for route in routes:
            new = {route.valve, *(cell for stock, cell in route.ends if stock not in self.stocks)}
            passed = route.passed()
            trouble += 60 * len(new & self._solid) + 40 * len(new & self._piped)
            trouble += 30 * len(passed & self._solid) + 3 * len(passed & self._piped)
            trouble += len(passed) // 2
        return trouble


def chains(flows: Sequence[Flow]) -> Iterator[Chain]:
    """Each begins with its longest run of flows, and the longest of those comes first."""
    pending, filled = {flow.name: flow for flow in flows}, {flow.target for flow in flows} - {None}
    onward, firsts = _by_end(flows, forward=True), sorted(flows, key=lambda f: f.source in filled)
    openings = (_run(flow, onward, Chain(), forward=True) for flow in firsts)
    for run in sorted(openings, key=lambda run: -len(run)):
        if run[0].name in pending:
            chain = Chain()
            while run:
                chain.add(min(_placings(run, chain), key=chain.trouble))
                for flow in run:
                    del pending[flow.name]
                run = _next_run(pending.values(), chain)
            yield chain


def _next_run(pending: Collection[Flow], chain: Chain) -> list[Flow]:
    """The longest run of flows that grows from the chain, through stocks that it lacks."""
    onward, back = (_by_end(pending, forward=forward) for forward in (True, False))
    runs = [_run(f, onward, chain, forward=True) for f in pending if f.source in chain.stocks]
    runs += [_run(f, back, chain, forward=False) for f in pending if f.target in chain.stocks]
    return max(runs, key=len, default=[])


def _by_end(flows: Iterable[Flow], *, forward: bool) -> dict[str | None, list[Flow]]:
    """The flows that leave each stock, or else those that enter it."""
    found = defaultdict(list)
    for flow in flows:
        found[flow.source if forward else flow.target].append(flow)
    return found


def _run(
    first: Flow, onward: dict[str | None, list[Flow]], chain: Chain, *, forward: bool
) -> list[Flow]:
    """The longest way on from a flow, or back from it, that a breadth-first search finds."""

    def ends(flow: Flow) -> tuple[str | None, str | None]:
        return (flow.source, flow.target) if forward else (flow.target, flow.source)

    runs, seen = [[first]], {*chain.stocks, *ends(first)}
    for run in runs:
        reached = ends(run[-1])[1]
        for flow in onward[reached] if reached and reached not in chain.stocks else []:
            beyond = ends(flow)[1]
            if beyond is None or beyond not in seen:
                seen.add(beyond)
                runs.append([*run, flow])
    return max(runs, key=len)[:: 1 if forward else -1]


def _placings(run: Sequence[Flow], chain: Chain) -> Iterator[list[Route]]:
    """The places where a run could go, the most natural first."""
    start = chain.stocks.get(run[0].source or "")
    end = chain.stocks.get(run[-1].target or "")
    column, row = start or end or (0, 0)
    way = 2 if start else -2  # outflows hang beneath their stock, and inflows stand above
    lanes = [row + way * side * n for n in range(len(chain.routes) + 2) for side in (1, -1)][1:]
    if start and end:
        yield from ([route] for route in _bridges(run[0], start, end, lanes))
        return
    for lane in lanes:
        if abs(lane - row) == 2 and len(run) == 1 and not (run[0].source and run[0].target):
            cloud = column, lane
            yield [Route(run[0], (column, (row + lane) // 2), (start or cloud, end or cloud))]
        first = column - 2 * len(run) if end else column
        stops = [(first + 2 * i, lane) for i in range(len(run) + 1)]
        stops[0], stops[-1] = start or stops[0], end or stops[-1]
        stretches = zip(run, pairwise(stops), strict=True)
        yield [Route.along(flow, a, (a[0] + 1, lane), b) for flow, (a, b) in stretches]


def _bridges(flow: Flow, start: Cell, end: Cell, lanes: Sequence[int]) -> Iterator[Route]:
    """The ways between two stocks that are both in place, with the valve near the source."""
    column, step = start[0], 1 if end[0] > start[0] else -1
    if column != end[0]:
        places = product(lanes, range(column + step, end[0], 2 * step))
        yield from (Route.along(flow, start, (valve, lane), end) for lane, valve in places)
        return
    step = 1 if end[1] > start[1] else -1
    yield Route(flow, (column, start[1] + step), (start, end))
    for first, last in ((start[1] + step, end[1] - step), (start[1] - 2 * step, end[1] + 2 * step)):
        for aside in (column + 1, column - 1, column + 3, column - 3) if first != last else ():
            corners = (column, first), (aside, first), (aside, last), (column, last)
            yield Route(flow, (aside, first + step), (start, *corners, end))


def _span(first: int, last: int) -> range:
    return range(min(first, last), max(first, last) + 1)
