"""Stock levels from a history: chosen on a forecast, and tested on periods that they have not seen.

A study says how its model runs on given demand, and which level it prefers. The rest is shared.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

import sdflow as sd

from .forecast import Forecast, forecast
from .held_out import MARGINS, Floats, HeldOut, Replay, corrected, rolling_origins
from .histories import History
from .usual_rule import UsualRule, Z

Ints = NDArray[np.int_]
ByPool = Callable[[int], sd.Model]  # a study's model for a pool of some size
_POOLS = 2 ** np.array([14, 16, 17, 19])  # periods of demand that one sweep may draw on
_PATHS, _BATCHES = 32, 8  # the fewest paths of an item; the groups of them that give an error
_LEVELS, _BETWEEN = 16, 24  # simulated for each item; interpolated between two of those
_ROUNDS, _NEAR = 4, 1.2  # of finer grids; a shortage over the interpolated one that needs none
_LOW = np.array([0, 0.5, 0.8, 0.92])  # times a low demand over the time to cover
_MONTH, _MOST_SEASONAL = 28, 0.25  # the shortest outlook, in days; a share of the items


@dataclass(frozen=True)
class Past:
    """Demand by item and period, with NaN before an item's record."""

    demand: Floats
    period: str = "period"
    per_year: float | None = None
    dates: pd.DatetimeIndex | None = None
    spread_from: Ints | None = None
    holidays: NDArray[np.bool_] | None = None

    @classmethod
    def of(cls, history: History) -> Past:
        calendar = history.period, history.per_year, history.dates, history.spread_from
        return cls(history.demand, *calendar, history.holidays)

    def forecast(self, origin: int | None = None) -> Forecast:
        weekdays = None
        if self.dates is not None and self.period == "day":
            weekdays = np.asarray(self.dates.day_of_week)[:origin]
        totals = None if self.spread_from is None else self.spread_from[:origin]
        shut = None if self.holidays is None else self.holidays[:origin]
        return forecast(self.demand[:, :origin], self.per_year, weekdays, totals, shut)


@dataclass(frozen=True)
class Draws:
    """Each item's demand by path and period, of which the last `window` periods are measured."""

    rows: Ints
    paths: Sequence[NDArray[np.floating[Any]]]
    window: int
    mean: Floats  # by row: what the plan expects of a period
    sd: Floats

    def batch(self, number: int) -> Draws:
        return replace(self, paths=[paths[number::_BATCHES] for paths in self.paths])

    def only(self, row: int) -> Draws:
        own = slice(row, row + 1)
        return Draws(self.rows[own], self.paths[own], self.window, self.mean[own], self.sd[own])

    @property
    def pool_size(self) -> int:
        """Each run starts by copying the pool, so it holds only a few items' paths."""
        longest = max(paths.size for paths in self.paths)
        return int(_POOLS[min(np.searchsorted(_POOLS, 2 * longest), len(_POOLS) - 1)])

    def pools(self, size: int) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Some of the rows, where each one's paths begin, and all their paths end to end."""
        sizes, first = np.array([paths.size for paths in self.paths]), 0
        while first < len(sizes):
            ends = np.cumsum(sizes[first:])
            some = first + np.arange(max(int(np.searchsorted(ends, size, "right")), 1))
            pool = np.concatenate([self.paths[n].ravel() for n in some.tolist()]).astype(float)
            yield some, ends[: len(some)] - sizes[some], np.pad(pool, (0, size - len(pool)))
            first += len(some)


@dataclass(frozen=True)
class Options:
    """By item and option: a level under one of the study's policies, and what it comes to."""

    level: Floats
    policy: Ints
    stock: Floats
    short: Floats
    demand: Floats  # by item: the mean of a period

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        return self.level, self.policy, self.stock, self.short

    def at(self, choice: Ints) -> Options:
        """Those in the places `choice`, which has a row for each item."""
        places = choice.reshape(len(choice), -1)
        level, policy, stock, short = (np.take_along_axis(x, places, axis=1) for x in self.arrays)
        return Options(level, policy, stock, short, self.demand)

    def corrected(self, margin: float) -> Options:
        return replace(self, short=corrected(self.short, margin))


class Study(ABC):
    """One study's way of keeping stock. Arrays are by item."""

    cover: Ints  # the periods of demand that a level must cover
    cycle: Ints | int = 1  # the periods between orders; a replay begins with one
    policies = 1  # the first is to order up to the level
    review = 1  # what the periods of a test are a multiple of
    least_ahead = 1
    has_own_terms = False  # whether the items' targets or costs of a shortage differ
    holding: Floats | float = 1  # what a piece in stock costs
    effort = (12_000_000, 4000, 24_000)  # periods drawn: for all items; least and most for one

    @abstractmethod
    def run(self, draws: Draws, levels: Floats, policies: Ints) -> tuple[Floats, Floats]:
        """The mean stock and the share short, by row and level."""

    @abstractmethod
    def choose(self, options: Options) -> Ints:
        """Each item's best option. Levels rise within each policy."""

    @abstractmethod
    def exposure(self, before: Floats, after: Floats) -> tuple[Floats, Floats | float]:
        """What shortages in the demand `after` are a share of, and about the size of one."""

    @abstractmethod
    def over_time(self, draws: Draws, level: float, policy: int) -> tuple[Floats, Floats]:
        """The stock and the demand not met in each period, for one row with one path."""

    def grain(self, expected: Forecast) -> Floats:
        """What levels are multiples of."""
        return np.ones(len(self.cover))

    def with_tail(self, options: Options, draws: Draws, grain: Floats) -> Options:
        """The options, with what is known of shortages too rare for the draws to show."""
        return options

    def tried(self, draws: Draws, levels: Floats, policies: ArrayLike = 0) -> Options:
        each = np.broadcast_to(np.asarray(policies, int), levels.shape)
        return Options(levels, each, *self.run(draws, levels, each), draws.mean)


def pooled(m: sd.Model, size: int) -> sd.Expression:
    """Demand from the parameter "paths", beginning at the "first period"."""
    paths = m.param("paths", 0, dims=m.dimension("drawn period", size))
    return paths[sd.minimum(m.param("first period", 0) + sd.floor(sd.time) + 1, size)]


def end_to_end(m: sd.Model, **totals: sd.Expression) -> None:
    """Metrics for a run through an item's paths, which skip the warm-up that each begins with."""
    length, window, every = (m.param(name, 1) for name in ("path length", "window", "all paths"))
    measured = (sd.time % length >= length - window) & (sd.time < every)
    for name, value in totals.items():
        m.metric(f"total {name}", sd.over_time.sum(value * measured))


def run_end_to_end(model: ByPool, draws: Draws, design: pd.DataFrame, *names: str) -> list[Floats]:
    """The totals of `end_to_end`, as means of a period. They and `design` are by row and level."""
    each, found = len(design) // len(draws.rows), []
    for some, first, pool in draws.pools(draws.pool_size):
        count, length = np.array([draws.paths[n].shape for n in some]).T
        own = {"first period": first, "path length": length, "all paths": count * length}
        runs = model(len(pool)).sweep(
            design.iloc[some[0] * each : (some[-1] + 1) * each]
            .assign(**{name: values.repeat(each) for name, values in own.items()})
            .reset_index(drop=True),
            params={"paths": pool, "window": draws.window},
            outputs=[f"total {name}" for name in names],
            stop=float((count * length).max()),
            dt=1,
            engine="native",  # one sweep may be small, but a plan makes many
            plain=True,
        )
        totals = np.reshape([runs[f"total {name}"] for name in names], (len(names), -1, each))
        found.append(totals / (count * draws.window)[:, None])
    return list(np.concatenate(found, axis=1))


def run_once(model: ByPool, draws: Draws, design: pd.DataFrame, *names: str) -> list[Floats]:
    """Some variables in each measured period, for one row with one path."""
    ((_, _, pool),) = draws.pools(draws.pool_size)
    clock: dict[str, Any] = {"stop": draws.paths[0].size - 1, "dt": 1, "save_every": 1}
    runs = model(len(pool)).sweep(
        design, params={"paths": pool}, outputs=list(names), plain=True, **clock
    )
    return [runs[name].ravel()[-draws.window :] for name in names]


class Planner:
    """Plans from each origin and replays what followed; then plans on the whole history."""

    def __init__(
        self,
        study: Study,
        past: Past,
        ahead: int | None,
        seed: int,
        report: Callable[[float], None],
    ) -> None:
        self.study, self.past, self._seed, self._report = study, past, seed, report
        self.forecast = past.forecast()
        self.ahead = self._ahead(ahead)
        origins, self.window = rolling_origins(past.demand.shape[1], study.review, self.ahead)
        replays = {origin: self._replay(origin) for origin in origins}
        self.origins = [origin for origin in origins if replays[origin][0].exposure.any()]
        self._usual = [replays[origin][1] for origin in self.origins]
        self.test = HeldOut([replays[at][0] for at in self.origins]) if self.origins else None
        self.margin = self.test.margin if self.test else 1.0
        self.options = self._searched().corrected(self.margin)
        self.chosen = self.options.at(study.choose(self.options))

    def _ahead(self, asked: int | None) -> int:
        """A third of the history, and up to a year, or a quarter where there is a season."""
        past, periods = self.past, self.past.demand.shape[1]
        year = past.per_year or 365
        if asked is not None and not (1 <= asked <= max(year, 366) and asked % 1 == 0):
            raise sd.Error("--ahead (ahead=) must be a whole number of periods, from 1 to 366")
        most = year / 4 if self.forecast.seasonal.mean() > _MOST_SEASONAL else year
        usual = max(round(min(periods / 3, most)), _MONTH if past.period == "day" else 1)
        return max(
            int(asked or usual) // self.study.review * self.study.review, self.study.least_ahead
        )

    @cached_property
    def fresh(self) -> Draws:
        """Paths that no level was chosen on."""
        return self._drawn(self.forecast, self.ahead, 1, 1)

    def simulated(self, levels: Floats, policies: ArrayLike = 0) -> tuple[Floats, Floats]:
        """The mean stock and the share short on fresh paths, by item, level and batch."""
        tried = [self.study.tried(self.fresh.batch(n), levels, policies) for n in range(_BATCHES)]
        stock, short = (np.stack([getattr(t, x) for t in tried], -1) for x in ("stock", "short"))
        mean = short.mean(axis=-1, keepdims=True)
        return stock, short * corrected(mean, self.margin) / mean.clip(1e-300)

    def real(self, origin: int, window: int, like: Draws | None = None) -> Draws:
        """The history from an origin, after a warm-up. Its end comes before its start."""
        every, cycle = np.nan_to_num(self.past.demand), self.study.cycle
        known, warm_ups = every[:, : origin or None], -(-3 * self.study.cover // cycle) * cycle
        paths = [
            np.append(row[np.arange(-warm_up, 0) % len(row)], later[origin : origin + window])
            for row, later, warm_up in zip(known, every, warm_ups, strict=True)
        ]
        return replace(like or self.fresh, paths=[path[None] for path in paths], window=window)

    @cached_property
    def usual_rule(self) -> UsualRule | None:
        """None if no z comes down to our shortages."""
        if self.test is None:
            return None
        exposure = self.test.exposure[..., None]
        short = (np.stack([u.short for u in self._usual]) * exposure).sum(axis=(0, 1))
        worth = (exposure > 0) * np.expand_dims(self.worth, -1)
        stock = (np.stack([u.stock for u in self._usual]) * worth).sum(axis=1).mean(axis=0)
        return UsualRule.beside(self.test, lambda place: (short[place], stock[place]))

    @property
    def worth(self) -> Floats | float:
        """What a piece of each item counts for, where their stock is added up."""
        return self.study.holding if np.ptp(self.study.holding) else 1

    @property
    def usual_levels(self) -> Floats | float:
        rule = self.usual_rule
        if not (rule and rule.equal and self.test and self.test.short):
            return np.nan
        return self._by_rule(self.forecast, None, np.array([rule.z]))[:, 0]

    def _replay(self, origin: int) -> tuple[Replay, Options]:
        study, expected = self.study, self.past.forecast(origin)
        draws = self._drawn(expected, self.window, 2 + origin, 0.5)
        options = _interpolated(self._on_grid(expected, draws), study, draws, study.grain(expected))
        plans = options.at(np.stack([study.choose(options.corrected(m)) for m in MARGINS], axis=1))
        real = self.real(origin, self.window, draws)
        later = study.tried(real, plans.level, plans.policy)
        before, after = np.split(np.nan_to_num(self.past.demand), [origin], axis=1)
        exposure, size = study.exposure(before, after[:, : self.window])
        exposure = exposure * before.any(axis=1)  # an item still to come had no plan
        replay = Replay(corrected(plans.short, MARGINS), later.short, exposure, later.stock, size)
        return replay, study.tried(real, self._by_rule(expected, origin, Z))

    def _by_rule(self, expected: Forecast, origin: int | None, z: Floats) -> Floats:
        lives = [
            row[start:origin] for row, start in zip(self.past.demand, expected.start, strict=True)
        ]
        mean, spread = np.array(
            [(x.mean(), x.std(ddof=1)) if len(x) > 1 else (x.sum(), 0) for x in lives]
        ).T
        cover, grain = self.study.cover, np.minimum(self.study.grain(expected), 1)[:, None]
        levels = (mean * cover)[:, None] + z * (spread * np.sqrt(cover))[:, None]
        return np.asarray(grain * np.round(levels.clip(0) / grain))

    def _drawn(self, expected: Forecast, window: int, stream: int, effort: float) -> Draws:
        every, least, most = self.study.effort
        periods, paths = effort * np.clip(every / len(self.study.cover), least, most), []
        for item, cover in enumerate(self.study.cover):
            count = max(int(periods / (cover + window)) // _BATCHES * _BATCHES, _PATHS)
            random = np.random.default_rng([self._seed, stream, item])
            paths.append(expected.paths(item, count, window, random, cover).astype(np.float32))
        self._report(len(paths))
        mean, spread = np.array(
            [(p[:, -window:].mean(), p[:, -window:].std()) for p in paths], float
        ).T
        return Draws(np.arange(len(paths)), paths, window, mean, spread)

    def _on_grid(self, expected: Forecast, draws: Draws) -> Options:
        """From no stock to enough for every path, so that no cheaper level lies elsewhere."""
        low, high = np.array(
            [_range(*own) for own in zip(draws.paths, self.study.cover, strict=True)]
        ).T
        upper = np.linspace(low, high, _LEVELS - len(_LOW), axis=1)
        grain = self.study.grain(expected)[:, None]
        steps = np.ceil(np.hstack([low[:, None] * _LOW, upper]) / grain) - np.arange(_LEVELS)
        return self._under_each_policy(
            draws, grain * (np.maximum.accumulate(steps, axis=1) + np.arange(_LEVELS))
        )

    def _under_each_policy(self, draws: Draws, levels: Floats) -> Options:
        policies = np.arange(self.study.policies).repeat(levels.shape[1])
        return self.study.tried(draws, np.tile(levels, self.study.policies), policies)

    def _searched(self) -> Options:
        """The grid, and then finer ones around its best level, until that does as it seemed to."""
        study, grain = self.study, self.study.grain(self.forecast)
        draws = self._drawn(self.forecast, self.ahead, 0, 1)
        grid = self._on_grid(self.forecast, draws)
        options = _interpolated(grid, study, draws, grain)
        best = options.at(study.choose(options.corrected(self.margin))).level
        reach = np.maximum(grid.level[:, -1:] - grid.level[:, -2:-1], 4 * grain[:, None])
        near = np.round((best + reach * np.linspace(-1, 1, 9)).clip(0) / grain[:, None])
        near *= grain[:, None]
        for _ in range(_ROUNDS):
            finer = self._under_each_policy(draws, near)
            level, policy, stock, short = map(
                np.hstack, zip(grid.arrays, finer.arrays, strict=True)
            )
            grid = Options(level, policy, stock, short, grid.demand)
            grid = grid.at(np.lexsort((level, policy)))
            options = _interpolated(grid, study, draws, grain)
            chosen = options.at(study.choose(options.corrected(self.margin)))
            # With orders of one size, shortages fall in a step, which interpolation smooths over.
            real = study.tried(draws, chosen.level, chosen.policy)
            if (real.short <= _NEAR * chosen.short + 1e-3).all():
                break
            above = np.where(level > chosen.level, level, np.inf).min(axis=1, keepdims=True)
            rise = np.nan_to_num(above - chosen.level, posinf=0) * np.linspace(0, 0.8, 5)
            near = chosen.level + np.ceil(rise / grain[:, None]) * grain[:, None]
        return options


def _range(paths: NDArray[np.floating[Any]], cover: int) -> tuple[float, float]:
    """A low demand over the time to cover, and the highest."""
    totals = np.pad(paths, ((0, 0), (1, 0))).cumsum(axis=1, dtype=float)
    covered = totals[:, cover:] - totals[:, :-cover]
    return float(np.quantile(covered[:, :: max(cover // 2, 1)], 0.05)), float(covered.max())


def _interpolated(grid: Options, study: Study, draws: Draws, grain: Floats) -> Options:
    """More levels between each two. A shortage falls about exponentially with the level."""
    level, stock, short = (
        x.reshape(len(grain), study.policies, -1, 1) for x in (grid.level, grid.stock, grid.short)
    )
    step, whole = np.diff(level, axis=2), grain[:, None, None, None]
    rise = np.round(step * np.linspace(0, 1, _BETWEEN) / whole) * whole
    part = (rise / step.clip(1e-300)).clip(0, 1)  # a fractional grain rounds
    below, above = short[:, :, :-1], short[:, :, 1:]
    levels = level[:, :, :-1] + rise
    found: tuple[Any, ...] = (
        levels,
        np.broadcast_to(np.arange(study.policies)[:, None, None], levels.shape),
        stock[:, :, :-1] + part * np.diff(stock, axis=2),
        np.where(above > 0, below ** (1 - part) * above**part, below * (1 - part)),
    )
    flat = [x.reshape(len(grain), -1) for x in found]
    return study.with_tail(Options(flat[0], flat[1], flat[2], flat[3], grid.demand), draws, grain)
