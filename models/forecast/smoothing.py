"""The level of demand and its trend: exponential smoothing as a Kalman filter.

The candidates are a steady level, and levels that wander at several speeds, each with and without
a trend (Harvey's local level model with drift). They are averaged by their likelihood, under a
prior that is estimated from all the items. Where wandering levels have tended to come back, as
after a promotion, they go on doing so.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Floats = NDArray[np.float64]
# Beside a noise of 1: the variance of a level's steps, and the sd of a whole history's trend.
_WANDER, _TREND = (
    grid.ravel() for grid in np.meshgrid([0, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3], [0, 4, 30])
)
_STEADY = 0.7  # the chance of a steady level, before any item is seen
_PRIOR_ITEMS = 5  # how many items that belief is worth
_FEWEST = 6  # periods that can show a change
_WIDEST = 0.5  # of the level: its sd far ahead, or a few wild paths would hold most of the demand
_ALIKE, _CLEAR = 10, 2  # items, and standard errors, that show levels to come back
_LASTING = 0.7  # of an item's changes, on average
_STOPPED = 3  # standard errors between a trend and its last third, or sixth
_HAZARDS = np.linspace(0, 0.5, 51)
QUIETEST = 0.1  # of the mean: no fitted level counts as lower


@dataclass(frozen=True)
class Level:
    """By candidate and item, as a ratio to the item's mean. The first candidate is steady."""

    chance: Floats
    last: Floats
    doubt: Floats  # the variance of `last`, beyond that of a steady mean
    step_variance: Floats
    slope: Floats
    slope_sd: Floats
    lag: Floats  # periods of the slope that `last` is behind
    span: Floats  # by item: the periods on record
    fitted: Floats  # by item and period, from all the other periods
    reverting: Floats  # by item: the chance, each period, of going back to a past level

    def mean(self, periods: int) -> Floats:
        """By item and coming period."""
        slope = self.slope[..., None]
        now = (self.last + self.lag * self.slope)[..., None]
        going_on = _moved(now.clip(0), slope * _damped(self.span[:, None], periods))
        stays = (1 - self.reverting * (_WANDER[:, None] > 0))[..., None] ** np.arange(
            1, periods + 1
        )
        return np.asarray((self.chance[..., None] * (1 + stays * (going_on - 1))).sum(axis=0))

    def paths(self, item: int, count: int, periods: int, random: np.random.Generator) -> Floats:
        """By path and coming period: the trend, times a random walk of gamma factors."""
        which = random.choice(len(self.chance), count, p=self.chance[:, item])[:, None], item
        slope, doubt = random.normal(self.slope[which], self.slope_sd[which]), self.doubt[which]
        # Half an order is Jeffreys's prior: a quiet spell does not prove a level of zero.
        level = (self.last[which] + self.lag[which] * slope).clip(0) + doubt / 2
        variance = doubt + self.step_variance[which] * np.arange(1, periods + 1)
        spread = np.log1p(variance / (variance / _WIDEST**2 + level + 1e-12))
        steps = np.expm1(np.diff(spread, prepend=0)) + 1e-12
        trend = _moved(level, slope * _damped(self.span[item], periods))
        found = np.asarray(trend * random.gamma(1 / steps, steps).cumprod(axis=1))
        if not (reverting := self.reverting[item]):
            return found
        # From its first jump on, a path is a stationary bootstrap of the past levels.
        past = self.fitted[item, -int(self.span[item]) :].clip(QUIETEST)
        jumps = (random.random(found.shape) < reverting * (_WANDER[which[0]] > 0)).cumsum(1)
        starts = np.take_along_axis(random.integers(len(past), size=(count, periods + 1)), jumps, 1)
        return np.where(jumps > 0, past[(starts + np.arange(periods)) % len(past)], found)


def smoothed(demand: Floats, weights: Floats) -> Level:
    """Both are by item and period. A weight is the share of a usual period that was observed."""
    span = (weights > 0).sum(axis=1).clip(1).astype(float)
    mean = (demand * weights).sum(axis=1) / weights.sum(axis=1).clip(1e-12)
    ratios = np.divide(demand, mean[:, None], out=np.ones(demand.shape), where=mean[:, None] > 0)
    time = np.broadcast_to(np.arange(1.0 - demand.shape[1], 1), demand.shape)
    # Candidates are judged on square roots, so that one large order does not pass for a change.
    series = np.stack([time, ratios, np.sqrt(ratios)])[:, None]
    last, variance, products, log_size = _filtered(series, weights, _WANDER[:, None])
    prior = (_TREND[:, None] / span) ** 2
    slope_variance = prior / (1 + prior * products[0, 0])
    slope = slope_variance * products[0, 1]
    noise, root_noise = (
        (products[n, n] - slope_variance * products[0, n] ** 2).clip(1e-12) / (span - 1).clip(1)
        for n in (1, 2)
    )
    fit = -((span - 1) * np.log(root_noise) + log_size + np.log1p(prior * products[0, 0])) / 2
    chance = _posterior(fit, (span >= _FEWEST) & (noise[0] > 1e-9))

    noise = np.minimum(noise, 4 * root_noise)  # alike, but for an order that dwarfs the others
    best = chance.argmax(axis=0), np.arange(len(demand))
    trend, wander = slope[best][:, None] * time, _WANDER[best[0]]
    latest = (np.where(time > -span[:, None] / part, weights, 0) for part in (3, 6))
    going_on = np.minimum(*(_going_on(slope, ratios, each, time) for each in latest))
    moves, reverting = (wander > 0) & (chance[0] < 1), np.zeros(len(demand))
    reverting[moves] = _reverting(ratios[moves], weights[moves], wander[moves])
    return Level(
        chance,
        last[1],
        noise * (variance - variance[0]).clip(0),
        noise * _WANDER[:, None],
        slope * going_on,
        np.sqrt(noise * slope_variance * going_on**2),
        -last[0],
        span,
        trend + _from_the_others(ratios - trend, weights, wander),
        reverting,
    )


def _going_on(slope: Floats, ratios: Floats, weights: Floats, time: Floats) -> Floats:
    """The share of each `slope` that the latest periods still show, where they clearly differ."""
    total, free = weights.sum(axis=1, keepdims=True).clip(1e-300), (weights > 0).sum(axis=1) - 2
    x, y = (v - (v * weights).sum(axis=1, keepdims=True) / total for v in (time, ratios))
    xx, xy, yy = ((a * b * weights).sum(axis=1) for a, b in ((x, x), (x, y), (y, y)))
    lately = xy / xx.clip(1e-300)
    variance = (yy - lately * xy) / free.clip(1)
    differs = (free >= _FEWEST) & ((slope - lately) ** 2 * xx > _STOPPED**2 * variance)
    return np.where(differs, (lately * slope / (slope**2).clip(1e-300)).clip(0, 1), 1)


def _filtered(
    series: Floats, weights: Floats, wander: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """The last levels, their variance, and the sums that the likelihood needs of the errors."""
    shape = len(wander), len(weights)
    level, precision = np.zeros((len(series), *shape)), np.zeros(shape)
    products, log_size = np.zeros((len(series), *level.shape)), np.zeros(shape)
    for period, weight in enumerate(weights.T):
        before = precision / (1 + wander * precision)
        precision = before + weight
        gain, error = weight / precision.clip(1e-300), series[..., period] - level
        products += error * error[:, None] * (before * gain)
        log_size -= np.log(np.where(before * gain > 0, before * gain, 1))
        level += gain * error
    return level, 1 / precision.clip(1e-12), products, log_size


def _from_the_others(values: Floats, weights: Floats, wander: Floats) -> Floats:
    """Each period's level from those before and after it, so that residuals keep their size."""
    before, early = _from_before(values, weights, wander)
    after, late = (x[:, ::-1] for x in _from_before(values[:, ::-1], weights[:, ::-1], wander))
    return np.asarray((before * early + after * late) / (early + late).clip(1e-300))


def _from_before(values: Floats, weights: Floats, wander: Floats | float) -> tuple[Floats, Floats]:
    """Each period's level as the earlier ones forecast it, and its precision."""
    levels, precisions = np.zeros((2, *values.shape))
    level, precision = np.zeros((2, len(values)))
    for period, weight in enumerate(weights.T):
        precision = precision / (1 + wander * precision)
        levels[:, period], precisions[:, period] = level, precision
        precision = precision + weight
        level = level + weight / precision.clip(1e-300) * (values[:, period] - level)
    return levels, precisions


def _reverting(ratios: Floats, weights: Floats, wander: Floats) -> Floats | float:
    """From how much of a level's distance from the mean so far lasted through the next periods.

    The items together must show it, and one whose own changes have lasted is left as it is.
    """
    if len(ratios) < _ALIKE:
        return 0
    roots, ahead = np.sqrt(ratios), max(ratios.shape[1] // 6, 2)
    level, mean = (_from_before(roots, weights, speed)[0] for speed in (wander, 0))
    sums, seen = (
        sliding_window_view(np.pad(x, ((0, 0), (0, ahead - 1))), ahead, axis=1).sum(axis=2)
        for x in (roots * weights, weights)
    )
    away = level - mean
    products, squares = (away * (sums - mean * seen)).sum(axis=1), (away**2 * seen).sum(axis=1)
    lasted = products.sum() / squares.sum().clip(1e-300)
    if (1 - lasted) * squares.sum() <= _CLEAR * np.linalg.norm(products - lasted * squares):
        return 0
    own = products / squares.clip(1e-300)
    lasting = ((1 - _HAZARDS[:, None]) ** np.arange(ahead)).mean(axis=1)
    return np.where(own < _LASTING, np.interp(own.clip(lasted), lasting[::-1], _HAZARDS[::-1]), 0)


def _posterior(fit: Floats, can_tell: NDArray[np.bool_]) -> Floats:
    """Empirical Bayes, by expectation and maximisation. An item likely to be steady is taken so."""
    steady = (np.arange(len(fit)) == 0)[:, None]
    belief = prior = np.where(steady, _STEADY, (1 - _STEADY) / (len(fit) - 1))
    likelihood = np.exp(fit - fit.max(axis=0))
    for _ in range(50):
        chance = prior * likelihood / (prior * likelihood).sum(axis=0)
        prior = _PRIOR_ITEMS * belief + chance[:, can_tell].sum(axis=1, keepdims=True)
    return np.asarray(np.where(can_tell & (chance[0] < 0.5), chance, steady))


def _moved(level: Floats, change: Floats) -> Floats:
    """A fall slows as the level nears zero."""
    return np.asarray(level * np.exp(change.clip(max=0) / level.clip(1e-300)) + change.clip(0))


def _damped(span: Floats, periods: int) -> Floats:
    """The slopes added up by each coming period. A trend fades over as long as it was seen."""
    return np.asarray(span * -np.expm1(-np.arange(1, periods + 1) / span))
