"""The orders of the coming year, forecast by a local block bootstrap of each product's past weeks.

A week is drawn whole, so its orders keep their weekdays, depots, sizes and durations. It comes from
about the same time of year if the product has a season, and is thinned or added to for a trend.
A product's orders at a depot that has opened or closed are forecast apart from the others.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import gammaincinv, stdtrit

from ..forecast.lives import chance_of_silence
from .blocking import Counts, Floats
from .model import DAYS_A_YEAR, SEASONS

SEASONAL_DAYS = 329  # a shorter history does not show the seasons
_YEAR, _KEPT = 365.25, 3 * 364  # days
_MOST_COPIES = 60
_BANDWIDTHS = (np.inf, 8, 4, 2, 1)  # weeks
_BETTER = 8  # weeks' worth of squared error that a bandwidth must save
_FALSE_TREND = 0.003  # the chance that steady demand is given a rise, or a fall
_STEP = 4.5  # standard errors, since every week is tried
_FEWEST = 10  # busy weeks that can show a trend


class Pattern(NamedTuple):
    """What a product's weeks show. `growth` is a share of its mean demand, for each week."""

    first: int
    state: str  # "", "new", "stepped", "ended" or "out of season"
    growth: float = 0
    growth_error: float = np.inf


@dataclass(frozen=True)
class Outlook:
    """`rentals` have gained the rate at which each is expected to recur in each of `SEASONS`.

    `drawn` has some `copies` of the coming `days`: the place of a "rental", its "copy", "day"
    and "items". Those before day 0 only put items on hire. `products` has what each past shows,
    and `depots` the state of a product at each depot that is forecast apart.
    """

    rentals: pd.DataFrame
    drawn: pd.DataFrame
    copies: int
    days: int
    products: pd.DataFrame
    depots: pd.Series[str]

    @classmethod
    def of(cls, rentals: pd.DataFrame, origin: int, orders: int, seed: int) -> Outlook:
        """From the rentals whose "day" is before the `origin`; about so many `orders` are drawn."""
        random, block = np.random.default_rng(seed), 7 if origin >= 28 else 1
        count = min(origin, _KEPT) // block
        day = rentals["day"].to_numpy() - (origin - count * block)
        week = np.floor(day / block).astype(np.int64)
        depots = rentals["depot"].where(_opened_or_closed(rentals, week, count, block), "")
        series = pd.MultiIndex.from_arrays([rentals["product"], depots])
        numbers = (names := series.unique()).get_indexer(series)
        # The days before the first whole week count only for a product that has no others.
        week[(week == -1) & ~np.isin(numbers, numbers[(week >= 0) & (week < count)])] = 0
        known = np.flatnonzero((week >= 0) & (week < count) & rentals["recurs"].to_numpy())
        known = known[np.argsort(day[known], kind="stable")]
        # One vast order is no trend.
        hire = (rentals["order size"] * rentals["duration"]).iloc[known]
        hire = hire.clip(upper=hire.groupby(numbers[known]).transform("quantile", 0.95))
        loads = np.zeros((len(names), count))
        np.add.at(loads, (numbers[known], week[known]), hire)
        year = _YEAR / block
        busy = np.unique(numbers[known] * (_KEPT + 7) + day[known].astype(int).clip(0))
        busy_days = np.bincount(busy // (_KEPT + 7), minlength=len(names))
        unlikely = _unlikely(len(names))
        own_patterns = [
            _pattern(*each, year, unlikely) for each in zip(loads, busy_days, strict=True)
        ]
        patterns = _with_common_trend(own_patterns, loads, year)

        a_week = max(len(known) / count, 1)
        ahead = int(np.clip(orders / a_week, min(max(count, 4), 364 // block), 364 // block))
        copies = int(np.clip(orders / (a_week * ahead), 1, _MOST_COPIES))
        weights, drawn, facts = np.zeros((len(rentals), len(SEASONS))), [], []
        members = pd.Series(known).groupby(numbers[known]).indices
        durations, sizes = (rentals[name].to_numpy(float) for name in ("duration", "order size"))
        for number, (load, pattern) in enumerate(zip(loads, patterns, strict=True)):
            own = known[members.get(number, known[:0])]
            if pattern.state == "ended":
                facts.append((pattern.state, False, 0.0, 0.0, 0))
                continue
            own = own[week[own] >= pattern.first]
            warm_up = min(int(np.ceil(np.quantile(durations[own], 0.99) / block)), 2 * ahead)
            weeks = _Weeks(load[pattern.first :], pattern, year, np.arange(-warm_up, ahead))
            past = week[own] - pattern.first
            weights[own] = weeks.rates()[:, past].T / block
            place, copy, to = weeks.drawn(past, copies, random)
            items = _resized(sizes[own], place, copy, copies, random)
            drawn.append((own[place], copy, to * block + day[own[place]] % block, items))
            falling = pattern.growth * year if weeks.growth != pattern.growth else 0.0
            days = (count - pattern.first) * block
            facts.append((pattern.state, weeks.has_season, weeks.growth * year, falling, days))
        parts = map(np.concatenate, zip(*drawn, strict=True)) if drawn else [known[:0]] * 4
        each = pd.DataFrame(
            facts, names, ["state", "season", "growth", "fall not followed", "days"]
        )
        # A product goes by its busiest part that has not ended, and is new only if all of it is.
        busiest = each.iloc[np.lexsort((-loads.sum(axis=1), each["state"] == "ended"))]
        products = busiest.groupby(level=0, sort=False).first().loc[rentals["product"].unique()]
        products.loc[each["state"].groupby(level=0).nunique() > 1, "state"] = ""
        return cls(
            rentals.assign(**dict(zip(SEASONS, weights.T, strict=True))),
            pd.DataFrame(dict(zip(("rental", "copy", "day", "items"), parts, strict=True))),
            copies,
            ahead * block,
            products,
            each["state"][names.get_level_values(1) != ""],
        )


def _opened_or_closed(
    rentals: pd.DataFrame, week: Counts, count: int, block: int
) -> NDArray[np.bool_]:
    """Whether each rental's depot was long silent at either end, while others rented.

    That is judged for all its products together, and more strictly for each one.
    """
    known, apart = (week >= 0) & (week < count), np.zeros(len(rentals), bool)
    weeks = rentals[["product", "depot"]].assign(firm=0, week=week)
    for whole in ("firm", "product") if weeks["depot"].nunique() > 1 else ():
        busy = weeks.loc[known, [whole, "depot", "week"]].drop_duplicates()
        busy["place"] = busy.groupby(whole)["week"].rank("dense")
        busy["every"] = busy.groupby(whole)["place"].transform("max")
        own = busy.groupby([whole, "depot"])
        first, last, active = own["place"].agg(["min", "max", "size"]).to_numpy().T
        silence = np.maximum(first - 1, own["every"].max().to_numpy() - last)
        chance = chance_of_silence(silence, active, last + 2 - first - active)
        silent = (silence * block >= _YEAR // 13) & (chance < _unlikely(len(first)))
        apart |= pd.MultiIndex.from_frame(weeks[[whole, "depot"]]).isin(own.size().index[silent])
    return apart


def _unlikely(among: int) -> float:
    """The chance of a silence that is no chance. Among many products, some are silent by luck."""
    return min(0.01 / max(among, 1), 0.001)


def _pattern(load: Floats, busy_days: int, year: float, unlikely: float) -> Pattern:
    count, active = len(load), np.flatnonzero(load)
    # Section 6.3: a product that nobody has asked for in the last year is not stocked.
    if not len(active) or count - 1 - active[-1] >= year * DAYS_A_YEAR / _YEAR:
        return Pattern(0, "ended")
    first, last = int(active[0]), int(active[-1])
    life = last + 1 - first

    def is_silent(weeks: int) -> bool:
        chance = chance_of_silence(weeks, len(active), life - len(active) + 1)
        return weeks >= year // 13 and bool(chance < unlikely)

    late, stopped = is_silent(first), is_silent(count - 1 - last)
    # A week or two are too few to tell a start from chance, but their days may be enough.
    late |= count - first <= 2 and first >= 8 and busy_days >= 5
    if stopped:
        a_year_ago = np.arange(last + 1, count) - round(year)
        then = load[a_year_ago[a_year_ago >= 0]] > 0
        was_quiet = len(then) >= 4 and then.mean() <= 0.25 * len(active) / life
        if not (was_quiet or (late and _shows_seasons(count, year) and len(then) < 4)):
            return Pattern(0, "ended")
        return Pattern(first * _shows_seasons(count - first, year), "out of season")
    state = "new" if late and count - first < year else ""
    if step := _step(load[first * late :], year):
        return Pattern(first * late + step, "stepped")
    first = first * late + (late and len(active) >= 4)  # its first week is only part of one
    return Pattern(first, state, *_trend(load[first:], year))


def _shows_seasons(count: int, year: float) -> bool:
    return count * _YEAR / year >= SEASONAL_DAYS


def _trend(load: Floats, year: float) -> tuple[float, float]:
    """The slope as a share of the mean, and its standard error, beside any yearly waves."""
    if len(load) < year / 4 or np.count_nonzero(load) < _FEWEST:
        return 0, np.inf
    solver = np.linalg.pinv(terms := _terms(len(load), year))
    fitted = solver @ (shares := load / load.mean())
    errors = shares - terms @ fitted
    variance = errors @ errors / (len(load) - len(fitted)) * _persistence(errors)
    return float(fitted[0]), float(np.sqrt(variance * solver[0] @ solver[0]) + 1e-9)


def _terms(count: int, year: float) -> Floats:
    time = np.arange(count) - (count - 1) / 2
    harmonics = (1, 2) if _shows_seasons(count, year) else ()
    waves = [wave(2 * np.pi * k * time / year) for k in harmonics for wave in (np.sin, np.cos)]
    return np.column_stack([time, np.ones(count), *waves])


def _step(load: Floats, year: float) -> int:
    """The week of a change of level that neither a trend nor a season explains as well, or 0."""
    if (count := len(load)) < 1.25 * year:
        return 0
    roots = np.sqrt(load) - np.sqrt(load).mean()
    at = np.arange(least := round(year / 8), count - least + 1)
    explained = roots.cumsum()[at - 1] ** 2 * count / (at * (count - at))
    step = int(at[explained.argmax()])
    if not load[step:].any():  # a silence is an end or nothing, and leaves no weeks to draw on
        return 0
    errors = np.concatenate([part - part.mean() for part in np.split(roots, [step])])
    smooth = roots - (terms := _terms(count, year)) @ np.linalg.lstsq(terms, roots)[0]
    variance = errors @ errors / (count - 3) * _persistence(errors)
    is_better = errors @ errors + 3 * variance < smooth @ smooth
    return step if is_better and explained.max() > _STEP**2 * variance else 0


def _persistence(errors: Floats) -> float:
    """How many times wider the variance of a mean is, since errors follow each other."""
    following = np.clip(errors[1:] @ errors[:-1] / (errors @ errors + 1e-300), 0, 0.8)
    return float((1 + following) / (1 - following))


def _with_common_trend(patterns: list[Pattern], loads: Floats, year: float) -> list[Pattern]:
    """A product keeps what is clear of its own trend. Slow ones may show one only together."""

    def shrunk(slope: float, error: float, first: int, chance: float) -> float:
        clear = stdtrit(max(loads.shape[1] - first - 6, 1), 1 - chance) * error
        return float(slope * (1 - (clear / slope) ** 8)) if abs(slope) > clear else 0.0

    old = [n for n, each in enumerate(patterns) if not each.first and each.growth_error < np.inf]
    common, error, chance = 0.0, 0.0, _FALSE_TREND
    if len(old) >= 5:
        shares = loads[old] / np.sqrt(loads[old].mean(axis=1, keepdims=True))
        slope, error = _trend(shares.sum(axis=0), year)
        among = np.std([patterns[n].growth for n in old], ddof=1) / np.sqrt(len(old))
        common = shrunk(slope, max(error, float(among)), 0, chance)
        chance *= min(1, 10 / len(old))  # among many, some would seem to have their own
    found = []
    for each in patterns:
        base = common * (each.growth_error < np.inf and not each.first)
        own = shrunk(each.growth - base, each.growth_error, each.first, chance)
        doubt = each.growth_error if own else error
        found.append(each._replace(growth=base + own, growth_error=doubt))
    return found


class _Weeks:
    """Which of a product's past weeks stand for the `coming` ones, and by what factor."""

    def __init__(self, load: Floats, pattern: Pattern, year: float, coming: Counts) -> None:
        count, past = len(load), np.arange(len(load))
        self._coming, self._yearly = coming, _shows_seasons(count, year)
        # In less than a year a fall may be the low season, and the items are owned all year.
        self.growth = pattern.growth if self._yearly else max(pattern.growth, 0)
        reach = count if self._yearly else count / 2
        damped = count - 1 + reach * (1 - np.exp(-(coming + 1).clip(0) / reach))
        then, later = (
            (1 + self.growth * (time - (count - 1) / 2)).clip(0.2) for time in (past, damped)
        )
        self._factor = later[:, None] / then

        def near(weeks: Counts, bandwidth: float) -> Floats:
            apart = (weeks[:, None] - past).astype(float)
            apart = (apart + year / 2) % year - year / 2 if self._yearly else apart
            return np.asarray(np.exp(-0.5 * (apart / bandwidth) ** 2) + 1e-12)

        # The bandwidth by leave-one-out cross-validation.
        steady, bandwidth = load / then, np.inf
        errors = steady - steady.mean()
        least = errors @ errors * (count / max(count - 1, 1)) ** 2
        for width in _BANDWIDTHS[1:] if count >= 8 else ():
            others = near(past, width) * (1 - np.eye(count))
            missed = steady - others @ steady / others.sum(axis=1)
            if missed @ missed < least * (1 - _BETTER / count if bandwidth == np.inf else 1):
                least, bandwidth, errors = missed @ missed, width, missed
        self.has_season = self._yearly and bandwidth < np.inf
        chances = near(count + coming if self._yearly else past, bandwidth)
        self._chances = chances / chances.sum(axis=1, keepdims=True)
        of_mean = least / count**2 / steady.mean() ** 2
        of_trend = (
            pattern.growth_error * bool(self.growth) * (damped.mean() - count / 2) / later.mean()
        ) ** 2
        self._doubt = float(np.clip(of_mean + of_trend, 1e-6, 1))

    def rates(self) -> Floats:
        """By season and past week, how often it is drawn for one week."""
        chances = self._chances if self._yearly else self._chances.mean(axis=0)
        times = (chances * self._factor)[self._coming >= 0]
        return np.stack([part.mean(axis=0) for part in np.array_split(times, len(SEASONS))])

    def drawn(
        self, week: Counts, copies: int, random: np.random.Generator
    ) -> tuple[Counts, Counts, Counts]:
        """Of orders in these ascending past weeks, those drawn: their place, copy and week."""
        count = self._chances.shape[1]
        copy, to = (each.ravel() for each in np.indices((copies, len(self._coming))))
        # Without a year to go by, the past runs round and round, so that busy spells stay whole.
        around = to if self._yearly else (to + random.integers(0, count, copies)[copy]) % count
        # Each copy has its own rate, for what the history is too short to tell.
        rate = gammaincinv(1 / self._doubt, _strata(copies, random)) * self._doubt
        steps = (self._chances.cumsum(axis=1) + np.arange(len(self._chances))[:, None]).ravel()
        sizes, found = np.bincount(week, minlength=count), []
        for layer in range(int(np.ceil(rate.max() * self._factor.max()))):
            source = np.searchsorted(steps, around + random.random(len(to))) - around * count
            source = source.clip(0, count - 1)
            kept = rate[copy] * self._factor[to, source] - layer
            cell, place = _members(sizes, source, kept > 0)
            chosen = random.random(len(cell)) < kept[cell]
            found.append((place[chosen], copy[cell[chosen]], self._coming[to[cell[chosen]]]))
        place, copy, to = map(np.concatenate, zip(*found, strict=True))
        return place, copy, to


def _resized(
    sizes: Floats, place: Counts, copy: Counts, copies: int, random: np.random.Generator
) -> Floats:
    """The sizes at each `place`, on a scale of their copy's own: few orders hide the largest.

    The scale has the inverse gamma posterior of an exponential mean.
    """
    extra = sizes - sizes.min()
    if not extra.any():
        return sizes[place]
    shape = max(float(len(extra) * extra.mean() ** 2 / extra.var()), 4)
    scale = shape / gammaincinv(shape, _strata(copies, random))
    return np.asarray(sizes.min() + np.floor(extra[place] * scale[copy] + random.random(len(copy))))


def _strata(count: int, random: np.random.Generator) -> Floats:
    return (random.permutation(count) + random.uniform(0.02, 0.98, count)) / count


def _members(sizes: Counts, groups: Counts, wanted: NDArray[np.bool_]) -> tuple[Counts, Counts]:
    """For consecutive groups of these `sizes`: each wanted one of `groups`, with each member."""
    count = sizes[groups] * wanted
    cell = np.repeat(np.arange(len(groups)), count)
    offset = (sizes.cumsum() - sizes)[groups] - count.cumsum() + count
    return cell, np.arange(len(cell)) + offset[cell]
