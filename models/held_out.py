"""A plan's promise as a forecast: plan on the past, replay what followed, and compare.

This is evaluation on a rolling origin. The replays also correct the margin, which multiplies the
odds of a shortage. Each origin is scored at a margin that only earlier origins tuned.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri, stdtrit

Floats = NDArray[np.float64]
MARGINS, PLAIN = 2 ** (np.arange(-8, 13) / 4), 8
CONFIDENCE = 0.95
_ORIGINS = 4
_FEWEST = 8  # periods to plan on
# Standard errors by which results may be worse than promised, or better, and correct nothing.
# Shortages are skewed: most windows have fewer than their mean.
_WORSE, _BETTER = 1.5, 3


def rolling_origins(periods: int, least: int = 1, most: int | None = None) -> tuple[list[int], int]:
    """The origins, and the window that follows each: a multiple of `least`, and up to `most`.

    The windows end with the history. At least its first quarter is only planned on.
    """
    window = max(min(periods // (_ORIGINS + 2), most or periods) // least, 1) * least
    origins = [periods - window * n for n in range(_ORIGINS, 0, -1)]
    return [origin for origin in origins if origin >= max(periods / 4, _FEWEST)], window


def corrected(share: ArrayLike, margin: ArrayLike) -> Floats:
    """The share whose odds are `margin` times as high."""
    raised = np.multiply(share, margin)
    return np.asarray(raised / (1 - np.asarray(share) + raised))


@dataclass(frozen=True)
class Replay:
    """What followed one origin, by item and margin. Shortages are shares of the `exposure`."""

    promised: Floats
    short: Floats
    exposure: Floats  # by item; 0 where it is not tested
    stock: Floats
    size: Floats | float = 1  # by item: about how much of the exposure one shortage takes

    @property
    def given_up(self) -> NDArray[np.bool_]:
        """The items that were taken to have no demand, and so have no stock at any margin."""
        return np.asarray(~self.promised.any(axis=1) & ~self.stock.any(axis=1))


@dataclass(frozen=True)
class _Score:
    """Shortages by origin and item, in the exposure's unit."""

    promised: Floats
    short: Floats
    least_variance: Floats  # if shortages came as promised, and singly

    @classmethod
    def of(cls, replays: Sequence[Replay], margins: Sequence[int]) -> _Score:
        pairs = list(zip(replays, margins, strict=True))
        promised = np.stack([r.promised[:, m] * r.exposure for r, m in pairs])
        short = np.stack([r.short[:, m] * r.exposure for r, m in pairs])
        return cls(promised, short, promised * [r.size * (1 - r.promised[:, m]) for r, m in pairs])

    @property
    def variances(self) -> tuple[float, float]:
        """Of the total: from chance among the items, and beyond that from times that hit all."""
        errors = self.short - self.promised * self.short.sum() / max(self.promised.sum(), 1e-300)
        items = max((errors.sum(axis=0) ** 2).sum(), (errors**2).sum(), self.least_variance.sum())
        items = max(items, (self.short - self.promised).max() ** 2)  # one vast order is one event
        times = (errors.sum(axis=1) ** 2).sum() * len(errors) / max(len(errors) - 1, 1)
        return items, max(times - items, 0)

    @property
    def excess(self) -> float:
        """Of the shortages over the promise, in standard errors."""
        return float((self.short - self.promised).sum() / max(sum(self.variances), 1e-300) ** 0.5)


@dataclass(frozen=True)
class HeldOut:
    """The replays from one origin or more, the earliest first."""

    replays: Sequence[Replay]

    @cached_property
    def margins(self) -> list[int]:
        """For each origin, and last for the plan itself, a place in MARGINS."""
        return [_tuned(self.replays[:known]) for known in range(len(self.replays) + 1)]

    @property
    def margin(self) -> float:
        return float(MARGINS[self.margins[-1]])

    @cached_property
    def score(self) -> _Score:
        return _Score.of(self.replays, self.margins[:-1])

    @property
    def exposure(self) -> Floats:
        """By origin and item."""
        return np.stack([replay.exposure for replay in self.replays])

    @property
    def stock(self) -> Floats:
        """By origin and item."""
        return np.stack([r.stock[:, m] for r, m in zip(self.replays, self.margins, strict=False)])

    @property
    def short(self) -> float:
        return float(self.score.short.sum() / self.exposure.sum())

    @property
    def promised(self) -> float:
        return float(self.score.promised.sum() / self.exposure.sum())

    def interval(self, promise: float, windows: float = 1) -> tuple[float, float]:
        """A prediction interval for the share short over the coming `windows`.

        It reaches around both the result and the plan's `promise`, since the last correction of
        the margin is untested. It is even in the square root, which steadies a count's variance.
        """
        count, tail = len(self.replays), (1 + CONFIDENCE) / 2
        items, times = self.score.variances
        # Two origins differ by chance half the time, and Student's t would make that 12.7-fold.
        by_chance = count <= 2 and items + times <= ndtri(tail) ** 2 * items
        factor = ndtri(tail) if by_chance else stdtrit(max(count - 1, 1), tail)
        # Replays without a shortage do not rule out one.
        one = min(np.where(r.exposure > 0, r.size, np.inf).min() for r in self.replays)
        reach = ndtri(tail) ** 2 * max(items, one**2) * (1 + count / windows)
        reach += factor**2 * times * (1 + count)
        typical = max(self.short, self.promised, one / self.exposure.sum(), 1e-300)
        half = np.sqrt(reach / typical) / self.exposure.sum() / 2
        low, high = np.sqrt(sorted([self.short, promise])) + np.array([-half, half])
        return float(max(low, 0) ** 2), float(min(high, 1) ** 2)


def _tuned(replays: Sequence[Replay]) -> int:
    """The nearest margin at which the promise held, shrunk towards none as James and Stein do."""
    if not replays:
        return PLAIN
    # More stock of the other items is no cure for an ended one that came back.
    replays = [replace(r, exposure=r.exposure * ~r.given_up) for r in replays]
    scores = [_Score.of(replays, [margin] * len(replays)) for margin in range(len(MARGINS))]
    excess = scores[PLAIN].excess
    if abs(excess) <= (chance := _WORSE if excess > 0 else _BETTER):
        return PLAIN
    way = range(PLAIN, len(MARGINS)) if excess > 0 else range(PLAIN, -1, -1)
    held = next((margin for margin in way if scores[margin].excess * excess <= 0), way[-1])
    return PLAIN + round((held - PLAIN) * (1 - (chance / excess) ** 2))
