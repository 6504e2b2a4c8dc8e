"""How far each link bends, and which way: around labels, clear of other links, and outward."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from sdflow.definition import Link
from sdflow.diagram.geometry import Arc, xy
from sdflow.diagram.layout.bodies import Body, box_table
from sdflow.diagram.layout.cost import LINK, Costs, Points, Rows, Truths, crossing

_TURNS = np.array([way * turn for turn in (0.3, 0.7, 1.1, 1.5, 2.0, 2.5, 3.0) for way in (1, -1)])
_PRETTIEST = 0.8
_SHARES = np.linspace(0, 1, 61)
_MIDDLE = len(_SHARES) // 2
# Each turn's arc from 0 to 1; any other is one of these, scaled and turned.
_ARCS = np.array([[Arc(0, 1, turn).at(share) for share in _SHARES] for turn in _TURNS])
_COARSE = 6  # crossings are found with every so many points
_REACH = 14.0  # beyond which a shape costs a link nothing
_SOLID = 7.0  # the cost of touching a shape
_SHORTEST = 45.0  # of the part of a link that shows
_PIPE_ROOM, _CROSSING = 4.0, 20.0  # a link that stays near a pipe for longer runs along it
_ELBOW_ROOM = 16.0  # between two arrowheads


def bent(links: Sequence[Link], bodies: Sequence[Body], passes: int) -> list[Link]:
    """The links, each with the point that its arc goes through."""
    if not links:
        return []
    arcs = _arcs(links, bodies)
    costs, tips = _obstruction(links, arcs, bodies)
    costs += _ugliness(links, arcs)
    chosen, every = costs.round(6).argmin(1), np.arange(len(links))
    ends = np.array([(link.source, link.target) for link in links])
    meeting = (ends[:, None, :, None] == ends[:, None]).any((2, 3))
    for _ in range(passes if len(links) > 1 else 0):
        for i in every:
            others = every != i
            settled = arcs[others, chosen[others]], tips[others, chosen[others]]
            clashes = partial(_clashes, *settled, meeting[i, others], arcs[i], tips[i])
            # Most turns lose on their own cost, before their clashes are counted.
            bar = costs[i, chosen[i]] + clashes(chosen[i, None])[0]
            hopeful = np.flatnonzero(costs[i] < bar + 1e-6)
            if len(hopeful) > 1:
                chosen[i] = hopeful[(costs[i, hopeful] + clashes(hopeful)).round(6).argmin()]
    middles = arcs[every, chosen, _MIDDLE].round().tolist()
    return [replace(link, via=xy(middle)) for link, middle in zip(links, middles, strict=True)]


def blocked_links(links: Sequence[Link], bodies: Sequence[Body]) -> set[Link]:
    """The links that would run over a shape, however they were bent."""
    if not links:
        return set()
    costs, _ = _obstruction(links, _arcs(links, bodies), bodies)
    return {link for link, cost in zip(links, costs.min(1).round(6), strict=True) if cost > _SOLID}


def _arcs(links: Sequence[Link], bodies: Sequence[Body]) -> Points:
    """Points by link, turn and share of the way."""
    places = {key: point for body in bodies for key, point in body.points().items()}
    starts = np.array([places[link.source] for link in links])[:, None, None]
    ends = np.array([places[link.target] for link in links])[:, None, None]
    points: Points = starts + (ends - starts) * _ARCS
    return points.view(np.float64).round(3).view(np.complex128)


def _obstruction(
    links: Sequence[Link], arcs: Points, bodies: Sequence[Body]
) -> tuple[Costs, Points]:
    """By link and turn: the cost of running over other things, and the two ends of what shows."""
    keys, table = box_table(bodies)
    sides = table.astype(np.float32)
    x, y = (part.reshape(-1, len(_SHARES)).astype(np.float32) for part in (arcs.real, arcs.imag))
    key = np.array(keys)

    def gaps(arc: Rows | slice, box: Rows) -> NDArray[np.float32]:
        centre_x, centre_y, wide, tall = sides[box].T[..., None]
        across, down = np.abs(x[arc] - centre_x) - wide, np.abs(y[arc] - centre_y) - tall
        return np.asarray(np.maximum(across, down))

    boxes_of = {shape: number for number, shape in enumerate(keys)}
    ends = [(boxes_of[link.source], boxes_of[link.target]) for link in links]
    sources, targets = np.array(ends).repeat(arcs.shape[1], 0).T
    shown = np.minimum(*(gaps(slice(None), own) for own in (sources, targets))) > 0
    spacing = np.abs(arcs[..., 1] - arcs[..., 0]).ravel()
    costs = 2 * np.maximum(1 - spacing * shown.sum(1) / _SHORTEST, 0)

    arc, box = _in_reach(x, y, sides)
    foreign = (box != sources[arc]) & (box != targets[arc])
    arc, box = arc[foreign], box[foreign]
    apart, is_pipe = gaps(arc, box), key[box] == 0
    nearness = np.minimum(np.maximum(1 - apart / _REACH, 0), 1.15) * shown[arc]
    touching = nearness.max(1).astype(np.float64) ** 3 * np.where(is_pipe, 1.3, _SOLID)
    passing = 0.03 * spacing[arc] * nearness.sum(1, np.float64)
    costs += np.bincount(arc, touching + passing, len(costs))
    beside, (pairs, shares) = np.zeros_like(shown), np.nonzero(apart[is_pipe] < _PIPE_ROOM)
    beside[arc[is_pipe][pairs], shares] = True
    costs += 0.25 * np.maximum(spacing * (beside & shown).sum(1) - _CROSSING, 0)

    first_and_last = np.stack([shown.argmax(1), -1 - shown[:, ::-1].argmax(1)], 1)
    tips = np.take_along_axis(arcs, first_and_last.reshape(len(links), -1, 2), 2)
    return costs.reshape(len(links), -1), tips


def _in_reach(
    x: NDArray[np.float32], y: NDArray[np.float32], sides: NDArray[np.float32]
) -> tuple[Rows, ...]:
    """The pairs of an arc and a box that may be near one another."""
    near = np.ones((len(x), len(sides)), np.bool_)
    for along, centre, half in zip((x, y), sides.T[:2], sides.T[2:] + _REACH, strict=True):
        near &= along.min(1)[:, None] <= centre + half
        near &= along.max(1)[:, None] >= centre - half
    return np.nonzero(near)


def _ugliness(links: Sequence[Link], arcs: Points) -> Costs:
    """A link looks best with a gentle bend, away from the middle of the loop that it closes."""
    chords = (arcs[:, 0, 0] + arcs[:, 0, -1]) / 2
    bulges = arcs[:, :, _MIDDLE] - chords[:, None]
    costs = 0.5 * np.abs(np.abs(_TURNS) - _PRETTIEST) + 1.2 * np.abs(bulges) / LINK
    sources, targets = np.array([(link.source, link.target) for link in links]).T
    follows = sources[:, None] == targets
    near = follows | follows.T
    near |= ~near.any(1)[:, None]
    inward = (near * chords).sum(1) / near.sum(1) - chords
    return np.asarray(costs + 0.4 * ((bulges * inward.conj()[:, None]).real.round(3) > 0))


def _clashes(
    others: Points, their_tips: Points, meeting: Truths, arcs: Points, tips: Points, turns: Rows
) -> Costs:
    """What some of a link's turns cost against the other links, of which some meet it."""
    clashes = _crossings(arcs[turns], others) + _crowding(tips[turns], their_tips)
    return 1.5 * (clashes + _alongside(arcs[turns], others[meeting]))


def _crossings(arcs: Points, others: Points) -> Costs:
    """How many of the other arcs each of these crosses."""
    mine, theirs = arcs[:, ::_COARSE, None].round(), others[:, ::_COARSE].round()
    starts, ends = theirs[:, :-1], theirs[:, 1:]
    near = np.ones(starts.shape, np.bool_)
    for own, start, end in (
        (mine.real, starts.real, ends.real),
        (mine.imag, starts.imag, ends.imag),
    ):
        near &= (np.maximum(start, end) >= own.min()) & (np.minimum(start, end) <= own.max())
    crossed = crossing(mine[:, :-1], mine[:, 1:], starts[near], ends[near])
    return np.asarray(crossed.sum((1, 2)), np.float64)


def _alongside(arcs: Points, others: Points) -> Costs:
    """How far each arc runs so close to the others that they would be hard to tell apart."""
    inner = arcs[:, _COARSE:-_COARSE:2, None, None]
    x, y = inner.real - others.real, inner.imag - others.imag
    nearness = np.maximum(1 - np.sqrt((x * x + y * y).min(-1)) / _ELBOW_ROOM, 0).sum((1, 2))
    return np.asarray(nearness * np.abs(arcs[:, 2] - arcs[:, 0]) / _SHORTEST)


def _crowding(tips: Points, others: Points) -> Costs:
    """How near each arc's ends are to those of other arcs. Only tails may share a place."""
    nearness = np.maximum(1 - np.abs(tips[:, None, :, None] - others[:, None]) / _ELBOW_ROOM, 0)
    return np.asarray((nearness * [[0.2, 3], [3, 2]]).sum((1, 2, 3)))
