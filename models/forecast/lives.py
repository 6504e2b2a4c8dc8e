"""When an item began to sell, and whether it has stopped: by silences too long for chance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import betaln
from scipy.stats import false_discovery_control

from .smoothing import Floats

Ints = NDArray[np.int_]
Flags = NDArray[np.bool_]
_ENDED, _NEW = 0.001, 0.005  # how seldom a steady item has so long a silence at its end, or start
_FALSELY = 0.005  # the share of ended items that may only be unlucky
_SMALL, _REGULAR = 0.25, 10  # of an item's usual sale; the sales that show it
_FEWEST = 2  # items that came back, before any other is expected to
_LONGER = 3  # times the longest silence that an item came back from
_LIKELY = 0.1  # the least chance of coming back that keeps an item stocked


@dataclass(frozen=True)
class Silences:
    """By item: what the silence since its last sale means."""

    ended: Flags
    paused: Flags  # as silent as an ended one, where such items often come back
    quiet: Flags  # silent for half as long, at least
    came_back: int  # items that sold again after they would have counted as ended
    rate: float  # a silence outlasts `x` times its present length with the chance `x ** -rate`

    @classmethod
    def of(cls, demand: Floats, season: Floats, born: Ints, least: int, ahead: float) -> Silences:
        """The arrays are by item and period. Only a silence of `least` periods ends an item."""
        lives = [(demand[n, at:], season[n, at:]) for n, at in enumerate(born)]
        chance, sooner = (
            np.array([_chances(*life, wait)[-1] for life in lives]) for wait in (least, least // 2)
        )
        # Among many steady items, some are silent by chance.
        silent = (chance < _ENDED) & (false_discovery_control(chance) < _FALSELY)
        returns, waited, longest = np.array([_comebacks(*life, least) for life in lives]).T
        came_back = int(np.count_nonzero(returns))
        rate = returns.sum() / (waited.sum() + 1) * (came_back >= _FEWEST)
        since = (demand[:, ::-1] > 0).argmax(axis=1)
        back = chance_of_return(since, ahead, rate)
        paused = silent & (back >= _LIKELY) & (since <= _LONGER * longest.max())
        return cls(silent & ~paused, paused, sooner < _ENDED, came_back, float(rate))


def chance_of_silence(length: ArrayLike, busy: ArrayLike, idle: ArrayLike) -> Floats:
    """Of so many idle periods in a row, when the share of busy ones is beta(`busy`, `idle`)."""
    more, a, b = (np.asarray(x, float) for x in (length, busy, idle))
    return np.asarray(np.exp(betaln(a, b + more) - betaln(a, b)))


def chance_of_return(since: Ints, ahead: Ints | float, rate: float) -> Floats:
    """That an item which has been silent for `since` periods sells within `ahead` more."""
    return np.asarray(1 - (since / (since + ahead)) ** rate)


def without_strays(demand: Floats, least: int) -> Floats:
    """Without a sample or a last odd piece: a small sale that is `least` periods from any other."""
    sales = np.flatnonzero(demand > 0)
    if len(sales) < _REGULAR:
        return demand
    gaps = np.diff(sales, prepend=-np.inf, append=len(demand))
    is_small = demand[sales] <= _SMALL * np.median(demand[sales])
    strays = sales[is_small & (gaps[:-1] > least) & (gaps[1:] > least)]
    return np.where(np.isin(np.arange(len(demand)), strays), 0, demand)


def first_period(demand: Floats) -> int:
    """Of one item's life. NaN marks the periods before its record."""
    on_record, sales = int(np.isnan(demand).sum()), np.flatnonzero(demand > 0)
    if len(sales) < 2:
        return on_record
    chance = _silent(len(sales) - 1, len(demand) - sales[0] - 1, sales[0] - on_record)
    return int(sales[0]) if chance < _NEW else on_record


def _silent(sales: int, periods: float, silence: ArrayLike) -> Floats:
    """The chance of so long a silence, for an item that sold in `sales` of so many periods."""
    quiet = max(periods - sales, 0) + 0.5
    return chance_of_silence(silence, sales + 0.5, quiet)


def _chances(demand: Floats, season: Floats, least: int) -> Floats:
    """Of the last silence, at each length from 0. It is 1 while that is too short to judge.

    A silence out of season counts for little. So does one that the item has come back from.
    """
    sales = np.flatnonzero(demand)
    if not len(sales):
        return np.ones(1)
    before, after = np.split(season, [sales[-1] + 1])
    silence = np.append(0, after.cumsum())
    is_long = np.arange(len(silence)) >= max(least, 2 * np.diff(sales).max(initial=0))
    chance = _silent(len(sales) - 1, before.sum() - 1, silence)
    return np.where(is_long & (silence >= least), chance, 1)


def _comebacks(demand: Floats, season: Floats, least: int) -> tuple[int, float, int]:
    """How often it sold after it seemed to have ended; all its waits in log time; the longest."""
    sales = np.flatnonzero(demand)
    ends = np.append(sales, len(demand))[1:]
    gaps, overcome, waited = ends - sales, [], 0.0
    longest = np.maximum.accumulate(np.append(0, gaps))[:-1]
    for end in ends[(gaps > least) & (gaps > 2 * longest)]:
        if (over := _chances(demand[:end], season[:end], least) < _ENDED).any():
            overcome += [len(over)] * int(end < len(demand))
            waited += np.log(len(over) / over.argmax())
    return len(overcome), waited, max(overcome, default=0)
