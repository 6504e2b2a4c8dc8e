"""How untidy a layout is: overlaps, long links, crossings, and links that run through things.

Points are complex numbers. A layout is one point for each box, and many moves of one body are
judged at once. A link runs through a box if it crosses the box's diagonals.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

Points = NDArray[np.complex128]
Costs = NDArray[np.float64]
Rows = NDArray[np.intp]
Truths = NDArray[np.bool_]

LINK = 105.0  # the usual distance between a cause and its effect

_CLEAR, _CLEAR_IF_LINKED = 20 + 18j, 44 + 40j  # between two boxes, across and down
_CLEAR_OF_LINKS = 5 + 5j
_OVERLAP, _CRAMPED, _HEMMED_IN = 3.0, 0.2, 0.035  # for each pixel
_CROSSING, _NARROW = 1.6, 1.5
_NARROWEST = 0.88  # the cosine of the least angle between two links that meet
_GRAVITY = np.array([0.012, 0.13]) / LINK**2  # for each box; more on y makes a wide page
_STAY = np.zeros(1, np.complex128)


@dataclass(frozen=True)
class Boxes:
    """By box: its body, its centre from its point, and its half width and half height.

    `room` is the margin that it would like, for inputs that are still to be placed around it.
    `solidity` is the cost of a link that runs through it.
    """

    body: Rows
    offset: Points
    half: Points
    room: Costs
    solidity: Costs


class LayoutCost:
    """The ways in which boxes and links could clash. What lies within one body is left out."""

    def __init__(self, boxes: Boxes, links: Sequence[tuple[int, int]]) -> None:
        self.boxes, self.links = boxes, np.array(links, np.intp).reshape(-1, 2).T
        solid, count = np.flatnonzero(boxes.solidity), len(links)
        corner = boxes.half[solid] + _CLEAR_OF_LINKS
        corners, twice = np.hstack([corner, corner.conj()]), np.hstack([solid, solid])
        # The lines are the links and then the diagonals, each with the boxes that hold its ends.
        self.lines = np.hstack([self.links, [twice, twice]])
        self._offsets = np.zeros(self.lines.shape, np.complex128)
        self._offsets[:, count:] = boxes.offset[twice] + np.array([-corners, corners])
        (start, end), (first, last) = self.lines, boxes.body[self.lines]
        meet = (self.links[:, :, None] == start).any(0) | (self.links[:, :, None] == end).any(0)
        within = np.where(first == last, first, -1 - np.arange(len(first)))
        weights = np.hstack([np.full(count, _CROSSING), boxes.solidity[twice] / 2])
        self.may_cross = np.triu(~(meet | (within[:count, None] == within)), 1)
        self.weights = weights * self.may_cross
        self.forks = _forks(links)
        self.least, self.pixel = _clearances(boxes, self.links)

    def ends(self, layout: Points) -> Points:
        """Where each line starts, and where it ends."""
        return np.asarray(layout[self.lines] + self._offsets)

    def strains(self, layout: Points) -> Costs:
        """How long and tangled each link is."""
        (starts, ends), count = self.ends(layout), self.links.shape[1]
        tangle = self.weights * crossing(starts[:count, None], ends[:count, None], starts, ends)
        lengths = (np.abs(ends - starts)[:count] / LINK) ** 1.5
        return np.asarray(lengths + tangle.sum(1) + tangle.sum(0)[:count]).round(6)

    def crowded(self, layout: Points, gap: complex) -> list[int]:
        """The bodies that are closer to another than a gap."""
        centres, half, body = layout + self.boxes.offset, self.boxes.half, self.boxes.body
        depths = _depths(_xy(centres[:, None] - centres), _xy(half[:, None] + half + gap))
        return sorted(set(body[((depths > 0) & (body[:, None] != body)).any(1)].tolist()))

    def is_clear(self, layout: Points, body: int, moves: Points, gap: complex) -> Truths:
        """Whether each move would leave a gap all around a body."""
        centres, half, own = layout + self.boxes.offset, self.boxes.half, self.boxes.body == body
        apart = (centres[own, None] - centres[~own]).ravel() + moves[:, None]
        least = (half[own, None] + half[~own]).ravel() + gap
        return np.asarray((_depths(_xy(apart), _xy(least)) <= 0).all(1))


class Move:
    """The part of the cost that changes when one body moves."""

    def __init__(self, whole: LayoutCost, body: int) -> None:
        self._whole, own = whole, whole.boxes.body == body
        self._own = own.nonzero()[0]
        starts, ends = own[whole.lines]
        count = whole.links.shape[1]
        # By line: how far its reach and its centre go with the body. Both are doubled throughout.
        self._shares = np.array([ends - 1.0 * starts, ends + 1.0 * starts])
        moving, leaving = starts | ends, (starts != ends)[:count]
        pairs = ((moving[:count, None] | moving) & whole.may_cross).ravel().nonzero()[0]
        self._pairs, self._weights = np.array(divmod(pairs, len(moving))), whole.weights.take(pairs)
        links = whole.links[:, leaving]
        self.links = np.where(own[links[0]], links, links[::-1])
        """The ends of the links that join it to other bodies, its own first."""
        least, weights = whole.least[self._own].ravel(), whole.pixel[self._own].ravel()
        felt = (weights > 0).nonzero()[0]
        self._close = np.array([self._own[felt // (3 * len(own))], felt % len(own)])
        self._least, self._pixel = _xy(least[felt]), weights[felt]
        hub, one, other = own.take(whole.forks)
        forks = whole.forks.compress((hub != one) | (hub != other), 1)
        self._arms = np.concatenate([self.links[::-1], forks[:2], forks[::2]], 1)
        self._arm_shares = (own[self._arms[1]] - 1.0 * own[self._arms[0]])[:, None]

    def cost(self, layout: Points) -> float:
        spacing = self._spacing(layout, _STAY, np.zeros(2)) + self._linking(layout, _STAY)
        return float(spacing[0] + _Tangle(*self._near(layout, np.zeros(2))).now)

    def best(self, layout: Points, moves: Points) -> int:
        """The move that costs least. If the first is to stay, most lose to it on spacing alone."""
        farthest = np.abs(_xy(moves)).max(0)
        costs = self._spacing(layout, moves, farthest) + self._linking(layout, moves)
        costs += self._sprawl(layout, moves)
        tangle = _Tangle(*self._near(layout, farthest))
        hopeful = np.arange(len(moves))
        if not moves[0]:
            hopeful = (costs < costs[0] + tangle.now + 1e-6).nonzero()[0]
        if len(hopeful) == 1:
            return int(hopeful[0])
        return int(hopeful[(costs[hopeful] + tangle.after(moves[hopeful])).round(6).argmin()])

    def _spacing(self, layout: Points, moves: Points, farthest: Costs) -> Costs:
        own, others = (layout + self._whole.boxes.offset).take(self._close)
        apart, least = _xy(own - others), self._least
        near = (_depths(apart, least + farthest) > 0).nonzero()[0]
        # Single precision holds these pixels exactly, and is faster.
        gaps, needed = (each.take(near, 0).T.astype(np.float32, "C") for each in (apart, least))
        lacking = np.abs(gaps[..., None] + _xy(moves).T.astype(np.float32, "C")[:, None])
        across, down = np.subtract(needed[..., None], lacking, out=lacking)
        return np.asarray(self._pixel[near] @ np.maximum(np.minimum(across, down), 0))

    def _linking(self, layout: Points, moves: Points) -> Costs:
        """The cost of long links, and of narrow angles between links that meet."""
        (starts, ends), count = layout[self._arms], self.links.shape[1]
        arms = (ends - starts)[:, None] + self._arm_shares * moves
        x, y = arms.real, arms.imag
        lengths = np.maximum(np.sqrt(x * x + y * y), 1)
        costs = (lengths[:count] * np.sqrt(lengths[:count])).sum(0) / LINK**1.5
        if forks := (len(arms) - count) // 2:
            left, right = slice(count, -forks), slice(-forks, None)
            cosines = (arms[left] * arms[right].conj()).real / (lengths[left] * lengths[right])
            costs += np.maximum(cosines - _NARROWEST, 0).sum(0) * (_NARROW / (1 - _NARROWEST))
        return np.asarray(costs)

    def _sprawl(self, layout: Points, moves: Points) -> Costs:
        """How much more the boxes would stray from their middle."""
        own, share = len(self._own), len(self._own) / len(layout)
        astray = layout[self._own].sum() - share * layout.sum()
        return np.asarray((_xy(moves) * _xy(2 * astray + own * (1 - share) * moves)) @ _GRAVITY)

    def _near(self, layout: Points, farthest: Costs) -> tuple[Points, Costs, Rows, Costs]:
        starts, ends = self._whole.ends(layout)
        lines, (first, second) = np.array([ends - starts, ends + starts]), self._pairs
        reach, centres = np.abs(_xy(lines[0])) + farthest, lines[1]
        least = reach.take(self._pairs, 0).sum(0) + 1
        near = np.flatnonzero(_depths(_xy(centres[first] - centres[second]), least) > 0)
        return lines, self._shares, self._pairs.take(near, 1), self._weights[near]


class _Tangle:
    """The cost of the pairs of lines that cross.

    Two lines cross if the area that they span exceeds the area that either spans with the way from
    one's centre to the other's. Each of those areas changes in proportion to a move.
    """

    def __init__(self, lines: Points, shares: Costs, pairs: Rows, weights: Costs) -> None:
        self._shares, self._pairs, self._weights = shares, pairs, weights
        self._sides = _sides(lines, pairs)
        self._areas = _cross(*self._sides)
        self.now = self._cost(np.abs(self._areas))

    def after(self, moves: Points) -> Costs:
        (first, second), shares = self._sides, _sides(self._shares, self._pairs)
        levers = _xy((shares[1] * first - shares[0] * second).ravel())
        terms = np.concatenate([levers, self._areas.reshape(-1, 1)], 1)
        areas = terms @ np.array([moves.imag, -moves.real, np.ones(len(moves))])
        return self._cost(np.abs(areas, out=areas).reshape(3, -1, len(moves)))

    def _cost(self, sizes: Costs) -> Costs:
        first, second, both = sizes
        return np.asarray(self._weights @ (np.maximum(first, second) < both))


def total(moves: Sequence[Move], layout: Points) -> float:
    """A layout's whole cost, from the part of each of its bodies."""
    clashes = sum(move.cost(layout) for move in moves) / 2  # each has two sides
    return round(clashes + float((_xy(layout - layout.mean()) ** 2 @ _GRAVITY).sum()), 6)


def crossing(a: Points, b: Points, c: Points, d: Points) -> Truths:
    """Whether the line from a to b crosses that from c to d. Sharing an end is not crossing."""
    first, second, between = b - a, d - c, (c + d) - (a + b)
    sides = np.maximum(np.abs(_cross(first, between)), np.abs(_cross(second, between)))
    return np.asarray(sides < np.abs(_cross(first, second)))


def _sides(lines: NDArray[np.inexact], pairs: Rows) -> tuple[Points, Points]:
    """The two sides of each pair's three areas, from the lines' reaches and centres."""
    (first, second), centres = lines.take(pairs, 1)
    between = centres[1] - centres[0]
    return np.array([first, second, first]), np.array([between, between, second])


def _clearances(boxes: Boxes, links: Rows) -> tuple[Points, Costs]:
    """By box, kind of clearance and other box: how far apart they should be, and a pixel's cost."""
    halves, room = boxes.half[:, None] + boxes.half, boxes.room[:, None] + boxes.room
    linked = np.zeros(room.shape)
    linked[links[0], links[1]] = linked[links[1], links[0]] = _CRAMPED
    least = [halves + _CLEAR, halves + _CLEAR_IF_LINKED, halves + _CLEAR + room * (1.5 + 1j)]
    weights = np.stack([np.full(room.shape, _OVERLAP), linked, _HEMMED_IN * (room > 0)], 1)
    return np.stack(least, 1), weights * (boxes.body[:, None, None] != boxes.body)


def _forks(links: Sequence[tuple[int, int]]) -> Rows:
    """Each box where two links meet, and their other ends."""
    around = defaultdict(list)
    for start, end in links:
        around[start].append(end)
        around[end].append(start)
    forks = [(hub, *pair) for hub, ends in around.items() for pair in combinations(ends, 2)]
    return np.array([fork for fork in forks if len(set(fork)) == 3], np.intp).reshape(-1, 3).T


def _depths(apart: Costs, least: Costs) -> Costs:
    """How far each pair of boxes would have to move to be clear; less than 0 if they are."""
    lacking = least - np.abs(apart)
    return np.asarray(np.minimum(lacking[..., 0], lacking[..., 1]))


def _xy(points: Points) -> Costs:
    """The points with a last axis of x and y."""
    return points[..., None].view(np.float64)


def _cross(a: Points, b: Points) -> Costs:
    return (a.conj() * b).imag
