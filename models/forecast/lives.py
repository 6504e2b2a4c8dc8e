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
_FEWEST = 2  # items that came back, before any other is expected to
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
        returns, waited = np.array([_comebacks(*life, least) for life in lives]).T
        came_back = int(np.count_nonzero(returns))
        rate = returns.sum() / (waited.sum() + 1) * (came_back >= _FEWEST)
        since = (demand[:, ::-1] > 0).argmax(axis=1)
        paused = silent & (1 - (since / (since + ahead)) ** rate >= _LIKELY)
        return cls(silent & ~paused, paused, sooner < _ENDED, came_back, float(rate))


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
    logs = betaln(sales + 0.5, np.add(quiet, silence)) - betaln(sales + 0.5, quiet)
    return np.asarray(np.exp(logs))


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


def _comebacks(demand: Floats, season: Floats, least: int) -> tuple[int, float]:
    """How often an item sold again after it seemed to have ended; and the wait, in log time."""
    sales = np.flatnonzero(demand)
    ends = np.append(sales, len(demand))[1:]
    gaps, returns, waited = ends - sales, 0, 0.0
    longest = np.maximum.accumulate(np.append(0, gaps))[:-1]
    for end in ends[(gaps > least) & (gaps > 2 * longest)]:
        if (over := _chances(demand[:end], season[:end], least) < _ENDED).any():
            returns += int(end < len(demand))
            waited += np.log(len(over) / over.argmax())
    return returns, waited
