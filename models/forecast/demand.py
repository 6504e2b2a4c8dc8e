"""The predictive distribution of each item's demand.

As in Croston's method, a period has demand or not, and demand has a size. Sizes are resampled from
the item's own, with a tail beyond the largest, or take the shape that all erratic items share. Each
path first draws its own rate and its own sample, so a short history gives paths that differ widely.
A level, a trend and a season then make periods busier or quieter.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import fdtrc
from scipy.stats import betabinom

from .lives import Flags, Ints, Silences, chance_of_return, first_period, without_strays
from .seasons import seasonal_indices
from .shapes import UNLIKE, Shape
from .smoothing import QUIETEST, Floats, Level, smoothed

_WEEKDAYS = 0.002  # how seldom weekdays differ so much by chance
_SILENCE = 4  # weeks or longer periods, at least, before an item has ended
_TAIL_PRIOR = 5  # sizes that the other items' tails are worth
_ERRATIC = 0.3  # the sd of log sizes, beyond which they borrow the other items' shape
_ALIKE = 10  # items that can show how much items differ
_MOST = 0.75  # of a week: less says little where its days differ
_OFF_SEASON = 0.25  # of the mean
_DWARFS = 4  # times an item's next largest demand: one period that is no sign of its level


@dataclass(frozen=True)
class _Sizes:
    """Some weekdays of one item: how many periods, how busy they were, and their sizes in order."""

    weekdays: Ints
    periods: int
    busy: float
    sizes: Floats

    @property
    def tail(self) -> tuple[float, int]:
        """What the largest sizes exceed the next one by, in all, and how many those are."""
        count = min(len(self.sizes) - 1, max(round(len(self.sizes) ** 0.5), 3))
        return (
            ((self.sizes[-count:] - self.sizes[-count - 1]).sum(), count) if count > 0 else (0, 0)
        )

    @property
    def spread(self) -> float:
        """Two standard deviations, or the mean of skewed sizes, which one large one sways less.

        A few sizes that agree do not prove that none is larger.
        """
        mean = self.sizes.mean()
        return float(min(max(2 * (self.sizes.std() + mean / len(self.sizes)), 1), mean))

    @property
    def is_erratic(self) -> bool:
        return len(self.sizes) > 1 and bool(np.log(self.sizes).std(ddof=1) > _ERRATIC)

    def drawn(
        self, ranks: Floats, busy: Floats, prior: _Prior, random: np.random.Generator
    ) -> Floats:
        """Demand at uniform `ranks`, by path and period, where it is `busy` times the mean."""
        sizes, n, paths, busy = self.sizes, len(self.sizes), len(ranks), busy / self.busy
        found = np.zeros(ranks.shape)
        if not n:
            return found
        share = np.ones((paths, 1))
        if n < self.periods:
            sales, quiet = prior.worth_to(n, self.periods)
            share = random.beta(n + sales, self.periods - n + quiet, (paths, 1))
        chance = np.broadcast_to(_occurring(share, busy), ranks.shape)
        path, period = np.nonzero(ranks < chance)
        chance = chance[path, period]
        # Hill's rule: the next size is as likely in any gap between those seen, or beyond them.
        rank = ranks[path, period] / chance
        place, within = np.divmod(rank * (n + 1), 1)
        # That swells the variance, which is what counts where many sizes add up. So the more
        # periods have demand, the nearer the two outer gaps come to half weight, which keeps it.
        outer = 1 - n / self.periods / 2
        samples = random.uniform(1 - outer, n + outer, (paths, n + 1)).astype(int)
        gap = samples[path, place.astype(int).clip(max=n)]
        lowest = max(2 * sizes[0] - sizes[min(1, n - 1)], min(sizes[0], 1))
        edges = np.concatenate([[lowest], sizes, sizes[-1:]])
        size = edges[gap] + within * np.diff(edges)[gap]
        excess, count = self.tail
        excess += _TAIL_PRIOR * prior.tail * self.spread
        scale = excess / random.gamma(count + _TAIL_PRIOR, size=paths)
        size[gap == n] -= scale[path[gap == n]] * np.log1p(-within[gap == n])
        if prior.shape and self.is_erratic:
            lent = (random.random(paths) < prior.shape.share(sizes))[path]
            like_others = prior.shape.sizes(sizes, rank, random.normal(size=paths)[path])
            size[lent] = like_others[lent].clip(min(sizes[0], 1))
        found[path, period] = (
            size * np.broadcast_to(busy * share, ranks.shape)[path, period] / chance
        )
        return found


@dataclass(frozen=True)
class _Prior:
    """What the items together say of any one, by the method of moments."""

    sales: float  # periods with demand, and without, that this is worth
    quiet: float
    tail: float  # the mean excess of a large size, over the spread
    shape: Shape | None  # of erratic sizes

    @classmethod
    def of(cls, groups: list[_Sizes]) -> _Prior:
        tails = np.array(
            [(g.tail[0] / g.spread, g.tail[1]) for g in groups if g.tail[1]] or [(0, 1)]
        )
        tail = float(tails[:, 0].sum() / tails[:, 1].sum())
        erratic = [g.sizes for g in groups if g.is_erratic]
        shape = Shape.of(erratic) if len(erratic) >= _ALIKE else None
        sales, periods = np.array([(len(g.sizes), max(g.periods, 2)) for g in groups]).T
        shares = sales / periods
        if len(groups) < _ALIKE or not 0 < (mean := shares.mean()) < 1:
            return cls(0.5, 0, tail, shape)
        between = shares.var(ddof=1) - (shares * (1 - shares) / (periods - 1)).mean()
        # However alike the items seem, the others count for no more than one's own history.
        worth = np.clip(mean * (1 - mean) / max(between, 1e-12) - 1, 0, np.median(periods))
        return cls(mean * worth, (1 - mean) * worth, tail, shape)

    def worth_to(self, sales: int, periods: int) -> tuple[float, float]:
        """Nothing, to an item that is clearly unlike the others."""
        if self.quiet:
            chances = betabinom.pmf(np.arange(periods + 1), periods, self.sales, self.quiet)
            if min(chances[: sales + 1].sum(), chances[sales:].sum()) < UNLIKE:
                return 0, 0
        return self.sales, self.quiet


@dataclass(frozen=True)
class Forecast:
    """Arrays are by item. Make one with `forecast`."""

    start: Ints  # the first period of the item's life
    silences: Silences
    silent_for: Ints  # the periods since its last sale
    usual: Floats  # the mean demand over its life, without the season
    pack: Floats  # what all its sizes are multiples of; 0 if they are not whole
    outlier: Floats  # the demand of one period that dwarfs all others, or 0
    outlier_at: Ints
    _week: int
    _weekday: int  # of the first coming period
    _season: Floats  # by item and week of the year, from the first coming week
    _level: Level
    _sizes: list[list[_Sizes]]  # by item, and by weekday where those differ
    _prior: _Prior
    _persistence: Floats

    @property
    def ended(self) -> Flags:
        return self.silences.ended

    def selling(self, periods: int) -> Floats:
        """The chance that an item is on sale, by item and coming period."""
        ahead = np.arange(1, periods + 1)
        back = chance_of_return(self.silent_for[:, None], ahead, self.silences.rate)
        return np.where(self.silences.paused[:, None], back, ~self.ended[:, None])

    @property
    def seasonal(self) -> Flags:
        return np.asarray((self._season != 1).any(axis=1))

    @property
    def steady(self) -> Floats:
        """The chance that the level neither wanders nor has a trend."""
        return np.asarray(self._level.chance[0])

    def season(self, periods: int) -> Floats:
        """The seasonal index, by item and coming period."""
        return self._season[:, np.arange(periods) // self._week % self._season.shape[1]]

    def mean(self, periods: int) -> Floats:
        """The expected demand, by item and coming period. Weekdays are averaged."""
        level = self._level.mean(-(-periods // self._week))[:, np.arange(periods) // self._week]
        return np.asarray(
            self.usual[:, None] * self.selling(periods) * level * self.season(periods)
        )

    def paths(
        self, item: int, count: int, periods: int, random: np.random.Generator, before: int = 0
    ) -> Floats:
        """Draws of the coming periods, by path and period, after a warm-up of `before` periods."""
        time = np.arange(-before, periods)
        found, weeks = np.zeros((count, len(time))), time // self._week
        if self.ended[item] or not self.usual[item]:
            return found
        busy = self._season[item, weeks % self._season.shape[1]][None]
        if self.steady[item] < 1:
            busy = busy * self._level.paths(item, count, weeks[-1] + 1, random)[:, weeks.clip(0)]
        # Stratified, so that rare sizes come as often as they should.
        ranks = random.permutation(found.size).reshape(found.shape) + random.random(found.shape)
        ranks /= found.size
        if self._persistence[item]:  # a discrete autoregression: a period may repeat the last
            fresh = random.random(found.shape) >= self._persistence[item]
            source = np.maximum.accumulate(fresh * np.arange(len(time)), axis=1)
            ranks = np.take_along_axis(ranks, source, axis=1)
        groups, prior, paused = self._sizes[item], self._prior, self.silences.paused[item]
        if len(groups) > 1 or self.steady[item] < 1 or self.start[item] or paused:  # unlike others
            prior = replace(prior, sales=0, quiet=0)
        for sizes in groups:
            own = np.isin((time + self._weekday) % self._week, sizes.weekdays)
            found[:, own] = sizes.drawn(ranks[:, own], busy[:, own], prior, random)
        if paused:
            found *= random.random((count, 1)) < np.pad(self.selling(periods)[item], (before, 0))
        if pack := self.pack[item]:
            return np.asarray(pack * np.floor(found + random.random(found.shape)))
        return found


def forecast(
    demand: Floats,
    year: float | None = None,
    weekdays: Ints | None = None,
    spread_from: Ints | None = None,
    holidays: Flags | None = None,
) -> Forecast:
    """The forecast of the periods that follow `demand`, which is by item and period.

    NaN marks the periods before an item's record. `year` is the periods in a year, if a season is
    to be looked for. `weekdays` has the weekday of each period, if they are days. Where days are
    shares of longer totals, `spread_from` numbers each one's total: a month without demand is one
    silent period, and not thirty. `holidays` tell nothing of demand, and none is forecast.
    """
    periods = demand.shape[1]
    is_open = np.ones(periods, bool) if holidays is None else ~holidays
    record = (is_open.cumsum() - 1).clip(0) if spread_from is None else spread_from - spread_from[0]
    edges = np.flatnonzero(np.diff(record, prepend=-1))
    days = (
        np.zeros(periods, int) if weekdays is None else np.unique(weekdays, return_inverse=True)[1]
    )
    week = int(days.max()) + 1
    least = _SILENCE * (week if spread_from is None else 1)
    recorded = np.array([without_strays(x, least) for x in np.add.reduceat(demand, edges, axis=1)])
    born = np.array([first_period(row) for row in recorded])
    start, recorded = np.append(edges, periods)[born], np.nan_to_num(recorded)
    alive = (np.arange(periods) >= start[:, None]) & is_open
    demand = np.where(alive & (recorded > 0)[:, record], demand, 0)

    # Weeks are counted back from the end, so that the first coming period begins one.
    weeks = (np.arange(periods) + -periods % week) // week
    firsts = np.flatnonzero(np.diff(weeks, prepend=-1))
    totals, seen = (np.add.reduceat(x, firsts, axis=1) for x in (demand, alive.astype(float)))
    season = np.ones((len(demand), 1))
    if year and (in_year := round(year / week)) >= 4:
        weekly = np.where(seen > _MOST * week, totals * week / seen.clip(1), np.nan)
        season = seasonal_indices(weekly, in_year)
    index = season[:, np.arange(len(firsts)) % season.shape[1]]
    lengths = np.add.reduceat(index[:, weeks] * is_open, edges, axis=1)
    lengths /= np.bincount(record, is_open).max()
    ahead = min(len(edges) / 3, (year or np.inf) * len(edges) / periods)
    silences = Silences.of(recorded, lengths, born, least, ahead)
    # An item that comes back sells as it did before its pause.
    silent_for = (demand[:, ::-1] > 0).argmax(axis=1)
    stop = periods - silent_for * silences.paused
    alive &= np.arange(periods) < stop[:, None]
    # Hardly any demand out of season says nothing of its level or its sizes in season.
    in_season = alive & (index[:, weeks] > _OFF_SEASON)
    alive = np.where((demand * in_season).any(axis=1, keepdims=True), in_season, alive)
    demand = demand * alive
    totals, seen = (np.add.reduceat(x, firsts, axis=1) for x in (demand, alive.astype(float)))
    exposure = seen * index
    usual = totals.sum(axis=1) / exposure.sum(axis=1).clip(1e-300)
    is_whole = (demand == demand.round()).all(axis=1) & (demand.max(axis=1) < 2**53)
    kept = _without_outlier(recorded / lengths.clip(1), is_whole)
    calm = np.add.reduceat(demand * kept[:, record], firsts, axis=1)
    weights = np.where((seen > _MOST * week) & ~silences.paused[:, None], exposure / week, 0)
    level = smoothed(calm / exposure.clip(1e-300), weights)
    fitted = np.where(level.chance[0, :, None] < 1, level.fitted.clip(QUIETEST), 1)
    busy = (fitted * index)[:, weeks]

    pack = is_whole * np.gcd.reduce((demand * is_whole[:, None]).astype(np.int64), axis=1)
    packs = demand / np.where(pack, pack, 1)[:, None]
    lives = [(packs[n, life], busy[n, life], days[life]) for n, life in enumerate(alive)]
    sizes = [_grouped(*life, week) for life in lives]
    return Forecast(
        start,
        silences,
        silent_for,
        usual,
        pack.astype(float),
        (recorded * (kept < 1)).max(axis=1),
        edges[kept.argmin(axis=1)],
        week,
        int(days[-1]) + 1,
        np.roll(season, -len(firsts), axis=1),
        level,
        sizes,
        _Prior.of([group for own in sizes for group in own]),
        _persistence(lives),
    )


def _without_outlier(demand: Floats, is_whole: Flags) -> Floats:
    """The share of each period that is left if one that dwarfs the others is cut to the next."""
    second, first = np.sort(np.pad(demand, ((0, 0), (1, 0))), axis=1)[:, -2:].T
    cut = (demand == first[:, None]) & (first > _DWARFS * np.maximum(second, is_whole))[:, None]
    return np.where(cut, (second / first.clip(1e-300))[:, None], 1)


def _occurring(share: Floats | float, busy: Floats) -> Floats:
    """More orders fill the empty periods first, as in a Poisson stream, and then swell the rest."""
    return np.asarray(1 - (1 - share) ** busy)


def _grouped(demand: Floats, busy: Floats, days: Ints, week: int) -> list[_Sizes]:
    """Weekdays are kept together as far as they are alike, since a small sample has a wide tail."""
    groups, found = [np.arange(week)], []
    if _weekdays_differ(demand, days):
        groups = [np.unique(days[demand > 0])]
        if _weekdays_differ(demand[is_open := np.isin(days, groups[0])], days[is_open]):
            groups = list(groups[0][:, None])
    for weekdays in groups:
        own = np.isin(days, weekdays)
        sold, mean = own & (demand > 0), busy[own].mean() if own.any() else 1
        share, then = sold.sum() / max(own.sum(), 1), busy[sold] / mean
        sizes = demand[sold] * _occurring(share, then) / (share * then)
        if len(sizes):
            sizes *= demand[own].sum() / sizes.sum()
        found.append(_Sizes(weekdays, int(own.sum()), float(mean), np.sort(sizes)))
    return found


def _weekdays_differ(demand: Floats, days: Ints) -> bool:
    _, days, counts = np.unique(days, return_inverse=True, return_counts=True)
    if len(counts) < 2 or counts.min() < 3:
        return False
    roots, free = np.sqrt(demand), len(days) - len(counts)
    means = (np.bincount(days, roots) / counts)[days]
    ratio = means.var() / (len(counts) - 1) / ((roots - means).var() / free + 1e-12)
    return bool(fdtrc(len(counts) - 1, free, ratio) < _WEEKDAYS)


def _persistence(lives: list[tuple[Floats, Floats, Ints]]) -> Floats:
    """The correlation of one period with the next: the items' mean, or an item's own, if clear."""
    own, counts = np.zeros((2, len(lives)))
    for item, (demand, busy, days) in enumerate(lives):
        if np.count_nonzero(demand) >= 10:
            roots = np.sqrt(demand / busy)
            roots -= (np.bincount(days, roots) / np.bincount(days).clip(1))[days]
            own[item], counts[item] = roots[1:] @ roots[:-1] / (roots @ roots + 1e-12), len(roots)
    shared = own @ counts / max(counts.sum(), 1)
    shared *= shared**2 * counts.sum() > 9
    return np.asarray(np.where((own - shared) ** 2 * counts > 9, own, shared).clip(0, 0.9))
